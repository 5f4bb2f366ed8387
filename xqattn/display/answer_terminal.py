"""Print what ``analyse`` found: a few lines, and one table by layer."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

import xarray as xr

from xqattn.display import console
from xqattn.display.answer_text import (
    CORRECTED,
    PASSED,
    answer_columns,
    check_rows,
    doubt_lines,
    doubts,
    verdict,
    well_name,
)
from xqattn.display.survey_text import survey_sentences

_WIDTH, _MOST_ROWS = 100, 100


def show_answer(answer: xr.Dataset, beside: Mapping[str, list[str]] | None = None) -> None:
    """Print an answer. ``beside`` are more columns for its table."""
    if name := well_name(answer):
        console.say(f"Attenuation in {name}", "bold")
    _paragraph(f"{answer.attrs['found']} {answer.attrs['done']}")
    console.say()
    columns = {**answer_columns(answer), **(beside or {})}
    rows = list(zip(*columns.values(), strict=True))
    console.table(list(columns), rows[:_MOST_ROWS], ("Formation", "Kind", "Doubts"))
    if len(rows) > _MOST_ROWS:
        console.say(f"Showing {_MOST_ROWS} of {len(rows)} rows. A saved result has them all.")
    console.say()
    _paragraph(" ".join(verdict(answer)))
    for sentence in survey_sentences(answer):
        _paragraph(sentence)
    status = check_rows(answer)["status"]
    sound = {word: ", ".join(status.index[status == word]) for word in (PASSED, CORRECTED)}
    _paragraph(" ".join(f"{word.capitalize()}: {names}." for word, names in sound.items() if names))
    for name, check in doubts(answer).iterrows():
        said = (*doubt_lines(check), check["remedy"])
        _paragraph(f"Doubtful, {name}: {' '.join(filter(None, said))}", "yellow", indent="  ")


def _paragraph(text: str, style: str = "", indent: str = "") -> None:
    for line in textwrap.wrap(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False):
        console.say(line, style)
