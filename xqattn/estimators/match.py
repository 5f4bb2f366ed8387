"""Spectral matching."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag, flag_where
from xqattn.core.pairs import PairList, Ref
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate_pairs
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.spectral_shape import (
    centre_and_variance,
    centroid_attenuation,
    decay,
    shares,
    signal_amplitude,
)
from xqattn.estimators.engine.tiles import PairMethod, PairSolver
from xqattn.transforms.windows import Taper, Window

_MOST_STEPS = 40


def match(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    pairs: PairList = None,
    span: float | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
) -> xr.Dataset:
    """Estimate Q as the value that makes the upper amplitude spectrum match the lower one.

    CA and a gain T minimise Σ (A₂ − T·A₁·exp(−π·f·CA))² over the band. It fits the law of ``srm``
    (Margrave, "Case study: measurement of Q and cumulative attenuation from VSP data", equation 9)
    without a ratio or a logarithm, so notches and weak frequencies count for little. The share of
    the noise is taken out of both spectra first.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``; ``transmission``, the gain T; and ``misfit``, the RMS
        residual as a share of the lower spectrum's RMS.

    Examples
    --------
    >>> import xqattn
    >>> result = xqattn.examples.wang_two_layer(q=40).attn.match().isel(depth=-1)
    >>> round(float(result.q))
    40
    """
    variables = {
        "transmission": ("1", "amplitude ratio at 0 Hz"),
        "misfit": ("1", "RMS residual over the RMS of the lower spectrum"),
    }
    method = PairMethod("match", match_kernel, variables=variables, power_weighted=True)
    return estimate_pairs(ds, method, ref, pairs, span, band, window, taper, var)


def match_kernel(levels: Levels) -> PairSolver:
    """Solve the normal equations: A₂·model and model² must have the same centroid."""
    frequency, amplitude = levels.frequency, signal_amplitude(levels)
    size, share = amplitude.sum(axis=-1) + 1e-300, shares(amplitude)
    # The square of an unbiased amplitude still holds half of the noise power.
    power = share**2 - np.minimum(
        levels.noise_floor / size[:, None] / size[:, None] / 2, 0.9 * share**2
    )

    def solve(pairs: Pairs) -> dict[str, Array]:
        upper, lower, squared = share[pairs.upper], share[pairs.lower], power[pairs.upper]
        start = centroid_attenuation(upper, lower @ frequency, frequency)[0]
        ca, stuck = _newton(start, upper * lower, squared, frequency)
        loss = decay(ca, frequency)
        gain = row_dot(upper * loss, lower) / (row_dot(squared, loss**2) + 1e-300)
        model = gain[:, None] * upper * loss
        weight = shares(model**2)
        centre, variance = centre_and_variance(weight, frequency)
        by_log = weight * (frequency - centre[:, None]) / (np.pi * variance[:, None])
        unscaled = np.pi * ca * np.where(ca < 0, frequency[-1], frequency[0])
        return {
            "ca": ca,
            "noise_variance": pairs.noise_variance(
                by_log * levels.log_gradient[pairs.upper],
                -by_log * levels.log_gradient[pairs.lower],
            ),
            "leverage": row_dot(by_log, by_log),
            "flag": flag_where(stuck, Flag.SEARCH_LIMIT | Flag.NOT_CONVERGED),
            "transmission": gain
            * np.exp(np.minimum(pairs.difference(np.log(size)) + unscaled, 300)),
            "misfit": np.sqrt(row_dot(lower - model, lower - model) / row_dot(lower, lower)),
        }

    return solve


def _newton(ca: Array, product: Array, squared: Array, frequency: Array) -> tuple[Array, Array]:
    """Return the CA of each pair, and whether its search ran out of steps."""
    ca, moving = ca.copy(), np.arange(ca.size)
    for _ in range(_MOST_STEPS):
        loss = decay(ca[moving], frequency)
        cross, cross_variance = centre_and_variance(shares(product[moving] * loss), frequency)
        own, variance = centre_and_variance(shares(squared[moving] * loss**2), frequency)
        rate = np.maximum(2 * variance - cross_variance, variance / 4)
        # In units of the CA that moves the centroid by one standard deviation.
        step = np.clip((own - cross) * np.sqrt(variance) / rate, -0.5, 0.5)
        ca[moving] += step / (np.pi * np.sqrt(variance))
        if not (moving := moving[np.abs(step) > 1e-6]).size:
            break
    return ca, np.isin(np.arange(ca.size), moving)
