"""Frequency-dependent Q from the Gabor spectra of uncorrelated sweeps."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, traveltime
from xqattn.core.errors import InputError, warn
from xqattn.core.flags import FLAG_DTYPE
from xqattn.core.layers import Layers, resolve_layers
from xqattn.core.options import increasing_pair, is_auto, one_of
from xqattn.core.results import COMMON_VARIABLES, describe
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.processing.correlate import with_sweep_picks
from xqattn.processing.geometry import offset_and_tvd, trace_rays
from xqattn.processing.spreading import spreading_corrected
from xqattn.processing.sweep_tracks import shot_inputs, survey_spectra
from xqattn.processing.sweeps import checked_sweeps, surface_name, sweep_plan, with_sweep_dim
from xqattn.profiles import beta_slopes
from xqattn.profiles.sweep_merge import merge_sweeps
from xqattn.transforms.gabor import band_bins

# Signal against noise, in power: below the first a level is dropped, below the second flagged.
_USABLE, _STRONG = 1.0, 10.0

_KINDS = {"q": "Q", "q_fit": "Q from the line through β", "q_mean": "Q from the mean of 1/Q"}
_ENDS = {
    "": "{}",
    "_low": "lower end of the 95% interval of {}",
    "_high": "upper end of the 95% interval of {}",
}
_ESTIMATES = {
    "beta": ("1/s", "attenuation rate β"),
    "beta_std": ("1/s", "standard error of β"),
    "beta_fit": ("1/s", "line through β"),
    **{
        k + end: ("1", text.format(kind))
        for k, kind in _KINDS.items()
        for end, text in _ENDS.items()
    },
    "flag": ("1", "quality flag"),
}
_SCOPES = {"": "", "well_": ", whole well", "effective_": ", stacked layers"}
_OTHERS = {
    "log_amplitude": ("1", "log amplitude, corrected for source and spreading"),
    "traveltime": ("s", "traveltime from the source"),
    "filled": ("1", "the broadband sweep stands in for this one"),
}


def gabor_q(
    ds: xr.Dataset,
    layers: ArrayLike | None = None,
    *,
    logs: xr.Dataset | None = None,
    band: tuple[float, float] | str = "auto",
    exclude: Sequence[tuple[float, float]] = (),
    mask: bool = True,
    spreading: str | None = "newman",
    surface: str | None = "surface",
    width: float | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Estimate Q at every frequency from how uncorrelated sweeps fade with traveltime.

    ln|G(τ, f)| = ln A(f) − β(f)·τ with β = πf/Q, so the slope against traveltime τ gives Q(f)
    (Ferguson, Margrave and Hall, "Gabor domain analysis of Q in the nearsurface"). |G|² is the
    Gabor power in each sweep's band, summed over sweep time, components and sweeps. It is
    normalised by the surface array and corrected for spreading, and the broadband sweep stands
    in for missing and faulty ones. Any other loss of amplitude is taken for attenuation.

    Parameters
    ----------
    ds : xarray.Dataset
        Uncorrelated records with ``sweep_start`` and ``sweep_end`` in Hz and ``sweep_length``
        in seconds.
    layers : array, optional
        The top of each unit. The default is one unit.
    logs : xarray.Dataset, optional
        ``vp`` on ``depth``, and ``vs`` for sources whose ``wave`` is SV or SH. Traveltimes then
        come from rays through it, and not from the picks.
    band : (float, float) or "auto"
        Frequencies to estimate, in Hz. By default, all that the sweeps cover.
    exclude : list of (float, float)
        Bands in Hz to keep out of the line and the mean, besides the flagged frequencies.
    mask : bool
        Keep only the power along each sweep's track, less the noise in it. False gives the
        paper's recipe, which keeps all the power in the band.
    spreading : {"newman", "straight", None}
        The spreading correction. It is skipped after ``correct_spreading``.
    surface : str or None
        The variable that holds the surface array. Without one the source must be repeatable.
    width : float, optional
        The Gabor window in seconds. The default suits the sweep rate.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The common variables and ``beta``, ``beta_std``, ``beta_fit`` and ``q_fit`` on (...,
        layer, frequency), and ``q_mean`` by layer. Each Q has ``_low`` and ``_high``. The prefix
        ``well_`` gives one fit through all levels, and ``effective_`` the stacked layers,
        1/Q = Σ (τ/Q) / Σ τ. ``log_amplitude``, ``traveltime`` and ``filled`` show what was fitted.

    Examples
    --------
    >>> import xqattn
    >>> survey = xqattn.examples.sweep_survey(q=(20, 40), sources=["V"], channels=1)
    >>> survey.sel(source="V").attn.gabor_q(layers=[10, 50]).q_mean.values.round()
    array([20., 40.])
    """
    surface = surface_name(ds, surface)
    ds, name = checked_vsp(ds, var)
    ds = with_sweep_dim(ds, name, surface)
    sweeps = checked_sweeps(ds)
    if ds.sizes["depth"] < 2:
        raise InputError("A slope against traveltime needs at least two levels. Select more.")
    units = resolve_layers(ds, ds["depth"].values[0] if layers is None else layers)
    plan = sweep_plan(ds, sweeps, width)
    ends = np.stack([sweeps["sweep_start"], sweeps["sweep_end"]])
    bins = band_bins(plan.frequency, (ends.min(), ends.max()))
    kept = band_bins(plan.frequency[bins], None if is_auto(band) else band)
    frequency = plan.frequency[bins][kept]
    wanted = _outside(frequency, exclude)
    if spreading is not None:
        one_of("spreading", spreading, ("newman", "straight"))
    spreading = None if spreading_corrected(ds, name) else spreading
    ds = with_sweep_picks(ds, name) if logs is None else ds
    paths = _paths(ds, logs, units, spreading)

    well, array = survey_spectra(ds, name, surface, sweeps, plan, bins, paths["arrival"])
    inputs = shot_inputs(well, array, sweeps)
    if not mask:
        inputs["total"] = (well["total"], ["sweep", "depth", "frequency"])
    on_levels = ["depth", "frequency"]
    merged = map_kernel(
        partial(merge_sweeps, frequency=plan.frequency[bins]),
        inputs,
        {
            "signal": (on_levels, float),
            "noise": (on_levels, float),
            "line": (on_levels, bool),
            "filled": (["sweep", "depth"], bool),
        },
        one_by_one=True,
    ).isel(frequency=kept)
    result = map_kernel(
        partial(
            _fit, members=units.members(ds["depth"].values), frequency=frequency, wanted=wanted
        ),
        {key: (merged[key], on_levels) for key in ("signal", "noise", "line")}
        | {key: (paths[key], ["depth"]) for key in ("arrival", "traveltime", "distance")}
        | {"time_below": (paths["time_below"], ["depth", "layer"])},
        _outputs(),
        one_by_one=True,
    )
    result = result.assign(filled=merged["filled"], traveltime=paths["arrival"].variable)
    if result["q"].chunks is None and result["well_beta"].isnull().all():
        warn(
            "No two levels have a sweep on the stated track, so there is no estimate. Check the "
            "sweep coordinates, and compare them with ds.attn.gabor(output='power').attn.plot()."
        )
    parameters = {
        "layers": units.top,
        "logs": logs,
        "band": frequency[[0, -1]],
        "exclude": [list(pair) for pair in exclude] or None,
        "mask": bool(mask),
        "spreading": spreading,
        "surface": surface,
        "width": plan.width * plan.dt,
    }
    labels = _OTHERS | {
        prefix + key: (unit, long_name + scope)
        for prefix, scope in _SCOPES.items()
        for key, (unit, long_name) in _ESTIMATES.items()
    }
    source = ds.drop_dims(["time", "layer"], errors="ignore")
    result = describe(result.assign_coords(units.coords()), source, "gabor_q", parameters, labels)
    for prefix in _SCOPES:
        result[f"{prefix}flag"].attrs = dict(result["flag"].attrs)
    return result


