"""Smoothing along the well: running sums, medians and local lines over neighbouring levels."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array


def neighbourhoods(position: Array, half_width: float) -> tuple[Array, Array]:
    """Return, for sorted positions, the slice of levels within ``half_width`` of each."""
    # A level at exactly that distance stays in, even if depths were kept in single precision.
    reach = half_width + 1e-6 * (half_width + np.abs(position).max(initial=0))
    return (
        np.searchsorted(position, position - reach, "left"),
        np.searchsorted(position, position + reach, "right"),
    )


def running_sum(values: Array, start: Array, stop: Array) -> Array:
    """Sum rows ``start`` to ``stop`` for each level."""
    total = np.zeros((len(values) + 1, *values.shape[1:]), np.result_type(values, float))
    np.cumsum(values, axis=0, out=total[1:])
    return total[stop] - total[start]


def local_line_weights(x: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """Return a and b such that a line fitted about level i gives level j the weight aᵢ + bᵢ·xⱼ."""
    count = stop - start
    mean = running_sum(x, start, stop) / count
    spread = running_sum(x**2, start, stop) - count * mean**2
    resolved = spread > 1e-12 * np.sum(x**2)
    slope = np.where(resolved, (x - mean) / np.where(resolved, spread, 1), 0)
    return 1 / count - slope * mean, slope


def local_line(values: Array, x: Array, start: Array, stop: Array) -> Array:
    """Fit a line in x through each level's neighbours, and return its value at that level.

    Where the neighbours lie evenly about a level this is their mean. Elsewhere, as at the ends of
    the well, the mean would belong to another depth, and the line does not.
    """
    x = x - x.mean()
    column = (slice(None), *(None,) * (values.ndim - 1))
    constant, slope = local_line_weights(x, start, stop)
    fitted = running_sum(values, start, stop) * constant[column]
    fitted += running_sum(values * x[column], start, stop) * slope[column]
    return fitted


def running_median(values: Array, half: int) -> Array:
    """Return the median over 2·half + 1 rows, mirrored at the first and last row."""
    padded = np.pad(np.atleast_2d(values.T), ((0, 0), (half, half)), "reflect")
    # SciPy's filter is many times faster on one long row than along an axis.
    medians = scipy.ndimage.median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)
    return medians[:, half : half + len(values)].T.reshape(values.shape)


def trend_median(values: Array, half: int) -> Array:
    """Return a running median whose reach shrinks towards the ends, so a trend passes unchanged."""
    smoothed = running_median(values, half).copy()
    for reach in range(min(half, (len(values) + 1) // 2)):
        smoothed[reach] = np.sort(values[: 2 * reach + 1])[reach]
        smoothed[-1 - reach] = np.sort(values[-1 - 2 * reach :])[reach]
    return smoothed


def robust_trend(values: Array, position: Array) -> Array:
    """Predict each value from its neighbours in a way that a few wild ones do not disturb."""
    if values.size < 5:
        return values
    steps = np.diff(position)
    smooth = np.append(0, np.cumsum(running_median(np.diff(values) / steps, 5) * steps))
    return smooth + running_median(values - smooth, 4)


def trend_through(values: Array, position: Array, at: Array | None = None) -> Array:
    """Return the robust trend of the finite values, across gaps and straight on beyond the ends."""
    known = np.isfinite(values)
    x, at = position[known], position if at is None else at
    y = robust_trend(values[known], x)
    trend = np.interp(at, x, y)
    if x.size > 1:
        reach = min(x.size - 1, max(8, x.size // 8))
        trend += np.minimum(at - x[0], 0) * (y[reach] - y[0]) / (x[reach] - x[0])
        trend += np.maximum(at - x[-1], 0) * (y[-1] - y[-1 - reach]) / (x[-1] - x[-1 - reach])
    return trend
