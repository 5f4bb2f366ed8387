"""What the field does to a source, a receiver and a recording."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np
import scipy

from xqattn.core.trace_flags import TraceFlag
from xqattn.core.types import Array

#: Faults of single traces and whole levels, with the finding that each should lead to.
TRACE_FAULTS = {
    "reversed": TraceFlag.REVERSED,
    "noisy": TraceFlag.NOISY,
    "spikes": TraceFlag.SPIKE,
    "bias": TraceFlag.BIAS,
    "dead": TraceFlag.DEAD,
    "constant": TraceFlag.DEAD,
    "nulls": TraceFlag.DEAD,
    "hum_only": TraceFlag.NO_ARRIVAL,
}
FAULTS = (
    *("drift", "jitter", "misfires", "coupling", "ringing"),
    *("noise", "hum", "tube_wave", "common_mode", "spreading"),
    *TRACE_FAULTS,
)

# These four ruin a trace alike, so they share one fault's rate.
_RUINOUS = ("dead", "constant", "nulls", "hum_only")
_NULL = -999.25
_TUBE_SPEED = 1450.0
_HARMONICS = {1: 1.0, 2: 0.15, 3: 0.4, 5: 0.2, 7: 0.08}


class Field:
    """The faults of one job. Each has its own random numbers, so no switch changes another."""

    def __init__(self, on: Collection[str], share: float, seed: int | None) -> None:
        self.on, self.share = on, share
        names = ("layout", "monitor", *FAULTS)
        seeds = np.random.SeedSequence(seed).spawn(len(names))
        self.random = dict(zip(names, map(np.random.default_rng, seeds), strict=True))

    def sources(self, frequency: Array, count: int, bubble: bool) -> tuple[Array, dict[str, Array]]:
        """Return each record's filter on (record, frequency), and what it is made of."""
        random, drifts = self.random["drift"], "drift" in self.on
        wander = np.cumsum(random.standard_normal(count)) / np.sqrt(count)
        fall = np.linspace(0, 1, count) + 0.15 * wander + 0.05 * random.standard_normal(count)
        fall = drifts * (fall - fall.mean())
        delay = ("jitter" in self.on) * self.random["jitter"].normal(0, 0.0015, count)
        random = self.random["misfires"]
        misfire = (random.random(count) < 0.05) & ("misfires" in self.on) & (count > 2)
        gain = np.exp(-0.22 * fall) * np.where(misfire, random.uniform(0.02, 0.35, count), 1)
        delay = delay + misfire * random.uniform(0, 0.01, count)
        # Over the job the source loses 3 dB more at 80 Hz than at 0 Hz.
        tilt = 0.345 * fall + misfire * random.uniform(0, 1, count)
        shape = _minimum_phase(-tilt[:, None] * np.minimum(frequency, 200) / 80)
        if bubble:
            echo = 0.25 * np.exp(-2j * np.pi * frequency * 0.11 * (1 - 0.07 * fall[:, None]))
            shape = shape / (1 - echo / (1 + 1j * frequency / 25) ** 2)
        filters = gain[:, None] * shape * np.exp(-2j * np.pi * frequency * delay[:, None])
        return filters, {"delay": delay, "gain": gain, "misfire": misfire}

    def couplings(self, frequency: Array, count: int) -> tuple[Array, Array, Array]:
        """Return each level's response as a damped oscillator, its resonance, and if it rings."""
        random = self.random["coupling"]
        resonance = 250 * random.lognormal(0, 0.15, count)
        damping = random.uniform(0.3, 0.6, count)
        resonance = np.where("coupling" in self.on, resonance, np.inf)
        random = self.random["ringing"]
        rings = (random.random(count) < 1.3 * self.share) & ("ringing" in self.on)
        resonance = np.where(rings, random.uniform(50, 90, count), resonance)
        damping = np.where(rings, random.uniform(0.05, 0.2, count), damping)
        ratio = frequency / resonance[:, None]
        damped = 2j * damping[:, None] * ratio
        return (1 + damped) / (1 - ratio**2 + damped), resonance, rings

    def tube_wave(self, frequency: Array, metres: Array, pulse: Array) -> Array:
        """Return the spectra of a slow wave down the mud and back, with a peak near 1 at depth."""
        low = pulse * _minimum_phase(-np.minimum((frequency / 35) ** 2, 12))
        low = low / np.abs(scipy.fft.irfft(low)).max()
        size = ("tube_wave" in self.on) * self.random["tube_wave"].uniform(0.7, 2.0)
        path = np.stack([metres, 2 * (metres[-1] + 30) - metres])[..., None]
        waves = np.exp(-2j * np.pi * frequency * path / _TUBE_SPEED + (metres[-1] - path) / 2500)
        return size * low * (waves[0] - 0.5 * waves[1])

    def noise(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return noise of unit variance, which is stronger at low frequencies."""
        white = self.random[name].standard_normal(shape, np.float32)
        return scipy.signal.lfilter(np.array([0.8], "f4"), np.array([1, -0.6], "f4"), white)

    def hum(self, time: Array, mains: float, shape: tuple[int, ...]) -> tuple[Array, float]:
        """Return hum on (*shape, time) with a fundamental near 1, and its true frequency."""
        random = self.random["hum"]
        hertz = mains * (1 + random.uniform(-0.003, 0.003))
        orders = [k for k in _HARMONICS if k * hertz < 0.45 / (time[1] - time[0])]
        sizes = np.array([_HARMONICS[k] for k in orders]) * random.lognormal(0, 0.5, (*shape, 1))
        weights = sizes * np.exp(2j * np.pi * random.random(sizes.shape))
        tones = np.exp(2j * np.pi * hertz * np.outer(orders, time))
        return (weights.astype(np.complex64) @ tones.astype(np.complex64)).real, hertz

    def spoil(self, traces: Array, floor: float, hum: Array) -> Array:
        """Spoil some traces on (..., shot, depth, time) in place, and return what each has."""
        found = np.zeros(traces.shape[:-1], np.uint32)
        peak = np.abs(traces).max(axis=-1, keepdims=True)
        for name in (name for name in TRACE_FAULTS if name in self.on):
            random = self.random[name]
            rate = self.share / (len(_RUINOUS) if name in _RUINOUS else 1)
            hit = random.random(found.shape) < 2 / 3 * rate
            hit |= random.random(found[..., :1, :].shape) < rate / 3
            if hit.any():
                traces[hit] = self._spoilt(name, traces[hit], peak[hit], floor, hum[hit])
                found[hit] *= name not in _RUINOUS
                found[hit] |= int(TRACE_FAULTS[name])
        return found

    def _spoilt(self, name: str, traces: Array, peak: Array, floor: float, hum: Array) -> Array:
        random, (count, samples) = self.random[name], traces.shape
        index, signs = np.arange(samples), random.choice([-1, 1], (count, 1))

        def spikes() -> Array:
            at = random.integers(0, samples, (3, count, 1))
            width = random.choice([1, 1, 1, 2], at.shape)
            size = random.uniform(1, 10, at.shape) * random.choice([-1, 1], at.shape)
            size[1:] *= random.random(size[1:].shape) < 0.5
            return traces + peak * (size * ((index >= at) & (index < at + width))).sum(axis=0)

        def drawn(low: float, high: float) -> Array:
            return random.uniform(low, high, (count, 1))

        ways: dict[str, Callable[[], Array]] = {
            "reversed": lambda: -traces,
            "noisy": lambda: traces + peak * drawn(0.3, 1.5) * self.noise(name, traces.shape),
            "spikes": spikes,
            "bias": lambda: traces + peak * signs * drawn(0.1, 2),
            "dead": lambda: np.zeros_like(traces),
            "constant": lambda: np.zeros_like(traces) + peak * signs,
            "nulls": lambda: np.where(index >= samples * drawn(-0.5, 0.8), _NULL, traces),
            "hum_only": lambda: peak * drawn(0.5, 5) * hum + floor * self.noise(name, traces.shape),
        }
        return ways[name]()


def _minimum_phase(log_amplitude: Array) -> Array:
    cepstrum = scipy.fft.irfft(log_amplitude)
    half = cepstrum.shape[-1] // 2
    cepstrum[..., 1:half] *= 2
    cepstrum[..., half + 1 :] = 0
    return np.exp(scipy.fft.rfft(cepstrum))
