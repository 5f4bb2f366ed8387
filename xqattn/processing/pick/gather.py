"""Pick one gather: find its band, track the wanted wave, and time it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xqattn.core.types import Array
from xqattn.processing.pick.envelopes import Envelopes, SignalBand, envelopes, gather_band
from xqattn.processing.pick.shear import Shear
from xqattn.processing.pick.spoilt import timed_beside
from xqattn.processing.pick.timing import timed
from xqattn.processing.pick.track import (
    FEWEST_LEVELS,
    Track,
    Well,
    first_arrival,
    guided_arrival,
)
from xqattn.transforms.neighbours import trend_through

# Under this mean clarity, close levels are stacked to see the arrival.
_FAINT_TRACK = 0.6
# Metres a second. Levels within half a wavelength at this speed add up in phase, or nearly.
_SLOW_ROCK = 1500.0


def pick_gather(traces: Array, depth: Array, skip: Array | None = None) -> dict[str, Array]:
    """Pick the first arrival on (depth, time) traces, in samples. ``skip`` leaves some out."""
    skip = np.zeros(len(traces), bool) if skip is None else skip
    # With the time axis unknown, no arrival is too early and no levels are stacked.
    found = pick_receivers(traces[None], skip[None], Well(np.asarray(depth, float), np.inf, 0))
    return {key: values[0] for key, values in found.items()}


def pick_receivers(
    traces: Array,
    skip: Array,
    well: Well,
    shear: Shear | None = None,
    spoilt: Array | bool = False,
    guide: Array | None = None,
    leeway: Array | None = None,
) -> dict[str, Array]:
    """Give (component, level, time) traces one pick a level, in samples, and say which to doubt.

    Traces to ``skip`` steer nothing. Those of them that are only ``spoilt`` are timed afterwards.
    """
    varies = _varies(traces)
    live, spoilt = ~skip & varies, spoilt & varies
    sample, doubtful = np.full(live.shape, np.nan), np.zeros(live.shape, bool)
    levels = live.any(axis=0)
    if not levels.any():
        return {"sample": sample, "doubtful": doubtful}
    traces = recorded = _in_range(traces, live)
    band = gather_band(traces, live)
    if guide is not None and leeway is not None and np.isfinite(guide).all():
        found = envelopes(traces, shear.carriers(live) if shear else live, band)
        track = guided_arrival(found, band.period, well, guide, leeway)
    else:
        found = envelopes(traces, live, band)
        track = _first_track(traces, live, found, band, well)
        if shear and np.isfinite(track.sample).all():
            traces, band, found, track = shear.follow(traces, live, band, found, track, well)
    levels &= np.isfinite(track.sample) & found.weight.any(axis=0)
    if levels.any():
        at = slice(None) if levels.all() else levels
        part = Track(track.sample[at], track.seen[at], track.clarity)
        picks, doubts = timed(traces[:, at], found.weight[:, at], part, band, well.depth[at])
        sample[:, at], doubtful[:, at] = np.clip(picks, 0, traces.shape[-1] - 1), doubts
    doubtful &= ~(track.on_stack & (np.abs(sample - track.sample) < band.period / 2))
    doubtful |= track.suspect
    doubtful |= well.reached_from_below(np.where(doubtful[0], np.nan, sample[0]), band.period)
    doubtful |= well.unfelt
    if (lone := spoilt & ~live.any(axis=0)).any():
        sure = np.where(doubtful[0], np.nan, sample[0])
        used = shear.carriers(live | lone) if shear else live | lone
        wanted = np.flatnonzero(lone.any(axis=0))
        sample[:, wanted] = timed_beside(recorded, used, sure, wanted, band, well.depth)
    return {"sample": np.where(live | spoilt, sample, np.nan), "doubtful": doubtful & live}


def _varies(traces: Array) -> Array:
    """Tell which traces are neither constant nor missing. Two samples settle most of them."""
    middle = traces.shape[-1] // 2
    one, other = traces[..., middle - 1], traces[..., middle]
    varies = (one != other) & np.isfinite(one) & np.isfinite(other)
    rest = traces[~varies].astype(float)
    rest[np.isinf(rest)] = np.nan
    varies[~varies] = np.fmax.reduce(rest, axis=-1) > np.fmin.reduce(rest, axis=-1)
    return varies


def _in_range(traces: Array, live: Array) -> Array:
    """Rescale traces whose units would take them out of the range of single precision."""
    rows = np.flatnonzero(live)
    some = np.abs(traces[np.unravel_index(rows[:: rows.size // 8 + 1], live.shape)].astype(float))
    size = np.median(some.mean(axis=-1, where=np.isfinite(some)))
    return traces if 1e-12 < size < 1e12 else traces / size


def _first_track(
    traces: Array, live: Array, found: Envelopes, band: SignalBand, well: Well
) -> Track:
    """Track the first arrival, on stacks of close levels if single ones hardly show it."""
    track = first_arrival(found, band.period, well)
    if track.clarity >= _FAINT_TRACK:
        return track
    groups = np.floor((well.depth - well.depth[0]) / (_SLOW_ROCK * band.period * well.dt / 2))
    starts = np.unique(groups, return_index=True)[1]
    if not FEWEST_LEVELS <= starts.size <= well.depth.size / 2:
        return track
    balance = found.weight / np.where(found.scale > 0, found.scale, np.inf)
    balanced = np.nan_to_num(traces, posinf=0, neginf=0) * balance[..., None].astype(np.float32)
    stacks = np.add.reduceat(balanced, starts, axis=1)
    counts = np.diff(starts, append=well.depth.size)
    depth = np.add.reduceat(well.depth, starts) / counts
    filled = np.add.reduceat(live, starts, axis=1) > 0
    band = gather_band(stacks, filled)
    coarse = replace(
        well, depth=depth, tube=np.interp(depth, well.depth, well.tube + 0 * well.depth)
    )
    stacked = first_arrival(envelopes(stacks, filled, band), band.period, coarse)
    if stacked.clarity <= track.clarity or not stacked.seen.any():
        return track
    guide = trend_through(np.where(stacked.seen, stacked.sample, np.nan), depth, well.depth)
    track = guided_arrival(found, band.period, well, guide, np.full(guide.shape, -band.period))
    seen = track.seen & (np.abs(track.sample - guide) < band.period / 2)
    on_stack = np.repeat(stacked.seen & np.logical_not(stacked.suspect), counts)
    return Track(np.where(seen, track.sample, guide), seen, stacked.clarity, on_stack=on_stack)
