"""Fit 1/Q to readings of CA whose errors are partly known and partly learnt from their scatter.

The readings are y = design·x + constants + errors of covariance C, with x the 1/Q of each cell.
What is wanted is x + u, where u is random and may show in y: in a layer, the loss that its thin
beds happened to add; in a profile, the departure of 1/Q from a constant, as a random walk.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.misfit import student_factor
from xqattn.layers.joint.readings import COUPLING_REACH, Readings
from xqattn.layers.joint.scatter import (
    COUPLING,
    WALK,
    Scatter,
    beyond_chance,
    inverted,
    learn_scatter,
    random_walk,
    walk_of_ripple,
)
from xqattn.transforms.line_matrix import local_line_matrix

# About this many places share a ripple, and so count as one in measuring it.
_PLACES_A_RIPPLE = 8
# The loss to thin beds changes by about this share from one sensible band or window to another.
_SCATTERING_DOUBT = 0.3


@dataclass(frozen=True)
class Curve:
    """1/Q by cell, with its variance and resolution kernel, and the CA expected at each place."""

    inverse_q: Array
    variance: Array
    resolved: Array
    kernel: Array
    ca: Array
    scatter: Scatter

    def profile_at(self, depth: Array, edges: Array) -> tuple[Array, Array, Array]:
        """Return a profile's 1/Q, variance and resolution at these depths, given its cells' edges.

        The resolution is the width of the plain average that would calm noise as the kernel does.
        """
        width = 1 / (self.kernel**2 @ (1 / np.diff(edges)) + 1e-300)
        value, variance, resolution = (
            np.interp(depth, (edges[1:] + edges[:-1]) / 2, values)
            for values in (self.inverse_q, self.variance, width)
        )
        return value, variance, resolution


def fit_curve(
    readings: Readings, cell_times: Array | None = None, edge_times: Array | None = None
) -> Curve:
    """Fit each cell freely, or smoothly if the times of the cells' middles are given.

    The best linear unbiased estimator is E = L − (L·C − cov(u, y))·P, where L is that of least
    squares and P = N·(Nᵀ·C·N)⁻¹·Nᵀ for a basis N of what the design cannot fit.

    With ``edge_times``, a cell's value is all the CA between its edges over their traveltime,
    which is what effective Q means. Without them, the walk of the thin beds counts as error.
    """
    design, cells = readings.design, readings.design.shape[1]
    shapes = np.eye(cells) if cell_times is None else np.ones((cells, 1))
    inverse, contrasts, resolved = split_design(np.hstack([design @ shapes, readings.constants]))
    plain, resolved = shapes @ inverse[: shapes.shape[1]], shapes @ resolved[: shapes.shape[1]] > 0
    scatter, prior = _scatter_and_prior(readings, contrasts, cell_times)
    own_walk, seen_walk = _walk_by_cell(readings, edge_times, scatter.sizes[WALK])
    total = scatter.covariance + design @ prior @ design.T
    precision = contrasts @ inverted(contrasts.T @ total @ contrasts)[0] @ contrasts.T
    estimator = plain - (plain @ total - prior @ design.T - seen_walk) @ precision
    inverse_q, kernel = estimator @ readings.ca, estimator @ design

    from_noise = _quadratic(estimator, readings.noise)
    from_scatter = _quadratic(estimator, scatter.parts.sum(axis=0))
    from_scatter += own_walk - 2 * np.sum(estimator * seen_walk, axis=-1)
    from_scatter += _slow_coupling(readings, estimator, inverse)
    from_scatter *= student_factor(np.array(contrasts.shape[1] / 2))
    ripple = _ripple_variance(readings, estimator, from_noise, contrasts.shape[1] / shapes.shape[1])
    # A walk without ripple is a change of Q. With ripple it is thin beds, whose loss depends on
    # the window as well as the band.
    unexplained = np.maximum(from_scatter, ripple + np.minimum(own_walk, ripple))
    variance = from_noise + unexplained + _quadratic(kernel - np.eye(cells), prior)
    if edge_times is not None:
        variance = np.maximum(variance, _scattering_doubt(readings, inverse_q) ** 2)
    if readings.drift_variance:
        variance += readings.drift_variance * _quadratic(estimator, np.asarray(readings.drift))
    smooth_ca = readings.ca - (readings.noise + scatter.parts[COUPLING]) @ precision @ readings.ca
    return Curve(inverse_q, np.maximum(variance, 0), resolved, kernel, smooth_ca, scatter)


def _scatter_and_prior(
    readings: Readings, contrasts: Array, cell_times: Array | None
) -> tuple[Scatter, Array]:
    """Learn the scatter, and with it the covariance of a profile's 1/Q about a constant."""
    design = readings.design
    if cell_times is None:
        return learn_scatter(readings, contrasts), np.zeros(design.shape[1:] * 2)
    prior = random_walk(cell_times)
    scatter = learn_scatter(readings, contrasts, design @ prior @ design.T)
    return scatter, prior * scatter.signal


