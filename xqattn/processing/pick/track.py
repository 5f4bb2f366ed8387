"""Follow one arrival down the well, to within a fraction of a period."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from xqattn.core.types import Array
from xqattn.processing.pick.arrivals import Arrivals
from xqattn.processing.pick.envelopes import Envelopes
from xqattn.transforms.neighbours import running_median, trend_through

# With fewer levels there is no trend to follow.
FEWEST_LEVELS = 5
_FASTEST = 8000.0
# An earlier chain is the first arrival if it is worth this share of the levels.
_EARLIER_SHARE = 0.2
# Traveltime of S over that of P. No rock has less, and only mud has more.
_LEAST_RATIO, _GREATEST_RATIO = 1.3, 5.0
# A piece of an S track that spans less of the well than this may be a conversion or a reflection.
_SHORTEST_SHEAR = 0.25
# What a peak on the tube wave keeps of its merit, when a guide leads there.
_TUBE_WAVE_SHARE = 0.3


@dataclass(frozen=True)
class Well:
    """Depths in metres and a sample in seconds. The record and a tube wave begin at samples."""

    depth: Array
    dt: float
    start: float
    tube: Array | float = np.nan

    def holds_tube_wave(self, sample: Array, period: float) -> Array:
        """Tell which (level, peak) samples lie on the tube wave."""
        return np.abs(sample - np.reshape(self.tube, (-1, 1)) - period) < 1.25 * period


@dataclass(frozen=True)
class Track:
    """The arrival's sample at each level, whether it was seen there, and its mean clarity.

    ``suspect`` marks levels where what was seen may be another wave.
    """

    sample: Array
    seen: Array
    clarity: float
    suspect: Array | bool = False

    def unbroken(self, depth: Array, period: float) -> Array:
        """Give each level the share of the well that the track runs through it without a jump."""
        slope = np.diff(self.sample) / np.diff(depth)
        if slope.size < FEWEST_LEVELS:
            return np.ones(depth.size)
        expected = running_median(slope, 3) * np.diff(depth)
        jumps = np.abs(np.diff(self.sample) - expected) > 1.5 * period + np.abs(expected) / 2
        # A single stray level does not part the levels on its two sides.
        across = np.abs(self.sample[2:] - self.sample[:-2] - expected[1:] - expected[:-1])
        stray = jumps[1:] & jumps[:-1] & (across < 1.5 * period)
        jumps &= ~(np.append(stray, False) | np.append(False, stray))
        run = np.append(0, np.cumsum(jumps))
        return np.bincount(run)[run] / depth.size


def first_arrival(found: Envelopes, period: float, well: Well) -> Track:
    """Follow the earliest event that runs on from level to level, and is no tube wave."""
    # The source's trigger leaks into every channel at time zero, where no wave can have come.
    earliest = np.minimum(well.depth / _FASTEST / well.dt - period, 1.5 * period) - well.start
    peaks = Arrivals.between(found, period, earliest, np.full(earliest.shape, np.inf))
    track = _earliest(found, peaks, 1.0, period, well)
    on_tube = well.holds_tube_wave(track.sample[:, None], period)[:, 0]
    if np.count_nonzero(on_tube) < FEWEST_LEVELS:
        return track
    # In slow ground the tube wave is ahead. Where the two waves merge, nothing else runs on.
    other = _earliest(found, peaks, ~well.holds_tube_wave(peaks.sample, period), period, well)
    if other.clarity > track.clarity / 2 and other.unbroken(well.depth, period).min() == 1:
        return other
    return replace(track, suspect=on_tube)


def _earliest(
    found: Envelopes, peaks: Arrivals, allowed: Array | float, period: float, well: Well
) -> Track:
    """Follow the best chain of first peaks, then any fainter chain that lies well ahead of it."""
    merit = _merit_of_being_first(peaks, allowed)
    track = _followed(found, peaks, merit, period, well)
    ahead = allowed * peaks.clarity * (peaks.sample < track.sample[:, None] - 3 * period)
    needed = max(FEWEST_LEVELS, _EARLIER_SHARE * np.count_nonzero(found.scale))
    if ahead.max(axis=-1).sum() < needed:
        return track
    if peaks.chain(ahead, well.depth, well.start, period)[1] < needed:
        return track
    merit = np.where(peaks.sample < track.sample[:, None] - period, merit, 0)
    return _followed(found, peaks, merit, period, well)


def guided_arrival(
    found: Envelopes, period: float, well: Well, guide: Array, leeway: Array
) -> Track:
    """Follow the first event near the guide, which may be off by ``leeway`` and 1.5 periods."""
    leeway = leeway + 1.5 * period
    peaks = Arrivals.between(found, period, guide - 2 * leeway, guide + 2 * leeway)
    near = np.exp(-(((peaks.sample - guide[:, None]) / leeway[:, None]) ** 2))
    near *= np.where(well.holds_tube_wave(peaks.sample, period), _TUBE_WAVE_SHARE, 1)
    return _followed(found, peaks, _merit_of_being_first(peaks, near), period, well, guide)


def shear_arrival(found: Envelopes, period: float, well: Well, first: Array) -> Track:
    """Follow the strongest event at the times when S can come, given the samples of P."""
    time = first + well.start
    earliest = np.maximum(_LEAST_RATIO * time, time + period) - well.start
    peaks = Arrivals.between(found, period, earliest, _GREATEST_RATIO * time - well.start)
    size = peaks.size * ~well.holds_tube_wave(peaks.sample, period)
    merit = _share_of_largest(size) * (0.5 + 0.5 * peaks.clarity)
    track = _followed(found, peaks, merit, period, well)
    suspect = track.unbroken(well.depth, period) < _SHORTEST_SHEAR
    suspect |= well.holds_tube_wave(track.sample[:, None], period)[:, 0]
    return replace(track, suspect=suspect)


def _share_of_largest(size: Array) -> Array:
    return size / np.maximum(size.max(axis=-1, keepdims=True), 1e-300)


def _merit_of_being_first(peaks: Arrivals, near: Array | float) -> Array:
    """Give the chance that a peak is an event and no earlier one is. Size only settles ties."""
    clarity = peaks.clarity * near
    earlier = np.zeros_like(clarity)
    earlier[:, 1:] = np.maximum.accumulate(clarity[:, :-1], axis=-1)
    return (clarity + 0.1 * near * _share_of_largest(peaks.size * near)) * (1 - earlier)


def _followed(
    found: Envelopes,
    peaks: Arrivals,
    merit: Array,
    period: float,
    well: Well,
    guide: Array | None = None,
) -> Track:
    """Find the best chain, and give the levels that it passes over a peak or the trend."""
    own = np.where(merit.max(axis=-1) > 0, merit.argmax(axis=-1), -1)
    few = np.count_nonzero(found.scale) < FEWEST_LEVELS
    chosen = own if few else peaks.chain(merit, well.depth, well.start, period)[0]
    sample = peaks.of(peaks.sample, chosen)
    base = np.zeros(sample.shape) if guide is None else guide
    if (chosen < 0).all():
        return Track(np.nan * base if guide is None else base, chosen >= 0, 0.0)
    if (chosen < 0).any():
        trend = base + trend_through(sample - base, well.depth)
        miss = np.where(peaks.size > 0, np.abs(peaks.sample - trend[:, None]), np.inf)
        nearest = np.where(miss.min(axis=-1) < period, miss.argmin(axis=-1), -1)
        chosen = np.where(chosen >= 0, chosen, nearest)
        chosen = np.where(_is_displaced(found, peaks, chosen, own, trend, well), own, chosen)
        sample = np.where(chosen >= 0, peaks.of(peaks.sample, chosen), trend)
    clarity = np.nan_to_num(peaks.of(peaks.clarity, chosen)).sum() / np.count_nonzero(found.scale)
    return Track(sample, chosen >= 0, float(clarity))


def _is_displaced(
    found: Envelopes, peaks: Arrivals, chosen: Array, own: Array, trend: Array, well: Well
) -> Array:
    """Tell which levels have nothing on the trend, and an arrival of the right size elsewhere.

    A wrong depth or a late trigger does that.
    """
    on = chosen >= 0
    usual = np.interp(well.depth, well.depth[on], (peaks.of(peaks.size, chosen) * found.scale)[on])
    cell = np.clip(np.rint(trend / found.step).astype(int), 0, found.power.shape[-1] - 1)
    there = np.sqrt(found.power[np.arange(cell.size), cell]) * found.scale
    size = peaks.of(peaks.size, own) * found.scale
    alike = (size > usual / 3) & (size < 3 * usual)
    return ~on & (there < 0.1 * size) & alike & (peaks.of(peaks.clarity, own) > 0.9)
