"""One Gauss-Newton step, and the covariance of the unknowns that goes with it.

The shared unknowns are, in order, the medium's, the source's terms, and the real and imaginary
parts of the two entering waves and of the ripple. Each level's own terms touch no other level, so
they are eliminated level by level (a Schur complement), and the work grows only in proportion to
the levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.waveform.response import TILT
from xqattn.layers.waveform.state import Problem, Trial

# Added to the balanced diagonal, for the gain and delay that all levels share with the source.
_RIDGE = 1e-11


@dataclass(frozen=True)
class Precision:
    """Inverse prior covariances: a matrix for the medium, and diagonals for the other terms."""

    earth: Array
    level: Array
    source: Array
    ripple: Array


class Posterior:
    """The linearised problem at one trial, solved.

    Attributes
    ----------
    earth_step, level_step, source_step, ripple_step : array
        To the most probable unknowns.
    root : array
        The covariance of the shared unknowns is rootᵀ·root.
    scores : array
        (level, shared unknown): each level's part of Jᵀr, once its own terms are at their best.
    """

    def __init__(self, problem: Problem, trial: Trial, precision: Precision, level: Array) -> None:
        """Linearise. ``level`` is how far each level's terms lie from their prior mean."""
        unknowns, self.precision = trial.unknowns, precision
        self.earth = slice(0, unknowns.earth.size)
        self.source = slice(self.earth.stop, self.earth.stop + unknowns.source.size)
        normal, cross, own = self._linearise(problem, trial)
        self.ripple = slice(len(normal) - 2 * unknowns.ripple.size, len(normal))
        self.scores, count = cross[:, -1], level.shape[1]
        gradient = self.scores.sum(axis=0)
        gradient[self.earth] -= precision.earth @ unknowns.earth
        gradient[self.source] -= (precision.source * unknowns.source).ravel()
        gradient[self.ripple] -= (precision.ripple * unknowns.ripple).view(float).ravel()
        normal[self.earth, self.earth] += precision.earth
        diagonal = np.einsum("ii->i", normal)
        diagonal[self.source] += precision.source.ravel()
        diagonal[self.ripple] += precision.ripple.repeat(2)

        alone = own[:, :-1, :-1] + precision.level[:, None] * np.eye(count)
        self._whiten = np.linalg.inv(np.linalg.cholesky(alone))
        self._cross = (self._whiten @ cross[:, :-1]).reshape(-1, gradient.size)
        on_levels = (self._whiten @ (own[:, :-1, -1] - precision.level * level)[..., None]).ravel()
        self.scores = (
            self.scores
            - (on_levels.reshape(-1, 1, count) @ self._cross.reshape(len(own), count, -1))[:, 0]
        )
        scale = np.diag(normal) ** -0.5
        normal -= self._cross.T @ self._cross
        self.root = _inverse_root(normal, scale)
        step = self.root.T @ (self.root @ (gradient - on_levels @ self._cross))
        left = (on_levels - self._cross @ step).reshape(-1, 1, count)
        self.level_step = (left @ self._whiten)[:, 0]
        self.earth_step = step[self.earth]
        self.source_step = step[self.source].reshape(unknowns.source.shape)
        self.ripple_step = step[self.ripple].view(complex).reshape(unknowns.ripple.shape)

    def _linearise(self, problem: Problem, trial: Trial) -> tuple[Array, Array, Array]:
        """Return JᵀJ of the shared unknowns, and the products of each level's own vectors.

        Those are its derivative by each shape, and last its residual. Their products are with the
        shared unknowns, and with one another.
        """
        unknowns, basis = trial.unknowns, problem.response.basis
        jacobian = problem.medium.jacobian(
            unknowns.earth, trial.waves, trial.sources, trial.gain * trial.weight
        )
        by_shape = (trial.weight * trial.model)[:, None] * problem.shapes
        vectors = np.concatenate([by_shape, (trial.weight * trial.residual)[:, None]], axis=1)
        levels, count, size = vectors.shape
        own = vectors.view(float) @ vectors.view(float).swapaxes(1, 2)
        ripples = problem.response.course.T[..., None] * (trial.weight * trial.model)
        fields = np.concatenate([jacobian.fields, ripples])
        with_waves = np.multiply(
            vectors[:, :, None], fields.conj().swapaxes(0, 1)[:, None], order="C"
        )
        with_earth = jacobian.against(vectors, with_waves[:, :, :2])
        with_source = basis[:, None, :, None] * own[:, :, None, TILT:-1]
        parts = (with_earth, with_source, with_waves.view(float))
        cross = np.concatenate([p.reshape(levels, count, p[0, 0].size) for p in parts], axis=2)

        normal = np.zeros((cross.shape[2],) * 2)
        waves = slice(self.source.stop, None)
        normal[self.earth, self.earth], earth_with_waves = jacobian.gram()
        normal[self.earth, waves] = np.hstack(
            [*earth_with_waves, *map(jacobian.summed, ripples)]
        ).view(float)
        normal[waves, self.earth] = normal[self.earth, waves].T
        rows = (basis.T @ cross[:, TILT:-1].reshape(levels, -1)).reshape(-1, len(normal))
        normal[self.source], normal[:, self.source] = rows, rows.T
        among = np.einsum("aif,bif->abf", fields.conj(), fields)
        real = self.source.stop + 2 * np.arange(len(fields) * size).reshape(-1, size)
        row, column = real[:, None], real[None]
        normal[row, column] = normal[row + 1, column + 1] = among.real
        normal[row, column + 1], normal[row + 1, column] = -among.imag, among.imag
        return normal, cross, own

    def covariance(self, part: slice) -> Array:
        """Return the covariance of a run of the shared unknowns."""
        columns = self.root[part.start :, part]
        return columns.T @ columns

    def variance(self, part: slice) -> Array:
        """Return the diagonal of ``covariance``."""
        columns = self.root[part.start :, part]
        return np.einsum("ij,ij->j", columns, columns)

    def level_variance(self, levels: slice) -> Array:
        """Return the variance of the smooth terms of these levels, as (level, smooth shape)."""
        whiten = self._whiten[levels, :, TILT:].swapaxes(1, 2)
        cross = self._cross.reshape(*self._whiten.shape[:2], -1)[levels]
        shared = (whiten @ cross).reshape(-1, len(self.root)) @ self.root.T
        return np.sum(whiten**2, axis=-1) + np.sum(shared**2, axis=-1).reshape(whiten.shape[:2])


def _inverse_root(normal: Array, scale: Array) -> Array:
    """Return the inverse of the lower Cholesky factor. ``normal`` is overwritten."""
    normal *= scale
    normal *= scale[:, None]
    for ridge in (_RIDGE, 1e-8, 1e-5):
        normal.flat[:: len(normal) + 1] += ridge
        upper, failed = scipy.linalg.lapack.dpotrf(normal.T, clean=True)
        if not failed:
            return scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0].T * scale
    raise np.linalg.LinAlgError("The normal equations are not positive definite.")
