"""Where a VSP's receivers lie from its source, and the rays that reach them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import traveltime
from xqattn.core.errors import InputError, warn
from xqattn.core.layers import Layers
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit
from xqattn.modelling.rays import Profile, direct_rays, time_above
from xqattn.modelling.traveltime_curve import least_slowness
from xqattn.modelling.velocity_profile import along_well, blocked, log_profile, pick_profile
from xqattn.processing.sweep_contract import loaded

WAVES = ("P", "SV", "SH")

_RAY_VALUES = ("traveltime", "incidence", "spreading")
# The share of the contrast in 1/Q with the overburden that may leak into an interval. No top parts
# the first layer from its overburden, so the contrast is smaller there and more of it may leak.
_MOST_LEAK, _MOST_LEAK_IN_FIRST_LAYER = 0.1, 0.25
_SLIGHT_LEAK = 0.02
# Refraction alone leaks about this share of tan²θ, where velocity rises by a fifth at each top.
_BENDING = 0.4
# In m/s. No rock that is drilled carries a P wave faster.
FASTEST_ROCK = 8000.0


def offset_and_tvd(ds: xr.Dataset, strict: bool = False) -> tuple[xr.DataArray, xr.DataArray]:
    """Return each level's offset and vertical depth in metres; absent, they are 0 and depth.

    One that is no length, such as "near", counts as absent with a warning, unless ``strict``.
    """
    measured = _in_metres(ds, "depth")
    offset = abs(_optional(ds, "offset", 0 * measured, strict))
    tvd = _optional(ds, "tvd", measured, strict)
    return offset + 0 * measured, tvd + 0 * measured


def source_depth(ds: xr.Dataset) -> xr.DataArray:
    """Return the source's depth below the datum of ``tvd`` in metres; absent, it is 0."""
    return _optional(ds, "source_depth", xr.DataArray(0.0), strict=False).fillna(0.0)


