"""The known answer of a synthetic, drawn beside an estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, length_unit
from xqattn.display.intervals import Estimates
from xqattn.display.style import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: One Q, one Q a layer, an earth model, or a dataset with ``q`` and perhaps ``ca`` by depth.
Truth: TypeAlias = xr.Dataset | xr.DataArray | ArrayLike | None

_LOOK: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.1, "label": "truth"}


def _values(truth: Truth, name: str) -> xr.DataArray | None:
    if isinstance(truth, xr.Dataset):
        if "q" not in truth:
            raise InputError(f"truth= holds {list(truth.data_vars)}. It needs q.")
        return truth[name] * (1e3 if name == "ca" else 1) if name in truth else None
    if truth is None or name != "q":
        return None
    return truth if isinstance(truth, xr.DataArray) else xr.DataArray(np.asarray(truth, float))


def truth_estimates(truth: Truth, name: str, result: xr.Dataset) -> list[Estimates]:
    """Return the true ``q`` or ``ca`` at the result's depths, for a scale to make room for."""
    values = _values(truth, name)
    if values is None:
        return []
    if values.dims == ("depth",):
        ends = result["base" if "base" in result.coords else "depth"]
        above = np.searchsorted(in_units_of(values["depth"], ends), np.ravel(ends))
        values = values[np.maximum(above - 1, 0)]
    return [Estimates.of(values, values, values)]


def in_units_of(depth: xr.DataArray, other: xr.DataArray) -> Array:
    """Return depths in the length unit of another coordinate."""
    if "units" not in depth.attrs:
        raise InputError(f"{depth.name} has no units. Set its attrs['units'] to 'm' or 'ft'.")
    have, wanted = (METRES_PER[length_unit(one.attrs.get("units"))] for one in (depth, other))
    return depth.values * (have / wanted)


def draw_truth(ax: Axes, truth: Truth, name: str, result: xr.Dataset) -> None:
    """Draw the truth as a dashed line, without changing the panel's range of depth."""
    values = _values(truth, name)
    if values is None:
        return
    ax.set_ylim(ax.get_ylim())
    if values.ndim == 0:
        ax.axvline(float(values), **_LOOK)
    elif values.dims == ("depth",):
        depth = in_units_of(values["depth"], result["top" if "top" in result.coords else "depth"])
        if isinstance(truth, xr.Dataset) and "vp" in truth:
            # An earth's depths are the tops of its layers.
            bottom = max(*ax.get_ylim(), depth[-1])
            _staircase(ax, values.values, depth, np.append(depth[1:], bottom))
            if "ref_depth" in result.coords and "depth" not in result["ref_depth"].dims:
                # The estimate is an average from its reference, which the earth's Q is not.
                ax.lines[-1].set_label("true interval Q")
        else:
            ax.plot(values, depth, zorder=3, **_LOOK)
    elif "top" in result.coords and values.shape == result["top"].shape:
        _staircase(ax, values.values, result["top"].values, result["base"].values)
    else:
        raise InputError("truth= must be one Q, one Q a layer, or a dataset with q on depth.")


def _staircase(ax: Axes, values: Array, top: Array, base: Array) -> None:
    ax.plot(np.repeat(values, 2), np.column_stack([top, base]).ravel(), zorder=3, **_LOOK)
