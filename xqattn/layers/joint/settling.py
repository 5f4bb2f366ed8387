"""Find each shot's source, its sound levels and their times, before any layers are assumed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.likelihood import PHASE_DISAGREES
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.screening import FEWEST_TO_JUDGE, is_spoilt, without_strays
from xqattn.transforms.neighbours import robust_trend, running_median

_LOCAL_STEPS = 3
_FEWEST_KEPT_BINS = 16
# As a share of CA. The law's own doubt explains a gap between phase and amplitude up to this.
_TOLERATED_GAP = 0.1
# A share of the arrival's energy. Where echoes leave more misfit, amplitudes alone do better.
_INCOHERENT = 0.1
# An arrival's energy over the noise's, under which it does not count beside stronger neighbours.
_FAINTEST = 9.0
# Shares of the arrival's energy: a misfit that is never held against a level, and the factor by
# which one must exceed its neighbours'.
_TOLERATED_MISFIT, _WORSE = 0.04, 9.0


def settled_shots(shots: Sequence[Levels], dispersion: bool) -> tuple[list[ShotFit], bool]:
    """Fit each shot, with the phase unless that misleads. Tell which it was."""
    step = min(map(_padding, shots))
    fits = [settled(ShotFit(_every(step, levels), dispersion, len(shots))) for levels in shots]
    if not dispersion or not (_incoherent(fits) or _phase_disagrees(fits)):
        return fits, dispersion
    of_amplitudes = [ShotFit(_every(step, levels), False, len(shots)) for levels in shots]
    if not _incoherent(fits):
        # A phase that misreads attenuation still shows which picks are far off.
        for fit, with_phase in zip(of_amplitudes, fits, strict=True):
            delay = with_phase.delay - np.median(with_phase.delay)
            fit.delay = np.where(np.abs(delay) > fit.period / 8, delay, 0)
    return [settled(fit) for fit in of_amplitudes], False


def _padding(levels: Levels) -> int:
    """Return a step between bins at which they still hold every sample of the window."""
    n_fft = round(1 / (levels.dt * (levels.frequency[1] - levels.frequency[0])))
    narrowest = int(levels.band.sum(axis=-1).min())
    return max(min(n_fft // levels.tapers.shape[-1], narrowest // _FEWEST_KEPT_BINS), 1)


def _every(step: int, levels: Levels) -> Levels:
    by_bin = ("frequency", "spectrum", "amplitude", "noise_power", "weak", "band")
    return replace(levels, **{name: getattr(levels, name)[..., ::step].copy() for name in by_bin})


def settled(fit: ShotFit) -> ShotFit:
    """Find the source and the bad levels, with CA held only to be smooth from level to level."""
    depth = fit.levels.depth
    fit.align(robust_trend(fit.reading, depth))
    for step in range(_LOCAL_STEPS):
        fit.linearise()
        fit.reweight()
        fit.used = _sound_levels(fit)
        trend = robust_trend(fit.reading[fit.used], depth[fit.used])
        fit.advance(np.interp(depth, depth[fit.used], trend), np.zeros(depth.size))
        if step == 0:
            fit.align()
    fit.linearise()
    fit.reweight()
    fit.used = _sound_levels(fit)
    fit.linearise()
    return fit


def _sound_levels(fit: ShotFit) -> Array:
    """Tell which levels resemble their neighbours in shape, time and attenuation."""
    levels = fit.levels
    if levels.time.size < FEWEST_TO_JUDGE:
        return np.ones(levels.time.size, bool)
    # Where most levels are spoilt or faint there is nothing better, and the layer is flagged.
    doubtful = is_spoilt(levels.flag) | (fit.signal_to_noise < _FAINTEST)
    sound = ~doubtful | (running_median(doubtful.astype(float), 4) > 0)
    sound &= fit.misfit <= _TOLERATED_MISFIT + _WORSE * running_median(fit.misfit, 5)
    sound = without_strays(sound, levels.time + fit.delay, levels.depth, fit.period / 16)
    sound = without_strays(sound, fit.reading, levels.depth, np.sqrt(fit.variance))
    return sound if sound.sum() >= 2 else np.ones(sound.shape, bool)


def _incoherent(fits: list[ShotFit]) -> bool:
    """Tell whether the typical level is too unlike any one pulse for its phase to be read."""
    return bool(np.median(np.concatenate([fit.misfit[fit.used] for fit in fits])) > _INCOHERENT)


def _phase_disagrees(fits: list[ShotFit]) -> bool:
    """Tell whether the pulse disperses more or less than its loss of amplitude implies."""
    products, squares = np.sum([fit.phase_against_amplitude() for fit in fits], axis=0)
    return bool(abs(products) > max(PHASE_DISAGREES * np.sqrt(squares), _TOLERATED_GAP * squares))


def mended_times(fit: ShotFit) -> Array:
    """Return the traveltimes of the used levels, from their picks and the fitted delays.

    A pick is the time of its own level's frequencies, which fall with depth. The delays refer all
    levels to one frequency. A long run of large delays is a run of bad picks if one pulse fits
    the whole well. Otherwise it may be a change of pulse, and is not followed.
    """
    delay = fit.delay[fit.used]
    usual = running_median(delay, 4) if delay.size >= FEWEST_TO_JUDGE else delay
    if delay.size >= FEWEST_TO_JUDGE and np.quantile(fit.misfit[fit.used], 0.8) < _TOLERATED_MISFIT:
        return fit.levels.time[fit.used] + delay - usual[0]
    drift = np.clip(usual - usual[0], -fit.period / 8, fit.period / 8)
    return fit.levels.time[fit.used] + delay - usual + drift
