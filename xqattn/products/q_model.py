"""Turn any Q result into one curve: cumulative attenuation against time from the surface."""

from __future__ import annotations

from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.options import positive
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit

QModel: TypeAlias = float | xr.DataArray | xr.Dataset

#: The dim of the curve's points, of which the first is the surface.
KNOT = "_knot"
_ROW = "_interval"
# One thin interval is too noisy to extend, so each end lends the Q of this share of the time.
_END_SHARE = 0.2
_SUITABLE = (
    "Give a number, an earth with vp and q, or a whole result of analyse, interval_q, "
    "intrinsic_q, gabor_q, to_two_way_time or a pair estimator."
)


def is_profile(q: QModel) -> bool:
    """Tell whether Q varies with depth or time, and is not just a number for each gather."""
    along = {"layer", "depth", "ref_depth", "pair", "two_way_time", "time"}
    return isinstance(q, xr.Dataset | xr.DataArray) and bool(along & set(q.dims))


def uniform_inverse_q(q: QModel) -> xr.DataArray:
    """Return 1/Q of a uniform earth, from a number or from one number for each gather."""
    if isinstance(q, xr.Dataset) and "q" in q:
        q = q["q"]
    if not isinstance(q, xr.DataArray):
        if isinstance(q, bool) or np.asarray(q, dtype=object).ndim or isinstance(q, xr.Dataset):
            raise InputError(f"q is a {type(q).__name__}, with no times. {_SUITABLE}")
        q = xr.DataArray(_given_q("q", q))
    if q.chunks is None and not (q > 0).any():
        raise InputError("q is negative or missing, so it has no loss to undo. Give a positive Q.")
    return 1 / q.reset_coords(drop=True).astype(float)


def _given_q(name: str, value: Any) -> float:
    lossless = isinstance(value, float) and value == np.inf
    return np.inf if lossless else positive(name, value, "the form of Q, such as 80")


def attenuation_curve(profile: QModel, overburden_q: float | None) -> xr.Dataset:
    """Return ``time`` (one way) and ``ca`` on ``KNOT``, whose coordinate is depth.

    ``flag`` belongs to the interval above each knot. ``below`` is the 1/Q under the last knot.
    """
    if isinstance(profile, xr.DataArray) and "two_way_time" in profile.coords:
        profile = profile.to_dataset(name="q")
    if not isinstance(profile, xr.Dataset) or "q" not in profile or not is_profile(profile):
        raise InputError(f"This holds no Q with its traveltimes. {_SUITABLE}")
    rows = _intervals(profile)
    tops = np.empty(0) if rows["top"].chunks is not None else rows["top"].values.ravel()
    edges = np.unique(np.concatenate([[0.0], tops, rows["base"].values.ravel()]))
    edges = edges[edges >= 0]
    if rows["q"].chunks is None and not (rows["q"].notnull() & (rows["end"] > 0)).any():
        raise InputError("Every Q of this profile is missing. See its flag for the cause.")
    above = np.nan if overburden_q is None else 1 / _given_q("overburden_q", overburden_q)
    by_knot = {"time": float, "ca": float, "flag": FLAG_DTYPE}
    curve = map_kernel(
        partial(_curve, edges=edges, above=above),
        {name: (array.broadcast_like(rows["base"]), (_ROW,)) for name, array in rows.items()},
        {**{name: ((KNOT,), dtype) for name, dtype in by_knot.items()}, "below": ((), float)},
        sizes={KNOT: edges.size},
        one_by_one=True,
    )
    return curve.assign_coords({KNOT: (KNOT, edges, rows["base"].attrs)})


