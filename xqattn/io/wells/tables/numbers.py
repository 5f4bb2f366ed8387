"""Numbers as people type them: with either decimal mark, thousands marks, or a unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from xqattn.io.wells.tables.cells import Cell

USUAL_NULLS = (-999.25, -999.0, -999.99, -9999.25, -9999.0, -9999.99, -99999.0)

_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)([eE][-+]?\d+)? ?([^\W\d]+|°|')?")
_MISSING = re.compile(r"|nan|#?n/?a|null|none|[-–—]+", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _parts(cell: str) -> re.Match[str] | None:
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
    if abs(value) > 1e30:
        raise ValueError("is too large. Correct it, or leave the cell empty")
    return float("nan") if value in USUAL_NULLS else value
