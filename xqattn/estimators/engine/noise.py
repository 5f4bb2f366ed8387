"""Steady the noise spectra of a gather, and find the frequencies that the noise spoils."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.band import smooth_power
from xqattn.transforms.neighbours import neighbourhoods, running_sum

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


def pool_noise(noise_power: Array, samples: Array, band: Array) -> Array:
    """Give each level its own noise strength in its band, and the colour of its neighbours.

    One short record gives a ragged spectrum, and intervals built on it cover too seldom.
    """
    strength = _band_mean(noise_power, band)
    weight = np.where(strength > 0, np.maximum(samples, 1e-3)[:, None], 0)
    around = neighbourhoods(np.arange(samples.size), _POOLED_LEVELS)
    colour = running_sum(weight * noise_power / np.where(strength > 0, strength, 1), *around)
    colour = np.maximum(colour, 1e-9 * colour.max(axis=-1, keepdims=True) + 1e-100)
    return colour * _band_mean(noise_power / colour, band)


def _band_mean(values: Array, band: Array) -> Array:
    return np.sum(values * band, -1, keepdims=True) / np.maximum(band.sum(-1, keepdims=True), 1)


def weak_bins(amplitude: Array, noise_power: Array, cell: float) -> Array:
    """Mark the frequencies at which the signal is too near the noise."""
    return smooth_power(amplitude, cell / 2) < (1 + _WEAK) * noise_power
