"""The error of each layer's 1/Q: what the fit leaves open, and what its model leaves out."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.tops import FineProblem
from xqattn.layers.waveform.fit import Fit
from xqattn.layers.waveform.reading import Reading

# The standard error, as a share of 1/Q, that slicing and windowing leave in exact data.
_NUMERICAL_ERROR = 0.005
# The error in 1/Q one period from a point source, over roughness², as simulations give it.
_CURVED_MULTIPLES = 0.7


def loss_variance(reading: Reading, secant: Array) -> Array:
    """Return the variance of 1/Q. ``secant`` is each level's distance over its depth."""
    formal, seen = _fit_variances(reading.fit, reading.fit.means)
    variance = np.maximum(formal, seen) + (_NUMERICAL_ERROR * reading.loss) ** 2
    return variance + _front_variance(reading, secant) + _unseen_scattering(reading) ** 2


def fine_problem(fit: Fit) -> FineProblem:
    """Return what the data alone say of the cells' 1/Q, with every other unknown eliminated."""
    cells, posterior = fit.problem.medium.loss, fit.posterior
    total = np.linalg.inv(posterior.covariance(cells))
    normal = (total + total.T) / 2 - posterior.precision.earth[cells, cells]
    # Eighths of the well show whether errors persist from level to level.
    eighth = np.minimum(8 * (fit.seconds.cumsum() - fit.seconds) // fit.seconds.sum(), 7)
    formal, seen = _fit_variances(fit, (eighth == np.unique(eighth)[:, None]) * fit.seconds)
    trust = 1 / max(float(np.mean(seen[formal > 0] / formal[formal > 0])), 1.0)
    return FineProblem(trust * normal, trust * total @ fit.best_loss, fit.seconds)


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
    score = posterior.scores @ columns
    apart = np.abs(medium.level_time[:, None] - medium.level_time) * fit.problem.gather.centre
    persistent = np.sum(score * (np.clip(1 - apart, 0, 1) @ score), axis=0)
    return np.sum(rooted**2, axis=0), of_priors + np.maximum(persistent, np.sum(score**2, axis=0))


def _front_variance(reading: Reading, secant: Array) -> Array:
    """Return what an oblique or a curved wavefront adds."""
    fit, time = reading.fit, reading.time
    gather, medium = fit.problem.gather, fit.problem.medium
    # Rays from an offset source steepen with depth, so each level sees another overburden. The
    # attenuation of the path that differs is unknown, and about as large as the well's own.
    by_slice = np.diff(np.interp(medium.edges, gather.depth, secant))
    vertical_time = np.interp(medium.edges[:-1], gather.depth, gather.traveltime / secant)
    usual = np.nansum(np.fmax(reading.effective_loss, reading.loss) * time) / np.nansum(time)
    oblique = usual * reading.summed(vertical_time * by_slice) / time
    # A curved front spreads unevenly: multiples from above have come further than the direct
    # wave, and dispersion bends each frequency differently. Both fade with distance.
    uneven = np.hypot(_CURVED_MULTIPLES * fit.priors.roughness**2, usual / np.pi**2)
    periods = np.maximum((reading.top_time + time / 2) * gather.centre, 1.0)
    return oblique**2 + (fit.earth[medium.spreading] * uneven / periods) ** 2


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
