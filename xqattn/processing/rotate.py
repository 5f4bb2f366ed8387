"""Three-component polarisation analysis, and rotation onto the direct ray."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_attrs, flag_where
from xqattn.core.options import increasing_pair, is_auto, positive
from xqattn.core.provenance import was_applied
from xqattn.core.results import Z95
from xqattn.core.trace_flags import TraceFlag, trace_flags, with_trace_flags
from xqattn.core.types import Array
from xqattn.processing.components import with_receiver_picks
from xqattn.processing.geometry import WAVES, trace_rays, wave_numbers
from xqattn.processing.sweep_contract import holds_sweeps

_VERTICAL_NAMES = ("z", "v", "vertical")
# Nearer the vertical, a tool that leans by one degree turns the azimuth by over ten.
_LEAST_DIP = 5.0
_AUTO_PERIODS = 1.5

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
    nearsurface". The arrival is a P wave, unless a ``wave`` coordinate says ``"SV"`` or ``"SH"``.

    Parameters
    ----------
    ds : xarray.Dataset
        A correlated VSP with three values of ``component``. The vertical one is positive down;
        if it is positive up, azimuths turn by 180 degrees.
    components : three labels, optional
        The vertical component, then the horizontal ones. By default the vertical is the one
        named Z, V or vertical, and the others keep their order.
    window : (float, float) or "auto"
        Seconds from the pick. By default, 1.5 dominant periods on each side.
    logs : xarray.Dataset, optional
        Velocities for ``ray_dip``. By default they come from the picks.
    tolerance : float
        Degrees. A direction whose 95% interval reaches further is flagged.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP with components ``P``, ``SV`` and ``SH``, and ``dip``, ``azimuth``, their
        standard errors, ``linearity`` and ``ray_dip``, which is NaN without ``offset``.
        ``rotation_flag`` is ``UNRESOLVED`` beyond the tolerance, for a ray within 5 degrees of
        the vertical, and for SH waves, which give no dip and the azimuth only to a half turn.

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
    findings = _receiver_findings(ds)
    picks = ds["first_break"].where((findings & int(TraceFlag.LEFT_OUT)) == 0)
    found = map_kernel(
        partial(_rotated, ends=ends, tolerance=positive("tolerance", tolerance, "degrees")),
        {
            "traces": (ds[name], ["component", "time"]),
            "pick": ((picks - float(ds["time"][0])) / dt, []),
            "wave": (wave_numbers(ds), []),
            "ray_dip": (ray_dip, []),
        },
        {
            "traces": (["component", "time"], working_dtype(ds[name])),
            "flag": ([], FLAG_DTYPE),
            **dict.fromkeys(_VARIABLES, ((), float)),
        },
    )
    flagged = "trace_flag" in ds.variables
    used = [str(label) for label in ds["component"].values]
    ds = with_traces(ds, name, found["traces"], "rotate", components=used, window=window)
    # What else lay on the tool's axes no longer matches the labels.
    stale = [k for k, v in ds.variables.items() if "component" in v.dims and k != name]
    ds = ds.drop_vars(stale).assign_coords(component=np.array(WAVES, object))
    if flagged:
        ds = with_trace_flags(ds, findings)
    for key, (units, long_name) in _VARIABLES.items():
        ds[key] = (found[key].dims, found[key].data, {"units": units, "long_name": long_name})
    return ds.assign(rotation_flag=(found["flag"].dims, found["flag"].data, flag_attrs()))


def _receiver_findings(ds: xr.Dataset) -> xr.DataArray:
    """Join the components' ``trace_flag``, because each turned trace is made of them all."""
    flags = trace_flags(ds)
    if "component" not in flags.dims:
        return flags
    first, second, third = (flags.isel(component=i, drop=True) for i in range(3))
    return first | second | third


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
    vertical = [i for i, label in enumerate(labels) if str(label).lower() in _VERTICAL_NAMES]
    if len(vertical) != 1:
        raise InputError(
            f"The labels {labels} do not say which component is vertical. "
            "Pass components=(vertical, first horizontal, second horizontal)."
        )
    return vertical + [i for i in range(3) if i not in vertical]


