"""A linear stand-in for a pair method, and how its answer moves with the window and the band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot

# The share of the noise's energy that lies between the whole window and the shortened one.
_NOISE_IN_WINDOW_END = 0.25
# The narrower bands lose this share of the whole, one at each end.
_BAND_CUT = 0.25
# In variances: a move counts from two standard errors of what noise alone would do.
_CHANCE = 4.0
# As shares of power: a usual ripple, and the leakage of the peak's ripple into weak bins.
_RIPPLE = 0.03


@dataclass(frozen=True)
class Reading:
    """How a method reads a spectrum: by its slope or its size, and with which weights.

    Bins count alike, or by power, or (``noise_weighted``) by power over the noise and the ripple.
    """

    power_weighted: bool = False
    by_size: bool = False
    noise_weighted: bool = False

    def emphasis(self, levels: Levels) -> Array:
        """Return the share that each frequency has in a fit, in one row if all are alike."""
        weight = levels.distinct_band * (levels.amplitude**2 if self.power_weighted else 1.0)
        if self.noise_weighted:
            weight = np.maximum(weight - levels.noise_power, 0.01 * weight)
            ripple = _RIPPLE * (weight + _RIPPLE * weight.max(axis=-1, keepdims=True))
            weight /= levels.noise_power + ripple + 1e-300
        weight /= weight.sum(axis=-1, keepdims=True) + 1e-300
        return weight


@dataclass(frozen=True)
class Probe:
    """Weights that turn a difference of log spectra into about the CA that a method would read.

    They cost one product a pair, so every method can afford to ask what else its answer hangs on.

    Attributes
    ----------
    logs, emphasis : (row, frequency) arrays
        The log spectra, and the share that each frequency has in a fit.
    centre, spread : (row,) arrays
        The mean and standard deviation of frequency under that emphasis.
    weights : (row, frequency) array
        CA is Σ weights·(lower logs − upper logs).
    noise : (row,) array
        The variance that noise gives Σ weights·logs.
    """

    levels: Levels
    reading: Reading
    logs: Array
    emphasis: Array
    centre: Array
    spread: Array
    weights: Array
    noise: Array

    @classmethod
    def of(cls, levels: Levels, reading: Reading) -> Probe:
        """Stand in for a method on these rows."""
        emphasis, logs = reading.emphasis(levels), levels.log_amplitude
        weights, centre, spread = _slope_weights(emphasis, levels.frequency)
        if reading.by_size:
            logs = logs - levels.extra["log_transmission"][:, None]
            weights = emphasis / (-np.pi * centre - 1e-300)[:, None]
        emphasis, centre, spread, weights = map(levels.by_row, (emphasis, centre, spread, weights))
        noise = _noise_variance(levels, weights)
        return cls(levels, reading, logs, emphasis, centre, spread, weights, noise)


def _slope_weights(emphasis: Array, frequency: Array) -> tuple[Array, Array, Array]:
    """Return the weights of CA from a weighted line, and the mean and spread of frequency."""
    total, first, second = (emphasis @ frequency[:, None] ** np.arange(3)).T
    total = total + 1e-300
    centre = first / total
    variance = np.maximum(second / total - centre**2, 1e-6 * frequency[-1] ** 2 / frequency.size**2)
    weights = frequency - centre[:, None]
    weights *= emphasis
    weights *= (-1 / np.pi / np.maximum(variance * total, 1e-200))[:, None]
    return weights, centre, np.sqrt(variance)


def _noise_variance(levels: Levels, weights: Array) -> Array:
    return np.einsum("rf,rf,rf->r", weights, weights, levels.log_variance) * levels.redundancy


class Moves:
    """How far a pair's CA moves when the window ends sooner, or the band slides up or down."""

    def __init__(self, probe: Probe) -> None:
        levels = probe.levels
        # Without weights by power, the two levels of a pair have the same weights.
        self._shared_weights = not probe.reading.power_weighted
        self._moves: list[tuple[Array, Array, Array, Array]] = []
        if "window_effect" in levels.extra:
            effect = np.where(levels.band, levels.extra["window_effect"], np.float64(0))
            self._add(probe.weights, effect, _NOISE_IN_WINDOW_END * probe.noise)
        if not probe.reading.by_size:
            emphasis = probe.emphasis[: len(levels.distinct_band) if self._shared_weights else None]
            below = np.cumsum(emphasis, axis=-1)
            low, high = (
                _slope_weights(np.clip(part, 0, emphasis), levels.frequency)[0]
                for part in (1 - _BAND_CUT - below + emphasis, below - _BAND_CUT)
            )
            # A curved ratio moves the two answers by as much, in opposite directions. Two
            # equally good answers that differ by d have an error of d/√2 each.
            high -= low
            high *= (emphasis.max(-1, keepdims=True) < 0.5) / np.sqrt(8)
            high = levels.by_row(high)
            self._add(high, probe.logs, _noise_variance(levels, high))

    def _add(self, weights: Array, values: Array, noise: Array) -> None:
        self._moves.append((weights, values, row_dot(weights, values), _CHANCE * noise))

    def raise_to_cover(self, variance: Array, pairs: Pairs) -> None:
        """Raise each pair's variance to the square of any move that noise does not explain."""
        for weights, values, own, chance in self._moves:
            upper = own[pairs.upper] if self._shared_weights else pairs.cross(values, weights)
            move = upper - own[pairs.lower]
            move *= move
            move -= chance[pairs.upper]
            move -= chance[pairs.lower]
            np.fmax(variance, move, out=variance)