def offset_and_drop(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return how far each receiver lies from its source, across and down, in metres."""
    offset, tvd = offset_and_tvd(ds)
    offset, drop = xr.broadcast(offset, tvd - source_depth(ds))
    return offset.transpose(..., "depth"), drop.transpose(..., "depth")


def is_upright(ds: xr.Dataset) -> xr.DataArray:
    """Tell at which levels the well lies within 3° of the vertical."""
    measured, tvd = _in_metres(ds, "depth"), offset_and_tvd(ds)[1]
    rise = (tvd - tvd.roll(depth=1)) / (measured - measured.roll(depth=1))
    return ~(abs(rise) < np.cos(np.radians(3)))


def too_oblique(ds: xr.Dataset, layers: Layers | None = None) -> xr.DataArray:
    """Tell where the rays differ too much for a method that assumes one ray. It reads no traces.

    The answer is by level, for an interval between that level and a close one, or else by layer,
    between the layer's shallowest and deepest levels. See ``too_oblique_between``.
    """
    offset, drop = offset_and_drop(ds)
    if layers is None:
        return (offset > 0) & (offset > np.sqrt(_MOST_LEAK) * drop)
    depth = ds["depth"].values.astype(float)
    inside = layers.members(depth)
    upper, lower = (
        xr.DataArray(np.where(inside, sign * depth, np.inf).argmin(axis=-1), dims="layer")
        for sign in (1, -1)
    )
    ends = [a.drop_vars("depth").isel(depth=at) for at in (upper, lower) for a in (offset, drop)]
    most = np.r_[_MOST_LEAK_IN_FIRST_LAYER, np.full(layers.top.size - 1, _MOST_LEAK)]
    wide = _wide(offset, drop) & xr.DataArray(inside, dims=("layer", "depth"))
    count = xr.DataArray(inside.sum(axis=-1), dims="layer")
    leaks = _leaks(ends[0], ends[1], ends[2], ends[3], xr.DataArray(most, dims="layer"))
    return (leaks | (2 * wide.sum("depth") > count)).transpose(..., "layer")


def too_oblique_between(upper_offset: Any, upper_drop: Any, offset: Any, drop: Any) -> Any:
    """Tell whether two receivers' rays differ too much for their spectral ratio to give Q.

    The deeper ray is the steeper, so it loses less in the overburden. Straight rays of length L and
    angle θ add z₁·(sec θ₁ − sec θ₂) / (L₂ − L₁) times the contrast with the overburden to the
    interval's 1/Q, which is tan²θ between close levels. That share may be a tenth at most, and
    neither ray may be flatter than 45°, where head waves take over. Arrays or DataArrays will do.
    """
    leaks = _leaks(upper_offset, upper_drop, offset, drop, _MOST_LEAK)
    return leaks | _wide(upper_offset, upper_drop) | _wide(offset, drop)


def needs_rays(ds: xr.Dataset) -> bool:
    """Tell whether one ray would bias Q in any gather, even slightly. It reads no traces.

    Each quarter of the levels is tested. The first holds the levels beside the source of any
    zero-offset survey, so it counts only if it is too oblique outright.
    """
    if "offset" not in ds.variables or ds.sizes.get("depth", 0) < 2:
        return False
    offset, drop = (
        part.sortby("depth").compute(scheduler="synchronous").values for part in offset_and_drop(ds)
    )
    count = offset.shape[-1]
    for across, down in zip(offset.reshape(-1, count), drop.reshape(-1, count), strict=True):
        placed = np.flatnonzero(np.isfinite(across + down))
        if placed.size < 2:
            continue
        ends = placed[np.unique(np.linspace(0, placed.size - 1, 5).round().astype(int))]
        x, z = across[ends], down[ends]
        most = np.full(ends.size - 1, _SLIGHT_LEAK)
        most[0] = _MOST_LEAK_IN_FIRST_LAYER if ends.size > 2 else _SLIGHT_LEAK
        if (_leaks(x[:-1], z[:-1], x[1:], z[1:], most) | _wide(x[1:], z[1:])).any():
            return True
    return False


def _wide(offset: Any, drop: Any) -> Any:
    return (offset > 0) & (offset > drop)


def _leaks(upper_offset: Any, upper_drop: Any, offset: Any, drop: Any, most: Any) -> Any:
    upper, lower = np.hypot(upper_offset, upper_drop), np.hypot(offset, drop)
    # Both sides are multiplied by the lower drop, so that nothing is divided by zero.
    unshared = abs(upper * drop - lower * upper_drop)
    # In a well that heads away from its source the straight lines coincide, but real rays bend.
    bends = (offset > upper_offset + 1e-6) & (_BENDING * offset**2 > most * drop**2)
    straight = unshared > most * abs((lower - upper) * drop) + 1e-6
    return (upper_offset + offset > 0) & (straight | bends)


def far_source(ds: xr.Dataset) -> xr.DataArray:
    """Tell, for each gather with no offset, whether its picks betray a far source.

    A wave from the wellhead runs down the well no faster than the rock allows. One that sweeps a
    third of the levels at over 8 km/s, or upwards, has come from the side. It is lazy on dask.
    """
    offset, tvd = offset_and_tvd(ds)
    inputs = {"tvd": tvd, "offset": offset, "time": traveltime(ds) + 0 * tvd}
    by_level = {name: (values, ["depth"]) for name, values in inputs.items()}
    return map_kernel(_sweeps_too_fast, by_level, {"far": ((), bool)}, one_by_one=True)["far"]


def sweeps_too_fast(tvd: Array, offset: Array, time: Array) -> bool:
    """Do what ``far_source`` does, for the arrays of one gather."""
    return not (offset > 0).any() and least_slowness(tvd, time) < 1 / FASTEST_ROCK


def _sweeps_too_fast(tvd: Array, offset: Array, time: Array) -> dict[str, bool]:
    return {"far": sweeps_too_fast(tvd, offset, time)}


FAR_SOURCE = (
    "The first breaks cross the levels faster than any rock allows, so the source is far from the "
    "well, or the depths or times are in other units than they say. No offset is recorded. Give "
    "it in the depth's units: ds.assign_coords(offset=...)."
)


def _optional(ds: xr.Dataset, name: str, absent: xr.DataArray, strict: bool) -> xr.DataArray:
    try:
        return _in_metres(ds, name) if name in ds.variables else absent
    except InputError:
        if strict:
            raise
        warn(f"{name} is not a length in m or ft, so it is passed over. Correct it or rename it.")
        return absent


def _in_metres(ds: xr.Dataset, name: str) -> xr.DataArray:
    length = ds[name].reset_coords(drop=True)
    if "time" in length.dims or length.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers, one a trace at most. Correct it or drop it.")
    return (
        length.astype(float) * METRES_PER[length_unit(length.attrs.get("units", depth_units(ds)))]
    )


def wave_numbers(ds: xr.Dataset, strict: bool = False) -> xr.DataArray:
    """Return the place in ``WAVES`` of each source's ``wave``; without that coordinate, P.

    A user's ``wave`` may mean something else. It is then passed over, unless ``strict``.
    """
    if "wave" not in ds.variables:
        return xr.DataArray(0)
    wave = loaded(ds, "wave")
    names = np.char.upper(wave.values.astype(object).astype(str))
    if not np.isin(names, WAVES).all() or {"depth", "time", "component"} & set(wave.dims):
        cause = f"wave must name one of {', '.join(WAVES)} for each source"
        if strict:
            raise InputError(f"{cause}. Correct it.")
        warn(f"{cause}, so it is passed over and P is assumed. Correct it or rename it.")
        return xr.DataArray(0)
    return wave.copy(data=(names[..., None] == WAVES).argmax(axis=-1)).drop_attrs(deep=False)


def is_shear(ds: xr.Dataset) -> xr.DataArray:
    """Tell for each source whether the picks are of an S wave."""
    picked = ds["first_break"].attrs.get("wave") if "first_break" in ds.variables else None
    return wave_numbers(ds) > 0 if picked is None else xr.DataArray(picked != "P")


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
    offset, tvd = offset_and_tvd(ds, strict=True)
    inputs = {"offset": (offset, ["depth"]), "tvd": (tvd, ["depth"])}
    if logs is None:
        inputs["picks"] = (traveltime(ds) + 0 * tvd, ["depth"])
    else:
        inputs["wave"] = (wave_numbers(ds, strict=True), [])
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
