"""Split a LAS file into its header, which lasio parses, and its rows, which are checked here."""

from __future__ import annotations

import io
import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.core.units import length_unit
from xqattn.io.text import read_text
from xqattn.io.wells.tables.numbers import USUAL_NULLS
from xqattn.io.wells.tables.reader import Table

_MEASURED_DEPTHS = ("DEPT", "DEPTH", "MD", "DMEA", "DEPT:1", "DEPTH:1")
_MISSING = re.compile(r"|null|none|n/?a|-+|\*+|#n/a|-?1\.#(ind|inf|qnan)\d*", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=\d)-(?=\d)")
_DATA_TITLE = re.compile(r"~(A|LOG_DATA)", re.IGNORECASE)
_HEADER_TITLE = re.compile(r"~([VWC](?!\w*_)|LOG_DEFINITION)", re.IGNORECASE)
_TOPS_TITLE = re.compile(r"~TOPS?(_DATA)?\b", re.IGNORECASE)
_TOP = re.compile(
    r"(?P<name>[^,:]+?)(\.(?P<unit>m|ft|f)?)?\s+(?P<depth>-?[\d.]+)\s*(:.*)?", re.IGNORECASE
)

Section = list[tuple[int, str]]


@dataclass(frozen=True)
class LasFile:
    """A parsed header and the cells of the data section, one row a depth."""

    name: str
    header: Any
    sections: list[Section]
    rows: list[list[str]]
    line_numbers: list[int]

    @property
    def mnemonics(self) -> list[str]:
        """Curve names in capitals. Repeated ones are numbered, as in ``DT:1``."""
        return [curve.mnemonic for curve in self.header.curves]

    @property
    def index(self) -> str:
        """The curve of measured depth: the first, unless a later one has the better name."""
        return next((m for m in self.mnemonics if m in _MEASURED_DEPTHS), self.mnemonics[0])

    def well_item(self, mnemonic: str) -> str:
        """Return a value of the well section, or an empty string."""
        well = self.header.well
        return str(well[mnemonic].value).strip() if mnemonic in well else ""

    def unit(self, mnemonic: str) -> str:
        """Return a curve's unit, also where a space has pushed it into the next field."""
        curve = self.header.curves[mnemonic]
        pushed = str(curve.value).split()
        unit = curve.unit or (pushed[0] if pushed and not pushed[0][0].isdigit() else "")
        return str(unit).strip("[]() ")

    def values(self, mnemonic: str) -> Array:
        """Return a curve as floats, with NaN for every kind of null."""
        column = self.mnemonics.index(mnemonic)
        cells = [row[column].replace(",", ".") for row in self.rows]
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            values = np.array([self._number(cell, mnemonic, k) for k, cell in enumerate(cells)])
        # Files often declare one null and use another. But 999.25 is an ordinary depth.
        is_log = mnemonic != self.index
        nulls = [*USUAL_NULLS, 999.25, 9999.25, 9999.0, 99999.0] if is_log else [*USUAL_NULLS]
        declared = _as_float(self.well_item("NULL"))
        if is_log or declared < 0:
            nulls.append(declared)
        return np.where(np.isin(values, nulls) | ~(np.abs(values) < 1e29), np.nan, values)

    def _number(self, cell: str, mnemonic: str, row: int) -> float:
        try:
            return np.nan if _MISSING.fullmatch(cell) else float(cell)
        except ValueError:
            raise FileFormatError(
                f"{self.name}, line {self.line_numbers[row]}: curve {mnemonic} holds "
                f"{cell[:30]!r}, which is not a number. Correct it or write the NULL value."
            ) from None

    def depth_units(self, given: str | None = None) -> str:
        """Return the unit on which the depth curve and STRT agree."""
        if given is not None:
            return length_unit(given)
        index, well = self.index, self.header.well
        has_start = "STRT" in well and index == self.mnemonics[0]
        stated = {self.unit(index), well["STRT"].unit if has_start else ""} - {""}
        try:
            (unit,) = {length_unit(spelling) for spelling in stated}
        except (InputError, ValueError):
            found = " and ".join(sorted(stated)) or "no unit"
            raise FileFormatError(
                f"{self.name}: the depth curve {index} and STRT give {found}, and must give "
                f"either m or ft. If it is depth, pass units={{'{index}': 'm'}} or ft."
            ) from None
        return unit

    def depth(self) -> Array:
        """Return the depth curve, and warn if it stops short of the header's range."""
        depth = self.values(self.index)
        if "TVD" in self.index:
            warn(
                f"{self.name} is logged against {self.index}, which is taken for measured depth. "
                "Unless the well is vertical and the datum is that of the VSP, export it again."
            )
        if np.isnan(depth).any():
            line = self.line_numbers[int(np.isnan(depth).argmax())]
            raise FileFormatError(f"{self.name}, line {line}: no depth. Delete or correct the row.")
        stop = _as_float(self.well_item("STOP"))
        if depth.size > 1 and stop > 0 and self.index == self.mnemonics[0]:
            step = (depth[-1] - depth[0]) / (depth.size - 1)
            if step and (stop - depth[-1]) / step > 10:
                warn(
                    f"{self.name} ends at {depth[-1]:g}, but its header says STOP {stop:g}. "
                    "The file may be cut off."
                )
        return depth

    def tops(self, units: str | None = None) -> Table:
        """Return the ~Tops section, whose lines are ``NAME . DEPTH :`` or ``NAME DEPTH``."""
        lines = next((part[1:] for part in self.sections if _TOPS_TITLE.match(part[0][1])), None)
        if not lines:
            raise FileFormatError(f"{self.name} has no ~Tops section. Give the tops as a table.")
        names, depths, stated = [], [], set()
        for number, line in lines:
            if (match := _TOP.fullmatch(line)) is None:
                raise FileFormatError(
                    f"{self.name}, line {number}: not a name and a depth. Give the tops as a table."
                )
            names.append(match["name"].strip(". "))
            depths.append(_as_float(match["depth"]))
            stated.add(length_unit(match["unit"]) if match["unit"] else self.depth_units(units))
        if len(stated) > 1:
            raise FileFormatError(f"{self.name} has tops in both m and ft. Use one of them.")
        depth = np.where(np.isin(depths, USUAL_NULLS), np.nan, depths)
        values = {"depth": depth, "formation": np.array(names)}
        numbers = np.array([number for number, _ in lines])
        return Table(self.name, numbers, values, {"depth": stated.pop()}, {"depth": "~Tops"})


