"""Generalised least squares over the pairs of one layer.

The pairs are differences of level values, D·a, so their covariance is D·C·Dᵀ for levels of
covariance C: Mateeva's equation 14, negative where a level is the top of one pair and the base of
another. Least squares with that matrix is the same as fitting a line to a against traveltime
with C itself, which is banded, so the cost grows only in step with the levels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.estimators.engine.misfit import student_factor
from xqattn.layers.pairs.layer_pairs import LayerPairs
from xqattn.layers.pairs.level_lines import LevelLines
from xqattn.transforms.neighbours import running_median

_OUTLIER = 3.0
# Bends of up to this many half-waves measure how the levels stray from their line.
_BENDS = 8
# Averaged levels have combinations with almost no noise. Weights that leaned on those would
# magnify every other error, so they take this share of the noise to be independent.
_NUGGET = 0.5
_LEAST_VARIANCE = 1e-24


@dataclass(frozen=True)
class Evidence:
    """What the levels of a layer say about its attenuation.

    Attributes
    ----------
    ca, time, depth : (level,) arrays
        Cumulative attenuation and traveltime in seconds, and depth.
    lines : tuple of LevelLines
        The fits that ``ca`` is made from. Their errors are taken to be independent.
    other_variance : (level,) array
        Variance of ``ca`` from timing and positioning.
    """

    ca: Array
    time: Array
    depth: Array
    lines: tuple[LevelLines, ...]
    other_variance: Array

    def less(self, other: Evidence) -> Evidence:
        """Subtract another attenuation. Their variances add (equation 13)."""
        variance = self.other_variance + other.other_variance
        lines = self.lines + other.lines
        return replace(self, ca=self.ca - other.ca, lines=lines, other_variance=variance)

    def noise_variance(self, weights: Any) -> Array:
        """Return the variance of each weighted sum from ambient noise."""
        return np.sum([lines.noise_variance(weights) for lines in self.lines], axis=0)

    def ripple_variance(self, weights: Any) -> Array:
        """Return the variance of each weighted sum from ripple."""
        return np.sum([lines.ripple_variance(weights) for lines in self.lines], axis=0)

    def variance(self, weights: Any) -> Array:
        """Return the variance of each weighted sum from all that the spectra show."""
        other = weights**2 @ self.other_variance
        return self.noise_variance(weights) + self.ripple_variance(weights) + other

    def measured_variance(self, weights: Array) -> Array:
        """Return the variance, with only the ripple that a subtracted model leaves.

        Equation 13 adds the two ripples, which is right if the logs bear no likeness to the
        earth. The model's slope is doubted in the proportion in which its ripple is wrong.
        """
        if len(self.lines) == 1:
            return self.variance(weights)
        recorded, modelled = self.lines
        net = replace(recorded, residual=recorded.residual - modelled.residual)
        left = net.ripple_variance(weights)
        doubt = left / (np.maximum(modelled.ripple_variance(weights), left) + 1e-300)
        other = weights**2 @ self.other_variance + doubt * (weights @ modelled.ca) ** 2
        return net.noise_variance(weights) + left + other

    @cached_property
    def noise(self) -> Any:
        """Give the levels' covariance from ambient noise."""
        return sum((lines.noise for lines in self.lines[1:]), self.lines[0].noise)


