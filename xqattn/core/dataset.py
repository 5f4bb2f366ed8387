"""The contract that a VSP dataset meets, and the checks that hold it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.provenance import CONVENTIONS, record_step
from xqattn.core.trace_flags import left_out
from xqattn.core.units import depth_units

TIME_ATTRS = {"units": "s", "long_name": "time from the shot", "axis": "T"}
FIRST_BREAK_ATTRS = {"units": "s", "long_name": "first-break time"}

_SECONDS = ("s", "sec", "secs", "second", "seconds")
# The surface array, and what separate and analytic add. None hides traces of another name.
_COMPANIONS = ("surface", "up", "removed", "envelope", "phase", "instantaneous_frequency")
_LABELS = ("shot", "repeat", "source", "sweep", "component", "wave", "harmonic", "auxiliary_trace")
# What steps note beside the traces. A mute by ds.where() spreads it along time.
_NOTES = ("trace_flag", "fold", "jitter", "tube_wave_time", "tube_wave_speed", "mains_frequency")


def depth_attrs(units: str) -> dict[str, str]:
    """Return the attributes of a depth coordinate in these units."""
    return {"units": units, "long_name": "measured depth", "positive": "down", "axis": "Z"}


def described(ds: xr.Dataset) -> xr.Dataset:
    """Add the CF attributes that a dataset, its axes and its labels lack. None is replaced."""
    ds = ds.assign_attrs(CONVENTIONS | ds.attrs)
    for name, variable in ds.variables.items():
        if name == "depth" and "units" in variable.attrs:
            variable.attrs = depth_attrs(variable.attrs["units"]) | variable.attrs
        elif name in _LABELS:
            variable.attrs = {"units": "1", "long_name": name.replace("_", " ")} | variable.attrs
    return ds


def is_spectra(ds: xr.Dataset) -> bool:
    """Tell whether a dataset came from ``spectra``."""
    return "frequency" in ds.dims and "spectrum" in ds and "time" not in ds.dims


def is_lazy(ds: xr.Dataset) -> bool:
    """Tell whether any variable is chunked. ``ds.chunks`` raises if they are chunked unalike."""
    return any(variable.chunks is not None for variable in ds.variables.values())


def by_depth(array: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Return an array with one value for each level of ``ds``."""
    # broadcast_like would transpose there and back, at two tasks for each chunk.
    if ds.indexes["depth"].equals(array.indexes.get("depth")):
        return array
    return array.broadcast_like(ds["depth"])


def trace_name(
    ds: xr.Dataset, var: str | None = None, dims: Sequence[str] = ("depth", "time")
) -> str:
    """Name the variable that holds the traces: ``var``, ``amplitude``, or the only candidate."""
    wanted = " and ".join(dims)
    found = [str(name) for name, array in ds.data_vars.items() if set(dims) <= set(array.dims)]
    if var is not None:
        if var not in found:
            raise InputError(f"var={var!r} is not a variable on {wanted}. Choose from {found}.")
        return var
    if "amplitude" in found:
        return "amplitude"
    if len(own := [name for name in found if name not in _COMPANIONS] or found) == 1:
        return own[0]
    if found:
        raise InputError(f"Several variables lie on {wanted}: {found}. Choose one with var=.")
    if is_spectra(ds):
        raise InputError("These are spectra, and this needs traces. Pass the VSP itself.")
    raise InputError(
        f"No variable lies on {wanted}; the dims are {list(ds.dims)}. "
        "Rename them with ds.rename(), or build the dataset with xqattn.from_array()."
    )


def sample_interval(data: xr.Dataset | xr.DataArray) -> float:
    """Return the sample interval in seconds, after checking the time axis."""
    if "time" not in data.coords:
        raise InputError(
            "The data have no time coordinate. Add one in seconds: "
            "ds.assign_coords(time=dt * np.arange(n))."
        )
    time = data["time"]
    if time.dtype.kind not in "fiu":
        raise InputError(
            f"time holds {time.dtype}, not seconds from the shot. Convert it: "
            "ds.assign_coords(time=(ds.time - shot_time) / np.timedelta64(1, 's'))."
        )
    units = str(time.attrs.get("units", "s"))
    if units.strip().lower() not in _SECONDS:
        raise InputError(f"time is in {units!r}. Convert it to seconds and set its units to 's'.")
    if time.dtype.kind != "f" and "units" not in time.attrs:
        raise InputError(
            "time holds whole numbers without units, like sample numbers or milliseconds. "
            "Give it in float seconds."
        )
    values = np.atleast_1d(time.values).astype(float)
    if values.size < 2:
        raise InputError("The traces have fewer than two samples. Select a longer time range.")
    dt = (values[-1] - values[0]) / (values.size - 1)
    drift = np.abs(values - values[0] - dt * np.arange(values.size)).max()
    if not (dt > 0 and drift <= 0.02 * dt):
        raise InputError(
            "time is not evenly spaced and increasing. Sort or resample it, "
            "for example with ds.interp(time=...)."
        )
    # Rounding removes the error of a time axis that was stored in single precision.
    return float(f"{dt:.6g}") if time.dtype == np.float32 else float(f"{dt:.12g}")


