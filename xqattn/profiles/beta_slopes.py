"""β(f) as the slope of log amplitude against traveltime, and what follows from it linearly.

Every estimate is a weighted sum of the levels' log amplitudes. Its error comes from the levels'
residuals, which also tell how far errors at different frequencies go together: a poorly coupled
level shifts every frequency alike, and no average over frequency removes that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.results import Z95, common_values
from xqattn.core.types import Array

# With fewer degrees of freedom, a unit borrows the residuals of the others.
_OWN_FREEDOM = 3
_SPOILING_SHARE = 0.1


@dataclass(frozen=True)
class Levels:
    """Log amplitudes on (frequency, level), NaN where unusable, and the doubts about them."""

    log_amplitude: Array
    weak: Array
    line: Array


@dataclass(frozen=True)
class Slope:
    """β = Σ weights · log amplitude at each frequency, with the residuals that give its error."""

    weights: Array
    residuals: Array
    freedom: Array
    flag: Array

    def beta(self, levels: Levels) -> Array:
        """Return β in 1/s, NaN where fewer than two levels are left."""
        beta = (self.weights * np.nan_to_num(levels.log_amplitude)).sum(axis=-1)
        return np.where(self.flag & Flag.UNRESOLVED, np.nan, beta)


def fit_slope(
    levels: Levels, members: Array, time: Array, above: Sequence[tuple[Slope, Array]] = ()
) -> Slope:
    """Fit one unit's levels against the time that their rays spend in it.

    ``above`` pairs each shallower unit with the rays' times in it. These differ between the
    rays of an offset source, so that unit's loss is taken out first.
    """
    members = members & np.isfinite(time)
    live = np.isfinite(levels.log_amplitude) & members
    count = live.sum(axis=-1)

    def centred(values: Array) -> Array:
        values = np.where(live, values, 0.0)
        return live * (values - (values.sum(axis=-1) / np.maximum(count, 1))[:, None])

    lever = centred(time)
    spread = (lever**2).sum(axis=-1)
    resolved = spread > 1e-14
    own = -lever / np.where(resolved, spread, np.inf)[:, None]
    weights, values = own, centred(levels.log_amplitude)
    for slope, time_there in above:
        extra = centred(time_there)
        weights = weights + (own * extra).sum(axis=-1, keepdims=True) * slope.weights
        values = values + extra * np.nan_to_num(slope.beta(levels))[:, None]
    residuals = values + lever * (own * values).sum(axis=-1, keepdims=True)
    # Levels that are dead at every frequency are simply absent.
    present = members & (np.isfinite(levels.log_amplitude) | levels.weak).any(axis=0)
    enough = _SPOILING_SHARE * present.sum()
    flag = (
        flag_where(~resolved, Flag.UNRESOLVED)
        | flag_where(levels.weak[:, present].sum(axis=-1) > enough, Flag.LOW_SIGNAL)
        | flag_where(levels.line[:, present].sum(axis=-1) > enough, Flag.NOISE_LINE)
    )
    freedom = np.where(resolved, count - 2, 0)
    return Slope(weights, residuals[:, members] * resolved[:, None], freedom, flag)


def fit_units(levels: Levels, members: Array, times: Array) -> list[Slope]:
    """Fit every unit from the top down. ``members`` and ``times`` are on (unit, level)."""
    slopes: list[Slope] = []
    for inside, time in zip(members, times, strict=True):
        slopes.append(fit_slope(levels, inside, time, list(zip(slopes, times, strict=False))))
    return slopes


def with_enough_freedom(slopes: Sequence[Slope]) -> list[Slope]:
    """Let units of few levels take their error from the residuals of all units."""
    residuals, freedom = _pooled(slopes)
    return [
        slope
        if slope.freedom.max() >= _OWN_FREEDOM
        else Slope(slope.weights, residuals, freedom, slope.flag)
        for slope in slopes
    ]


def stacked(slopes: Sequence[Slope], delta_t: Array) -> Slope:
    """Return the units' effective β, their mean by traveltime: 1/Qe = Σ (τ/Q) / Σ τ."""
    shares = delta_t / max(delta_t.sum(), np.finfo(float).tiny)
    weights = np.tensordot(shares, [slope.weights for slope in slopes], 1)
    return Slope(weights, *_pooled(slopes), np.bitwise_or.reduce([s.flag for s in slopes]))


def _pooled(slopes: Sequence[Slope]) -> tuple[Array, Array]:
    return np.hstack([s.residuals for s in slopes]), np.sum([s.freedom for s in slopes], axis=0)


def estimates(
    slope: Slope, levels: Levels, frequency: Array, delta_t: float, wanted: Array
) -> dict[str, Array]:
    """Return β, and Q raw, from a line through β and averaged, each with its 95% interval.

    The line and the average use the ``wanted`` frequencies that carry no flag.
    """
    beta = slope.beta(levels)
    scaled = slope.residuals / np.sqrt(np.maximum(slope.freedom, 1))[:, None]
    known = np.isfinite(beta) & (slope.freedom > 0)
    variance = (slope.weights**2).sum(axis=-1) * (scaled**2).sum(axis=-1)
    std = np.where(known, np.sqrt(variance), np.nan)
    per_q = np.pi * frequency
    out = _as_q(beta / per_q, std / per_q, slope.freedom, delta_t, slope.flag)
    out |= {"beta": beta, "beta_std": std}

    sound = wanted & (slope.flag == 0)
    line, line_std = np.full((2, frequency.size), np.nan)
    mean = mean_std = freedom = np.nan
    if sound.sum() >= 2:
        basis = np.column_stack([np.ones(frequency.size), frequency])
        # Rows: the line's intercept, its gradient, and the mean of 1/Q.
        sums = np.vstack([np.linalg.pinv(basis[sound]), 1 / (sound.sum() * per_q[sound])])
        weights, scaled = slope.weights[sound], scaled[sound]
        covariance = sums @ ((weights @ weights.T) * (scaled @ scaled.T)) @ sums.T
        freedom = np.median(slope.freedom[sound])
        values = sums @ beta[sound]
        line, mean = basis @ values[:2], values[2]
        line_std = np.sqrt(np.abs(((basis @ covariance[:2, :2]) * basis).sum(axis=-1)))
        mean_std = np.sqrt(np.abs(covariance[2, 2]))
    out["beta_fit"] = line
    for kind, value, error in (("fit", line / per_q, line_std / per_q), ("mean", mean, mean_std)):
        q = _as_q(np.asarray(value), np.asarray(error), np.asarray(freedom), delta_t)
        out |= {f"q_{kind}{end}": q[f"q{end}"] for end in ("", "_low", "_high")}
    return out


def _as_q(
    inverse_q: Array, std: Array, freedom: Array, delta_t: float, flag: Array | None = None
) -> dict[str, Array]:
    """Map 1/Q to the common values, with Student's t in place of the normal quantile."""
    widening = scipy.special.stdtrit(np.where(freedom > 0, freedom, np.nan), 0.975) / Z95
    flag = np.zeros((), FLAG_DTYPE) if flag is None else flag
    values = common_values(inverse_q * delta_t, widening * std * delta_t, np.asarray(delta_t), flag)
    return values | {"ca_std": std * delta_t}