@dataclass(frozen=True)
class LayerFit:
    """The levels and pairs that count in a layer's mean, and the variances that weight them.

    ``parted`` says that the pair from top to base is dropped, so that the two sets of pairs
    have no level in common.
    """

    evidence: Evidence
    pairs: LayerPairs
    kept: Array
    level_variance: Array
    parted: bool = False

    @classmethod
    def of(cls, evidence: Evidence, kept: Array) -> LayerFit:
        """Pair the kept levels, and share each pair's ripple between its two (equation 15)."""
        pairs = LayerPairs.of(evidence.depth, kept)
        ripple = evidence.ripple_variance(pairs.differences)
        used = kept[pairs.level]
        own = np.zeros(kept.size)
        ends = np.flatnonzero(kept)[[0, -1]]
        own[ends] = [
            np.median(ripple[used & (side == end)]) / 2
            for side, end in zip((pairs.upper, pairs.lower), ends, strict=True)
        ]
        shared = np.where(pairs.from_top, *own[ends])
        inner = pairs.level != ends[1]
        own[pairs.level[inner]] = np.maximum(ripple - shared, shared)[inner]
        return cls(evidence, pairs, kept, own + evidence.other_variance)

    @property
    def used(self) -> Array:
        """Tell which pairs count."""
        whole = self.pairs.level == np.flatnonzero(self.kept)[-1]
        return self.kept[self.pairs.level] & ~(whole & self.parted)

    def without_outliers(self) -> LayerFit:
        """Drop the levels far from a robust line. If an end goes, the next takes its place."""
        rows = np.flatnonzero(self.kept)
        ca, time, half = self.evidence.ca[rows], self.evidence.time[rows], rows.size // 2
        apart = time[half:] - time[:-half]
        if rows.size < 5 or not (apart > 0).any():
            return self
        rate = np.median((ca[half:] - ca[:-half])[apart > 0] / apart[apart > 0])
        stray = np.abs(ca - rate * time - np.median(ca - rate * time))
        spread = np.median(stray) / scipy.special.ndtri(0.75)
        noise = np.sqrt(self._noise_weight[rows])
        # A thousandth of the layer's CA makes no outlier, however exact the other levels.
        limit = np.maximum(_OUTLIER * np.maximum(spread, noise), 1e-3 * abs(rate) * np.ptp(time))
        kept = self.kept.copy()
        kept[rows] = stray <= limit
        return LayerFit.of(self.evidence, kept)

    def without_unphysical(self) -> LayerFit:
        """Drop the pairs that gain high frequencies with depth."""
        gains = self.evidence.ca[self.pairs.lower] < self.evidence.ca[self.pairs.upper]
        whole = self.pairs.level == np.flatnonzero(self.kept)[-1]
        kept = self.kept.copy()
        kept[self.pairs.level[gains & ~whole]] = False
        return replace(self, kept=kept, parted=bool(gains[whole][0]))

    def mean(self, covariance: str) -> tuple[Array, Array]:
        """Return the (1, level) weights of the mean 1/Q, and its design. NaN if it has none."""
        design = self._design(self.evidence.time)
        if covariance != "none":
            return self._last_coefficient(design), design
        differences = self.pairs.differences[np.flatnonzero(self.used)]
        delta_t = differences @ self.evidence.time
        weights = delta_t / np.maximum(self.evidence.variance(differences), _LEAST_VARIANCE)
        return (weights @ differences)[None] / (weights @ delta_t or np.nan), design

    def variance(self, evidence: Evidence, weights: Array, design: Array, covariance: str) -> float:
        """Return the variance of one weighted sum of the levels, by a model of the covariance."""
        if covariance == "none":
            used = self.used
            pair_weights = weights[0, self.pairs.level] * np.where(self.pairs.from_top, 1, -1)
            whole = self.pairs.level == np.flatnonzero(self.kept)[-1]
            pair_weights[whole] -= pair_weights[~self.pairs.from_top].sum()
            return float((pair_weights**2 * evidence.variance(self.pairs.differences))[used].sum())
        noise = evidence.noise_variance(weights)[0]
        if covariance == "shared":
            return float(noise + weights[0] ** 2 @ LayerFit.of(evidence, self.kept).level_variance)
        straying = self._straying(evidence, design) * (weights[0] ** 2 @ self._total_weight)
        doubt = evidence.lines[0].noise_doubt(weights)
        return float(max(evidence.measured_variance(weights)[0], noise + straying)) + doubt

    def halves(self) -> tuple[float, float, float, float]:
        """Return 1/Q of each half, the score of their difference, and a new top."""
        rows = np.flatnonzero(self.kept)
        if rows.size < 3:
            return np.nan, np.nan, np.nan, np.nan
        time, depth = self.evidence.time, self.evidence.depth
        middle = np.interp(depth[rows[[0, -1]]].mean(), depth[rows], time[rows])
        above, below = np.minimum(time - middle, 0), np.maximum(time - middle, 0)
        design = self._design(above, below)
        lower, upper = map(self._last_coefficient, (design, self._design(below, above)))
        if np.isnan(lower).any():
            return np.nan, np.nan, np.nan, np.nan
        variance = self.variance(self.evidence, lower - upper, design, "measured")
        rates = (upper @ self.evidence.ca)[0], (lower @ self.evidence.ca)[0]
        # Halves within a hundredth of each other are alike, however exact the data.
        variance = max(variance, (0.01 * np.mean(rates)) ** 2, _LEAST_VARIANCE)
        return *rates, (rates[1] - rates[0]) / np.sqrt(variance), self._sharpest_bend(rows)

    def _sharpest_bend(self, rows: Array) -> float:
        """Find the level at which a bend in the line explains most, among up to 200."""
        time, scale = self.evidence.time[rows], self._total_weight[rows] ** -0.5
        trial = np.arange(1, rows.size - 1, 1 + rows.size // 200)
        line = np.linalg.qr(self._design(self.evidence.time)[rows] * scale[:, None])[0]
        bends = np.maximum(time[:, None] - time[trial], 0) * scale[:, None]
        bends -= line @ (line.T @ bends)
        gain = ((self.evidence.ca[rows] * scale) @ bends) ** 2 / (np.sum(bends**2, 0) + 1e-300)
        return float(self.evidence.depth[rows[trial[gain.argmax()]]])

    def _design(self, *columns: Array) -> Array:
        """Put the intercepts before the columns: one, or one for each set of pairs."""
        with_base = np.zeros(self.kept.size)
        with_base[self.pairs.level[~self.pairs.from_top]] = 1
        with_base[np.flatnonzero(self.kept)[-1]] = 1
        intercepts = [with_base, 1 - with_base] if self.parted else [np.ones(self.kept.size)]
        return np.column_stack([*intercepts, *(column - column.mean() for column in columns)])

    @cached_property
    def _noise_weight(self) -> Array:
        """Give each level the noise of its neighbours, unless its own is much worse.

        Its own estimate moves with its own error, and weights that did so would bias the mean.
        """
        own = self.evidence.noise.diagonal()
        reach = max(3, self.evidence.lines[0].reach)
        return np.maximum(running_median(own, min(reach, own.size - 1)), own / 3)

    @cached_property
    def _total_weight(self) -> Array:
        total = self._noise_weight + self.level_variance
        return np.maximum(total, max(1e-3 * np.median(total), _LEAST_VARIANCE))

    @cached_property
    def _cholesky(self) -> Array:
        rows = np.flatnonzero(self.kept)
        noise = self.evidence.noise
        scale = np.sqrt(self._noise_weight / (noise.diagonal() + 1e-300))
        banded = np.zeros((min(self.evidence.lines[0].reach + 1, rows.size), rows.size))
        for lag in range(1, len(banded)):
            upper, lower = rows[:-lag], rows[lag:]
            banded[lag, :-lag] = noise[upper, lower] * scale[upper] * scale[lower] * (1 - _NUGGET)
        banded[0] = self._total_weight[rows]
        return scipy.linalg.cholesky_banded(banded, lower=True)

    def _last_coefficient(self, design: Array) -> Array:
        """Return the (1, level) weights that give the coefficient of the design's last column."""
        kept = design[self.kept]
        if np.linalg.matrix_rank(kept, tol=1e-9) < kept.shape[1]:
            return np.full((1, self.kept.size), np.nan)
        solved = scipy.linalg.cho_solve_banded((self._cholesky, True), kept)
        weights = np.zeros((1, self.kept.size))
        weights[0, self.kept] = np.linalg.solve(kept.T @ solved, solved.T)[-1]
        return weights

    def _straying(self, evidence: Evidence, design: Array) -> float:
        """Measure how far the levels stray beyond their noise, in units of their weights.

        Coupling, bad picks and changes of Q tilt a spectrum without rippling it. Only the
        longest bends are used, because it is those that a mean over many levels does not cancel.
        """
        rows, known = np.flatnonzero(self.kept), design.shape[1]
        count = min(_BENDS, rows.size - known)
        if count < 1:
            return 0.0
        scale = self._total_weight[rows, None] ** -0.5
        angle = np.pi * (np.arange(rows.size) + 0.5) / rows.size
        waves = np.cos(np.outer(angle, 2 + np.arange(count)))
        bends = np.zeros((count, self.kept.size))
        bends[:, rows] = (np.linalg.qr(np.hstack([design[rows], waves]) * scale)[0] * scale).T[
            known:
        ]
        allowance = evidence.noise_variance(bends).mean() * (1 + 2 * np.sqrt(2 / count))
        excess = np.mean((bends @ evidence.ca) ** 2) - allowance
        return float(max(excess, 0) * student_factor(np.asarray(count)))
