"""Envelope peaks as one curve down the well, which can be smoothed and freed of moveout.

Each step is linear in the levels' CA, so one matrix takes both values and errors to the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.pairs import FIRST_SOUND
from xqattn.core.results import Z95, common_values
from xqattn.core.types import Array
from xqattn.estimators.engine.envelope_pairs import EnvelopePairs, with_one_band
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.pair_errors import implausible
from xqattn.estimators.engine.prepare import is_live
from xqattn.estimators.engine.soundness import Judge, oblique_pairs
from xqattn.estimators.engine.true_amplitude import at_group_time, disagreement
from xqattn.modelling.rays import direct_rays, time_above
from xqattn.modelling.traveltime_curve import descending, scatter_about_neighbours
from xqattn.modelling.velocity_profile import pick_profile
from xqattn.transforms.line_matrix import local_line_matrix

PROFILE_VARIABLES = {
    "transmission": ("1", "assumed transmission between the levels"),
    "instantaneous_frequency": ("Hz", "instantaneous frequency at the lower level"),
    "ref_instantaneous_frequency": ("Hz", "instantaneous frequency at the reference"),
    "pair_top": ("", "depth of the pair's upper end"),
    "pair_base": ("", "depth of the pair's lower end"),
    "band_low": ("Hz", "lowest frequency used"),
    "band_high": ("Hz", "highest frequency used"),
}
_MOST_LAYERS = 100
# The rock above the first level is given the Q of this share of the well.
_TOP_SHARE = 0.15
# The standard error of that guess, as a share of the well's 1/Q.
_OVERBURDEN_DOUBT = 0.5
# The share of CA that an unknown radiation pattern may be before the pair is flagged.
_MOST_RADIATION = 0.2


@dataclass(frozen=True)
class EnvelopeProfile:
    """A kernel for whole gathers. ``upper`` and ``lower`` are flat indices of levels."""

    judge: Judge
    upper: Array
    lower: Array
    exact: bool
    dispersion: bool
    smoothing: float | None
    moveout: bool
    symmetric: float | None
    overburden_q: float | None
    radiation: str | None

    def __call__(self, levels: Levels) -> dict[str, Any]:
        """Estimate every pair of one gather."""
        levels = self.judge(levels)
        live, reference = is_live(levels.flag), self.judge.shallowest_sound(levels)[0]
        upper = np.where(self.upper == FIRST_SOUND, reference, self.upper)
        wanted = (upper < self.lower) | (self.symmetric is not None)
        usable = live & descending(levels.extra["tvd"], np.where(live, levels.time, np.nan))
        flag = levels.flag | flag_where(live & ~usable, Flag.UNRESOLVED)
        rows = np.flatnonzero(usable)
        solved = wanted & usable[upper] & usable[self.lower] & (rows.size > 1)
        flag = (
            flag[upper] | flag[self.lower] | flag_where(~solved & (rows.size < 2), Flag.DEAD_TRACE)
        )
        flag = np.where(wanted, flag, Flag.NOT_A_PAIR).astype(FLAG_DTYPE)
        names = ("ca", "ca_std", "delta_t", *PROFILE_VARIABLES)
        out = {name: np.full(flag.shape, np.nan) for name in names}
        time = levels.time.copy()
        if solved.any():
            row = np.cumsum(usable) - 1
            found = self._solve(
                with_one_band(levels, rows), row[upper[solved]], row[self.lower[solved]]
            )
            flag[solved] |= found.pop("flag")
            time[rows] = found.pop("level_time")
            for name, values in found.items():
                out[name][solved] = values
        flag |= implausible(out["ca"], out["ca_std"], out["delta_t"])
        # Moveout allows for rays that differ, but not for flat ones, which head waves rule.
        ends = [(upper, upper), (self.lower, self.lower)] if self.moveout else [(upper, self.lower)]
        known = np.isfinite(out["ca"])
        for first, second in ends:
            flag[known] |= oblique_pairs(levels, first[known], second[known])
        common = common_values(out["ca"], out["ca_std"], out["delta_t"], flag)
        out["ref_time"] = time[upper] - (self.symmetric or 0) / 2
        return {**out, **common, "ref_depth": levels.depth[reference]}

    def _solve(self, levels: Levels, upper: Array, lower: Array) -> dict[str, Array]:
        count, extra = levels.time.size, levels.extra
        kernel = EnvelopePairs(levels, self.exact, self.dispersion)
        neighbours = Pairs(levels, np.arange(count - 1), np.arange(1, count))
        steps, _, _, stuck = kernel.attenuation(neighbours)
        curve, unsettled = (np.append(0.0, np.cumsum(each)) for each in (steps, stuck > 0))
        per_log = 1 / (np.pi * kernel.peak.loss_frequency(levels.frequency, self.dispersion))
        time, weights = levels.time, np.eye(count)
        overburden, takeoff = np.zeros((2, count))
        guessed = self.overburden_q is None
        if self.moveout:
            offset = extra["offset"] * (time > 0)
            time, weights, overburden, takeoff = _vertical_rays(extra["tvd"], offset, time, guessed)
        # The CA that a source which radiates as cos θ adds to the curve.
        fading = np.diff(np.log(np.maximum(np.cos(takeoff), 1e-3)))
        pattern = np.append(0.0, np.cumsum(-fading * (per_log[1:] + per_log[:-1]) / 2))
        if self.radiation == "vertical":
            curve = curve - pattern
        known = overburden / (self.overburden_q or np.inf)
        doubt = guessed * _overburden_doubt(weights @ curve, time) * overburden
        if self.smoothing:
            weights = local_line_matrix(levels.depth, self.smoothing, time) @ weights
        plain = np.stack([time, levels.depth, extra["log_transmission"], kernel.peak.frequency], -1)
        inside = np.ones(upper.shape, bool)
        flag = flag_where(unsettled[lower] != unsettled[upper], Flag.NOT_CONVERGED)
        if self.symmetric is not None:
            ends = (time + self.symmetric * np.array([[-0.5], [0.5]])).ravel()
            inside = (ends[upper] >= time[0] - 1e-9) & (ends[count + lower] <= time[-1] + 1e-9)
            weights, plain = (_interpolated(ends, time, rows) for rows in (weights, plain))
            lower = lower + count

        def across(values: Array) -> Array:
            return values[lower] - values[upper]

        def variance(values: Array, gradient: Array, more: Array | float = 0.0) -> Array:
            return _pair_variance(
                weights, _covariance(levels, values, gradient) + more, upper, lower
            )

        jitter, run = np.sqrt(extra["transmission_variance"]) * per_log, extra["velocity_run"]
        gradient = kernel.peak.gradient * levels.band * per_log[:, None]
        own = variance(curve, gradient, np.outer(jitter, jitter) * (run[:, None] == run))
        slope = -levels.line_weights[0] / np.pi
        line = row_dot(levels.log_amplitude, slope)
        delta_t, ca = across(plain[:, 0]), across(weights @ (curve - known))
        ca = at_group_time(ca, delta_t) if self.dispersion and self.exact else ca
        scatter = own + variance(line, slope * levels.log_gradient)
        ratio_ca = across(weights @ (line - known))
        more, wrong = disagreement(ca, ratio_ca, scatter)
        # The spectral ratio ignores gain, so it limits what a pattern can have added.
        room = np.abs(ca - ratio_ca) + Z95 * np.sqrt(scatter)
        unknown = np.minimum(np.abs(across(weights @ pattern)), room) * (self.radiation is None)
        used = levels.frequency[levels.band[0]]
        found = {
            "ca": ca,
            "ca_std": np.sqrt(own + more + across(weights @ doubt) ** 2 + unknown**2 / 2),
            "delta_t": delta_t,
            "pair_top": plain[upper, 1],
            "pair_base": plain[lower, 1],
            "transmission": np.exp(across(plain[:, 2])),
            "ref_instantaneous_frequency": plain[upper, 3],
            "instantaneous_frequency": plain[lower, 3],
            "band_low": used[0],
            "band_high": used[-1],
        }
        flag |= flag_where(unknown > _MOST_RADIATION * np.abs(ca), Flag.GEOMETRY)
        flag |= flag_where(wrong | extra["normalised"][0], Flag.POOR_FIT)
        return {
            **{name: np.where(inside, values, np.nan) for name, values in found.items()},
            "flag": np.where(inside, flag, FLAG_DTYPE(Flag.NOT_A_PAIR)),
            "level_time": time,
        }


def _top_level(count: int) -> int:
    return max(1, round(_TOP_SHARE * count))


def _overburden_doubt(ca: Array, time: Array) -> float:
    """Return the standard error of the 1/Q that is guessed for the rock above the first level."""
    ends = [_top_level(time.size), -1]
    inverse_q = (ca[ends] - ca[0]) / np.maximum(time[ends] - time[0], 1e-6)
    return _OVERBURDEN_DOUBT * np.abs(inverse_q).max()


def _vertical_rays(
    depth: Array, offset: Array, time: Array, guess_overburden: bool
) -> tuple[Array, Array, Array, Array]:
    """Return the fitted vertical times, and the matrix that takes CA along the rays to theirs.

    A deeper receiver's ray is steeper, so it spends less time in every layer above. Two levels
    therefore differ in more than the rock between them, which layer stripping takes out. Then come
    each ray's time above the first level, less the first ray's, and its angle at the source.
    """
    profile = pick_profile(depth, offset, time)
    if profile is None:
        return time, np.eye(time.size), np.zeros(time.size), np.zeros(time.size)
    rays, vertical = direct_rays(profile, depth, offset), direct_rays(profile, depth).traveltime
    if not offset.any():
        return vertical, np.eye(time.size), np.zeros(time.size), np.zeros(time.size)
    edges = np.unique(np.linspace(0, time.size - 1, _MOST_LAYERS + 1).round().astype(int))
    above = [time_above(profile, rays.slowness, np.minimum(depth, z)) for z in depth[edges]]
    slanted = np.diff(above, axis=0).T
    straight = np.diff(np.minimum(vertical[:, None], vertical[edges]), axis=1)
    overburden, top = above[0] - above[0][0], straight[_top_level(time.size)]
    if guess_overburden:
        slanted += np.outer(overburden, top / top.sum())
    design = np.column_stack([slanted, np.full(time.size, np.ptp(vertical))])
    inverse_q = np.linalg.pinv(design)[:-1]
    return vertical, np.eye(time.size) + (straight - slanted) @ inverse_q, overburden, rays.takeoff


def _interpolated(wanted: Array, known: Array, rows: Array) -> Array:
    place = np.interp(wanted, known, np.arange(known.size))
    before = np.minimum(place.astype(int), known.size - 2)
    return rows[before] + (place - before)[:, None] * (rows[before + 1] - rows[before])


def _covariance(levels: Levels, values: Array, gradient: Array) -> Array:
    """Return the covariance of one value a level: noise, and any further scatter between levels."""
    response = levels.noise_response(gradient)
    noise = row_dot(response, response)
    every = np.arange(values.size)
    correlation = levels.correlation(every[:, None], every[None, :])
    covariance = np.diag(noise) if correlation is None else response @ response.T * correlation
    scatter = np.nan_to_num(scatter_about_neighbours(levels.depth, values))
    # The scatter is itself rough, so only a clear excess counts.
    return covariance + np.eye(values.size) * max(scatter**2 - 1.5 * noise.mean(), 0)


def _pair_variance(weights: Array, covariance: Array, upper: Array, lower: Array) -> Array:
    spread = weights @ covariance
    if upper.size > 4 * len(weights):
        shared = (spread @ weights.T)[upper, lower]
    else:
        shared = row_dot(spread[upper], weights[lower])
    own = row_dot(spread, weights)
    return np.maximum(own[upper] + own[lower] - 2 * shared, 0)
