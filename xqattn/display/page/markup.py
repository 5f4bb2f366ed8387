"""Build HTML in which every string is text unless one of these functions made it."""

from __future__ import annotations

import base64
import hashlib
import html
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

# The page needs no other file, so the browser is told to allow none, and only our own scripts.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_EMPTY_TAGS = ("img", "meta", "link")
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
    return Html(
        f"<{name}{listed}>{close}"
        + "\n" * (name not in ("td", "th", "strong", "span", "a", "code"))
    )


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    numeric: Sequence[bool],
    flagged: Iterable[bool],
) -> Html:
    """Return a table with its numbers aligned right and its flagged rows tinted."""

    def row(cell: str, values: Sequence[object], marked: bool = False) -> Html:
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


def script(code: str, **attributes: object) -> Html:
    """Return a script or its data. The caller sees to it that ``</script`` is not in the text."""
    return tag("script", Html(code), **attributes)


def download(label: str, name: str, content: bytes) -> Html:
    """Return a link that saves a file which the page holds."""
    return tag("a", label, href=_data_address("text/csv", content), download=name)


def _data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def picture(figure: Any, caption: str) -> Html:
    """Return a Matplotlib figure, embedded, over its caption."""
    return tag("figure", image(figure, caption.partition(". ")[0]), tag("figcaption", caption))


def image(figure: Any, description: str) -> Html:
    """Return a Matplotlib figure, embedded."""
    from PIL import Image

    png = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that Matplotlib's font lacks is still legible in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    # A palette makes a section a third of the size, and no eye sees the difference.
    small = io.BytesIO()
    reduced: Any = Image.open(png).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # The paper shares its entry with the palest colours, which would turn it grey.
    palette, paper = reduced.getpalette(), 3 * reduced.getpixel((0, 0))
    reduced.putpalette([*palette[:paper], 255, 255, 255, *palette[paper + 3 :]])
    reduced.save(small, "png")
    width, height = (round(inches * _SCREEN_DPI) for inches in figure.get_size_inches())
    source = _data_address("image/png", small.getvalue())
    return tag("img", src=source, alt=description, width=width, height=height)


def is_our_page(start: str) -> bool:
    """Tell from its first lines whether a document was made by ``page``."""
    return tag("meta", name="generator", content="xqattn").strip() in start


def page(
    title: str, subtitle: str, sections: Sequence[tuple[str, Html]], scripts: Sequence[str] = ()
) -> str:
    """Return the whole document. No script but these can run in it."""
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    anchors = [heading.lower().replace(" ", "-") for heading, _ in sections]
    links = [tag("a", name, href=f"#{to}") for (name, _), to in zip(sections, anchors, strict=True)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag(
            "meta",
            http_equiv="Content-Security-Policy",
            content=_POLICY + f"; script-src {allowed}" * bool(allowed),
        ),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", name="generator", content="xqattn"),
        # Without an icon of its own, a browser asks for one and logs the refusal.
        *[tag("link", rel="icon", href="data:,")] * bool(scripts),
        tag("title", title),
        tag("style", Html(style)),
    )
    header = tag(
        "header", tag("h1", title), tag("p", subtitle, style_class="aside"), tag("nav", *links)
    )
    parts = [
        tag("section", tag("h2", heading), content, id=anchor)
        for (heading, content), anchor in zip(sections, anchors, strict=True)
    ]
    return "<!DOCTYPE html>\n" + tag(
        "html", head, tag("body", header, tag("main", *parts), *map(script, scripts)), lang="en"
    )
