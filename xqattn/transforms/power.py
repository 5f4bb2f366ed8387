"""Spectra of short windows: Fourier, multitaper, Burg, and the noise before the first break."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.core.types import Array
from xqattn.transforms.windows import cut

_NOISE_WINDOWS = 5


def tapered_dft(segments: Array, taper: Array, n_fft: int, bins: Array) -> Array:
    """Return consecutive bins of the Fourier transform of tapered segments, in their precision."""
    real = np.float32 if segments.dtype == np.float32 else np.float64
    if bins.size * taper.size > 10 * n_fft * np.log2(n_fft):
        whole = scipy.fft.rfft(segments * taper.astype(real), n_fft)
        return np.ascontiguousarray(whole[..., bins[0] : bins[-1] + 1])
    # For a short window or the few bins of a band, a matrix product is faster than an FFT.
    basis = _fourier_basis(taper.size, n_fft, bins.astype(np.int64).tobytes())
    parts = np.ascontiguousarray(segments @ (taper[:, None] * basis).astype(real, copy=False))
    return parts.view(np.result_type(real, np.complex64))


@lru_cache(maxsize=8)
def _fourier_basis(length: int, n_fft: int, bins: bytes) -> Array:
    roots = np.exp(-2j * np.pi * np.arange(n_fft) / n_fft)
    return roots[np.outer(np.arange(length), np.frombuffer(bins, np.int64)) % n_fft].view(float)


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
    # Squares of single-precision samples can overflow or vanish.
    scale = np.abs(record).max(axis=-1, keepdims=True)
    scale[~(scale > 0)] = 1
    windows = sliding_window_view(record / scale, length, axis=-1)[:, :: length // 2]
    spectra = tapered_dft(windows.swapaxes(0, 1), taper, n_fft, bins)
    parts = spectra.view(spectra.real.dtype)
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
    gain = np.where(usable, scale[:, 0] / np.sqrt(np.maximum(coverage[skipped], 0.2)), 0)
    return np.sqrt(power, out=power) * gain[:, None], np.where(usable, size - skipped, 0)


def quietest_after(traces: Array, start: Array, span: int) -> Array:
    """Return ``span`` samples of each trace from after ``start``, where it is quiet.

    That is the end of the recording, unless an earlier stretch has under half its energy. What
    lies before ``start`` is zero, which ``noise_amplitude`` does not count.
    """
    traces = np.where(np.isfinite(traces), traces, 0)
    count = traces.shape[-1]
    end = count - np.argmax(traces[:, ::-1] != 0, axis=-1)
    ends = end[:, None] - span // 2 * np.arange(max(1, 2 * count // span))
    total = np.zeros((len(traces), count + 1))
    np.cumsum(np.square(traces, dtype=float), axis=-1, out=total[:, 1:])
    energy = np.take_along_axis(total, np.maximum(ends, 0), -1)
    energy -= np.take_along_axis(total, np.maximum(ends - span, 0), -1)
    # The floor is the rounding of the running sum, which would otherwise make the choice.
    energy = np.maximum(energy, 1e-12 * total[:, -1:])
    energy[:, 1:] = np.where(ends[:, 1:] - span >= start[:, None], 2 * energy[:, 1:], np.inf)
    first = ends[np.arange(len(ends)), energy.argmin(axis=-1)] - span
    return cut(traces, first, span) * (first[:, None] + np.arange(span) >= start[:, None])


def floor_amplitude(segments: Array, taper: Array) -> Array:
    """Return the RMS spectrum of white noise that would fill each segment's weakest quarter."""
    power = np.abs(scipy.fft.rfft(segments * np.hanning(taper.size))) ** 2
    quarters = [part.mean(axis=-1) for part in np.array_split(power, 4, axis=-1)]
    return np.sqrt(
        np.min(quarters, axis=0) * np.sum(taper**2) / np.sum(np.hanning(taper.size) ** 2)
    )
