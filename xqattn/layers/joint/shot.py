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
        self._data = scaled_spectrum(levels, self._powers, dispersion)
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
        self._source = self._data[pilot] * band[pilot] / self._path()[pilot]
        self._usable = band.astype(float)

    def _path(self) -> Array:
        """Return what each level's path and receiver do to the source."""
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
            cross, levels = precision * self._data * model.conj(), self.levels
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
        self._source = np.sum(precision * path.conj() * self._data, axis=0) / total

    def linearise(self) -> None:
        """Read each level's CA, allowing for what the source, gains and delays would absorb."""
        law, path = self._law, self._path()
        self._model = model = path * self._source
        power = model.real**2 + model.imag**2
        self._choose_bins(power)
        self._precision = 2 / self._redundancy * self._usable / self._errors
        self._weight = weight = self._precision * power + 1e-200
        self._score = score = self._precision * model.conj() * (self._data - model)
        self._tilt = without(np.broadcast_to(law.loss, power.shape), 1.0, weight)[0]
        self._curve = without(np.broadcast_to(law.dispersion, power.shape), law.delay, weight)[0]
        self._curve = self._curve * self._dispersion
        of_phase = row_dot(weight * self._curve, self._curve)
        self.variance = 1 / (row_dot(weight * self._tilt, self._tilt) + of_phase + 1e-100)
        by_phase = row_dot(self._curve, score.imag)
        own_step = self.variance * (row_dot(self._tilt, score.real) + by_phase)
        self._of_phase, self._by_phase = of_phase, by_phase
        # How a change of ln S (real, then imaginary) and of the law's convention moves a reading.
        parts = [
            weight * self._tilt,
            weight * self._curve,
            -(self._second_order * of_phase)[:, None],
        ]
        self._coupling = np.hstack(parts) * self.variance[:, None]
        self._solve_shared(own_step, of_phase, by_phase)
        self.reading = self._ca + own_step - self._coupling @ self._shared_step
        heard = row_dot(power / self._powers.noise, self.levels.band)
        self.signal_to_noise = 2 * heard / self._redundancy

    def phase_against_amplitude(self) -> Array:
        """Regress the phase's reading less the amplitude's on CA, over the used levels.

        Returns the sum of products and the sum of squares. Their ratio is 0 if the pulse disperses
        as the law says, and −1 if it does not disperse at all.
        """
        weight, change, used = self._weight, self._source_change(), self.used
        of_amplitude, of_phase = row_dot(weight * self._tilt, self._tilt), self._of_phase + 1e-100
        by_amplitude = row_dot(self._tilt, self._score.real - weight * change.real)
        by_phase = self._by_phase - row_dot(self._curve, weight * change.imag)
        gap = by_phase / of_phase - by_amplitude / (of_amplitude + 1e-100)
        precision = (of_amplitude * of_phase * self.variance)[used] + 1e-200
        ca = self._ca[used] - np.average(self._ca[used], weights=precision)
        return np.array([precision * ca @ gap[used], precision @ ca**2])

    def _choose_bins(self, power: Array) -> None:
        if self._dispersion:
            # Smoothed powers of pure noise add up over the levels; the model's do not.
            stacked = self.used @ (power / self._powers.noise * self.levels.band)
            ratio = scipy.ndimage.gaussian_filter1d(stacked, 0.8 * self._redundancy, mode="nearest")
        else:
            ratio = power / self._powers.noise
        self._usable = worth_using(ratio) * self.levels.band

    def _solve_shared(self, own_step: Array, of_phase: Array, by_phase: Array) -> None:
        """Solve for the source from what no level's own gain, delay and CA can explain."""
        law, used, bins = self._law, self.used, self._source.size
        weight, score, second = self._weight[used], self._score[used], self._second_order[used]
        real, imaginary = slice(0, bins), slice(bins, 2 * bins)
        total, prior = weight.sum(axis=0), self._prior
        diagonal = np.concatenate([total, total, [second**2 @ of_phase[used] + prior]])
        normal = np.diag(diagonal)
        normal[imaginary, -1] = normal[-1, imaginary] = -second @ (weight * self._curve[used])
        pull = prior * (law.doubt - self._convention) - second @ by_phase[used]
        right = np.concatenate([score.real.sum(axis=0), score.imag.sum(axis=0), [pull]])
        for part, shape, scores in ((real, 1.0, score.real), (imaginary, law.delay, score.imag)):
            rows = weight * shape
            norms = np.sum(rows * shape, axis=-1)
            normal[part, part] -= (rows.T / norms) @ rows
            right[part] -= (np.sum(scores * shape, axis=-1) / norms) @ rows
        rows = self._coupling[used] / self.variance[used, None]
        normal -= rows.T @ self._coupling[used]
        right -= own_step[used] @ rows
        # A gain, a delay or a CA common to all levels could as well belong to the source.
        free = np.zeros((3, diagonal.size))
        free[0, real], free[1, imaginary] = 1, law.delay
        free[2, real], free[2, imaginary] = law.loss, law.dispersion * self._dispersion
        self._unit = 1 / np.sqrt(diagonal + 1e-14 * total.max())
        pinned = np.linalg.qr((free / self._unit).T)[0]
        normal = normal * np.outer(self._unit, self._unit) + pinned @ pinned.T
        self._factor = np.linalg.cholesky(normal + 1e-8 * np.eye(diagonal.size))
        self._shared_step = self._unit * scipy.linalg.cho_solve(
            (self._factor, True), self._unit * right, check_finite=False
        )

    def _source_change(self) -> Array:
        """Return each level's change of ln(model) from the step in the shared unknowns."""
        real, imaginary = self._shared_step[:-1].reshape(2, -1)
        turn = np.outer(self._shared_step[-1] * self._second_order, self._law.dispersion)
        return real + 1j * (imaginary - turn) * self._dispersion

    def _remainder(self, ca: Array) -> tuple[Array, Array, Array]:
        """Return the weighted residual with this CA, and the steps of gain and delay in it."""
        law, weight = self._law, self._weight
        slope = law.loss + 1j * law.dispersion * self._dispersion
        rest = self._score - weight * (self._source_change() + np.outer(ca - self._ca, slope))
        gain = rest.real.sum(axis=-1) / weight.sum(axis=-1)
        delay = (rest.imag @ law.delay) / (weight @ law.delay**2)
        return rest - weight * (gain[:, None] + 1j * np.outer(delay, law.delay)), gain, delay

    def reweight(self) -> None:
        """Count misfit as noise that follows the signal, so a level that fits badly counts less."""
        powers, precision = self._powers, self._precision
        sides = 1 if self._dispersion else 2
        squares = sides * np.abs(self._remainder(self.reading)[0]) ** 2 / self._weight
        squares /= np.maximum(precision, 1e-300)
        excess = excess_power(squares, powers.noise, precision, np.array(sides * self._redundancy))
        self.misfit = excess / self._weight.sum(axis=-1)
        ripple = excess / (row_dot(precision, powers.ripple) + 1e-300)
        # A level that the source happens to follow must not take all the weight.
        usual = np.maximum(running_median(ripple, 4), np.median(ripple) / 2)
        self._errors = powers.noise + np.maximum(ripple, usual)[:, None] * powers.ripple
        self._own_ripple = np.maximum(ripple - 3 * usual, 0)

    def advance(self, ca: Array, second_order: Array) -> None:
        """Move to a curve of CA, whose t/Q² is ``second_order``."""
        _, gain, delay = self._remainder(ca)
        real, imaginary = self._shared_step[:-1].reshape(2, -1)
        change = real + 1j * imaginary if self._dispersion else real
        self._source = self._source * (1 + change)
        self._gain = self._gain + np.clip(gain, -1, 1)
        self.delay = self.delay + np.clip(delay, -self.period / 4, self.period / 4)
        self._convention += self._shared_step[-1]
        self._ca, self._second_order = ca, second_order

    def errors(self) -> Errors:
        """Propagate noise and misfit into the readings of the last step."""
        levels, direction = self.levels, (self._tilt + 1j * self._curve) * self.variance[:, None]
        gradient = self._precision * (self._model * direction).conj()
        turned = 1 if self._dispersion else np.exp(-1j * np.angle(levels.spectrum))
        response = levels.noise_response(gradient * turned / self._powers.scale)
        own = row_dot(response, response) + 1e-12 * self.variance
        correlation = _correlation(levels)
        spread = self._redundancy / 2 * row_dot(np.abs(gradient) ** 2, self._powers.ripple)
        noise = correlation.multiply(np.sqrt(own)).multiply(np.sqrt(own)[:, None])
        noise = noise + scipy.sparse.diags_array(self._own_ripple * spread)
        # Averaged levels tell less about the source than their number suggests.
        share = np.median((own / self.variance * correlation.sum(axis=1))[self.used])
        source = scipy.linalg.solve_triangular(
            self._factor, (self._coupling * self._unit).T, lower=True, check_finite=False
        ).T
        sides = 1 if self._dispersion else 2
        leverage = (self._weight * np.abs(direction) ** 2 / self.variance[:, None])[self.used].sum(
            0
        )
        count = 2 * leverage.sum() ** 2 / (leverage @ leverage) / self._redundancy / sides
        freedom = max(count - 2 - self._dispersion, 1.0)
        residual = self._remainder(self.reading)[0] * np.abs(direction)
        residual *= np.sqrt(sides * self._redundancy / 2 * max(count / freedom, 1))
        return Errors(noise.tocsr(), source * np.sqrt(max(share, 0)), residual, freedom)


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
