"""Amplitude spectra as distributions over frequency, and how attenuation tilts them."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, row_dot

_MOST_STEPS = 40


def signal_amplitude(levels: Levels) -> Array:
    """Return the amplitude in the band, less the N²/(4·A) by which noise raises its mean."""
    power = levels.amplitude**2
    amplitude = np.sqrt(power - np.minimum(levels.noise_floor / 2, 0.99 * power)) * levels.band
    return amplitude + 1e-12 * amplitude.max(axis=-1, keepdims=True) * levels.band


def shares(values: Array) -> Array:
    """Scale each row to a sum of one."""
    return values / (values.sum(axis=-1, keepdims=True) + 1e-300)


def centre_and_variance(share: Array, frequency: Array) -> tuple[Array, Array]:
    """Return the mean and variance of frequency under weights that sum to one."""
    centre = share @ frequency
    return centre, np.maximum(row_dot(share, (frequency - centre[:, None]) ** 2), 1e-12)


def decay(ca: Array, frequency: Array) -> Array:
    """Return exp(−π·f·CA), scaled so that its largest value is one."""
    loss = (
        np.pi * ca[:, None] * (frequency - np.where(ca < 0, frequency[-1], frequency[0])[:, None])
    )
    return np.exp(-np.minimum(loss, 300))


def centroid_attenuation(upper: Array, centroid: Array, frequency: Array) -> tuple[Array, Array]:
    """Return the CA that moves each spectrum's centroid to the given one, and where none did."""
    ca = np.zeros(centroid.shape)
    # A longer step could jump from one end of the band to the other.
    reach = 2 / np.sqrt(centre_and_variance(shares(upper), frequency)[1]) / np.pi
    moving = np.arange(ca.size)
    for _ in range(_MOST_STEPS):
        tilted = shares(upper[moving] * decay(ca[moving], frequency))
        centre, variance = centre_and_variance(tilted, frequency)
        step = (centre - centroid[moving]) / (np.pi * variance) / reach[moving]
        ca[moving] += np.clip(step, -0.5, 0.5) * reach[moving]
        if not (moving := moving[np.abs(step) > 1e-6]).size:
            break
    return ca, np.isin(np.arange(ca.size), moving)
