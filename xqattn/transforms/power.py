"""Spectral estimates of short windows: multitaper, Burg, and the noise before the first break."""

import numpy as np
import scipy

from xqattn.core.types import Array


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


def noise_amplitude(record: Array, taper: Array, n_fft: int) -> tuple[Array, Array]:
    """Return the RMS spectrum that stationary noise has under ``taper``, and the samples used.

    Each row of ``record`` ends just before a trace's window. Leading zeros are a mute or lie
    before the recording, so they do not count. Weighting the noise's autocorrelation by the
    taper's gives the expected power of a window, leakage included.
    """
    size, length = record.shape[-1], taper.size
    if not np.isfinite(record).all():
        record = np.nan_to_num(record, posinf=0, neginf=0)
    skipped = np.argmax(record != 0, axis=-1)
    scale = np.abs(record).max(axis=-1)
    usable = (scale > 0) & (size - skipped >= max(12, length // 4))
    starts, which = np.unique(skipped, return_inverse=True)
    position = (np.arange(size) - starts[:, None] + 0.5) / (size - starts[:, None])
    shapes = np.sin(np.pi / 2 * np.clip(4 * np.minimum(position, 1 - position), 0, 1)) ** 2
    shapes /= np.sqrt(np.sum(shapes**2, axis=-1, keepdims=True))
    # Scaled to one, so that squares neither overflow nor vanish in single precision.
    shaped = record / np.where(usable, scale, np.inf)[:, None]
    shaped *= shapes.astype(shaped.dtype)[which]
    spectrum = scipy.fft.rfft(shaped)
    lags = scipy.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, :length]
    lags = lags * np.correlate(taper, taper, "full")[length - 1 :]
    power = 2 * scipy.fft.rfft(lags, n_fft).real - lags[:, :1]
    return np.sqrt(np.maximum(power, 0)) * scale[:, None], np.where(usable, size - skipped, 0)
