"""A stabilised inverse Q filter for VSP and surface traces."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import (
    by_depth,
    checked_vsp,
    sample_interval,
    trace_name,
    traveltime,
    with_traces,
    working_dtype,
)
from xqattn.core.errors import InputError
from xqattn.core.options import one_of, positive
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.processing.pick import with_all_picks
from xqattn.products.layer_table import layer_table
from xqattn.products.q_filter import QFilter
from xqattn.products.q_model import (
    KNOT,
    QModel,
    attenuation_at,
    attenuation_curve,
    is_profile,
    uniform_inverse_q,
)

# Double precision holds nothing further down than this many decibels.
_MOST_GAIN = 300.0
_LEAST_Q = 2.0


def inverse_q(
    ds: xr.Dataset,
    q: QModel,
    *,
    mode: str = "both",
    gain_limit: float = 40.0,
    wave: str = "all",
    overburden_q: float | None = None,
    reference_frequency: float | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Undo the loss and the dispersion of constant Q, up to a limit of gain.

    A path with the cumulative attenuation CA passes β = exp(−π·f·CA) and turns the phase by
    2·f·CA·ln(f/f_r) (Kjartansson, "Constant Q-wave propagation and attenuation"). Each output
    sample turns the phase back and has the gain (β + s)/(β² + s), with s = 1/(4·L·(L − 1)). That
    is 1/β where the loss is small, peaks at L, just under the limit, and returns to 1 where only
    noise is left.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, or surface traces on ``time`` and any dims but ``depth``. Time 0 is the shot, and
        spreading is not corrected.
    q : float, xarray.DataArray or xarray.Dataset
        A number, or one for each gather; or whatever ``to_two_way_time`` takes or returns.
    mode : {"both", "amplitude", "phase"}
        What to restore.
    gain_limit : float
        The greatest gain in dB. Keep it under the data's signal-to-noise ratio.
    wave : {"all", "down"}
        ``"all"`` varies with time: what follows a level's first break is taken for primary
        reflections from below it. ``"down"`` gives a whole VSP trace the filter of its direct
        arrival, which suits a downgoing field.
    overburden_q : float, optional
        Q above a profile, as in ``to_two_way_time``.
    reference_frequency : float, optional
        The frequency f_r in Hz whose traveltime every other is given. The default is Nyquist's.
        Use 12500 to tie an uncalibrated sonic log.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The filtered traces. ``first_break`` moves with the arrival. Missing samples stay missing,
        and traces that ``trace_flag`` leaves out stay as they are.

    Examples
    --------
    >>> import xqattn
    >>> lossy = xqattn.examples.wang_two_layer(q=40)
    >>> restored = lossy.attn.inverse_q(lossy.attn.mle(), overburden_q=float("inf"), wave="down")
    >>> [round(float(ds.amplitude[1].max() / ds.amplitude[0].max()), 2) for ds in (lossy, restored)]
    [0.28, 0.86]
    """
    one_of("mode", mode, ("both", "amplitude", "phase"))
    down = one_of("wave", wave, ("all", "down")) == "down"
    if positive("gain_limit", gain_limit, "dB, such as 40") > _MOST_GAIN:
        raise InputError(f"gain_limit={gain_limit} is not in dB. Give 40 for a factor of 100.")
    ds, name = _checked_traces(ds, var, down)
    dt = sample_interval(ds)
    if reference_frequency is None:
        reference_frequency = 0.5 / dt
    reference_frequency = positive("reference_frequency", reference_frequency, "Hz")
    q = layer_table(q)
    curve = _curve(q, overburden_q)
    arrival = xr.DataArray(0.0)
    if "depth" in ds[name].dims and (down or is_profile(q)):
        ds = with_all_picks(ds, name)
        arrival = _arrival_times(ds)
    shift = ds["time_shift"].fillna(0) if "time_shift" in ds.variables else xr.DataArray(0.0)
    _check_gathers(ds[name], curve)
    dtype = working_dtype(ds[name])
    found = map_kernel(
        partial(
            _restore,
            recorded=float(ds["time"][0]) + dt * np.arange(ds.sizes["time"]),
            q_filter=QFilter(ds.sizes["time"], dt, mode, gain_limit, reference_frequency),
            down=down,
        ),
        {
            "traces": (ds[name], ("time",)),
            "arrival": (arrival, ()),
            "shift": (shift, ()),
            "knot_time": (curve["time"], (KNOT,)),
            "knot_ca": (curve["ca"], (KNOT,)),
            "below": (curve["below"], ()),
            "pick": (traveltime(ds) if "first_break" in ds.variables else arrival, ()),
        },
        {"traces": (("time",), dtype), "advance": ((), float)},
    )
    if "trace_flag" in ds.variables:
        found["traces"] = found["traces"].where(~left_out(ds), ds[name].astype(dtype))
        found["advance"] = found["advance"].where(~left_out(ds), 0.0)
    if "first_break" in ds.variables and mode != "amplitude":
        picks = ds["first_break"].variable
        moved = picks - found["advance"].variable
        ds = ds.assign(first_break=(moved.dims, moved.data, picks.attrs))
    parameters: dict[str, Any] = {"mode": mode, "gain_limit": gain_limit, "wave": wave}
    parameters |= {"overburden_q": overburden_q, "reference_frequency": reference_frequency}
    source = q.attrs.get("method", q) if isinstance(q, xr.Dataset) else q
    ds = ds.assign_coords({d: curve[d] for d in curve["below"].indexes if d not in ds.coords})
    return with_traces(ds, name, found["traces"], "inverse_q", q=source, **parameters)


