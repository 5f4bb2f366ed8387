"""β(f) as the slope of log amplitude against traveltime, and what follows from it linearly.

Every estimate is a weighted sum of the levels' log amplitudes. Its error comes from the levels'
residuals, which also tell how far errors at different frequencies go together: a poorly coupled
level shifts every frequency alike, and no average over frequency removes that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.results import Z95, common_values
from xqattn.core.types import Array

# With fewer degrees of freedom, a unit borrows the residuals of the others.
_OWN_FREEDOM = 3
_SPOILING_SHARE = 0.1
# The standard error of an automatic pick, as a share of traveltime, in units of 1/(πQ).
_PICK_DRIFT = 0.35
# Fewer levels cannot show which of them scatter most.
_MANY_LEVELS = 8
# Signal against noise, in power: below the first a level is dropped, below the second flagged.
_USABLE, _STRONG = 1.0, 10.0
_LEVEL_FLAGS = (Flag.LOW_SIGNAL, Flag.NOISE_LINE, Flag.WINDOW_OFF_RECORD)
_UNSOUND = Flag.LOW_SIGNAL | Flag.NOISE_LINE | Flag.UNRESOLVED


def judged_power(signal: Array, noise: Array) -> tuple[Array, Array]:
    """Return the signal's power, NaN where the noise drowns it, and a flag where it is weak."""
    power = np.where(signal > _USABLE * noise, signal, np.nan)
    return power, flag_where(signal < _STRONG * noise, Flag.LOW_SIGNAL)


@dataclass(frozen=True)
class Levels:
    """Log amplitudes on (frequency, level), NaN where unusable, and the doubts about them."""

    log_amplitude: Array
    flag: Array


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

    @property
    def scaled_residuals(self) -> Array:
        """Residuals whose squares sum to the variance of one level's log amplitude."""
        return self.residuals / np.sqrt(np.maximum(self.freedom, 1))[:, None]

    @property
    def std(self) -> Array:
        """The standard error of β, NaN where no residual is free."""
        variance = (self.weights**2).sum(axis=-1) * (self.scaled_residuals**2).sum(axis=-1)
        known = (self.freedom > 0) & (self.flag & Flag.UNRESOLVED == 0)
        return np.where(known, np.sqrt(variance), np.nan)

    @property
    def sound(self) -> Array:
        """The frequencies that are fit to be combined."""
        return self.flag & _UNSOUND == 0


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
    heard = np.isfinite(levels.log_amplitude) | (levels.flag & Flag.LOW_SIGNAL > 0)
    doubts = levels.flag[:, members & heard.any(axis=0)]
    flag = flag_where(~resolved, Flag.UNRESOLVED)
    for doubt in _LEVEL_FLAGS:
        spoilt = (doubts & doubt > 0).sum(axis=-1) > _SPOILING_SHARE * doubts.shape[-1]
        flag |= flag_where(spoilt, doubt)
    freedom = np.where(resolved, count - 2, 0)
    judged = (count >= _MANY_LEVELS) & (flag & _UNSOUND == 0)
    if judged.any():
        residuals *= _unevenness(residuals[judged], -(own * lever)[judged], count[judged])
    return Slope(weights, residuals[:, members] * resolved[:, None], freedom, flag)


