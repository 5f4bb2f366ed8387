"""The place of ``halves``."""

from __future__ import annotations

import xarray as xr


def halves(ds: xr.Dataset) -> xr.Dataset:
    """Not built yet."""
    raise NotImplementedError
