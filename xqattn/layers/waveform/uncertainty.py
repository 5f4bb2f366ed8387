"""The error of each layer's 1/Q: what the fit leaves open, and what its model leaves out."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.tops import FineProblem
from xqattn.layers.waveform.fit import Fit
from xqattn.layers.waveform.reading import Reading
from xqattn.layers.waveform.wavefront import curvature_error, unshared_time

# The standard error, as a share of 1/Q, that slicing and windowing leave in exact data.
_NUMERICAL_ERROR = 0.005
# The fit has one dip for the well. From layer to layer, its sin² may stray by this share.
_UNEVEN_DIP = 0.5
# The variance of an error about as large as 1/Q itself, over the mean square of what is negative.
_OVER_NEGATIVE = 8.0
# Flat beds that put a share E of each trace's energy into its coda take about this times E as
# 1/Q. Energy that the fit cannot explain may have been scattered likewise, from the side.
_LOSS_OF_SCATTERED = 0.07
# The nepers that such beds take from the pulse, over the RMS of the ripple that they leave on it.
_LOSS_OF_RIPPLE = 1.5


def loss_variance(reading: Reading, secant: Array) -> Array:
    """Return the variance of 1/Q. ``secant`` is each level's distance over its depth."""
    fit = reading.fit
    dip = _UNEVEN_DIP * fit.earth[fit.problem.medium.lateral]
    variance = (
        np.maximum(*_fit_variances(fit, fit.means))
        + (_NUMERICAL_ERROR**2 + dip**2) * reading.loss**2
        + _front_variance(reading, secant)
        + _wandering(fit) / (reading.time * fit.problem.gather.centre)
        + _unseen_scattering(reading) ** 2
        + _ripple_loss(fit) ** 2
        + (_LOSS_OF_SCATTERED * reading.unexplained) ** 2
    )
    # A whole layer that surely gains shows an error that the others may have too.
    gained = np.fmin(reading.loss + 2 * np.sqrt(variance), 0) ** 2 * reading.time
    return variance + np.nanmax(gained, initial=0) / reading.time


