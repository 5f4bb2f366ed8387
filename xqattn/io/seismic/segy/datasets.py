"""Make a VSP or a surface gather from SEG-Y or SU files."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.chunking import Chunks
from xqattn.io.seismic.records import with_records
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.axes import all_axes, gather_axes, marked_components, source_positions
from xqattn.io.seismic.segy.depth import Depth, depth_from_field, find_depth, horizontal_distance
from xqattn.io.seismic.segy.doubts import warn_of_unapplied_fields
from xqattn.io.seismic.segy.files import HEADER_NAMES, SegyFiles
from xqattn.io.seismic.trace_axes import Axis, axis_of, groups, spread_levels
from xqattn.io.seismic.trace_grid import gridded, on_grid, without_constant_dims

_OFFSET_NAME = "horizontal distance from source to receiver"


def trace_depths(files: SegyFiles) -> Depth:
    """Return the depth of every trace, from the user's list or field, or from the usual fields."""
    if files.options.depth is not None:
        seismic = ~files.auxiliary
        record = groups(files.records()[0][seismic])
        values = np.zeros(seismic.size)
        values[seismic] = spread_levels(files.options, record, marked_components(files, seismic))
        return Depth(values, "the list given as depth=")
    if "depth" in files.fields:
        return depth_from_field(files.headers, files.fields["depth"], files.live, files.name)
    return find_depth(files.headers, files.live, files.name)


def vsp_from_segy(files: SegyFiles, chunks: Chunks) -> xr.Dataset:
    """Sort the traces by depth, component and shot."""
    depth = trace_depths(files)
    traces = files.traces()
    warn_of_unapplied_fields(files, traces.samples * traces.dt)
    in_text = files.units_in_text()
    hint = f" Its text header speaks of {in_text}." if in_text else ""
    units = files.options.units(files.stated_units(), files.name, hint)
    files.mark_auxiliary(_surface_channels(files, depth.values))
    auxiliary = files.auxiliary
    # A dead trace keeps its level, unless its header is blank too.
    blank = ~files.live & ~(np.abs(depth.values) > 0) & (files.options.depth is None)
    numbers = np.flatnonzero(~auxiliary & ~blank)
    offset = _offsets(files, depth.uses_offset)
    source = source_positions(files, offset, depth.values)
    numbers, axes = all_axes(files, numbers, {"depth": axis_of(depth.values[numbers])}, source)
    ds = gridded(traces, numbers, files.live[numbers], axes, chunks)
    ds["depth"].attrs = depth_attrs(units)
    if offset is not None:
        known = np.where(files.live | (offset != 0), offset, np.nan)[numbers]
        ds.coords["offset"] = without_constant_dims(on_grid(known, axes))
        ds["offset"].attrs = {"units": units, "long_name": _OFFSET_NAME}
    if "tvd" in files.fields:
        tvd = files.headers.values(files.fields["tvd"])[numbers]
        if not tvd.any():
            raise FileFormatError(
                f"{files.name} has no tvd in {files.fields['tvd']}: all are zero."
            )
        downwards = on_grid(-tvd if np.nanmax(tvd) <= 0 else tvd, axes)
        ds.coords["tvd"] = without_constant_dims(downwards, keep="depth")
        ds["tvd"].attrs = {"units": units, "long_name": "true vertical depth"}
    ds = _with_header_values(ds, files, numbers, axes)
    kept = auxiliary & files.options.auxiliary
    ds = with_records(ds, traces, files.labels(), numbers, axes, kept, files.monitor, chunks)
    return ds.assign_attrs(depth_source=depth.reason)


def gather_from_segy(files: SegyFiles, chunks: Chunks) -> xr.Dataset:
    """Sort the traces by signed offset, and by midpoint or shot if there are several."""
    offset = _offsets(files)
    if offset is None:
        raise FileFormatError(
            f"{files.name} has no offsets in bytes 37-40, and no source and receiver coordinates. "
            "Name their field, as in headers={'offset': 233}."
        )
    numbers = np.flatnonzero(~files.auxiliary & (files.live | (offset != 0)))
    numbers, axes = all_axes(files, numbers, gather_axes(files, numbers, offset))
    ds = gridded(files.traces(), numbers, files.live[numbers], axes, chunks)
    ds["offset"].attrs = {"long_name": _OFFSET_NAME}
    if (stated := files.stated_units()) or files.options.depth_units:
        ds["offset"].attrs["units"] = files.options.units(stated, files.name)
    return _with_header_values(ds, files, numbers, axes)


