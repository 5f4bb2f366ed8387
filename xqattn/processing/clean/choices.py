"""The traces that a user names in ``exclude=`` and ``keep=``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError, warn
from xqattn.core.types import Array
from xqattn.processing.sweep_contract import loaded

Choice: TypeAlias = float | str | slice | Mapping[str, Any] | Iterable[Any] | xr.DataArray | None

_NUMBER = r"\d+\.?\d*"
_RANGE = re.compile(rf"({_NUMBER})\s*(?:-|:|\.\.)\s*({_NUMBER})")
_NAMED = re.compile(r"([A-Za-z_]\w*)\s*[=: ]\s*(.+)")
_ALIASES = {"level": "depth", "levels": "depth", "records": "record", "ffid": "record"}
_SLACK = 0.05
_FORMS = "[1250, slice(300, 340)], {'record': [1003]} or '1250, 300-340, record=1003'"


def chosen(ds: xr.Dataset, choice: Choice, argument: str, name: str | None = None) -> xr.Variable:
    """Return True for the traces that the choice names, on the dims that it needs."""
    mask = xr.Variable((), False)
    if choice is None:
        return mask
    if isinstance(choice, xr.DataArray) and choice.dtype == bool:
        if "time" in choice.dims or not set(choice.dims) <= set(ds.dims):
            raise InputError(f"{argument}= lies on {choice.dims}. Give one value for each trace.")
        return choice.reindex_like(ds, fill_value=False).variable
    if isinstance(choice, Mapping):
        for key, values in choice.items():
            mask = mask | chosen(ds, values, argument, str(key))
    elif isinstance(choice, str) and "," in choice:
        for part in filter(None, map(str.strip, choice.split(","))):
            # A name holds for the values after it, as in "record=3,4".
            name = named[1] if (named := _NAMED.fullmatch(part)) else name
            mask = mask | chosen(ds, part, argument, name)
    elif isinstance(choice, str) and (named := _NAMED.fullmatch(choice.strip())):
        return chosen(ds, named[2], argument, named[1])
    elif isinstance(choice, str | slice | Real):
        return _one(ds, choice, argument, name)
    elif isinstance(choice, Iterable):
        for item in np.ravel(np.asarray(choice)) if hasattr(choice, "ndim") else choice:
            mask = mask | chosen(ds, item, argument, name)
    else:
        raise InputError(f"{argument}={choice!r} names no traces. Write it as {_FORMS}.")
    return mask


def scaled_choice(choice: Any, factor: float, name: str | None = None) -> Any:
    """Return the choice with its depths in another unit. A bare number is then a depth."""
    if isinstance(choice, Mapping):
        return {key: scaled_choice(values, factor, str(key)) for key, values in choice.items()}
    if isinstance(choice, list | tuple):
        return [scaled_choice(item, factor, name) for item in choice]
    if isinstance(choice, str) and ("," in choice or _NAMED.fullmatch(choice.strip())):
        parts = []
        for part in filter(None, map(str.strip, choice.split(","))):
            if named := _NAMED.fullmatch(part):
                name, part = named[1], named[2]
            parts.append(f"{name or 'depth'}={scaled_choice(part, factor, name)}")
        return ", ".join(parts)
    if name is not None and _ALIASES.get(name.lower(), name) != "depth":
        return choice
    if isinstance(choice, slice):
        ends = (choice.start, choice.stop)
        return slice(*(scaled_choice(end, factor) for end in ends))
    if isinstance(choice, str) and (ends_of := _RANGE.fullmatch(choice.strip())):
        # A level at either end of a range must stay in it, whatever the rounding.
        first, last = sorted(float(end) * factor for end in ends_of.groups())
        return f"{max(first - _SLACK, 0):.2f}-{last + _SLACK:.2f}"
    if isinstance(choice, str) and re.fullmatch(_NUMBER, choice.strip()):
        return f"{float(choice) * factor:.2f}"
    return round(float(choice) * factor, 2) if type(choice) in (int, float) else choice


def _one(ds: xr.Dataset, value: Any, argument: str, name: str | None) -> xr.Variable:
    key = "depth" if name is None else _ALIASES.get(name.lower(), name)
    if key == "time" or (key not in ds.coords and key not in ds.dims):
        known = ", ".join(
            str(c) for c in ds.coords if "time" not in str(c) and "auxil" not in str(c)
        )
        raise InputError(f"{argument}= names {name!r}, which the data lack. Choose from {known}.")
    labels = loaded(ds, key).variable
    if labels.dtype.kind not in "fiu":
        hit = labels.values.astype(str) == str(value)
    elif isinstance(value := _parsed(value, argument), slice):
        ends = (
            -np.inf if value.start is None else value.start,
            np.inf if value.stop is None else value.stop,
        )
        hit = (labels.values >= min(ends)) & (labels.values <= max(ends))
    elif key != "depth":
        hit = np.isclose(labels.values, value, rtol=1e-6, atol=0)
    else:
        hit = _level(labels.values, value)
        if name is None and "record" in ds.coords and (loaded(ds, "record") == value).any():
            if np.abs(labels.values - value).min() > 0.5:
                return _one(ds, value, argument, "record")
            warn(
                f"{value:g} in {argument}= is both a level and a record, and is taken for the "
                f"level. Write 'depth={value:g}' or 'record={value:g}'."
            )
    if not hit.any():
        have = np.unique(labels.values)
        if isinstance(value, float):
            have = np.sort(have[np.argsort(np.abs(have - value))[:3]])
        listed = ", ".join(f"{x:g}" if isinstance(x, Real) else str(x) for x in have[:8])
        raise InputError(
            f"{argument}= names {key} {value}, which matches no trace. Choose one such as "
            f"{listed} {labels.attrs.get('units', '') if key == 'depth' else ''}".rstrip()
            + "."
        )
    return xr.Variable(labels.dims, hit)


def _parsed(value: Any, argument: str) -> float | slice:
    if isinstance(value, str) and (ends := _RANGE.fullmatch(value.strip())):
        return slice(float(ends[1]), float(ends[2]))
    try:
        if isinstance(value, slice):
            return slice(
                *(None if end is None else float(end) for end in (value.start, value.stop))
            )
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{argument}={value!r} names no traces. Write it as {_FORMS}.")


def _level(depth: Array, value: float) -> Array:
    """Mark the nearest level, if it lies within half a spacing."""
    distance = np.abs(depth - value)
    reach = np.median(np.diff(depth)) / 2 if depth.size > 1 else 0.5
    return (np.arange(depth.size) == distance.argmin()) & (distance <= reach)
