"""Three-component polarisation analysis, and rotation onto the direct ray."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import (
    by_depth,
    checked_vsp,
    sample_interval,
    sound_picks,
    with_traces,
    working_dtype,
)
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_attrs, flag_where
from xqattn.core.options import increasing_pair, is_auto, positive
from xqattn.core.provenance import was_applied
from xqattn.core.results import Z95
from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, TraceFlag, trace_flags, with_trace_flags
from xqattn.core.types import Array
from xqattn.processing.components import with_receiver_picks
from xqattn.processing.geometry import WAVES, is_upright, trace_rays
from xqattn.processing.pick import VERTICAL_NAMES, picked_waves
from xqattn.processing.polarisation import Motion
from xqattn.processing.sweep_contract import holds_sweeps
from xqattn.transforms.neighbours import trend_through

# Nearer the vertical, a tool that leans by one degree turns the azimuth by over ten.
_LEAST_DIP = 5.0
# Converted waves blur the dip of the cleanest data, and an error of 10° costs 1.5% of amplitude.
_DIP_TOLERANCES = 5
# A receiver with a dead component is kept if the others hold this share of the arrival's energy.
_LEAST_HELD = 0.9

_VARIABLES = {
    "dip": ("degree", "ray's angle from the tool's axis, from polarisation"),
    "dip_std": ("degree", "standard error of the dip"),
    "azimuth": ("degree", "ray's direction, from the first horizontal towards the second"),
    "azimuth_std": ("degree", "standard error of the azimuth"),
    "linearity": ("1", "linearity of the particle motion"),
    "ray_dip": ("degree", "ray's angle from the vertical, from ray tracing"),
}


def rotate(
    ds: xr.Dataset,
    *,
    components: tuple[object, object, object] | None = None,
    window: tuple[float, float] | str = "auto",
    logs: xr.Dataset | None = None,
    tolerance: float = 2.0,
    var: str | None = None,
) -> xr.Dataset:
    """Find the direct arrival's direction at each receiver, and turn the traces onto it.

    The direction is the main eigenvector of the components' covariance around the pick. With
    eigenvalues λ₁ ≥ λ₂ ≥ λ₃, linearity is 1 − (λ₂ + λ₃) / 2λ₁. The dip is set beside that of
    the traced ray, as in Ferguson, Margrave and Hall, "Gabor domain analysis of Q in the
    nearsurface". The arrival is a P wave, unless it was picked as, or a ``wave`` coordinate
    says, ``"SV"`` or ``"SH"``. Where P waves blur the dip of an SV wave in a vertical well, the
    traces are turned nearer to the traced ray.

    Parameters
    ----------
    ds : xarray.Dataset
        A correlated VSP with three values of ``component``. The vertical one is positive down;
        if it is positive up, azimuths turn by 180 degrees.
    components : three labels, optional
        The vertical component, then the horizontal ones. By default the vertical is the one
        named Z, V or vertical, and the others keep their order.
    window : (float, float) or "auto"
        Seconds from the pick. By default, 1.5 dominant periods before it to 0.75 after.
    logs : xarray.Dataset, optional
        Velocities for ``ray_dip``. By default they come from the picks.
    tolerance : float
        Degrees. An azimuth whose 95% interval reaches further is flagged, and so is a dip that
        noise blurs as much, or that converted waves blur five times as much.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP with components ``P``, ``SV`` and ``SH``, and ``dip``, ``azimuth``, their
        standard errors, ``linearity`` and ``ray_dip``, which is NaN without ``offset``.
        ``rotation_flag`` is ``UNRESOLVED`` beyond the tolerance, for a ray within 5 degrees of
        the vertical or from below, and for SH waves,
        which give no dip and the azimuth only to a half turn.
        It is ``DEAD_TRACE`` where a component is dead or left out. That receiver is left out in
        ``trace_flag`` too, unless its other components hold nine tenths of the arrival's energy.

    Examples
    --------
    >>> import xqattn
    >>> survey = xqattn.examples.sweep_survey(sources=["V"], channels=1, sweep_length=2, clean=True)
    >>> turned = survey.sel(source="V", sweep=1, depth=[10, 30]).attn.correlate().attn.rotate()
    >>> turned.dip.values.round(1), turned.ray_dip.values.round(1)
    (array([45. , 18.4]), array([45. , 18.4]))
    """
    ds, name = checked_vsp(ds, var)
    if holds_sweeps(ds):
        raise InputError("The traces are uncorrelated sweeps. Call ds.attn.correlate() first.")
    if was_applied(ds, "rotate"):
        raise InputError("The history shows that the traces are already rotated.")
    order = _order(ds, name, components)
    ds = with_receiver_picks(ds.isel(component=order), name)
    dt = sample_interval(ds)
    ends = None if is_auto(window) else np.array(increasing_pair("window", window, "seconds")) / dt
    if ends is not None and not 4 <= ends[1] - ends[0] <= ds.sizes["time"]:
        raise InputError(f"window={window} is under four samples or over the record. Give seconds.")
    ray_dip = np.nan * ds["depth"].reset_coords(drop=True)
    if "offset" in ds.variables:
        ray_dip = trace_rays(ds, logs)["incidence"] * (180 / np.pi)
    flags = by_depth(trace_flags(ds), ds)
    if "component" not in flags.dims:
        flags = flags.expand_dims(component=3)
    found = map_kernel(
        partial(_rotated, ends=ends, dt=dt, tolerance=positive("tolerance", tolerance, "degrees")),
        {
            "traces": (ds[name], ["depth", "component", "time"]),
            "findings": (flags, ["depth", "component"]),
            "pick": (by_depth((sound_picks(ds) - float(ds["time"][0])) / dt, ds), ["depth"]),
            "wave": (picked_waves(ds), []),
            "ray_dip": (ray_dip, ["depth"]),
            "upright": (is_upright(ds), ["depth"]),
        },
        {
            "traces": (["depth", "component", "time"], working_dtype(ds[name])),
            "findings": (["depth"], TRACE_FLAG_DTYPE),
            "flag": (["depth"], FLAG_DTYPE),
            **dict.fromkeys(_VARIABLES, (("depth",), float)),
        },
        one_by_one=True,
    ).transpose(..., *ds[name].dims)
    used = [str(label) for label in ds["component"].values]
    ds = with_traces(ds, name, found["traces"], "rotate", components=used, window=window)
    stacked = _of_receivers(ds, found["findings"])
    # What else lay on the tool's axes no longer matches the labels.
    stale = [k for k, v in ds.variables.items() if "component" in v.dims and k != name]
    ds = ds.drop_vars(stale).assign_coords(component=np.array(WAVES, object)).assign(stacked)
    ds = with_trace_flags(ds, found["findings"])
    for key, (units, long_name) in _VARIABLES.items():
        ds[key] = (found[key].dims, found[key].data, {"units": units, "long_name": long_name})
    return ds.assign(rotation_flag=(found["flag"].dims, found["flag"].data, flag_attrs()))


def _of_receivers(ds: xr.Dataset, findings: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the least fold and the most jitter of the components that were turned."""
    joined = {}
    if "fold" in ds and "component" in (fold := ds["fold"]).dims:
        least = fold.where(fold > 0, fold.max("component")).min("component")
        kept = findings & TraceFlag.LEFT_OUT.value == 0
        joined["fold"] = least.where(kept, 0).assign_attrs(fold.attrs)
    if "jitter" in ds and "component" in (jitter := ds["jitter"]).dims:
        joined["jitter"] = jitter.fillna(0).max("component").assign_attrs(jitter.attrs)
    return joined


