"""One pick for all the components of a receiver."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import working_dtype
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.processing.pick import pick


def with_receiver_picks(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return the VSP with picks that have no ``component`` dim: the strongest component's."""
    if "first_break" in ds.variables and "component" not in ds["first_break"].dims:
        return ds
    if "component" not in ds[name].dims:
        return pick(ds, var=name)
    kept = ds[name].where(~left_out(ds)) if "trace_flag" in ds.variables else ds[name]
    traces = {"traces": (kept, ["component", "time"])}
    if "first_break" in ds.variables:
        inputs = {**traces, "values": (ds["first_break"], ["component"])}
        picks = map_kernel(_of_strongest, inputs, {"chosen": ([], float)})["chosen"]
        return ds.assign(first_break=(picks.dims, picks.data, ds["first_break"].attrs))
    outputs = {"chosen": (["time"], working_dtype(ds[name]))}
    picked = pick(map_kernel(_of_strongest, traces, outputs).assign_attrs(ds.attrs))
    return ds.assign(first_break=picked["first_break"].variable).assign_attrs(picked.attrs)


def _of_strongest(traces: Array, values: Array | None = None) -> dict[str, Array]:
    peak = np.fmax.reduce(np.abs(traces), axis=-1)
    strongest = np.nan_to_num(peak).argmax(axis=-1)
    return {"chosen": (traces if values is None else values)[np.arange(len(traces)), strongest]}
