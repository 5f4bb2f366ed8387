"""One pick for all the components of a receiver."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.processing.pick import with_all_picks


def with_receiver_picks(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return the VSP with picks that have no ``component`` dim: the strongest sound one's."""
    given = "first_break" in ds.variables
    if given and "component" not in ds["first_break"].dims:
        return ds
    ds = with_all_picks(ds, name)
    if "component" not in ds["first_break"].dims:
        return ds
    inputs = {"picks": (ds["first_break"], ["component"])}
    if "component" in (lost := left_out(ds)).dims:
        inputs["lost"] = (lost, ["component"])
    if given and "component" in ds[name].dims:
        inputs["traces"] = (ds[name], ["component", "time"])
    picks = map_kernel(_of_strongest, inputs, {"chosen": ([], float)})["chosen"]
    return ds.assign(first_break=(picks.dims, picks.data, ds["first_break"].attrs))


def _of_strongest(
    picks: Array, traces: Array | None = None, lost: Array | bool = False
) -> dict[str, Array]:
    peak = 1 if traces is None else np.nan_to_num(np.fmax.reduce(np.abs(traces), axis=-1))
    strongest = np.where(np.isfinite(picks), np.where(lost, -1, peak), -2).argmax(axis=-1)
    return {"chosen": picks[np.arange(len(picks)), strongest]}
