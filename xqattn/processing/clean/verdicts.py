"""Judge each trace against the levels around it.

Every test is relative, so a survey that is weak or noisy throughout loses nothing. A waveform is
judged only where the neighbours agree among themselves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, TraceFlag
from xqattn.core.types import Array
from xqattn.processing.clean.arrivals import (
    Arrivals,
    cut_pulses,
    extreme_correlations,
    neighbours_of,
)
from xqattn.processing.clean.ringing import ringing_levels
from xqattn.transforms.loudness import known_quantile

LEAST_LEVELS = 5

# Power of the arrival over that of the noise: what noise alone reaches, and what is ample.
_HEARD, _AMPLE = 4.0, 60.0
_NOISIER = 16.0
_WEAK_SHOT, _WEAK_SETTING = 0.6, 0.4
# Correlations: of the same event, and along a well whose waveform changes slowly.
_ALIKE, _SMOOTH = 0.7, 0.85
_DISTORTED = 0.2
# A narrow band looks much the same reversed as moved by half a period.
_SIGN_MARGIN = 0.08


def arrival_power(arrivals: Arrivals) -> Array:
    """Return the mean power over a period and a half about the arrival, on (shot, depth)."""
    at = arrivals.place.astype(int)[..., None] + np.arange(-2, 4)
    near = np.take_along_axis(arrivals.power, np.clip(at, 0, arrivals.power.shape[-1] - 1), -1)
    return (near[..., :-2] + near[..., 1:-1] + near[..., 2:]).max(axis=-1).astype(float) / 3


def _around(values: Array, share: float = 0.5) -> Array:
    """Return the typical value of the levels around each, from values on (shot, depth)."""
    level = known_quantile(values, axis=0)
    if np.isfinite(level).sum() < LEAST_LEVELS - 1:
        return level * np.nan
    return known_quantile(level[neighbours_of(np.isfinite(level))], share)


def drowned(arrivals: Arrivals, usable: Array) -> Array:
    """Flag traces on (component, shot, depth) whose arrival is far less clear than those around."""
    signal, flags = arrival_power(arrivals), np.zeros(usable.shape, TRACE_FLAG_DTYPE)
    for component, noise in enumerate(arrivals.noise):
        noise = np.where(usable[component], noise, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            # The other components' noise is no signal of this one.
            others = (arrivals.noise * usable).sum(axis=0) - noise
            clarity = np.maximum(signal - others, 0) / (noise + 1e-12 * signal + 1e-300)
        usual = _around(clarity, 0.6)
        noisier = noise > 4 * _around(noise)
        lost = (clarity < _HEARD) & (usual > 4 * _HEARD)
        noisy = noisier & (clarity < np.minimum(_AMPLE, usual / _NOISIER))
        # Among three components, one may be silent because the wave does not move it.
        flags[component] = TraceFlag.NO_ARRIVAL * lost + TraceFlag.NOISY * (noisy | lost & noisier)
    return flags


def misfires(arrivals: Arrivals, usable: Array, record: Array, monitor: Array) -> Array:
    """Return the traces on (shot, depth) whose record is weak at most of its levels.

    ``monitor`` is each trace's monitor amplitude against that of the shots before and after.
    A weak monitor convicts a record unless the well heard that shot in full.
    """
    level = np.where(usable & (record >= 0), np.log(arrival_power(arrivals) + 1e-300) / 2, np.nan)
    repeated = np.isfinite(level).sum(axis=0) > 1
    against_repeats = np.where(repeated, level - known_quantile(level, 0.7, axis=0), np.nan)
    numbers, which = np.unique(record, return_inverse=True)
    which = which.reshape(record.shape)
    loss = _by_record(against_repeats, which, numbers.size)
    dip = _by_record(level - _flanks(level, record), which, numbers.size)
    weak = _weak(loss, _WEAK_SHOT) | _weak(dip, _WEAK_SETTING)
    heard_in_full = np.fmin(loss, dip) > np.log(0.8)
    return weak[which] | (weak_monitors(monitor) & ~heard_in_full[which])


def weak_monitors(monitor: Array) -> Array:
    """Tell which monitors' amplitudes, against those of the shots around, are a misfire's."""
    return _weak(np.log(monitor + 1e-30), _WEAK_SHOT)


def _weak(strength: Array, share: float) -> Array:
    """Tell which log amplitudes lie under the share, and beyond the source's usual scatter."""
    known = strength[np.isfinite(strength)]
    scatter = np.subtract(*np.quantile(known, [0.9, 0.4])) / 1.53 if known.size >= 8 else 0.0
    return strength < np.clip(-4 * scatter, np.log(share / 4), np.log(share))


