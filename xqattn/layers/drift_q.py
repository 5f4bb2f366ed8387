"""The place of ``drift_q``."""

from __future__ import annotations

import xarray as xr


def drift_q(ds: xr.Dataset) -> xr.Dataset:
    """Not built yet."""
    raise NotImplementedError
