"""Gabor power in a narrow band, worked out from each trace's spectrum.

A Gaussian window is a Gaussian filter too, so a frequency's row of the transform is the inverse
FFT of a few bins of the spectrum. The cost then follows the band, not the sample rate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.transforms.gabor_frames import SIGMAS_PER_WIDTH

_CACHE_CELLS = 2**16
# SciPy transforms this many traces at once. Each one left over takes nearly as long as they do.
_LANES = 4


@dataclass(frozen=True)
class BandPlan:
    """The cells of a transform whose window is ``width`` samples long."""

    samples: int
    width: int
    dt: float

    @property
    def sigma(self) -> float:
        """The window's standard deviation in seconds."""
        return self.width * self.dt / SIGMAS_PER_WIDTH

    @property
    def frequency(self) -> Array:
        """Every frequency from 0 to Nyquist, as ``gabor`` has them."""
        return np.fft.rfftfreq(self.width, self.dt)

    @property
    def time(self) -> Array:
        """Each cell's time. The axis is circular, and the last cells stand for negative times."""
        lead = 4 * self.sigma
        return (self.step * np.arange(self._cells) + lead) % (self.step * self._cells) - lead

    @property
    def step(self) -> float:
        """Seconds between cells: under one standard deviation, so that sums over time are exact."""
        return self._stride * self.width * self.dt / self._cells

    @property
    def _stride(self) -> int:
        return scipy.fft.next_fast_len(-(-self.samples // self.width) + 1, real=True)

    @property
    def _cells(self) -> int:
        return scipy.fft.next_fast_len(int(np.ceil(self._stride * SIGMAS_PER_WIDTH**2 / 2 / np.pi)))

    def power(self, traces: Array, bins: slice, advance: Array) -> Array:
        """Return |G|², summed over the middle axis of (shot, trace, sample), as (shot, f, cell).

        Each shot is moved ``advance`` seconds earlier.
        """
        stride, cells = self._stride, self._cells
        n_fft = stride * self.width
        spacing = 1 / (n_fft * self.dt)
        lag = np.arange(cells) - cells // 2
        index = np.arange(bins.start * stride + lag[0], (bins.stop - 1) * stride + lag[-1] + 1)
        # Bins beyond zero and Nyquist mirror those inside.
        folded = np.minimum(index % n_fft, -index % n_fft)
        spectrum = _some_bins(traces, n_fft, folded)
        mirrored = np.flatnonzero(index % n_fft != folded)
        spectrum[..., mirrored] = spectrum[..., mirrored].conj()
        turns = spacing * np.outer(advance, index)
        angle = (2 * np.pi * (turns - np.rint(turns))).astype(spectrum.real.dtype)
        spectrum *= np.stack([np.cos(angle), np.sin(angle)], -1).view(spectrum.dtype).swapaxes(1, 2)
        bell = np.exp(-2 * (np.pi * self.sigma * spacing * lag) ** 2)
        bell *= self.dt * np.sqrt(spacing / (bell**2).sum())
        parts = spectrum.view(angle.dtype)
        bell = bell.repeat(2).astype(angle.dtype)
        power = np.empty((len(traces), bins.stop - bins.start, cells), angle.dtype)
        # A few shots at a time, so that their cells stay in cache from one step to the next.
        height = max(1, _CACHE_CELLS // (power[0].size * traces.shape[1]))
        buffer = np.empty((height, traces.shape[1], power.shape[1], 2 * cells), angle.dtype)
        for top in range(0, len(traces), height):
            filtered = buffer[: len(traces) - top]
            _filter(parts[top : top + height], bell, 2 * stride, filtered)
            cell = scipy.fft.ifft(filtered.view(spectrum.dtype), norm="forward", overwrite_x=True)
            _sum_power(cell.view(angle.dtype), power[top : top + height])
        return power


def _some_bins(traces: Array, n_fft: int, bins: Array) -> Array:
    """Return some bins of each padded trace's spectrum, of which few are held whole at a time."""
    rows = traces.reshape(-1, traces.shape[-1])
    height = _LANES * max(1, min(2 * _CACHE_CELLS // n_fft, len(rows)) // _LANES)
    padded = np.zeros((height, n_fft), traces.dtype)
    out = np.empty((len(rows), bins.size), np.result_type(traces, np.complex64))
    for top in range(0, len(rows), height):
        some = rows[top : top + height]
        padded[: len(some), : rows.shape[1]] = some
        spectra = scipy.fft.rfft(padded)[: len(some)]
        spectra.take(bins, axis=-1, out=out[top : top + height], mode="clip")
    return out.reshape(*traces.shape[:-1], -1)


@compiled
def _filter(parts: Array, bell: Array, stride: int, out: Array) -> None:
    """Multiply every ``stride``-th stretch of each spectrum by the bell."""
    for shot in range(out.shape[0]):
        for trace in range(out.shape[1]):
            for f in range(out.shape[2]):
                stretch, row = parts[shot, trace, f * stride :], out[shot, trace, f]
                for k in range(bell.size):
                    row[k] = stretch[k] * bell[k]


@compiled
def _sum_power(parts: Array, out: Array) -> None:
    """Sum the squares of real and imaginary parts over the traces of each shot."""
    for shot in range(out.shape[0]):
        total = out[shot].reshape(-1)
        for k in range(total.size):
            total[k] = 0
        for trace in range(parts.shape[1]):
            own = parts[shot, trace].reshape(-1)
            for k in range(total.size):
                total[k] += own[2 * k] * own[2 * k] + own[2 * k + 1] * own[2 * k + 1]
