"""Take one well's rows from a table that lists several."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError
from xqattn.core.types import Array


def rows_of_well(
    name: str, columns: Sequence[Array], well: str | None, likely: Sequence[str]
) -> Array | slice:
    """Return the rows of ``well``, or of the only well, or else of one with a ``likely`` name.

    Rows belong to one well only if they agree in all ``columns``, such as a name and a UWI.
    """
    if not any((column != "").any() for column in columns):
        if well is None:
            return slice(None)
        raise FileFormatError(f"{name} has no column of well names. Leave well= out.")
    codes, wells = _identities(columns)
    if well is None and len(wells) < 2:
        return slice(None)
    found: list[int] = []
    for asked in likely if well is None else [well]:
        for key in (str.casefold, _loosely):
            found = found or [
                k
                for k, labels in enumerate(wells)
                if key(str(asked)) in map(key, (*filter(None, labels), _whole(labels)))
            ]
    if len(found) == 1:
        return codes == found[0]
    names = [_whole(wells[k]) for k in found or range(len(wells)) if any(wells[k])]
    some = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
    finding = "lists several wells" if well is None or found else f"has no well {well!r}. It lists"
    raise FileFormatError(f"{name} {finding}: {some}. Choose one, as in well={names[0]!r}.")


def _identities(columns: Sequence[Array]) -> tuple[Array, list[tuple[str, ...]]]:
    """Number the wells of the rows, and return each one's labels."""
    frame = pd.DataFrame(dict(enumerate(columns)), dtype=object)
    given = frame != ""
    # A spreadsheet often names a well in its first row only.
    frame = frame.iloc[np.maximum.accumulate(np.where(given.any(axis=1), frame.index, 0))]
    codes = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    spelt = [tuple(labels) for labels in frame.drop_duplicates().to_numpy()]
    # And its UWI there only.
    full: dict[str, tuple[str, ...]] = {}
    for labels in spelt:
        full.setdefault(labels[0].casefold(), labels)
    spelt = [full[each[0].casefold()] if each[0] and not any(each[1:]) else each for each in spelt]
    merged = pd.factorize(np.array(["\n".join(labels).casefold() for labels in spelt], object))[0]
    return merged[codes], [spelt[k] for k in np.unique(merged, return_index=True)[1]]


def _whole(labels: Sequence[str]) -> str:
    return " ".join(dict.fromkeys(filter(None, labels)))


def _loosely(label: str) -> str:
    """Let 15/9-F-11 match 15_9-f-11, as the name of its file would be."""
    return re.sub(r"[\W_]+", " ", label).casefold().strip()
