"""Gauss-Newton steps, with the weights and the sizes of the priors learnt from the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.medium import Medium
from xqattn.layers.waveform.posterior import Posterior
from xqattn.layers.waveform.priors import Priors
from xqattn.layers.waveform.response import GAIN, TILT, ripple_courses
from xqattn.layers.waveform.state import Problem, Trial
from xqattn.layers.waveform.tube_waves import find_tube_waves

#: A fit is poor if this share of the data's amplitude is neither modelled nor noise.
POOR_MISFIT = 0.2

_MOST_STEPS, _FEWEST_STEPS, _HOPELESS_STEPS = 25, 5, 6
# By these steps the earth's waves have left the residual, and then the strongest tube wave has.
_TUBE_SEARCHES, _RIPPLE_SEARCH = (3, 5), 5
# A step is small once it moves every layer's 1/Q by less than this many standard errors, and
# changes them by less than this share. A fit that runs out of steps may be three times as restless.
_SMALL_STEP, _SMALL_CHANGE, _RESTLESS = 0.15, 0.08, 3.0
# No part of the data is trusted beyond this share of its amplitude.
_LEAST_ERROR = 0.002
# What the model lacks leaks across the band, so no frequency is much surer than the others.
_LEAKAGE = 0.3
_LEVELS_POOLED, _FREQUENCIES_POOLED = 15, 3


@dataclass(frozen=True)
class Fit:
    """The last trial and what was learnt on the way.

    Attributes
    ----------
    best_loss : array
        Each cell's 1/Q where the last linearised problem is solved.
    seconds : array
        The time across each cell.
    means : array
        (layer, cell): it averages 1/Q over the time that each layer spans.
    settled : array
        By layer: whether the steps had come to rest.
    """

    problem: Problem
    trial: Trial
    priors: Priors
    posterior: Posterior
    best_loss: Array
    seconds: Array
    means: Array
    settled: Array

    @property
    def earth(self) -> Array:
        """The medium's unknowns."""
        return self.trial.unknowns.earth

    @property
    def loss(self) -> Array:
        """1/Q of each cell."""
        return self.earth[self.problem.medium.loss]

    @property
    def dispersion(self) -> float:
        """The dispersion that was fitted, over that which constant Q implies."""
        medium = self.problem.medium
        return medium.physics.dispersion * (1 - self.earth[medium.undispersed].item())

    @property
    def level_time(self) -> Array:
        """Seconds from the first slice to each level."""
        return np.append(0, self.trial.waves.time.cumsum())[self.problem.medium.receivers]


def fit_waveforms(problem: Problem, trial: Trial, priors: Priors, rough: bool = False) -> Fit:
    """Find the most probable unknowns, given the traces and what is known of the earth.

    A ``rough`` fit stops sooner, as does one that cannot explain the data.
    """
    medium, determined, was_std = problem.medium, 0.0, 1.0
    for count in range(1, _MOST_STEPS + 1):
        trial = _with_tube_waves(problem, trial, search=count in _TUBE_SEARCHES)
        if count == _RIPPLE_SEARCH:
            problem, trial = _with_ripple(problem, trial)
            priors = priors.with_ripple(problem)
        weight = _weights(problem.gather, trial, determined)
        before = problem.trial(trial.unknowns, weight, trial.waves)
        posterior = Posterior(
            problem, before, priors.precision(trial.unknowns), priors.level_offset(trial.unknowns)
        )
        trial = _line_search(problem, before, posterior, priors)
        seconds, means = _layer_means(medium, trial, priors.layer)
        std = np.linalg.norm(posterior.root[:, medium.loss] @ means.T, axis=0)
        moved = np.abs(means @ posterior.earth_step[medium.loss]) / std
        unrest = np.maximum(moved / _SMALL_STEP, np.abs(np.log(std / was_std)) / _SMALL_CHANGE)
        if count >= _FEWEST_STEPS and trial.cost > 0.9 * before.cost:
            hopeless = count >= _HOPELESS_STEPS and _unexplained(problem.gather, trial)
            if hopeless or unrest.max() < (_RESTLESS if rough else 1):
                break
        was_std, (priors, determined) = std, priors.learnt(posterior, trial)
    best = (before.unknowns.earth + posterior.earth_step)[medium.loss]
    return Fit(problem, trial, priors, posterior, best, seconds, means, unrest < _RESTLESS)


