"""What the likelihood fits of a pair and of a whole well share: band, weights and the law."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.estimators.engine.band import auto_band
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.modelling.constant_q import SONIC_FREQUENCY, frequency_terms

#: Under this signal-to-noise energy ratio, an arrival can be mistaken for a burst of the noise.
LEAST_SIGNAL_TO_NOISE = 16.0
#: The law's terms in 1/Q² are a small correction only while Q is above 10.
MOST_INVERSE_Q = 0.1
#: As a logarithm. Few levels are wired the wrong way round, so a toss-up keeps the polarity.
ODDS_AGAINST_REVERSAL = 4.0
#: A fit is poor if it leaves this share of the arrival's energy, beyond the noise.
POOR_MISFIT = 0.5
#: In standard errors: how far the phase's CA may lie from the amplitude's before it is doubted.
PHASE_DISAGREES = 2.5
# What the model leaves out leaks into weak frequencies, some 15 dB under the peak.
_LEAKAGE = 0.03
_LEAST_NOISE = 1e-10
# A noise spectrum from a few windows strays by chance by up to a factor of about e**0.8.
_CHANCE_WIGGLE = 0.8


def check_dispersion(dispersion: object, spectra: xr.Dataset) -> bool:
    """Return the ``dispersion`` argument, if these spectra can serve it."""
    if not isinstance(dispersion, bool | np.bool_):
        raise InputError(f"dispersion={dispersion!r} is not understood. Give True or False.")
    if dispersion and (method := spectra.attrs.get("spectral_method", "fourier")) != "fourier":
        raise InputError(
            f"These are {method} spectra, which have no phase to fit. "
            "Pass dispersion=False, or use Fourier spectra."
        )
    return bool(dispersion)


def wide_band(
    amplitude: Array, noise_power: Array, frequency: Array, cell: float, ceiling: Array
) -> tuple[Array, Array]:
    """Give every level the band of the gather's best, since the weights mute what is weak."""
    first, last = auto_band(amplitude, noise_power / 2, frequency, cell, ceiling)
    low = max(np.quantile(first, 0.1, method="lower") - 2 * cell, cell / 2, 1)
    high = np.quantile(last, 0.9, method="higher") + 2 * cell
    allowed = np.searchsorted(frequency, ceiling, "right") - 1
    return np.full(first.shape, round(low)), np.minimum(round(high), allowed)


def with_smooth_noise(levels: Levels) -> Levels:
    """Take the chance wiggles out of the noise spectra, and keep their slope and their lines.

    Weights that follow such wiggles lose information, and make the error look smaller than it is.
    """
    slope, intercept = levels.line_weights
    noise = np.where(levels.band, levels.noise_power, 0)
    scale = noise.max(axis=-1, keepdims=True)
    noise = np.maximum(noise / np.where(scale > 0, scale, 1), 1e-12)
    logs = np.log(noise)
    line = row_dot(logs, intercept)[:, None] + np.outer(row_dot(logs, slope), levels.frequency)
    rest = logs - line
    kept = 1 - _CHANCE_WIGGLE**2 / np.maximum(rest**2, _CHANCE_WIGGLE**2)
    smooth = np.exp((line + kept * rest) * levels.band) * levels.band
    ratio = np.sum(noise / np.where(levels.band, smooth, np.inf), axis=-1, keepdims=True)
    ratio /= np.maximum(levels.band.sum(axis=-1, keepdims=True), 1)
    return replace(levels, noise_power=smooth * ratio * scale)


@dataclass(frozen=True)
class Powers:
    """Powers by (row, frequency), on a scale at which each row's peak is about 1.

    Attributes
    ----------
    scale : (row, 1) array
        The amplitude by which each row was divided.
    signal, noise : arrays
        The arrival's power, smoothed and without the noise; and the noise's, never zero.
    ripple : array
        The power of the misfit on a level whose relative misfit is 1.
    """

    scale: Array
    signal: Array
    noise: Array
    ripple: Array

    @classmethod
    def of(cls, levels: Levels) -> Powers:
        """Measure the rows, each inside its own band."""
        scale = np.max(levels.amplitude * levels.band, axis=-1, keepdims=True) + 1e-150
        power = (levels.amplitude / scale) ** 2 * levels.band
        for cell in np.unique(levels.redundancy):
            rows = levels.redundancy == cell
            both = np.stack([power[rows], levels.band[rows]])
            sums = scipy.ndimage.gaussian_filter1d(both, 0.8 * cell, mode="constant")
            power[rows] = sums[0] / np.maximum(sums[1], 1e-3) * levels.band[rows]
        signal = np.maximum(power - levels.noise_floor / scale**2, 1e-3 * power + 1e-30)
        noise = levels.noise_power / scale**2 + _LEAST_NOISE
        return cls(scale, signal, noise, signal + _LEAKAGE * signal.max(axis=-1, keepdims=True))


