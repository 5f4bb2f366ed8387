"""The verbs and readers that a recipe can name, and checks of the options given to them."""

from __future__ import annotations

import difflib
import inspect
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.verb_groups import Group
from xqattn.io.open import open_vsp
from xqattn.io.wells.las.logs import read_las
from xqattn.io.wells.tables.reader import TableOptions
from xqattn.io.wells.well_tables import read_deviation, read_picks, read_tops

READERS: dict[str, Callable[..., Any]] = {
    "open": open_vsp,
    "picks": read_picks,
    "logs": read_las,
    "tops": read_tops,
    "deviation": read_deviation,
}
#: Options that hold depths or distances along the well.
LENGTHS = ("ref", "pairs", "span", "half_width", "layers", "depth")


def names(*groups: Group) -> list[str]:
    """List the verbs that the accessor declares in these groups."""
    declared = vars(type(xr.Dataset().attn)).items()
    return [name for name, verb in declared if getattr(verb, "group", None) in groups]


def step_names() -> list[str]:
    """List the verbs whose output an estimator takes."""
    return [*names(Group.CONDITION), "spectra"]


def estimator_names() -> list[str]:
    """List the verbs that turn a VSP into Q."""
    return names(Group.PAIR, Group.LAYER, Group.SURVEY, Group.JOB)


def bound_verb(ds: xr.Dataset, verb: str) -> Callable[..., xr.Dataset]:
    """Look a verb up where users do, so that a recipe needs no second list of them."""
    return getattr(ds.attn, verb)


def parameters(name: str) -> dict[str, inspect.Parameter]:
    """Return the options of a reader or verb."""
    function = READERS.get(name) or bound_verb(xr.Dataset(), name)
    found = dict(inspect.signature(function).parameters)
    if name in READERS and "options" in found:
        del found["options"]
        kind = inspect.Parameter.KEYWORD_ONLY
        found |= {k: inspect.Parameter(k, kind, default=None) for k in TableOptions.__annotations__}
    return {key: value for key, value in found.items() if key not in ("ds", "self", "path", "like")}


def check_name(name: object, choices: Collection[str], what: str) -> str:
    """Return a name if it is among the choices, and suggest the nearest if not."""
    if isinstance(name, str) and name in choices:
        return name
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(choices)}."
    raise InputError(f"{name!r} is not {what}. {hint}")


def check_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse unknown options, and values that Python would take for something else."""
    known = parameters(name)
    open_ended = known.pop("options", None) is not None
    for key, value in options.items():
        if (
            open_ended
            and key not in known
            and not difflib.get_close_matches(key, known, cutoff=0.8)
        ):
            continue
        parameter = known[check_name(key, known, f"an option of {name}")]
        annotation = str(parameter.annotation)
        switch = isinstance(parameter.default, bool) or key == "logs"
        switch &= not (name == "analyse" and key == "logs" and isinstance(value, str))
        numeric = key in ("ref", "layers") or annotation.removesuffix(" | None") in (
            *("float", "int", str(float), str(int)),
        )
        if switch and not isinstance(value, bool):
            raise InputError(f"{name}.{key} is {value!r}. Write true or false, without quotes.")
        if key == "layers" and isinstance(value, str) and value.strip("0123456789., "):
            continue  # "auto", or the path of a table
        for item in _items(value):
            if isinstance(item, float) and not math.isfinite(item):
                raise InputError(f"{name}.{key} holds {item}. Give a finite number.")
            if numeric and (isinstance(item, bool) or not isinstance(item, int | float)):
                raise InputError(f"{name}.{key} holds {item!r}. Write a number, without quotes.")


def _items(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    elif value is not None:
        yield value
