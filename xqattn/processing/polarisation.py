"""The direction of an arrival's motion at each receiver of a gather, and how well it is known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.transforms.loudness import known_scatter
from xqattn.transforms.windows import cut, nearest_sample, pulse_period

# The automatic window, in dominant periods. Converted waves follow close behind the arrival.
_BEFORE, _AFTER = 1.5, 0.75
# Ahead of the arrival, only a model has less noise than this share of its peak.
_SILENCE = 3e-3
# In radians. A ray through flat, isotropic layers is about this far from a real one.
_TRACED_DIP_STD = np.radians(3)


@dataclass(frozen=True)
class Motion:
    """Each receiver's main direction on (vertical, first, second), with the vertical positive.

    ``ahead`` and ``aside`` are its standard errors in radians, in its own vertical plane and out of
    it. Converted waves stay in that plane, so they say nothing against the azimuth. ``noise`` is
    the error that noise alone would give, as seen before the arrival and across its plane.
    """

    direction: Array
    ahead: Array
    aside: Array
    noise: Array
    linearity: Array
    live: Array
    #: The windows, on (level, component, sample), each scaled to a peak of 1.
    pulses: Array

    @classmethod
    def at(cls, traces: Array, pick: Array, skip: Array, ends: Array | None, dt: float) -> Motion:
        """Measure (level, component, time) traces between ``ends`` samples from their picks."""
        if ends is None:
            ends = np.array([-_BEFORE, _AFTER]) * max(_period(traces, pick, skip, dt), 4)
        window, before, length, live = _segments(traces, pick, skip, ends)
        values, vectors = np.linalg.eigh(window @ window.swapaxes(1, 2))
        main = vectors[..., 2] * np.where(vectors[:, :1, 2] < 0, -1, 1)
        strongest = np.maximum(values[:, 2], 1e-300)
        azimuth = np.arctan2(main[:, 2], main[:, 1])
        across = np.stack([0 * azimuth, -np.sin(azimuth), np.cos(azimuth)], axis=-1)

        axes = np.cross(main, across), across
        power = _power(main, window)
        # Only what shares the arrival's band can turn it.
        weight = power / np.maximum((power**2).sum(axis=-1, keepdims=True), 1e-300)
        inside, earlier = (
            np.stack([np.sum(weight * _power(axis, part), axis=-1) for axis in axes])
            for part in (window, before)
        )
        independent = 2 * power.sum(axis=-1) ** 2 / np.maximum((power**2).sum(axis=-1), 1e-300)
        independent = np.maximum(independent * length / (4 * window.shape[-1]) - 1, 1)
        # With no record before the arrival, noise cannot be told from converted waves.
        unseen = pick + ends[0] < (ends[1] - ends[0]) / 2
        hiss = np.max([*earlier, inside[1], inside[0] * unseen], axis=0)
        # A short window may chance to be quiet, so the noise ahead of it counts too.
        scatter = np.minimum([*np.maximum(inside, earlier), hiss], 1)
        # The scatter rests on few samples too, so Student's t widens the errors.
        student = scipy.special.stdtrit(independent + 2, 0.975) / Z95
        ahead, aside, noise = (
            student * np.sqrt(scatter / independent) / np.maximum(1 - scatter, 1e-9)
        )
        linearity = 1 - np.maximum(values[:, :2].mean(axis=1), 0) / strongest
        return cls(main, ahead, aside, noise, linearity, live, window)

    def sv_ray(self, traced_dip: Array) -> tuple[Array, Array]:
        """Return the dip and azimuth of an SV wave's ray in radians, with help from a traced one.

        The P coda moves the vertical, and an SV wave near the well hardly does. So the two dips are
        weighed by their errors, and the horizontals alone give the azimuth.
        """
        measured = np.arcsin(np.minimum(self.direction[:, 0], 1))
        # Two waves in step make one straight motion, which only its scatter down the well betrays.
        off = traced_dip - measured
        judged = np.where(self.live.all(axis=-1), off, np.nan)
        error = np.fmax(self.ahead, known_scatter(judged))
        dip = measured + np.nan_to_num(off * error**2 / (error**2 + _TRACED_DIP_STD**2))
        across = self.pulses[:, 1:]
        axis = np.linalg.eigh(across @ across.swapaxes(1, 2))[1][..., 1]
        # Turned to point down, SV motion leans back towards the source.
        axis *= np.where((axis * self.direction[:, 1:]).sum(axis=-1, keepdims=True) > 0, -1, 1)
        margin = dip / np.maximum(Z95 * error, 1e-12) * self.live.all(axis=-1)
        axis *= _steady_signs(np.einsum("lc,lct->lt", axis, across), margin)[:, None]
        return dip, np.arctan2(axis[:, 1], axis[:, 0])


def _steady_signs(pulses: Array, margin: Array) -> Array:
    """Return -1 where a pulse opposes those before it, and its sign's ``margin`` is under 1."""
    signs, surest = np.ones(len(pulses)), int(margin.argmax())
    for run in (range(surest + 1, len(pulses)), range(surest - 1, -1, -1)):
        model = pulses[surest]
        for level in run:
            signs[level] = -1 if margin[level] < 1 and pulses[level] @ model < 0 else 1
            model = model / 2 + signs[level] * pulses[level]
    # If no level is sure, all of them vote.
    return -signs if margin.max() < 1 and signs @ margin < 0 else signs


