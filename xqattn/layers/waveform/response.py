"""What the source and the receivers do to each level's spectrum, beside what the earth does.

    ln response_i(f) = Σ_k (level[i, k] + Σ_r basis[i, r]·source[r, k]) · shape_k(f)
                       + Σ_m course[i, m]·ripple[m, f]

Every level has its own terms. Those of the source are shared by the levels of one record, and
follow the order of shooting. The ripple is free at each frequency, and follows a smooth course down
the well: it is a bubble that changes during the job, or a coda that has spread further than the
direct wave.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.modelling.constant_q import frequency_terms

#: The first three shapes: log gain, delay in seconds, and the signature of attenuation.
GAIN, DELAY, TILT = 0, 1, 2
#: The shapes from ``TILT`` on.
SMOOTH_SHAPES = 5
# Bends in the course of the source over the job, beside its straight trend.
_BENDS = 3
_MOST_SETTINGS = 80
# A ripple is fitted if it holds this many times the residual that chance would give it.
_OVER_CHANCE, _FEWEST_FOR_RIPPLE, _CODA_PERIODS = 3.0, 16, 3.0


@dataclass(frozen=True)
class Response:
    """The shapes and the source's basis.

    Attributes
    ----------
    mixing : array
        (shape, raw shape). It makes the smooth shapes orthogonal over the pulse's band, each with
        an RMS of one neper, so that their sizes can be learnt apart.
    tilt_per_second : float
        The amount of the ``TILT`` shape in one second of cumulative attenuation.
    basis : array
        (level, column): first the trend over the job and its bends, then one column for each
        setting of a multi-level tool.
    in_trend : array
        True for the columns of the trend.
    course : array
        (level, m). It has no columns until the residual shows a ripple.
    """

    centre: float
    mixing: Array
    tilt_per_second: float
    basis: Array
    in_trend: Array
    course: Array

    @classmethod
    def of(cls, gather: Gather) -> Response:
        """Lay out the terms for this gather's band and records."""
        raw = _raw_shapes(gather.frequency.real, gather.centre)[: TILT + SMOOTH_SHAPES]
        weighted = (raw * np.sqrt(gather.power / gather.power.sum())).view(float)
        triangle = np.linalg.qr(weighted.T, "r")
        triangle *= np.sign(np.diag(triangle))[:, None]
        mixing = np.linalg.inv(triangle).T
        mixing[:TILT] = np.eye(TILT, len(raw))
        tilt = float(np.append(np.diag(triangle), 1.0)[TILT])
        return cls(
            gather.centre,
            mixing,
            tilt,
            *_source_basis(gather.record),
            np.zeros((gather.depth.size, 0)),
        )

    def shapes(self, frequency: Array) -> Array:
        """Return (shape, frequency)."""
        return self.mixing @ _raw_shapes(frequency.real, self.centre)[: len(self.mixing)]

    def terms(self, level: Array, source: Array) -> Array:
        """Return the whole amount of each shape at each level."""
        return np.hstack([level[:, :TILT], level[:, TILT:] + self.basis @ source])


def ripple_courses(gather: Gather, weight: Array, trial_model: Array, residual: Array) -> Array:
    """Return the smooth courses along which the residual is coherent, each with an RMS of 1."""
    time = np.maximum.accumulate(gather.traveltime).clip(0) + _CODA_PERIODS / gather.centre
    elapsed = gather.record if np.ptp(gather.record) else (time - time[0]) / np.ptp(time)
    candidates = np.column_stack([time**0, 1 / time, elapsed, elapsed**2, elapsed**3])
    courses = np.linalg.qr(candidates)[0][:, 1:] * np.sqrt(time.size)
    model = weight * trial_model
    match = model.conj() * weight * residual
    power, chance = np.abs(courses.T @ match) ** 2, courses.T**2 @ np.abs(match) ** 2
    coherence = np.mean(power / (chance + 1e-300), axis=-1)
    return courses[:, (coherence > _OVER_CHANCE) & (time.size >= _FEWEST_FOR_RIPPLE)]


def _raw_shapes(hertz: Array, centre: float) -> Array:
    delay, attenuation, _ = frequency_terms(hertz, centre)
    x = hertz / centre
    return np.stack([1 + 0 * delay, delay, attenuation, x**2, x, 1j + 0 * x, 1j * x**3])


def _source_basis(record: Array) -> tuple[Array, Array]:
    """Return the source's columns, and which of them are the trend. One record needs none."""
    _, setting, sizes = np.unique(record, return_inverse=True, return_counts=True)
    if sizes.size == 1:
        return np.zeros((record.size, 0)), np.zeros(0, bool)
    elapsed = setting / (sizes.size - 1)
    waves = np.pi * np.arange(1, 1 + min(_BENDS, sizes.size - 2))
    trend = np.column_stack([elapsed - 0.5, np.sin(elapsed[:, None] * waves) / waves])
    # A level that is alone in its record has terms of its own already.
    shared = np.flatnonzero(sizes > 1)
    settings = setting[:, None] == shared[: shared.size * (shared.size <= _MOST_SETTINGS)]
    basis = np.hstack([trend, settings])
    return basis, np.arange(basis.shape[1]) < trend.shape[1]
