"""Fit 1/Q to readings of CA whose errors are partly known and partly learnt from their scatter.

The readings are y = design·(1/Q) + constants + noise + scatter. Scatter has four parts: one of
each level's own (coupling, the source), a rough and a smooth one that fade within a period (upgoing
waves, and what separation leaves of them), and one that adds up like a random walk (thin beds).
Their sizes maximise the restricted likelihood. A profile has a fifth, which is its signal: 1/Q
itself as a random walk, whose size sets the smoothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.estimators.engine.misfit import student_factor

_ROUNDS = 40
# Twice the log of the likelihood ratio that scatter must reach. Noise alone does in 3% of wells.
_SIGNIFICANT = 6.0
# An error of CA, in periods, that tilts a spectrum by 1% and is no artefact of the window.
_PLAIN_RIPPLE = 0.003
# Averaging leaves some patterns of noise near zero, and a fit must not lean on those.
_NUGGET = 0.1


@dataclass(frozen=True)
class Readings:
    """CA at a few hundred places at most, each one level or the mean of neighbouring levels.

    Attributes
    ----------
    ca, time, depth : (place,) arrays
        The first two in seconds.
    design : (place, cell) array
        Seconds that each arrival has spent in each layer or cell.
    constants : (place, any) array
        Patterns of unknown size, of which the first or the sum is a constant.
    noise, own_noise : (place, place) arrays
        Covariance of ``ca`` that is known beforehand, and its part from the levels' own noise.
    residual, freedom
        As in ``shot.Errors``.
    levels : (place,) array
        How many levels each place holds.
    period : float
        The dominant period in seconds.
    """

    ca: Array
    time: Array
    depth: Array
    design: Array
    constants: Array
    noise: Array
    own_noise: Array
    residual: Array
    freedom: float
    levels: Array
    period: float


@dataclass(frozen=True)
class Curve:
    """1/Q by cell, with its variance and resolution kernel, and the CA expected at each place."""

    inverse_q: Array
    variance: Array
    resolved: Array
    kernel: Array
    ca: Array


def fit_curve(readings: Readings, cell_times: Array | None = None) -> Curve:
    """Fit each cell freely, or smoothly if the times of the cells' middles are given."""
    design, cells = readings.design, readings.design.shape[1]
    shapes = np.eye(cells) if cell_times is None else np.ones((cells, 1))
    solve, contrasts, resolved = _split(np.hstack([design @ shapes, readings.constants]))
    solve, resolved = shapes @ solve[: shapes.shape[1]], shapes @ resolved[: shapes.shape[1]] > 0
    prior = np.zeros((cells, cells)) if cell_times is None else _walk(cell_times)
    signal = [] if cell_times is None else [design @ prior @ design.T]
    apart = np.abs(readings.time[:, None] - readings.time)
    scatter = [
        np.diag(1 / readings.levels),
        np.exp(-4 * apart / readings.period),
        np.exp(-((apart / (readings.period / 2)) ** 2)),
        _walk(readings.time),
    ]
    working = readings.noise + _NUGGET * np.diag(np.diag(readings.own_noise))
    # Ripple in most spectra is proof enough of scatter, which a profile would take for signal.
    ripple = _beyond_chance(readings.residual, np.diag(readings.noise), readings.freedom)
    proof = -np.inf if np.median(ripple) > (_PLAIN_RIPPLE * readings.period) ** 2 else _SIGNIFICANT
    sizes = _choose_sizes(readings.ca, contrasts, working, signal, scatter, proof)
    prior = prior * (sizes[0] if signal else 0.0)
    learnt = np.tensordot(sizes[len(signal) :], scatter, 1)
    total = working + learnt + design @ prior @ design.T
    precision = contrasts @ _inverse(contrasts.T @ total @ contrasts) @ contrasts.T
    estimator = solve - (solve @ total - prior @ design.T) @ precision
    kernel = estimator @ design
    blur = _quadratic(kernel - np.eye(cells), prior)
    from_noise = _quadratic(estimator, readings.noise)
    from_scatter = _quadratic(estimator, learnt) * student_factor(np.array(contrasts.shape[1] / 2))
    unexplained = np.maximum(from_scatter, _ripple_variance(readings, estimator, from_noise))
    white = working + sizes[len(signal)] * scatter[0]
    return Curve(
        inverse_q=estimator @ readings.ca,
        variance=np.maximum(from_noise + unexplained + blur, 0),
        resolved=resolved,
        kernel=kernel,
        ca=readings.ca - white @ precision @ readings.ca,
    )


