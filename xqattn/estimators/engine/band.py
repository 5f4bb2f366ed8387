"""The band of each level: as the user gave it, or chosen from the signal and the noise."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.compiled import compiled
from xqattn.core.errors import InputError
from xqattn.core.options import increasing_pair
from xqattn.core.types import Array
from xqattn.transforms.neighbours import trend_median

Band: TypeAlias = str | tuple[Any, Any]
BandChooser: TypeAlias = Callable[[Array, Array, Array, float, Array], tuple[Array, Array]]

FEWEST_BINS = 3
# A band's end includes a bin that it misses by a rounding, as 89.1 Hz does 89.109 Hz.
_BIN_SLACK = 0.01
# Power ratios. Over 6 times the noise, a log amplitude has no bias to speak of. More than 20 dB
# under the peak, leakage from the taper and from other arrivals rivals the pulse.
_LEAST_SIGNAL_TO_NOISE = 6.0
_DYNAMIC_RANGE = 10**-2.0
_ANTI_ALIAS = 0.8


def given_band(band: Band, spectra: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Check a user's band, and return its ends in Hz, each a scalar or by level."""
    example = "'auto' or (low, high) in Hz, such as (10, 90)"
    if isinstance(band, str) or not hasattr(band, "__len__") or len(band) != 2:
        raise InputError(f"band={band!r:.60} is not understood. Give {example}.")
    low, high = (_by_level(end, spectra["depth"]) for end in band)
    lowest, highest = increasing_pair("band", (low.min(), high.max()), example)
    frequency, nyquist = spectra["frequency"].values, 0.5 / spectra.attrs["dt"]
    if lowest < 0 or highest > nyquist * (1 + 1e-9):
        raise InputError(
            f"band=({lowest:g}, {highest:g}) goes past 0 Hz or the Nyquist frequency, "
            f"{nyquist:g} Hz. Keep the band inside them, or check the sample interval."
        )
    first, last = band_bins(frequency, *(end.values for end in xr.broadcast(low, high)))
    if (count := int(np.max(last - first)) + 1) < FEWEST_BINS:
        raise InputError(
            f"band=({lowest:g}, {highest:g}) holds {max(count, 0)} frequencies, "
            f"{frequency[1] - frequency[0]:.3g} Hz apart, and a fit needs {FEWEST_BINS}. "
            "Widen the band or lengthen the window."
        )
    return low, high


def fixed_ends(band: Band) -> tuple[float, float] | None:
    """Return the band if it is the same two numbers at every level."""
    ends: Any = band if isinstance(band, tuple | list) else ()
    if len(ends) == 2 and all(isinstance(end, numbers.Real) and math.isfinite(end) for end in ends):
        return float(min(ends)), float(max(ends))
    return None


def _by_level(end: Any, depth: xr.DataArray) -> xr.DataArray:
    if isinstance(end, xr.DataArray) and "depth" in end.indexes:
        known = end.compute().sortby("depth")
        if known.sizes["depth"] > 1:
            # Interpolation, because an exact join would drop levels that differ by a rounding.
            inside = np.clip(depth.values, *known["depth"].values[[0, -1]])
            return known.interp(depth=inside).drop_vars("depth")
        end = known.squeeze("depth", drop=True)
    if isinstance(end, xr.DataArray):
        return end.compute()
    try:
        values = np.asarray(end, dtype=float)
    except (TypeError, ValueError):
        values = np.array([])
    if values.shape not in ((), depth.shape) or not np.isfinite(values).all():
        raise InputError(
            f"An end of the band must be a number in Hz, {depth.size} numbers (one a level, from "
            "the top down), or a DataArray on depth."
        )
    return xr.DataArray(values, dims=depth.dims[: values.ndim])


