"""Build a lazy dataset from numbered traces and the place of each."""

from __future__ import annotations

import dataclasses
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xqattn.core.dataset import TIME_ATTRS
from xqattn.core.errors import FileFormatError
from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.io.chunking import Chunks, choose_chunks
from xqattn.io.seismic.datum import first_swings
from xqattn.io.seismic.trace_axes import Axis, groups, rank

#: Limits that tell a wrong header from a sparse survey or a long delay.
MOST_PLACES_A_TRACE, MOST_RECORD_LENGTHS = 1000, 100

_LONG_NAMES = {"cdp": "common midpoint", "repeat": "repeat of a shot"}


@dataclasses.dataclass(frozen=True)
class Traces:
    """Traces by number, each with its own start time."""

    #: Takes trace numbers and returns a row of ``samples`` values for each. It must pickle.
    read: Callable[[Array], Array]
    samples: int
    dtype: np.dtype
    dt: float
    delay: Array
    name: str
    gain: Array | None = None

    def onsets(self, numbers: Array) -> Array:
        """Return roughly when the first arrival reaches each of these traces, or NaN."""
        return self.delay[numbers] + self.dt * first_swings(self.read(numbers))


def gridded(
    traces: Traces, numbers: Array, live: Array, axes: Mapping[str, Axis], chunks: Chunks
) -> xr.Dataset:
    """Lay traces out on the axes and on one time axis.

    Live traces that share a place are averaged, and a place with none holds NaN.
    """
    import dask.array

    time, start = _time_axis(traces, numbers[live])
    sizes: dict[Any, int] = {dim: axis.labels.size for dim, axis in axes.items()}
    where = tuple(axis.position[live] for axis in axes.values())
    fold = rank(groups(*where))
    shape = (*sizes.values(), int(fold.max()) + 1)
    if math.prod(shape) > max(10**6, MOST_PLACES_A_TRACE * numbers.size):
        raise FileFormatError(
            f"The {numbers.size:,} traces of {traces.name} would be spread over {sizes}, nearly "
            "all of it empty. Name the fields that hold the depth and the shot with headers=."
        )
    require_memory(24 * math.prod(shape), "The index of the traces", "Open fewer files at once.")
    plan = np.zeros(shape, [("number", "i8"), ("shift", "f8"), ("gain", "f8")])
    plan["number"] = -1
    kept = numbers[live]
    plan["number"][(*where, fold)] = kept
    plan["shift"][(*where, fold)] = np.round((traces.delay[kept] - start) / traces.dt, 4)
    plan["gain"][(*where, fold)] = 1 if traces.gain is None else traces.gain[kept]

    chosen = choose_chunks({**sizes, "time": time.size}, traces.dtype.itemsize, chunks)
    token = uuid.uuid4().hex
    plans = dask.array.from_array(
        plan, (*(chosen[dim] for dim in sizes), -1), name=f"trace-plan-{token}"
    )
    data = plans.map_blocks(
        _BlockReader(traces.read, time.size, traces.dtype),
        chunks=(*plans.chunks[:-1], (time.size,)),
        meta=np.empty((0,) * plan.ndim, traces.dtype),
        name=f"read-traces-{token}",
    ).rechunk({plan.ndim - 1: chosen["time"]})
    if chunks is None:
        require_memory(2 * data.nbytes, "Reading the whole file", "Open it with chunks='auto'.")
        data = data.compute(scheduler="synchronous")
    coords = {
        dim: (dim, axis.labels, {"units": "1", "long_name": _LONG_NAMES.get(dim, dim)})
        for dim, axis in axes.items()
    }
    return xr.Dataset(
        {"amplitude": ((*sizes, "time"), data, {"long_name": "amplitude", "units": "1"})},
        coords={**coords, "time": ("time", time, TIME_ATTRS)},
    )


