"""Maximise the likelihood of two noisy spectra that share an unknown source."""

from __future__ import annotations

import copy

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.likelihood import (
    LEAST_SIGNAL_TO_NOISE,
    MOST_INVERSE_Q,
    ODDS_AGAINST_REVERSAL,
    PHASE_DISAGREES,
    POOR_MISFIT,
    Law,
    Powers,
    best_delays,
    excess_power,
    scaled_spectrum,
    search_reach,
    with_smooth_noise,
    without,
    worth_using,
)
from xqattn.estimators.engine.misfit import student_factor
from xqattn.estimators.engine.true_amplitude import law_variance

_TRIAL_STEPS, _STEPS = 2, 6
_REWEIGHTED_AT = (1, 3)
# In standard errors: where a doubt of the given gain widens the interval, and where it is flagged.
_DOUBTFUL, _WRONG = 2.5, 4.0


@compiled
def _residuals(
    upper: Array,
    lower: Array,
    ratio: Array,
    passed: Array,
    errors: Array,
    usable: Array,
    real: Array,
    both: Array,
) -> None:
    """Fill in the residual's variance, precision and weight; and the residual and the model."""
    for p in range(upper.shape[0]):
        for f in range(upper.shape[1]):
            variance = errors[1, p, f] + passed[p, f] * errors[0, p, f]
            inverse, residual = 1 / variance, lower[p, f] - ratio[p, f] * upper[p, f]
            model = lower[p, f] - residual * (errors[1, p, f] * inverse)
            real[0, p, f], real[1, p, f] = variance, usable[p, f] * inverse
            real[2, p, f] = real[1, p, f] * (model.real**2 + model.imag**2)
            both[0, p, f], both[1, p, f] = residual, model


def _turned(size: Array, phase: Array) -> Array:
    """Return size·exp(i·phase). Sines in single precision cost a tenth, and err by about 1e-7."""
    angle, out = phase.astype(np.float32), np.empty(size.shape, complex)
    np.multiply(size, np.cos(angle), out=out.real)
    np.multiply(size, np.sin(angle), out=out.imag)
    return out


class PairLikelihood:
    """Fit X₂ = H·X₁ by Gauss-Newton steps on Σ |X₂ − H·X₁|² / (N₂ + |H|²·N₁)."""

    def __init__(self, levels: Levels, dispersion: bool) -> None:
        self.levels = levels = with_smooth_noise(levels)
        self.dispersion = dispersion
        self.powers = Powers.of(levels)
        self.reach = search_reach(levels)
        self.spectrum = scaled_spectrum(levels, self.powers, dispersion)

    def __call__(self, pairs: Pairs) -> dict[str, Array]:
        """Estimate a batch of pairs."""
        fit = _Fit(self, Pairs(self.levels, pairs.upper, pairs.lower))
        for step in range(_STEPS):
            fit.linearise()
            if step in _REWEIGHTED_AT:
                fit.reweight()
                fit.linearise()
            fit.advance()
        return fit.results()


