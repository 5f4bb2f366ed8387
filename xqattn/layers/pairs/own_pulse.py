"""Model arrivals from the survey's own pulse, and window them as the recorded ones were."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
import xarray as xr

from xqattn.core.types import Array
from xqattn.modelling.synthesis import Synthesis
from xqattn.processing.spectra import amplitude_method
from xqattn.transforms.power import tapered_dft


@dataclass(frozen=True)
class Windowing:
    """How ``spectra`` turned windows into spectra, so that it can be undone and done again."""

    dt: float
    n_fft: int
    frequency: Array
    smoother: Callable[..., Array] | None

    @classmethod
    def of(cls, spectra: xr.Dataset) -> Windowing:
        """Read the settings from the output of ``spectra``."""
        attrs = spectra.attrs
        frequency = spectra["frequency"].values
        return cls(float(attrs["dt"]), int(attrs["n_fft"]), frequency, amplitude_method(attrs))

    def bins(self, frequency: Array) -> Array:
        """Return the places of these frequencies in the whole transform."""
        return np.round(frequency * self.n_fft * self.dt).astype(int)

    def pulse(self, spectrum: Array, start: float) -> xr.DataArray:
        """Return a level's tapered window, on time from its pick. It starts at ``start``."""
        whole = np.zeros(self.n_fft // 2 + 1, complex)
        whole[self.bins(self.frequency)] = spectrum * np.exp(2j * np.pi * self.frequency * start)
        time = start + self.dt * np.arange(self.n_fft)
        return xr.DataArray(scipy.fft.irfft(whole, self.n_fft), {"time": time})


@dataclass(frozen=True)
class OwnPulse:
    """A pulse that is ready to pass through any earth, and then through the survey's window.

    Time is counted from the pick. An earth is a response at the frequencies of ``plan``.
    """

    windowing: Windowing
    plan: Synthesis
    taper: Array

    @classmethod
    def of(cls, windowing: Windowing, pulse: xr.DataArray, start: float, taper: Array) -> OwnPulse:
        """Plan arrivals that fill a window from ``start`` seconds."""
        end = start + windowing.dt * (taper.size - 1)
        return cls(windowing, Synthesis.plan(pulse, end, start), taper)

    @classmethod
    def impulse(cls, windowing: Windowing, start: float, taper: Array) -> OwnPulse:
        """Plan a spike at the pick, so that one modelled earth serves every ``shaped`` pulse."""
        time = start + windowing.dt * np.arange(windowing.n_fft)
        early = cls.of(
            windowing, xr.DataArray(np.eye(1, time.size)[0], {"time": time}), start, taper
        )
        return early._filtered(np.exp(2j * np.pi * early.plan.frequency * start))

    def shaped(self, pulse: xr.DataArray) -> OwnPulse:
        """Convolve with the part of this pulse that lies in the window."""
        inside = pulse[: self.taper.size]
        turns = np.outer(inside["time"].values, self.plan.frequency)
        return self._filtered(inside.values @ np.exp(-2j * np.pi * turns))

    def _filtered(self, response: Array) -> OwnPulse:
        return replace(self, plan=replace(self.plan, source=self.plan.source * response))

    def through(self, earth: Array, frequency: Array) -> tuple[Array, Array]:
        """Return the Fourier and the amplitude spectra of the arrival that each row passes."""
        windows, how = self.plan.traces(earth), self.windowing
        spectrum = tapered_dft(windows, self.taper, how.n_fft, how.bins(frequency))
        if how.smoother is None:
            return spectrum, np.abs(spectrum)
        return spectrum, how.smoother(windows * self.taper, how.n_fft)[:, how.bins(frequency)]
