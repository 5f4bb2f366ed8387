"""Source wavelets, each a DataArray on ``time`` with time 0 at the source instant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xqattn.core.dataset import TIME_ATTRS, sample_interval
from xqattn.core.errors import InputError
from xqattn.core.memory import require_memory
from xqattn.core.provenance import as_attribute
from xqattn.core.types import Array
from xqattn.modelling.synthesis import checked_wavelet

_END_TAPER = 0.4
_SPECTRAL_FLOOR = 1e-5


def ricker(frequency: float, dt: float = 0.002, *, length: float | None = None) -> xr.DataArray:
    """Make a zero-phase Ricker wavelet, ``(1 - 2π²f²t²) exp(-π²f²t²)``.

    Parameters
    ----------
    frequency : float
        Peak frequency in Hz.
    dt : float
        Sample interval in seconds.
    length : float, optional
        Seconds from the first sample to the last. The default is four periods.

    Returns
    -------
    xarray.DataArray
        Samples on ``time`` in seconds, centred on 0, with a peak of 1.

    Examples
    --------
    >>> import xqattn
    >>> float(xqattn.wavelets.ricker(30).sel(time=0))
    1.0
    """
    _check_frequencies("frequency", [frequency], 1, dt)
    time = _centred_time(4 / frequency if length is None else length, dt)
    phase = (np.pi * frequency * time) ** 2
    return _wavelet((1 - 2 * phase) * np.exp(-phase), time, "Ricker wavelet", frequency=frequency)


def ormsby(
    corners: Sequence[float], dt: float = 0.002, *, length: float | None = None
) -> xr.DataArray:
    """Make a zero-phase Ormsby wavelet, whose amplitude spectrum is a trapezoid.

    Parameters
    ----------
    corners : four floats
        Low cut, low pass, high pass and high cut, in Hz.
    dt : float
        Sample interval in seconds.
    length : float, optional
        Seconds from the first sample to the last. The ends are tapered. The default is long
        enough to resolve the steeper ramp.

    Returns
    -------
    xarray.DataArray
        Samples on ``time`` in seconds, centred on 0, with a peak of 1.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.wavelets.ormsby((8, 12, 80, 100), dt=0.001).size
    1001
    """
    f1, f2, f3, f4 = _check_frequencies("corners", corners, 4, dt)
    time = _centred_time(4 / min(f2 - f1, f4 - f3) if length is None else length, dt)

    def ramp(low: float, high: float) -> Array:
        return (high + low) * np.sinc((high + low) * time) * np.sinc((high - low) * time)

    samples = (ramp(f3, f4) - ramp(f1, f2)) * scipy.signal.windows.tukey(time.size, _END_TAPER)
    return _wavelet(samples / samples.max(), time, "Ormsby wavelet", corners=corners)


def sweep(
    band: Sequence[float], dt: float = 0.002, *, duration: float = 10.0, taper: float = 0.5
) -> xr.DataArray:
    """Make a linear vibroseis sweep, ``sin(2π (f1 t + (f2 - f1) t² / 2T))``.

    Parameters
    ----------
    band : two floats
        First and last frequency in Hz. A first above the last makes a downsweep.
    dt : float
        Sample interval in seconds.
    duration : float
        Length T of the sweep in seconds.
    taper : float
        Length of the cosine taper at each end, in seconds.

    Returns
    -------
    xarray.DataArray
        Samples on ``time`` in seconds from 0, with an amplitude of 1.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.wavelets.sweep((8, 96), duration=10).size
    5001
    """
    _check_frequencies("band", np.sort(np.atleast_1d(band)), 2, dt)
    time = dt * np.arange(_samples("duration", duration, dt) + 1)
    if not 0 <= taper <= duration / 2:
        raise InputError(f"taper={taper} must lie between 0 and half the sweep's {duration} s.")
    cycles = time * (band[0] + (band[1] - band[0]) * time / (2 * duration))
    ends = scipy.signal.windows.tukey(time.size, 2 * taper / duration)
    samples = np.sin(2 * np.pi * cycles) * ends
    return _wavelet(samples, time, "linear sweep", band=band, duration=duration, taper=taper)


def klauder(
    band: Sequence[float],
    dt: float = 0.002,
    *,
    duration: float = 10.0,
    taper: float = 0.5,
    length: float = 0.5,
    derivative: bool = False,
) -> xr.DataArray:
    """Make a Klauder wavelet: the autocorrelation of a linear sweep, with a peak of 1.

    Parameters
    ----------
    band, dt, duration, taper
        As for ``sweep``.
    length : float
        Seconds from the first sample to the last. The ends are tapered.
    derivative : bool
        Return the time derivative, which is what a source on a free surface radiates.

    Returns
    -------
    xarray.DataArray
        Samples on ``time`` in seconds, centred on 0, with a peak of 1.

    Examples
    --------
    >>> import xqattn
    >>> wavelet = xqattn.wavelets.klauder((8, 96))
    >>> float(wavelet.idxmax())
    0.0
    """
    pilot = sweep(band, dt, duration=duration, taper=taper).values
    time = _centred_time(length, dt)
    size = scipy.fft.next_fast_len(2 * pilot.size + time.size, real=True)
    power = np.abs(scipy.fft.rfft(pilot, size)) ** 2
    spectrum = power * 1j * scipy.fft.rfftfreq(size, dt) if derivative else power
    samples = np.roll(scipy.fft.irfft(spectrum, size), time.size // 2)[: time.size]
    samples *= scipy.signal.windows.tukey(time.size, _END_TAPER)
    name = "time derivative of a Klauder wavelet" if derivative else "Klauder wavelet"
    samples /= np.abs(samples).max()
    return _wavelet(samples, time, name, band=band, duration=duration, taper=taper)


def minimum_phase(
    source: float | xr.DataArray, dt: float | None = None, *, length: float | None = None
) -> xr.DataArray:
    """Make a causal wavelet whose energy comes as early as its amplitude spectrum allows.

    The phase is the Hilbert transform of the log amplitude spectrum, which is floored 100 dB
    under its peak. The largest sample is 1 in size.

    Parameters
    ----------
    source : float or xarray.DataArray
        A wavelet whose amplitude spectrum to keep, or a peak frequency f0 in Hz for the
        spectrum ``(f/f0)² / (1 + (f/f0)²/2)³``, which is like that of an impulsive source.
    dt : float, optional
        Sample interval in seconds: 0.002, or that of the wavelet given.
    length : float, optional
        Time of the last sample in seconds: six periods, or the length of the wavelet given.

    Returns
    -------
    xarray.DataArray
        Samples on ``time`` in seconds from 0.

    Examples
    --------
    >>> import xqattn
    >>> float(xqattn.wavelets.minimum_phase(30).time[0])
    0.0
    """
    if isinstance(source, xr.DataArray):
        source = checked_wavelet(source)
        if dt is not None and not math.isclose(dt, sample_interval(source)):
            raise InputError(f"dt={dt} is not the given wavelet's sample interval. Leave dt out.")
        dt = sample_interval(source)
        count = source.size if length is None else _samples("length", length, dt) + 1
        size = 2 * scipy.fft.next_fast_len(16 * max(count, source.size))
        amplitude = np.abs(scipy.fft.rfft(source.values, size))
    else:
        dt = 0.002 if dt is None else dt
        _check_frequencies("source", [source], 1, dt)
        count = _samples("length", 6 / source if length is None else length, dt) + 1
        size = 2 * scipy.fft.next_fast_len(16 * count)
        relative = (scipy.fft.rfftfreq(size, dt) / source) ** 2
        amplitude = relative / (1 + relative / 2) ** 3
    cepstrum = scipy.fft.irfft(np.log(amplitude / amplitude.max() + _SPECTRAL_FLOOR), size)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    samples = scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum)), size)[:count]
    samples *= scipy.signal.windows.tukey(2 * count - 1, _END_TAPER / 2)[count - 1 :]
    samples /= np.abs(samples).max()
    return _wavelet(samples, dt * np.arange(count), "minimum-phase wavelet")


def _check_frequencies(name: str, values: Any, count: int, dt: float) -> Array:
    if not 0 < dt < 1:
        raise InputError(f"dt={dt} is not a sample interval in seconds. For 2 ms, pass 0.002.")
    hertz = np.atleast_1d(np.asarray(values, dtype=float))
    rising = hertz.shape == (count,) and all(
        low < high or (count == 4 and index == 1 and low == high)
        for index, (low, high) in enumerate(pairwise(hertz))
    )
    if not (rising and hertz[0] >= 0 and 0 < hertz[-1] <= 0.5 / dt):
        what = "a frequency" if count == 1 else f"{count} distinct frequencies, in order,"
        raise InputError(
            f"{name} must be {what} between 0 and Nyquist ({0.5 / dt:g} Hz), not "
            f"{hertz.tolist()}. For higher frequencies, pass a smaller dt."
        )
    return hertz


def _samples(name: str, seconds: float, dt: float) -> int:
    if not 2 * dt <= seconds < np.inf:
        raise InputError(f"{name}={seconds} must be in seconds, and span at least two samples.")
    require_memory(64 * seconds / dt, f"A wavelet of {seconds:g} s", f"Give {name} in seconds.")
    return round(seconds / dt)


def _centred_time(length: float, dt: float) -> Array:
    half = math.ceil(_samples("length", length, dt) / 2)
    return dt * np.arange(-half, half + 1)


def _wavelet(samples: Array, time: Array, long_name: str, **parameters: Any) -> xr.DataArray:
    attrs = {name: as_attribute(value) for name, value in parameters.items()}
    return xr.DataArray(
        samples,
        coords={"time": ("time", time, TIME_ATTRS)},
        name="wavelet",
        attrs={"units": "1", "long_name": long_name, **attrs},
    )
