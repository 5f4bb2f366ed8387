"""The Gabor transform of bare arrays: the window, the frames, and the way there and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.core.types import Array

#: The window's length in standard deviations. Its ends are 69 dB down.
SIGMAS_PER_WIDTH = 8

_CACHE_BYTES = 2**19


@dataclass(frozen=True)
class Frames:
    """Every Gaussian window that is centred on a multiple of the hop and touches the trace."""

    samples: int
    width: int
    hop: int
    dt: float

    @property
    def centres(self) -> Array:
        """The sample at the middle of each window."""
        middle = self.width // 2
        first = -((self.width - middle - 1) // self.hop)
        return self.hop * np.arange(first, (self.samples - 1 + middle) // self.hop + 1)

    @property
    def window(self) -> Array:
        """The Gaussian of unit energy, times the sample interval."""
        lag = np.arange(self.width) - self.width // 2
        bell = np.exp(-0.5 * (lag * SIGMAS_PER_WIDTH / self.width) ** 2)
        return bell * np.sqrt(self.dt / (bell**2).sum())

    @property
    def trace(self) -> slice:
        """Where the trace lies in the span of all the windows."""
        lead = self.width // 2 - int(self.centres[0])
        return slice(lead, lead + self.samples)


def forward(traces: Array, frames: Frames, bins: slice, power: bool) -> Array:
    """Transform (trace, sample) to (trace, frame, frequency), a few frames at a time."""
    real = np.float32 if traces.dtype == np.float32 else np.float64
    width, count = frames.width, frames.centres.size
    middle, rest = width // 2, width - width // 2
    # NumPy keeps single precision only if it has a factor to apply, so let it divide by width.
    window = (frames.window * width).astype(real)
    fit = max(1, _CACHE_BYTES // window.nbytes)
    rows, columns = max(1, fit // count), min(fit, count)
    padded = np.zeros((rows, (count - 1) * frames.hop + width), real)
    pieces = sliding_window_view(padded, width, axis=-1)[:, :: frames.hop]
    buffer = np.empty((rows, columns, width), real)
    # A copy and one long multiplication cost half as much as a short one for each frame.
    windows = np.tile(np.roll(window, -middle), (columns, 1))
    shape = (len(traces), count, bins.stop - bins.start)
    out = np.empty(shape, real if power else np.result_type(real, 1j))
    for row in range(0, len(traces), rows):
        some = traces[row : row + rows]
        padded[: len(some), frames.trace] = some
        for column in range(0, count, columns):
            piece = pieces[: len(some), column : column + columns]
            windowed = buffer[: len(some), : piece.shape[1]]
            # Swapping the halves refers the phase to the window's middle at no cost.
            windowed[..., :rest], windowed[..., rest:] = piece[..., middle:], piece[..., :middle]
            windowed *= windows[: piece.shape[1]]
            target = out[row : row + rows, column : column + columns]
            if not power and shape[-1] == middle + 1:
                np.fft.rfft(windowed, norm="forward", out=target)
            else:
                spectra = np.fft.rfft(windowed, norm="forward")[..., bins]
                target[...] = spectra.real**2 + spectra.imag**2 if power else spectra
    return out


def inverse(cells: Array, frames: Frames, at_frames: Array, at_bins: Array) -> Array:
    """Return the traces whose transform is nearest these cells; cells left out count as zero."""
    spectra = np.zeros((len(cells), frames.centres.size, frames.width // 2 + 1), cells.dtype)
    spectra[:, at_frames[:, None], at_bins] = cells
    pieces = np.roll(scipy.fft.irfft(spectra, frames.width), frames.width // 2, axis=-1)
    window = frames.window.astype(pieces.dtype)
    coverage = _overlap_add(np.broadcast_to(window**2, (1, *pieces.shape[1:])), frames)
    return _overlap_add(pieces * window, frames) / coverage


def _overlap_add(pieces: Array, frames: Frames) -> Array:
    rows, count, width = pieces.shape
    starts = range(0, width, frames.hop)
    total = np.zeros((rows, count + len(starts), frames.hop), pieces.dtype)
    for shift, start in enumerate(starts):
        part = pieces[..., start : start + frames.hop]
        total[:, shift : shift + count, : part.shape[-1]] += part
    return total.reshape(rows, -1)[:, frames.trace]
