"""Read and write zarr stores of format 2 and 3."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xqattn.core.errors import FileFormatError, InputError, MissingExtraError, warn
from xqattn.core.results import COMMON_DTYPES
from xqattn.io.chunking import TARGET_BYTES, choose_chunks
from xqattn.io.formats import is_url
from xqattn.io.store.damage import guarded
from xqattn.io.store.storable import restored
from xqattn.io.store.streaming import Progress, runs_in_this_process, stream

#: Lists the variables of which every chunk was written. xarray hides an attribute that starts
#: with _nc, so the claim is not copied to a store that leaves out its empty chunks.
_WHOLE = "_nc_xqattn_whole"
_CHUNK_NAME = re.compile(r"c([/.]\d+)*|\d+([/.]\d+)*")
#: In other stores, only these are unlikely to hold a whole chunk of fill values.
_SELDOM_EMPTY = ("q", "ca", "first_break")


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Both libraries warn about consolidated metadata, which readers are free to ignore.

    zarr 3.1.0 also warns about the codec that it chooses for text.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="(?s).*[Cc]onsolidated metadata")
        warnings.filterwarnings("ignore", message="The codec `vlen-utf8`")
        yield


def _folder(path: str | Path) -> Any:
    """Wrap a local path, so that no character in it is taken for part of a URL."""
    import zarr.storage

    return zarr.storage.LocalStore(path)


def read_zarr(path: str, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a folder or an fsspec URL without reading its variables."""
    import zarr

    options = dict(storage_options) if storage_options and is_url(path) else None
    store = path if is_url(path) else _folder(path)
    try:
        with _quietly():
            ds = xr.open_dataset(
                store,
                engine="zarr",
                decode_times=False,
                decode_timedelta=False,
                cache=False,
                create_default_indexes=False,
                storage_options=options,
            )
            group: Any = zarr.open_group(store, mode="r", storage_options=options)
            arrays = {str(key): group[key] for key in ds.variables}
    except ImportError as error:
        raise MissingExtraError(f"{path} needs an fsspec driver: {error}") from error
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, "No such zarr store", path) from error
    except (KeyError, TypeError, ValueError) as error:
        raise FileFormatError(
            f"{path} is damaged, or is not a zarr store of an xarray dataset ({error}). "
            "Copy or write it again."
        ) from error
    name = Path(path).name
    lost = _lost_chunks(arrays, _files(path, options))
    _check_chunks(guarded(ds, name), name, lost, group.attrs.get(_WHOLE, []))
    ds = restored(ds, name)
    # zarr lists variables in no order, and a table of a result should start with Q.
    order = [name for name in COMMON_DTYPES if name in ds.data_vars]
    return ds[[*order, *sorted(set(map(str, ds.variables)) - set(order))]]


