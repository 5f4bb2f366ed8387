"""The one reader behind picks, tops, check shots and deviation surveys."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.store.csv_export import from_text
from xqattn.io.text import decode, read_bytes
from xqattn.io.wells.las.file import parse_text
from xqattn.io.wells.las.tables import las_grids
from xqattn.io.wells.tables.bulk import Parsed, ends_of, parsed_at_once
from xqattn.io.wells.tables.cells import HEAD_ROWS, Cell, Grid, as_label, at, grids, tidied
from xqattn.io.wells.tables.headings import (
    ABOUT_DEPTH,
    WELL,
    Column,
    is_vertical,
    kind_of_depth,
    split_heading,
)
from xqattn.io.wells.tables.layout import Chosen, Layout, locate, not_found, only_vertical
from xqattn.io.wells.tables.numbers import (
    BadCellError,
    NumberColumn,
    decimal_marks,
    is_number,
    typed_unit,
)
from xqattn.io.wells.tables.records import Records, records_of
from xqattn.io.wells.tables.wells import rows_of_well, runs, warn_of_unnamed_wells

_OF_DEPTH = re.compile(r"(?i)tvd|depth|\btops\b|^\W*(true|vertical\W*$|sub.?sea\W*$)")
_SHOTS = {"shot", "source", "sweep", "component"}
_LAS_START = re.compile(rb"(?im)^(\xef\xbb\xbf)? *~(V|W|C|TOP|LOG_|INCL)(?!.*[,;\t] *\d)")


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
    #: All that is written above, among and below the records.
    notes: list[str]

    def error(self, row: int, problem: str) -> FileFormatError:
        """Return an error that points at a row."""
        return FileFormatError(f"{self.name}, line {self.lines[row]}: {problem}")


def read_table(
    path: str | os.PathLike[str],
    wanted: Mapping[str, Column],
    likely_wells: Sequence[str] = (),
    *,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    well: str | None = None,
) -> Table:
    """Find the wanted columns in a text file, workbook or LAS file, and read them.

    From a table of several wells come the rows of ``well``, or else of one of ``likely_wells``.
    """
    wanted = {**wanted, "well": WELL, **ABOUT_DEPTH}
    name, chosen = Path(path).name, dict(columns or {})
    if unknown := set(chosen) - set(wanted):
        raise InputError(f"columns= names {sorted(unknown)}. Its keys are {list(wanted)}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is not a decimal mark. Use '.' or ','.")
    if not all(isinstance(choice, str | int) for choice in chosen.values()):
        raise InputError("columns= takes a heading, a number from 1, or 0 to leave a column out.")
    raw = read_bytes(path)
    found = None if encoding else _long_and_regular(name, raw, wanted, chosen, decimal)
    if found is None:
        layout, records = _find(name, _grids(name, raw, wanted, sheet, encoding), wanted, chosen)
    else:
        layout, records = found[:2]
    body = records.body if found is None else found[2]
    for doubt in records.doubts:
        warn(f"{name}: {doubt}")
    cells = body.columns([place for places in layout.places.values() for place in places])
    names = [_labels(cells[place]) for place in layout.places.pop("well", [])]
    titles = [] if records.titles is None else [records.titles]
    rows = rows_of_well(name, names or titles, well, likely_wells)
    cells = {place: column[rows] for place, column in cells.items()}
    table = _read(name, layout, body.lines[rows], cells, wanted, decimal)
    above = [" ".join(map(as_label, row.cells)) for row in layout.grid.rows[: layout.start]]
    table.notes.extend([*above, layout.grid.sheet or "", *records.notes])
    _check_measured(table, layout, "depth" in chosen)
    if not (names or titles or table.values.keys() & _SHOTS):
        warn_of_unnamed_wells(name, table.values["depth"], body, layout, records.repeats)
    return table


def _long_and_regular(
    name: str, raw: bytes, wanted: Mapping[str, Column], chosen: Chosen, decimal: str | None
) -> tuple[Layout, Records, Parsed] | None:
    """Find the table in the two ends of a long text, and parse it at once if that is safe."""
    if (ends := ends_of(raw)) is None:
        return None
    try:
        readings = _grids(name, b"".join(ends), wanted, None, None)
        layout, records = _find(name, readings, wanted, chosen)
    except FileFormatError:
        return None
    if layout.grid.sheet is not None:
        return None
    numeric = {k for key, places in layout.places.items() if wanted[key].units for k in places}
    parsed = parsed_at_once(raw, ends, layout, records, numeric, decimal)
    return None if parsed is None else (layout, records, parsed)


def _grids(
    name: str, raw: bytes, wanted: Mapping[str, Column], sheet: str | None, encoding: str | None
) -> Iterator[Grid]:
    is_las = _LAS_START.search(raw[:4000]) and not raw.startswith(b"PK")
    if is_las or name.lower().endswith(".las"):
        return las_grids(parse_text(name, decode(raw, name, encoding)[0]), wanted, sheet)
    return grids(name, raw, sheet, encoding)


def _find(
    name: str, readings: Iterator[Grid], wanted: Mapping[str, Column], chosen: Chosen
) -> tuple[Layout, Records]:
    """Return the one sheet that holds the table, or the first split of a text that fits."""
    failed, found, errors = [], [], []
    for grid in readings:
        if (layout := locate(grid, wanted, chosen)) is None:
            failed.append(grid)
            continue
        needed = [q for q in layout.places if wanted[q].units and wanted[q].required]
        try:
            found.append((layout, records_of(name, layout, [layout.places[q][0] for q in needed])))
        except FileFormatError as error:
            errors.append(error)
            continue
        if grid.sheet is None:
            break
    found = [each for each in found if _has_numbers(*each)] or found[:1]
    if len(found) > 1:
        sheets = [layout.grid.sheet for layout, _ in found]
        raise FileFormatError(f"{name} has such a table on sheets {sheets}. Choose with sheet=.")
    if not found:
        vertical = only_vertical(name, failed, wanted, chosen)
        raise vertical or (errors[0] if errors else not_found(name, failed, wanted, chosen))
    return found[0]


def _has_numbers(layout: Layout, records: Records) -> bool:
    rows = (records.body.cells(k) for k in range(min(len(records.body), HEAD_ROWS)))
    return any(is_number(at(cells, layout.places["depth"][0])) for cells in rows)


def _labels(cells: Array) -> Array:
    starts, lengths = runs([cells])
    codes, distinct = pd.factorize(cells[starts], use_na_sentinel=False)
    labels = np.array([from_text(as_label(tidied(cell))) for cell in distinct], object)
    return np.repeat(labels[codes], lengths)


def _read(
    name: str,
    layout: Layout,
    lines: Array,
    by_place: Mapping[int, Array],
    wanted: Mapping[str, Column],
    decimal: str | None,
) -> Table:
    named = [cell for cell in layout.headings if cell != ""]
    records = len(named) // layout.record_length if named else 1
    table = Table(name, np.repeat(lines, records), {}, {}, {}, [])
    numeric = {}
    for quantity, places in layout.places.items():
        column = wanted[quantity]
        # A vertical depth is often given in both units.
        places = places[:records] if quantity.startswith("tvd") else places
        if len(places) != records and (column.required or quantity == "inclination"):
            rivals = " or ".join(f"{layout.headings[k]!r} (column {k + 1})" for k in places)
            raise FileFormatError(
                f"{name}: {quantity} could be {rivals}. "
                f"Choose by heading or number, as in columns={{'{quantity}': {places[0] + 1}}}."
            )
        if len(places) != records:
            continue
        cells = np.column_stack([by_place[place] for place in places]).ravel()
        table.headings[quantity] = str(layout.headings[places[0]]) or f"column {places[0] + 1}"
        if column.units:
            numeric[quantity] = NumberColumn.of(cells)
        else:
            table.values[quantity] = _labels(cells)
            if layout.grid.code_page_assumed and not "".join(table.values[quantity]).isascii():
                warn(f"{name} is not UTF-8, so it was read as cp1252. If not, pass encoding=.")
    proven = decimal_marks(cell for numbers in numeric.values() for cell in numbers.examples)
    for quantity, numbers in numeric.items():
        listed = set(table.values.get(f"{quantity}_units", ()))
        table.units[quantity] = _unit(name, layout, quantity, numbers, listed, wanted[quantity])
        heading = table.headings[quantity]
        try:
            values = numbers.values(decimal or _decimal_mark(numbers.examples, proven, layout.grid))
        except BadCellError as error:
            cell = as_label(tidied(numbers.cells[error.row]))[:40]
            raise table.error(error.row, f"{cell!r} under {heading!r} {error}.") from None
        if wanted[quantity].required and np.isnan(values).all():
            raise FileFormatError(f"{name} has no values under {heading!r}. Export it again.")
        table.values[quantity] = values
    return table


def _check_measured(table: Table, layout: Layout, is_chosen: bool) -> None:
    """Look in every place where a table can say that its depths are vertical ones."""
    heading = table.headings["depth"]
    listed = sorted(set(table.values.get("depth_type", ())))
    kinds = [kind for kind in listed if re.search("(?i)tvd|sub.?sea|vertical depth", kind)]
    if kinds and not is_chosen and kind_of_depth(heading) != "measured":
        raise FileFormatError(
            f"{table.name} lists {heading!r} as {kinds[0]}, a vertical depth (TVD). "
            "Export the table with measured depth."
        )
    said = [heading, *kinds]
    is_open = kind_of_depth(heading) is None and not any(map(is_vertical, layout.headings))
    if is_open and not any(kind_of_depth(note) == "measured" for note in table.notes):
        said += filter(_OF_DEPTH.search, table.notes)
    if vertical := next((text for text in said if is_vertical(text)), None):
        warn(
            f"{table.name} says {vertical[:80]!r}, so {heading!r} seems to be a vertical depth "
            "(TVD). It is taken for measured depth, which is right only in a vertical well and "
            "from the datum of the VSP. Otherwise, export the table with measured depth."
        )


def _unit(
    name: str,
    layout: Layout,
    quantity: str,
    numbers: NumberColumn,
    listed: set[str],
    column: Column,
) -> str | None:
    places = layout.places[quantity][: 1 if quantity.startswith("tvd") else None]
    heading = layout.headings[places[0]]
    stated = {split_heading(heading)[1], *map(typed_unit, numbers.examples), *listed}
    for place in places:
        key, unit = split_heading(at(layout.unit_row, place))
        stated.add(unit or key)
    spellings = sorted(spelling.lower() for spelling in stated if spelling)
    found = {column.units.get(spelling) for spelling in spellings}
    if quantity == "depth" and (vertical := [text for text in spellings if is_vertical(text)]):
        raise FileFormatError(
            f"{name}: column {heading!r} is in {vertical[0]}, a vertical depth (TVD). "
            "Export the table with measured depth."
        )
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
