"""Mateeva's error budget of the spectral ratio method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.layers import resolve_layers
from xqattn.core.options import one_of
from xqattn.core.pairs import PairChoice, PairList, Ref
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate
from xqattn.estimators.engine.levels import Levels, Pairs
from xqattn.estimators.engine.misfit import LineMisfit
from xqattn.estimators.engine.prepare import map_gathers, prepare_levels
from xqattn.estimators.engine.request import Request
from xqattn.estimators.engine.surface import with_source_level
from xqattn.estimators.engine.tiles import PairMethod, PairSolver
from xqattn.estimators.srm import srm_kernel
from xqattn.layers.pairs.layer_pairs import (
    SLOPE_PER_INVERSE_Q,
    SLOPE_UNITS,
    LayerPairs,
    checked_members,
)
from xqattn.layers.pairs.positioning import checked_pick_error, recorded_position_variance
from xqattn.layers.pairs.taper_twin import level_biases, narrow_and_wide, taper_twin
from xqattn.transforms.windows import Taper, Window

_TERMS = {
    "fit_std": "standard error of the fitted line",
    "ripple_std": "standard error from ripple that noise does not explain",
    "noise_std": "standard error from ambient noise",
    "taper_std": "standard error from tapering",
    "timing_std": "standard error from the timing of the picks",
    "position_std": "standard error from the receivers' positions",
    "scatter_std": "further standard error from scatter between levels, window and band",
    "taper_bias": "bias from tapering",
    "noise_bias": "bias from ambient noise",
}


def error_budget(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    pairs: PairList = None,
    span: float | None = None,
    layers: ArrayLike | xr.DataArray | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    pick_error: float | None = None,
    units: str = "s",
    var: str | None = None,
) -> xr.Dataset:
    """Break the error of each spectral ratio down by cause, and take off its bias.

    With α the ``bias_gradient``, the result's ``ca`` is that of ``srm`` less the two biases, and
    ca_std² = (1 − α)²·(ripple² + noise² + timing² + position²) + taper² + scatter²
    (Mateeva, "Quantifying the
    uncertainties in absorption estimates from VSP spectral ratios", equations 4 to 11). The biases
    are measured on the shallowest sound arrival, attenuated to each level and windowed alike.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. The output of ``spectra`` serves too, but hides what lies outside its window.
    ref, pairs, span, band, window, taper, var
        As for ``srm``.
    layers : list of float, optional
        Tops. In place of ``ref``, take her pairs within each layer: its upper half with its
        base, and its lower half with its top.
    pick_error : float, optional
        Standard error of one pick, and of a receiver's position as a time, in seconds. The
        default is half a sample.
    units : {"s", "dB/Hz/s"}
        Give the terms as cumulative attenuation, or as slopes S = −27.29/Q.

    Returns
    -------
    xarray.Dataset
        The common pair result, ``slope`` and ``slope_std`` in dB/Hz/s, and these in ``units``:

        - ``fit_std``: σₑ/(√n·σ_f), from the line's residuals at n independent frequencies;
        - ``noise_std`` and ``ripple_std``: the error from the noise before the first break,
          and from the residuals that this noise does not explain;
        - ``timing_std`` and ``position_std``: from ``pick_error``;
        - ``scatter_std``: what the gather shows beyond all these, as in ``srm``;
        - ``taper_std``, ``taper_bias`` and ``noise_bias``.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.wang_five_layer(noise=0.02)
    >>> budget = ds.attn.error_budget(pairs=[(400, 800)], units="dB/Hz/s")
    >>> bool(budget.noise_std > budget.timing_std), budget.noise_std.units
    (True, 'dB/Hz/s')
    """
    one_of("units", units, ("s", SLOPE_UNITS))
    spectra, wide = narrow_and_wide(ds, window, taper, var)
    error = checked_pick_error(spectra.attrs["dt"] / 2 if pick_error is None else pick_error)
    parameters = {"pick_error": error}
    if layers is not None:
        if not (ref is None and pairs is None and span is None):
            raise InputError("layers= chooses the pairs. Leave out ref, pairs and span.")
        pairs = _pairs_within(spectra, layers)
    misplaced = map_gathers(
        partial(recorded_position_variance, pick_error=error),
        prepare_levels(spectra, band),
        {"variance": (("depth",), float)},
    )["variance"].drop_vars("depth")
    if isinstance(ref, xr.DataArray) and "time" in ref.dims:
        wide = with_source_level(wide, ref, "auto")[0]
        misplaced = misplaced.pad(depth=(1, 0), constant_values=0)
    variables = {
        "slope": (SLOPE_UNITS, "spectral slope"),
        "bias_gradient": ("1", "change of the taper's bias with the attenuation"),
        **{name: (units, long_name) for name, long_name in _TERMS.items()},
    }
    kernel = partial(_budget_kernel, pick_error=error, as_slopes=units != "s")
    result = estimate(
        Request(spectra, PairChoice(ref, pairs, span), band),
        PairMethod("error_budget", kernel, parameters, variables, measures_ripple=True),
        extra=lambda levels: {**taper_twin(levels, wide), "position_variance": misplaced},
    )
    delta_t = result["delta_t"].variable
    if units != "s":
        scaled = -SLOPE_PER_INVERSE_Q * result["scatter_std"].variable / delta_t.where(delta_t > 0)
        result["scatter_std"] = result["scatter_std"].copy(data=scaled.data)
    slope_std = -SLOPE_PER_INVERSE_Q * result["ca_std"].variable / delta_t.where(delta_t > 0)
    slope_std.attrs = {"units": SLOPE_UNITS, "long_name": "standard error of the spectral slope"}
    return result.assign(slope_std=slope_std)


def _pairs_within(spectra: xr.Dataset, layers: ArrayLike | xr.DataArray) -> Array:
    depth = spectra["depth"].values
    listed = []
    for inside in checked_members(resolve_layers(spectra, layers), depth):
        if inside.sum() >= 2:
            within = LayerPairs.of(depth[inside])
            listed.append(depth[inside][np.column_stack([within.upper, within.lower])])
    return np.concatenate(listed)


def _budget_kernel(levels: Levels, pick_error: float, as_slopes: bool) -> PairSolver:
    """Fit lines to the recorded levels, and to the errors that their twins show."""
    spectral_ratio, misfit = srm_kernel(levels), LineMisfit(levels)
    taper_bias, noise_bias, gradient = level_biases(levels)
    distortion = levels.extra["distortion"]
    distorted = np.exp(distortion - distortion.max(axis=-1, keepdims=True))
    bent = LineMisfit(replace(levels, amplitude=distorted))
    misplaced = levels.extra["position_variance"]

    def solve(pairs: Pairs) -> dict[str, Array]:
        found = spectral_ratio(pairs)
        biases = {
            "taper_bias": pairs.difference(taper_bias),
            "noise_bias": pairs.difference(noise_bias),
        }
        ca = found["ca"] - biases["taper_bias"] - biases["noise_bias"]
        per_second = 1 / np.where(pairs.delta_t > 0, pairs.delta_t, np.nan)
        per_square = found["leverage"] / misfit.freedom[pairs.lower]
        variances = {
            "ripple_std": misfit.excess(pairs) * found["leverage"],
            "noise_std": found["noise_variance"],
            "timing_std": np.nan_to_num(2 * (pick_error * ca * per_second) ** 2),
            "position_std": misplaced[pairs.upper] + misplaced[pairs.lower],
        }
        widening = (1 - gradient[pairs.lower]) ** 2
        taper = bent.sum_of_squares(pairs) * per_square
        total = widening * sum(variances.values()) + taper
        variances |= {"taper_std": taper, "fit_std": misfit.sum_of_squares(pairs) * per_square}
        scale = SLOPE_PER_INVERSE_Q * per_second if as_slopes else 1.0
        return {
            "ca": ca,
            "noise_variance": total - widening * variances["ripple_std"],
            "other_variance": widening * variances["ripple_std"],
            "slope": SLOPE_PER_INVERSE_Q * ca * per_second,
            "bias_gradient": gradient[pairs.lower],
            **{name: scale * bias for name, bias in biases.items()},
            **{name: np.abs(scale) * np.sqrt(value) for name, value in variances.items()},
        }

    return solve
