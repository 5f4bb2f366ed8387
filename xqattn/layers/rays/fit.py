"""The fit along rays of one shot, or of pooled shots, from their readings to Q by layer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.layers import Layers
from xqattn.core.results import common_values
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.layers.joint.auto_layers import allowing_for_choice, fine_problem
from xqattn.layers.joint.cells import fine_edges
from xqattn.layers.joint.curve import Curve, fit_curve
from xqattn.layers.joint.tally import Tally
from xqattn.layers.rays.paths import Design, Grid, Paths
from xqattn.layers.rays.pooling import pooled_readings, trace_weights
from xqattn.layers.rays.traces import OBLIQUE, Traces, Use
from xqattn.layers.source_drift import Source

# About this many neighbouring places share a misfit, so that it does not average out.
_PLACES_A_MISFIT = 4.0
# From an oblique shot, an error of 1/Q over this, and over this share of it, says nothing of Q.
_USELESS_ERROR, _USELESS_SHARE = 0.008, 0.15
# What crosses an S wave is P, which is richer in high frequencies, more so with depth. That biases
# 1/Q, by about this share for each unit of RMS misfit, and leaves no scatter to show it.
_P_IN_SHEAR = 0.5
# A source at the surface sends an SV pulse whose shape changes with the angle. That too is smooth.
_SV_RADIATION = 0.1
# With more picks than this share off their rays, the offsets are wrong or the layers not flat.
_MOST_ASTRAY = 0.1
# No model from picks gives a ray's time in a layer to better than this share.
_RAY_TIMES = 0.005
_BY_GEOMETRY = (Use.WIDE_ANGLE, Use.GRAZING_RAY, Use.MOVED_SOURCE)
_AT_ODDS = (Use.OFF_THE_RAY, Use.UNLIKE_NEIGHBOURS, Use.DOUBTFUL_PICK, Use.NO_SIGNAL)


@dataclass(frozen=True)
class Rates:
    """What the readings gain in a second of each layer, which for CA is 1/Q. NaN if unknown."""

    value: Array
    variance: Array
    resolution: Array | float = np.nan
    fault: Flag = Flag(0)  # noqa: RUF009


@dataclass(frozen=True)
class RayFit:
    """The kernel of a fit along rays. The attributes are those of ``WellFit``, and these.

    Attributes
    ----------
    grid : Grid
    shear, sv : bool
        Whether the picks are of S waves, and whether of SV.
    by_misfit : bool
        Weigh each place by its own misfit too. Head waves and conversions come and go along the
        well, so a scatter that is the same everywhere leans on the wrong levels.
    """

    layers: Layers
    kind: str
    grid: Grid
    source: Source
    evidence: bool = False
    shear: bool = False
    sv: bool = False
    by_misfit: bool = True

    def __call__(self, traces: Traces) -> dict[str, Any]:
        """Fit Q. Data that the fit cannot digest spoil no other gather."""
        paths = Paths(traces, self.grid)
        rates = self.rates(traces, paths)
        found = self.findings(traces, paths, rates)
        found |= q_values(rates.value, rates.variance, found)
        return found | (self._evidence(traces, paths, rates) if self.evidence else {})

    @property
    def edges(self) -> Array:
        """Give the layers' edges as measured depths in metres, cut to the levels."""
        metres = self.layers.edges * METRES_PER[self.layers.units]
        return np.clip(metres, self.grid.depth[0], self.grid.depth[-1])

    def rates(self, traces: Traces, paths: Paths) -> Rates:
        """Fit ``traces.ca`` to the seconds that each ray spends in each layer."""
        blank = np.full(self.layers.top.size, np.nan)
        try:
            found = (self._profile if self.kind == "profile" else self._by_layer)(traces, paths)
        except np.linalg.LinAlgError:
            return Rates(blank, blank, fault=Flag.NOT_CONVERGED)
        if found is None:
            return Rates(blank, blank)
        misfit = np.maximum(traces.misfit[paths.use == Use.USED], 0).mean()
        relative = _RAY_TIMES**2 + self.shear * misfit * _P_IN_SHEAR**2 + self.sv * _SV_RADIATION**2
        return replace(found, variance=found.variance + relative * found.value**2)

    def _by_layer(self, traces: Traces, paths: Paths) -> Rates | None:
        cells = fine_edges(self.grid.depth) if self.kind == "chosen" else self.edges
        pooled = pooled_readings(traces, Design(paths, cells), self.edges[:-1], self.source)
        if pooled is None:
            return None
        (fine, misfit), times = pooled, paths.time_to(self.edges)
        readings, first = fine, np.searchsorted(cells, self.edges[:-1] - 1e-6)
        if self.kind == "chosen":
            readings = replace(fine, design=np.add.reduceat(fine.design, first, axis=1))
        curve = fit_curve(readings, edge_times=times)
        if self.kind == "chosen":
            curve = allowing_for_choice(curve, fine, np.diff(paths.time_to(cells)), first)
        if self.by_misfit:
            noise = readings.noise + _PLACES_A_MISFIT * misfit
            curve = _moved_to(fit_curve(replace(readings, noise=noise), edge_times=times), curve)
        return Rates(*np.where(curve.resolved, [curve.inverse_q, curve.variance], np.nan))

    def _profile(self, traces: Traces, paths: Paths) -> Rates | None:
        cells = fine_edges(self.grid.depth)
        pooled = pooled_readings(traces, Design(paths, cells), cells[:0], self.source)
        if pooled is None:
            return None
        curve = fit_curve(pooled[0], paths.time_to(_middles(cells)))
        middles, used = _middles(self.edges), self.grid.depth[paths.reached]
        inside = (middles > used[0]) & (middles < used[-1]) & curve.resolved.all()
        value, variance, metres = np.where(inside, curve.profile_at(middles, cells), np.nan)
        return Rates(value, variance, metres / METRES_PER[self.layers.units])

    def fine_problem(self, traces: Traces) -> dict[str, Any]:
        """Return the fields of a ``FineProblem`` on the fine cells: zeros if there is no fit."""
        cells, paths = fine_edges(self.grid.depth), Paths(traces, self.grid)
        try:
            if pooled := pooled_readings(traces, Design(paths, cells), cells[:0], self.source):
                return vars(fine_problem(pooled[0], np.diff(paths.time_to(cells))))
        except np.linalg.LinAlgError:
            pass
        return dict.fromkeys(("normal", "score", "seconds"), 0.0)

    def findings(self, traces: Traces, paths: Paths, rates: Rates) -> dict[str, Any]:
        """Return what every fit along rays reports: times, flags, and the use of each trace."""
        depth, use = self.grid.depth / METRES_PER[self.layers.units], paths.use
        judged = np.nonzero(np.isin(use, (Use.USED, *_AT_ODDS)))
        of_traces = use[judged] == Use.USED, traces.misfit[judged], traces.faults[judged]
        tally = Tally(self.layers, depth, judged[1], *of_traces)
        flag = tally.flags(rates.value, rates.variance) | FLAG_DTYPE(rates.fault)
        # A layer's Q is not known from its lower end alone.
        wide, members = np.isin(use, _BY_GEOMETRY), self.layers.members(depth)
        lost, kept = members @ (wide.any(axis=0) & ~paths.reached).astype(int), paths.reached * 1
        flag |= flag_where(lost > members @ kept, Flag.GEOMETRY)
        flag |= flag_where((lost > 0) & np.isnan(rates.value), Flag.GEOMETRY)
        useless = (
            rates.variance > np.maximum(_USELESS_ERROR, _USELESS_SHARE * abs(rates.value)) ** 2
        )
        used = use == Use.USED
        oblique = used & (traces.offset > OBLIQUE * (traces.tvd - traces.source_depth))
        far = 2 * members @ oblique.sum(axis=0) > members @ used.sum(axis=0)
        flag |= flag_where(useless & far, Flag.GEOMETRY)
        # All the layers share the source's spectrum, so a few that fit prove nothing.
        poor = np.count_nonzero(traces.faults[used] & int(Flag.POOR_FIT))
        flag |= flag_where(2 * poor > used.sum(), Flag.POOR_FIT)
        astray = np.count_nonzero(use == Use.OFF_THE_RAY)
        flag |= flag_where(astray > _MOST_ASTRAY * used.sum(), Flag.GEOMETRY)
        flag |= flag_where((use == Use.DEAD).all(), Flag.DEAD_TRACE)
        time = paths.time_to(self.edges)
        return {
            **tally.variables(),
            "levels_too_wide": members @ wide.sum(axis=0),
            "flag": flag,
            "delta_t": np.diff(time),
            "top_time": time[:-1],
            "top_tvd": paths.vertical(self.edges[:-1]) / METRES_PER[self.layers.units],
            "resolution": rates.resolution,
            "trace_use": use,
            "model_velocity": paths.velocity_above_levels(),
            "band_low": np.fmin.reduce(traces.band_low),
            "band_high": np.fmax.reduce(traces.band_high),
        }

    def _evidence(self, traces: Traces, paths: Paths, rates: Rates) -> dict[str, Array]:
        """Return each level's CA as a vertical ray would have it: the fit, plus its residual."""
        inverse_q, depth = np.nan_to_num(rates.value), self.grid.depth
        total, weight = np.zeros((2, depth.size))
        for rays in Design(paths, self.edges).of_shots():
            own = trace_weights(traces, rays)
            left = traces.ca[rays.shot, rays.levels] - rays.seconds @ inverse_q
            total[rays.levels] += own * (left - np.average(left, weights=own))
            weight[rays.levels] += own
        time, times = paths.time_to(depth), paths.time_to(self.edges)
        line = np.interp(time, times, np.append(0, np.cumsum(inverse_q * np.diff(times))))
        known = np.where(weight > 0, weight, np.nan)
        return {
            "level_time": time,
            "level_ca": line + total / known,
            "level_ca_std": known**-0.5,
            "fitted_ca": np.where(depth >= self.edges[0], line, np.nan),
            "level_used": weight > 0,
        }


def q_values(inverse_q: Array, variance: Array, findings: dict[str, Any]) -> dict[str, Array]:
    """Return the common variables, with CA that of a vertical ray."""
    seconds = findings["delta_t"]
    return common_values(inverse_q * seconds, variance**0.5 * seconds, seconds, findings["flag"])


def _moved_to(weighted: Curve, plain: Curve) -> Curve:
    """Take the weighted fit's values. Its own errors are generous, so the plain fit's count too."""
    variance = (weighted.variance + plain.variance) / 2 + (
        weighted.inverse_q - plain.inverse_q
    ) ** 2
    return replace(weighted, variance=variance)


def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2
