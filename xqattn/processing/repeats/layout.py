"""Tell true repeats from components, other places and other sweeps. No trace is read."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import trace_name
from xqattn.core.provenance import was_applied
from xqattn.core.units import METRES_PER, depth_units, length_unit
from xqattn.processing.sweep_contract import SWEEP_UNITS, loaded

_REPEAT_DIMS = ("repeat", "shot", "sweep")
_PLACES = ("offset", "source_x", "source_y", "source_depth", "source_elevation")
# A source may wander by this share of its distance from the first level, as a gun on a buoy does.
_WANDER = 0.02


def record_numbers(ds: xr.Dataset) -> xr.DataArray:
    """Return each trace's field record in memory, with -1 for none."""
    record = ds.variables.get("record")
    if record is None or record.dtype.kind not in "fiu":
        return xr.DataArray(np.int64(-1))
    values = record.to_base_variable().compute(scheduler="synchronous").values
    return xr.DataArray(np.nan_to_num(values, nan=-1).astype(np.int64), dims=record.dims)


def repeat_dim(ds: xr.Dataset, var: str | None = None) -> str | None:
    """Name the dim of repeated shots, or return None if ``stack`` would find nothing to sum."""
    sizes = ds[trace_name(ds, var)].sizes
    dims = [dim for dim in _REPEAT_DIMS if sizes.get(dim, 1) > 1]
    if was_applied(ds, "stack") or "repeat" in dims:
        # The readers use "repeat" only where the shots are at different places.
        dims = [dim for dim in dims if dim == "repeat"]
    if "sweep_start" not in ds.variables:
        dims = [dim for dim in dims if dim != "sweep"]
    return next((dim for dim in dims if why_no_repeats(ds, dim) is None), None)


def why_no_repeats(ds: xr.Dataset, dim: str) -> str | None:
    """Say why the traces along a dim must not be summed, and what to do instead."""
    if dim in ("depth", "time", "component"):
        return f"{dim!r} holds no repeated shots. Name the dim that does."
    if why := why_other_sources(ds, dim):
        return why
    record = record_numbers(ds)
    if record.ndim:
        record = record if dim in record.dims else record.expand_dims({dim: ds.sizes[dim]})
        ordered = np.sort(record.transpose(..., dim).values, axis=-1)
        known = ordered[..., :-1] >= 0
        if 2 * (known & (np.diff(ordered, axis=-1) == 0)).sum() > known.sum():
            return (
                f"The traces along {dim!r} share their field record, so they are components and "
                "not repeats. Open the file with components=, or drop 'record' if it is wrong."
            )
    return None


def why_other_sources(ds: xr.Dataset, dim: str) -> str | None:
    """Say how the source's place or sweep changes along a dim, if it does."""
    for name in SWEEP_UNITS:
        if name in ds.variables and _range(loaded(ds, name), dim) > 0:
            return (
                f"The sweeps along {dim!r} differ in {name}. Select those of one band, or let "
                "gabor_q merge them."
            )
    lengths = {name: _length(ds, name) for name in _PLACES if name in ds.variables}
    if not lengths and "source_azimuth" not in ds.variables:
        return None
    offset = float(abs(lengths["offset"]).fillna(0).max()) if "offset" in lengths else 0.0
    reach = np.hypot(offset, float(ds["depth"].min()))
    moves = [_range(values, dim) for values in lengths.values()]
    if "source_azimuth" in ds.variables:
        angle = loaded(ds, "source_azimuth").astype(float) * (np.pi / 180)
        radius = offset if "offset" in lengths else reach
        moves += [radius * _range(angle.copy(data=part(angle)), dim) for part in (np.cos, np.sin)]
    if max(moves, default=0) > _WANDER * reach:
        return (
            f"The shots along {dim!r} lie up to {max(moves):.3g} {depth_units(ds)} apart, so they "
            "are no repeats. Select those of one place, or estimate with pool='shot'."
        )
    return None


def _length(ds: xr.Dataset, name: str) -> xr.DataArray:
    own = depth_units(ds)
    units = length_unit(ds[name].attrs.get("units", own))
    return loaded(ds, name) * (METRES_PER[units] / METRES_PER[own])


def _range(values: xr.DataArray, dim: str) -> float:
    if dim not in values.dims:
        return 0.0
    along = values.transpose(dim, ...).values.astype(float)
    return float(np.nan_to_num(np.fmax.reduce(along) - np.fmin.reduce(along)).max())


def by_trace(
    values: xr.Variable, traces: xr.DataArray, core: list[str]
) -> tuple[xr.DataArray, list[str]]:
    """Return a label as a kernel's input, with one value for each trace along the core dims."""
    sizes = dict(values.sizes) | {dim: traces.sizes[dim] for dim in core}
    return xr.DataArray(values.to_base_variable().set_dims(sizes)), core
