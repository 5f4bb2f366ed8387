"""Keep ``summary.csv`` true to its folder, whichever runs have written there."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pandas as pd

from xqattn.core.errors import FileFormatError, OutputExistsError, OutputInUseError
from xqattn.io.open import open_result
from xqattn.io.store.atomic import atomic_output
from xqattn.io.store.csv_export import as_text, from_text
from xqattn.io.text import read_text
from xqattn.workflows.summary import COLUMNS, NUMBERS, Row, as_table, headlines
from xqattn.workflows.well import is_small

NAME = "summary.csv"
_TELLING_COLUMNS = {"well", "status", "method", "q", "error", "source", "result"}
_SECONDS_FOR_A_TURN = 30


def read_back(result: Path) -> tuple[str | None, list[Row]]:
    """Return a result's fingerprint and its rows. Reading it whole tries its checksums."""
    import dask

    with dask.config.set(scheduler="synchronous"), open_result(result, chunks="auto") as ds:
        rows = headlines(ds.compute() if is_small(ds) else ds)
        notes = {"warnings": " ".join(str(ds.attrs.get("warnings", "")).splitlines())}
        return ds.attrs.get("batch_fingerprint"), [row | notes for row in rows]


def read(folder: Path, refuse_other: bool = False) -> list[Row]:
    """Return the rows of a folder's summary, as text. There are none if it cannot be trusted."""
    try:
        text = read_text(folder / NAME)
    except (FileNotFoundError, PermissionError):
        return []
    except FileFormatError:
        # A crash or a full disk leaves an empty file, which holds nothing to protect.
        if not (folder / NAME).stat().st_size:
            return []
        text = ""
    heading = text.partition("\n")[0]
    if set(heading.split(",")) >= _TELLING_COLUMNS:
        with contextlib.suppress(ValueError):
            table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False).fillna("")
            rows = table.reindex(columns=list(COLUMNS), fill_value="").map(from_text)
            return [row | _numbers(row) for row in rows.to_dict("records")]
    # One that a spreadsheet has saved in its own way is made again from the results.
    elif refuse_other and not set(next(csv.reader([heading], delimiter=";"))) >= _TELLING_COLUMNS:
        raise OutputExistsError(
            f"{folder / NAME} is not the summary of a batch, and would be replaced. Choose another "
            "folder, or allow it with overwrite=True (--overwrite in the shell)."
        )
    return []


def _numbers(row: Row) -> Row:
    # A spreadsheet turns the well 0012 into 12, but leaves the name of its result alone.
    well = Path(row["result"]).stem or row["well"]
    return {name: float(row[name] or "nan") for name in NUMBERS} | {"well": well}


def unlisted(folder: Path, listed: Collection[str]) -> list[Row]:
    """Return the rows of those results of a batch that the summary has lost."""
    rows = []
    for path in sorted(folder.glob("*.nc")) + sorted(folder.glob("*.zarr")):
        if path.name not in listed:
            # Whatever cannot be read is not known to be a result.
            with contextlib.suppress(Exception):
                fingerprint, found = read_back(path)
                own = {"well": path.stem, "status": "ok", "result": path.name}
                rows += [own | row for row in found if fingerprint]
    return rows


def update(folder: Path, own: Sequence[Row], recovered: Sequence[Row] = ()) -> pd.DataFrame:
    """Write a run's rows in the place of those of its wells, and return the whole summary."""
    with _turn(folder):
        earlier = read(folder)
        wells: dict[str, list[Row]] = {}
        for rows in (recovered, [row for row in earlier if _still_holds(row, folder)], own):
            wells |= _by_well(rows)
        order = dict.fromkeys([*_by_well(earlier), *wells])
        if wells.keys() == _by_well(own).keys():
            order = dict.fromkeys(_by_well(own))
        table = as_table([row for well in order for row in wells.get(well, [])])
        cells = table[list(COLUMNS)].astype(object).map(as_text)
        content = cells.to_csv(index=False, lineterminator="\r\n").encode(errors="backslashreplace")
        with contextlib.suppress(OSError):
            if (folder / NAME).read_bytes() == content:
                return table
        with atomic_output(folder / NAME, overwrite=True) as staged:
            staged.write_bytes(content)
    return table


def _by_well(rows: Sequence[Row]) -> dict[str, list[Row]]:
    wells: dict[str, list[Row]] = {}
    for row in rows:
        wells.setdefault(row["well"], []).append(row)
    return wells


def _still_holds(row: Row, folder: Path) -> bool:
    """A well that succeeded is listed as long as its result lasts, and any other as its source."""
    return os.path.exists(folder / row["result"] if row["result"] else row["source"])


@contextlib.contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Let one process at a time change the summary. The lock dies with its process."""
    with contextlib.ExitStack() as stack:
        deadline = time.monotonic() + _SECONDS_FOR_A_TURN
        while True:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                stack.callback(os.close, _lock(folder))
            except (BlockingIOError, FileExistsError) as error:
                if time.monotonic() > deadline:
                    raise OutputInUseError(f"Another batch holds {folder / NAME}.") from error
                time.sleep(0.05)
                continue
            except OSError:
                pass  # Some network disks have no locks. A row lost there returns on the next run.
            break
        yield


def _lock(folder: Path) -> int:
    if sys.platform == "win32":
        return os.open(folder / ".summary.lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(handle)
        raise
    return handle
