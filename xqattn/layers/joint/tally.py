"""Sum up, layer by layer, what the fit found of each trace."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.flags import Flag, flag_where
from xqattn.core.layers import Layers
from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.likelihood import LEAST_SIGNAL_TO_NOISE, POOR_MISFIT
from xqattn.layers.joint.settling import mended_times
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.screening import SPOILT

# Under this Q a wave dies within a cycle, and the law that is fitted means nothing.
_LEAST_Q = 3.0


class Tally:
    """Count and sum up the traces of each layer. One on a boundary belongs to both sides."""

    def __init__(
        self, layers: Layers, depth: Array, level: Array, used: Array, misfit: Array, faults: Array
    ) -> None:
        """Take the levels' depths, then for each live trace its level and what was found."""
        slack = 1e-6 * abs(layers.base[-1])
        self._start = np.searchsorted(depth, layers.top - slack, "left")
        self._stop = np.searchsorted(depth, layers.base + slack, "right")
        self._size, self._level = depth.size, level
        self._used, self._misfit, self._faults = used, misfit, faults

    @classmethod
    def of(cls, layers: Layers, levels: Levels, fits: list[ShotFit], shots: list[Array]) -> Tally:
        """Take the fits of shots that hold these rows of the levels."""
        depth = np.unique(levels.depth)
        found = zip(*((fit.used, fit.misfit, trace_faults(fit)) for fit in fits), strict=True)
        return cls(layers, depth, np.concatenate(shots) % depth.size, *map(np.concatenate, found))

    def _sum(self, values: Array) -> Array:
        total = np.append(0, np.cumsum(np.bincount(self._level, values, self._size)))
        return total[self._stop] - total[self._start]

    def _mean(self, values: Array) -> Array:
        count = self._sum(self._used)
        return self._sum(np.where(self._used, values, 0)) / np.where(count > 0, count, np.nan)

    def variables(self) -> dict[str, Array]:
        """Return each layer's misfit, and how many of its traces were used and rejected."""
        return {
            "misfit": np.sqrt(np.maximum(self._mean(self._misfit), 0)),
            "levels_used": self._sum(self._used).round(),
            "levels_rejected": self._sum(~self._used).round(),
        }

    def flags(self, inverse_q: Array, variance: Array) -> Array:
        """Give a layer each fault that a third of its used traces have, and judge its 1/Q."""
        flag = flag_where(self._sum(self._used) < 0.5, Flag.UNRESOLVED)
        # Screening is for the few. Where most levels are at odds, the rest prove nothing.
        flag |= flag_where(self._sum(~self._used) > self._sum(self._used) + 0.5, Flag.POOR_FIT)
        for fault in Flag(int(np.bitwise_or.reduce(self._faults))):
            most = 0.1 if fault == Flag.NO_TRAVELTIME else 1 / 3
            flag |= flag_where(self._mean(self._faults & fault > 0) > most, fault)
        wild = np.abs(inverse_q) > 1 / _LEAST_Q
        # The source is fitted to all the layers, so one that runs away takes the others with it.
        away = (flag & Flag.NOT_CONVERGED > 0) | (wild & (inverse_q**2 > Z95**2 * variance))
        flag |= flag_where(wild | away.any(), Flag.NOT_CONVERGED)
        return flag | flag_where(np.isnan(inverse_q), Flag.UNRESOLVED)


def trace_faults(fit: ShotFit) -> Array:
    """Return the flags that each level of a shot would raise."""
    return (
        (fit.levels.flag & int(SPOILT))
        | flag_where(fit.signal_to_noise < LEAST_SIGNAL_TO_NOISE, Flag.LOW_SIGNAL)
        | flag_where(fit.misfit > POOR_MISFIT, Flag.POOR_FIT)
        | flag_where(fit.unsettled, Flag.NOT_CONVERGED)
        | flag_where(_out_of_order(fit), Flag.NO_TRAVELTIME)
    )


def _out_of_order(fit: ShotFit) -> Array:
    """Mark the used levels whose times could not be put in the order of their depths."""
    time, found = mended_times(fit), np.zeros(fit.used.size, bool)
    found[fit.used] = np.abs(time - scipy.optimize.isotonic_regression(time).x) > fit.period / 4
    return found
