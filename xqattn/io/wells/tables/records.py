"""Tell a table's records from the comments, titles, totals and notes among them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xqattn.core.errors import FileFormatError
from xqattn.core.types import Array
from xqattn.io.wells.tables.cells import HEAD_ROWS, Body, Cell, as_label, at
from xqattn.io.wells.tables.layout import Layout
from xqattn.io.wells.tables.lines import BLANKS, GAP, HASHED, PLAIN
from xqattn.io.wells.tables.numbers import is_missing, is_number

_FOOTER = re.compile(rf"(?i)((grand )?totals?|sum|average|mean):? *({GAP}|$)")
_WELL = r"(?i)(?:well(?:bore)?|borehole)(?:[ _]?(?:name|id))?"
_TITLE = re.compile(rf"{_WELL}[ {GAP}:=]+(.{{1,200}})")
_TITLE_START = re.compile(rf"{_WELL} *([:=]|$)")


@dataclass(frozen=True)
class Records:
    """The rows that hold values, and the well that the title above each names, if there are any."""

    body: Body
    titles: Array | None
    #: What is to be said of rows that are left out, though they could be records.
    doubts: list[str]
    #: The lines that repeat the headings, and the text of the comments and notes below these.
    repeats: Array
    notes: list[str]


def could_be_no_record(start: str) -> bool:
    """Tell whether a line that starts with this cell could be a comment, a total or a title."""
    text = start.strip(BLANKS)
    return bool(text.startswith("#") or _FOOTER.match(text) or _TITLE_START.match(text))


def records_of(name: str, layout: Layout, numeric: list[int]) -> Records:
    """Return the records below the headings. ``numeric`` lists the columns that need a number."""
    grid, body = layout.grid, layout.grid.body(layout.start)
    head = [(row.line, GAP.join(map(as_label, row.cells))) for row in grid.rows[: layout.start]]
    header_is_plain = bool(head) and grid.rows[layout.start - 1].mark == PLAIN
    body, doubtful = _with_hashed_names(body, layout, numeric, header_is_plain)
    # Only a line that starts with a letter can be anything but a record.
    worded = [
        (k, text)
        for k, whole in enumerate(body.texts.tolist())
        if not (text := whole.lstrip(BLANKS))[:1].isdigit()
    ]
    is_header = _header_test(layout)
    keep = np.ones(len(body), bool)
    footers = [k for k, text in worded if _FOOTER.match(text)]
    repeats = [k for k, text in worded if is_header(body, k, text)]
    keep[footers + repeats] = False

    above = [(line, found[1]) for line, text in head if (found := _TITLE.match(text.strip(BLANKS)))]
    header_lines = {line for line, _ in head[-1 - bool(layout.unit_row) :]}
    titles = [title for title in above if title[0] not in header_lines][-1:]
    for k, text in worded if "well" not in layout.places else []:
        if keep[k] and (found := _TITLE.match(text)):
            marked = re.search("[:=]", text[: found.start(1)])
            has_values = all(is_number(at(body.cells(k), place)) for place in numeric)
            if marked or ((titles or body.marks[k]) and not has_values):
                titles.append((body.lines[k], found[1]))
                keep[k] = False

    # Rows behind # are comments, unless the whole table is.
    if (keep & (body.marks == PLAIN)).any():
        keep &= body.marks == PLAIN
    else:
        doubtful = []
    totals, repeated = body.lines[footers], body.lines[repeats]
    remarks = [(k, text) for k, text in worded[:HEAD_ROWS] + worded[-9:] if k not in repeats[:99]]
    notes = [
        " ".join(text.replace(GAP, " ").split())
        for k, text in remarks
        if not any(is_number(at(body.cells(k), place)) for place in numeric)
    ]
    body = body[keep]
    stop = len(body)
    while stop and _is_closing_note(body.cells(stop - 1), numeric[0]):
        stop -= 1
    body = body[:stop]
    _check_widths(name, layout, body)
    doubts = [
        f"{_listed(lines)} left out as {what}. {remedy}"
        for lines, what, remedy in (
            (doubtful, "a comment", "If the # is part of a name, put that name in double quotes."),
            (totals[totals < body.lines.max(initial=0)], "a total", "If it is not, rename it."),
        )
        if len(lines)
    ]
    return Records(body, _title_of_each(body.lines, titles), doubts, repeated, notes)


def _listed(lines: Sequence[int] | Array) -> str:
    more = f" and {len(lines) - 1} more are each" if len(lines) > 1 else " is"
    return f"line {lines[0]}{more}"


def _with_hashed_names(
    body: Body, layout: Layout, numeric: list[int], header_is_plain: bool
) -> tuple[Body, list[int]]:
    """Take ``#2 Coal`` for a name, and list the other comments that have the form of a record."""
    plain = np.flatnonzero(body.marks == PLAIN)
    if 0 in numeric or not (plain.size or header_is_plain):
        return body, []
    starts_with_text = not any(is_number(at(body.cells(k), 0)) for k in plain[:9])
    marks, texts, doubtful = body.marks.copy(), body.texts.copy(), []
    for k in np.flatnonzero(marks != PLAIN).tolist():
        cells = body.cells(k)
        fits = len(cells) <= len(layout.headings) and all(is_number(at(cells, n)) for n in numeric)
        is_name = (
            starts_with_text and marks[k] == HASHED and (texts[k][0].isdigit() or not plain.size)
        )
        if fits and is_name:
            marks[k], texts[k] = PLAIN, f"#{texts[k]}"
        elif fits or (marks[k] == HASHED and any(map(is_number, cells[1:]))):
            doubtful.append(int(body.lines[k]))
    return replace(body, marks=marks, texts=texts), doubtful


