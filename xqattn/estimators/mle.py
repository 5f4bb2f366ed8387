"""The maximum-likelihood pair estimator."""

from __future__ import annotations

from functools import partial
from typing import Any

import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.pairs import PairChoice, PairList, Ref
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate
from xqattn.estimators.engine.likelihood import check_dispersion, wide_band
from xqattn.estimators.engine.pair_likelihood import PairLikelihood
from xqattn.estimators.engine.request import Request, WindowChoice
from xqattn.estimators.engine.tiles import PairMethod
from xqattn.estimators.engine.true_amplitude import amplitude_extras, warn_unless_true_amplitude
from xqattn.processing.amplitude.transmission import Transmission, level_transmission
from xqattn.transforms.windows import Taper, Window

_VARIABLES = {
    "transmission": ("1", "frequency-independent amplitude ratio"),
    "time_residual": ("s", "delay between the levels beyond that of their picks"),
    "phase_share": ("1", "weight of the phase in the estimate"),
    "misfit": ("1", "RMS residual over the RMS of the fitted arrival"),
}


def mle(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    pairs: PairList = None,
    span: float | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    logs: xr.Dataset | None = None,
    transmission: Transmission | None = None,
    sensor: str | None = None,
    dispersion: bool = True,
) -> xr.Dataset:
    """Estimate Q by maximum likelihood from the complex spectra of two noisy arrivals.

    The lower spectrum is X₂ = H·X₁ but for noise, with
    H = T·exp(−π·f·CA + 2i·f·CA·ln(f/f_r) − 2πi·f·τ) (Kjartansson, "Constant Q-wave propagation and
    attenuation"). CA, the gain T and the delay τ minimise Σ |X₂ − H·X₁|² / (N₂ + |H|²·N₁), where N
    is the power of the noise before each first break. Misfit that this noise does not explain
    evens out the weights and widens the interval.

    Parameters
    ----------
    ds, ref, pairs, span, window, taper, var
        As for ``srm``.
    band : "auto" or (low, high)
        As for ``srm``, but ``"auto"`` is wider, because weak frequencies get little weight.
    logs, transmission, sensor
        With the first two left out, the gain is fitted, and the traces' scaling does not matter.
        Otherwise it is known, and they mean what they do in ``lsad``. That needs true amplitudes,
        and cuts the error from noise to about a third.
    dispersion : bool
        Fit the phase too. It loses its weight where it contradicts the amplitude, but noise can
        hide that. Use False if the phase is not to be trusted, as after deconvolution level by
        level or with poor coupling.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``; ``transmission``, which is abs(T); ``time_residual``, which is
        τ in seconds; ``phase_share``, the phase's weight in CA from 0 to 1; and ``misfit``, the RMS
        residual as a share of the arrival.

    Examples
    --------
    >>> import xqattn
    >>> result = xqattn.examples.wang_two_layer(q=40).attn.mle().isel(depth=-1)
    >>> round(float(result.q)), round(float(result.transmission), 2)
    (40, 0.87)
    """
    cut = WindowChoice(window, taper, var)
    request = Request.of(ds, PairChoice(ref, pairs, span), band, cut)
    spectra = request.spectra
    dispersion = check_dispersion(dispersion, spectra)
    parameters: dict[Any, Any] = {"transmission": "fitted"}
    extra = None
    if transmission is not None or logs is not None:
        given = "auto" if transmission is None else transmission
        assumed = level_transmission(spectra, given, logs, sensor)
        extra = amplitude_extras(spectra, assumed, warn_unless_true_amplitude(ds, var, "mle", ref))
        parameters = assumed.attrs
    elif sensor is not None:
        raise InputError("sensor= matters only to a known gain. Give transmission= or logs= too.")
    method = PairMethod(
        "mle",
        partial(PairLikelihood, dispersion=dispersion),
        {**parameters, "dispersion": dispersion},
        _VARIABLES,
        flags_weak_bins=False,
        choose_band=wide_band,
        power_weighted=True,
        by_size=extra is not None,
        measures_ripple=True,
    )
    return estimate(request, method, extra)
