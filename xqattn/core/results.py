"""The result that every estimator returns: CA, Q, their interval, flags and provenance."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import described
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_attrs, flag_where
from xqattn.core.mixing import AVERAGING_COORDS
from xqattn.core.options import is_auto
from xqattn.core.provenance import WELL_ATTRS, as_attribute, format_attributes
from xqattn.core.types import Array

Z95 = 1.959963984540054

#: Name to (units, long name).
COMMON_VARIABLES = {
    "q": ("1", "quality factor Q"),
    "q_low": ("1", "lower end of the 95% interval of Q"),
    "q_high": ("1", "upper end of the 95% interval of Q"),
    "ca": ("s", "cumulative attenuation"),
    "ca_std": ("s", "standard error of cumulative attenuation"),
    "delta_t": ("s", "traveltime across the interval"),
}
COMMON_DTYPES: dict[str, Any] = {**dict.fromkeys(COMMON_VARIABLES, float), "flag": FLAG_DTYPE}


def common_values(ca: Array, ca_std: Array, delta_t: Array, flag: Any = 0) -> dict[str, Array]:
    """Map CA and its standard error to Q and its 95% interval, and flag what is unphysical."""
    backwards = delta_t <= 0
    forward_time = np.where(backwards, np.nan, delta_t)
    margin = Z95 * ca_std
    most, least = ca + margin, ca - margin
    with np.errstate(divide="ignore", invalid="ignore"):
        q_high = forward_time / np.where((least <= 0) & (most >= 0), 0.0, least)
        values = {"q": forward_time / ca, "q_low": forward_time / most, "q_high": q_high}
    flag = (
        np.asarray(flag, FLAG_DTYPE)
        | flag_where(ca < 0, Flag.NEGATIVE_ATTENUATION)
        | flag_where(backwards, Flag.NO_TRAVELTIME)
    )
    return {**values, "ca": ca, "ca_std": ca_std, "delta_t": delta_t, "flag": flag}


def common_result(
    ca: xr.DataArray, ca_std: xr.DataArray, delta_t: xr.DataArray, flag: xr.DataArray | int = 0
) -> xr.Dataset:
    """Do what ``common_values`` does, for labelled and possibly lazy arrays."""
    ca, ca_std, delta_t, flag = xr.broadcast(ca, ca_std, delta_t, xr.DataArray(flag))
    values = xr.apply_ufunc(
        _common_tuple,
        *(ca, ca_std, delta_t, flag),
        output_core_dims=[[] for _ in COMMON_DTYPES],
        dask="parallelized",
        output_dtypes=list(COMMON_DTYPES.values()),
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=True,
    )
    return xr.Dataset(dict(zip(COMMON_DTYPES, values, strict=True)))


def _common_tuple(*arrays: Array) -> tuple[Array, ...]:
    values = common_values(*arrays)
    return tuple(values[name] for name in COMMON_DTYPES)


def describe(
    result: xr.Dataset,
    source: xr.Dataset,
    method: str,
    parameters: Mapping[str, Any],
    variables: Mapping[str, tuple[str, str]] | None = None,
) -> xr.Dataset:
    """Give a result its units, long names and provenance.

    Parameters
    ----------
    result : xarray.Dataset
        The bare result.
    source : xarray.Dataset
        What it was computed from. Its history, well name and scalar coordinates carry over, as
        do its coordinates on dims that the result shares.
    method : str
        The verb's name.
    parameters : mapping
        Every parameter that was used.
    variables : mapping, optional
        ``(units, long name)`` of each variable beyond the common ones.
    """
    carried = {
        name: coord.variable
        for name, coord in source.coords.items()
        if name not in result.variables
        and name not in ("first_break", "time_shift", *AVERAGING_COORDS)
        and all(result.sizes.get(dim) == source.sizes[dim] for dim in coord.dims)
    }
    is_read = "record" in carried and carried["record"].attrs.get("long_name") == "field record"
    if is_read and "q" in result.variables and "depth" in result["q"].dims:
        # A pair has two records, and these would keep the results of two surveys from merging.
        del carried["record"]
    result = result.assign_coords(carried).drop_encoding()
    for name, (units, long_name) in {**COMMON_VARIABLES, **(variables or {})}.items():
        if name in result.variables:
            result.variables[name].attrs = {"units": units, "long_name": long_name}
    if "flag" in result.variables:
        result.variables["flag"].attrs = flag_attrs()
    result.attrs = {
        **{key: source.attrs[key] for key in (*WELL_ATTRS, "history") if key in source.attrs},
        "method": method,
        **{name: as_attribute(value) for name, value in parameters.items()},
        **format_attributes(),
    }
    if "depth" in result.coords and "depth" in source.coords and not result["depth"].attrs:
        result.variables["depth"].attrs = dict(source["depth"].attrs)
    return described(result)


def with_estimator(result: xr.Dataset) -> xr.Dataset:
    """Label the ``method`` dim a second time, so that ``sel(estimator="srm")`` works.

    xarray keeps ``method`` for a keyword of its own, so ``sel(method="srm")`` selects nothing.
    """
    attrs = {"units": "1", "long_name": "estimator"}
    labels = ("method", result["method"].values.astype(object), attrs)
    result = result.drop_vars("estimator", errors="ignore").assign_coords(estimator=labels)
    return result.set_xindex("estimator") if needs_index(result, "estimator") else result


def needs_index(ds: xr.Dataset, name: Hashable) -> bool:
    """Tell whether this xarray selects by a dim's second label only if that has an index.

    It is best without: ``stack`` refuses two indexes, and ``reindex`` reorders only the first.
    """
    try:
        ds[name].sel({name: ds[name].values[:1]})
    except KeyError:
        return True
    return False


def record_choices(result: xr.Dataset) -> xr.Dataset:
    """Put the range of an automatic band and window in the attributes, once they are computed.

    Until then the attributes say ``"auto"``, because building a lazy result reads no traces.
    """
    ends = {"band": ("band_low", "band_high"), "window": ("window_start", "window_end")}
    for choice, (low, high) in ends.items():
        if is_auto(result.attrs.get(choice)) and low in result and result[low].chunks is None:
            known = np.isfinite(result[low].values)
            if known.any():
                used = result[low].values[known].min(), result[high].values[known].max()
                result = result.assign_attrs({choice: [round(float(end), 9) for end in used]})
    return result
