"""Effective Q by layer, as the mean of Mateeva's pairs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.levels import Levels
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.layers.pairs.layer_survey import (
    Averaging,
    LayerReader,
    slope_variables,
    survey_layers,
)
from xqattn.layers.pairs.level_lines import LevelLines
from xqattn.layers.pairs.pair_average import Evidence
from xqattn.layers.pairs.taper_twin import level_biases, narrow_and_wide
from xqattn.transforms.windows import Taper, Window


def layer_means(
    ds: xr.Dataset,
    layers: Tops,
    *,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    drop: str | Sequence[str] = (),
    covariance: str = "measured",
    pick_error: float = 0.0,
    debias: bool = True,
    by_pair: bool = False,
    drift: float | None = None,
) -> xr.Dataset:
    """Average spectral ratios in each layer, allowing for the levels that they share.

    Levels in a layer's upper half are paired with its base, and those in its lower half with its
    top. The mean of the pairs' slopes s is (1ᵀV⁻¹s)/(1ᵀV⁻¹1), where V holds their covariance
    (Mateeva, "Quantifying the uncertainties in absorption estimates from VSP spectral ratios",
    sections 5.1 and 7.4). This is what ``interval_q(layers=, method="pairs")`` runs.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, best its downgoing field, or the output of ``spectra``.
    layers : list of float, table or path
        Tops, in the dataset's length unit. The last layer ends at the deepest level.
    band, window, taper, var
        As for ``srm``. A layer uses the band that all its levels have.
    drop : "unphysical", "outlying" or both
        Leave out pairs of negative Q, or levels more than three robust standard deviations from
        the layer's line. The estimate is then marked ``conditional``.
    covariance : {"measured", "shared", "none"}
        What the interval allows for. ``"shared"`` is her equation 14: pairs covary through a
        common level, and through the noise that ``average`` mixes. ``"measured"`` adds ripple
        that neighbouring levels have in common, and the levels' scatter about their line.
        ``"none"`` takes the pairs to be independent, which gives intervals far too narrow.
    pick_error : float
        Standard error of a pick in seconds, for layers of too few levels to show it as scatter.
    debias : bool
        Take off the bias from the taper and from noise, as ``error_budget`` does.
    by_pair : bool
        Also return each pair, as ``pair_slope``, ``pair_q`` and so on along the dim ``pair``.
    drift : float, optional
        As for ``interval_q``. Pairs cannot fit a source by tool setting, so they allow for it.

    Returns
    -------
    xarray.Dataset
        By layer: ``q`` with its 95% interval, ``ca``, ``ca_std``, ``delta_t`` and ``flag``;
        ``slope`` and ``slope_std`` in dB/Hz/s; and ``should_split``, true where ``q_upper_half``
        and ``q_lower_half`` differ, with ``split_depth`` as the best further top.

    Examples
    --------
    >>> import xqattn
    >>> earth = xqattn.examples.thin_bedded_earth([0, 600], [40, 90], base=1000, contrast=0)
    >>> ds = xqattn.model_vsp(earth, range(300, 901, 30), xqattn.wavelets.ricker(40), 0.7)
    >>> layer_means(ds, [300, 600]).q.values.round(-1)
    array([40., 90.])
    >>> whole = layer_means(ds, [300])
    >>> whole.should_split.item(), whole.split_depth.item()
    (True, 600.0)
    """
    averaging = Averaging.checked(drop, covariance, pick_error, debias, ("unphysical", "outlying"))
    spectra, wide = narrow_and_wide(ds, window, taper, var)
    return survey_layers(
        spectra,
        wide,
        band,
        resolve_layers(spectra, layers),
        partial(_reader, pick_error=averaging.pick_error),
        averaging,
        inputs={},
        variables=slope_variables("", "effective "),
        method="interval_q",
        parameters={"layer_method": "pairs"},
        by_pair=by_pair,
        drift=drift,
    )


def effective_evidence(levels: Levels, pick_error: float) -> Evidence:
    """Fit the recorded levels of a layer. A pick's error moves CA by that error over Q."""
    lines = LevelLines.fit(levels)
    if "distortion" in levels.extra:
        from_taper, from_noise, gradient = level_biases(levels)
        lines = lines.less_bias(from_taper + from_noise, float(np.median(gradient)))
    time = levels.time - levels.time.mean()
    inverse_q = time @ lines.ca / (time @ time + 1e-300)
    timing = np.full(time.size, (pick_error * inverse_q) ** 2)
    return Evidence(lines.ca, levels.time, levels.depth, (lines,), timing)


def _reader(gather: Levels, pick_error: float) -> LayerReader:
    def read(levels: Levels, rows: Array) -> tuple[Evidence, Any, Any]:
        evidence = effective_evidence(levels, pick_error)
        return evidence, 0, lambda mean: mean.slopes(evidence)

    return read
