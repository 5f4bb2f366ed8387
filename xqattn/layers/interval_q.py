"""Effective Q by layer, or as a regularised profile."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs
from xqattn.core.errors import InputError
from xqattn.core.options import is_auto, one_of
from xqattn.core.results import COMMON_DTYPES, describe, record_choices
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.likelihood import check_dispersion, wide_band
from xqattn.estimators.engine.prepare import (
    as_spectra,
    map_gathers,
    prepare_levels,
    spectral_parameters,
)
from xqattn.io.wells.layers import Tops
from xqattn.layers.checks import check_pool, checked_switch, with_geometry_flag
from xqattn.layers.joint.cells import fine_edges
from xqattn.layers.joint.evidence import BY_BIN, BY_LEVEL
from xqattn.layers.joint.well import WellFit
from xqattn.layers.layering import LAYER_VARIABLES, chosen_layers, layer_parameters, starting_layers
from xqattn.layers.pairs.pair_means import layer_means
from xqattn.layers.pairs.shared_levels import averaging_widths
from xqattn.layers.rays.along_rays import along_rays
from xqattn.layers.rays.traces import WIDEST_ANGLE
from xqattn.layers.source_drift import Source
from xqattn.processing.geometry import needs_rays
from xqattn.transforms.windows import Taper, Window


def interval_q(
    ds: xr.Dataset,
    layers: Tops | None = None,
    *,
    method: str = "joint",
    pool: str | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    dispersion: bool = True,
    drift: float | None = None,
    evidence: bool = False,
    velocity: xr.Dataset | None = None,
    max_angle: float = WIDEST_ANGLE,
    **options: Any,
) -> xr.Dataset:
    """Estimate effective Q by layer, or as a smooth profile, from all the levels at once.

    Level j has the spectrum g_j·S(f)·exp(−π·f·CA_j + 2i·f·CA_j·ln(f/f_r) − 2πi·f·τ_j) plus noise,
    with CA_j = Σ Δt/Q over the layers above it (Kjartansson, "Constant Q-wave propagation and
    attenuation"). The source S, each gain g and delay τ, and each Q are fitted by maximum
    likelihood. Traces that ``trace_flag`` leaves out, and levels that are unlike their neighbours,
    do not count. Each level's coupling, each tool setting's source (levels of equal ``record``)
    and the ripple from other arrivals are errors whose sizes are learnt from the data. A layer's Q
    is its traveltime over all the CA gained in it, so it includes what its thin beds scatter.

    Where ``offset`` shows that the rays to different levels differ, Δt is the time of each trace's
    own ray in each flat layer, in one velocity model fitted to the picks. The rock above the first
    level is an unknown of its own, and traces at wide angles are left out. S picks give Qs.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, best its downgoing field, or the output of ``spectra``.
    layers : list of float, table, path or "auto", optional
        Tops in the dataset's length unit; the last layer ends at the deepest level. A table's
        names become ``formation``. ``"auto"`` takes as many layers as the data resolve, the same
        for every gather, and widens the intervals for that choice; it reads lazy traces once at
        the call. Without tops the result is a profile whose smoothing the data choose.
    method : {"joint", "rays", "pairs"}
        ``"joint"`` turns to rays where the geometry needs them, and ``"rays"`` always does.
        ``"pairs"`` averages spectral ratios within each layer (Mateeva). It needs ``layers``.
    pool : str, optional
        A dim of shots, repeated or apart, to fit together. Each keeps its own source spectrum.
    band, window, taper, var, dispersion
        As for ``mle``.
    drift : float, optional
        How far the source's spectrum may have tilted during the job: one standard deviation, in
        dB per 100 Hz. With a shot for each level and no monitor, drift cannot be told from
        absorption, so it widens the intervals. The default is 1 dB across the dominant frequency
        if ``record`` shows several shots and no monitor was used, and otherwise 0.
    evidence : bool
        Also return, on ``depth``, each level's own CA (``level_ca``, ``level_ca_std``) beside
        ``fitted_ca``, and on ``frequency`` too ``data_spectrum``, ``model_spectrum`` and
        ``residual_spectrum`` in dB. ``plot("evidence")`` and ``plot("residuals")`` draw them.
    velocity : xarray.Dataset or path, optional
        Logs (``vp``, or ``vs`` for S waves) or check shots, to shape the rays' velocity model.
    max_angle : float
        Along rays, a trace is left out if the straight line to it is more than this many degrees
        from the vertical. Beyond 45°, head waves and tunnelling pass for attenuation.
    **options
        For ``method="pairs"``: ``drop``, ``covariance``, ``pick_error``, ``debias``, ``by_pair``.

    Returns
    -------
    xarray.Dataset
        By ``layer``, with coordinates ``top`` and ``base``: ``q`` with its 95% interval ``q_low``
        and ``q_high``; ``ca``, ``ca_std``, ``delta_t`` and ``top_time`` in seconds; ``flag``;
        ``misfit``; ``levels_used`` and ``levels_rejected``; and ``phase_used``, which is 0 if the
        phase was incoherent or contradicted the amplitude. A profile has a layer between each two
        levels, and ``resolution``, the thickness over which each value is an average. The
        attribute ``source`` says what was known of the source. Along rays, times and CA are those
        of a vertical ray; ``trace_use`` says why each trace was left out, ``levels_too_wide``
        counts those at wide angles, and ``top_tvd`` and ``model_velocity`` give the model.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.wang_five_layer()
    >>> ds.attn.interval_q([0, 200, 400, 600, 800]).q.values.round()
    array([ 40.,  60.,  20.,  80., 100.])
    >>> ds.sel(depth=slice(0, 800)).attn.interval_q("auto").top.values
    array([  0., 200., 400., 600.])
    >>> profile = ds.attn.interval_q().swap_dims(layer="top")
    >>> round(float(profile.q.sel(top=500)))
    20
    """
    spectral: dict[str, Any] = {"band": band, "window": window, "taper": taper, "var": var}
    if one_of("method", method, ("joint", "rays", "pairs")) == "pairs":
        if velocity is not None or max_angle != WIDEST_ANGLE:
            raise InputError("method='pairs' traces no rays. Drop velocity= and max_angle=.")
        _check_for_pairs(layers, pool, dispersion, drift, evidence)
        if is_auto(layers):
            layers = interval_q(ds, "auto", **spectral)
        return layer_means(ds, layers, **spectral, **options)
    if options:
        raise InputError(
            f"The joint fit has no option {', '.join(options)}. drop, covariance, pick_error, "
            "debias and by_pair belong to method='pairs'."
        )
    if method == "rays" or needs_rays(ds):
        fitting = {"dispersion": dispersion, "drift": drift, "evidence": evidence}
        rays = {"velocity": velocity, "max_angle": max_angle}
        return along_rays(ds, layers, pool, **spectral, **fitting, **rays)
    spectra = as_spectra(ds, window, taper, var, band)
    check_pool(pool, spectra)
    prepared = prepare_levels(spectra, band, wide_band)
    fit = WellFit(
        *starting_layers(spectra, layers),
        dispersion=check_dispersion(dispersion, spectra),
        averaged=averaging_widths(spectra),
        source=Source.of(spectra, drift),
        evidence=prepared["frequency"].values if checked_switch("evidence", evidence) else None,
    )
    if fit.kind == "chosen":
        edges = fine_edges(prepared["depth"].values.astype(float))
        problems = partial(_map, fit.fine_problem, prepared, pool=pool)
        fit = replace(fit, layers=chosen_layers(fit.layers, edges, problems))
    result = _map(fit, prepared, _outputs(fit, band), {"layer": fit.layers.top.size}, pool)
    result = with_geometry_flag(result, spectra, fit.layers)
    return _described(result, fit, prepared, pool)


def _check_for_pairs(layers: Any, pool: Any, dispersion: Any, drift: Any, evidence: Any) -> None:
    joint_only = pool is not None or dispersion is not True or drift is not None or evidence
    if layers is None or joint_only:
        raise InputError(
            "method='pairs' needs layers=, and has no pool=, dispersion=, drift= or evidence=. "
            "Give the tops and drop those, or use method='joint'."
        )


def _map(
    kernel: Any, prepared: xr.Dataset, outputs: Outputs, sizes: dict[str, int], pool: str | None
) -> xr.Dataset:
    extra = {"record": prepared["record"].reset_coords(drop=True)} if "record" in prepared else {}
    return map_gathers(kernel, prepared, outputs, sizes=sizes, extra=extra, pool=pool)


def _outputs(fit: WellFit, band: Band) -> Outputs:
    dtypes = {**COMMON_DTYPES, "top_time": float, "misfit": float}
    dtypes |= {"levels_used": np.int32, "levels_rejected": np.int32}
    dtypes |= {"resolution": float} if fit.kind == "profile" else {}
    outputs: dict[str, Any] = {name: (("layer",), dtype) for name, dtype in dtypes.items()}
    outputs["phase_used"] = ((), np.int8)
    if is_auto(band):
        outputs |= dict.fromkeys(("band_low", "band_high"), ((), float))
    if fit.evidence is not None:
        outputs |= dict.fromkeys(BY_LEVEL, (("depth",), float))
        outputs |= dict.fromkeys(BY_BIN, (("depth", "frequency"), np.float32))
        outputs["level_used"] = (("depth",), np.int8)
    return outputs


def _described(
    result: xr.Dataset, fit: WellFit, prepared: xr.Dataset, pool: str | None
) -> xr.Dataset:
    """Add the window that was chosen, the layers' coordinates, units and provenance."""
    if is_auto(prepared.attrs["window"]):
        start, end = prepared["window_start"].variable, prepared["window_end"].variable
        result["window_start"] = start.min(pool) if pool in start.dims else start
        result["window_end"] = end.max(pool) if pool in end.dims else end
    parameters = {
        "layer_method": "joint",
        **layer_parameters(fit.layers, fit.kind),
        "pool": pool,
        "dispersion": fit.dispersion,
        **fit.source.parameters(),
        **spectral_parameters(prepared),
    }
    resolution = {"resolution": (fit.layers.units, "thickness over which the value is an average")}
    variables = {**LAYER_VARIABLES, **SHARED_VARIABLES, **resolution, **BY_LEVEL, **BY_BIN}
    source = prepared.drop_dims(["depth", "frequency", "sample", "lag"])
    result = result.assign_coords(fit.layers.coords())
    return record_choices(describe(result, source, "interval_q", parameters, variables))
