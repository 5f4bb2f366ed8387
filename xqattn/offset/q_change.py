"""The place of ``q_change``."""

from __future__ import annotations

import xarray as xr


def q_change(ds: xr.Dataset) -> xr.Dataset:
    """Not built yet."""
    raise NotImplementedError
