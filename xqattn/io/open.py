"""Open a VSP, a surface gather or a saved result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.provenance import record_step
from xqattn.io.chunking import Chunks, chunked
from xqattn.io.formats import FORMAT_NAMES, PathLike, file_format, find_files
from xqattn.io.seismic.arrays import read_array_file
from xqattn.io.seismic.das import read_das
from xqattn.io.seismic.labelled import LABELLED_OPTIONS, labelled_vsp
from xqattn.io.seismic.obspy_streams import listed_traces, trace_labels
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.records import with_monitor_file
from xqattn.io.seismic.seg2 import read_files, read_seg2
from xqattn.io.seismic.segy.datasets import gather_from_segy, vsp_from_segy
from xqattn.io.seismic.segy.depth import SurfaceGatherError
from xqattn.io.seismic.segy.files import SegyFiles
from xqattn.io.seismic.survey import join_files
from xqattn.io.store.stored import open_stored, stored_gather, stored_vsp

_FAMILIES = {
    "su": "segy",
    "netcdf": "stored",
    "zarr": "stored",
    "numpy": "array",
    "matlab": "array",
}


def open_vsp(
    path: PathLike | Iterable[PathLike] | xr.Dataset,
    chunks: Chunks = "auto",
    *,
    depth_units: str | None = None,
    depth: ArrayLike | Mapping[float, float] | str | None = None,
    datum: float | str | None = None,
    dt: float | None = None,
    start_time: float | None = None,
    headers: Mapping[str, Any] | None = None,
    components: int | Sequence[str] | None = None,
    repeats: str | None = None,
    auxiliary: bool = False,
    monitor: int | PathLike | Sequence[PathLike | int] | None = None,
    sample_format: str | None = None,
    endian: str | None = None,
    dims: str | Sequence[str] | None = None,
    array: str | Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open a VSP from SEG-Y, SU, SEG-2, netCDF, zarr, DAS, NumPy or MATLAB files.

    A clear file needs no option. Where a file is ambiguous, the error or warning names the option
    that settles it. A surface gather opens as ``open_gather`` opens it, with a warning.

    Parameters
    ----------
    path : str, path, list of them or xarray.Dataset
        A file, a zarr URL, or a glob or list of files that make one survey. Or a dataset from
        another program, such as segysak, whose names and units are then put right.
    chunks : "auto", mapping or None
        Dask chunk sizes, such as ``{"shot": 8}``. Dims that are not named get chunks of about
        32 MB that keep traces and gathers whole. None reads everything into memory now.
    depth_units : {"m", "ft"}, optional
        The unit that the file's lengths are in. Nothing is converted.
    depth : array or str, optional
        Measured depths in the order of the file: one a trace, or one a level. Text gives first,
        last and step, as in ``"200:1490:15"``, or names a file that lists them. For DAS,
        also ties from fibre distance to depth, as for ``from_dascore`` or as ``"1200=0"``.
    datum : float or "none", optional
        The elevation of zero depth, which says that the file, or ``depth``, holds the receivers'
        elevations. "none" says that it holds measured depths.
    dt, start_time : float, optional
        Sample interval, and time of every trace's first sample, in seconds.
    headers : mapping, optional
        Name to trace-header field: a first byte, counted from 1, or ``(byte, type, scale)``, with
        an optional fourth number that is added. ``depth``, ``component``, ``shot``, ``source``,
        ``sweep`` and ``well`` become dims. ``first_break`` and ``delay`` (scaled to seconds),
        ``offset``, ``tvd``, ``source_depth``, ``source_x``, ``source_y``, ``receiver_x``,
        ``receiver_y``, ``record``, ``channel`` and ``trace_id`` have their usual meaning. Samples
        are divided by ``summed``, freed of ``gain_db`` and multiplied by ``transduction``. Any
        other name becomes a coordinate. None ignores a standard field.
    components : int or sequence of str, optional
        The number of components at each level, or their names in the order of the file.
    repeats : {"keep", "stack"}, optional
        Keep repeated shots on a dim (the default), or average them, aligned by ``stack`` where
        their timing differs. Shots from different positions are never averaged.
    auxiliary : bool
        Keep pilot sweeps, time breaks and source monitors, as the variable ``auxiliary``,
        if the file has any. ``auxiliary_record`` ties each to the traces of the same ``record``.
    monitor : int, path or (path, int), optional
        The source monitor, where no trace code marks it: a channel (bytes 13-16, or SEG-2's
        ``CHANNEL_NUMBER``), a second file or glob, or a channel of a second file. It is kept in
        ``auxiliary``, in place of all other auxiliary traces but pilots.
    sample_format : str, optional
        The true format of the samples, such as ``"ibm"``, ``"ieee"`` or ``"int32"``.
    endian : {"big", "little"}, optional
        The true byte order.
    dims : sequence of str, optional
        For .npy, .npz and .mat: the names of the axes, such as ``("time", "depth")``, if their
        lengths do not tell them apart.
    array : str or sequence of str, optional
        For .npz and .mat: the array of the traces, or one for each component. Arrays named
        ``dt``, ``time``, ``depth``, ``offset``, ``azimuth``, ``source_depth``, ``tvd`` and
        ``first_break`` are used if they are there.
    storage_options : mapping, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on (..., depth, time), shallowest level first. Missing and dead traces are
        NaN. ``record`` holds each trace's field record, or -1 where there is no trace; it is
        absent if the file numbers none. The attributes ``well`` and ``date`` are set if known.
        Positions give ``offset``, ``tvd``, ``source_azimuth`` and ``source_depth``, and marks of
        dead or reversed traces give ``trace_flag``.

    Examples
    --------
    >>> import numpy as np, tempfile, xqattn
    >>> shot = xqattn.from_array(np.ones((3, 500)), depth=[100, 110, 120], dt=0.002)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = [shot.attn.save(f"{folder}/shot{number}.zarr") for number in (1, 2)]
    ...     xqattn.open_vsp(f"{folder}/shot*.zarr").amplitude.shape
    (2, 3, 500)
    """
    options = ReadOptions(
        *(depth_units, depth, dt, start_time, headers, components),
        *(repeats, bool(auxiliary), sample_format, endian, monitor),
        datum=datum,
        dims=dims,
        array=array,
    )
    if isinstance(path, xr.Dataset):
        options.allow_only(LABELLED_OPTIONS, "a dataset")
        ds = _with_monitors(labelled_vsp(path, options, "The dataset"), options, chunks)
        return chunked(ds.copy(), chunks)
    paths = find_files(path, storage_options)
    kind = _common_format(paths)
    if kind == "stored":
        parts = [stored_vsp(one, options, storage_options) for one in paths]
        survey = parts[0]
        if len(parts) > 1:
            survey = join_files([chunked(part, "auto") for part in parts], paths)
        if len(parts) > 1 or monitor is not None:
            survey = _with_monitors(survey, options, chunks)
            survey.set_close(functools.partial(_close_all, parts))
        return chunked(survey, chunks)
    if kind == "seg2":
        ds = read_seg2(paths, options, chunks)
    elif kind in ("das", "array"):
        read = read_das if kind == "das" else lambda *given: [read_array_file(*given)]
        origins, opened = zip(*((p, ds) for p in paths for ds in read(p, options)), strict=True)
        ds = chunked(join_files(opened, origins) if len(opened) > 1 else opened[0], chunks)
    else:
        files = SegyFiles(paths, options)
        try:
            ds = vsp_from_segy(files, chunks)
        except SurfaceGatherError as finding:
            warn(f"{finding} It is opened on offset and time, as xqattn.open_gather() does.")
            ds = gather_from_segy(files, chunks)
    return _recorded(_with_monitors(ds, options, chunks), "open_vsp", paths, options)


