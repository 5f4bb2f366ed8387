"""The errors that a gather shows by itself: how far each level lies off its neighbours' line.

Attenuation accumulates steadily down a well. Coupling, the source and interfering waves do not, so
the scatter about the line through two neighbours measures them, whether or not they bend a ratio.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import row_dot
from xqattn.estimators.engine.misfit import student_factor
from xqattn.estimators.engine.probe import Probe

_FEWEST_LEVELS = 8
# The scatter is averaged over this many levels on each side, or an eighth of the well.
_POOLED_LEVELS = 12
# The median of χ² with one degree of freedom.
_MEDIAN_SQUARE = 0.455
# In variances: where one level stops counting towards the scatter, and where it is an outlier.
_CAPPED, _OUTLIER = 9.0, 16.0
# Scatter of the slope up to this many times what the spectra's ripple implies is not geology.
_RIPPLE_REACH = 10.0
# The change of 1/Q that may bend the curve at a level, or lie unseen beyond the first or last.
_KINK, _END_KINK = 0.05, 0.2
# In nepers: an outlier that changes its spectrum by less is not worth a flag.
_MATERIAL = 0.15


@dataclass(frozen=True)
class Scatter:
    """Each row's share in the variance of a pair's CA.

    Attributes
    ----------
    near, far : (row,) arrays
        For a pair of neighbours, and for one whose levels are too far apart to share an error.
    place : (row,) array
        Position down the well, in units of that distance.
    outlier : (row,) mask
        The level is clearly unlike those about it.
    """

    near: Array
    far: Array
    place: Array
    outlier: Array


@dataclass(frozen=True)
class _OffLine:
    """Departures from the line through two neighbours, on (gather, usable level).

    ``ca`` is the departure and ``shape`` the mean square of what a tilt leaves of it. The noise
    of each is beside it. ``gain`` is the variance of a departure if each level has 1.
    """

    ca: Array
    ca_noise: Array
    shape: Array
    shape_noise: Array
    gain: Array
    between: Array


def level_scatter(probe: Probe, usable: Array) -> Scatter:
    """Measure the scatter of each gather. ``usable`` is on (gather, level)."""
    usable = usable & (usable.sum(axis=-1, keepdims=True) >= _FEWEST_LEVELS)
    near, far, place = np.zeros((3, usable.size))
    outlier = np.zeros(usable.size, bool)
    if usable.any():
        well = _Well(probe, usable)
        close = [well.off_line(lag) for lag in (1, 2)]
        distant = well.off_line(well.reach)
        common = well.variance(close[0], 1)
        own, odd = well.outliers(close, common)
        rows, kept = well.rows[well.kept], well.kept
        near[rows] = (common + own)[kept]
        far[rows] = (np.maximum(well.variance(distant, well.reach), common) + own)[kept]
        place[rows], outlier[rows] = (well.index / well.reach)[kept], odd[kept]
    return Scatter(near, far, place, outlier)


@compiled
def _departures(
    logs: Array,
    weights: Array,
    emphasis: Array,
    centre: Array,
    frequency: Array,
    rows: Array,
    above: Array,
    below: Array,
    share: Array,
    out: Array,
) -> None:
    """Sum each row's miss of its neighbours' line into its CA, mean square, mean and tilt."""
    for gather in range(rows.shape[0]):
        for k in range(rows.shape[1]):
            row, upper, lower = rows[gather, k], above[gather, k], below[gather, k]
            ca = square = mean = tilt = 0.0
            for f in range(frequency.size):
                line = logs[upper, f] + share[gather, k] * (logs[lower, f] - logs[upper, f])
                miss = logs[row, f] - line
                ca += miss * weights[row, f]
                square += miss * miss * emphasis[row, f]
                mean += miss * emphasis[row, f]
                tilt += miss * emphasis[row, f] * (frequency[f] - centre[row])
            out[0, gather, k], out[1, gather, k] = ca, square
            out[2, gather, k], out[3, gather, k] = mean, tilt


class _Well:
    """The usable levels of each gather, packed to the left of (gather, level) arrays."""

    def __init__(self, probe: Probe, usable: Array) -> None:
        levels = probe.levels
        usable_rows = np.argsort(~usable, axis=-1, kind="stable")
        self.rows = usable_rows + usable.shape[-1] * np.arange(len(usable))[:, None]
        self.index, self.count = np.arange(usable.shape[-1]), usable.sum(axis=-1, keepdims=True)
        self.kept = self.index < self.count
        self._probe, self._last = probe, np.maximum(self.count - 1, 0)
        self._depth = levels.depth[self.rows]
        self._spectra = [
            np.require(each, float, ["C", "W"])
            for each in (probe.logs, probe.weights, probe.emphasis, probe.centre, levels.frequency)
        ]
        self._spread = probe.spread[self.rows]
        self._shape_noise = row_dot(probe.emphasis, levels.log_variance)
        cells = 1 / (row_dot(probe.emphasis, probe.emphasis) * levels.redundancy + 1e-300)
        self._cells = np.clip(cells[self.rows], 3, 1e6)
        self._per_shape = (row_dot(probe.weights, probe.weights) * levels.redundancy)[self.rows]
        self._per_shape *= self._cells / (self._cells - 2)
        time = np.nan_to_num(levels.time)[self.rows]
        self._step_time = self._median(np.abs(np.diff(time, append=time[:, -1:])))
        # Interference changes within a period of traveltime.
        period = 1 / np.maximum(self._median(probe.centre[self.rows]), 1e-9)
        most = np.maximum(self.count // 5, 2)
        self.reach = np.clip(np.round(period / (self._step_time + 1e-9)), 2, most).astype(int)

    def _at(self, values: Array, index: Array) -> Array:
        """Take each gather's values at its own indices, along the last two axes."""
        gathers, size = values.shape[-2:]
        flat = np.maximum(np.minimum(index, size - 1), 0) + size * np.arange(gathers)[:, None]
        return values.reshape(*values.shape[:-2], -1).take(flat, axis=-1)

    def _median(self, values: Array, where: Array | None = None) -> Array:
        where = self.kept if where is None else where
        ordered = np.sort(np.where(where, values, np.inf), axis=-1)
        return np.nan_to_num(self._at(ordered, where.sum(-1, keepdims=True) // 2), posinf=0)

    def off_line(self, lag: Array | int) -> _OffLine:
        """Compare each level with those ``lag`` above and below; at an end, with two beside it."""
        probe, index, last = self._probe, self.index, self._last
        top, base = index < lag, index > last - lag
        above = np.where(top, index + lag + _FEWEST_LEVELS // 2, index - lag)
        below = np.where(base, index - lag - _FEWEST_LEVELS // 2, index + lag)
        above, below = (self._at(self.rows, np.clip(side, 0, last)) for side in (above, below))
        start, end = probe.levels.depth[above], probe.levels.depth[below]
        share = (self._depth - start) / np.where(end == start, np.inf, end - start)
        sums = np.empty((4, *share.shape))
        _departures(*self._spectra, self.rows, above, below, share, sums)
        ca, shape = sums[0], sums[1] - sums[2] ** 2 - (sums[3] / self._spread) ** 2
        ca_noise, shape_noise = (
            each[self.rows] + (1 - share) ** 2 * each[above] + share**2 * each[below]
            for each in (probe.noise, self._shape_noise)
        )
        gain = 1 + (1 - share) ** 2 + share**2
        return _OffLine(ca, ca_noise, shape, shape_noise, gain, self.kept & ~top & ~base)

    def variance(self, off: _OffLine, lag: Array | int) -> Array:
        """Return the variance of one level's CA that neither noise nor geology explains."""
        scatter, count = self._excess(off.ca**2, off.ca_noise, off, 1.0)
        ripple = self._excess(
            off.shape * self._per_shape, off.shape_noise * self._per_shape, off, 3
        )
        # Layers bend the curve by about half of what the rock attenuates, but leave no ripple.
        geology = (self._steady_step * lag / 2) ** 2
        scatter = np.maximum(scatter - geology, np.minimum(scatter, _RIPPLE_REACH * ripple[0]))
        return scatter * student_factor(count / (1 + lag / 4))

    @cached_property
    def _steady_step(self) -> Array:
        """Give the typical CA from one level to the next."""
        lag = np.maximum(self.count // 4, 1)
        above, sums = self._at(self.rows, self.index - lag), np.empty((4, *self.rows.shape))
        _departures(*self._spectra, self.rows, above, above, np.zeros(above.shape), sums)
        steps = sums[0] / lag
        return self._median(np.abs(steps), self.kept & (self.index >= lag))

    def _excess(
        self, squares: Array, noise: Array, off: _OffLine, freedom: float
    ) -> tuple[Array, Array]:
        """Return the local mean of squares beyond the noise's reach, and the levels behind it."""
        squares, noise = squares / off.gain, noise / off.gain
        typical = self._median(squares, off.between) / _MEDIAN_SQUARE
        capped = np.minimum(squares, _CAPPED * (typical + noise))
        total = np.zeros((3, len(squares), self.index.size + 1))
        stacked = np.where(off.between, [capped, noise, np.ones(noise.shape)], 0)
        np.cumsum(stacked, axis=-1, out=total[..., 1:])
        width = 2 * np.maximum(_POOLED_LEVELS, self.count // 8) + 1
        first = np.clip(self.index - width // 2, 0, np.maximum(self.count - width, 0))
        found, expected, count = self._at(total, first + width) - self._at(total, first)
        count = np.maximum(count, 1)
        chance = 1 + 4 / np.sqrt(freedom * count)
        return np.maximum(found - chance * expected, 0) / count, count

    def outliers(self, close: list[_OffLine], scatter: Array) -> tuple[Array, Array]:
        """Return the variance of the levels that stand out from the scatter, and which to flag.

        A level must stand out from both pairs of neighbours, or a bad neighbour would condemn it.
        """
        at_end = (self.index == 0) | (self.index == self._last)
        bend = np.where(at_end, _END_KINK, _KINK) * self._step_time
        first, second = close
        miss = np.minimum(np.abs(first.ca), np.abs(second.ca)) * (first.ca * second.ca > 0)
        miss = np.maximum(miss - bend, 0) ** 2
        chance = first.ca_noise + first.gain * scatter
        tilted = (miss > _OUTLIER * chance) & (miss > (_MATERIAL / np.pi / self._spread) ** 2)
        misshapen = True
        for off in close:
            usual = off.shape_noise + self._median(off.shape / off.gain) * off.gain
            misshapen &= off.shape > usual * (1 + _OUTLIER / np.sqrt(self._cells)) + _MATERIAL**2
        return np.where(miss > _CAPPED * chance, miss, 0), tilted | misshapen
