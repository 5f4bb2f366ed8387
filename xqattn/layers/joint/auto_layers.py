"""Put the readings of CA to the choice of tops, with a scatter that is learnt along with them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.joint.curve import split_design
from xqattn.layers.joint.readings import Readings
from xqattn.layers.joint.scatter import WALK, Scatter, inverted, learn_scatter, random_walk
from xqattn.layers.tops import FineProblem, choose_tops, top_penalty

_MOST_ROUNDS = 4


def fine_problem(readings: Readings, seconds: Array) -> FineProblem:
    """Return the problem of readings whose design is on fine cells, under the likeliest scatter.

    A random walk can pass for layers, and layers for a walk. So tops and scatter are fitted in
    turn from both ends: from one layer, and from the tops that there would be with no walk.
    """
    walk = _walk_of_ripple(readings) * random_walk(readings.time)
    readings = replace(readings, noise=readings.noise + walk)
    tried: dict[tuple[int, ...], tuple[float, FineProblem]] = {}
    uniform = _scatter_about(readings, (0,))
    no_walk = problem_under(readings, uniform.covariance - uniform.parts[WALK], seconds)[0]
    for tops in ((0,), tuple(choose_tops(no_walk))):
        for _ in range(_MOST_ROUNDS):
            if tops in tried:
                break
            scatter = uniform if tops == (0,) else _scatter_about(readings, tops)
            problem, deviance = problem_under(readings, scatter.covariance, seconds)
            penalty = top_penalty(seconds.size) * len(tops)
            tried[tops] = deviance - _explained(problem, tops) + penalty, problem
            tops = tuple(choose_tops(problem))
    return min(tried.values(), key=lambda trial: trial[0])[1]


def problem_under(
    readings: Readings, covariance: Array, seconds: Array
) -> tuple[FineProblem, float]:
    """Eliminate the constants. Returns the problem, and −2·ln(likelihood) of no attenuation."""
    contrasts = split_design(readings.constants)[1]
    precision, log_determinant = inverted(contrasts.T @ covariance @ contrasts)
    design, data = contrasts.T @ readings.design, contrasts.T @ readings.ca
    problem = FineProblem(design.T @ precision @ design, design.T @ precision @ data, seconds)
    return problem, float(log_determinant + data @ precision @ data)


def _walk_of_ripple(readings: Readings) -> float:
    """Return the variance a second by which the ripple of the spectra wanders down the well.

    Thin beds tilt a spectrum about as much as they ripple it, and a change of Q only tilts it. So
    this is a walk that is there however well some tops fit, and it must not be made into layers.
    """
    products = (readings.residual @ readings.residual.conj().T).real
    squares = np.diag(products)[:, None] + np.diag(products) - 2 * products
    lag = np.abs(readings.time[:, None] - readings.time)
    apart = (lag > 0) & (lag < lag.max() / 2)
    if apart.sum() < 2 * len(lag):
        return 0.0
    lag = lag[apart] - lag[apart].mean()
    return max(float(lag @ squares[apart] / (lag @ lag + 1e-300)), 0.0)


def _members(tops: tuple[int, ...], cells: int) -> Array:
    return np.eye(len(tops))[np.searchsorted(tops, np.arange(cells), "right") - 1]


def _scatter_about(readings: Readings, tops: tuple[int, ...]) -> Scatter:
    design = readings.design @ _members(tops, readings.design.shape[1])
    contrasts = split_design(np.hstack([design, readings.constants]))[1]
    return learn_scatter(replace(readings, design=design), contrasts)


def _explained(problem: FineProblem, tops: tuple[int, ...]) -> float:
    """Return the fall of χ² when these layers are fitted."""
    members = _members(tops, problem.score.size)
    score = problem.score @ members
    return float(score @ np.linalg.pinv(members.T @ problem.normal @ members) @ score)