def _split(design: Array) -> tuple[Array, Array, Array]:
    """Return the pseudo-inverse, a basis of what the design cannot fit, and what it resolves."""
    scale = np.linalg.norm(design, axis=0) + 1e-300
    left, values, right = np.linalg.svd(design / scale)
    rank = int(np.sum(values > 1e-9 * values[0]))
    resolved = np.sum(right[:rank] ** 2, axis=0) > 1 - 1e-6
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T
    return inverse / np.where(scale > 1e-200, scale, np.inf)[:, None], left[:, rank:], resolved


def _walk(time: Array) -> Array:
    since = time - time.min()
    return np.minimum.outer(since, since)


def _quadratic(rows: Array, matrix: Array) -> Array:
    return np.sum((rows @ matrix) * rows, axis=-1)


def _ripple_variance(readings: Readings, estimator: Array, from_noise: Array) -> Array:
    """Return the variance that the ripple of the spectra implies beyond the noise.

    This sees what the scatter cannot: a layer of two levels has no scatter.
    """
    variance = _beyond_chance(estimator @ readings.residual, from_noise, readings.freedom)
    return variance * student_factor(np.array(readings.freedom))


def _beyond_chance(residual: Array, from_noise: Array, freedom: float) -> Array:
    seen = np.sum(np.abs(residual) ** 2, axis=-1)
    return np.maximum(seen - from_noise * (1 + 2 * np.sqrt(2 / freedom)), 0)


def _choose_sizes(
    ca: Array,
    contrasts: Array,
    noise: Array,
    signal: list[Array],
    scatter: list[Array],
    proof: float,
) -> Array:
    """Return the size of each signal, then of each scatter: zero unless the readings demand it."""
    sizes = np.zeros(len(signal) + len(scatter))
    if contrasts.shape[1] == 0:
        return sizes
    data, known = contrasts.T @ ca, contrasts.T @ noise @ contrasts
    parts = contrasts.T @ np.array([*signal, *scatter]) @ contrasts
    sizes[: len(signal)], plain = _most_likely(data, known, parts[: len(signal)])
    richer, likelihood = _most_likely(data, known, parts)
    return richer if likelihood - plain > proof else sizes


def _most_likely(data: Array, known: Array, parts: Array) -> tuple[Array, float]:
    """Maximise the likelihood by the Fellner-Schall update. Returns sizes and 2·ln(likelihood)."""
    flat = parts.reshape(len(parts), known.size)
    sizes = (data @ data + 1e-300) / (np.trace(parts, axis1=1, axis2=2) + 1e-300) / 3
    best = -np.inf
    for _ in range(_ROUNDS):
        total = known + (sizes @ flat).reshape(known.shape)
        precision = _inverse(total)
        whitened = precision @ data
        likelihood = -np.linalg.slogdet(total)[1] - data @ whitened
        if abs(likelihood - best) < 0.01 or not len(parts):
            break
        best = likelihood
        ratio = (parts @ whitened @ whitened) / np.maximum(flat @ precision.ravel(), 1e-300)
        sizes = sizes * np.clip(ratio, 1e-3, 1e3)
    return sizes, float(likelihood)


def _inverse(covariance: Array) -> Array:
    if covariance.size == 0:
        return covariance
    load = 1e-12 * np.trace(covariance) / len(covariance) + 1e-300
    return scipy.linalg.inv(covariance + load * np.eye(len(covariance)), check_finite=False)
