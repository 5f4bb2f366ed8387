"""Turn a text file or a workbook into rows of cells, in every way that it could be split."""

from __future__ import annotations

import csv
import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from xqattn.core.errors import FileFormatError, InputError
from xqattn.io.text import decode, read_bytes

_MAX_CELLS = 20_000_000
_MAX_UNPACKED_BYTES = 2**30
_RULE = re.compile(r"[-=_+:|*\s]*|(```|~~~)\w*")
_PETREL_HEADER = re.compile(r"(?ms)\A.{,5000}?^BEGIN HEADER *$(.{,5000}?)^END HEADER *$")

Cell = str | float


@dataclass(frozen=True)
class Row:
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[Cell]
    commented: bool = False


@dataclass(frozen=True)
class Grid:
    """One reading of a file: a sheet, or its text split at one separator."""

    rows: list[Row]
    separator: str | None = None
    sheet: str | None = None
    code_page_assumed: bool = False

    @property
    def spaced(self) -> bool:
        """Whether blanks separate the cells, so that an empty cell leaves no trace."""
        return self.separator in (" ", "  ")


def grids(path: str | os.PathLike[str], sheet: str | None, encoding: str | None) -> Iterator[Grid]:
    """Yield each sheet of a workbook, or a text split at each usual separator."""
    name, raw = Path(path).name, read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileFormatError(
            f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        yield from _sheets(name, raw, sheet)
        return
    text, assumed = decode(raw, name, encoding)
    text = _PETREL_HEADER.sub(_as_one_line, text)
    for separator in ("\t", ";", "|", ",", "  ", " "):
        if separator in text or separator == " ":
            rows = [row for row in _split(name, text, separator) if row.cells]
            yield Grid(rows, separator, code_page_assumed=assumed)


def _as_one_line(header: re.Match[str]) -> str:
    """Petrel lists its headings one a line, and the unit of depth in a comment."""
    unit = re.search(r"(?im)^# *Unit in depth: *(\w+)", header[0])
    names = [line.strip() for line in header[1].split("\n") if line.strip()]
    names = [f"MD ({unit[1]})" if unit and name == "MD" else name for name in names]
    return "\n" * header[0].count("\n") + " ".join(f'"{name}"' for name in names)


def _split(name: str, text: str, separator: str) -> Iterator[Row]:
    lines = text.split("\n")
    marked = [re.match(r"\s*#+(?!N/A|[A-Z/0]+[!?])", line) for line in lines]
    lines = [line[mark.end() :] if mark else line for line, mark in zip(lines, marked, strict=True)]
    lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    if separator.startswith(" "):
        gap = r"[ \t]+" if separator == " " else r" *\t[ \t]*| {2,}"
        for number, (line, mark) in enumerate(zip(lines, marked, strict=True), start=1):
            cells = re.split(f'(?:{gap})(?=(?:[^"]*"[^"]*")*[^"]*$)' if '"' in line else gap, line)
            yield _row(number, [cell.strip('"') for cell in cells if cell.strip()], bool(mark))
        return
    # A quoted cell may span lines, but a stray quote must not swallow the rows after it.
    start = 0
    while start < len(lines):
        stop = start + 1
        if lines[start].count('"') % 2 and re.search(f'(^|[{separator}]) *"', lines[start]):
            closing = [k for k in range(stop, min(stop + 5, len(lines))) if '"' in lines[k]]
            stop = closing[0] + 1 if closing and lines[closing[0]].count('"') % 2 else stop
        joined = " ".join(lines[start:stop])
        try:
            cells = next(csv.reader([joined], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise FileFormatError(f"{name}, line {start + 1}: {error}. Is it a table?") from None
        yield _row(start + 1, list(cells), bool(marked[start]))
        start = stop


def _row(line: int, values: Sequence[object], commented: bool = False) -> Row:
    cells = [_cell(value) for value in values]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(line, cells, commented)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = unicodedata.normalize("NFC", "" if value is None else str(value))
    return " ".join(re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", text).split())


def as_label(cell: Cell) -> str:
    """Return a cell as text, also where a workbook holds it as a number."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _sheets(name: str, raw: bytes, sheet: str | None) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to over 1 GB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            found, count = [], 0
            for page in book.worksheets:
                # Some programs record a wrong extent, which would cut the table short.
                page.reset_dimensions()
                rows = []
                for line, values in enumerate(page.iter_rows(values_only=True), start=1):
                    if (count := count + len(values) + 1) > _MAX_CELLS:
                        raise ValueError(f"it has over {_MAX_CELLS:,} cells")
                    rows.append(_row(line, list(values)))
                found.append(Grid([row for row in rows if row.cells], sheet=page.title))
    except Exception as error:
        raise FileFormatError(
            f"{name} cannot be read as an xlsx workbook: {error}. Save the table as xlsx or CSV."
        ) from None
    chosen = [grid for grid in found if sheet is None or grid.sheet == sheet]
    if not chosen:
        raise InputError(f"{name} has no sheet {sheet!r}. Choose from {[g.sheet for g in found]}.")
    return chosen