def fine_problem(fit: Fit) -> FineProblem:
    """Return what the data alone say of the cells' 1/Q, with every other unknown eliminated."""
    cells, posterior = fit.problem.medium.loss, fit.posterior
    total = np.linalg.inv(posterior.covariance(cells))
    normal = (total + total.T) / 2 - posterior.precision.earth[cells, cells]
    # Eighths of the well show whether errors persist from level to level.
    eighth = np.minimum(8 * (fit.seconds.cumsum() - fit.seconds) // fit.seconds.sum(), 7)
    formal, seen = _fit_variances(fit, (eighth == np.unique(eighth)[:, None]) * fit.seconds)
    trust = 1 / max(float(np.mean(seen[formal > 0] / formal[formal > 0])), 1.0)
    both: Array = trust * np.column_stack([normal, total @ fit.best_loss])
    both = np.linalg.solve(np.eye(len(both)) + both[:, :-1] @ _model_covariance(fit), both)
    return FineProblem((both[:, :-1] + both[:, :-1].T) / 2, both[:, -1], fit.seconds)


def _model_covariance(fit: Fit) -> Array:
    """Return the cells' covariance from wandering, and from a curved front, half of it shared."""
    medium, periods = fit.problem.medium, fit.seconds * fit.problem.gather.centre
    slices = np.bincount(medium.cell, minlength=periods.size).clip(1)
    error = np.bincount(medium.cell, curvature_error(fit.problem, fit.trial), periods.size) / slices
    return np.outer(error, error) + np.diag(
        (error**2 + _wandering(fit)[fit.priors.layer]) / periods.clip(0.01)
    )


def _wandering(fit: Fit) -> Array:
    """Return, by layer, the variance of 1/Q over one period that cannot be the rock's.

    No rock gives energy back, so stretches of negative 1/Q show that the pulse changes for reasons
    outside the model, such as focusing. That happens in both directions, and all down the well.
    """
    medium, count = fit.problem.medium, len(fit.means)
    negative = scipy.ndimage.uniform_filter1d(fit.loss[medium.cell], medium.wavelength).clip(max=0)
    layer = fit.priors.layer[medium.cell]
    own = np.bincount(layer, negative**2, count) / np.bincount(layer, minlength=count).clip(1)
    return np.minimum(_OVER_NEGATIVE * np.maximum(own, np.mean(negative**2)), fit.priors.texture**2)


def _ripple_loss(fit: Fit) -> float:
    """Return the 1/Q that the ripple would stand for if beds that the fit missed had made it."""
    gather, ripple = fit.problem.gather, fit.trial.unknowns.ripple
    nepers = np.sqrt(np.sum(np.abs(ripple) ** 2 @ gather.power) / gather.power.sum())
    return float(_LOSS_OF_RIPPLE * nepers / (np.pi * gather.centre * fit.seconds.sum()))


def _fit_variances(fit: Fit, means: Array) -> tuple[Array, Array]:
    """Return two variances of each row of ``means`` times the cells' 1/Q.

    The first is the posterior's. The second replaces its part from the data by a sandwich estimate
    with one score a level, which holds for errors of any colour that persist over a wavelength.
    """
    posterior, medium = fit.posterior, fit.problem.medium
    rooted = posterior.root[:, medium.loss] @ means.T
    columns, precision = posterior.root.T @ rooted, posterior.precision
    earth, source = columns[posterior.earth], columns[posterior.source]
    of_priors = np.sum(earth * (precision.earth @ earth), 0) + precision.source.ravel() @ source**2
    of_priors += precision.ripple.repeat(2) @ columns[posterior.ripple] ** 2
    score = posterior.scores @ columns
    apart = np.abs(medium.level_time[:, None] - medium.level_time) * fit.problem.gather.centre
    persistent = np.sum(score * (np.clip(1 - apart, 0, 1) @ score), axis=0)
    return np.sum(rooted**2, axis=0), of_priors + np.maximum(persistent, np.sum(score**2, axis=0))


def _front_variance(reading: Reading, secant: Array) -> Array:
    """Return what an oblique or a curved wavefront adds."""
    problem, trial, time = reading.fit.problem, reading.fit.trial, reading.time
    # The attenuation of the path that differs is unknown, and about as large as the well's own.
    usual = np.nansum(np.fmax(reading.effective_loss, reading.loss) * time) / np.nansum(time)
    oblique = usual * reading.summed(unshared_time(problem, secant))
    curved = reading.summed(curvature_error(problem, trial) * trial.waves.time)
    return (oblique**2 + curved**2) / time**2


def _unseen_scattering(reading: Reading) -> Array:
    """Return the 1/Q that beds which the data leave undetermined may add.

    Log impedance z against one-way time takes (ω²/2)·|∫z·exp(−2iωt)dt|² nepers from a wave
    (O'Doherty and Anstey, "Reflections on amplitudes"). That is of second order, so the
    posterior's own variance misses it. Its mean over the posterior is fitted by π·f·Δt/Q.
    """
    fit = reading.fit
    medium, hertz = fit.problem.medium, fit.problem.gather.frequency.real
    cell = medium.cell[np.searchsorted(medium.middle_time[:-1], medium.node_time)]
    root, turn = fit.posterior.root[medium.nodes.start :, medium.nodes], 2 * np.pi * hertz
    waves = turn * medium.node_time[1] * np.exp(-2j * turn * medium.node_time[:, None])
    information = np.abs(fit.trial.weight * fit.trial.model) ** 2
    found = np.zeros(len(reading.members))
    for layer, members in enumerate(reading.members):
        nodes = fit.priors.layer[cell] == layer
        if members.any() and nodes.sum() > 2:
            taper = np.hanning(nodes.sum() + 2)[1:-1, None]
            spread = root[:, nodes] @ (waves[nodes] * taper).view(float)
            nepers = np.sum(spread**2, axis=0).reshape(-1, 2).sum(axis=1) / np.mean(taper**2) / 2
            weight = information[members].sum(axis=0)
            centred = hertz - np.average(hertz, weights=weight)
            found[layer] = (weight * centred) @ nepers / (np.pi * weight @ centred**2)
    return found / reading.time
