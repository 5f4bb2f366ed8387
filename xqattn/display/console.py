"""Print to the terminal. Whatever comes from a file is shown as text, never run as markup."""

from __future__ import annotations

import contextlib
import functools
import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# Control characters, the marks that reverse text, and bytes of names that are not valid text.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_LINES = 5.0
# Consoles follow sys.stdout and sys.stderr, and one for each lets lines pass above a live bar.
_OUT, _ERR = (Console(stderr=e, highlight=False, force_jupyter=False) for e in (False, True))


def plain(value: object, style: str = "") -> Text:
    """Return text with what a terminal would obey, or could not encode, written as escapes."""
    text = _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], str(value))
    return Text(text.encode(_OUT.encoding, "backslashreplace").decode(_OUT.encoding), style)


def say(text: object = "", style: str = "") -> None:
    """Print a line of the result."""
    _OUT.print(plain(text, style), soft_wrap=True)


def tell(kind: str, message: str) -> None:
    """Print one line of ``error`` or ``warning`` to the error stream."""
    label = Text(f"{kind}: ", "bold red" if kind == "error" else "yellow")
    _ERR.print(Text.assemble(label, plain(" ".join(message.split()))), soft_wrap=True)


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], left: Collection[str] = ()
) -> None:
    """Print a table, at its full width however narrow the terminal: a cut number misleads."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        grid.add_column(plain(heading), justify="left" if heading in left else "right")
    for row in rows:
        grid.add_row(*(plain(" ".join(str(cell).split())) for cell in row))
    lines = _OUT.render_lines(grid, _OUT.options.update(width=10_000), pad=False)
    for line in lines:
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        _OUT.print(text, soft_wrap=True)


@contextlib.contextmanager
def stages(unit: str | None = None) -> Iterator[Callable[[str, int, int], object]]:
    """Show what is being done, and how many of its steps are; a total of 0 is unknown.

    A terminal gets a bar, and a log a line every few seconds or for every ``unit``.
    """
    if not _ERR.is_interactive:
        yield _line_printer(unit)
        return
    count = rich.progress.MofNCompleteColumn() if unit else rich.progress.TaskProgressColumn()
    columns = (rich.progress.BarColumn(), count, rich.progress.TimeElapsedColumn())
    title = rich.progress.TextColumn("{task.description}", markup=False)
    with rich.progress.Progress(title, *columns, console=_ERR, transient=True) as bar:
        task = bar.add_task("", total=None)

        def update(label: str, done: int, total: int) -> None:
            bar.tasks[0].total = total or None
            bar.update(task, description=plain(label).plain, completed=done)

        yield update


@contextlib.contextmanager
def progress(label: str, unit: str | None = None) -> Iterator[Callable[[int, int], object]]:
    """Show the progress of a job that has one stage."""
    with stages(unit) as update:
        if _ERR.is_interactive:
            update(label, 0, 0)
        yield functools.partial(update, label)


def _line_printer(unit: str | None) -> Callable[[str, int, int], object]:
    last = time.monotonic()

    def report(label: str, done: int, total: int) -> None:
        nonlocal last
        if unit or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            state = f": {done} of {total} {unit}" if unit else f": {done / max(total, 1):.0%}"
            _ERR.print(plain(label + state * bool(unit or total)), soft_wrap=True)

    return report
