"""The one reader behind picks, tops, check shots and deviation surveys."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

import numpy as np

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.wells.tables.cells import Cell, Grid, Row, as_label, grids
from xqattn.io.wells.tables.headings import (
    WELL,
    Column,
    join_spaced_headings,
    split_heading,
    stacked_heading,
)
from xqattn.io.wells.tables.numbers import (
    decimal_marks,
    is_missing,
    is_number,
    to_number,
    typed_unit,
)
from xqattn.io.wells.tables.wells import rows_of_well

_HEADER_SEARCH_ROWS = 500
_FOOTERS = {"total", "totals", "grand total", "sum", "average", "mean"}


class TableOptions(TypedDict, total=False):
    """How to read a table that does not speak for itself."""

    columns: Mapping[str, str | int] | None
    decimal: str | None
    sheet: str | None
    encoding: str | None
    well: str | None


@dataclass(frozen=True)
class Table:
    """The wanted columns: numbers with NaN where missing, or text. A unit may be unknown."""

    name: str
    lines: Array
    values: dict[str, Array]
    units: dict[str, str | None]
    headings: dict[str, str]

    def error(self, row: int, problem: str) -> FileFormatError:
        """Return an error that points at a row."""
        return FileFormatError(f"{self.name}, line {self.lines[row]}: {problem}")


@dataclass
class _Layout:
    grid: Grid
    headings: list[Cell]
    places: dict[str, list[int]]
    body: list[Row]
    unit_row: list[Cell] = field(default_factory=list)


def read_table(
    path: str | os.PathLike[str],
    wanted: Mapping[str, Column],
    likely_well: str | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    well: str | None = None,
) -> Table:
    """Find the wanted columns in a text file or workbook, and read them.

    From a table of several wells come the rows of ``well``, or else of ``likely_well``.
    """
    wanted = {**wanted, "well": WELL}
    name, chosen = Path(path).name, dict(columns or {})
    if unknown := set(chosen) - set(wanted):
        raise InputError(f"columns= names {sorted(unknown)}. Its keys are {list(wanted)}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is not a decimal mark. Use '.' or ','.")
    tried, layouts, errors = [], [], []
    for grid in grids(path, sheet, encoding):
        tried.append(grid)
        if (layout := _locate(grid, wanted, chosen)) is None:
            continue
        if grid.sheet is not None:
            layouts.append(layout)
            continue
        try:
            _check_widths(name, layout)
        except FileFormatError as error:
            errors.append(error)
        else:
            layouts.append(layout)
            break
    if len(layouts) > 1:
        sheets = [layout.grid.sheet for layout in layouts]
        raise FileFormatError(f"{name} has such a table on sheets {sheets}. Choose with sheet=.")
    if not layouts:
        raise errors[0] if errors else _not_found(name, tried, wanted, chosen)
    (layout,) = layouts
    places = layout.places.pop("well", [])
    listed = [as_label(_at(row.cells, places[0])) if places else "" for row in layout.body]
    layout.body = [layout.body[k] for k in rows_of_well(name, listed, well, likely_well)]
    return _read(name, layout, wanted, decimal)


def _places(
    headings: list[Cell], wanted: Mapping[str, Column], chosen: Mapping[str, str | int]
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
            places[quantity] = [k for k, rank in ranks.items() if rank == min(ranks.values())]
    # "Top" heads the names if another column holds the depths, and else the depths.
    taken = {k for quantity, found in places.items() if wanted[quantity].required for k in found}
    return {
        quantity: found
        for quantity, found in places.items()
        if found and (wanted[quantity].required or not taken & set(found))
    }


def _locate(
    grid: Grid, wanted: Mapping[str, Column], chosen: Mapping[str, str | int]
) -> _Layout | None:
    """Take the last row that names every required column before numbers start under it."""
    required = {name for name, column in wanted.items() if column.required} | set(chosen)
    numeric = [name for name in wanted if name in required and wanted[name].units]
    by_number = all(isinstance(chosen.get(name), int) for name in required)
    layout, start = None, 0
    for at, row in enumerate(grid.rows[:_HEADER_SEARCH_ROWS]):
        headings = _headings(grid, at)
        places = _places(row.cells if by_number else headings, wanted, chosen)
        named = required <= set(places)
        if by_number and named and all(is_number(row.cells[places[n][0]]) for n in numeric):
            layout = layout or _Layout(grid, [""] * len(row.cells), places, [])
            start = start or at
            break
        if layout and any(is_number(_at(row.cells, layout.places[n][0])) for n in numeric):
            break
        if layout and at == start and _is_unit_row(row.cells):
            layout.unit_row, start = row.cells, at + 1
        elif named and not (by_number and len(headings) < len(places)):
            layout, start = _Layout(grid, headings, _places(headings, wanted, chosen), []), at + 1
            layout = layout if required <= set(layout.places) else None
    if layout is None:
        return None
    body = grid.rows[start:]
    # Rows behind # are comments, unless the whole table is.
    plain = [row for row in body if not row.commented]
    header = [str(cell).lower() for cell in grid.rows[start - 1].cells] if start else None
    for row in plain or body:
        words = [str(cell).lower() for cell in row.cells]
        footer = next(word for word in words if word).rstrip(":") in _FOOTERS
        if not (footer or words == header or row.cells == layout.headings):
            layout.body.append(row)
    while layout.body and _is_closing_note(layout.body[-1], layout.places[numeric[0]][0]):
        layout.body.pop()
    return layout


def _headings(grid: Grid, at: int) -> list[Cell]:
    """Read a row as headings, with the words that the rows above and below add to them."""
    row = grid.rows[at]
    if grid.separator == " ":
        return join_spaced_headings(row.cells)

    def beside(step: int) -> list[Cell]:
        other = grid.rows[at + step] if 0 <= at + step < len(grid.rows) else row
        # Between blanks, only a full row shows which column each word belongs to.
        aligned = not grid.spaced or len(other.cells) == len(row.cells)
        usable = aligned and other.line == row.line + step and not any(map(is_number, other.cells))
        return other.cells if usable else []

    above, below = beside(-1), beside(1)
    below = below if _is_unit_row(below) else []
    return [stacked_heading(_at(above, k), cell, _at(below, k)) for k, cell in enumerate(row.cells)]


def _is_closing_note(row: Row, place: int) -> bool:
    """Tell whether a row is words alone, and not a record that lacks its numbers."""
    words = all(isinstance(cell, str) and not re.search(r"\d|^#", cell) for cell in row.cells)
    return words and not is_missing(_at(row.cells, place))


def _at(cells: list[Cell], index: int) -> Cell:
    return cells[index] if index < len(cells) else ""


def _is_unit_row(cells: list[Cell]) -> bool:
    split = [split_heading(cell) for cell in cells]
    return not any(map(is_number, cells)) and any(unit and not key for key, unit in split)


def _record_length(headings: list[Cell]) -> int:
    """Return the columns in one record, where a line holds several side by side."""
    cells = [cell for cell in headings if cell != ""]
    for length in range(2, len(cells) // 2 + 1):
        if cells == cells[:length] * (len(cells) // length):
            return length
    return len(cells)


def _check_widths(name: str, layout: _Layout) -> None:
    width, record = len(layout.headings), _record_length(layout.headings)
    spaced = layout.grid.spaced
    if spaced and len(layout.unit_row) not in (0, width):
        raise FileFormatError(
            f"{name} has {len(layout.unit_row)} units under {width} headings. "
            "Give each column a unit, or separate the columns with commas or tabs."
        )
    for row in layout.body:
        count = len(row.cells)
        short = spaced and count < width and not (record and count % record == 0)
        if count > width or short:
            remedy = (
                "Fill empty cells, and quote text that holds spaces."
                if spaced
                else "Quote cells that hold the separator, and give every column a heading."
            )
            raise FileFormatError(
                f"{name}, line {row.line}: {count} cells where the table has {width} columns. "
                f"{remedy}"
            )


def _read(name: str, layout: _Layout, wanted: Mapping[str, Column], decimal: str | None) -> Table:
    named = [cell for cell in layout.headings if cell != ""]
    records = len(named) // _record_length(named) if named else 1
    cells, headings, units = {}, {}, {}
    for quantity, places in layout.places.items():
        if len(places) != records and not wanted[quantity].required:
            continue
        if len(places) != records:
            rivals = " or ".join(f"{layout.headings[k]!r} (column {k + 1})" for k in places)
            raise FileFormatError(
                f"{name}: {quantity} could be {rivals}. "
                f"Choose by heading or number, as in columns={{'{quantity}': {places[0] + 1}}}."
            )
        cells[quantity] = [_at(row.cells, k) for row in layout.body for k in places]
        headings[quantity] = str(layout.headings[places[0]]) or f"column {places[0] + 1}"
        units[quantity] = _unit(name, layout, places, cells[quantity], wanted[quantity])
    lines = np.repeat([row.line for row in layout.body], records)
    table = Table(name, lines, {}, units, headings)
    numeric = [quantity for quantity in cells if wanted[quantity].units]
    proven = decimal_marks(cell for quantity in numeric for cell in cells[quantity])
    for quantity, column in cells.items():
        if quantity in numeric:
            mark = decimal or _decimal_mark(column, proven, layout.grid)
            table.values[quantity] = _numbers(table, quantity, column, mark)
        else:
            text = [as_label(cell) for cell in column]
            table.values[quantity] = np.array(text, dtype=str)
            if layout.grid.code_page_assumed and not "".join(text).isascii():
                warn(f"{name} is not UTF-8, so it was read as cp1252. If not, pass encoding=.")
    for quantity in numeric:
        if wanted[quantity].required and np.isnan(table.values[quantity]).all():
            raise FileFormatError(
                f"{name} has no values under {headings[quantity]!r}. Export the table again."
            )
    return table


def _unit(
    name: str, layout: _Layout, places: list[int], cells: list[Cell], column: Column
) -> str | None:
    if not column.units:
        return None
    heading = layout.headings[places[0]]
    stated = {split_heading(heading)[1], *map(typed_unit, cells)}
    for place in places:
        key, unit = split_heading(_at(layout.unit_row, place))
        stated.add(unit or key)
    spellings = sorted(spelling.lower() for spelling in stated if spelling)
    found = {column.units.get(spelling) for spelling in spellings}
    if None in found or len(found) > 1:
        usable = " or ".join(dict.fromkeys(column.units.values()))
        raise FileFormatError(
            f"{name}: column {heading or places[0] + 1!r} is in {' and '.join(spellings)}. "
            f"Give all of it in either {usable}."
        )
    return found.pop() if found else None


def _decimal_mark(cells: list[Cell], proven_in_table: set[str], grid: Grid) -> str | None:
    """Return the mark for cells such as ``1.250``, which can be read either way."""
    text = [cell for cell in cells if isinstance(cell, str) and is_number(cell)]
    if proven := decimal_marks(text) or proven_in_table:
        return next(iter(proven)) if len(proven) == 1 else None
    # 950 beside 1.250 suggests thousands, and semicolons suggest a decimal comma.
    doubtful = grid.separator == ";" or any("," in cell or "." not in cell for cell in text)
    return None if doubtful else "."


def _numbers(table: Table, quantity: str, cells: list[Cell], mark: str | None) -> Array:
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = to_number(cell, mark)
        except ValueError as error:
            problem = f"{str(cell)[:40]!r} under {table.headings[quantity]!r} {error}."
            raise table.error(row, problem) from None
    return values


def _not_found(
    name: str, tried: list[Grid], wanted: Mapping[str, Column], chosen: Mapping[str, str | int]
) -> FileFormatError:
    def count_found(cells: list[Cell]) -> int:
        return len(_places(cells, wanted, chosen))

    required = [key for key, column in wanted.items() if column.required or key in chosen]
    best: list[Cell] = []
    for grid in tried:
        rows = [_headings(grid, at) for at in range(min(len(grid.rows), _HEADER_SEARCH_ROWS))]
        best = max([best, *rows] if best else rows, key=count_found, default=[])
        if grid.sheet is None and count_found(best) and len(best) > 1:
            break
    missing = [key for key in required if key not in _places(best, wanted, chosen)] or required
    example = ", ".join(f"'{key}': {number}" for number, key in enumerate(required, start=1))
    seen = ", ".join(str(cell)[:30] for cell in best[:12])
    return FileFormatError(
        f"{name} has no column for {' or '.join(missing)} (the nearest to a header is {seen!r}). "
        f"Name the columns by heading or number, such as columns={{{example}}}."
    )
