"""Print to the terminal. Whatever comes from a file is shown as text, never run as markup."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Collection, Iterable, Iterator, Sequence

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from xqattn.io.store.streaming import Progress

# Control characters, the marks that reverse text, and bytes of names that are not valid text.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_LINES = 5.0
# Consoles follow sys.stdout and sys.stderr, and one for each lets lines pass above a live bar.
_OUT, _ERR = Console(highlight=False), Console(stderr=True, highlight=False)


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
def progress(label: str, unit: str | None = None) -> Iterator[Progress]:
    """Show a bar on a terminal, and in a log a line every few seconds or for every ``unit``."""
    if not _ERR.is_interactive:
        yield _line_printer(label, unit)
        return
    count = rich.progress.MofNCompleteColumn() if unit else rich.progress.TaskProgressColumn()
    columns = (rich.progress.BarColumn(), count, rich.progress.TimeElapsedColumn())
    title = rich.progress.TextColumn("{task.description}", markup=False)
    with rich.progress.Progress(title, *columns, console=_ERR, transient=True) as bar:
        task = bar.add_task(plain(label).plain, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _line_printer(label: str, unit: str | None) -> Progress:
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if unit or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            state = f"{done} of {total} {unit}" if unit else f"{done / max(total, 1):.0%}"
            _ERR.print(plain(f"{label}: {state}"), soft_wrap=True)

    return report
