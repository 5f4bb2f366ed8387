"""Merge the sweeps of each level into one spectrum, with the same overlaps at every level."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.options import is_auto
from xqattn.core.types import Array
from xqattn.processing.source.faults import source_strength, survey_faults
from xqattn.processing.source.tracks import line_mask, shot_inputs, survey_spectra
from xqattn.processing.sweep_contract import checked_sweeps, in_band, sweep_plan
from xqattn.sweeps.beta_slopes import judged_power
from xqattn.transforms.gabor import band_bins

_EDGE_BINS = 2


def sweep_power(
    ds: xr.Dataset,
    name: str,
    surface: str | None,
    band: tuple[float, float] | str,
    arrival: xr.DataArray,
    *,
    mask: bool,
    width: float | None,
) -> xr.Dataset:
    """Return ``power`` and ``flag`` by level and frequency, ``filled``, and the ``width`` used."""
    sweeps = checked_sweeps(ds)
    plan = sweep_plan(ds, sweeps, width)
    ends = np.stack([sweeps["sweep_start"], sweeps["sweep_end"]])
    bins = band_bins(plan.frequency, (ends.min(), ends.max()))
    kept = band_bins(plan.frequency[bins], None if is_auto(band) else band)
    well, array = survey_spectra(ds, name, surface, sweeps, plan, bins, arrival)
    inputs = shot_inputs(well, array, sweeps)
    if not mask:
        inputs["total"] = (well["total"], ["sweep", "depth", "frequency"])
    merged = map_kernel(
        partial(_merged, frequency=plan.frequency[bins]),
        inputs,
        {
            "power": (["depth", "frequency"], float),
            "flag": (["depth", "frequency"], FLAG_DTYPE),
            "filled": (["sweep", "depth"], bool),
        },
        one_by_one=True,
    )
    return merged.isel(frequency=kept).assign_attrs(width=plan.width * plan.dt)


def _merged(
    well: Array,
    start: Array,
    end: Array,
    array: Array | None = None,
    total: Array | None = None,
    *,
    frequency: Array,
) -> dict[str, Array]:
    """Normalise one source's shots, replace the failed ones, and sum their power.

    ``well`` and ``array`` are ``track_spectra`` on (part, sweep, depth, frequency). The power
    is that on the track less the noise, unless ``total`` is given to take its place.
    """
    inside = in_band(frequency, start, end)
    sound = ~np.logical_or(*survey_faults(well, array, inside))
    # Signal and noise go through every step together.
    swept = well[0] - well[1]
    power = np.stack([swept, well[1]] if total is None else [total, total - swept])
    power[:, ~sound] = np.nan
    if array is not None:
        for sweep, shots in enumerate(sound):
            power[:, sweep] *= np.exp(-source_strength(array[:, sweep], shots))
    used = inside & sound.any(axis=1, keepdims=True)
    filled = np.zeros_like(sound)
    if (broad := _broadband(inside)) is not None:
        narrow = np.arange(len(inside)) != broad
        filled = ~sound & sound[broad] & sound.any(axis=1, keepdims=True) & narrow[:, None]
        stand_in = power[:, broad, None] * _scale(power[0], power[0, broad])
        power = np.where(filled[..., None], stand_in, power)
        # The broadband sweep has the least power a hertz, and harmonics in its own band.
        used[broad] &= ~used[narrow].any(axis=0)
    summed, flag = judged_power(*np.where(used[:, None], power, 0.0).sum(axis=1))
    flag |= flag_where((line_mask(well[2]) & sound[..., None]).any(axis=0), Flag.NOISE_LINE)
    # Where the sweeps taper off, a frequency's power comes mostly from its stronger neighbours.
    covered = scipy.ndimage.binary_erosion(used.any(axis=0), iterations=_EDGE_BINS)
    flag |= flag_where(~covered & np.isfinite(summed), Flag.LOW_SIGNAL)
    return {"power": summed, "flag": flag, "filled": filled}


def _broadband(inside: Array) -> int | None:
    """Return the widest sweep, if it covers most of two others, or of the only other."""
    counts = inside.sum(axis=1)
    widest = int(counts.argmax())
    covered = ((inside & inside[widest]).sum(axis=1) > 0.7 * counts) & (counts < counts[widest])
    return widest if covered.sum() >= max(1, min(2, len(inside) - 1)) else None


def _scale(power: Array, broad: Array) -> Array:
    """Return each sweep's power against the broadband one's, over the levels that have both."""
    both = np.isfinite(power + broad)
    own, other = (np.where(both, each, 0.0).sum(axis=1, keepdims=True) for each in (power, broad))
    return own / np.where(other > 0, other, np.nan)
