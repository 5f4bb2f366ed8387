"""Find the levels that would mislead the fit."""

import numpy as np

from xqattn.core.flags import Flag
from xqattn.core.types import Array
from xqattn.profiles.joint.shot import ShotFit
from xqattn.transforms.neighbours import robust_trend, running_median, trend_median

_FEWEST_TO_JUDGE = 7
# In standard deviations. Noise alone goes this far on one level in ten thousand.
_STRAY = 4.0
_FAINTEST = 9.0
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
        if sound.sum() >= _FEWEST_TO_JUDGE:
            sound[sound] = ~_strays(values[sound], levels.depth[sound], error[sound])
    return sound if sound.sum() >= 2 else np.ones(sound.shape, bool)


def _strays(values: Array, depth: Array, error: Array) -> Array:
    """Mark spikes. A bend or a step, however sharp, is geology and passes."""
    passed = trend_median(values, 3)
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        slope = (values[near] - values[far]) / (depth[near] - depth[far])
        passed[end] = values[near] + slope * (depth[end] - depth[near])
    miss = np.minimum(np.abs(values - passed), np.abs(values - robust_trend(values, depth)))
    # The median of a second difference of white noise is 1.65 standard deviations.
    rough = np.pad(running_median(np.abs(np.diff(values, 2)), 12), 1, "edge") / 1.65
    step = np.abs(np.gradient(robust_trend(values, depth)))
    return miss > _STRAY * np.maximum(np.maximum(error, rough), step / 8)


def mended_times(fit: ShotFit) -> Array:
    """Return the picks of the used levels, less the errors that the fit finds in single ones."""
    delay = fit.delay[fit.used]
    usual = running_median(delay, 4) if delay.size >= _FEWEST_TO_JUDGE else delay
    return fit.levels.time[fit.used] + delay - usual
