"""The earth between the first and last level: what is known of it, and the unknowns."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.jacobian import Changes, Jacobian
from xqattn.modelling.blocking import block_means
from xqattn.modelling.calibration import LogColumn, fit_drift
from xqattn.modelling.constant_q import frequency_terms, group_delay_factor, impedance_dispersion
from xqattn.modelling.sensitivity import Slices, Solutions

# At the highest frequency: slices of the earth in a wavelength, and impedance corrections in
# one. Reflections sense half a wavelength, so four corrections are the fewest that can serve.
_SLICES_PER_WAVELENGTH, _NODES_PER_WAVELENGTH = 16, 4.4
# In dominant periods: the cells in which slowness is adjusted, with and without a sonic.
_LOGGED_CELL, _UNLOGGED_CELL = 0.75, 0.1
_SINC_REACH = 3
_SAME_DEPTH = 1e-3
# The kinds of change in a slice: of its time, its 1/Q, its spreading, its impedance, and the
# part of its impedance that disperses.
_TIME, _LOSS, _SPREAD, _IMPEDANCE, _STIFFENING = range(5)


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
    known_impedance: Array
    log_impedance: Array


class Medium:
    """Thin slices with an edge at every level and cell top, and a vector of unknowns for them.

    The unknowns, each a slice of that vector, are: ``loss`` (1/Q by cell), ``drift`` (log
    slowness by a cell of its own), ``shift`` (depth mismatch at the first and last level, beyond
    ``depth_shift``), ``contrast`` (a scale on the logs' reflections), ``spreading`` (0 for plane
    waves and 1 for a point source), ``anelastic`` (1 where impedance disperses as velocity does,
    and 0 for the real reflection coefficients of most synthetics) and ``nodes`` (band-limited
    corrections to log impedance).
    """

    def __init__(
        self, column: LogColumn, gather: Gather, cells: Array, physics: Physics, depth_shift: float
    ) -> None:
        self.column, self.physics, self.depth_shift = column, physics, depth_shift
        self.sign = 1.0 if physics.order % 2 else -1.0
        self._cut_slices(gather, cells)
        middle = (self.edges[1:] + self.edges[:-1]) / 2
        self.cell = np.searchsorted(cells, middle).clip(1) - 1
        self.between_levels = (middle > gather.depth[0]) & (middle < gather.depth[-1])
        self.logged = block_means(column.tops, column.logged, self.edges + depth_shift)
        self.divergence = _divergence(self.edges, self.start_time, gather.traveltime[0])
        #: The time of the middle of each slice.
        self.middle_time = self.start_time.cumsum() - self.start_time / 2
        self.drift_cell = self._drift_cells(gather.centre)
        self._place_nodes(gather.highest)
        self.slowing = physics.dispersion * (float(group_delay_factor(gather.centre, 1.0)) - 1)
        #: Slices in a dominant wavelength.
        self.wavelength = max(round(1 / gather.centre / self.start_time.mean()), 1)
        rate = scipy.ndimage.uniform_filter1d(self.divergence / self.start_time, self.wavelength)
        curvature = np.interp(self.level_time, self.middle_time, rate)[:, None]
        # Each derivative of a spherical wave's pressure adds a near-field term, 1/(ikr).
        self.near_field = physics.order * curvature / (2j * np.pi * gather.frequency)
        self.terms = frequency_terms(gather.frequency, dispersion=physics.dispersion)
        self.stiffening = self.sign * physics.dispersion * impedance_dispersion(gather.frequency)
        counts = [cells.size, self.drift_cell[-1] + 1, 2, 1, 1, 1, self.node_time.size]
        (
            self.loss,
            self.drift,
            self.shift,
            self.contrast,
            self.spreading,
            self.anelastic,
            self.nodes,
        ) = (slice(start, end) for start, end in pairwise(np.cumsum([0, *counts])))
        self.size = int(sum(counts))

    def log_edges(self, unknowns: Array) -> Array:
        """Return the depth on the logs of each edge."""
        shift = np.interp(self.edges, self.edges[[0, -1]], unknowns[self.shift])
        return self.edges + self.depth_shift + shift

    def waves(self, unknowns: Array, hold_time: bool = False) -> Waves:
        """Solve the wave equation. ``hold_time`` moves only the impedance with the shift."""
        sonic, known = self.column.backus(self.log_edges(unknowns))
        mean = known.mean()
        time = self.start_time if hold_time else sonic * self.calibration
        time = time * np.exp(unknowns[self.drift][self.drift_cell])
        adjusted = (known - mean) * (1 + unknowns[self.contrast])
        adjusted += self.node_basis @ unknowns[self.nodes]
        loss = unknowns[self.loss][:, None]
        # The envelope keeps its time whatever Q is, which makes the fit nearly linear.
        rate = self.terms[0] + loss * (self.terms[1] + loss * self.terms[2])
        slices = Slices(
            time=time,
            spread=unknowns[self.spreading] * self.divergence,
            impedance=np.exp(self.sign * adjusted),
            cell=self.cell,
            rate=rate / (1 + self.slowing * loss),
            stiffness=np.exp(unknowns[self.anelastic] * loss * self.stiffening),
        )
        solutions = Solutions.solve(slices)
        lower, *upper = (solutions.u[:, taps] for taps in self.taps)
        at_levels = (lower - sum(upper)) * (1 + unknowns[self.spreading] * self.near_field)
        return Waves(solutions, at_levels, time, known - mean, adjusted + mean)

    def jacobian(self, unknowns: Array, waves: Waves, sources: Array, gain: Array) -> Jacobian:
        """Return the derivatives of ``gain`` times the field that these two sources drive."""
        near = 1 + unknowns[self.spreading] * self.near_field
        solutions = waves.solutions
        jacobian = Jacobian.of(
            self._changes(unknowns, waves),
            solutions.scattering(sources),
            *(self.cell, solutions.u, self.taps, gain * near),
        )
        rows = slice(*jacobian.offset[self.spreading.start : self.spreading.stop + 1])
        field = np.sum(jacobian.fields * sources[:, None], axis=0)
        jacobian.within[rows] += field * self.near_field / near
        return jacobian

    def _changes(self, unknowns: Array, waves: Waves) -> Changes:
        """Say what each unknown does to the slices. Each but the nodes has one row a slice."""
        size, loss, rate = self.cell.size, unknowns[self.loss][:, None], waves.solutions.slices.rate
        by_loss = self.terms[1] + 2 * loss * self.terms[2] - self.slowing * rate
        kinds = (rate, by_loss / (1 + self.slowing * loss), -1.0, self.sign, self.stiffening)
        amount = np.zeros((7 * size + self.node_basis.nnz, len(kinds)))
        of_loss, drift, top, base, contrast, spreading, anelastic = amount[: 7 * size].reshape(
            7, size, -1
        )
        of_loss[:, _LOSS], of_loss[:, _STIFFENING] = waves.time, unknowns[self.anelastic]
        drift[:, _TIME] = waves.time
        if self.logged.any():
            self._shift_changes(unknowns, waves, top, base)
            contrast[:, _IMPEDANCE] = waves.known_impedance
        spreading[:, _SPREAD] = self.divergence
        anelastic[:, _STIFFENING] = loss[self.cell, 0] - loss.mean()
        amount[7 * size :, _IMPEDANCE] = self.node_basis.data
        in_cells = [np.bincount(self.cell, minlength=loss.size), np.bincount(self.drift_cell)]
        first_slices = self.node_basis.indices[self.node_basis.indptr[:-1]]
        return Changes(
            start=np.concatenate([*(n.cumsum() - n for n in in_cells), [0] * 5, first_slices]),
            count=np.concatenate([*in_cells, [size] * 5, np.diff(self.node_basis.indptr)]),
            amount=amount,
            factor=np.stack(np.broadcast_arrays(*kinds)),
            of_impedance=(np.arange(len(kinds)) >= _IMPEDANCE).astype(np.int64),
        )

    def _shift_changes(self, unknowns: Array, waves: Waves, top: Array, base: Array) -> None:
        edges = self.log_edges(unknowns)
        step, length = np.ptp(edges) / edges.size / 2, np.ptp(edges)
        deeper, shallower = self.column.backus(edges + step), self.column.backus(edges - step)
        share = (edges[1:] - edges[0]) / length
        slower = np.log(deeper[0] / shallower[0]) / (2 * step)
        harder = (deeper[1] - shallower[1]) * (1 + unknowns[self.contrast]) / (2 * step)
        for end, part, stretch in ((top, 1 - share, -1 / length), (base, share, 1 / length)):
            end[:, _TIME] = waves.time * (slower * part + stretch)
            end[:, _IMPEDANCE] = harder * part

    def _cut_slices(self, gather: Gather, cells: Array) -> None:
        """Cut slices of nearly equal time, which keep time with the picks."""
        depth, gauge, shift = gather.depth, self.physics.gauge, self.depth_shift
        knots, factor = fit_drift(self.column, depth + shift, gather.traveltime)

        def calibration(edges: Array) -> Array:
            return np.interp((edges[1:] + edges[:-1]) / 2 + shift, knots, factor).clip(0.05, 20.0)

        sensed = depth + gauge * np.array([[0.5], [-0.5]]) if gauge else depth[None]
        coarse = np.sort([*depth, *sensed.flat, *cells[(cells > depth[0]) & (cells < depth[-1])]])
        coarse = coarse[np.diff(coarse, prepend=-np.inf) > _SAME_DEPTH]
        seconds = self.column.backus(coarse + shift)[0] * calibration(coarse)
        parts = np.append(0, np.ceil(seconds * gather.highest * _SLICES_PER_WAVELENGTH).cumsum())
        _require_room(gather, parts[-1])
        self.edges = np.interp(np.arange(parts[-1] + 1), parts, coarse)
        #: The edge of each level, and the edges whose field it records.
        self.receivers, self.taps = (
            parts[np.searchsorted(coarse, z, "right") - 1].astype(np.int64) for z in (depth, sensed)
        )
        self.calibration = calibration(self.edges)
        self.start_time = self.column.backus(self.edges + shift)[0] * self.calibration
        self.level_time = np.append(0, self.start_time.cumsum())[self.receivers]

    def _drift_cells(self, centre: float) -> Array:
        """Number the cells of slowness. Where there is no sonic they end at levels."""
        periods = self.middle_time * centre
        starts = np.diff(np.floor(periods / _LOGGED_CELL), prepend=0) > 0
        apart = np.diff(np.floor(self.level_time * centre / _UNLOGGED_CELL), prepend=-1) > 0
        at_level = np.isin(np.arange(periods.size), self.receivers[apart])
        return np.append(0, np.cumsum(np.where(self.logged < 0.5, at_level, starts)[1:]))

    def _place_nodes(self, highest: float) -> None:
        """Space the nodes evenly in time, and spread each over its slices as a Lanczos kernel."""
        position = self.middle_time * highest * _NODES_PER_WAVELENGTH
        nodes = np.arange(np.ceil(position[-1]) + 1)
        start, stop = np.searchsorted(position, [nodes - _SINC_REACH, nodes + _SINC_REACH])
        start = np.minimum(start, position.size - 1)
        count = np.maximum(stop - start, 1)
        offset = np.append(0, count.cumsum())
        rows = np.arange(offset[-1]) + np.repeat(start - offset[:-1], count)
        lag = position[rows] - np.repeat(nodes, count)
        values = np.sinc(lag) * np.sinc(lag / _SINC_REACH)
        self.node_basis = scipy.sparse.csc_array(
            (values, rows, offset), (position.size, nodes.size)
        )
        self.node_time = nodes / (highest * _NODES_PER_WAVELENGTH)
        self.node_logged = np.interp(nodes, position, self.logged)


def _require_room(gather: Gather, slices: float) -> None:
    unknowns = 1.5 * slices * _NODES_PER_WAVELENGTH / _SLICES_PER_WAVELENGTH
    unknowns += 4 * gather.frequency.size + gather.depth.size
    require_memory(
        (64 * unknowns + 300 * gather.depth.size) * unknowns + 400 * slices * gather.frequency.size,
        f"A waveform fit up to {gather.highest:.0f} Hz",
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
