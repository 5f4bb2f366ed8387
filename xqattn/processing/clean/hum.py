"""Find the lines of mains hum, and subtract them. A notch would take signal too, and bias Q."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.compiled import compiled
from xqattn.core.types import Array
from xqattn.transforms.loudness import block_moments, long_blocks, quiet_power, spread, widened

#: Each grid's frequency, and the share by which it may be off. Railways hold theirs less well.
GRIDS = {50.0: 0.012, 60.0: 0.012, 50 / 3: 0.025}

_SAMPLED, _PADDING, _MOST_HARMONICS, _LEAST_CYCLES = 16, 4, 31, 6
# Power of a line against the median around it. Noise gives 1.44 on average.
_PRESENT, _HARMONIC = 14.0, 4.0
# Noise alone explains this many variances by two amplitudes on one trace in a thousand.
_SIGNIFICANT, _TURNS = 14.0, 5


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
    level = widened(level)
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
    orders = np.arange(1, min(_MOST_HARMONICS, max(int(0.99 * last / nominal), 1)) + 1)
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
    its power, so the arrival has no say. They may drift slowly, as when the mains is off the
    survey's frequency during one record.
    """
    gain, size = np.zeros((rows.size, lines.size)), long_blocks(traces.shape[-1])
    time = np.arange(traces.shape[-1], dtype=np.float32)
    phase = 2 * np.pi * dt * np.outer(lines, time)
    tones = np.stack([np.cos(phase), np.sin(phase)], axis=1).astype(np.float32)
    block = np.minimum(time // size, time.size // size - 1).astype(np.int64)
    active, before = np.arange(rows.size if lines.size else 0), np.full(rows.size, np.inf)
    for turn in range(_TURNS):
        if active.size == 0:
            break
        few = 2 * active.size < len(traces)
        power = block_moments(traces[rows[active]] if few else traces, size)[1]
        quiet, weight = _weights(power if few else power[rows[active]])
        going = (turn < 2) | (quiet < 0.5 * before[active])
        before[active] = quiet
        active, quiet, weight = active[going], quiet[going, None], weight[going]
        least = np.where(gain[active] > 0, 0, _SIGNIFICANT * quiet)
        gain[active] += subtract_tones(traces, rows[active], tones, weight, block, least)
        strong = gain[active] > 30 * _SIGNIFICANT * quiet
        if turn > 0 and (some := strong.any(axis=-1)).any():
            least, weight = np.where(strong, 2 * _SIGNIFICANT * quiet, np.inf)[some], weight[some]
            for envelope in _drifts(weight, size):
                subtract_tones(traces, rows[active[some]], tones, weight, block, least, envelope)
        active = active[gain[active].any(axis=-1)]
    return gain.sum(axis=-1) > 0


def _weights(power: Array) -> tuple[Array, Array]:
    """Return each row's quiet power, and that over the power around each block; 0 where muted."""
    around, loudest = widened(power), power.max(axis=-1, keepdims=True)
    quiet = np.where(power > 0, around, loudest).min(axis=-1, keepdims=True)
    quiet = np.maximum(quiet, 1e-8 * loudest) + np.float32(1e-37)
    return quiet[:, 0].astype(float), (power > 0) * (1.5 * quiet / np.maximum(around, 1.5 * quiet))


def _drifts(weight: Array, size: int) -> tuple[Array, Array]:
    """Return a line and a parabola in time for each row, orthogonal under its weights."""
    time, share = size * (np.arange(weight.shape[-1]) + 0.5), weight / weight.sum(axis=-1)[:, None]
    centre = share @ time
    second, third = ((share * (time - centre[:, None]) ** k).sum(axis=-1) for k in (2, 3))
    skew, zero = third / (second + size**2 / 12), 0 * centre
    scale = 1 / time[-1]
    line = np.column_stack([centre, zero, zero + scale, zero])
    return line, np.column_stack([centre, -second * scale**2, -skew * scale**2, zero + scale**2])


def subtract_tones(
    traces: Array,
    rows: Array,
    tones: Array,
    weight: Array,
    block: Array,
    least: Array,
    envelope: Array | None = None,
) -> Array:
    """Fit (line, cosine and sine, time) tones in turn, and subtract those that explain ``least``.

    ``weight`` is on (row, block), and ``block`` is each sample's. An envelope (t₀, a, b, c)
    makes a row's tones grow as a + b·(t − t₀) + c·(t − t₀)².
    Returns the weighted energy that each took away.
    """
    explained, work = np.zeros(least.shape), np.empty((2, block.size), np.float32)
    envelope = np.tile([0, 1, 0, 0], (rows.size, 1)) if envelope is None else envelope
    envelope = envelope.astype(np.float32)
    edges = np.searchsorted(block, np.arange(weight.shape[-1] + 1))
    _subtract_tones(traces, rows, tones, weight, edges, envelope, least, work, explained)
    return explained


@compiled
def _subtract_tones(
    traces: Array,
    rows: Array,
    tones: Array,
    weights: Array,
    edges: Array,
    envelope: Array,
    least: Array,
    work: Array,
    explained: Array,
) -> None:
    weight, shape = work[0], work[1]
    for n in range(rows.size):
        x = traces[rows[n]]
        for block in range(weights.shape[1]):
            # A muted stretch has no hum to lose.
            w, first = weights[n, block], edges[block]
            start, live = np.float32(first) - envelope[n, 0], np.float32(w > 0)
            level, slope, curve = envelope[n, 1], envelope[n, 2], envelope[n, 3]
            part, own = weight[first:], shape[first:]
            for i in range(edges[block + 1] - first):
                t = start + np.float32(np.int32(i))
                part[i], own[i] = w, live * (level + t * (slope + t * curve))
        for line in range(tones.shape[0]):
            if least[n, line] == np.inf:
                continue
            c, s = tones[line, 0], tones[line, 1]
            xc = xs = cc = cs = ss = np.float32(0)
            for i in range(x.size):
                u, v = shape[i] * c[i], shape[i] * s[i]
                wu, wv = weight[i] * u, weight[i] * v
                xc, xs = xc + wu * x[i], xs + wv * x[i]
                cc, cs, ss = cc + wu * u, cs + wu * v, ss + wv * v
            a = (xc - xs * (cs / ss)) / (cc - cs * (cs / ss))
            b = (xs - a * cs) / ss
            if a * xc + b * xs > least[n, line]:
                explained[n, line] = a * xc + b * xs
                for i in range(x.size):
                    x[i] -= shape[i] * (a * c[i] + b * s[i])
