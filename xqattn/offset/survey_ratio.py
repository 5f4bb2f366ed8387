"""Read the change of CA and of traveltime at each level, from the ratio of two surveys' spectra.

ln(X / X₀) = s(f) + g − π·f·ΔCA + i·(θ(f) − 2π·f·Δt), where s and θ are the change of the source.
The amplitude alone gives ΔCA, so no law of dispersion is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.band import band_mask
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.estimators.engine.likelihood import (
    LEAST_SIGNAL_TO_NOISE,
    Law,
    Powers,
    best_delays,
    excess_power,
    search_reach,
    with_smooth_noise,
)
from xqattn.estimators.engine.prepare import map_gathers
from xqattn.layers.joint.steps import LevelStep, SharedStep
from xqattn.layers.rays.traces import (
    READING_SIZES,
    READINGS,
    Use,
    blank_readings,
    folded,
    leading_modes,
)
from xqattn.layers.screening import SPOILT, is_readable, without_strays
from xqattn.transforms.neighbours import running_median

_OUTPUTS = {**READINGS, **dict.fromkeys(("delay", "baseline_ca"), (("depth",), float))}
_ROUNDS = 3
# A ratio of powers. Nearer the noise, the logarithm of an amplitude is biased.
_CLEAR_OF_NOISE = 5.0
# In periods. A change of CA under this is never held against a level.
_LEAST_SPIKE = 1e-3
# The mean square of the log ratio's residual at which two arrivals are no longer twins.
_POOR_MISFIT = 0.1


def read_ratios(new: xr.Dataset, old: xr.Dataset, use: xr.DataArray) -> xr.Dataset:
    """Return ``READINGS`` of the change of CA, with ``delay`` and ``baseline_ca``, lazily."""
    names = ("spectrum", "noise_power", "first_break", "flag", "first_bin", "last_bin")
    extra = {f"old_{name}": old[name].reset_coords(drop=True) for name in names}
    bins = xr.DataArray(np.arange(new.sizes["frequency"]), {"frequency": new["frequency"].values})
    extra |= {"use": use, "bin": bins.expand_dims(depth=new["depth"].values)}
    return map_gathers(_read_ratio, new, _OUTPUTS, sizes=READING_SIZES, extra=extra)


def _read_ratio(new: Levels) -> dict[str, Any]:
    extra, found = new.extra, blank_readings(_OUTPUTS, new.extra["use"])
    bins = extra["bin"][0]
    band = (
        new.band & band_mask(extra["old_first_bin"], extra["old_last_bin"], bins[-1] + 1)[:, bins]
    )
    flag = new.flag | extra["old_flag"].astype(new.flag.dtype)
    new = replace(new, band=band, flag=flag)
    rows = np.flatnonzero(is_readable(new))
    if rows.size < 2:
        return found
    new = new.take(rows)
    spectrum, noise, time = (
        new.extra[f"old_{n}"] for n in ("spectrum", "noise_power", "first_break")
    )
    old = replace(new, spectrum=spectrum, amplitude=np.abs(spectrum), noise_power=noise, time=time)
    try:
        fit = _RatioFit(_steadied(new), _steadied(old))
        by_level, of_shot = fit.by_level(), fit.of_shot()
    except np.linalg.LinAlgError:
        found["use"][rows] = Use.UNLIKE_NEIGHBOURS
        return found
    for name, values in by_level.items():
        found[name][rows] = values
    return found | of_shot


def _steadied(levels: Levels) -> Levels:
    """Smooth the noise, and raise it where a short sample has made a level look the quietest."""
    levels = with_smooth_noise(levels)
    share = row_dot(levels.noise_power, levels.band) / row_dot(levels.amplitude**2, levels.band)
    factor = np.clip(running_median(share, 3) / (share + 1e-300), 1, 2)
    return replace(levels, noise_power=levels.noise_power * factor[:, None])


@dataclass(frozen=True)
class _Slopes:
    """Log amplitudes fitted with one source, and a gain and a CA a level."""

    ca: Array
    residual: Array
    own: LevelStep
    shared: SharedStep

    @classmethod
    def of(cls, logs: Array, weight: Array, used: Array, law: Law) -> _Slopes:
        # What is common comes off first, since the solver leaves a millionth of it behind.
        logs = logs - np.average(logs[used], 0, weight[used])
        own = LevelStep.of(law, weight, weight * logs + 0j, with_phase=False)
        shared = SharedStep.solve(law, own, used, np.zeros(used.size), (1.0, 0.0))
        ca = own.ca() - shared.lever @ shared.step
        rest = logs - shared.log_source.real - np.outer(ca, law.loss)
        return cls(ca, rest - np.average(rest, -1, weight)[:, None], own, shared)


class _RatioFit:
    """The levels of one shot in both surveys, with weights that are learnt in a few rounds."""

    def __init__(self, new: Levels, old: Levels) -> None:
        self._new, self._old, self._powers = new, old, (Powers.of(new), Powers.of(old))
        typical = np.sum(np.sqrt(self._powers[0].signal * self._powers[1].signal) * new.band, 0)
        self._law = Law.about(new.frequency, typical + 1e-30)
        self._period = float(typical.sum() / (typical @ new.frequency))
        self._redundancy, self._used = new.redundancy[0], np.ones(new.time.size, bool)
        ratio, ripple = new.log_amplitude - old.log_amplitude, np.full(new.time.size, 0.01)
        self._signal = [powers.signal for powers in self._powers]
        for _ in range(_ROUNDS):
            self._weigh(ripple)
            self._slopes = _Slopes.of(ratio, self._weight, self._used, self._law)
            ripple = self._ripple()
            self._used = self._sound()
            self._signal = self._shared_signal()
        self._weigh(ripple)
        self._slopes = _Slopes.of(ratio, self._weight, self._used, self._law)

    def _weigh(self, ripple: Array) -> None:
        """Set the variance of the log ratio from noise and from unit ripple, and the weights."""
        pairs = list(zip(self._powers, self._signal, strict=True))
        self._each = [powers.noise / signal / 2 for powers, signal in pairs]
        self._from_noise = self._each[0] + self._each[1]
        self._from_ripple = np.mean([powers.ripple / signal for powers, signal in pairs], 0) / 2
        clear = np.clip(1 - 2 * _CLEAR_OF_NOISE * np.maximum(*self._each), 1e-6, 1)
        variance = self._from_noise + ripple[:, None] * self._from_ripple
        self._weight = clear * self._new.band / variance / self._redundancy + 1e-30

    def _shared_signal(self) -> list[Array]:
        """Move each amplitude to the fitted ratio, so that no weight follows its own error."""
        share, residual = self._each[0] / self._from_noise, self._slopes.residual
        moves = zip((self._new, self._old), self._powers, (-share, 1 - share), strict=True)
        return [
            np.exp(
                2 * np.clip(levels.log_amplitude - np.log(powers.scale) + part * residual, -30, 5)
            )
            for levels, powers, part in moves
        ]

    def _ripple(self) -> Array:
        """Return each level's relative misfit beyond the noise, or its neighbours' if more."""
        weight, squares = self._weight, self._slopes.residual**2
        excess = excess_power(squares, self._from_noise, weight, np.array(2 * self._redundancy))
        self._misfit = excess / weight.sum(axis=-1)
        ripple = excess / row_dot(weight, self._from_ripple)
        return np.maximum(np.maximum(running_median(ripple, 4), np.median(ripple) / 2), ripple)

    def _sound(self) -> Array:
        """Leave out levels whose change is a spike, as when a receiver's coupling has changed."""
        error = np.maximum(np.sqrt(self._slopes.own.variance), _LEAST_SPIKE * self._period)
        every = np.ones(error.size, bool)
        return without_strays(every, self._slopes.ca, self._new.depth, error)

    def _delays(self) -> Array:
        """Return each level's phase delay, apart from a constant, whatever its polarity."""
        new, weight, shape = self._new, self._weight, self._law.delay
        turn = np.exp(1j * (np.angle(new.spectrum) - np.angle(self._old.spectrum)))
        source = turn[np.argmax(weight.sum(axis=-1) * self._used)]
        cross = weight * turn * source.conj()
        lags, fits = best_delays(cross, new.frequency, new.dt, search_reach(new))
        sign = np.where(fits[1] > fits[0], -1, 1)
        delay = np.where(sign < 0, lags[1], lags[0])
        for _ in range(2 * _ROUNDS):
            left = sign[:, None] * turn * np.exp(-1j * np.outer(delay, shape))
            phase = np.angle(left * (self._used @ (weight * left)).conj())
            delay = delay + (weight * phase) @ shape / (weight @ shape**2)
        return delay + new.time - self._old.time

    def by_level(self) -> dict[str, Array]:
        """Return the readings that have a value for each level."""
        new, slopes, own = self._new, self._slopes, self._slopes.own
        gradient = self._weight * own.tilt * own.variance[:, None]
        responses = (s.noise_response(gradient * s.log_gradient) for s in (new, self._old))
        noise = sum(row_dot(response, response) for response in responses)
        mixed = 2 * new.correlation_table[new.correlation_row].sum(axis=-1) - 1
        leverage = (gradient * own.tilt)[self._used].sum(axis=0)
        count = leverage.sum() ** 2 / (leverage @ leverage) / self._redundancy
        self._freedom = max(count - 2, 2.0)
        residual = gradient * slopes.residual * np.sqrt(self._redundancy * count / self._freedom)
        heard = np.sum(new.band / self._from_noise, axis=-1) / self._redundancy
        faults = (
            (new.flag & int(SPOILT))
            | flag_where(heard < 4 * LEAST_SIGNAL_TO_NOISE, Flag.LOW_SIGNAL)
            | flag_where(self._misfit > _POOR_MISFIT, Flag.POOR_FIT)
        )
        # The baseline's own ripple does not cancel, so its bins count by their strength alone.
        plain = new.band / (self._each[1] + 0.1 * self._powers[1].ripple / self._powers[1].signal)
        baseline = _Slopes.of(self._old.log_amplitude, plain + 1e-30, self._used, self._law)
        return {
            "ca": slopes.ca,
            "variance": own.variance,
            "noise": noise * np.maximum(mixed, 1),
            "source_error": leading_modes(slopes.shared.reading_errors() * self._used[:, None]),
            "residual": folded(residual, new.frequency, new.frequency[1] - new.frequency[0]),
            "time": new.time,
            "misfit": self._misfit,
            "use": np.where(self._used, Use.USED, Use.UNLIKE_NEIGHBOURS),
            "faults": faults,
            "delay": self._delays(),
            "baseline_ca": baseline.ca,
        }

    def of_shot(self) -> dict[str, float]:
        """Return the readings that the levels share. Call it after ``by_level``."""
        low, high = self._new.frequency[self._new.band.any(axis=0)][[0, -1]]
        band = {"band_low": low, "band_high": high}
        return {"period": self._period, "freedom": self._freedom, **band}
