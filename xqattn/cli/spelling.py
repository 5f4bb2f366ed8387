"""Rewrite the Python options that a message offers as they are typed in the shell."""

from __future__ import annotations

import re
from collections.abc import Mapping

from xqattn.cli.values import READER_FLAGS
from xqattn.workflows import verbs
from xqattn.workflows.failures import explain, offered_options

_ESTIMATOR_FLAGS = ("ref", "pairs", "span", "band", "window", "taper", "layers")
_VALUE = (
    r"\{[^{}]*\}|\([^()]*\)|\[[^\[\]]*\]|'[^']*'(?: or '[^']*')*"
    r"|[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?|True|False|None"
)
_ITEM = re.compile(r"([^\s,{:][^,:]*): (\([^()]*\)|[^,}]+)")
# Python calls, and quotations of other libraries, stay as they are.
_IN_BRACKETS = re.compile(r"\([^()]*$")


def for_the_shell(problem: BaseException) -> str:
    """Return an error or a warning as one line, with remedies that can be pasted."""
    return respelled(explain(problem), offered_options(problem))


def respelled(text: str, tables: Mapping[str, str]) -> str:
    """Rewrite the options in a message. ``tables`` names the reader or verb that owns each."""

    def respell(match: re.Match[str]) -> str:
        if match[1] not in tables or _IN_BRACKETS.search(match.string[: match.start()]):
            return match[0]
        return _option(tables[match[1]], match[1], match[2] or "")

    message = re.sub(rf"(?<!\S)(\w+)=({_VALUE})?", respell, text)
    steps = [verb for verb in re.findall(r"\.attn\.(\w+)\(", message) if verb in verbs.step_names()]
    return f"{message} (In the shell: list {steps[0]} in --steps.)" if steps else message


def _option(table: str, key: str, value: str) -> str:
    items = [(name.strip("'"), text) for name, text in _ITEM.findall(value) if value[0] == "{"]
    if (table, key) == ("open", "headers"):
        return " ".join(f"--header {name}={_typed(v, ':')}" for name, v in items) or "--header"
    flags = (*READER_FLAGS, "components") if table == "open" else _ESTIMATOR_FLAGS
    if key in ("logs", "exclude", "keep") and table != "gabor_q":
        return f"--{key} {_typed(value)}".rstrip()
    if key == "logs" or (key in flags and table not in verbs.step_names()):
        return f"--{key.replace('_', '-')} {_typed(value)}".rstrip()
    whole = f"--set {table}.{key}={_typed(value) or 'VALUE'}"
    return " ".join(f"--set {table}.{key}.{name}={_typed(v)}" for name, v in items) or whole


def _typed(value: str, separator: str = ",") -> str:
    if value in ("True", "False", "None"):
        return value.lower()
    return value.strip("()[]").replace("'", "").replace(", ", separator)
