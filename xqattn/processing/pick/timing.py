"""Time a tracked arrival to a fraction of a sample: its envelope peak, locked to one phase."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.processing.pick.envelopes import SignalBand
from xqattn.processing.pick.track import FEWEST_LEVELS, Track
from xqattn.transforms.neighbours import (
    local_line,
    neighbourhoods,
    robust_trend,
    running_median,
    running_sum,
    trend_through,
)
from xqattn.transforms.windows import cut, dominant_period

# Lengths in dominant periods: the reach of a segment on each side of the arrival, and the
# traveltime over which dispersion turns its phase by only a fraction of a radian.
_SEGMENT_REACH, _PHASE_REACH = 4.5, 3.0
# An arrival that the track passed over must have this much more power than what precedes it.
_LEAST_CONTRAST = 15.0
_PILOT_LEVELS = 5
# The most likeness to its neighbours that a pick gives up to lie on their trend.
_PULL_OF_TREND, _UNLIKE = 0.25, 0.1


def segments(traces: Array, sample: Array, period: float) -> tuple[Array, Array]:
    """Cut (component, level, time) traces about their samples. Also return where each begins."""
    reach = max(8, round(_SEGMENT_REACH * period))
    length = scipy.fft.next_fast_len(2 * reach, real=True)
    first = np.rint(sample).astype(int) - length // 2
    dtype = np.float32 if traces.dtype == np.float32 else np.float64
    parts: Array = np.stack([cut(component, first, length) for component in traces], dtype=dtype)
    place = first[:, None] + np.arange(length)
    known = np.isfinite(parts) & (place >= 0) & (place < traces.shape[-1])
    edge = np.minimum(np.arange(length) + 0.5, np.arange(length)[::-1] + 0.5) / (0.2 * length)
    taper = known * (np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2).astype(dtype)
    parts[~known] = 0
    parts *= taper
    mean = parts.sum(axis=-1, keepdims=True) / np.maximum(taper.sum(axis=-1, keepdims=True), 1e-9)
    parts -= mean * taper
    return parts, first


def main_motion(parts: Array, period: float) -> Array:
    """Return the (component, level) direction of the motion in the middle of the segments."""
    lag = np.arange(parts.shape[-1]) - parts.shape[-1] // 2
    near = parts * np.exp(-((2 * lag / period) ** 2))
    near /= np.maximum(np.abs(near).max(axis=(0, 2), keepdims=True), 1e-300)
    return np.linalg.eigh(np.einsum("alt,blt->lab", near, near))[1][..., -1].T


def timed(
    traces: Array, weight: Array, track: Track, band: SignalBand, depth: Array
) -> tuple[Array, Array]:
    """Return each level's pick in samples, and whether it is doubtful. Every level is live."""
    parts, first = segments(traces, track.sample, band.period)
    if len(parts) > 1:
        parts = parts * weight[..., None]
        parts = np.einsum("cl,clt->lt", main_motion(parts, band.period), parts)[None]
    analytic, period = analytic_segments(parts[0], band, track.seen)
    power = analytic.real**2 + analytic.imag**2
    centre = track.sample - first
    peak = _nearest_peak(power, centre, period)
    contrast = _contrast(power, peak, period)
    seen = track.seen | ((contrast > _LEAST_CONTRAST) & (np.abs(peak - centre) < period / 2))
    seen &= power.any(axis=-1)
    sample = np.where(seen, first + peak, np.nan)
    if not seen.any():
        return track.sample, ~seen
    sample[seen] = _locked(analytic[seen], peak[seen], first[seen], depth[seen], period)
    if np.count_nonzero(seen) < max(FEWEST_LEVELS, seen.size / 2):
        return np.where(seen, sample, track.sample), ~seen
    trend = trend_through(sample, depth)
    miss = np.abs(sample - trend)
    step = np.abs(np.gradient(trend))
    astray = miss > np.maximum(period + step / 2, 8 * np.median(miss[seen]))
    astray |= sample > traces.shape[-1] - 1 - period / 2
    return np.where(seen, sample, trend), ~seen | astray


def analytic_segments(parts: Array, band: SignalBand, seen: Array) -> tuple[Array, float]:
    """Return the analytic segments without the frequencies of the noise, and their period."""
    length = parts.shape[-1]
    parts = parts / np.maximum(np.abs(parts).max(axis=-1, keepdims=True), 1e-37)
    spectrum = scipy.fft.rfft(parts)
    gain = band.gain_at(np.arange(spectrum.shape[-1]) / length)
    gain[0] /= 2
    spectrum *= gain.astype(parts.dtype)
    power = (np.abs(spectrum[seen]) ** 2).sum(axis=0)
    period = float(dominant_period(power.astype(float), length)) if power.any() else band.period
    return scipy.fft.ifft(spectrum, length), min(period, length / 4)


