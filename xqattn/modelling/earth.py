"""The contract that an earth model meets: layer tops with velocity, density and Q."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import depth_attrs, sort_by_depth
from xqattn.core.errors import InputError
from xqattn.core.units import length_unit

PROPERTY_ATTRS = {
    "vp": {"units": "m/s", "long_name": "P-wave velocity"},
    "density": {"units": "kg/m^3", "long_name": "bulk density"},
    "q": {"units": "1", "long_name": "intrinsic quality factor Q"},
}
SENSORS = ("displacement", "velocity", "pressure")

# Wide enough for any rock or soil, and narrow enough to catch km/s and g/cm³.
_PLAUSIBLE = {"vp": (30.0, 12_000.0), "density": (100.0, 12_000.0)}
_UNIT_SPELLINGS = {"vp": ("m/s", "ms-1", "m/sec"), "density": ("kg/m3", "kgm-3", "kg/m³", "k/m3")}


def make_earth(
    tops: ArrayLike, vp: Any, density: Any, q: Any = None, depth_units: str = "m"
) -> xr.Dataset:
    """Build an earth from the tops of its layers. A single number serves every layer."""
    depth = np.atleast_1d(np.asarray(tops, float))
    properties = {"vp": vp, "density": density} | ({} if q is None else {"q": q})
    return xr.Dataset(
        {
            name: ("depth", np.full(depth.shape, values, float), PROPERTY_ATTRS[name])
            for name, values in properties.items()
        },
        coords={"depth": ("depth", depth, depth_attrs(length_unit(depth_units)))},
    )


def checked_earth(earth: xr.Dataset, *, gaps: bool = False) -> xr.Dataset:
    """Check an earth or, with ``gaps``, a log. Return it in memory and sorted by depth."""
    what = "logs" if gaps else "earth"
    needed = {"vp"} if gaps else {"vp", "density"}
    if not isinstance(earth, xr.Dataset) or not needed <= set(earth.data_vars):
        raise InputError(
            f"{what} must be a Dataset on depth with vp (m/s) and density (kg/m3). "
            "Read one with xqattn.read_las(), or build one with xarray."
        )
    earth = sort_by_depth(earth[[name for name in PROPERTY_ATTRS if name in earth]], what).compute()
    for name, (low, high) in _PLAUSIBLE.items():
        if name not in earth:
            continue
        values, wanted = earth[name].values, PROPERTY_ATTRS[name]["units"].replace("^", "")
        units = str(earth[name].attrs.get("units", wanted))
        if "".join(c for c in units.lower() if c not in " ^*") not in _UNIT_SPELLINGS[name]:
            raise InputError(f"{name} of the {what} is in {units!r}. Convert it to {wanted}.")
        if not gaps and np.isnan(values).any():
            raise InputError(
                f"{name} of the earth has gaps. Make a model with xqattn.earth_from_logs()."
            )
        if (odd := values[(values < low) | (values > high)]).size:
            raise InputError(
                f"{name} of the {what} holds {odd[0]:g}, outside {low:g} to {high:g} {wanted}. "
                f"Convert it to {wanted}, and set null values to NaN."
            )
    if "q" in earth and not gaps and not (earth["q"].values >= 1).all():
        raise InputError("q must be at least 1 in every layer. Use inf for no absorption.")
    return earth


def check_sensor(sensor: str) -> None:
    """Refuse a kind of sensor that is not known."""
    if sensor not in SENSORS:
        raise InputError(f"sensor={sensor!r} is not known. Choose from {list(SENSORS)}.")


def gardner_density(vp: Any) -> Any:
    """Return the density in kg/m³ that Gardner's relation gives a velocity in m/s."""
    return 310.0 * vp**0.25
