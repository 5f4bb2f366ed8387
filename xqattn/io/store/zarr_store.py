"""Read and write zarr stores of format 2 and 3."""

from __future__ import annotations

import contextlib
import errno
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xqattn.core.errors import FileFormatError, InputError, MissingExtraError
from xqattn.core.results import COMMON_DTYPES
from xqattn.io.chunking import TARGET_BYTES, choose_chunks
from xqattn.io.formats import is_url
from xqattn.io.store.storable import restored
from xqattn.io.store.streaming import Progress, runs_in_this_process, stream


@contextlib.contextmanager
def _quiet_about_consolidation() -> Iterator[None]:
    """Both libraries warn about consolidated metadata, which readers are free to ignore."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="(?s).*[Cc]onsolidated metadata")
        yield


def _folder(path: str | Path) -> Any:
    """Wrap a local path, so that no character in it is taken for part of a URL."""
    import zarr.storage

    return zarr.storage.LocalStore(path)


def read_zarr(path: str, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a folder or an fsspec URL without reading its variables."""
    options = dict(storage_options) if storage_options and is_url(path) else None
    try:
        with _quiet_about_consolidation():
            ds = xr.open_dataset(
                path if is_url(path) else _folder(path),
                engine="zarr",
                decode_times=False,
                decode_timedelta=False,
                cache=False,
                create_default_indexes=False,
                storage_options=options,
            )
    except ImportError as error:
        raise MissingExtraError(f"{path} needs an fsspec driver: {error}") from error
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, "No such zarr store", path) from error
    except (KeyError, TypeError, ValueError) as error:
        raise FileFormatError(
            f"{path} is damaged, or is not a zarr store of an xarray dataset ({error}). "
            "Copy or write it again."
        ) from error
    ds = restored(ds, Path(path).name)
    # zarr lists variables in no order, and a table of a result should start with Q.
    order = [name for name in COMMON_DTYPES if name in ds.data_vars]
    return ds[[*order, *sorted(set(map(str, ds.variables)) - set(order))]]


def write_zarr(
    ds: xr.Dataset, path: Path, zarr_format: int = 3, progress: Progress | None = None
) -> None:
    """Write a storable dataset, each task to chunks of its own."""
    import zarr

    ds = ds.copy()
    lazy = {}
    for name, variable in ds.variables.items():
        if variable.chunks is not None:
            variable.data = lazy[str(name)] = _evenly_chunked(variable)
        elif variable.ndim:
            sizes = choose_chunks(variable.sizes, variable.dtype.itemsize)
            variable.encoding["chunks"] = tuple(sizes.values())
    with _quiet_about_consolidation():
        ds.to_zarr(
            _folder(path), mode="w-", zarr_format=zarr_format, compute=False, consolidated=True
        )
    # Empty chunks are written too, so that a missing chunk always means a lost one.
    with zarr.config.set({"array.write_empty_chunks": True}):
        targets = [zarr.open_array(_folder(path), path=name, mode="r+") for name in lazy]
    stream(list(lazy.values()), targets, progress)
    if not runs_in_this_process() and any(t.nchunks_initialized < t.nchunks for t in targets):
        raise InputError(
            "The cluster's workers wrote to a disk that this process does not see. "
            "Save to a folder that they all share."
        )


def _evenly_chunked(variable: xr.Variable) -> Any:
    """Rechunk, because zarr needs equal chunks and its codecs refuse very large ones."""
    sizes = {dim: max(1, *parts) for dim, parts in variable.chunksizes.items()}
    if math.prod(sizes.values()) * variable.dtype.itemsize > 16 * TARGET_BYTES:
        sizes = choose_chunks(variable.sizes, variable.dtype.itemsize)
    return variable.chunk(sizes).data
