"""Remove the source's changes from shot to shot, as its monitors recorded them."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, trace_name, with_traces, working_dtype
from xqattn.core.errors import InputError, warn
from xqattn.core.provenance import was_applied
from xqattn.core.trace_flags import TraceFlag, trace_flags
from xqattn.processing.repeats.layout import by_trace
from xqattn.processing.source.monitors import Monitors, find_monitors
from xqattn.processing.source.pilots import is_uncorrelated, sweep_span
from xqattn.processing.source.shaping import REACH, shaped, shaping_filters
from xqattn.processing.source.surface import normalize_by_array

_MEASURES = {
    "delay": ("s", "delay of the shot behind the mean one"),
    "gain": ("1", "amplitude of the shot against the mean one"),
    "tilt": ("dB", "tilt of the shot's spectrum against the mean one, over 100 Hz"),
}


def normalize_source(
    ds: xr.Dataset,
    surface: str = "surface",
    *,
    monitor: str | None = None,
    width: float | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Filter every shot so that the source is the same at all levels.

    With monitors that are tied to records, as ``open_vsp(auxiliary=True)`` and
    ``open_vsp(monitor=...)`` give them, timing, gain and spectrum are corrected. Each record gets
    the least-squares filter (M̄·M* + ε) / (|M|² + ε), where M is its monitor's spectrum, M̄ the
    mean of the aligned monitors and ε their noise. The monitor's own response and distance cancel.
    A shot whose monitor failed takes the gain and spectrum of the nearest record. Shots at
    different places, and different sweeps, are corrected apart.

    With a surface array the filter is zero-phase, with gain sqrt(P̄(f) / P(f)). P is the shot's
    power on the array, and P̄ its geometric mean over the levels (Ferguson, Margrave and Hall,
    "Gabor domain analysis of Q in the nearsurface"). For uncorrelated sweeps P is measured on the
    sweep's track, clear of harmonics and noise lines. Missing and faulty shots are left alone.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP before ``stack``: impulsive, correlated or uncorrelated.
    surface : str
        The variable that holds what an array recorded while the tool was at each depth. Its own
        dims, such as ``channel``, are summed in power. It is filtered too. If the dataset has
        it, it is used unless ``monitor`` is given.
    monitor : str, optional
        A variable of monitors on time and some of the traces' other dims. The default is
        ``monitor``, or else the source monitors in ``auxiliary``. Of several sensors, the
        steadiest is used.
    width : float, optional
        The Gabor window in seconds, for a surface array. A shorter one gives a smoother filter.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The normalised VSP. Monitors add what was removed from each trace: ``source_delay`` (s),
        ``source_gain`` and ``source_tilt`` (dB per 100 Hz), NaN where the monitor failed.

    Examples
    --------
    >>> import xqattn
    >>> raw, truth = xqattn.examples.raw_survey(faults=["jitter"], fold=1, truth=True)
    >>> error = raw.attn.normalize_source().source_delay - truth.traces.delay
    >>> bool(error.std() < 1e-5)
    True
    """
    if monitor is None and (surface in ds or surface != "surface"):
        return normalize_by_array(ds, surface, width, var)
    ds, name = checked_vsp(ds, var or _traces_beside(ds, monitor))
    monitors = find_monitors(ds, name, monitor)
    if monitors is None:
        raise InputError(
            "The dataset has no source monitor that is tied to its records, and no variable "
            "'surface'. Open the file with auxiliary=True or monitor=, or name a variable with "
            "monitor= or surface=."
        )
    if why := too_late(ds):
        raise InputError(why)
    if width is not None:
        raise InputError("width= shapes the filter of a surface array only. Leave it out.")
    if (heard := int(monitors.present.any("sensor").sum())) < (fired := _firings(monitors)):
        warn(
            f"{fired - heard} of the {fired} records have no source monitor. They take the gain "
            "and spectrum of the nearest record, and keep their timing."
        )
    traces, dt = ds[name].reset_coords(drop=True), sample_interval(ds)
    design = _design(ds, monitors)
    skip = (trace_flags(ds) & (TraceFlag.LEFT_OUT | TraceFlag.CLIPPED).value) != 0
    filtered = map_kernel(
        partial(shaped, dt=dt),
        {
            "traces": (traces, ["depth", "time"]),
            "index": by_trace(monitors.index, traces, ["depth"]),
            "skip": by_trace(skip.variable, traces, ["depth"]),
            "filters": (design["filters"], ["firing", "tap"]),
            "delay": (design["delay"], ["firing"]),
        },
        {"traces": (["depth", "time"], working_dtype(traces))},
        one_by_one=True,
    )["traces"]
    for key, (units, long_name) in _MEASURES.items():
        values, attrs = monitors.by_trace(design[key]), {"units": units, "long_name": long_name}
        ds = ds.assign({f"source_{key}": (values.dims, values.data, attrs)})
    for key in {"first_break", "tube_wave_time"} & set(ds.variables):
        moved = ds[key].variable - ds["source_delay"].variable.fillna(0)
        ds = ds.assign({key: (moved.dims, moved.data, ds[key].attrs)})
    used = monitor or ("monitor" if "monitor" in ds.data_vars else "auxiliary")
    return with_traces(ds, name, filtered, "normalize_source", monitor=used)


