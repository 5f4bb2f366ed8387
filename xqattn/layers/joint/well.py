"""The joint fit of one gather, or of pooled shots, from spectra to Q by layer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xqattn.core.flags import Flag
from xqattn.core.layers import Layers
from xqattn.core.results import common_values
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.likelihood import MOST_INVERSE_Q
from xqattn.estimators.engine.prepare import is_live
from xqattn.layers.joint.auto_layers import allowing_for_choice, fine_problem
from xqattn.layers.joint.cells import Cells, extended, fine_edges, places_of, rising
from xqattn.layers.joint.curve import Curve, fit_curve
from xqattn.layers.joint.evidence import BY_BIN, BY_LEVEL, level_evidence, spectral_evidence
from xqattn.layers.joint.readings import Readings
from xqattn.layers.joint.settling import settled_shots
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.joint.stacking import Stack
from xqattn.layers.joint.tally import Tally
from xqattn.layers.screening import is_readable
from xqattn.layers.source_drift import Source
from xqattn.layers.tops import MOST_CELLS
from xqattn.transforms.neighbours import local_line, neighbourhoods

# The first fit only tells the second where to start.
_ROUGH_PLACES = 60


@dataclass(frozen=True)
class WellFit:
    """The kernel of ``interval_q``.

    Attributes
    ----------
    layers : Layers
        Those of the result. For a profile, one between each two neighbouring levels.
    kind : {"given", "chosen", "profile"}
        Where the tops came from: the user, these data, or nowhere.
    averaged : tuple of float
        The half width of each ``average`` that the traces have been through.
    evidence : array, optional
        The frequencies at which to return the evidence, if it is wanted.
    """

    layers: Layers
    kind: str
    dispersion: bool
    averaged: tuple[float, ...]
    source: Source
    evidence: Array | None = None

    def __call__(self, levels: Levels) -> dict[str, Any]:
        """Fit the levels. Data that the fit cannot digest spoil no other gather."""
        if not (shots := self._shots(levels)):
            fault = Flag.LOW_SIGNAL if is_live(levels.flag).all() else Flag.DEAD_TRACE
            return self._nothing(Flag.UNRESOLVED | fault)
        try:
            return self._fit(levels, shots)
        except np.linalg.LinAlgError:
            return self._nothing(Flag.NOT_CONVERGED)

    def _fit(self, levels: Levels, shots: list[Array]) -> dict[str, Any]:
        """Read CA at each level, fit the layers, and do both again about those layers."""
        depth = np.unique(levels.depth)
        fits, with_phase = settled_shots([levels.take(rows) for rows in shots], self.dispersion)
        _, cells, readings, curve = self._fit_cells(fits, depth, _ROUGH_PLACES)
        for fit in fits:
            _follow(fit, readings, curve, cells)
        stack, cells, readings, curve = self._fit_cells(fits, depth, MOST_CELLS)
        if self.kind == "chosen":
            curve = self._widened(curve, readings, stack, depth)
        found = (
            self._profile(stack, cells, curve)
            if self.kind == "profile"
            else _by_layer(cells, curve)
        )
        if self.evidence is not None:
            found |= level_evidence(depth, fits, stack, cells, curve)
            found |= spectral_evidence(depth, self.evidence, fits)

        tally = Tally.of(self.layers, levels, fits, shots)
        flag = tally.flags(found["inverse_q"], found["variance"])
        delta_t = np.diff(found["time"])
        ca, ca_std = found["inverse_q"] * delta_t, np.sqrt(found["variance"]) * np.abs(delta_t)
        band = levels.frequency[levels.band[np.concatenate(shots)].any(axis=0)]
        return {
            **found,
            **common_values(ca, ca_std, delta_t, flag),
            **tally.variables(),
            "top_time": found["time"][:-1],
            "phase_used": with_phase,
            "band_low": band[0],
            "band_high": band[-1],
        }

    def fine_problem(self, levels: Levels) -> dict[str, Any]:
        """Return the fields of a ``FineProblem`` on the fine cells: zeros if there is no fit."""
        try:
            if shots := [levels.take(rows) for rows in self._shots(levels)]:
                stack = Stack(settled_shots(shots, self.dispersion)[0], self.source)
                cells = Cells.fine(fine_edges(np.unique(levels.depth)), stack.depth, stack.time)
                readings = stack.readings(places_of(stack.depth), self._design(stack, cells))
                return vars(fine_problem(readings, np.diff(cells.times)))
        except np.linalg.LinAlgError:
            pass
        return dict.fromkeys(("normal", "score", "seconds"), 0.0)

    def _shots(self, levels: Levels) -> list[Array]:
        """Return the rows of each shot that has two live levels under the first top."""
        top = self.layers.top[0] - 1e-6 * abs(self.layers.base[-1])
        rows = np.flatnonzero(is_readable(levels) & (levels.depth >= top))
        shots = np.split(rows, np.flatnonzero(np.diff(levels.gather[rows])) + 1)
        return [rows for rows in shots if rows.size >= 2]

    def _nothing(self, flag: Flag) -> dict[str, Any]:
        blank = np.full(self.layers.top.size, np.nan)
        unknown = ("top_time", "misfit", "resolution", "band_low", "band_high", *BY_LEVEL, *BY_BIN)
        return {
            **common_values(blank, blank, blank, flag),
            **dict.fromkeys(unknown, np.nan),
            **dict.fromkeys(("levels_used", "levels_rejected", "phase_used", "level_used"), 0),
        }

    def _fit_cells(
        self, fits: list[ShotFit], depth: Array, places: int
    ) -> tuple[Stack, Cells, Readings, Curve]:
        """Join the shots' readings into about this many places, and fit 1/Q to them."""
        stack = Stack(fits, self.source)
        times: tuple[Array | None, Array | None]
        if self.kind == "profile":
            cells = Cells.fine(fine_edges(stack.depth), stack.depth, stack.time)
            place, times = places_of(stack.depth, (), places), (cells.middle_times, None)
        else:
            edges = np.clip(self.layers.edges, depth[0], depth[-1])
            cells = Cells.of_layers(edges, stack.depth, stack.time)
            place, times = places_of(stack.depth, self.layers.top, places), (None, cells.times)
        readings = stack.readings(place, self._design(stack, cells))
        return stack, cells, readings, fit_curve(readings, *times)

    def _design(self, stack: Stack, cells: Cells) -> Array:
        design = cells.design(stack.depth, stack.time)
        # Averaging has rounded the bends of CA, so the model's are rounded alike.
        for half_width in self.averaged:
            design = local_line(design, stack.time, *neighbourhoods(stack.depth, half_width))
        return design

    def _widened(self, curve: Curve, readings: Readings, stack: Stack, depth: Array) -> Curve:
        """Allow for the tops having been chosen from the fine cells."""
        cells = Cells.fine(fine_edges(depth), stack.depth, stack.time)
        by_place = stack.by_place(places_of(stack.depth, self.layers.top))
        fine = replace(readings, design=by_place @ self._design(stack, cells))
        tops = np.searchsorted(cells.edges, self.layers.top)
        return allowing_for_choice(curve, fine, np.diff(cells.times), tops)

    def _profile(self, stack: Stack, cells: Cells, curve: Curve) -> dict[str, Array]:
        """Read the fitted cells between each two levels of the well."""
        edges = self.layers.edges
        middles = (edges[1:] + edges[:-1]) / 2
        inside = (middles > stack.depth[0]) & (middles < stack.depth[-1]) & curve.resolved.all()
        values = np.where(inside, curve.profile_at(middles, cells.edges), np.nan)
        found = dict(zip(("inverse_q", "variance", "resolution"), values, strict=True))
        return {**found, "time": extended(edges, stack.depth, rising(stack.depth, stack.time))}


def _follow(fit: ShotFit, readings: Readings, curve: Curve, cells: Cells) -> None:
    """Move a shot's model to the fitted curve, and read its levels again."""
    depth = fit.levels.depth
    ca = extended(depth, readings.depth, curve.ca)
    ca += np.average((fit.reading - ca)[fit.used], weights=1 / fit.variance[fit.used])
    squared = np.clip(curve.inverse_q * curve.resolved, 0, MOST_INVERSE_Q) ** 2
    second = np.interp(depth, cells.edges, np.append(0, np.cumsum(squared * np.diff(cells.times))))
    fit.advance(ca, second - second[fit.used].mean())
    fit.linearise()


def _by_layer(cells: Cells, curve: Curve) -> dict[str, Array]:
    return {
        "inverse_q": np.where(curve.resolved, curve.inverse_q, np.nan),
        "variance": np.where(curve.resolved, curve.variance, np.nan),
        "time": cells.times,
    }
