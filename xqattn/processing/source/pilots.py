"""Pilot sweeps among the auxiliary traces, and whether a survey still needs correlating."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import sample_interval
from xqattn.core.provenance import was_applied
from xqattn.processing.repeats.layout import record_numbers
from xqattn.processing.source.monitors import auxiliary_traces, taken
from xqattn.processing.sweep_contract import holds_sweeps

# SEG-Y's codes for the sweep and for the vibrator's reference.
_PILOT_CODES = (6, 21)
_SHORTEST_SWEEP = 0.5
_SAMPLED = 3


def auxiliary_pilots(ds: xr.Dataset) -> xr.DataArray | None:
    """Return each trace's pilot from ``auxiliary``. A record with none takes the one before."""
    if (found := auxiliary_traces(ds, _PILOT_CODES)) is None:
        return None
    pilots, numbers = found
    numbers, first = np.unique(numbers, return_index=True)
    record = record_numbers(ds).variable
    if numbers.size == 1 or record.ndim == 0:
        return pilots[first[0]]
    place = np.maximum(np.searchsorted(numbers, record.values, side="right") - 1, 0)
    index = xr.Variable(record.dims, first[place])
    if "depth" in index.dims and (index == index.isel(depth=0)).all():
        index = index.isel(depth=0)
    return taken(pilots, index)


def sweep_span(ds: xr.Dataset) -> tuple[float, float] | None:
    """Return when the auxiliary pilots begin and their sweep ends. It reads three."""
    if (found := auxiliary_traces(ds, _PILOT_CODES)) is None:
        return None
    pilots = found[0][np.unique(np.linspace(0, len(found[0]) - 1, _SAMPLED).astype(int))]
    size = np.abs(np.nan_to_num(pilots.compute(scheduler="synchronous").values.astype(float)))
    size = (size / np.maximum(size.max(axis=-1, keepdims=True), 1e-300)).max(axis=0)
    loud = np.flatnonzero(size > 0.2)
    # A pilot that was correlated with itself is a brief pulse.
    if loud.size * sample_interval(pilots) < _SHORTEST_SWEEP / 2:
        return None
    # The taper ends where the pilot sinks into whatever follows it.
    after = size[loud[-1] :]
    last = loud[-1] + np.flatnonzero(after > min(0.1, 3 * after[-after.size // 8 :].max()))[-1]
    start, end = pilots["time"].values[[0, last]]
    return float(start), float(end)


def is_uncorrelated(ds: xr.Dataset) -> bool:
    """Tell whether the traces are raw sweeps: a whole pilot, and some listening, fits in them."""
    if was_applied(ds, "correlate"):
        return False
    seconds = float(ds["time"][-1] - ds["time"][0])
    if (span := sweep_span(ds)) is not None:
        return span[1] - span[0] < 0.97 * seconds
    if holds_sweeps(ds) and "sweep_length" in ds.variables:
        longest = ds["sweep_length"].max().compute(scheduler="synchronous")
        return bool(longest <= seconds + 2 * sample_interval(ds))
    return holds_sweeps(ds) or "pilot" in ds.data_vars
