"""Reduce a gather to spectra of exponentially damped windows at the picks.

Damping is a move to complex frequency, where the wave equation holds as exactly as it does at
real frequency. So the coda can be cut off where it has faded, and the window biases nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.transforms.windows import cut, is_clipped, nearest_sample, pulse_period, taper_values

FEWEST_LEVELS = 6
FEWEST_FREQUENCIES = 5

_MOST_LEVELS = 400
# The automatic window, and the part of it that a level must have, in dominant periods.
_PERIODS_BEFORE, _PERIODS_AFTER, _PERIODS_NEEDED = 3.0, 24.0, 2.0
_DAMPING_AT_END = 3.5
# A record has missed part of a pulse if it starts above this share of the peak.
_QUIET_START = 0.01
# The automatic band ends where typical spectra fall to this share of their peak, or into noise.
_LEAST_AMPLITUDE, _LEAST_SIGNAL_TO_NOISE = 0.02, 1.5


@dataclass(frozen=True)
class Gather:
    """The usable levels of one gather.

    Attributes
    ----------
    used : array
        Index of each usable level among all levels.
    depth, traveltime : array
        In metres and seconds.
    frequency : array
        Complex, in Hz.
    spectra : array
        (level, frequency), with phase from the pick, each scaled to an RMS of 1.
    noise : array
        The power that ambient noise adds to ``spectra``, or 0 where it was not recorded.
    redundancy : float
        Frequencies for each independent one.
    window : (float, float)
        Seconds from the pick.
    """

    used: Array
    depth: Array
    traveltime: Array
    frequency: Array
    spectra: Array
    noise: Array
    redundancy: float
    window: tuple[float, float]

    @property
    def power(self) -> Array:
        """Mean power spectrum of the levels."""
        return np.mean(np.abs(self.spectra) ** 2, axis=0)

    @property
    def centre(self) -> float:
        """Centroid of the power spectrum, in Hz."""
        return float(np.average(self.frequency.real, weights=self.power))


def reduce_gather(
    traces: Array,
    pick: Array,
    traveltime: Array,
    depth: Array,
    dt: float,
    window: tuple[float, float] | None,
    band: tuple[float, float] | None,
) -> tuple[Gather | None, Array]:
    """Return the gather, or None if too little is usable, and each level's flag.

    ``pick`` is in samples, and ``traveltime`` in seconds.
    """
    count = traces.shape[-1]
    traces = np.where(np.isfinite(traces), traces, np.nan).astype(float)
    period = pulse_period(traces, pick, dt)
    off_record = _cut_short(traces, pick, _PERIODS_NEEDED * period)
    room = count - pick[np.isfinite(pick) & ~off_record]
    if window is None:
        recorded = np.quantile(room, 0.1) if room.size else count
        window = (-_PERIODS_BEFORE * period * dt, min(_PERIODS_AFTER * period, recorded) * dt)
    lead, length = round(-window[0] / dt), round((window[1] - window[0]) / dt) + 1
    first = nearest_sample(pick) - lead
    segments = cut(traces, first, length)
    dead = ~np.isfinite(pick) | ~np.isfinite(traveltime) | ~(np.ptp(segments, axis=-1) > 0)
    flag = (
        flag_where(dead & ~off_record, Flag.DEAD_TRACE)
        | flag_where(is_clipped(segments), Flag.CLIPPED_TRACE)
        | flag_where(off_record, Flag.WINDOW_OFF_RECORD)
    )
    used = np.flatnonzero(flag == 0)
    if used.size < FEWEST_LEVELS:
        return None, flag
    used = used[np.linspace(0, used.size - 1, min(used.size, _MOST_LEVELS)).round().astype(int)]
    traces, first = traces[used], first[used]
    traces = np.nan_to_num(traces - np.nanmedian(traces, axis=-1, keepdims=True))
    traces /= np.abs(traces).max(axis=-1, keepdims=True)

    damping = _DAMPING_AT_END / window[1]
    shape = taper_values("auto", length, lead) * np.exp(-damping * dt * np.arange(length))
    frequency = scipy.fft.rfftfreq(length, dt) - 0.5j * damping / np.pi
    spectra = scipy.fft.rfft(cut(traces, first, length) * shape)
    noise = _noise_power(traces, first, shape, lead // 2)
    inside = _band_mask(frequency.real, spectra, noise, band)
    if inside.sum() < FEWEST_FREQUENCIES:
        return None, flag | flag_where(True, Flag.LOW_SIGNAL)
    frequency, spectra, noise = frequency[inside], spectra[:, inside], noise[:, inside]
    spectra = spectra * np.exp(-2j * np.pi * frequency.real * dt * (first - pick[used])[:, None])
    power = np.mean(np.abs(spectra) ** 2, axis=-1, keepdims=True)
    gather = Gather(
        used=used,
        depth=depth[used],
        traveltime=traveltime[used],
        frequency=frequency,
        spectra=spectra / np.sqrt(power),
        noise=noise / power,
        redundancy=float(length * np.sum(shape**4) / np.sum(shape**2) ** 2),
        window=(-lead * dt, (length - 1 - lead) * dt),
    )
    return gather, flag


def _cut_short(traces: Array, pick: Array, needed: float) -> Array:
    """Mark the levels whose pulse the start or the end of the record cuts through."""
    size = np.nan_to_num(np.abs(traces - traces.mean(axis=-1, keepdims=True)))
    under_way = size[:, :3].max(axis=-1) > _QUIET_START * size.max(axis=-1)
    return (pick < 0) | (under_way & (pick < needed)) | (pick + needed > traces.shape[-1])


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
