"""Options that several commands share, and the parsing of their values."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from xqattn.core.errors import InputError
from xqattn.workflows import verbs

_READING, _CLUSTER = "Reading the file", "Cluster"


def option(*names: str, help: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """Declare an option, under a heading of the help page."""
    return typer.Option(
        *names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False
    )


File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="SEG-Y, SU, SEG-2, DAS, netCDF or zarr; or a quoted glob."),
]
Overwrite = Annotated[bool, option("--overwrite", metavar="", help="Replace outputs that exist.")]
Settings = Annotated[
    list[str] | None,
    option(
        "--set",
        metavar="NAME.OPTION=VALUE",
        help="Any other option of a reader or verb, such as open.auxiliary=true.",
    ),
]
DepthUnits = Annotated[
    str | None, option(metavar="m|ft", help="Unit of the file's depths.", panel=_READING)
]
Dt = Annotated[float | None, option(metavar="SECONDS", help="Sample interval.", panel=_READING)]
StartTime = Annotated[
    float | None, option(metavar="SECONDS", help="Time of the first sample.", panel=_READING)
]
Headers = Annotated[
    list[str] | None,
    option(
        "--header",
        metavar="NAME=BYTE",
        help="A trace-header field, such as depth=37 or depth=41:int32:-0.01.",
        panel=_READING,
    ),
]
Components = Annotated[
    str | None,
    option(metavar="N|NAMES", help="Interleaved components: 3, or z,x,y.", panel=_READING),
]
Repeats = Annotated[
    str | None, option(metavar="keep|stack", help="Repeated shots at a level.", panel=_READING)
]
SampleFormat = Annotated[
    str | None, option(metavar="FORMAT", help="True format, such as ieee.", panel=_READING)
]
Endian = Annotated[str | None, option(metavar="big|little", help="Byte order.", panel=_READING)]
Scheduler = Annotated[
    str | None, option(metavar="ADDRESS", help="Use a running dask cluster.", panel=_CLUSTER)
]
Workers = Annotated[
    int | None, option(metavar="N", help="Start N local worker processes.", panel=_CLUSTER)
]

READER_FLAGS = ("depth_units", "dt", "start_time", "repeats", "sample_format", "endian")


def value(text: str) -> Any:
    """Read a number, true or false, or a list with commas. Anything else is text."""
    for form in (text, f"[{text}]"):
        try:
            parsed = tomllib.loads(f"value = {form}")["value"]
        except tomllib.TOMLDecodeError:
            continue
        return parsed if isinstance(parsed, int | float | str | list | dict) and text else text
    if "," in text.strip(","):
        return [value(part.strip()) for part in text.split(",")]
    return float(text) if re.fullmatch(r"[-+]?(\d*\.\d+|\d+\.)", text) else text


def numbers(flag: str, text: str, example: str, count: int | None = None) -> list[float]:
    """Read numbers with commas, colons or spaces between them."""
    try:
        found = [float(part) for part in re.split(r"[,:\s]+", text.strip("[]() "))]
    except ValueError:
        found = []
    if not found or len(found) != (count or len(found)):
        raise InputError(f"{flag} {text} is not understood. Write it as {flag} {example}.")
    return found


def assignments(flag: str, entries: Sequence[str] | None, example: str) -> dict[str, Any]:
    """Read repeated ``KEY=VALUE`` options. Dots in a key nest it."""
    found: dict[str, Any] = {}
    for entry in entries or ():
        key, equals, text = (part.strip() for part in entry.partition("="))
        *path, last = key.split(".")
        table = found
        for part in path:
            table = table.setdefault(part, {}) if isinstance(table, dict) else table
        if not (equals and last and isinstance(table, dict)):
            raise InputError(f"{flag} {entry} is not understood. Write it as {flag} {example}.")
        table[last] = value(text)
    return found


def changes(given: Mapping[str, Any]) -> dict[str, Any]:
    """Gather ``--set`` and the reader's flags from a command's parameters, as a recipe has them."""
    found = assignments("--set", given["settings"], "open.dt=0.002")
    reader = {name: given[name] for name in READER_FLAGS if given[name] is not None}
    if given["components"] is not None:
        reader["components"] = value(given["components"])
    if headers := assignments("--header", given["headers"], "depth=41:int32:-0.01"):
        reader["headers"] = {k: None if v == "none" else v for k, v in headers.items()}
    if not isinstance(found.setdefault("open", {}), dict):
        raise InputError("--set open= names no option. Write it as --set open.dt=0.002.")
    found["open"] |= reader
    return found


def reader_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options for ``open_vsp``, for a command that does nothing but read."""
    found = changes(given)
    for name in found:
        verbs.check_name(name, ["open"], "something that this command runs")
    verbs.check_options("open", found["open"])
    return dict(found["open"])
