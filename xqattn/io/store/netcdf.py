"""Read and write netCDF, one thread at a time."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import FileFormatError
from xqattn.io.store.storable import restored
from xqattn.io.store.streaming import Progress, stream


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


def read_netcdf(path: str) -> xr.Dataset:
    """Open a netCDF file without reading its variables."""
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
    return restored(ds, name)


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
        _write(ds, path, progress)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF:"):
            raise
        raise OSError(
            f"Writing netCDF failed ({error}). Check that the disk has room, and that any netCDF "
            "input is whole."
        ) from error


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
