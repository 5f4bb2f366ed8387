"""The joint fit of one gather, or of pooled shots, from spectra to Q by layer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xqattn.core.flags import Flag, flag_where
from xqattn.core.layers import Layers
from xqattn.core.results import common_values
from xqattn.core.types import Array
from xqattn.estimators.engine.band import FEWEST_BINS
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.likelihood import (
    LEAST_SIGNAL_TO_NOISE,
    MOST_INVERSE_Q,
    POOR_MISFIT,
)
from xqattn.estimators.engine.prepare import is_live
from xqattn.layers.joint.curve import Curve, Readings, fit_curve
from xqattn.layers.joint.settling import settled_shots
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.joint.stacking import Stack
from xqattn.transforms.neighbours import local_line, neighbourhoods

#: Readings of more levels are averaged down to this many places, so the cost stays linear.
PLACES = 160
_PLACES_A_LAYER = 3
_JOINT_STEPS = 2


@dataclass(frozen=True)
class WellFit:
    """The kernel of ``interval_q``.

    Attributes
    ----------
    layers : Layers
        Those of the result. For a profile, one between each two neighbouring levels.
    smooth : bool
        Fit a regularised profile.
    averaged : tuple of float
        The half width of each ``average`` that the traces have been through.
    """

    layers: Layers
    smooth: bool
    dispersion: bool
    averaged: tuple[float, ...]

    def __call__(self, levels: Levels) -> dict[str, Any]:
        """Fit the levels."""
        top = self.layers.top[0] - 1e-6 * abs(self.layers.base[-1])
        wide = levels.band.sum(axis=-1) >= FEWEST_BINS
        wanted = is_live(levels.flag) & wide & (levels.depth >= top)
        shots = [np.flatnonzero(wanted & (levels.gather == at)) for at in range(len(levels.tapers))]
        shots = [rows for rows in shots if rows.size >= 2]
        if not shots:
            return self._nothing(levels)
        fits, with_phase = settled_shots([levels.take(rows) for rows in shots], self.dispersion)
        surveyed = levels.depth[[0, -1]]
        for step in range(_JOINT_STEPS):
            stack = Stack(fits)
            cells = self._cells(stack, surveyed)
            readings = stack.readings(self._places(stack.depth), self._design(stack, cells))
            curve = fit_curve(readings, cells.middle_times if self.smooth else None)
            if step < _JOINT_STEPS - 1:
                for fit in fits:
                    _follow(fit, readings, curve, cells)
        found = self._profile(stack, cells, curve) if self.smooth else _by_layer(cells, curve)
        tally = _Tally(self.layers, levels, fits, shots)
        flag = tally.flags() | flag_where(np.isnan(found["inverse_q"]), Flag.UNRESOLVED)
        delta_t = np.diff(found["time"])
        ca, ca_std = found["inverse_q"] * delta_t, np.sqrt(found["variance"]) * np.abs(delta_t)
        band = levels.frequency[np.any([fit.levels.band.any(axis=0) for fit in fits], axis=0)]
        return {
            **found,
            **common_values(ca, ca_std, delta_t, flag),
            **tally.variables(),
            "top_time": found["time"][:-1],
            "phase_used": with_phase,
            "band_low": band[0],
            "band_high": band[-1],
        }

    def _nothing(self, levels: Levels) -> dict[str, Any]:
        blank = np.full(self.layers.top.size, np.nan)
        flag = Flag.UNRESOLVED | (
            Flag.LOW_SIGNAL if is_live(levels.flag).all() else Flag.DEAD_TRACE
        )
        return {
            **common_values(blank, blank, blank, flag),
            **dict.fromkeys(("top_time", "misfit", "resolution", "band_low", "band_high"), np.nan),
            **dict.fromkeys(("levels_used", "levels_rejected", "phase_used"), 0),
        }

    def _cells(self, stack: Stack, surveyed: Array) -> _Cells:
        """Return the intervals that each have one Q in the fit."""
        if not self.smooth:
            edges = np.clip(np.append(self.layers.top, self.layers.base[-1]), *surveyed)
            return _Cells(edges, _edge_times(edges, stack.depth, stack.time))
        count = stack.depth.size
        knots = np.linspace(0, count - 1, min(count, PLACES)).round().astype(int)
        return _Cells(stack.depth[knots], _rising(stack.depth, stack.time)[knots])

    def _places(self, depth: Array) -> Array:
        """Number the groups of neighbouring levels that are averaged, none across a top."""
        layer = np.zeros(depth.size, int)
        if not self.smooth:
            layer = np.searchsorted(self.layers.top, depth, "left")
        count = np.bincount(layer)
        places = np.minimum(count, np.maximum(count * PLACES // depth.size, _PLACES_A_LAYER))
        rank = np.arange(depth.size) - (np.cumsum(count) - count)[layer]
        return (np.cumsum(places) - places)[layer] + rank * places[layer] // count[layer]

    def _design(self, stack: Stack, cells: _Cells) -> Array:
        design = cells.design(stack.depth, stack.time)
        # Averaging has rounded the bends of CA, so the model's are rounded alike.
        for half_width in self.averaged:
            design = local_line(design, stack.time, *neighbourhoods(stack.depth, half_width))
        return design

    def _profile(self, stack: Stack, cells: _Cells, curve: Curve) -> dict[str, Array]:
        """Read the fitted cells between each two levels of the well."""
        edges = np.append(self.layers.top, self.layers.base[-1])
        middles, known = (edges[1:] + edges[:-1]) / 2, (cells.edges[1:] + cells.edges[:-1]) / 2
        # The width of the plain average that would calm noise as much as the kernel does.
        width = 1 / (curve.kernel**2 @ (1 / np.diff(cells.edges)) + 1e-300)
        by_cell = {"inverse_q": curve.inverse_q, "variance": curve.variance, "resolution": width}
        inside = (middles > stack.depth[0]) & (middles < stack.depth[-1]) & curve.resolved.all()
        found = {
            name: np.where(inside, np.interp(middles, known, values), np.nan)
            for name, values in by_cell.items()
        }
        return {**found, "time": _extended(edges, stack.depth, _rising(stack.depth, stack.time))}


@dataclass(frozen=True)
class _Cells:
    edges: Array
    times: Array

    @property
    def middle_times(self) -> Array:
        return (self.times[1:] + self.times[:-1]) / 2

    def design(self, depth: Array, time: Array) -> Array:
        """Return the seconds that each level's arrival has spent in each cell."""
        own = np.clip(np.searchsorted(self.edges, depth, "left") - 1, 0, self.edges.size - 2)
        design = np.diff(self.times) * (np.arange(self.edges.size - 1) < own[:, None])
        design[np.arange(depth.size), own] = time - self.times[own]
        return design


