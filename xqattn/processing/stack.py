"""The place of ``stack``."""

from __future__ import annotations

import xarray as xr


def stack(ds: xr.Dataset) -> xr.Dataset:
    """Not built yet."""
    raise NotImplementedError