def _unevenness(residuals: Array, pull: Array, count: Array) -> float:
    """Return how much a slope's error exceeds what levels of equal scatter would give it.

    The deepest levels are the noisiest, and have the most ``pull``, their share of the lever.
    """
    variance = residuals**2 / np.maximum(1 - 1 / count[:, None] - pull, 1e-6)
    ratio = count * (pull * variance).sum(axis=-1) / np.maximum(variance.sum(axis=-1), 1e-300)
    return float(np.sqrt(max(ratio.mean(), 1.0)))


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
    slope: Slope, levels: Levels, frequency: Array, delta_t: float, wanted: Array, biases: Array
) -> dict[str, Array]:
    """Return β, and Q raw, from a line through β and averaged, each with its 95% interval.

    The line and the average use the ``wanted`` frequencies that are not weak or on a noise line.
    Each row of ``biases`` is one standard error of β from a cause that leaves no residual.
    """
    beta, std = slope.beta(levels), slope.std
    per_q = np.pi * frequency
    unseen = np.linalg.norm(biases, axis=0)
    out = _as_q(beta / per_q, (std / per_q, unseen / per_q), slope.freedom, delta_t, slope.flag)
    out |= {"beta": beta, "beta_std": np.hypot(std, unseen)}

    sound = wanted & slope.sound
    line, line_std = np.full(frequency.size, np.nan), np.full((2, frequency.size), np.nan)
    values, errors = np.full(3, np.nan), np.full((2, 3), np.nan)
    freedom = np.nan
    if sound.sum() >= 2:
        basis = np.column_stack([np.ones(frequency.size), frequency])
        # Rows: the line's intercept, its gradient, and the mean of 1/Q.
        sums = np.vstack([np.linalg.pinv(basis[sound]), 1 / (sound.sum() * per_q[sound])])
        moved = sums @ biases[:, sound].T
        covariance = np.stack([_covariance(slope, sound, sums), moved @ moved.T])
        freedom = np.median(slope.freedom[sound])
        values = sums @ beta[sound]
        line = basis @ values[:2]
        line_std = np.sqrt(np.abs(((basis @ covariance[:, :2, :2]) * basis).sum(axis=-1)))
        errors = np.sqrt(np.abs(np.diagonal(covariance, 0, 1, 2)))
    out["beta_fit"] = line
    for kind, value, error in (
        ("fit", line / per_q, line_std / per_q),
        ("gradient", values[1] / np.pi, errors[:, 1] / np.pi),
        ("mean", values[2], errors[:, 2]),
    ):
        q = _as_q(np.asarray(value), error, np.asarray(freedom), delta_t)
        out |= {f"q_{kind}{end}": q[f"q{end}"] for end in ("", "_low", "_high")}
    return out


def _covariance(slope: Slope, sound: Array, sums: Array) -> Array:
    """Return the covariance of some weighted sums of β over the sound frequencies."""
    weights, scaled = slope.weights[sound], slope.scaled_residuals[sound]
    if weights.shape[1] * scaled.shape[1] > len(weights) ** 2:
        return sums @ ((weights @ weights.T) * (scaled @ scaled.T)) @ sums.T
    # With few levels, a sum over their pairs is the shorter one.
    responses = ((sums[:, None] * weights.T) @ scaled).reshape(len(sums), -1)
    return responses @ responses.T


def pick_biases(slope: Slope, levels: Levels, frequency: Array, log_spreading: Array) -> Array:
    """Return two standard errors of β that come of taking picks on the pulse for traveltimes.

    Dispersion makes the group time of a pulse differ from a phase time by the order of 1/(πQ), and
    smoothly, so no residual shows it. That scales β, and the spreading through the velocities.
    """
    beta = np.nan_to_num(slope.beta(levels))
    known = slope.sound if slope.sound.any() else slice(None)
    share = _PICK_DRIFT * min(abs(np.median((beta / frequency)[known])) / np.pi, 0.2) / np.pi
    return share * np.stack([beta, slope.weights @ np.nan_to_num(log_spreading)])


def _as_q(
    inverse_q: Array, errors: Any, freedom: Array, delta_t: float, flag: Array | None = None
) -> dict[str, Array]:
    """Map 1/Q to the common values, with Student's t for the error that residuals gave.

    ``errors`` holds that error, and one that is known beforehand.
    """
    std, unseen = errors
    widening = scipy.special.stdtrit(np.where(freedom > 0, freedom, np.nan), 0.975) / Z95
    flag = np.zeros((), FLAG_DTYPE) if flag is None else flag
    values = common_values(
        inverse_q * delta_t, np.hypot(widening * std, unseen) * delta_t, np.asarray(delta_t), flag
    )
    return values | {"ca_std": np.hypot(std, unseen) * delta_t}
