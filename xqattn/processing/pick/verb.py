"""The verb ``pick``: which wave, on which components, and how it is recorded."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import (
    FIRST_BREAK_ATTRS,
    by_depth,
    checked_vsp,
    sample_interval,
    sound_picks,
)
from xqattn.core.errors import InputError, warn
from xqattn.core.options import one_of
from xqattn.core.provenance import record_step
from xqattn.core.trace_flags import (
    TRACE_FLAG_DTYPE,
    TraceFlag,
    left_out,
    trace_flags,
    with_trace_flags,
)
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.processing.geometry import WAVES, offset_and_drop, wave_numbers
from xqattn.processing.pick.direction import check_depth_direction
from xqattn.processing.pick.gather import pick_receivers
from xqattn.processing.pick.guide import Guide, guide_times
from xqattn.processing.pick.shear import Shear
from xqattn.processing.pick.track import ANY_ANGLE, Well

ENVELOPE_PEAK = "envelope peak"
VERTICAL_NAMES = ("z", "v", "vertical")
_HORIZONTAL_NAMES = ("r", "radial", "t", "transverse", "h1", "h2", "x", "y", "n", "e")
# Beyond these degrees from the vertical, other events outweigh the direct wave on such components
# alone. A level ray is among steeper conversions, which horizontal components favour.
_FELT = (
    ("P", VERTICAL_NAMES, (0.0, 68.0)),
    ("SV", VERTICAL_NAMES, (22.0, 90.0)),
    ("SV", _HORIZONTAL_NAMES, (0.0, 45.0)),
)
_NAMES_OF_WAVES = ((), ("sv",), ("sh", "t", "transverse"))
_NO_WAVE = TraceFlag.ABSENT | TraceFlag.DEAD | TraceFlag.NO_ARRIVAL | TraceFlag.MISFIRE


def pick(
    ds: xr.Dataset,
    *,
    wave: str | None = None,
    guide: Guide | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Pick the direct arrival at every level, to a fraction of a sample.

    The arrival is the first event that stands out from what precedes it and runs on from level to
    level, whatever is stronger behind it. The pick marks the peak of its envelope, |s + iH(s)|
    with H the Hilbert transform. That is the centre of a zero-phase pulse, and about half a period
    after the onset of a minimum-phase one. It travels at the group velocity, whose traveltime is
    the one in the attenuation law exp(−π·f·t/Q). Each pick is then moved to where the pulse has the
    same phase as on the neighbouring levels, which noise disturbs far less than the envelope.
    The components of a receiver share one pick, and a tube wave that ``clean`` found takes none.

    A trace that ``trace_flag`` leaves out steers no pick. If it rings, is noisy or was excluded,
    it is timed where its front best matches its sound neighbours' near their trend, provided that
    an arrival stands out there. Later steps still skip it.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. Picks that it already has are replaced.
    wave : {"P", "SV", "SH"}, optional
        The default is the ``wave`` coordinate, or else P. The direct S is the strongest event from
        1.3 to 5 times the traveltime of P that moves across its ray. Components named ``SV``, or
        ``SH``, ``T`` or ``transverse``, are used for their own wave.
    guide : float, mapping, DataArray or Dataset, optional
        Roughly where the arrival is: a velocity in the dataset's length unit a second, good to
        20%; ``{depth: seconds}`` for a few levels; picks or check shots from
        :func:`xqattn.read_picks`; or logs with ``vp``, and ``vs`` for S waves.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP with ``first_break`` in seconds, NaN on dead and absent traces, misfires, and
        left-out traces that show no arrival. ``trace_flag`` has ``DOUBTFUL_PICK`` where no arrival
        was seen and the pick is its neighbours' trend, where the arrival lies far off that trend,
        and where an S wave cannot be told from P. Where the ``offset`` exceeds the depth, it also
        marks picks that are later than those further from the source, as head waves and
        reflections are. Given an offset and no guide, it marks levels whose named components
        hardly feel the wave: on the vertical alone, P beyond 68° from the vertical and SV within
        22°, and on horizontals alone, SV beyond 45°.

    Notes
    -----
    To edit picks, save them with ``ds[["first_break", "trace_flag"]].attn.save("picks.csv")``, and
    put them back with ``ds.assign(first_break=xqattn.read_picks("picks.csv", like=ds))``.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> lag = 0.002 * np.arange(400) - np.array([[0.2013], [0.3007]])
    >>> pulse = lambda lag: np.exp(-((lag / 0.015) ** 2)) * np.cos(2 * np.pi * 50 * lag)
    >>> ds = xqattn.from_array(pulse(lag) + 9 * pulse(lag - 0.3), depth=[500, 750], dt=0.002)
    >>> ds.attn.pick().first_break.values.round(4)
    array([0.2013, 0.3007])
    >>> ds.attn.pick(guide={500: 0.49, 750: 0.61}).first_break.values.round(4)
    array([0.5013, 0.6007])
    """
    ds, name = checked_vsp(ds, var)
    waves = _waves(ds, wave)
    dt, start = sample_interval(ds), float(ds["time"][0])
    receiver = ("component", "depth") if "component" in ds[name].dims else ("depth",)
    flags = by_depth(trace_flags(ds), ds)
    if "component" in receiver and "component" not in flags.dims:
        flags = flags.expand_dims(component=ds.sizes["component"])
    inputs = {"traces": (ds[name], (*receiver, "time")), "flags": (flags, receiver)}
    if waves.any():
        inputs["wave"] = (waves, ())
    inputs |= {key: (metres, ("depth",)) for key, metres in _geometry(ds, name).items()}
    if guide is not None:
        time, leeway = guide_times(ds, guide, shear=bool(waves.all()))
        inputs |= {"guide": ((time - start) / dt, ("depth",)), "leeway": (leeway / dt, ("depth",))}
    if "tube_wave_time" in ds.variables:
        inputs["tube"] = ((_tube_wave_time(ds) - start) / dt, ("depth",))
    kernel = partial(
        _picks_and_flags,
        well=Well(ds["depth"].values.astype(float) * metres_per_unit(ds), dt, start / dt),
        labels=_labels(ds, waves),
        shear_source=wave is None,
        stacked="fold" in ds.variables,
    )
    outputs = {"seconds": (receiver, float), "flags": (receiver, TRACE_FLAG_DTYPE)}
    found = map_kernel(kernel, inputs, outputs, one_by_one=True)
    order = [dim for dim in ds[name].dims if dim not in ("depth", "time")]
    found = found.transpose(..., *order, "depth")
    attrs = {**FIRST_BREAK_ATTRS, "marks": ENVELOPE_PEAK, **_wave_attrs(waves)}
    seconds = xr.Variable(found["seconds"].dims, found["seconds"].data, attrs)
    ds = ds.drop_vars("first_break", errors="ignore").assign(first_break=seconds)
    ds = with_trace_flags(ds, found["flags"])
    check_depth_direction(ds)
    _check_doubts(ds)
    given = {"wave": wave, "guide": _described(guide)}
    return record_step(ds, "pick", **{key: v for key, v in given.items() if v is not None})


