"""``xarray.open_dataset("well.sgy")``. xarray imports this for every file, so it stays light."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

#: xarray passes these on for netCDF. A seismic file has nothing to decode.
_DECODERS = (
    *("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"),
    *("concat_characters", "use_cftime"),
)


class XqattnBackend(BackendEntrypoint):
    """Opens a VSP as ``xqattn.open_vsp`` does, with its options, for ``engine="xqattn"``.

    The engine is guessed for names that end in .sgy, .segy or .su, and for no others.

    Examples
    --------
    >>> import numpy as np, tempfile, xarray as xr, xqattn
    >>> ds = xqattn.from_array(np.ones((3, 500)), depth=[100, 110, 120], dt=0.002)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = ds.attn.save(f"{folder}/well.sgy")
    ...     xr.open_dataset(path, engine=XqattnBackend, chunks={}).amplitude.chunks
    ((3,), (500,))
    """

    description = "Open vertical seismic profiles in SEG-Y, SU, SEG-2 and DAS files with xqattn"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Claim local SEG-Y and SU files by their names."""
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.fsdecode(filename_or_obj).lower()
        return name.endswith((".sgy", ".segy", ".su")) and "://" not in name

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Read the headers, and leave the traces until they are indexed."""
        from xqattn.io.chunking import ON_DEMAND
        from xqattn.io.open import open_vsp

        options = {key: value for key, value in options.items() if key not in _DECODERS}
        opened = open_vsp(filename_or_obj, ON_DEMAND, **options)
        ds = opened.drop_vars(drop_variables or (), errors="ignore")
        ds.set_close(opened.close)
        return ds
