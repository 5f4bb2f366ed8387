"""Judge every trace, repair what can be repaired, and leave out what cannot."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import CHUNK_BYTES, map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import is_auto, one_of, positive
from xqattn.core.threads import for_each
from xqattn.core.trace_flags import (
    REPAIRABLE,
    RUINOUS,
    TRACE_FLAG_DTYPE,
    TraceFlag,
    trace_flags,
    with_trace_flags,
)
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.processing.clean.choices import Choice, chosen
from xqattn.processing.clean.gather import Plan, clean_gather
from xqattn.processing.clean.hum import GRIDS
from xqattn.processing.repeats.layout import by_trace, record_numbers, repeat_dim
from xqattn.processing.source.monitors import monitor_strength
from xqattn.processing.source.pilots import is_uncorrelated

_CHECKS = REPAIRABLE | RUINOUS | TraceFlag.CLIPPED | TraceFlag.TUBE_WAVE | TraceFlag.TIME_GAIN
_VERTICAL = ("z", "v", "vertical", "up", "down", "p", "hydrophone")
_HORIZONTAL = ("x", "y", "h", "h1", "h2", "r", "r1", "r2", "t", "e", "n", "radial", "transverse")
_MOST_REPEATS = 32
_FINDINGS = {
    "mains": ("mains_frequency", "Hz", "frequency of the hum that was subtracted"),
    "tube": ("tube_wave_time", "s", "time at which the tube wave begins"),
    "speed": ("tube_wave_speed", "m/s", "speed of the tube wave"),
}


def clean(
    ds: xr.Dataset,
    *,
    exclude: Choice = None,
    keep: Choice = None,
    mains: float | str | None = "auto",
    ignore: Collection[str] = (),
    var: str | None = None,
) -> xr.Dataset:
    """Repair the traces that can be repaired, leave out the rest, and record both.

    ============= ========= =====================================================================
    Finding       Verdict   Test
    ============= ========= =====================================================================
    hum           repaired  Lines of 16.7, 50 or 60 Hz mains, fitted where the trace is quiet
    spike         repaired  Up to three samples without which the trace is smooth
    bias          repaired  A constant that stands out all along the trace
    common_mode   repaired  Noise that both ends of a fibre share at the same instant
    reversed      repaired  A vertical trace, or a run of them, that opposes the levels around
    dead          left out  Zero, constant, or partly null
    noisy         left out  Four times less clear than the levels around, and a poor signal
    no_arrival    left out  Nothing above the noise where the levels around have an arrival
    ringing       left out  A resonance, a long tail or a distortion that the levels around lack
    misfire       left out  A record with under 0.6 of the amplitude of its repeats or monitors
    clipped       noted     A flat top. Estimators flag it, and ``stack`` leaves it out
    tube_wave     noted     A later event at a steady 1,000 to 1,700 m/s. Nothing is filtered
    time_gain     noted     Noise that grows, or a tail that never fades. Estimators flag it
    ============= ========= =====================================================================

    Traces with no fault, and traces that are left out, keep their samples exactly. Tests against
    neighbours need five levels. Uncorrelated sweeps are checked for dead traces, spikes, bias and
    weak monitors only, so clean them again after ``correlate``.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, raw or not. With ``record``, misfires can be found.
    exclude : number, slice, str, list, mapping or boolean DataArray, optional
        Traces to leave out whatever their state. Numbers and slices are levels, in the depth's
        units. A mapping names records or any other coordinate, as in ``{"record": [1003]}``.
        Text does both: ``"1250, 300-340, record=1003"``.
    keep : likewise, optional
        Traces to keep whatever the verdict. They are still repaired.
    mains : float, "auto" or None
        The nominal frequency of the hum in Hz, if it is not a grid's. None leaves hum in.
    ignore : collection of str
        Findings from the table not to look for.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP with ``trace_flag`` (see ``xqattn.TraceFlag``), and ``mains_frequency``,
        ``tube_wave_speed`` and ``tube_wave_time``, which are NaN where there is none. Picks and
        windows stay ahead of ``tube_wave_time``.

    Examples
    --------
    >>> import xqattn
    >>> raw = xqattn.examples.raw_survey(faults=["noise", "hum"], mains=60, fold=1)
    >>> ds = raw.attn.clean(exclude=[500])
    >>> round(float(ds.mains_frequency)), xqattn.TraceFlag(int(ds.trace_flag.sel(depth=500))).name
    (60, 'LEFT_OUT|BY_USER')
    """
    ds, name = checked_vsp(ds, var)
    traces = ds[name].reset_coords(drop=True)
    shot = _joint_dim(ds, name)
    core = [dim for dim in ("component", shot, "depth") if dim and dim in traces.dims]
    flags, kept = _with_choices(ds, exclude, keep)
    plan = Plan(
        metres=ds["depth"].values * metres_per_unit(ds),
        dt=sample_interval(ds),
        wanted=_wanted(ignore, mains),
        grids=_grids(mains, sample_interval(ds)),
        upright=_upright(ds, traces),
        swept=is_uncorrelated(ds),
    )
    small = {
        "flags": flags,
        "kept": kept,
        "record": record_numbers(ds).variable,
        "monitor": monitor_strength(ds, name).variable,
    }
    if "first_break" in ds.variables:
        small["picks"] = (ds["first_break"].variable - float(ds["time"][0])) / plan.dt
    inputs = {"traces": (traces, [*core, "time"])}
    inputs |= {key: by_trace(values, traces, core) for key, values in small.items()}
    shape = tuple(traces.sizes.get(dim, 1) for dim in ("component", shot, "depth"))
    by_level = [dim for dim in core if dim != "component"]
    levels = tuple(traces.sizes[dim] for dim in by_level)
    found = map_kernel(
        partial(_clean_block, shape=shape, levels=levels, plan=plan),
        inputs,
        {
            "traces": ([*core, "time"], working_dtype(traces)),
            "flags": (core, TRACE_FLAG_DTYPE),
            "tube": (by_level, float),
            "mains": ([], float),
            "speed": ([], float),
        },
        whole_block=True,
    )
    found["tube"] = float(ds["time"][0]) + plan.dt * found["tube"]
    for key, (label, units, long_name) in _FINDINGS.items():
        values = found[key].variable
        if label in ds.variables and set(ds[label].dims) <= set(values.dims):
            values = values.fillna(ds[label].variable)
        ds = ds.assign(
            {label: (values.dims, values.data, {"units": units, "long_name": long_name})}
        )
    order = [dim for dim in traces.dims if dim != "time"]
    ds = with_trace_flags(ds, found["flags"].transpose(..., *order))
    given: dict[str, Any] = {"exclude": exclude, "keep": keep, "ignore": ignore or None}
    given = {key: _as_text(value) for key, value in given.items() if value is not None}
    return with_traces(ds, name, found["traces"], "clean", **given, mains=mains)


def _clean_block(
    traces: Array, *, shape: tuple[int, ...], levels: tuple[int, ...], plan: Plan, **small: Array
) -> dict[str, Array]:
    """Clean each gather of a block. A lone one's traces are passed on without a copy."""
    cleaned = np.empty(traces.shape, np.float32 if traces.dtype == np.float32 else float)
    answers: list[dict[str, Any]] = [{} for _ in traces]

    def clean_one(row: int) -> None:
        arguments = {key: values[row].reshape(shape) for key, values in small.items()}
        answers[row] = clean_gather(traces[row].reshape(*shape, -1), **arguments, plan=plan)
        if len(traces) > 1:
            cleaned[row] = answers[row].pop("traces").reshape(traces.shape[1:])

    for_each(clean_one, range(len(traces)), traces[:1].nbytes)
    if len(traces) == 1:
        cleaned = answers[0]["traces"].reshape(traces.shape)
    shapes = {"flags": traces.shape[1:-1], "tube": levels, "mains": (), "speed": ()}
    stacked = {
        key: np.reshape([answer[key] for answer in answers], (len(traces), *each))
        for key, each in shapes.items()
    }
    return {"traces": cleaned, **stacked}


