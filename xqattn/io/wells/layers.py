"""What ``layers=`` takes: a list of tops, a table of them, or the path of a table."""

from __future__ import annotations

import csv
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.layers import Layers, layers_from_tops
from xqattn.core.options import is_auto
from xqattn.core.units import depth_units
from xqattn.io.wells.tables.headings import is_vertical
from xqattn.io.wells.well_tables import read_tops

Tops: TypeAlias = (
    ArrayLike | xr.DataArray | xr.Dataset | pd.DataFrame | Mapping[str, float] | os.PathLike[str]
)


def resolve_layers(ds: xr.Dataset, layers: Tops | Layers) -> Layers:
    """Turn ``layers=`` into layers in the VSP's length unit, with their names if they have any.

    A table is cut to the levels, as by ``read_tops(path, like=ds)``. A list keeps its tops above
    the first level, whose layers come out unresolved. An earlier result by layer lends its tops.
    """
    if isinstance(layers, Layers):
        return layers
    if is_auto(layers):
        raise InputError(
            "This verb cannot choose its own tops. Give a list or a table of them, or pass "
            "layers=ds.attn.interval_q('auto')."
        )
    tops: Any = layers
    if isinstance(layers, xr.Dataset):
        tops = _tops_of_result(layers)
    elif isinstance(layers, str | os.PathLike):
        tops = _tops_of_file(Path(layers), ds)
    elif isinstance(layers, pd.DataFrame):
        tops = _tops_of_frame(layers, ds)
    elif isinstance(layers, Mapping | pd.Series):
        tops = _named_tops(pd.Series(layers))
    return layers_from_tops(ds, tops)


def _tops_of_result(result: xr.Dataset) -> xr.DataArray:
    if "top" not in result.variables:
        raise InputError("This dataset has no tops. Give layers= a result by layer, or a list.")
    return result["top"]


def _tops_of_file(path: Path, ds: xr.Dataset) -> xr.DataArray:
    if not path.is_file():
        raise InputError(
            f"layers={str(path)!r} is not a file. Give the path of a table of tops, or a list of "
            f"tops in {depth_units(ds)}."
        )
    try:
        return read_tops(path, ds)
    except FileFormatError as error:
        error.add_note("For the reader's options, pass layers=xqattn.read_tops(path, ds, ...).")
        raise


def _tops_of_frame(frame: pd.DataFrame, ds: xr.Dataset) -> xr.DataArray:
    """Read the headings as a file's. Bare numbers are in the VSP's unit, as a list's are."""
    if not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=frame.index.name or "name")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "layers.csv"
        frame.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC)
        try:
            return read_tops(path, ds, decimal=".")
        except FileFormatError as error:
            if "has no unit" not in str(error):
                raise
            return read_tops(path, ds, depth_units=depth_units(ds), decimal=".")


def _named_tops(tops: pd.Series) -> xr.DataArray:
    if is_vertical(str(tops.name)):
        raise InputError(
            f"The tops are named {tops.name!r}, which is a vertical depth. Give measured depths."
        )
    if pd.api.types.is_numeric_dtype(tops.index):
        return xr.DataArray(tops.to_numpy(), dims="layer")
    tops = tops.sort_values()
    return xr.DataArray(tops.to_numpy(), {"formation": ("layer", list(tops.index))}, "layer")
