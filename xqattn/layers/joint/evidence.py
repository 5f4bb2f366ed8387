"""What the fit saw at each level, for a user to judge it by."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.joint.cells import Cells, extended
from xqattn.layers.joint.curve import Curve
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.joint.stacking import Stack

#: Name to (units, long name).
BY_LEVEL = {
    "level_time": ("s", "traveltime from the shot to the level"),
    "level_ca": ("s", "cumulative attenuation read at the level"),
    "level_ca_std": ("s", "standard error of the level's reading, from noise and misfit"),
    "fitted_ca": ("s", "cumulative attenuation of the fitted layers"),
    "level_used": ("1", "1 if the level is in the fit, 0 if not"),
}
BY_BIN = {
    "data_spectrum": ("dB", "amplitude of the arrival, against the peak of its model"),
    "model_spectrum": ("dB", "amplitude of the fitted arrival, against its peak"),
    "residual_spectrum": ("dB", "amplitude of the arrival over that of its model"),
}


def level_evidence(
    depth: Array, fits: Sequence[ShotFit], stack: Stack, cells: Cells, curve: Curve
) -> dict[str, Array]:
    """Return the variables of ``BY_LEVEL`` at these depths, with CA counted from the first top."""
    time = extended(depth, stack.depth, stack.time)
    line = cells.design(depth, time) @ (curve.inverse_q * curve.resolved)
    used = np.isin(depth, stack.depth)
    ca, variance = np.full((2, depth.size), np.nan)
    # A rejected level is shown as the first shot that has it read it.
    for fit in reversed(fits):
        at = np.searchsorted(depth, fit.levels.depth)
        shift = np.interp(fit.levels.depth, stack.depth, stack.ca) - fit.reading
        ca[at], variance[at] = fit.reading + np.median(shift[fit.used]), fit.variance
    ca[used], variance[used] = stack.ca, stack.variance
    return {
        "level_time": time,
        "level_ca": ca - np.median((ca - line)[used]),
        "level_ca_std": np.sqrt(variance),
        "fitted_ca": np.where(depth >= cells.edges[0], line, np.nan),
        "level_used": used,
    }


def spectral_evidence(depth: Array, frequency: Array, fits: Sequence[ShotFit]) -> dict[str, Array]:
    """Return the variables of ``BY_BIN``: means over the shots, and NaN outside the band."""
    total, count = np.zeros((2, depth.size, frequency.size)), np.zeros((depth.size, frequency.size))
    for fit in fits:
        sizes, band = np.abs([fit.data, fit.model]), fit.levels.band
        peak = np.max(sizes[1] * band, axis=-1, keepdims=True) + 1e-150
        decibels = np.where(band, 20 * np.log10(np.maximum(sizes / peak, 1e-6)), np.nan)
        line = scipy.interpolate.interp1d(fit.levels.frequency, decibels, bounds_error=False)
        found, at = line(frequency), np.searchsorted(depth, fit.levels.depth)
        total[:, at] += np.nan_to_num(found)
        count[at] += np.isfinite(found[0])
    data, model = total / np.where(count > 0, count, np.nan)
    return dict(zip(BY_BIN, (data, model, data - model), strict=True))
