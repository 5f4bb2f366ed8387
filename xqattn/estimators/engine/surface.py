"""A source wavelet as the reference: one more level, at depth 0 and time 0."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import sample_interval
from xqattn.core.errors import InputError
from xqattn.core.options import is_auto
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band, given_band
from xqattn.processing.pick import ENVELOPE_PEAK, pick_gather
from xqattn.processing.spectra import amplitude_method
from xqattn.transforms.window_spectra import WindowTransform

_BY_FREQUENCY = {"spectrum": complex, "amplitude": float, "window_effect": np.float32}


def with_source_level(
    spectra: xr.Dataset, wavelet: xr.DataArray, band: Band
) -> tuple[xr.Dataset, Band]:
    """Put the wavelet's spectrum, windowed like the traces, above the first level.

    Returns those spectra, and the band with a value for the new level.
    """
    dt = float(spectra.attrs["dt"])
    values = _checked_values(wavelet, dt)
    start = float(wavelet["time"][0])
    # The wavelet is timed by the same feature as the traces, or its own delay would add to Δt.
    peaked = spectra.attrs.get("picks") == ENVELOPE_PEAK
    time = round(start + dt * _envelope_peak(values), 8) if peaked else 0.0
    n_fft = int(spectra.attrs["n_fft"])
    bins = np.round(spectra["frequency"].values * n_fft * dt).astype(int)
    source = map_kernel(
        partial(
            _source_spectrum,
            wavelet=values,
            pick=(time - start) / dt,
            dt=dt,
            transform=WindowTransform(n_fft, bins, amplitude_method(spectra.attrs), False),
        ),
        {
            "taper": (spectra["taper"], ("sample",)),
            "start": (spectra["window_start"], ()),
            "end": (spectra["window_end"], ()),
        },
        {name: (("frequency",), dtype) for name, dtype in _BY_FREQUENCY.items()},
        sizes={"frequency": spectra.sizes["frequency"]},
        one_by_one=True,
    )
    # A noise record of one sample says that the wavelet is known to have no noise.
    source = source.assign(first_break=time, noise_samples=1, tube_wave_lag=np.nan, depth=0.0)
    joined = spectra.drop_dims("depth")
    for name, levels in spectra.variables.items():
        if "depth" in levels.dims:
            first = source[name].variable if name in source else xr.zeros_like(levels[{"depth": 0}])
            stacked = _prepend(first, levels)
            joined = (
                joined.assign_coords({name: stacked})
                if name in spectra.coords
                else joined.assign({name: stacked})
            )
    if not is_auto(band) and any(np.ndim(end) for end in band):
        low, high = (end.broadcast_like(spectra["depth"]) for end in given_band(band, spectra))
        band = (
            xr.DataArray(_prepend(low.variable.min("depth"), low.variable)),
            xr.DataArray(_prepend(high.variable.max("depth"), high.variable)),
        )
    return joined, band


def _prepend(first: xr.Variable, levels: xr.Variable) -> xr.Variable:
    level = first.set_dims({**levels.sizes, "depth": 1}).astype(levels.dtype)
    stacked = xr.Variable.concat([level, levels.to_base_variable()], "depth")
    stacked.attrs = levels.attrs
    return stacked


def _checked_values(wavelet: xr.DataArray, dt: float) -> Array:
    values = wavelet.values.astype(float)
    if wavelet.ndim != 1 or not np.isfinite(values).all() or not values.any():
        raise InputError("A reference wavelet must be one finite, non-zero trace on time alone.")
    if abs((own := sample_interval(wavelet)) / dt - 1) > 1e-4:
        raise InputError(
            f"The wavelet is sampled at {own:g} s and the traces at {dt:g} s. "
            f"Make the wavelet with dt={dt:g}."
        )
    return values


def _envelope_peak(values: Array) -> float:
    padded = np.pad(values, values.size)[None]
    return float(pick_gather(padded, np.zeros(1))["sample"][0]) - values.size


def _source_spectrum(
    taper: Array,
    start: Array,
    end: Array,
    *,
    wavelet: Array,
    pick: float,
    dt: float,
    transform: WindowTransform,
) -> dict[str, Array]:
    taper = taper[: round(float(end - start) / dt) + 1]
    found = transform.under_taper(wavelet[None], np.array([pick]), -float(start) / dt, taper)
    return {name: found[name][0] for name in _BY_FREQUENCY}