def _by_record(values: Array, which: Array, count: int) -> Array:
    """Return the median of each record's values."""
    known = np.isfinite(values)
    values, which = values[known], which[known]
    ordered = np.append(values[np.lexsort((values, which))], np.nan)
    sizes = np.bincount(which, minlength=count)
    return ordered[np.where(sizes > 0, np.cumsum(sizes) - sizes + sizes // 2, -1)]


def _flanks(level: Array, record: Array) -> Array:
    """Return the weaker of the tool settings above and below each level; NaN at the ends."""
    first = np.where(record >= 0, record, record.max() + 1).min(axis=0)
    setting = np.append(0, np.cumsum(np.diff(first) != 0))
    strength = _by_record(np.fmax.reduce(level, axis=0), setting, setting[-1] + 1)
    padded = np.pad(strength, 1, constant_values=np.nan)
    return np.minimum(padded[:-2], padded[2:])[setting]


@dataclass(frozen=True)
class Likeness:
    """How the traces of one component, on (shot, depth), compare with the levels around."""

    reversed: Array
    ringing: Array
    #: The share of levels that have their neighbours' waveform and sign.
    steadiness: float


def compare_waveforms(traces: Array, arrivals: Arrivals, usable: Array, noise: Array) -> Likeness:
    """Compare the pulses of one component's (shot, depth, time) traces."""
    present = usable.any(axis=0)
    if present.sum() < LEAST_LEVELS:
        return Likeness(usable & False, usable & False, 0.0)
    stride = max(1, int(arrivals.period / 8))
    period = arrivals.period / stride
    length, lead = scipy.fft.next_fast_len(round(7 * period), real=True), round(1.75 * period)
    rows = traces.reshape(usable.size, -1)

    def cut(first: Array) -> Array:
        return cut_pulses(rows, first.ravel(), length, stride).reshape(*usable.shape, length)

    first = (arrivals.place * arrivals.block).astype(int) - lead * stride
    pulses = cut(first)
    size = np.sqrt(np.square(pulses[..., : 2 * lead]).sum(axis=-1))
    usable = usable & (size > 0)
    if (present := usable.any(axis=0)).sum() < LEAST_LEVELS:
        return Likeness(usable & False, usable & False, 0.0)
    scale = (1 / np.where(usable, size, np.inf))[..., None]
    pulses *= scale
    clarity = np.where(usable, size.astype(float) ** 2 / (noise + 1e-300), -1)
    best = (clarity.argmax(axis=0), np.arange(present.size))
    around = neighbours_of(present)
    heads = _heads(pulses[..., : 2 * lead])
    models = _models(heads, best, usable)
    likeness, against = _correlate(heads, models, around)
    usual = known_quantile(likeness[best][around])
    steady = usual > _ALIKE
    # A wave that changes sign from level to level passes through zero on the way.
    full = size > 0.5 * known_quantile(size[best][around])
    opposed = usable & steady & full & (against >= 0.7) & (likeness > _ALIKE)
    agreeing = (against[best] < 0.3) & (likeness[best] > _ALIKE)
    steadiness = float(agreeing[present].mean())
    late = np.full(first.shape, rows.shape[-1] - length * stride)
    hiss = cut(np.where(first >= length * stride, first - length * stride, late)) * scale
    opposed ^= usable & _reversed_runs(
        heads[best] * np.where(opposed[best], -1, 1).astype("f4")[:, None],
        size[best],
        present & (steady & full & (likeness > _ALIKE))[best],
    )
    floor, judged = noise * (stride * scale[..., 0]) ** 2, usable & steady & full
    # Where much of the pulse is noise, or few levels lie all on one side, the sign is in doubt.
    opposed &= 2 * lead * floor < 0.4
    if present.sum() < 2 * LEAST_LEVELS:
        opposed[:, np.flatnonzero(present)[[0, -1]]] = False
    ringing = ringing_levels(pulses, hiss, floor, judged, lead, period) & usable
    # A pulse that is like its neighbours in neither polarity is distorted, and not reversed.
    misfit = 1 - likeness - 2 * lead * floor
    bar = np.maximum(3 * (1 - usual), np.where(opposed, _DISTORTED / 2, _DISTORTED))
    distorted = judged & (usual > _SMOOTH) & (misfit > bar) & (present.sum() >= 2 * LEAST_LEVELS)
    opposed, ringing = opposed & ~distorted, ringing | distorted
    return Likeness(opposed & (steadiness > 0.5), ringing, steadiness)


def _heads(pulses: Array) -> Array:
    """Return the pulses tapered, smoothed and of unit energy."""
    # Lags are whole samples, which would make sharp pulses look unlike.
    pulses = scipy.ndimage.correlate1d(pulses, [1, 2, 1])
    pulses *= scipy.signal.windows.tukey(pulses.shape[-1] + 2, 0.5)[1:-1].astype(np.float32)
    return pulses / (np.sqrt(np.square(pulses).sum(axis=-1, keepdims=True)) + np.float32(1e-30))


def _models(heads: Array, best: tuple[Array, Array], usable: Array) -> Array:
    """Return each level's clearest pulse, with the sign that most of its repeats have."""
    models = heads[best]
    if len(heads) > 2:
        against = usable & (_correlate(heads, models, best[1][:, None])[1] > 0)
        models[2 * against.sum(axis=0) > usable.sum(axis=0)] *= -1
    return models


def _correlate(heads: Array, models: Array, around: Array) -> tuple[Array, Array]:
    """Return each pulse's usual correlation with its neighbours, and the share that it opposes."""
    high, low = extreme_correlations(heads, models, around)
    return known_quantile(np.maximum(high, -low)), (-low > high + _SIGN_MARGIN).mean(axis=-1)


def _reversed_runs(models: Array, size: Array, sound: Array) -> Array:
    """Find runs of reversed levels that are too long for their neighbours to outvote.

    The sign is followed from level to level for as long as it is beyond doubt, and in each such
    stretch the minority is reversed.
    """
    found, levels = np.zeros(sound.size, bool), np.flatnonzero(sound)
    if levels.size < 2 * LEAST_LEVELS:
        return found
    above = np.maximum(np.arange(levels.size) - 1, 0)
    high, low = extreme_correlations(models[None, levels], models[levels], above[:, None])
    high, low, step = high.ravel(), -low.ravel(), np.abs(np.log(size[levels] / size[levels[above]]))
    alike = max(np.quantile(np.maximum(high, low), 0.1) - 0.03, _SMOOTH)
    flips = (low > np.maximum(high + _SIGN_MARGIN, alike)) & (step < 0.4)
    stretch = np.cumsum(~(flips | (high > np.maximum(low + _SIGN_MARGIN, _ALIKE))))
    odd = np.cumsum(flips) % 2
    share = (np.bincount(stretch, odd) / np.maximum(np.bincount(stretch), 1))[stretch]
    found[levels] = np.where(odd, share, 1 - share) < 0.5
    return found
