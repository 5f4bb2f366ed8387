"""What was found on each trace. Saved files hold these numbers, so they never change."""

from __future__ import annotations

import enum
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import warn
from xqattn.core.flags import FLAG_DTYPE, Flag
from xqattn.core.provenance import was_applied
from xqattn.core.types import Array

TRACE_FLAG_DTYPE = np.uint32
_BEGUN_BY_USER = "begun by the user"


class TraceFlag(enum.IntFlag):
    """The bits of ``trace_flag``: two verdicts, then the findings behind them.

    Later steps skip a trace that is ``LEFT_OUT``. Its samples stay in the dataset, to be seen.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.TraceFlag(18).name
    'REPAIRED|HUM'
    """

    LEFT_OUT = 1
    REPAIRED = 2
    ABSENT = 4
    DEAD = 8
    HUM = 16
    SPIKE = 32
    BIAS = 64
    REVERSED = 128
    COMMON_MODE = 256
    NOISY = 512
    NO_ARRIVAL = 1024
    RINGING = 2048
    MISFIRE = 4096
    CLIPPED = 8192
    TUBE_WAVE = 16384
    OUTLIER = 32768
    DOUBTFUL_PICK = 65536
    BY_USER = 131072
    TIME_GAIN = 262144


REPAIRABLE = (
    TraceFlag.HUM | TraceFlag.SPIKE | TraceFlag.BIAS | TraceFlag.REVERSED | TraceFlag.COMMON_MODE
)
RUINOUS = (
    TraceFlag.DEAD | TraceFlag.NOISY | TraceFlag.NO_ARRIVAL | TraceFlag.RINGING | TraceFlag.MISFIRE
)
TRACE_FINDINGS = {
    TraceFlag.ABSENT: "not recorded",
    TraceFlag.DEAD: "dead",
    TraceFlag.HUM: "mains hum",
    TraceFlag.SPIKE: "spikes",
    TraceFlag.BIAS: "bias",
    TraceFlag.REVERSED: "reversed polarity",
    TraceFlag.COMMON_MODE: "common-mode noise",
    TraceFlag.NOISY: "very noisy",
    TraceFlag.NO_ARRIVAL: "no arrival",
    TraceFlag.RINGING: "ringing",
    TraceFlag.MISFIRE: "misfire",
    TraceFlag.CLIPPED: "clipped",
    TraceFlag.TUBE_WAVE: "tube wave",
    TraceFlag.OUTLIER: "unlike its repeats",
    TraceFlag.DOUBTFUL_PICK: "doubtful pick",
    TraceFlag.BY_USER: "the user's choice",
    TraceFlag.TIME_GAIN: "time-varying gain",
}


def trace_flag_attrs() -> dict[str, Any]:
    """Return the CF attributes of ``trace_flag``."""
    return {
        "units": "1",
        "long_name": "what was found on the trace, and what was done about it",
        "flag_masks": [int(flag) for flag in TraceFlag],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in TraceFlag),
    }


def trace_flags(ds: xr.Dataset) -> xr.DataArray:
    """Return ``trace_flag``, or 0 at every level if the dataset has none. It is lazy on dask.

    Arithmetic on a Dataset scales, sums or averages the mask along with the traces. A gather whose
    mask then holds a number that no step writes is read as having no mask.
    """
    if "trace_flag" not in ds.variables:
        return xr.zeros_like(ds["depth"].reset_coords(drop=True), TRACE_FLAG_DTYPE)
    flags = ds["trace_flag"].reset_coords(drop=True)
    if "time" in flags.dims:
        flags = flags.max("time", keep_attrs=True)
    if flags.dtype.kind == "f":
        # where, reindex and concat leave NaN, both for a missing trace and for a missing mask.
        absent = float(TraceFlag.LEFT_OUT | TraceFlag.ABSENT)
        flags = flags.copy(data=flags.variable.fillna(absent * _missing(ds, flags)).data)
    read = partial(
        _as_bits,
        axis=flags.dims.index("depth") if "depth" in flags.dims else None,
        ours=_is_ours(flags),
        cleaned=was_applied(ds, "clean"),
        stacked=was_applied(ds, "stack"),
    )
    if flags.chunks is None:
        return flags.copy(deep=False, data=read(flags.values))
    whole = flags.data.rechunk({i: -1 for i, dim in enumerate(flags.dims) if dim == "depth"})
    bits = whole.map_blocks(read, meta=np.empty((0,) * flags.ndim, TRACE_FLAG_DTYPE))
    return flags.copy(deep=False, data=bits.rechunk(flags.chunks))


