"""Faults that a trace shows by itself: no data, nulls, flat tops and bias."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, TraceFlag
from xqattn.core.types import Array
from xqattn.transforms.loudness import block_moments, known_quantile, known_scatter, long_blocks

_NULLS = np.array([-999.25, -999, -9999, -9999.25, -99999], np.float32)
# Some formats write 1e30 for a missing value.
_LARGEST = np.float32(1e29)
_LEAST_RUN = 8


class Screened(NamedTuple):
    """What the samples of each trace say of it."""

    flags: Array
    #: Whether any sample is missing.
    gaps: Array
    peak: Array


def screen(traces: Array) -> Screened:
    """Judge float32 (trace, time) rows, and set their missing samples to zero in place.

    Gaps that a good share of the traces have are padding, and no fault.
    """
    peak, runs = peaks_and_runs(traces)
    absent, gaps = np.zeros(len(traces), bool), ~(peak < _LARGEST)
    if gaps.any():
        known = np.abs(traces[gaps]) < _LARGEST
        traces[gaps] = filled = np.where(known, traces[gaps], np.float32(0))
        absent[gaps] = ~known.any(axis=-1)
        peak[gaps], runs[gaps] = peaks_and_runs(filled)
    holed = gaps & ~absent
    padded = holed.sum() > max(0.25 * np.count_nonzero(~absent), 2)
    dead, clipped = ~absent & ((peak == 0) | (holed & ~padded)), np.zeros_like(absent)
    some = np.flatnonzero(runs & ~dead)
    x = traces[some]
    flat = (x[:, 2:] == x[:, 1:-1]) & (x[:, 2:] == x[:, :-2])
    top = flat & (np.abs(x[:, 2:]) == peak[some, None])
    stuck = top[:, :_LEAST_RUN].all(axis=-1) | top[:, -_LEAST_RUN:].all(axis=-1)
    nulls = (np.isin(x[:, 2:], _NULLS) & flat).sum(axis=-1) >= _LEAST_RUN - 2
    dead[some] = stuck | nulls | (top & np.isin(x[:, 2:], _NULLS)).any(axis=-1)
    clipped[some] = top.any(axis=-1) & ~dead[some]
    flags = TraceFlag.ABSENT * absent + TraceFlag.DEAD * dead + TraceFlag.CLIPPED * clipped
    return Screened(flags.astype(TRACE_FLAG_DTYPE), gaps, peak)


def peaks_and_runs(traces: Array) -> tuple[Array, Array]:
    """Return each row's largest size, or NaN, and whether three samples in a row are equal.

    Runs of zero do not count.
    """
    found = np.empty((2, len(traces)), np.int32)
    _peaks_and_runs(traces.view(np.int32), found)
    return found[0].view(np.float32), found[1] > 0


@compiled
def _peaks_and_runs(bits: Array, found: Array) -> None:
    for row in range(bits.shape[0]):
        x = bits[row]
        top = runs = np.int32(0)
        # The bits of a float's size sort as it does, and their maximum vectorises.
        for i in range(x.size):
            size = np.int32(x[i] & 0x7FFFFFFF)
            top = size if size > top else top
        for i in range(x.size - 2):
            runs = np.int32(runs | (x[i] if (x[i] == x[i + 1]) & (x[i] == x[i + 2]) else 0))
        found[0, row], found[1, row] = top, runs & 0x7FFFFFFF


def remove_bias(traces: Array, rows: Array) -> Array:
    """Subtract a constant from those rows that are off zero all along. Return which were."""
    mean, power = (m[rows] for m in block_moments(traces, long_blocks(traces.shape[-1])))
    level, scatter = known_quantile(mean), known_scatter(mean)
    loudest = np.sqrt(np.maximum(power - mean**2, 0).max(axis=-1))
    biased = (np.abs(level) > np.maximum(3 * scatter, 0.01 * loudest)) & (mean.shape[-1] >= 8)
    traces[rows[biased]] -= level[biased, None].astype(np.float32)
    return biased
