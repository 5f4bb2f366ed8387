"""Join VSPs that were opened one by one into one survey."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xqattn.core.dataset import checked_vsp, depth_attrs, sample_interval
from xqattn.core.errors import InputError
from xqattn.core.trace_flags import trace_flags, with_trace_flags
from xqattn.core.units import METRES_PER, depth_units, metres_per_unit
from xqattn.io.levels import decimal_values, snapped
from xqattn.io.seismic.places import LENGTH_NAMES

_JOINING_DIMS = ("shot", "source", "sweep", "component", "well")


def join_files(parts: Sequence[xr.Dataset], paths: Sequence[str]) -> xr.Dataset:
    """Join along depth if the files hold different levels, and otherwise along shot.

    Every level of every file is kept, with NaN where a file lacks it.
    """
    names = [Path(path).name for path in paths]
    parts = _on_common_axes(parts, names)
    if any("trace_flag" in part.variables for part in parts):
        # Joined as it is, a file without flags would seem to lack its traces.
        parts = [with_trace_flags(part, trace_flags(part)) for part in parts]
    depths = np.concatenate([part["depth"].values for part in parts])
    dim = next((dim for dim in _JOINING_DIMS if _differ_in(parts, dim)), None)
    if dim is None:
        dim = "depth" if np.unique(depths).size == depths.size else "shot"
    own = {
        str(name)
        for name, first in parts[0].variables.items()
        if name not in parts[0].dims
        and (name in parts[0].data_vars or dim in first.dims or _differ_in(parts, str(name)))
    }
    try:
        ds = xr.concat(
            parts,
            dim,
            data_vars="all",
            coords=[name for name in parts[0].coords if name in own],
            compat="override",
            join="outer",
            combine_attrs="drop_conflicts",
        )
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{names[0]} and the other files do not hold the same variables ({error}). "
            "Open them one by one."
        ) from error
    if dim == "depth":
        return ds.sortby("depth")
    if dim not in ds.indexes or not ds.indexes[dim].is_unique:
        attrs = {"units": "1", "long_name": dim}
        ds = ds.assign_coords({dim: (dim, np.arange(1, ds.sizes[dim] + 1), attrs)})
    files = np.repeat(names, [part.sizes.get(dim, 1) for part in parts])
    return ds.assign_coords(file=(dim, files, {"units": "1", "long_name": "source file"}))


def _differ_in(parts: Sequence[xr.Dataset], name: str) -> bool:
    if not all(name in part.coords for part in parts):
        return False
    return any(not part[name].variable.equals(parts[0][name].variable) for part in parts)


def _on_common_axes(parts: Sequence[xr.Dataset], names: Sequence[str]) -> list[xr.Dataset]:
    """Make equal depths and times identical, because xarray matches floats exactly."""
    units, time = depth_units(parts[0]), parts[0]["time"]
    known = decimal_values(parts[0]["depth"].values)
    aligned = []
    for part, name in zip(parts, names, strict=True):
        part, _ = checked_vsp(part, next(iter(_trace_variables(part)), None))
        dt = sample_interval(part)
        if (
            part.sizes["time"] != time.size
            or np.abs(part.time.values - time.values).max() > dt / 50
        ):
            raise InputError(
                f"{name} and {names[0]} have different time axes. Open them one by one, and "
                "bring them to one axis before xarray.concat()."
            )
        factor = metres_per_unit(part) / METRES_PER[units]
        depth = snapped(decimal_values(part["depth"].values) * factor, known)
        known = np.union1d(known, depth)
        part = part.assign_coords(depth=("depth", depth, depth_attrs(units)), time=time.variable)
        for length in set(LENGTH_NAMES) & set(part.variables) if factor != 1 else ():
            part[length] = part[length].variable.copy(data=part[length].data * factor)
            part[length].attrs["units"] = units
        if "gauge_length" in part.attrs:
            part = part.assign_attrs(gauge_length=part.attrs["gauge_length"] * factor)
        aligned.append(part)
    return aligned


def _trace_variables(ds: xr.Dataset) -> list[str]:
    return [str(name) for name, array in ds.items() if {"depth", "time"} <= set(array.dims)]
