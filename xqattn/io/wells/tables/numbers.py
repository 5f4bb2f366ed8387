"""Numbers as people type them: with either decimal mark, thousands marks, or a unit."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xqattn.core.types import Array
from xqattn.io.wells.tables.cells import Cell, tidied

USUAL_NULLS = (-999.25, -999.0, -999.99, -9999.25, -9999.0, -9999.99, -99999.0)

LARGEST = 1e30
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)([eE][-+]?\d+)? ?([^\W\d]+|°|')?")
_MISSING = re.compile(r"|nan|#?n/?a|null|none|[-–—]+", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BARE = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_SHAPE = str.maketrans("0123456789\x02", "11111111110")
_LONGEST = 100


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST:
        return None
    return _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).replace("−", "-"))


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number, with or without a unit."""
    return not isinstance(cell, str) or _parts(cell) is not None


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell is empty, or holds a word for that."""
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def typed_unit(cell: Cell) -> str | None:
    """Return the unit that is typed after a number."""
    parts = _parts(cell) if isinstance(cell, str) else None
    return parts[3] if parts else None


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the decimal marks that these cells prove. ``1,250`` and ``1.250`` prove none."""
    found = (_parts(cell) for cell in cells if isinstance(cell, str))
    return {mark for parts in found if parts and (mark := _own_mark(parts))}


def _own_mark(parts: re.Match[str]) -> str | None:
    marks = re.findall("[.,]", parts[1])
    if not marks or (_EITHER_WAY.fullmatch(parts[1]) and not parts[2]):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return str(marks[-1])


def to_number(cell: Cell, decimal: str | None) -> float:
    """Return a cell's value, or NaN for a missing one. ``ValueError`` says why it has none."""
    if not isinstance(cell, str):
        value = cell
    elif is_missing(cell):
        return float("nan")
    elif (parts := _parts(cell)) is None:
        raise ValueError("is not a number. Correct it, or leave the cell empty")
    else:
        mark = _own_mark(parts) or decimal
        if mark is None and _EITHER_WAY.fullmatch(parts[1]):
            raise ValueError("could have a decimal or a thousands mark. Pass decimal='.' or ','")
        whole, _, fraction = parts[1].partition(mark or ".")
        grouped = re.fullmatch(r"[-+]?(\d*|\d{1,3}(\D\d{3})+)", whole)
        if not grouped or re.search(r"[^\d ]", fraction):
            raise ValueError("is not a number. Correct it")
        digits = re.sub(r"[^-+\d]", "", whole)
        value = float(f"{digits}.{fraction.replace(' ', '')}{parts[2] or ''}")
    if abs(value) > LARGEST:
        raise ValueError("is too large. Correct it, or leave the cell empty")
    return float("nan") if value in USUAL_NULLS else value


class BadCellError(ValueError):
    """Says why the cell in ``row`` has no value."""

    def __init__(self, row: int, reason: object) -> None:
        super().__init__(reason)
        self.row = row


@dataclass(frozen=True)
class NumberColumn:
    """A column whose cells are grouped by their shape, in which ``12.5`` is like ``87.0``.

    Marks and units depend on the shape alone, so one example speaks for any number of cells.
    """

    cells: Array
    shapes: Array
    examples: list[Cell]

    @classmethod
    def of(cls, cells: Array) -> NumberColumn:
        """Group cells, which are text or, from a workbook, numbers."""
        if cells.dtype.kind in "fi":
            return cls(cells.astype(float, copy=False), np.zeros(cells.size, np.uint8), [0.0])
        try:
            text = "\n".join(["", *cells])
        except TypeError:
            text = "\n".join(["", *(cell if isinstance(cell, str) else "\x03" for cell in cells)])
        # 0.125 has a decimal mark, but 1.125 may have a thousands mark.
        for start in "\n -+":
            text = text.replace(f"{start}0", f"{start}\x02")
        shapes = pd.factorize(np.array(text.translate(_SHAPE).split("\n")[1:], object))[0]
        first = np.flatnonzero(np.diff(np.maximum.accumulate(shapes), prepend=-1))
        return cls(cells, shapes, [tidied(cell) for cell in cells[first]])

    def values(self, decimal: str | None) -> Array:
        """Return floats, with NaN where missing. ``BadCellError`` names the first without one."""
        values = self.cells.copy() if self.cells.dtype.kind == "f" else self._plain(decimal)
        if (values < 0).any():
            values[np.isin(values, USUAL_NULLS)] = np.nan
        known: dict[Cell, float] = {}
        for row in np.flatnonzero(np.abs(values) > LARGEST):
            if (cell := self.cells[row]) not in known:
                try:
                    known[cell] = to_number(tidied(cell), decimal)
                except ValueError as error:
                    raise BadCellError(int(row), error) from None
            values[row] = known[cell]
        return values

    def _plain(self, decimal: str | None) -> Array:
        """Convert at once what needs no reading one by one, and leave infinity elsewhere."""
        plain = np.array([_is_plain(cell, decimal) for cell in self.examples], bool)[self.shapes]
        values, cells = np.full(self.cells.size, np.inf), self.cells[plain]
        if any("," in str(cell) for cell in self.examples):
            cells = np.array([str(cell).replace(",", ".") for cell in cells], object)
        with contextlib.suppress(ValueError):
            values[plain] = cells.astype(float)
        return values


def _is_plain(cell: Cell, decimal: str | None) -> bool:
    """Tell whether a cell is only digits and a decimal mark, which need no reading one by one."""
    if not isinstance(cell, str):
        return True
    if len(cell) > _LONGEST or not _BARE.fullmatch(cell):
        return False
    return not _EITHER_WAY.fullmatch(cell) or (decimal is not None and decimal in cell)