def _order(ds: xr.Dataset, name: str, components: tuple[object, ...] | None) -> list[int]:
    if ds[name].sizes.get("component") != 3 and (components is None or "component" not in ds.dims):
        raise InputError(
            f"Rotation needs a component dim of length 3, but {name} has {dict(ds[name].sizes)}. "
            "Select three components."
        )
    labels = ds["component"].values.tolist()
    if components is not None:
        if len(set(components)) != 3 or len(components) != 3 or not set(components) <= set(labels):
            raise InputError(f"components={components} must name three of {labels}.")
        return [labels.index(label) for label in components]
    vertical = [i for i, label in enumerate(labels) if str(label).lower() in VERTICAL_NAMES]
    if len(vertical) != 1:
        raise InputError(
            f"The labels {labels} do not say which component is vertical. "
            "Pass components=(vertical, first horizontal, second horizontal)."
        )
    return vertical + [i for i in range(3) if i not in vertical]


def _rotated(
    traces: Array,
    findings: Array,
    pick: Array,
    wave: int,
    ray_dip: Array,
    upright: Array,
    *,
    ends: Array | None,
    dt: float,
    tolerance: float,
) -> dict[str, Array]:
    motion = Motion.at(traces, pick, findings & TraceFlag.LEFT_OUT.value != 0, ends, dt)
    main, dead = motion.direction, ~motion.live.all(axis=-1)
    lean = np.arccos(np.minimum(main[:, 0], 1))
    # SV and SH motion lie across the ray.
    dip = (lean, np.pi / 2 - lean, 0 * lean)[wave]
    turn_dip, azimuth = dip, np.arctan2(main[:, 2], main[:, 1]) - (wave == 2) * np.pi / 2
    if wave == 1:
        turn_dip, azimuth = motion.sv_ray(np.where(upright, np.radians(ray_dip), np.nan))
    azimuth %= np.pi if wave == 2 else 2 * np.pi
    dip_std = np.minimum(np.degrees(motion.ahead), 90.0)
    azimuth_std = np.minimum(np.degrees(motion.aside) / np.maximum(np.sin(lean), 1e-12), 180.0)
    unresolved = (
        (Z95 * np.maximum(azimuth_std, dip_std / _DIP_TOLERANCES) > tolerance)
        | (Z95 * np.degrees(motion.noise) > tolerance * np.sin(lean))
        | (np.fmin(np.degrees(dip), ray_dip) < _LEAST_DIP)
        # Level motion could point either way, and a wave from below points the other way.
        | (90 - np.degrees(lean) < Z95 * dip_std + 1e-6)
        | _comes_from_below(pick)
    )
    flag = flag_where(dead, Flag.DEAD_TRACE) | flag_where(unresolved & ~dead, Flag.UNRESOLVED)
    if ends is not None:
        off = (pick + ends[0] < 0) | (pick + ends[1] > traces.shape[-1] - 1)
        flag |= flag_where(off, Flag.WINDOW_OFF_RECORD)

    cos, sin, east, north = np.cos(turn_dip), np.sin(turn_dip), np.cos(azimuth), np.sin(azimuth)
    axes = [
        [cos, sin * east, sin * north],
        [-sin, cos * east, cos * north],
        [0 * cos, -north, east],
    ]
    usable = _is_usable(motion)
    turn = np.moveaxis(np.array(axes, np.result_type(traces, np.float32)), -1, 0)
    turned = turn @ np.where(motion.live[..., None], traces, 0)
    turned[~usable] = traces[~usable]
    # Each turned trace is made of all the components that took part.
    joined = np.bitwise_or.reduce(findings * (motion.live | ~usable[:, None]), axis=-1)
    unexplained = ~usable & np.isfinite(pick) & (joined & TraceFlag.LEFT_OUT.value == 0)
    no_dip = dead | (wave == 2)
    return {
        "traces": turned,
        "findings": joined | unexplained * (TraceFlag.LEFT_OUT | TraceFlag.DEAD).value,
        "flag": flag,
        "dip": np.where(no_dip, np.nan, np.degrees(dip)),
        "dip_std": np.where(no_dip, np.nan, dip_std),
        "azimuth": np.where(dead, np.nan, np.degrees(azimuth)),
        "azimuth_std": np.where(dead, np.nan, azimuth_std),
        "linearity": np.where(dead, np.nan, motion.linearity),
        "ray_dip": ray_dip,
    }


def _comes_from_below(pick: Array) -> Array:
    """Tell where the trend of the picks gets earlier with depth, as a head wave's does."""
    if np.count_nonzero(np.isfinite(pick)) < 5:
        return np.zeros(pick.size, bool)
    return np.gradient(trend_through(pick, np.arange(pick.size))) < 0


def _is_usable(motion: Motion) -> Array:
    """Tell where the live components hold the arrival, as the nearest whole receivers show it."""
    whole, level = motion.live.all(axis=-1), np.arange(len(motion.live))
    if not whole.any():
        return motion.live[:, 0]
    vertical = np.interp(level, level[whole], motion.direction[whole, 0] ** 2)
    # A tool turns between levels, so either horizontal may have held all that is not vertical.
    held = motion.live[:, 0] * vertical + motion.live[:, 1:].all(axis=-1) * (1 - vertical)
    return held >= _LEAST_HELD
