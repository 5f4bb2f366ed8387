"""Turn the text of options into the values that a recipe holds."""

from __future__ import annotations

import re
import shlex
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from xqattn.core.errors import InputError
from xqattn.workflows import verbs
from xqattn.workflows.recipe import SIDE_FILES

#: The parameters of a command, by name.
Given = Mapping[str, Any]

READER_FLAGS = (
    "depth_units",
    "dt",
    "start_time",
    "repeats",
    "sample_format",
    "endian",
    "depth",
    "datum",
    "dims",
    "array",
)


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


def well_tables(given: Given) -> dict[str, Any]:
    """Gather the well's other files, the selection and the source's place, as a recipe has them."""
    files = {key: str(Path(given[key]).expanduser()) for key in SIDE_FILES if given[key]}
    if (layers := given["layers"]) and Path(layers).expanduser().is_file():
        files.setdefault("tops", str(Path(layers).expanduser()))
    place = {key: given[key] for key in ("offset", "source_azimuth") if given[key] is not None}
    geometry = {key: _one_or_more(key, text) for key, text in place.items()}
    chosen = assignments("--select", given["select"], "component=z")
    return {**files, "select": chosen, "geometry": geometry}


def _one_or_more(key: str, text: str) -> float | list[float]:
    first, *more = numbers(f"--{key.replace('_', '-')}", text, "60, or 60,150,300 for each shot")
    return [first, *more] if more else first


def tops(given: Given) -> list[float] | str | None:
    """Return what ``--layers`` lists, or None if it names a table or is absent."""
    if (text := given["layers"]) and given["tops"]:
        raise InputError("--layers and --tops each choose the layers. Give only one.")
    if not text or Path(text).expanduser().is_file():
        return None
    example = "500,820,1210, or give auto or the path of a table"
    return text if text == "auto" else numbers("--layers", text, example)


def spectral(given: Given) -> dict[str, Any]:
    """Return the band and the window, if they are given."""
    return {
        key: text if text == "auto" else numbers(f"--{key}", text, example, 2)
        for key, example in (("band", "10,90"), ("window", "-0.02,0.18"))
        if (text := given[key]) is not None
    }


def cleaning(given: Given) -> dict[str, Any]:
    """Return the traces to exclude and to keep, as the text that ``clean`` reads."""
    return {key: list(given[key]) for key in ("exclude", "keep") if given[key]}


def guide(text: str) -> Any:
    """Read a velocity, ``depth:time`` pairs, or else the path of a table."""
    if Path(text).expanduser().is_file() or not re.fullmatch(r"[\d.,:\s]+", text):
        return text
    found = numbers("--guide", text, "2500, or 500:0.21,900:0.36, or the path of a table")
    return found[0] if len(found) == 1 else [found[at : at + 2] for at in range(0, len(found), 2)]


def command(given: Given) -> str:
    """Return the command as it was typed."""
    return shlex.join(["xqattn", *given["context"].obj])


def changes(given: Given) -> dict[str, Any]:
    """Gather ``--set`` and the reader's flags from a command's parameters, as a recipe has them."""
    found = assignments("--set", given["settings"], "open.dt=0.002")
    reader = {name: given[name] for name in READER_FLAGS if given[name] is not None}
    reader |= {key: value(given[key]) for key in ("components", "datum") if given[key] is not None}
    if headers := assignments("--header", given["headers"], "depth=41:int32:-0.01"):
        reader["headers"] = {k: None if v == "none" else v for k, v in headers.items()}
    if not isinstance(found.setdefault("open", {}), dict):
        raise InputError("--set open= names no option. Write it as --set open.dt=0.002.")
    found["open"] |= reader
    return found


def reader_options(given: Given) -> dict[str, Any]:
    """Return the options for ``open_vsp``, for a command that does nothing but read."""
    found = changes(given)
    for name in found:
        verbs.check_name(name, ["open"], "something that this command runs")
    verbs.check_options("open", found["open"])
    return dict(found["open"])
