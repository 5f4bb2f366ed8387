"""The dominant frequency method."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag, flag_where
from xqattn.core.options import increasing_pair
from xqattn.core.pairs import PairList, Ref
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate_pairs
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.tiles import PairMethod
from xqattn.transforms.windows import Taper, Window

_SCAN_POINTS = 20
_NEWTON_STEPS = 3
_LEAST_EXPONENT = -600
# Each level's moments are tabulated against ln(CA · bin spacing), from no effect to the loss of
# all but the lowest bin.
_TABLE = np.linspace(np.log(1e-6), np.log(2.0), 256)


def dfm(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    pairs: PairList = None,
    span: float | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    q_range: tuple[float, float] = (5, 300),
    refine: bool = True,
) -> xr.Dataset:
    """Estimate Q as the value that gives the upper spectrum the lower one's centre and width.

    The power spectrum P of the upper level is attenuated by exp(−2π·f·Δt/Q). Its dominant frequency
    f_d = Σ f·P / Σ P and width σ = Σ (f − f_d)²·P / Σ P are compared with the lower level's in
    O_f = Q·(δf_d)² and O_σ = Q·(δσ)², and Q minimises O_f/max O_f + O_σ/max O_σ (Margrave, "Case
    study: measurement of Q and cumulative attenuation from VSP data", equations 10 to 16). The
    power of the noise is subtracted first, since it would pull f_d to the middle of the band.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.
    q_range : (float, float)
        Limits of the search. An estimate at a limit is flagged.
    refine : bool
        Find the minimum between whole numbers. With False, Q is the best whole number.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``, and the ``dominant_frequency`` of the lower level and
        ``ref_dominant_frequency`` of the upper one, in Hz.

    Examples
    --------
    >>> import xarray as xr, xqattn
    >>> layer = {"vp": ("depth", [2500.0]), "density": ("depth", [2200.0]), "q": ("depth", [50.0])}
    >>> earth = xr.Dataset(layer, {"depth": ("depth", [0.0], {"units": "m"})})
    >>> wavelet = xqattn.wavelets.ricker(40.0, dt=0.002)
    >>> ds = xqattn.model_vsp(earth, depth=[400, 700, 1000], wavelet=wavelet, duration=1.0)
    >>> ds.attn.dfm(ref=400, refine=False).q.values
    array([nan, 50., 50.])
    """
    low, high = increasing_pair("q_range", q_range, "the least and greatest Q, such as (5, 300)")
    limits = (low, high) if refine else (float(np.ceil(low)), float(np.floor(high)))
    if not 0 < limits[0] < limits[1]:
        raise InputError(f"q_range=({low:g}, {high:g}) must span positive Q, such as (5, 300).")
    method = PairMethod(
        "dfm",
        partial(DominantFrequency, limits=limits, refine=refine),
        {"q_range": (low, high), "refine": refine},
        {
            "dominant_frequency": ("Hz", "dominant frequency at the lower level"),
            "ref_dominant_frequency": ("Hz", "dominant frequency at the reference"),
        },
        power_weighted=True,
    )
    result = estimate_pairs(ds, method, ref, pairs, span, band, window, taper, var)
    if not refine:
        # Δt/(Δt/Q) is not always Q to the last bit.
        result["q"] = result["q"].copy(data=result["q"].data.round())
    return result


class DominantFrequency:
    """Minimise the objective with a coarse scan of tabulated moments, then Newton's method.

    The arrays of a batch are (frequency, pair) or (trial, pair), which keeps NumPy's loops long.
    """

    def __init__(self, levels: Levels, limits: tuple[float, float], refine: bool) -> None:
        self._levels, self._limits, self._refine = levels, limits, refine
        self._trials = np.geomspace(*limits, _SCAN_POINTS)
        self._step = levels.frequency[1] - levels.frequency[0]
        raw = levels.amplitude**2 * levels.band
        power = raw - np.minimum(levels.noise_floor, 0.99 * raw)
        total = power.sum(axis=-1, keepdims=True)
        self._power = power = power / total
        # δP/ΣP = Re(this · δX).
        self._power_gradient = 2 * raw * levels.log_gradient / total
        self._offset = levels.frequency - levels.frequency[0]
        self._powers = self._offset ** np.arange(5)[:, None]
        self._centre, self._width = self._moments(power.T)[:2]
        decay = self._decay(np.exp(_TABLE) / self._step)
        sums = [(power * self._powers[n]) @ decay for n in range(3)]
        centres = sums[1] / sums[0]
        tables = (centres.ravel(), (sums[2] / sums[0] - centres**2).ravel())
        self._tables = [(table, np.diff(table)) for table in tables]
        # How a level's own centre and width follow its power, which no pair changes.
        from_centre = self._offset - self._centre[:, None]
        shapes = np.stack([from_centre, from_centre**2 - self._width[:, None]])
        self._responses = [levels.noise_response(one * self._power_gradient) for one in shapes]
        self._variances, self._leverages = _gram(*self._responses), _gram(*(2 * shapes * power))

    def _moments(self, power: Array) -> tuple[Array, Array, Array, Array]:
        """Return four cumulants of frequency; each is −1/2π times the last one's ∂/∂CA."""
        sums = self._powers @ power
        m1, m2, m3, m4 = sums[1:] / sums[0]
        square = m1 * m1
        width = m2 - square
        third = m3 - m1 * (3 * width + square)
        return m1, width, third, m4 - 4 * m1 * third - 3 * width**2 - square * (6 * width + square)

    def _decay(self, ca: Array) -> Array:
        exponent = np.multiply.outer(-2 * np.pi * self._offset, ca)
        if exponent[-1].min() < _LEAST_EXPONENT:
            np.maximum(exponent, _LEAST_EXPONENT, out=exponent)
        return np.exp(exponent, out=exponent)

    def _scan(self, pairs: Pairs, delta_t: Array) -> tuple[Array, Array, Array]:
        """Return the best trial, and the weights 1/max O_f and 1/max O_σ."""
        spacing, trials = _TABLE[1] - _TABLE[0], self._trials[:, None]
        place = (np.log(delta_t * self._step) - _TABLE[0]) / spacing - np.log(trials) / spacing
        np.clip(place, 0, _TABLE.size - 1.001, out=place)
        cell = place.astype(np.intp)
        place -= cell
        cell += pairs.upper * _TABLE.size
        terms, weights = [], []
        for (table, rise), own in zip(self._tables, (self._centre, self._width), strict=True):
            term = rise.take(cell, mode="clip")
            term *= place
            term += table.take(cell, mode="clip")
            term -= own.take(pairs.lower)
            term *= term
            term *= trials
            weights.append(1 / np.maximum(term.max(axis=0), 1e-100))
            terms.append(np.multiply(term, weights[-1], out=term))
        return np.add(terms[0], terms[1], out=terms[0]).argmin(axis=0), weights[0], weights[1]

    def __call__(self, pairs: Pairs) -> dict[str, Array]:
        """Estimate a batch of pairs."""
        forward, trials = pairs.delta_t > 0, self._trials
        delta_t = np.where(forward, pairs.delta_t, 1.0)
        best, a, b = self._scan(pairs, delta_t)
        most = delta_t / trials.take(best - 1, mode="clip")
        least = delta_t / trials.take(best + 1, mode="clip")
        upper = self._power.take(pairs.upper, 0).T.copy()
        centre, width = self._centre[pairs.lower], self._width[pairs.lower]
        ca = delta_t / trials[best]
        for _ in range(_NEWTON_STEPS):
            k1, k2, k3, k4 = self._moments(self._decay(ca) * upper)
            r1, r2 = centre - k1, width - k2
            ar1, br2 = a * r1, b * r2
            # The objective is R/CA with R = a·r1² + b·r2², so its minimum has R'·CA = R.
            slope = 4 * np.pi * (ar1 * k2 + br2 * k3)
            stiffness = a * k2**2 + b * k3**2 + 1e-300
            bend = 8 * np.pi**2 * np.maximum(stiffness - ar1 * k3 - br2 * k4, stiffness / 4)
            ca = ca - (slope - (ar1 * r1 + br2 * r2) / ca) / bend
            ca = np.minimum(np.maximum(ca, least), most)
        if not self._refine:
            whole = np.clip(np.floor(delta_t / ca), self._limits[0], self._limits[1] - 1)
            costs = []
            for q in (whole, whole + 1):
                m1, m2 = self._moments(upper * self._decay(delta_t / q))[:2]
                costs.append(q * (a * (centre - m1) ** 2 + b * (width - m2) ** 2))
            ca = delta_t / (whole + (costs[1] < costs[0]))
        q = delta_t / ca
        at_limit = (q <= self._limits[0] * (1 + 1e-9)) | (q >= self._limits[1] * (1 - 1e-9))
        gains = np.stack([a * k2, b * k3]) / (-2 * np.pi * stiffness)
        errors = self._errors(pairs, upper, ca, gains, k1, k2)
        upper_centre = self._centre[pairs.upper]
        return {
            "ca": np.where(forward, ca, np.nan),
            **{name: np.where(forward, values, np.nan) for name, values in errors.items()},
            "flag": flag_where(at_limit & forward, Flag.SEARCH_LIMIT)
            # The factor Q in the objective gives a finite Q even where the frequency has risen.
            | flag_where(centre > upper_centre, Flag.NEGATIVE_ATTENUATION),
            "dominant_frequency": centre + self._levels.frequency[0],
            "ref_dominant_frequency": upper_centre + self._levels.frequency[0],
        }

    def _errors(
        self, pairs: Pairs, upper: Array, ca: Array, gains: Array, centre: Array, width: Array
    ) -> dict[str, Array]:
        """Linearise the minimum: δCA = gains · (δ of the misses in centre and in width)."""
        decay = self._decay(ca)
        # gains[0]·(f − centre) + gains[1]·((f − centre)² − width), as a polynomial in f.
        constant = gains[1] * (centre**2 - width) - gains[0] * centre
        terms = np.stack([constant, gains[0] - 2 * gains[1] * centre, gains[1]])
        decay *= self._powers[:3].T @ (terms / -np.einsum("fp,fp->p", upper, decay))
        gradient = self._power_gradient.take(pairs.upper, 0)
        gradient *= decay.T
        response = self._levels.noise_response(gradient, pairs.upper)
        products = np.stack([gains[0] ** 2, 2 * gains[0] * gains[1], gains[1] ** 2], axis=-1)
        # Pairs.noise_variance, with the lower level's part taken from what __init__ worked out.
        variance = row_dot(response, response)
        variance += row_dot(products, self._variances.take(pairs.lower, 0))
        if pairs.correlation is not None:
            for gain, lower in zip(gains, self._responses, strict=True):
                variance += 2 * pairs.correlation * gain * row_dot(response, lower[pairs.lower])
        return {
            "noise_variance": np.maximum(variance, 0),
            "leverage": np.maximum(row_dot(products, self._leverages.take(pairs.lower, 0)), 0),
        }


def _gram(first: Array, second: Array) -> Array:
    """Return each row's three inner products of two vectors."""
    return np.stack([row_dot(first, first), row_dot(first, second), row_dot(second, second)], -1)