def _outside(frequency: Array, exclude: Sequence[tuple[float, float]]) -> Array:
    wanted = np.ones(frequency.size, bool)
    for pair in exclude:
        low, high = increasing_pair("exclude", pair, "a list of (low, high) in Hz")
        wanted &= (frequency < low) | (frequency > high)
    return wanted


def _paths(
    ds: xr.Dataset, logs: xr.Dataset | None, units: Layers, spreading: str | None
) -> xr.Dataset:
    """Return the rays, with the ``arrival`` time to fit against and the spreading ``distance``."""
    rays = trace_rays(ds, logs, units.top * metres_per_unit(ds))
    offset, tvd = offset_and_tvd(ds)
    distances = {
        "newman": rays["spreading"],
        "straight": (offset**2 + tvd**2) ** 0.5,
        None: 1 + 0 * tvd,
    }
    arrival = traveltime(ds) + 0 * tvd if logs is None else rays["traveltime"]
    return rays.assign(arrival=arrival, distance=distances[spreading].clip(min=1.0))


def _outputs() -> dict[str, tuple[list[str], Any]]:
    outputs: dict[str, tuple[list[str], Any]] = {}
    for prefix in _SCOPES:
        for key in (*(() if prefix else COMMON_VARIABLES), *_ESTIMATES):
            dims = [] if prefix else ["layer"]
            dims += [] if key.startswith("q_mean") or key == "delta_t" else ["frequency"]
            outputs[prefix + key] = (dims, FLAG_DTYPE if key == "flag" else float)
    return outputs | {"log_amplitude": (["depth", "frequency"], float)}


def _fit(
    signal: Array,
    noise: Array,
    line: Array,
    arrival: Array,
    traveltime: Array,
    distance: Array,
    time_below: Array,
    *,
    members: Array,
    frequency: Array,
    wanted: Array,
) -> dict[str, Any]:
    """Fit one source's levels."""
    log_amplitude = np.log(np.where(signal > _USABLE * noise, signal, np.nan)) / 2
    log_amplitude += np.log(distance)[:, None]
    levels = beta_slopes.Levels(log_amplitude.T, (signal < _STRONG * noise).T, line.T)
    # The deepest ray crosses every unit.
    crossing = time_below[np.flatnonzero(np.isfinite(traveltime))[-1:]].sum(axis=0)
    delta_t = -np.diff(crossing, append=0.0)
    # Nothing is known of the ground above the first top, so it counts as part of the first unit.
    below = np.vstack([traveltime, time_below.T[1:]])
    times = -np.diff(below, axis=0, append=0.0) + members * (arrival - traveltime)
    slopes = beta_slopes.fit_units(levels, members, times)
    estimate = partial(beta_slopes.estimates, levels=levels, frequency=frequency, wanted=wanted)
    by_layer = [
        estimate(slope, delta_t=time)
        for slope, time in zip(beta_slopes.with_enough_freedom(slopes), delta_t, strict=True)
    ]
    out = {key: np.array([layer[key] for layer in by_layer]) for key in by_layer[0]}
    for prefix, slope in (
        ("well_", beta_slopes.fit_slope(levels, members.any(axis=0), arrival)),
        ("effective_", beta_slopes.stacked(slopes, delta_t)),
    ):
        out |= {prefix + key: value for key, value in estimate(slope, delta_t=crossing[0]).items()}
    return out | {"log_amplitude": log_amplitude}
