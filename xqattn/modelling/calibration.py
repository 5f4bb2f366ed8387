"""Logs as a column of layers without gaps, and their calibration to seismic traveltimes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.modelling.blocking import block_means, integrate_to
from xqattn.modelling.earth import checked_earth, gardner_density

_KNOT_METRES, _MOST_KNOTS = 50.0, 200
# Expected change in the drift from one knot to the next, with and without a sonic log.
_DRIFT_STEP, _UNLOGGED_STEP = 0.01, 0.1
_LEAST_PICK_ERROR = 3e-4
_END_METRES = 50.0
_FILLED_GAP = 1
_ROCK_SLOWNESS = (1 / 8000, 1 / 50)


@dataclass(frozen=True)
class LogColumn:
    """Logs in SI units. The first and last layers are smooth, and go on without limit.

    Attributes
    ----------
    tops, slowness, density : array
        Of each layer.
    logged : array
        1 where the sonic was measured and 0 where it is filled in.
    """

    tops: Array
    slowness: Array
    density: Array
    logged: Array

    @classmethod
    def from_logs(cls, logs: xr.Dataset) -> LogColumn:
        """Check logs, bridge their gaps, and take Gardner's density where there is none."""
        filled = logs.get("vp_filled") if isinstance(logs, xr.Dataset) else None
        logs = checked_earth(logs, gaps=True)
        if others := sorted(str(dim) for dim in logs[["vp"]].dims if dim != "depth"):
            raise InputError(f"logs must lie on depth alone. Select one along {others}.")
        depth = logs["depth"].values.astype(float) * metres_per_unit(logs)
        vp = logs["vp"].broadcast_like(logs["depth"]).values.astype(float)
        live = np.isfinite(vp)
        if live.sum() < 2:
            raise InputError("The logs hold fewer than two values of vp. Check the sonic curve.")
        vp = 1 / np.interp(depth, depth[live], 1 / vp[live])
        density = gardner_density(vp)
        if "density" in logs:
            excess = logs["density"].broadcast_like(logs["depth"]).values / density
            if (known := np.isfinite(excess)).any():
                density = density * np.interp(depth, depth[known], excess[known])
        inside = slice(live.argmax(), live.size - live[::-1].argmax())
        if filled is not None:
            live &= filled.sortby("depth").values != _FILLED_GAP
        depth, vp, density, live = (values[inside] for values in (depth, vp, density, live))
        steps = np.diff(depth)
        tops = np.concatenate([[depth[0] - 1.0], depth, [depth[-1] + np.median(steps)]])
        # Rows that were dropped from an evenly sampled log are a gap too.
        if np.mean(np.isclose(steps, np.median(steps), rtol=0.05)) > 0.9 and steps.size > 100:
            live[:-1] &= steps < 20 * np.median(steps)
        reach = min(_END_METRES, steps.sum())
        ends = np.array([tops[1], tops[1] + reach]), np.array([tops[-1] - reach, tops[-1]])

        def with_ends(values: Array) -> Array:
            above, below = (block_means(depth, values, edges) for edges in ends)
            return np.concatenate([above, values, below])

        return cls(tops, with_ends(1 / vp), with_ends(density), np.pad(live.astype(float), 1))

    @classmethod
    def from_picks(cls, depth: Array, time: Array) -> LogColumn:
        """Stand in for logs: the smooth velocity that picks imply, and Gardner's density."""
        mean = float(np.clip(np.ptp(time) / np.ptp(depth), *_ROCK_SLOWNESS))
        uniform = cls(depth[[0, -1]], np.full(2, mean), np.ones(2), np.zeros(2))
        knots, factor = fit_drift(uniform, depth, time)
        tops = np.linspace(depth[0], depth[-1], 50 * knots.size)
        slowness = (mean * np.interp(tops, knots, factor)).clip(*_ROCK_SLOWNESS)
        return cls(tops, slowness, gardner_density(1 / slowness), np.zeros(tops.size))

    @property
    def span(self) -> tuple[float, float]:
        """Top and base of the logs, in metres."""
        return float(self.tops[1]), float(self.tops[-1])

    def cut(self, depth: Array) -> LogColumn:
        """Return the same column with further layer tops."""
        tops = np.union1d(self.tops, depth)
        layer = np.maximum(np.searchsorted(self.tops, tops, side="right") - 1, 0)
        return LogColumn(tops, self.slowness[layer], self.density[layer], self.logged[layer])

    def time_to(self, depth: Array) -> Array:
        """Return the vertical time from depth 0."""
        time = integrate_to(self.tops, self.slowness, np.append(depth, 0.0))
        return time[:-1] - time[-1]

    def backus(self, edges: Array) -> tuple[Array, Array]:
        """Return the time and log impedance between edges, as long waves see them."""
        compliance = block_means(self.tops, self.slowness**2 / self.density, edges)
        density = block_means(self.tops, self.density, edges)
        return np.diff(edges) * np.sqrt(density * compliance), np.log(density / compliance) / 2

    def slowed(self, factor: Array) -> LogColumn:
        """Return the column with each layer's slowness multiplied."""
        return replace(self, slowness=self.slowness * factor)


def fit_drift(column: LogColumn, depth: Array, time: Array) -> tuple[Array, Array]:
    """Fit the smooth factor on slowness that makes the sonic keep time with picks.

    Only differences between picks count, so they may mark any phase. Bad picks are weighted down.

    Returns
    -------
    knots, factor : array
        The factor is linear between these depths, and constant beyond them.
    """
    count = int(np.clip(np.ceil(np.ptp(depth) / _KNOT_METRES), 1, _MOST_KNOTS)) + 1
    knots = np.linspace(depth.min(), depth.max(), count)
    fine = column.cut(np.linspace(knots[0], knots[-1], 10 * count - 9))
    middle = fine.tops + np.diff(fine.tops, append=fine.tops[-1]) / 2
    hats = (np.interp(middle, knots, unit) for unit in np.eye(count))
    design = np.column_stack([integrate_to(fine.tops, fine.slowness * hat, depth) for hat in hats])
    design = np.column_stack([design - design[0], np.ones(depth.size)])
    logged = block_means(column.tops, column.logged, knots) > 0.9
    roughness = np.diff(np.eye(count, count + 1), axis=0)
    roughness /= np.where(logged, _DRIFT_STEP, _UNLOGGED_STEP)[:, None]
    error = np.full(depth.size, 3 * _LEAST_PICK_ERROR)
    for _ in range(8):
        weighted = design / error[:, None]
        normal = weighted.T @ weighted + roughness.T @ roughness
        solution = np.linalg.solve(normal, weighted.T @ (time / error))
        residual = time - design @ solution
        scale = max(
            float(np.median(np.abs(residual))) / scipy.special.ndtri(0.75), _LEAST_PICK_ERROR
        )
        error = np.hypot(scale, residual / 2.4)
    return knots, solution[:-1]
