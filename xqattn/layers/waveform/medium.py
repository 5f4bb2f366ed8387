"""The earth between the first and last level: the logs, and the unknowns that adjust them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.modelling.blocking import block_means
from xqattn.modelling.calibration import LogColumn, fit_drift
from xqattn.modelling.constant_q import (
    frequency_terms,
    group_delay_factor,
    impedance_dispersion,
    path_terms,
)
from xqattn.modelling.sensitivity import Solutions

# At the highest frequency: slices of the earth in a wavelength, and impedance corrections in
# one. Reflections sense half a wavelength, so four corrections are the fewest that can serve.
_SLICES_PER_WAVELENGTH, _NODES_PER_WAVELENGTH = 24, 4.4
_PERIODS_PER_DRIFT_CELL = 0.75
_SINC_REACH = 8
_SAME_DEPTH = 1e-3
# Prior standard deviations: 1/Q, log slowness with and without a sonic, the depth mismatch in
# metres, the scale of impedance contrasts, and the exponent of spreading.
_LOSS, _DRIFT, _UNLOGGED_DRIFT, _SHIFT, _CONTRAST, _SPREADING = 0.3, 0.03, 0.1, 10.0, 0.2, 1.0
_ANELASTIC = 1.0
_LEAST_ROUGHNESS = 0.03


@dataclass(frozen=True)
class Physics:
    """What the caller knows of the waves.

    ``order`` is the number of depth derivatives between pressure and what the sensor records.
    A fibre with a ``gauge``, in metres, records the change in that quantity along the gauge.
    """

    order: int
    dispersion: bool = True
    gauge: float = 0.0


@dataclass(frozen=True)
class Waves:
    """The solutions for one set of unknowns, and the slices' properties that gave them."""

    solutions: Solutions
    at_levels: Array
    time: Array
    loss: Array
    log_impedance: Array
    paths: Array


