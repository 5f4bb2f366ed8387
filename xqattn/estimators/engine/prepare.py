"""Reduce a VSP to what estimators need by level: spectra, steadied noise and a band."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs, map_kernel
from xqattn.core.dataset import by_depth, is_spectra, sort_by_depth
from xqattn.core.errors import InputError
from xqattn.core.flags import Flag
from xqattn.core.mixing import averaging_coords, unmixed_coords
from xqattn.core.options import is_auto
from xqattn.core.provenance import PROVENANCE_ATTRS
from xqattn.core.types import Array
from xqattn.core.units import gauge_length
from xqattn.estimators.engine.band import (
    Band,
    BandChooser,
    auto_band,
    band_bins,
    band_ceiling,
    band_mask,
    fixed_ends,
    given_band,
)
from xqattn.estimators.engine.levels import Levels, bins_per_cell
from xqattn.estimators.engine.noise import borrow_noise, pool_noise, weak_bins
from xqattn.processing.spectra import spectra_near
from xqattn.transforms.windows import Taper, Window

BY_BIN = ("depth", "frequency")
#: The core dims of each array that ``build_levels`` takes.
LEVEL_ARRAYS = {
    **dict.fromkeys(("spectrum", "amplitude", "noise_power", "weak"), BY_BIN),
    **dict.fromkeys(("first_break", "flag", "first_bin", "last_bin"), ("depth",)),
    "taper": ("sample",),
    "window_start": (),
    "averaging_index": ("depth",),
    "noise_correlation": ("depth", "lag"),
}
_NOT_PARAMETERS = ("method", *PROVENANCE_ATTRS)


def as_spectra(
    ds: xr.Dataset, window: Window, taper: Taper, var: str | None, band: Band = "auto"
) -> xr.Dataset:
    """Return the spectra of a VSP, or check and pass on the output of ``spectra``.

    A fixed ``band`` spares the work on the frequencies outside it.
    """
    if not is_spectra(ds):
        return spectra_near(ds, fixed_ends(band), window=window, taper=taper, var=var)
    if not (is_auto(window) and is_auto(taper) and var is None):
        raise InputError(
            "These are spectra, so their window, taper and var are already fixed. "
            "Pass those to ds.attn.spectra() instead."
        )
    if "dt" not in ds.attrs:
        raise InputError(
            "These spectra have lost their attributes. Keep them with "
            "xarray.set_options(keep_attrs=True), or pass the VSP itself."
        )
    return sort_by_depth(ds)


def prepare_levels(
    spectra: xr.Dataset, band: Band, choose_band: BandChooser = auto_band
) -> xr.Dataset:
    """Add each level's band and steadied noise to spectra, lazily."""
    inputs: dict[str, tuple[xr.DataArray, tuple[str, ...]]] = {}
    spectra = spectra.assign_coords(averaging_coords(spectra) or unmixed_coords(spectra))
    if not is_auto(band):
        low, high = given_band(band, spectra)
        first, last = band_bins(spectra["frequency"].values, low.values.min(), high.values.max())
        spectra = spectra.isel(frequency=slice(int(first), int(last) + 1))
        for name, end in (("low", low), ("high", high)):
            inputs[name] = (by_depth(end, spectra), ("depth",))
    for name in ("amplitude", "noise"):
        inputs[name] = (spectra[name], BY_BIN)
    for name in ("noise_samples", "flag", "first_break", "noise_gain"):
        inputs[name] = (by_depth(spectra[name], spectra), ("depth",))
    inputs["taper"] = (spectra["taper"], ("sample",))
    kernel = partial(
        _prepare_gather,
        frequency=spectra["frequency"].values,
        depth=spectra["depth"].values.astype(float),
        dt=float(spectra.attrs["dt"]),
        gauge_length=gauge_length(spectra) if is_auto(band) else 0.0,
        choose_band=choose_band,
    )
    outputs: Outputs = {
        "noise_power": (BY_BIN, float),
        "weak": (BY_BIN, bool),
        "first_bin": (("depth",), int),
        "last_bin": (("depth",), int),
    }
    found = map_kernel(kernel, inputs, outputs, one_by_one=True)
    prepared = spectra.assign({name: found[name].variable for name in outputs})
    return prepared.assign_attrs(band=band)


def _prepare_gather(
    amplitude: Array,
    noise: Array,
    noise_samples: Array,
    flag: Array,
    first_break: Array,
    noise_gain: Array,
    taper: Array,
    low: Array | None = None,
    high: Array | None = None,
    *,
    frequency: Array,
    depth: Array,
    dt: float,
    gauge_length: float,
    choose_band: BandChooser,
) -> dict[str, Array]:
    noise_power, weak = np.zeros(noise.shape), np.zeros(noise.shape, bool)
    first, last = np.zeros((2, depth.size), int)
    if low is not None and high is not None:
        first, last = band_bins(frequency, low, high)
    live: Any = is_live(flag)
    if live.any():
        live = slice(None) if live.all() else live
        amplitude, samples = amplitude[live], noise_samples[live]
        cell = float(bins_per_cell(taper, 1 / (dt * (frequency[1] - frequency[0]))))
        # Averaging leaves more noise at the ends of the well, so levels lend unaveraged noise.
        gain = np.where(noise_gain[live] > 0, noise_gain[live] ** 2, 1)[:, None]
        own = gain * borrow_noise(noise[live] ** 2 / gain, samples, amplitude)
        if low is None:
            ceiling = band_ceiling(depth[live], first_break[live], dt, gauge_length)
            rough = auto_band(amplitude, own, frequency, cell, ceiling)
            steady = pool_noise(own, samples, *rough)
            first[live], last[live] = choose_band(amplitude, steady, frequency, cell, ceiling)
        pooled = pool_noise(own, samples, first[live], last[live])
        noise_power[live], weak[live] = pooled, weak_bins(amplitude, pooled, cell)
    return {"noise_power": noise_power, "weak": weak, "first_bin": first, "last_bin": last}


