"""Keep what a job doubted, and say in one line why it failed and where the remedy goes."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator

from xqattn.core.errors import XqattnError, XqattnWarning
from xqattn.workflows import verbs

_NOTE = "Options: "


@contextlib.contextmanager
def naming_options(table: str, function: str | None = None) -> Iterator[None]:
    """Note on an error the recipe's names for the Python options that its message offers."""
    try:
        yield
    except XqattnError as error:
        known = verbs.parameters(function or table)
        offered = [name for name in re.findall(r"\b(\w+)=", str(error)) if name in known]
        if offered:
            error.add_note(_NOTE + " ".join(f"{table}.{name}" for name in dict.fromkeys(offered)))
        raise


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


def explain(error: BaseException, place: str = "recipe", spell: Callable[[str], str] = str) -> str:
    """Return an error as one line. ``spell`` writes an option as it is typed in ``place``."""
    if isinstance(error, XqattnError):
        text = str(error)
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    else:
        text = f"{type(error).__name__}: {error}"
    for note in getattr(error, "__notes__", ()):
        if note.startswith(_NOTE):
            options = ", ".join(map(spell, note.removeprefix(_NOTE).split()))
            text += f" (In the {place}: {options}.)"
    return " ".join(text.split())
