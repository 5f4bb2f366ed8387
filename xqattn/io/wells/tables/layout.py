"""Find where a table's headings are, and which column holds each quantity."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from xqattn.core.errors import FileFormatError
from xqattn.io.wells.tables.cells import HEAD_ROWS, MOST_COLUMNS, Cell, Grid, at
from xqattn.io.wells.tables.headings import (
    Column,
    is_subsea,
    is_vertical,
    join_spaced_headings,
    split_heading,
    stacked_heading,
)
from xqattn.io.wells.tables.numbers import is_number

Chosen = Mapping[str, str | int]
#: So that a large file which is not a table is soon refused.
_HEAD_CELLS = 20_000


@dataclass
class Layout:
    """The headings of a grid, the columns of each quantity, and the first row below them."""

    grid: Grid
    headings: list[Cell]
    places: dict[str, list[int]]
    start: int
    unit_row: list[Cell] = field(default_factory=list)

    @property
    def record_length(self) -> int:
        """The columns in one record, where a line holds several side by side."""
        cells = [cell for cell in self.headings if cell != ""]
        for length in range(2, len(cells) // 2 + 1):
            if cells == cells[:length] * (len(cells) // length):
                return length
        return len(cells)


def locate(grid: Grid, wanted: Mapping[str, Column], chosen: Chosen) -> Layout | None:
    """Take the last row that names every required column before numbers start under it."""
    required = _required(wanted, chosen)
    numeric = [name for name in required if wanted[name].units]
    by_number = all(isinstance(chosen.get(name), int) for name in required)
    layout = None
    for k in _head(grid):
        cells = grid.rows[k].cells
        headings = _headings(grid, k)
        places = _places(cells if by_number else headings, wanted, chosen)
        named = set(required) <= set(places)
        if by_number and named and all(is_number(cells[places[n][0]]) for n in numeric):
            return layout or Layout(grid, [""] * len(cells), places, k)
        if layout and any(is_number(at(cells, layout.places[n][0])) for n in numeric):
            break
        if layout and k == layout.start and _is_unit_row(cells):
            layout.unit_row, layout.start = cells, k + 1
        elif named and not (by_number and len(headings) < len(places)):
            layout = Layout(grid, headings, _places(headings, wanted, chosen), k + 1)
            layout = layout if set(required) <= set(layout.places) else None
    return layout


def _required(wanted: Mapping[str, Column], chosen: Chosen) -> list[str]:
    return [name for name, column in wanted.items() if column.required or chosen.get(name)]


def _head(grid: Grid) -> range:
    count = 0
    for k, row in enumerate(grid.rows[:HEAD_ROWS]):
        if (count := count + len(row.cells)) > _HEAD_CELLS:
            return range(k)
    return range(min(len(grid.rows), HEAD_ROWS))


def _places(
    headings: list[Cell], wanted: Mapping[str, Column], chosen: Chosen
) -> dict[str, list[int]]:
    keys = [split_heading(cell)[0] for cell in headings]
    places = {}
    for quantity, column in wanted.items():
        if isinstance(choice := chosen.get(quantity), int):
            places[quantity] = [choice - 1] if 0 < choice <= len(headings) else []
        elif choice is not None:
            exact = [k for k, cell in enumerate(headings) if str(cell).lower() == choice.lower()]
            places[quantity] = exact or [k for k, key in enumerate(keys) if key == choice.lower()]
        else:
            ranks = {
                k: rank for k, key in enumerate(keys) if (rank := column.rank(key)) is not None
            }
            best = min(ranks.values(), default=0)
            places[quantity] = [k for k, rank in ranks.items() if rank == best]
    # "Top" heads the names if another column holds the depths, and else the depths.
    required = _required(wanted, chosen)
    taken = {k for quantity in required for k in places[quantity]}
    return {
        quantity: found
        for quantity, found in places.items()
        if found and (quantity in required or not taken & set(found))
    }


def _headings(grid: Grid, k: int) -> list[Cell]:
    """Read a row as headings, with the words that the rows above and below add to them."""

    def words(index: int) -> list[Cell]:
        cells = grid.rows[index].cells[:MOST_COLUMNS]
        return join_spaced_headings(cells) if grid.separator == " " and index == k else cells

    def beside(step: int) -> list[Cell]:
        if not 0 <= k + step < len(grid.rows):
            return []
        other = words(k + step)
        # Between blanks, only a full row shows which column each word belongs to.
        aligned = not grid.spaced or len(other) == len(own)
        adjacent = step > 0 or grid.rows[k + step].line == grid.rows[k].line + step
        return other if aligned and adjacent and not any(map(is_number, other)) else []

    own = words(k)
    if all(is_number(cell) or cell == "" for cell in own):
        return own
    above = [] if grid.separator == " " and not any(map(is_vertical, beside(-1))) else beside(-1)
    higher, below = beside(-2) if above else [], beside(1)
    below = below if _is_unit_row(below) else []
    return [
        stacked_heading((at(higher, n), _spanning(above, own, n)), cell, at(below, n))
        for n, cell in enumerate(own)
    ]


def _spanning(above: list[Cell], own: list[Cell], column: int) -> Cell:
    """Return the cell above, where ``TVD`` may stand once over both ``Base`` and ``Top``."""
    if at(above, column) == "" and column and is_vertical(at(above, column - 1)):
        pair = {split_heading(cell)[0] for cell in own[column - 1 : column + 1]}
        return above[column - 1] if pair & {"base", "bottom"} else ""
    return at(above, column)


def _is_unit_row(cells: list[Cell]) -> bool:
    split = [split_heading(cell) for cell in cells]
    kinds = all(key in ("", "md", "tvd", "tvdss", "ss", "subsea") for key, _ in split)
    return not any(map(is_number, cells)) and any(
        unit and (kinds or not key) for key, unit in split
    )


def only_vertical(
    name: str, tried: Sequence[Grid], wanted: Mapping[str, Column], chosen: Chosen
) -> FileFormatError | None:
    """Return the error for a table that has all that it needs, but no depth other than TVD."""
    for grid in [] if "depth" in chosen else tried:
        for k in _head(grid):
            headings = _headings(grid, k)
            found = [n for n, cell in enumerate(headings) if is_vertical(cell)]
            below = grid.rows[k + 1 : k + 4]
            found = [n for n in found if any(is_number(at(row.cells, n)) for row in below)]
            missing = set(_required(wanted, chosen)) - set(_places(headings, wanted, chosen))
            if found and missing == {"depth"} and (len(headings) > 1 or len(tried) == 1):
                column = min(found, key=lambda n: is_subsea(headings[n]))
                remedy = (
                    "Export the table with measured depth."
                    if is_subsea(headings[column])
                    else "Export the table with measured depth or, if the well is vertical and the "
                    f"datum is that of the VSP, pass columns={{'depth': {column + 1}}}."
                )
                return FileFormatError(
                    f"{name} has no column for depth along the hole: {headings[column]!r} is a "
                    f"vertical depth (TVD). {remedy}"
                )
    return None


def not_found(
    name: str, tried: Sequence[Grid], wanted: Mapping[str, Column], chosen: Chosen
) -> FileFormatError:
    """Return the error for a file in which no row names the required columns."""

    def count_found(cells: list[Cell]) -> int:
        return len(_places(cells, wanted, chosen))

    required = _required(wanted, chosen)
    best: list[Cell] = []
    for grid in tried:
        rows = [_headings(grid, k) for k in _head(grid)]
        best = max([best, *rows] if best else rows, key=count_found, default=[])
        if grid.sheet is None and count_found(best) and len(best) > 1:
            break
    found = _places(best, wanted, chosen)
    missing = [key for key in required if key not in found] or required
    # The example gets pasted, so it names no column that is known to hold something else.
    taken = {k for places in found.values() for k in places}
    free = (k for k in itertools.count() if k not in taken and not is_vertical(at(best, k)))
    example = ", ".join(
        f"'{key}': {(next(free) if key in missing else found[key][0]) + 1}" for key in required
    )
    seen = ", ".join(str(cell)[:30] for cell in best[:12])
    return FileFormatError(
        f"{name} has no column for {' or '.join(missing)} (the nearest to a header is {seen!r}). "
        f"Name the columns by heading or number, such as columns={{{example}}}."
    )