def _rotated(
    traces: Array, pick: Array, wave: Array, ray_dip: Array, *, ends: Array | None, tolerance: float
) -> dict[str, Array]:
    segments, length, flag = _segments(traces, pick, ends)
    dead = (flag & Flag.DEAD_TRACE) > 0
    values, vectors = np.linalg.eigh(segments @ segments.swapaxes(1, 2))
    main = vectors[..., 2] * np.where(vectors[:, :1, 2] < 0, -1, 1)
    scatter = np.maximum(values[:, :2].mean(axis=1), 0) / np.where(dead, 1, values[:, 2])
    lean = np.arccos(np.minimum(main[:, 0], 1))
    # Turned to point down, SV motion leans back towards the source; SH lies across the ray.
    dip = np.choose(wave, [lean, np.pi / 2 - lean, 0 * lean])
    azimuth = np.arctan2(main[:, 2], main[:, 1]) + np.choose(wave, [0, np.pi, -np.pi / 2])
    azimuth %= np.where(wave == 2, np.pi, 2 * np.pi)

    power = np.abs(scipy.fft.rfft(np.einsum("nc,nct->nt", main, segments))) ** 2
    independent = 2 * power.sum(axis=-1) ** 2 / np.maximum((power**2).sum(axis=-1), 1e-300)
    independent *= length / segments.shape[-1]
    std = np.degrees(
        np.sqrt(scatter / np.maximum(independent - 1, 1)) / np.maximum(1 - scatter, 1e-9)
    )
    azimuth_std = np.minimum(std / np.maximum(np.sin(lean), 1e-12), 180.0)
    degrees = np.degrees(dip)
    unresolved = (
        (Z95 * azimuth_std > tolerance)
        | (np.fmin(degrees, ray_dip) < _LEAST_DIP)
        # Level motion could point either way.
        | (90 - np.degrees(lean) < Z95 * std)
    )

    cos, sin, east, north = np.cos(dip), np.sin(dip), np.cos(azimuth), np.sin(azimuth)
    axes = [
        [cos, sin * east, sin * north],
        [-sin, cos * east, cos * north],
        [0 * cos, -north, east],
    ]
    turn = np.where(dead[:, None, None], np.eye(3), np.moveaxis(np.array(axes), -1, 0))
    no_dip = dead | (wave == 2)
    return {
        "traces": turn.astype(np.result_type(traces, np.float32)) @ traces,
        "flag": flag | flag_where(unresolved & ~dead, Flag.UNRESOLVED),
        "dip": np.where(no_dip, np.nan, degrees),
        "dip_std": np.where(no_dip, np.nan, std),
        "azimuth": np.where(dead, np.nan, np.degrees(azimuth)),
        "azimuth_std": np.where(dead, np.nan, azimuth_std),
        "linearity": np.where(dead, np.nan, 1 - scatter),
        "ray_dip": ray_dip,
    }


def _segments(traces: Array, pick: Array, ends: Array | None) -> tuple[Array, Array, Array]:
    """Return the traces, scaled and zero outside their windows, the windows' lengths and flags."""
    known = np.isfinite(traces)
    clean = np.where(known, traces, 0.0).astype(float)
    clean -= clean.mean(axis=-1, keepdims=True)
    clean /= np.maximum(np.abs(clean).max(axis=(1, 2), keepdims=True), 1e-300)
    lag = np.arange(traces.shape[-1]) - pick[:, None]
    if ends is None:
        power = (np.abs(scipy.fft.rfft(clean)) ** 2).sum(axis=1) ** 2
        cycles = power @ np.arange(power.shape[-1]) / np.maximum(power.sum(axis=-1), 1e-300)
        last = _AUTO_PERIODS * traces.shape[-1] / np.maximum(cycles, 1)[:, None]
        inside = np.abs(lag) <= last
    else:
        inside = (lag >= ends[0] - 1e-6) & (lag <= ends[1] + 1e-6)
    segments = clean * inside[:, None]
    dead = ~segments.any(axis=(1, 2)) | (~known & inside[:, None]).any(axis=(1, 2))
    flag = flag_where(dead, Flag.DEAD_TRACE)
    if ends is not None:
        off = (pick + ends[0] < 0) | (pick + ends[1] > traces.shape[-1] - 1)
        flag |= flag_where(off, Flag.WINDOW_OFF_RECORD)
    return segments, inside.sum(axis=-1), flag
