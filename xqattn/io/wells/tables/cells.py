"""Turn a text file or a workbook into rows of cells, in every way that it could be split."""

from __future__ import annotations

import functools
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.types import Array
from xqattn.io.text import decode
from xqattn.io.wells.tables import lines
from xqattn.io.wells.tables.lines import GAP, PLAIN

_MAX_CELLS = 20_000_000
_MAX_UNPACKED_BYTES = 2**30
#: The headings are looked for in so many rows, and a row holds at most so many of them.
HEAD_ROWS, MOST_COLUMNS = 500, 2000
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_BARE_MD = re.compile(r'(?m)^([^#\n]*?(?<![^\s"])MD)(?![^\s"]| *[(\[])')
_PETREL_HEADER = re.compile(r"(?ms)\A.{,5000}?^BEGIN HEADER *$(.{,5000}?)^END HEADER *$")

Cell = str | float


@dataclass(frozen=True)
class Row:
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[Cell]
    #: One of the starts that ``lines`` names.
    mark: int = PLAIN


@dataclass(frozen=True)
class Body:
    """Any number of rows, held as arrays. A sheet's numbers stay numbers, in ``stored``."""

    lines: Array
    marks: Array
    texts: Array
    stored: Array | None = None

    def __len__(self) -> int:
        return self.lines.size

    def __getitem__(self, rows: Array | slice) -> Body:
        stored = None if self.stored is None else self.stored[rows]
        return Body(self.lines[rows], self.marks[rows], self.texts[rows], stored)

    def cells(self, row: int) -> list[Cell]:
        """Return one row."""
        if self.stored is not None:
            return self.stored[row].cells
        return _row(0, self.texts[row].split(GAP, MOST_COLUMNS)).cells

    def widths(self) -> Array:
        """Return the number of cells in each row."""
        return np.array([text.count(GAP) + 1 for text in self.texts], int)

    def columns(self, places: Sequence[int]) -> dict[int, Array]:
        """Return whole columns, with their text as it was typed."""
        if self.stored is None:
            return lines.parsed(self.texts.tolist(), places)
        return {k: np.array([at(row.cells, k) for row in self.stored], object) for k in places}


@dataclass(frozen=True)
class Grid:
    """One reading of a file: a sheet, or its text split at one separator.

    ``rows`` holds all of a sheet, but only the head of a text, whose lines are in ``source``.
    """

    rows: list[Row]
    separator: str | None = None
    sheet: str | None = None
    code_page_assumed: bool = False
    source: Callable[[], Body] | None = None

    @property
    def spaced(self) -> bool:
        """Whether blanks separate the cells, so that an empty cell leaves no trace."""
        return self.separator in (" ", "  ")

    def body(self, start: int) -> Body:
        """Return every row from this one on."""
        if self.source is None or start >= len(self.rows):
            rows = self.rows[start:]
            texts = np.array([GAP.join(map(as_label, row.cells)) for row in rows], object)
            numbers = np.array([(row.line, row.mark) for row in rows], int).reshape(-1, 2)
            return Body(numbers[:, 0], numbers[:, 1], texts, np.array(rows, object))
        whole = self.source()
        return whole[whole.lines >= self.rows[start].line]


def at(cells: Sequence[Cell], index: int) -> Cell:
    """Return a row's cell, which is empty beyond its end."""
    return cells[index] if index < len(cells) else ""


def grids(name: str, raw: bytes, sheet: str | None, encoding: str | None) -> Iterator[Grid]:
    """Yield each sheet of a workbook, or a text split at each usual separator."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileFormatError(
            f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        yield from _sheets(name, raw, sheet)
        return
    text, assumed = decode(raw, name, encoding)
    text = _with_petrel_headings(_INVISIBLE.sub("", text) if not text.isascii() else text)
    bare, marks = lines.uncommented(text.replace(GAP, " ").split("\n"))
    for separator in ("\t", ";", "|", ",", "  ", " "):
        if separator in text or separator == " ":
            source = functools.partial(_split, name, bare, marks, separator)
            yield Grid(_head(source, len(bare)), separator, None, assumed, source)


def _split(
    name: str, bare: list[str], marks: Array, separator: str, stop: int | None = None
) -> Body:
    texts = np.array(lines.separated(name, bare[:stop], separator), object)
    return Body(np.arange(texts.size) + 1, marks[:stop], texts)[texts != ""]


def _head(source: Callable[[int], Body], count: int) -> list[Row]:
    """Split no more of a text than it takes to find the headings."""
    stop, needed = 2 * HEAD_ROWS, HEAD_ROWS + 10
    while len(head := source(stop)) < needed and stop < count:
        stop *= 8
    rows = (
        Row(int(head.lines[k]), head.cells(k), head.marks[k]) for k in range(len(head[:needed]))
    )
    return [row for row in rows if row.cells]


def _with_petrel_headings(text: str) -> str:
    """Petrel states the unit of depth in a comment, and may list its headings one a line."""
    head, rest = text[:20_000], text[20_000:]
    unit = re.search(r"(?im)^# *(?:Unit in depth: *|DEPTH .{,40}GIVEN IN )([a-z]+)", head)
    head = _PETREL_HEADER.sub(_as_one_line, head)
    return (_BARE_MD.sub(rf"\1({unit[1]})", head, count=1) if unit else head) + rest


def _as_one_line(header: re.Match[str]) -> str:
    listed = [line.strip() for line in header[1].split("\n") if line.strip()]
    names = [re.sub("^(FLOAT|DOUBLE|INT|STRING|BOOL),", "", name) for name in listed]
    return "\n" * header[0].count("\n") + " ".join(f'"{name}"' for name in names)


def _row(line: int, values: Sequence[object]) -> Row:
    cells = [tidied(value) for value in values]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(line, cells)


def tidied(value: object) -> Cell:
    """Return a number as a float, and anything else as text with plain, single spaces."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = unicodedata.normalize("NFC", "" if value is None else str(value))
    return " ".join(_INVISIBLE.sub("", text).replace(GAP, " ").split())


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
