"""Model arrivals from the survey's own pulse, and window them as the recorded ones were."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.core.types import Array
from xqattn.modelling.synthesis import Synthesis
from xqattn.processing.spectra import amplitude_method
from xqattn.transforms.power import tapered_dft

SPOILT = Flag.CLIPPED_TRACE | Flag.WINDOW_OFF_RECORD


def first_sound(flag: Array) -> int:
    """Return the shallowest level without a flag; failing that, the shallowest live one."""
    flag = flag.astype(int)
    return int(np.argmin(2 * (flag & Flag.DEAD_TRACE > 0) + (flag & SPOILT > 0)))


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

    def _bins(self, frequency: Array) -> Array:
        return np.round(frequency * self.n_fft * self.dt).astype(int)

    def pulse(self, spectrum: Array, start: float) -> xr.DataArray:
        """Return a level's tapered window, on time from its pick. It starts at ``start``."""
        whole = np.zeros(self.n_fft // 2 + 1, complex)
        whole[self._bins(self.frequency)] = spectrum * np.exp(2j * np.pi * self.frequency * start)
        time = start + self.dt * np.arange(self.n_fft)
        return xr.DataArray(scipy.fft.irfft(whole, self.n_fft), {"time": time})

    def plan(self, pulse: xr.DataArray, start: float, taper: Array) -> Synthesis:
        """Plan arrivals of this pulse that fill the window, with time counted from the pick."""
        return Synthesis.plan(pulse, start + self.dt * (taper.size - 1), start)

    def spectra(self, windows: Array, taper: Array, frequency: Array) -> tuple[Array, Array]:
        """Return the Fourier and the amplitude spectra of modelled windows."""
        bins = self._bins(frequency)
        spectrum = tapered_dft(windows, taper, self.n_fft, bins)
        if self.smoother is None:
            return spectrum, np.abs(spectrum)
        return spectrum, self.smoother(windows * taper, self.n_fft)[:, bins]
