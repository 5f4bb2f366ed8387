"""The spectral ratio method."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.pairs import PairList, Ref
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate_pairs
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.tiles import PairMethod, PairSolver
from xqattn.transforms.windows import Taper, Window


def srm(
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
    """Estimate Q from the slope of the log spectral ratio.

    A least-squares line is fitted to ln(A₂/A₁) = ln T − π·f·CA, where A is the amplitude spectrum
    of a level, T the transmission and CA = Δt/Q (Margrave, "Case study: measurement of Q and
    cumulative attenuation from VSP data", equation 9).

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, best its downgoing field, or the output of ``spectra``.
    ref : float, list of float or xarray.DataArray, optional
        Depth of the reference level, in the dataset's units; several such depths; or the source
        wavelet, taken to be at depth 0 and time 0. The default is the shallowest sound level,
        and a bad one that is named gets a warning.
    pairs : "all", "adjacent" or list of (upper, lower), optional
        Pairs of levels, in place of ``ref``.
    span : float, optional
        Pair each level with the one this far above it, in place of ``ref``.
    band : "auto" or (low, high)
        Hz, ends included. An end may be one value a level or a DataArray on depth; a pair then
        uses the overlap of its levels' bands. ``"auto"`` keeps what stands clear of the noise.
    window : "auto" or (start, end)
        Seconds from each pick, ends included.
    taper : "auto", str, tuple or array
        A SciPy window such as ``("tukey", 0.2)``, or one value a sample. See ``spectra``.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        ``q`` with its 95% interval ``q_low`` and ``q_high``; ``ca``, ``ca_std`` and ``delta_t`` in
        seconds; ``flag``; and ``transmission``, the amplitude ratio that the line gives at 0 Hz.
        The error holds the noise, and the largest of four views of the rest: the ripple of the
        ratio, the scatter between the gather's levels, and how far CA moves when the window ends
        sooner or the band slides.

    Examples
    --------
    >>> import xarray as xr, xqattn
    >>> layer = {"vp": ("depth", [2500.0]), "density": ("depth", [2200.0]), "q": ("depth", [50.0])}
    >>> earth = xr.Dataset(layer, {"depth": ("depth", [0.0], {"units": "m"})})
    >>> wavelet = xqattn.wavelets.ricker(40.0, dt=0.002)
    >>> ds = xqattn.model_vsp(earth, depth=[400, 700, 1000], wavelet=wavelet, duration=1.0)
    >>> ds.attn.srm(ref=400).q.values.round()
    array([nan, 50., 50.])
    """
    variables = {"transmission": ("1", "amplitude ratio at 0 Hz")}
    method = PairMethod("srm", srm_kernel, variables=variables, dense=True)
    return estimate_pairs(ds, method, ref, pairs, span, band, window, taper, var)


def srm_kernel(levels: Levels) -> PairSolver:
    """Fit a line to each level; the fit is linear, so a pair's line is their difference."""
    slope_weights, intercept_weights = levels.line_weights
    weights = -slope_weights / np.pi
    attenuation = row_dot(levels.log_amplitude, weights)
    intercept = row_dot(levels.log_amplitude, intercept_weights)
    response = levels.noise_response(weights * levels.log_gradient)
    variance, leverage = row_dot(response, response), row_dot(weights, weights)

    def solve(pairs: Pairs) -> dict[str, Array]:
        return {
            "ca": pairs.difference(attenuation),
            "noise_variance": pairs.difference_variance(response, variance),
            "leverage": leverage[pairs.lower],
            "transmission": np.exp(np.minimum(pairs.difference(intercept), 700)),
        }

    return solve
