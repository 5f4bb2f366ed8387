"""Turn a list of tops into layers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit


@dataclass(frozen=True)
class Layers:
    """Depth units that follow one another without gaps, in the VSP's own length unit."""

    top: Array
    base: Array
    units: str
    formation: tuple[str, ...] = ()

    @property
    def edges(self) -> Array:
        """Give the tops, then the base of the last layer."""
        return np.append(self.top, self.base[-1])

    def coords(self) -> dict[str, Any]:
        """Return a layer result's ``top`` and ``base``, and ``formation`` if there are names."""
        coords = {
            "top": ("layer", self.top, {"units": self.units, "long_name": "top of the layer"}),
            "base": ("layer", self.base, {"units": self.units, "long_name": "base of the layer"}),
        }
        if any(self.formation):
            attrs = {"units": "1", "long_name": "formation"}
            coords["formation"] = ("layer", np.array(self.formation, object), attrs)
        return coords

    def members(self, depth: Array) -> Array:
        """Return a (layer, level) mask. A level on a boundary belongs to both its layers."""
        slack = 1e-6 * np.abs(self.base[-1])
        return (depth >= self.top[:, None] - slack) & (depth <= self.base[:, None] + slack)


def layers_from_tops(ds: xr.Dataset, tops: ArrayLike | xr.DataArray) -> Layers:
    """Check a list of tops. The last layer ends at the deepest level, and none starts below it."""
    units = depth_units(ds)
    try:
        top = np.atleast_1d(np.asarray(tops, dtype=float))
    except (TypeError, ValueError):
        top = np.array([np.nan])
    if top.ndim != 1 or top.size == 0 or not np.isfinite(top).all() or (np.diff(top) <= 0).any():
        raise InputError(
            f"layers= must list the tops in {units}, each deeper than the last, or be a table of "
            "tops or its path."
        )
    names = np.full(top.size, "")
    if isinstance(tops, xr.DataArray):
        top = top * (METRES_PER[length_unit(tops.attrs.get("units", units))] / METRES_PER[units])
        names = np.broadcast_to(tops.coords.get("formation", names), top.shape)
    shallowest, deepest = float(ds["depth"].min()), float(ds["depth"].max())
    reached = top < deepest
    # An unnamed last top at the deepest level itself is more likely meant as a base.
    if not reached.any() or (top[-1] == deepest and not names[-1]):
        raise InputError(
            f"The top at {top[~reached][0]:g} {units} is not above the deepest level ({deepest:g} "
            f"{units}; the shallowest is {shallowest:g}). List tops only, in {units}: the last "
            "layer ends at the deepest level."
        )
    if not reached.all() and not any(names):
        warn(
            f"The levels end at {deepest:g} {units}, so the tops from {top[~reached][0]:g} {units} "
            "down are left out."
        )
    top = top[reached]
    return Layers(top, np.append(top[1:], deepest), units, tuple(map(str, names[reached])))


resolve_layers = layers_from_tops
