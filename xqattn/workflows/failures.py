"""Keep what a job doubted, and say in one line why it failed and where the remedy goes."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

from xqattn.core.errors import XqattnError, XqattnWarning
from xqattn.workflows import verbs

_NOTE = "Options: "


@contextlib.contextmanager
def naming_options(table: str, function: str | None = None) -> Iterator[None]:
    """Note on errors and warnings the recipe's names for the Python options that they offer."""
    show = warnings.showwarning

    def note(problem: BaseException) -> None:
        known = verbs.parameters(function or table)
        offered = [name for name in re.findall(r"\b(\w+)=", str(problem)) if name in known]
        if offered:
            problem.add_note(_NOTE + " ".join(f"{table}.{key}" for key in dict.fromkeys(offered)))

    def note_and_show(message: Any, *where: Any, **more: Any) -> None:
        if isinstance(message, XqattnWarning):
            note(message)
        show(message, *where, **more)

    warnings.showwarning = note_and_show  # type: ignore[assignment]
    try:
        yield
    except XqattnError as error:
        note(error)
        raise
    finally:
        warnings.showwarning = show


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that ends up with the text of the package's warnings, which still go out."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", XqattnWarning)
            yield notes
    finally:
        for each in {str(each.message): each for each in caught}.values():
            if issubclass(each.category, XqattnWarning):
                notes.append(str(each.message))
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def offered_options(problem: BaseException) -> dict[str, str]:
    """Return the table, step or estimator that owns each option which a message offers."""
    notes = [note for note in getattr(problem, "__notes__", ()) if note.startswith(_NOTE)]
    names = [name.split(".") for note in notes for name in note.removeprefix(_NOTE).split()]
    return {key: table for table, key in names}


def explain(problem: BaseException) -> str:
    """Return an error or a warning as one line."""
    if isinstance(problem, XqattnError | Warning):
        text = str(problem)
    elif isinstance(problem, OSError) and (cause := problem.strerror):
        text = f"{problem.filename}: {cause}." if problem.filename else f"{cause}."
    else:
        text = f"{type(problem).__name__}: {problem}"
    return " ".join(text.split())


def for_a_recipe(problem: BaseException) -> str:
    """Return an error as one line, with the keys that its remedies have in a recipe."""
    keys = ", ".join(f"{table}.{key}" for key, table in offered_options(problem).items())
    return explain(problem) + (f" (In the recipe: {keys}.)" if keys else "")
