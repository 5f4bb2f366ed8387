"""Turn a dataset into one that netCDF and zarr both keep exactly, and back."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.provenance import as_attribute
from xqattn.core.results import needs_index
from xqattn.core.version import FORMAT_VERSION, __version__

LONGEST_DIM = 50_000_000

#: Lists the attributes that are stored as JSON text, because netCDF has no type for them.
_JSON_ATTRIBUTES = "xqattn_json_attributes"


def check_names(ds: xr.Dataset) -> None:
    """Refuse a name that netCDF or zarr would reject, or take for a group."""
    keys = [str(key) for holder in ds.variables.values() for key in holder.attrs]
    for name in (*ds.variables, *ds.dims, *map(str, ds.attrs), *keys):
        if not isinstance(name, str) or not re.fullmatch(r"\w([^/\\\x00-\x1f]*[^/\\\s])?", name):
            raise InputError(
                f"{name!r} cannot be a name in a file, where a name starts with a letter or digit "
                "and has no slash. Rename or drop it."
            )


def storable(ds: xr.Dataset) -> xr.Dataset:
    """Drop what a dataset inherited from its last file, and make its attributes plain."""
    stacked = [dim for dim in ds.dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)]
    # Old packing would wrap new values, and old chunks would not line up with new ones.
    ds = (ds.reset_index(stacked) if stacked else ds).drop_encoding().copy()
    for name, variable in list(ds.variables.items()):
        if variable.dtype == np.float16:
            ds[name] = variable.astype(np.float32)
        elif not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "UT":
            ds[name] = variable.copy(data=np.vectorize(str, [object])(variable.values))
        elif variable.chunks is not None and variable.dtype.kind not in "fiucb":
            # How dates and objects are stored depends on their values.
            ds[name] = variable.compute()
    return _with_attributes(ds, _plain_attributes)


def restored(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Undo ``storable`` on a dataset just opened, and refuse a layout newer than this release's."""
    layout = ds.attrs.get("xqattn_format", FORMAT_VERSION)
    if not (str(layout).isdigit() and int(layout) <= FORMAT_VERSION):
        ds.close()
        raise FileFormatError(
            f"{name} has xqattn format {layout}, and xqattn {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade xqattn, or read the bare numbers with xarray."
        )
    if max(ds.sizes.values(), default=0) > LONGEST_DIM:
        ds.close()
        raise FileFormatError(
            f"{name} claims dims of {dict(ds.sizes)}, and the limit is {LONGEST_DIM:,} along "
            "each. If it is not damaged, open it with xarray and select a part."
        )
    for key, variable in list(ds.variables.items()):
        is_duration = str(variable.attrs.get("dtype")).startswith("timedelta64")
        if is_duration or " since " in str(variable.attrs.get("units")):
            # Units such as "seconds since the shot" name no date, and stay numbers.
            with contextlib.suppress(ValueError):
                alone = xr.Dataset({key: variable})
                ds[key] = xr.decode_cf(alone, decode_timedelta=is_duration).variables[key]
        elif variable.dtype.kind == "T":
            ds[key] = variable.copy(data=np.array(variable.values.tolist(), dtype=str))
    # The readers leave the indexes to us, because building one reads its whole coordinate.
    for dim in set(ds.dims) & set(ds.coords) - set(ds.xindexes):
        if ds.variables[dim].dims == (dim,):
            ds.coords[dim] = ds.variables[dim].to_index_variable()
    for key in set(ds.coords) - set(ds.xindexes):
        is_twin = str(key).rpartition("__")[2] == "estimator" and ds.variables[key].ndim == 1
        if is_twin and needs_index(ds, key):
            ds = _keeping_file(ds.set_xindex([key]), ds)
    return _with_attributes(ds, original_attributes)


def _keeping_file(new: xr.Dataset, opened: xr.Dataset) -> xr.Dataset:
    new.set_close(opened.close)
    return new


def _with_attributes(ds: xr.Dataset, change: Callable[[Any], dict[Hashable, Any]]) -> xr.Dataset:
    ds.attrs = change(ds.attrs)
    for variable in ds.variables.values():
        variable.attrs = change(variable.attrs)
    return ds


def _native(value: Any) -> Any:
    is_numpy = isinstance(value, np.ndarray | np.generic)
    return value.tolist() if is_numpy and value.dtype.kind not in "Mm" else value


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        items = [_native(item) for item in value]
        return len(items) > 1 and all(type(i) in (int, float) and _is_plain(i) for i in items)
    if isinstance(value, str):
        return all(char.isprintable() or char in "\n\t" for char in value)
    if isinstance(value, float):
        return math.isfinite(value)
    return type(value) is int and abs(value) < 2**63


def _jsonable(value: Any) -> Any:
    value = _native(value)
    if isinstance(value, xr.Dataset | xr.DataArray):
        return as_attribute(value)
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [_jsonable(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _plain_attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    plain: dict[Hashable, Any] = {}
    as_json = []
    for key, value in original_attributes(attrs).items():
        value = _jsonable(value)
        if key == "_FillValue" or _is_plain(value):
            plain[str(key)] = value
        else:
            plain[str(key)] = json.dumps(value)
            as_json.append(str(key))
    return plain | {_JSON_ATTRIBUTES: json.dumps(as_json)} if as_json else plain


def original_attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """Return stored attributes as they were before ``storable``."""
    original = {key: _native(value) for key, value in attrs.items()}
    for key in json.loads(original.pop(_JSON_ATTRIBUTES, "[]")):
        try:
            original[key] = json.loads(original[key])
        except (KeyError, TypeError, ValueError):
            continue  # Another program has changed or removed it since.
    return original
