"""Fit the attenuation of one reflection against its traveltime."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xqattn.core.flags import Flag, flag_where
from xqattn.core.results import Z95, common_values
from xqattn.core.types import Array
from xqattn.estimators.engine.band import FEWEST_BINS
from xqattn.estimators.engine.envelope_pairs import window_envelopes, with_one_band
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.estimators.engine.prepare import is_live
from xqattn.estimators.engine.true_amplitude import at_group_time
from xqattn.transforms.envelope_peak import Peak
from xqattn.transforms.line_matrix import local_line_matrix
from xqattn.transforms.windows import cut, nearest_sample

BY_TRACE = {
    "reflection_time": ("s", "time of the reflection's envelope peak, smoothed"),
    "ca_offset": ("s", "cumulative attenuation beyond the earliest trace's"),
    "ca_fit": ("s", "fitted cumulative attenuation beyond the earliest trace's"),
    "q_offset": ("1", "Q from the earliest trace to this one, by the fit"),
}
BY_ENVELOPE = {
    "envelope": ("1", "envelope maximum, averaged over traces"),
    "envelope_fit": ("1", "fitted envelope maximum"),
    "instantaneous_frequency": ("Hz", "instantaneous frequency at the envelope maximum"),
}
_MOST_CORRELATION = 0.8
# By how much the event's moveout may differ from the one given.
_STRETCHES = np.linspace(-0.15, 0.15, 61)


@dataclass(frozen=True)
class OffsetFit:
    """A kernel for the traces of one gather, which come as ``Levels`` in order of offset."""

    offset: Array
    envelope: bool
    average: int
    against_offset: bool
    degree: int
    spreading: float
    dispersion: bool

    def __call__(self, levels: Levels) -> dict[str, Any]:
        """Return one Q, and the curves by trace."""
        # A window that the record's end or a clipped peak spoils is left out, like a dead one.
        rows = np.flatnonzero(is_live(levels.flag) & (levels.flag == 0))
        out: dict[str, Any] = {
            name: np.full(levels.time.size, np.nan) for name in BY_TRACE | BY_ENVELOPE
        }
        distinct = np.unique(np.abs(self.offset[rows])).size
        if distinct < self.degree + 3 or np.ptp(levels.time[rows]) < levels.dt:
            flag = np.bitwise_or.reduce(levels.flag) | Flag.UNRESOLVED
            nothing = np.array(np.nan)
            blank = common_values(nothing, nothing, nothing, flag)
            return {**out, **blank, "band_low": np.nan, "band_high": np.nan}
        levels = with_one_band(levels, rows)
        curves, summary = self._fit(levels, np.abs(self.offset[rows]), rows.astype(float))
        for name, values in curves.items():
            out[name][rows] = values
        used = levels.frequency[levels.band[0]]
        return {**out, **summary, "band_low": used[0], "band_high": used[-1]}

    def _fit(
        self, levels: Levels, offset: Array, place: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        mixing = local_line_matrix(place, self.average // 2, place)
        lag = _follow_event(levels, mixing)
        spectrum = levels.spectrum * levels.band
        peak = Peak.near(spectrum, levels.frequency, lag)
        if self.average > 1:
            peak = Peak.at(spectrum, levels.frequency, mixing @ peak.lag)
        # The event's own times count: dispersion makes it later than any sonic velocity says.
        time = levels.time + _polynomial(levels.time, peak.lag, 1)
        along = offset if self.against_offset else time
        nearest, curves = time.argmin(), {"reflection_time": time}
        if self.envelope:
            # The inverse transform's scale puts the envelope in the traces' units.
            scale = 2 * levels.dt * (levels.frequency[1] - levels.frequency[0])
            logs = peak.log_amplitude + np.log(scale)
            logs += self.spreading * np.log(np.maximum(time, levels.dt))
            averaged = mixing @ logs
            fitted = _polynomial(along, averaged, self.degree)
            frequency = peak.loss_frequency(levels.frequency, self.dispersion)
            frequency = np.exp(_polynomial(along, np.log(frequency), self.degree))
            order, fit = np.argsort(time), np.empty(time.size)
            fit[order] = scipy.integrate.cumulative_trapezoid(
                -1 / (np.pi * frequency[order]), fitted[order], initial=0
            )
            raw, measured = (fit + (fitted - x) / (np.pi * frequency) for x in (logs, averaged))
            curves |= {
                "envelope": np.exp(averaged),
                "envelope_fit": np.exp(fitted),
                "instantaneous_frequency": mixing @ peak.frequency,
            }
        else:
            raw = row_dot(levels.log_amplitude, levels.line_weights[0]) / -np.pi
            measured = mixing @ raw
            fit = _polynomial(along, measured, self.degree)
        later, span = time - time[nearest], np.array(np.ptp(time))
        inverse_q, error = _slope(time, fit, raw)
        ca, gained = inverse_q * span, fit - fit[nearest]
        if self.envelope and self.dispersion:
            ca, gained = at_group_time(ca, span), at_group_time(gained, later)
        curves |= {
            "ca_offset": gained + measured - fit,
            "ca_fit": gained,
            "q_offset": later / np.where((gained != 0) & (later > levels.dt), gained, np.nan),
        }
        weak = np.mean(levels.weak[levels.band]) > 0.5 or levels.band[0].sum() < FEWEST_BINS
        return curves, common_values(ca, error * span, span, flag_where(weak, Flag.LOW_SIGNAL))


def _follow_event(levels: Levels, mixing: Any) -> Array:
    """Return each envelope's maximum near the straight ridge that all the envelopes share.

    Left to itself, a trace would often choose a stronger neighbour of the event.
    """
    sizes, start = window_envelopes(levels)
    sizes = mixing @ (sizes / (sizes.max(axis=-1, keepdims=True) + 1e-300))
    samples, later = sizes.shape[-1], (levels.time - levels.time.mean()) / levels.dt
    shifts = nearest_sample(np.outer(_STRETCHES, later))
    stacks = np.array([cut(sizes, shift, samples).sum(axis=0) for shift in shifts])
    stretch, middle = np.unravel_index(stacks.argmax(), stacks.shape)
    half_period = 0.5 / levels.frequency[levels.band[0]].mean() / levels.dt
    away = np.abs(np.arange(samples) - (middle + shifts[stretch])[:, None])
    return start + levels.dt * np.where(away <= half_period, sizes, -away).argmax(axis=-1)


def _polynomial(x: Array, values: Array, degree: int) -> Array:
    design = np.vander((x - x.mean()) / np.ptp(x), degree + 1)
    return design @ np.linalg.lstsq(design, values)[0]


def _slope(time: Array, fit: Array, raw: Array) -> tuple[Array, Array]:
    """Return the fitted curve's slope, and its error from the single traces' scatter about it.

    Far traces scatter more and weigh more, so each counts with its own residual. Neighbours that
    err together, as under a patch of poor coupling, count as fewer traces.
    """
    centred = time - time.mean()
    weights = centred / (centred @ centred)
    slope = weights @ fit
    residual = raw - raw.mean() - slope * centred
    terms = weights * residual / (1 - 1 / time.size - weights * centred)
    squares = terms @ terms + 1e-150
    correlation = np.clip(terms[1:] @ terms[:-1] / squares, 0, _MOST_CORRELATION)
    inflation = (1 + correlation) / (1 - correlation)
    freedom = max(np.sum(weights**2) ** 2 / np.sum(weights**4) / inflation, 2)
    return slope, np.sqrt(squares * inflation) * scipy.special.stdtrit(freedom, 0.975) / Z95
