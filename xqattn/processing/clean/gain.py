"""Tell whether a gather has a gain that varies in time, such as AGC or a power of time.

In the ground, noise is steady and whatever stands above it dies away. A gain breaks that rule.
Every measure is the natural log of a ratio of two powers on one trace.
"""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.transforms.loudness import (
    block_moments,
    known_quantile,
    known_scatter,
    single_precision,
    spread,
)

_SAMPLED, _FEWEST_TRACES, _FEWEST_BLOCKS = 40, 8, 16
# The least fall from the record's third quarter to its last that shows a decay.
_DECAY = 0.25
# How far the tail must stand above the trace's quietest part to be more than noise.
_ABOVE_NOISE = 0.9
# A gain gives every trace the same tail, to within this.
_ALIKE = 0.75
# In standard errors.
_SIGNIFICANT = 3.5
# From the first third of the time before the arrival to the second: t^0.3 and t^2.7.
_POWERS_OF_TIME = (0.7, 6.0)
# Against the trace's mean power, less than this is the rounding of a synthetic.
_LEAST_NOISE = 1e-9


def has_time_gain(traces: Array, usable: Array, arrival: Array, period: float) -> bool:
    """Judge (shot, depth, time) traces as recorded, since steady hum is the best witness of all.

    ``arrival``, by level, and ``period`` are in samples.
    """
    levels = np.flatnonzero(usable.any(axis=0))
    levels, block = levels[spread(levels.size, _SAMPLED)], max(round(period), 4)
    if levels.size < _FEWEST_TRACES or traces.shape[-1] < _FEWEST_BLOCKS * block:
        return False
    rows = single_precision(traces[usable[:, levels].argmax(axis=0), levels])[0]
    power = block_moments(rows, block)[1].astype(float)
    heard = np.isfinite(power) & (power > 0)
    mean = np.where(heard, power, 0).mean(axis=-1) + 1e-300
    # A mute has a ramp, and a record may have tapered ends.
    power[scipy.ndimage.maximum_filter1d(~heard, 5, axis=-1)] = np.nan
    power[:, :1] = power[:, -2:] = np.nan
    power, ahead = np.maximum(power / mean[:, None], _LEAST_NOISE), arrival[levels] / block
    return _grows_as_a_power_of_time(power, ahead) or _never_dies_away(power, mean, ahead)


def _grows_as_a_power_of_time(power: Array, arrival: Array) -> bool:
    """Look at the noise ahead of the arrival. A pulse's precursors grow ever more steeply."""
    third = (np.nan_to_num(arrival)[:, None] - 3) / 3
    early, middle, late = (_level(power, third * i, third * (i + 1)) for i in range(3))
    first, second = _sure_rise(middle - early), _sure_rise(late - middle)
    return _POWERS_OF_TIME[0] < first < _POWERS_OF_TIME[1] and 0.2 * first < second < 0.8 * first


def _never_dies_away(power: Array, mean: Array, arrival: Array) -> bool:
    """Look at the record's second half. A late wave fills it too, but each level's differently."""
    quarter = power.shape[-1] / 4
    before, tail = (_level(power, quarter * i, quarter * (i + 1)) for i in (2, 3))
    return bool(
        known_quantile(np.nan_to_num(arrival), 0.75) < 2 * quarter
        and known_quantile(before - tail) < _DECAY
        and _above_noise(power, tail) > _ABOVE_NOISE
        and known_scatter(before - tail) < _ALIKE
        and known_scatter(tail + np.log(mean)) < _ALIKE
    )


def _level(power: Array, start: Array | float, end: Array | float) -> Array:
    """Return the log of each trace's median power between two blocks, or NaN."""
    blocks = np.arange(power.shape[-1])
    return np.log(known_quantile(np.where((blocks >= start) & (blocks < end), power, np.nan)))


def _above_noise(power: Array, tail: Array) -> float:
    # Over three levels and two blocks, chance alone makes no part very quiet.
    calm = power[:-2] + power[1:-1] + power[2:]
    quietest = known_quantile(calm[:, 1:] + calm[:, :-1], 0) / 6
    return float(known_quantile(tail[1:-1] - np.log(quietest)))


def _sure_rise(rises: Array) -> float:
    """Return the median over the traces, or 0 if chance could explain it."""
    count, rise = np.isfinite(rises).sum(), float(known_quantile(rises))
    if count < _FEWEST_TRACES:
        return 0.0
    return rise if rise > _SIGNIFICANT * 1.25 * known_scatter(rises) / count**0.5 else 0.0
