"""Make a VSP or a surface gather from SEG-Y or SU files."""

import re

import numpy as np
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.chunking import Chunks
from xqattn.io.segy import headers as at
from xqattn.io.segy.depth import Depth, depth_from_field, find_depth, horizontal_distance
from xqattn.io.segy.files import DIM_NAMES, HEADER_NAMES, SegyFiles
from xqattn.io.trace_axes import (
    Axis,
    axis_of,
    component_axis,
    groups,
    spread_levels,
    with_shots,
)
from xqattn.io.trace_grid import Traces, gridded, on_grid, without_constant_dims

#: Trace identification code to component.
COMPONENTS = {
    12: "z",
    14: "x",
    13: "y",
    15: "vertical",
    17: "radial",
    16: "transverse",
    11: "pressure",
}

_OFFSET_NAME = "horizontal distance from source to receiver"
#: Sources closer than this share of the deepest level are one position, fired again.
_SAME_SOURCE = 0.02


def trace_depths(files: SegyFiles) -> Depth:
    """Return the depth of every trace, from the user's list or field, or from the usual fields."""
    if files.options.depth is not None:
        seismic = ~files.auxiliary
        record = groups(files.records()[0][seismic])
        values = np.zeros(seismic.size)
        values[seismic] = spread_levels(files.options, record, _marked_components(files, seismic))
        return Depth(values, "the list given as depth=")
    if "depth" in files.fields:
        return depth_from_field(files.headers, files.fields["depth"], files.live, files.name)
    return find_depth(files.headers, files.live, files.name)


def vsp_from_segy(files: SegyFiles, chunks: Chunks) -> xr.Dataset:
    """Sort the traces by depth, component and shot."""
    depth = trace_depths(files)
    traces = files.traces()
    in_text = files.units_in_text()
    hint = f" Its text header speaks of {in_text}." if in_text else ""
    units = files.options.units(files.stated_units(), files.name, hint)
    auxiliary = files.auxiliary | _surface_channels(files, depth.values)
    # A dead trace keeps its level, unless its header is blank too.
    blank = ~files.live & ~(np.abs(depth.values) > 0) & (files.options.depth is None)
    numbers = np.flatnonzero(~auxiliary & ~blank)
    offset = None if depth.uses_offset and "offset" not in files.fields else _offsets(files)
    if offset is None and "offset" not in files.ignored:
        offset = horizontal_distance(files.headers)
    source = _source_positions(files, offset, depth.values[numbers].max())
    level = {"depth": axis_of(depth.values[numbers])}
    ds = _assemble(files, traces, numbers, level, source, offset, units, chunks)
    ds["depth"].attrs = depth_attrs(units)
    if files.options.auxiliary and auxiliary.any():
        ds = _with_auxiliary(ds, files, traces, np.flatnonzero(auxiliary), chunks)
    return ds.assign_attrs(depth_source=depth.reason)


def gather_from_segy(files: SegyFiles, chunks: Chunks) -> xr.Dataset:
    """Sort the traces by signed offset, and by midpoint or shot if there are several."""
    offset = _offsets(files)
    offset = horizontal_distance(files.headers) if offset is None else offset
    if offset is None:
        raise FileFormatError(
            f"{files.name} has no offsets in bytes 37-40, and no source and receiver coordinates. "
            "Name their field, as in headers={'offset': 233}."
        )
    numbers = np.flatnonzero(~files.auxiliary & (files.live | (offset != 0)))
    axes = {"offset": axis_of(offset[numbers])}
    if not set(DIM_NAMES) & set(files.fields) and axes["offset"].labels.size < numbers.size:
        record, number = (values[numbers] for values in files.records())
        midpoints = axis_of(files.headers[at.CDP][numbers].astype(np.int64))
        records = np.unique(record).size
        if midpoints.labels.size > 1 and not 1 < records <= midpoints.labels.size:
            axes = {"cdp": midpoints, **axes}
        elif 1 < records == np.unique(number).size <= numbers.size / 2:
            axes = {"shot": axis_of(number.astype(np.int64)), **axes}
    stated = files.stated_units()
    units = files.options.units(stated, files.name) if stated or files.options.depth_units else None
    ds = _assemble(files, files.traces(), numbers, axes, None, None, units, chunks)
    ds["offset"].attrs = {"long_name": _OFFSET_NAME} | ({"units": units} if units else {})
    return ds


