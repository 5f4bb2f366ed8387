"""Time the arrival on left-out traces, from the picks and pulses of the sound ones."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.core.types import Array
from xqattn.processing.pick.envelopes import SignalBand
from xqattn.processing.pick.timing import analytic_segments, main_motion, pulse_fronts, segments
from xqattn.transforms.neighbours import trend_through
from xqattn.transforms.windows import cut

_PILOT_LEVELS = 6
# The trend is good to this many periods, plus a share of the time from the nearest sound level.
_LEEWAY, _SHARE_OF_GAP, _MOST_LEEWAY = 0.5, 0.1, 1.0
# The likeness that a pick gives up to lie on the trend and not a leeway off it.
_PULL_OF_TREND = 0.25
# An arrival has this much more power than what precedes it, and this likeness to the pilot.
_LEAST_CONTRAST, _LEAST_LIKENESS = 6.0, 0.5


def timed_beside(
    traces: Array, used: Array, picks: Array, levels: Array, band: SignalBand, depth: Array
) -> Array:
    """Return the sample of the arrival at each of these levels, or NaN where none is seen.

    Ringing delays the envelope's peak, so the front of the pulse is matched with that of the
    nearest levels that have ``picks``. None of these levels bears on another.
    """
    sound = np.flatnonzero(np.isfinite(picks))
    if sound.size < 2:
        return np.full(levels.size, np.nan)
    trend = trend_through(picks, depth)[levels]
    count = min(_PILOT_LEVELS, sound.size)
    start = np.clip(np.searchsorted(sound, levels) - count // 2, 0, sound.size - count)
    around = start[:, None] + np.arange(count)
    models, first, period = _about(traces[:, sound], used[:, sound], picks[sound], band)
    pilot = _pilots(pulse_fronts(models, picks[sound] - first, period), around)
    # Each front was cut at the sample nearest to its pick.
    rounding = (picks[sound] - np.rint(picks[sound]))[around].mean(axis=-1)
    own, first, _ = _about(traces[:, levels], used[:, levels], trend, band)
    gap = np.abs(picks[sound][around] - trend[:, None]).min(axis=-1)
    leeway = np.minimum(_LEEWAY * period + _SHARE_OF_GAP * gap, _MOST_LEEWAY * period)
    reach, lead = round(2 * _MOST_LEEWAY * period) + 1, round(1.25 * period)
    earliest = np.rint(trend - first).astype(int) - reach
    near = cut(own.real, earliest - lead, 2 * reach + pilot.shape[-1])
    fronts = sliding_window_view(near, pilot.shape[-1], axis=-1)
    size = np.sqrt(np.einsum("lkt,lkt->lk", fronts, fronts))
    likeness = np.abs(np.einsum("lkt,lt->lk", fronts, pilot)) / np.maximum(size, 1e-30)
    off = (np.arange(2 * reach + 1) - reach) / leeway[:, None]
    middle = likeness[:, 1:-1]
    is_peak = (middle >= likeness[:, :-2]) & (middle >= likeness[:, 2:])
    best = 1 + np.where(is_peak, middle - _PULL_OF_TREND * off[:, 1:-1] ** 2, -np.inf).argmax(-1)
    before, top, after = cut(likeness, best - 1, 3).T
    vertex = np.clip(0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-9), -1, 1)
    sample = first + earliest + best + vertex + rounding
    seen = (top > _LEAST_LIKENESS) & _rises(np.abs(own) ** 2, earliest + best, period)
    return np.where(seen & (sample >= 0) & (sample <= traces.shape[-1] - 1), sample, np.nan)


def _about(
    traces: Array, used: Array, sample: Array, band: SignalBand
) -> tuple[Array, Array, float]:
    """Return each level's analytic segment along its motion, where it begins, and the period."""
    parts, first = segments(traces, sample, band.period)
    parts = parts.astype(float) * used[..., None]
    along = np.einsum("cl,clt->lt", main_motion(parts, band.period), parts)
    analytic, period = analytic_segments(along, band, np.ones(len(along), bool))
    return analytic, first, period


def _pilots(fronts: Array, around: Array) -> Array:
    """Sum each row of neighbours, turned to one polarity, into a real pulse with a norm of 1."""
    near = fronts.real[around]
    sign = np.sign(np.einsum("lnt,lt->ln", near, near[:, around.shape[-1] // 2]))
    pilot = np.einsum("ln,lnt->lt", sign, near)
    return pilot / np.maximum(np.linalg.norm(pilot, axis=-1, keepdims=True), 1e-30)


def _rises(power: Array, at: Array, period: float) -> Array:
    """Tell where the power about a sample stands well above that ahead of its pulse."""
    whole, ahead = max(2, round(period)), max(2, round(2 * period))
    before = cut(power, at - round(1.25 * period) - ahead, ahead).mean(axis=-1)
    return cut(power, at - whole // 2, whole).mean(axis=-1) > _LEAST_CONTRAST * before
