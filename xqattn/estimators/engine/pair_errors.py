"""The standard error of a pair, from its method's own terms and from what the gather shows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs
from xqattn.estimators.engine.misfit import LineMisfit, WeightedMisfit
from xqattn.estimators.engine.probe import Moves, Probe, Reading

# Only the loosest soil is lossier. Such a Q is more often an error over a short traveltime.
_LEAST_PLAUSIBLE_Q = 5.0
# In standard errors of CA: the whole interval then lies within a quarter of it.
_WELL_RESOLVED = 8.0
# The standard error of 1/Q above a pair, which rays from an offset source cross unequally. It is
# generous, because straight rays understate how unequally.
_OVERBURDEN_CONTRAST = 0.03


class PairErrors:
    """Variance = noise + the largest of ripple, scatter between levels, and the two moves.

    The four are views of the same errors (coupling, interference, the source), so their sum would
    count those several times. An offset source adds the loss that the two rays do not share. The
    rows must have been through a ``Judge``.
    """

    def __init__(self, levels: Levels, reading: Reading, with_ripple: bool) -> None:
        extra, probe = levels.extra, Probe.of(levels, reading)
        misfit = WeightedMisfit if reading.power_weighted else LineMisfit
        self._misfit = misfit(levels) if with_ripple else None
        self._moves = Moves(probe)
        # The scatter was measured in the level's own band, and a pair's may be narrower.
        widening = 1.0 if reading.by_size else np.maximum(extra["spread"] / probe.spread, 1) ** 2
        self._near, self._beyond = (
            widening * extra["near"],
            widening * (extra["far"] - extra["near"]),
        )
        self._place, self._extra = extra["place"], extra

    def variance(self, pairs: Pairs, found: Mapping[str, Array]) -> tuple[Array, Array]:
        """Return the variance of CA, and the part of it that the method's own terms lack."""
        own = found.get("other_variance", 0.0)
        if self._misfit is not None:
            own = self._misfit.excess(pairs) * found["leverage"] + own
        seen = np.minimum(np.abs(pairs.difference(self._place)), 1)
        seen *= self._beyond[pairs.upper] + self._beyond[pairs.lower]
        seen += self._near[pairs.upper]
        seen += self._near[pairs.lower]
        self._moves.raise_to_cover(seen, pairs)
        np.maximum(seen, own, out=seen)
        if "offset_m" in self._extra:
            seen += (_OVERBURDEN_CONTRAST * self._unshared_time(pairs)) ** 2
        return seen + found["noise_variance"], seen - own

    def _unshared_time(self, pairs: Pairs) -> Array:
        """Return how much longer the upper ray spends above its level than the lower ray does."""
        drop = np.maximum(self._extra["drop_m"], 1e-9)
        length = np.hypot(self._extra["offset_m"], drop)
        unshared = drop[pairs.upper] * pairs.difference(length / drop)
        share = np.abs(unshared) / np.maximum(np.abs(pairs.difference(length)), 1e-9)
        return np.nan_to_num(np.minimum(share, 1) * pairs.delta_t)


def implausible(ca: Array, ca_std: Array, delta_t: Array) -> Array:
    """Flag an extremely low Q that its own interval does not bear out."""
    lossy = _LEAST_PLAUSIBLE_Q * ca > delta_t
    return flag_where(lossy & (ca < _WELL_RESOLVED * ca_std) & (delta_t > 0), Flag.UNRESOLVED)
