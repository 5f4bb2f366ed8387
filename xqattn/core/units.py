"""Length units. They are read from the data and never guessed."""

from __future__ import annotations

import math
from numbers import Real

import xarray as xr

from xqattn.core.errors import InputError

METRES_PER = {"m": 1.0, "ft": 0.3048}

_SPELLINGS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("ft", "f", "foot", "feet"), "ft"),
}


def length_unit(spelling: object) -> str:
    """Return ``"m"`` or ``"ft"`` for any usual spelling of the two."""
    unit = _SPELLINGS.get(str(spelling).strip().lower())
    if unit is None:
        raise InputError(f"Unknown depth units {spelling!r}. Use 'm' or 'ft'.")
    return unit


def depth_units(data: xr.Dataset | xr.DataArray, name: str = "ds") -> str:
    """Return the unit of ``depth``: ``"m"`` or ``"ft"``. Errors call the data ``name``."""
    if "depth" not in data.coords:
        raise InputError(
            "The data have no depth coordinate. Add one: "
            f"{name}.assign_coords(depth=('depth', values, {{'units': 'm'}}))."
        )
    spelling = data["depth"].attrs.get("units")
    if spelling is None:
        raise InputError(
            f"The depth coordinate has no units. Set {name}['depth'].attrs['units'] to 'm' or 'ft'."
        )
    return length_unit(spelling)


def metres_per_unit(data: xr.Dataset | xr.DataArray) -> float:
    """Return the factor that turns the data's lengths into metres."""
    return METRES_PER[depth_units(data)]


def gauge_length(ds: xr.Dataset) -> float:
    """Return a fibre's gauge length in the depth's units, or 0 if there is none."""
    gauge = ds.attrs.get("gauge_length", 0.0)
    if not (isinstance(gauge, Real) and (gauge == 0 or 0.01 <= float(gauge) < math.inf)):
        raise InputError(
            f"The attribute gauge_length is {gauge!r}. Set it to a number in the depth's units."
        )
    return float(gauge)