class _Fit:
    """The state of a batch of pairs. Arrays are (pair,) or (pair, frequency)."""

    def __init__(self, method: PairLikelihood, pairs: Pairs) -> None:
        levels, powers = method.levels, method.powers
        ends = np.stack([pairs.upper, pairs.lower])
        self._pairs, self._dispersion = pairs, method.dispersion
        self._band, self._redundancy = levels.band[pairs.lower], levels.redundancy[pairs.lower]
        self._upper, self._lower = method.spectrum[ends]
        self._signal, self._ripple = powers.signal[ends], powers.ripple[ends]
        self._noise = self._errors = powers.noise[ends]
        self._scale = powers.scale[ends]
        self._law = Law.about(levels.frequency, self._signal[0] * self._band)
        self._rescaling = np.log(self._scale[1] / self._scale[0])[:, 0]
        self._known = "log_transmission" in levels.extra
        self._start()
        self._delay, self._sign = np.zeros(self._ca.shape), np.ones(self._ca.shape)
        self._phase_share = np.zeros(self._ca.shape)
        self._choose_bins()
        if method.dispersion:
            self._choose_polarity(method.reach[pairs.lower])

    def _choose_polarity(self, reach: Array) -> None:
        """Start from each polarity, as a reversed pulse half a period away can look as good."""
        levels = self._pairs.levels
        self.linearise()
        cross = self._precision * self._lower * (self._ratio * self._upper).conj()
        delays = best_delays(cross, levels.frequency, levels.dt, reach)[0]
        trials, costs = (copy.copy(self), copy.copy(self)), []
        for trial, delay, sign in zip(trials, delays, (1, -1), strict=True):
            trial._delay, trial._sign = delay, sign * self._sign
            trial.linearise()
            for _ in range(_TRIAL_STEPS):
                trial.advance()
                trial.linearise()
            costs.append(row_dot(trial._precision, np.abs(trial._residual) ** 2))
        flipped = (costs[0] - costs[1]) / self._redundancy > ODDS_AGAINST_REVERSAL
        for name in ("_ca", "_phase_ca", "_gain", "_delay", "_sign"):
            setattr(self, name, np.where(flipped, *(getattr(t, name) for t in trials[::-1])))

    def _start(self) -> None:
        """Begin at a weighted spectral ratio of the smoothed spectra."""
        weight = self._band / np.sum((self._noise + 0.1 * self._ripple) / self._signal, axis=0)
        ratio, loss = np.log(self._signal[1] / self._signal[0]) / 2, self._law.loss
        if self._known:
            given = self._pairs.difference(self._pairs.levels.extra["log_transmission"])
            self._gain = given - self._rescaling
            self._ca = without(ratio - self._gain[:, None], loss, weight)[1]
        else:
            self._ca = without(ratio, without(loss, 1.0, weight)[0], weight)[1]
            self._gain = without(ratio - self._ca[:, None] * loss, 1.0, weight)[1]
        self._phase_ca = self._ca

    @property
    def _second_order(self) -> Array:
        """Give Δt/Q²."""
        inverse_q = self._ca / np.maximum(self._pairs.delta_t, 1e-9)
        return self._ca * np.clip(inverse_q, 0, MOST_INVERSE_Q)

    def _log_ratio(self) -> Array:
        exponent = self._ca[:, None] * self._law.loss + self._second_order[:, None] * self._law.bend
        return np.clip(exponent + self._gain[:, None], -40, 40) * self._band

    def _choose_bins(self) -> None:
        if self._dispersion:
            ratio = np.sum(self._signal / self._noise, axis=0)
        else:
            # Without its phase a weak bin is biased. The lower level is judged by the model,
            # since its own noise would select the bins that it happens to raise.
            predicted = self._signal[0] * np.exp(2 * self._log_ratio())
            ratio = np.minimum(self._signal[0] / self._noise[0], predicted / self._noise[1])
        self._usable = worth_using(ratio) * self._band

    def linearise(self) -> None:
        """Find the residual, and the best guess of the lower level's noise-free spectrum."""
        size = np.exp(self._log_ratio())
        self._ratio, self._passed = size, size * size
        if self._dispersion:
            phase = self._phase_ca[:, None] * self._law.dispersion
            phase += self._delay[:, None] * self._law.delay
            self._ratio = _turned(self._sign[:, None] * size, phase)
        self._variance, self._precision, self._weight = real = np.empty((3, *size.shape))
        self._residual, self._model = both = np.empty((2, *size.shape), self._lower.dtype)
        _residuals(
            self._upper,
            self._lower,
            self._ratio,
            self._passed,
            self._errors,
            self._usable,
            real,
            both,
        )

    def _excess(self) -> Array:
        """Return the weighted misfit that noise does not explain."""
        noise = self._noise[1] + self._passed * self._noise[0]
        if (correlation := self._pairs.correlation) is not None:
            shared = np.sqrt(self._noise[0] * self._noise[1]) * np.abs(self._ratio)
            noise = noise - 2 * correlation[:, None] * shared
        squares = np.abs(self._residual) ** 2 * (1 if self._dispersion else 2)
        return excess_power(squares, noise, self._precision, self._redundancy * self._sides)

    @property
    def _sides(self) -> int:
        """Give 2 where only the amplitude is fitted, which halves the count of numbers."""
        return 1 if self._dispersion else 2

    def reweight(self) -> None:
        """Count the misfit as noise that follows the signal, which evens out the weights."""
        pattern = row_dot(self._precision, self._ripple[1] + self._passed * self._ripple[0])
        self._errors = self._noise + (self._excess() / (pattern + 1e-300))[:, None] * self._ripple
        self._choose_bins()

    def advance(self) -> None:
        """Take one step in CA, gain and delay. Amplitude and phase are separate problems."""
        law, weight = self._law, self._weight
        score = self._precision * self._model.conj() * self._residual
        tilt, mean_loss = (law.loss, 0.0) if self._known else without(law.loss, 1.0, weight)
        information = row_dot(weight * tilt, tilt) + 1e-300
        step = row_dot(tilt, score.real) / information
        self._direction = tilt / information[:, None]
        if self._dispersion:
            curve, mean_delay = without(law.dispersion, law.delay, weight)
            of_phase = row_dot(weight * curve, curve) + 1e-300
            offset = law.doubt * self._second_order
            by_phase = self._phase_ca + row_dot(curve, score.imag) / of_phase
            gap = by_phase + offset - self._ca - step
            chance = self._redundancy / 2 * (1 / of_phase + 1 / information) + offset**2
            # Processing may have changed the phase, so a gap beyond chance counts against it.
            doubt = offset**2 + np.maximum(gap**2 - PHASE_DISAGREES**2 * chance, 0)
            trust = 1 / (1 + of_phase * doubt * 2 / self._redundancy)
            self._phase_share = share = trust * of_phase / (trust * of_phase + information)
            step += share * gap
            self._direction = (1 - share)[:, None] * self._direction
            self._direction = self._direction + 1j * curve * (share / of_phase)[:, None]
            self._law_variance = share**2 * doubt
        # No step changes the spectrum by more than a factor e where it has weight.
        longest = np.sqrt(weight.sum(axis=-1) / information)
        self._step = np.clip(step, -longest, longest)
        self._ca = self._ca + self._step
        if not self._known:
            mean = score.real.sum(axis=-1) / (weight.sum(axis=-1) + 1e-300)
            self._gain = self._gain + np.clip(mean, -1, 1) - mean_loss * self._step
        if self._dispersion:
            wanted = by_phase + trust * (self._ca - offset - by_phase)
            change = np.clip(wanted - self._phase_ca, -2 * longest, 2 * longest)
            turn = row_dot(law.delay, score.imag) / (row_dot(weight, law.delay**2) + 1e-300)
            self._phase_ca = self._phase_ca + change
            self._delay = self._delay + turn - mean_delay * change

    def results(self) -> dict[str, Array]:
        """Propagate the noise and the misfit through the last step."""
        noise_variance, other = self._variances(self._direction)
        if self._dispersion:
            other += self._law_variance
        energy = self._weight.sum(axis=-1) + 1e-300
        poor = self._excess() > POOR_MISFIT * energy
        unsettled = self._step**2 > 0.25 * (noise_variance + other) + (1e-4 * self._ca) ** 2
        if self._known:
            from_gain, wrong = self._check_gain()
            other, poor = other + from_gain, poor | wrong
            other += law_variance(self._ca, self._pairs.delta_t)
        # A pick on a burst of noise has power, but none that the model can follow.
        followed = np.abs(self._model) ** 2 / self._noise[1]
        powers = np.stack([*(self._signal / self._noise), followed]) * self._band
        weak = 2 * powers.sum(axis=-1).min(axis=0) / self._redundancy < LEAST_SIGNAL_TO_NOISE
        return {
            "ca": self._ca,
            "noise_variance": noise_variance,
            "other_variance": other,
            "flag": flag_where(weak, Flag.LOW_SIGNAL)
            | flag_where(unsettled, Flag.SEARCH_LIMIT | Flag.NOT_CONVERGED)
            | flag_where(poor, Flag.POOR_FIT),
            "transmission": np.exp(np.minimum(self._gain + self._rescaling, 700)),
            "time_residual": self._delay if self._dispersion else np.full(other.shape, np.nan),
            "phase_share": self._phase_share,
            "misfit": np.sqrt(row_dot(self._precision, np.abs(self._residual) ** 2) / energy),
        }

    def _variances(self, direction: Array) -> tuple[Array, Array]:
        """Return the variance from noise and from misfit of Re Σ conj(direction)·score."""
        # The guess of the noise-free spectrum holds some noise, which is no information.
        share = self._errors[1] / self._variance
        own = (1 - share) ** 2 * self._noise[1] + share**2 * self._passed * self._noise[0]
        leverage = np.abs(direction) ** 2
        false = row_dot(self._precision * own / self._sides, leverage)
        kept = np.maximum(1 - false / (row_dot(self._weight, leverage) + 1e-300), 0.3)
        gradient = self._precision * (self._model * direction).conj() / kept[:, None]
        gradients = np.stack([-gradient * self._ratio, gradient]) / self._scale
        if not self._dispersion:
            spectra = self._pairs.levels.spectrum[[self._pairs.upper, self._pairs.lower]]
            gradients = gradients * np.exp(-1j * np.angle(spectra))
        # The misfit counts as independent errors at the band's independent frequencies.
        pattern = self._ripple[1] + self._passed * self._ripple[0]
        shares = self._precision * pattern
        total = shares.sum(axis=-1) + 1e-300
        count = 2 * total**2 / (row_dot(shares, shares) + 1e-300) / self._redundancy / self._sides
        fitted = 2 - self._known + self._dispersion
        freedom = np.maximum(count - fitted, 1)
        size = self._excess() / total * (freedom + fitted) / freedom * student_factor(freedom)
        ripple = size * self._redundancy / 2 * row_dot(np.abs(gradient) ** 2, pattern)
        return self._pairs.noise_variance(*gradients), ripple

    def _check_gain(self) -> tuple[Array, Array]:
        """Hold the given gain against the one that the spectra ask for, as ``lsad`` does.

        Returns the variance of CA from an error of the gain, and whether the gain is wrong.
        """
        pairs, extra = self._pairs, self._pairs.levels.extra
        jitter, apart = extra["transmission_variance"], pairs.difference(extra["velocity_run"]) != 0
        own = apart * (jitter[pairs.upper] + jitter[pairs.lower])
        level = without(np.ones(self._weight.shape), self._law.loss, self._weight)[0]
        level /= row_dot(self._weight * level, level)[:, None] + 1e-300
        miss = row_dot(level, (self._precision * self._model.conj() * self._residual).real) ** 2
        scatter = sum(self._variances(level)) + own
        per_gain = row_dot(self._weight, self._direction.real) ** 2
        wrong = (miss > _WRONG**2 * scatter) & (miss * per_gain > (self._ca / 4) ** 2)
        variance = per_gain * (own + np.maximum(miss - _DOUBTFUL**2 * scatter, 0))
        return variance, wrong | extra["normalised"][pairs.lower]
