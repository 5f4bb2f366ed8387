"""Build HTML in which every string is text unless one of these functions made it."""

from __future__ import annotations

import base64
import html
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 62rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; }
h1 { margin: 0; line-height: 1.2; }
h1, p, li, figcaption, .facts td { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; padding-bottom: .2rem; border-bottom: 2px solid #0072b2; }
h3 { margin: 2rem 0 .5rem; }
nav { display: flex; flex-wrap: wrap; gap: 0 1.2rem; }
a, summary { color: #005a8e; }
summary { cursor: pointer; }
details { margin: .6rem 0; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { display: block; margin: 0 auto .3rem; max-width: 100%; height: auto; }
figcaption, .aside { color: #555; font-size: .9rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; text-align: left; border-bottom: 1px solid #ddd;
  vertical-align: top; }
thead th { border-bottom: 1.5px solid #1a1a1a; vertical-align: bottom; }
.number { text-align: right; white-space: nowrap; }
th.number { white-space: normal; }
.flagged { background: #fdf1e3; }
.facts th { color: #555; font-weight: normal; padding-left: 0; }
.warnings { padding: 0; list-style: none; }
.warnings li { margin: .5rem 0; padding: .5rem .8rem; background: #fdf1e3;
  border-left: 4px solid #d55e00; }
pre { padding: .8rem; background: #f4f4f4; font-size: .82rem; overflow-x: auto; }
pre.code { white-space: pre-wrap; overflow-wrap: anywhere; }
@media print { nav { display: none; } h2, h3 { break-after: avoid; } }
"""
# The page needs no script and no other file, so the browser is told to allow none.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_EMPTY_TAGS = ("img", "meta")
_DPI, _SCREEN_DPI = 150, 92


class Html(str):
    """Markup that is ready for the page."""


def text(value: object) -> Html:
    """Escape anything that is not markup already."""
    if isinstance(value, Html):
        return value
    return Html(html.escape(_UNPRINTABLE.sub(" ", str(value))))


def joined(parts: Iterable[object]) -> Html:
    """Put parts one after another."""
    return Html("".join(map(text, parts)))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """Return an element. ``style_class`` stands for ``class``, and ``_`` for ``-``."""
    listed = "".join(
        f' {key.replace("style_class", "class").replace("_", "-")}="{text(value)}"'
        for key, value in attributes.items()
        if value
    )
    close = "" if name in _EMPTY_TAGS else f"{joined(children)}</{name}>"
    return Html(f"<{name}{listed}>{close}" + "\n" * (name not in ("td", "th", "strong")))


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    numeric: Sequence[bool],
    flagged: Iterable[bool],
) -> Html:
    """Return a table with its numbers aligned right and its flagged rows tinted."""

    def row(cell: str, values: Sequence[str], marked: bool = False) -> Html:
        cells = (
            tag(cell, v, style_class="number" * n) for v, n in zip(values, numeric, strict=True)
        )
        return tag("tr", *cells, style_class="flagged" * bool(marked))

    body = (row("td", values, marked) for values, marked in zip(rows, flagged, strict=True))
    whole = tag("table", tag("thead", row("th", header)), tag("tbody", *body))
    return tag("div", whole, style_class="wide")


def facts(items: Iterable[tuple[object, object]]) -> Html:
    """Return a table of names and values."""
    rows = (tag("tr", tag("th", name, scope="row"), tag("td", value)) for name, value in items)
    return tag("table", *rows, style_class="facts")


def picture(figure: Any, caption: str) -> Html:
    """Return a Matplotlib figure, embedded, over its caption."""
    png = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that Matplotlib's font lacks is still legible in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    width, height = (round(inches * _SCREEN_DPI) for inches in figure.get_size_inches())
    image = tag("img", src=source, alt=caption.partition(". ")[0], width=width, height=height)
    return tag("figure", image, tag("figcaption", caption))


def page(title: str, subtitle: str, sections: Sequence[tuple[str, Html]]) -> str:
    """Return the whole document."""
    anchors = [heading.lower().replace(" ", "-") for heading, _ in sections]
    links = [tag("a", name, href=f"#{to}") for (name, _), to in zip(sections, anchors, strict=True)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    header = tag(
        "header", tag("h1", title), tag("p", subtitle, style_class="aside"), tag("nav", *links)
    )
    parts = [
        tag("section", tag("h2", heading), content, id=anchor)
        for (heading, content), anchor in zip(sections, anchors, strict=True)
    ]
    return "<!DOCTYPE html>\n" + tag(
        "html", head, tag("body", header, tag("main", *parts)), lang="en"
    )
