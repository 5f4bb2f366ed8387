"""The spectra of two surveys of one well, on the same levels and through the same window."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import checked_vsp, sample_interval, traveltime
from xqattn.core.errors import InputError
from xqattn.core.mixing import averaging_coords
from xqattn.core.trace_flags import trace_flags, with_trace_flags
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.prepare import as_spectra
from xqattn.processing.geometry import offset_and_drop
from xqattn.processing.pick import with_picks
from xqattn.processing.sweep_contract import holds_sweeps
from xqattn.transforms.windows import Taper, Window

# A share of the spacing. Further apart, two receivers do not see the same thin beds.
_SAME_LEVEL = 0.2
# A share of the ray's length by which its source may have moved.
_SAME_SOURCE = 0.05
_LABELS = ("record", "offset", "tvd", "source_azimuth", "source_depth")


def twin_spectra(
    ds: xr.Dataset, baseline: xr.Dataset, window: Window, taper: Taper, var: str | None, band: Band
) -> tuple[xr.Dataset, xr.Dataset, xr.DataArray]:
    """Return the spectra of a survey and of its baseline, and the traces whose source has moved.

    Both are labelled with the survey's depths. The baseline is repeated along any dim it lacks.
    """
    (ds, name), (baseline, old_name) = _picked(ds, var), _picked(baseline, var)
    _check_alike(ds, name, baseline, old_name)
    ds, baseline = _common_levels(ds, baseline)
    moved = _moved(ds, baseline)
    count, samples = ds.sizes["depth"], min(ds.sizes["time"], baseline.sizes["time"])
    # As one gather of twice the levels, the two get one automatic window.
    halves = [_bare(ds, name, samples), _bare(baseline, old_name, samples)]
    both = xr.concat(halves, "depth", data_vars="all", coords="minimal", compat="override")
    both = both.assign_coords(depth=("depth", 1.0 + np.arange(2 * count), ds["depth"].attrs))
    both["first_break"].attrs = ds["first_break"].attrs
    spectra = as_spectra(both.assign_attrs(ds.attrs), window, taper, None, band)
    new, old = (
        spectra.isel(depth=slice(start, start + count)).assign_coords(
            {"depth": ds["depth"].variable, **averaging_coords(survey)}
        )
        for start, survey in ((0, ds), (count, baseline))
    )
    labels = {
        key: ds[key].variable
        for key in (*ds.coords, *_LABELS)
        if key in ds.variables and key not in new.variables and "time" not in ds[key].dims
    }
    return new.assign_coords(labels).assign_attrs(var=name), old, moved


def _picked(ds: xr.Dataset, var: str | None) -> tuple[xr.Dataset, str]:
    ds, name = checked_vsp(ds, var)
    if holds_sweeps(ds):
        raise InputError("The traces are uncorrelated sweeps. Call ds.attn.correlate() first.")
    return with_picks(ds, name), name


def _check_alike(ds: xr.Dataset, name: str, baseline: xr.Dataset, old_name: str) -> None:
    dt, old_dt = sample_interval(ds), sample_interval(baseline)
    if abs(dt - old_dt) > 1e-6 * dt:
        raise InputError(
            f"The survey is sampled at {dt:g} s and the baseline at {old_dt:g} s. Resample the "
            "finer one: filter it with bandpass(), then take it to the other's times with interp()."
        )
    waves = [survey["first_break"].attrs.get("wave") for survey in (ds, baseline)]
    if None not in waves and waves[0] != waves[1]:
        raise InputError(f"The picks are of {waves[0]} and of {waves[1]}. Pick one wave in both.")
    for dim in baseline[old_name].dims:
        if dim in ("depth", "time"):
            continue
        labelled = dim in ds.indexes and dim in baseline.indexes
        if ds[name].sizes.get(dim) != baseline.sizes[dim] or (
            labelled and not ds.indexes[dim].equals(baseline.indexes[dim])
        ):
            raise InputError(
                f"The baseline's {dim} does not match the survey's. Select the same {dim} labels "
                "in the same order from both, or just one from the baseline."
            )


def _common_levels(ds: xr.Dataset, baseline: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    depth = ds["depth"].values.astype(float)
    old = baseline["depth"].values.astype(float) * metres_per_unit(baseline) / metres_per_unit(ds)
    nearest = np.searchsorted((old[1:] + old[:-1]) / 2, depth)
    spacing = min(np.median(np.diff(z)) if z.size > 1 else 0.0 for z in (depth, old))
    shared = np.flatnonzero(np.abs(old[nearest] - depth) <= _SAME_LEVEL * spacing)
    if shared.size < 2:
        raise InputError(
            f"The surveys share {shared.size} level(s), and the ratio needs two. The levels span "
            f"{depth[0]:g} to {depth[-1]:g} {depth_units(ds)}, and the baseline's {old[0]:g} to "
            f"{old[-1]:g}. Put both on one datum, or compare two results of interval_q."
        )
    if shared.size < depth.size:
        ds = ds.isel(depth=shared)
    whole = shared.size == old.size
    return ds, baseline if whole else baseline.isel(depth=nearest[shared])


def _moved(ds: xr.Dataset, baseline: xr.Dataset) -> xr.DataArray:
    """Tell which traces' rays differ between the surveys, as far as both record their geometry."""
    if "offset" not in ds.variables or "offset" not in baseline.variables:
        return xr.DataArray(False)
    (offset, drop), (old, _) = (
        [part.variable for part in offset_and_drop(survey)] for survey in (ds, baseline)
    )
    turn = xr.Variable((), 0.0)
    if "source_azimuth" in ds.variables and "source_azimuth" in baseline.variables:
        turn = (ds["source_azimuth"].variable - baseline["source_azimuth"].variable).fillna(0)
    apart = offset**2 + old**2 - 2 * offset * old * np.cos(np.radians(turn))
    return xr.DataArray(apart > _SAME_SOURCE**2 * (offset**2 + drop**2))


def _bare(ds: xr.Dataset, name: str, samples: int) -> xr.Dataset:
    """Return traces, picks and flags alone, with time counted from the first sample."""
    picks = ds["first_break"].variable.astype(float) - float(ds["time"][0])
    variables = {
        "amplitude": ds[name].variable.isel(time=slice(samples)),
        "first_break": picks,
        "time_shift": traveltime(ds).variable - picks,
    }
    depth = np.arange(ds.sizes["depth"])
    bare = xr.Dataset(variables, {"time": sample_interval(ds) * np.arange(samples), "depth": depth})
    return with_trace_flags(bare, trace_flags(ds))
