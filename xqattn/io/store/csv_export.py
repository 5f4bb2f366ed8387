"""Write a dataset as one long table."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xqattn.core.errors import InputError, warn
from xqattn.core.units import METRES_PER

MOST_ROWS = 50_000_000
_ROWS_AT_ONCE = 200_000


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    ):
        return f"'{cell}"
    return cell


def tabular(ds: xr.Dataset) -> xr.Dataset:
    """Keep the variables that share one table with Q, and refuse a table too long to be of use."""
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
    ds = table
    if (rows := math.prod(ds.sizes.values())) > MOST_ROWS:
        raise InputError(
            f"A table of {dict(ds.sizes)} has {rows:,} rows, and the limit is {MOST_ROWS:,}. "
            "Save to .nc or .zarr, or select fewer variables or levels."
        )
    return ds


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """Write a row for each combination of dims, and a column for each variable."""
    ds = ds.assign_coords({dim: range(n) for dim, n in ds.sizes.items() if dim not in ds.coords})
    order = [dim for array in sorted(ds.values(), key=lambda a: -a.ndim) for dim in array.dims]
    dims = list(dict.fromkeys([*order, *ds.dims]))
    steps, room = {}, _ROWS_AT_ONCE
    for dim in reversed(dims):
        steps[dim] = max(1, min(ds.sizes[dim], room))
        room //= max(1, ds.sizes[dim])
    corners = itertools.product(*(range(0, max(1, ds.sizes[dim]), steps[dim]) for dim in dims))
    with path.open("w", encoding="utf-8", newline="") as file:
        for count, corner in enumerate(corners):
            part = {dim: slice(at, at + steps[dim]) for dim, at in zip(dims, corner, strict=True)}
            # With this terminator, text that holds either line break is quoted.
            _table(ds.isel(part), dims).to_csv(
                file, index=False, header=count == 0, lineterminator="\r\n"
            )


def _table(ds: xr.Dataset, dims: list[Any]) -> pd.DataFrame:
    sizes = {dim: ds.sizes[dim] for dim in dims}
    columns: dict[str, Any] = {}
    for name in dict.fromkeys([*dims, *ds.coords, *ds.data_vars]):
        values = ds.variables[name].set_dims(sizes).values.ravel()
        if values.dtype.kind == "c":
            columns |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
        elif values.dtype.kind in "OUST":
            columns[str(name)] = [as_text(cell) for cell in values.tolist()]
        else:
            columns[str(name)] = values
    lengths = {str(coord.attrs.get("units")) for coord in ds.coords.values()} & set(METRES_PER)
    if len(lengths) == 1:
        columns.setdefault("depth_units", lengths.pop())
    if "well" in ds.attrs:
        columns.setdefault("well", as_text(str(ds.attrs["well"])))
    return pd.DataFrame({as_text(name): values for name, values in columns.items()})