def _lost_chunks(arrays: Mapping[str, Any], files: list[str]) -> dict[str, tuple[int, int]]:
    """Return how many chunks a variable lacks, and of how many. zarr would fill them silently."""
    held = Counter[str]()
    for file in files:
        owner, _, chunk = file.partition("/")
        held[owner] += _CHUNK_NAME.fullmatch(chunk) is not None
    lost = {}
    for key, array in arrays.items():
        steps = array.shards or array.chunks
        count = math.prod(-(-n // max(1, k)) for n, k in zip(array.shape, steps, strict=True))
        if files and held[key] < count:
            lost[key] = (count - held[key], count)
    return lost


def _files(path: str, options: Any) -> list[str]:
    """List the files of a store from its root, or none if its server lists nothing."""
    if not is_url(path):
        return [
            f"{os.path.relpath(folder, path)}/{name}".replace(os.sep, "/")
            for folder, _, names in os.walk(path, followlinks=True)
            for name in names
        ]
    import fsspec

    system, root = fsspec.core.url_to_fs(path, **(options or {}))
    try:
        found = [file.removeprefix(root).lstrip("/") for file in system.find(root)]
    except (OSError, NotImplementedError):
        return []
    return found if "zarr.json" in found or ".zgroup" in found else []


def _check_chunks(
    ds: xr.Dataset, name: str, lost: Mapping[str, tuple[int, int]], whole: list[str]
) -> None:
    """Refuse a loss that would pass for values, and warn of one that leaves dead traces."""
    if gone := [key for key in whole if key not in ds.variables]:
        raise FileFormatError(f"{name} has lost the variable {gone[0]}. Copy or write it again.")
    for key, (missing, count) in lost.items():
        variable, finding = ds.variables[key], f"{missing} of the {count} chunks of {key}"
        is_traces = variable.ndim > 1 and "time" in variable.dims and "q" not in ds
        is_axis = key in ds.dims and variable.size > 1
        if (key in whole and not is_traces) or is_axis:
            raise FileFormatError(f"{name} has lost {finding}. Copy or write it again.")
        if key == "flag" and _flags_are_lost(ds):
            raise FileFormatError(
                f"{name} has lost {finding}, so it calls values sound that are missing. "
                "Copy or write it again."
            )
        if is_traces or key in _SELDOM_EMPTY:
            excuse = "" if key in whole else " unless its writer left out chunks that were empty"
            warn(f"{name} lacks {finding}, which read as NaN or zero. Copy it again{excuse}.")


def _flags_are_lost(ds: xr.Dataset) -> bool:
    """A chunk of zeros may have been left out on purpose, but a missing Q is never sound."""
    if "xqattn_format" not in ds.attrs or "q" not in ds or ds["q"].nbytes > TARGET_BYTES:
        return False
    return bool((ds["q"].variable.isnull() & (ds["flag"].variable == 0)).any())


def write_zarr(
    ds: xr.Dataset, path: Path, zarr_format: int = 3, progress: Progress | None = None
) -> None:
    """Write a storable dataset, each task to chunks of its own."""
    import zarr

    ds = ds.copy().assign_attrs({_WHOLE: list(map(str, ds.variables))})
    lazy = {}
    for name, variable in ds.variables.items():
        variable.encoding = {"compressors": _checksummed(zarr_format)}
        if variable.chunks is not None:
            variable.data = lazy[str(name)] = _evenly_chunked(variable)
        elif variable.ndim:
            sizes = choose_chunks(variable.sizes, variable.dtype.itemsize)
            variable.encoding["chunks"] = tuple(sizes.values())
    # Empty chunks are written too, so that a missing chunk always means a lost one.
    with _quietly():
        ds.to_zarr(
            _folder(path),
            mode="w-",
            zarr_format=zarr_format,
            compute=False,
            consolidated=True,
            write_empty_chunks=True,
        )
    with _quietly(), zarr.config.set({"array.write_empty_chunks": True}):
        targets = [zarr.open_array(_folder(path), path=name, mode="r+") for name in lazy]
    stream(list(lazy.values()), targets, progress)
    if not runs_in_this_process() and any(t.nchunks_initialized < t.nchunks for t in targets):
        raise InputError(
            "The cluster's workers wrote to a disk that this process does not see. "
            "Save to a folder that they all share."
        )


def _checksummed(zarr_format: int) -> tuple[Any, ...]:
    import numcodecs
    from zarr.codecs import Crc32cCodec, ZstdCodec

    return (ZstdCodec(), Crc32cCodec()) if zarr_format == 3 else (numcodecs.Zstd(checksum=True),)


def _evenly_chunked(variable: xr.Variable) -> Any:
    """Rechunk, because zarr needs equal chunks and its codecs refuse very large ones."""
    sizes = {dim: max(1, *parts) for dim, parts in variable.chunksizes.items()}
    if math.prod(sizes.values()) * variable.dtype.itemsize > 16 * TARGET_BYTES:
        sizes = choose_chunks(variable.sizes, variable.dtype.itemsize)
    return variable.chunk(sizes).data
