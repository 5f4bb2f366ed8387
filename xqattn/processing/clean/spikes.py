"""Find spikes of up to three samples, and replace them with what keeps the trace smooth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.transforms.neighbours import running_median

_BLOCK, _REACH, _ROUNDS = 32, 10, 6
_AROUND = np.arange(-_REACH, _REACH + 1)
# Roughness is the fourth difference. A spike has four times that of the trace around it.
_FOURTH = np.diff(np.eye(_AROUND.size), 4, axis=0)
_ROUGHER, _SMALLEST = 4.0, 0.02
# The first sample and the width of each repair that is tried.
_TRIALS = [(first, width) for width in (1, 2, 3) for first in range(1 - width, 1)]


def _repair_matrix(first: int, width: int) -> Array:
    """Return what takes a window to the change of these samples that leaves it least rough."""
    change, free = np.zeros((_AROUND.size,) * 2), slice(_REACH + first, _REACH + first + width)
    change[free] = -np.linalg.pinv(_FOURTH[:, free]) @ _FOURTH
    return change


_CHANGES = np.array([_repair_matrix(*trial) for trial in _TRIALS])
_LEFT = np.concatenate(_FOURTH + _FOURTH @ _CHANGES).astype(np.float32)


class _Spikes(NamedTuple):
    row: Array
    place: Array
    #: What to add to the window about each.
    change: Array
    size: Array

    def where(self, kept: Array) -> _Spikes:
        return _Spikes(*(values[kept] for values in self))


def remove_spikes(traces: Array, rows: Array, peak: Array) -> Array:
    """Replace the spikes on these rows in place, and return which had any.

    The rows are in order of depth, and ``peak`` is the largest size on each. A barely sampled
    pulse is as rough as a spike, but then the levels around have it too.
    """
    had = np.zeros(rows.size, bool)
    if traces.shape[-1] < 2 * _BLOCK:
        return had
    active, tops = np.arange(rows.size), block_roughness(traces, rows)
    usual = running_median(tops.max(axis=-1).astype(float), 8)
    for turn in range(_ROUNDS):
        spikes = _find(traces, rows, active, tops, usual)
        if turn == 0:
            least = _least_sizes(spikes, peak, traces.shape[-1])
        spikes = spikes.where(spikes.size > least[spikes.row])
        if spikes.row.size == 0:
            break
        at = np.clip(spikes.place[:, None] + _AROUND, 0, traces.shape[-1] - 1)
        np.add.at(traces, (rows[spikes.row, None], at), spikes.change)
        active = np.unique(spikes.row)
        had[active], tops = True, block_roughness(traces, rows[active])
        # With its largest spike gone, a trace has a lower peak, and smaller ones matter.
        lowered = _SMALLEST * np.abs(traces[rows[active]]).max(axis=-1)
        least[active] = np.where(least[active] < peak[active] / 4, lowered, least[active])
    return had


def _least_sizes(spikes: _Spikes, peak: Array, samples: int) -> Array:
    """Return the size that a spike must exceed on each row."""
    # The steps of rounding in a silent stretch are no spikes.
    least = _SMALLEST * peak.astype(float)
    main = spikes.where(spikes.size > 0.5 * peak[spikes.row])
    place = np.full(peak.size, -float(samples))
    place[main.row] = main.place
    in_line = np.abs(place - running_median(place, 4)) <= max(_BLOCK / 2, 0.02 * samples)
    shared = running_median(((place >= 0) & in_line).astype(float), 4) > 0.5
    # What most levels have as their main event is the arrival, unless it strikes all at once.
    if shared.any() and (np.ptp(main.place) > 0 or peak.size < 5):
        near = scipy.ndimage.maximum_filter1d(shared, 9)
        least[near] = _ROUGHER * running_median(peak.astype(float), 4)[near]
    return least


def _find(traces: Array, rows: Array, active: Array, tops: Array, usual: Array) -> _Spikes:
    calm = scipy.ndimage.minimum_filter1d(tops, 5, mode="nearest")
    number, block = np.nonzero(tops > _ROUGHER * calm)
    row, samples = active[number], traces.shape[-1]
    span = _windows(traces, rows[row], _BLOCK * block[:, None] + np.arange(-2, _BLOCK + 6))
    place = np.minimum(_BLOCK * block + np.abs(np.diff(span, 4)).argmax(axis=-1), samples - 1)
    window = _windows(traces, rows[row], place[:, None] + _AROUND)
    rough = np.abs(np.diff(window, 4))
    centre = rough[:, _REACH - 2]
    left = np.abs(_LEFT @ window.T).reshape(len(_TRIALS), len(_FOURTH), -1).max(axis=1)
    first, width = np.transpose(_TRIALS)[..., None]
    left[(place + first < 0) | (place + first + width > samples)] = np.inf
    # A wider repair always fits better, so it must fit much better.
    trial = np.where(_ROUGHER * left < centre, left * 2.0**width, np.inf)
    found = np.flatnonzero(np.isfinite(trial.min(axis=0)) & (centre >= rough.max(axis=-1)))
    # Two blocks may lead to one spike.
    found = found[np.unique(row[found] * samples + place[found], return_index=True)[1]]
    row, place, window, centre = row[found], place[found], window[found], centre[found]
    change = np.einsum("nij,nj->ni", _CHANGES[trial.argmin(axis=0)[found]], window)
    size, swing = np.abs(change).max(axis=-1), np.ptp(window + change, axis=-1)
    # On an event of its own size, or where a record ends on a slope, a corner may be signal.
    at_end = (place < 4) | (place >= samples - 4)
    clear = (size > _ROUGHER * swing) | (~at_end & (centre > _ROUGHER * usual[row]))
    smoothed = left.min(axis=0)[found] < 0.02 * centre
    return _Spikes(row, place, change, size).where(clear | (smoothed & ~at_end))


def _windows(traces: Array, rows: Array, at: Array) -> Array:
    """Read samples, with each end of the record continued at its typical level."""
    samples = traces.shape[-1]
    values = traces[rows[:, None], np.clip(at, 0, samples - 1)]
    for off, nearest in ((at < 0, [0, 2, 4]), (at >= samples, [-1, -3, -5])):
        some = np.flatnonzero(off.any(axis=-1))
        level = np.sort(traces[rows[some, None], nearest])[:, 1:2]
        values[some] = np.where(off[some], level, values[some])
    return values


def block_roughness(traces: Array, rows: Array) -> Array:
    """Return the largest size of the fourth difference in each block of these rows."""
    blocks = -(-(traces.shape[-1] - 4) // _BLOCK)
    tops, rough = np.empty((rows.size, blocks), np.int32), np.zeros(blocks * _BLOCK, np.float32)
    _block_roughness(traces, rows, rough, rough.view(np.int32), tops)
    return tops.view(np.float32)


@compiled
def _block_roughness(traces: Array, rows: Array, rough: Array, bits: Array, tops: Array) -> None:
    for number in range(rows.size):
        x = traces[rows[number]]
        for i in range(x.size - 4):
            outer, inner = x[i] + x[i + 4], x[i + 1] + x[i + 3]
            rough[i] = abs(outer - np.float32(4) * inner + np.float32(6) * x[i + 2])
        # The bits of a float's size sort as it does, and their maximum vectorises.
        for block in range(tops.shape[1]):
            top, part = np.int32(0), bits[block * _BLOCK :]
            for i in range(_BLOCK):
                top = part[i] if part[i] > top else top
            tops[number, block] = top
