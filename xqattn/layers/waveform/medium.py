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
# Without logs, beds a little thinner than that must be found too: they bend the band's upper end.
_SLICES_PER_WAVELENGTH, _NODES_PER_WAVELENGTH, _NODES_WITH_LOGS = 16, 5.2, 4.4
# In dominant periods: the cells in which slowness is adjusted, with and without a sonic.
_LOGGED_CELL, _UNLOGGED_CELL = 0.75, 0.1
_LIMITS = {
    "loss": (-0.15, 0.5),
    "drift": (-1.0, 0.7),
    "spreading": (-2.0, 2.0),
    "undispersed": (-2.0, 3.0),
    "lateral": (-0.15, 0.4),
    "aslant": (-0.15, 0.65),
}
_SINC_REACH = 3
_SAME_DEPTH = 1e-3
# The kinds of change in a slice: of its time, its 1/Q, its dispersion, its spreading, its delay by
# beds too thin for the band or along the beds, its impedance, and the part of that which disperses.
_TIME, _LOSS, _UNDISPERSED, _SPREAD, _THIN, _LATERAL, _IMPEDANCE, _STIFFENING = range(8)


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
    """The solutions for one set of unknowns, and the slices' properties that gave them.

    ``sensed`` is (solution, tap, level, frequency), and ``by_aslant`` is its derivative.
    ``outside`` is what multiplies it at each level.
    """

    solutions: Solutions
    sensed: Array
    by_aslant: Array
    outside: Array
    at_levels: Array
    time: Array
    known_impedance: Array
    log_impedance: Array


