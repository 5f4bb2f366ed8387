"""Find the source monitor of each trace."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import sample_interval
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.processing.repeats.layout import record_numbers, why_other_sources
from xqattn.transforms.loudness import block_moments, known_quantile, long_blocks, single_precision

# SEG-Y's codes, the best first: near field, ground force, far field, baseplate, reaction mass.
_MONITOR_CODES = (9, 20, 10, 19, 18)
_AROUND = 7


@dataclass(frozen=True)
class Monitors:
    """The monitors of a survey, grouped by source. Those of a group should be alike."""

    #: On (..., sensor, firing, monitor_time), in order of record. The dims before are the groups'.
    traces: xr.DataArray
    #: False where ``traces`` is only filled up.
    present: xr.DataArray
    #: Each trace's place along ``firing``, or -1.
    index: xr.Variable
    #: The monitors' sample interval in seconds, which may differ from the traces'.
    dt: float

    def inputs(self) -> dict[str, tuple[xr.DataArray, list[str]]]:
        """Return the inputs of a kernel that takes one group."""
        return {
            "monitors": (self.traces, ["sensor", "firing", "monitor_time"]),
            "present": (self.present, ["sensor", "firing"]),
        }

    def by_trace(self, values: xr.DataArray) -> xr.DataArray:
        """Spread one value a firing over the traces."""
        index = xr.DataArray(self.index)
        core = [str(dim) for dim in index.dims if dim not in values.dims]
        inputs = {"values": (values, ["firing"]), "index": (index, core)}
        return map_kernel(_spread, inputs, {"values": (core, float)}, one_by_one=True)["values"]


def _spread(values: Array, index: Array) -> dict[str, Array]:
    return {"values": np.append(values, np.nan)[index]}


def auxiliary_traces(ds: xr.Dataset, codes: Sequence[int]) -> tuple[xr.DataArray, Array] | None:
    """Return the auxiliary traces with the first of these codes that occurs, and their records."""
    name = "raw_auxiliary" if "raw_auxiliary" in ds else "auxiliary"
    if not {name, "auxiliary_code", "auxiliary_record"} <= set(ds.variables):
        return None
    if "auxiliary_trace" not in ds[name].dims or ds[name].ndim != 2:
        return None
    code = _label(ds, "auxiliary_code")
    if (best := next((each for each in codes if each in code), None)) is None:
        return None
    traces = ds[name].reset_coords(drop=True).transpose("auxiliary_trace", ...)
    traces = traces.drop_vars("auxiliary_trace", errors="ignore")
    traces = traces if "time" in traces.dims else traces.rename({traces.dims[-1]: "time"})
    rows = np.flatnonzero(code == best)
    chosen = traces if rows.size == code.size else traces[rows]
    return chosen, _label(ds, "auxiliary_record")[rows]


def _label(ds: xr.Dataset, name: str) -> Array:
    return ds.variables[name].compute(scheduler="synchronous").values


def taken(traces: xr.DataArray, index: xr.Variable) -> xr.DataArray:
    """Return the rows of (row, time) traces that an index of any shape names, lazily on dask."""
    data = traces.data if traces.chunks is None else traces.data.rechunk({1: -1})
    data = data[index.values.ravel()].reshape(*index.shape, data.shape[-1])
    return xr.DataArray(data, {"time": traces["time"].variable}, (*index.dims, "time"))


def find_monitors(ds: xr.Dataset, name: str, monitor: str | None = None) -> Monitors | None:
    """Return the monitors in the named variable, or else in ``monitor`` or ``auxiliary``."""
    if monitor is None and "monitor" in ds.data_vars and name != "monitor":
        monitor = "monitor"
    record = record_numbers(ds).variable
    if monitor not in (None, "auxiliary"):
        traces, numbers, record = _named(ds, name, str(monitor))
    elif (found := auxiliary_traces(ds, _MONITOR_CODES)) is None:
        return None
    else:
        traces, numbers = found
    if not np.isin(record.values[record.values >= 0], numbers).any():
        return None
    groups = [str(dim) for dim in ds[name].dims if _parts_sources(ds, str(dim), record)]
    sizes = {dim: ds.sizes[dim] for dim in [*groups, *record.dims]}
    record = record.set_dims(sizes).transpose(*sizes)
    flat = record.values.reshape(int(np.prod([sizes[dim] for dim in groups])), -1)
    fired = [np.unique(row[row >= 0]) for row in flat]
    index = [np.where(r >= 0, np.searchsorted(f, r), -1) for f, r in zip(fired, flat, strict=True)]
    most = max(each.size for each in fired)
    wanted = np.array([np.pad(each, (0, most - each.size), constant_values=-1) for each in fired])
    table = _rows_of(numbers, wanted).reshape(*record.shape[: len(groups)], -1, most)
    rows = xr.Variable((*groups, "sensor", "firing"), table)
    return Monitors(
        taken(traces, rows.clip(0)).rename(time="monitor_time"),
        xr.DataArray(rows >= 0),
        record.copy(data=np.reshape(index, record.shape)),
        sample_interval(traces),
    )


def _parts_sources(ds: xr.Dataset, dim: str, record: xr.Variable) -> bool:
    if dim not in record.dims or dim in ("depth", "component"):
        return False
    return dim not in ("shot", "repeat") or why_other_sources(ds, dim) is not None


def _rows_of(numbers: Array, wanted: Array) -> Array:
    """Return, on (group, sensor, firing), the row of each record's first, second, … monitor."""
    order = np.argsort(numbers, kind="stable")
    start, stop = (np.searchsorted(numbers[order], wanted, side) for side in ("left", "right"))
    count = np.where(wanted >= 0, stop - start, 0)[:, None]
    sensors = np.bincount(count[count > 0]).argmax()
    # With a sensor missing, nothing says which of them the others are.
    place = np.where(count == sensors, start[:, None] + np.arange(sensors)[:, None], -1)
    return np.append(order, -1)[place]


