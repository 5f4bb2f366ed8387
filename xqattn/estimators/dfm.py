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
from xqattn.estimators.engine import dominant_search as dominant
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import estimate_pairs
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.tiles import PairMethod
from xqattn.transforms.windows import Taper, Window

_SCAN_POINTS = 20
# A last step of more than this share of the answer has not converged.
_SETTLED = 0.03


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
        dense=True,
        power_weighted=True,
    )
    result = estimate_pairs(ds, method, ref, pairs, span, band, window, taper, var)
    if not refine:
        # Δt/(Δt/Q) is not always Q to the last bit.
        result["q"] = result["q"].copy(data=result["q"].data.round())
    return result


class DominantFrequency:
    """Minimise the objective with a coarse scan of tabulated moments, then Newton's method.

    Frequency is counted in bins from the first, and CA as the loss 2π·CA·(bin spacing).
    """

    def __init__(self, levels: Levels, limits: tuple[float, float], refine: bool) -> None:
        self._levels, self._limits, self._refine = levels, limits, refine
        self._trials = np.geomspace(*limits, _SCAN_POINTS)
        self._step = levels.frequency[1] - levels.frequency[0]
        self._bins = np.arange(float(levels.frequency.size))
        raw = levels.amplitude**2 * levels.band
        power = raw - np.minimum(levels.noise_floor, 0.99 * raw)
        total = power.sum(axis=-1, keepdims=True) + 1e-300
        self._power = power = np.ascontiguousarray(power / total)
        # δP/ΣP = Re(this · δX).
        self._power_gradient = 2 * raw * levels.log_gradient / total
        self._coloured = levels.coloured(self._power_gradient)
        self._centre, self._width = self._moments(power)
        losses = np.exp(dominant.TABLE_START + dominant.TABLE_STEP * np.arange(dominant.TABLE_SIZE))
        self._tables = np.stack(self._moments(power, self._decay(losses).T), axis=1)
        # How a level's own centre and width follow its power, which no pair changes.
        shapes = self._shapes(self._centre, self._width)
        self._responses = [levels.noise_response(one * self._power_gradient) for one in shapes]
        self._variances, self._leverages = _gram(*self._responses), _gram(*(2 * shapes * power))

    def _decay(self, loss: Array) -> Array:
        return np.exp(-np.minimum(loss, 600 / self._bins.size)[:, None] * self._bins)

    def _moments(self, power: Array, decay: Array | None = None) -> tuple[Array, Array]:
        """Return each row's centre and width, or those under each column of ``decay``."""
        decay = np.ones(self._bins.size) if decay is None else decay
        total, first, second = ((power * self._bins**n) @ decay for n in range(3))
        total += 1e-300
        first /= total
        return first, second / total - first**2

    def _shapes(self, centre: Array, width: Array) -> Array:
        away = self._bins - centre[:, None]
        return np.stack([away, away**2 - width[:, None]])

    def __call__(self, pairs: Pairs) -> dict[str, Array]:
        """Estimate a batch of pairs."""
        levels, forward, per_loss = self._levels, pairs.delta_t > 0, 0.5 / np.pi / self._step
        lag = np.where(forward, pairs.delta_t / per_loss, 1.0)
        centre, width = self._centre[pairs.lower], self._width[pairs.lower]
        by_pair = (pairs.upper, lag, np.log(lag), centre, width)
        found = np.empty((7, *lag.shape))
        dominant.search(
            *(np.broadcast_to(each, lag.shape).flatten() for each in by_pair),
            *(self._trials, self._tables, self._power, self._coloured),
            *(np.array(levels.gather), levels.taper_overlaps, found.reshape(7, -1)),
        )
        loss = found[dominant.LOSS]
        unsettled = np.abs(found[dominant.STEP]) > _SETTLED * loss
        errors = self._errors(pairs, found)
        if not self._refine:
            loss = lag / self._best_whole(pairs, lag, found)
        low, high = self._limits
        at_limit = (lag <= low * (1 + 1e-9) * loss) | (lag >= high * (1 - 1e-9) * loss)
        upper_centre, scale = self._centre[pairs.upper], np.where(forward, per_loss, np.nan)
        squared = scale * scale
        return {
            "ca": scale * loss,
            **{name: squared * np.maximum(values, 0) for name, values in errors.items()},
            "flag": flag_where(at_limit & forward, Flag.SEARCH_LIMIT)
            | flag_where(unsettled & forward, Flag.NOT_CONVERGED)
            # The factor Q in the objective gives a finite Q even where the frequency has risen.
            | flag_where(centre > upper_centre, Flag.NEGATIVE_ATTENUATION),
            "dominant_frequency": centre * self._step + levels.frequency[0],
            "ref_dominant_frequency": upper_centre * self._step + levels.frequency[0],
        }

    def _best_whole(self, pairs: Pairs, lag: Array, found: Array) -> Array:
        """Return the better of the two whole numbers about each Q."""
        whole = np.clip(np.floor(lag / found[dominant.LOSS]), self._limits[0], self._limits[1] - 1)
        upper, costs = self._power[np.broadcast_to(pairs.upper, lag.shape).ravel()], []
        for q in (whole, whole + 1):
            centre, width = self._moments(upper * self._decay((lag / q).ravel()))
            of_centre = (self._centre[pairs.lower] - centre.reshape(q.shape)) ** 2
            of_width = (self._width[pairs.lower] - width.reshape(q.shape)) ** 2
            weighted = found[dominant.OF_CENTRE] * of_centre + found[dominant.OF_WIDTH] * of_width
            costs.append(q * weighted)
        return whole + (costs[1] < costs[0])

    def _errors(self, pairs: Pairs, found: Array) -> dict[str, Array]:
        """Linearise the minimum: δloss = gains · (δ of the misses in centre and in width)."""
        first, second = gains = found[dominant.PER_CENTRE : dominant.PER_WIDTH + 1]
        products = first * first, 2 * first * second, second * second
        variance, leverage = (
            sum(product * own[pairs.lower] for product, own in zip(products, gram, strict=True))
            for gram in (self._variances, self._leverages)
        )
        variance += found[dominant.VARIANCE]
        if pairs.correlation is not None and (near := pairs.correlation != 0).any():
            upper, lower = (rows[near] for rows in np.broadcast_arrays(pairs.upper, pairs.lower))
            decay = self._decay(found[dominant.LOSS][near])
            shapes = self._shapes(*self._moments(passed := self._power[upper] * decay))
            decay *= np.einsum("np,npf->pf", gains[:, near], shapes)
            decay /= passed.sum(axis=-1, keepdims=True) + 1e-300
            response = self._levels.noise_response(decay * self._power_gradient[upper], upper)
            for gain, own in zip(gains[:, near], self._responses, strict=True):
                variance[near] -= 2 * pairs.correlation[near] * gain * row_dot(response, own[lower])
        return {"noise_variance": variance, "leverage": leverage}


def _gram(first: Array, second: Array) -> Array:
    """Return each row's three inner products of two vectors."""
    return np.stack([row_dot(first, first), row_dot(first, second), row_dot(second, second)])