def open_gather(
    path: PathLike | Iterable[PathLike],
    chunks: Chunks = "auto",
    *,
    offset_units: str | None = None,
    dt: float | None = None,
    start_time: float | None = None,
    headers: Mapping[str, Any] | None = None,
    components: int | Sequence[str] | None = None,
    repeats: str | None = None,
    sample_format: str | None = None,
    endian: str | None = None,
) -> xr.Dataset:
    """Open a surface gather from SEG-Y or SU, or one that was saved as netCDF or zarr.

    Parameters
    ----------
    path, chunks, dt, start_time, headers, components, repeats, sample_format, endian
        As for ``open_vsp``. Offsets come from bytes 37-40, from the source and receiver
        coordinates, or from ``headers={"offset": ...}``.
    offset_units : {"m", "ft"}, optional
        The unit that the offsets are in. SU files state none, and then ``offset`` has none.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on (offset, time), sorted by signed offset. Several gathers lie on a further
        dim, ``cdp`` or ``shot``.

    Examples
    --------
    >>> import numpy as np, tempfile, xarray as xr, xqattn
    >>> axes = {"offset": [50.0, 100.0], "time": 0.002 * np.arange(500)}
    >>> gather = xr.DataArray(np.ones((2, 500)), axes).to_dataset(name="amplitude")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xqattn.open_gather(gather.attn.save(f"{folder}/cmp.zarr")).amplitude.dims
    ('offset', 'time')
    """
    options = ReadOptions(
        *(offset_units, None, dt, start_time, headers, components),
        *(repeats, False, sample_format, endian),
    )
    paths = find_files(path)
    kind = _common_format(paths)
    if kind == "stored" and len(paths) == 1:
        return chunked(stored_gather(paths[0], options), chunks)
    if kind != "segy":
        raise InputError("A gather opens from SEG-Y or SU files, or from one netCDF or zarr file.")
    ds = gather_from_segy(SegyFiles(paths, options), chunks)
    return _recorded(ds, "open_gather", paths, dataclasses.replace(options, depth_units=None))


