"""Save a VSP or a result, whole or not at all."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path
from typing import Any

import xarray as xr

from xqattn.core.dataset import is_lazy
from xqattn.core.errors import InputError
from xqattn.io.chunking import TARGET_BYTES, choose_chunks
from xqattn.io.formats import SUFFIXES, PathLike, is_url
from xqattn.io.seismic.segy.export import for_segy, write_segy
from xqattn.io.store import csv_export, xlsx_export
from xqattn.io.store.atomic import atomic_output, refuse_existing, require_disk
from xqattn.io.store.netcdf import refuse_backslash, write_netcdf
from xqattn.io.store.storable import check_names, storable
from xqattn.io.store.streaming import Progress, computed, runs_in_this_process
from xqattn.io.store.table import tabular, without_evidence
from xqattn.io.store.zarr_store import read_zarr, write_zarr

_OUTPUTS = {
    **{suffix: name for suffix, name in SUFFIXES.items() if name in ("netcdf", "zarr")},
    ".sgy": "segy",
    ".segy": "segy",
    ".csv": "csv",
    ".xlsx": "xlsx",
    ".las": "las",
}
_MOST_ROWS = {"csv": csv_export.MOST_ROWS, "xlsx": xlsx_export.MOST_ROWS}
_BYTES_A_CELL = 12
#: Up to this size a lazy dataset is computed first, and written by this process alone.
_SMALL_BYTES = 2 * TARGET_BYTES


def save(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    zarr_format: int = 3,
    progress: Progress | None = None,
) -> Path:
    """Save a VSP or a result in the format that the suffix names.

    The output appears only when it is complete, and a failure leaves an earlier one as it was.
    Lazy data are computed chunk by chunk, on the active dask scheduler.

    Parameters
    ----------
    ds : xarray.Dataset
        What to save.
    path : str or path
        Ends in ``.nc`` or ``.zarr``, which keep everything, or for a table in ``.csv``,
        ``.xlsx`` or ``.las``. The table of an analysis holds its variables by layer.
        ``.sgy`` holds the traces in single precision, with depths, geometry, picks and flags in
        their headers, but no second set of traces, such as ``up``.
    overwrite : bool
        Replace an existing output. It may be the file that ``ds`` is read from.
    zarr_format : {2, 3}
        Version of the zarr specification.
    progress : callable, optional
        Called as ``progress(done, total)`` while the work goes on.

    Returns
    -------
    pathlib.Path
        The output.

    Examples
    --------
    >>> import numpy as np, tempfile, xqattn
    >>> ds = xqattn.from_array(np.ones((3, 500)), depth=[100, 110, 120], dt=0.002)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xqattn.open_result(ds.attn.save(f"{folder}/well.nc")).equals(ds)
    True
    """
    kind = check_output(path, overwrite)
    if zarr_format not in (2, 3):
        raise InputError(f"zarr_format={zarr_format!r} is not a zarr format. Use 2 or 3.")
    if kind in _MOST_ROWS:
        ds = tabular(ds, _MOST_ROWS[kind])
    elif kind == "segy":
        ds = for_segy(ds)
    elif kind == "las":
        ds = without_evidence(ds)
    else:
        check_names(ds)
    require_disk(path, _bytes_needed(ds, kind))
    with atomic_output(path, overwrite) as staged, _scheduler_for(ds):
        if kind == "las" or ds.nbytes <= _SMALL_BYTES:
            ds = computed(ds, progress)
        if kind == "las":
            from xqattn.io.wells.las.export import write_las

            write_las(ds, staged)
        else:
            _write(_prepared(ds), staged, kind, zarr_format, progress)
    if progress is not None:
        progress(1, 1)
    return Path(path).expanduser()


def check_output(path: PathLike, overwrite: bool = False) -> str:
    """Refuse an output that ``save`` would refuse, before any long work. Return its format."""
    if is_url(path):
        raise InputError(
            f"{path} is a URL, where an output cannot be put in place in one step. "
            "Save to a local folder and copy it, or use ds.to_zarr(url)."
        )
    kind = _OUTPUTS.get(Path(path).suffix.lower())
    if kind is None:
        raise InputError(
            f"{path} names no output format. End it in .nc, .zarr, .sgy, .csv, .xlsx or .las."
        )
    if kind == "netcdf":
        refuse_backslash(path)
    refuse_existing(path, overwrite)
    return kind


def _bytes_needed(ds: xr.Dataset, kind: str) -> float:
    """Return the room that writing takes, scratch store included, without hope of compression."""
    if kind in _MOST_ROWS:
        size = _BYTES_A_CELL * len(ds.variables) * math.prod(ds.sizes.values())
        return size + ds.nbytes * (ds.nbytes > _SMALL_BYTES)
    copied = kind in ("netcdf", "segy") and is_lazy(ds) and not runs_in_this_process()
    return ds.nbytes * (1 + copied)


def _scheduler_for(ds: xr.Dataset) -> contextlib.AbstractContextManager[Any]:
    """Keep data that are not in dask chunks away from a cluster, which would be sent them whole."""
    import dask

    stays = not runs_in_this_process() and not any(v.chunks for v in ds.variables.values())
    return dask.config.set(scheduler="threads") if stays else contextlib.nullcontext()


class _Blocks:
    """Lends a variable to dask block by block. Given the variable itself, dask would copy it."""

    def __init__(self, variable: xr.Variable) -> None:
        self.variable = variable
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> Any:
        return self.variable[key].values


def _prepared(ds: xr.Dataset) -> xr.Dataset:
    """Make a dataset storable, with each variable either in memory or in dask chunks."""
    import dask.array

    ds = storable(ds)
    for variable in ds.variables.values():
        if variable.chunks is not None or isinstance(variable, xr.IndexVariable):
            continue
        # A file that xarray opened without dask would be read whole, and under netCDF's lock.
        if variable.nbytes <= _SMALL_BYTES or variable.dtype.kind not in "fiucb":
            variable.load()
        else:
            sizes = tuple(choose_chunks(variable.sizes, variable.dtype.itemsize).values())
            blocks = _Blocks(variable.copy(deep=False))
            variable.data = dask.array.from_array(blocks, sizes, name=False, fancy=False)
    return ds


def _write(
    ds: xr.Dataset, staged: Path, kind: str, zarr_format: int, progress: Progress | None
) -> None:
    if kind == "zarr":
        write_zarr(ds, staged, zarr_format, progress)
        return
    lazy = is_lazy(ds)
    if kind == "netcdf" and (not lazy or runs_in_this_process()):
        write_netcdf(ds, staged, progress)
        return
    if kind == "segy" and (not lazy or runs_in_this_process()):
        write_segy(ds, staged, progress)
        return
    if lazy:
        # Many processes cannot write one file, so they write zarr, and this one copies it.
        scratch = staged.with_name("scratch")
        write_zarr(ds, scratch, progress=progress)
        stored = read_zarr(str(scratch))
        ds = ds.copy()
        for name, variable in ds.variables.items():
            if variable.chunks is not None:
                copy = stored.variables[name]
                variable.data = copy.chunk(copy.encoding.get("preferred_chunks", {})).data
    if kind == "csv":
        csv_export.write_csv(ds, staged)
    elif kind == "segy":
        write_segy(ds, staged)
    elif kind == "xlsx":
        xlsx_export.write_xlsx(ds, staged)
    else:
        write_netcdf(ds, staged)
