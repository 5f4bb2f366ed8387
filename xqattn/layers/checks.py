"""Checks that the layer methods share."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag
from xqattn.core.layers import Layers
from xqattn.processing.geometry import far_source, too_oblique


def checked_switch(name: str, value: Any) -> bool:
    """Refuse text such as "no", which would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={value!r} must be True or False.")
    return bool(value)


def check_pool(pool: str | None, spectra: xr.Dataset) -> None:
    """Refuse a ``pool`` that is not a dim of the traces."""
    extra = [dim for dim in spectra["spectrum"].dims if dim not in ("depth", "frequency")]
    if pool is not None and pool not in extra:
        raise InputError(
            f"pool={pool!r} is not a dim of repeats. "
            + (f"Choose from {extra}." if extra else "These traces have none, so drop it.")
        )


def with_geometry_flag(result: xr.Dataset, ds: xr.Dataset, layers: Layers) -> xr.Dataset:
    """Flag the layers for which one ray will not do, in any of the shots that were pooled."""
    flag = result["flag"].variable
    oblique = far_source(ds).variable
    if "offset" in ds.variables:
        oblique = oblique | too_oblique(ds, layers).variable
    oblique = oblique.any([dim for dim in oblique.dims if dim not in flag.dims])
    return result.assign(flag=flag | oblique.astype(FLAG_DTYPE) * FLAG_DTYPE(Flag.GEOMETRY))
