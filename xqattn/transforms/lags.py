"""The lag between two pulses, to a fraction of a sample, from their cross-spectrum."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array


def phase_ramp(lag: Array, n_fft: int, bins: int) -> Array:
    """Return the single-precision spectra that advance a trace by each lag, in samples."""
    angle = np.asarray(lag, np.float32)[..., None] * np.float32(2 * np.pi / n_fft * np.arange(bins))
    ramp = np.empty(angle.shape, np.complex64)
    ramp.real, ramp.imag = np.cos(angle), np.sin(angle)
    return ramp


def best_lags(cross: Array, n_fft: int, reach: int) -> tuple[Array, Array, Array]:
    """Return where each correlation peaks within ``reach`` samples, that peak, and its trough.

    ``cross`` is X·conj(Y) on the first bins of an FFT of ``n_fft``. A positive lag says X is later.
    """
    bins = cross.shape[-1]
    # Four points to a period of the highest frequency, so that the right lobe is found.
    points = scipy.fft.next_fast_len(min(4 * bins, 2 * n_fft), real=True)
    most = min(int(reach * points / n_fft) + 1, points // 2 - 1)
    steps = np.arange(-most, most + 1)
    curve = scipy.fft.irfft(cross, points)[..., steps] * np.float32(points / n_fft)
    lag = steps[curve.argmax(axis=-1)] * n_fft / points
    rate, limit = np.float32(2 * np.pi / n_fft * np.arange(bins)), n_fft / points / 2
    for _ in range(2):
        turned = cross * phase_ramp(lag, n_fft, bins)
        slope, bend = turned.imag @ rate, turned.real @ rate**2
        step = np.clip(slope / np.where(bend > 0, bend, np.inf), -limit, limit)
        lag = lag - step
    peak = correlation(turned, n_fft) + (2 * step * slope - step**2 * bend) / n_fft
    return lag, peak, curve.min(axis=-1)


def correlation(cross: Array, n_fft: int) -> Array:
    """Return the correlation at zero lag."""
    return (2 * cross.real.sum(axis=-1) - cross[..., 0].real) / n_fft


def squared(spectrum: Array) -> Array:
    """Return the power of a complex spectrum."""
    return spectrum.real**2 + spectrum.imag**2
