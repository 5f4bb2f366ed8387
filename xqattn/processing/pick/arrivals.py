"""Envelope peaks that may be arrivals, and the chain of them that runs down the well."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.processing.pick.envelopes import Envelopes

_MOST_PEAKS = 8
# A peak's power over that before it. Noise seldom passes the first, and never the second.
_FAINT, _CLEAR = 4.0, 25.0
# The side lobes of a zero-phase pulse stay under this share of its peak, and fall to half of that
# within so many periods. Wrap-round and correlation noise reach the last share anywhere.
_LOBE_SHARE, _LOBE_PERIODS, _GHOST_SHARE = 0.35, 3.0, 0.004
# A pulse far sharper than its period has shoulders up to this high, alike on both sides.
_SHOULDER_SHARE = 0.8
_UNSEEN_SHARE = 0.07
# A chain may pass over this many levels, or any number after its best stretch.
_LONGEST_GAP = 8


@dataclass(frozen=True)
class Arrivals:
    """Peaks on (level, peak) in order of time. Unused places have no ``size``.

    ``clarity`` runs from 0 to 1: how surely the peak is an event, and not noise or a side lobe.
    """

    sample: Array
    size: Array
    clarity: Array

    @classmethod
    def between(cls, found: Envelopes, period: float, first: Array, last: Array) -> Arrivals:
        """Find each level's clearest peaks from its sample ``first`` to ``last``."""
        peaks = np.zeros((3, len(found.power), _MOST_PEAKS))
        cells = np.clip(np.stack([first, last]) / found.step, 0, found.power.shape[-1] - 1)
        _find_peaks(
            found.power, found.quiet, np.rint(cells).astype(int), period / found.step, peaks
        )
        peaks[1, found.scale == 0] = 0
        order = np.argsort(np.where(peaks[1] > 0, peaks[0], np.inf), axis=-1)
        cell, size, clarity = np.take_along_axis(peaks, order[None], axis=-1)
        return cls(cell * found.step, size, clarity * (size > 0))

    def chain(self, merit: Array, depth: Array, start: float, period: float) -> tuple[Array, float]:
        """Return the peak of each level on the best chain, or -1, and the chain's worth.

        ``start`` is the time of the first sample, in samples.
        """
        chosen = np.full(depth.size, -1)
        merit = np.where(self.size > 0, merit, 0.0)
        work = np.zeros((4, merit.size))
        worth = _best_chain(self.sample + start, merit, depth.copy(), period, work, chosen)
        return chosen, float(worth)

    def of(self, values: Array, chosen: Array) -> Array:
        """Return the values of the chosen peaks, and NaN at levels that have none."""
        return np.where(chosen >= 0, values[np.arange(chosen.size), chosen], np.nan)


