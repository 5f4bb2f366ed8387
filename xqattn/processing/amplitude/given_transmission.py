"""Transmission coefficients that the user gives."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.units import METRES_PER, depth_units, length_unit

FORMS = (
    "Give 'auto', 'gardner', logs, one coefficient for each interval between neighbouring levels "
    "(or one number for them all), or their running product at each level"
)


def given_log_transmission(ds: xr.Dataset, transmission: Any) -> xr.DataArray:
    """Return ln of the running product at each level."""
    depth = ds["depth"].values
    if isinstance(transmission, xr.DataArray) and transmission.ndim:
        return np.log(_on_levels(ds, _positive(transmission.compute())))  # type: ignore[return-value]
    try:
        values = np.asarray(transmission, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.shape not in ((), (depth.size - 1,), depth.shape):
        raise InputError(
            f"transmission= has {values.size} values for {depth.size} levels. {FORMS}."
        )
    logs = np.log(_positive(values))
    if values.shape != depth.shape:
        logs = np.append(0.0, np.cumsum(np.broadcast_to(logs, depth.size - 1)))
    return xr.DataArray(logs, dims="depth")


def _positive(values: Any) -> Any:
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            "transmission= holds a value that is missing or not positive. Give amplitude factors, "
            "such as 0.87, or 1 for no loss."
        )
    return values


def _on_levels(ds: xr.Dataset, product: xr.DataArray) -> xr.DataArray:
    """Read a running product at the VSP's levels."""
    for dim in set(product.dims) - {"depth"}:
        if dim in product.indexes and dim in ds.indexes:
            product = product.sel({dim: ds[dim].values})
    if "depth" not in product.indexes:
        if product.sizes.get("depth") != ds.sizes["depth"]:
            raise InputError(f"transmission= does not lie on the VSP's depths. {FORMS}.")
        return product
    units = depth_units(ds)
    scale = METRES_PER[units] / METRES_PER[length_unit(product["depth"].attrs.get("units", units))]
    wanted, product = ds["depth"].values * scale, product.sortby("depth")
    inside = np.clip(wanted, *product["depth"].values[[0, -1]])
    if not np.allclose(inside, wanted, rtol=1e-6, atol=1e-6):
        raise InputError(
            "transmission= does not reach every level. Extend it, or select the levels it covers."
        )
    return product.interp(depth=inside) if product.sizes["depth"] > 1 else product
