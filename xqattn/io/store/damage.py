"""Turn a failed checksum or codec into an error that names the file, whenever it is read."""

from __future__ import annotations

from typing import Any

import xarray as xr
from xarray.core import indexing

from xqattn.core.errors import FileFormatError


class _Guarded(xr.backends.BackendArray):
    def __init__(self, variable: xr.Variable, what: str) -> None:
        self.variable, self.what = variable, what
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> Any:
        try:
            return self.variable[key].values
        except (RuntimeError, ValueError) as error:  # What netCDF-C and zarr's codecs raise.
            raise FileFormatError(
                f"{self.what} are damaged ({str(error)[:80]}). Copy or write it again."
            ) from error


def guarded(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Guard every variable of a dataset that was just opened, without dask and without indexes."""
    for key, variable in ds.variables.items():
        inner = _Guarded(variable.copy(deep=False), f"{name}: the values of {key}")
        variable.data = indexing.LazilyIndexedArray(inner)
    return ds
