"""From a VSP and a pair method to the labelled, possibly lazy result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.blocks import CHUNK_BYTES, fold_loop_dims, map_blocks
from xqattn.core.memory import require_memory
from xqattn.core.options import is_auto
from xqattn.core.pairs import PairChoice, PairList, Ref, Selection, reference_attrs
from xqattn.core.results import describe, record_choices
from xqattn.core.types import Array
from xqattn.core.units import depth_units
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.prepare import (
    level_builder,
    level_inputs,
    prepare_levels,
    spectral_parameters,
)
from xqattn.estimators.engine.request import Request, WindowChoice
from xqattn.estimators.engine.soundness import Judge, evidence
from xqattn.estimators.engine.surface import with_source_level
from xqattn.estimators.engine.tiles import Job, PairMethod, solve_tile
from xqattn.transforms.windows import Taper, Window

Extra: TypeAlias = Callable[[xr.Dataset], Mapping[str, xr.DataArray]]

SHARED_VARIABLES = {
    "ref_time": ("s", "traveltime to the reference level"),
    "band_low": ("Hz", "lowest frequency used"),
    "band_high": ("Hz", "highest frequency used"),
    "window_start": ("s", "start of the window, from the pick"),
    "window_end": ("s", "end of the window, from the pick"),
}


def estimate_pairs(
    ds: xr.Dataset,
    method: PairMethod,
    ref: Ref,
    pairs: PairList,
    span: float | None,
    band: Band,
    window: Window,
    taper: Taper,
    var: str | None,
    extra: Extra | None = None,
) -> xr.Dataset:
    """Run a pair method with the common signature, and return the common result."""
    request = Request.of(ds, PairChoice(ref, pairs, span), band, WindowChoice(window, taper, var))
    return estimate(request, method, extra)


def estimate(request: Request, method: PairMethod, extra: Extra | None = None) -> xr.Dataset:
    """Run a pair method on spectra that are already made.

    ``extra`` takes the spectra, with a wavelet reference as their first level, and returns arrays
    on (..., depth) for the kernel to find in ``Levels.extra``.
    """
    spectra, band = request.spectra, request.band
    selection = request.choice.select(spectra)
    levels = spectra
    if selection.wavelet is not None:
        levels, band = with_source_level(spectra, selection.wavelet, band)
    prepared = prepare_levels(levels, band, method.choose_band)
    band_varies = is_auto(band) or any(np.ndim(end) for end in band)
    from_source = selection.wavelet is not None
    extras = {**evidence(spectra, from_source), **(extra(levels) if extra else {})}
    if "window_effect" in prepared:
        extras["window_effect"] = prepared["window_effect"]
    dtypes = method.dtypes(band_varies) | ({"ref_depth": float} if selection.by_default else {})
    named = "ref" in selection.parameters and not (from_source or selection.by_default)
    judge = Judge.of(spectra, from_source, method.reading)
    job = Job(method, level_builder(prepared), judge, named, dtypes)
    result = _map_tiles(job, prepared, level_inputs(prepared, extras), selection)
    time = levels["first_break"].variable
    if selection.by_default:
        ref_depth = result["ref_depth"].variable.isel(depth=0).astype(spectra["depth"].dtype)
        ref_depth.attrs = reference_attrs(depth_units(spectra))
        result = result.drop_vars("ref_depth").assign_coords(ref_depth=ref_depth)
        is_ref = spectra["depth"].variable.to_base_variable() == ref_depth
        result["ref_time"] = time.where(is_ref, 0).sum("depth", skipna=False)
    else:
        result["ref_time"] = time.isel(depth=selection.upper)
    if is_auto(spectra.attrs["window"]):
        result = result.assign({k: spectra[k].variable for k in ("window_start", "window_end")})
    parameters = {**selection.parameters, **spectral_parameters(prepared), **method.parameters}
    variables = {**method.variables, **SHARED_VARIABLES}
    source = spectra.drop_dims("depth") if "pair" in result.dims else spectra
    source = source.drop_dims(["frequency", "sample"])
    return record_choices(describe(result, source, method.name, parameters, variables))


def _map_tiles(
    job: Job,
    prepared: xr.Dataset,
    inputs: Mapping[str, tuple[xr.DataArray, tuple[str, ...]]],
    selection: Selection,
) -> xr.Dataset:
    """Map the kernel over chunks of gathers and tiles of pairs, so neither has to fit in memory."""
    # Levels get a dim of their own, because the result's depth is tiled and theirs is whole.
    arrays = [xr.Variable(map(_level_dim, array.dims), array.data) for array, _ in inputs.values()]
    cores = [list(map(_level_dim, core)) for _, core in inputs.values()]
    loop = {
        dim: size
        for array, core in zip(arrays, cores, strict=True)
        for dim, size in array.sizes.items()
        if dim not in core
    }
    cell_bytes = sum(np.dtype(dtype).itemsize for dtype in job.dtypes.values())
    chunks: dict[Any, Any] | None = None
    if any(array.chunks is not None for array in arrays):
        gathers = prepared["weak"].variable.chunksizes
        chunks = {dim: gathers.get(dim, (size,)) for dim, size in loop.items()}
        cells = CHUNK_BYTES / cell_bytes / math.prod(map(max, chunks.values()))
        side = max(32, int(cells ** (1 / len(selection.sizes))))
        chunks.update(dict.fromkeys(selection.sizes, side))
    else:
        count = math.prod(loop.values()) * math.prod(selection.sizes.values())
        require_memory(
            count * cell_bytes,
            f"The result for {count:,} pairs",
            "Chunk the input with ds.chunk() and save the lazy result, or ask for fewer pairs.",
        )
    run = partial(
        _run_block,
        job=job,
        core_ndims=dict(zip(inputs, map(len, cores), strict=True)),
        tile_ndim=len(selection.sizes),
    )
    variables = [*zip(arrays, cores, strict=True), (selection.upper, []), (selection.lower, [])]
    outputs = {name: ((), dtype) for name, dtype in job.dtypes.items()}
    return xr.Dataset(map_blocks(run, variables, outputs, {}, chunks), selection.coords)


def _level_dim(dim: Any) -> Any:
    return "_level" if dim == "depth" else dim


def _run_block(
    *blocks: Array,
    job: Job,
    core_ndims: Mapping[str, int],
    tile_ndim: int,
) -> tuple[Array, ...]:
    *arrays, upper, lower = blocks
    upper, lower = (index.reshape(index.shape[-tile_ndim:]) for index in (upper, lower))
    loop, gathers = fold_loop_dims(arrays, core_ndims)
    out = solve_tile(job, gathers, upper, lower)
    return tuple(array.reshape(loop[:-tile_ndim] + array.shape[1:]) for array in out.values())