def _named(ds: xr.Dataset, name: str, monitor: str) -> tuple[xr.DataArray, Array, xr.Variable]:
    """Give every trace of a variable a record of its own."""
    if monitor not in ds.data_vars or "time" not in ds[monitor].dims:
        have = [str(key) for key in ds.data_vars if "time" in ds[key].dims and key != name]
        raise InputError(
            f"monitor={monitor!r} is not a variable on time. "
            + (f"Choose from {have}." if have else "Name a channel or a file in open_vsp().")
        )
    array = ds[monitor].reset_coords(drop=True)
    shared = [dim for dim in ds[name].dims if dim in array.dims and dim != "time"]
    array = array.transpose(*shared, ..., "time")
    shape = array.shape[: len(shared)]
    record = np.arange(int(np.prod(shape)))
    rows = array.data.reshape(-1, array.sizes["time"])
    traces = xr.DataArray(rows, {"time": array["time"].variable}, ("row", "time"))
    numbers = np.repeat(record, len(traces) // record.size)
    return traces, numbers, xr.Variable(shared, record.reshape(shape))


def monitor_strength(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return the amplitude of each trace's monitor against those of the shots before and after."""
    if (monitors := find_monitors(ds, name)) is None:
        return xr.DataArray(np.nan)
    found = map_kernel(
        _strength, monitors.inputs(), {"strength": (["firing"], float)}, one_by_one=True
    )
    return monitors.by_trace(found["strength"])


def _strength(monitors: Array, present: Array) -> dict[str, Array]:
    rows = single_precision(monitors.reshape(present.size, -1))[0]
    mean, power = block_moments(rows, long_blocks(rows.shape[-1]))
    power = np.maximum(power - known_quantile(mean)[:, None] ** 2, 0).astype(float)
    energy = (power.sum(axis=-1) - power.shape[-1] * power.min(axis=-1)).reshape(present.shape)
    size = np.sqrt(np.where(present, np.maximum(energy, 0), np.nan))
    padded = np.pad(size, ((0, 0), (_AROUND, _AROUND)), constant_values=np.nan)
    usual = known_quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * _AROUND + 1, -1))
    with np.errstate(invalid="ignore", divide="ignore"):
        return {"strength": known_quantile(size / usual, axis=0)}