def _with_tube_waves(problem: Problem, trial: Trial, search: bool) -> Trial:
    """Fit the known tube waves again, and ``search`` the residual for more."""
    gather, residual, waves = problem.gather, trial.residual, []
    for old in trial.unknowns.tube_waves:
        waves.append(old.refitted(residual, trial.weight, gather.frequency.real))
        residual = residual + old.spectra - waves[-1].spectra
    if search:
        waves += find_tube_waves(gather, residual, trial.weight, trial.unknowns.polarity)
    if not waves:
        return trial
    unknowns = replace(trial.unknowns, tube_waves=tuple(waves))
    return problem.trial(unknowns, trial.weight, trial.waves)


def _with_ripple(problem: Problem, trial: Trial) -> tuple[Problem, Trial]:
    course = ripple_courses(problem.gather, trial.weight, trial.model, trial.residual)
    ripple = np.zeros((course.shape[1], trial.model.shape[1]), complex)
    problem = replace(problem, response=replace(problem.response, course=course))
    return problem, replace(trial, unknowns=replace(trial.unknowns, ripple=ripple))


def _layer_means(medium: Medium, trial: Trial, layer: Array) -> tuple[Array, Array]:
    seconds = np.bincount(medium.cell, trial.waves.time * medium.between_levels, layer.size)
    means = (layer == np.arange(layer[-1] + 1)[:, None]) * (seconds + 1e-12)
    return seconds, means / means.sum(axis=1, keepdims=True)


def _unexplained(gather: Gather, trial: Trial) -> bool:
    """Tell whether most levels are fitted poorly, beyond what their noise explains."""
    excess = np.mean(np.abs(trial.residual) ** 2 - 1.5 * gather.noise, axis=-1)
    return bool(np.quantile(excess, 0.25) > POOR_MISFIT**2)


def _weights(gather: Gather, trial: Trial, determined: float) -> Array:
    """Weight by the residuals nearby and by fold, and weight down a level that fits worse."""
    # The unknowns have taken up part of the noise.
    left = max(1 - determined / (2 * gather.spectra.size), 0.2)
    thin = (np.median(gather.fold) / gather.fold)[:, None]
    power = np.abs(trial.residual) ** 2 / (left * thin)
    power += (_LEAST_ERROR * np.abs(trial.model)) ** 2 + 1e-30
    by_level = power.mean(axis=-1, keepdims=True)
    usual = scipy.ndimage.median_filter(by_level, (_LEVELS_POOLED, 1), mode="mirror")
    excess = np.maximum(by_level / (2 * usual), 1.0)
    pooled = scipy.ndimage.uniform_filter(power / excess, (_LEVELS_POOLED, _FREQUENCIES_POOLED))
    pooled = pooled.clip(0) + _LEAKAGE * pooled.mean(axis=-1, keepdims=True)
    return np.sqrt(2 / (pooled * excess * thin * gather.redundancy))


def _line_search(problem: Problem, trial: Trial, posterior: Posterior, priors: Priors) -> Trial:
    medium, precision, old = problem.medium, posterior.precision, trial.unknowns

    def objective(trial: Trial) -> float:
        new = trial.unknowns
        terms = np.sum(precision.level * priors.level_offset(new) ** 2)
        terms += np.sum(precision.source * new.source**2)
        terms += np.sum(precision.ripple * np.abs(new.ripple) ** 2)
        return float(trial.cost + new.earth @ precision.earth @ new.earth + terms)

    least = objective(trial)
    for share in (1.0, 0.4, 0.1, 0.02):
        earth, step = old.earth + share * posterior.earth_step, share * posterior.level_step
        earth = earth.clip(*medium.limits)
        step[:, GAIN], step[:, TILT:] = step[:, GAIN].clip(-2, 2), step[:, TILT:].clip(-0.3, 0.3)
        source = old.source + share * posterior.source_step
        ripple = old.ripple + share * posterior.ripple_step
        moved = problem.trial(
            replace(old, earth=earth, level=old.level + step, source=source, ripple=ripple),
            trial.weight,
        )
        if objective(moved) < least:
            return moved
    return trial
