"""Where a VSP's receivers lie from its source, and the rays that reach them."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import traveltime
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit
from xqattn.modelling.rays import Profile, direct_rays, time_above
from xqattn.modelling.velocity_profile import along_well, blocked, log_profile, pick_profile
from xqattn.processing.sweep_contract import loaded

WAVES = ("P", "SV", "SH")

_RAY_VALUES = ("traveltime", "incidence", "spreading")


def offset_and_tvd(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return each level's offset and vertical depth in metres; absent, they are 0 and depth."""
    measured = _in_metres(ds, "depth")
    offset = abs(_in_metres(ds, "offset")) if "offset" in ds.variables else 0 * measured
    tvd = _in_metres(ds, "tvd") if "tvd" in ds.variables else measured
    return offset + 0 * measured, tvd + 0 * measured


def _in_metres(ds: xr.Dataset, name: str) -> xr.DataArray:
    length = ds[name].reset_coords(drop=True)
    if "time" in length.dims or length.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers, one a trace at most. Correct it or drop it.")
    return (
        length.astype(float) * METRES_PER[length_unit(length.attrs.get("units", depth_units(ds)))]
    )


def wave_numbers(ds: xr.Dataset) -> xr.DataArray:
    """Return the place in ``WAVES`` of each source's ``wave``; without that coordinate, P."""
    if "wave" not in ds.variables:
        return xr.DataArray(0)
    wave = loaded(ds, "wave")
    names = np.char.upper(wave.values.astype(object).astype(str))
    if not np.isin(names, WAVES).all() or {"depth", "time", "component"} & set(wave.dims):
        raise InputError(f"wave must name one of {', '.join(WAVES)} for each source. Correct it.")
    return wave.copy(data=(names[..., None] == WAVES).argmax(axis=-1)).drop_attrs(deep=False)


def _log_profiles(logs: xr.Dataset, shear: bool) -> tuple[Profile, ...]:
    """Return the profile of each of the waves, as far as they are needed."""
    if not shear:
        return (log_profile(logs),)
    if not isinstance(logs, xr.Dataset) or "vs" not in logs:
        raise InputError(
            "Some sources send S waves, but logs= has no vs. Add it, for example with "
            "logs.assign(vs=logs.vp / 2), or select the P source."
        )
    return (log_profile(logs), *2 * [log_profile(logs.assign(vp=logs["vs"]))])


def trace_rays(ds: xr.Dataset, logs: xr.Dataset | None, tops: Array | None = None) -> xr.Dataset:
    """Trace the direct ray to each level, through the logs or else through the picks' velocities.

    Returns ``traveltime`` (s), ``incidence`` (radians) and ``spreading`` (m) on (..., depth).
    Given ``tops`` in metres of measured depth, ``time_below`` (..., depth, layer) holds the
    seconds that each ray spends below each top.
    """
    offset, tvd = offset_and_tvd(ds)
    inputs = {"offset": (offset, ["depth"]), "tvd": (tvd, ["depth"])}
    if logs is None:
        inputs["picks"] = (traveltime(ds) + 0 * tvd, ["depth"])
    else:
        inputs["wave"] = (wave_numbers(ds), [])
    outputs = dict.fromkeys(_RAY_VALUES, (["depth"], float))
    if tops is not None:
        outputs["time_below"] = (["depth", "layer"], float)
    kernel = partial(
        _gather_rays,
        measured=_in_metres(ds, "depth").values,
        logged=None if logs is None else _log_profiles(logs, bool(inputs["wave"][0].any())),
        tops=tops,
    )
    sizes = None if tops is None else {"layer": tops.size}
    return map_kernel(kernel, inputs, outputs, sizes=sizes, one_by_one=True)


def _gather_rays(
    offset: Array,
    tvd: Array,
    picks: Array | None = None,
    wave: int = 0,
    *,
    measured: Array,
    logged: tuple[Profile, ...] | None,
    tops: Array | None,
) -> dict[str, Array | float]:
    placed = np.isfinite(offset + tvd)
    profile = None
    if logged is not None:
        profile = along_well(logged[wave], measured, tvd)
        profile = blocked(profile) if offset[placed].any() else profile
    elif picks is not None:
        profile = pick_profile(tvd, offset, picks)
    if profile is None or not placed.any():
        return dict.fromkeys((*_RAY_VALUES, "time_below"), np.nan)
    depth = np.where(placed, tvd, 1.0)
    rays = direct_rays(profile, depth, np.where(placed, offset, 0.0))
    values: dict[str, Array | float] = {
        name: np.where(placed, getattr(rays, name), np.nan) for name in _RAY_VALUES
    }
    if tops is not None:
        vertical_tops = tops - np.interp(tops, measured[placed], (measured - tvd)[placed])
        below = np.zeros((depth.size, tops.size))
        for layer, top in enumerate(vertical_tops):
            above = time_above(profile, rays.slowness, np.clip(top, 0, depth))
            below[:, layer] = np.where(depth > top + 1e-4, rays.traveltime - above, 0.0)
        values["time_below"] = np.where(placed[:, None], below, np.nan)
    return values
