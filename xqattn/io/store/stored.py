"""Check that a netCDF or zarr file holds what it is opened as."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import TIME_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.units import length_unit
from xqattn.io.formats import FORMAT_NAMES, file_format
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.store.netcdf import read_netcdf
from xqattn.io.store.zarr_store import read_zarr

_PER_SECOND = {
    "seconds": 1.0,
    "ms": 1e3,
    "msec": 1e3,
    "milliseconds": 1e3,
    "us": 1e6,
    "microseconds": 1e6,
}


def open_stored(path: str, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open netCDF or zarr without reading its variables."""
    kind = file_format(path)
    if kind == "zarr":
        return read_zarr(path, storage_options)
    if kind != "netcdf":
        raise FileFormatError(
            f"{Path(path).name} is {FORMAT_NAMES[kind]}, not a saved result. "
            "Open it with xqattn.open_vsp()."
        )
    return read_netcdf(path)


def stored_vsp(
    path: str, options: ReadOptions, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a saved VSP, or its spectra, with time in seconds and the unit of depth known."""
    options.allow_only(("depth_units", "depth", "dt", "start_time"), "netCDF and zarr")
    name, opened = Path(path).name, open_stored(path, storage_options)
    try:
        if _lies_on(opened, "offset", "time") and "depth" not in opened.dims:
            warn(f"{name} is a surface gather, on offset and time, and not a VSP.")
            return opened
        if "method" in opened.attrs and {"q", "ca"} & set(opened.data_vars):
            raise FileFormatError(
                f"{name} holds a result of {opened.attrs['method']}, not traces. "
                "Open it with xqattn.open_result()."
            )
        if not (_lies_on(opened, "depth", "time") or _lies_on(opened, "depth", "frequency")):
            raise FileFormatError(
                f"{name} has no variable on depth and time; its dims are {list(opened.dims)}. "
                "Open it with xqattn.open_result(), and rename them with ds.rename()."
            )
        ds = _with_depth(_in_seconds(opened, options, name), options, name)
    except InputError:
        opened.close()
        raise
    if ds is not opened:
        ds.set_close(opened.close)
    return ds


def stored_gather(path: str, options: ReadOptions) -> xr.Dataset:
    """Open a saved surface gather."""
    options.allow_only(("depth_units", "dt", "start_time"), "netCDF and zarr")
    name, ds = Path(path).name, open_stored(path)
    if not _lies_on(ds, "offset", "time"):
        ds.close()
        raise FileFormatError(
            f"{name} has no variable on offset and time; its dims are {list(ds.dims)}. "
            "Open it with xqattn.open_vsp() or xqattn.open_result()."
        )
    if options.depth_units is not None:
        ds["offset"].attrs["units"] = options.units(_stated_units(ds["offset"]), name)
    return _in_seconds(ds, options, name)


def _lies_on(ds: xr.Dataset, *dims: str) -> bool:
    return any(set(dims) <= set(array.dims) for array in ds.data_vars.values())


def _stated_units(length: xr.DataArray) -> str | None:
    spelling = length.attrs.get("units")
    return None if spelling in (None, "") else length_unit(spelling)


def _in_seconds(ds: xr.Dataset, options: ReadOptions, name: str) -> xr.Dataset:
    for key in {"time", "first_break"} & set(ds.variables):
        variable = ds.variables[key]
        units = str(variable.attrs.get("units")).lower()
        per_second = _PER_SECOND.get(units.partition(" since ")[0])
        if variable.dtype.kind == "m":
            seconds = variable.values / np.timedelta64(1, "s")
        elif per_second and units != "seconds":
            seconds = variable.values / per_second
        else:
            continue
        ds = ds.assign({key: (variable.dims, seconds, {**variable.attrs, "units": "s"})})
    if "time" not in ds.dims:
        return ds
    known = "time" in ds.coords and ds["time"].dtype.kind == "f"
    if options.dt is not None:
        start = ds["time"].values[0] if known else 0.0
        time = start + options.dt * np.arange(ds.sizes["time"])
    elif "time" not in ds.coords:
        raise FileFormatError(f"{name} has no time coordinate. Pass dt=, in seconds.")
    elif options.start_time is None:
        return ds
    else:
        time = ds["time"].values - ds["time"].values[0]
        time = time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time
    if options.start_time is not None:
        time = time - time[0] + options.start_time
    return ds.assign_coords(time=("time", time, TIME_ATTRS))


def _with_depth(ds: xr.Dataset, options: ReadOptions, name: str) -> xr.Dataset:
    if options.depth is None and "depth" not in ds.coords:
        raise FileFormatError(f"{name} has no depth coordinate. List the depths with depth=.")
    units = options.units(_stated_units(ds["depth"]), name)
    if options.depth is not None:
        if (levels := options.levels()).size != ds.sizes["depth"]:
            raise InputError(
                f"depth= has {levels.size} values, but {name} has {ds.sizes['depth']} levels."
            )
        ds = ds.assign_coords(depth=("depth", levels, depth_attrs(units)))
    elif ds["depth"].attrs.get("units") != units:
        ds = ds.assign_coords(depth=ds["depth"].assign_attrs(units=units).variable)
    return ds if ds.indexes["depth"].is_monotonic_increasing else ds.sortby("depth")