def _follow(fit: ShotFit, readings: Readings, curve: Curve, cells: _Cells) -> None:
    """Move a shot's model to the fitted curve, and read its levels again."""
    depth = fit.levels.depth
    ca = _extended(depth, readings.depth, curve.ca)
    ca += np.average((fit.reading - ca)[fit.used], weights=1 / fit.variance[fit.used])
    squared = np.clip(curve.inverse_q * curve.resolved, 0, MOST_INVERSE_Q) ** 2
    second = np.interp(depth, cells.edges, np.append(0, np.cumsum(squared * np.diff(cells.times))))
    fit.advance(ca, second - second[fit.used].mean())
    fit.linearise()


def _by_layer(cells: _Cells, curve: Curve) -> dict[str, Array]:
    return {
        "inverse_q": np.where(curve.resolved, curve.inverse_q, np.nan),
        "variance": np.where(curve.resolved, curve.variance, np.nan),
        "time": cells.times,
    }


def _extended(wanted: Array, depth: Array, values: Array) -> Array:
    """Interpolate, and go on beyond the ends with the slope of the last few values."""
    reach = min(3, depth.size - 1)
    above = (values[reach] - values[0]) / (depth[reach] - depth[0])
    below = (values[-1] - values[-1 - reach]) / (depth[-1] - depth[-1 - reach])
    beyond = above * np.minimum(wanted - depth[0], 0) + below * np.maximum(wanted - depth[-1], 0)
    return np.interp(wanted, depth, values) + beyond


def _edge_times(edges: Array, depth: Array, time: Array) -> Array:
    """Return the traveltime to each top. Velocity jumps there, so each side keeps its own."""
    found = _extended(edges, depth, time)
    below = np.searchsorted(depth, edges)
    between = (below >= 2) & (below <= depth.size - 2)
    below = below[between]
    slowness = np.diff(time) / np.diff(depth)
    down = (edges[between] - depth[below - 1], time[below - 1], slowness[below - 2])
    up = (edges[between] - depth[below], time[below], slowness[below])
    # The nearer level has the greater say, so a top at a level has that level's time.
    share = down[0] / (down[0] - up[0])
    guess = (1 - share) * (down[1] + down[0] * down[2]) + share * (up[1] + up[0] * up[2])
    found[between] = np.clip(guess, *np.sort([down[1], up[1]], axis=0))
    return found


def _rising(depth: Array, time: Array) -> Array:
    """Keep the jitter of close picks from making a thin interval's traveltime negative."""
    least = (time[-1] - time[0]) / (depth[-1] - depth[0]) / 10 * depth
    if least[-1] <= least[0]:
        return time
    return scipy.optimize.isotonic_regression(time - least).x + least


class _Tally:
    """Count and sum up the traces of each layer. One on a boundary belongs to both sides."""

    def __init__(
        self, layers: Layers, levels: Levels, fits: list[ShotFit], shots: list[Array]
    ) -> None:
        depth = np.unique(levels.depth)
        slack = 1e-6 * abs(layers.base[-1])
        self._start = np.searchsorted(depth, layers.top - slack, "left")
        self._stop = np.searchsorted(depth, layers.base + slack, "right")
        self._level = np.concatenate(shots) % depth.size
        self._size = depth.size
        self._used, self._misfit, self._signal_to_noise = (
            np.concatenate([getattr(fit, name) for fit in fits])
            for name in ("used", "misfit", "signal_to_noise")
        )
        self._flag = levels.flag[np.concatenate(shots)]

    def _sum(self, values: Array) -> Array:
        total = np.append(0, np.cumsum(np.bincount(self._level, values, self._size)))
        return total[self._stop] - total[self._start]

    def _mean(self, values: Array) -> Array:
        count = self._sum(self._used)
        return self._sum(np.where(self._used, values, 0)) / np.where(count > 0, count, np.nan)

    def variables(self) -> dict[str, Array]:
        return {
            "misfit": np.sqrt(np.maximum(self._mean(self._misfit), 0)),
            "levels_used": self._sum(self._used).round(),
            "levels_rejected": self._sum(~self._used).round(),
        }

    def flags(self) -> Array:
        """Give a layer each fault that a third of its used traces have."""
        faults = {
            Flag.LOW_SIGNAL: self._signal_to_noise < LEAST_SIGNAL_TO_NOISE,
            Flag.POOR_FIT: self._misfit > POOR_MISFIT,
            **{f: (self._flag & f) > 0 for f in (Flag.CLIPPED_TRACE, Flag.WINDOW_OFF_RECORD)},
        }
        flag = flag_where(self._sum(self._used) < 0.5, Flag.UNRESOLVED)
        for fault, found in faults.items():
            flag |= flag_where(self._mean(found) > 1 / 3, fault)
        return flag
