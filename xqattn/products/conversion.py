"""From average Q below a reference to interval Q, and back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import by_depth, sort_by_depth
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.mixing import averaging_widths
from xqattn.core.pairs import reference_attrs
from xqattn.core.results import COMMON_DTYPES, common_values, describe
from xqattn.core.types import Array
from xqattn.core.units import depth_units
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.products.layer_table import is_by_layer, layer_table
from xqattn.products.shared_levels import SharedLevels
from xqattn.transforms.neighbours import running_median

_VALUES = ("ca", "ca_std", "delta_t", "flag")
# These follow from the new values, so they are not inherited.
_KEPT_FLAGS = ~FLAG_DTYPE(Flag.NEGATIVE_ATTENUATION | Flag.NO_TRAVELTIME | Flag.NOT_A_PAIR)
_NOT_INHERITED = ("method", "history", "well", "ref", "pairs", "span", "median")
_NEAR_REFERENCE = 3


def to_interval(result: xr.Dataset, median: int | None = None) -> xr.Dataset:
    """Turn the average Q below one reference into the Q between neighbouring levels.

    1/Qₙ = (Tₙ/Q̄ₙ − Tₙ₋₁/Q̄ₙ₋₁)/(Tₙ − Tₙ₋₁), with Q̄ the average Q over the time T from the reference
    (Wang, Yang, Li and Song, "Q factor estimation based on the method of logarithmic spectral area
    difference", equation 14). The reference's error cancels, and the interval allows for that and
    for noise that ``average`` has shared. An interval reaches across dead levels.

    Parameters
    ----------
    result : xarray.Dataset
        A pair result with one reference. Select depths first for thicker intervals. A result of
        ``pairs="adjacent"`` is taken too, and only filtered.
    median : int, optional
        Replace 1/Q by its median over this odd number of intervals. The paper takes 7.

    Returns
    -------
    xarray.Dataset
        The common result on ``depth``, the base of each interval, with its top as ``ref_depth``
        and the traveltime to that as ``ref_time``.

    Examples
    --------
    >>> import xqattn
    >>> average = xqattn.examples.wang_five_layer().attn.srm()
    >>> average.attn.to_interval(median=7).q.sel(depth=[100, 300, 500]).values.round()
    array([40., 60., 20.])
    """
    if median is not None and not (
        isinstance(median, int | np.integer) and median > 0 and median % 2
    ):
        raise InputError(f"median={median!r} is not an odd number of intervals, such as 7.")
    result = _checked(result)
    by_interval = "depth" in result["ref_depth"].dims
    if by_interval and _half_width(result):
        raise InputError("These intervals are already filtered. Start from the pair result.")
    wavelet = str(result.attrs.get("ref", "")).startswith("wavelet")
    kernel = partial(
        _intervals, cumulative=not by_interval, wavelet=wavelet, half=(median or 1) // 2
    )
    return _converted(result, kernel, ("depth",), "to_interval", {"median": median})


def to_average(result: xr.Dataset) -> xr.Dataset:
    """Turn interval Q into the average Q below the first interval's top.

    1/Q̄ = Σ(Δtᵢ/Qᵢ)/ΣΔtᵢ (Wang, Yang, Li and Song, "Q factor estimation based on the method of
    logarithmic spectral area difference", equation 13). The error of a level that two intervals
    share cancels. A missing interval is left out of both sums, and flags the averages below it.

    Parameters
    ----------
    result : xarray.Dataset
        From ``to_interval``, from ``pairs="adjacent"``, or by layer. The errors of layers are
        taken as independent, and one flagged ``UNRESOLVED`` or ``NOT_CONVERGED`` as missing.

    Returns
    -------
    xarray.Dataset
        The common result on ``depth``, the base of each interval or layer, with ``ref_time``.

    Examples
    --------
    >>> import xqattn
    >>> intervals = xqattn.examples.wang_five_layer().attn.srm(pairs="adjacent")
    >>> intervals.attn.to_average().q.sel(depth=[200, 400]).values.round()
    array([40., 47.])
    """
    if layered := is_by_layer(result):
        result = layer_table(result)
        tops, bases = (result[name].variable for name in ("top", "base"))
        result = result.drop_vars(["top", "base"])
        result = result.assign_coords(depth=bases, ref_depth=tops).swap_dims(layer="depth")
        result = result.drop_vars("layer", errors="ignore")
        if "top_time" in result:
            result["ref_time"] = result["top_time"]
    result = _checked(result)
    if "depth" not in result["ref_depth"].dims:
        raise InputError(
            "This result already holds averages below one reference. Give intervals, from "
            "to_interval(), pairs='adjacent' or interval_q()."
        )
    kernel = partial(_averages, independent=layered, half=_half_width(result))
    return _converted(result, kernel, (), "to_average", {})


def _half_width(result: xr.Dataset) -> int:
    median = result.attrs.get("median", "none")
    return 0 if isinstance(median, str) else int(median) // 2


def _checked(result: xr.Dataset) -> xr.Dataset:
    if "ref_depth" in result.dims:
        raise InputError(
            "This result has several references. Choose one: result.sel(ref_depth=...)."
        )
    if not {*_VALUES, "ref_depth"} <= set(result.variables) or "depth" not in result["ca"].dims:
        raise InputError(
            "This is not a pair result on depth, with ca, ca_std, delta_t, flag and ref_depth. "
            "Make one with ref= or pairs='adjacent', for example ds.attn.srm(ref=...)."
        )
    result = sort_by_depth(result)
    tops = result["ref_depth"]
    if (
        tops.dims == ("depth",)
        and tops.chunks is None
        and result.attrs.get("method") != "to_interval"
    ):
        known = np.isfinite(tops.values)
        if (tops.values[known][1:] < result["depth"].values[known][:-1]).any():
            raise InputError(
                "These pairs overlap, as those of span= do, and each is already an interval. "
                "Estimate with ref= or pairs='adjacent'."
            )
    return result


def _converted(
    result: xr.Dataset,
    kernel: Callable[..., Mapping[str, Any]],
    reference_dims: tuple[str, ...],
    method: str,
    parameters: Mapping[str, Any],
) -> xr.Dataset:
    depth = result["depth"]
    inputs = {name: (by_depth(result[name], result), ("depth",)) for name in _VALUES}
    inputs["top"] = (by_depth(result["ref_depth"].astype(float), result), ("depth",))
    inputs["start"] = (by_depth(result.get("ref_time", xr.DataArray(np.nan)), result), ("depth",))
    outputs: dict[str, Any] = {name: (("depth",), dtype) for name, dtype in COMMON_DTYPES.items()}
    found = map_kernel(
        partial(kernel, depth=depth.values.astype(float), widths=averaging_widths(result)),
        inputs,
        {**outputs, **dict.fromkeys(("ref_depth", "ref_time"), (reference_dims, float))},
        one_by_one=True,
    ).set_coords("ref_depth")
    found["ref_depth"].attrs = reference_attrs(depth_units(result))
    if "ref_time" not in result:
        found = found.drop_vars("ref_time")
    inherited = {key: value for key, value in result.attrs.items() if key not in _NOT_INHERITED}
    inherited.setdefault("source_method", result.attrs.get("method", "unknown"))
    return describe(found, result, method, {**inherited, **parameters}, SHARED_VARIABLES)


def _scattered(
    known: Array, flag: Array, values: tuple[Array, ...], new_flag: Array
) -> dict[str, Array]:
    """Put CA, its error and Δt back among the levels that have none."""
    full = np.full((3, known.size), np.nan)
    full[:, known] = values
    flag = flag.astype(FLAG_DTYPE)
    flag[known] = new_flag
    return common_values(full[0], full[1], full[2], flag)


def _nothing(flag: Array) -> dict[str, Any]:
    blank = np.full(flag.shape, np.nan)
    return {**common_values(blank, blank, blank, flag), "ref_depth": np.nan, "ref_time": np.nan}


def _intervals(
    ca: Array,
    ca_std: Array,
    delta_t: Array,
    flag: Array,
    top: Array,
    start: Array,
    *,
    depth: Array,
    widths: tuple[float, ...],
    cumulative: bool,
    wavelet: bool,
    half: int,
) -> dict[str, Array]:
    known = np.isfinite(ca + delta_t + top)
    if not known.any():
        return _nothing(flag)
    levels = SharedLevels.at(np.append(depth[known], top[known]), widths)
    base, top, ca, std, time = (values[known] for values in (depth, top, ca, ca_std, delta_t))
    kept = flag[known].astype(FLAG_DTYPE) & _KEPT_FLAGS
    start = start[known]
    if cumulative:
        start = start + np.append(0, time[:-1])
        variance = _level_variances(std**2 / levels.unit_variance(top, base), time, wavelet)
        top = np.append(top[0], base[:-1])
        std = np.sqrt((variance[1:] + variance[:-1]) / 2 * levels.unit_variance(top, base))
        ca, time = np.diff(ca, prepend=0), np.diff(time, prepend=0)
        kept[1:] |= kept[:-1].copy()
    if half and (forward := time > 0).any():
        span, half = time[forward], min(half, forward.sum() - 1)
        errors = levels.median_errors(top[forward], base[forward], std[forward] / span, half)
        ca[forward] = span * running_median(ca[forward] / span, half)
        std[forward] = span * errors.std(axis=-1)
    tops, starts = np.full((2, known.size), np.nan)
    tops[known], starts[known] = top, start
    return {**_scattered(known, flag, (ca, std, time), kept), "ref_depth": tops, "ref_time": starts}


def _level_variances(mean: Array, time: Array, exact_reference: bool) -> Array:
    """Split each pair's mean variance between the reference, which comes first, and its level.

    The nearest levels tell the reference's, once the growth of errors with time is taken out.
    """
    growth = 0.0
    if mean.size > 2 and np.isfinite(mean).all() and mean.min() > 0 and np.ptp(time) > 0:
        growth = max(float(np.polyfit(time, np.log(mean), 1)[0]), 0.0)
    own = float(np.median((mean * np.exp(-growth * np.abs(time)))[:_NEAR_REFERENCE]))
    own = 0.0 if exact_reference else min(own, 1.5 * mean[0])
    return np.append(own, np.maximum(2 * mean - own, mean / 2))


def _averages(
    ca: Array,
    ca_std: Array,
    delta_t: Array,
    flag: Array,
    top: Array,
    start: Array,
    *,
    depth: Array,
    widths: tuple[float, ...],
    independent: bool,
    half: int,
) -> dict[str, Any]:
    known = np.isfinite(ca + delta_t + top)
    if not known.any():
        return _nothing(flag)
    levels = SharedLevels.at(np.append(depth[known], top[known]), widths)
    base, top, ca, std, time = (values[known] for values in (depth, top, ca, ca_std, delta_t))
    starts = np.append(True, top[1:] != base[:-1])
    kept = flag[known].astype(FLAG_DTYPE) & _KEPT_FLAGS
    if independent:
        variance, kept = np.cumsum(std**2), np.bitwise_or.accumulate(kept)
    elif half:
        errors = levels.median_errors(top, base, std, min(half, std.size - 1))
        errors *= (std / np.maximum(errors.std(axis=-1), 1e-300))[:, None]
        variance = np.cumsum(errors, axis=0).var(axis=-1)
    else:
        own = std**2 / levels.unit_variance(top, base)
        run = np.cumsum(starts) - 1
        first = np.flatnonzero(starts)[run]
        variance = (own[first] + own) / 2 * levels.unit_variance(top[first], base)
        variance += np.append(0, np.cumsum(variance[np.roll(starts, -1)]))[run]
    gap = Flag.UNRESOLVED if independent else Flag.DEAD_TRACE
    kept |= kept[0] | flag_where(np.cumsum(starts) > 1, gap)
    values = (np.cumsum(ca), np.sqrt(variance), np.cumsum(time))
    reference = {"ref_depth": top[0], "ref_time": start[known][0]}
    return {**_scattered(known, flag, values, kept), **reference}
