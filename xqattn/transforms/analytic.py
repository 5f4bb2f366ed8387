"""The analytic signal: envelope, phase and instantaneous frequency."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import sample_interval, trace_name, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.provenance import record_step
from xqattn.core.types import Array


def analytic(ds: xr.Dataset, *, var: str | None = None) -> xr.Dataset:
    """Add the envelope, phase and instantaneous frequency of every trace.

    The analytic signal is s + iH(s) = a·exp(iφ), with H the Hilbert transform over the whole
    record. The instantaneous frequency is (dφ/dt)/2π. At the envelope's peak, a and that frequency
    are what Haase and Stewart, "Q-factor estimation", measure Q with.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP or a surface gather.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The input with ``envelope`` in the traces' units, ``phase`` in radians from −π to π, and
        ``instantaneous_frequency`` in Hz. They are NaN at missing samples, and the last two also
        where the envelope is zero.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> tone = 3 * np.cos(2 * np.pi * 25 * 0.002 * np.arange(500))
    >>> found = xqattn.from_array([tone], depth=[100], dt=0.002).attn.analytic().isel(time=250)
    >>> found.envelope.values.round(6), found.instantaneous_frequency.values.round(6)
    (array([3.]), array([25.]))
    """
    name = trace_name(ds, var, dims=("time",))
    traces = ds[name]
    if traces.dtype.kind not in "fiu":
        raise InputError(f"{name} holds {traces.dtype}. Traces must be real numbers.")
    described = {
        "envelope": (str(traces.attrs.get("units", "1")), "envelope"),
        "phase": ("rad", "instantaneous phase"),
        "instantaneous_frequency": ("Hz", "instantaneous frequency"),
    }
    found = map_kernel(
        partial(_attributes, dt=sample_interval(ds)),
        {"traces": (traces, ("time",))},
        dict.fromkeys(described, (("time",), working_dtype(traces))),
    ).transpose(*traces.dims)
    added = {
        key: (traces.dims, found[key].data, {"units": units, "long_name": long_name})
        for key, (units, long_name) in described.items()
    }
    return record_step(ds.assign(added), "analytic", var=name)


def _attributes(traces: Array, dt: float) -> dict[str, Array]:
    missing = ~np.isfinite(traces)
    signal = scipy.signal.hilbert(np.where(missing, 0.0, traces).astype(float))
    envelope = np.where(missing, np.nan, np.abs(signal))
    phase = np.where(envelope > 0, np.angle(signal), np.nan)
    turn = (np.diff(phase) + np.pi) % (2 * np.pi) - np.pi
    turn = np.pad(turn, ((0, 0), (1, 1)), "edge")
    frequency = (turn[:, 1:] + turn[:, :-1]) / (4 * np.pi * dt)
    return {"envelope": envelope, "phase": phase, "instantaneous_frequency": frequency}
