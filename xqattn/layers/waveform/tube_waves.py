"""Tube waves, found in what the earth's waves leave unexplained, and fitted beside them.

A filter on the traces would take part of the direct wave too. The residual holds none of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather

# In m/s: the speed of sound in a borehole, from slow rock to steel casing.
_SLOWEST, _FASTEST = 900.0, 1750.0
_MOST_WAVES, _FEWEST_LEVELS, _MOST_TRIALS = 3, 10, 600
# A wave must hold this share of the residual, and this many times what chance would give it.
_LEAST_SHARE, _OVER_CHANCE = 0.08, 4.0
# In dominant periods: how far it must fall behind the direct wave, down the levels.
_LEAST_MOVEOUT = 3.0
# A step in a level's delay is expected to be this small a part of a period.
_DELAYS_A_PERIOD = 15.0


@dataclass(frozen=True)
class TubeWave:
    """One pulse, with a gain and a delay from the pick at each level, and its spectra there."""

    gain: Array
    delay: Array
    spectra: Array

    def refitted(self, residual: Array, weight: Array, hertz: Array) -> TubeWave:
        """Fit the pulse, then the gains and delays, to the residual and this wave together."""
        data, turn = residual + self.spectra, -2j * np.pi * hertz
        shifted = np.exp(turn * self.delay[:, None])
        dual = (weight**2 * self.gain[:, None]) * shifted.conj()
        pulse = np.sum(dual * data, axis=0) / (self.gain**2 @ weight**2 + 1e-300)
        match, power = (weight**2 * (pulse * shifted).conj() * data), np.abs(weight * pulse) ** 2
        gain = match.real.sum(axis=-1) / (power.sum(axis=-1) + 1e-300)
        # The delay moves only as far as the wave stands above the noise.
        stiffness = gain**2 * (power @ np.abs(turn) ** 2) + (_DELAYS_A_PERIOD * hertz.mean()) ** 2
        delay = self.delay + gain * (match @ turn.conj()).real / stiffness
        return TubeWave(gain, delay, gain[:, None] * pulse * np.exp(turn * delay[:, None]))


def find_tube_waves(
    gather: Gather, residual: Array, weight: Array, polarity: Array
) -> tuple[TubeWave, ...]:
    """Return the waves that run down or up the well at one speed, the strongest first."""
    hertz, waves = gather.frequency.real, list[TubeWave]()
    while len(waves) < _MOST_WAVES and len(residual) >= _FEWEST_LEVELS:
        size = polarity * (np.linalg.norm(residual, axis=-1) + 1e-300)
        delay = _best_moveout(gather, residual / size[:, None])
        if delay is None:
            break
        wave = TubeWave(size, delay, 0 * residual)
        for _ in range(3):
            wave = wave.refitted(residual - wave.spectra, weight, hertz)
        waves.append(wave)
        residual = residual - wave.spectra
    return tuple(waves)


def _best_moveout(gather: Gather, balanced: Array) -> Array | None:
    """Slant-stack levels of equal power, and return the delays of a line that stands out.

    A wave may fall within the windows of only the shallowest or the deepest levels, so those are
    stacked apart too.
    """
    depth, hertz, count = gather.depth - gather.depth[0], gather.frequency.real, len(balanced)
    periods = (1 / _SLOWEST - 1 / _FASTEST) * depth[-1] * gather.centre
    slowness = np.linspace(1 / _FASTEST, 1 / _SLOWEST, int(np.clip(4 * periods, 3, _MOST_TRIALS)))
    first, last = np.array([[0, 0, count - count // 4], [count - 1, count // 4, count - 1]])
    parts = (np.arange(count) >= first[:, None]) & (np.arange(count) <= last[:, None])
    turn = 2j * np.pi * hertz * depth[:, None]
    unshifted = balanced * np.exp(-2j * np.pi * hertz * gather.traveltime[:, None])
    both = np.stack([unshifted, unshifted.conj()]) * np.exp(turn * slowness[0])
    both, step = both.astype(np.complex64), np.exp(turn * np.diff(slowness)[0]).astype(np.complex64)
    means = (parts / parts.sum(axis=1, keepdims=True)).astype(np.float32)
    stacks = np.empty((2, slowness.size, len(parts), 2 * hertz.size), np.float32)
    for trial in range(slowness.size):
        stacks[:, trial] = means @ both.view(np.float32)
        both *= step
    share = np.sum(stacks**2, axis=-1).reshape(-1, len(parts))
    delays = np.append(slowness, -slowness)[:, None] * depth - gather.traveltime
    share *= np.abs(delays[:, last] - delays[:, first]) * gather.centre >= _LEAST_MOVEOUT
    over = share / np.maximum(_LEAST_SHARE, _OVER_CHANCE / parts.sum(axis=1))
    return delays[over.max(axis=1).argmax()] if over.max() > 1 else None
