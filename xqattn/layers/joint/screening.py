"""Find the levels that would mislead the fit."""

from __future__ import annotations

import numpy as np

from xqattn.core.flags import Flag
from xqattn.core.types import Array
from xqattn.layers.joint.shot import ShotFit
from xqattn.transforms.neighbours import robust_trend, running_median, trend_median

_FEWEST_TO_JUDGE = 7
# In standard deviations. Noise alone goes this far on one level in ten thousand.
_STRAY = 4.0
_FAINTEST = 9.0
_PASSES = 3
# Shares of the arrival's energy: a misfit that is never held against a level, and the factor by
# which one must exceed its neighbours'.
_TOLERATED_MISFIT, _WORSE = 0.04, 9.0


def sound_levels(fit: ShotFit) -> Array:
    """Tell which levels resemble their neighbours in shape, time and attenuation."""
    levels = fit.levels
    if levels.time.size < _FEWEST_TO_JUDGE:
        return np.ones(levels.time.size, bool)
    damaged = (levels.flag & (Flag.CLIPPED_TRACE | Flag.WINDOW_OFF_RECORD)) > 0
    # Where most levels are damaged or faint there is nothing better, and the layer is flagged.
    doubtful = damaged | (fit.signal_to_noise < _FAINTEST)
    sound = ~doubtful | (running_median(doubtful.astype(float), 4) > 0)
    sound &= fit.misfit <= _TOLERATED_MISFIT + _WORSE * running_median(fit.misfit, 5)
    for values, error in (
        (levels.time + fit.delay, np.full(sound.shape, fit.period / 4 / _STRAY)),
        (fit.reading, np.sqrt(fit.variance)),
    ):
        # Bad levels side by side hide one another, until the worst have gone.
        for _ in range(_PASSES):
            if sound.sum() < _FEWEST_TO_JUDGE:
                break
            strays = _strays(values[sound], levels.depth[sound], error[sound])
            sound[sound] = ~strays
            if not strays.any():
                break
    return sound if sound.sum() >= 2 else np.ones(sound.shape, bool)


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


def mended_times(fit: ShotFit) -> Array:
    """Return the traveltimes of the used levels, from their picks and the fitted delays.

    A pick is the time of its own level's frequencies, which fall with depth. The delays refer all
    levels to one frequency. A long run of large delays is a run of bad picks if one pulse fits
    the whole well. Otherwise it may be a change of pulse, and is not followed.
    """
    delay = fit.delay[fit.used]
    usual = running_median(delay, 4) if delay.size >= _FEWEST_TO_JUDGE else delay
    if (
        delay.size >= _FEWEST_TO_JUDGE
        and np.quantile(fit.misfit[fit.used], 0.8) < _TOLERATED_MISFIT
    ):
        return fit.levels.time[fit.used] + delay - usual[0]
    drift = np.clip(usual - usual[0], -fit.period / 8, fit.period / 8)
    return fit.levels.time[fit.used] + delay - usual + drift
