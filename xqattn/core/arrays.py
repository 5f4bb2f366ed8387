"""Build a VSP dataset from a bare array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import FIRST_BREAK_ATTRS, TIME_ATTRS, checked_vsp, depth_attrs, described
from xqattn.core.errors import InputError
from xqattn.core.units import length_unit


def from_array(
    data: Any,
    depth: ArrayLike,
    dt: float,
    depth_units: str = "m",
    first_break: ArrayLike | None = None,
    dims: Sequence[str] | None = None,
    *,
    start_time: float = 0.0,
) -> xr.Dataset:
    """Make a VSP from a NumPy or dask array of traces.

    Parameters
    ----------
    data : array
        The traces. A dask array stays lazy, and masked samples become NaN.
    depth : array
        Measured depth of each level, positive down, in ``depth_units``.
    dt : float
        Sample interval in seconds.
    depth_units : {"m", "ft"}
        Unit of ``depth``, and of every length that you pass to a verb later.
    first_break : array, optional
        Picks in seconds: one a level, or the shape of ``data`` without its time axis.
    dims : sequence of str, optional
        A name for each axis, among them ``depth`` and ``time``. The default is
        ``(depth, time)`` for two axes and ``(shot, depth, time)`` for three.
    start_time : float
        Time of the first sample, in seconds from the shot.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on ``dims``, sorted by depth, and ``first_break`` if given.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> ds = xqattn.from_array(np.ones((3, 500)), depth=[100, 110, 120], dt=0.002)
    >>> dict(ds.sizes)
    {'depth': 3, 'time': 500}
    """
    if isinstance(data, xr.DataArray):
        data = data.data
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    if not hasattr(data, "ndim"):
        data = np.asarray(data)
    names = _axis_names(dims, data.ndim)
    sizes = dict(zip(names, data.shape, strict=True))
    levels = np.atleast_1d(np.asarray(depth, dtype=float))
    if levels.shape != (sizes["depth"],):
        raise InputError(
            f"depth has {levels.size} values, but the data have shape {sizes}. "
            "Give one depth a level, or name the axes with dims=, such as ('time', 'depth')."
        )
    if not 0 < dt < 1:
        raise InputError(f"dt={dt} is not a sample interval in seconds. For 2 ms, pass 0.002.")
    ds = xr.Dataset(
        {"amplitude": (names, data, {"long_name": "amplitude", "units": "1"})},
        coords={
            "depth": ("depth", levels, depth_attrs(length_unit(depth_units))),
            "time": ("time", start_time + dt * np.arange(sizes["time"]), TIME_ATTRS),
        },
    )
    if first_break is not None:
        del sizes["time"]
        ds["first_break"] = _picks(first_break, sizes)
    return described(checked_vsp(ds)[0])


def _axis_names(dims: Sequence[str] | None, count: int) -> tuple[str, ...]:
    names = tuple(dims) if dims is not None else ("shot", "depth", "time")[-max(count, 2) :]
    if len(set(names)) != count or len(names) != count or not {"depth", "time"} <= set(names):
        raise InputError(
            f"The data have {count} axes, which dims={names} does not name. "
            "Pass dims= with one name an axis, among them 'depth' and 'time'."
        )
    return names


def _picks(first_break: ArrayLike, sizes: dict[str, int]) -> xr.Variable:
    picks = np.asarray(first_break, dtype=float)
    if picks.shape == tuple(sizes.values()):
        return xr.Variable(tuple(sizes), picks, FIRST_BREAK_ATTRS)
    if picks.shape == (sizes["depth"],):
        return xr.Variable("depth", picks, FIRST_BREAK_ATTRS)
    raise InputError(
        f"first_break has shape {picks.shape}. Give one pick a level, or one a trace: {sizes}."
    )
