"""The line through each level's log spectrum, and the errors of any sum of their slopes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.estimators.engine.misfit import LineMisfit, student_factor
from xqattn.layers.pairs.layer_pairs import level_matrix

_LEAST_FREEDOM = 4.0


@dataclass(frozen=True)
class LevelLines:
    """Lines fitted over one band. A pair's CA is the difference of two levels' ``ca``.

    Methods take ``weights``, a dense or sparse (sum, level) matrix whose rows add up to zero: a
    pair, a layer's mean, or the contrast between its halves.

    Attributes
    ----------
    ca : (level,) array
        The line's slope over −π, in seconds.
    residual, bin_variance : (level, frequency) arrays
        The log spectrum less its line, and the variance that noise gives it.
    noise : (level, level) array
        Covariance of ``ca`` from ambient noise. It is diagonal unless levels were averaged.
    reach : int
        How many levels apart the noise is still shared.
    leverage : float
        Σ_f (∂CA/∂ln amplitude)².
    freedom, redundancy : float
        Independent frequencies less two, and the bins for each of them.
    noise_freedom : float
        Independent values in the band of one level's record of noise.
    """

    ca: Array
    residual: Array
    bin_variance: Array
    noise: Any
    reach: int
    leverage: float
    freedom: float
    redundancy: float
    noise_freedom: float

    @classmethod
    def fit(cls, levels: Levels) -> LevelLines:
        """Fit the live levels of one gather, which share a band."""
        weights = -levels.line_weights[0] / np.pi
        misfit = LineMisfit(levels)
        response = levels.noise_response(weights * levels.log_gradient)
        reach = min(len(response), levels.correlation_table.shape[-1]) - 1
        hertz = np.ptp(levels.frequency[levels.band[0]])
        return cls(
            ca=row_dot(levels.log_amplitude, weights),
            residual=misfit.residual,
            bin_variance=levels.log_variance * levels.band,
            noise=_noise_covariance(levels, response, reach),
            reach=reach,
            leverage=float(weights[0] @ weights[0]),
            freedom=float(misfit.freedom[0]),
            redundancy=float(levels.redundancy[0]),
            noise_freedom=2 * levels.dt * levels.extra["noise_samples"].mean() * hertz,
        )

    def less_bias(self, bias: Array, gradient: float) -> LevelLines:
        """Take off a bias that follows the estimate, which widens its errors (equation 11)."""
        widening = (1 - gradient) ** 2
        return replace(
            self, ca=self.ca - bias, noise=widening * self.noise, leverage=widening * self.leverage
        )

    def noise_variance(self, weights: Any) -> Array:
        """Return the variance of each sum from ambient noise."""
        return np.maximum(((weights @ self.noise) * weights).sum(axis=1), 0)

    def noise_doubt(self, weights: Array) -> float:
        """Return the variance to add to one sum because its noise is itself only measured.

        The freedom is Satterthwaite's. Averaged levels share their records of noise, so have few.
        """
        parts = (weights @ self.noise)[0] * weights[0]
        if parts.sum() <= 0:
            return 0.0
        own = self.noise.diagonal() / parts.sum() + 1e-100
        shares = parts / parts.sum() / own
        records = 1 / (shares @ (self.noise / parts.sum()) ** 2 @ shares)
        freedom = records * max(self.noise_freedom, _LEAST_FREEDOM)
        return float(parts.sum() * (student_factor(np.asarray(freedom)) - 1))

    def ripple_variance(self, weights: Any) -> Array:
        """Return the variance of each sum from the ripple that noise does not explain.

        This is Mateeva's equation 9 on the sum's own residual spectrum. For two pairs it gives
        her covariance A4, measured, whether they share a level or only the beds between them.
        """
        residual = weights @ self.residual
        squared = weights**2
        shared = self.noise_variance(weights) / (squared @ self.noise.diagonal() + 1e-300)
        noise = (squared @ self.bin_variance) * shared[:, None]
        # Noise is granted two standard deviations of its own sum of squares.
        allowance = noise.sum(axis=-1) + 2 * np.sqrt(2 * self.redundancy * row_dot(noise, noise))
        excess = row_dot(residual, residual) / self.freedom - allowance / (self.freedom + 2)
        return self.leverage * np.maximum(excess, 0) * student_factor(np.asarray(self.freedom))


def _noise_covariance(levels: Levels, response: Array, reach: int) -> Any:
    count = len(response)
    rows, columns = np.broadcast_arrays(
        index := np.arange(count)[:, None], index + np.arange(-reach, reach + 1)
    )
    inside = (columns >= 0) & (columns < count)
    rows, columns = rows[inside], columns[inside]
    # One product a lag, so that memory does not grow with the width of the average.
    products = np.zeros((reach + 1, count))
    for lag in range(reach + 1):
        products[lag, : count - lag] = row_dot(response[: count - lag], response[lag:])
    shared = products[np.abs(rows - columns), np.minimum(rows, columns)]
    if (correlation := levels.correlation(rows, columns)) is not None:
        shared *= np.where(rows == columns, 1.0, correlation)
    return level_matrix(shared, (rows, columns), (count, count))
