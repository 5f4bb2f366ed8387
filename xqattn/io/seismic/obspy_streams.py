"""Turn ObsPy traces into a VSP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import depth_attrs
from xqattn.core.errors import InputError, warn
from xqattn.core.provenance import record_step
from xqattn.core.types import Array
from xqattn.core.units import length_unit
from xqattn.io.chunking import Chunks
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.records import Labels, named_channel, with_records
from xqattn.io.seismic.segy.headers import time_scaled
from xqattn.io.seismic.trace_axes import (
    Axis,
    axis_of,
    component_axis,
    groups,
    spread_levels,
    with_shots,
)
from xqattn.io.seismic.trace_grid import Traces, gridded


def from_obspy(
    stream: Any,
    depth: ArrayLike | None = None,
    depth_units: str | None = None,
    *,
    shot_time: Any = None,
    start_time: float | None = None,
    components: int | Sequence[str] | None = None,
    repeats: str | None = None,
    auxiliary: bool = False,
    monitor: int | None = None,
) -> xr.Dataset:
    """Make a VSP from an ObsPy stream.

    Samples are multiplied by ``stats.calib``, which holds SEG-2's ``DESCALING_FACTOR``, and the
    recording delay of SEG-2, SEG-Y and SU is applied. ObsPy itself does neither. The last letter
    of the channel code, if it varies, names the component.

    Parameters
    ----------
    stream : obspy.Stream
        The traces, all at one sample interval.
    depth : array, optional
        Measured depths in the order of the stream: one a trace, or one a level. The default is
        SEG-2's ``RECEIVER_LOCATION``.
    depth_units : {"m", "ft"}, optional
        Needed unless SEG-2's ``UNITS`` gives it.
    shot_time : obspy.UTCDateTime or sequence of them, optional
        When the shot was fired: one time, or one a trace.
    start_time : float, optional
        Time of every trace's first sample, in seconds from its shot. Traces that start at
        different times need this or ``shot_time``.
    components, repeats, auxiliary
        As for ``open_vsp``.
    monitor : int, optional
        The channel that holds the source monitor, counted from 1 within each record.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on (..., depth, time), in memory.

    Examples
    --------
    >>> import numpy as np, obspy, xqattn
    >>> stream = obspy.Stream([obspy.Trace(np.ones(500), {"delta": 0.002}) for _ in range(3)])
    >>> dict(xqattn.from_obspy(stream, [100, 110, 120], "m").sizes)
    {'depth': 3, 'time': 500}
    """
    traces = list(stream) if np.iterable(stream) and not hasattr(stream, "data") else [stream]
    if not traces or not all(hasattr(trace, "stats") for trace in traces):
        raise InputError("from_obspy takes an obspy.Stream with at least one trace.")
    if shot_time is not None and start_time is not None:
        raise InputError("Both shot_time= and start_time= set the time axis. Keep one of them.")
    options = ReadOptions(
        depth_units,
        depth,
        start_time=start_time,
        components=components,
        repeats=repeats,
        auxiliary=bool(auxiliary),
        monitor=monitor,
    )
    if options.monitor_place()[0]:
        raise InputError("monitor= names a channel here. Add the monitor's traces to the stream.")
    shots = _shot_times(traces, shot_time)
    record = groups(np.array([at.ns for at in shots or [t.stats.starttime for t in traces]]))
    ds = vsp_from_traces(traces, record, options, "The stream", None, shots)
    return record_step(ds, "from_obspy", **options.given())


def vsp_from_traces(
    traces: Sequence[Any],
    record: Array,
    options: ReadOptions,
    name: str,
    chunks: Chunks,
    shots: Sequence[Any] | None = None,
) -> xr.Dataset:
    """Sort ObsPy traces by depth, component and shot. ``record`` counts their shots from 0."""
    labels, listed = trace_labels(traces, record), listed_traces(traces, options, name, shots)
    channel = options.monitor_channel()
    monitor = None if channel is None else named_channel(labels, channel, name)
    auxiliary = (labels.code > 3) | (False if monitor is None else monitor)
    numbers = np.flatnonzero(~auxiliary)
    if not numbers.size:
        raise InputError(f"{name} holds only auxiliary traces. Open it as another's monitor=.")
    traces, record = [traces[number] for number in numbers], groups(record[numbers])
    marked = _channel_components(traces)
    if options.depth is None:
        depth, reason = _receiver_depths(traces, name)
    else:
        depth, reason = spread_levels(options, record, marked), "the list given as depth="
    stated = {_keyword(trace, "UNITS").lower() for trace in traces}
    known = len(stated) == 1 and stated <= {"meters", "metres", "meter", "metre", "feet"}
    units = options.units(length_unit(stated.pop()) if known else None, name)
    axes = {"depth": axis_of(depth)}
    source = groups(np.array([str(_numbers(trace, "SOURCE_LOCATION")) for trace in traces]))
    component = component_axis(groups(depth, source), record, marked, options, name)
    axes = axes if component is None else {"component": component, **axes}
    axes = with_shots(axes, record, record + 1, source, options, name)
    if len({_keyword(trace, "STACK") for trace in traces}) > 1:
        warn(f"The traces of {name} sum different numbers of shots, so amplitudes do not compare.")
    ds = gridded(listed, numbers, labels.code[numbers] == 1, axes, chunks)
    ds["depth"].attrs = depth_attrs(units)
    kept = auxiliary & options.auxiliary
    ds = with_records(ds, listed, labels, numbers, axes, kept, monitor, chunks)
    if traces[0].stats.starttime.year > 1970:
        ds.attrs["date"] = str(traces[0].stats.starttime.date)
    if well := _keyword(traces[0], "WELL") or _keyword(traces[0], "WELL_NAME"):
        ds.attrs["well"] = well
    return ds.assign_attrs(depth_source=reason)


def trace_labels(traces: Sequence[Any], shot: Array) -> Labels:
    """Return each trace's record, channel and kind. ``shot`` counts their shots from 0."""

    def whole(key: str) -> Array:
        words = [_keyword(trace, key) for trace in traces]
        return np.array([int(word) if word.isdecimal() and len(word) < 10 else 0 for word in words])

    kinds = {"DEAD": 2, "UPHOLE": 5, "TEST_DATA": 7}
    code = np.array([kinds.get(_keyword(trace, "TRACE_TYPE").upper(), 1) for trace in traces])
    return Labels(shot, whole("SHOT_SEQUENCE_NUMBER"), whole("CHANNEL_NUMBER"), code)


