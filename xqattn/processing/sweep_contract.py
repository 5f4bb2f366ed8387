"""The contract that a survey of uncorrelated linear sweeps meets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.dataset import sample_interval
from xqattn.core.errors import InputError
from xqattn.core.provenance import was_applied
from xqattn.core.types import Array
from xqattn.transforms.gabor import window_samples
from xqattn.transforms.gabor_band import BandPlan
from xqattn.transforms.gabor_frames import SIGMAS_PER_WIDTH

SWEEP_UNITS = {"sweep_start": "Hz", "sweep_end": "Hz", "sweep_length": "s"}
#: Anti-alias filters usually start at this share of the Nyquist frequency.
USABLE_NYQUIST = 0.8


@dataclass(frozen=True)
class Sweep:
    """A linear sweep from ``start`` to ``end`` Hz in ``length`` seconds."""

    start: float
    end: float
    length: float

    @property
    def rate(self) -> float:
        """Hz a second; negative for a downsweep."""
        return (self.end - self.start) / self.length

    def time_of(self, frequency: Array, harmonic: int = 1) -> Array:
        """Return when this harmonic passes each frequency."""
        return (frequency / harmonic - self.start) / self.rate


def in_band(frequency: Array, start: Array, end: Array) -> Array:
    """Return whether each frequency (last axis) lies within each sweep."""
    low, high = np.minimum(start, end)[..., None], np.maximum(start, end)[..., None]
    return (frequency >= low - 1e-9) & (frequency <= high + 1e-9)


def holds_sweeps(ds: xr.Dataset) -> bool:
    """Tell whether the dataset says that its traces are uncorrelated sweeps."""
    return any(name in ds.variables for name in SWEEP_UNITS) and not was_applied(ds, "correlate")


def loaded(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return a small label in memory. That reads no traces, and needs no cluster."""
    return ds[name].reset_coords(drop=True).compute(scheduler="synchronous")


def checked_sweeps(ds: xr.Dataset) -> xr.Dataset:
    """Check the three coordinates that describe the sweeps, and return them on the same dims."""
    if was_applied(ds, "correlate"):
        raise InputError("The traces are correlated. Use the survey as it was before correlate().")
    if absent := [name for name in SWEEP_UNITS if name not in ds.variables]:
        raise InputError(
            f"The survey lacks {', '.join(absent)}. Describe its linear sweeps in Hz and seconds: "
            "ds.assign_coords(sweep_start=('sweep', [10, 25]), sweep_end=('sweep', [35, 50]), "
            "sweep_length=20.0)."
        )
    for name, units in SWEEP_UNITS.items():
        given = str(ds[name].attrs.get("units", units)).lower()
        if ds[name].dtype.kind not in "fiu" or given not in (units.lower(), "hertz", "seconds"):
            raise InputError(f"{name} must hold numbers in {units}. Convert it.")
        if {"depth", "time", "component"} & set(ds[name].dims):
            raise InputError(
                f"{name} lies on {ds[name].dims}, but every level must record the same sweeps. "
                "Put different sweeps on a sweep dim."
            )
    (sweeps,) = xr.broadcast(xr.Dataset({n: loaded(ds, n).astype(float) for n in SWEEP_UNITS}))
    if "sweep" in ds.dims and "sweep" not in sweeps.dims:
        sweeps = sweeps.expand_dims(sweep=ds.sizes["sweep"])
    start, end, length = (sweeps[name].values for name in SWEEP_UNITS)
    dt = sample_interval(ds)
    if not (
        (np.minimum(start, end) > 0) & (np.maximum(start, end) <= 0.5 / dt) & (start != end)
    ).all():
        raise InputError(
            "sweep_start and sweep_end must differ, and lie above 0 and within the Nyquist "
            f"frequency, {0.5 / dt:g} Hz. Correct them or the time axis."
        )
    last = float(ds["time"][-1]) + dt
    if not ((length > 0) & (length <= last + dt / 2)).all():
        raise InputError(
            f"sweep_length is {length.max():g} s, but the record ends at {last:g} s. "
            "Give it in seconds, and use whole uncorrelated records."
        )
    return sweeps


def sweep_plan(ds: xr.Dataset, sweeps: xr.Dataset, width: float | None) -> BandPlan:
    """Plan the transform. By default the window makes the typical sweep's track thinnest."""
    start, end, length = (sweeps[name].values for name in SWEEP_UNITS)
    dt, samples = sample_interval(ds), ds.sizes["time"]
    narrowest = np.abs(end - start).min()
    if width is None:
        sigma = 1 / np.sqrt(2 * np.pi * np.median(np.abs(end - start) / length))
        # A power of two puts the frequencies on round numbers.
        width = 2.0 ** max(
            round(np.log2(SIGMAS_PER_WIDTH * sigma)), np.ceil(np.log2(4 / narrowest))
        )
    plan = BandPlan(samples, window_samples(width, dt, samples), dt)
    if narrowest * (plan.width + 1) * dt < 4:
        raise InputError(
            f"width={width} leaves under four frequencies in the narrowest sweep. "
            f"Give at least {4 / narrowest:.3g} s."
        )
    return plan


def surface_name(ds: xr.Dataset, surface: str | None, *, needed: bool = False) -> str | None:
    """Return the name of the surface array; None if the default is absent and not needed."""
    if surface is None or (surface == "surface" and surface not in ds and not needed):
        return None
    if surface not in ds or not {"depth", "time"} <= set(ds[surface].dims):
        raise InputError(
            f"The dataset has no variable {surface!r} on depth and time. Add what the surface "
            "array recorded while the tool was at each depth, or name it with surface=."
        )
    return surface


def with_sweep_dim(ds: xr.Dataset, *names: str | None) -> xr.Dataset:
    """Give the named traces a ``sweep`` dim of length one if the survey has none."""
    if "sweep" in ds.dims:
        if lacking := [name for name in names if name and "sweep" not in ds[name].dims]:
            raise InputError(f"{lacking[0]} has no sweep dim. Give it one record for each sweep.")
        return ds
    label = ds["sweep"].item() if "sweep" in ds.variables else 1
    ds = ds.drop_vars("sweep", errors="ignore")
    return ds.assign({name: ds[name].expand_dims(sweep=[label]) for name in names if name})
