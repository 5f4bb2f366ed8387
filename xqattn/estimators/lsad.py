"""The logarithmic spectral area difference."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.options import is_auto
from xqattn.core.pairs import PairChoice, PairList, Ref
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.request import Request, WindowChoice
from xqattn.estimators.engine.tiles import PairMethod, PairSolver
from xqattn.estimators.engine.true_amplitude import (
    TransmissionCheck,
    amplitude_extras,
    at_group_time,
    warn_unless_true_amplitude,
)
from xqattn.processing.amplitude.transmission import Transmission, level_transmission
from xqattn.transforms.windows import Taper, Window


def lsad(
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
    transmission: Transmission = "auto",
    sensor: str | None = None,
    dispersion: bool = True,
) -> xr.Dataset:
    """Estimate Q from the area between two log spectra.

    With ΔS = ∫ ln(A₁/A₂) df and the transmission P, CA = (ΔS + ∫ ln P df) / (π·∫ f df) (Wang, Yang,
    Li and Song, "Q factor estimation based on the method of logarithmic spectral area difference",
    equation 11). Knowing P makes it far steadier in noise than ``srm``, but it takes every other
    loss for attenuation. So it needs true amplitudes, and warns if spreading is uncorrected or the
    traces are normalised. Where the slope of the spectral ratio contradicts it, the interval widens
    and the pair is flagged ``POOR_FIT``.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.
    logs, transmission, sensor
        As for ``correct_transmission``. If that was applied, the default adds nothing more.
        ``transmission=1`` assumes no loss.
    dispersion : bool
        Allow for amplitudes falling with the phase time, which is longer than the picks' Δt by
        1/(πQ). False gives the equation as printed.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``; ``area_difference``, which is ΔS in Hz; and the
        ``transmission`` that was assumed between the levels.

    Examples
    --------
    >>> import xqattn
    >>> result = xqattn.examples.wang_two_layer(q=40).attn.lsad(band=(10, 100)).isel(depth=-1)
    >>> round(float(result.q)), round(float(result.transmission), 2)
    (40, 0.87)
    """
    cut = WindowChoice(window, taper, var)
    request = Request.of(ds, PairChoice(ref, pairs, span), band, cut, whole=True)
    spectra = request.spectra
    assumed = level_transmission(spectra, transmission, logs, sensor)
    extra = amplitude_extras(spectra, assumed, warn_unless_true_amplitude(ds, var, "lsad", ref))
    method = PairMethod(
        "lsad",
        partial(lsad_kernel, band=band, dispersion=bool(dispersion)),
        {**assumed.attrs, "dispersion": bool(dispersion)},
        {
            "area_difference": ("Hz", "area between the log spectra"),
            "transmission": ("1", "assumed transmission between the levels"),
        },
        dense=True,
        by_size=True,
    )
    return estimate(request, method, extra)


def lsad_kernel(levels: Levels, band: Band, dispersion: bool) -> PairSolver:
    """Take each level's mean log amplitude; a pair's area follows from their difference."""
    weights = levels.band / np.maximum(levels.band.sum(axis=-1, keepdims=True), 1)
    centre = np.maximum(weights @ levels.frequency, 1e-9)
    mean = row_dot(levels.log_amplitude, weights)
    weights = weights / (np.pi * centre[:, None])
    response = levels.noise_response(weights * levels.log_gradient)
    variance, leverage = row_dot(response, response), row_dot(weights, weights)
    check = TransmissionCheck(levels)
    # Bins seldom fall on a given band's ends, so the area is carried out to those.
    width = (levels.band.sum(axis=-1) - 1) * (levels.frequency[1] - levels.frequency[0])
    middle = centre
    if not is_auto(band) and not any(np.ndim(end) for end in band):
        low, high = (np.full(centre.shape, float(end)) for end in band)
        width, middle = high - low, (high + low) / 2

    def solve(pairs: Pairs) -> dict[str, Array]:
        passed, frequency = check.log_transmission(pairs), centre[pairs.lower]
        ca = (passed - pairs.difference(mean)) / (np.pi * frequency)
        area = (np.pi * ca * middle[pairs.lower] - passed) * width[pairs.lower]
        ca = at_group_time(ca, pairs.delta_t) if dispersion else ca
        return {
            "ca": ca,
            "noise_variance": pairs.difference_variance(response, variance),
            "leverage": leverage[pairs.lower],
            "area_difference": area,
            **check(pairs, ca, frequency),
        }

    return solve
