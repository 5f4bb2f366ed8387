"""Turn frequency responses into traces, without wrap-around."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from xqattn.core.dataset import sample_interval
from xqattn.core.errors import InputError
from xqattn.core.types import Array

_WRAPPED = 1e-4
# Undamping raises errors most at the end of the period, so the record stops well short of it.
_PADDING = 1.4
_NEGLIGIBLE = 1e-9
# An error-function roll-off, as fractions of Nyquist, and how many samples it rings for.
_ROLL_OFF_CENTRE, _ROLL_OFF_WIDTH, _ROLL_OFF_SAMPLES = 0.92, 0.025, 50


def checked_wavelet(wavelet: xr.DataArray) -> xr.DataArray:
    """Check that a wavelet is one live trace on ``time``, and return it in memory."""
    if not isinstance(wavelet, xr.DataArray) or wavelet.dims != ("time",):
        raise InputError(
            "wavelet must be a DataArray on time alone. Take one from xqattn.wavelets, or "
            "build it: xr.DataArray(samples, coords={'time': dt * np.arange(len(samples))})."
        )
    sample_interval(wavelet)
    samples = wavelet.values
    if samples.dtype.kind not in "fiu" or not np.isfinite(samples).all() or not samples.any():
        raise InputError("The wavelet must hold finite real numbers, not all of them zero.")
    return wavelet.copy(deep=False, data=samples.astype(float))


def centre_frequency(wavelet: xr.DataArray) -> float:
    """Return the centroid of a wavelet's power spectrum, in Hz."""
    size = scipy.fft.next_fast_len(4 * wavelet.size, real=True)
    power = np.abs(scipy.fft.rfft(wavelet.values, size)) ** 2
    return float(np.average(scipy.fft.rfftfreq(size, sample_interval(wavelet)), weights=power))


@dataclass(frozen=True)
class Synthesis:
    """Complex frequencies at which to model, and the way back from them to a record.

    The imaginary part damps the response, so that what arrives after the transform's period
    wraps round 10,000 times weaker. ``traces`` undoes the damping.
    """

    frequency: Array
    source: Array
    time: Array
    period: int
    undamping: Array

    @classmethod
    def plan(cls, wavelet: xr.DataArray, duration: float, start_time: float = 0.0) -> Synthesis:
        """Lay out a record from ``start_time`` to ``duration``, sampled like the wavelet."""
        dt = sample_interval(wavelet)
        if not (np.isfinite([duration, start_time]).all() and duration - start_time >= dt):
            raise InputError(
                f"duration={duration} must be in seconds, and at least one sample ({dt:g} s) "
                f"after start_time={start_time}."
            )
        time = start_time + dt * np.arange(math.floor((duration - start_time) / dt + 1e-6) + 1)
        onset = float(wavelet["time"][0]) - start_time
        lead = max(0, math.ceil(-onset / dt)) + _ROLL_OFF_SAMPLES
        period = scipy.fft.next_fast_len(
            max(math.ceil(_PADDING * (time.size + lead)), wavelet.size), real=True
        )
        damping = -math.log(_WRAPPED) / (period * dt)
        frequency = scipy.fft.rfftfreq(period, dt) - 0.5j * damping / np.pi
        damped = wavelet.values * np.exp(-damping * dt * np.arange(wavelet.size))
        source = scipy.fft.rfft(damped, period) * np.exp(-2j * np.pi * frequency * onset)
        # Energy at Nyquist would ring through the whole record, and undamping would raise it.
        source *= scipy.special.erfc((2 * dt * frequency - _ROLL_OFF_CENTRE) / _ROLL_OFF_WIDTH) / 2
        used = np.flatnonzero(np.abs(source) > _NEGLIGIBLE * np.abs(source).max())[-1] + 1
        undamping = np.exp(damping * (time - start_time))
        return cls(frequency[:used], source[:used], time, period, undamping)

    def traces(self, response: Array) -> Array:
        """Return the record of responses whose last axis is ``frequency``."""
        periodic = scipy.fft.irfft(response * self.source, self.period)
        return periodic[..., : self.time.size] * self.undamping
