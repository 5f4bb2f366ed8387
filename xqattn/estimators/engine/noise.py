"""Steady the noise spectra of a gather, and find the frequencies that the noise spoils."""

from __future__ import annotations

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.estimators.engine.band import plain, smooth_power

_POOLED_LEVELS = 5
# Under three times the noise power, noise starts to raise the mean of a log amplitude.
_WEAK = 3.0
_RIVALS_ARRIVAL = 0.25


def borrow_noise(noise_power: Array, samples: Array, amplitude: Array) -> Array:
    """Give a level whose record starts too late the noise of the nearest level that has some.

    Its own figure, from after the arrival, includes the coda. That stands only if it is lower, or
    rivals the arrival, as on a channel that holds nothing but noise.
    """
    known, late = np.flatnonzero(samples > 0), np.flatnonzero(samples <= 0)
    if not (known.size and late.size):
        return noise_power
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, late)]
    energy = np.einsum("lf,lf->l", amplitude, amplitude)
    # A trace that was merely scaled down must not inherit the noise of a louder one.
    lent = noise_power[nearest] * np.minimum(energy[late] / energy[nearest], 1)[:, None]
    own = noise_power[late].sum(axis=-1)
    stands = (own > 0) & (own < lent.sum(axis=-1)) | (own > _RIVALS_ARRIVAL * energy[late])
    noise_power = noise_power.copy()
    noise_power[late[~stands]] = lent[~stands]
    return noise_power


def pool_noise(noise_power: Array, samples: Array, first: Array, last: Array) -> Array:
    """Give each level its own noise strength in its band, and the colour of its neighbours.

    One short record gives a ragged spectrum, and intervals built on it cover too seldom. The band
    runs from bin ``first`` to ``last``.
    """
    pooled: Array = np.zeros(noise_power.shape)
    ends = np.clip([first, last + 1], 0, pooled.shape[-1])
    _pool(plain(noise_power), np.maximum(samples, 1e-3, dtype=float), ends, pooled)
    return pooled


@compiled
def _pool(noise: Array, weight: Array, ends: Array, pooled: Array) -> None:
    count, bins = noise.shape
    for level in range(count):
        band, total = noise[level, ends[0, level] : ends[1, level]], 0.0
        for f in range(band.size):
            total += band[f]
        weight[level] = weight[level] * band.size / total if total > 0 else 0.0
    for level in range(count):
        colour, start, stop = pooled[level], ends[0, level], ends[1, level]
        for other in range(max(level - _POOLED_LEVELS, 0), min(level + _POOLED_LEVELS + 1, count)):
            share, lent = weight[other], noise[other]
            for f in range(bins):
                colour[f] += share * lent[f]
        total = 0.0
        for f in range(bins):
            total += colour[f]
        floor, strength = 1e-9 * total / bins + 1e-100, 0.0
        band, shape = noise[level, start:stop], colour[start:stop]
        for f in range(band.size):
            strength += band[f] / (shape[f] + floor)
        strength /= max(band.size, 1)
        for f in range(bins):
            colour[f] = strength * (colour[f] + floor)


def weak_bins(amplitude: Array, noise_power: Array, cell: float) -> Array:
    """Mark the frequencies at which the signal is too near the noise."""
    return smooth_power(amplitude, cell / 2) < (1 + _WEAK) * noise_power
