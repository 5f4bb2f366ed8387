"""Write a table as CSV."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import xarray as xr

from xqattn.io.store.table import frames

MOST_ROWS = 50_000_000


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    ):
        return f"'{cell}"
    return cell


def from_text(cell: str) -> str:
    """Undo ``as_text``."""
    return cell[1:] if as_text(cell[1:]) == cell and cell else cell


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """Write a row for each combination of dims, and a column for each variable."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for count, frame in enumerate(frames(ds)):
            for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
                frame[name] = frame[name].map(as_text)
            # With this terminator, text that holds either line break is quoted.
            frame.rename(columns=as_text).to_csv(
                file, index=False, header=count == 0, lineterminator="\r\n"
            )
