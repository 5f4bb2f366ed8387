"""Compress vibroseis records by correlating them with the pilot sweep."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import TIME_ATTRS, checked_vsp, sample_interval, traveltime, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import increasing_pair
from xqattn.core.provenance import record_step, was_applied
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.modelling.wavelets import sweep
from xqattn.processing.components import with_receiver_picks
from xqattn.processing.source.pilots import auxiliary_pilots, is_uncorrelated, sweep_span
from xqattn.processing.sweep_contract import SWEEP_UNITS, checked_sweeps, holds_sweeps, loaded

_TAPER_SHARE = 0.025


def correlate(
    ds: xr.Dataset,
    pilot: xr.DataArray | str | None = None,
    *,
    lags: tuple[float, float] | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Correlate each trace with its pilot sweep, which turns every arrival into a Klauder wavelet.

    c(τ) = Σ x(t + τ) · p(t) / Σ p(t)², so an arrival that is the pilot times a has a peak of a.

    Parameters
    ----------
    ds : xarray.Dataset
        Uncorrelated records.
    pilot : xarray.DataArray or str, optional
        The pilot on ``time`` and any of the traces' other dims, or the name of a variable.
        The default is the variable ``pilot``, or each record's pilot in ``auxiliary`` (trace
        codes 6 and 21), or else linear sweeps made from ``sweep_start``, ``sweep_end`` and
        ``sweep_length``.
    lags : (float, float), optional
        The times to keep, in seconds. The default is the listening time: from the start of the
        record until a whole sweep no longer fits.
    var : str, optional
        Correlate this variable only, and drop other traces. By default all are correlated,
        a surface array included.

    Returns
    -------
    xarray.Dataset
        The correlated VSP, without ``pilot``. Auxiliary traces are kept as they were in
        ``raw_auxiliary``, where ``normalize_source`` still finds its monitors.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> pilot = xqattn.wavelets.sweep((10, 80), 0.002, duration=4)
    >>> ds = xqattn.from_array([np.pad(pilot, (150, 350))], depth=[600], dt=0.002)
    >>> ds.attn.correlate(pilot).amplitude.idxmax("time").item()
    0.3
    """
    if was_applied(ds, "correlate"):
        raise InputError("The history shows that the traces are already correlated.")
    pilot = "pilot" if pilot is None and "pilot" in ds else pilot
    if isinstance(pilot, str):
        if pilot not in ds.data_vars:
            raise InputError(f"pilot={pilot!r} is not a variable. Choose from {list(ds)}.")
        ds, pilot = ds.drop_vars(pilot), ds[pilot]
    ds, name = checked_vsp(ds, var)
    dt = sample_interval(ds)
    if pilot is None and (pilot := auxiliary_pilots(ds)) is not None:
        pilot = _trimmed(ds, pilot, lags)
    pilot = _ideal_pilot(ds, dt) if pilot is None else _checked_pilot(ds[name], pilot, dt)
    # The lag at which the pilot's first sample meets the record's.
    origin = float(ds["time"][0] - pilot["time"][0])
    shifts = _shifts(ds, pilot, lags, origin, dt)
    result = ds.drop_dims("time").assign_coords(time=("time", origin + dt * shifts, TIME_ATTRS))
    if "auxiliary_trace" in ds.dims and "auxiliary" in ds and "time" in ds["auxiliary"].dims:
        result["raw_auxiliary"] = ds["auxiliary"].rename(time="auxiliary_time")
    pilot = pilot.drop_vars("time").rename(time="pilot_time")
    for each in (
        [name] if var else [n for n in ds.data_vars if {*pilot.dims[:-1], "time"} <= {*ds[n].dims}]
    ):
        traces = map_kernel(
            partial(_correlated, shifts=shifts),
            {"traces": (ds[each], ["time"]), "pilot": (pilot, ["pilot_time"])},
            {"traces": (["lag"], working_dtype(ds[each]))},
            sizes={"lag": shifts.size},
        )["traces"]
        ordered = traces.rename(lag="time").transpose(*ds[each].dims)
        result[each] = xr.Variable(ordered.dims, ordered.data, dict(ds[each].attrs))
    return record_step(result, "correlate", lags=result["time"].values[[0, -1]])