def listed_traces(
    traces: Sequence[Any], options: ReadOptions, name: str, shots: Sequence[Any] | None = None
) -> Traces:
    """Return the samples with their interval and delays."""
    samples = _samples(traces, name)
    return Traces(
        read=samples.__getitem__,
        samples=samples.shape[1],
        dtype=samples.dtype,
        dt=options.dt or _sample_interval(traces, name),
        delay=_delays(traces, options, shots, name),
        name=name,
    )


def _keyword(trace: Any, key: str) -> str:
    return str(trace.stats.get("seg2", {}).get(key, "")).strip()


def _numbers(trace: Any, key: str) -> list[float]:
    try:
        return [float(word) for word in _keyword(trace, key).split()]
    except ValueError:
        raise InputError(
            f"{key} is {_keyword(trace, key)!r}, which is not a number. Correct it in "
            "trace.stats.seg2, and pass the stream to xqattn.from_obspy()."
        ) from None


def _receiver_depths(traces: Sequence[Any], name: str) -> tuple[Array, str]:
    """Take the third of three coordinates, or the only one."""
    places = [_numbers(trace, "RECEIVER_LOCATION") for trace in traces]
    lengths = {len(place) for place in places}
    depth = np.array([place[-1] for place in places]) if lengths in ({1}, {3}) else np.zeros(1)
    if not depth.any() or depth.min() < 0 < depth.max():
        raise InputError(
            f"{name} gives no depths. List them with depth=: one a trace, or one a level."
        )
    if lengths == {1}:
        warn(
            f"The RECEIVER_LOCATION of {name}, {depth.min():g} to {depth.max():g}, is taken for "
            "the depth. If it is a position along a line, list the depths with depth=."
        )
    return np.abs(depth), "RECEIVER_LOCATION, which is the only position that SEG-2 records"


