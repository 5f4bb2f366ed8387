"""Choose the chunks that a file is read or written in."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, Final, Literal, TypeAlias

import xarray as xr

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.memory import require_memory

Chunks: TypeAlias = Literal["auto", "on demand"] | int | Mapping[str, Any] | None

#: For xarray's backend: SEG-Y traces are read as they are indexed, and without dask.
ON_DEMAND: Final = "on demand"
#: A step holds several double-precision copies of a chunk on each thread.
TARGET_BYTES = 2**25
_TASK_BYTES = 1000

#: One ``chunks=`` may serve wells with and without these.
_OPTIONAL_DIMS = ("shot", "source", "sweep", "component", "repeat", "well")
_WHOLE_FIRST = ("time", "frequency", "depth", "offset", "component")


def choose_chunks(
    sizes: Mapping[Hashable, int],
    itemsize: int,
    chunks: Chunks = "auto",
    stored: Mapping[Hashable, int] | None = None,
) -> dict[Hashable, Any]:
    """Give every dim a chunk size: the user's, or else whole traces, then whole gathers.

    Automatic sizes are multiples of the ``stored`` ones, so no stored chunk is read twice.
    """
    chosen = {dim: size for dim, size in _requested(chunks, sizes).items() if size != "auto"}
    lengths = {dim: min((stored or {}).get(dim, 1), size) for dim, size in sizes.items()}
    for dim, size in chosen.items():
        longest = max(size) if isinstance(size, tuple) else size
        # Asking for more shots a chunk must not split the gathers.
        if dim in _WHOLE_FIRST:
            lengths[dim] = sizes[dim] if longest in (-1, None) else min(longest, sizes[dim])
    order = [dim for dim in _WHOLE_FIRST if dim in sizes]
    for dim in [*order, *(dim for dim in reversed(list(sizes)) if dim not in order)]:
        if dim not in chosen:
            fits = max(1, TARGET_BYTES // max(1, itemsize * math.prod(lengths.values())))
            lengths[dim] = max(1, min(sizes[dim], lengths[dim] * fits))
            chosen[dim] = lengths[dim]
    return {dim: chosen[dim] for dim in sizes}


def _requested(chunks: Chunks, sizes: Mapping[Hashable, int]) -> dict[Hashable, Any]:
    if chunks in (None, "auto", ON_DEMAND):
        return {}
    wanted: dict[Hashable, Any] = (
        dict(chunks.items()) if isinstance(chunks, Mapping) else dict.fromkeys(sizes, chunks)
    )
    for dim, size in wanted.items():
        if dim not in sizes and dim not in _OPTIONAL_DIMS:
            raise InputError(f"chunks= names {dim!r}, but the dims are {list(sizes)}.")
        positive = hasattr(size, "__index__") and size > 0
        parts = isinstance(size, tuple) and sum(size) == sizes.get(dim)
        if not (positive or parts or size in (-1, None, "auto")):
            raise InputError(
                f"chunks={chunks!r} is not understood. Give 'auto', None, or sizes such as "
                "{'shot': 8}."
            )
    return {dim: size for dim, size in wanted.items() if dim in sizes}


def chunked(ds: xr.Dataset, chunks: Chunks) -> xr.Dataset:
    """Put an opened dataset in dask chunks, or in memory if ``chunks`` is None.

    Coordinates and small picks are read at once, so that they can be checked and plotted.
    """
    if chunks is None:
        return loaded(ds)
    if chunks == ON_DEMAND:
        return ds
    largest = max(ds.data_vars.values(), key=lambda array: array.nbytes, default=None)
    if largest is None:
        return ds
    wanted = _requested(chunks, ds.sizes)
    sizes = wanted | choose_chunks(
        largest.sizes,
        largest.dtype.itemsize,
        {str(dim): size for dim, size in wanted.items() if dim in largest.dims},
        largest.encoding.get("preferred_chunks"),
    )
    steps = {dim: size for dim, size in sizes.items() if isinstance(size, int) and size > 0}
    count = math.prod(math.ceil(ds.sizes[dim] / size) for dim, size in steps.items())
    require_memory(count * _TASK_BYTES, f"A graph of {count:,} chunks", "Pass larger chunks=.")
    small = {
        name: variable.compute()
        for name, variable in ds.variables.items()
        if (name in ds.coords or name in ("first_break", "time_shift"))
        and name not in ds.indexes
        and variable.nbytes <= TARGET_BYTES
    }
    lazy = ds.chunk(sizes)
    lazy = lazy.assign_coords({name: small.pop(name) for name in list(small) if name in ds.coords})
    lazy = lazy.assign(small)
    lazy.set_close(ds.close)
    return lazy


def loaded(ds: xr.Dataset) -> xr.Dataset:
    """Read a dataset into memory and close its file."""
    with ds:
        require_memory(ds.nbytes, "Reading the whole file", "Open it with chunks='auto'.")
        try:
            return ds.compute()
        except RuntimeError as error:  # What netCDF-C and zarr's codecs raise.
            raise FileFormatError(
                f"The file's values are damaged ({error}). Copy or write it again."
            ) from error
