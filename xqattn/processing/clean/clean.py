"""The place of ``clean``."""

from __future__ import annotations

import xarray as xr


def clean(ds: xr.Dataset) -> xr.Dataset:
    """Not built yet."""
    raise NotImplementedError
