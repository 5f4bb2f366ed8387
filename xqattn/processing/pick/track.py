"""Follow one arrival down the well, to within a fraction of a period."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from xqattn.core.types import Array
from xqattn.processing.pick.arrivals import Arrivals
from xqattn.processing.pick.envelopes import Envelopes
from xqattn.transforms.neighbours import robust_trend, running_median, trend_through

# With fewer levels there is no trend to follow.
FEWEST_LEVELS = 5
ANY_ANGLE = (0.0, 90.0)
_FASTEST = 8000.0
# An earlier chain is the first arrival if it is worth this share of the levels.
_EARLIER_SHARE = 0.2
# Traveltime of S over that of P. No rock has less, and only mud has more.
_LEAST_RATIO, _GREATEST_RATIO = 1.3, 5.0
# A piece of an S track that spans less of the well than this may be a conversion or a reflection.
_SHORTEST_SHEAR = 0.25
# In periods: a jump that no static explains, and how little an electrical pulse differs in time.
_LONGEST_STATIC, _SIMULTANEOUS = 3.0, 0.08
_MAIN_PIECE = 0.6
# Periods by which a level may follow one that is further from the source.
_LONGEST_LEAD = 0.5
# A peak's power over the trace's quietest: enough by itself, enough on most levels around, and
# enough among such levels. A chain through noise reaches the last, and seldom the second.
_LOUD, _LOUD_TOGETHER, _AUDIBLE = 25.0, 11.0, 4.0
# What a peak on the tube wave keeps of its merit, when a guide leads there.
_TUBE_WAVE_SHARE = 0.3


@dataclass(frozen=True)
class Well:
    """Depths in metres and a sample in seconds. The record and a tube wave begin at samples.

    ``offset`` and ``drop`` are the metres across and down from the source, where they are known.
    The recorded components feel the direct wave between the degrees from the vertical in ``felt``.
    """

    depth: Array
    dt: float
    start: float
    tube: Array | float = np.nan
    offset: Array | float = 0.0
    drop: Array | float = np.inf
    felt: tuple[float, float] = ANY_ANGLE

    @property
    def unfelt(self) -> Array:
        """Tell which levels' straight rays hardly move the recorded components."""
        angle = np.degrees(np.arctan2(self.offset, np.abs(self.drop)))
        return np.isfinite(self.drop) & ((angle < self.felt[0]) | (angle > self.felt[1]))

    @property
    def grazing(self) -> Array:
        """Tell which levels' straight rays are nearer the horizontal than the vertical."""
        return np.broadcast_to(self.offset > self.drop, self.depth.shape)

    def reached_from_below(self, sample: Array, period: float) -> Array:
        """Tell which grazing levels are clearly later than one that is further from the source.

        The direct wave has no such short cut: the event is a head wave or a reflection, or is
        preceded by one.
        """
        late, known = np.zeros(sample.shape, bool), np.isfinite(sample + self.offset)
        if self.grazing.any() and np.count_nonzero(known) >= FEWEST_LEVELS:
            trend = robust_trend(sample[known], self.depth[known])
            inward = np.argsort(-np.hypot(self.offset, self.drop)[known])
            lag = trend[inward] - np.minimum.accumulate(trend[inward])
            late[np.flatnonzero(known)[inward]] = lag > _LONGEST_LEAD * period
        return late & self.grazing

    def holds_tube_wave(self, sample: Array, period: float) -> Array:
        """Tell which (level, peak) samples lie on the tube wave."""
        return np.abs(sample - np.reshape(self.tube, (-1, 1)) - period) < 1.25 * period


@dataclass(frozen=True)
class Track:
    """The arrival's sample at each level, whether it was seen there, and its mean clarity.

    ``suspect`` marks levels where what was seen may be another wave, and ``on_stack`` those where
    it was seen on a stack of close levels.
    """

    sample: Array
    seen: Array
    clarity: float
    suspect: Array | bool = False
    on_stack: Array | bool = False

    def unbroken(self, depth: Array, jump: float) -> Array:
        """Give each level the share of the well that the track runs through it without a jump."""
        slope = np.diff(self.sample) / np.diff(depth)
        if slope.size < FEWEST_LEVELS:
            return np.ones(depth.size)
        expected = running_median(slope, 3) * np.diff(depth)
        jumps = np.abs(np.diff(self.sample) - expected) > jump + np.abs(expected) / 2
        # A single stray level does not part the levels on its two sides.
        across = np.abs(self.sample[2:] - self.sample[:-2] - expected[1:] - expected[:-1])
        stray = jumps[1:] & jumps[:-1] & (across < jump)
        jumps &= ~(np.append(stray, False) | np.append(False, stray))
        run = np.append(0, np.cumsum(jumps))
        return np.bincount(run)[run] / depth.size


