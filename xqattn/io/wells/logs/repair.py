"""Find spikes in a log and bridge its gaps. Depths are in metres, increasing."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array

# Sonic and density tools average over about 2 ft, so they cannot record a thinner bed in full.
_TOOL_SPAN = 0.65
_COARSEST_STEP = 1.01
_SPIKE_RATIO = 1.3
_FLAT_SPIKE_RATIO = 2.0
_SPIKE_SIGMAS = 5.0
_ANCHOR_LENGTH = 10.0


def stretches(mask: Array) -> Array:
    """Return the (start, stop) of each stretch of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def spike_width(depth: Array) -> int:
    """Return the most samples that a spike can span: none where each sample may be a bed."""
    step = np.median(np.diff(depth)) if depth.size > 1 else np.inf
    return max(1, int(_TOOL_SPAN / step)) if step <= _COARSEST_STEP else 0


def find_spikes(depth: Array, values: Array) -> Array:
    """Mark excursions that are too thin to be beds and far outside the scatter around them."""
    spikes = np.zeros(values.shape, bool)
    known = np.isfinite(values)
    width = spike_width(depth)
    if not width or known.sum() < 5:
        return spikes
    level = np.log(values[known])
    # A running median keeps every step, and every bed thicker than half its length.
    excursion = np.abs(level - scipy.ndimage.median_filter(level, 2 * width + 1, mode="nearest"))
    around = 20 * width + 1
    residual = np.abs(level - scipy.ndimage.median_filter(level, around, mode="mirror"))
    scatter = 1.4826 * scipy.ndimage.median_filter(residual, around, mode="mirror")
    # Equal neighbours are the mark of a blocked log, whose thin beds are meant.
    repeats = np.diff(level) == 0
    flat = np.append(repeats, False) | np.append(False, repeats)
    least = np.log(np.where(flat, _FLAT_SPIKE_RATIO, _SPIKE_RATIO))
    spikes[known] = excursion > np.maximum(least, _SPIKE_SIGMAS * scatter)
    return spikes


def bridge(depth: Array, values: Array) -> Array:
    """Fill each stretch of NaN with a straight line, or with a constant at either end of the log.

    The samples beside a gap are often the worst of a log. So a line starts from the median of as
    much log as the gap is long, up to 10 m.
    """
    filled = values.copy()
    for start, stop in stretches(np.isnan(values)):
        inside = depth[start:stop]
        reach = min(inside[-1] - inside[0], _ANCHOR_LENGTH)
        at, anchors = [], []
        if start > 0:
            first = np.searchsorted(depth, depth[start - 1] - reach)
            at.append(depth[start - 1])
            anchors.append(np.nanmedian(values[first:start]))
        if stop < values.size:
            last = np.searchsorted(depth, depth[stop] + reach, side="right")
            at.append(depth[stop])
            anchors.append(np.nanmedian(values[stop:last]))
        filled[start:stop] = np.interp(inside, at, anchors)
    return filled
