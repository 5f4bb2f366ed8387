"""What a kernel sees: the spectra of levels, and pairs of them, as NumPy arrays."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from xqattn.core.types import Array

_BY_ROW = (
    *("spectrum", "amplitude", "noise_power", "weak", "band", "time", "depth", "flag"),
    *("gather", "averaging_index", "correlation_row"),
)


@dataclass(frozen=True)
class Levels:
    """Windowed spectra, one row a level.

    Attributes
    ----------
    frequency : (frequency,) array
        Evenly spaced, in Hz. It may go past a row's band, so always apply ``band``.
    spectrum, amplitude : (row, frequency) arrays
        Complex with phase measured from the pick, and its size by the chosen spectral method.
        Both are 1 on a dead level.
    noise_power : (row, frequency) array
        The mean of ``|spectrum|**2`` that noise alone would give. It may be 0.
    weak, band : (row, frequency) masks
        Bins near the noise, and bins to use.
    time, depth, flag : (row,) arrays
        Traveltime in seconds, depth in the dataset's units, and the trace's own flags.
    extra : mapping of (row,) or (row, frequency) arrays
        Whatever else the method asked to have by level.
    """

    frequency: Array
    spectrum: Array
    amplitude: Array
    noise_power: Array
    weak: Array
    band: Array
    time: Array
    depth: Array
    flag: Array
    dt: float
    # Windows belong to gathers; ``gather`` gives each row's.
    gather: Array
    tapers: Array
    window_starts: Array
    # The correlation of noise between levels that ``average`` has mixed.
    averaging_index: Array
    correlation_row: Array
    correlation_table: Array
    extra: Mapping[str, Array] = field(default_factory=dict)

    def take(self, rows: Array | slice, **changes: Any) -> Levels:
        """Return some rows, in any order and with repeats."""
        taken = {name: getattr(self, name)[rows] for name in _BY_ROW}
        extra = {name: values[rows] for name, values in self.extra.items()}
        return replace(self, **{**taken, "extra": extra, **changes})

    def with_verdict(self, flag: Array, extra: Mapping[str, Array]) -> Levels:
        """Return the rows with new flags and more extras, and all that was worked out so far."""
        judged = copy.copy(self)
        vars(judged).update(flag=flag, extra={**self.extra, **extra})
        return judged

    @cached_property
    def distinct_band(self) -> Array:
        """Give ``band``, or just its first row if all are alike, which spares work by row."""
        return self.band[:1] if (self.band == self.band[:1]).all() else self.band

    @cached_property
    def bin_count(self) -> Array:
        """Give the number of bins in each row's band."""
        return np.broadcast_to(np.count_nonzero(self.distinct_band, axis=-1), len(self.band))

    @cached_property
    def log_amplitude(self) -> Array:
        """Give ln(amplitude), finite even at an exact null."""
        return np.log(self._floored_amplitude)

    @cached_property
    def _floored_amplitude(self) -> Array:
        return np.maximum(self.amplitude, 1e-12 * self.amplitude.max(-1, keepdims=True) + 1e-150)

    @cached_property
    def log_gradient(self) -> Array:
        """Give g such that noise δX changes ln(spectrum) by g·δX, and ln(amplitude) by Re(g·δX).

        It is 1/X, but stays finite where the spectrum falls under the noise.
        """
        size = np.sqrt(np.maximum(self._floored_amplitude**2, self.noise_power))
        return self.spectrum.conj() * (1 / (size * np.abs(self.spectrum) + 1e-300))

    @cached_property
    def log_variance(self) -> Array:
        """Give the variance that noise causes in ln(amplitude), and equally in the phase."""
        return 0.5 * self.noise_power / np.maximum(self._floored_amplitude**2, self.noise_power)

    @cached_property
    def noise_floor(self) -> Array:
        """Give the noise power that may be subtracted from the arrival's: its broad part.

        A narrow peak before the first break is often the side lobes of a zero-phase pulse. They
        belong to the signal, and taking them off would bias data that have no noise at all.
        """
        logs = np.log(self.noise_power + 1e-300) * self.band
        typical = np.exp(logs.sum(axis=-1) / np.maximum(self.band.sum(axis=-1), 1))
        return np.minimum(self.noise_power, 5 * typical[:, None])

    @cached_property
    def redundancy(self) -> Array:
        """Give the bins for each independent frequency. Padding and tapering add only bins."""
        n_fft = 1 / (self.dt * (self.frequency[1] - self.frequency[0]))
        return bins_per_cell(self.tapers, n_fft)[self.gather]

    @cached_property
    def line_weights(self) -> tuple[Array, Array]:
        """Give the weights that turn a row into its least-squares slope and its value at 0 Hz."""
        band = self.distinct_band
        count = np.maximum(band.sum(axis=-1, keepdims=True), 1)
        centre = (band @ self.frequency)[:, None] / count
        offset = (self.frequency - centre) * band
        slope = offset / np.maximum(np.sum(offset**2, axis=-1, keepdims=True), 1e-300)
        return self.by_row(slope), self.by_row(band / count - centre * slope)

    def by_row(self, values: Array) -> Array:
        """Repeat for every row what was worked out from ``distinct_band``."""
        return np.broadcast_to(values, (len(self.band), *values.shape[1:]))

    def noise_response(self, gradient: Array, rows: Array | None = None) -> Array:
        """Propagate the noise into a quantity that changes by Re Σ_f gradient·δX.

        ``gradient`` is (len(rows), frequency), and zero outside the band. The result has one value
        for each independent part of the window's noise, and its sum of squares is the quantity's
        variance; the sum of products of two responses is their covariance. Working in time
        accounts for the correlation between bins that padding and the taper cause.
        """
        response = self.coloured(gradient, rows).view(float) @ self._time_basis
        if len(self._unit_tapers) > 1:
            response *= self._unit_tapers[self.gather if rows is None else self.gather[rows]]
        return response

    def coloured(self, gradient: Array, rows: Array | None = None) -> Array:
        """Turn a gradient by the spectrum into one by white noise from the window's start."""
        colour = self._noise_colour if rows is None else self._noise_colour.take(rows, 0)
        return np.ascontiguousarray(gradient * colour)

    @cached_property
    def taper_overlaps(self) -> Array:
        """Give K, the transform of each gather's squared taper, at differences and sums of bins.

        A ``coloured`` g has the variance ½·Re Σ gₖ·(conj(gⱼ)·K[0, k − j] + gⱼ·K[1, k + j]).
        """
        apart = (self.frequency[1] - self.frequency[0]) * np.arange(2 * self.frequency.size)
        both = np.concatenate([apart, apart + 2 * self.frequency[0]])
        turn = np.exp(-2j * np.pi * self.dt * np.outer(np.arange(self.tapers.shape[-1]), both))
        energy = self.tapers**2 / np.sum(self.tapers**2, axis=-1, keepdims=True)
        return (energy @ turn.view(float)).view(complex).reshape(len(energy), 2, -1)

    @cached_property
    def _noise_colour(self) -> Array:
        from_pick = np.exp(-2j * np.pi * self.window_starts[:, None] * self.frequency)
        return np.sqrt(self.noise_power) * from_pick[self.gather]

    @cached_property
    def _unit_tapers(self) -> Array:
        """Give each gather's taper with unit energy, or just one if they are all alike."""
        tapers = self.tapers[:1] if (self.tapers == self.tapers[0]).all() else self.tapers
        return tapers / np.linalg.norm(tapers, axis=-1, keepdims=True)

    @cached_property
    def _time_basis(self) -> Array:
        """Give Re(g·exp(−iωt)) as one real product with g's interleaved parts."""
        angle = 2 * np.pi * self.dt * np.outer(self.frequency, np.arange(self.tapers.shape[-1]))
        basis = np.stack([np.cos(angle), np.sin(angle)], axis=1).reshape(-1, angle.shape[-1])
        if len(self._unit_tapers) > 1:
            return basis
        basis *= self._unit_tapers
        # A narrow band spans fewer directions than there are samples. Rotating keeps all products.
        return basis @ np.linalg.qr(basis.T).Q if 2 * len(basis) < basis.shape[1] else basis

    def correlation(self, upper: Array, lower: Array) -> Array | None:
        """Return the correlation of the noise on two rows, or None if no levels were mixed."""
        lags = self.correlation_table.shape[-1]
        if lags == 1:
            return None
        first = np.where(self.averaging_index[upper] <= self.averaging_index[lower], upper, lower)
        lag = np.abs(self.averaging_index[lower] - self.averaging_index[upper])
        found = self.correlation_table[self.correlation_row[first], np.minimum(lag, lags - 1)]
        return np.where(lag < lags, found, 0.0)


