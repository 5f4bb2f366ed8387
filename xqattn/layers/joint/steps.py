"""The two halves of a Gauss-Newton step: each level's own unknowns, then those that all share.

A small change δ of ln(model) changes χ² by Σ_f weight·|δ|² − 2·Re(conj(score)·δ), where
weight = precision·|model|² and score = precision·conj(model)·(data − model). Real parts are log
amplitudes and imaginary parts phases, so the two separate but for CA, which moves both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import row_dot
from xqattn.estimators.engine.likelihood import Law, without


@dataclass(frozen=True)
class LevelStep:
    """Each level's step of CA if the source were known, with its gain and delay eliminated.

    Attributes
    ----------
    weight, score : (level, frequency) arrays
    tilt, curve : (level, frequency) arrays
        What a unit of CA does to log amplitude beyond a gain, and to phase beyond a delay.
    of_amplitude, of_phase : (level,) arrays
        The information on CA in each: Σ weight·tilt² and Σ weight·curve².
    """

    weight: Array
    score: Array
    tilt: Array
    curve: Array
    of_amplitude: Array
    of_phase: Array

    @classmethod
    def of(cls, law: Law, weight: Array, score: Array, with_phase: bool) -> LevelStep:
        """Take the gain out of the law's loss, and the delay out of its dispersion."""
        tilt = without(np.broadcast_to(law.loss, weight.shape), 1.0, weight)[0]
        curve = without(np.broadcast_to(law.dispersion, weight.shape), law.delay, weight)[0]
        curve = curve * with_phase
        information = (row_dot(weight * shape, shape) for shape in (tilt, curve))
        return cls(weight, score, tilt, curve, *information)

    @property
    def variance(self) -> Array:
        """Give the variance of the step, 1 / (of_amplitude + of_phase)."""
        return 1 / (self.of_amplitude + self.of_phase + 1e-100)

    def ca(self) -> Array:
        """Return the step, variance·Σ (tilt·Re score + curve·Im score)."""
        pull = row_dot(self.tilt, self.score.real) + row_dot(self.curve, self.score.imag)
        return self.variance * pull


@dataclass(frozen=True)
class SharedStep:
    """The step of what the levels share: Re ln S and Im ln S by frequency, then the convention.

    Attributes
    ----------
    step : (unknown,) array
    lever : (level, unknown) array
        How much each unknown, if it were wrong by 1, would add to each level's CA.
    unit, factor : arrays
        The normal matrix N, scaled as unit·N·unit, has this lower Cholesky factor.
    """

    step: Array
    lever: Array
    unit: Array
    factor: Array

    @classmethod
    def solve(
        cls, law: Law, own: LevelStep, used: Array, second_order: Array, prior: tuple[float, float]
    ) -> SharedStep:
        """Solve N·step = b from what no used level's own gain, delay and CA can explain.

        ``second_order`` is each level's t/Q². ``prior`` is the precision of the convention's
        prior, and the step that would take the convention to its mean.
        """
        convention = -(second_order * own.of_phase)[:, None]
        joint = np.hstack([own.weight * own.tilt, own.weight * own.curve, convention])
        lever = joint * own.variance[:, None]
        normal, right = _normal_equations(own, used, second_order, prior)
        unit = 1 / np.sqrt(np.diag(normal) + 1e-14 * np.diag(normal)[:-1].max())
        _eliminate_gains_and_delays(normal, right, law, own.weight[used], own.score[used])
        # And each level's CA, by the same rule.
        normal -= joint[used].T @ lever[used]
        right -= own.ca()[used] @ joint[used]
        pinned = np.linalg.qr((_common_to_all(law, bool(own.of_phase.any())) / unit).T)[0]
        normal = normal * np.outer(unit, unit) + pinned @ pinned.T
        factor = np.linalg.cholesky(normal + 1e-8 * np.eye(unit.size))
        step = unit * scipy.linalg.cho_solve((factor, True), unit * right, check_finite=False)
        return cls(step, lever, unit, factor)

    @property
    def log_source(self) -> Array:
        """Give the step of ln S."""
        real, imaginary = self.step[:-1].reshape(2, -1)
        return real + 1j * imaginary

    def reading_errors(self) -> Array:
        """Return F, where F·Fᵀ = lever·N⁻¹·leverᵀ is what these unknowns add to the readings."""
        scaled = (self.lever * self.unit).T
        return scipy.linalg.solve_triangular(self.factor, scaled, lower=True, check_finite=False).T


def _normal_equations(
    own: LevelStep, used: Array, second_order: Array, prior: tuple[float, float]
) -> tuple[Array, Array]:
    """Return N and b as if no level had unknowns of its own.

    The convention turns each level's phase by −second_order·curve.
    """
    weight, score, curve, second = (
        a[used] for a in (own.weight, own.score, own.curve, second_order)
    )
    total, bins = weight.sum(axis=0), weight.shape[1]
    normal = np.diag(np.concatenate([total, total, [second**2 @ own.of_phase[used] + prior[0]]]))
    normal[bins:-1, -1] = normal[-1, bins:-1] = -second @ (weight * curve)
    pull = prior[0] * prior[1] - second @ row_dot(curve, score.imag)
    return normal, np.concatenate([score.real.sum(axis=0), score.imag.sum(axis=0), [pull]])


def _eliminate_gains_and_delays(
    normal: Array, right: Array, law: Law, weight: Array, score: Array
) -> None:
    """Take Σ r·rᵀ/n from N and Σ r·s/n from b, over the levels, in place.

    For an unknown of shape φ(f), r = weight·φ, n = Σ weight·φ² and s = Σ score·φ.
    """
    bins = weight.shape[1]
    for part, shape, scores in (
        (slice(0, bins), np.ones(bins), score.real),
        (slice(bins, -1), law.delay, score.imag),
    ):
        rows = weight * shape
        norms = rows @ shape
        normal[part, part] -= (rows.T / norms) @ rows
        right[part] -= (scores @ shape / norms) @ rows


def _common_to_all(law: Law, with_phase: bool) -> Array:
    """Return the gain, the delay and the CA that could as well belong to all levels as to S."""
    none = np.zeros(law.loss.size)
    parts = [(none + 1, none), (none, law.delay), (law.loss, law.dispersion * with_phase)]
    return np.array([[*real, *imaginary, 0.0] for real, imaginary in parts])