def has_monitor(ds: xr.Dataset, *, read: bool = False, var: str | None = None) -> bool:
    """Tell whether ``normalize_source`` has monitors or a surface array that it can still use.

    No trace is read, unless ``read`` asks whether most of the monitors hold a usable signal.
    """
    if "surface" in ds.data_vars and {"depth", "time"} <= set(ds["surface"].dims):
        return not was_applied(ds, "normalize_source")
    if too_late(ds) or (monitors := find_monitors(ds, trace_name(ds, var))) is None:
        return False
    if read:
        try:
            _design(ds, monitors)["delay"].compute(scheduler="synchronous")
        except InputError:
            return False
    return 2 * int(monitors.present.any("sensor").sum()) >= _firings(monitors)


def _traces_beside(ds: xr.Dataset, monitor: str | None) -> str:
    return trace_name(ds.drop_vars(monitor or "monitor", errors="ignore"))


def _firings(monitors: Monitors) -> int:
    within = [dim for dim in monitors.index.dims if dim not in monitors.present.dims]
    return int((monitors.index.max(within) + 1).sum())


def too_late(ds: xr.Dataset) -> str | None:
    """Say why the monitors no longer describe the traces, if they do not."""
    if was_applied(ds, "normalize_source"):
        return "The history shows that the source is already normalised."
    history = str(ds.attrs.get("history", ""))
    if "repeats='stack'" in history or "\nstack(dim='" in f"\n{history}":
        return (
            "The repeats are stacked, so no monitor belongs to a trace any more. Open the file "
            "with repeats='keep', and call normalize_source() before stack()."
        )
    return None


def _design(ds: xr.Dataset, monitors: Monitors) -> xr.Dataset:
    dt = sample_interval(ds)
    reach = min(round(REACH / dt), ds.sizes["time"] // 2)
    uncorrelated = is_uncorrelated(ds)
    swept = uncorrelated or was_applied(ds, "correlate") or sweep_span(ds) is not None
    # The delay of an uncorrelated record cuts only the first, tapered part of a sweep.
    delayed = float(monitors.traces["monitor_time"][0]) > dt / 2 and not uncorrelated
    kernel = partial(
        shaping_filters, dt=monitors.dt, trace_dt=dt, reach=reach, swept=swept, delayed=delayed
    )
    outputs = {key: (["firing"], np.float64) for key in _MEASURES}
    return map_kernel(
        kernel,
        monitors.inputs(),
        {"filters": (["firing", "tap"], np.float32), **outputs},
        sizes={"tap": 2 * reach + 1},
        one_by_one=True,
    )
