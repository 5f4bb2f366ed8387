"""Spectra of short windows: Fourier, multitaper, Burg, and the noise before the first break."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.core.types import Array

_NOISE_WINDOWS = 5


def tapered_dft(segments: Array, taper: Array, n_fft: int, bins: Array) -> Array:
    """Return some bins of the Fourier transform of tapered segments, in their precision."""
    real = np.float32 if segments.dtype == np.float32 else np.float64
    if bins.size * taper.size > 6 * n_fft * np.log2(n_fft):
        return np.ascontiguousarray(scipy.fft.rfft(segments * taper.astype(real), n_fft)[..., bins])
    # For the few bins of a band, a matrix product is several times faster than an FFT.
    roots = np.exp(-2j * np.pi * np.arange(n_fft) / n_fft)
    basis = taper[:, None] * roots[np.outer(np.arange(taper.size), bins) % n_fft]
    parts = np.ascontiguousarray(segments @ basis.view(float).astype(real))
    return parts.view(np.result_type(real, np.complex64))


def multitaper_amplitude(segments: Array, n_fft: int, half_bandwidth: float) -> Array:
    """Return the root of the mean power over the 2·NW − 1 Slepian tapers (Thomson, 1982)."""
    length = segments.shape[-1]
    count = max(1, int(2 * half_bandwidth) - 1)
    tapers = np.atleast_2d(scipy.signal.windows.dpss(length, half_bandwidth, count))
    power = sum(np.abs(scipy.fft.rfft(segments * taper, n_fft)) ** 2 for taper in tapers)
    return np.sqrt(power * length / count)


def burg_amplitude(segments: Array, n_fft: int, order: int) -> Array:
    """Return the amplitude spectrum of the all-pole model that Burg's recursion fits."""
    polynomial = np.zeros((len(segments), order + 1))
    polynomial[:, 0] = 1
    energy = np.sum(segments**2, axis=-1, keepdims=True)
    forward, backward = segments[:, 1:], segments[:, :-1]
    for step in range(1, order + 1):
        total = np.sum(forward**2 + backward**2, axis=-1, keepdims=True)
        # The load keeps the poles of a noise-free pulse off the unit circle.
        reflection = -2 * np.sum(forward * backward, -1, keepdims=True) / (total * (1 + 1e-10))
        polynomial[:, : step + 1] += reflection * polynomial[:, step::-1]
        energy = energy * (1 - reflection**2)
        forward, backward = (
            (forward + reflection * backward)[:, 1:],
            (backward + reflection * forward)[:, :-1],
        )
    return np.sqrt(energy) / np.abs(scipy.fft.rfft(polynomial, n_fft))


def noise_span(length: int) -> int:
    """Return how many samples before a window its noise is measured on."""
    return length + (_NOISE_WINDOWS - 1) * (length // 2)


def noise_amplitude(record: Array, taper: Array, n_fft: int, bins: Array) -> tuple[Array, Array]:
    """Return the RMS spectrum that stationary noise has under ``taper``, and the samples used.

    Each row of ``record`` is ``noise_span`` long and ends just before a trace's window. Windows
    that overlap by half get the arrival's own taper, so they leak as it does (Welch, 1967).
    Leading zeros are a mute or lie before the recording, so they do not count.
    """
    size, length = record.shape[-1], taper.size
    windows = sliding_window_view(record, length, axis=-1)[:, :: length // 2]
    spectra = tapered_dft(windows.swapaxes(0, 1), taper, n_fft, bins)
    # Squares of single-precision samples can overflow or vanish.
    parts = spectra.view(spectra.real.dtype).astype(float, copy=False)
    power = np.einsum("wtf,wtf->tf", parts, parts)
    power = power[:, ::2] + power[:, 1::2]
    skipped = np.argmax(record != 0, axis=-1)
    # The taper's energy, in units of one window, from each sample to the end of the record.
    starts = np.zeros(size - length + 1)
    starts[:: length // 2] = 1
    coverage = np.cumsum(np.convolve(starts, taper**2)[::-1])[::-1] / np.sum(taper**2)
    usable = np.isfinite(total := power.sum(axis=-1)) & (total > 0)
    usable &= (size - skipped >= 12) & (coverage[skipped] >= 0.2)
    power[~usable] = 0
    power /= np.maximum(coverage[skipped], 0.2)[:, None]
    return np.sqrt(power, out=power), np.where(usable, size - skipped, 0)
