"""Judge levels for the layer methods: by their flags, and by what a fit has read on them.

``clean`` judges traces, and ``spectra`` marks those that it left out as dead. What remains here is
what only a fit can see, and the care of traces that were never cleaned.
"""

from __future__ import annotations

import numpy as np

from xqattn.core.flags import Flag
from xqattn.core.types import Array
from xqattn.estimators.engine.band import FEWEST_BINS
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.prepare import is_live
from xqattn.transforms.neighbours import robust_trend, running_median, trend_median

#: The flags of a live trace whose pulse is not whole.
SPOILT = Flag.CLIPPED_TRACE | Flag.WINDOW_OFF_RECORD
#: Fewer levels cannot outvote a bad one.
FEWEST_TO_JUDGE = 7
# In standard deviations. Noise alone goes this far on one level in ten thousand.
_STRAY = 4.0
_PASSES = 3


def is_readable(levels: Levels) -> Array:
    """Tell which levels are live, with a band that a line can be fitted to."""
    return is_live(levels.flag) & (levels.band.sum(axis=-1) >= FEWEST_BINS)


def is_spoilt(flag: Array) -> Array:
    """Tell which levels are clipped or cut short."""
    return flag.astype(int) & SPOILT > 0


def first_sound(flag: Array) -> int:
    """Return the shallowest level that is whole; failing that, the shallowest live one."""
    return int(np.argmin(2 * ~is_live(flag) + is_spoilt(flag)))


def without_strays(sound: Array, values: Array, depth: Array, error: Array | float) -> Array:
    """Return the ``sound`` mask less the levels whose values stand out from their neighbours'.

    ``error`` is the least standard error to grant a value.
    """
    sound, error = sound.copy(), np.broadcast_to(error, sound.shape)
    # Bad levels side by side hide one another, until the worst have gone.
    for _ in range(_PASSES):
        if sound.sum() < FEWEST_TO_JUDGE:
            break
        strays = _strays(values[sound], depth[sound], error[sound])
        sound[sound] = ~strays
        if not strays.any():
            break
    return sound


def _strays(values: Array, depth: Array, error: Array) -> Array:
    """Mark spikes. A bend or a step, however sharp, is geology and passes."""
    # A steep trend hides spikes from a median, so as much is taken out as leaves it rising.
    ramp = depth * max(np.quantile(np.diff(values) / np.diff(depth), 0.25), 0)
    passed = trend_median(values - ramp, 3) + ramp
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        slope = (values[near] - values[far]) / (depth[near] - depth[far])
        passed[end] = values[near] + slope * (depth[end] - depth[near])
    trend = robust_trend(values, depth)
    miss = np.minimum(np.abs(values - passed), np.abs(values - trend))
    least = np.maximum(error, np.abs(np.gradient(trend)) / 8)
    # A spike spoils three second differences, so the worst levels stay out of the roughness.
    calm = miss <= np.maximum(_STRAY * least, np.quantile(miss, 0.85))
    return miss > _STRAY * np.maximum(
        least, np.interp(depth, *_roughness(values[calm], depth[calm]))
    )


def _roughness(values: Array, depth: Array) -> tuple[Array, Array]:
    """Return depths, and the scatter there of values about the line through their neighbours."""
    share = (depth[1:-1] - depth[:-2]) / (depth[2:] - depth[:-2])
    off = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    # For white noise, the median of that distance is 0.83 standard deviations.
    return depth[1:-1], running_median(np.abs(off), 12) / 0.83