def _nearest_peak(power: Array, centre: Array, period: float) -> Array:
    """Climb the envelope from ``centre``, and refine its peak with a parabola."""
    reach = max(2, round(period / 2))
    first = np.rint(centre).astype(int) - reach - 1
    near = cut(power, first, 2 * reach + 3)
    is_peak = (near[:, 1:-1] >= near[:, :-2]) & (near[:, 1:-1] >= near[:, 2:])
    peak = first + 1 + (near[:, 1:-1] * is_peak).argmax(axis=-1)
    before, top, after = np.sqrt(cut(power, peak - 1, 3).astype(float)).T
    bend = np.minimum(before - 2 * top + after, -1e-300)
    vertex = peak + np.clip(0.5 * (before - after), 0.5 * bend, -0.5 * bend) / bend
    return np.where(is_peak.any(axis=-1), vertex, centre)


def _contrast(power: Array, peak: Array, period: float) -> Array:
    """Return the power at each peak over the mean power ahead of its pulse."""
    whole, length = np.rint(peak).astype(int), max(2, round(2 * period))
    before = cut(power, whole - round(1.25 * period) - length, length).mean(axis=-1)
    return cut(power, whole, 1)[:, 0] / np.maximum(before, 1e-20)


def _phase_at(analytic: Array, sample: Array, period: float) -> tuple[Array, Array]:
    """Return the instantaneous phase at fractional samples, and its rate in radians a sample."""
    whole = np.clip(np.floor(sample).astype(int), 0, analytic.shape[-1] - 2)
    rows = np.arange(whole.size)
    here, following = analytic[rows, whole], analytic[rows, whole + 1]
    rate = np.angle(following * here.conj()).astype(float)
    return np.angle(here) + rate * (sample - whole), np.maximum(rate, np.pi / period)


def _half_turn(angle: Array) -> Array:
    """Wrap to ±π/2, so that a trace of reversed polarity has its neighbours' phase."""
    return (angle + np.pi / 2) % np.pi - np.pi / 2


def _locked(analytic: Array, peak: Array, first: Array, depth: Array, period: float) -> Array:
    """Move each envelope peak to the phase that the peaks around it have."""
    trend = robust_trend(first + peak, depth)
    travelled = np.append(0, np.cumsum(np.abs(np.diff(trend))))
    around = neighbourhoods(travelled, _PHASE_REACH * period)
    phase, rate = _phase_at(analytic, peak, period)
    mean = np.unwrap(np.angle(running_sum(np.exp(2j * phase), *around))) / 2
    target = local_line(mean + _half_turn(phase - mean), travelled, *around)
    locked = peak - _half_turn(phase - target) / rate
    if peak.size >= FEWEST_LEVELS:
        locked = _on_the_right_lobe(analytic, locked, first, depth, period)
    for _ in range(2):
        phase, rate = _phase_at(analytic, locked, period)
        locked = locked - _half_turn(phase - target) / rate
    return first + locked


def _on_the_right_lobe(
    analytic: Array, locked: Array, first: Array, depth: Array, period: float
) -> Array:
    """Move a pick that is off the trend by whole lobes, unless its own pulse is clearly there.

    Between two lobes the envelope cannot tell which one is meant, but the neighbours can.
    """
    miss = first + locked - robust_trend(first + locked, depth)
    whole = first + locked > 1.25 * period
    off = np.flatnonzero((np.abs(miss) > period / 4) & (np.abs(miss) < 2 * period) & whole)
    if off.size == 0:
        return locked
    pulses = pulse_fronts(analytic, locked, period)
    middle = pulses[:, round(1.25 * period), None]
    pulses = pulses * np.exp(-1j * np.angle(middle))
    start, stop = neighbourhoods(np.arange(locked.size), _PILOT_LEVELS)
    pilot = running_sum(pulses, start[off], stop[off]) - pulses[off]
    pilot /= np.maximum(np.linalg.norm(pilot, axis=-1, keepdims=True), 1e-300)
    own, on_trend = (
        np.abs(np.sum(pulse_fronts(analytic[off], sample, period) * pilot.conj(), axis=-1))
        for sample in (locked[off], (locked - miss)[off])
    )
    # Where statics scatter the picks, the trend says little.
    scatter = running_median(np.abs(miss), min(10, miss.size - 1))[off]
    pull = _PULL_OF_TREND * np.exp(-((8 * scatter / period) ** 2))
    # Nor does it move a pulse that is as like its neighbours as can be.
    pull *= np.minimum((1 - own) / _UNLIKE, 1)
    moved = locked.copy()
    moved[off] -= miss[off] * (on_trend + pull > own)
    return moved


def pulse_fronts(analytic: Array, sample: Array, period: float) -> Array:
    """Cut the front of each pulse, which later events have not reached, with a norm of 1."""
    lead = round(1.25 * period)
    pulses = cut(analytic, np.rint(sample).astype(int) - lead, lead + round(0.75 * period) + 1)
    return pulses / np.maximum(np.linalg.norm(pulses, axis=-1, keepdims=True), 1e-30)
