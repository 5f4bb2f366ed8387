"""Fit one source spectrum, and a gain and a delay for each level, to the levels of one shot.

Each Gauss-Newton step eliminates those unknowns, which leaves one reading of CA for each level and
their covariance. Whatever curve is fitted to the readings is then put back. The work is linear in
the number of levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.estimators.engine.likelihood import (
    ODDS_AGAINST_REVERSAL,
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
from xqattn.layers.joint.steps import LevelStep, SharedStep
from xqattn.transforms.neighbours import running_median


@dataclass(frozen=True)
class Errors:
    """The errors of the readings of CA, one row a level.

    Attributes
    ----------
    noise : sparse matrix
        Covariance from each level's own noise.
    source : array
        A factor F of the covariance F·Fᵀ that comes from not knowing the source.
    residual : complex array
        What the residual at each frequency would add to CA if it had a slope. Its products
        estimate the covariance from noise and ripple together.
    freedom : float
        The degrees of freedom of that estimate.
    """

    noise: scipy.sparse.csr_array
    source: Array
    residual: Array
    freedom: float


class ShotFit:
    """X = g·S(f)·exp(CA·h(f) − 2πi·f·τ) + noise, on the live levels of a shot.

    Attributes
    ----------
    data, model : (level, frequency) arrays
        X and its fit, scaled level by level. Without dispersion they are amplitudes.
    used : mask
        The levels that shape the source. The others are still fitted, so they can come back.
    reading, variance : arrays
        Each level's own CA, apart from a constant, and its variance under the weights.
    delay, misfit, signal_to_noise : arrays
        τ in seconds; the share of the arrival's energy that neither model nor noise explains;
        and the arrival's energy over the noise's.
    """

    def __init__(self, levels: Levels, dispersion: bool, shots: int) -> None:
        self.levels = levels = with_smooth_noise(levels)
        self._dispersion, self._powers = dispersion, Powers.of(levels)
        self.data = scaled_spectrum(levels, self._powers, dispersion)
        # Amplitudes alone hold half of the noise's parts.
        self._sides = 1 if dispersion else 2
        self._redundancy = float(levels.redundancy[0])
        signal, count = self._powers.signal, levels.time.size
        typical = np.sum(signal * levels.band, axis=0) + 1e-30
        self._law = Law.about(levels.frequency, typical)
        self.period = float(typical.sum() / (typical @ levels.frequency))
        # Pooled shots share what little is known beforehand about the law's convention.
        self._prior = 1 / max(float(self._law.doubt), 1e-3) ** 2 / shots
        self.used = np.ones(count, bool)
        self._gain, self.delay, self._second_order, self.misfit = np.zeros((4, count))
        self._sign, self._convention = np.ones(count), float(self._law.doubt)
        self._errors = self._powers.noise + 0.01 * self._powers.ripple
        self._start()

    def _start(self) -> None:
        """Begin at weighted spectral ratios against the median level."""
        powers, band, loss = self._powers, self.levels.band, self._law.loss
        logs = np.log(powers.signal) / 2
        weight = band * powers.signal / (powers.noise + 0.1 * powers.ripple)
        weight = np.minimum(weight, np.quantile(weight, 0.5, axis=0, method="higher") + 1e-9)
        ratio = logs - np.median(logs, axis=0)
        tilt = without(np.broadcast_to(loss, ratio.shape), 1.0, weight)[0]
        self.reading = self._ca = without(ratio, tilt, weight)[1]
        unlike = row_dot(weight, without(ratio, 1.0, weight)[0] ** 2) / (weight.sum(-1) + 1e-300)
        pilot = int(np.argmin(unlike + 1 / (weight.sum(-1) + 1e-300)))
        self._source = self.data[pilot] * band[pilot] / self._path()[pilot]
        self._usable = band.astype(float)

    def _path(self) -> Array:
        """Return what each level's path and receiver do to the source.

        That is ±exp(gain + CA·loss + b·bend + i·((CA − c·b)·dispersion + τ·delay)): see ``Law``.
        """
        law = self._law
        size = np.outer(self._ca, law.loss) + np.outer(self._second_order, law.bend)
        size = np.clip(size + self._gain[:, None], -60, 60)
        if not self._dispersion:
            return np.exp(size)
        phase = np.outer(self._ca - self._convention * self._second_order, law.dispersion)
        return self._sign[:, None] * np.exp(size + 1j * (phase + np.outer(self.delay, law.delay)))

    def align(self, ca: Array | None = None) -> None:
        """Search for each level's delay and polarity, scale it, and stack a new source."""
        self._ca = ca = self._ca if ca is None else ca
        precision = self._usable / self._errors
        if self._dispersion:
            self.delay, self._sign = np.zeros(ca.size), np.ones(ca.size)
            model = self._path() * self._source
            cross, levels = precision * self.data * model.conj(), self.levels
            delays, fits = best_delays(cross, levels.frequency, levels.dt, search_reach(levels))
            gained = fits**2 / (row_dot(precision, np.abs(model) ** 2) + 1e-300) / self._redundancy
            usual = int(np.mean(gained[1] > gained[0]) > 0.5)
            other = gained[1 - usual] > gained[usual] + ODDS_AGAINST_REVERSAL
            flipped = other != bool(usual)
            self.delay = np.where(flipped, delays[1], delays[0])
            self._sign = np.where(flipped, -1.0, 1.0)
        size = np.abs(self._path() * self._source) ** 2
        ratio = row_dot(precision, self._powers.signal) / (row_dot(precision, size) + 1e-300)
        self._gain = self._gain + np.log(ratio + 1e-300) / 2
        path = self._path()
        precision = precision * self.used[:, None]
        total = np.sum(precision * np.abs(path) ** 2, axis=0) + 1e-300
        self._source = np.sum(precision * path.conj() * self.data, axis=0) / total

    def linearise(self) -> None:
        """Read each level's CA, allowing for what the source, gains and delays would absorb.

        reading = CA + the level's own step − lever·(the step of the source).
        """
        self.model = model = self._path() * self._source
        power = model.real**2 + model.imag**2
        self._choose_bins(power)
        self._precision = 2 / self._redundancy * self._usable / self._errors
        score = self._precision * model.conj() * (self.data - model)
        own = LevelStep.of(self._law, self._precision * power + 1e-200, score, self._dispersion)
        prior = self._prior, float(self._law.doubt - self._convention)
        shared = SharedStep.solve(self._law, own, self.used, self._second_order, prior)
        self._own, self._shared, self.variance = own, shared, own.variance
        self.reading = self._ca + own.ca() - shared.lever @ shared.step
        heard = row_dot(power / self._powers.noise, self.levels.band)
        self.signal_to_noise = 2 * heard / self._redundancy

    @property
    def unsettled(self) -> Array:
        """Mark the levels whose last step was too long to be linear, and no work of the noise."""
        longest = np.maximum(self.period / np.pi, 3 * np.sqrt(self.variance))
        return ~(np.abs(self.reading - self._ca) <= longest)

    def _choose_bins(self, power: Array) -> None:
        """Mute the frequencies at which the model lies under the noise."""
        if self._dispersion:
            # Smoothed powers of pure noise add up over the levels; the model's do not.
            stacked = self.used @ (power / self._powers.noise * self.levels.band)
            ratio = scipy.ndimage.gaussian_filter1d(stacked, 0.8 * self._redundancy, mode="nearest")
        else:
            ratio = power / self._powers.noise
        self._usable = worth_using(ratio) * self.levels.band

    def _score_left(self) -> Array:
        """Return the score less what the step of the shared unknowns explains."""
        change = self._shared.log_source
        turn = np.outer(self._shared.step[-1] * self._second_order, self._law.dispersion)
        return self._own.score - self._own.weight * (
            change - 1j * turn if self._dispersion else change.real
        )

    def _remainder(self, ca: Array) -> tuple[Array, Array, Array]:
        """Return the weighted residual with this CA, and the steps of gain and delay in it."""
        law, weight = self._law, self._own.weight
        slope = law.loss + 1j * law.dispersion * self._dispersion
        rest = self._score_left() - weight * np.outer(ca - self._ca, slope)
        gain = rest.real.sum(axis=-1) / weight.sum(axis=-1)
        delay = (rest.imag @ law.delay) / (weight @ law.delay**2)
        return rest - weight * (gain[:, None] + 1j * np.outer(delay, law.delay)), gain, delay

    def phase_against_amplitude(self) -> Array:
        """Regress the phase's reading less the amplitude's on CA, over the used levels.

        Returns the sum of products and the sum of squares. Their ratio is 0 if the pulse disperses
        as the law says, and −1 if it does not disperse at all.
        """
        own, left, used = self._own, self._score_left(), self.used
        by_amplitude = row_dot(own.tilt, left.real) / (own.of_amplitude + 1e-100)
        gap = row_dot(own.curve, left.imag) / (own.of_phase + 1e-100) - by_amplitude
        precision = (own.of_amplitude * own.of_phase * own.variance)[used] + 1e-200
        ca = self._ca[used] - np.average(self._ca[used], weights=precision)
        return np.array([precision * ca @ gap[used], precision @ ca**2])

    def reweight(self) -> None:
        """Count misfit as noise that follows the signal, so a level that fits badly counts less.

        errors = noise + r·ripple, with r the level's relative misfit, or its neighbours' if more.
        """
        powers, precision, weight = self._powers, self._precision, self._own.weight
        squares = self._sides * np.abs(self._remainder(self.reading)[0]) ** 2 / weight
        squares /= np.maximum(precision, 1e-300)
        redundancy = np.array(self._sides * self._redundancy)
        excess = excess_power(squares, powers.noise, precision, redundancy)
        self.misfit = excess / weight.sum(axis=-1)
        ripple = excess / (row_dot(precision, powers.ripple) + 1e-300)
        # A level that the source happens to follow must not take all the weight.
        usual = np.maximum(running_median(ripple, 4), np.median(ripple) / 2)
        self._errors = powers.noise + np.maximum(ripple, usual)[:, None] * powers.ripple
        self._own_ripple = np.maximum(ripple - 3 * usual, 0)

    def advance(self, ca: Array, second_order: Array) -> None:
        """Take the step, but to a curve of CA, whose t/Q² is ``second_order``."""
        _, gain, delay = self._remainder(ca)
        change = self._shared.log_source
        self._source = self._source * (1 + (change if self._dispersion else change.real))
        self._gain = self._gain + np.clip(gain, -1, 1)
        self.delay = self.delay + np.clip(delay, -self.period / 4, self.period / 4)
        self._convention += self._shared.step[-1]
        self._ca, self._second_order = ca, second_order

    def coupling_shapes(self) -> Array:
        """Return (level, shape) sizes of the smooth filter that each level's residual shows.

        The shapes are the lowest that no gain, delay or CA gives: a bend of the log amplitude, a
        turn of the phase, and a tilt without its dispersion.
        """
        own, rest = self._own, self._remainder(self.reading)[0]
        squared = np.broadcast_to((self.levels.frequency * self.period) ** 2, rest.shape)
        bend = without(without(squared, 1.0, own.weight)[0], own.tilt, own.weight)[0]
        turn = without(np.ones(rest.shape), self._law.delay, own.weight)[0]
        shapes = [(bend, rest.real), (turn, rest.imag), (own.curve * self.period, rest.imag)]
        sizes = [
            row_dot(shape, part) / (row_dot(own.weight, shape**2) + 1e-300)
            for shape, part in shapes[: 3 if self._dispersion else 1]
        ]
        return np.column_stack(sizes)

    def errors(self) -> Errors:
        """Propagate noise and misfit into the readings of the last step.

        A change δX of the data moves a reading by Re Σ precision·conj(model·direction)·δX.
        """
        direction = (self._own.tilt + 1j * self._own.curve) * self.variance[:, None]
        gradient = self._precision * (self.model * direction).conj()
        own, correlation = self._noise_variance(gradient), _correlation(self.levels)
        spread = self._redundancy / 2 * row_dot(np.abs(gradient) ** 2, self._powers.ripple)
        noise = correlation.multiply(np.sqrt(own)).multiply(np.sqrt(own)[:, None])
        noise = noise + scipy.sparse.diags_array(self._own_ripple * spread)
        # Averaged levels tell less about the source than their number suggests.
        share = np.median((own / self.variance * correlation.sum(axis=1))[self.used])
        source = self._shared.reading_errors() * np.sqrt(max(share, 0))
        return Errors(noise.tocsr(), source, *self._residual_as_ca(np.abs(direction)))

    def _noise_variance(self, gradient: Array) -> Array:
        levels = self.levels
        turned = 1 if self._dispersion else np.exp(-1j * np.angle(levels.spectrum))
        response = levels.noise_response(gradient * turned / self._powers.scale)
        return row_dot(response, response) + 1e-12 * self.variance

    def _residual_as_ca(self, reach: Array) -> tuple[Array, float]:
        """Scale the residual so that its squares add up to a variance of CA, and give its freedom.

        The independent values are 2·(Σ leverage)² / Σ leverage² over the redundancy, and a gain, a
        delay and a CA have been fitted to them.
        """
        leverage = (self._own.weight * reach**2 / self.variance[:, None])[self.used].sum(axis=0)
        count = 2 * leverage.sum() ** 2 / (leverage @ leverage) / self._redundancy / self._sides
        freedom = max(count - 2 - self._dispersion, 2.0)
        scale = np.sqrt(self._sides * self._redundancy / 2 * max(count / freedom, 1))
        return self._remainder(self.reading)[0] * reach * scale, freedom


def _correlation(levels: Levels) -> scipy.sparse.csr_array:
    """Return the correlation of the noise between levels that ``average`` has mixed."""
    count, lags = levels.time.size, levels.correlation_table.shape[-1]
    if lags == 1:
        return scipy.sparse.eye_array(count, format="csr")
    upper, lag = np.nonzero(np.arange(count)[:, None] + np.arange(1, lags) < count)
    lower = upper + lag + 1
    above = scipy.sparse.csr_array(
        (levels.correlation(upper, lower), (upper, lower)), (count, count)
    )
    return above + above.T + scipy.sparse.eye_array(count)