class Medium:
    """Thin slices with an edge at every level and top, and a vector of unknowns for them.

    The unknowns, each a slice of that vector, are: ``loss`` (1/Q by layer), ``drift`` (log
    slowness by cell), ``shift`` (depth mismatch at the first and last level, beyond
    ``depth_shift``), ``contrast`` (a scale on the logs' reflections), ``spreading`` (0 for plane
    waves and 1 for a point source), ``anelastic`` (1 where impedance disperses as velocity does,
    and 0 for the real reflection coefficients of most synthetics) and ``nodes`` (band-limited
    corrections to log impedance).
    """

    def __init__(
        self, column: LogColumn, gather: Gather, tops: Array, physics: Physics, depth_shift: float
    ) -> None:
        self.column, self.depth_shift = column, depth_shift
        self.sign = 1.0 if physics.order % 2 else -1.0
        depth, highest = gather.depth, gather.frequency.real[-1]
        knots, factor = fit_drift(column, depth + depth_shift, gather.traveltime)

        def times(edges: Array) -> Array:
            middle = (edges[1:] + edges[:-1]) / 2 + depth_shift
            sonic = self.backus(edges + depth_shift)[0]
            return sonic * np.interp(middle, knots, factor).clip(0.05, 20.0)

        sensed = depth + physics.gauge * np.array([[0.5], [-0.5]]) if physics.gauge else depth[None]
        coarse = np.sort([*depth, *sensed.flat, *tops[(tops > depth[0]) & (tops < depth[-1])]])
        coarse = coarse[np.diff(coarse, prepend=-np.inf) > _SAME_DEPTH]
        parts = np.append(0, np.ceil(times(coarse) * highest * _SLICES_PER_WAVELENGTH).cumsum())
        _require_room(gather, parts[-1])
        self.edges = np.interp(np.arange(parts[-1] + 1), parts, coarse)
        self.receivers, sensed = (
            parts[np.searchsorted(coarse, z, "right") - 1].astype(int) for z in (depth, sensed)
        )
        #: The edges at which the field is needed, and each level's place among them.
        self.taps = np.unique(sensed)
        self._tap_of = np.searchsorted(self.taps, sensed)
        self.start_time = times(self.edges)
        self.calibration = self.start_time / self.backus(self.edges + depth_shift)[0]
        self.level_time = np.append(0, self.start_time.cumsum())[self.receivers]
        middle = (self.edges[1:] + self.edges[:-1]) / 2
        self.layer = np.searchsorted(tops, middle).clip(1) - 1
        self.between_levels = (middle > depth[0]) & (middle < depth[-1])
        self.logged = block_means(column.tops, column.logged, self.edges + depth_shift)
        terms = frequency_terms(gather.frequency, dispersion=physics.dispersion)
        self.terms = np.vstack([terms, -np.ones(gather.frequency.size)])
        self.slowing = physics.dispersion * (float(group_delay_factor(gather.centre, 1.0)) - 1)
        self.stiffening = physics.dispersion * impedance_dispersion(gather.frequency)
        self.divergence = _divergence(self.edges, self.start_time, gather.traveltime[0])

        time = self.start_time.cumsum() - self.start_time / 2
        wavelength = round(_SLICES_PER_WAVELENGTH * highest / gather.centre)
        rate = scipy.ndimage.uniform_filter1d(self.divergence / self.start_time, wavelength)
        rate = np.interp(self.level_time, time, rate)
        # Each derivative of a spherical wave's pressure adds a near-field term, 1/(ikr).
        self.near_field = physics.order * rate[:, None] / (2j * np.pi * gather.frequency)
        self.cell = self._drift_cells(time * gather.centre / _PERIODS_PER_DRIFT_CELL)
        position = time * highest * _NODES_PER_WAVELENGTH
        lag = position[:, None] - np.arange(np.ceil(position[-1]) + 1)
        self.node_basis = np.sinc(lag) * np.sinc(lag / _SINC_REACH) * (np.abs(lag) < _SINC_REACH)
        self.node_logged = np.interp(np.arange(lag.shape[1]), position, self.logged)
        sizes = np.cumsum([0, tops.size, self.cell[-1] + 1, 2, 1, 1, 1, lag.shape[1]])
        (
            self.loss,
            self.drift,
            self.shift,
            self.contrast,
            self.spreading,
            self.anelastic,
            self.nodes,
        ) = (slice(start, end) for start, end in pairwise(sizes))
        self.size = int(sizes[-1])
        self.roughness = self._roughness(wavelength)

    def backus(self, edges: Array) -> tuple[Array, Array]:
        """Return the time and log impedance of the logs between edges, as long waves see them."""
        tops, density = self.column.tops, self.column.density
        compliance = block_means(tops, self.column.slowness**2 / density, edges)
        density = block_means(tops, density, edges)
        return np.diff(edges) * np.sqrt(density * compliance), np.log(density / compliance) / 2

    def prior_std(self) -> Array:
        """Return the prior standard deviation of each unknown. Logged nodes get 0."""
        std = np.empty(self.size)
        logged = np.bincount(self.cell, self.logged) / np.bincount(self.cell)
        std[self.loss], std[self.shift] = _LOSS, _SHIFT
        std[self.drift] = np.where(logged > 0.5, _DRIFT, _UNLOGGED_DRIFT)
        std[self.contrast], std[self.spreading] = _CONTRAST, _SPREADING
        std[self.anelastic] = _ANELASTIC
        std[self.nodes] = self.roughness * (1 - self.node_logged)
        return std

    def log_edges(self, unknowns: Array) -> Array:
        """Return the depth on the logs of each edge."""
        shift = np.interp(self.edges, self.edges[[0, -1]], unknowns[self.shift])
        return self.edges + self.depth_shift + shift

    def waves(self, unknowns: Array, hold_time: bool = False) -> Waves:
        """Solve the wave equation. ``hold_time`` moves only the impedance with the shift."""
        sonic, log_impedance = self.backus(self.log_edges(unknowns))
        log_impedance -= log_impedance.mean()
        time = self.start_time if hold_time else sonic * self.calibration
        time = time * np.exp(unknowns[self.drift][self.cell])
        loss = unknowns[self.loss][self.layer]
        paths = np.column_stack(
            [
                # The envelope keeps its time whatever Q is, which makes the fit nearly linear.
                path_terms(time / (1 + self.slowing * loss), loss),
                unknowns[self.spreading] * self.divergence,
            ]
        )
        adjusted = log_impedance * (1 + unknowns[self.contrast])
        adjusted += self.node_basis @ unknowns[self.nodes]
        solutions = Solutions.solve(paths, self.terms, np.exp(self.sign * adjusted))
        at_taps = solutions.total[:, self.taps]
        if unknowns[self.anelastic].any():
            at_taps += unknowns[self.anelastic] * self._anelastic_field(solutions, loss)
        at_levels = self._recorded(at_taps, axis=1)
        at_levels *= 1 + unknowns[self.spreading] * self.near_field
        return Waves(solutions, at_levels, time, loss, log_impedance, paths)

    def derivatives(self, unknowns: Array, waves: Waves, sources: Array) -> Array:
        """Return the derivatives of the field at the levels, (level, unknown, frequency)."""
        by_exponent, by_impedance = waves.solutions.kernels(sources)
        by_impedance = self.sign * by_impedance
        exponent = waves.paths[:, :3] @ self.terms[:3]
        loss = waves.loss[:, None]
        by_loss = waves.paths[:, :1] * (self.terms[1] + 2 * loss * self.terms[2])
        by_loss -= exponent * self.slowing / (1 + self.slowing * loss)
        kernels = (by_exponent * by_loss[:, None], by_exponent * exponent[:, None], by_exponent)

        edges, rows = self.log_edges(unknowns), np.arange(self.layer.size)
        step = np.median(np.diff(edges)) / 2
        deeper, shallower = self.backus(edges + step), self.backus(edges - step)
        share = (edges[1:] - edges[0]) / (edges[-1] - edges[0])
        ends = np.column_stack([1 - share, share]) / (2 * step)
        basis = np.zeros((rows.size, 5, self.nodes.start))
        basis[rows, 0, self.layer] = 1
        basis[rows, 1, self.drift.start + self.cell] = 1
        stretch = np.array([-1, 1]) / (edges[-1] - edges[0])
        basis[:, 1, self.shift] = np.log(deeper[0] / shallower[0])[:, None] * ends + stretch
        basis[:, 2, self.spreading] = -self.divergence[:, None]
        moved = (deeper[1] - shallower[1]) * (1 + unknowns[self.contrast])
        basis[:, 3, self.shift] = moved[:, None] * ends
        basis[:, 3, self.contrast] = waves.log_impedance[:, None]
        basis[rows, 4, self.layer] = unknowns[self.anelastic]
        basis[:, 4, self.anelastic] = loss - loss.mean()
        kinds = np.stack([*kernels, by_impedance, by_impedance * self.stiffening], axis=1)
        derive = waves.solutions.derivatives
        smooth = derive(kinds, basis, self.taps)
        nodes = derive(by_impedance[:, None], self.node_basis[:, None], self.taps)
        result = self._recorded(np.concatenate([smooth, nodes], axis=1))
        result *= 1 + unknowns[self.spreading] * self.near_field[:, None]
        field = np.sum(waves.solutions.total[:, self.taps] * sources[:, None], axis=0)
        result[:, self.spreading.start] += self._recorded(field) * self.near_field
        return result

    def _recorded(self, at_taps: Array, axis: int = 0) -> Array:
        """Return the field at each level, or its change along each level's gauge."""
        lower, *upper = (at_taps.take(taps, axis) for taps in self._tap_of)
        return lower - upper[0] if upper else lower

    def _anelastic_field(self, solutions: Solutions, loss: Array) -> Array:
        """Return what contrasts in Q add to both solutions at the taps, to first order."""
        basis = self.sign * (loss - loss.mean())[:, None, None]
        added = [
            solutions.derivatives(solutions.kernels(source)[1][:, None], basis, self.taps)
            for source in np.eye(2)[..., None]
        ]
        return np.stack(added)[:, :, 0] * self.stiffening

    def _drift_cells(self, position: Array) -> Array:
        """Number cells that end at tops and, where there is no sonic, at every level."""
        starts = (np.diff(np.floor(position)) > 0) | (np.diff(self.layer) > 0)
        at_level = np.isin(np.arange(1, position.size), self.receivers)
        return np.append(0, np.cumsum(starts | (at_level & (self.logged[1:] < 0.5))))

    def _roughness(self, wavelength: int) -> float:
        """Return the RMS of the logs' log impedance in the band: a prior for what is unlogged."""
        values = self.backus(self.edges + self.depth_shift)[1]
        smooth = scipy.ndimage.uniform_filter1d
        in_band = smooth(values, _SLICES_PER_WAVELENGTH // 4) - smooth(values, 2 * wavelength)
        power = np.sum(self.logged * in_band**2) / max(self.logged.sum(), 1.0)
        return max(float(np.sqrt(power)), _LEAST_ROUGHNESS)


def _require_room(gather: Gather, slices: float) -> None:
    nodes = slices * _NODES_PER_WAVELENGTH / _SLICES_PER_WAVELENGTH
    require_memory(
        (80 * gather.spectra.size + 40 * slices) * nodes + 500 * slices * gather.frequency.size,
        f"A waveform fit up to {gather.frequency.real[-1]:.0f} Hz",
        "Give a lower band or a shorter window, or fit part of the well at a time.",
    )


def _divergence(edges: Array, time: Array, first_time: float) -> Array:
    """Return the growth in log spreading distance across each slice.

    Taken as a loss that is the same at all frequencies, it weakens each reflection against the
    direct wave as spreading does, to first order in the extra path.
    """
    thickness = np.diff(edges)
    speed = thickness[: time.size // 10 + 1].sum() / time[: time.size // 10 + 1].sum()
    above = max(min(first_time * speed, edges[0]), 0.02 * speed) * speed
    return np.diff(np.log(above + np.append(0, np.cumsum(thickness**2 / time))))
