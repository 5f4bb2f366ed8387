"""Filters along the well for whole gathers. Each loop runs along time, so that it vectorises."""

from __future__ import annotations

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.threads import for_slices
from xqattn.core.types import Array
from xqattn.transforms.neighbours import local_line_weights

#: The median takes this many samples of every level at once. Rows must be a multiple of it long.
STRIP = 128


def median_along_well(traces: Array, half: int, out: Array, *, subtract: bool = False) -> Array:
    """Fill ``out`` with the median of 2·half + 1 rows, or the traces less that. The ends mirror.

    The traces must be finite, and ``half`` less than the number of rows.
    """
    kind = traces.dtype.type
    rows = np.pad(np.arange(len(traces)), half, "reflect")
    own, sign = (kind(1), kind(-1)) if subtract else (kind(0), kind(1))

    def filter_strips(strips: slice) -> None:
        work = (_aligned(count * STRIP, traces.dtype) for count in (2 * half + 5, 1, 1, 1))
        _running_median(traces, rows, strips.start, strips.stop, own, sign, *work, out)

    for_slices(filter_strips, traces.shape[-1] // STRIP, traces.nbytes)
    return out


def line_along_well(
    traces: Array, x: Array, start: Array, stop: Array, out: Array, *, subtract: bool = False
) -> Array:
    """Fill ``out`` with the ``local_line`` of finite traces, or the traces less that."""
    x = x - x.mean()
    weights = np.stack(local_line_weights(x, start, stop)) * (-1 if subtract else 1)

    def fit(part: slice) -> None:
        sums = np.zeros((2, part.stop - part.start))
        _running_line(traces, x, start, stop, weights, float(subtract), part.start, sums, out)

    for_slices(fit, traces.shape[-1], traces.nbytes)
    return out


def _aligned(size: int, dtype: np.dtype) -> Array:
    """Return an empty array that starts a cache line, so that no vector straddles two."""
    room = np.empty(size + 64, dtype)
    return room[-room.ctypes.data % 64 // dtype.itemsize :][:size]


@compiled
def _running_median(
    traces: Array,
    rows: Array,
    first: int,
    last: int,
    own: float,
    sign: float,
    ranks: Array,
    leaving: Array,
    entering: Array,
    below: Array,
    out: Array,
) -> None:
    """Keep each sample's window sorted. One value leaves and one enters, with no branch.

    ``ranks`` holds a strip for each rank, then infinity. Four ranks at a time save loads and
    stores, and unsigned indices spare numba the test for a negative one.
    """
    size = rows.size - traces.shape[0] + 1
    n = np.uint64(STRIP)
    for strip in range(first, last):
        column = np.uint64(strip * STRIP)
        for slot in range(ranks.size):
            ranks[slot] = np.inf
        for i in range(rows.size):
            old, new = traces[rows[max(i - size, 0)]], traces[rows[i]]
            for t in range(np.uint64(below.size)):
                leaving[t] = old[column + t] if i >= size else np.inf
                entering[t] = new[column + t]
                below[t] = -np.inf
            for rank in range(0, size, 4):
                at = np.uint64(rank * STRIP)
                for t in range(np.uint64(below.size)):
                    gone, come, under, k = leaving[t], entering[t], below[t], at + t
                    for _ in range(4):
                        here, above = ranks[k], ranks[k + n]
                        kept = here if here < gone else above
                        raised = come if come > under else under
                        ranks[k] = raised if raised < kept else kept
                        under, k = kept, k + n
                    below[t] = under
            if i >= size - 1:
                row, into = traces[i - size + 1], out[i - size + 1]
                at = np.uint64(size // 2 * STRIP)
                for t in range(np.uint64(below.size)):
                    into[column + t] = own * row[column + t] + sign * ranks[at + t]


@compiled
def _running_line(
    traces: Array,
    x: Array,
    start: Array,
    stop: Array,
    weights: Array,
    own: float,
    column: int,
    sums: Array,
    out: Array,
) -> None:
    """Keep Σs and Σx·s over each level's neighbours, in double precision."""
    plain, moment = sums[0], sums[1]
    low, high = 0, 0
    for i in range(traces.shape[0]):
        while high < stop[i] or low < start[i]:
            if high < stop[i]:
                j, sign, high = high, 1.0, high + 1
            else:
                j, sign, low = low, -1.0, low + 1
            row, arm = traces[j, column:], sign * x[j]
            for t in range(plain.size):
                plain[t] += sign * row[t]
                moment[t] += arm * row[t]
        row, into, a, b = traces[i, column:], out[i, column:], weights[0, i], weights[1, i]
        for t in range(plain.size):
            into[t] = own * row[t] + a * plain[t] + b * moment[t]