def parse_las(path: str | os.PathLike[str]) -> LasFile:
    """Read a LAS 1.2, 2.0 or 3.0 file."""
    name = Path(path).name
    sections: list[Section] = []
    for number, raw in enumerate(read_text(path).split("\n"), start=1):
        line = raw.strip()
        if line.startswith("~"):
            sections.append([])
        if sections and line and not line.startswith(("#", "```")):
            sections[-1].append((number, line))
    data = next((lines[1:] for lines in sections if _DATA_TITLE.match(lines[0][1])), None)
    if not data:
        raise FileFormatError(
            f"{name} has no ~A section with data. It is cut off, or is not a LAS file."
        )
    header = _parse_header(name, sections)
    return LasFile(name, header, sections, *_split_rows(name, header, data))


def _parse_header(name: str, sections: list[Section]) -> Any:
    import lasio

    lines = []
    for (_, title), *items in sections:
        if _HEADER_TITLE.match(title):
            lines.append("~C" if title[1] in "Ll" else title[:2].upper())
            lines.extend(line for _, line in items)
    if "~C" not in lines:
        raise FileFormatError(f"{name} has no ~Curve section to name its columns. Export it again.")
    if "~W" not in lines:
        # Otherwise lasio supplies a well section of its own, in metres.
        lines += ["~W", "WELL. :"]
    logger = logging.getLogger("lasio")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        text = io.StringIO("\n".join([*lines, "~A", ""]))
        header = lasio.read(text, ignore_data=True, ignore_header_errors=True)
    except Exception as error:
        raise FileFormatError(
            f"{name} has a header that is not LAS 1.2, 2.0 or 3.0 ({error!r}). Export it again."
        ) from None
    finally:
        logger.setLevel(level)
    if not len(header.curves):
        raise FileFormatError(f"{name} lists no curves in its ~Curve section. Export it again.")
    return header


def _split_rows(name: str, header: Any, data: Section) -> tuple[list[list[str]], list[int]]:
    """Give each row one cell a curve. lasio would shift the columns after a short row."""
    version = {item.mnemonic: str(item.value).upper() for item in header.version}
    count, wrapped = len(header.curves), version.get("WRAP") == "YES"
    rows: list[list[str]] = []
    numbers: list[int] = []
    for number, line in data:
        if version.get("DLM") == "COMMA":
            cells = [cell.strip() for cell in line.split(",")]
        else:
            cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
            if len(cells) < count:
                cells = _RUN_ON.sub(" -", line).split()
        if wrapped and rows and len(rows[-1]) < count:
            rows[-1] += cells
        else:
            rows.append(cells)
            numbers.append(number)
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != count:
            remedy = "The file is cut off: delete" if row is rows[-1] else "Correct"
            raise FileFormatError(
                f"{name}, line {number}: {len(row)} values for {count} curves. {remedy} that row."
            )
    return rows, numbers


def _as_float(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan
