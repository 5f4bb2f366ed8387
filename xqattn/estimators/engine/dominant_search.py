"""The compiled search of ``dfm``. Frequency is in bins from the first, and loss in 2π·bin·CA.

Pairs that share an upper level go through each step together, so that the loops vectorise.
"""

from __future__ import annotations

import math

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array

#: Each level's centre and width are tabulated against ln(loss), from no effect to the loss of all
#: but the lowest bin.
TABLE_START, TABLE_STEP, TABLE_SIZE = -12.0, 0.057, 256
#: The rows of the result: the loss, the last step towards it, the objective's two weights, the
#: change of the loss with each miss, and the variance that the upper level's noise gives it.
LOSS, STEP, OF_CENTRE, OF_WIDTH, PER_CENTRE, PER_WIDTH, VARIANCE = range(7)

_NEWTON_STEPS = 3
_BLOCK = 128
# Where each quantity starts in one flat array. Fixed distances tell the compiler that none overlap.
_LOSS, _STEP, _A, _B, _GAIN_1, _GAIN_2, _VARIANCE = range(0, 7 * _BLOCK, _BLOCK)
_CENTRE, _WIDTH, _LOG_LAG, _LEAST, _MOST, _DECAY = range(7 * _BLOCK, 13 * _BLOCK, _BLOCK)
_S0, _S1, _S2, _S3, _S4, _SIZE = range(13 * _BLOCK, 19 * _BLOCK, _BLOCK)


@compiled
def search(
    upper: Array,
    lag: Array,
    log_lag: Array,
    centre: Array,
    width: Array,
    trials: Array,
    tables: Array,
    power: Array,
    gradient: Array,
    gather: Array,
    overlaps: Array,
    out: Array,
) -> None:
    """Minimise the objective of each pair.

    By pair come the ``upper`` row, the loss ``lag`` at a Q of 1, its logarithm, and the lower
    level's ``centre`` and ``width``. By row come the rest, but ``overlaps`` is by gather.
    """
    bins = power.shape[1]
    covariance, at = np.empty((bins, bins)), np.empty(_SIZE)
    rows = np.empty((max(2 * trials.size, bins), _BLOCK))
    start = 0
    while start < upper.size:
        row, stop = upper[start], start + 1
        while stop < min(start + _BLOCK, upper.size) and upper[stop] == row:
            stop += 1
        if start == 0 or upper[start - 1] != row:
            _covariance(gradient[row], overlaps[gather[row]], covariance)
        count = stop - start
        for p in range(count):
            at[_CENTRE + p], at[_WIDTH + p] = centre[start + p], width[start + p]
            at[_LOSS + p], at[_LOG_LAG + p] = lag[start + p], log_lag[start + p]
        _scan(trials, tables[row], count, at, rows)
        for _ in range(_NEWTON_STEPS):
            _moments(power[row], count, at)
            _newton_step(count, at)
        _propagate(covariance, count, at, rows)
        for n in range(len(out)):
            found, own = out[n, start:stop], at[n * _BLOCK :]
            for p in range(count):
                found[p] = own[p]
        start = stop


@compiled
def _scan(trials: Array, table: Array, count: int, at: Array, terms: Array) -> None:
    """Find the weights 1/max O_f and 1/max O_σ, the best trial, and its two neighbours."""
    for p in range(count):
        at[_A + p], at[_B + p], at[_S0 + p], at[_S1 + p] = 1e-100, 1e-100, 0.0, np.inf
    for j in range(trials.size):
        first, second, q = terms[2 * j], terms[2 * j + 1], trials[j]
        origin = math.log(q) + TABLE_START
        for p in range(count):
            place = max((at[_LOG_LAG + p] - origin) * (1 / TABLE_STEP), 0.0)
            at[_S2 + p] = min(place, TABLE_SIZE - 1.001)
        for p in range(count):
            cell = np.uint32(np.int32(at[_S2 + p]))
            part, above = at[_S2 + p] - cell, cell + np.uint32(1)
            first[p] = table[0, cell] + part * (table[0, above] - table[0, cell])
            second[p] = table[1, cell] + part * (table[1, above] - table[1, cell])
        for p in range(count):
            first[p] = term = q * (first[p] - at[_CENTRE + p]) ** 2
            at[_A + p] = max(at[_A + p], term)
        for p in range(count):
            second[p] = term = q * (second[p] - at[_WIDTH + p]) ** 2
            at[_B + p] = max(at[_B + p], term)
    for p in range(count):
        at[_A + p], at[_B + p] = 1 / at[_A + p], 1 / at[_B + p]
    for j in range(trials.size):
        first, second = terms[2 * j], terms[2 * j + 1]
        for p in range(count):
            cost, least = at[_A + p] * first[p] + at[_B + p] * second[p], at[_S1 + p]
            at[_S0 + p] += (cost < least) * (j - at[_S0 + p])
            at[_S1 + p] = min(least, cost)
    for p in range(count):
        j, lag = int(at[_S0 + p]), at[_LOSS + p]
        at[_LOSS + p], at[_MOST + p] = lag / trials[j], lag / trials[max(j - 1, 0)]
        at[_LEAST + p] = lag / trials[min(j + 1, trials.size - 1)]


@compiled
def _moments(power: Array, count: int, at: Array) -> None:
    """Find the five sums Σ kⁿ·P·exp(−k·loss) by Horner's rule."""
    for p in range(count):
        at[_DECAY + p] = math.exp(-min(at[_LOSS + p], 600 / power.size))
    for p in range(count):
        at[_S0 + p] = at[_S1 + p] = at[_S2 + p] = at[_S3 + p] = at[_S4 + p] = 0.0
    for k in range(power.size - 1, -1, -1):
        c0 = power[k]
        c1, c2, c3, c4 = c0 * k, c0 * k**2, c0 * k**3, c0 * k**4
        for p in range(count):
            r = at[_DECAY + p]
            at[_S0 + p], at[_S1 + p] = at[_S0 + p] * r + c0, at[_S1 + p] * r + c1
            at[_S2 + p], at[_S3 + p] = at[_S2 + p] * r + c2, at[_S3 + p] * r + c3
            at[_S4 + p] = at[_S4 + p] * r + c4


@compiled
def _newton_step(count: int, at: Array) -> None:
    """Move the loss. The first three sums become 1/ΣP, and the model's centre and width."""
    for p in range(count):
        scale = 1 / (at[_S0 + p] + 1e-300)
        # Each cumulant is minus the last one's derivative by the loss.
        k1 = at[_S1 + p] * scale
        square = k1 * k1
        k2 = at[_S2 + p] * scale - square
        k3 = at[_S3 + p] * scale - k1 * (3 * k2 + square)
        k4 = at[_S4 + p] * scale - 4 * k1 * k3 - 3 * k2 * k2 - square * (6 * k2 + square)
        a, b, loss = at[_A + p], at[_B + p], at[_LOSS + p]
        r1, r2 = at[_CENTRE + p] - k1, at[_WIDTH + p] - k2
        # The objective is R/loss with R = a·r1² + b·r2², so its minimum has R'·loss = R.
        slope = 2 * (a * r1 * k2 + b * r2 * k3)
        stiffness = a * k2 * k2 + b * k3 * k3 + 1e-300
        bend = 2 * max(stiffness - a * r1 * k3 - b * r2 * k4, stiffness / 4)
        moved = loss - (slope * loss - a * r1 * r1 - b * r2 * r2) / (bend * loss)
        moved = min(max(moved, at[_LEAST + p]), at[_MOST + p])
        at[_LOSS + p], at[_STEP + p] = moved, moved - loss
        give = -1 / stiffness
        at[_GAIN_1 + p], at[_GAIN_2 + p] = a * k2 * give, b * k3 * give
        at[_S0 + p], at[_S1 + p], at[_S2 + p] = scale, k1, k2


@compiled
def _covariance(gradient: Array, overlap: Array, out: Array) -> None:
    """Fill the lower triangle of the power's covariance between bins, doubled off the diagonal."""
    for k in range(gradient.size):
        for j in range(k + 1):
            both = gradient[j].conjugate() * overlap[0, k - j] + gradient[j] * overlap[1, k + j]
            out[k, j] = (gradient[k] * both).real
        out[k, k] /= 2


@compiled
def _propagate(covariance: Array, count: int, at: Array, gradients: Array) -> None:
    """Find the variance that the upper level's noise gives the loss through the two misses."""
    for p in range(count):
        at[_VARIANCE + p] = 0.0
    for k in range(len(covariance)):
        own = gradients[k]
        for p in range(count):
            away = k - at[_S1 + p]
            shape = at[_GAIN_1 + p] * away + at[_GAIN_2 + p] * (away * away - at[_S2 + p])
            own[p] = at[_S3 + p] = at[_S0 + p] * shape
            at[_S0 + p] *= at[_DECAY + p]
        for j in range(k + 1):
            weight, other = covariance[k, j], gradients[j]
            for p in range(count):
                at[_VARIANCE + p] += weight * other[p] * at[_S3 + p]
