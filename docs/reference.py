"""Fill the reference pages from the package, so that no list of names is kept by hand."""

from __future__ import annotations

import contextlib
import inspect
import io
import re
from collections.abc import Iterable
from typing import Any

import griffe

import xqattn
from xqattn.cli import main
from xqattn.cli.app import app
from xqattn.core.verb_groups import Group
from xqattn.workflows import verbs

_RULE = r" *=+(?: +=+)+\n"
_TABLE = re.compile(rf"^({_RULE})((?:.*\n)+?)\1(?:((?:.+\n)+?)\1)?", re.MULTILINE)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace a line such as ``<!-- generate verbs -->`` with its entries."""
    makers = {"verbs": _verbs, "functions": _functions, "examples": _examples, "shell": _shell}
    return re.sub(r"<!-- generate (\w+) -->", lambda match: makers[match[1]](), markdown)


def _entries(heading: str, objects: Iterable[Any]) -> str:
    named = [each for each in objects if inspect.isroutine(each) or inspect.isclass(each)]
    return f"## {heading}\n\n" + "".join(f"::: {o.__module__}.{o.__name__}\n\n" for o in named)


def _verbs() -> str:
    return "".join(
        _entries(group.value, (getattr(xqattn.AttnAccessor, name) for name in verbs.names(group)))
        for group in Group
    )


def _functions() -> str:
    public = [getattr(xqattn, n) for n in xqattn.__all__ if n not in ("analyse", "AttnAccessor")]
    functions = _entries("Functions", filter(inspect.isroutine, public))
    return functions + _entries("Flags, errors and warnings", filter(inspect.isclass, public))


def _examples() -> str:
    return "".join(
        _entries(module.__name__, (getattr(module, name) for name in module.__all__))
        for module in (xqattn.examples, xqattn.wavelets)
    )


def _shell() -> str:
    pages = []
    for name in [c.callback.__name__ for c in app.registered_commands if not c.hidden]:
        with contextlib.redirect_stdout(io.StringIO()) as page:
            main([name, "--help"])
        pages.append(f"## xqattn {name}\n\n```text\n{page.getvalue()}```\n\n")
    return "".join(pages)


class MarkdownTables(griffe.Extension):
    """Rewrite the docstrings' ruled tables, which ``help()`` shows well, as Markdown."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Edit a docstring as it is loaded."""
        if obj.docstring:
            obj.docstring.value = _TABLE.sub(_table, obj.docstring.value + "\n").rstrip()


def _table(match: re.Match[str]) -> str:
    starts = [column.start() for column in re.finditer("=+", match[1])]
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    header, body = (match[2], match[3]) if match[3] else ("\n", match[2])
    rows = [[line[a:b].strip() for a, b in spans] for line in (header + body).splitlines()]
    rows.insert(1, ["---"] * len(spans))
    return "".join(f"{' ' * starts[0]}| {' | '.join(row)} |\n" for row in rows)
