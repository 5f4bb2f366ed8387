"""Faults that a trace shows by itself: no data, nulls, flat tops, spikes and bias."""

from __future__ import annotations

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, TraceFlag
from xqattn.core.types import Array
from xqattn.transforms.loudness import block_moments, known_quantile, long_blocks
from xqattn.transforms.neighbours import running_median

_NULLS = np.float32([-999.25, -999, -9999, -9999.25, -99999])
_LARGEST = np.float32(1e29)
_LEAST_RUN = 8
_BLOCK, _EDGE, _WIDEST, _MOST_SPIKES = 32, 16, 3, 40

# The samples of a spike are replaced by those that leave the least fourth difference. Its
# autocorrelation gives the normal equations, solved here for each width.
_EIGHTH = np.array([1.0, -8, 28, -56, 70, -56, 28, -8, 1])
_NORMAL = _EIGHTH[4 + np.subtract.outer(np.arange(_WIDEST), np.arange(_WIDEST))]
_SOLVE = np.array(
    [np.pad(np.linalg.inv(_NORMAL[:w, :w]), (0, _WIDEST - w)) for w in range(1, _WIDEST + 1)]
)


def unusable(traces: Array) -> tuple[Array, Array]:
    """Return what the samples of each trace say of it, and which traces have gaps.

    Gaps that a good share of the traces have are padding, and no fault. They are set to zero.
    """
    missing, peak, repeats, run, value, at_end = _scan(traces).T
    samples = traces.shape[-1]
    absent = missing == samples
    gaps = (missing > 0) & ~absent
    padded = gaps & (gaps.sum() > max(0.25 * np.count_nonzero(~absent), 2))
    extreme = (np.abs(value) == peak) & (peak > 0)
    nulls = (np.isin(value, _NULLS) & (run > 2)) | (extreme & (at_end > 0) & (run >= _LEAST_RUN))
    dead = ~absent & ((repeats == samples - 1) | (peak == 0) | nulls | (gaps & ~padded))
    clipped = extreme & (run >= 3) & ~dead
    flags = TraceFlag.ABSENT * absent + TraceFlag.DEAD * dead + TraceFlag.CLIPPED * clipped
    return flags.astype(TRACE_FLAG_DTYPE), missing > 0


@compiled
def _scan(traces: Array) -> Array:
    """Zero what is not a number. Count that, and find the peak and the longest constant run."""
    found = np.zeros((len(traces), 6), np.float32)
    samples = traces.shape[1]
    for row in range(len(traces)):
        x, bits = traces[row], traces[row].view(np.int32)
        missing = repeats = top = np.int32(0)
        for i in range(samples):
            missing = np.int32(missing + (not abs(x[i]) < _LARGEST))
        if missing:
            for i in range(samples):
                x[i] = x[i] if abs(x[i]) < _LARGEST else 0
        # The bits of a float's size sort as it does, and their maximum vectorises.
        for i in range(samples):
            top = max(top, np.int32(bits[i] & 0x7FFFFFFF))
        later = x[1:]
        for i in range(samples - 1):
            repeats = np.int32(repeats + (later[i] == x[i]))
        found[row, 0], found[row, 2] = missing, repeats
        found[row].view(np.int32)[1] = top
        if repeats < 2 or top == 0:
            continue
        run = 1
        for i in range(1, samples):
            run = run + 1 if x[i] == x[i - 1] and x[i] != 0 else 1
            # A run at the peak outranks a longer one elsewhere.
            here, held = abs(x[i]) == found[row, 1], abs(found[row, 4]) == found[row, 1]
            if run > 2 and (here > held or (here == held and run > found[row, 3])):
                found[row, 3], found[row, 4] = run, x[i]
                found[row, 5] = i == samples - 1 or i == run - 1
    return found


def remove_spikes(traces: Array, rows: Array) -> Array:
    """Replace spikes of up to three samples on these rows, in place. Return which had any.

    The rows are in order of depth. A pulse as brief as a spike is an arrival if it is the main
    event of most neighbours too, and moves steadily from level to level.
    """
    if traces.shape[-1] < 2 * _BLOCK:
        return np.zeros(rows.size, bool)
    least = np.zeros(rows.size, np.float32)
    size, place, left = _despike(traces, rows, least, False).T
    main = size > left
    in_line = np.abs(place - running_median(place, 4)) <= max(_EDGE, 0.02 * traces.shape[-1])
    shared = running_median((main & in_line).astype(float), 4) > 0.5
    if shared.any() and (np.ptp(place[main]) > 0 or rows.size < 5 or left[main].max() == 0):
        near = np.convolve(shared, np.ones(9))[4:-4] > 0
        least[near] = 4 * running_median(np.maximum(size, left), 4)[near]
    had = size > least
    _despike(traces, rows[had], least[had], True)
    return had