def _power(axis: Array, segments: Array) -> Array:
    motion = np.einsum("lc,lct->lt", axis, segments)
    return np.abs(scipy.fft.rfft(motion, 4 * motion.shape[-1])) ** 2


def _cut(traces: Array, first: Array, length: int) -> Array:
    return np.stack([cut(traces[:, i], first, length) for i in range(3)], axis=1, dtype=float)


def _period(traces: Array, pick: Array, skip: Array, dt: float) -> float:
    """Return the period of the arrival itself, on the component where it is strongest."""
    near = np.nan_to_num(_cut(traces, nearest_sample(pick) - 8, 17))
    strongest = (np.ptp(near, axis=-1) * ~skip).argmax(axis=-1)
    return pulse_period(traces[np.arange(len(traces)), strongest], pick, dt)


def _segments(traces: Array, pick: Array, skip: Array, ends: Array) -> tuple[Array, ...]:
    """Return scaled windows, as long a stretch before them, their lengths, and what is live."""
    first = np.ceil(np.nan_to_num(pick) + ends[0] - 1e-6).astype(int)
    size = int(ends[1] - ends[0]) + 2
    place = first[:, None] + np.arange(-size, size)
    recorded = ((place >= 0) & (place < traces.shape[-1]))[:, None]
    inside = recorded[..., size:] & (place[:, size:] <= pick[:, None] + ends[1] + 1e-6)[:, None]
    both = _cut(traces, first - size, 2 * size)
    live = ~skip & inside.any(axis=-1) & (np.isfinite(both[..., size:]) | ~inside).all(axis=-1)
    known = np.isfinite(traces)
    bias = np.sum(traces, -1, float, where=known) / np.maximum(known.sum(axis=-1), 1)
    both = np.where(np.isfinite(both) & recorded & live[..., None], both - bias[..., None], 0)
    high, low = (
        extreme(both[..., size:], axis=-1, where=inside, initial=initial)
        for extreme, initial in ((np.max, -np.inf), (np.min, np.inf))
    )
    still = ~(high > low)
    both[still] = 0
    peak = np.maximum(np.abs(both[..., size:] * inside).max(axis=(1, 2), keepdims=True), 1e-300)
    both /= peak
    # A model in one plane has no motion across it, at any level. That component is not dead.
    noise = _second_power(both[..., :size])
    # P waves come ahead of an S wave, so its silence is at the start of the record, unless muted.
    start = np.nan_to_num(traces[..., : max(size // 4, 8)] - bias[..., None]) * ~still[..., None]
    if (np.ptp(start, axis=-1) > 0).any(axis=-1).mean() > 0.5:
        noise = min(noise, _second_power(start / peak))
    planar = still.all(axis=0) & (noise < _SILENCE**2)
    live &= (~still | planar) & ~still.all(axis=-1, keepdims=True)
    return both[..., size:] * inside, both[..., :size], inside.sum(axis=(1, 2)), live


def _second_power(segments: Array) -> float:
    """Return the usual power of the motion along its second strongest axis."""
    powers = np.linalg.eigvalsh(segments @ segments.swapaxes(1, 2)) / segments.shape[-1]
    return float(np.median(powers[:, 1]))
