"""Turn a few rough picks, check shots or a velocity into a time for every level."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit, metres_per_unit
from xqattn.processing.geometry import offset_and_tvd

Guide: TypeAlias = (
    float | Mapping[float, float] | Sequence[tuple[float, float]] | xr.DataArray | xr.Dataset
)

# How far a guide may be off: a share of the time that it spans from its nearest known point.
_LEEWAY = 0.2
_SPEEDS = (50.0, 9000.0)
_FORMS = (
    "Give a velocity, {depth: seconds} for a few levels, picks from xqattn.read_picks(), "
    "or logs with vp."
)


def guide_times(ds: xr.Dataset, guide: Guide, shear: bool) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the expected time of the arrival at each level, and its leeway, in seconds."""
    offset, tvd = offset_and_tvd(ds)
    distance = (offset**2 + tvd**2) ** 0.5
    if isinstance(guide, int | float | np.number) and not isinstance(guide, bool):
        time = distance / _speed(float(guide), ds)
        leeway = _LEEWAY * time
    elif isinstance(guide, xr.Dataset) and "first_break" not in guide and "vp" in guide:
        time = distance * _mean_slowness(guide, "vs" if shear else "vp", ds)
        leeway = _LEEWAY * time
    else:
        time, leeway = _from_points(_points(guide, ds), ds, distance)
    start, end = ds["time"].values[[0, -1]]
    if "time_shift" in ds.variables:
        time = time - ds["time_shift"].reset_coords(drop=True).fillna(0)
    if time.chunks is None and not ((time >= start) & (time <= end)).any():
        raise InputError(
            f"The guide's times ({float(time.min()):g} to {float(time.max()):g}) lie outside the "
            f"record ({start:g} to {end:g} s). Give times in seconds, and depths and velocities "
            f"in {depth_units(ds)}."
        )
    return time, leeway


def _speed(velocity: float, ds: xr.Dataset) -> float:
    speed = velocity * metres_per_unit(ds)
    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise InputError(
            f"guide={velocity:g} is no velocity of rock. Give it in {depth_units(ds)}/s."
        )
    return speed


def _mean_slowness(logs: xr.Dataset, name: str, ds: xr.Dataset) -> xr.DataArray:
    """Return the mean slowness above each level. The log's ends hold beyond them."""
    if name not in logs or logs[name].dims != ("depth",) or not (logs[name] > 0).any():
        raise InputError(f"The guide has no {name} on depth. {_FORMS}")
    log = logs[name].where(logs[name] > 0).dropna("depth").sortby("depth")
    level = np.maximum(ds["depth"].values * metres_per_unit(ds), 1e-3)
    logged = log["depth"].values * metres_per_unit(logs)
    depth = np.unique(np.concatenate([[0], logged[logged > 0], level]))
    slowness = 1 / log.values[np.maximum(np.searchsorted(logged, depth[:-1], "right") - 1, 0)]
    time = np.append(0, np.cumsum(slowness * np.diff(depth)))
    return ds["depth"].reset_coords(drop=True).copy(data=np.interp(level, depth, time) / level)


def _points(guide: object, ds: xr.Dataset) -> xr.DataArray:
    """Return the guide's times on (..., point), with each point's ``place`` in metres."""
    if isinstance(guide, str | os.PathLike):
        raise InputError(f"guide={guide!r} is text. Pass xqattn.read_picks() of a table.")
    if isinstance(guide, xr.Dataset):
        if "first_break" not in guide:
            raise InputError(f"The guide has neither first_break nor vp. {_FORMS}")
        guide = guide["first_break"]
    if not isinstance(guide, xr.DataArray):
        try:
            pairs = np.array(list(guide.items()) if isinstance(guide, Mapping) else guide, float)
            depth, time = pairs.reshape(len(pairs), 2).T
        except (TypeError, ValueError):
            raise InputError(f"guide={guide!r:.60} is not understood. {_FORMS}") from None
        guide = xr.DataArray(time, {"depth": depth}, "depth")
    if "depth" not in guide.indexes or not np.isfinite(guide).any():
        raise InputError(f"The guide holds no time on a depth coordinate. {_FORMS}")
    if (units := str(guide.attrs.get("units", "s"))) not in ("s", "seconds"):
        raise InputError(f"The guide's times are in {units!r}. Convert them to seconds.")
    if "component" in guide.dims:
        guide = guide.mean("component")
    unit = length_unit(guide["depth"].attrs.get("units", depth_units(ds)))
    guide = guide.reset_coords(drop=True).astype(float).sortby("depth")
    for dim in set(guide.dims) - {"depth"}:
        if dim not in ds.dims:
            raise InputError(f"The guide lies on {dim!r}, and the VSP does not. Select one {dim}.")
        if dim in guide.indexes and dim in ds.indexes:
            guide = guide.reindex({dim: ds[dim]})
    place = ("point", guide["depth"].values * METRES_PER[unit])
    return guide.drop_vars("depth").rename(depth="point").assign_coords(place=place)


def _from_points(
    points: xr.DataArray, ds: xr.Dataset, distance: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    level = ds["depth"].values * metres_per_unit(ds)
    found = map_kernel(
        partial(_through_points, place=points["place"].values, level=level),
        {"time": (points.drop_vars("place"), ("point",)), "distance": (distance, ("depth",))},
        {"time": (("depth",), float), "leeway": (("depth",), float)},
        one_by_one=True,
    )
    return found["time"], found["leeway"]


def _through_points(time: Array, distance: Array, place: Array, level: Array) -> dict[str, Array]:
    """Interpolate between the points, and carry their mean velocity on beyond them."""
    known = np.isfinite(time) & np.isfinite(place)
    if not known.any():
        return dict.fromkeys(("time", "leeway"), np.nan * level)
    time, place = time[known], place[known]
    within = np.clip(level, place[0], place[-1])
    # Beyond the levels a point's distance from the source grows as its depth does.
    beyond = within - np.clip(within, level[0], level[-1])
    reached = np.maximum(np.interp(within, level, distance) + beyond, 1e-3)
    expected = np.interp(level, place, time) * np.maximum(distance, 1e-3) / reached
    nearest = np.abs(level[:, None] - place).min(axis=-1)
    return {"time": expected, "leeway": _LEEWAY * expected * nearest / np.maximum(distance, 1.0)}