def _offsets(files: SegyFiles, holds_depth: bool = False) -> Array | None:
    if "offset" in files.ignored:
        return None
    offset = files.column("offset", at.OFFSET)
    if "offset" in files.fields or (offset[files.live].any() and not holds_depth):
        return offset
    return horizontal_distance(files.headers)


def _surface_channels(files: SegyFiles, depth: Array) -> Array:
    """Mark pilots and source monitors that are coded as seismic traces.

    They lie far above the levels, and either have no depth or stay put while the tool moves.
    """
    record = pd.Series(files.records()[0][files.live])
    records = record.groupby(depth[files.live]).nunique()
    levels = records.index.to_numpy()
    if files.options.depth is not None or levels.size < 3:
        return np.zeros_like(files.live)
    apart = levels[1] - levels[0] > 3 * np.median(np.diff(levels[1:]))
    fixed = records.iloc[0] > max(0.8 * record.nunique(), 2 * records.iloc[1:].median())
    monitors = files.live & (depth == levels[0]) & (apart and (fixed or levels[0] == 0))
    if monitors.any():
        place = f"at {levels[0]:g}, record after record" if levels[0] else "with no depth"
        warn(
            f"{files.name} has {np.count_nonzero(monitors)} traces {place}, far above its first "
            f"level at {levels[1]:g}. They are taken for auxiliary traces: auxiliary=True keeps "
            "them, and depth= can make a level of them."
        )
    return monitors


def _with_header_values(
    ds: xr.Dataset, files: SegyFiles, numbers: Array, axes: dict[str, Axis]
) -> xr.Dataset:
    """Attach picks, the user's own fields, the names of the files and the text header."""
    if "first_break" in files.fields:
        picks = on_grid(_picks(files, ds["time"].values)[numbers], axes)
        ds["first_break"] = without_constant_dims(picks, keep=list(axes)[-1])
        ds["first_break"].attrs = dict(FIRST_BREAK_ATTRS)
    for key in set(files.fields) - set(HEADER_NAMES):
        values = on_grid(files.headers.values(files.fields[key])[numbers], axes)
        ds.coords[key] = without_constant_dims(values)
        ds[key].attrs = {"units": "1", "long_name": f"{key}, from {files.fields[key]}"}
    if len(files.layouts) > 1:
        ds = _with_file_names(ds, files, numbers, axes)
    well = re.search(r"\bWELL(?: ?NAME)? *[:=] *(\S+(?: \S+)*)", files.text, re.IGNORECASE)
    if well and ":" not in well[1]:
        ds.attrs["well"] = well[1]
    if date := files.date():
        ds.attrs["date"] = date
    return ds.assign_attrs({"text_header": files.text} if files.text else {})


def _picks(files: SegyFiles, time: Array) -> Array:
    picks = files.seconds("first_break")
    picks = np.where(files.live & (picks > 0), picks, np.nan)
    if not ((picks >= time[0]) & (picks <= time[-1])).any():
        field = files.fields["first_break"]
        raise FileFormatError(
            f"No pick in {field} of {files.name} lies in the record ({time[0]:g} to {time[-1]:g} "
            "s). Check the byte, the type and the scale to seconds."
        )
    return picks


def _with_file_names(
    ds: xr.Dataset, files: SegyFiles, numbers: Array, axes: dict[str, Axis]
) -> xr.Dataset:
    """Name the file that each shot or component came from, if each came from one."""
    file = files.headers.file[numbers]
    for dim, axis in list(axes.items())[:-1]:
        if groups(axis.position, file).max() + 1 == axis.labels.size:
            origin = np.zeros(axis.labels.size, int)
            origin[axis.position] = file
            names = np.array([layout.name for layout in files.layouts])[origin]
            return ds.assign_coords(file=(dim, names, {"units": "1", "long_name": "source file"}))
    return ds