def scaled_spectrum(levels: Levels, powers: Powers, dispersion: bool) -> Array:
    """Return what is fitted: the complex spectra, or without dispersion their amplitudes."""
    if dispersion:
        return levels.spectrum / powers.scale
    # Noise raises the mean of an amplitude by a quarter of its power over the amplitude.
    power = levels.amplitude**2
    return np.sqrt(np.maximum(power - levels.noise_floor / 2, power / 4)) / powers.scale


def worth_using(signal_to_noise: Array) -> Array:
    """Mute the bins whose power ratio is so low that they would add only noise times noise."""
    return np.maximum(1 - 2 / np.maximum(signal_to_noise, 1), 1e-6)


@dataclass(frozen=True)
class Law:
    """The constant-Q law about the frequency at which traveltimes are group times.

    A path with CA = t/Q and t/Q² = b passes exp(CA·loss + b·bend + i·(CA − c·b)·dispersion).
    The law is of first order in 1/Q, so c is 0 if it is written for velocities at seismic
    frequencies and 2·``doubt`` if for a sonic log's. The fits take c = ``doubt`` ± ``doubt``,
    so the phase counts in full until the data are good enough to tell the two apart.
    """

    loss: Array
    bend: Array
    dispersion: Array
    delay: Array
    doubt: Array

    @classmethod
    def about(cls, frequency: Array, power: Array) -> Law:
        """Centre the law on each row of ``power``."""
        centre = (power @ frequency) / power.sum(axis=-1)
        reference = np.e * np.maximum(centre, frequency[1] - frequency[0])
        # The terms are proportional to frequency but for the ratio f/f_ref in a logarithm.
        delay, first, second = reference[..., None] * frequency_terms(
            frequency / reference[..., None], 1.0
        )
        doubt = np.abs(np.log(SONIC_FREQUENCY / reference)) / (2 * np.pi)
        return cls(first.real, second.real, first.imag, delay.imag, doubt)


def without(values: Array, nuisance: Array | float, weight: Array) -> tuple[Array, Array]:
    """Return what a weighted fit of ``nuisance`` leaves of each row, and the fitted factor."""
    weighted = weight * nuisance
    size = (
        row_dot(weighted, np.asarray(nuisance))
        if np.ndim(nuisance)
        else weighted.sum(axis=-1) * nuisance
    )
    factor = row_dot(weighted, values) / (size + 1e-300)
    return values - factor[:, None] * nuisance, factor


def best_delays(cross: Array, frequency: Array, dt: float, reach: Array) -> tuple[Array, Array]:
    """Find where cross-spectra correlate best within ``reach`` seconds, upright and reversed.

    Returns the delays and the size of the correlation there, each on (polarity, row).
    """
    steps = int(np.max(reach) / (dt / 2) + 1e-6)
    lags = dt / 2 * np.arange(-steps, steps + 1)
    angle = 2 * np.pi * np.outer(frequency, lags)
    correlation = cross.real @ np.cos(angle) - cross.imag @ np.sin(angle)
    correlation *= np.abs(lags) <= np.reshape(reach, (-1, 1)) + 1e-6 * dt
    best = np.stack([correlation.argmax(axis=-1), correlation.argmin(axis=-1)])
    return lags[best], np.abs(correlation[np.arange(len(cross)), best])


def search_reach(levels: Levels) -> Array:
    """Return how far each row's arrival may lie from its pick: a quarter of the window."""
    return (np.count_nonzero(levels.tapers, axis=-1) * levels.dt / 4)[levels.gather]


def excess_power(squares: Array, noise: Array, weight: Array, redundancy: Array) -> Array:
    """Return the weighted sum of squared residuals beyond what the noise may reach by chance."""
    expected = weight * noise
    scatter = np.sqrt(redundancy * row_dot(expected, expected))
    return np.maximum(row_dot(weight, squares) - expected.sum(axis=-1) - 2 * scatter, 0)
