"""The peak of a pulse's envelope, found between samples from its spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array

_CLIMBS = 4


@dataclass(frozen=True)
class Peak:
    """The analytic signal z = Σ X(f)·exp(2πi·f·lag) of each row, at one lag.

    Attributes
    ----------
    lag : array
        Seconds from the time that the spectrum's phase is measured from.
    signal : array
        z itself; its size is the instantaneous amplitude.
    gradient : (row, frequency) array
        ∂ ln z / ∂X.
    shares : (row, frequency) array
        The complex share of z that each frequency gives.
    frequency : array
        Instantaneous frequency in Hz.
    """

    lag: Array
    signal: Array
    gradient: Array
    shares: Array
    frequency: Array

    @classmethod
    def at(cls, spectrum: Array, frequency: Array, lag: Array) -> Peak:
        """Evaluate the signal at the given lags."""
        turn = np.exp(2j * np.pi * lag[:, None] * frequency)
        terms = spectrum * turn
        signal = terms.sum(axis=-1)
        signal = np.where(signal == 0, 1e-150, signal)
        shares = terms / signal[:, None]
        return cls(lag, signal, turn / signal[:, None], shares, shares.real @ frequency)

    @classmethod
    def near(cls, spectrum: Array, frequency: Array, lag: Array) -> Peak:
        """Climb ln|z| from the given lags by Newton's method."""
        size = np.abs(spectrum) / (np.abs(spectrum).sum(axis=-1, keepdims=True) + 1e-300)
        variance = np.maximum(size @ frequency**2 - (size @ frequency) ** 2, 1e-6)
        for _ in range(_CLIMBS):
            shares = cls.at(spectrum, frequency, lag).shares
            mean = shares @ frequency
            bend = np.maximum((shares @ frequency**2 - mean**2).real, variance / 2)
            reach = variance**-0.5
            lag = lag - np.clip(mean.imag / bend, -reach, reach) / (2 * np.pi)
        return cls.at(spectrum, frequency, lag)

    @property
    def log_amplitude(self) -> Array:
        """Give ln|z|."""
        return np.log(np.abs(self.signal))

    def loss_frequency(self, frequency: Array, dispersion: bool) -> Array:
        """Return f such that further attenuation lowers ln|z| by π·f·δCA.

        Without dispersion it is the instantaneous frequency. Dispersion also stretches the pulse.
        """
        usual = np.maximum(self.frequency, frequency[1] - frequency[0])
        rate = -np.sum(self.shares * loss_exponent(frequency, usual, dispersion), axis=-1).real
        return np.maximum(rate / np.pi, usual / 4)


def loss_exponent(frequency: Array, centre: Array, dispersion: bool) -> Array:
    """Return ∂ ln X / ∂CA under constant Q, in a frame that travels with ``centre`` Hz."""
    slowing = np.log(np.maximum(frequency, 1e-9) / np.maximum(centre, 1e-9)[:, None]) - 1
    return frequency * (2j * dispersion * slowing - np.pi)


def envelopes(spectrum: Array, frequency: Array, start: Array, dt: float, samples: int) -> Array:
    """Return |z| of each row at ``samples`` lags from its ``start``."""
    moved = spectrum * np.exp(2j * np.pi * start[:, None] * frequency)
    return np.abs(moved @ np.exp(2j * np.pi * np.outer(frequency, dt * np.arange(samples))))