def _joint_dim(ds: xr.Dataset, name: str) -> str | None:
    """Name the dim of repeats if they are numbered and few enough to be judged together.

    Only then can a misfire be told from its fellows. Any other gather stands alone.
    """
    dim, sizes = repeat_dim(ds, name), ds[name].sizes
    if dim is None or sizes[dim] > _MOST_REPEATS or dim not in record_numbers(ds).dims:
        return None
    block = 4 * np.prod([sizes.get(d, 1) for d in ("component", dim, "depth", "time")])
    return dim if block <= 2 * CHUNK_BYTES else None


def _with_choices(ds: xr.Dataset, exclude: Choice, keep: Choice) -> tuple[xr.Variable, xr.Variable]:
    """Return the flags with the user's choices, and the traces kept by them, now or before."""
    flags = trace_flags(ds).variable
    out, kept = chosen(ds, exclude, "exclude"), chosen(ds, keep, "keep")
    mark = TraceFlag.LEFT_OUT | TraceFlag.BY_USER
    # A record that is kept may pass through a level that is excluded. The stricter wish holds.
    kept = (kept | ((flags & mark.value) == TraceFlag.BY_USER.value)) & ~out
    flags = flags | (out * mark.value + kept * TraceFlag.BY_USER.value).astype(TRACE_FLAG_DTYPE)
    return flags, kept


def _grids(mains: float | str | None, dt: float) -> dict[float, float]:
    if mains is None or is_auto(mains):
        return GRIDS
    if (hertz := positive("mains", mains, "Hz")) > 0.45 / dt:
        raise InputError(
            f"mains={hertz:g} lies at or above the Nyquist frequency, {0.5 / dt:g} Hz. Give the "
            "frequency at which the hum appears on the traces."
        )
    return {hertz: max(GRIDS.values())}


def _wanted(ignore: Collection[str], mains: float | str | None) -> TraceFlag:
    names = {str(flag.name).lower(): flag for flag in _CHECKS}
    if isinstance(ignore, str):
        ignore = [part.strip() for part in ignore.split(",")]
    if not isinstance(ignore, Collection):
        raise InputError(f"ignore={ignore!r} is no list of findings. Choose from {list(names)}.")
    wanted = _CHECKS & ~TraceFlag.HUM if mains is None else _CHECKS
    for finding in ignore:
        wanted &= ~names[one_of("ignore", finding, names)]
    return wanted


def _upright(ds: xr.Dataset, traces: xr.DataArray) -> tuple[int, ...]:
    """Return the components that are, or by their names may be, vertical."""
    if "component" not in ds.variables:
        return tuple(range(traces.sizes.get("component", 1)))
    labels = [str(label).lower() for label in np.atleast_1d(ds["component"].values)]
    if "component" not in traces.dims and len(labels) > 1:
        return (0,)
    named = tuple(i for i, label in enumerate(labels) if label in _VERTICAL)
    return named or tuple(i for i, label in enumerate(labels) if label not in _HORIZONTAL)


def _as_text(choice: Any) -> Any:
    return (
        "mask"
        if isinstance(choice, xr.DataArray)
        else choice
        if isinstance(choice, str)
        else " ".join(str(choice).split())
    )