def _intervals(profile: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the depths, one-way times, Q and flag of each interval, on one dim."""
    names = set(profile.variables)
    if "ref_depth" in profile.dims:
        raise InputError("This result has several references. Choose one: .sel(ref_depth=...).")
    if "two_way_time" in names:
        rows = _table_intervals(profile)
    elif {"top", "base", "delta_t", "q_mean", "traveltime"} <= names:
        end = profile["traveltime"].min("depth") + profile["delta_t"].cumsum("layer")
        rows = _rows(profile["top"], profile["base"], end - profile["delta_t"], end)
        rows |= {"q": profile["q_mean"], "flag": xr.DataArray(0)}
    elif {"top", "base", "delta_t", "top_time"} <= names:
        start = profile["top_time"]
        rows = _rows(profile["top"], profile["base"], start, start + profile["delta_t"])
    elif {"ref_depth", "depth", "delta_t", "ref_time"} <= names:
        start = profile["ref_time"]
        rows = _rows(profile["ref_depth"], profile["depth"], start, start + profile["delta_t"])
    elif {"depth", "vp"} <= names and "delta_t" not in names:
        rows = _earth_intervals(profile)
    else:
        raise InputError(f"This holds Q, but not the traveltime to each interval. {_SUITABLE}")
    rows = {"q": profile["q"], "flag": profile.get("flag", xr.DataArray(0)), **rows}
    dim = rows["base"].dims[-1]
    return {
        name: array.reset_coords(drop=True)
        .drop_vars([dim], errors="ignore")
        .rename({dim: _ROW} if dim in array.dims else {})
        for name, array in rows.items()
    }


def _rows(*arrays: xr.DataArray) -> dict[str, xr.DataArray]:
    return dict(zip(("top", "base", "start", "end"), arrays, strict=True))


def _table_intervals(table: xr.Dataset) -> dict[str, xr.DataArray]:
    end = table["two_way_time"] / 2
    if str(table["two_way_time"].attrs.get("units", "s")) != "s":
        raise InputError("two_way_time is not in seconds. Convert it, and set its units to 's'.")
    if {"top", "base", "two_way_time_top"} <= set(table.variables):
        return _rows(table["top"], table["base"], table["two_way_time_top"] / 2, end)
    checked_times("two_way_time", table["two_way_time"].values)
    start = end.shift({end.dims[0]: 1}, fill_value=0.0)
    # Such a table has no depths, so its times stand in for them.
    return _rows(start, end.drop_attrs(deep=False), start, end)


def checked_times(name: str, times: Any) -> Array:
    """Return two-way times in seconds, if they rise from zero or later."""
    try:
        values = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        values = np.array([])
    rising = values.ndim == 1 and values.size > 0 and bool((np.diff(values) > 0).all())
    if not (rising and values[0] >= 0 and 0 < values[-1] < 60):
        raise InputError(
            f"{name} must rise from 0 or later, in seconds and not milliseconds. "
            "Give, for example, np.arange(0.1, 2, 0.1)."
        )
    return values


def _earth_intervals(earth: xr.Dataset) -> dict[str, xr.DataArray]:
    """Read each depth as the top of a layer, and the last as that of a half-space."""
    earth = earth[["vp", "q"]].sortby("depth")
    vp = earth["vp"].where(earth["vp"] > 0).compute()
    if vp.isnull().any() or (earth["q"] <= 0).any():
        raise InputError("The earth's vp or q has gaps or is not positive. Fill or drop those.")
    top = earth["depth"].astype(float)
    base = top.copy(data=np.append(top[1:], 2 * abs(top[-1]) + 1000))
    spent = (base - top) * metres_per_unit(earth) / vp
    first = top[0] * metres_per_unit(earth) / vp.isel(depth=0)
    end = first.reset_coords(drop=True) + spent.cumsum("depth")
    base = base.assign_attrs(units=depth_units(earth))
    return {**_rows(top, base, end - spent, end), "q": earth["q"].broadcast_like(top)}


def _curve(
    top: Array,
    base: Array,
    start: Array,
    end: Array,
    q: Array,
    flag: Array,
    *,
    edges: Array,
    above: float,
) -> dict[str, Any]:
    """Give each interval between two edges a time and a 1/Q, and add them up."""
    timed = np.isfinite(top + start + end) & (base > top) & (end != start)
    converged = flag.astype(FLAG_DTYPE) & Flag.NOT_CONVERGED == 0
    known = np.flatnonzero(timed & converged & ~np.isnan(q) & (q != 0))
    if known.size == 0:
        return {"time": np.nan, "ca": np.nan, "below": np.nan, "flag": Flag.UNRESOLVED}
    time = _edge_times(
        edges, np.append(top[timed], base[timed]), np.append(start[timed], end[timed])
    )
    known = known[np.argsort(base[known], kind="stable")]
    top, base, ca = top[known], base[known], (end - start)[known] / q[known]
    spent, middle = np.diff(time), (edges[1:] + edges[:-1]) / 2
    if (top == top[0]).all():
        # Averages below one reference: what each level adds belongs to the interval above it.
        reached = np.interp(np.append(top[0], base), edges, time)
        inverse_q = np.diff(np.interp(time, reached, np.append(0, ca))) / spent
        measured = (middle > top[0]) & (middle < base[-1])
    else:
        count = _covering_sum(middle, top, base, np.ones(known.size))
        inverse_q = _covering_sum(middle, top, base, 1 / q[known]) / np.maximum(count, 1)
        measured = count > 0.5
    if not measured.any():
        return {"time": time, "ca": np.nan, "below": np.nan, "flag": Flag.UNRESOLVED}
    upper, mean, lower = _end_averages(inverse_q[measured], spent[measured])
    assumed = np.select(
        [middle < top.min(), middle > base[-1]], [upper if np.isnan(above) else above, lower], mean
    )
    own = flag[known][np.minimum(np.searchsorted(base, middle), known.size - 1)].astype(FLAG_DTYPE)
    return {
        "time": time,
        "ca": np.append(0, np.cumsum(np.where(measured, inverse_q, assumed) * spent)),
        "below": lower,
        "flag": np.append(0, own * measured | flag_where(~measured, Flag.UNRESOLVED)),
    }


def _edge_times(edges: Array, depth: Array, time: Array) -> Array:
    """Interpolate times that start at 0 on the surface and always rise, however picks jitter."""
    depth, first = np.unique(np.append(0.0, depth), return_index=True)
    time = np.append(0.0, time)[first]
    found = np.interp(edges, depth, time) + np.maximum(edges / depth[-1] - 1, 0) * time[-1]
    return np.maximum.accumulate(found) + 1e-14 * np.arange(edges.size)


def _covering_sum(middle: Array, top: Array, base: Array, values: Array) -> Array:
    """Sum, at each depth, the values of the intervals that hold it."""
    enter, leave = (
        np.bincount(np.searchsorted(middle, ends), values, middle.size + 1) for ends in (top, base)
    )
    return np.cumsum(enter - leave)[:-1]


def _end_averages(inverse_q: Array, spent: Array) -> tuple[float, float, float]:
    """Return the mean 1/Q at the top of a profile, over all of it, and at its base."""
    time, ca = (np.append(0, np.cumsum(values)) for values in (spent, inverse_q * spent))
    reach, mean = _END_SHARE * time[-1], ca[-1] / time[-1]
    upper = np.interp(reach, time, ca) / reach
    lower = (ca[-1] - np.interp(time[-1] - reach, time, ca)) / reach
    return float(upper if upper >= 0 else mean), mean, float(lower if lower >= 0 else mean)


def attenuation_at(wanted: Array, time: Array, ca: Array, below: Array) -> Array:
    """Read one curve at one-way times, which may lie beyond its ends."""
    return np.interp(wanted, time, ca) + below * np.maximum(wanted - time[-1], 0)
