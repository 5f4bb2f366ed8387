"""Find the levels whose receiver rings, because it is poorly coupled to the well."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.processing.clean.arrivals import neighbours_of
from xqattn.transforms.lags import squared
from xqattn.transforms.loudness import known_quantile, spread

_DAMPINGS, _RESONANCES = (0.06, 0.1, 0.15, 0.22), 28
_ECHO_SIZES, _ECHO_DELAYS = (-0.55, -0.3, 0.3, 0.55), 20
# A resonance stands this many scatters out, has this share of its model's height, and explains this
# share of the level's difference from its neighbours.
_SCATTERS, _HEIGHT, _EXPLAINED = 3.5, 0.7, 0.5
# A tail has this many times the energy of most neighbours' tails, and this share of the pulse's.
_LONGER, _TAIL = 4.0, 0.3
_SAMPLED, _LEAST_LEVELS = 128, 5


def ringing_levels(
    pulses: Array, hiss: Array, floor: Array, judged: Array, lead: int, period: float
) -> Array:
    """Judge (shot, depth, time) pulses of unit energy, which arrive at sample ``lead``.

    ``hiss`` holds as much of each trace's noise, and ``floor`` is the power where it is quiet.
    The coupling is the level's, whatever the shot.
    """
    rings, live = np.zeros(judged.shape[-1], bool), judged.max(axis=0)
    if live.sum() < _LEAST_LEVELS:
        return rings
    length, share = pulses.shape[-1], (judged / np.maximum(judged.sum(axis=0), 1)).astype("f4")
    time = np.arange(length, dtype=np.float32)
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(2 * time / lead, 2 - 2 * time / length), 0, 1))
    bins = np.arange(length // 2 + 1)

    def by_level(values: Array) -> Array:
        return np.einsum("sd,sdf->df", share, values)[live]

    def power(values: Array, width: float) -> Array:
        smooth = np.maximum(1 - np.abs(bins[:, None] - bins) / width, 0).astype(np.float32)
        spectrum = by_level(squared(scipy.fft.rfft(values * taper**2)))
        return spectrum @ (smooth / smooth.sum(axis=0))[:, 1:-1]

    around = neighbours_of(live[live])
    resonant = _resonant(power(pulses, 1.5), power(hiss, 5), around, bins[1:-1] * period / length)
    tail = by_level(pulses[..., 2 * lead :] ** 2).sum(axis=-1)
    noise = (share * floor).sum(axis=0)[live] * (length - 2 * lead)
    tail_around = known_quantile(tail[around], 0.75)
    rings[live] = resonant | (tail - 3 * noise > np.maximum(_LONGER * tail_around, _TAIL))
    return rings


def _resonant(own: Array, noise: Array, around: Array, frequency: Array) -> Array:
    """Fit a damped oscillator to each level's spectrum over those of its neighbours.

    Frequencies are in units of the dominant one. A reflector just below a level ripples its
    spectrum too, and absorption tilts it, so the oscillator must fit better than either.
    """
    usual = np.sort(np.moveaxis(own[around], 1, -1), axis=-1)[..., around.shape[-1] // 2]
    top = usual.max(axis=-1, keepdims=True) + 1e-30
    floor = noise + 1e-4 * top
    rise = 10 * np.log10((own + floor) / (usual + floor))
    rise -= np.nan_to_num(known_quantile(np.where(usual > 0.1 * top, rise, np.nan)))[:, None]
    some = spread(len(own), _SAMPLED)
    scatter = 1.48 * known_quantile(np.abs(rise[some]), axis=0) + 0.3
    weight = np.maximum(usual - floor, 0) / (usual + floor) * usual / (usual + 0.003 * top)
    weight = (weight / scatter**2).astype(np.float32)
    total = weight.sum(axis=-1, keepdims=True) + np.float32(1e-20)
    rise -= (weight * rise).sum(axis=-1, keepdims=True) / total

    def fit(models: Array) -> tuple[Array, Array]:
        models = models.reshape(-1, frequency.size).T.astype(np.float32)
        size = weight @ models**2 - (weight @ models) ** 2 / total
        return (weight * rise) @ models, np.maximum(size, np.float32(1e-9))

    match, size = fit(_oscillators(frequency))
    level, gain = np.arange(len(own)), 2 * match - size
    best = gain.argmax(axis=-1)
    echo, echo_size = fit(_echoes(frequency))
    tilt, tilt_size = fit(frequency)
    rival = np.maximum((2 * echo - echo_size).max(axis=-1), (tilt**2 / tilt_size)[:, 0])
    typical = 1.48 * known_quantile(np.abs(match[some]) / np.sqrt(size[some]), axis=0)

    def score(step: int) -> Array:
        """Return the best oscillator's score at the level this far off, or 0 past the ends."""
        other = np.clip(level + step, 0, level.size - 1)
        found = match[other, best] / np.sqrt(size[other, best]) / np.maximum(typical[best], 0.5)
        return found * (other == level + step)

    own_score, match_best, size_best = score(0), match[level, best], size[level, best]
    above, below = score(-1), score(1)
    # The earth changes a spectrum gradually, and a bad clamp at one level, or two.
    beside = np.maximum(above, below)
    further = np.maximum(np.minimum(above, score(-2)), np.minimum(below, score(2)))
    beside[[0, -1]] = np.maximum(beside, 2 * (above + below) - score(-2) - score(2))[[0, -1]]
    further[[0, -1]] = beside[[0, -1]]
    return (
        (own_score > _SCATTERS)
        & ((beside < 0.5 * own_score) | (further < 0.2 * own_score))
        & (match_best > _HEIGHT * size_best)
        & (match_best**2 / size_best > _EXPLAINED * (weight * rise**2).sum(axis=-1))
        & (gain[level, best] > rival)
    )


def _oscillators(frequency: Array) -> Array:
    """Return |(1 + 2iζr) / (1 − r² + 2iζr)|² in dB, for r = f / f₀ and a range of f₀ and ζ."""
    ratio = frequency / np.geomspace(0.7, max(frequency[-1], 1), _RESONANCES)[:, None]
    damped = (2 * np.reshape(_DAMPINGS, (-1, 1, 1)) * ratio) ** 2
    return np.maximum(10 * np.log10((1 + damped) / ((1 - ratio**2) ** 2 + damped)), -6)


def _echoes(frequency: Array) -> Array:
    size = np.reshape(_ECHO_SIZES, (-1, 1, 1))
    turn = 2 * np.pi * np.linspace(0.1, 2, _ECHO_DELAYS)[:, None] * frequency
    return 10 * np.log10(1 + size**2 + 2 * size * np.cos(turn))
