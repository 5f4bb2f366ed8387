"""Bring the lines of a text table, whatever their dialect, to one that pandas can parse."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError
from xqattn.core.types import Array

#: Parts the cells of a line in the common dialect, which has no quotes.
GAP = "\x01"
BLANKS = f"{GAP} \t\xa0"
#: How a line starts: with no #, with # and a blank, or with # joined to its first word.
PLAIN, COMMENT, HASHED = 0, 1, 2

_RULE_OR_COMMENT = re.compile(r"\s*+(?P<hash>#+(?!N/A|[A-Z/0]+[!?]))|[-=_+:|*\s]*+$|(```|~~~)\w*$")
_SPACED_CELL = {
    " ": re.compile(r'(?:"[^"]*+"|[^ \t])++'),
    "  ": re.compile(r'(?:"[^"]*+"|[^ \t]| (?=[^ \t]))++'),
}
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")
_MOST_LINES_IN_A_CELL = 6


def uncommented(lines: list[str]) -> tuple[list[str], Array]:
    """Blank the rules and take the # off comments. Return how each line started, too."""
    lines, marks = list(lines), np.full(len(lines), PLAIN, np.uint8)
    for at, found in enumerate(map(_RULE_OR_COMMENT.match, lines)):
        if found is None:
            continue
        rest = lines[at][found.end() :]
        if found["hash"]:
            marks[at] = HASHED if found["hash"] == "#" and rest[:1].strip() else COMMENT
        again = _RULE_OR_COMMENT.match(rest)
        lines[at] = "" if again and not again["hash"] else rest
    return lines, marks


def separated(name: str, lines: Sequence[str], separator: str) -> list[str]:
    """Return the lines with ``GAP`` between their cells, and without empty cells at their ends."""
    if separator == " ":
        texts = [GAP.join(line.split()) if line.isascii() else '"' for line in lines]
    elif separator == "  ":
        texts = [_WIDE_GAP.sub(GAP, line.strip()) for line in lines]
    else:
        texts = [line.replace(separator, GAP).rstrip(BLANKS) for line in lines]
    done = 0
    for at in [at for at, text in enumerate(texts) if '"' in text]:
        if separator in _SPACED_CELL:
            cells = _SPACED_CELL[separator].findall(lines[at].strip())
            texts[at] = GAP.join([cell.strip('"') for cell in cells]).rstrip(BLANKS)
        elif at >= done:
            done = _end_of_row(lines, at, separator)
            joined = " ".join(lines[at:done])
            try:
                cells = next(csv.reader([joined], delimiter=separator, skipinitialspace=True), [])
            except csv.Error as error:
                raise FileFormatError(f"{name}, line {at + 1}: {error}. Is it a table?") from None
            texts[at:done] = [GAP.join(cells).rstrip(BLANKS), *[""] * (done - at - 1)]
    return texts


def _end_of_row(lines: Sequence[str], at: int, separator: str) -> int:
    """A quoted cell may span lines, but a stray quote must not swallow the rows after it."""
    opened = lines[at].rpartition('"')[0].rstrip(" ")
    if lines[at].count('"') % 2 and opened[-1:] in ("", separator):
        below = range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(lines)))
        closing = next((k for k in below if '"' in lines[k]), None)
        if closing is not None and lines[closing].count('"') % 2:
            cell, _, rest = lines[closing].partition('"')
            # A quote that opens a cell of the next row closes nothing.
            if rest.strip()[:1] in ("", separator) and not cell.endswith(separator):
                return closing + 1
    return at + 1


def parsed(texts: Sequence[str], places: Sequence[int]) -> dict[int, Array]:
    """Return columns of lines in the common dialect, as text. A short line ends in empty cells."""
    content = "\n".join([GAP * (max(places) + 1), *texts, ""]).encode(errors="replace")
    frame = pd.read_csv(
        io.BytesIO(content),
        sep=GAP,
        header=None,
        usecols=sorted(set(places)),
        dtype=object,
        quoting=csv.QUOTE_NONE,
        na_filter=False,
        skip_blank_lines=False,
        lineterminator="\n",
    )
    return {place: frame[place].to_numpy()[1:] for place in places}
