"""Each level's power by frequency, for traces whose sweeps are correlated, unknown or absent.

A pulse's track in time and frequency is a window at its pick, so ``spectra`` does the masking.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import sample_interval, traveltime
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.options import is_auto
from xqattn.core.provenance import record_step, was_applied
from xqattn.core.types import Array
from xqattn.estimators.engine.band import band_mask
from xqattn.estimators.engine.prepare import prepare_levels
from xqattn.processing.components import with_receiver_picks
from xqattn.processing.normalize_source import normalize_source
from xqattn.processing.pick import with_picks
from xqattn.processing.spectra import spectra
from xqattn.processing.sweep_contract import USABLE_NYQUIST
from xqattn.sweeps.beta_slopes import judged_power
from xqattn.sweeps.compression import compressed
from xqattn.transforms.gabor import band_bins
from xqattn.transforms.windows import Window

# Power this far under a level's peak is the window's leakage.
_LEAKAGE = 1e-6
# A sweep that gives less of a frequency's power than this may be absent.
_NEGLIGIBLE = 0.01
# Up to this share of the levels, those whose window is cut short are dropped, not flagged.
_SPARE_SHARE = 0.25


def pulse_power(
    ds: xr.Dataset,
    name: str,
    surface: str | None,
    band: tuple[float, float] | str,
    window: Window,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the VSP with one pick a level, and ``power`` and ``flag`` by level and frequency."""
    if surface is not None:
        ds = normalize_source(ds, surface, var=name)
    ds, pulses = _picked_pulses(ds, name)
    levels = prepare_levels(spectra(pulses, window=window, var=name), "auto")
    if was_applied(ds, "correlate"):
        # A Klauder wavelet rings before its peak, so even a quiet first sample may cut it.
        early = pulses["first_break"] + levels["window_start"] < float(ds["time"][0])
        levels["flag"] = levels["flag"] | early.variable * int(Flag.WINDOW_OFF_RECORD)
    frequency = levels["frequency"].values
    ends = (frequency[1], USABLE_NYQUIST * 0.5 / sample_interval(ds)) if is_auto(band) else band
    kept = band_bins(frequency[1:], ends)
    summed = ["sweep", "component"]
    levels = levels.drop_vars(summed, errors="ignore")

    def on(key: str, *core: str) -> tuple[xr.DataArray, list[str]]:
        absent = [dim for dim in summed if dim not in levels[key].dims]
        return levels[key].expand_dims(absent), [*summed, *core]

    found = map_kernel(
        partial(_summed, own_bands=is_auto(band)),
        {key: on(key, "depth", "frequency") for key in ("amplitude", "noise_power", "weak")}
        | {key: on(key, "depth") for key in ("flag", "first_bin", "last_bin")},
        {"power": (["depth", "frequency"], float), "flag": (["depth", "frequency"], FLAG_DTYPE)},
        one_by_one=True,
    )
    return ds, found.isel(frequency=slice(kept.start + 1, kept.stop + 1))


def _picked_pulses(ds: xr.Dataset, name: str) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the VSP with its traveltimes, and its arrivals as pulses with picks of their own."""
    picked = "first_break" in ds.variables
    ds = with_receiver_picks(with_picks(ds, name), name) if picked else ds
    pulses, delay = ds, xr.DataArray(0.0)
    if not was_applied(ds, "correlate"):
        found = compressed(ds, name)
        pulses, delay = ds.assign({name: found["pulses"].variable}), found["delay"]
    if picked:
        pulses = pulses.assign(first_break=(ds["first_break"] + delay).variable)
    else:
        pulses = with_receiver_picks(pulses, name)
        ds = record_step(ds.assign(first_break=(pulses["first_break"] - delay).variable), "pick")
    arrival = traveltime(ds)
    arrival = arrival.median("sweep") if "sweep" in arrival.dims else arrival
    ds = ds.drop_vars(["first_break", "time_shift"], errors="ignore")
    return ds.assign(first_break=arrival.variable), pulses


def _summed(
    amplitude: Array,
    noise_power: Array,
    weak: Array,
    flag: Array,
    first_bin: Array,
    last_bin: Array,
    *,
    own_bands: bool,
) -> dict[str, Array]:
    """Sum (sweep, component, depth, frequency) over its first two axes."""
    total = np.nan_to_num(amplitude) ** 2
    dead = (flag & Flag.DEAD_TRACE) > 0
    clear = band_mask(first_bin, last_bin, total.shape[-1]) & ~weak & ~dead[..., None]
    # A component that is dead on most levels was never there.
    spoilt = (dead & (dead.mean(axis=-1, keepdims=True) < 0.5)) | (flag & Flag.CLIPPED_TRACE > 0)
    cut_short = (flag & Flag.WINDOW_OFF_RECORD).max(axis=(0, 1)) > 0
    spoilt |= cut_short & (cut_short.mean() < _SPARE_SHARE)
    lost = spoilt.any(axis=1) | ~clear.any(axis=(1, 3))
    by_sweep = np.where(lost[..., None], 0.0, total.sum(axis=1))
    both = by_sweep.sum(axis=0)
    needed = (by_sweep > _NEGLIGIBLE * both).sum(axis=1) > 0.5 * (~lost).sum(axis=1, keepdims=True)
    absent = lost.all(axis=0)[:, None] | (lost[..., None] & needed[:, None]).any(axis=0)
    noise = np.where(lost[..., None], 0.0, noise_power.sum(axis=1)).sum(axis=0)
    floor = _LEAKAGE * both.max(axis=-1, keepdims=True)
    # Noise in the signal's own record leaves the mean of a logarithm alone, so it is not removed.
    harmless = (total * noise_power).sum(axis=(0, 1)) / np.maximum(total.sum(axis=(0, 1)), 1e-300)
    signal = np.where(absent, np.nan, both - noise + harmless)
    power, doubt = judged_power(signal, np.maximum(noise, floor))
    if own_bands:
        doubt |= flag_where((total * clear).sum(axis=(0, 1)) < 0.5 * both, Flag.LOW_SIGNAL)
    doubt |= flag_where(cut_short[:, None], Flag.WINDOW_OFF_RECORD)
    return {"power": power, "flag": doubt * ~absent}
