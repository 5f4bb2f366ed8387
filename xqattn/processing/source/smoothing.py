"""Smooth and fill the rows of (level, frequency) arrays.

They are small and many, so NumPy and SciPy would spend their time in Python, holding the GIL.
"""

from __future__ import annotations

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array


def row_medians(values: Array, half: int) -> Array:
    """Return the median of 2·half + 1 values along each row, mirrored at its ends. NaN is 0."""
    out = np.empty(values.shape)
    _medians(np.ascontiguousarray(values, float), half, out)
    return out


def bridged(values: Array) -> Array:
    """Fill NaN along each row linearly, holding the end values; an empty row becomes 0."""
    out = np.array(values, float, order="C")
    _bridge(out)
    return out


@compiled
def _medians(values: Array, half: int, out: Array) -> None:
    count, size = values.shape[1], 2 * half + 1
    period = max(2 * count - 2, 1)
    padded, window = np.zeros(count + 2 * size), np.zeros(size)
    for row in range(len(values)):
        # The sorted window starts as zeros, which the first values push out.
        for k in range(size):
            window[k] = 0.0
        for k in range(count + 2 * half):
            at = k - half if half <= k < count + half else (k - half) % period
            new, old = values[row, min(at, period - at)], padded[k]
            new = 0.0 if np.isnan(new) else new
            padded[k + size] = new
            gap = 0
            for j in range(size):
                gap += window[j] < old
            while gap > 0 and window[gap - 1] > new:
                window[gap] = window[gap - 1]
                gap -= 1
            while gap < size - 1 and window[gap + 1] < new:
                window[gap] = window[gap + 1]
                gap += 1
            window[gap] = new
            if k >= 2 * half:
                out[row, k - 2 * half] = window[half]


@compiled
def _bridge(values: Array) -> None:
    for row in range(len(values)):
        line, last = values[row], -1
        for k in range(line.size):
            if np.isfinite(line[k]):
                left = line[k if last < 0 else last]
                for j in range(last + 1, k):
                    line[j] = left + (line[k] - left) * (j - last) / (k - last)
                last = k
        for j in range(last + 1, line.size):
            line[j] = 0.0 if last < 0 else line[last]
