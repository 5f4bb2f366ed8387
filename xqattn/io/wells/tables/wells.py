"""Take one well's rows from a table that lists several."""

from __future__ import annotations

import re

from xqattn.core.errors import FileFormatError


def rows_of_well(name: str, listed: list[str], well: str | None, likely: str | None) -> list[int]:
    """Return the rows of ``well``, or of the only well, or else of the ``likely`` one."""
    # A spreadsheet often names a well in its first row only.
    keys = [_key(label) for label in listed]
    for row in range(1, len(keys)):
        keys[row] = keys[row] or keys[row - 1]
    wells = {key: label for key, label in zip(keys, listed, strict=True) if label}
    if well is None and len(wells) < 2:
        return list(range(len(listed)))
    if (chosen := _key(likely if well is None else well)) in wells:
        return [row for row, key in enumerate(keys) if key == chosen]
    if not wells:
        raise FileFormatError(f"{name} has no column of well names. Leave well= out.")
    labels = list(wells.values())
    some = ", ".join(labels[:8]) + (f" and {len(labels) - 8} more" if len(labels) > 8 else "")
    finding = "lists several wells" if well is None else f"has no well {well!r}. It lists"
    raise FileFormatError(f"{name} {finding}: {some}. Choose one, as in well={labels[0]!r}.")


def _key(label: object) -> str:
    """Let 15/9-F-11 match 15_9-f-11, as the name of its file would be."""
    return re.sub(r"[\W_]+", " ", str(label or "")).casefold().strip()
