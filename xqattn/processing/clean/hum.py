"""Find the lines of mains hum, and subtract them. A notch would take signal too, and bias Q."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.transforms.loudness import block_moments, long_blocks, quiet_power, spread

#: Each grid's frequency, and the share by which it may be off. Railways hold theirs less well.
GRIDS = {50.0: 0.012, 60.0: 0.012, 50 / 3: 0.025}

_SAMPLED, _PADDING, _MOST_HARMONICS, _LEAST_CYCLES = 16, 4, 31, 6
# Power of a line against the median around it. Noise gives 1.44 on average.
_PRESENT, _HARMONIC = 14.0, 4.0
# Noise alone explains this many variances by two amplitudes on one trace in a thousand.
_SIGNIFICANT = 14.0


def hum_lines(
    traces: Array, rows: Array, dt: float, grids: dict[float, float]
) -> tuple[float, Array]:
    """Return the mains frequency (NaN if there is no hum) and the frequencies of all its lines."""
    samples, size = traces.shape[-1], long_blocks(traces.shape[-1])
    power = block_moments(traces, size)[1][rows]
    quiet, loudest = quiet_power(power), power.max(axis=-1)
    steadiest = np.argsort(-quiet / loudest, kind="stable")[: _SAMPLED // 2]
    chosen = np.union1d(spread(rows.size, _SAMPLED), steadiest)
    # Turning the loud stretches down leaves what goes on all the time.
    level = np.maximum(power[chosen], (2 * quiet + 1e-6 * loudest)[chosen, None])
    level = scipy.ndimage.maximum_filter1d(level, 3)
    weight = level.min(axis=-1, keepdims=True) / level
    weight = weight[:, np.minimum(np.arange(samples) // size, weight.shape[-1] - 1)]
    some = traces[rows[chosen]] * weight / np.sqrt(level.min(axis=-1, keepdims=True))
    n_fft = scipy.fft.next_fast_len(_PADDING * samples, real=True)
    spectra = np.abs(scipy.fft.rfft(some, n_fft)) ** 2
    mains, strongest, lines = np.nan, 0.0, np.empty(0)
    for nominal, slack in grids.items():
        if nominal * samples * dt < _LEAST_CYCLES or nominal * dt > 0.45:
            continue
        base, orders, strength = _comb(spectra, nominal * n_fft * dt, slack, samples)
        found = base * orders / (n_fft * dt)
        new = (np.abs(found[:, None] - lines) * samples * dt > 0.5).all(axis=-1)
        # Every third line of a railway's hum lies on one of the 50 Hz grid's.
        if (new & (orders <= 5) & (strength > _PRESENT)).any():
            lines = np.append(lines, found[new])
            if nominal < 20 or strength[new].max() > strongest:
                mains, strongest = base / (n_fft * dt), strength[new].max()
    return mains, lines


def _comb(spectra: Array, nominal: float, slack: float, samples: int) -> tuple[float, Array, Array]:
    """Return the fundamental near ``nominal`` in bins, and the orders and heights of its lines."""
    last = spectra.shape[-1] - 1
    orders = np.arange(1, min(_MOST_HARMONICS, max(int(0.95 * last / nominal), 1)) + 1)
    around = (nominal * orders)[:, None] + _PADDING * np.r_[-14:-2, 3:15]
    around = np.sort(spectra[:, np.clip(around.round().astype(int), 1, last)], axis=-1)
    # A line under a hundredth of a trace's quiet level does not count.
    floor = around[..., around.shape[-1] // 2] + 1e-4 * samples

    def heights(bins: Array, order: Array) -> Array:
        return spectra[:, np.clip(bins, 1, last)] / floor[:, order - 1]

    low = orders[:5]
    trials = nominal * (1 + slack * np.linspace(-1, 1, 2 * int(5 * slack * nominal) + 3))
    bins = np.outer(trials, low).round().astype(int)
    score = np.sqrt(heights(bins, low[None]).mean(axis=0))
    best = score.sum(axis=-1).argmax()
    order = low[(score[best] * np.sqrt(low)).argmax()]
    near = bins[best, order - 1] + np.arange(-3, 4)
    peak = np.sqrt(heights(near, np.array([order]))).mean(axis=0)
    top = peak[1:-1].argmax() + 1
    bend = min(peak[top - 1] - 2 * peak[top] + peak[top + 1], -1e-30)
    base = (near[top] + np.clip((peak[top - 1] - peak[top + 1]) / (2 * bend), -1, 1)) / order
    strength = heights((base * orders).round().astype(int), orders).mean(axis=0)
    heard = (strength > _HARMONIC) & (abs(base / nominal - 1) < slack + 1 / nominal)
    return float(base), orders[heard], strength[heard]


def remove_hum(traces: Array, rows: Array, lines: Array, dt: float) -> Array:
    """Subtract the lines from these rows in place, where they stand out. Return which had any.

    Amplitude and phase are fitted by least squares, with each stretch weighted by the inverse of
    its power, so the arrival has no say. They may drift linearly, as when the mains is off the
    survey's frequency during one record.
    """
    if lines.size == 0:
        return np.zeros(rows.size, bool)
    phase = 2 * np.pi * np.outer(lines, dt * np.arange(traces.shape[-1]))
    cosines, sines = np.cos(phase).astype(np.float32), np.sin(phase).astype(np.float32)
    return _subtract(traces, rows, cosines, sines, long_blocks(traces.shape[-1]))


@compiled
def _subtract(traces: Array, rows: Array, cosines: Array, sines: Array, size: int) -> Array:
    samples = traces.shape[1]
    had = np.zeros(rows.size, np.bool_)
    power = np.empty(samples // size, np.float32)
    weight, ramp = np.empty(samples, np.float32), np.empty(samples, np.float32)
    level = np.empty(samples, np.float32)
    gain = np.zeros(len(cosines))
    for number in range(rows.size):
        x, before = traces[rows[number]], np.inf
        gain[:] = 0
        for turn in range(5):
            quiet = _weigh(x, size, power, weight, level)
            if turn > 1 and quiet > 0.5 * before:
                break
            before, centred = quiet, False
            for line in range(len(cosines)):
                c, s = cosines[line], sines[line]
                least = 0.0 if gain[line] else _SIGNIFICANT * quiet
                gain[line] += _project(x, weight, level, c, s, least)
                if turn > 0 and gain[line] > 30 * _SIGNIFICANT * quiet:
                    if not centred:
                        total = moment = np.float32(0)
                        for i in range(samples):
                            total += weight[i]
                            moment += weight[i] * np.float32(i)
                        centre, centred = moment / total, True
                        for i in range(samples):
                            ramp[i] = level[i] * (np.float32(i) - centre)
                    _project(x, weight, ramp, c, s, 2 * _SIGNIFICANT * quiet)
                had[number] |= gain[line] > 0
            if not had[number]:
                break
    return had


@compiled
def _weigh(x: Array, size: int, power: Array, weight: Array, live: Array) -> float:
    """Weigh each sample by the quiet power over the power around it, and return the former."""
    loudest, blocks = 0.0, power.size
    for block in range(blocks):
        part, squares = x[block * size : (block + 1) * size], np.float32(0)
        for i in range(size):
            squares += part[i] * part[i]
        power[block] = squares / size
        loudest = max(loudest, power[block])
    quiet = loudest
    for block in range(blocks):
        if power[block] > 0:
            around = max(power[max(block - 1, 0)], power[block], power[min(block + 1, blocks - 1)])
            quiet = min(quiet, around)
    quiet = max(quiet, 1e-8 * loudest)
    for block in range(blocks):
        around = max(power[max(block - 1, 0)], power[block], power[min(block + 1, blocks - 1)])
        stop = x.size if block == blocks - 1 else (block + 1) * size
        weight[block * size : stop] = min(1.0, 1.5 * quiet / around) if around > 0 else 0
        # A muted stretch has no hum to lose.
        live[block * size : stop] = power[block] > 0
    return quiet


@compiled
def _project(x: Array, weight: Array, shape: Array, c: Array, s: Array, least: float) -> float:
    """Subtract the best shape·(a·c + b·s) if it explains more than ``least``. Return how much."""
    xc = xs = cc = cs = ss = np.float32(0)
    for i in range(x.size):
        u, v = shape[i] * c[i], shape[i] * s[i]
        wu, wv = weight[i] * u, weight[i] * v
        xc += wu * x[i]
        xs += wv * x[i]
        cc += wu * u
        cs += wu * v
        ss += wv * v
    determinant = np.float64(cc) * ss - np.float64(cs) * cs
    a = np.float32((np.float64(xc) * ss - np.float64(xs) * cs) / determinant)
    b = np.float32((np.float64(xs) * cc - np.float64(xc) * cs) / determinant)
    explained = np.float64(a) * xc + np.float64(b) * xs
    if not explained > least:
        return 0.0
    for i in range(x.size):
        x[i] -= shape[i] * (a * c[i] + b * s[i])
    return explained
