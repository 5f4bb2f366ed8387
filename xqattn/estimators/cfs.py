"""The centroid frequency shift."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag, flag_where
from xqattn.core.options import one_of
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

# Variance over the square of the equivalent width (∫A)²/∫A², which is 3/4 of a triangle's base.
_VARIANCE_PER_WIDTH = {"boxcar": 1 / 12, "triangular": (4 / 3) ** 2 / 18}


def cfs(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    pairs: PairList = None,
    span: float | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    spectrum: str = "measured",
) -> xr.Dataset:
    """Estimate Q from the fall of the centroid f_c = ∫ f·A df / ∫ A df of the amplitude spectrum.

    The centroid falls at the rate df_c/dCA = −π·σ², where σ² is the spectrum's variance. The closed
    forms hold σ² constant: CA = Δf_c/(π·σ²) for a Gaussian spectrum, 12·Δf_c/(π·B²) for a boxcar of
    width B, and 18·Δf_c/(π·B²) for a right triangle (Quan and Harris's method, as compared by Wang,
    Yang, Li and Song, "Q factor estimation based on the method of logarithmic spectral area
    difference"). Gain and transmission do not matter.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.
    spectrum : {"measured", "gaussian", "boxcar", "triangular"}
        The shape of the reference spectrum. ``"measured"`` attenuates it until its centroid is the
        lower level's, which holds for any shape and band. The others are the closed forms, with σ²
        or B measured on the reference; their intervals leave out the error of the shape.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``, and the ``centroid`` of the lower level and ``ref_centroid``
        of the upper one, in Hz.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.wang_two_layer(q=40)
    >>> [round(float(ds.attn.cfs(spectrum=shape).q[-1])) for shape in ("measured", "gaussian")]
    [40, 41]
    """
    one_of("spectrum", spectrum, ("measured", "gaussian", *_VARIANCE_PER_WIDTH))
    method = PairMethod(
        "cfs",
        partial(cfs_kernel, shape=spectrum),
        {"spectrum": spectrum},
        {
            "centroid": ("Hz", "centroid frequency at the lower level"),
            "ref_centroid": ("Hz", "centroid frequency at the reference"),
        },
        power_weighted=True,
    )
    return estimate_pairs(ds, method, ref, pairs, span, band, window, taper, var)


def cfs_kernel(levels: Levels, shape: str) -> PairSolver:
    """Find each level's centroid, then each pair's CA and its derivatives by ln(amplitude)."""
    frequency, share = levels.frequency, shares(signal_amplitude(levels))
    centroid, variance = centre_and_variance(share, frequency)
    offset = frequency - centroid[:, None]
    if shape in _VARIANCE_PER_WIDTH:
        squares = row_dot(share, share) + 1e-300
        variance = _VARIANCE_PER_WIDTH[shape] * ((frequency[1] - frequency[0]) / squares) ** 2
        log_variance_gradient = 4 * share * (1 - share / squares[:, None])
    else:
        log_variance_gradient = share * (offset**2 / variance[:, None] - 1)

    def solve(pairs: Pairs) -> dict[str, Array]:
        upper, lower = pairs.upper, pairs.lower
        stuck = np.zeros(upper.shape, bool)
        if shape == "measured":
            ca, stuck = centroid_attenuation(share[upper], centroid[lower], frequency)
            tilted = shares(share[upper] * decay(ca, frequency))
            rate = np.pi * centre_and_variance(tilted, frequency)[1][:, None]
            by_upper = tilted * offset[lower] / rate
        else:
            rate = np.pi * variance[upper, None]
            ca = -pairs.difference(centroid) / rate[:, 0]
            by_upper = share[upper] * offset[upper] / rate
            by_upper -= ca[:, None] * log_variance_gradient[upper]
        by_lower = -share[lower] * offset[lower] / rate
        return {
            "ca": ca,
            "noise_variance": pairs.noise_variance(
                by_upper * levels.log_gradient[upper], by_lower * levels.log_gradient[lower]
            ),
            "leverage": row_dot(by_lower, by_lower),
            "flag": flag_where(stuck, Flag.NOT_CONVERGED),
            "centroid": centroid[lower],
            "ref_centroid": centroid[upper],
        }

    return solve
