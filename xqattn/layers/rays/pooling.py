"""Fold the readings of any number of shots into a few hundred, one shot at a time.

Shots of like offset are stacked by place, with a constant each for their sources. The rays' times
go through the same stack as the readings, so the fit stays exact. A few classes of offset stay
apart, because what differs between them at one depth is the loss in the rock above.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.joint.cells import places_of
from xqattn.layers.joint.readings import Readings
from xqattn.layers.joint.scatter import scatter_shapes
from xqattn.layers.joint.stacking import source_terms, weighted_means
from xqattn.layers.rays.paths import Design, ShotRays
from xqattn.layers.rays.traces import Traces, Use
from xqattn.layers.source_drift import Source
from xqattn.layers.tops import MOST_CELLS

#: How far the overburden's 1/Q may lie from that of the rock below it, before the data speak.
OVERBURDEN_DOUBT = 0.02
# In periods of vertical traveltime: how far a top's reflection and head wave disturb the pulse.
_BESIDE_A_TOP = 1 / 3
_CLASSES, _POOLED_PLACES = 3, 90
# In periods. No window gives CA better, and exact data must not have infinite weight.
_BEST_READING = 1e-4


@dataclass(frozen=True)
class _Class:
    """The stack of some shots: named ``columns`` and covariances, on the ``places`` seen."""

    places: Array
    columns: dict[str, Array]
    covariances: dict[str, Array]
    constants: Array
    secant: Array


class _Stack:
    """The normal equations of one value a place, with each shot's constant eliminated."""

    def __init__(self, traces: Traces, place: Array) -> None:
        self._traces, self._place, count = traces, place, place[-1] + 1
        self._normal, self._shots = np.zeros((count, count)), 0
        self._spreads = {name: np.zeros((count, count)) for name in ("noise", "source", "misfit")}
        self._sums: dict[str, Array] = {}
        self.weight, self._secant = np.zeros((2, count))

    def add(self, rays: ShotRays) -> None:
        traces, at, count = self._traces, (rays.shot, rays.levels), self.weight.size
        place, weight = self._place[rays.levels], trace_weights(traces, rays)
        by_place = scipy.sparse.csr_array(
            (weight, (place, np.arange(place.size))), (count, place.size)
        )
        total = np.bincount(place, weight, count)
        share = total / total.sum()

        def summed(values: Array) -> Array:
            return by_place @ (values - weight @ values / total.sum())

        columns = {name: getattr(traces, name)[at] for name in ("ca", "coupling", "residual")}
        for name, values in (columns | {"design": rays.seconds, "above": rays.above}).items():
            self._sums[name] = self._sums.get(name, 0) + summed(values)
        noise = traces.noise[at] + (_BEST_READING * traces.period[rays.shot]) ** 2
        for name, variance in (("noise", noise), ("misfit", np.maximum(1 / weight - noise, 0))):
            own = by_place @ (weight * variance)
            by_constant = np.outer(share, own - share * own.sum() / 2)
            self._spreads[name] += np.diag(own) - by_constant - by_constant.T
        self._normal += np.diag(total) - np.outer(total, share)
        source = summed(traces.source_error[at])
        self._spreads["source"] += source @ source.T
        self._shots += 1
        self.weight += total
        self._secant += by_place @ rays.secant

    def solved(self) -> _Class:
        seen = np.flatnonzero(self.weight > 0)
        both, weight = np.ix_(seen, seen), self.weight[seen]
        groups, group = scipy.sparse.csgraph.connected_components(self._normal[both] != 0)
        constants = np.eye(groups)[group]
        free = constants * np.sqrt(weight[:, None] / (weight @ constants))
        scale = np.sqrt(np.outer(weight, weight))
        inverse = np.linalg.inv(self._normal[both] / scale + free @ free.T) / scale
        columns = {name: inverse @ sums[seen] for name, sums in self._sums.items()}
        spreads = {name: inverse @ part[both] @ inverse for name, part in self._spreads.items()}
        # Shots of like offset meet the same beds, so stacking does not lessen their misfit.
        spreads["misfit"] *= self._shots
        return _Class(seen, columns, spreads, constants, self._secant[seen] / weight)


def trace_weights(traces: Traces, rays: ShotRays) -> Array:
    """Return the weight of each ray's reading."""
    floor = (_BEST_READING * traces.period[rays.shot]) ** 2
    return 1 / (traces.variance[rays.shot, rays.levels] + floor)


