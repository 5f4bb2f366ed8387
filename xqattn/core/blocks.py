"""Map NumPy kernels over labelled data, in memory or chunk by chunk."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xqattn.core.memory import require_memory
from xqattn.core.types import Array

Kernel: TypeAlias = Callable[..., Mapping[str, Any]]
Inputs: TypeAlias = Mapping[str, tuple[xr.DataArray, Sequence[str]]]
Outputs: TypeAlias = Mapping[str, tuple[Sequence[str], DTypeLike]]

CHUNK_BYTES = 2**27
_BATCH_BYTES = 2**23


def map_kernel(
    kernel: Kernel,
    inputs: Inputs,
    outputs: Outputs,
    *,
    sizes: Mapping[str, int] | None = None,
    one_by_one: bool = False,
) -> xr.Dataset:
    """Run a NumPy kernel over every dim that it does not name, lazily if an input is chunked.

    Parameters
    ----------
    kernel : callable
        Takes the inputs by keyword and returns a mapping with the outputs. Every array has one
        leading batch axis, then its core dims. The kernel must not write to its inputs, and a
        row's answer must not depend on the other rows of its batch.
    inputs : mapping
        Keyword to ``(array, core dims)``. Core dims are joined into one chunk.
    outputs : mapping
        Name to ``(core dims, dtype)``.
    sizes : mapping, optional
        Lengths of the output dims that no input has.
    one_by_one : bool
        Call the kernel once for each row, without the batch axis.

    Returns
    -------
    xarray.Dataset
        The outputs, with their core dims last and the inputs' index coordinates.
    """
    cores = [list(core) for _, core in inputs.values()]
    arrays = [array.reset_coords(drop=True) for array, _ in inputs.values()]
    known = {dim: size for array in arrays for dim, size in array.sizes.items()}
    known.update(sizes or {})
    all_core = {dim for core in cores for dim in core}
    loop = {d: n for array in arrays for d, n in array.sizes.items() if d not in all_core}
    layout = {
        name: (tuple(known[dim] for dim in core), np.dtype(dtype))
        for name, (core, dtype) in outputs.items()
    }
    out_bytes = sum(math.prod(shape) * dtype.itemsize for shape, dtype in layout.values())
    in_bytes = sum(
        math.prod(known[dim] for dim in core) * array.dtype.itemsize
        for array, core in zip(arrays, cores, strict=True)
    )
    row_bytes = max(in_bytes, out_bytes, 1)
    if any(array.chunks is not None for array in arrays):
        require_memory(
            in_bytes + out_bytes,
            f"One block, whole along {' and '.join(sorted(all_core))},",
            "Select a shorter range of depth or time.",
        )
        chunks = _loop_chunks(arrays, loop, row_bytes)
        arrays = [array.chunk({dim: chunks.get(dim, -1) for dim in array.dims}) for array in arrays]
    else:
        require_memory(
            out_bytes * math.prod(loop.values()),
            "The result",
            "Chunk the input with ds.chunk(), then reduce or save the lazy result.",
        )
    run = partial(
        _run_block,
        kernel=kernel,
        core_ndims=dict(zip(inputs, map(len, cores), strict=True)),
        layout=layout,
        batch=0 if one_by_one else max(1, _BATCH_BYTES // row_bytes),
    )
    mapped = xr.apply_ufunc(
        run,
        *arrays,
        input_core_dims=cores,
        output_core_dims=[list(core) for core, _ in outputs.values()],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": dict(sizes or {}),
            "meta": output_meta([dtype for _, dtype in layout.values()]),
        },
        keep_attrs=False,
    )
    results = mapped if len(outputs) > 1 else (mapped,)
    ds = xr.Dataset(dict(zip(outputs, results, strict=True)))
    # apply_ufunc drops the attributes of coordinates, and with them the units.
    return ds.assign_coords(
        {dim: array[dim].variable for array in arrays for dim in array.indexes if dim in ds.dims}
    )


def output_meta(dtypes: Iterable[DTypeLike]) -> Array | tuple[Array, ...]:
    """Tell dask the outputs' types. Left to cast them from a complex input, it would warn."""
    meta = tuple(np.empty(0, dtype) for dtype in dtypes)
    return meta if len(meta) > 1 else meta[0]


def _loop_chunks(
    arrays: Sequence[xr.DataArray], loop: Mapping[Hashable, int], row_bytes: int
) -> dict[Hashable, Any]:
    """Keep the largest input's chunks, but split those that whole core dims would make too big."""
    chunks: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in loop.items()}
    for array in sorted(arrays, key=lambda array: array.size):
        chunks.update({dim: parts for dim, parts in array.chunksizes.items() if dim in loop})
    for dim in chunks:
        others = math.prod(max(parts) for name, parts in chunks.items() if name != dim)
        most = max(1, CHUNK_BYTES // max(row_bytes * others, 1))
        chunks[dim] = tuple(
            min(most, part - start) for part in chunks[dim] for start in range(0, part, most)
        ) or (0,)
    return dict(chunks)


def _run_block(
    *arrays: Array,
    kernel: Kernel,
    core_ndims: Mapping[str, int],
    layout: Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]],
    batch: int,
) -> Array | tuple[Array, ...]:
    """Fold the loop dims into one axis, and feed the kernel batches that stay in cache."""
    splits = [np.ndim(a) - ndim for a, ndim in zip(arrays, core_ndims.values(), strict=True)]
    loop = np.broadcast_shapes(*(np.shape(a)[:at] for a, at in zip(arrays, splits, strict=True)))
    count = math.prod(loop)
    rows = {
        name: np.broadcast_to(array, loop + np.shape(array)[at:]).reshape(
            count, *np.shape(array)[at:]
        )
        for name, array, at in zip(core_ndims, arrays, splits, strict=True)
    }
    out = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in layout.items()}
    for start in range(0, count, batch or 1):
        part = slice(start, start + batch) if batch else start
        answer = kernel(**{name: array[part] for name, array in rows.items()})
        for name, array in out.items():
            array[part] = answer[name]
    results = tuple(array.reshape(loop + array.shape[1:]) for array in out.values())
    return results if len(results) > 1 else results[0]
