"""Turn the text of options into the values that a recipe holds."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from xqattn.core.errors import InputError
from xqattn.workflows import verbs

#: The parameters of a command, by name.
Given = Mapping[str, Any]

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


def changes(given: Given) -> dict[str, Any]:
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


def reader_options(given: Given) -> dict[str, Any]:
    """Return the options for ``open_vsp``, for a command that does nothing but read."""
    found = changes(given)
    for name in found:
        verbs.check_name(name, ["open"], "something that this command runs")
    verbs.check_options("open", found["open"])
    return dict(found["open"])
