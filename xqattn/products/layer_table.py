"""The table by layer inside any layer result, whatever else that result carries."""

from __future__ import annotations

from typing import TypeVar

import xarray as xr

from xqattn.core.flags import FLAG_DTYPE, Flag
from xqattn.core.parts import split

_Given = TypeVar("_Given")


def is_by_layer(result: object) -> bool:
    """Tell whether this is Q by layer, even if ``swap_dims`` has renamed that dim."""
    if not isinstance(result, xr.Dataset) or not {"q", "top", "base"} <= set(result.variables):
        return False
    return result["top"].ndim == 1 and result["top"].dims[0] in result["q"].dims


def layer_table(result: _Given) -> _Given | xr.Dataset:
    """Return a layer result without its levels, checks and evidence, and anything else as it is.

    A layer whose fit is no measurement has no Q in the table, and keeps its flag. That is one that
    diverged, or one that is unresolved beside others that are not.
    """
    if not isinstance(result, xr.Dataset) or not is_by_layer(result):
        return result
    if {"q_mean", "traveltime"} <= set(result.variables):
        # gabor_q flags by frequency, and times its layers from the first level.
        return result
    table = split(result)[""].set_coords(["top", "base"])
    table = table.drop_dims(set(table.dims) - set(table["q"].dims))
    if (dim := table["top"].dims[0]) != "layer":
        table = table.drop_vars("layer", errors="ignore").swap_dims({dim: "layer"})
    # In a table against two-way time, UNRESOLVED marks a Q that was assumed on purpose.
    if "flag" not in table or "two_way_time" in table.variables:
        return table
    flag = table["flag"].fillna(0).astype(FLAG_DTYPE)
    converged, resolved = ((flag & int(f)) == 0 for f in (Flag.NOT_CONVERGED, Flag.UNRESOLVED))
    measured = converged & (resolved | ~(resolved & converged).any("layer"))
    return table.assign(
        {name: table[name].where(measured) for name in ("q", "ca") if name in table}
    )
