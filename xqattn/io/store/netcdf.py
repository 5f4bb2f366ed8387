"""Read and write netCDF, one thread at a time."""

from __future__ import annotations

import contextlib
import math
import os
import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import FileFormatError, InputError
from xqattn.io.chunking import choose_chunks
from xqattn.io.store.damage import guarded
from xqattn.io.store.storable import restored
from xqattn.io.store.streaming import Progress, stream

#: A checksum covers a chunk, so all of one is read for any part of it.
_CHUNK_BYTES = 2**20


class _LibraryLock:
    """xarray's netCDF lock, made re-entrant.

    netCDF-C crashes if two threads enter it, even for different files. xarray locks reads of
    values but not of metadata, so we hold its lock for the whole of an open or a write.
    """

    _held = threading.local()

    def acquire(self, blocking: bool = True) -> bool:
        from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

        depth = getattr(self._held, "depth", 0)
        if depth == 0 and NETCDF4_PYTHON_LOCK.acquire(blocking) is False:
            return False
        self._held.depth = depth + 1
        return True

    def release(self) -> None:
        from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

        self._held.depth -= 1
        if self._held.depth == 0:
            NETCDF4_PYTHON_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()


_LOCK: Any = _LibraryLock()


def refuse_backslash(path: str | os.PathLike[str]) -> None:
    """Refuse a path that netCDF-C would take for another one."""
    if os.sep == "/" and "\\" in os.path.abspath(os.path.expanduser(path)):
        raise InputError(
            f"{path} has a backslash in its path, which the netCDF library takes for a /. "
            "Write / between folders, and use names without a backslash."
        )


def release(path: Path) -> None:
    """Close the handles that xarray keeps on a file. It opens the file again if it needs to."""
    # A dataset that was made from an opened one has no public way to close the file.
    from xarray.backends.file_manager import FILE_CACHE

    with _LOCK:
        for key in list(FILE_CACHE):
            with contextlib.suppress(AttributeError, KeyError, OSError, TypeError, ValueError):
                file: Any = FILE_CACHE[key]
                if path.samefile(getattr(file, "filename", None) or file.filepath()):
                    FILE_CACHE.pop(key).close()


def read_netcdf(path: str) -> xr.Dataset:
    """Open a netCDF file without reading its variables."""
    refuse_backslash(path)
    name = Path(path).name
    try:
        with _LOCK:
            ds = xr.open_dataset(
                path,
                engine="netcdf4",
                lock=_LOCK,
                auto_complex=True,
                decode_times=False,
                decode_timedelta=False,
                cache=False,
                create_default_indexes=False,
            )
    except PermissionError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise FileFormatError(
            f"{name} is cut off or damaged ({getattr(error, 'strerror', None) or error}). "
            "Copy or write it again."
        ) from error
    _refuse_short_classic_file(ds, Path(path))
    return restored(guarded(ds, name), name)


def _refuse_short_classic_file(ds: xr.Dataset, path: Path) -> None:
    """Ask SciPy's reader, because netCDF-C reads zeros past the end of a netCDF-3 file."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    import scipy.io

    try:
        scipy.io.netcdf_file(path, mmap=True).close()
    except (ValueError, TypeError, IndexError) as error:
        ds.close()
        raise FileFormatError(
            f"{path.name} is cut off: it is shorter than its header says. Copy or write it again."
        ) from error


class _Writer:
    """Writes variables that are in memory, and keeps lazy ones for after the lock is released."""

    def __init__(self) -> None:
        self.sources: list[Any] = []
        self.targets: list[Any] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if hasattr(source, "dask"):
            self.sources.append(source)
            self.targets.append(target)
        else:
            target[...] = source


def write_netcdf(ds: xr.Dataset, path: Path, progress: Progress | None = None) -> None:
    """Write a storable dataset. Its lazy variables are computed in this process."""
    if any(variable.dtype == np.complex128 for variable in ds.variables.values()):
        # netCDF4 gives a file one complex type, and writes rubbish for variables of the other.
        single = [name for name, variable in ds.variables.items() if variable.dtype == np.complex64]
        ds = ds.assign({name: ds.variables[name].astype(np.complex128) for name in single})
    try:
        _write(_with_checksums(ds), path, progress)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF:"):
            raise
        raise OSError(
            f"Writing netCDF failed ({error}). Check that the disk has room, and that any netCDF "
            "input is whole."
        ) from error


def _with_checksums(ds: xr.Dataset) -> xr.Dataset:
    """Ask for Fletcher-32 wherever HDF5 has it: on arrays, but not on scalars or text."""
    ds = ds.copy()
    for variable in ds.variables.values():
        if variable.ndim and variable.size and variable.dtype.kind in "fiucbmM":
            sizes = choose_chunks(variable.sizes, variable.dtype.itemsize)
            # Within the chunks of dask, so that no task reads back what another has written.
            sizes = {d: min(n, max(variable.chunksizes.get(d, [n]))) for d, n in sizes.items()}
            for dim in sorted(sizes, key=lambda dim: (dim == "time", dim == "depth")):
                excess = variable.dtype.itemsize * math.prod(sizes.values()) / _CHUNK_BYTES
                sizes[dim] = math.ceil(sizes[dim] / math.ceil(excess))
            variable.encoding = {"fletcher32": True, "chunksizes": tuple(sizes.values())}
    return ds


def _write(ds: xr.Dataset, path: Path, progress: Progress | None) -> None:
    writer = _Writer()
    with _LOCK:
        store = xr.backends.NetCDF4DataStore.open(
            str(path), mode="w", lock=_LOCK, auto_complex=True
        )
    try:
        with _LOCK:
            ds.dump_to_store(store, writer=writer)
        stream(writer.sources, writer.targets, progress, here=True)
    finally:
        with _LOCK:
            store.close()
