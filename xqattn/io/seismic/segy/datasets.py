"""Make a VSP or a surface gather from SEG-Y or SU files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, length_unit, metres_per_unit
from xqattn.io.chunking import Chunks
from xqattn.io.seismic.datum import Depth, listed_depths
from xqattn.io.seismic.places import LENGTH_NAMES, with_geometry
from xqattn.io.seismic.recording import with_marks
from xqattn.io.seismic.records import channels_of, with_records
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.as_written import as_written, declared_attrs
from xqattn.io.seismic.segy.axes import all_axes, gather_axes, marked_components, source_positions
from xqattn.io.seismic.segy.depth import SurfaceGatherError, depth_from_field, find_depth, onsets_of
from xqattn.io.seismic.segy.files import HEADER_NAMES, SegyFiles
from xqattn.io.seismic.segy.positions import map_places, offsets, vsp_places
from xqattn.io.seismic.segy.settings import amplitude_units, warn_of_settings
from xqattn.io.seismic.trace_axes import Axis, axis_of, groups, spread_levels
from xqattn.io.seismic.trace_grid import gridded, on_grid, without_constant_dims

_GAUGE = re.compile(
    r"GAUGE[ _]?LENGTH[ :=]*(\d+\.?\d*) *(M|MET(?:RE|ER)S?|FT|FEET)\b", re.IGNORECASE
)
_NAME_THE_DEPTH = (
    "Name the field of the measured depth in headers=, or list them with depth=. If these are "
    "the measured depths, pass headers={'depth': 41}."
)


def trace_depths(files: SegyFiles) -> Depth:
    """Return the depth of every trace, from the user's list or field, or from the usual fields."""
    if files.options.depth is not None:
        seismic = ~files.auxiliary
        record = groups(files.records()[0][seismic])
        values = np.zeros(seismic.size)
        values[seismic] = spread_levels(files.options, record, marked_components(files, seismic))
        return listed_depths(
            values, files.live, files.name, files.options.datum, onsets_of(files, values)
        )
    if "depth" in files.fields:
        return depth_from_field(files, files.fields["depth"])
    return find_depth(files)


def vsp_from_segy(files: SegyFiles, chunks: Chunks) -> xr.Dataset:
    """Sort the traces by depth, component and shot."""
    if (ds := as_written(files, chunks)) is not None:
        if "depth" not in ds.dims:
            raise SurfaceGatherError(f"{files.name} was written from a surface gather.")
        return ds.assign_attrs(depth_source="the field that its text header declares")
    depth = trace_depths(files)
    traces = files.traces
    in_text = files.units_in_text()
    hint = f" Its text header speaks of {in_text}." if in_text else ""
    units = files.options.units(files.stated_units(), files.name, hint)
    files.mark_auxiliary(_surface_channels(files, depth.values))
    auxiliary = files.auxiliary
    # A dead trace keeps its level, unless its header is blank too.
    blank = ~files.live & ~(np.abs(depth.values) > 0) & (files.options.depth is None)
    numbers = np.flatnonzero(~auxiliary & ~blank)
    places = vsp_places(files, depth, units)
    offset = places.distance() if places.offset is None else places.offset
    source = source_positions(files, offset, depth.values)
    numbers, axes = all_axes(files, numbers, {"depth": axis_of(depth.values[numbers])}, source)
    ds = _laid_out(files, numbers, axes, depth.values, chunks)
    ds["depth"].attrs = depth_attrs(units)
    ds = with_geometry(ds, places, depth, numbers, files.live, axes, files.name, _NAME_THE_DEPTH)
    ds = _with_header_values(ds, files, numbers, axes)
    kept = auxiliary & files.options.auxiliary
    _check_auxiliary_interval(files, kept if files.monitor is None else kept | files.monitor)
    ds = with_records(ds, traces, files.labels(), numbers, axes, kept, files.monitor, chunks)
    return ds.assign_attrs(depth_source=depth.reason)


