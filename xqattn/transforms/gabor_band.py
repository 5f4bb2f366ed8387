"""Gabor power in a narrow band, worked out from each trace's spectrum.

A Gaussian window is a Gaussian filter too, so a frequency's row of the transform is the inverse
FFT of a few bins of the spectrum. The cost then follows the band, not the sample rate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.core.types import Array
from xqattn.transforms.gabor_frames import SIGMAS_PER_WIDTH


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
        spectrum = scipy.fft.rfft(traces, n_fft)[..., folded]
        mirrored = index % n_fft != folded
        spectrum[..., mirrored] = spectrum[..., mirrored].conj()
        turn = np.exp(2j * np.pi * spacing * np.outer(advance, index))
        spectrum *= turn.astype(spectrum.dtype)[:, None]
        bell = np.exp(-2 * (np.pi * self.sigma * spacing * lag) ** 2)
        bell *= self.dt * np.sqrt(spacing / (bell**2).sum())
        rows = sliding_window_view(spectrum, cells, axis=-1)[:, :, ::stride]
        power = np.zeros((len(traces), *rows.shape[2:]), spectrum.real.dtype)
        for trace in range(traces.shape[1]):
            filtered = rows[:, trace] * bell.astype(spectrum.dtype)
            cell = scipy.fft.ifft(filtered, norm="forward", overwrite_x=True)
            power += cell.real**2 + cell.imag**2
        return power
