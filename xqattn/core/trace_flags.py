"""What was found on each trace. Saved files hold these numbers, so they never change."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np
import xarray as xr

TRACE_FLAG_DTYPE = np.uint32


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
    """Return ``trace_flag``, or 0 at every level if the dataset has none. It reads no data."""
    if "trace_flag" not in ds.variables:
        return xr.zeros_like(ds["depth"].reset_coords(drop=True), TRACE_FLAG_DTYPE)
    flags = ds["trace_flag"].reset_coords(drop=True)
    if flags.dtype.kind == "f":
        # where, reindex and concat turn the mask into floats, with NaN for a missing trace.
        flags = flags.fillna(int(TraceFlag.LEFT_OUT | TraceFlag.ABSENT))
    return flags.astype(TRACE_FLAG_DTYPE)


def left_out(ds: xr.Dataset) -> xr.DataArray:
    """Return True for each trace that no step may use."""
    return (trace_flags(ds) & int(TraceFlag.LEFT_OUT)) != 0


def with_trace_flags(ds: xr.Dataset, flags: xr.DataArray) -> xr.Dataset:
    """Return the dataset with this mask as its ``trace_flag``."""
    mask = xr.Variable(flags.dims, flags.data.astype(TRACE_FLAG_DTYPE), trace_flag_attrs())
    return ds.drop_vars("trace_flag", errors="ignore").assign(trace_flag=mask)
