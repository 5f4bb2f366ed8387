"""Q versus offset, for one reflection on a surface gather."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import depth_attrs, sample_interval, trace_name
from xqattn.core.errors import InputError
from xqattn.core.options import increasing_pair, is_auto, one_of
from xqattn.core.results import COMMON_DTYPES, describe, record_choices
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.prepare import map_gathers, prepare_levels, spectral_parameters
from xqattn.offset.offset_fit import BY_ENVELOPE, BY_TRACE, OffsetFit
from xqattn.offset.reflection_event import event_times, without_other_events
from xqattn.processing.spectra import spectra
from xqattn.transforms.windows import Taper, Window


def qvo(
    ds: xr.Dataset,
    event: ArrayLike | xr.DataArray | None = None,
    *,
    velocity: float | None = None,
    method: str = "envelope",
    average: int = 1,
    fit: str = "traveltime",
    degree: int = 3,
    spreading: float = 0.0,
    dispersion: bool = True,
    band: str | tuple[float, float] = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
) -> xr.Dataset:
    """Estimate the average Q above a reflector from how its reflection fades with offset.

    A longer path loses more: dCA = dt/Q. ``"envelope"`` fits a cubic to the log of the envelope
    maxima a, and integrates dCA = −d(ln a)/(π·f) with the instantaneous frequency f (Haase and
    Stewart, "Q-factor estimation"). It takes spreading, AVO and gain for attenuation. ``"ratio"``
    takes CA from the slope of each log spectrum, which ignores them. 1/Q is CA's slope in t.

    Parameters
    ----------
    ds : xarray.Dataset
        A gather on ``offset`` and ``time``, without NMO correction or AGC.
    event : float, array or xarray.DataArray, optional
        The reflection's zero-offset time in seconds, or its time on each trace. The default is
        the dataset's ``reflection_time``. The envelope's peak is sought in the window about it.
    velocity : float, optional
        Moveout velocity, in the offsets' unit per second. The default is that of best semblance.
    method : {"envelope", "ratio"}
        What is measured on each trace.
    average : int
        An odd number of neighbouring traces to average. The paper takes 5 on field data.
    fit : {"traveltime", "offset"}
        What the polynomial is fitted against. The paper takes offset.
    degree : int
        Of that polynomial.
    spreading : float
        Multiply the envelopes by this power of traveltime: 1 for a point source in uniform rock,
        and about 2 where velocity rises with depth.
    dispersion : bool
        As for ``asm``.
    band, window, taper, var
        As for ``srm``, with the window measured from the event. All traces share one band.

    Returns
    -------
    xarray.Dataset
        The common result, once for each gather, with its error from the scatter of the traces. On
        ``offset``: ``reflection_time``, ``ca_offset``, ``ca_fit`` and ``q_offset``, and for
        ``"envelope"`` also ``envelope``, ``envelope_fit`` and ``instantaneous_frequency``. Dead and
        clipped traces, and windows off the record, are NaN there. ``velocity``, if it was found.

    Examples
    --------
    >>> import xqattn
    >>> gather = xqattn.examples.haase_gather(q=50)
    >>> [round(float(gather.attn.qvo(0.34, method=name).q)) for name in ("envelope", "ratio")]
    [50, 50]
    """
    name = trace_name(ds, var, dims=("offset", "time"))
    sample_interval(ds)
    kernel = OffsetFit(
        offset=_offsets(ds, _whole("degree", degree)),
        envelope=one_of("method", method, ("envelope", "ratio")) == "envelope",
        average=_whole("average", average, odd=True),
        against_offset=one_of("fit", fit, ("traveltime", "offset")) == "offset",
        degree=degree,
        spreading=_power(spreading),
        dispersion=bool(dispersion),
    )
    if not is_auto(band):
        band = increasing_pair("band", band, "(low, high) in Hz, such as (10, 60)")
    order = np.argsort(ds["offset"].values, kind="stable")
    times, found_velocity = event_times(ds, name, event, velocity)
    # The traces stand in for the levels of a VSP, whose windows, bands and flags then serve.
    as_vsp = xr.Dataset(
        {name: ds[name].variable, "first_break": times.variable}, {"time": ds["time"].variable}
    )
    as_vsp = as_vsp.isel(offset=order).rename(offset="depth")
    as_vsp = as_vsp.assign_coords(depth=("depth", 1.0 + np.arange(order.size), depth_attrs("m")))
    windowed = spectra(as_vsp, window=window, taper=taper, var=name)
    prepared = prepare_levels(without_other_events(windowed), band)
    by_trace = BY_TRACE | (BY_ENVELOPE if kernel.envelope else {})
    outputs: dict[str, Any] = {
        **{key: ((), dtype) for key, dtype in COMMON_DTYPES.items()},
        **dict.fromkeys(("band_low", "band_high"), ((), float)),
        **dict.fromkeys(by_trace, (("depth",), float)),
    }
    result = map_gathers(kernel, prepared, outputs).drop_vars("depth").rename(depth="offset")
    result = result.isel(offset=np.argsort(order))
    if is_auto(window):
        result = result.assign({k: prepared[k].variable for k in ("window_start", "window_end")})
    if found_velocity is not None:
        result["velocity"] = found_velocity.variable
    parameters = {
        **{key: value for key, value in spectral_parameters(prepared).items() if key != "picks"},
        "event": event if event is not None and np.ndim(event) == 0 else "given by trace",
        "velocity": velocity,
        "fit_method": method,
        "average": average,
        "fit": fit,
        "degree": degree,
        "spreading": spreading,
        "dispersion": bool(dispersion),
    }
    speed = (f"{ds['offset'].attrs.get('units', 'offset unit')}/s", "moveout velocity")
    variables = {**by_trace, **SHARED_VARIABLES, "velocity": speed}
    return record_choices(describe(result, ds, "qvo", parameters, variables))


def _offsets(ds: xr.Dataset, degree: int) -> Any:
    offset = ds["offset"].values
    if "offset" not in ds.coords or offset.dtype.kind not in "fiu" or not np.isfinite(offset).all():
        raise InputError(
            "Some offsets are missing. Give each trace one: ds.assign_coords(offset=...)."
        )
    if (count := np.unique(np.abs(offset)).size) < degree + 3:
        raise InputError(
            f"The gather has {count} distinct offsets, and a fit of degree {degree} needs "
            f"{degree + 3}. Select more traces, or lower degree=."
        )
    return np.sort(offset).astype(float)


def _whole(name: str, value: Any, odd: bool = False) -> int:
    if not isinstance(value, int | np.integer) or value < 1 or (odd and value % 2 == 0):
        kind = "an odd number of traces, such as 5" if odd else "a whole number, such as 3"
        raise InputError(f"{name}={value!r} is not understood. Give {kind}.")
    return int(value)


def _power(spreading: Any) -> float:
    if not isinstance(spreading, int | float | np.number) or not 0 <= spreading <= 4:
        raise InputError(f"spreading={spreading!r} is not a power of traveltime from 0 to 4.")
    return float(spreading)
