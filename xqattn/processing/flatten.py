"""Shift traces so that their first breaks line up."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import (
    checked_vsp,
    sample_interval,
    traveltime,
    with_traces,
    working_dtype,
)
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.processing.alignment import is_complete
from xqattn.processing.pick import with_all_picks
from xqattn.transforms.shift import EXACT, delay


def flatten(
    ds: xr.Dataset, *, at: float | None = None, undo: bool = False, var: str | None = None
) -> xr.Dataset:
    """Shift every trace so that its first break lies at one time.

    The shift is a long sinc filter, equal to the phase ramp exp(2πi·f·τ) up to 87% of the Nyquist
    frequency, so a fraction of a sample changes no amplitude spectrum there. It is kept in
    ``time_shift``, and estimators add it back to find traveltimes.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. It is picked first if it has no ``first_break``.
    at : float, optional
        The common time in seconds. The default is a quarter of the way into the record, which
        keeps some noise from before the first breaks for the error bars.
    undo : bool
        Put flattened traces back at their recorded times.
    var : str, optional
        The variable that holds the traces. Every other variable on its dims moves with it.

    Returns
    -------
    xarray.Dataset
        The VSP on its old time axis. Samples that leave the record are lost, and zeros enter.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> lag = 0.002 * np.arange(400) - np.array([[0.2], [0.3]])
    >>> pulses = np.exp(-((lag / 0.015) ** 2)) * np.cos(2 * np.pi * 50 * lag)
    >>> flat = xqattn.from_array(pulses, depth=[500, 750], dt=0.002).attn.flatten(at=0.1)
    >>> flat.amplitude.idxmax("time").values, flat.time_shift.values.round(3)
    (array([0.1, 0.1]), array([0.1, 0.2]))
    """
    ds, name = checked_vsp(ds, var)
    if undo and "time_shift" not in ds.variables:
        raise InputError("These traces have no time_shift, so there is no flattening to undo.")
    ds = with_all_picks(ds, name)
    time, dt, recorded = ds["time"].values, sample_interval(ds), traveltime(ds, of_all=True)
    at = float(time[time.size // 4]) if at is None else at
    if not time[0] <= at <= time[-1]:
        raise InputError(f"at={at:g} is off the record. Give {time[0]:g} to {time[-1]:g} seconds.")
    target = recorded if undo else xr.full_like(recorded, at).where(recorded.notnull())
    samples = ((target - ds["first_break"]) / dt).fillna(0)
    moved = {
        str(key): map_kernel(
            partial(_shift, dtype=working_dtype(traces)),
            {"traces": (traces, ("time",)), "samples": (samples, ())},
            {"traces": (("time",), working_dtype(traces))},
        )["traces"].assign_attrs(traces.attrs)
        for key, traces in ds.data_vars.items()
        if set(traces.dims) == set(ds[name].dims)
    }
    ds = with_traces(
        ds, name, moved.pop(name), "flatten", **({"undo": True} if undo else {"at": at})
    )
    ds = ds.assign({key: traces.variable for key, traces in moved.items()})
    ds = ds.assign(first_break=(target.dims, target.data, ds["first_break"].attrs))
    if undo:
        return ds.drop_vars("time_shift")
    attrs = {"units": "s", "long_name": "time by which the trace was moved earlier"}
    return ds.assign(time_shift=(recorded.dims, (recorded - at).data, attrs))


def _shift(traces: Array, samples: Array, dtype: type) -> dict[str, Array]:
    count, whole = traces.shape[-1], np.round(samples).astype(int)[:, None]
    broken = np.flatnonzero(~is_complete(traces))
    missing = ~np.isfinite(traces[broken])
    if broken.size:
        traces = traces.copy()
        traces[broken] = np.where(missing, 0, traces[broken])
    shifted = delay(traces, samples, np.empty(traces.shape, dtype))
    # Exact zeros, so that what was never recorded is not taken for quiet noise.
    fringe = np.arange(EXACT.taps)
    place = np.where(whole > 0, whole - 1 - fringe, count + whole + fringe)
    row, at = np.nonzero((place >= 0) & (place < count))
    shifted[row, place[row, at]] = 0
    source = np.clip(np.arange(count) - whole[broken], 0, count - 1)
    shifted[broken] = np.where(np.take_along_axis(missing, source, -1), np.nan, shifted[broken])
    return {"traces": shifted}
