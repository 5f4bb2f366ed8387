"""Map NumPy kernels over labelled data, on all cores in memory, or chunk by chunk."""

from __future__ import annotations

import contextlib
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xqattn.core.memory import require_memory
from xqattn.core.threads import for_each, one_thread, serial_blas
from xqattn.core.types import Array

Kernel: TypeAlias = Callable[..., Mapping[str, Any]]
Inputs: TypeAlias = Mapping[str, tuple[xr.DataArray, Sequence[str]]]
Outputs: TypeAlias = Mapping[str, tuple[Sequence[str], DTypeLike]]

CHUNK_BYTES = 2**27
_BATCH_BYTES = 2**23
# Selecting one shot of a lazy result reads all the chunks that were joined with it.
_MOST_JOINED, _JOINED_BYTES = 8, 2**19


def map_kernel(
    kernel: Kernel,
    inputs: Inputs,
    outputs: Outputs,
    *,
    sizes: Mapping[str, int] | None = None,
    one_by_one: bool = False,
    whole_block: bool = False,
    read_bytes: int | None = None,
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
    whole_block : bool
        Call the kernel once for each block and keep its arrays uncopied. This suits a kernel that
        does its own cache blocking.
    read_bytes : int, optional
        How much of each row the kernel reads, if that is only a part. Batches then hold more rows.

    Returns
    -------
    xarray.Dataset
        The outputs, with their core dims last and the inputs' index coordinates.
    """
    cores = [list(core) for _, core in inputs.values()]
    arrays = xr.align(*(array for array, _ in inputs.values()), join="exact", copy=False)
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
    chunks = None
    if any(array.chunks is not None for array in arrays):
        require_memory(
            in_bytes + out_bytes,
            f"One block, whole along {' and '.join(sorted(all_core))},",
            "Select a shorter range of depth or time.",
        )
        chunks = _loop_chunks(arrays, loop, row_bytes)
    else:
        require_memory(
            out_bytes * math.prod(loop.values()),
            "The result",
            "Chunk the input with ds.chunk(), then reduce or save the lazy result.",
        )
    batch = max(1, _BATCH_BYTES // max(read_bytes or in_bytes, out_bytes, 1))
    run = partial(
        _run_block,
        kernel=kernel,
        core_ndims=dict(zip(inputs, map(len, cores), strict=True)),
        layout=layout,
        batch=0 if one_by_one else None if whole_block else batch,
    )
    variables = [(array.variable, core) for array, core in zip(arrays, cores, strict=True)]
    ds = xr.Dataset(map_blocks(run, variables, outputs, known, chunks))
    return ds.assign_coords(
        {dim: array[dim].variable for array in arrays for dim in array.indexes if dim in ds.dims}
    )


def map_blocks(
    function: Callable[..., Sequence[Array]],
    inputs: Sequence[tuple[xr.Variable, Sequence[str]]],
    outputs: Outputs,
    sizes: Mapping[Any, int],
    chunks: Mapping[Hashable, Any] | None,
) -> dict[str, xr.Variable]:
    """Apply a function of broadcastable arrays at once, or lazily in ``chunks`` of the loop dims.

    This is ``apply_ufunc`` without its copy of every block, which costs as much as an estimate.
    """
    loop = list(dict.fromkeys(d for array, core in inputs for d in array.dims if d not in core))
    ordered = [a.transpose(*(d for d in loop if d in a.dims), *core) for a, core in inputs]
    axes = [tuple(slice(None) if dim in array.dims else None for dim in loop) for array in ordered]
    run = partial(_call_on_blocks, function=function, axes=axes, in_task=chunks is not None)
    if chunks is None:
        results = run(*(array.values for array in ordered))
    else:
        import dask.array

        lazy = [array.chunk({dim: chunks.get(dim, -1) for dim in array.dims}) for array in ordered]
        indexed = [item for array in lazy for item in (array.data, array.dims)]
        both = dask.array.blockwise(
            run, loop, *indexed, token="xqattn", meta=np.empty((0,) * len(loop), object)
        )
        results = [
            dask.array.blockwise(
                *(operator.getitem, (*loop, *core), both, loop, position, None),
                new_axes={dim: sizes[dim] for dim in core},
                token=name,
                meta=np.empty((0,) * (len(loop) + len(core)), dtype),
            )
            for position, (name, (core, dtype)) in enumerate(outputs.items())
        ]
    return {
        name: xr.Variable((*loop, *core), result)
        for (name, (core, _)), result in zip(outputs.items(), results, strict=True)
    }


def _call_on_blocks(
    *blocks: Any,
    function: Callable[..., Sequence[Array]],
    axes: Sequence[tuple[Any, ...]],
    in_task: bool,
) -> Sequence[Array]:
    arrays = []
    for block, index in zip(blocks, axes, strict=True):
        # dask wraps a block in one list for each core dim.
        while isinstance(block, list):
            block = block[0]
        arrays.append(np.asarray(block)[(*index, ...)])
    with serial_blas, one_thread() if in_task else contextlib.nullcontext():
        return function(*arrays)


def _loop_chunks(
    arrays: Sequence[xr.DataArray], loop: Mapping[Hashable, int], row_bytes: int
) -> dict[Hashable, Any]:
    """Keep the largest input's chunks, but split those that whole core dims would make too big."""
    chunks: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in loop.items()}
    for array in sorted(arrays, key=lambda array: array.size):
        # Of the variable alone: a coordinate, such as tvd, may be chunked otherwise.
        chunks.update({d: parts for d, parts in array.variable.chunksizes.items() if d in loop})
    for dim in chunks:
        others = math.prod(max(parts) for name, parts in chunks.items() if name != dim)
        most = max(1, CHUNK_BYTES // max(row_bytes * others, 1))
        chunks[dim] = tuple(
            min(most, part - start) for part in chunks[dim] for start in range(0, part, most)
        ) or (0,)
    return dict(chunks)


def in_fewer_chunks(ds: xr.Dataset, name: str, core: Sequence[str]) -> xr.Dataset:
    """Join small neighbouring chunks, ahead of a kernel with many outputs.

    Each output costs a task for each chunk, which can take longer than the kernel itself.
    """
    chunks = ds[name].variable.chunksizes
    loop = [dim for dim in chunks if dim not in core]
    if not loop:
        return ds
    dim = max(loop, key=lambda dim: len(chunks[dim]))
    largest = ds[name].dtype.itemsize * math.prod(
        max(parts) if each in loop else sum(parts) for each, parts in chunks.items()
    )
    step = max(1, min(_MOST_JOINED, _JOINED_BYTES // max(largest, 1)))
    parts = chunks[dim]
    return ds.chunk({dim: tuple(sum(parts[at : at + step]) for at in range(0, len(parts), step))})


def fold_loop_dims(
    arrays: Sequence[Array], core_ndims: Mapping[str, int]
) -> tuple[tuple[int, ...], dict[str, Array]]:
    """Broadcast the axes before each array's core dims, and fold them into one.

    Returns the shape that was folded, and the arrays by name.
    """
    splits = [np.ndim(a) - ndim for a, ndim in zip(arrays, core_ndims.values(), strict=True)]
    loop = np.broadcast_shapes(*(np.shape(a)[:at] for a, at in zip(arrays, splits, strict=True)))
    folded = {}
    for name, array, at in zip(core_ndims, arrays, splits, strict=True):
        core = np.shape(array)[at:]
        folded[name] = np.broadcast_to(array, loop + core).reshape(math.prod(loop), *core)
    return loop, folded


def _run_block(
    *arrays: Array,
    kernel: Kernel,
    core_ndims: Mapping[str, int],
    layout: Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]],
    batch: int | None,
) -> list[Array]:
    """Feed the kernel batches that stay in cache: single rows for 0, the whole block for None."""
    loop, rows = fold_loop_dims(arrays, core_ndims)
    count = math.prod(loop)
    if batch is None:
        answer = kernel(**rows)
        out = {name: np.asarray(answer[name], dtype) for name, (_, dtype) in layout.items()}
    else:
        out = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in layout.items()}

        def fill(start: int) -> None:
            part = slice(start, start + batch) if batch else start
            answer = kernel(**{name: array[part] for name, array in rows.items()})
            for name, array in out.items():
                array[part] = answer[name]

        row_bytes = sum(array[:1].nbytes for array in rows.values())
        for_each(fill, range(0, count, batch or 1), row_bytes * (batch or 1))
    return [array.reshape(loop + array.shape[1:]) for array in out.values()]