def gather_from_segy(files: SegyFiles, chunks: Chunks) -> xr.Dataset:
    """Sort the traces by signed offset, and by midpoint or shot if there are several."""
    if (ds := as_written(files, chunks)) is not None and "depth" not in ds.dims:
        return ds
    offset = offsets(files)
    if offset is None and "offset" not in files.ignored:
        offset = map_places(files, files.options.depth_units or files.stated_units()).distance()
    if offset is None:
        raise FileFormatError(
            f"{files.name} has no offsets in bytes 37-40, and no source and receiver coordinates. "
            "Name their field, as in headers={'offset': 233}."
        )
    numbers = np.flatnonzero(~files.auxiliary & (files.live | (offset != 0)))
    numbers, axes = all_axes(files, numbers, gather_axes(files, numbers, offset))
    ds = _laid_out(files, numbers, axes, offset, chunks)
    ds["offset"].attrs = {"long_name": LENGTH_NAMES["offset"]}
    if (stated := files.stated_units()) or files.options.depth_units:
        ds["offset"].attrs["units"] = files.options.units(stated, files.name)
    return _with_header_values(ds, files, numbers, axes)


def _laid_out(
    files: SegyFiles, numbers: Array, axes: dict[str, Axis], level: Array, chunks: Chunks
) -> xr.Dataset:
    """Put the traces on their axes with the file's marks. ``level`` is each one's last label."""
    traces, live = files.traces, files.live[numbers]
    ds = gridded(traces, numbers, live, axes, chunks, files.records()[0][numbers])
    ds["amplitude"].attrs["units"] = amplitude_units(files)
    warn_of_settings(files, numbers, axes)
    unplaced = ~files.live & ~files.auxiliary
    unplaced[numbers] = False
    turned = np.zeros_like(live) if traces.gain is None else traces.gain[numbers] < 0
    return with_marks(ds, axes, live, turned, level[unplaced])


def _check_auxiliary_interval(files: SegyFiles, kept: Array) -> None:
    stated = files.headers[at.SAMPLE_INTERVAL]
    usual = np.r_[0, np.unique(stated[files.live]), round(1e6 * files.traces.dt)]
    if (other := np.setdiff1d(stated[kept], usual)).size:
        warn(
            f"Some auxiliary traces of {files.name} are sampled at {other[0]} µs, but are put on "
            "the time axis of the levels. Write them to a second file, and name it as monitor=."
        )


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
        channels = channels_of(files.labels(), monitors)
        which = "they are" if channels.size == 1 else f"one of their {channels.size} channels is"
        warn(
            f"{files.name} has {np.count_nonzero(monitors)} traces {place}, far above its first "
            f"level at {levels[1]:g}. They are taken for auxiliary traces. If {which} the source "
            f"monitor, say so, as in monitor={channels[0]}. Else auxiliary=True keeps them, and "
            "depth= can make a level of them."
        )
    return monitors


def _with_header_values(
    ds: xr.Dataset, files: SegyFiles, numbers: Array, axes: dict[str, Axis]
) -> xr.Dataset:
    """Attach picks, the user's own fields, the names of the files and the text header."""
    if "first_break" in files.fields:
        picks = on_grid(_picks(files, ds["time"].values)[numbers], axes)
        ds["first_break"] = without_constant_dims(picks, list(axes)[-1])
        ds["first_break"].attrs = dict(FIRST_BREAK_ATTRS)
    for key in set(files.fields) - set(HEADER_NAMES):
        values = on_grid(files.headers.values(files.fields[key])[numbers], axes)
        ds.coords[key] = without_constant_dims(values)
        ds[key].attrs = {"units": "1", "long_name": f"{key}, from {files.fields[key]}"}
    if len(files.headers.paths) > 1:
        ds = _with_file_names(ds, files, numbers, axes)
    well = re.search(r"\bWELL(?: ?NAME)? *[:=] *(\S+(?: \S+)*)", files.text, re.IGNORECASE)
    if well and ":" not in well[1]:
        ds.attrs["well"] = well[1]
    if uwi := re.search(r"\bUWI *[:=] *([\w/-]*\d[\w/-]*)", files.text, re.IGNORECASE):
        ds.attrs["uwi"] = uwi[1]
    if (gauge := _GAUGE.search(files.text)) and "depth" in ds.dims and float(gauge[1]) >= 0.1:
        metres = float(gauge[1]) * METRES_PER[length_unit(gauge[2])]
        ds.attrs["gauge_length"] = metres / metres_per_unit(ds)
    if date := files.date():
        ds.attrs["date"] = date
    return ds.assign_attrs(
        declared_attrs(files) | ({"text_header": files.text} if files.text else {})
    )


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
            names = np.array([Path(path).name for path in files.headers.paths])[origin]
            return ds.assign_coords(file=(dim, names, {"units": "1", "long_name": "source file"}))
    return ds
