"""Attenuation from the envelope peaks of two levels."""

from __future__ import annotations

import numpy as np

from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs, row_dot
from xqattn.estimators.engine.true_amplitude import TransmissionCheck, at_group_time
from xqattn.transforms.envelope_peak import Peak, envelopes, loss_exponent

_MOST_STEPS = 12


def window_envelopes(levels: Levels) -> tuple[Array, Array]:
    """Return the envelope of each row's band through its window, and the window's start."""
    start = levels.window_starts[levels.gather]
    found = envelopes(
        levels.spectrum * levels.band, levels.frequency, start, levels.dt, levels.tapers.shape[-1]
    )
    return found * (levels.tapers[levels.gather] != 0), start


def with_one_band(levels: Levels, rows: Array) -> Levels:
    """Return these rows with one band: what three in four of them share at each end."""
    band = levels.band[rows]
    first = band.argmax(axis=-1)
    last = int(np.quantile(first + band.sum(axis=-1) - 1, 0.25, method="lower"))
    bins = np.arange(band.shape[-1])
    last = max(last, min(2, bins[-1]))
    shared = (bins >= min(np.quantile(first, 0.75, method="higher"), last - 2)) & (bins <= last)
    return levels.take(rows, band=np.broadcast_to(shared, band.shape))


class EnvelopePairs:
    """The kernel of ``asm``."""

    def __init__(self, levels: Levels, exact: bool, dispersion: bool) -> None:
        self._levels, self._exact, self._dispersion = levels, exact, dispersion and exact
        self._spectrum = levels.spectrum * levels.band
        sizes, start = window_envelopes(levels)
        lag = start + levels.dt * sizes.argmax(axis=-1)
        self.peak = Peak.near(self._spectrum, levels.frequency, lag)
        self._check = TransmissionCheck(levels)

    def attenuation(self, pairs: Pairs) -> tuple[Array, Array, Array, Array]:
        """Return CA, the frequency that turns ln a into it, the upper ∂ ln a/∂X, and a flag."""
        peak, frequency = self.peak, self._levels.frequency
        target = peak.log_amplitude[pairs.lower] - self._check.log_transmission(pairs)
        mean = (peak.frequency[pairs.upper] + peak.frequency[pairs.lower]) / 2
        mean = np.maximum(mean, frequency[1] - frequency[0])
        ca = (peak.log_amplitude[pairs.upper] - target) / (np.pi * mean)
        lag, gradient = peak.lag[pairs.upper], peak.gradient[pairs.upper]
        if not self._exact:
            return ca, mean, gradient, np.zeros(ca.shape, FLAG_DTYPE)
        exponent = loss_exponent(frequency, mean, self._dispersion)
        limit = 200 / (np.pi * frequency[-1])
        moving = np.arange(ca.size)
        for _ in range(_MOST_STEPS):
            passed = np.exp(np.clip(ca[moving], -limit, limit)[:, None] * exponent[moving])
            model = Peak.near(self._spectrum[pairs.upper[moving]] * passed, frequency, lag[moving])
            lag[moving], gradient[moving] = model.lag, model.gradient * passed
            mean[moving] = model.loss_frequency(frequency, self._dispersion)
            miss = model.log_amplitude - target[moving]
            ca[moving] += miss / (np.pi * mean[moving])
            if not (moving := moving[np.abs(miss) > 1e-4]).size:
                break
        stuck = np.isin(np.arange(ca.size), moving)
        return ca, mean, gradient, flag_where(stuck, Flag.NOT_CONVERGED)

    def __call__(self, pairs: Pairs) -> dict[str, Array]:
        """Estimate a batch of pairs."""
        peak, band = self.peak, self._levels.band[pairs.lower]
        ca, frequency, upper, flag = self.attenuation(pairs)
        ca = at_group_time(ca, pairs.delta_t) if self._dispersion else ca
        scale = band / (np.pi * frequency[:, None])
        by_log = peak.shares[pairs.lower].real * scale
        checked = self._check(pairs, ca, frequency)
        return {
            "ca": ca,
            "noise_variance": pairs.noise_variance(
                upper * scale, -peak.gradient[pairs.lower] * scale
            ),
            "leverage": row_dot(by_log, by_log),
            "amplitude_ratio": np.exp(pairs.difference(peak.log_amplitude)),
            "instantaneous_frequency": peak.frequency[pairs.lower],
            "ref_instantaneous_frequency": peak.frequency[pairs.upper],
            **checked,
            "flag": flag | checked["flag"],
        }