def sort_by_depth(ds: xr.Dataset, name: str = "ds") -> xr.Dataset:
    """Check the depths, and return the dataset with them as floats, the shallowest first."""
    units = depth_units(ds, name)
    if ds["depth"].dims != ("depth",) or ds.sizes["depth"] == 0:
        raise InputError(
            "depth must be a dim with at least one level. Keep it when you select: "
            "ds.sel(depth=[z]) or ds.sel(depth=slice(top, base))."
        )
    depth = ds["depth"].values
    if depth.dtype.kind not in "fiu" or not np.isfinite(depth).all():
        raise InputError("Some depths are missing or not numbers. Drop or correct those levels.")
    levels, counts = np.unique(depth, return_counts=True)
    if counts.max() > 1:
        repeated = ", ".join(f"{level:g}" for level in levels[counts > 1][:5])
        raise InputError(
            f"Depths are repeated: {repeated} {units}. Stack them with "
            "ds.groupby('depth').mean(keep_attrs=True), or put repeats on a shot dim."
        )
    if levels[0] < 0 and levels[-1] <= 0:
        raise InputError(
            "Every depth is negative or zero, like an elevation. Depth is positive down: "
            "ds.assign_coords(depth=ds.depth.copy(data=-ds.depth.values))."
        )
    if depth.dtype.kind != "f":
        ds = ds.assign_coords(depth=("depth", depth.astype(float), ds["depth"].attrs))
    return ds if (levels == depth).all() else ds.isel(depth=np.argsort(depth))


def checked_vsp(ds: xr.Dataset, var: str | None = None) -> tuple[xr.Dataset, str]:
    """Check a VSP without reading traces. Return it sorted by depth, and its traces' name."""
    if spread := [key for key in _NOTES if key in ds.data_vars and "time" in ds[key].dims]:
        ds = ds.assign({key: ds[key].max("time", keep_attrs=True) for key in spread})
    name = trace_name(ds, var)
    if ds[name].dtype.kind not in "fiu":
        raise InputError(f"{name} holds {ds[name].dtype}. Traces must be real numbers.")
    sample_interval(ds)
    if "first_break" in ds.variables:
        _check_picks(ds)
    return sort_by_depth(ds), name


def _check_picks(ds: xr.Dataset) -> None:
    picks = ds["first_break"]
    units = str(picks.attrs.get("units", "s"))
    if picks.dtype.kind not in "fiu" or units.strip().lower() not in _SECONDS:
        raise InputError(
            f"first_break holds {picks.dtype} in {units!r}. Convert it to float seconds."
        )
    if "time" in picks.dims:
        raise InputError(
            "first_break has a time dim. Keep one pick a trace: "
            "ds.assign(first_break=ds.first_break.isel(time=0, drop=True))."
        )
    if picks.chunks is not None:
        return
    start, end = ds["time"].values[[0, -1]]
    known = picks.values[np.isfinite(picks.values)]
    if known.size == 0:
        raise InputError(
            "Every first_break is NaN: the traces are dead, or the picks' depths do not match "
            "the levels. Match them with xqattn.read_picks(), or call ds.attn.pick()."
        )
    if ((known < start) | (known > end)).all():
        raise InputError(
            f"Every first_break ({known.min():g} to {known.max():g}) lies outside the record "
            f"({start:g} to {end:g} s). Give picks in seconds, not milliseconds or samples."
        )


def sound_picks(ds: xr.Dataset) -> xr.DataArray:
    """Return ``first_break``, with NaN where every trace that shares a pick is left out."""
    picks = ds["first_break"].reset_coords(drop=True).astype(float)
    if "trace_flag" not in ds.variables:
        return picks
    lost = left_out(ds).variable
    if shared := [dim for dim in lost.dims if dim not in picks.dims]:
        lost = lost.all(shared)
    return picks.where(~lost)


def traveltime(ds: xr.Dataset, *, of_all: bool = False) -> xr.DataArray:
    """Return the direct arrival's time from the shot, also after ``flatten`` has moved it.

    A left-out trace has none, unless the time ``of_all`` is asked for.
    """
    picks = ds["first_break"].reset_coords(drop=True).astype(float) if of_all else sound_picks(ds)
    if "time_shift" in ds.variables:
        picks = picks + ds["time_shift"].reset_coords(drop=True)
    return picks


def working_dtype(traces: xr.DataArray) -> type[np.floating[Any]]:
    """Return the float type that a step keeps these traces in."""
    return np.float32 if traces.dtype == np.float32 else np.float64


def with_traces(
    ds: xr.Dataset, name: str, traces: xr.DataArray, step: str, **parameters: Any
) -> xr.Dataset:
    """Return the VSP with new traces under ``name``, in their old dim order, and the step noted."""
    old = ds[name]
    new = traces.transpose(..., *(dim for dim in old.dims if dim in traces.dims))
    # A fresh variable, because packing and chunks inherited from a file no longer fit.
    replaced = ds.assign({name: xr.Variable(new.dims, new.data, dict(old.attrs))})
    return record_step(replaced, step, **parameters)
