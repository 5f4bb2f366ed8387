"""Turn a list of tops into layers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit


@dataclass(frozen=True)
class Layers:
    """Depth units that follow one another without gaps, in the VSP's own length unit."""

    top: Array
    base: Array
    units: str

    def coords(self) -> dict[str, Any]:
        """Return the ``top`` and ``base`` coordinates of a layer result."""
        return {
            "top": ("layer", self.top, {"units": self.units, "long_name": "top of the layer"}),
            "base": ("layer", self.base, {"units": self.units, "long_name": "base of the layer"}),
        }

    def members(self, depth: Array) -> Array:
        """Return a (layer, level) mask. A level on a boundary belongs to both its layers."""
        slack = 1e-6 * np.abs(self.base[-1])
        return (depth >= self.top[:, None] - slack) & (depth <= self.base[:, None] + slack)


def resolve_layers(ds: xr.Dataset, layers: ArrayLike | xr.DataArray) -> Layers:
    """Check ``layers=``, a list of tops. The last layer ends at the deepest level."""
    units = depth_units(ds)
    try:
        top = np.atleast_1d(np.asarray(layers, dtype=float))
    except (TypeError, ValueError):
        top = np.array([np.nan])
    if isinstance(layers, xr.DataArray) and "units" in layers.attrs:
        top = top * (METRES_PER[length_unit(layers.attrs["units"])] / METRES_PER[units])
    if top.ndim != 1 or top.size == 0 or not np.isfinite(top).all() or (np.diff(top) <= 0).any():
        raise InputError(f"layers= must list the tops in {units}, each deeper than the last.")
    shallowest, deepest = float(ds["depth"].min()), float(ds["depth"].max())
    if top[-1] >= deepest:
        raise InputError(
            f"The top at {top[-1]:g} {units} is not above the deepest level ({deepest:g} {units}; "
            f"the shallowest is {shallowest:g}). List tops only, in {units}: the last layer ends "
            "at the deepest level."
        )
    return Layers(top, np.append(top[1:], deepest), units)
