"""Offer the tops, survey or check shots of a LAS file to the reader of tables."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from xqattn.core.errors import FileFormatError
from xqattn.io.wells.las.file import DataSet, LasFile
from xqattn.io.wells.logs.runs import depth_scale
from xqattn.io.wells.tables.cells import Cell, Grid, Row
from xqattn.io.wells.tables.headings import Column, is_vertical, split_heading
from xqattn.io.wells.tables.lines import COMMENT, PLAIN
from xqattn.io.wells.tables.numbers import is_number

_HEADINGS = {
    **dict.fromkeys(("TOPT", "TOPD", "TOPDEPTH"), "top depth"),
    **dict.fromkeys(("TOPN", "TOPNAME", "FORM", "FMN", "FMNAME"), "top name"),
    **dict.fromkeys(("DMEA", "TDEP"), "MD"),
}
#: A formation may be named "#2 Coal".
_COMMENT = re.compile(r"#(?!\d)")
_TOP = re.compile(
    r"(?P<name>[^,:\t]+?|\"[^\"]+\")(\.(?P<unit>m|ft|f)?)?[\s,]++(?P<depth>-?[\d.]++)\s*+(:.*)?",
    re.IGNORECASE,
)


def las_grids(las: LasFile, wanted: Mapping[str, Column], sheet: str | None) -> Iterator[Grid]:
    """Yield the data sets that could be the table wanted, as the sheets of a workbook."""
    if "formation" in wanted:
        sets = [each for each in las.sets if each.section.root == "TOPS"]
        if not sets:
            raise FileFormatError(f"{las.name} has no ~Tops section. Give the tops as a table.")
    else:
        counts = [_count_known(each, wanted) for each in las.sets]
        sets = [each for each, count in zip(las.sets, counts, strict=True) if count == max(counts)]
    for number, data in enumerate(sets, start=1):
        if sheet in (None, str(number)):
            rows = _defined(data, las, wanted) if data.columns else _free_tops(data, las)
            yield Grid(rows, sheet=str(number))


def _name(mnemonic: str) -> str:
    return _HEADINGS.get(mnemonic, mnemonic)


def _count_known(data: DataSet, wanted: Mapping[str, Column]) -> int:
    keys = [split_heading(_name(item.mnemonic))[0] for item in data.columns]
    return sum(any(column.rank(key) is not None for key in keys) for column in wanted.values())


def _depth_unit(data: DataSet, las: LasFile) -> tuple[str, float] | None:
    """Return the unit of the file's index, which tops share unless they state theirs."""
    stated = [data.header["STRT"].unit] if "STRT" in data.header else []
    stated += [each.columns[0].unit for each in las.logs[:1]]
    units = {depth_scale(spelling) for spelling in stated if spelling}
    return units.pop() if len(units) == 1 else None


def _defined(data: DataSet, las: LasFile, wanted: Mapping[str, Column]) -> list[Row]:
    headings: list[Cell] = []
    divisors = []
    for item in data.columns:
        name, unit, scale = _name(item.mnemonic), item.unit, depth_scale(item.unit)
        if is_vertical(f"{name} {unit} {item.description}") and not is_vertical(name):
            name += " TVD"
        if name == "top depth" and not unit:
            scale = _depth_unit(data, las)
        unit = scale[0] if scale else unit
        key = split_heading(name)[0]
        roles = [column for column in wanted.values() if column.rank(key) is not None]
        is_text = item.format.startswith("S") or bool(roles and not any(c.units for c in roles))
        headings.append(f"{name} ({unit})" if unit else name)
        divisors.append(None if is_text else scale[1] if scale else 1.0)
    null = _number(data.value("NULL"), 1, None)
    found = [(line, cells, PLAIN) for cells, line in zip(*data.rows(), strict=True)]
    if divisors[0] is None:
        split = data.splitter()
        for line, text in data.section.lines:
            if text.lstrip().startswith("#") and len(cells := split(text)) == len(divisors):
                found.append((line, cells, COMMENT if _COMMENT.match(cells[0]) else PLAIN))
    rows = [
        Row(line, [_number(cell, by, null) for cell, by in zip(cells, divisors, strict=True)], mark)
        for line, cells, mark in sorted(found)
    ]
    return [Row(0, headings), *rows]


def _number(cell: str, divisor: float | None, null: Cell | None) -> Cell:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return cell
    if value == null:
        return ""
    return cell if divisor is None or not is_number(cell) else value / divisor


def _free_tops(data: DataSet, las: LasFile) -> list[Row]:
    """Read a ~Tops section without a definition, whose lines are ``NAME . DEPTH :`` or alike."""
    rows, units, null = [], set(), _number(data.value("NULL"), 1, None)
    notes, shared = [data.section.title], _depth_unit(data, las)
    for number, line in data.section.lines:
        text = " ".join(line.split())[:300]
        is_comment = bool(_COMMENT.match(text))
        found = _TOP.fullmatch(text[is_comment:])
        if found is None and is_comment:
            notes.append(text)
        elif found is None:
            raise FileFormatError(
                f"{las.name}, line {number}: not a name and a depth. Give the tops as a table."
            )
        else:
            unit, divisor = depth_scale(found["unit"] or "") or shared or ("", 1)
            cells = [found["name"].strip('". '), _number(found["depth"], divisor, null)]
            rows.append(Row(number, cells, COMMENT if is_comment else PLAIN))
            units.add(unit)
            notes.append(text.partition(":")[2])
    if len(units) > 1:
        raise FileFormatError(f"{las.name} has tops in several units. Use either m or ft.")
    vertical = any(re.search(r"(?i)\bTVD|sub.?sea", note) and is_vertical(note) for note in notes)
    heading = f"top depth {'TVD ' * vertical}{''.join(units)}".strip()
    return [Row(0, ["top name", heading]), *rows]
