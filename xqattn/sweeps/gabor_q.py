"""Frequency-dependent Q from how each frequency fades with traveltime."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.blocks import in_fewer_chunks, map_kernel
from xqattn.core.dataset import checked_vsp, traveltime
from xqattn.core.errors import InputError, warn
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.layers import Layers, resolve_layers
from xqattn.core.options import increasing_pair, is_auto, one_of
from xqattn.core.results import COMMON_VARIABLES, describe
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.processing.amplitude.spreading import holds_plane_waves, spreading_corrected
from xqattn.processing.geometry import far_source, offset_and_tvd, too_oblique, trace_rays
from xqattn.processing.pick import ENVELOPE_PEAK
from xqattn.processing.sweep_contract import holds_sweeps, surface_name, with_sweep_dim
from xqattn.sweeps import beta_slopes
from xqattn.sweeps.correlate import with_sweep_picks
from xqattn.sweeps.gain_checks import SPREADING, pattern_bias, supported_spreading, waves_grow
from xqattn.sweeps.merge import sweep_power
from xqattn.sweeps.pulse_power import pulse_power
from xqattn.transforms.gabor import FREQUENCY_ATTRS
from xqattn.transforms.windows import Window

_KINDS = {
    "q": "Q",
    "q_fit": "Q from the line through β",
    "q_mean": "Q from the mean of 1/Q",
    "q_gradient": "Q from the gradient of the line through β",
}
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
    "spreading_used": ("1", "spreading correction: 0 none, 1 straight, 2 Newman"),
}


def gabor_q(
    ds: xr.Dataset,
    layers: ArrayLike | None = None,
    *,
    logs: xr.Dataset | None = None,
    band: tuple[float, float] | str = "auto",
    exclude: Sequence[tuple[float, float]] = (),
    mask: bool = True,
    spreading: str | None = "auto",
    surface: str | None = "surface",
    width: float | None = None,
    window: Window = "auto",
    var: str | None = None,
) -> xr.Dataset:
    """Estimate Q at every frequency from how sweeps or pulses fade with traveltime.

    ln|G(τ, f)| = ln A(f) − β(f)·τ with β = πf/Q, so the slope against traveltime τ gives Q(f)
    (Ferguson, Margrave and Hall, "Gabor domain analysis of Q in the nearsurface"). |G|² is the
    Gabor power in each sweep's band, summed over sweep time, components and sweeps. It is
    normalised by the surface array and corrected for spreading, and the broadband sweep stands
    in for missing and faulty ones. Any other loss of amplitude is taken for attenuation.

    On pulses, |G|² is the power in a window at the pick. Sweeps that no coordinates describe are
    recognised, and compressed to pulses first.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP with true amplitudes. Describe uncorrelated linear sweeps with ``sweep_start`` and
        ``sweep_end`` in Hz and ``sweep_length`` in seconds.
    layers : array, optional
        The top of each unit. The default is one unit.
    logs : xarray.Dataset, optional
        ``vp`` on ``depth``, and ``vs`` for sources whose ``wave`` is SV or SH. Traveltimes then
        come from rays through it, and not from the picks.
    band : (float, float) or "auto"
        Frequencies to estimate, in Hz. By default, all that the sweeps cover; for pulses, all
        up to 80% of the Nyquist frequency, flagged outside the levels' automatic bands.
    exclude : list of (float, float)
        Bands in Hz to keep out of the line and the mean, besides the flagged frequencies.
    mask : bool
        Keep only the power along each sweep's track, less the noise in it. False gives the
        paper's recipe, which keeps all the power in the band.
    spreading : {"auto", "newman", "straight", None}
        The spreading correction, which is skipped after ``correct_spreading``. ``"auto"`` is
        Newman's, but with a warning takes a weaker one if β(f) shows that it overshoots.
    surface : str or None
        The variable that holds the surface array. Without one the source must be repeatable.
    width : float, optional
        The Gabor window in seconds. The default suits the sweep rate.
    window : "auto" or (start, end)
        For pulses, seconds from each pick, as in ``spectra``.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The common variables and ``beta``, ``beta_std``, ``beta_fit`` and ``q_fit`` on (...,
        layer, frequency). By layer, ``q_mean``, and ``q_gradient`` = π / (dβ/df), which ignores
        gain but holds for constant Q only. Each Q has ``_low`` and ``_high``. The prefix
        ``well_`` gives one fit through all levels, and ``effective_`` the stacked layers,
        1/Q = Σ (τ/Q) / Σ τ. ``log_amplitude``, ``traveltime``, ``spreading_used`` and, for
        described sweeps, ``filled`` show what was fitted. With automatic picks, the intervals
        allow for the drift of a dispersed pulse, and with an offset for any radiation pattern that
        β(f) cannot rule out. Units that the rays cross too obliquely, and all
        under a far source of unknown offset, are flagged ``GEOMETRY``.

    Examples
    --------
    >>> import xqattn
    >>> survey = xqattn.examples.sweep_survey(q=(20, 40), sources=["V"], channels=1)
    >>> survey.sel(source="V").attn.gabor_q(layers=[10, 50]).q_mean.values.round()
    array([20., 40.])
    """
    surface = surface_name(ds, surface)
    ds, name = checked_vsp(ds, var)
    if ds.sizes["depth"] < 2:
        raise InputError("A slope against traveltime needs at least two levels. Select more.")
    units = resolve_layers(ds, ds["depth"].values[0] if layers is None else layers)
    spreading = _spreading_method(ds, name, spreading)
    marks = ds["first_break"].attrs.get("marks") if "first_break" in ds.variables else ENVELOPE_PEAK
    if holds_sweeps(ds):
        if not is_auto(window):
            raise InputError("window= is for pulses. For described sweeps, give width= instead.")
        ds = with_sweep_dim(ds, name, surface)
        ds = with_sweep_picks(ds, name) if logs is None else ds
        paths = _paths(ds, logs, units)
        levels = sweep_power(ds, name, surface, band, paths["arrival"], mask=mask, width=width)
        options = {"mask": bool(mask), "width": levels.attrs["width"]}
    else:
        if width is not None or not mask:
            raise InputError(
                "width= and mask= are for uncorrelated records with sweep_start, sweep_end and "
                "sweep_length. Add those coordinates, or give window= around the picks."
            )
        ds, levels = pulse_power(ds, name, surface, band, window)
        paths = _paths(ds, logs, units)
        options = {"window": window}
    frequency = levels["frequency"].values
    fitted = in_fewer_chunks(levels[["power", "flag"]], "power", ["depth", "frequency"])
    result = map_kernel(
        partial(
            _fit,
            members=units.members(ds["depth"].values),
            frequency=frequency,
            wanted=_outside(frequency, exclude),
            spreading=spreading,
            own_picks=logs is None and marks == ENVELOPE_PEAK,
        ),
        {key: (fitted[key], ["depth", "frequency"]) for key in ("power", "flag")}
        | {key: (paths[key], ["depth"]) for key in ("arrival", "traveltime", "cosine")}
        | {"distance": (paths["distance"], ["correction", "depth"])}
        | {"time_below": (paths["time_below"], ["depth", "layer"])}
        | {"oblique": (_oblique(ds, units), ["layer"])},
        _outputs(),
        one_by_one=True,
    )
    result = result.assign(traveltime=paths["arrival"].variable)
    if "filled" in levels:
        result["filled"] = levels["filled"]
    result["frequency"].attrs = dict(FREQUENCY_ATTRS)
    if result["q"].chunks is None and result["well_beta"].isnull().all():
        warn(
            "No two levels have an arrival at their pick or a sweep on the stated track, so there "
            "is no estimate. Compare the picks and any sweep coordinates with "
            "ds.attn.gabor(output='power').attn.plot()."
        )
    parameters = {
        "layers": units.top,
        "logs": logs,
        "band": frequency[[0, -1]],
        "exclude": [list(pair) for pair in exclude] or None,
        "spreading": spreading,
        "surface": surface,
        **options,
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


def _spreading_method(ds: xr.Dataset, name: str, spreading: str | None) -> str | None:
    if spreading is None:
        return None
    one_of("spreading", spreading, ("auto", "newman", "straight"))
    plane = is_auto(spreading) and holds_plane_waves(ds)
    return None if plane or spreading_corrected(ds, name) else spreading


def _paths(ds: xr.Dataset, logs: xr.Dataset | None, units: Layers) -> xr.Dataset:
    """Return the rays, the ``arrival`` time to fit against, and each spreading's ``distance``."""
    rays = trace_rays(ds, logs, units.top * metres_per_unit(ds))
    offset, tvd = offset_and_tvd(ds, strict=True)
    lengths = xr.broadcast(1 + 0 * tvd, (offset**2 + tvd**2) ** 0.5, rays["spreading"])
    distance = xr.concat([length.clip(min=1.0) for length in lengths], "correction")
    cosine = np.cos(np.arctan2(offset, abs(tvd)))
    arrival = traveltime(ds) + 0 * tvd if logs is None else rays["traveltime"]
    return rays.assign(arrival=arrival, distance=distance, cosine=cosine)