def band_bins(frequency: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the first and last bin between two frequencies, ends included."""
    slack = _BIN_SLACK * (frequency[1] - frequency[0])
    return (
        np.searchsorted(frequency, low - slack, "left"),
        np.searchsorted(frequency, high + slack, "right") - 1,
    )


def band_mask(first: Array, last: Array, bins: int) -> Array:
    """Return a (level, frequency) mask that is true from each first to each last bin."""
    index = np.arange(bins)
    return (index >= first[..., None]) & (index <= last[..., None])


def smooth_power(amplitude: Array, cell: float) -> Array:
    """Average (level, frequency) power over about three resolution cells, each of ``cell`` bins."""
    sigma = 0.8 * cell
    reach = int(4 * sigma + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    out: Array = np.empty(np.shape(amplitude))
    _smooth_squares(plain(amplitude), bell / bell.sum(), np.empty(out.shape[-1] + 2 * reach), out)
    return out


@compiled
def _smooth_squares(amplitude: Array, bell: Array, padded: Array, out: Array) -> None:
    reach = bell.size // 2
    for level in range(len(out)):
        row, smooth = amplitude[level], out[level]
        bins = row.size
        for f in range(reach):
            padded[f], padded[reach + bins + f] = row[0] ** 2, row[bins - 1] ** 2
        inside = padded[reach:]
        for f in range(bins):
            inside[f], smooth[f] = row[f] * row[f], 0.0
        for tap in range(bell.size):
            weight, shifted = bell[tap], padded[tap:]
            for f in range(bins):
                smooth[f] += weight * shifted[f]


def plain(values: Array) -> Array:
    """Return a read-only, contiguous float64 array, so that a kernel is compiled just once."""
    view = np.ascontiguousarray(values, float).view()
    view.flags.writeable = False
    return view


@compiled
def _good_runs(power: Array, noise: Array, lowest: int, stops: Array, ends: Array) -> None:
    """Find the run about each peak with the most good bins over bad, so a notch does not end it."""
    for level in range(len(power)):
        own, quiet, stop = power[level], noise[level], stops[level]
        peak, most = 0, -np.inf
        for f in range(lowest, stop):
            if own[f] - quiet[f] > most:
                peak, most = f, own[f] - quiet[f]
        # Within 6 dB of the peak is the least that a fit can use; the flag reports any noise in it.
        least, enough = _DYNAMIC_RANGE * own[peak], own[peak] / 4
        for side in range(2):
            f, score, best, end = peak, 0, -3, peak
            while lowest <= f < stop:
                floor = min(max(_LEAST_SIGNAL_TO_NOISE * quiet[f], least), enough)
                score += 1 if own[f] >= floor else -2
                # A tie goes to the lower bin.
                if score - side >= best:
                    best, end = score, f
                f += 2 * side - 1
            ends[side, level] = end


def auto_band(
    amplitude: Array, noise_power: Array, frequency: Array, cell: float, ceiling: Array
) -> tuple[Array, Array]:
    """Choose the first and last bin of each live level, below its ``ceiling`` in Hz."""
    lowest = int(np.searchsorted(frequency, (frequency[1] - frequency[0]) * cell / 2))
    stops, ends = np.searchsorted(frequency, ceiling, "right"), np.empty((2, len(amplitude)))
    _good_runs(smooth_power(amplitude, cell), plain(noise_power), lowest, stops, ends)
    first, last = trend_median(ends[0], 3), trend_median(ends[1], 3)
    # The outer cells are where the taper smears a sharp edge, and where noise passed the test.
    trim = np.clip((last - first - 4 * cell) / 2, 0, 1.5 * cell)
    return np.round(first + trim).astype(int), np.round(last - trim).astype(int)


def band_ceiling(depth: Array, time: Array, dt: float, gauge_length: float) -> Array:
    """Return the highest usable frequency: under the anti-alias slope and a DAS gauge's notch."""
    ceiling = np.full(depth.shape, _ANTI_ALIAS * 0.5 / dt)
    if not gauge_length or depth.size < 2:
        return ceiling
    ends = np.clip(depth + 2 * gauge_length * np.array([[-1], [1]]), depth[0], depth[-1])
    slowness = np.abs(np.diff(np.interp(ends, depth, time), axis=0) / np.diff(ends, axis=0))[0]
    return np.minimum(ceiling, 0.5 / np.maximum(slowness * gauge_length, 1e-12))