def _assemble(
    files: SegyFiles,
    traces: Traces,
    numbers: Array,
    axes: dict[str, Axis],
    source: Array | None,
    offset: Array | None,
    units: str | None,
    chunks: Chunks,
) -> xr.Dataset:
    """Add the other dims to the axis of levels, which is last, and attach the headers' values."""
    options, level_dim = files.options, list(axes)[-1]
    named = {dim: _labels(files, dim, numbers) for dim in DIM_NAMES if dim in files.fields}
    axes = {**named, **axes}
    marked = _marked_components(files, numbers)
    if marked is not None and "component" not in files.fields:
        # The code that marks a trace as dead has replaced that of its component.
        alive = files.live[numbers]
        numbers, marked = numbers[alive], marked.take(alive)
        axes = {dim: axis.take(alive) for dim, axis in axes.items()}
    record, record_number = (values[numbers] for values in files.records())
    source = None if source is None or {"shot", "source"} & set(named) else source[numbers]
    place = groups(
        *(axis.position for axis in axes.values()), *([] if source is None else [source])
    )
    component = component_axis(place, groups(record), marked, options, files.name)
    if component is not None:
        level = axes.pop(level_dim)
        axes |= {"component": component, level_dim: level}
    axes = with_shots(axes, groups(record), record_number, source, options, files.name)
    ds = gridded(traces, numbers, files.live[numbers], axes, chunks)

    lengths = {"units": units} if units else {}
    if offset is not None:
        ds.coords["offset"] = without_constant_dims(on_grid(offset[numbers], axes))
        ds["offset"].attrs = {**lengths, "long_name": _OFFSET_NAME}
    for key, field in files.fields.items():
        if key == "tvd" or key not in HEADER_NAMES:
            values = on_grid(files.headers.values(field)[numbers], axes)
            ds.coords[key] = without_constant_dims(values, level_dim if key == "tvd" else "")
            ds[key].attrs = {"units": "1", "long_name": f"{key}, from {field}"}
    if "tvd" in ds.coords:
        upward = files.fields["tvd"].scale is None and ds["tvd"].max() <= 0
        ds.coords["tvd"] = -ds["tvd"] if upward else ds["tvd"]
        ds["tvd"].attrs = {**lengths, "long_name": "true vertical depth"}
    if "first_break" in files.fields:
        picks = on_grid(_picks(files, ds["time"].values)[numbers], axes)
        ds["first_break"] = without_constant_dims(picks, level_dim)
        ds["first_break"].attrs = dict(FIRST_BREAK_ATTRS)
    if len(files.layouts) > 1:
        ds = _with_file_names(ds, files, numbers, axes)
    well = re.search(r"\bWELL(?: ?NAME)? *[:=] ?+ *(\S+(?: \S+)*)", files.text, re.IGNORECASE)
    if well and ":" not in well[1]:
        ds.attrs["well"] = well[1]
    return ds.assign_attrs({"text_header": files.text} if files.text else {})


def _with_file_names(
    ds: xr.Dataset, files: SegyFiles, numbers: Array, axes: dict[str, Axis]
) -> xr.Dataset:
    """Name the file that each shot or component came from, if each came from one."""
    file = files.headers.file[numbers]
    for dim, axis in axes.items():
        if dim != "depth" and groups(axis.position, file).max() + 1 == axis.labels.size:
            origin = np.zeros(axis.labels.size, int)
            origin[axis.position] = file
            names = np.array([layout.name for layout in files.layouts])[origin]
            return ds.assign_coords(file=(dim, names, {"units": "1", "long_name": "source file"}))
    return ds