@compiled
def _despike(traces: Array, rows: Array, least: Array, write: bool) -> Array:
    """Return each row's largest spike, its place, and the peak that is left without spikes."""
    samples = traces.shape[1]
    blocks = (samples + _BLOCK - 1) // _BLOCK
    found = np.zeros((rows.size, 3), np.float32)
    x = np.zeros(blocks * _BLOCK + 2 * _EDGE, np.float32)
    rough = np.zeros(blocks * _BLOCK, np.float32)
    tops = np.zeros(blocks, np.float32)
    inner, bits, top_bits = x[_EDGE:], rough.view(np.int32), tops.view(np.int32)
    a, b, c, d, e = x[_EDGE - 2 :], x[_EDGE - 1 :], x[_EDGE:], x[_EDGE + 1 :], x[_EDGE + 2 :]
    change = np.zeros((2, _WIDEST))
    for number in range(rows.size):
        trace = traces[rows[number]]
        for i in range(samples):
            inner[i] = trace[i]
        x[:_EDGE] = _middle(trace[0], trace[2], trace[4])
        x[_EDGE + samples :] = _middle(trace[-1], trace[-3], trace[-5])
        for _ in range(_MOST_SPIKES):
            for i in range(samples):
                rough[i] = abs(a[i] + e[i] - np.float32(4) * (b[i] + d[i]) + np.float32(6) * c[i])
            for block in range(blocks):
                top, part = np.int32(0), bits[block * _BLOCK : (block + 1) * _BLOCK]
                for i in range(_BLOCK):
                    top = max(top, part[i])
                top_bits[block] = top
            mended = False
            for block in range(blocks):
                around = min(tops[max(block - 2, 0)], tops[min(block + 2, blocks - 1)])
                around = min(around, tops[max(block - 1, 0)], tops[min(block + 1, blocks - 1)])
                if not tops[block] > 4 * around:
                    continue
                at = block * _BLOCK
                while rough[at] < tops[block]:
                    at += 1
                size = _mend(x, at + _EDGE, samples, tops[block], least[number], change)
                if size > 0:
                    mended = True
                    if size > found[number, 0]:
                        found[number, 0], found[number, 1] = size, at
                    break
            if not mended:
                break
        top, whole = np.int32(0), inner.view(np.int32)
        for i in range(samples):
            top = max(top, np.int32(whole[i] & 0x7FFFFFFF))
        found[number].view(np.int32)[2] = top
        # The steps of rounding in a silent stretch are no spikes.
        if found[number, 0] < 0.02 * found[number, 2]:
            found[number, 0] = 0
        if write:
            for i in range(samples):
                trace[i] = inner[i]
    return found


@compiled
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@compiled
def _mend(x: Array, at: int, samples: int, rough: float, least: float, work: Array) -> float:
    """Replace the few samples round ``at`` if that leaves the stretch smooth. Return the change."""
    best, first, width = 0.25 * rough, 0, 0
    old = x[at - _WIDEST : at + _WIDEST + 1].copy()
    for trial in range(1, _WIDEST + 1):
        # A wider repair always fits better, so it must fit much better.
        bar = best / 2 if width else best
        for start in range(max(at - trial + 1, _EDGE), min(at, _EDGE + samples - trial) + 1):
            x[start : start + trial] = 0
            for i in range(trial):
                work[0, i] = 0
                for k in range(9):
                    work[0, i] -= _EIGHTH[k] * x[start + i + k - 4]
            for i in range(trial):
                for k in range(trial):
                    x[start + i] += _SOLVE[trial - 1, i, k] * work[0, k]
            left = 0.0
            for i in range(at - 8, at + 9):
                left = max(left, abs(x[i - 2] + x[i + 2] - 4 * (x[i - 1] + x[i + 1]) + 6 * x[i]))
            if left < bar:
                best, bar, first, width = left, left, start, trial
                for i in range(trial):
                    work[1, i] = x[start + i]
            for i in range(old.size):
                x[at - _WIDEST + i] = old[i]
    size = 0.0
    for i in range(width):
        size = max(size, abs(x[first + i] - work[1, i]))
    if first < _EDGE + 4 or first + width > _EDGE + samples - 4:
        # A record that starts or ends on a slope has a corner there.
        for i in range(2, 7):
            least = max(
                least, 8 * abs(x[at + i + 1] - x[at + i]), 8 * abs(x[at - i - 1] - x[at - i])
            )
    if best > 0.06 * rough:
        # A pulse that is barely sampled is rough too, but no larger than the swing around it.
        low = high = x[at - 8]
        for i in range(at - 8, at + 9):
            if not first <= i < first + width:
                low, high = min(low, x[i]), max(high, x[i])
        least = max(least, high - low)
    if size <= least:
        return 0.0
    for i in range(width):
        x[first + i] = work[1, i]
    return size


def remove_bias(traces: Array, rows: Array) -> Array:
    """Subtract a constant from those rows that are off zero all along. Return which were."""
    mean, power = (m[rows] for m in block_moments(traces, long_blocks(traces.shape[-1])))
    level = known_quantile(mean)
    scatter = 1.48 * known_quantile(np.abs(mean - level[:, None]))
    loudest = np.sqrt(np.maximum(power - mean**2, 0).max(axis=-1))
    biased = (np.abs(level) > np.maximum(3 * scatter, 0.01 * loudest)) & (mean.shape[-1] >= 8)
    traces[rows[biased]] -= level[biased, None].astype(np.float32)
    return biased