class Medium:
    """Thin slices with an edge at every level and cell top, and a vector of unknowns for them.

    Each kind of unknown is a slice of that vector. All are 0 in a plain logged earth.

    Attributes
    ----------
    loss, drift : slice
        1/Q by cell, and log slowness by a cell of its own.
    shift, contrast : slice
        The depth mismatch at the first and last level, beyond ``depth_shift``, and the share by
        which the logs' reflections are too weak.
    spreading : slice
        0 for plane waves and 1 for a point source.
    anelastic : slice
        1 where impedance disperses as velocity does, and 0 for the real reflection coefficients
        of most synthetics.
    undispersed : slice
        The share of constant Q's dispersion that the data lack.
    thin_beds : slice
        The share by which beds thinner than the nodes slow the highest frequency.
    lateral, aslant : slice
        Both are sin² of the beds' dip. The waves spend the share ``lateral`` of their time running
        along the beds, and a level records D + (1 − 2·aslant)·U. They are apart because a wavefield
        separation weakens U too.
    nodes : slice
        Band-limited corrections to log impedance.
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
        self.terms = frequency_terms(gather.frequency, dispersion=False)[:2]
        terms = frequency_terms(gather.frequency, dispersion=physics.dispersion)
        self.dispersing = terms[1] - self.terms[1], terms[2]
        self.stiffening = self.sign * physics.dispersion * impedance_dispersion(gather.frequency)
        # Beds that reflect only above the band take nothing from it, but they disperse it.
        self.thin_delay = self.terms[0] * (gather.frequency / gather.highest) ** 2
        self._level_delay = self.level_time[:, None] * self.terms[0]
        known = column.backus(self.edges + depth_shift)[1]
        trend = scipy.ndimage.uniform_filter1d(known - known.mean(), self.wavelength)
        self._softness = np.exp(-self.sign * np.append(trend, trend[-1]))[:, None]
        counts = [cells.size, self.drift_cell[-1] + 1, 2, *[1] * 7, self.node_time.size]
        parts = [slice(start, end) for start, end in pairwise(np.cumsum([0, *counts]))]
        self.loss, self.drift, self.shift, self.contrast, self.spreading, self.anelastic = parts[:6]
        self.undispersed, self.thin_beds, self.lateral, self.aslant, self.nodes = parts[6:]
        self.size = int(sum(counts))
        #: (2, unknown): the least and the most that each may be.
        self.limits = np.outer([-np.inf, np.inf], np.ones(self.size))
        for name, ends in _LIMITS.items():
            self.limits[:, getattr(self, name)] = np.array(ends)[:, None]

    def log_edges(self, unknowns: Array) -> Array:
        """Return the depth on the logs of each edge."""
        shift = np.interp(self.edges, self.edges[[0, -1]], unknowns[self.shift])
        return self.edges + self.depth_shift + shift

    def waves(self, unknowns: Array, hold_time: bool = False) -> Waves:
        """Solve the wave equation. ``hold_time`` moves only the impedance with the shift."""
        sonic, known = self.column.backus(self.log_edges(unknowns))
        known, mean = _sharpened(known), known.mean()
        time = self.start_time if hold_time else sonic * self.calibration
        time = time * np.exp(unknowns[self.drift][self.drift_cell])
        adjusted = (known - mean) * (1 + unknowns[self.contrast])
        adjusted += self.node_basis @ unknowns[self.nodes]
        rate = self._rates(unknowns)[0] + unknowns[self.thin_beds] * self.thin_delay
        slices = Slices(
            time=time,
            spread=unknowns[self.spreading] * self.divergence,
            impedance=np.exp(self.sign * adjusted),
            cell=self.cell,
            rate=rate - unknowns[self.lateral] * self.terms[0],
            stiffness=np.exp(
                unknowns[self.anelastic] * unknowns[self.loss, None] * self.stiffening
            ),
        )
        solutions = Solutions.solve(slices)
        u, w = solutions.u[:, self.taps], solutions.w[:, self.taps]
        by_aslant = w * self._softness[self.taps] - u
        sensed = u + unknowns[self.aslant] * by_aslant
        outside = np.exp(unknowns[self.lateral] * self._level_delay)
        outside *= 1 + unknowns[self.spreading] * self.near_field
        at_levels = _recorded(sensed) * outside
        return Waves(
            solutions, sensed, by_aslant, outside, at_levels, time, known - mean, adjusted + mean
        )

    def _rates(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Return constant Q's exponent per second, and its derivatives by 1/Q and undispersed.

        The envelope keeps its time whatever Q is, which makes the fit nearly linear.
        """
        loss, strength = unknowns[self.loss, None], 1 - unknowns[self.undispersed]
        (delay, absorption), (first, second) = self.terms, self.dispersing
        stretch, dispersion = 1 + strength * self.slowing * loss, first + loss * second
        rate = (delay + loss * (absorption + strength * dispersion)) / stretch
        dispersion = dispersion - self.slowing * rate
        by_loss = absorption + strength * (dispersion + loss * second)
        return rate, by_loss / stretch, -loss * dispersion / stretch

    def jacobian(self, unknowns: Array, waves: Waves, sources: Array, gain: Array) -> Jacobian:
        """Return the derivatives of ``gain`` times the field that these two sources drive."""
        near, gain = 1 + unknowns[self.spreading] * self.near_field, gain * waves.outside
        jacobian = Jacobian.of(
            self._changes(unknowns, waves),
            waves.solutions.scattering(sources),
            *(self.cell, waves.sensed * gain, self.taps),
        )
        # Some unknowns also act where the field is recorded.
        at_levels = (
            (self.spreading, jacobian.fields * (self.near_field / near)),
            (self.aslant, _recorded(waves.by_aslant) * gain),
            (self.lateral, jacobian.fields * self._level_delay),
        )
        for part, fields in at_levels:
            rows = slice(*jacobian.offset[part.start : part.stop + 1])
            jacobian.within[rows] += fields[0] * sources[0] + fields[1] * sources[1]
        return jacobian

    def _changes(self, unknowns: Array, waves: Waves) -> Changes:
        """Say what each unknown does to the slices. Each but the nodes has one row a slice."""
        size, loss, overall = (
            self.cell.size,
            unknowns[self.loss],
            self.nodes.start - self.shift.start,
        )
        of_exponent = (*self._rates(unknowns)[1:], -1.0, self.thin_delay, -self.terms[0])
        kinds = (waves.solutions.slices.rate, *of_exponent, self.sign, self.stiffening)
        by_slice, of_nodes = np.zeros((2 + overall, size, len(kinds))), self.node_basis
        of_loss, drift, top, base, contrast, spreading, anelastic = by_slice[:7]
        undispersed, thin, lateral = by_slice[7:10]
        of_loss[:, _LOSS], of_loss[:, _STIFFENING] = waves.time, unknowns[self.anelastic]
        drift[:, _TIME] = undispersed[:, _UNDISPERSED] = thin[:, _THIN] = waves.time
        lateral[:, _LATERAL] = waves.time
        if self.logged.any():
            self._shift_changes(unknowns, waves, top, base)
            contrast[:, _IMPEDANCE] = waves.known_impedance
        spreading[:, _SPREAD] = self.divergence
        anelastic[:, _STIFFENING] = loss[self.cell]
        by_node = np.outer(of_nodes.data, np.arange(len(kinds)) == _IMPEDANCE)
        in_cells = [np.bincount(self.cell, minlength=loss.size), np.bincount(self.drift_cell)]
        first_slices = of_nodes.indices[of_nodes.indptr[:-1]]
        return Changes(
            start=np.concatenate(
                [*(n.cumsum() - n for n in in_cells), [0] * overall, first_slices]
            ),
            count=np.concatenate([*in_cells, [size] * overall, np.diff(of_nodes.indptr)]),
            amount=np.concatenate([*by_slice, by_node]),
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
        rate = highest * (_NODES_WITH_LOGS if self.logged.mean() > 0.8 else _NODES_PER_WAVELENGTH)
        position = self.middle_time * rate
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
        self.node_time = nodes / rate
        self.slices_per_node = max(round(position.size / nodes.size), 1)
        self.node_logged = np.interp(nodes, position, self.logged)


def _sharpened(values: Array) -> Array:
    """Give back the reflection strength that means over slices lose, 1 − (k·h)²/12 of it."""
    return values - np.diff(values, 2, prepend=values[0], append=values[-1]) / 12


def _recorded(sensed: Array) -> Array:
    """Return the field at each level, or its change along each level's gauge."""
    return sensed[:, 0] if sensed.shape[1] == 1 else sensed[:, 0] - sensed[:, 1]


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