def with_all_picks(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return the VSP with picks, made if it has none, for a step that hands them on."""
    if "first_break" not in ds.variables or _is_of_another_wave(ds):
        return pick(ds, var=name)
    if "trace_flag" not in ds.variables or "marks" in ds["first_break"].attrs:
        return ds
    # The doubts were about picks that the user has since replaced.
    return with_trace_flags(ds, trace_flags(ds) & ~TRACE_FLAG_DTYPE(TraceFlag.DOUBTFUL_PICK))


def with_picks(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return the VSP with picks to estimate from. A left-out trace has none, as if dead."""
    flagged = "trace_flag" in ds.variables
    ds = with_all_picks(ds, name)
    if not flagged:
        return ds
    picks = ds["first_break"].variable
    kept = picks.where(~left_out(ds).variable)
    return ds.assign(first_break=(kept.dims, kept.data, picks.attrs))


def picked_waves(ds: xr.Dataset) -> xr.DataArray:
    """Return the place in ``WAVES`` of the wave that the picks follow."""
    return _waves(ds, ds["first_break"].attrs.get("wave"))


def _geometry(ds: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """Return each receiver's offset and drop in metres. Picking goes on without faulty ones."""
    if "offset" not in ds.variables:
        return {}
    try:
        offset, drop = offset_and_drop(ds)
    except InputError:
        return {}
    if not set(offset.dims) <= set(ds[name].dims):
        return {}
    first = {"component": 0} if "component" in offset.dims else {}
    return {"offset": offset.isel(first, drop=True), "drop": drop.isel(first, drop=True)}


def _tube_wave_time(ds: xr.Dataset) -> xr.DataArray:
    """Return the tube wave's time on the traces' own axis, one for all components."""
    time = by_depth(ds["tube_wave_time"].reset_coords(drop=True), ds)
    if "time_shift" in ds.variables:
        time = time - ds["time_shift"].reset_coords(drop=True)
    return time.mean("component") if "component" in time.dims else time


def _is_of_another_wave(ds: xr.Dataset) -> bool:
    """Tell whether P was picked by default, before a ``wave`` coordinate named an S wave."""
    if "wave" not in ds.variables or ds["first_break"].attrs.get("wave") != "P":
        return False
    calls = [s for s in str(ds.attrs.get("history", "")).splitlines() if s.startswith("pick(")]
    return not (calls and calls[-1].startswith("pick(wave=")) and bool(_waves(ds, None).any())


def _waves(ds: xr.Dataset, wave: str | None) -> xr.DataArray:
    """Return the place in ``WAVES`` of the wave to pick, for each source."""
    if wave is None:
        return wave_numbers(ds.drop_vars("first_break", errors="ignore")).reset_coords(drop=True)
    name = one_of("wave", wave.upper() if isinstance(wave, str) else wave, WAVES)
    return xr.DataArray(WAVES.index(name))


def _wave_attrs(waves: xr.DataArray) -> dict[str, str]:
    """Name the wave, unless it differs between sources and their coordinate must say."""
    distinct = np.unique(waves.values)
    return {"wave": WAVES[distinct[0]]} if distinct.size == 1 else {}


def _labels(ds: xr.Dataset, waves: xr.DataArray) -> tuple[str, ...]:
    """Return the components' names in lower case, after checking that they can hold the wave."""
    if "component" not in ds.coords:
        return ()
    labels = tuple(str(label).lower() for label in np.atleast_1d(ds["component"].values))
    if set(labels) <= set(VERTICAL_NAMES) and (waves == WAVES.index("SH")).all():
        raise InputError("An SH wave has no vertical motion. Select a horizontal component.")
    return labels


def _shear(wave: int, labels: tuple[str, ...], shear_source: bool) -> Shear:
    own, other, vertical = (
        tuple(i for i, label in enumerate(labels) if label in names)
        for names in (_NAMES_OF_WAVES[wave], _NAMES_OF_WAVES[3 - wave], VERTICAL_NAMES)
    )
    may_be_first = shear_source or WAVES[wave] == "SH" or 0 < len(own) == len(labels)
    return Shear(own, other, vertical[0] if vertical else None, may_be_first)


def _felt_angles(wave: int, labels: tuple[str, ...]) -> tuple[float, float]:
    """Return the rays' angles from the vertical between which the components feel the wave."""
    for name, components, angles in _FELT:
        if name == WAVES[wave] and labels and set(labels) <= set(components):
            return angles
    return ANY_ANGLE


def _picks_and_flags(
    traces: Array,
    flags: Array,
    wave: int = 0,
    offset: Array | float = 0.0,
    drop: Array | float = np.inf,
    tube: Array | float = np.nan,
    *,
    well: Well,
    labels: tuple[str, ...],
    shear_source: bool,
    stacked: bool,
    **guided: Array,
) -> dict[str, Array]:
    found_on = np.atleast_2d(flags)
    skip = found_on & TraceFlag.LEFT_OUT.value != 0
    # A stack of nothing but left-out traces has the findings of all. One that rang had an arrival.
    heard = (found_on & _NO_WAVE.value == 0) | stacked & (found_on & TraceFlag.RINGING.value != 0)
    shear = _shear(wave, labels, shear_source) if wave else None
    traces = traces.reshape(*skip.shape, -1)
    felt = ANY_ANGLE if guided else _felt_angles(wave, labels)
    well = replace(well, tube=tube, offset=offset, drop=drop, felt=felt)
    found = pick_receivers(traces, skip, well, shear, skip & heard, **guided)
    doubt = TRACE_FLAG_DTYPE(TraceFlag.DOUBTFUL_PICK)
    return {
        "seconds": (well.start + found["sample"].reshape(flags.shape)) * well.dt,
        "flags": flags & ~doubt | doubt * found["doubtful"].reshape(flags.shape),
    }


def _check_doubts(ds: xr.Dataset) -> None:
    """Warn if most picks are doubtful. Lazy picks are left unread."""
    if ds["trace_flag"].chunks is not None:
        return
    doubtful = np.count_nonzero(ds["trace_flag"].values & TraceFlag.DOUBTFUL_PICK.value)
    picked = np.count_nonzero(np.isfinite(sound_picks(ds).values))
    if doubtful > picked / 2:
        wave = ds["first_break"].attrs.get("wave", "direct")
        warn(
            f"No clear {wave} wave was found on {doubtful} of {picked} traces, so their picks are "
            "flagged as doubtful. Look at ds.attn.plot(), and call clean() or pick(guide=...)."
        )


def _described(guide: Guide | None) -> Any:
    """Return the guide as the history keeps it: whole if it is short."""
    if isinstance(guide, xr.DataArray):
        return f"{int(guide.count())} picks"
    return {float(z): float(t) for z, t in guide.items()} if isinstance(guide, dict) else guide
