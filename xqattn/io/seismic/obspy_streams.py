"""Turn ObsPy traces into a VSP."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import depth_attrs
from xqattn.core.errors import InputError, warn
from xqattn.core.provenance import record_step
from xqattn.core.types import Array
from xqattn.io.chunking import Chunks
from xqattn.io.seismic import keywords
from xqattn.io.seismic.datum import listed_depths
from xqattn.io.seismic.keywords import keyword, numbers_in
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.places import with_geometry
from xqattn.io.seismic.recording import gather_numbers, with_marks
from xqattn.io.seismic.records import Labels, named_channel, with_records
from xqattn.io.seismic.segy.headers import time_scaled
from xqattn.io.seismic.segy.streams import has_segy_headers, vsp_from_stream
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
    datum: float | str | None = None,
    headers: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Make a VSP from an ObsPy stream.

    A stream that was read from SEG-2, SEG-Y or SU gives what ``open_vsp`` gives for the file:
    delays, gains, marks and positions, which ObsPy does not apply. Samples are multiplied by
    ``stats.calib``. The last letter of the channel code, if it varies, names the component.

    Parameters
    ----------
    stream : obspy.Stream
        The traces, all at one sample interval.
    depth : array, optional
        Measured depths in the order of the stream: one a trace, or one a level. The default is
        in the headers.
    depth_units : {"m", "ft"}, optional
        Needed unless the headers give it.
    shot_time : obspy.UTCDateTime or sequence of them, optional
        When the shot was fired: one time, or one a trace.
    start_time : float, optional
        Time of every trace's first sample, in seconds from its shot. Traces that start at
        different times need this or ``shot_time``.
    components, repeats, auxiliary, datum, headers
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
        datum=datum,
        headers=headers,
    )
    if options.monitor_place()[0]:
        raise InputError("monitor= names a channel here. Add the monitor's traces to the stream.")
    shots = _shot_times(traces, shot_time)
    if shots is None and has_segy_headers(traces) and _channel_components(traces) is None:
        dt = _sample_interval(traces, "The stream")
        ds = vsp_from_stream(traces, getattr(stream, "stats", {}), dt, options)
    else:
        record = groups(np.array([at.ns for at in shots or [t.stats.starttime for t in traces]]))
        record = groups(record, keywords.whole_numbers(traces, "SHOT_SEQUENCE_NUMBER"))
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
    if any(key != "summed" or spec is not None for key, spec in (options.headers or {}).items()):
        raise InputError(
            f"headers= does not apply to {name}, which has no SEG-Y headers. Leave it out."
        )
    labels, listed = trace_labels(traces, record), listed_traces(traces, options, name, shots)
    channel = options.monitor_channel()
    monitor = None if channel is None else named_channel(labels, channel, name)
    auxiliary = (labels.code > 3) | (False if monitor is None else monitor)
    numbers = np.flatnonzero(~auxiliary)
    if not numbers.size:
        raise InputError(f"{name} holds only auxiliary traces. Open it as another's monitor=.")
    live = ~auxiliary & (labels.code == 1)
    if not live.any():
        raise InputError(f"TRACE_TYPE marks every trace of {name} as dead. Open another record.")
    seismic, record = [traces[number] for number in numbers.tolist()], groups(record[numbers])
    marked = _channel_components(seismic)
    stated, scale = keywords.length_units(seismic, options.depth_units)
    if options.depth is None:
        depth = keywords.receiver_depths(traces, live, scale, listed, options.datum)
    else:
        given = np.zeros(live.size)
        given[numbers] = spread_levels(options, record, marked)
        depth = listed_depths(given, live, name, options.datum, listed.onsets)
    units = options.units(stated, name)
    # A dead trace keeps its level, unless that is blank too.
    placed = live[numbers] | (depth.values[numbers] != 0) | (options.depth is not None)
    numbers, record, marked = (
        numbers[placed],
        groups(record[placed]),
        marked and marked.take(placed),
    )
    axes = {"depth": axis_of(depth.values[numbers])}
    source = keywords.source_positions(
        [traces[number] for number in numbers.tolist()], record, live[numbers]
    )
    numbered = bool(record.any() or "seg2" in seismic[0].stats)
    level = groups(axes["depth"].position, source)
    component = component_axis(
        level, record, labels.channel[numbers], numbered, marked, options, name
    )
    axes = axes if component is None else {"component": component, **axes}
    axes = with_shots(axes, record, record + 1, source, options, name)
    alive = live[numbers]
    keywords.warn_of_settings(traces, numbers[alive], gather_numbers(axes)[alive], listed, options)
    ds = gridded(listed, numbers, alive, axes, chunks, record)
    ds["depth"].attrs = depth_attrs(units)
    ds = with_marks(ds, axes, alive, keywords.is_reversed(traces)[numbers], np.zeros(0))
    ds = with_geometry(ds, keywords.places(traces, live, scale), depth, numbers, live, axes, name)
    kept = auxiliary & options.auxiliary
    ds = with_records(ds, listed, labels, numbers, axes, kept, monitor, chunks)
    if date := keywords.date(seismic[0]):
        ds.attrs["date"] = date
    if well := keyword(seismic[0], "WELL") or keyword(seismic[0], "WELL_NAME"):
        ds.attrs["well"] = well
    return ds.assign_attrs(depth_source=depth.reason)


def trace_labels(traces: Sequence[Any], shot: Array) -> Labels:
    """Return each trace's record, channel and kind. ``shot`` counts their shots from 0."""
    kinds = {"DEAD": 2, "UPHOLE": 5, "TEST_DATA": 7}
    code = np.array([kinds.get(keyword(trace, "TRACE_TYPE").upper(), 1) for trace in traces])
    record, channel = (
        keywords.whole_numbers(traces, key) for key in ("SHOT_SEQUENCE_NUMBER", "CHANNEL_NUMBER")
    )
    return Labels(shot, record, channel, code)


def listed_traces(
    traces: Sequence[Any], options: ReadOptions, name: str, shots: Sequence[Any] | None = None
) -> Traces:
    """Return the samples with their interval and delays."""
    samples = _samples(traces, name)
    gain = keywords.gains(traces, options)
    return Traces(
        read=samples.__getitem__,
        samples=samples.shape[1],
        dtype=samples.dtype,
        dt=options.dt or _sample_interval(traces, name),
        delay=_delays(traces, options, shots, name),
        name=name,
        gain=gain if (gain != 1).any() else None,
    )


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
        row[: values.size] = values
    return samples


def _sample_interval(traces: Sequence[Any], name: str) -> float:
    stated = {float(f"{keywords.interval(trace):.9g}") for trace in traces}
    intervals = sorted(stated - {0.0} or stated)
    if len(intervals) > 1:
        raise InputError(
            f"The traces of {name} have different sample intervals: {intervals} s. "
            "Select those with one, or resample them with ObsPy."
        )
    if not 0 < intervals[0] < 1:
        raise InputError(
            f"{name} has a sample interval of {intervals[0]:g} s, which is not that of a VSP. "
            "Pass the true one as dt=, in seconds, or set stats.delta in a stream."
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
        return next(iter(numbers_in(trace, "DELAY", "Pass start_time=, in seconds.")), 0.0)
    for kind in {"segy", "su"} & set(trace.stats):
        header = trace.stats[kind].trace_header
        scalar = header.scalar_to_be_applied_to_times if kind == "segy" else 0
        return float(time_scaled(np.array(header.delay_recording_time), np.array(scalar)))
    return None
