"""First-break time against depth: its vertical equivalent, its jitter and its straight parts."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.modelling.rays import direct_rays
from xqattn.modelling.velocity_profile import pick_profile

_FEWEST_FOR_JITTER = 8
# A bend is real if it leaves the line by this many jitters, and by more than picks can be trusted.
_JITTERS_PER_BEND, _LEAST_BEND = 4.0, 5e-5
# An offset against the first level's depth, a ratio of two misfits, and a misfit in seconds.
_TELLING_OFFSET, _CLEARLY_BETTER, _LEAST_SAG = 0.75, 0.7, 5e-4
# The slowness below against that at the top.
_FLATTER = 1.5


def vertical_time(depth: Array, offset: Array, time: Array) -> Array:
    """Remove from each pick the moveout of a layered earth fitted to them all. Lengths are in m."""
    placed = np.isfinite(depth + offset + time)
    profile = pick_profile(depth, offset, time) if offset[placed].any() else None
    if profile is None:
        return np.where(placed, time, np.nan)
    depth, offset = np.where(placed, depth, 1.0), np.where(placed, offset, 0.0)
    moveout = (
        direct_rays(profile, depth, offset).traveltime - direct_rays(profile, depth).traveltime
    )
    return np.where(placed, time - moveout, np.nan)


def scatter_about_neighbours(depth: Array, values: Array) -> float:
    """Return the standard error of values that lie on a curve, or NaN if too few to tell."""
    if depth.size < _FEWEST_FOR_JITTER:
        return np.nan
    share = (depth[1:-1] - depth[:-2]) / (depth[2:] - depth[:-2])
    off_line = values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])
    off_line /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    # The upper quartile, because picks rounded to samples often lie exactly in line.
    return float(np.quantile(np.abs(off_line), 0.75) / scipy.special.ndtri(0.875))


def descending(depth: Array, time: Array) -> Array:
    """Mark the picked levels that lie deeper than every picked level before them."""
    known = np.isfinite(depth + time)
    deepest = np.maximum.accumulate(np.where(known, depth, -np.inf))
    return known & (depth > np.append(-np.inf, deepest[:-1]))


def line_slowness(depth: Array, time: Array) -> tuple[float, float]:
    """Return the slope of time against depth, and its standard error for a jitter of 1."""
    centred = depth - depth.mean()
    spread = float(centred @ centred)
    return float(centred @ time) / spread, spread**-0.5


def least_slowness(depth: Array, time: Array) -> float:
    """Return an upper bound on the slowness over the third of the levels that is crossed fastest.

    Medians keep wild picks from counting. With too few picks to tell, the answer is inf.
    """
    known = np.isfinite(depth + time)
    order = np.argsort(depth[known])
    depth, time = depth[known][order], time[known][order]
    least = np.inf
    if depth.size < _FEWEST_FOR_JITTER:
        return least
    for part in np.array_split(np.arange(depth.size), min(depth.size // _FEWEST_FOR_JITTER, 3)):
        upper, lower = part[: part.size // 2], part[-(part.size // 2) :]
        apart = depth[lower] - depth[upper]
        if apart.min() > 0:
            slopes = (time[lower] - time[upper]) / apart
            middle = np.median(slopes)
            # Three standard errors of a median, from the median absolute deviation.
            doubt = 3 * 1.86 * np.median(np.abs(slopes - middle)) / np.sqrt(slopes.size)
            least = min(least, float(middle + doubt))
    return least


def implied_offset(depth: Array, time: Array) -> float:
    """Return the offset that the shallow picks betray by following t² = (x² + z²)/v², or 0.

    A static delay makes them late, and a slow bed bends them, but seldom both in the measure that
    one offset would. So the hyperbola must fit clearly better than a line, which has as many terms.
    """
    known = descending(depth, time) & (time > 0)
    depth, time = depth[known], time[known]
    for share in (1 / 8, 1 / 4, 1 / 2) if depth.size else ():
        upper = depth <= depth[0] + share * (depth[-1] - depth[0])
        z, t = depth[upper], time[upper]
        if z.size < _FEWEST_FOR_JITTER:
            continue
        slope, intercept = np.polyfit(z**2, t**2, 1, w=1 / t)
        if slope <= 0 or (offset := np.sqrt(max(intercept, 0) / slope)) < _TELLING_OFFSET * z[0]:
            continue
        slowness = line_slowness(z, t)[0]
        off_curve = np.std(t - np.sqrt(slope * z**2 + intercept))
        curved = np.std(t - slowness * z) > max(off_curve / _CLEARLY_BETTER, _LEAST_SAG)
        # From far off, refractions bend the curve, but it is much flatter at the top than below.
        below = line_slowness(depth[~upper], time[~upper])[0] if (~upper).sum() > 1 else 0.0
        if curved or (offset > z[-1] and below > _FLATTER * slowness):
            return float(offset)
    return 0.0


def straight_runs(depth: Array, time: Array, jitter: float) -> Array:
    """Return the first and last level, and those at which the curve bends beyond its jitter."""
    tolerance = max(_JITTERS_PER_BEND * jitter, _LEAST_BEND)
    bends, pending = [0, depth.size - 1], [(0, depth.size - 1)]
    while pending:
        first, last = pending.pop()
        z, t = depth[first : last + 1] - depth[first], time[first : last + 1] - time[first]
        residual = t - line_slowness(z, t)[0] * z
        if z.size > 2 and np.abs(residual - residual.mean()).max() > tolerance:
            bend = first + 1 + int(np.abs(t - t[-1] * z / z[-1])[1:-1].argmax())
            bends.append(bend)
            pending += [(first, bend), (bend, last)]
    return np.sort(bends)