def _slow_coupling(readings: Readings, estimator: Array, inverse: Array) -> Array | float:
    """Return the variance from the tilt of coupling that was left in, as it might be the rock's.

    The patterns take out a white tilt of variance σ², but for its running line M along the well.
    That leaves σ²·|E·M|².
    """
    if not (count := readings.coupling_columns):
        return 0.0
    tilt = readings.constants[:, -count:] @ inverse[-count:] @ readings.ca
    rank = np.cumsum(readings.levels, dtype=float)
    line = local_line_matrix(rank, COUPLING_REACH, rank)
    return np.mean(tilt**2) * np.sum((estimator @ line) ** 2, axis=-1)


def split_design(design: Array) -> tuple[Array, Array, Array]:
    """Return the pseudo-inverse, a basis of what the design cannot fit, and what it resolves."""
    scale = np.linalg.norm(design, axis=0) + 1e-300
    left, values, right = np.linalg.svd(design / scale)
    rank = int(np.sum(values > 1e-9 * values[0]))
    resolved = np.sum(right[:rank] ** 2, axis=0) > 1 - 1e-6
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T
    return inverse / np.where(scale > 1e-200, scale, np.inf)[:, None], left[:, rank:], resolved


def _walk_by_cell(readings: Readings, edges: Array | None, size: float) -> tuple[Array, Array]:
    """Return the variance of u = (walk at base − walk at top)/Δt, and cov(u, y)."""
    if edges is None:
        return np.zeros(readings.design.shape[1]), np.zeros(readings.design.T.shape)
    edges = np.clip(edges, readings.time.min(), readings.time.max())
    seconds = np.diff(edges)
    rate = np.divide(size, seconds, out=np.zeros(seconds.size), where=seconds > 0)
    return rate, rate[:, None] * np.diff(np.minimum.outer(edges, readings.time), axis=0)


def _scattering_doubt(readings: Readings, inverse_q: Array) -> Array:
    """Return the least error of an effective 1/Q, which no thickness of layer averages away.

    Beds whose ripple wanders by a variance w in a second add about 2·√(w/period) to 1/Q.
    """
    scattering = 2 * np.sqrt(walk_of_ripple(readings) / readings.period)
    return _SCATTERING_DOUBT * np.minimum(scattering, np.abs(inverse_q))


def _quadratic(rows: Array, matrix: Array) -> Array:
    return np.sum((rows @ matrix) * rows, axis=-1)


def _ripple_variance(
    readings: Readings, estimator: Array, from_noise: Array, spare: float
) -> Array:
    """Return the variance that the ripple of the spectra implies beyond the noise.

    This sees what the scatter cannot: a layer of two levels has no scatter, and thin beds give a
    loss that depends on the band. Where a layer has ``spare`` places, their scatter is a second
    measure of the same errors, so a narrow band's few frequencies are not all that is known.
    """
    variance = beyond_chance(estimator @ readings.residual, from_noise, readings.freedom)
    return variance * student_factor(np.array(readings.freedom + spare / _PLACES_A_RIPPLE))
