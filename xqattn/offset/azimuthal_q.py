"""The place of ``azimuthal_q``."""

from __future__ import annotations

import xarray as xr


def azimuthal_q(ds: xr.Dataset) -> xr.Dataset:
    """Not built yet."""
    raise NotImplementedError