def _channel_components(traces: Sequence[Any]) -> Axis | None:
    letters = np.array([trace.stats.channel[-1:].lower() for trace in traces])
    named = all(len(t.stats.channel) <= 3 and not t.stats.channel.isdigit() for t in traces)
    return axis_of(letters, order="zxyne12") if named and np.unique(letters).size > 1 else None


def _samples(traces: Sequence[Any], name: str) -> Array:
    lengths = [len(trace.data) for trace in traces]
    if len(set(lengths)) > 1:
        warn(f"The traces of {name} differ in length. The shorter end in zeros.")
    dtype = np.result_type(np.float32, *{trace.data.dtype for trace in traces})
    samples = np.zeros((len(traces), max(lengths)), dtype)
    for row, trace in zip(samples, traces, strict=True):
        values = np.ma.filled(trace.data.astype(dtype), np.nan)
        row[: values.size] = values * (trace.stats.calib or 1)
    return samples


def _sample_interval(traces: Sequence[Any], name: str) -> float:
    intervals = sorted({float(f"{trace.stats.delta:.9g}") for trace in traces})
    if len(intervals) > 1:
        raise InputError(
            f"The traces of {name} have different sample intervals: {intervals} s. "
            "Select those with one, or resample them with ObsPy."
        )
    if not 0 < intervals[0] < 1:
        raise InputError(
            f"{name} has a sample interval of {intervals[0]:g} s, which is not that of a VSP. "
            "Set each trace's stats.delta, or pass dt= to open_vsp."
        )
    return intervals[0]


def _shot_times(traces: Sequence[Any], shot_time: Any) -> list[Any] | None:
    if shot_time is None:
        return None
    several = np.iterable(shot_time) and not isinstance(shot_time, str)
    times = list(shot_time) if several else [shot_time] * len(traces)
    if len(times) != len(traces):
        raise InputError(
            f"shot_time= has {len(times)} times for {len(traces)} traces. Give one, or one a trace."
        )
    instant = type(traces[0].stats.starttime)
    return [instant(str(time) if isinstance(time, np.datetime64) else time) for time in times]


def _delays(
    traces: Sequence[Any], options: ReadOptions, shots: Sequence[Any] | None, name: str
) -> Array:
    if options.start_time is not None:
        return np.full(len(traces), float(options.start_time))
    starts = [trace.stats.starttime for trace in traces]
    if shots is not None:
        return np.array([(at.ns - shot.ns) / 1e9 for at, shot in zip(starts, shots, strict=True)])
    delays = [_recording_delay(trace) for trace in traces]
    if None in delays and len({start.ns for start in starts}) > 1:
        raise InputError(
            f"{name} has traces that start at different times. Pass shot_time=, or start_time=0 "
            "if each trace starts at its own shot."
        )
    return np.array([delay or 0.0 for delay in delays])


def _recording_delay(trace: Any) -> float | None:
    if "seg2" in trace.stats:
        return next(iter(_numbers(trace, "DELAY")), 0.0)
    for kind in {"segy", "su"} & set(trace.stats):
        header = trace.stats[kind].trace_header
        scalar = header.scalar_to_be_applied_to_times if kind == "segy" else 0
        return float(time_scaled(np.array(header.delay_recording_time), np.array(scalar)))
    return None
