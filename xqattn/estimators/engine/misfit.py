"""The part of a spectral ratio's scatter that noise does not explain."""

from __future__ import annotations

import numpy as np

from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot


class LineMisfit:
    """Residuals of each level's log spectrum about a line, from which a pair's follow.

    Interference from thin beds and upgoing waves ripples a spectral ratio far more than ambient
    noise does. What the ripple adds to an estimate is modelled as independent errors of equal
    size at each independent frequency (Mateeva's equation 9).
    """

    def __init__(self, levels: Levels) -> None:
        slope, intercept = levels.line_weights
        logs = levels.log_amplitude
        line = row_dot(logs, intercept)[:, None] + np.outer(row_dot(logs, slope), levels.frequency)
        self.residual = (logs - line) * levels.band
        self.squares = row_dot(self.residual, self.residual)
        bins = np.maximum(levels.bin_count, 1)
        #: Independent frequencies, less the line's two parameters.
        self.freedom = np.maximum(bins / levels.redundancy - 2, 1)
        variance = levels.log_variance * levels.band
        expected = variance.sum(axis=-1)
        # A few bins at the band's edge hold most of the noise, so its sum of squares scatters.
        scatter = np.sqrt(2 * levels.redundancy * row_dot(variance, variance))
        self._noise_allowance = (expected + 2 * scatter) * self.freedom / (self.freedom + 2)
        self._scale = student_factor(self.freedom) / self.freedom

    def sum_of_squares(self, pairs: Pairs) -> Array:
        """Return the residual sum of squares of each pair's log ratio about its line."""
        total = pairs.dot(self.residual)
        total *= -2
        total += self.squares[pairs.upper]
        total += self.squares[pairs.lower]
        return np.maximum(total, 0, out=total)

    def excess(self, pairs: Pairs) -> Array:
        """Return the factor that turns Σ_f (∂CA/∂ln A)² into the variance of CA from ripple."""
        upper, lower = self._noise_allowance[pairs.upper], self._noise_allowance[pairs.lower]
        excess = self.sum_of_squares(pairs)
        excess -= upper
        excess -= lower
        if pairs.correlation is not None:
            excess += 2 * pairs.correlation * np.sqrt(upper * lower)
        np.maximum(excess, 0, out=excess)
        excess *= self._scale[pairs.lower]
        return excess


class WeightedMisfit:
    """The same measure with each frequency weighted by the lower level's power."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        power = levels.amplitude**2 * levels.band
        self._weight = power / (power.sum(axis=-1, keepdims=True) + 1e-300)
        # Without its gain, so that the sums of squares do not cancel.
        self._logs = levels.log_amplitude - row_dot(levels.log_amplitude, self._weight)[:, None]
        offset = levels.frequency - (self._weight @ levels.frequency)[:, None]
        spread = np.sqrt(row_dot(self._weight, offset**2))[:, None]
        self._tilt = self._weight * offset / (spread + 1e-300)
        weighted = self._weight * self._logs
        self._square_terms = (
            np.hstack([self._logs**2, self._logs]),
            np.hstack([self._weight, -2 * weighted]),
        )
        self._own_squares = row_dot(weighted, self._logs)
        self._own_tilt = row_dot(self._tilt, self._logs)
        bins = 1 / (row_dot(self._weight, self._weight) + 1e-300)
        freedom = np.maximum(bins / levels.redundancy - 2, 1)
        self._noise_share = (1 + 2 * np.sqrt(2 / freedom)) * freedom / (freedom + 2)
        self._own_noise = row_dot(self._weight, levels.log_variance)
        self._scale = student_factor(freedom) * levels.redundancy * (freedom + 2) / freedom

    def excess(self, pairs: Pairs) -> Array:
        """Return the factor that turns Σ_f (∂CA/∂ln A)² into the variance of CA from ripple."""
        logs, lower = self._logs, pairs.lower
        # Each sum over the ratio, expanded so that it is a product of one row with another.
        squares = pairs.cross(*self._square_terms) + self._own_squares[lower]
        squares -= pairs.cross(logs, self._weight) ** 2
        squares -= (pairs.cross(logs, self._tilt) - self._own_tilt[lower]) ** 2
        upper = pairs.cross(self._levels.log_variance, self._weight)
        noise = upper + self._own_noise[lower]
        if pairs.correlation is not None:
            noise -= 2 * pairs.correlation * np.sqrt(upper * self._own_noise[lower])
        return np.maximum(squares - noise * self._noise_share[lower], 0) * self._scale[lower]


def student_factor(freedom: Array) -> Array:
    """Widen a variance that is itself estimated from a few frequencies, by Student's t."""
    inverse = 1 / np.maximum(freedom, 2)
    # The expansion of t's 97.5% point in 1/ν (Abramowitz and Stegun, 26.7.5): within 1% from ν = 2.
    return np.polyval([1.5895, 2.5558, 2.8225, 2.3723, Z95], inverse) ** 2 / Z95**2