def bins_per_cell(taper: Array, n_fft: float) -> Array:
    """Return the width of one independent frequency in bins, for noise under this taper."""
    return n_fft * np.sum(np.square(taper**2), axis=-1) / np.sum(taper**2, axis=-1) ** 2


@dataclass(frozen=True)
class Pairs:
    """Pairs of rows of a ``Levels``. The two rows of a pair always have the same band.

    ``upper`` and ``lower`` are flat and of equal length. A method that declares itself dense may
    instead get a column and a row that broadcast to a tile of the pair matrix.
    """

    levels: Levels
    upper: Array
    lower: Array

    @cached_property
    def delta_t(self) -> Array:
        """Give the traveltime between the levels, in seconds."""
        return self.difference(self.levels.time)

    @cached_property
    def correlation(self) -> Array | None:
        """Give the correlation of the two levels' noise, or None if no levels were mixed."""
        return self.levels.correlation(self.upper, self.lower)

    def difference(self, values: Array) -> Array:
        """Return the lower level's value less the upper level's."""
        return values.take(self.lower, 0) - values.take(self.upper, 0)

    def dot(self, vectors: Array) -> Array:
        """Return the inner product of the two levels' vectors."""
        return self.cross(vectors, vectors)

    def cross(self, upper: Array, lower: Array) -> Array:
        """Return the inner product of the upper level's first vector and the lower's second."""
        if self.upper.ndim == 2:
            return upper[self.upper[:, 0]] @ lower[self.lower[0]].T
        return row_dot(upper.take(self.upper, 0), lower.take(self.lower, 0))

    def difference_variance(self, response: Array, variance: Array) -> Array:
        """Return the noise variance of lower less upper, from each row's response and variance."""
        total = variance[self.upper] + variance[self.lower]
        if self.correlation is not None:
            total = np.maximum(total - 2 * self.correlation * self.dot(response), 0)
        return total

    def noise_variance(self, upper_gradient: Array, lower_gradient: Array) -> Array:
        """Return the variance of Re Σ_f (upper_gradient·δX_upper + lower_gradient·δX_lower)."""
        upper = self.levels.noise_response(upper_gradient, self.upper)
        lower = self.levels.noise_response(lower_gradient, self.lower)
        total = row_dot(upper, upper) + row_dot(lower, lower)
        if self.correlation is not None:
            total = np.maximum(total + 2 * self.correlation * row_dot(upper, lower), 0)
        return total


def row_dot(a: Array, b: Array) -> Array:
    """Return the inner products along the last axis."""
    return np.einsum("...f,...f->...", a, b)
