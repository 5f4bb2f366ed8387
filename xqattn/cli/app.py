"""The commands, and the one place where an error becomes a line and an exit code."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from xqattn.cli import commands
from xqattn.core.errors import XqattnError, XqattnWarning
from xqattn.core.version import __version__

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


class _Command(TyperCommand):
    """Lists its options under their headings in plain text, which is twice as quick as rich's."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[Any]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            heading = getattr(parameter, "rich_help_panel", None) or usual
            panels.setdefault(heading, []).append(parameter.get_help_record(ctx))
        for heading, records in panels.items():
            with formatter.section(heading):
                formatter.write_dl(records)


app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for name in ("analyse", "demo", "info", "q", "convert", "batch"):
    app.command(cls=_Command)(getattr(commands, name))
app.command("analyze", cls=_Command, hidden=True)(commands.analyse)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Measure seismic attenuation (Q) from vertical seismic profiles. Start with: xqattn demo."""
    if version:
        typer.echo(f"xqattn {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    typed = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with _plain_warnings(), _tidy_termination():
            return int(app(typed, prog_name="xqattn", standalone_mode=False, obj=typed) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        # typer has kept its usage errors in different modules from one release to the next.
        if hasattr(error, "format_message"):
            command = getattr(getattr(error, "ctx", None), "command_path", "xqattn")
            message = error.format_message()
            if "extra argument" in message:
                message += ". To open several files as one survey, put a glob in quotes."
            _tell("error", f"{message} (See {command} --help.)")
            return MISUSED
        if os.environ.get("XQATTN_TRACEBACK"):
            raise
        unexpected = " (Unexpected. XQATTN_TRACEBACK=1 shows where it happened.)"
        _tell("error", error, "" if isinstance(error, XqattnError | OSError) else unexpected)
        return FAILED


def _tell(kind: str, problem: BaseException | str, ending: str = "") -> None:
    from xqattn.cli.spelling import for_the_shell
    from xqattn.display import console

    console.tell(kind, (problem if isinstance(problem, str) else for_the_shell(problem)) + ending)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning once, as a line without a file name or source code."""
    seen = set()

    def show(message: Any, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _tell("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", XqattnWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _tidy_termination() -> Iterator[None]:
    """Unwind on SIGTERM, as a job queue sends it, so that workers and partial files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
