"""Coarse measures of raw traces that need no picks: power by block, noise and period."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.compiled import compiled
from xqattn.core.types import Array

_SAMPLED = 24
_QUIET_BLOCKS = 24


def single_precision(traces: Array) -> tuple[Array, float]:
    """Return a float32 copy of (trace, time) whose squares fit that type, and its divisor."""
    size = np.abs(traces[spread(len(traces), _SAMPLED)].astype(float)).max(axis=-1)
    size = size[np.isfinite(size) & (size > 0)]
    exponent = round(np.log2(np.median(size))) if size.size else 0
    with np.errstate(over="ignore"):
        if abs(exponent) < 20:
            return traces.astype(np.float32, order="C"), 1.0
        # A power of two changes no digit.
        return (traces * 2.0**-exponent).astype(np.float32, order="C"), 2.0**exponent


def spread(count: int, most: int) -> Array:
    """Return up to ``most`` positions, spread evenly over ``count``."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def block_moments(traces: Array, size: int) -> tuple[Array, Array]:
    """Return the mean and the mean square of each whole block of ``size`` float32 samples."""
    mean, power = np.empty((2, len(traces), traces.shape[1] // size), np.float32)
    _block_moments(np.ascontiguousarray(traces), int(size), mean, power)
    return mean, power


@compiled
def _block_moments(traces: Array, size: int, mean: Array, power: Array) -> None:
    share = np.float32(1 / size)
    for row in range(mean.shape[0]):
        for block in range(mean.shape[1]):
            part = traces[row, block * size :]
            total = squares = np.float32(0)
            for i in range(size):
                total += part[i]
                squares += part[i] * part[i]
            mean[row, block], power[row, block] = total * share, squares * share


def widened(power: Array) -> Array:
    """Return the largest of each block's power and those of the blocks on either side."""
    wide = power.copy()
    np.maximum(wide[..., 1:], power[..., :-1], out=wide[..., 1:])
    np.maximum(wide[..., :-1], power[..., 1:], out=wide[..., :-1])
    return wide


def long_blocks(samples: int) -> int:
    """Return a block size that cuts a trace into about two dozen parts."""
    return max(min(8, samples), samples // _QUIET_BLOCKS)


def quiet_power(power: Array) -> Array:
    """Return the power of the noise: the lower quartile of the blocks that are not muted.

    Where a long coda fills that too, the quietest block tells.
    """
    ordered = np.sort(power, axis=-1)
    muted = np.minimum((ordered <= 0).sum(axis=-1, keepdims=True), power.shape[-1] - 1)
    # Where most is muted, what remains is the arrival.
    muted *= 2 * muted < power.shape[-1]
    quartile = np.take_along_axis(ordered, muted + (power.shape[-1] - muted) // 4, axis=-1)
    # The block at the edge of a mute is partly muted.
    least = np.take_along_axis(ordered, np.minimum(muted + (muted > 0), power.shape[-1] - 1), -1)
    return np.minimum(quartile, 4 * least)[..., 0]


def typical_period(traces: Array, rows: Array) -> float:
    """Return the dominant period in samples of the strongest events on these rows."""
    some = traces[rows[spread(rows.size, _SAMPLED)]].astype(np.float32)
    samples = some.shape[-1]
    some -= some.mean(axis=-1, keepdims=True)
    some /= np.maximum(np.abs(some).max(axis=-1, keepdims=True), 1e-30)
    # Weighted by their own loudness, the events outweigh a long record of noise.
    some *= scipy.ndimage.uniform_filter1d(some**2, max(samples // 16, 1))
    n_fft = scipy.fft.next_fast_len(samples, real=True)
    power = np.abs(scipy.fft.rfft(some, n_fft)[:, 1:]).astype(float) ** 2
    weight = (power / np.maximum(power.max(axis=-1, keepdims=True), 1e-300)) ** 2
    centre = weight @ np.arange(1, power.shape[-1] + 1) / np.maximum(weight.sum(axis=-1), 1e-300)
    return float(np.clip(n_fft / max(np.median(centre), 1.0), 3, max(samples / 4, 3)))


def known_quantile(values: Array, share: float = 0.5, axis: int = -1) -> Array:
    """Return a quantile of the values that are not NaN, and NaN where there is none.

    It is many times faster than NumPy's on short axes, and does not warn.
    """
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    place = share * np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    low, high = (
        np.take_along_axis(ordered, end(place).astype(int), axis=-1) for end in (np.floor, np.ceil)
    )
    return (low + (high - low) * (place % 1))[..., 0]


def known_scatter(values: Array) -> Array:
    """Return a standard deviation along the last axis that ignores NaN and wild values."""
    return 1.48 * known_quantile(np.abs(values - known_quantile(values)[..., None]))
