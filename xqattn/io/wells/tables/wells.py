"""Take one well's rows from a table that lists several."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.wells.tables.bulk import Parsed
from xqattn.io.wells.tables.cells import Body
from xqattn.io.wells.tables.layout import Layout

SEVERAL_WELLS = (
    "If it holds several wells or surveys, add a column named Well, and choose one with well=."
)


def runs(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Return the first row and the length of each run of equal rows."""
    changes = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    starts = np.flatnonzero(np.append(True, changes)[: len(columns[0])])
    return starts, np.diff(starts, append=len(columns[0]))


def restarts(depth: Array) -> Array:
    """Return the rows at which depths turn back from their usual direction."""
    falls, rises = depth[1:] < depth[:-1], depth[1:] > depth[:-1]
    return 1 + np.flatnonzero(min(falls, rises, key=np.count_nonzero))


def warn_of_unnamed_wells(
    name: str, depth: Array, body: Body | Parsed, layout: Layout, repeats: Array
) -> None:
    """Say so if the depths start again just where the headings do, or where a label changes."""
    rows = restarts(depth)
    if depth.size != body.lines.size or not 0 < rows.size < depth.size / 2:
        return
    start = f"{name}: its depths start again at line {body.lines[rows[0]]}"
    if np.array_equal(np.unique(np.searchsorted(body.lines, repeats)), rows):
        warn(f"{start}, under the same headings. {SEVERAL_WELLS}")
        return
    used = {k for places in layout.places.values() for k in places}
    others = [k for k in range(len(layout.headings)) if k not in used]
    some = body[: rows[min(rows.size - 1, 20)] + 2]
    for k, column in some.columns(others).items() if others else ():
        changes = runs([column])[0][1:]
        if changes.size and np.array_equal(changes, rows[rows < column.size]):
            warn(
                f"{start}, where {str(layout.headings[k])[:40]!r} changes. If that names the well, "
                f"pass columns={{'well': {k + 1}}}, and choose one with well=."
            )
            return


def rows_of_well(
    name: str, columns: Sequence[Array], well: str | None, likely: Sequence[str]
) -> Array | slice:
    """Return the rows of ``well``, or of the only well, or else of one with a ``likely`` name.

    Rows belong to one well only if they agree in all ``columns``, such as a name and a UWI.
    """
    if columns:
        starts, lengths = runs(columns)
        columns = [column[starts] for column in columns]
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
        return np.repeat(codes == found[0], lengths)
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