@compiled
def _find_peaks(power: Array, quiet: Array, cells: Array, period: float, peaks: Array) -> None:
    """Fill ``peaks`` with the cell, size and clarity of each row's best local maxima."""
    count = power.shape[1]
    gap, memory = int(1.5 * period + 0.5), int(3 * period + 1)
    for i in range(power.shape[0]):
        row = power[i]
        top = np.float32(0)
        for t in range(cells[0, i], cells[1, i] + 1):
            top = row[t] if row[t] > top else top
        least = np.float32(min(max(_FAINT * quiet[i], _GHOST_SHARE**2 / 2 * top), 0.5 * top))
        weakest, weakest_worth = 0, 0.0
        for t in range(cells[0, i], cells[1, i] + 1):
            here = row[t]
            if here <= least:
                continue
            left, right = row[max(t - 1, 0)], row[min(t + 1, count - 1)]
            if left > here or right > here:
                continue
            foot = t
            while foot > 0 and (t - foot < gap or row[foot - 1] < row[foot]):
                foot -= 1
            # The record's start is no onset: what went unrecorded may have been a side lobe.
            unseen = max(gap - foot, 0)
            before = unseen * _UNSEEN_SHARE**2 * top
            for earlier in range(max(foot - memory, 0), foot):
                before += row[earlier]
            before /= max(min(foot, memory) + unseen, 1)
            contrast = here / max(before, quiet[i], 1e-12 * here)
            clarity = 0.0
            if contrast > _FAINT:
                shadow = 0.0
                for lag in range(1, min(int(12 * period), count - t)):
                    share = _LOBE_SHARE / (1 + (lag / (_LOBE_PERIODS * period)) ** 2)
                    if lag < period and t + 2 * lag < count and row[t + lag] > 2 * here:
                        centred = row[t + lag - 1] <= row[t + lag] >= row[t + lag + 1]
                        side = min(int(period / 4 + 0.5), lag)
                        sharp = row[t + lag - side] + row[t + lag + side] < 0.8 * row[t + lag]
                        if centred and sharp and here / 2 < row[t + 2 * lag] < 2 * here:
                            share = _SHOULDER_SHARE
                    shadow = max(shadow, share * share * row[t + lag])
                shadow = max(shadow, _GHOST_SHARE**2 * float(top))
                clarity = min(np.log(contrast / _FAINT) / np.log(_CLEAR / _FAINT), 1.0)
                clarity *= min(max(0.5 + np.log(here / shadow) / np.log(4.0), 0.0), 1.0)
            # Of peaks that are equally clear, the early ones are kept.
            worth = clarity * (2 - t / count) + 0.5 * np.sqrt(here / top)
            if worth <= weakest_worth:
                continue
            bend = left - 2 * here + right
            peaks[0, i, weakest] = t + (0.5 * (left - right) / bend if bend < 0 else 0.0)
            peaks[1, i, weakest] = np.sqrt(here)
            peaks[2, i, weakest] = clarity
            weakest_worth = np.inf
            for k in range(peaks.shape[2]):
                worth = peaks[2, i, k] * (2 - peaks[0, i, k] / count)
                worth += 0.5 * peaks[1, i, k] / np.sqrt(top)
                if worth < weakest_worth:
                    weakest, weakest_worth = k, worth


@compiled
def _best_chain(
    time: Array, merit: Array, depth: Array, period: float, work: Array, chosen: Array
) -> float:
    """Choose at most one peak a level, for the most merit less the cost of every bend.

    This is dynamic programming in which each chain carries its own recent slowness. A step costs
    0.15·(miss / leeway)², where the leeway is half a period and a third of the expected step.
    """
    levels, width = merit.shape
    worth, parent, recent_time, recent_depth = work[0], work[1], work[2], work[3]
    best = -1
    for i in range(levels):
        leader = best
        for k in range(width):
            if merit[i, k] <= 0.01:
                continue
            node = i * width + k
            gain, parent[node] = 0.0, -1
            # A new chain has the slowness of a ray from the surface, with little weight.
            recent_depth[node] = 1e-3 * max(abs(depth[i]), 1.0)
            recent_time[node] = 1e-3 * max(time[i, k], 0.0) * (depth[i] > 1)
            nearest = max(i - _LONGEST_GAP - 1, 0) * width
            for other in range(i * width - 1, nearest - 2, -1):
                source = other if other >= nearest else leader
                if source < 0 or worth[source] <= gain:
                    continue
                level = source // width
                down = depth[i] - depth[level]
                expected = down * recent_time[source] / recent_depth[source]
                leeway = 0.5 * period + abs(expected) / 3
                miss = time[i, k] - time[level, source - level * width] - expected
                offer = worth[source] - 0.15 * (miss / leeway) ** 2
                if offer > gain:
                    gain, parent[node] = offer, source
                    step = expected + min(max(miss, -2 * leeway), 2 * leeway)
                    recent_time[node] = 0.8 * recent_time[source] + step
                    recent_depth[node] = 0.8 * recent_depth[source] + down
            worth[node] = gain + merit[i, k]
            if best < 0 or worth[node] > worth[best]:
                best = node
    node = best
    while node >= 0:
        chosen[node // width] = node % width
        node = int(parent[node])
    return worth[best] if best >= 0 else 0.0