def with_sweep_picks(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return uncorrelated sweeps with one pick a level, shared by all sweeps and components.

    Picks that are absent come from the stack of the correlated sweeps, which no missing one spoils.
    """
    if "first_break" in ds.variables:
        ds = with_receiver_picks(ds, name)
        if "sweep" not in ds["first_break"].dims:
            return ds
        return ds.assign(first_break=traveltime(ds).median("sweep"))
    stack = correlate(ds, var=name)[[name]].reset_coords(drop=True)
    if "trace_flag" in ds.variables:
        stack = stack.where(~left_out(ds))
    if "wave" in ds.variables:
        stack = stack.assign_coords(wave=ds["wave"].variable)
    if "sweep" in stack.dims:
        # Weighted by bandwidth, the stack has a flat spectrum and so the sharpest peak.
        sweeps = checked_sweeps(ds)
        bandwidth = abs(sweeps["sweep_end"] - sweeps["sweep_start"]).variable
        stack = stack.assign({name: (stack[name] * bandwidth).sum("sweep")})
    picks = with_receiver_picks(stack, name)["first_break"]
    return record_step(ds.assign(first_break=picks.variable), "pick")


def _trimmed(
    ds: xr.Dataset, pilot: xr.DataArray, lags: tuple[float, float] | None
) -> xr.DataArray | None:
    """Cut recorded pilots to the sweep, which leaves the listening time. None if they are none."""
    span = sweep_span(ds)
    if span is None and holds_sweeps(ds):
        return None
    if span is None or (lags is None and not is_uncorrelated(ds)):
        raise InputError(
            "The pilots in auxiliary are no sweeps that fit in the record, so the traces seem to "
            "be correlated already. If they are not, pass pilot= or lags=."
        )
    return pilot.sel(time=slice(None, span[1]))


def _ideal_pilot(ds: xr.Dataset, dt: float) -> xr.DataArray:
    if not holds_sweeps(ds):
        raise InputError(
            "There is no pilot. Open the file with auxiliary=True, pass pilot=, such as "
            "xqattn.wavelets.sweep(), or describe the sweeps "
            "with the coordinates sweep_start, sweep_end and sweep_length."
        )
    sweeps = checked_sweeps(ds)
    start, end, length = (sweeps[name].values for name in SWEEP_UNITS)
    samples = np.zeros((*start.shape, round(length.max() / dt) + 1))
    for at in np.ndindex(start.shape):
        first, last, seconds = (float(values[at]) for values in (start, end, length))
        one = sweep((first, last), dt, duration=seconds, taper=_TAPER_SHARE * seconds)
        samples[at][: one.size] = one
    pilot = xr.DataArray(samples, dims=(*sweeps["sweep_start"].dims, "time"), coords=sweeps.coords)
    return pilot.assign_coords(time=dt * np.arange(samples.shape[-1]))


def _checked_pilot(traces: xr.DataArray, pilot: xr.DataArray, dt: float) -> xr.DataArray:
    if not isinstance(pilot, xr.DataArray) or "time" not in pilot.dims:
        raise InputError(
            "pilot= must be a DataArray on time: xr.DataArray(samples, {'time': seconds}, 'time')."
        )
    if abs(sample_interval(pilot) / dt - 1) > 1e-6:
        raise InputError(
            f"The pilot is sampled at {sample_interval(pilot):g} s and the traces at {dt:g} s. "
            "Resample the pilot."
        )
    if extra := set(pilot.dims) - set(traces.dims):
        raise InputError(f"The pilot has dims that the traces lack: {extra}. Select one pilot.")
    try:
        labels = {d: traces[d].values for d in pilot.indexes if d != "time" and d in traces.indexes}
        pilot = pilot.sel(labels)
        xr.align(pilot, traces, join="exact", exclude=["time"], copy=False)
    except (KeyError, ValueError):
        raise InputError("Some traces have no pilot. Give it the traces' labels.") from None
    return pilot.transpose(..., "time")


def _shifts(
    ds: xr.Dataset, pilot: xr.DataArray, lags: tuple[float, float] | None, origin: float, dt: float
) -> Array:
    """Return the lags to keep, as samples by which the pilot is moved along the record."""
    samples = ds.sizes["time"]
    if lags is not None:
        first, last = (np.array(increasing_pair("lags", lags, "seconds")) - origin) / dt
        if first < -pilot.sizes["time"] or last > samples or last - first < 2:
            raise InputError(f"lags={lags} lies off the record or is too short. Give seconds.")
        return np.arange(int(np.ceil(first - 1e-6)), int(np.floor(last + 1e-6)) + 1)
    length = pilot.sizes["time"]
    if length >= samples and "sweep_length" in ds.variables:
        length = round((float(loaded(ds, "sweep_length").max()) - float(pilot["time"][0])) / dt) + 1
    if samples - length < 1:
        raise InputError(
            "The pilot is as long as the record, so the listening time is unknown. "
            "Give it with lags=(0, seconds), or add the coordinate sweep_length."
        )
    return np.arange(samples - length + 1)


def _correlated(traces: Array, pilot: Array, *, shifts: Array) -> dict[str, Array]:
    real = np.float32 if traces.dtype == np.float32 else np.float64
    needed = max(traces.shape[-1] - min(shifts[0], 0), pilot.shape[-1] + max(shifts[-1], 0))
    n_fft = scipy.fft.next_fast_len(int(needed), real=True)
    # Neighbouring traces mostly share a pilot, which is then transformed once.
    changes = np.append(True, (pilot[1:] != pilot[:-1]).any(axis=-1))
    distinct = pilot[changes].astype(float)
    energy = (distinct**2).sum(axis=-1, keepdims=True)
    unit = (distinct / np.where(energy > 0, energy, np.inf)).astype(real)
    spectrum = scipy.fft.rfft(traces.astype(real, copy=False), n_fft)
    spectrum *= scipy.fft.rfft(unit, n_fft).conj()[np.cumsum(changes) - 1]
    return {"traces": scipy.fft.irfft(spectrum, n_fft)[:, shifts % n_fft]}
