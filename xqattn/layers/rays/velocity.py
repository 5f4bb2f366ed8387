"""One model of flat layers whose rays arrive at the picks of all the shots.

The unknowns are the logarithm of each cell's slowness, a delay common to all picks (the pulse's own
and the weathering's), and one for each shot. Neighbouring cells are held alike, or held to the
contrast that a log or check shots give them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit, metres_per_unit
from xqattn.modelling.rays import Profile, layer_legs
from xqattn.modelling.velocity_profile import log_profile

_MOST_PICKS, _FEWEST_A_SHOT = 3000, 8
_MOST_STEPS = 12
_SLOWEST, _FASTEST = 50.0, 9000.0
# In seconds: what is known beforehand of the two delays, and the best that a pick can be.
_COMMON_DELAY, _SHOT_DELAY, _BEST_PICK = 0.03, 0.01, 2e-4
# How much ln(velocity) may change: over 100 m, at a named top, and against a given velocity.
_WANDER, _JUMP, _AGAINST_GIVEN = 0.1, 0.3, 0.005


@dataclass(frozen=True)
class Picks:
    """One entry a trace, sorted by ``shot``, which counts from 0. Lengths are in metres."""

    shot: Array
    source_depth: Array
    tvd: Array
    offset: Array
    time: Array

    def thinned(self) -> Picks:
        """Keep a few thousand picks, from every shot and staggered between shots."""
        count = np.bincount(self.shot)
        step = np.ceil(count / max(_MOST_PICKS // count.size, _FEWEST_A_SHOT)).astype(int)
        rank = np.arange(self.shot.size) - (np.cumsum(count) - count)[self.shot]
        kept = (rank + self.shot) % step[self.shot] == 0
        return Picks(*(values[kept] for values in vars(self).values()))


def fit_velocity(picks: Picks, top: Array, named: Array, given: Array) -> tuple[Profile, float]:
    """Fit the velocity below each ``top``, by Gauss-Newton steps that wild picks do not sway.

    ``named`` marks the tops at which velocity may jump, and ``given`` is a slowness or NaN.
    Returns the model and the delay that all the picks share.
    """
    picks = picks.thinned()
    distance = np.hypot(picks.offset, picks.tvd - picks.source_depth)
    usual = np.clip(np.median(picks.time / distance), 1 / _FASTEST, 1 / _SLOWEST)
    roughness, contrast = _roughness(top, named, given)
    prior = np.pad(roughness.T @ roughness + 1e-6 * np.eye(top.size), (0, 1))
    prior[-1, -1] = _COMMON_DELAY**-2
    pull = np.append(roughness.T @ contrast + 1e-6 * np.log(usual), 0)
    model = np.append(np.full(top.size, np.log(usual)), 0)
    weight = np.full(picks.time.size, _SHOT_DELAY**-2)
    for step in range(_MOST_STEPS):
        profile = Profile(top, np.exp(-model[:-1]))
        thickness, secant = layer_legs(profile, picks.source_depth, picks.tvd, picks.offset)
        # By Fermat's principle, the time in a cell is also the derivative by its ln(slowness).
        slopes = np.column_stack([thickness * secant / profile.velocity, np.ones(weight.size)])
        late = picks.time - slopes[:, :-1].sum(axis=-1) - model[-1]
        if step:
            weight = _weights(late - _shot_means(picks.shot, weight, late[:, None])[:, 0])
        both = np.column_stack([slopes, late])
        sums = (slopes.T * weight) @ (both - _shot_means(picks.shot, weight, both))
        change = np.linalg.solve(sums[:, :-1] + prior, sums[:, -1] + pull - prior @ model)
        largest = np.abs(change[:-1]).max()
        model = model + change * 0.5 / max(largest, 0.5)
        model[:-1] = np.clip(model[:-1], -np.log(_FASTEST), -np.log(_SLOWEST))
        if step > 1 and largest < 2e-3:
            break
    return Profile(top, np.exp(-model[:-1])), float(model[-1])


def _roughness(top: Array, named: Array, given: Array) -> tuple[Array, Array]:
    """Return the scaled differences of neighbouring cells, and what they are expected to be."""
    contrast = np.diff(np.log(given))
    doubt = np.where(named[1:], _JUMP, _WANDER * np.sqrt(np.diff(top) / 100))
    doubt = np.where(np.isfinite(contrast), _AGAINST_GIVEN, doubt)
    return np.diff(np.eye(top.size), axis=0) / doubt[:, None], np.nan_to_num(contrast) / doubt


def _weights(late: Array) -> Array:
    """Return Cauchy's weights, on the scale of the median residual."""
    scale = max(1.48 * float(np.median(np.abs(late))), _BEST_PICK)
    return 1 / (scale**2 + (late / 2.4) ** 2)


def _shot_means(shot: Array, weight: Array, columns: Array) -> Array:
    """Return, for each pick, the part of each column that its shot's own delay would take."""
    first = np.flatnonzero(np.diff(shot, prepend=-1))
    total = np.add.reduceat(weight, first) + _SHOT_DELAY**-2
    means = np.add.reduceat(weight[:, None] * columns, first) / total[:, None]
    return np.repeat(means, np.diff(first, append=shot.size), axis=0)


def given_slowness(velocity: xr.Dataset | None, edges: Array, shear: bool) -> Array:
    """Return the slowness in s/m between measured depths in metres; NaN where none is given."""
    if velocity is None:
        return np.full(edges.size - 1, np.nan)
    name = "vs" if shear else "vp"
    if isinstance(velocity, xr.Dataset) and name in velocity:
        log = velocity[[name]].rename({name: "vp"})
        profile = log_profile(
            log.assign(density=xr.full_like(log["vp"], 2000.0).drop_attrs(deep=False))
        )
        logged = log["depth"].values[log["vp"].notnull().values] * metres_per_unit(log)
        slowness = np.diff(profile.integral(1 / profile.velocity, edges)) / np.diff(edges)
        slowness[edges[:-1] < logged.min()] = np.nan
        slowness[edges[1:] > logged.max()] = np.nan
    elif isinstance(velocity, xr.Dataset) and "traveltime" in velocity and not shear:
        slowness = _check_shot_slowness(velocity, edges)
    else:
        raise InputError(
            "velocity= must be logs with "
            + ("vs, since the picks are of S waves" if shear else "vp, or check shots")
            + ". Use xqattn.read_las() or read_checkshots(), or drop it to use the picks alone."
        )
    return np.where(slowness > 0, slowness, np.nan)


def _check_shot_slowness(shots: xr.Dataset, edges: Array) -> Array:
    units = depth_units(shots, "velocity")
    if shots["traveltime"].dims != ("depth",) or shots["traveltime"].count() < 2:
        raise InputError("Check shots need two or more traveltimes on depth. Select one survey.")
    shots = shots.dropna("depth", subset=["traveltime"]).sortby("depth")
    down = shots["tvd" if "tvd" in shots.variables else "depth"]
    vertical = down.values * METRES_PER[length_unit(down.attrs.get("units", units))]
    time, tvd = (
        np.diff(np.interp(edges, shots["depth"].values * METRES_PER[units], v, np.nan, np.nan))
        for v in (shots["traveltime"].values, vertical)
    )
    return time / np.where(tvd > 0, tvd, np.nan)
