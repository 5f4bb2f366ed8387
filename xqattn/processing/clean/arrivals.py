"""Find the first arrival roughly, well enough to compare each trace with its neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.transforms.loudness import block_moments, known_quantile, long_blocks, quiet_power
from xqattn.transforms.neighbours import running_median

# An arrival has this share of the power of the trace's loudest event, and this much over the noise.
_LEAST_SHARE, _OVER_NOISE = 0.03, 12.0
# On a hydrophone the tube wave may be thirty times as strong as the direct wave.
_FAINT = 1e-3
_NEIGHBOURS = 8
#: The speed of sound in mud, in m/s, as a soft or a stiff wall leaves it.
TUBE_SPEEDS = (1000.0, 1700.0)


@dataclass(frozen=True)
class Arrivals:
    """The loudness of a gather on (component, shot, depth), in blocks of half a period."""

    block: int
    period: float
    #: Power by block, summed over the components, on (shot, depth, block).
    power: Array
    #: The power of each trace's noise.
    noise: Array
    #: The arrival's block on (shot, depth), and on depth alone.
    place: Array
    trend: Array
    #: The share of the clear arrivals that lie off the trend of all the shots.
    astray: float


def find_arrivals(
    traces: Array, usable: Array, depth: Array, period: float, dt: float, picks: Array | None
) -> Arrivals:
    """Place the arrival on each trace: its own if that lies near the trend, or else the trend's."""
    rows = traces.reshape(-1, traces.shape[-1])
    block = max(2, round(period / 2))
    noise = quiet_power(block_moments(rows, long_blocks(rows.shape[-1]))[1]).reshape(usable.shape)
    power = block_moments(rows, block)[1].reshape(*usable.shape, -1)
    power[~usable] = 0
    power = power.sum(axis=0) if len(power) > 1 else power[0]
    floor = (noise * usable).sum(axis=0)
    own = first_blocks(power.reshape(floor.size, -1), floor.ravel()).reshape(floor.shape)
    if _at_tube_speed(known_quantile(own, axis=0) * block * dt, depth):
        own = _ahead_of_tube_wave(own, power, floor)
    if picks is not None:
        inside = (picks >= 0) & (picks < rows.shape[-1])
        own = np.where(inside & usable.any(axis=0), picks / block, np.nan)
    trend = _trend(known_quantile(own, axis=0), depth)
    near = np.abs(own - trend) <= 3
    place = np.clip(np.nan_to_num(np.where(near, own, trend)), 0, power.shape[-1] - 1)
    astray = 1 - near.sum() / max(np.isfinite(own).sum(), 1)
    return Arrivals(block, period, power, noise.astype(float), place, trend, astray)


def _at_tube_speed(seconds: Array, metres: Array) -> bool:
    """Tell whether a good part of the arrivals move at the speed of a tube wave."""
    known = np.isfinite(seconds)
    z, t = metres[known], seconds[known]
    step = max(z.size // 6, 1)
    slowness = (t[step:] - t[:-step]) / (z[step:] - z[:-step])
    slow = (slowness > 1 / TUBE_SPEEDS[1]) & (slowness < 1 / TUBE_SPEEDS[0])
    return z.size >= _NEIGHBOURS and slow.mean() > 0.3


def _ahead_of_tube_wave(own: Array, power: Array, floor: Array) -> Array:
    """Take a faint event well ahead for the arrival, if it gains on the strong one with depth."""
    early = first_blocks(power.reshape(floor.size, -1), floor.ravel(), _FAINT).reshape(own.shape)
    lead = known_quantile(own - early, axis=0)
    lead = lead[lead > 4]
    if lead.size < max(0.3 * own.shape[-1], 4):
        return own
    upper, lower = map(np.median, np.array_split(lead, 2))
    return early if lower - upper > 3 else own


def first_blocks(power: Array, noise: Array, share: float = _LEAST_SHARE) -> Array:
    """Return the centre of the first strong event on each row, in blocks; NaN if none is clear."""
    pairs, row = power[:, :-1] + power[:, 1:], np.arange(len(power))
    least = np.maximum(share * pairs.max(axis=-1), 2 * _OVER_NOISE * noise)
    first = (pairs > least[:, None].astype(np.float32)).argmax(axis=-1)
    ahead = np.minimum(first[:, None] + np.arange(5), pairs.shape[-1] - 1)
    top = first + pairs[row[:, None], ahead].argmax(axis=-1)
    heard = np.where(pairs[row, top] > least, pairs[row, top], np.nan)
    return top + 0.5 + power[row, top + 1] / heard


def _trend(place: Array, depth: Array) -> Array:
    known = np.isfinite(place)
    z, values = depth[known], place[known]
    if z.size < 5:
        return np.interp(depth, z, values) if z.size else place
    steps = np.diff(z)
    slope = running_median(np.diff(values) / steps, 7)
    smooth = np.append(0, np.cumsum(slope * steps))
    smooth += running_median(values - smooth, 4)
    beyond = slope[0] * np.minimum(depth - z[0], 0) + slope[-1] * np.maximum(depth - z[-1], 0)
    return np.interp(depth, z, smooth) + beyond


def neighbours_of(present: Array) -> Array:
    """Return the nearest other levels that are present, on (depth, neighbour)."""
    levels = np.flatnonzero(present)
    count = min(_NEIGHBOURS, levels.size - 1)
    rank = np.searchsorted(levels, np.arange(present.size))[:, None]
    nearby = np.clip(rank - count // 2, 0, levels.size - 1 - count) + np.arange(count)
    return levels[nearby + ((nearby >= rank) & present[:, None])]


def cut_pulses(traces: Array, first: Array, length: int, stride: int) -> Array:
    """Copy ``length`` sums of ``stride`` samples from each row, with zeros off the record."""
    pulses = np.zeros((len(traces), length), np.float32)
    _cut_pulses(traces, first.astype(np.int64), int(stride), pulses)
    return pulses


@compiled
def _cut_pulses(traces: Array, first: Array, stride: int, pulses: Array) -> None:
    for row in range(pulses.shape[0]):
        for i in range(pulses.shape[1]):
            at = first[row] + i * stride
            if at >= 0 and at + stride <= traces.shape[1]:
                for k in range(stride):
                    pulses[row, i] += traces[row, at + k]


def extreme_correlations(pulses: Array, others: Array, around: Array) -> tuple[Array, Array]:
    """Return the highest and lowest correlation of (shot, depth, time) pulses with each neighbour.

    The lags reach a third of the pulses' length each way.
    """
    reach = pulses.shape[-1] // 3
    high, low = np.zeros((2, *pulses.shape[:2], around.shape[1]), np.float32)
    padded = np.pad(others, ((0, 0), (reach, reach)))
    _extreme_correlations(pulses, padded, np.ascontiguousarray(around), high, low)
    return high, low


@compiled
def _extreme_correlations(
    pulses: Array, padded: Array, around: Array, high: Array, low: Array
) -> None:
    shots, levels, length = pulses.shape
    for shot in range(shots):
        for level in range(levels):
            pulse = pulses[shot, level]
            for k in range(around.shape[1]):
                most = least = np.float32(0)
                for lag in range(padded.shape[1] - length + 1):
                    other, total = padded[around[level, k], lag:], np.float32(0)
                    for i in range(length):
                        total += pulse[i] * other[i]
                    most = total if total > most else most
                    least = total if total < least else least
                high[shot, level, k], low[shot, level, k] = most, least