def pooled_readings(
    traces: Traces, design: Design, tops: Array, source: Source
) -> tuple[Readings, Array] | None:
    """Return readings on the design's cells and the covariance of their misfit, or else None.

    No place reaches across one of ``tops``, which are measured depths in metres. The overburden's
    departure from the rock below it is an unknown whose doubt joins the noise.
    """
    paths = design.paths
    shots = np.flatnonzero((paths.use == Use.USED).sum(axis=-1) >= 2)
    place = places_of(paths.depth, tops, MOST_CELLS if shots.size == 1 else _POOLED_PLACES)
    place = np.unique(place, return_inverse=True)[1]
    classes = []
    for members in offset_classes(traces, shots):
        stack = _Stack(traces, place)
        for rays in design.of_shots(members):
            stack.add(rays)
        classes += [stack.solved()] if stack.weight.any() else []
    if not classes:
        return None
    columns = {
        name: np.concatenate([part.columns[name] for part in classes])
        for name in classes[0].columns
    }
    noise, from_source, misfit = (
        scipy.linalg.block_diag(*(part.covariances[name] for part in classes))
        for name in ("noise", "source", "misfit")
    )
    constants = scipy.linalg.block_diag(*(part.constants for part in classes))
    # Rounding error in a cell that no ray enters would pass for a resolved pattern.
    seconds = columns["design"] * (np.abs(columns["design"]).max(axis=0) > 1e-9)
    at = np.concatenate([part.places for part in classes])
    by_place, levels = weighted_means(place, np.ones(place.size))[at], np.bincount(place)[at]
    time, period = by_place @ paths.vertical_time(paths.tvd), float(traces.period[shots].mean())
    record = np.where(traces.record >= 0, traces.record, np.inf).min(axis=0)
    above = OVERBURDEN_DOUBT * columns["above"]
    coupled = columns["coupling"].any(axis=0)
    readings = Readings(
        ca=columns["ca"],
        time=time,
        depth=by_place @ paths.depth,
        design=seconds,
        constants=np.hstack([constants, columns["coupling"][:, coupled]]),
        coupling_columns=int(coupled.sum()),
        noise=noise + from_source + np.outer(above, above),
        own_noise=noise,
        residual=columns["residual"],
        freedom=float(traces.freedom[shots].mean()),
        levels=levels,
        period=period,
        scatter=_scatter(classes, time, levels, period, paths.time_to(tops[1:])),
        **source_terms(source, np.where(np.isfinite(record), record, -1), by_place, period),
    )
    return readings, misfit


def offset_classes(traces: Traces, shots: Array) -> list[Array]:
    """Split the shots by offset. Those of like offset stay together, whatever their order."""
    if not shots.size:
        return []
    tangent = np.nanmedian(traces.offset[shots], axis=-1) / np.nanmax(traces.tvd)
    tangent = np.round(50 * tangent + 0.123)
    rank = np.searchsorted(np.sort(tangent), tangent) * _CLASSES // shots.size
    return [shots[rank == each] for each in np.unique(rank)]


def _scatter(
    classes: list[_Class], time: Array, levels: Array, period: float, top_times: Array
) -> list[Array]:
    """Return the shapes of covariance whose sizes the fit learns.

    Thin beds and reflections disturb a depth alike for every shot, and more as the ray flattens.
    What depends on the angle, such as converted waves, belongs to each class alone. Both are
    worst beside a top, where its reflection and its head wave have not yet left the pulse.
    """
    at = np.concatenate([part.places for part in classes])
    secant = np.concatenate([part.secant for part in classes])
    member = np.repeat(np.arange(len(classes)), [part.places.size for part in classes])
    white, rough, smooth, walk, *others = scatter_shapes(time, levels, period)
    to_a_top = np.abs(time[:, None] - top_times).min(axis=-1, initial=np.inf)
    near = np.exp(-to_a_top / (_BESIDE_A_TOP * period))
    beside = [rough * np.outer(near, near)] if top_times.size else []
    shared = [(at[:, None] == at) / levels, rough, smooth, walk, *others, *beside]
    shapes = [shape * np.outer(secant, secant) for shape in shared]
    own = (member[:, None] == member) * np.outer(secant**2 - 1, secant**2 - 1)
    if own.max() > 1e-4:
        shapes += [shape * own for shape in (rough, walk, *beside)]
    return [*shapes, white] if len(classes) > 1 else shapes
