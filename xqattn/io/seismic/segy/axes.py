"""Read from the trace headers which gather, shot and component each trace belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from xqattn.core.types import Array
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.files import COMPONENTS, DIM_NAMES, SegyFiles
from xqattn.io.seismic.trace_axes import Axis, axis_of, component_axis, groups, with_shots

#: Sources closer than this share of the deepest level are one position, fired again.
_SAME_SOURCE = 0.02


def all_axes(
    files: SegyFiles, numbers: Array, axes: dict[str, Axis], source: Array | None = None
) -> tuple[Array, dict[str, Axis]]:
    """Add the other dims to the given ones, whose last holds the levels.

    Returns the numbers of the traces that have a place, and the axes for those traces.
    """
    level_dim = list(axes)[-1]
    named = {dim: _labels(files, dim, numbers) for dim in DIM_NAMES if dim in files.fields}
    axes = {**named, **axes}
    source = None if {"shot", "source"} & set(named) else source
    marked = marked_components(files, numbers)
    if marked is not None:
        # The code that marks a trace as dead may have replaced that of its component.
        axes["component"] = marked
        numbers, axes = _without_dead(files, numbers, axes)
        marked = axes.pop("component")
    keys = [axis.position for axis in axes.values()] + ([] if source is None else [source[numbers]])
    record, record_number = files.records()
    channel = files.labels().channel[numbers]
    numbered = bool(record_number[numbers].any() or record[numbers].any())
    component = component_axis(
        groups(*keys), groups(record[numbers]), channel, numbered, marked, files.options, files.name
    )
    if component is not None:
        level = axes.pop(level_dim)
        axes |= {"component": component, level_dim: level}
    if source is not None:
        # Its source position may be blank too, and must not make a shot of its own.
        numbers, axes = _without_dead(files, numbers, axes)
        source = source[numbers]
    record, record_number = groups(record[numbers]), record_number[numbers]
    return numbers, with_shots(axes, record, record_number, source, files.options, files.name)


def _without_dead(
    files: SegyFiles, numbers: Array, axes: dict[str, Axis]
) -> tuple[Array, dict[str, Axis]]:
    alive = files.live[numbers]
    return numbers[alive], {dim: axis.take(alive) for dim, axis in axes.items()}


def _labels(files: SegyFiles, key: str, numbers: Array) -> Axis:
    """Label a dim by a field of ``headers=``. A dead trace's blank value makes no label."""
    values, live = files.headers.values(files.fields[key])[numbers], files.live[numbers]
    values = np.where(live | (values != 0), values, values[live][0])
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    return axis_of(values.astype(np.int64) if whole else values)


def marked_components(files: SegyFiles, numbers: Array) -> Axis | None:
    """Return the components that a field of ``headers=``, or the identification code, marks."""
    field = files.fields.get("component")
    if field is not None and (field.byte != at.TRACE_ID or "trace_id" in files.ignored):
        axis = _labels(files, "component", numbers)
        own = next((one.words.get("labels") for one in files.declared if one.field == field), None)
        if own and set(axis.labels) <= set(range(1, len(own) + 1)):
            return Axis(np.array(own)[axis.labels - 1], axis.position)
        return axis
    codes, live = files.codes[numbers], files.live[numbers]
    present = np.unique(codes[live])
    if "component" in files.ignored or present.size < 2 or not set(present) & set(COMPONENTS):
        return None
    marks = axis_of(np.where(live, codes, present[0]), order=list(COMPONENTS))
    names = [COMPONENTS.get(code, f"code {code:g}") for code in marks.labels]
    return Axis(np.array(names), marks.position)


def source_positions(files: SegyFiles, offset: Array | None, depth: Array) -> Array | None:
    """Number the source positions, if a level was shot from places further apart than drift."""
    headers, live = files.headers, files.live
    east, north = files.place("source_x", at.SOURCE_X), files.place("source_y", at.SOURCE_Y)

    def spread(values: Array) -> float:
        by_level = pd.Series(values[live]).groupby(depth[live])
        return float((by_level.max() - by_level.min()).max())

    moved, drift = np.hypot(spread(east), spread(north)), _SAME_SOURCE * depth[live].max()
    in_degrees = headers[at.COORDINATE_UNITS].max() > 1
    if moved > drift or (moved and in_degrees and offset is None):
        position = groups(east, north)
    elif offset is not None and spread(offset) > drift:
        position = groups(offset)
    else:
        return None
    # In a deviated well the offset changes down the array, and only the record names the shot.
    record = files.records()[0]
    records = np.unique(record[live]).size
    return record if 1 < records < np.unique(position[live]).size else position


def gather_axes(files: SegyFiles, numbers: Array, offset: Array) -> dict[str, Axis]:
    """Return the axis of offsets, after one of midpoints or shots if the offsets recur."""
    axes = {"offset": axis_of(offset[numbers])}
    if set(DIM_NAMES) & set(files.fields) or axes["offset"].labels.size == numbers.size:
        return axes
    record, number = (values[numbers] for values in files.records())
    midpoints = axis_of(files.headers[at.CDP][numbers].astype(np.int64))
    records = np.unique(record).size
    if midpoints.labels.size > 1 and not 1 < records <= midpoints.labels.size:
        return {"cdp": midpoints, **axes}
    if 1 < records == np.unique(number).size <= numbers.size / 2:
        return {"shot": axis_of(number.astype(np.int64)), **axes}
    return axes
