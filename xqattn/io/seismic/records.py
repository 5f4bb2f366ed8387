"""Give every trace its field record, and tie pilots and source monitors to those records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.chunking import ON_DEMAND, Chunks
from xqattn.io.seismic.trace_axes import Axis, axis_of, groups, rank
from xqattn.io.seismic.trace_grid import Traces, gridded

RECORD_ATTRS = {"units": "1", "long_name": "field record"}

#: SEG-Y's trace identification codes, which serve for every format.
DEAD_CODES = (2, 3)
AUXILIARY_CODES = (*range(4, 11), *range(18, 25))
_NEAR_FIELD = 9
_PILOT_CODES = (6, 21)
_MONITOR_CODES = (_NEAR_FIELD, 10, 18, 19, 20)
_SOURCE_CODES = (*_PILOT_CODES, *_MONITOR_CODES)


class Labels(NamedTuple):
    """What the headers say of each trace. A record of 0 is a blank."""

    file: Array
    record: Array
    channel: Array
    code: Array


def records_between(auxiliary: Array) -> Array | None:
    """Number records by the auxiliary traces that open or close each, if there are several."""
    if auxiliary[0] == auxiliary[-1]:
        return None
    starts = np.r_[True, (auxiliary[1:] == auxiliary[0]) & (auxiliary[:-1] != auxiliary[0])]
    return np.cumsum(starts) if starts[1:].any() else None


def named_channel(labels: Labels, channel: int, name: str) -> Array:
    """Mark the traces of one channel. Without channel numbers, count within each record."""
    channels = _channels(labels)
    if not (channels == channel).any():
        raise InputError(
            f"monitor= names channel {channel}, but those of {name} run from {channels.min()} to "
            f"{channels.max()}. Name one of them, or a second file."
        )
    return channels == channel


def channels_of(labels: Labels, which: Array) -> Array:
    """Return the channels of these traces, as ``monitor=`` would name them."""
    return np.unique(_channels(labels)[which])


def _channels(labels: Labels) -> Array:
    return labels.channel if labels.channel.any() else 1 + rank(groups(labels.file, labels.record))


def with_records(
    ds: xr.Dataset,
    traces: Traces,
    labels: Labels,
    numbers: Array,
    axes: Mapping[str, Axis],
    auxiliary: Array,
    monitor: Array | None,
    chunks: Chunks,
) -> xr.Dataset:
    """Add ``record`` for the traces ``numbers``, and keep those that ``auxiliary`` marks.

    Traces that the user names as the ``monitor`` displace every auxiliary trace but the pilots.
    """
    record = _survey_records(labels, numbers, axes, auxiliary)
    code = labels.code
    if monitor is not None:
        auxiliary = (monitor & ~np.isin(code, DEAD_CODES)) | auxiliary & np.isin(code, _PILOT_CODES)
        code = np.where(monitor, _monitor_codes(code), code)
    if record.any() or auxiliary.any():
        ds = ds.assign_coords(record=_record_grid(record[numbers], axes))
    if not auxiliary.any():
        # Later steps would otherwise tell the user that the survey had none.
        unread = np.count_nonzero(np.isin(code, _MONITOR_CODES))
        return ds.assign_attrs(unread_monitors=unread) if unread else ds
    labels = labels._replace(record=record, channel=_channels(labels), code=code)
    return with_auxiliary_traces(ds, traces, labels, auxiliary, chunks)


def with_auxiliary_traces(
    ds: xr.Dataset, traces: Traces, labels: Labels, auxiliary: Array, chunks: Chunks
) -> xr.Dataset:
    """Add the traces that ``auxiliary`` marks, with their labels as they are."""
    return _with_auxiliary(ds, _auxiliary(traces, labels, np.flatnonzero(auxiliary), chunks))


def _monitor_codes(code: Array) -> Array:
    return np.where(np.isin(code, _SOURCE_CODES), code, _NEAR_FIELD)


def _survey_records(
    labels: Labels, numbers: Array, axes: Mapping[str, Axis], auxiliary: Array
) -> Array:
    """Decide whether a number that recurs in another file is the same shot, or a fresh count."""
    file, stated = labels.file, labels.record
    if not file.any():
        return _distinct(file, stated)
    own = file[numbers]
    if "component" in axes:
        component = np.full(file.max() + 1, -1)
        component[own] = axes["component"].position
        if (component[own] == axes["component"].position).all():
            return _distinct(rank(component)[file], stated)
    places = [axis.position for dim, axis in axes.items() if dim in ("component", "depth")]
    recorded = groups(stated[numbers], *places)
    twice = groups(recorded, own).max() > recorded.max()
    if auxiliary.any():
        twice |= groups(stated[auxiliary], file[auxiliary]).max() > groups(stated[auxiliary]).max()
    return _distinct(file if twice or stated.min() <= 1 else 0 * file, stated)


def _distinct(file: Array, stated: Array) -> Array:
    """Keep the stated numbers if they tell all records apart, and else put the file's in front."""
    stated, record = stated.astype(np.int64), groups(file, stated)
    if stated.min() < 0:
        return record + 1
    if record.max() + 1 == np.unique(stated).size:
        return stated
    if record.max() + 1 == np.unique(file).size:
        return file.astype(np.int64) + 1
    return (file.astype(np.int64) + 1) * 10 ** len(str(stated.max())) + stated


