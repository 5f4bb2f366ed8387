"""Convert a survey to zarr, netCDF or SEG-Y, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from xqattn.core.errors import InputError
from xqattn.io.formats import PathLike
from xqattn.io.open import open_vsp
from xqattn.io.store.save import check_output, save
from xqattn.io.store.streaming import Progress


def convert(
    path: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    overwrite: bool = False,
    zarr_format: int = 3,
    progress: Progress | None = None,
    **options: Any,
) -> Path:
    """Write whatever ``open_vsp`` opens as zarr, netCDF or SEG-Y, without holding it in memory.

    Parameters
    ----------
    path : str, path or list of them
        A file, or a glob or list of files that make one survey.
    output : str or path
        Ends in ``.zarr``, ``.nc`` or ``.sgy``. It appears only when it is complete.
    overwrite : bool
        Replace an existing output.
    zarr_format : {2, 3}
        Version of the zarr specification.
    progress : callable, optional
        Called as ``progress(done, total)`` while the work goes on.
    **options
        Options of ``open_vsp``. A zarr store keeps the ``chunks``.

    Returns
    -------
    pathlib.Path
        The output.

    Examples
    --------
    >>> import numpy as np, tempfile, xqattn
    >>> ds = xqattn.from_array(np.ones((3, 500)), depth=[100, 110, 120], dt=0.002)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xqattn.convert(ds.attn.save(f"{folder}/well.nc"), f"{folder}/well.zarr").name
    'well.zarr'
    """
    if check_output(output, overwrite) not in ("netcdf", "zarr", "segy"):
        raise InputError(f"Traces are converted to .zarr, .nc or .sgy, and {output} is none.")
    with open_vsp(path, **options) as ds:
        return save(ds, output, overwrite=overwrite, zarr_format=zarr_format, progress=progress)
