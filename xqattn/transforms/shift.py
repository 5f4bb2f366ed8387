"""Move traces in time by any fraction of a sample."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array


def delay_ramp(samples: Array, n_fft: int, bins: Array) -> Array:
    """Return exp(−2πi·k·samples/n_fft) on consecutive bins k, one row a delay."""
    ramp = np.empty((*np.shape(samples), bins.size), complex)
    ramp[..., 0] = np.exp(-2j * np.pi * samples * bins[0] / n_fft)
    ramp[..., 1:] = np.exp(-2j * np.pi * samples / n_fft)[..., None]
    # A running product costs a tenth of an exponential for each bin.
    return np.cumprod(ramp, axis=-1, out=ramp)


def padded_length(samples: int, reach: float) -> int:
    """Return an FFT length at which shifts of up to ``reach`` samples do not wrap round.

    It is odd, because a Nyquist bin cannot be shifted by a fraction of a sample and back.
    """
    length = samples + int(np.ceil(reach)) + 16
    while (length := scipy.fft.next_fast_len(length)) % 2 == 0:
        length += 1
    return int(length)


def delay(traces: Array, samples: Array, n_fft: int) -> Array:
    """Delay each trace by its number of samples, circularly over ``n_fft`` samples."""
    spectrum = scipy.fft.rfft(traces, n_fft)
    spectrum *= delay_ramp(samples, n_fft, np.arange(spectrum.shape[-1]))
    return scipy.fft.irfft(spectrum, n_fft)
