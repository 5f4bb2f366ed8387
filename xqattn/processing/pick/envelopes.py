"""The band in which a gather has signal, and its envelopes in that band, coarsely sampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.compiled import compiled
from xqattn.core.threads import for_each
from xqattn.core.types import Array
from xqattn.transforms.windows import dominant_period

_SAMPLED_TRACES = 24
# A block of traces and its transforms stay in the second-level cache.
_BLOCK_SAMPLES = 2**16
# A component is scaled down to this many times the noise power of the level's usual one.
_NOISIEST_COMPONENT = 4.0


@dataclass(frozen=True)
class SignalBand:
    """A Wiener gain against cycles a sample, the dominant period, and where the signal ends."""

    frequency: Array
    gain: Array
    period: float
    highest: float

    def gain_at(self, frequency: Array) -> Array:
        """Give the gain at other frequencies."""
        return np.interp(frequency, self.frequency, self.gain)


@dataclass(frozen=True)
class Envelopes:
    """Squared envelopes on (level, cell), summed over components. A cell is ``step`` samples.

    ``power`` times ``scale`` squared is in the traces' units. ``quiet`` is each level's power where
    nothing arrives, and ``weight`` the (component, level) factor that each trace came in with.
    """

    power: Array
    quiet: Array
    scale: Array
    weight: Array
    step: float

    def at(self, sample: Array) -> Array:
        """Give each level's envelope at its sample, in the traces' units."""
        cell = np.clip(np.rint(sample / self.step).astype(int), 0, self.power.shape[-1] - 1)
        return np.sqrt(self.power[np.arange(cell.size), cell]) * self.scale


def gather_band(traces: Array, live: Array) -> SignalBand:
    """Tell the transient part of the live traces' spectrum from the steady part.

    Hum, swell and hiss are as strong in every quarter of the record, and arrivals are not.
    """
    rows = np.flatnonzero(live)
    chosen = rows[:: -(-rows.size // _SAMPLED_TRACES)]
    count = traces.shape[-1]
    hop = max(1, count // 8)
    padded = np.zeros((chosen.size, max(count, 8 * hop) + 2 * hop), np.float32)
    padded[:, hop : hop + count] = _levelled(traces[np.unravel_index(chosen, live.shape)], count)[0]
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop, axis=-1)[:, : 9 * hop : hop]
    n_fft = scipy.fft.next_fast_len(max(2 * hop, 64), real=True)
    power = np.abs(scipy.fft.rfft(frames * np.hanning(2 * hop + 2)[1:-1].astype("f4"), n_fft)) ** 2
    power /= np.maximum(power.sum(axis=(1, 2), keepdims=True), 1e-30)
    total = power.sum(axis=(0, 1)).astype(float) / 8
    ranked = np.sort(power[:, 1:8], axis=1).sum(axis=0)
    # For Gaussian noise, the least and the median of seven powers are 1/7 and 0.76 of the mean.
    steady = np.minimum(7 * ranked[0], ranked[3] / 0.76)
    total, steady = _smoothed(np.stack([total, steady]), 1.0)
    signal = np.maximum(total - 1.1 * steady, 1e-3 * total) + 1e-12 * total.max() + 1e-300
    period = float(dominant_period(signal, n_fft))
    gain = _smoothed(signal / (signal + 0.5 * steady), max(1.0, 0.1 * n_fft / period))
    frequency = np.arange(gain.size) / n_fft
    share = np.cumsum(signal * gain)
    highest = frequency[np.searchsorted(share, 0.999 * share[-1])]
    return SignalBand(frequency, gain, period, float(np.clip(highest, 3 / period, 6 / period)))


def _smoothed(values: Array, bins: float) -> Array:
    return scipy.ndimage.gaussian_filter1d(values, bins, mode="mirror")


def envelopes(traces: Array, usable: Array, band: SignalBand) -> Envelopes:
    """Return the envelopes of (component, level, time) traces, of which ``usable`` take part."""
    components, levels, count = traces.shape
    n_fft = scipy.fft.next_fast_len(count + min(count, round(2 * band.period)), real=True)
    n_cells = min(scipy.fft.next_fast_len(round(n_fft * 1.25 * band.highest) + 1, real=True), n_fft)
    frequency = np.arange(min(n_cells, n_fft // 2 + 1)) / n_fft
    # A gain that leaves both ends of the band smoothly puts no long tail ahead of a strong event.
    low_cut = 1 - np.exp(-((3 * band.period * frequency) ** 2))
    high_cut = np.cos(np.pi / 2 * np.clip(2 * frequency / frequency[-1] - 1, 0, 1)) ** 2
    gain = (band.gain_at(frequency) * low_cut * high_cut * n_cells / n_fft).astype(np.float32)
    step = n_fft / n_cells
    power = np.empty((components, levels, int((count - 1) / step) + 1), np.float32)
    quiet, scale = np.empty((2, components, levels))
    block = max(8, _BLOCK_SAMPLES // n_fft // 8 * 8)

    def transform(corner: tuple[int, ...]) -> None:
        at = (corner[0], slice(corner[1] * block, (corner[1] + 1) * block))
        levelled, scale[at], recorded = _levelled(traces[at], n_fft)
        spectrum = scipy.fft.rfft(levelled)
        signal = np.zeros((len(spectrum), n_cells), np.complex64)
        np.multiply(spectrum[:, : gain.size], gain, out=signal[:, : gain.size])
        signal = scipy.fft.ifft(signal, overwrite_x=True)
        _powers(signal.view(np.float32), (recorded / step).astype(np.int64), power[at], quiet[at])

    for_each(transform, list(np.ndindex(components, -(-levels // block))), traces.nbytes / 4)
    scale *= usable
    if components == 1:
        return Envelopes(power[0], quiet[0], scale[0], (scale > 0).astype(float), step)
    return _summed(power, quiet, scale, step)


def _summed(power: Array, quiet: Array, scale: Array, step: float) -> Envelopes:
    """Add the components' powers, which gives a sum that the tool's orientation does not change."""
    largest = np.maximum(scale.max(axis=0), 1e-300)
    share = (scale / largest) ** 2
    noise = np.maximum(quiet, 1e-6 * power.max(axis=-1)) * share
    ranked = np.sort(np.where(scale > 0, noise, np.inf), axis=0)
    usual = np.take_along_axis(ranked, (scale > 0).sum(axis=0, keepdims=True) // 2, axis=0)
    usual = np.where(np.isfinite(usual), usual, 0)
    weight = np.minimum(1, _NOISIEST_COMPONENT * usual / np.maximum(noise, 1e-300)) * (scale > 0)
    share *= weight
    total = np.einsum("cl,clt->lt", share.astype(np.float32), power)
    return Envelopes(total, (share * quiet).sum(axis=0), scale.max(axis=0), weight**0.5, step)


def _levelled(traces: Array, length: int) -> tuple[Array, Array, Array]:
    """Return padded traces whose sizes add up to 1, their scales, and what was recorded."""
    padded = np.zeros((len(traces), length), np.float32)
    padded[:, : traces.shape[-1]] = traces
    scale, recorded = np.empty(len(traces)), np.empty((len(traces), 2), np.int64)
    _level(padded, traces.shape[-1], scale, recorded)
    return padded, scale, recorded


@compiled
def _level(traces: Array, count: int, scale: Array, recorded: Array) -> None:
    """Zero what is missing, muted or filled with nulls, and take out the line between the ends.

    A step at either end of the record would look like an arrival.
    """
    zero = np.float32(0)
    for i in range(traces.shape[0]):
        row = traces[i]
        for t in range(count):
            row[t] = row[t] if abs(row[t]) < np.float32(1e29) else zero
        first, last = 0, count
        while first < count - 1 and row[first + 1] == row[0]:
            first += 1
        while last > first + 1 and row[last - 2] == row[count - 1]:
            last -= 1
        first = first + 1 if first >= 3 else 0
        last = max(first, last - 1) if last <= count - 3 else count
        for t in range(first):
            row[t] = zero
        for t in range(last, count):
            row[t] = zero
        part = row[first:last]
        ends = (last - first) // 64
        start, end = zero, zero
        for t in range(ends):
            start += part[t] / np.float32(ends)
            end += part[last - first - 1 - t] / np.float32(ends)
        slope = (end - start) / np.float32(max(last - first - ends, 1))
        start -= slope * np.float32(ends / 2)
        size = zero
        for t in range(last - first):
            part[t] -= start + slope * np.float32(np.int32(t))
            size += abs(part[t])
        factor = np.float32(1) / size if size > np.float32(1e-36) else zero
        for t in range(last - first):
            part[t] *= factor
        scale[i] = size if factor > 0 else 0.0
        recorded[i, 0], recorded[i, 1] = first, last


@compiled
def _powers(signal: Array, recorded: Array, power: Array, quiet: Array) -> None:
    """Square interleaved complex rows, and find the mean power of each one's quietest eighth."""
    for i in range(power.shape[0]):
        pairs, row = signal[i], power[i]
        for t in range(row.size):
            row[t] = pairs[2 * t] * pairs[2 * t] + pairs[2 * t + 1] * pairs[2 * t + 1]
        first, last = recorded[i, 0], min(recorded[i, 1], row.size)
        length = (last - first) // 8
        least = np.inf if length > 0 else 0.0
        for eighth in range(8 if length > 0 else 0):
            part = row[first + eighth * length : first + (eighth + 1) * length]
            total = np.float32(0)
            for t in range(length):
                total += part[t]
            least = min(least, total / length)
        quiet[i] = least