def _oblique(ds: xr.Dataset, units: Layers) -> xr.DataArray:
    oblique = too_oblique(ds, units)
    return oblique | far_source(ds) if "first_break" in ds.variables else oblique


def _outputs() -> dict[str, tuple[list[str], Any]]:
    outputs: dict[str, tuple[list[str], Any]] = {}
    for prefix in _SCOPES:
        for key in (*(() if prefix else COMMON_VARIABLES), *_ESTIMATES):
            dims = [] if prefix else ["layer"]
            dims += (
                []
                if key.startswith(("q_mean", "q_gradient")) or key == "delta_t"
                else ["frequency"]
            )
            outputs[prefix + key] = (dims, FLAG_DTYPE if key == "flag" else float)
    return outputs | {
        "log_amplitude": (["depth", "frequency"], float),
        "spreading_used": ([], np.int8),
    }


def _fit(
    power: Array,
    flag: Array,
    arrival: Array,
    traveltime: Array,
    cosine: Array,
    distance: Array,
    time_below: Array,
    oblique: Array,
    *,
    members: Array,
    frequency: Array,
    wanted: Array,
    spreading: str | None,
    own_picks: bool,
) -> dict[str, Any]:
    """Fit one source's levels."""
    corrected = [beta_slopes.Levels(np.log(power.T) / 2 + np.log(by), flag.T) for by in distance]
    fit_well = partial(beta_slopes.fit_slope, members=np.any(members, 0), time=arrival)
    if is_auto(spreading):
        chosen = supported_spreading(corrected, fit_well, frequency, wanted)
    else:
        chosen = SPREADING.index(spreading)
    levels = corrected[chosen]
    whole = fit_well(levels)
    # The deepest ray crosses every unit.
    crossing = time_below[np.flatnonzero(np.isfinite(traveltime))[-1:]].sum(axis=0)
    delta_t = -np.diff(crossing, append=0.0)
    # Nothing is known of the ground above the first top, so it counts as part of the first unit.
    below = np.vstack([traveltime, time_below.T[1:]])
    times = -np.diff(below, axis=0, append=0.0) + members * (arrival - traveltime)
    slopes = beta_slopes.fit_units(levels, members, times)
    newman = np.log(distance[chosen]) * (SPREADING[chosen] == "newman")

    def estimate(slope: beta_slopes.Slope, delta_t: float) -> dict[str, Array]:
        biases = beta_slopes.pick_biases(slope, levels, frequency, newman) * own_picks
        # Both are gains, and the line's miss of the origin would count the first one twice.
        pattern = pattern_bias(slope, levels, frequency, cosine)
        biases[1] = np.maximum(np.abs(biases[1]), pattern)
        return beta_slopes.estimates(slope, levels, frequency, delta_t, wanted, biases)

    by_layer = [
        estimate(slope, delta_t=time)
        for slope, time in zip(beta_slopes.with_enough_freedom(slopes), delta_t, strict=True)
    ]
    out = {key: np.array([layer[key] for layer in by_layer]) for key in by_layer[0]}
    for prefix, slope in (
        ("well_", whole),
        ("effective_", beta_slopes.stacked(slopes, delta_t)),
    ):
        out |= {prefix + key: value for key, value in estimate(slope, delta_t=crossing[0]).items()}
    doubt = flag_where(np.asarray(waves_grow(whole, levels, wanted)), Flag.POOR_FIT)
    for prefix in _SCOPES:
        off_ray = flag_where(oblique.any() if prefix else oblique[:, None], Flag.GEOMETRY)
        out[f"{prefix}flag"] = out[f"{prefix}flag"] | doubt | off_ray
    return out | {"log_amplitude": levels.log_amplitude.T, "spreading_used": chosen}
