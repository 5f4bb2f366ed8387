"""Attributes that record what was done, in forms that netCDF and zarr both keep."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.version import FORMAT_VERSION, __version__

CONVENTIONS = {"Conventions": "CF-1.11"}
#: What a dataset says of its well, and hands on to whatever is made from it.
WELL_ATTRS = ("well", "uwi")
#: The attributes of a result that are not parameters of its method.
PROVENANCE_ATTRS = (*WELL_ATTRS, "history", "Conventions", "xqattn_version", "xqattn_format")

_AUTOMATIC = {"band": "band_low", "window": "window_start"}
_WORDS = {"none": None, "true": True, "false": False}


def as_attribute(value: Any) -> str | int | float | list[float]:
    """Turn a parameter into text, a number or a list of at least two numbers.

    netCDF refuses None, booleans and dicts, and reads a list of one back as a scalar.
    """
    if isinstance(value, xr.Dataset):
        return f"dataset of {', '.join(map(str, value.data_vars))}"
    if isinstance(value, xr.DataArray):
        if value.chunks is not None:
            return f"array on {', '.join(map(str, value.dims))}"
        value = value.values
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, list | tuple) and value and all(map(_is_finite_number, value)):
        return [float(item) for item in value] if len(value) > 1 else float(value[0])
    return json.dumps(value, default=as_attribute)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and bool(np.isfinite(value))


def format_attributes() -> dict[str, Any]:
    """Return the attributes that say which release, layout and conventions made a dataset."""
    return {"xqattn_version": __version__, "xqattn_format": FORMAT_VERSION, **CONVENTIONS}


def record_step(ds: xr.Dataset, step: str, **parameters: Any) -> xr.Dataset:
    """Return the dataset with one more line in its ``history`` attribute."""
    arguments = ", ".join(
        f"{name}={value if value is None or isinstance(value, bool) else as_attribute(value)!r}"
        for name, value in parameters.items()
    )
    lines = [*str(ds.attrs.get("history", "")).splitlines(), f"{step}({arguments})"]
    return ds.assign_attrs(CONVENTIONS | ds.attrs, history="\n".join(lines))


def was_applied(ds: xr.Dataset, step: str) -> bool:
    """Tell whether the dataset's history holds a step of this name."""
    return any(
        line.startswith(f"{step}(") for line in str(ds.attrs.get("history", "")).splitlines()
    )


def given_choices(result: xr.Dataset, verb: str = "") -> dict[str, Any]:
    """Return a result's parameters as they were given, with "auto" where the data chose."""
    found = {str(key): from_attribute(value) for key, value in result.attrs.items()}
    own = {
        key.removeprefix(f"{verb}_"): v for key, v in found.items() if key.startswith(f"{verb}_")
    }
    if "methods" in found:
        found |= own
    for choice, witness in _AUTOMATIC.items():
        ends = found.get(choice)
        chosen = witness in result or f"{verb}_{witness}" in result
        if chosen and isinstance(ends, tuple) and np.ndim(ends[0]) + np.ndim(ends[-1]) == 0:
            found[choice] = "auto"
    return found


def from_attribute(value: Any) -> Any:
    """Undo the encoding of an attribute."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str) and value.startswith(("[", "{")):
        try:
            value = json.loads(value)
        except ValueError:
            return value
    if isinstance(value, list):
        return tuple(map(from_attribute, value))
    return _WORDS.get(value, value) if isinstance(value, str) else value
