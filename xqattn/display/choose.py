"""Choose what to draw from a dataset that has more dims than a picture."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import is_lazy
from xqattn.core.errors import InputError
from xqattn.core.memory import require_memory

# Scalar coordinates that say which gather or series a picture shows.
_NAMING = ("shot", "component", "source", "sweep", "run", "cmp")


def select(ds: xr.Dataset, labels: Mapping[str, Any]) -> xr.Dataset:
    """Select by label along each named dim, or by position where the dim has no labels."""
    for dim, label in labels.items():
        have = ds[dim].values
        try:
            near = have.dtype.kind == "f" and not isinstance(label, slice)
            ds = ds.assign_coords({dim: ds[dim].variable})
            ds = ds.sel({dim: label}, **_nearest(have) if near else {})
        except (KeyError, IndexError, TypeError, ValueError):
            listed = ", ".join(map(label_text, have[:12])) + (", …" if have.size > 12 else "")
            raise InputError(f"{dim}={label!r} is not in the data. Choose from {listed}.") from None
    return ds


def _nearest(have: Any) -> dict[str, Any]:
    gaps = np.diff(np.sort(have))
    return {"method": "nearest", "tolerance": gaps.min() / 2 if gaps.size else 1e-6 * abs(have[0])}


def label_text(label: Any) -> str:
    """Write a coordinate's value for a legend or a title."""
    value = np.asarray(label)
    return f"{float(value):g}" if value.dtype.kind == "f" else str(value)


def label_of(coord: xr.DataArray) -> str:
    """Write a scalar coordinate with its name and units, such as ``offset 400 m``."""
    units = str(coord.attrs.get("units", "1"))
    return f"{coord.name} {label_text(coord.values)}" + (f" {units}" if units != "1" else "")


def first_of(ds: xr.Dataset, dims: Collection[Any]) -> tuple[xr.Dataset, str]:
    """Take the first entry along each dim, and say what is shown, such as ``shot 1 of 11``."""
    shown = [label_of(ds[name]) for name in _NAMING if name in ds.coords and ds[name].ndim == 0]
    for dim in dims:
        if ds.sizes[dim] == 0:
            raise InputError(f"The data are empty along {dim}. Select a range that holds some.")
        if ds.sizes[dim] > 1:
            shown.append(f"{label_of(ds[dim][0])} (first of {ds.sizes[dim]})")
    return ds.isel(dict.fromkeys(dims, 0)), ", ".join(shown)


def one_gather(ds: xr.Dataset, keep: Collection[str]) -> tuple[xr.Dataset, str]:
    """Read the first entry of every dim but those to ``keep``, and say which it is."""
    ds, shown = first_of(ds, [dim for dim in ds.dims if dim not in keep])
    return loaded(ds), shown


def loaded(ds: xr.Dataset) -> xr.Dataset:
    """Compute what is to be drawn, if it fits in memory."""
    if is_lazy(ds):
        require_memory(ds.nbytes, "The picture", "Select less with ds.sel() or ds.isel().")
    return ds.compute()
