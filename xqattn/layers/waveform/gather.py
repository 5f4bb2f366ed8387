"""Reduce a gather to spectra of exponentially damped windows at the picks.

Damping is a move to complex frequency, where the wave equation holds as exactly as it does at
real frequency. So the coda can be cut off where it has faded, and the window biases nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.transforms.windows import cut, is_clipped, nearest_sample, pulse_period, taper_values

FEWEST_LEVELS = 6
FEWEST_FREQUENCIES = 5

# Beyond the first count, levels within a share of the shortest period are binned. Beyond the
# second, some bins are left out.
_DENSE, _MOST_LEVELS, _BIN_PERIODS = 200, 400, 0.25
_LEVELS_SAMPLED = 100
# The automatic window, and the part of it that a level must have, in dominant periods.
_PERIODS_BEFORE, _PERIODS_AFTER, _PERIODS_NEEDED = 3.0, 24.0, 2.0
_DAMPING_AT_END = 3.5
# Damping makes neighbouring frequencies alike, so with this many every second one will do.
_AMPLE_FREQUENCIES = 40
# A record has missed part of a pulse if it starts above this share of the peak.
_QUIET_START = 0.01
# The automatic band ends where typical spectra fall to this share of their peak, or into noise.
_LEAST_AMPLITUDE, _LEAST_SIGNAL_TO_NOISE = 0.02, 1.5


@dataclass(frozen=True)
class Recording:
    """One gather as it was recorded.

    Attributes
    ----------
    traces : array
        (level, time).
    pick, traveltime : array
        In samples of the trace, and in seconds from the shot.
    depth : array
        In metres.
    record : array
        Equal for levels that shared their shots, and rising through the job.
    fold : array
        The shots that were stacked.
    """

    traces: Array
    pick: Array
    traveltime: Array
    depth: Array
    record: Array
    fold: Array
    dt: float


@dataclass(frozen=True)
class Gather:
    """The usable levels of one gather. Each row is a level, or a bin of close ones.

    Attributes
    ----------
    row : array
        For every recorded level, its row here, or -1.
    depth, traveltime, record, fold : array
        By row, as in ``Recording``.
    frequency : array
        Complex, in Hz.
    spectra : array
        (row, frequency), with phase from the pick, each scaled to an RMS of 1.
    noise : array
        The power that ambient noise adds to ``spectra``, or 0 where it was not recorded.
    redundancy : float
        Frequencies for each independent one.
    window, band : (float, float)
        Seconds from the pick, and Hz.
    """

    row: Array
    depth: Array
    traveltime: Array
    record: Array
    fold: Array
    frequency: Array
    spectra: Array
    noise: Array
    redundancy: float
    window: tuple[float, float]
    band: tuple[float, float]

    @cached_property
    def power(self) -> Array:
        """Mean power spectrum of the levels."""
        return np.mean(np.abs(self.spectra) ** 2, axis=0)

    @cached_property
    def centre(self) -> float:
        """Centroid of the power spectrum, in Hz."""
        return float(np.average(self.frequency.real, weights=self.power))

    @property
    def highest(self) -> float:
        """The highest frequency, in Hz."""
        return float(self.frequency.real[-1])

    def by_row(self, by_level: Array) -> Array:
        """Average a value of the recorded levels over each row."""
        used = self.row >= 0
        return np.bincount(self.row[used], by_level[used]) / np.bincount(self.row[used])

    def by_level(self, by_row: Array) -> Array:
        """Give each recorded level the values of its row, or NaN."""
        return np.concatenate([by_row, np.nan * by_row[:1]])[self.row]


def reduce_gather(
    recording: Recording, window: tuple[float, float] | None, band: tuple[float, float] | None
) -> tuple[Gather | None, Array]:
    """Return the gather, or None if too little is usable, and each level's flag."""
    traces, pick, dt = recording.traces, recording.pick, recording.dt
    lead, length, flag = _place_windows(recording, window)
    used = np.flatnonzero(flag == 0)
    if used.size < FEWEST_LEVELS:
        return None, flag
    first = nearest_sample(pick[used]) - lead
    traces = _centred(traces[used])
    window = (-lead * dt, (length - 1 - lead) * dt)
    damping = _DAMPING_AT_END / window[1]
    shape = taper_values("auto", length, lead) * np.exp(-damping * dt * np.arange(length))
    frequency = scipy.fft.rfftfreq(length, dt) - 0.5j * damping / np.pi
    spectra = scipy.fft.rfft(cut(traces, first, length) * shape)
    noise = _noise_power(traces, first, shape, lead // 2)
    inside = np.flatnonzero(_band_mask(frequency.real, spectra, noise, band))
    if inside.size < FEWEST_FREQUENCIES:
        return None, flag | flag_where(True, Flag.LOW_SIGNAL)
    stride = 2 if inside.size >= _AMPLE_FREQUENCIES else 1
    kept = inside[::stride]
    hertz = frequency.real[kept]
    spectra = spectra[:, kept] * np.exp(-2j * np.pi * hertz * dt * (first - pick[used])[:, None])
    power = np.mean(np.abs(spectra) ** 2, axis=-1, keepdims=True)
    gather = Gather(
        row=np.where(flag == 0, np.cumsum(flag == 0) - 1, -1),
        depth=recording.depth[used],
        traveltime=recording.traveltime[used],
        record=recording.record[used],
        fold=np.fmax(recording.fold[used], 1.0),
        frequency=frequency[kept],
        spectra=np.ascontiguousarray(spectra / np.sqrt(power)),
        noise=noise[:, kept] / power,
        redundancy=max(float(length * np.sum(shape**4) / np.sum(shape**2) ** 2) / stride, 1.0),
        window=window,
        band=(frequency.real[inside[0]], frequency.real[inside[-1]]),
    )
    return (_binned(gather) if used.size > _DENSE else gather), flag


def _place_windows(
    recording: Recording, window: tuple[float, float] | None
) -> tuple[int, int, Array]:
    """Return the samples before the pick and in all, and the flag of each level's window."""
    traces, pick, dt = recording.traces, recording.pick, recording.dt
    count, picked = traces.shape[-1], np.flatnonzero(np.isfinite(pick))
    some = picked[:: picked.size // _LEVELS_SAMPLED + 1] if picked.size else slice(1)
    period = pulse_period(np.nan_to_num(traces[some], posinf=0, neginf=0), pick[some], dt)
    off_record = _cut_short(traces, pick, _PERIODS_NEEDED * period)
    room = count - pick[np.isfinite(pick) & ~off_record]
    if window is None:
        recorded = np.quantile(room, 0.1) if room.size else count
        window = (-_PERIODS_BEFORE * period * dt, min(_PERIODS_AFTER * period, recorded) * dt)
    lead, length = round(-window[0] / dt), round((window[1] - window[0]) / dt) + 1
    segments = cut(traces, nearest_sample(pick) - lead, length)
    whole = np.isfinite(segments).all(axis=-1) & np.isfinite(pick + recording.traveltime)
    dead = ~whole | (segments.max(axis=-1) == segments.min(axis=-1))
    flag = (
        flag_where(dead & ~off_record, Flag.DEAD_TRACE)
        | flag_where(is_clipped(segments) & ~dead, Flag.CLIPPED_TRACE)
        | flag_where(off_record, Flag.WINDOW_OFF_RECORD)
    )
    return lead, length, flag


def _centred(traces: Array) -> Array:
    """Take off each trace's bias, and scale its peak to 1."""
    traces = traces.astype(float)
    traces[~np.isfinite(traces)] = 0
    traces -= np.median(traces[:, ::3], axis=-1, keepdims=True)
    traces /= np.maximum(traces.max(axis=-1), -traces.min(axis=-1))[:, None]
    return traces


def _binned(gather: Gather) -> Gather:
    """Stack close levels of one record without aligning them.

    That multiplies the down- and the upgoing waves alike by the mean of cos(2π·f·lag), with each
    level's lag from the middle of its bin, and this is divided out.
    """
    count, time, depth = gather.depth.size, gather.traveltime, gather.depth
    reach = count // 40
    after, before = (np.clip(np.arange(count) + step, 0, count - 1) for step in (reach, -reach))
    slowness = np.abs(time[after] - time[before]) / (depth[after] - depth[before])
    apart = np.quantile(slowness * np.gradient(depth), 0.9) * gather.highest
    size = int(np.clip(_BIN_PERIODS / max(apart, 1e-9), 1, np.ceil(count / _DENSE)))
    # Bins are counted in recorded levels, so that none reaches across a gap.
    place = np.flatnonzero(gather.row >= 0) // size
    starts = np.append(True, (np.diff(place) > 0) | (np.diff(gather.record) != 0))
    first, row = np.flatnonzero(starts), np.cumsum(starts) - 1
    members = np.bincount(row)

    def mean(values: Array) -> Array:
        return (np.add.reduceat(values, first).T / members).T

    turn = 2 * np.pi * gather.frequency
    spectra = gather.spectra * np.exp(-1j * turn * (time - mean(time)[row])[:, None])
    spectra *= np.where(np.sum(spectra * spectra[first][row].conj(), -1).real < 0, -1, 1)[:, None]
    spectra = mean(spectra) / mean(np.cos(turn * (slowness * (depth - mean(depth)[row]))[:, None]))
    power = np.mean(np.abs(spectra) ** 2, axis=-1, keepdims=True)
    kept = np.linspace(0, first.size - 1, min(first.size, _MOST_LEVELS)).round().astype(int)
    renumbered = np.full(first.size, -1)
    renumbered[kept] = np.arange(kept.size)
    return replace(
        gather,
        row=np.append(renumbered[row], -1)[gather.row],
        depth=mean(depth)[kept],
        traveltime=mean(time)[kept],
        record=gather.record[first[kept]],
        fold=(mean(gather.fold) * members)[kept],
        spectra=(spectra / np.sqrt(power))[kept],
        noise=(mean(gather.noise) / members[:, None] / power)[kept],
    )


def _cut_short(traces: Array, pick: Array, needed: float) -> Array:
    """Mark the levels whose pulse the start or the end of the record cuts through."""
    early = pick < needed
    size = np.nan_to_num(traces[early].astype(float), posinf=0, neginf=0)
    size = np.abs(size - size.mean(axis=-1, keepdims=True))
    early[early] = size[:, :3].max(axis=-1) > _QUIET_START * size.max(axis=-1)
    return (pick < 0) | early | (pick + needed > traces.shape[-1])


def _noise_power(traces: Array, first: Array, shape: Array, fewest: int) -> Array:
    """Measure the noise before each window, as the damped window would pass it."""
    length = shape.size
    recorded = np.clip(first, 0, length)[:, None]
    position = (np.arange(length) - (length - recorded) + 0.5) / np.maximum(recorded, 1)
    taper = np.sin(np.pi * np.clip(position, 0, 1)) * (recorded >= fewest)
    power = np.abs(scipy.fft.rfft(cut(traces, first - length, length) * taper)) ** 2
    power *= np.sum(shape**2) / np.maximum(np.sum(taper**2, axis=-1, keepdims=True), 1.0)
    return scipy.ndimage.uniform_filter1d(power, 5, axis=-1).clip(0)


def _band_mask(
    frequency: Array, spectra: Array, noise: Array, band: tuple[float, float] | None
) -> Array:
    if band is not None:
        return (frequency >= band[0]) & (frequency <= band[1]) & (frequency > 0)
    power = np.abs(spectra) ** 2
    scale = power.sum(axis=-1, keepdims=True)
    typical, floor = (np.median(values / scale, axis=0) for values in (power, noise))
    strong = typical > np.maximum(
        _LEAST_AMPLITUDE**2 * typical.max(), _LEAST_SIGNAL_TO_NOISE**2 * floor
    )
    strong[[0, -1]] = False
    # Notches do not end the band, but a long stretch of weak frequencies does.
    runs = scipy.ndimage.label(scipy.ndimage.binary_closing(strong, np.ones(5)) | strong)[0]
    return (runs == runs[np.argmax(typical * strong)]) & (runs > 0)
