"""Even out the amplitude spectra of the shots, as a surface array recorded them."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.processing.source.faults import shot_faults, source_strength
from xqattn.processing.source.tracks import summed_dims, track_spectra
from xqattn.processing.sweep_contract import checked_sweeps, holds_sweeps, surface_name, sweep_plan
from xqattn.transforms.gabor import balanced_width, window_samples
from xqattn.transforms.gabor_band import BandPlan

# A shot with less than this share of the others' energy is noise, which must not be scaled up.
_MISFIRE = 1e-3


def normalize_by_array(
    ds: xr.Dataset, surface: str, width: float | None, var: str | None
) -> xr.Dataset:
    """Filter the traces and the array with the zero-phase gain sqrt(P̄(f) / P(f))."""
    if surface_name(ds, surface, needed=True) is None:
        raise InputError("Normalising needs the surface array. Name its variable with surface=.")
    name = checked_vsp(ds.drop_vars(surface), var)[1]
    ds = checked_vsp(ds, surface)[0]
    sweeps = checked_sweeps(ds) if holds_sweeps(ds) else None
    if sweeps is None:
        dt, samples = sample_interval(ds), ds.sizes["time"]
        width = balanced_width(samples, dt) if width is None else width
        plan = BandPlan(samples, window_samples(width, dt, samples), dt)
    else:
        plan = sweep_plan(ds, sweeps, width)
    bins = slice(0, plan.frequency.size)
    spectra = track_spectra(ds[surface], summed_dims(ds, surface, name), sweeps, plan, bins)
    core = ["depth", "frequency"]
    gain = map_kernel(
        partial(_gain, swept=sweeps is not None),
        {"spectra": (spectra["spectra"], ["part", *core])},
        {"gain": (core, float)},
        one_by_one=True,
    )["gain"]

    def filtered(each: str) -> xr.DataArray:
        return map_kernel(
            partial(_filtered, width=plan.width),
            {"traces": (ds[each], ["time"]), "gain": (gain, ["frequency"])},
            {"traces": (["time"], working_dtype(ds[each]))},
        )["traces"]

    array = filtered(surface).transpose(*ds[surface].dims, ...)
    both = ds.assign({surface: (array.dims, array.data, ds[surface].attrs)})
    return with_traces(
        both, name, filtered(name), "normalize_source", surface=surface, width=plan.width * plan.dt
    )


def _gain(spectra: Array, *, swept: bool) -> dict[str, Array]:
    measured = np.isfinite(spectra[0])
    sound = measured.any(axis=-1)
    if swept and sound.any():
        faults = shot_faults(spectra, measured.any(axis=0), at_surface=True)
        sound = ~np.logical_or(*faults)
    elif sound.any():
        energy = np.nansum(spectra[0], axis=-1)
        sound &= energy > _MISFIRE * np.quantile(energy[sound], 0.75)
    return {"gain": np.exp(-source_strength(spectra, sound) / 2)}


def _filtered(traces: Array, gain: Array, *, width: int) -> dict[str, Array]:
    samples = traces.shape[-1]
    n_fft = scipy.fft.next_fast_len(samples + width, real=True)
    spectrum = scipy.fft.rfft(traces, n_fft)
    position = np.minimum(np.arange(spectrum.shape[-1]) * width / n_fft, gain.shape[-1] - 1)
    below = np.minimum(position.astype(int), gain.shape[-1] - 2)
    real = spectrum.real.dtype
    gain = gain.astype(real)
    spectrum *= gain[:, below] + np.diff(gain)[:, below] * (position - below).astype(real)
    return {"traces": scipy.fft.irfft(spectrum, n_fft)[:, :samples]}
