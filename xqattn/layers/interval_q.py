"""Effective Q by layer, or as a regularised profile."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.options import is_auto, one_of
from xqattn.estimators.engine.band import Band
from xqattn.io.wells.layers import Tops
from xqattn.layers.joint.one_ray import along_one_ray
from xqattn.layers.pairs.pair_means import layer_means
from xqattn.layers.rays.along_rays import along_rays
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
    max_angle: float | None = None,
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
    That part depends on the band, and the interval allows for this however many levels there are.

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
        With ``"rays"`` or ``evidence``, the result has what ``plot("rays")`` draws.
        ``"pairs"`` averages spectral ratios within each layer (Mateeva). It needs ``layers``,
        and takes ``"auto"`` tops from the joint fit as if they had been given.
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
    max_angle : float, optional
        Along rays, a trace is left out if the straight line to it is more than this many degrees
        from the vertical. The default is 45°, or 35° for SV. Beyond that, head waves and
        tunnelling pass for attenuation.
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
        of a vertical ray; ``levels_too_wide`` counts the traces at wide angles, and ``top_tvd`` is
        each top's vertical depth. ``method="rays"`` or ``evidence`` adds, on ``depth``,
        ``trace_use``, which says why each trace was left out, and ``model_velocity``.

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
        if velocity is not None or max_angle is not None:
            raise InputError("method='pairs' traces no rays. Drop velocity= and max_angle=.")
        _check_for_pairs(layers, pool, dispersion, evidence)
        if is_auto(layers):
            layers = interval_q(ds, "auto", drift=drift, **spectral)
        return layer_means(ds, layers, drift=drift, **spectral, **options)
    if options:
        raise InputError(
            f"The joint fit has no option {', '.join(options)}. drop, covariance, pick_error, "
            "debias and by_pair belong to method='pairs'."
        )
    fitting: dict[str, Any] = {"dispersion": dispersion, "drift": drift, "evidence": evidence}
    fitting |= spectral
    if method == "rays" or needs_rays(ds):
        found = along_rays(ds, layers, pool, velocity=velocity, max_angle=max_angle, **fitting)
        # Unasked, an offset adds no dim: the result stays one table by layer.
        by_trace = [] if method == "rays" or evidence else set(found.dims) - set(found["q"].dims)
        return found.drop_dims(by_trace)
    return along_one_ray(ds, layers, pool, **fitting)


def _check_for_pairs(layers: Any, pool: Any, dispersion: Any, evidence: Any) -> None:
    joint_only = pool is not None or dispersion is not True or evidence
    if layers is None or joint_only:
        raise InputError(
            "method='pairs' needs layers=, and has no pool=, dispersion= or evidence=. "
            "Give the tops and drop those, or use method='joint'."
        )