def is_live(flag: Array) -> Array:
    """Tell which levels have a spectrum."""
    return flag.astype(int) & Flag.DEAD_TRACE == 0


def spectral_parameters(prepared: xr.Dataset) -> dict[str, Any]:
    """Return the band, window, taper and so on, for a result's attributes."""
    return {key: value for key, value in prepared.attrs.items() if key not in _NOT_PARAMETERS}


def level_inputs(
    prepared: xr.Dataset, extra: Mapping[str, xr.DataArray] | None
) -> dict[str, tuple[xr.DataArray, tuple[str, ...]]]:
    """Return the arrays that ``build_levels`` takes, each with its core dims."""
    inputs = {name: (prepared[name], core) for name, core in LEVEL_ARRAYS.items()}
    for name, values in (extra or {}).items():
        if "frequency" in values.dims:
            if values.sizes["frequency"] != prepared.sizes["frequency"]:
                values = values.sel(frequency=prepared["frequency"].values)
            inputs[name] = (values, BY_BIN)
        else:
            inputs[name] = (values, ("depth",))
    return {
        name: (by_depth(array, prepared) if core == ("depth",) else array, core)
        for name, (array, core) in inputs.items()
    }


def build_levels(arrays: Mapping[str, Array], frequency: Array, depth: Array, dt: float) -> Levels:
    """Fold (gather, depth, ...) arrays into rows, and drop the bins that no level uses."""
    gathers, count = arrays["flag"].shape
    rows = {
        name: array.reshape(gathers * count, *array.shape[2:])
        for name, array in arrays.items()
        if name not in ("taper", "window_start")
    }
    live = is_live(rows["flag"])
    start = min(int(rows["first_bin"][live].min(initial=frequency.size)), frequency.size - 2)
    used = slice(start, max(int(rows["last_bin"][live].max(initial=0)) + 1, start + 2))
    longest = np.flatnonzero(arrays["taper"].any(axis=0))[-1] + 1
    return Levels(
        frequency=frequency[used],
        spectrum=np.where(live[:, None], rows["spectrum"][:, used], 1),
        amplitude=np.where(live[:, None], rows["amplitude"][:, used], 1),
        noise_power=rows["noise_power"][:, used],
        weak=rows["weak"][:, used],
        band=band_mask(rows["first_bin"], rows["last_bin"], frequency.size)[:, used],
        time=rows["first_break"],
        depth=np.tile(depth, gathers),
        flag=rows["flag"].astype(np.uint16),
        dt=dt,
        gather=np.repeat(np.arange(gathers), count),
        tapers=arrays["taper"][:, :longest],
        window_starts=arrays["window_start"],
        averaging_index=np.nan_to_num(rows["averaging_index"]).astype(int),
        correlation_row=np.arange(gathers * count),
        correlation_table=np.nan_to_num(rows["noise_correlation"]),
        extra={
            name: values[:, used] if values.ndim == 2 else values
            for name, values in rows.items()
            if name not in LEVEL_ARRAYS
        },
    )


def level_builder(prepared: xr.Dataset) -> Callable[[Mapping[str, Array]], Levels]:
    """Bind a dataset's axes to ``build_levels``."""
    return partial(
        build_levels,
        frequency=prepared["frequency"].values,
        depth=prepared["depth"].values.astype(float),
        dt=float(prepared.attrs["dt"]),
    )


def map_gathers(
    kernel: Callable[[Levels], Mapping[str, Any]],
    prepared: xr.Dataset,
    outputs: Outputs,
    *,
    sizes: Mapping[str, int] | None = None,
    extra: Mapping[str, xr.DataArray] | None = None,
    pool: str | None = None,
) -> xr.Dataset:
    """Call a kernel with all the levels of each gather, lazily: the way to fit a whole well.

    Rows run from the top down and include dead levels. With ``pool``, the gathers along that dim
    arrive together, one after another, and ``Levels.gather`` tells them apart.
    """
    inputs = level_inputs(prepared, extra)
    if pool is not None:
        along = xr.DataArray(np.zeros(prepared.sizes[pool]), dims=pool)
        inputs = {
            name: (xr.broadcast(array, along)[0], (pool, *core))
            for name, (array, core) in inputs.items()
        }
    run = partial(_run_gather, kernel=kernel, build=level_builder(prepared), pooled=bool(pool))
    return map_kernel(run, inputs, outputs, sizes=sizes, one_by_one=True)


def _run_gather(
    kernel: Callable[[Levels], Mapping[str, Any]],
    build: Callable[[Mapping[str, Array]], Levels],
    pooled: bool,
    **arrays: Array,
) -> Mapping[str, Any]:
    return kernel(build(arrays if pooled else {k: np.asarray(v)[None] for k, v in arrays.items()}))
