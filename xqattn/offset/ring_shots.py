"""What each shot of a ring says of each layer by itself, and what else may have moved that."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.joint.curve import split_design
from xqattn.layers.rays.paths import Design, Paths, ShotRays
from xqattn.layers.rays.pooling import OVERBURDEN_DOUBT, trace_weights
from xqattn.layers.rays.reading import ENTRY_LEVELS
from xqattn.layers.rays.traces import Traces

# A ray whose tangent is under this has no direction to speak of.
_LEAST_TANGENT = 0.01
# In 1/Q, over the whole overburden: as much as two fifths of that of common rock.
_LIKELY_GROUND_TERM = 0.008


@dataclass(frozen=True)
class Shots:
    """What each shot says of each layer, on (shot, layer), and NaN where it says nothing.

    ``untied`` is 1/Q from the layer's own levels, with no tie to the layers beside it. ``leak`` is
    what the rock above the first level may have added. ``response``, on (shot, layer, layer), is
    what a term exp(2iφ) in the last of those layers adds to ``inverse_q``.
    """

    inverse_q: Array
    untied: Array
    variance: Array
    leak: Array
    azimuth: Array
    offset: Array
    response: Array


def each_shot(traces: Traces, paths: Paths, edges: Array) -> Shots:
    """Fit each shot alone, less the pattern that the receivers and the beds give every shot."""
    every = list(Design(paths, edges).of_shots())
    one = np.ones((paths.depth.size, 1))
    by_layer = np.eye(edges.size)[np.searchsorted(edges[:-1], paths.depth, "right")]
    solvers = [_solver(traces, rays, one) for rays in every]
    total, weights = np.zeros((2, paths.depth.size))
    for rays, (solve, _) in zip(every, solvers, strict=True):
        weight, ca = trace_weights(traces, rays), traces.ca[rays.shot, rays.levels]
        left = ca - rays.seconds @ (solve @ ca)
        total[rays.levels] += weight * (left - np.average(left, weights=weight))
        weights[rays.levels] += weight
    pattern = total / np.where(weights > 0, weights, 1)
    shape = len(traces.ca), edges.size - 1
    blank = {field.name: np.full(shape, np.nan) for field in fields(Shots)}
    shots = Shots(**blank | {"response": np.zeros((*shape, shape[1]), complex)})
    # CA lowers the centroid of a power spectrum by 2π·CA times its variance.
    spread = np.mean([traces.extra["entry_spread"][rays.shot] for rays in every] or 1.0)
    excess, above = np.full((2, len(traces.ca)), np.nan)
    for rays, (solve, resolved) in zip(every, solvers, strict=True):
        at, shot = (rays.shot, rays.levels), rays.shot
        ca, (untied, alone) = traces.ca[at] - pattern[rays.levels], _solver(traces, rays, by_layer)
        inverse_q = solve @ ca
        shots.untied[shot] = np.where(alone, untied @ ca, np.nan)
        shots.inverse_q[shot] = np.where(resolved, inverse_q, np.nan)
        shots.variance[shot] = solve**2 @ (1 / trace_weights(traces, rays))
        shots.leak[shot], above[shot] = solve @ rays.above, max(rays.above[0], 1e-3)
        entry = -traces.extra["entry_centroid"][shot] / (2 * np.pi * spread)
        excess[shot] = entry - rays.seconds[:ENTRY_LEVELS].mean(axis=0) @ inverse_q
        turn, say = _directions(traces, rays), np.abs(solve)
        shots.response[shot] = solve @ (rays.seconds * turn[:, None] ** 2)
        mean = say @ turn
        shots.azimuth[shot] = np.where(mean == 0, np.nan, np.degrees(np.angle(mean)) % 360)
        shots.offset[shot] = say @ traces.offset[at] / (say.sum(axis=-1) + 1e-300)
    if len(read := [rays.shot for rays in every]) > 2:
        around = np.array(read)[np.argsort(shots.azimuth[read, -1])]
        shots.leak[around] *= _of_the_ground(excess[around], above[around])[:, None]
    return shots


def _of_the_ground(ca: Array, seconds: Array) -> Array:
    """Return how much of its 1/Q each shot's overburden may owe to the ground under that shot.

    ``ca`` is in order of azimuth, and holds the sources' own differences too. Where those could
    hide a greater cos 2φ term than ground is likely to have, they are scaled down to that term.
    """
    inverse_q = (ca - ca.mean()) / seconds
    hidden = np.diff(inverse_q).std() / np.sqrt(ca.size)
    return inverse_q * _LIKELY_GROUND_TERM / max(hidden, _LIKELY_GROUND_TERM)


def without_term(traces: Traces, paths: Paths, edges: Array, term: Array) -> Traces:
    """Take each layer's cos 2φ term, given as A·exp(2i·axis), off every reading."""
    ca = traces.ca.copy()
    for rays in Design(paths, edges).of_shots():
        turn = _directions(traces, rays) ** 2
        ca[rays.shot, rays.levels] -= (rays.seconds @ term.conj() * turn).real
    return replace(traces, ca=ca)


def _solver(traces: Traces, rays: ShotRays, constants: Array) -> tuple[Array, Array]:
    """Return the (layer, ray) matrix of weighted least squares, and the layers that it resolves."""
    root, layers = np.sqrt(trace_weights(traces, rays)), rays.seconds.shape[1]
    design = np.column_stack([rays.seconds, constants[rays.levels], rays.above]) * root[:, None]
    # The last row holds the shot's own overburden near the rock below it.
    design = np.vstack([design, np.eye(design.shape[1])[-1] / OVERBURDEN_DOUBT])
    # The small factor of a QR spares a square matrix of the levels.
    basis, factor = np.linalg.qr(design)
    solve, _, resolved = split_design(factor)
    return solve[:layers] @ basis[:-1].T * root, resolved[:layers]


def _directions(traces: Traces, rays: ShotRays) -> Array:
    """Return exp(iφ) of each ray, or 0 for a shot that stands over its receivers."""
    at = rays.shot, rays.levels
    overhead = np.median(traces.offset[at] - _LEAST_TANGENT * traces.tvd[at]) < 0
    # Where no offset is recorded at all, the azimuths are taken at their word.
    if overhead and (traces.offset > 0).any():
        return np.zeros(rays.levels.size, complex)
    return np.nan_to_num(np.exp(1j * np.radians(traces.extra["azimuth"][at])))
