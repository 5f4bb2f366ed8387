"""Find a tube wave: an event that runs down the well at the constant speed of sound in the mud."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.processing.clean.arrivals import TUBE_SPEEDS, Arrivals
from xqattn.transforms.loudness import known_quantile, spread

_SLOWEST, _FASTEST = TUBE_SPEEDS
_SAMPLED, _LEAST_LEVELS = 48, 8
# In blocks of half a period: how far behind the direct wave it can be told apart, and its surround.
_BEHIND, _SURROUND = 4, 41
# Its power against that of its surround, and the least that matters against the direct wave's.
_CONTRAST, _MATTERS = 6.0, 0.1**2


def find_tube_wave(
    arrivals: Arrivals, signal: Array, usable: Array, metres: Array, dt: float
) -> tuple[Array, float]:
    """Return the sample where a tube wave begins on each level (or NaN), and its speed in m/s."""
    nothing = np.full(metres.size, np.nan), np.nan
    levels = np.flatnonzero(usable.any(axis=0) & np.isfinite(arrivals.trend))
    if levels.size < _LEAST_LEVELS or arrivals.power.shape[-1] < _SURROUND:
        return nothing
    levels = levels[spread(levels.size, _SAMPLED)]
    shot = np.where(usable, signal, -1).argmax(axis=0)[levels]
    power = arrivals.power[shot, levels] / (signal[shot, levels, None] + 1e-300)
    power = scipy.ndimage.uniform_filter1d(power, 3)
    surround = scipy.ndimage.median_filter(power.ravel(), _SURROUND).reshape(power.shape)
    direct, blocks = arrivals.trend[levels], np.arange(power.shape[-1])
    contrast = power / (surround + 0.1 * _MATTERS) * (blocks >= direct[:, None] + _BEHIND)
    # The blocks that a wave of 1 m/s takes to each level.
    path = (metres - metres[levels[0]]) / (dt * arrivals.block)
    moveout = path[levels[-1]] * (1 / _SLOWEST - 1 / _FASTEST)
    slowness = np.linspace(1 / _FASTEST, 1 / _SLOWEST, int(np.clip(moveout, 3, 300)))
    score = _slant_stack(np.log(np.clip(contrast, 1, 100), dtype="f4"), path[levels], slowness)
    best, first = np.unravel_index(score.argmax(), score.shape)
    # The broad pulse leaves that line loose, and its peaks fix it.
    near = (first + slowness[best] * path[levels, None]).astype(int) + np.arange(-5, 7)
    inside = (near[:, -1] < blocks.size) & (near[:, 5] >= direct + _BEHIND)
    if inside.sum() < _LEAST_LEVELS:
        return nothing
    near = np.maximum(near, direct.astype(int)[:, None] + _BEHIND - 1)[inside]
    loudness = np.take_along_axis(power[inside], near, -1)
    loudness = (loudness / (loudness.max(axis=-1, keepdims=True) + 1e-300)) ** 4 + 1e-12
    peaks = (near * loudness).sum(axis=-1) / loudness.sum(axis=-1)
    slope, start, scatter = _robust_line(path[levels[inside]], peaks)
    if not (1 / _FASTEST < slope < 1 / _SLOWEST and scatter < 1):
        return nothing
    line = start + slope * path
    at = line[levels].round().astype(int)
    seen = (at < blocks.size) & (at >= direct + _BEHIND)
    row, at = np.flatnonzero(seen), at[seen]
    clear = (contrast[row, at] > _CONTRAST) & (power[row, at] > _MATTERS)
    # A multiple of the direct wave keeps its distance.
    if clear.sum() < max(_LEAST_LEVELS, 0.6 * row.size) or np.ptp((at - direct[row])[clear]) < 4:
        return nothing
    offsets = np.arange(-12, 13)
    shape = power[row[clear, None], np.clip(at[clear, None] + offsets, 0, blocks.size - 1)]
    shape = known_quantile(shape / shape.max(axis=-1, keepdims=True), axis=0)
    rise = np.flatnonzero(shape[:12] < shape[:12].min() + 0.03 * shape.max())
    onset = line + offsets[rise[-1]] + 1
    size = scipy.ndimage.median_filter(power[row, at], 5, mode="nearest")
    matters = np.interp(metres, metres[levels[row]], size) > _MATTERS
    matters &= (onset > arrivals.trend + 2) & (onset < blocks.size)
    return np.where(matters, onset * arrivals.block, np.nan), 1 / slope


def _robust_line(x: Array, y: Array) -> tuple[float, float, float]:
    """Return the slope and intercept of a line, and the median distance of the points from it."""
    half = x.size // 2
    slope = np.median((y[-half:] - y[:half]) / (x[-half:] - x[:half]))
    start = np.median(y - slope * x)
    return float(slope), float(start), float(np.median(np.abs(y - start - slope * x)))


def _slant_stack(values: Array, path: Array, slowness: Array) -> Array:
    """Sum the rows along every line that starts within the first."""
    blocks = values.shape[1]
    padded = np.pad(values, ((0, 0), (0, blocks)))
    lines = np.lib.stride_tricks.sliding_window_view(padded, blocks, axis=-1)
    first = np.minimum(np.outer(slowness, path).round().astype(int), blocks)
    return lines[np.arange(len(values)), first].sum(axis=1)
