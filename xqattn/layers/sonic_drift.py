"""How far each level's arrival lags the sonic log, and how much of that the thin beds explain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.layers.screening import without_strays
from xqattn.modelling.calibration import LogColumn
from xqattn.modelling.traveltime_curve import vertical_time
from xqattn.transforms.neighbours import running_median

# In periods: the least error of a time, and one that is never held against a level.
_LEAST_ERROR, _TOLERATED_ERROR = 1e-4, 1 / 64


@dataclass(frozen=True)
class Drift:
    """Times in seconds by level, each apart from a constant.

    Attributes
    ----------
    sonic : array
        The sonic's vertical time.
    lag, variance : arrays
        The VSP's vertical phase time less ``sonic``, and its variance from noise.
    beds : array
        The part of ``lag`` that the logged thin beds cause.
    used : mask
        The levels whose lag is like their neighbours'.
    frequency : float
        That of the phase times, in Hz.
    """

    depth: Array
    sonic: Array
    lag: Array
    variance: Array
    beds: Array
    used: Array
    frequency: float

    @classmethod
    def of(cls, levels: Levels, column: LogColumn, metres: float) -> Drift:
        """Measure live levels, whose ``extra`` has ``offset`` and ``drop`` in metres."""
        along, drop = levels.depth * metres, levels.extra["drop"]
        weight = _common_weight(levels)
        turning = 2 * np.pi * weight @ levels.frequency
        # A mean of phases is the phase at this frequency, since they go as f·ln(f).
        logs = levels.frequency * np.log(np.maximum(levels.frequency, 1e-9))
        frequency = float(np.exp(weight @ logs / (weight @ levels.frequency)))
        time = levels.time - _mean_phase(levels, weight) / turning
        variance = levels.redundancy * (levels.log_variance @ weight**2) / turning**2
        # In a deviated well, each step along the hole goes down by less than its length.
        steps = np.diff(column.time_to(along)) * np.diff(drop) / np.diff(along)
        sonic = np.append(0, np.cumsum(steps))
        lag = vertical_time(drop, levels.extra["offset"], time) - sonic
        beds = -(thin_bed_phase(column, along, levels.frequency) @ weight) / turning
        used = without_strays(np.ones(lag.size, bool), lag, along, _TOLERATED_ERROR / frequency)
        variance = variance + (_LEAST_ERROR / frequency) ** 2
        return cls(levels.depth, sonic, lag, variance, beds - beds[0], used, frequency)


def _common_weight(levels: Levels) -> Array:
    """Weight the frequencies that every level has, alike for all, so no amplitude moves a time."""
    power = np.exp(2 * np.mean(levels.log_amplitude - levels.log_amplitude.max(), axis=0))
    weight = power / power.max() * (levels.band.mean(axis=0) ** 4 + 1e-12)
    return weight / weight.sum()


def _mean_phase(levels: Levels, weight: Array) -> Array:
    """Return each level's mean phase against the stack of all, whatever its polarity."""
    unit = np.exp(1j * np.angle(levels.spectrum))
    pilot = unit[len(unit) // 2]
    for _ in range(2):
        against = row_dot(unit, weight * pilot.conj())
        pilot = np.exp(1j * np.angle(against.conj() @ unit))
    # Doubling an angle forgets the polarity. Its slow turn along the well is followed.
    doubled = row_dot(unit, weight * pilot.conj()) ** 2
    near = running_median(doubled.real, 2) + 1j * running_median(doubled.imag, 2)
    return (np.unwrap(np.angle(near)) + np.angle(doubled * near.conj())) / 2


def thin_bed_phase(column: LogColumn, depth: Array, frequency: Array) -> Array:
    """Return the (level, frequency) phase that peg-leg multiples add to the downgoing wave.

    It is Im(−Σ_j Σ_k r_j·r_k·exp(−4πi·f·(t_k − t_j))) over the interfaces j above the level and k
    below j, with r a reflection coefficient and t a one-way time (O'Doherty and Anstey,
    "Reflections on amplitudes"). Depths are in metres.
    """
    impedance, interfaces = column.density / column.slowness, column.tops[1:]
    reflection = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    echo = reflection * np.exp(-4j * np.pi * np.outer(frequency, column.time_to(interfaces)))
    below = echo.sum(axis=-1, keepdims=True) - np.cumsum(echo, axis=-1)
    phase = np.pad(-np.cumsum((echo.conj() * below).imag, axis=-1), ((0, 0), (1, 0)))
    return phase[:, np.searchsorted(interfaces, depth)].T
