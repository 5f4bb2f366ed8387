"""Lend arrays to xarray so that only what is indexed is read, as its backends do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray

# xarray's guide to backends prescribes this module.
from xarray.core import indexing

from xqattn.core.types import Array


class _Indexed(BackendArray):
    def __init__(
        self, read: Callable[[tuple[Any, ...]], Array], shape: tuple[int, ...], dtype: Any
    ) -> None:
        self.read, self.shape, self.dtype = read, shape, dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> Array:
        places = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = self.read(tuple(map(np.atleast_1d, places)))
        return values.reshape([place.size for place in places if place.ndim])


def on_demand(
    read: Callable[[tuple[Any, ...]], Array],
    sizes: dict[Any, int],
    dtype: Any,
    chunks: dict[Any, int],
) -> xr.Variable:
    """Make a variable whose values ``read`` returns, given the places along each dim."""
    data = indexing.LazilyIndexedArray(_Indexed(read, tuple(sizes.values()), dtype))
    split = {dim: size for dim, size in chunks.items() if size != sizes[dim]}
    return xr.Variable(tuple(sizes), data, encoding={"preferred_chunks": split})