def _labels(files: SegyFiles, key: str, numbers: Array) -> Axis:
    values = files.headers.values(files.fields[key])[numbers]
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    return axis_of(values.astype(np.int64) if whole else values)


def _marked_components(files: SegyFiles, numbers: Array) -> Axis | None:
    """Return the components that a field of ``headers=``, or the identification code, marks."""
    if "component" in files.fields and files.fields["component"].byte != at.TRACE_ID:
        return _labels(files, "component", numbers)
    codes = files.codes[numbers]
    present = np.unique(codes[files.live[numbers]])
    if (
        "component" in files.ignored
        or present.size < 2
        or not np.isin(present, [*COMPONENTS]).any()
    ):
        return None
    marks = axis_of(np.where(files.live[numbers], codes, present[0]), order=list(COMPONENTS))
    names = [COMPONENTS.get(code, f"code {code:g}") for code in marks.labels]
    return Axis(np.array(names), marks.position)


def _surface_channels(files: SegyFiles, depth: Array) -> Array:
    """Mark pilots and source monitors that are coded as seismic traces but have no depth."""
    at_zero = files.live & (depth == 0)
    levels = np.unique(depth[files.live & (depth > 0)])
    apart = levels.size > 1 and levels[0] > 3 * np.median(np.diff(levels))
    if files.options.depth is not None or not (at_zero.any() and apart):
        return np.zeros_like(at_zero)
    warn(
        f"{files.name} has {np.count_nonzero(at_zero)} traces with no depth, far above its first "
        f"level at {levels[0]:g}. They are taken for auxiliary traces: auxiliary=True keeps "
        "them, and depth= can make a level of them."
    )
    return at_zero


def _offsets(files: SegyFiles) -> Array | None:
    offset = files.column("offset", at.OFFSET)
    return offset if "offset" in files.fields or offset[files.live].any() else None


def _source_positions(files: SegyFiles, offset: Array | None, deepest: float) -> Array | None:
    """Number the source positions, if the source moved by more than it drifts between shots."""
    headers, live = files.headers, files.live
    east, north = headers.values(at.SOURCE_X), headers.values(at.SOURCE_Y)
    moved = np.hypot(np.ptp(east[live]), np.ptp(north[live]))
    if moved > _SAME_SOURCE * deepest or (moved and headers[at.COORDINATE_UNITS].max() > 1):
        position = groups(east, north)
    elif offset is not None and not moved and np.ptp(offset[live]) > _SAME_SOURCE * deepest:
        position = groups(offset)
    else:
        return None
    # In a deviated well the offset changes down the array, and only the record names the shot.
    record = files.records()[0]
    records = np.unique(record[live]).size
    return record if 1 < records < np.unique(position[live]).size else position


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


def _with_auxiliary(
    ds: xr.Dataset, files: SegyFiles, traces: Traces, numbers: Array, chunks: Chunks
) -> xr.Dataset:
    """Add the auxiliary traces, on a time axis of their own if their delay differs."""
    axes = {"auxiliary_trace": axis_of(numbers + 1)}
    extra = gridded(traces, numbers, np.ones(numbers.size, bool), axes, chunks and "auto")
    if not extra["time"].equals(ds["time"].reset_coords(drop=True)):
        extra = extra.rename(time="auxiliary_time")
    for name, byte in (("auxiliary_code", at.TRACE_ID), ("auxiliary_record", at.RECORD)):
        attrs = {"units": "1", "long_name": f"{at.standard_field(byte)} of the trace header"}
        extra.coords[name] = ("auxiliary_trace", files.headers[byte][numbers], attrs)
    return ds.assign(auxiliary=extra["amplitude"].assign_attrs(long_name="auxiliary trace"))
