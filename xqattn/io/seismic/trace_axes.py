"""Sort a flat list of traces onto the dims of a survey: levels, components, shots and repeats."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xqattn.core.errors import InputError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.options import ReadOptions

#: Three geophones and a hydrophone.
_MOST_COMPONENTS = 4


class Axis(NamedTuple):
    """The labels along a dim, and each trace's position among them."""

    labels: Array
    position: Array

    def take(self, traces: Array) -> Axis:
        """Keep every label, but only these traces."""
        return Axis(self.labels, self.position[traces])


def axis_of(values: Array, order: Sequence[object] = ()) -> Axis:
    """Make an axis of the distinct values: sorted, but with those in ``order`` first."""
    labels, position = np.unique(values, return_inverse=True)
    places = {label: place for place, label in enumerate(order)}
    if not places:
        return Axis(labels, position)
    moved = np.argsort([places.get(label, len(places)) for label in labels], kind="stable")
    return Axis(labels[moved], np.argsort(moved)[position])


def groups(*keys: Array) -> Array:
    """Number the distinct combinations of keys from 0, in the order that they first appear."""
    group = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, distinct = pd.factorize(np.ascontiguousarray(key), use_na_sentinel=False)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


def rank(group: Array) -> Array:
    """Count, for each trace, the earlier traces of its group."""
    order = np.argsort(group, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(group.size) - np.searchsorted(group[order], group[order])
    return ranks


def component_names(components: int | Sequence[str]) -> Array:
    """Return the labels that ``components=`` asks for."""
    if isinstance(components, str) and "," in components:
        components = [name.strip() for name in components.split(",")]
    if isinstance(components, int | np.integer):
        names = np.arange(1, min(int(components), 1000) + 1)
    else:
        names = np.array([str(name) for name in components] if np.iterable(components) else [])
    if names.size == 0 or np.unique(names).size < names.size:
        raise InputError(
            f"components={components!r} is not understood. Give their number, such as 3, or their "
            "names in the order of the file, such as ('z', 'x', 'y')."
        )
    return names


def spread_levels(options: ReadOptions, record: Array, marked: Axis | None) -> Array:
    """Give every trace a depth from ``depth=``, which has one a trace or one a level."""
    levels, count = options.levels(), record.size
    if levels.size == count:
        return levels
    each = 1 if options.components is None else component_names(options.components).size
    if count % (levels.size * each) == 0:
        sizes = np.bincount(record)
        place = rank(marked.position) if marked else np.arange(count) // each
        channels = marked.labels.size if marked else each
        if count == levels.size * channels or (sizes == levels.size * channels).all():
            return levels[place % levels.size]
        if sizes.size == levels.size:
            return levels[record]
    raise InputError(
        f"depth= has {levels.size} values for {count} seismic traces in {record.max() + 1} field "
        "records. Give one depth a trace, in the order of the file. If each level has several "
        "components, say so with components=."
    )


def component_axis(
    level: Array,
    record: Array,
    channel: Array,
    numbered: bool,
    marked: Axis | None,
    options: ReadOptions,
    name: str,
) -> Axis | None:
    """Tell components apart: by their marks, by ``components=``, or by sharing a record.

    Traces are known to share a record only if the file has ``numbered`` its records.
    """
    in_record = groups(level, record)
    counts = np.bincount(in_record)
    if options.components is not None:
        names = component_names(options.components)
        if marked is not None and marked.labels.size == names.size:
            return marked if names.dtype.kind == "i" else Axis(names, marked.position)
        if marked is None and counts.max() == names.size > 1:
            place = _places_in_record(in_record, channel)
            if place is not None:
                return Axis(names, place)
        within = groups(level) if (counts % names.size).any() else in_record
        if marked is not None or (np.bincount(within) % names.size).any():
            raise InputError(
                f"{name} does not have {names.size} components at every level. Check components=, "
                "or name the field that numbers them, as in headers={'component': 13}."
            )
        return None if options.components == 1 else Axis(names, rank(within) % names.size)
    if marked is not None or not numbered or not 2 <= np.median(counts) <= _MOST_COMPONENTS:
        return marked
    place = _places_in_record(in_record, channel) if counts.max() == np.median(counts) else None
    if place is None:
        warn(
            f"The records of {name} have {counts.min()} to {counts.max()} traces at a level, which "
            "are taken for repeated shots. If they are components, name the field that numbers "
            "them, as in headers={'component': 13}. If not, pass components=1."
        )
        return None
    warn(
        f"Each record of {name} has {counts.max()} traces at a level, which are taken for "
        "components 1, 2, and so on. Name them in the order of the file, as in "
        "components=('z', 'x', 'y'). If they are repeated shots, pass components=1."
    )
    return Axis(np.arange(1, counts.max() + 1), place)


def _places_in_record(in_record: Array, channel: Array) -> Array | None:
    """Count the traces of each record and level. Where some are missing, go by their channels."""
    counts, place = np.bincount(in_record), rank(in_record)
    if counts.min() == counts.max():
        return place
    whole, cycle = counts[in_record] == counts.max(), channel % counts.max()
    if not groups(cycle[whole], place[whole]).max() == groups(cycle[whole]).max() == place.max():
        return None
    by_channel = np.zeros(counts.max(), int)
    by_channel[cycle[whole]] = place[whole]
    return None if rank(groups(in_record, cycle)).any() else by_channel[cycle]


def with_shots(
    axes: dict[str, Axis],
    record: Array,
    record_number: Array,
    source: Array | None,
    options: ReadOptions,
    name: str,
) -> dict[str, Axis]:
    """Add the dims that tell apart traces which share a place on the given axes.

    Different ``source`` positions always go on ``shot``. What is still repeated is left to be
    stacked, or goes on ``shot`` or, if that is taken, on ``repeat``.
    """
    place = groups(*(axis.position for axis in axes.values()))
    if source is not None and "shot" not in axes and groups(place, source).max() > place.max():
        axes = {"shot": _numbered(groups(source), record_number), **axes}
        place = groups(place, source)
    repeat = rank(place)
    if not repeat.any() or options.repeats == "stack":
        return axes
    dim = "repeat" if "shot" in axes else "shot"
    told_apart = groups(place, record).max() + 1 == place.size
    if told_apart and 2 * place.size > (record.max() + 1) * (place.max() + 1):
        return {dim: _numbered(groups(record), record_number), **axes}
    if told_apart and "component" in axes:
        # The components of one shot stay together, also where one of them is missing.
        level = groups(*(axis.position for key, axis in axes.items() if key != "component"))
        shot = groups(level, record)
        together = rank(level[np.unique(shot, return_index=True)[1]])[shot]
        repeat = together if together.max() == repeat.max() else repeat
    if options.repeats is None:
        advice = "" if told_apart else " If they are components, pass components=."
        warn(
            f"{name} has up to {repeat.max() + 1} traces at one place, which are kept on the dim "
            f"{dim!r}. Align and sum them with ds.attn.stack(), as xqattn.analyse() does; "
            f"repeats='stack' sums them on reading, and repeats='keep' says nothing.{advice}"
        )
    return {dim: Axis(np.arange(1, repeat.max() + 2), repeat), **axes}


def _numbered(group: Array, record_number: Array) -> Axis:
    """Label groups by their record number if each has its own, and else count them from 1."""
    count = group.max() + 1
    if groups(group, record_number).max() + 1 == count == np.unique(record_number).size:
        return axis_of(record_number.astype(np.int64))
    return Axis(np.arange(1, count + 1), group)
