"""Sum repeated shots into one trace a level."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import CHUNK_BYTES, Inputs, Kernel, Outputs, map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError, warn
from xqattn.core.provenance import record_step
from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, left_out, trace_flags, with_trace_flags
from xqattn.core.types import Array
from xqattn.processing.repeats.combine import stack_gather
from xqattn.processing.repeats.layout import by_trace, record_numbers, repeat_dim, why_no_repeats
from xqattn.processing.source.pilots import is_uncorrelated

__all__ = ["repeat_dim", "stack"]

_MOST_BYTES, _LEAST_LEVELS = CHUNK_BYTES, 8
_GEOMETRY = ("offset", "tvd", "source_", "receiver_", "sweep_")
_FOLD_ATTRS = {"units": "1", "long_name": "number of traces in the stack"}
_JITTER_ATTRS = {"units": "s", "long_name": "root mean square of the shifts that aligned the stack"}


def stack(
    ds: xr.Dataset,
    dim: str | None = None,
    *,
    align: bool = True,
    reject: bool = True,
    var: str | None = None,
) -> xr.Dataset:
    """Align repeated shots, reject outliers, and take their mean weighted by noise.

    s(t) = Σ wᵢ·xᵢ(t + τᵢ) / Σ wᵢ, with wᵢ the inverse of the power of trace i's noise. Unaligned,
    a jitter of σ would multiply the spectrum by exp(−2π²σ²f²), which passes for absorption.
    τ is measured by cross-correlation over all the levels of a record, and averages zero over the
    repeats. Missing, dead and left-out traces are skipped, and so are clipped ones that have an
    unclipped repeat.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. Call ``clean`` and ``normalize_source`` first.
    dim : str, optional
        The dim of the repeats. The default is ``repeat``, ``shot`` or ``sweep``, if it holds true
        repeats; a VSP with none keeps its traces. Components, shots at different places and
        sweeps of different bands are refused.
    align : bool
        Remove differences of timing of up to 2.5 dominant periods.
    reject : bool
        Leave out traces with a burst, or with another waveform or strength than their repeats.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP without ``dim``, with ``fold``, ``jitter`` (s) and ``trace_flag``, which joins the
        findings of the traces in each sum. A level of fold 0 is left out. ``record`` is the first
        of each level, so levels of one tool setting share it. Other numbers on ``dim`` are
        averaged.

    Examples
    --------
    >>> import xqattn
    >>> raw = xqattn.examples.raw_survey(faults=["jitter", "noise"], fold=(3, 5))
    >>> ds = raw.attn.stack()
    >>> ds.amplitude.dims, int(ds.fold.min()), int(ds.fold.max())
    (('depth', 'time'), 3, 5)
    """
    ds, name = checked_vsp(ds, var)
    traces = ds[name].reset_coords(drop=True)
    dim = _checked_dim(ds, name, dim)
    if dim is None:
        return record_step(_with_fold_of_one(ds, traces), "stack", dim=None)
    record = record_numbers(ds)
    joint = "component" in traces.dims and "component" not in record.dims
    core = ["component"] * joint + [dim, "depth"]
    kept = [d for d in core if d != dim]
    found = _by_slabs(
        partial(_stacked, align=bool(align), reject=bool(reject), swept=is_uncorrelated(ds)),
        {
            "traces": (traces, [*core, "time"]),
            "flags": by_trace(trace_flags(ds).variable, traces, core),
            "record": by_trace(record.variable, traces, core),
        },
        {
            "traces": ([*kept, "time"], working_dtype(traces)),
            "flags": (kept, TRACE_FLAG_DTYPE),
            "fold": (kept, np.int32),
            "lag": ([dim, "depth"], float),
            "share": ([dim, "depth"], float),
        },
    )
    lag, share = sample_interval(ds) * found["lag"].variable, found["share"].variable
    order = [d for d in traces.dims if d not in (dim, "time")]
    stacked = with_traces(
        ds, name, found["traces"], "stack", dim=dim, align=bool(align), reject=bool(reject)
    )
    stacked = _without_dim(stacked.drop_vars(["fold", "jitter"], errors="ignore"), dim, lag, share)
    stacked = with_trace_flags(stacked, found["flags"].transpose(*order, ...))
    fold = found["fold"].variable.transpose(*order, ...)
    jitter = _mean(lag**2, share, dim) ** 0.5
    return stacked.assign(
        fold=(fold.dims, fold.data, _FOLD_ATTRS), jitter=(jitter.dims, jitter.data, _JITTER_ATTRS)
    )


def _by_slabs(kernel: Kernel, inputs: Inputs, outputs: Outputs) -> xr.Dataset:
    """Map the kernel over the whole well, or over ranges of levels if its repeats are too many."""
    traces, core = inputs["traces"]
    levels, size = traces.sizes["depth"], 4 * math.prod(traces.sizes[dim] for dim in core)
    count = max(min(math.ceil(size / _MOST_BYTES), levels // _LEAST_LEVELS), 1)
    parts = []
    for number in range(count):
        slab = {"depth": slice(levels * number // count, levels * (number + 1) // count)}
        own = {key: (array.isel(slab), dims) for key, (array, dims) in inputs.items()}
        parts.append(map_kernel(kernel, own, outputs, one_by_one=True))
    return parts[0] if count == 1 else xr.concat(parts, "depth")


def _checked_dim(ds: xr.Dataset, name: str, dim: str | None) -> str | None:
    sizes = ds[name].sizes
    if dim is not None:
        if dim not in sizes:
            raise InputError(f"dim={dim!r} is not a dim of the traces. They lie on {list(sizes)}.")
        if why := why_no_repeats(ds, dim):
            raise InputError(why)
        return dim
    dim = repeat_dim(ds, name)
    if dim is None and sizes.get("shot", 1) > 1 and (why := why_no_repeats(ds, "shot")):
        warn(f"Nothing is stacked. {why}")
    return dim or next((d for d in ("repeat", "shot") if sizes.get(d) == 1), None)


def _with_fold_of_one(ds: xr.Dataset, traces: xr.DataArray) -> xr.Dataset:
    if "fold" in ds.variables:
        return ds
    live = map_kernel(_live, {"traces": (traces, ["time"])}, {"live": ([], bool)})["live"]
    fold = (live.variable & ~left_out(ds).variable).astype(np.int32)
    return ds.assign(fold=(fold.dims, fold.data, _FOLD_ATTRS))


def _live(traces: Array) -> dict[str, Array]:
    return {"live": np.fmax.reduce(traces, axis=-1) > np.fmin.reduce(traces, axis=-1)}


def _stacked(traces: Array, flags: Array, record: Array, **options: bool) -> dict[str, Any]:
    if flags.ndim == 2:
        traces, flags, record = traces[None], flags[None], record[None]
    return stack_gather(traces, flags, record, **options)


def _mean(values: xr.Variable, share: xr.Variable, dim: str) -> xr.Variable:
    """Average over the repeats that were summed."""
    share = share * values.notnull()
    total = share.sum(dim)
    return (values.fillna(0) * share).sum(dim) / total.where(total > 0)


def _without_dim(ds: xr.Dataset, dim: str, lag: xr.Variable, share: xr.Variable) -> xr.Dataset:
    """Reduce everything else that lies on the dim, or drop it if it is no measurement."""
    reduced = ds.drop_dims(dim, errors="ignore")
    for name, values in ds.variables.items():
        if dim not in values.dims or name in (dim, "trace_flag"):
            continue
        if name == "record" and values.dtype.kind in "fiu":
            record = record_numbers(ds).variable
            mean = record.where(record >= 0).min(dim).fillna(-1).astype(np.int64)
        elif values.dtype.kind != "f" and not str(name).startswith(_GEOMETRY):
            continue
        elif name == "first_break":
            # A level of fold 0 shows the mean of what was recorded, and so of its picks.
            mean = _mean(values - lag, share + (share.sum(dim) == 0), dim)
        elif name == "source_azimuth":
            turn: Any = np.radians(values.astype(float))
            east, north = (part(turn).mean(dim) for part in (np.sin, np.cos))
            mean = np.degrees(np.arctan2(east, north)) % 360
        else:
            known = values.notnull().sum(dim)
            mean = values.fillna(0).sum(dim) / known.where(known > 0)
            mean = mean.astype(values.dtype) if values.dtype.kind == "f" else mean
        labelled = {name: (mean.dims, mean.data, values.attrs)}
        reduced = reduced.assign_coords(labelled) if name in ds.coords else reduced.assign(labelled)
    return reduced