def _time_axis(traces: Traces, numbers: Array) -> tuple[Array, float]:
    start, end = traces.delay[numbers].min(), traces.delay[numbers].max()
    if not (end - start) / traces.dt <= MOST_RECORD_LENGTHS * traces.samples:
        raise FileFormatError(
            f"The traces of {traces.name} start from {start:g} to {end:g} s, but last only "
            f"{traces.samples * traces.dt:g} s. If these delays are wrong, pass start_time=."
        )
    extra = math.ceil(round((end - start) / traces.dt, 4))
    return start + traces.dt * np.arange(traces.samples + extra), start


@dataclasses.dataclass(frozen=True)
class _BlockReader:
    """Reads one chunk: the traces that a piece of the plan names, shifted and stacked."""

    read: Callable[[Array], Array]
    samples: int
    dtype: np.dtype

    def __call__(self, plan: Array) -> Array:
        rows = plan.reshape(-1, plan.shape[-1])
        block = self._layer(rows[:, 0])
        if rows.shape[1] > 1:
            total, count = np.zeros(block.shape), np.zeros(len(block))
            for fold in range(rows.shape[1]):
                layer = self._layer(rows[:, fold]) if fold else block
                alive = np.isfinite(layer).all(axis=1) & layer.any(axis=1)
                total[alive] += layer[alive]
                count += alive
            block[count > 0] = total[count > 0] / count[count > 0, None]
        return block.reshape(*plan.shape[:-1], self.samples)

    def _layer(self, plan: Array) -> Array:
        present = plan["number"] >= 0
        plan = plan[present]
        values = self.read(plan["number"])
        if (plan["gain"] != 1).any():
            values = values * plan["gain"].astype(self.dtype)[:, None]
        if values.shape[1] < self.samples:
            values = _delayed(values, plan["shift"], self.samples)
        if present.all():
            return values
        layer = np.full((present.size, self.samples), np.nan, self.dtype)
        layer[present] = values
        return layer


def _delayed(values: Array, shift: Array, samples: int) -> Array:
    """Delay rows by ``shift`` samples, with zeros around them.

    A fraction of a sample is a phase shift, because interpolation would damp high frequencies
    and so mimic attenuation.
    """
    whole = np.round(shift).astype(int)
    length = values.shape[1]
    between = (shift != whole) & np.isfinite(values).all(axis=1)
    if between.any():
        size = scipy.fft.next_fast_len(2 * length, real=True)
        turns = np.outer((shift - whole)[between], scipy.fft.rfftfreq(size))
        spectra = scipy.fft.rfft(values[between], size) * np.exp(-2j * np.pi * turns)
        values = values.copy()
        values[between] = scipy.fft.irfft(spectra, size)[:, :length]
    moved = np.zeros((len(values), samples), values.dtype)
    np.put_along_axis(moved, whole[:, None] + np.arange(length), values, axis=1)
    return moved


def on_grid(values: Array, axes: Mapping[str, Axis]) -> xr.Variable:
    """Put a value of each trace on the axes: the mean at each place, or NaN."""
    shape = tuple(axis.labels.size for axis in axes.values())
    known = np.isfinite(values)
    flat = np.ravel_multi_index([axis.position[known] for axis in axes.values()], shape)
    count = np.bincount(flat, minlength=math.prod(shape))
    total = np.bincount(flat, values[known], minlength=count.size)
    mean = np.divide(total, count, out=np.full(count.size, np.nan), where=count > 0)
    return xr.Variable(tuple(axes), np.round(mean, 9).reshape(shape))


def without_constant_dims(variable: xr.Variable, keep: str = "") -> xr.Variable:
    """Drop the dims along which the known values do not change."""
    for dim in reversed(variable.dims):
        axis = variable.get_axis_num(dim)
        low, high = np.fmin.reduce(variable.values, axis), np.fmax.reduce(variable.values, axis)
        if dim != keep and np.array_equal(low, high, equal_nan=True):
            variable = xr.Variable([other for other in variable.dims if other != dim], low)
    return variable
