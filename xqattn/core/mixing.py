"""The coordinates in which ``average`` records what it did to the noise."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.types import Array

#: Name to (dims, long name). The index lets a later selection of levels find its way in the table.
AVERAGING_COORDS = {
    "noise_correlation": (("depth", "lag"), "correlation of the noise with levels further down"),
    "noise_gain": (("depth",), "factor by which averaging scaled the noise"),
    "averaging_index": (("depth",), "number of the level when it was averaged"),
}


def averaging_coords(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the record of an averaging, or nothing if the dataset has none."""
    if not all(name in ds.coords for name in AVERAGING_COORDS):
        return {}
    return {name: ds[name].variable for name in AVERAGING_COORDS}


def make_averaging_coords(correlation: Array, gain: Array) -> dict[str, Any]:
    """Label a (level, lag) table of correlations, and each level's gain of noise."""
    arrays = (correlation, gain, np.arange(gain.size))
    return {
        name: (dims, array, {"units": "1", "long_name": long_name})
        for (name, (dims, long_name)), array in zip(AVERAGING_COORDS.items(), arrays, strict=True)
    }


def unmixed_coords(ds: xr.Dataset) -> dict[str, Any]:
    """Return the record of levels whose noise is their own."""
    count = ds.sizes["depth"]
    return make_averaging_coords(np.ones((count, 1)), np.ones(count))


def averaging_widths(result: xr.Dataset) -> tuple[float, ...]:
    """Return the half width of each running average along the well that the result has had."""
    history = str(result.attrs.get("history", ""))
    widths = re.findall(r"^average\(half_width=([-+.e\d]+)", history, re.MULTILINE)
    if result.attrs.get("smoothing", "none") != "none":
        widths.append(result.attrs["smoothing"])
    return tuple(map(float, widths))