def open_result(
    path: PathLike, chunks: Chunks = None, *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open any dataset that was saved as netCDF or zarr, as it was when it was saved.

    Parameters
    ----------
    path : str or path
        A file, a zarr store or a zarr URL.
    chunks : None, "auto" or mapping
        None reads it into memory and closes the file. Anything else keeps it lazy.
    storage_options : mapping, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        The variables, coordinates and attributes that were saved.

    Examples
    --------
    >>> import tempfile, xarray as xr, xqattn
    >>> result = xr.Dataset({"q": ("layer", [40.0, 70.0])}, attrs={"ref": None})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(xqattn.open_result(result.attn.save(f"{folder}/q.nc")).attrs["ref"])
    None
    """
    first, *others = find_files(path, storage_options)
    if others:
        raise InputError(f"{path} matches {1 + len(others)} files. Open results one by one.")
    return chunked(open_stored(first, storage_options), chunks)


def _with_monitors(ds: xr.Dataset, options: ReadOptions, chunks: Chunks) -> xr.Dataset:
    """Add the monitors of a second file, if ``monitor=`` names one."""
    named, channel = options.monitor_place()
    if named is None:
        return ds
    paths = find_files(named)
    kind = _common_format(paths)
    if kind not in ("segy", "seg2") or "depth" not in ds.dims:
        raise InputError("monitor= takes SEG-Y, SU or SEG-2 files, as the monitors of a VSP.")
    fields = {key: spec for key, spec in (options.headers or {}).items() if key == "record"}
    own = ReadOptions(dt=options.dt, start_time=options.start_time, headers=fields)
    if kind == "seg2":
        traces, file, name = read_files(paths)
        listed, labels = listed_traces(traces, own, name), trace_labels(traces, file)
    else:
        files = SegyFiles(paths, own, any_code=True)
        listed, labels = files.traces, files.labels()
    return with_monitor_file(ds, listed, labels, channel, chunks)


def _close_all(parts: Sequence[xr.Dataset]) -> None:
    for part in parts:
        part.close()


def _common_format(paths: Sequence[str]) -> str:
    kinds = {file_format(path): Path(path).name for path in reversed(paths)}
    families = {_FAMILIES.get(kind, kind) for kind in kinds}
    if len(families) > 1:
        listed = ", ".join(f"{name} is {FORMAT_NAMES[kind]}" for kind, name in kinds.items())
        raise FileFormatError(f"The files of one survey must share a format, but {listed}.")
    return families.pop()


def _recorded(ds: xr.Dataset, step: str, paths: Sequence[str], options: ReadOptions) -> xr.Dataset:
    names = [Path(path).name for path in paths]
    source = names[0] if len(names) == 1 else f"{len(names)} files, {names[0]} to {names[-1]}"
    given = options.given()
    files, channel = options.monitor_place()
    if files:
        given["monitor"] = ", ".join(
            [Path(file).name for file in files] + [str(channel)] * (channel is not None)
        )
    return record_step(ds, step, path=source, **given)
