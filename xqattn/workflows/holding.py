"""Decide what may be held in memory, and compute several datasets in one pass."""

from __future__ import annotations

from collections.abc import Mapping

import xarray as xr

from xqattn.core.dataset import is_lazy
from xqattn.core.parts import join, split
from xqattn.io.store import streaming

#: Up to this size, data are held in memory.
SMALL_BYTES = 2**27


def is_small(*datasets: xr.Dataset) -> bool:
    """Tell whether datasets may be held in memory."""
    return sum(ds.nbytes for ds in datasets) <= SMALL_BYTES


def computed_together(
    datasets: Mapping[str, xr.Dataset], progress: streaming.Progress | None = None
) -> dict[str, xr.Dataset]:
    """Compute lazy datasets at once, so that the work that they share is done once."""
    lazy = {name: ds for name, ds in datasets.items() if is_lazy(ds)}
    if not lazy:
        return dict(datasets)
    _, *parts = split(streaming.computed(join({"": xr.Dataset(), **lazy}), progress)).values()
    return {**datasets, **dict(zip(lazy, parts, strict=True))}
