"""Put the readings of CA to the choice of tops, with a scatter that is learnt along with them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.joint.curve import Curve, split_design
from xqattn.layers.joint.readings import Readings
from xqattn.layers.joint.scatter import (
    COUPLING,
    SMOOTH,
    WALK,
    Scatter,
    inverted,
    learn_scatter,
    random_walk,
    walk_of_ripple,
)
from xqattn.layers.tops import FineProblem, choice_variance, choose_tops, top_penalty

_MOST_ROUNDS = 4


def fine_problem(readings: Readings, seconds: Array) -> FineProblem:
    """Return the problem of readings whose design is on fine cells, under the likeliest scatter.

    The only walk is that which the ripple shows, since any other is a change of Q. Smooth scatter
    can still pass for layers, and layers for it. So tops and scatter are fitted in turn from both
    ends: from one layer, and from the tops that there would be if no scatter were smooth.
    """
    walk = walk_of_ripple(readings) * random_walk(readings.time)
    readings = replace(readings, noise=readings.noise + walk)
    tried: dict[tuple[int, ...], tuple[float, FineProblem]] = {}
    uniform = _scatter_about(readings, (0,))
    rough = problem_under(readings, uniform.covariance - uniform.parts[SMOOTH], seconds)[0]
    white = problem_under(readings, uniform.known + uniform.parts[COUPLING], seconds)[0]
    for tops in ((0,), *(tuple(choose_tops(start)) for start in (rough, white))):
        for _ in range(_MOST_ROUNDS):
            if tops in tried:
                break
            scatter = uniform if tops == (0,) else _scatter_about(readings, tops)
            problem, deviance = problem_under(readings, scatter.covariance, seconds)
            penalty = top_penalty(seconds.size) * len(tops)
            tried[tops] = deviance - _explained(problem, tops) + penalty, problem
            tops = tuple(choose_tops(problem))
    return min(tried.values(), key=lambda trial: trial[0])[1]


def allowing_for_choice(curve: Curve, fine: Readings, seconds: Array, tops: Array) -> Curve:
    """Add the variance that comes of the data having chosen these cells of ``fine`` as tops.

    Chosen tops take up the walk of the thin beds, and the scatter about them no longer shows it.
    What is missing of a walk w adds w/Δt to each layer's variance, and makes other tops likelier.
    """
    hidden = max(walk_of_ripple(fine) - curve.scatter.sizes[WALK], 0) * (len(tops) > 1)
    covariance = curve.scatter.covariance + hidden * random_walk(fine.time)
    extra = choice_variance(problem_under(fine, covariance, seconds)[0], tops)
    extra += hidden / np.maximum(np.add.reduceat(seconds, tops), 1e-9)
    return replace(curve, variance=curve.variance + extra)


def problem_under(
    readings: Readings, covariance: Array, seconds: Array
) -> tuple[FineProblem, float]:
    """Eliminate the constants. Returns the problem, and −2·ln(likelihood) of no attenuation."""
    contrasts = split_design(readings.constants)[1]
    precision, log_determinant = inverted(contrasts.T @ covariance @ contrasts)
    design, data = contrasts.T @ readings.design, contrasts.T @ readings.ca
    problem = FineProblem(design.T @ precision @ design, design.T @ precision @ data, seconds)
    return problem, float(log_determinant + data @ precision @ data)


def _members(tops: tuple[int, ...], cells: int) -> Array:
    return np.eye(len(tops))[np.searchsorted(tops, np.arange(cells), "right") - 1]


def _scatter_about(readings: Readings, tops: tuple[int, ...]) -> Scatter:
    design = readings.design @ _members(tops, readings.design.shape[1])
    contrasts = split_design(np.hstack([design, readings.constants]))[1]
    return learn_scatter(replace(readings, design=design), contrasts, walks=False)


def _explained(problem: FineProblem, tops: tuple[int, ...]) -> float:
    """Return the fall of χ² when these layers are fitted."""
    members = _members(tops, problem.score.size)
    score = problem.score @ members
    return float(score @ np.linalg.pinv(members.T @ problem.normal @ members) @ score)