def first_arrival(found: Envelopes, period: float, well: Well) -> Track:
    """Follow the earliest event that runs on from level to level, and is no tube wave."""
    # The source's trigger leaks into every channel at time zero, where no wave can have come.
    earliest = np.minimum(well.depth / _FASTEST / well.dt - period, 1.5 * period) - well.start
    peaks = Arrivals.between(found, period, earliest, np.full(earliest.shape, np.inf))
    track = _earliest(found, peaks, 1.0, period, well)
    track = _past_crosstalk(found, peaks, track, earliest, period, well)
    on_tube = well.holds_tube_wave(track.sample[:, None], period)[:, 0]
    if np.count_nonzero(on_tube) >= FEWEST_LEVELS:
        # In slow ground the tube wave is ahead. Where the two waves merge, nothing else runs on.
        other = _earliest(found, peaks, ~well.holds_tube_wave(peaks.sample, period), period, well)
        whole = other.unbroken(well.depth, 1.5 * period).min() == 1
        if other.clarity > track.clarity / 2 and whole:
            return other
        return replace(track, suspect=on_tube)
    # Pieces that do not join are different waves, such as one in the casing. Only one that
    # spans most of the well is trusted.
    share = track.unbroken(well.depth, _LONGEST_STATIC * period)
    return replace(track, suspect=track.suspect | (share < _MAIN_PIECE))


def _past_crosstalk(
    found: Envelopes, peaks: Arrivals, track: Track, earliest: Array, period: float, well: Well
) -> Track:
    """Leave a pulse that comes on all levels at once for a strong one that travels."""
    live = np.count_nonzero(found.scale)
    if live < 2 * FEWEST_LEVELS or not track.seen.any():
        return track
    moment = np.quantile(track.sample[track.seen], 0.1)
    apart = np.where(peaks.size > 0, np.abs(peaks.sample - moment), np.inf)
    at_once = apart.min(axis=-1) < _SIMULTANEOUS * period
    unsought = (found.scale > 0) & (earliest > moment - found.step)
    if at_once.sum() < FEWEST_LEVELS or np.count_nonzero(at_once | unsought) < 0.8 * live:
        return track
    other = _earliest(found, peaks, apart > period, period, well)
    if other.clarity < 0.5 or np.ptp(other.sample) < 2 * period:
        return track
    strong = 2 * found.at(other.sample) > found.at(np.full(len(apart), moment))
    return other if np.count_nonzero(strong) > live / 2 else track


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
    faint = _followed(found, peaks, merit, period, well)
    # One that dies out may be a wave in the casing as well as a fading P ahead of S.
    return replace(faint, suspect=bool(faint.seen[found.scale > 0].mean() < _MAIN_PIECE))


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
    suspect = track.unbroken(well.depth, 1.5 * period) < _SHORTEST_SHEAR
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
    loud = _stands_out(found, peaks, chosen)
    if np.count_nonzero(loud) >= max(FEWEST_LEVELS, np.count_nonzero(chosen >= 0) / 2):
        chosen = np.where(loud, chosen, -1)
        sample = peaks.of(peaks.sample, chosen)
    if (chosen < 0).any():
        trend = base + trend_through(sample - base, well.depth)
        miss = np.where(peaks.size > 0, np.abs(peaks.sample - trend[:, None]), np.inf)
        nearest = np.where(miss.min(axis=-1) < period, miss.argmin(axis=-1), -1)
        loud = _stands_out(found, peaks, np.where(chosen >= 0, chosen, nearest))
        chosen = np.where(loud & (chosen < 0), nearest, chosen)
        displaced = _is_displaced(found, peaks, chosen, own, trend, well)
        chosen, loud = np.where(displaced, own, chosen), loud | displaced
        sample = np.where(chosen >= 0, peaks.of(peaks.sample, chosen), trend)
    clarity = np.nan_to_num(peaks.of(peaks.clarity, chosen)).sum() / np.count_nonzero(found.scale)
    return Track(sample, loud, float(clarity))


def _stands_out(found: Envelopes, peaks: Arrivals, chosen: Array) -> Array:
    """Tell which chosen peaks are louder than the best of the noise would be."""
    ratio = np.nan_to_num(peaks.of(peaks.size, chosen)) ** 2 / np.maximum(found.quiet, 1e-300)
    live = found.scale > 0
    around = np.zeros(ratio.size)
    around[live] = running_median(ratio[live], min(3, int(live.sum()) - 1))
    return (ratio > _LOUD) | (
        (around > _LOUD_TOGETHER) & (ratio > np.maximum(_AUDIBLE, around / 4))
    )


def _is_displaced(
    found: Envelopes, peaks: Arrivals, chosen: Array, own: Array, trend: Array, well: Well
) -> Array:
    """Tell which lone levels have nothing on the trend, and an arrival of the right size elsewhere.

    A wrong depth or a late trigger does that.
    """
    on = chosen >= 0
    usual = np.interp(well.depth, well.depth[on], (peaks.of(peaks.size, chosen) * found.scale)[on])
    size = peaks.of(peaks.size, own) * found.scale
    alike = (size > usual / 3) & (size < 3 * usual)
    alone = np.convolve(on, np.ones(5))[2:-2] >= 2
    return (
        ~on & alone & (found.at(trend) < 0.1 * size) & alike & (peaks.of(peaks.clarity, own) > 0.9)
    )
