"""The time that each trace's ray spends in each layer, in a model made from the picks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.rays.traces import Traces, Use
from xqattn.layers.rays.velocity import Picks, fit_velocity
from xqattn.modelling.rays import Profile, layer_legs
from xqattn.transforms.neighbours import local_line, neighbourhoods

_MOST_CELLS, _OVERBURDEN_CELLS = 48, 3
# In metres. A wave does not refract along a bed that is much thinner than its length.
_THINNEST_CELL = 25.0
# Of 70°. Beyond it a ray's time in a layer hangs on a few per cent of velocity, and it tunnels.
_GRAZING_SECANT = 2.92
# In periods. A pick further than this from its ray's time belongs to some other arrival.
_OFF_THE_RAY = 0.5


def velocity_edges(depth: Array, tops: Array) -> Array:
    """Return the measured depths that part the model's cells, from 0 to the deepest level."""
    span = depth[-1] - depth[0]
    cells = int(np.clip(min(span // _THINNEST_CELL, depth.size // 2), 1, _MOST_CELLS))
    even = np.linspace(depth[0], depth[-1], cells + 1)[:-1]
    even = np.append(np.linspace(0, depth[0], _OVERBURDEN_CELLS + 1)[:-1], even)
    tops = tops[(tops > 0) & (tops < depth[-1])] if tops.size <= _MOST_CELLS else tops[:0]
    clear = np.abs(even[:, None] - tops).min(axis=-1, initial=np.inf) > span / cells / 2
    return np.unique(np.r_[0, even[clear & (even > 0)], tops, depth[-1]])


@dataclass(frozen=True)
class Grid:
    """Measured depths in metres, which follow from coordinates alone.

    Attributes
    ----------
    depth : (level,) array
    velocity_edges, given_slowness : arrays
        The cells of the velocity model, and what logs or check shots say of each, or NaN.
    tops : array
        The tops that the user named. Velocity may jump at them.
    averaged : array
        The half width of each ``average`` that the traces have been through.
    """

    depth: Array
    velocity_edges: Array
    given_slowness: Array
    tops: Array
    averaged: Array


class Paths:
    """The velocity model of some shots, and which of their traces have a ray in it.

    Attributes
    ----------
    use : (shot, level) array
        The traces' ``Use``, with the reasons that only a ray can tell.
    depth, tvd, reached : (level,) arrays
        The last is true where some shot has a used trace.
    """

    def __init__(self, traces: Traces, grid: Grid) -> None:
        self._traces, self.grid, self.depth = traces, grid, grid.depth
        below = traces.tvd - traces.source_depth > 1e-3
        self.use = np.where(below | (traces.use != Use.USED), traces.use, Use.WIDE_ANGLE)
        known = np.isfinite(traces.tvd)
        placed = known.any(axis=0)
        mean = np.where(known, traces.tvd, 0).sum(axis=0)[placed] / known.sum(axis=0)[placed]
        shortfall = np.append(0, grid.depth[placed] - mean)
        self._shortfall = np.append(min(grid.depth[0] - 1e-3, 0), grid.depth[placed]), shortfall
        self.tvd = self.vertical(grid.depth)
        self._profile, self._delay = self._fitted_model()
        for shot in np.flatnonzero((self.use == Use.USED).any(axis=-1)):
            self._judge(int(shot))
        self.reached = (self.use == Use.USED).any(axis=0)

    def _fitted_model(self) -> tuple[Profile, float]:
        traces, grid, used = self._traces, self.grid, self.use == Use.USED
        if not used.any():
            return Profile(np.zeros(1), np.full(1, np.nan)), np.nan
        by_trace = (traces.source_depth, traces.tvd, traces.offset, traces.time)
        shot = np.unique(np.nonzero(used)[0], return_inverse=True)[1]
        top = np.append(0, self.vertical(grid.velocity_edges[1:-1]))
        kept = np.append(np.diff(top) > 1e-2, True)
        named = np.isin(grid.velocity_edges[:-1], grid.tops)[kept]
        picks = Picks(shot, *(values[used] for values in by_trace))
        return fit_velocity(picks, top[kept], named, grid.given_slowness[kept])

    def vertical(self, measured: Array) -> Array:
        """Convert measured depths, in order. Where the well climbs, its first pass counts."""
        vertical = measured - np.interp(measured, *self._shortfall)
        return np.maximum.accumulate(np.maximum(vertical, 0))

    def vertical_time(self, tvd: Array) -> Array:
        """Return the pick that a source at the datum, straight above these depths, would give."""
        return self._profile.integral(1 / self._profile.velocity, tvd) + self._delay

    def time_to(self, measured: Array) -> Array:
        """Return ``vertical_time`` at measured depths."""
        return self.vertical_time(self.vertical(measured))

    def velocity_above_levels(self) -> Array:
        """Return the mean velocity from each level up to the last one, or to the datum."""
        tvd = np.append(0, self.tvd)
        seconds = np.diff(self.vertical_time(tvd))
        return np.diff(tvd) / np.where(seconds > 1e-9, seconds, np.nan)

    def _legs(self, shot: int) -> tuple[Array, Array, Array, Array]:
        """Return the used levels, their rays' thickness and secant by cell, and their lateness."""
        traces, levels = self._traces, np.flatnonzero(self.use[shot] == Use.USED)
        ends = (values[shot, levels] for values in (traces.source_depth, traces.tvd, traces.offset))
        thickness, secant = layer_legs(self._profile, *ends)
        late = traces.time[shot, levels] - (thickness * secant) @ (1 / self._profile.velocity)
        return levels, thickness, secant, late - np.median(late)

    def _judge(self, shot: int) -> None:
        traces, (levels, thickness, secant, late) = self._traces, self._legs(shot)
        self.use[shot, levels[np.abs(late) > _OFF_THE_RAY * traces.period[shot]]] = Use.OFF_THE_RAY
        # Whoever widens the angle of the straight line accepts flatter rays too.
        straight = np.hypot(1, traces.offset[shot, levels] / thickness.sum(axis=-1))
        grazing = secant.max(axis=-1) > _GRAZING_SECANT * np.maximum(straight / np.sqrt(2), 1)
        self.use[shot, levels[grazing]] = Use.GRAZING_RAY

    def times_at(self, shot: int, tvd: Array) -> tuple[Array, Array, Array, Array]:
        """Return the used levels, and their rays' times, lateness and greatest secant.

        The times are on (ray, depth): when the ray passes each vertical depth, or else ends.
        """
        levels, thickness, secant, late = self._legs(shot)
        top, pace = self._profile.top, secant / self._profile.velocity
        legs, start = thickness * pace, self._traces.source_depth[shot, levels, None]
        cell = np.maximum(np.searchsorted(top, tvd, "right") - 1, 0)
        entry = np.maximum(np.where(cell > 0, top[cell], -np.inf), start)
        inside = np.clip(tvd - entry, 0, thickness[:, cell]) * pace[:, cell]
        times = (np.cumsum(legs, axis=-1) - legs)[:, cell] + inside
        return levels, times, late, secant.max(axis=-1)


@dataclass(frozen=True)
class ShotRays:
    """The rays of one shot that can be used.

    Attributes
    ----------
    levels : (ray,) array
    seconds : (ray, cell) array
        The time in each cell. That in the overburden counts with the first cell that is reached.
    above : (ray,) array
        The time in the overburden, which is all that lies above the first used level.
    secant : (ray,) array
        Of the angle where the ray is flattest.
    """

    shot: int
    levels: Array
    seconds: Array
    above: Array
    secant: Array


class Design:
    """The rays of each shot in turn, through the cells between some measured depths."""

    def __init__(self, paths: Paths, edges: Array) -> None:
        self.paths, tvd = paths, paths.vertical(edges)
        shallowest = paths.tvd[np.argmax(paths.reached)]
        self._first = int(np.clip(np.searchsorted(tvd, shallowest + 1e-3) - 1, 0, tvd.size - 2))
        self._tvd = np.append(np.maximum(tvd[:-1], shallowest), np.inf)
        cell = np.searchsorted(tvd, paths.tvd - 1e-3) - 1
        self._cell_of_level = np.clip(cell, self._first, tvd.size - 2)

    def of_shots(self, shots: Iterable[int] | None = None) -> Iterator[ShotRays]:
        """Trace the shots that have two used levels or more."""
        paths = self.paths
        for shot in range(len(paths.use)) if shots is None else shots:
            if np.count_nonzero(paths.use[shot] == Use.USED) < 2:
                continue
            levels, times, late, secant = paths.times_at(shot, self._tvd)
            seconds, above = np.diff(times, axis=-1), times[:, 0]
            seconds[:, self._first] += above
            # What the model leaves of a pick is time spent near its receiver, as at zero offset.
            seconds[np.arange(levels.size), self._cell_of_level[levels]] += late
            for half_width in paths.grid.averaged:
                around = neighbourhoods(paths.depth[levels], half_width)
                seconds = local_line(seconds, times[:, -1] + late, *around)
            yield ShotRays(shot, levels, seconds, above, secant)
