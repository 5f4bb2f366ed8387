"""Design the filter that turns each shot's monitor into the mean one, and apply it to traces."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from xqattn.core.errors import InputError
from xqattn.core.threads import for_slices
from xqattn.core.trace_flags import TraceFlag
from xqattn.core.types import Array
from xqattn.processing.clean.hum import GRIDS, hum_lines, remove_hum
from xqattn.processing.clean.samples import remove_bias, screen
from xqattn.transforms.lags import best_lags, correlation, phase_ramp, squared
from xqattn.transforms.loudness import (
    block_moments,
    known_quantile,
    long_blocks,
    single_precision,
    spread,
)

#: How far a filter reaches each way, in seconds: two periods of a large gun's bubble.
REACH = 0.3
_LATEST = 0.1
# A monitor that correlates this well with the typical one heard the same kind of shot.
_ALIKE = 0.6
# The filter is 1 where the monitor has under this share of its peak power.
_WATER_LEVEL = 1e-5
# As a share of the monitor's peak.
_QUIET_START = 0.025
_SAMPLED, _BATCH = 32, 64
_UNFILTERED = (TraceFlag.ABSENT | TraceFlag.DEAD | TraceFlag.CLIPPED).value


def shaping_filters(
    monitors: Array,
    present: Array,
    *,
    dt: float,
    trace_dt: float,
    reach: int,
    swept: bool,
    delayed: bool,
) -> dict[str, Any]:
    """Return a filter of 2·reach + 1 samples for each firing of (sensor, firing, time) monitors.

    With it come the shot's delay (s), gain and tilt (dB per 100 Hz), which are NaN where the
    monitor failed. Such a shot takes the gain and spectrum of the nearest one whose monitor worked.
    ``delayed`` says that the recording began after the shot.
    """
    count = present.shape[-1]
    found = {key: np.full(count, np.nan) for key in ("delay", "gain", "tilt")}
    if not present.any():
        return {"filters": np.tile(np.arange(-reach, reach + 1) == 0, (count, 1)), **found}
    whole = present & ~(_begin_loud(monitors, present)[:, None] if delayed else np.False_)
    if not whole.any():
        raise InputError(
            "The recording starts after the shot, and has cut off the pulse on the source "
            "monitors. Name a farther one with open_vsp(monitor=), or leave normalize_source out."
        )
    spectra, lag, sound, noise, n_fft = _best_sensor(monitors, whole, dt, swept)
    if 2 * sound.sum() < (recorded := present.any(axis=0).sum()):
        raise InputError(
            f"Only {sound.sum()} of {recorded} source monitors hold a usable signal: the rest are "
            "dead, clipped or unlike each other. Name another with open_vsp(monitor=), or leave "
            "normalize_source out."
        )
    bins = spectra.shape[-1]
    lag = lag[sound] - _centre(lag[sound])
    spectra = spectra[sound] * phase_ramp(lag, n_fft, bins)
    gain = np.sqrt(correlation(squared(spectra), n_fft))
    spectra /= gain[:, None]
    mean = spectra.mean(axis=0)
    mean_power, power = squared(mean), squared(spectra)
    floor = (2 * noise / gain[:, None] ** 2 + _WATER_LEVEL * mean_power.max()).astype(np.float32)
    shape = (mean * spectra.conj() + floor) / (power + floor)
    gain /= np.exp(_centre(np.log(gain)))
    found["delay"][sound], found["gain"][sound] = lag * dt, gain
    found["tilt"][sound] = _tilt(shape, mean_power, np.arange(bins) / (n_fft * dt))
    heard = np.flatnonzero(sound)
    nearest = np.round(np.interp(np.arange(count), heard, np.arange(heard.size))).astype(int)
    shape = shape[nearest] if heard.size < count else shape
    filters = _impulse_responses(shape, n_fft * dt, trace_dt, reach)
    return {"filters": filters / gain[nearest, None].astype(np.float32), **found}


def _begin_loud(monitors: Array, present: Array) -> Array:
    """Tell for each sensor whether its usual record begins in the midst of the signal."""
    some = spread(present.shape[-1], _SAMPLED)
    size = np.abs(monitors[:, some] - known_quantile(monitors[:, some])[..., None])
    start = size[..., :3].mean(axis=-1) / (size.max(axis=-1) + 1e-30)
    return known_quantile(np.where(present[:, some], start, np.nan)) > _QUIET_START


def _centre(values: Array) -> float:
    """Return the mean, without the wild values that misfires have."""
    off = np.abs(values - np.median(values))
    return float(values[off <= 5 * np.median(off)].mean() if values.size > 4 else values.mean())


def _best_sensor(
    monitors: Array, present: Array, dt: float, swept: bool
) -> tuple[Array, Array, Array, float, int]:
    """Return the spectra, lags, soundness, noise and FFT length of the steadiest sensor."""
    best, merit = None, -1.0
    for traces, there in zip(monitors, present, strict=True):
        rows, live = _conditioned(traces, there, dt, swept)
        n_fft = scipy.fft.next_fast_len(rows.shape[-1] + round((REACH + _LATEST) / dt), real=True)
        spectra = scipy.fft.rfft(rows, n_fft)
        size = np.sqrt(correlation(squared(spectra), n_fft))
        live &= size > 0
        lag, likeness, noise = np.zeros(len(rows)), np.zeros(len(rows)), 0.0
        if live.any():
            unit = spectra / np.where(live, size, np.inf)[:, None]
            some = np.flatnonzero(live)[spread(live.sum(), _SAMPLED)]
            heights = np.abs(unit[some])
            typical = some[(heights @ known_quantile(heights, axis=0)).argmax()]
            power = squared(unit[typical])
            # The frequencies that hold all but a thousandth of the energy are enough for a lag.
            bins = max(int(np.searchsorted(np.cumsum(power), 0.999 * power.sum())) + 1, 4)
            cross = unit[:, :bins] * unit[typical, :bins].conj()
            lag, likeness, trough = best_lags(cross, n_fft, round(_LATEST / dt))
            likeness *= live & (likeness > np.maximum(_ALIKE, -trough))
            noise = _noise_floor(squared(spectra[some]))
        if likeness.sum() > merit:
            best, merit = (spectra, lag, likeness > 0, noise, n_fft), likeness.sum()
    assert best is not None
    return best


def _conditioned(traces: Array, present: Array, dt: float, swept: bool) -> tuple[Array, Array]:
    """Return the monitors without bias and hum, cut where the source dies away, and the live."""
    rows = single_precision(traces)[0]
    live = present & (screen(rows).flags == 0)
    chosen = np.flatnonzero(live)
    if swept or not live.any() or rows.shape[-1] < 64:
        return rows, live
    remove_bias(rows, chosen)
    remove_hum(rows, chosen, hum_lines(rows, chosen, dt, GRIDS)[1], dt)
    size = max(long_blocks(rows.shape[-1]) // 2, 8)
    power = block_moments(rows[chosen[spread(chosen.size, _SAMPLED)]], size)[1]
    power = known_quantile(power / (power.max(axis=-1, keepdims=True) + 1e-30), axis=0)
    loud = np.flatnonzero(power > 2 * known_quantile(power, 0.25) + 1e-8)
    if loud.size == 0 or power.min() > 0.1 or (loud[-1] + 3) * size > rows.shape[-1]:
        return rows, live
    rows = rows[:, : (loud[-1] + 3) * size]
    rows[:, -size:] *= np.cos(np.pi / 2 * np.arange(size, dtype=np.float32) / size) ** 2
    return rows, live


def _noise_floor(power: Array) -> float:
    """Return the power in the quietest tenth of the band, unless that too is signal."""
    typical = known_quantile(power, axis=0)
    return float(min(known_quantile(typical, 0.1), 1e-3 * typical.max()))


def _tilt(shape: Array, power: Array, frequency: Array) -> Array:
    """Return the slope of each shot's spectrum against the mean one, in dB per 100 Hz."""
    weight = power * (power > 0.01 * power.max())
    band = np.flatnonzero(weight)
    lever = frequency[band] - np.average(frequency, weights=weight)
    slope = weight[band] * lever / max(weight[band] @ lever**2, 1e-300)
    return -1000 * np.log10(squared(shape[:, band]) + 1e-30) @ slope


