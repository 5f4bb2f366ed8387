"""Lay a dataset out as one long table, for CSV and xlsx."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from xqattn.core.errors import InputError, warn
from xqattn.core.parts import split
from xqattn.core.provenance import WELL_ATTRS
from xqattn.core.units import METRES_PER

_ROWS_AT_ONCE = 200_000
# Programs and spreadsheets count columns, so those that release 0.1 lacked follow all that it had.
_LATER_COLUMNS = (
    *("record", "trace_flag", "fold", "source_azimuth", "source_depth"),
    *("source_x", "source_y", "receiver_x", "receiver_y"),
    *("top_tvd", "levels_too_wide", "scatter_std", "dispersion_share", "window_effect"),
)


def is_later_column(name: object) -> bool:
    """Tell whether a variable, with or without its method's prefix, goes to the end of a table."""
    return any(name == later or str(name).endswith(f"_{later}") for later in _LATER_COLUMNS)


def is_analysis(ds: xr.Dataset) -> bool:
    """Tell whether a dataset is what ``analyse`` returns, whose evidence is not part of a table."""
    by_layer = "q" in ds and "layer" in ds["q"].dims
    return by_layer and ("kind" in ds.variables or ds.attrs.get("method") == "analyse")


def without_evidence(ds: xr.Dataset) -> xr.Dataset:
    """Cut an analysis to its own variables by layer. Any other dataset stays as it is."""
    if not is_analysis(ds):
        return ds
    own = split(ds)[""]
    own = own.drop_dims([dim for dim in own.dims if dim not in own["q"].dims])
    return own.drop_vars([name for name, array in own.items() if "layer" not in array.dims])


def tabular(ds: xr.Dataset, most_rows: int) -> xr.Dataset:
    """Keep the variables that share one table with Q, and refuse a table that is too long."""
    ds = without_evidence(ds)
    needed = set(ds["q"].dims) if "q" in ds else set()
    widest = max(
        (array for array in ds.data_vars.values() if needed <= set(array.dims)),
        key=lambda array: (array.ndim, array.size),
        default=ds,
    )
    table = ds.drop_dims([dim for dim in ds.dims if dim not in widest.dims])
    if left_out := [str(name) for name in ds.data_vars if name not in table]:
        warn(
            f"The table lies on {', '.join(map(str, widest.dims))}, so it leaves out "
            f"{', '.join(left_out)}. Save to .nc to keep everything."
        )
    if (rows := math.prod(table.sizes.values())) > most_rows:
        raise InputError(
            f"A table of {dict(table.sizes)} has {rows:,} rows, and the limit is {most_rows:,}. "
            "Save to .nc or .zarr, or select fewer variables or levels."
        )
    return table


def frames(ds: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield, in parts, a row for each combination of dims and a column for each variable."""
    ds = ds.assign_coords({dim: range(n) for dim, n in ds.sizes.items() if dim not in ds.coords})
    order = [dim for array in sorted(ds.values(), key=lambda a: -a.ndim) for dim in array.dims]
    dims = list(dict.fromkeys([*order, *ds.dims]))
    steps, room = {}, _ROWS_AT_ONCE
    for dim in reversed(dims):
        steps[dim] = max(1, min(ds.sizes[dim], room))
        room //= max(1, ds.sizes[dim])
    for corner in itertools.product(*(range(0, max(1, ds.sizes[dim]), steps[dim]) for dim in dims)):
        part = {dim: slice(at, at + steps[dim]) for dim, at in zip(dims, corner, strict=True)}
        yield _frame(ds.isel(part), dims)


def _frame(ds: xr.Dataset, dims: list[Any]) -> pd.DataFrame:
    sizes = {dim: ds.sizes[dim] for dim in dims}
    columns: dict[str, Any] = {}
    if "method" in ds.coords:
        ds = ds.drop_vars("estimator", errors="ignore")
    labels = sorted(ds.coords, key=lambda name: name == "formation")
    for name in dict.fromkeys([*dims, *labels, *ds.data_vars]):
        values = ds.variables[name].set_dims(sizes).values.ravel()
        if values.dtype.kind == "c":
            columns |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
        elif values.dtype.kind in "OUST":
            columns[str(name)] = [
                cell.decode(errors="replace") if isinstance(cell, bytes) else cell
                for cell in values.tolist()
            ]
        else:
            columns[str(name)] = values
    lengths = {str(coord.attrs.get("units")) for coord in ds.coords.values()} & set(METRES_PER)
    if len(lengths) == 1:
        columns.setdefault("depth_units", lengths.pop())
    if "first_break" in ds.variables and (wave := ds["first_break"].attrs.get("wave", "P")) != "P":
        columns.setdefault("wave", wave)
    for key in WELL_ATTRS:
        if key in ds.attrs:
            columns.setdefault(key, str(ds.attrs[key]))
    order = sorted(columns, key=lambda name: name not in dims and is_later_column(name))
    return pd.DataFrame({name: columns[name] for name in order})
