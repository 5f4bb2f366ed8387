"""Build a lazy dataset from numbered traces and the place of each."""

from __future__ import annotations

import dataclasses
import functools
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xqattn.core.dataset import TIME_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError
from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.io.chunking import ON_DEMAND, Chunks, choose_chunks
from xqattn.io.seismic.datum import first_swings
from xqattn.io.seismic.on_demand import on_demand
from xqattn.io.seismic.trace_axes import Axis, axis_of, groups, rank
from xqattn.processing.stack import stack

#: Limits that tell a wrong header from a sparse survey or a long delay.
MOST_PLACES_A_TRACE, MOST_RECORD_LENGTHS = 1000, 100

#: A jitter of this many samples costs under 0.1% at half the Nyquist frequency.
_IN_STEP = 0.025
#: Shorter records correlate by chance.
_FEWEST_TO_ALIGN = 100
_FOLD = "repeat in the stack"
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
    traces: Traces,
    numbers: Array,
    live: Array,
    axes: Mapping[str, Axis],
    chunks: Chunks,
    record: Array | None = None,
) -> xr.Dataset:
    """Lay traces out on the axes and on one time axis.

    Live traces that share a place are stacked, with the help of each one's ``record``. A place
    with none holds NaN.
    """
    time, start = _time_axis(traces, numbers[live])
    sizes: dict[Any, int] = {dim: axis.labels.size for dim, axis in axes.items()}
    where = tuple(axis.position[live] for axis in axes.values())
    fold = rank(groups(*where))
    places = math.prod(sizes.values()) * (int(fold.max()) + 1)
    if places > max(10**6, MOST_PLACES_A_TRACE * numbers.size):
        raise FileFormatError(
            f"The {numbers.size:,} traces of {traces.name} would be spread over {sizes}, nearly "
            "all of it empty. Name the fields that hold the depth and the shot with headers=."
        )
    require_memory(24 * places, "The index of the traces", "Open fewer files at once.")
    kept = numbers[live]
    chosen = choose_chunks({**sizes, "time": time.size}, traces.dtype.itemsize, chunks)
    if fold.any():
        apart = {dim: axis.take(live) for dim, axis in axes.items()} | {_FOLD: axis_of(fold)}
        data = _stacked(traces, kept, apart, None if record is None else record[live]).chunk(chosen)
    else:
        plan = np.zeros(tuple(sizes.values()), [("number", "i8"), ("shift", "f8"), ("gain", "f8")])
        plan["number"] = -1
        plan["number"][where] = kept
        plan["shift"][where] = np.round((traces.delay[kept] - start) / traces.dt, 4)
        plan["gain"][where] = 1 if traces.gain is None else traces.gain[kept]
        data = _planned(plan, _BlockReader(traces.read, time.size, traces.dtype), chosen, chunks)
    if chunks is None:
        require_memory(2 * data.nbytes, "Reading the whole file", "Open it with chunks='auto'.")
        data = data.compute(scheduler="synchronous")
    data.attrs = {"long_name": "amplitude", "units": "1"}
    coords = {
        dim: (dim, axis.labels, {"units": "1", "long_name": _LONG_NAMES.get(dim, dim)})
        for dim, axis in axes.items()
    }
    return xr.Dataset({"amplitude": data}, coords={**coords, "time": ("time", time, TIME_ATTRS)})


def _planned(
    plan: Array, reader: _BlockReader, chosen: dict[Any, Any], chunks: Chunks
) -> xr.Variable:
    """Return the traces that a plan names, unread, on the dims and in the chunks ``chosen``."""
    if chunks == ON_DEMAND:
        sizes = dict(zip(chosen, (*plan.shape, reader.samples), strict=True))
        return on_demand(functools.partial(reader.part, plan), sizes, reader.dtype, chosen)
    import dask.array

    token = uuid.uuid4().hex
    plans = dask.array.from_array(plan, tuple(chosen.values())[:-1], name=f"trace-plan-{token}")
    data = plans.map_blocks(
        reader,
        new_axis=plan.ndim,
        chunks=(*plans.chunks, (reader.samples,)),
        meta=np.empty((0,) * (plan.ndim + 1), reader.dtype),
        name=f"read-traces-{token}",
    )
    return xr.Variable(tuple(chosen), data.rechunk({plan.ndim: chosen["time"]}))


def _stacked(
    traces: Traces, numbers: Array, axes: dict[str, Axis], record: Array | None
) -> xr.Variable:
    """Take the plain mean of repeats that are in step, and let ``stack`` align the others."""
    *outer, level, _ = axes
    laid = {dim: axes[dim] for dim in (*outer, _FOLD, level)}
    ds = gridded(traces, numbers, np.ones(numbers.size, bool), laid, {_FOLD: -1})
    repeats = ds["amplitude"].variable
    alive = (abs(repeats) < np.inf).all("time") & (repeats != 0).any("time")
    count = alive.sum(_FOLD)
    mean = repeats.where(alive, 0).sum(_FOLD, dtype=float) / count.where(count > 0)
    mean = mean.where(count > 0, repeats.isel({_FOLD: 0})).astype(traces.dtype)
    if level != "depth" or ds.sizes["time"] < _FEWEST_TO_ALIGN:
        return mean
    place = groups(*(axes[dim].position for dim in (*outer, level)))
    if record is not None and not rank(groups(place, record)).any():
        ds.coords["record"] = without_constant_dims(on_grid(record.astype(float), laid), _FOLD)
    in_order = ("depth", 1.0 + np.arange(ds.sizes["depth"]), depth_attrs("m"))
    aligned = stack(ds.assign_coords(depth=in_order), _FOLD, reject=False)
    in_step = ~(aligned["jitter"].variable > _IN_STEP * traces.dt)
    return mean.where(in_step, aligned["amplitude"].variable).transpose(*mean.dims)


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
    """Reads one chunk: the traces that a piece of the plan names, each at its own time."""

    read: Callable[[Array], Array]
    samples: int
    dtype: np.dtype

    def __call__(self, plan: Array) -> Array:
        return self._rows(plan.ravel()).reshape(*plan.shape, self.samples)

    def part(self, plan: Array, places: tuple[Array, ...]) -> Array:
        traces = self(plan[np.ix_(*places[:-1])])
        return (
            traces
            if np.array_equal(places[-1], np.arange(self.samples))
            else traces[..., places[-1]]
        )

    def _rows(self, plan: Array) -> Array:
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


def without_constant_dims(variable: xr.Variable, *keep: str) -> xr.Variable:
    """Drop the dims along which the known values do not change, but for those to ``keep``."""
    for dim in reversed(variable.dims):
        axis = variable.get_axis_num(dim)
        low, high = np.fmin.reduce(variable.values, axis), np.fmax.reduce(variable.values, axis)
        if dim not in keep and np.array_equal(low, high, equal_nan=True):
            variable = xr.Variable([other for other in variable.dims if other != dim], low)
    return variable
