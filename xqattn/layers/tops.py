"""Choose as many layers as the data resolve, and allow for that choice in their intervals.

Any method can use this that has 1/Q on a fine grid of cells as a linear Gaussian problem. A layered
earth is a sum of steps, one at each top, so choosing tops is choosing among regressors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array

#: A grid needs no more cells than this, and the search grows as their square.
MOST_CELLS = 160
# No rock is uniform. Over a tenth of the well, 1/Q may stray by this share without being a layer.
_TEXTURE = 0.05
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class FineProblem:
    """What data say of x, the 1/Q of each cell: −2·ln(likelihood) = xᵀ·normal·x − 2·scoreᵀ·x.

    For data y = G·x + errors of covariance C, with every other unknown eliminated,
    ``normal`` is Gᵀ·C⁻¹·G and ``score`` is Gᵀ·C⁻¹·y. ``normal`` may be singular.

    Attributes
    ----------
    normal : (cell, cell) array
    score : (cell,) array
    seconds : (cell,) array
        The traveltime across each cell. A layer's 1/Q is the mean of its cells' by this weight.
    """

    normal: Array
    score: Array
    seconds: Array

    def with_texture(self) -> FineProblem:
        """Count small changes of 1/Q as error, so that exact data do not make a layer of each."""
        if not self.normal.sum() > 0:
            return self
        seconds = np.maximum(self.seconds, self.seconds.mean() / 10)
        mean = self.score.sum() / self.normal.sum()
        variance = (_TEXTURE * mean) ** 2 * seconds.sum() / 10 / seconds
        both = np.column_stack([self.normal, self.score])
        both = np.linalg.solve(np.eye(seconds.size) + self.normal * variance, both)
        return FineProblem((both[:, :-1] + both[:, :-1].T) / 2, both[:, -1], self.seconds)


def top_penalty(cells: int) -> float:
    """Return the fall of χ² that a top must bring. Chance brings it in 2 or 3% of wells."""
    return 5.0 + float(np.log(cells))


def choose_tops(problem: FineProblem, thinnest: int = 3) -> Array:
    """Return the first cell of each layer, from 0: those that minimise χ² + penalty × tops.

    Tops are added, moved and removed singly and in pairs, since a unit in the middle of the well
    shows only when both of its boundaries are there. No layer has under ``thinnest`` cells.
    """
    steps, tops = _Steps(problem.with_texture(), thinnest), [0]
    cost = steps.cost(tops)
    for _ in range(_MOST_ROUNDS):
        fewer = [tops[:k] + tops[k + n :] for n in (1, 2) for k in range(1, len(tops) - n + 1)]
        trials = [trial for kept in (tops, *fewer) for trial in steps.best_additions(kept)]
        best = min(trials, key=steps.cost)
        if not steps.cost(best) < cost - 1e-6:
            break
        tops, cost = best, steps.cost(best)
    return np.array(tops)


def choice_variance(problem: FineProblem, tops: Array, thinnest: int = 3) -> Array:
    """Return the variance to add to each layer's 1/Q because the data chose ``tops``.

    Each top might lie elsewhere or not exist, and there might be one more. Each such earth is
    weighted by its likelihood, and gives its own mean of 1/Q over the chosen layers, with its own
    error. The spread of those means about the estimate is what the plain variance leaves out.
    """
    steps, chosen = _Steps(problem.with_texture(), thinnest), [int(top) for top in tops]
    cells = np.arange(problem.score.size)
    inside = (np.searchsorted(chosen, cells, "right") - 1 == np.arange(len(chosen))[:, None]) * (
        np.maximum(problem.seconds, 1e-12)
    )
    # Row k, column j: what a unit step at cell j adds to the mean of layer k.
    means = np.cumsum(inside[:, ::-1], axis=1)[:, ::-1] / inside.sum(axis=1, keepdims=True)
    value, variance, _ = (part[..., 0] for part in steps.rivals(chosen, means))
    extra = np.zeros(len(chosen))
    for kept in (chosen, *(chosen[:k] + chosen[k + 1 :] for k in range(1, len(chosen)))):
        values, variances, weight = steps.rivals(kept, means)
        extra += np.maximum(((values - value[:, None]) ** 2 + variances) @ weight - variance, 0)
    return extra


class _Steps:
    """The problem in terms of steps: step j raises 1/Q in cell j and all below it."""

    def __init__(self, problem: FineProblem, thinnest: int) -> None:
        self.normal = problem.normal[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
        self.score = problem.score[::-1].cumsum()[::-1]
        self.thinnest, self.cells = thinnest, np.arange(self.score.size)
        self.penalty = top_penalty(self.score.size)

    def _covariance(self, tops: list[int]) -> Array:
        return np.linalg.pinv(self.normal[np.ix_(tops, tops)], 1e-13, hermitian=True)

    def cost(self, tops: list[int]) -> float:
        """Return χ², apart from a constant, plus the penalty of these tops."""
        score = self.score[tops]
        return float(self.penalty * len(tops) - score @ self._covariance(tops) @ score)

    def _remainder(self, tops: list[int]) -> tuple[Array, Array, Array]:
        """Return the cells that could be one more top, and their problem once ``tops`` are fit."""
        absorbed = self.normal[:, tops] @ self._covariance(tops)
        normal = self.normal - absorbed @ self.normal[tops]
        apart = np.abs(self.cells[:, None] - [*tops, self.cells.size]).min(axis=1)
        seen = np.diag(normal) > 1e-10 * np.abs(self.normal[0, 0])
        free = np.flatnonzero((apart >= self.thinnest) & seen)
        return free, normal[np.ix_(free, free)], (self.score - absorbed @ self.score[tops])[free]

    def best_additions(self, tops: list[int]) -> list[list[int]]:
        """Return these tops alone, with the best one more, and with the best two more."""
        free, normal, score = self._remainder(tops)
        if not free.size:
            return [tops]
        spread = np.sqrt(np.diag(normal))
        z, correlation = score / spread, normal / np.outer(spread, spread)
        distinct = (np.abs(free[:, None] - free) >= self.thinnest) & (correlation**2 < 1 - 1e-9)
        second = (z - correlation * z[:, None]) ** 2 / np.where(distinct, 1 - correlation**2, 1)
        pair = np.unravel_index(np.argmax((z[:, None] ** 2 + second) * distinct), second.shape)
        added = [[], [np.argmax(z**2)], list(pair) if distinct.any() else []]
        return [sorted([*tops, *free[np.array(more, int)].tolist()]) for more in added]

    def rivals(self, tops: list[int], means: Array) -> tuple[Array, Array, Array]:
        """Fit these tops alone, then with each further one.

        Returns the value and variance of each of ``means`` on (layer, rival), and the rivals'
        probabilities.
        """
        free, normal, score = self._remainder(tops)
        reading, precision = means[:, tops] @ self._covariance(tops), np.diag(normal)
        lever = means[:, free] - reading @ self.normal[tops][:, free]
        lever = np.pad(lever, ((0, 0), (1, 0)))
        value = (reading @ self.score[tops])[:, None] + lever * np.append(0, score / precision)
        variance = np.sum(reading * means[:, tops], axis=1)[:, None]
        variance = variance + lever**2 * np.append(0, 1 / precision)
        odds = np.append(0, score**2 / precision - self.penalty) / 2
        weight = np.exp(odds - odds.max())
        return value, variance, weight / weight.sum()