def _header_test(layout: Layout) -> Callable[[Body, int, str], bool]:
    """Return what tells whether a row repeats the headings or their units, as on a new page."""
    rows = layout.grid.rows[max(0, layout.start - 1 - bool(layout.unit_row)) : layout.start]
    repeats = [
        [str(cell).lower() for cell in c] for c in (layout.headings, *(r.cells for r in rows))
    ]
    starts = tuple(next(filter(None, words), GAP) for words in repeats)

    def is_header(body: Body, row: int, text: str) -> bool:
        if not text.lower().startswith(starts):
            return False
        return [str(cell).lower() for cell in body.cells(row)] in repeats

    return is_header


def _title_of_each(lines: Array, titles: list[tuple[int, str]]) -> Array | None:
    if not titles or not lines.size or titles[-1][0] < lines[0] or titles[0][0] > lines[-1]:
        return None
    names = [" ".join(text.replace(GAP, " ").split()) for _, text in titles]
    return np.array(["unnamed", *names], object)[np.searchsorted([t[0] for t in titles], lines)]


def _is_closing_note(cells: list[Cell], place: int) -> bool:
    """Tell whether a row is words alone, and not a record that lacks its numbers."""
    words = all(isinstance(cell, str) and not re.search(r"\d|^#", cell) for cell in cells)
    return words and not is_missing(at(cells, place))


def _check_widths(name: str, layout: Layout, body: Body) -> None:
    if layout.grid.sheet is not None:
        return
    width, record, spaced = len(layout.headings), layout.record_length, layout.grid.spaced
    if spaced and len(layout.unit_row) not in (0, width):
        raise FileFormatError(
            f"{name} has {len(layout.unit_row)} units under {width} headings. "
            "Give each column a unit, or separate the columns with commas or tabs."
        )
    counts = body.widths()
    short = (counts < width) & (counts % record != 0 if record else True)
    if (bad := (counts > width) | (short & spaced)).any():
        remedy = (
            "Fill empty cells, and quote text that holds spaces."
            if spaced
            else "Quote cells that hold the separator, and give every column a heading."
        )
        raise FileFormatError(
            f"{name}, line {body.lines[bad.argmax()]}: {counts[bad.argmax()]} cells where the "
            f"table has {width} columns. {remedy}"
        )