def _checked_traces(ds: xr.Dataset, var: str | None, down: bool) -> tuple[xr.Dataset, str]:
    if "depth" in ds.variables or "depth" in ds.dims:
        return checked_vsp(ds, var)
    if down:
        raise InputError("wave='down' is for a VSP, and these traces have no depth. Drop it.")
    name = trace_name(ds, var, ("time",))
    if ds[name].dtype.kind not in "fiu":
        raise InputError(f"{name} holds {ds[name].dtype}. Traces must be real numbers.")
    return ds, name


def _curve(q: QModel, overburden_q: float | None) -> xr.Dataset:
    """Return the curve of CA, which never falls, because a filter cannot undo a gain."""
    if is_profile(q):
        curve = attenuation_curve(q, overburden_q).drop_vars(KNOT)
        if curve["ca"].chunks is None and (curve["ca"].isel({KNOT: -1}) < 0).all():
            raise InputError(
                "This profile's attenuation is negative overall, so it has no loss to undo. "
                "See its flag, or give a positive Q."
            )
        rising = map_kernel(
            _never_falling,
            {"ca": (curve["ca"], (KNOT,))},
            {"ca": ((KNOT,), float)},
            one_by_one=True,
        )
        return curve.assign(ca=rising["ca"], below=curve["below"].clip(0, 1 / _LEAST_Q))
    if overburden_q is not None:
        raise InputError("overburden_q= is the Q above a profile, and q is uniform. Drop it.")
    loss = uniform_inverse_q(q)
    if loss.chunks is None and (loss > 1 / _LEAST_Q).all():
        raise InputError(f"Q is under {_LEAST_Q:g}, where the law fails. Give Q, not 1/Q.")
    surface = xr.DataArray([0.0], dims=KNOT)
    return xr.Dataset({"time": surface, "ca": surface, "below": loss.clip(0, 1 / _LEAST_Q)})


def _never_falling(ca: Array) -> dict[str, Array]:
    if not np.isfinite(ca).all():
        return {"ca": ca}
    return {"ca": np.append(0, np.maximum(scipy.optimize.isotonic_regression(ca[1:]).x, 0))}


def _check_gathers(traces: xr.DataArray, curve: xr.Dataset) -> None:
    try:
        xr.align(traces, curve["below"], join="exact", copy=False)
    except ValueError:
        shared = [dim for dim in curve["below"].dims if dim in traces.dims]
        raise InputError(
            f"q and the traces differ along {shared}. Select the same gathers in both, or one "
            "profile for all."
        ) from None


def _arrival_times(ds: xr.Dataset) -> xr.DataArray:
    """Return each level's direct time. A level without a pick takes it from its neighbours."""
    return map_kernel(
        partial(_fill_picks, depth=ds["depth"].values.astype(float)),
        {"picks": (by_depth(traveltime(ds), ds), ("depth",))},
        {"picks": (("depth",), float)},
        one_by_one=True,
    )["picks"]


def _fill_picks(picks: Array, depth: Array) -> dict[str, Array]:
    known = np.isfinite(picks)
    return {"picks": np.interp(depth, depth[known], picks[known]) if known.any() else 0 * depth}


def _restore(
    traces: Array,
    arrival: Array,
    shift: Array,
    knot_time: Array,
    knot_ca: Array,
    below: Array,
    pick: Array,
    *,
    recorded: Array,
    q_filter: QFilter,
    down: bool,
) -> dict[str, Array]:
    def along_path(time: Array) -> Array:
        """Return the CA of a wave that goes down, and after the first break comes back up."""
        turning = np.minimum(time, (time + arrival[:, None]) / 2)
        depths = np.hstack([turning, np.minimum(time, arrival[:, None])])
        rows = zip(depths, knot_time, knot_ca, below, strict=True)
        deepest, level = np.hsplit(np.array([attenuation_at(*row) for row in rows]), 2)
        return 2 * deepest - level

    missing = ~np.isfinite(traces) | ~np.isfinite(below + knot_ca[:, -1])[:, None]
    traces = np.where(missing, 0.0, traces).astype(float)
    direct = np.nan_to_num(along_path((arrival if down else pick)[:, None]))[:, 0]
    if down:
        restored = q_filter.stationary(traces, direct)
    else:
        time = recorded + shift[:, None]
        # A profile has the times of the dispersed pulses, which are later than the restored ones.
        late = np.maximum(time + q_filter.typical_advance(np.nan_to_num(along_path(time))), 1e-12)
        ca = np.nan_to_num(along_path(late)) * np.maximum(time, 0) / late
        typical = np.nan_to_num((knot_ca[:, -1] + 1e-9 * below) / (knot_time[:, -1] + 1e-9))
        restored = np.empty(traces.shape)
        for value in np.unique(typical):
            alike = typical == value
            restored[alike] = q_filter.varying(traces[alike], ca[alike], value)
    return {
        "traces": np.where(missing, np.nan, restored),
        "advance": q_filter.advance(traces, direct),
    }
