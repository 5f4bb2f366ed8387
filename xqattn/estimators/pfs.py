"""The peak frequency shift."""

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
from xqattn.estimators.engine.spectral_shape import centre_and_variance, shares
from xqattn.estimators.engine.tiles import PairMethod, PairSolver
from xqattn.transforms.windows import Taper, Window

_CLIMBS, _SETTLED = 8, 0.05
# The width of the smoothing, in standard deviations of the amplitude spectrum.
_SMOOTHING = 0.5


def pfs(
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
    """Estimate Q from the fall of the peak frequency.

    Attenuation moves the peak from f₁ to the frequency f₂ at which d(ln A₁)/df = π·CA. For a Ricker
    spectrum that is CA = 2·(f₁² − f₂²)/(π·f₂·f₁²) (Zhang and Ulrych's method, as reviewed by Wang,
    Yang, Li and Song, "Q factor estimation based on the method of logarithmic spectral area
    difference"). Peaks are found between bins, on a local polynomial through the log spectrum.
    Gain and transmission do not matter. A flat spectrum, such as a sweep's, has no firm peak until
    it is well attenuated; ``cfs`` suits it better.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.
    spectrum : {"measured", "ricker"}
        The shape of the reference spectrum. ``"measured"`` reads its slope at f₂, which holds for
        any shape. ``"ricker"`` is the closed form, which holds for an unattenuated Ricker wavelet
        only, and flags a peak at the band's edge as ``SEARCH_LIMIT``.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``, and the ``peak_frequency`` of the lower level and
        ``ref_peak_frequency`` of the upper one, in Hz.

    Examples
    --------
    >>> import xqattn
    >>> result = xqattn.examples.wang_two_layer(q=40).attn.pfs().isel(depth=-1)
    >>> round(float(result.q))
    40
    """
    one_of("spectrum", spectrum, ("measured", "ricker"))
    method = PairMethod(
        "pfs",
        partial(pfs_kernel, ricker=spectrum == "ricker"),
        {"spectrum": spectrum},
        {
            "peak_frequency": ("Hz", "peak frequency at the lower level"),
            "ref_peak_frequency": ("Hz", "peak frequency at the reference"),
        },
        power_weighted=True,
    )
    return estimate_pairs(ds, method, ref, pairs, span, band, window, taper, var)


def pfs_kernel(levels: Levels, ricker: bool) -> PairSolver:
    """Find each level's peak, and the weights that give a log spectrum's slope there."""
    peak, slope, bend, flag = _peaks(levels, ricker)

    def solve(pairs: Pairs) -> dict[str, Array]:
        upper, lower = pairs.upper, pairs.lower
        first, second = np.maximum(peak[upper], 1e-3), np.maximum(peak[lower], 1e-3)
        if ricker:
            ca = 2 / np.pi * (1 / second - second / first**2)
            by_upper = slope[upper] * (4 * second / first**3 / (np.pi * bend[upper]))[:, None]
            by_lower = slope[lower] * (-2 * (second**-2 + first**-2) / np.pi / bend[lower])[:, None]
        else:
            by_upper, by_lower = slope[lower] / np.pi, slope[lower] / -np.pi
            # The lower slope is near zero. Keeping it allows for a peak at the band's edge.
            ca = row_dot(by_lower, pairs.difference(levels.log_amplitude))
        return {
            "ca": ca,
            "noise_variance": pairs.noise_variance(
                by_upper * levels.log_gradient[upper], by_lower * levels.log_gradient[lower]
            ),
            "leverage": row_dot(by_lower, by_lower),
            "flag": flag[upper] | flag[lower],
            "peak_frequency": peak[lower],
            "ref_peak_frequency": peak[upper],
        }

    return solve


def _peaks(levels: Levels, ricker: bool) -> tuple[Array, Array, Array, Array]:
    """Return each peak, the weights of its slope, minus its curvature, and its flag."""
    frequency, logs = levels.frequency, levels.log_amplitude
    step = frequency[1] - frequency[0]
    amplitude = levels.amplitude * levels.band
    peak = shares(shares(amplitude) ** 4) @ frequency
    spread = np.sqrt(centre_and_variance(shares(amplitude), frequency)[1])
    width = np.maximum(_SMOOTHING * spread, 0.7 * step)
    low = frequency[levels.band.argmax(axis=-1)]
    high = low + step * (levels.band.sum(axis=-1) - 1)
    for _ in range(_CLIMBS):
        slope, curvature = _derivative_weights(levels, peak, width, 3 if ricker else 2)
        bend = np.maximum(-row_dot(curvature, logs), 0.05 / spread**2)
        before = peak
        peak = np.clip(peak + np.clip(row_dot(slope, logs) / bend, -width, width), low, high)
    if not ricker:
        # A line is as exact for a ratio, and much steadier near the band's edge.
        slope = _derivative_weights(levels, peak, width, 1)[0]
    flag = flag_where((peak <= low) | (peak >= high), Flag.SEARCH_LIMIT)
    flag |= flag_where(np.abs(peak - before) > _SETTLED * width, Flag.NOT_CONVERGED)
    # The measured slope gives CA wherever it is read, so only the closed form needs the peak.
    return peak, slope, bend, flag * ricker


def _derivative_weights(
    levels: Levels, at: Array, width: Array, degree: int
) -> tuple[Array, Array]:
    """Return the weights of the first two derivatives of a polynomial fitted under a Gaussian."""
    x = (levels.frequency - at[:, None]) / width[:, None]
    terms = [np.exp(-0.5 * x**2) * levels.band]
    for _ in range(2 * degree):
        terms.append(terms[-1] * x)
    order = np.arange(degree + 1)
    normal = np.stack([term.sum(axis=-1) for term in terms], axis=-1)[:, order[:, None] + order]
    # A band of three bins cannot fix a cubic. The load leaves a straight line exact.
    normal += np.diag(np.where(order > 1, 1e-8, 1e-100))
    weights = np.linalg.inv(normal)[:, 1:3] @ np.stack(terms[: degree + 1], axis=1)
    return weights[:, 0] / width[:, None], 2 * weights[:, -1] / width[:, None] ** 2
