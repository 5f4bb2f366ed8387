"""The page's first two sections: the answer, and what was checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import xarray as xr

from xqattn.display.answer_plot import AnswerView, answer
from xqattn.display.answer_text import (
    UNCHECKED,
    answer_columns,
    check_rows,
    doubt_lines,
    doubts,
    layer_rows,
    verdict,
)
from xqattn.display.page import markup
from xqattn.display.page.interactive import live_plot
from xqattn.display.page.markup import Html, tag
from xqattn.display.style import detached_figure
from xqattn.display.survey_text import survey_sentences

_TEXT_COLUMNS = ("Formation", "Kind", "Doubts", "Well")
_SIGNATURE = "Checked by: ______________________________    Date: ______________"


def column_table(columns: Mapping[str, Sequence[str]]) -> Html:
    """Return a table by layer, with the rows that carry a doubt tinted."""
    rows = list(zip(*columns.values(), strict=True))
    numeric = [name not in _TEXT_COLUMNS for name in columns]
    return markup.table(
        list(columns), rows, numeric, map(bool, columns.get("Doubts", [""] * len(rows)))
    )


def answer_section(result: xr.Dataset, logs: xr.Dataset | None) -> tuple[Html, list[str]]:
    """Return the table, the sentences and the picture, and the scripts that make it live."""
    view = AnswerView.of(result, logs)
    canvas = detached_figure()
    answer(result.assign_attrs(well=""), ax=canvas, logs=logs)
    live, scripts = live_plot(view)
    caption = tag(
        "figcaption",
        _key(result),
        f" Shown: {view.shown}." * bool(view.shown),
        tag("span", " Point for values; drag to zoom.", style_class="when-live"),
    )
    still = tag("div", markup.image(canvas, "Q by layer against depth"), style_class="still")
    sentences = [tag("p", sentence) for sentence in (*verdict(result), *survey_sentences(result))]
    words = tag("div", column_table(answer_columns(result)), *sentences)
    picture = tag("figure", still, live, caption)
    signature = tag("p", _SIGNATURE, style_class="signature")
    return tag("div", words, picture, signature, style_class="columns answer"), scripts


def _key(result: xr.Dataset) -> str:
    """Explain the marks that this answer's picture has."""
    rows = layer_rows(result)
    sound, intrinsic = rows["flag"] == 0, rows["kind"] == "intrinsic"
    marks = {
        "Blue is intrinsic Q.": (sound & intrinsic).any(),
        "Orange is effective Q.": (sound & ~intrinsic).any() and not intrinsic.any(),
        "Orange is effective Q, dotted where it is only for comparison.": intrinsic.any(),
        "Grey layers carry a doubt.": not sound.all(),
        "Bars are 95% intervals.": True,
        "An arrow marks one with no upper end on this scale.": not rows["resolved"].all(),
    }
    return " ".join(words for words, present in marks.items() if present)


def checks_section(result: xr.Dataset, own_doubts: Sequence[str]) -> Html:
    """Return the doubts, the gravest first, and then the outcome of every check."""
    boxes = [
        tag(
            "li",
            tag("p", tag("strong", f"{str(name).capitalize()}. "), doubt_lines(check)[0]),
            *(tag("p", line) for line in doubt_lines(check)[1:]),
            *[tag("p", tag("strong", "What to do: "), check["remedy"])] * bool(check["remedy"]),
        )
        for name, check in doubts(result).iterrows()
    ]
    if own_doubts:
        boxes.append(tag("li", *(tag("p", words) for words in own_doubts)))
    rows = [
        (str(name).capitalize(), _badge(check["status"]), check["finding"])
        for name, check in check_rows(result).iterrows()
    ]
    listed = markup.table(("Check", "Outcome", "Finding"), rows, [False] * 3, [False] * len(rows))
    parts = [tag("div", listed, style_class="checks")]
    if boxes:
        heading = tag("h3", "Doubts, in order of their effect on Q")
        parts += [heading, tag("ul", *boxes, style_class="warnings")]
    return markup.joined(parts)


def _badge(status: str) -> Html:
    return tag(
        "span", status, style_class=f"status {'' if status == UNCHECKED else status}".strip()
    )