def _is_ours(flags: xr.DataArray) -> bool:
    """Tell whether our steps alone wrote the mask. A user's may hold any bits."""
    return "flag_masks" in flags.attrs and flags.attrs.get("comment") != _BEGUN_BY_USER


def _missing(ds: xr.Dataset, flags: xr.DataArray) -> xr.Variable | bool:
    """Tell which traces begin with a missing sample. A table without traces misses them all."""
    for traces in ds.data_vars.values():
        if {*flags.dims, "time"} <= set(traces.dims) and traces.name != "trace_flag":
            others = [dim for dim in traces.dims if dim not in flags.dims]
            return traces.variable.isel(time=slice(1)).isnull().all(others)
    return True


def _as_bits(values: Array, axis: int | None, ours: bool, cleaned: bool, stacked: bool) -> Array:
    """Return the mask as bits, with none in each gather whose numbers are no longer flags."""
    floats = values.dtype.kind == "f"
    bits = np.clip(values.astype(float), 0, 2 * max(TraceFlag) - 1).astype(TRACE_FLAG_DTYPE)
    wrong, bare = bits != values, np.zeros(bits.shape, bool)

    def without(finding: TraceFlag, needed: TraceFlag) -> Array:
        return (bits & finding.value != 0) & (bits & needed.value == 0)

    if ours:
        wrong |= without(TraceFlag.ABSENT, TraceFlag.LEFT_OUT)
        wrong |= without(TraceFlag.REPAIRED, REPAIRABLE)
    if ours and floats:
        wrong |= without(RUINOUS, TraceFlag.LEFT_OUT | TraceFlag.BY_USER)
        # No step leaves a trace out without a reason, but a mask over its maximum reads so.
        bare = (bits == 1) & (bits.max(axis=axis, keepdims=True, initial=0) == 1)
        if not (cleaned or stacked):
            # The mean of one doubtful pick in eight.
            bits = bits & ~TRACE_FLAG_DTYPE(TraceFlag.CLIPPED)
    if bare.any() or (cleaned and wrong.any()):
        warn(
            "Arithmetic on the Dataset has scaled or averaged trace_flag, so it is ignored, and "
            "traces that were left out count again. Change the traces alone, as in "
            "ds.assign(amplitude=2 * ds.amplitude), sum repeats with stack(), or call clean() last."
        )
    return np.asarray(bits * ~(wrong | bare).any(axis=axis, keepdims=True))


def left_out(ds: xr.Dataset) -> xr.DataArray:
    """Return True for each trace that no step may use."""
    return (trace_flags(ds) & int(TraceFlag.LEFT_OUT)) != 0


def doubting_gain(result: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """Flag every estimate from a gather with a time-varying gain, which reshapes each pulse."""
    if "flag" not in result or "trace_flag" not in ds.variables or not was_applied(ds, "clean"):
        return result
    flag, findings = result["flag"].variable, trace_flags(ds).variable
    within = [
        dim for dim, n in findings.sizes.items() if dim == "depth" or flag.sizes.get(dim) != n
    ]
    gained = (findings & int(TraceFlag.TIME_GAIN) != 0).any(within)
    doubted = flag | gained.astype(FLAG_DTYPE) * FLAG_DTYPE(Flag.TIME_GAIN)
    return result.assign(flag=flag.copy(data=doubted.data))


def with_trace_flags(ds: xr.Dataset, flags: xr.DataArray) -> xr.Dataset:
    """Return the dataset with this mask as its ``trace_flag``."""
    # Signed, because NumPy refuses ds * -1 where a variable is not.
    mask = xr.Variable(flags.dims, flags.data.astype(np.int32), trace_flag_attrs())
    if "trace_flag" in ds.variables and not _is_ours(ds["trace_flag"]):
        mask.attrs["comment"] = _BEGUN_BY_USER
    return ds.drop_vars("trace_flag", errors="ignore").assign(trace_flag=mask)
