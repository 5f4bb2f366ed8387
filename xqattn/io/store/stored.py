"""Check that a netCDF or zarr file holds what it is opened as."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xqattn.core.errors import FileFormatError, InputError
from xqattn.io.formats import FORMAT_NAMES, file_format
from xqattn.io.seismic.labelled import LABELLED_OPTIONS, in_seconds, labelled_vsp, lies_on
from xqattn.io.seismic.options import ReadOptions, stated_length
from xqattn.io.store.netcdf import read_netcdf
from xqattn.io.store.zarr_store import read_zarr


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
    options.allow_only(LABELLED_OPTIONS, "netCDF and zarr")
    name, opened = Path(path).name, open_stored(path, storage_options)
    try:
        if "method" in opened.attrs and {"q", "ca"} & set(opened.data_vars):
            raise FileFormatError(
                f"{name} holds a result of {opened.attrs['method']}, not traces. "
                "Open it with xqattn.open_result()."
            )
        ds = labelled_vsp(opened, options, name)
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
    ds = in_seconds(ds, options, name)
    if not lies_on(ds, "offset", "time"):
        ds.close()
        raise FileFormatError(
            f"{name} has no variable on offset and time; its dims are {list(ds.dims)}. "
            "Open it with xqattn.open_vsp() or xqattn.open_result()."
        )
    if options.depth_units is not None:
        stated, scale = stated_length(ds["offset"].attrs.get("units"))
        ds["offset"].attrs["units"] = options.units(stated if scale == 1 else None, name)
    return ds