def _record_grid(record: Array, axes: Mapping[str, Axis]) -> xr.Variable:
    """Put the lowest record number at each place, or -1. Components share theirs if they can."""
    none = np.iinfo(np.int64).max
    grid = np.full([axis.labels.size for axis in axes.values()], none)
    np.minimum.at(grid, tuple(axis.position for axis in axes.values()), record)
    found = xr.Variable(tuple(axes), grid)
    if "component" in axes:
        lowest = found.min("component")
        found = lowest if ((found == lowest) | (found == none)).all() else found
    return xr.Variable(found.dims, np.where(found.values == none, -1, found.values), RECORD_ATTRS)


def _auxiliary(traces: Traces, labels: Labels, numbers: Array, chunks: Chunks) -> xr.DataArray:
    axes = {"auxiliary_trace": axis_of(numbers + 1)}
    everything = np.ones(numbers.size, bool)
    extra = gridded(
        traces, numbers, everything, axes, chunks if chunks in (None, ON_DEMAND) else "auto"
    )
    for name, values, meaning in (
        ("auxiliary_code", labels.code, "SEG-Y's trace identification code"),
        ("auxiliary_record", labels.record, "field record"),
        ("auxiliary_channel", labels.channel, "channel within the field record"),
    ):
        attrs = {"units": "1", "long_name": meaning}
        extra.coords[name] = ("auxiliary_trace", values[numbers].astype(np.int64), attrs)
    return extra["amplitude"].assign_attrs(long_name="auxiliary trace")


def _with_auxiliary(ds: xr.Dataset, extra: xr.DataArray) -> xr.Dataset:
    """Add the auxiliary traces, on a time axis of their own if theirs differs."""
    if not extra["time"].variable.equals(ds["time"].variable):
        extra = extra.rename(time="auxiliary_time")
    return ds.assign(auxiliary=extra)


def with_monitor_file(
    ds: xr.Dataset, traces: Traces, labels: Labels, channel: int | None, chunks: Chunks
) -> xr.Dataset:
    """Make the traces of a second file the monitors of a survey's records."""
    alive = ~np.isin(labels.code, DEAD_CODES)
    coded = np.isin(labels.code, _SOURCE_CODES)
    if channel is not None:
        chosen = named_channel(labels, channel, traces.name)
    else:
        chosen = coded if coded.any() else alive
    if not (chosen & alive).any():
        raise FileFormatError(f"The monitors in {traces.name} are all dead. Leave monitor= out.")
    if "record" not in ds.variables:
        ds = ds.assign_coords(record=_records_by_shot(ds, traces.name))
    own = _distinct(labels.file, labels.record)
    if np.ptp(own) == 0 and np.unique(ds["record"].values[ds["record"].values >= 0]).size > 1:
        own = np.cumsum(chosen | ~alive if channel is None else chosen) - 2**31
    record = _tied(own, ds["record"].values, traces.name)
    labels = labels._replace(
        record=record, channel=_channels(labels), code=_monitor_codes(labels.code)
    )
    extra = _auxiliary(traces, labels, np.flatnonzero(chosen & alive), chunks)
    if "auxiliary" in ds:
        extra = _after_pilots(ds["auxiliary"], extra, traces.name)
        ds = ds.drop_dims(["auxiliary_trace", "auxiliary_time"], errors="ignore")
    return _with_auxiliary(ds, extra)


def _records_by_shot(ds: xr.Dataset, name: str) -> xr.Variable:
    if "shot" in ds.dims and "file" not in ds.coords and ds["shot"].dtype.kind not in "iu":
        raise InputError(
            f"The survey has no record numbers to tie the monitors in {name} to. "
            "Number its shots, or give it a coordinate named record."
        )
    shots = ds["shot"].variable if "shot" in ds.dims else xr.Variable((), 1)
    record = shots.to_base_variable() + xr.Variable("depth", np.zeros(ds.sizes["depth"], np.int64))
    return xr.Variable(record.dims, record.values, RECORD_ATTRS)


def _tied(own: Array, record: Array, name: str) -> Array:
    """Match monitors to records by number or, where no number is shared, by order."""
    wanted = np.unique(record[record >= 0])
    found, place = np.unique(own, return_inverse=True)
    lacking = np.setdiff1d(wanted, found)
    if lacking.size < wanted.size:
        if lacking.size:
            warn(
                f"{name} has no monitor for {lacking.size} of the {wanted.size} records, such as "
                f"{lacking[0]}. Check that both files number their records alike."
            )
        return own
    if found.size != wanted.size:
        raise FileFormatError(
            f"{name} has {found.size} records and the survey {wanted.size}, with no number in "
            "common, so the monitors cannot be tied to their shots. Give both the same record "
            "numbers, or give one monitor a record."
        )
    if wanted.size > 1:
        warn(
            f"{name} shares no record number with the survey. Its {found.size} records are "
            "matched to the survey's in order, which is right only if neither skips a shot."
        )
    return wanted[place]


def _after_pilots(own: xr.DataArray, monitors: xr.DataArray, name: str) -> xr.DataArray:
    """Keep a survey's own pilots in front of the monitors of a second file."""
    pilots = own.isel(auxiliary_trace=np.isin(own["auxiliary_code"], _PILOT_CODES))
    if not pilots.sizes["auxiliary_trace"]:
        return monitors
    pilots = pilots.rename({pilots.dims[-1]: "time"})
    if not pilots["time"].variable.equals(monitors["time"].variable):
        raise FileFormatError(
            f"The monitors in {name} and the survey's pilots have different time axes. "
            "Leave auxiliary=True out, and open the pilots on their own."
        )
    last = int(pilots["auxiliary_trace"].max())
    later = monitors["auxiliary_trace"].copy(data=monitors["auxiliary_trace"].values + last)
    return xr.concat([pilots, monitors.assign_coords(auxiliary_trace=later)], "auxiliary_trace")