def _impulse_responses(shape: Array, seconds: float, dt: float, reach: int) -> Array:
    """Sample filters that are given every 1/seconds Hz at intervals of ``dt``."""
    n_fft = round(seconds / dt)
    change = scipy.fft.irfft(shape - 1, n_fft)
    lags = np.arange(-reach, reach + 1)
    taper = scipy.signal.windows.tukey(lags.size, 0.3) * (2 * np.abs(lags) < n_fft)
    filters = change[:, lags % n_fft] * taper.astype(np.float32)
    filters[:, reach] += 1
    return filters


def shaped(
    traces: Array, index: Array, skip: Array, filters: Array, delay: Array, *, dt: float
) -> dict[str, Array]:
    """Filter (depth, time) traces, each with its firing's filter, and remove its delay."""
    samples, reach = traces.shape[-1], filters.shape[-1] // 2
    out = np.empty(traces.shape, np.float32 if traces.dtype == np.float32 else float)
    n_fft = scipy.fft.next_fast_len(samples + reach + 16, real=True)
    lag = np.nan_to_num(delay) / dt

    def shape_rows(part: slice) -> None:
        for start in range(part.start, part.stop, _BATCH):
            some = slice(start, min(start + _BATCH, part.stop))
            _shape(traces[some], index[some], skip[some], filters, lag, n_fft, out[some])

    for_slices(shape_rows, len(traces), out.nbytes)
    return {"traces": out}


def _shape(
    traces: Array, index: Array, skip: Array, filters: Array, lag: Array, n_fft: int, out: Array
) -> None:
    rows, scale = single_precision(traces)
    found, gaps, _ = screen(rows)
    left = skip | (index < 0) | (found & _UNFILTERED != 0)
    if not left.all():
        used, which = np.unique(np.where(left, index.max(), index), return_inverse=True)
        response = scipy.fft.rfft(filters[used], n_fft)
        response *= phase_ramp(lag[used], n_fft, response.shape[-1])
        spectrum, first = scipy.fft.rfft(rows, n_fft), filters.shape[-1] // 2
        spectrum *= response if used.size == 1 else response[which]
        out[:] = scipy.fft.irfft(spectrum, n_fft, overwrite_x=True)[:, first:][:, : out.shape[-1]]
        if scale != 1:
            out *= scale
    padded = gaps & ~left
    out[padded] = np.where(np.isfinite(traces[padded]), out[padded], traces[padded])
    out[left] = traces[left]
