"""Measure how late each repeat is, and how much it differs from the others once aligned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.processing.clean.arrivals import cut_pulses, first_blocks
from xqattn.transforms.lags import best_lags, correlation, phase_ramp, squared
from xqattn.transforms.loudness import block_moments, known_quantile, typical_period

# In dominant periods: the window, the part of it before the arrival, and the largest lag.
_WINDOW, _LEAD, _REACH = 8.0, 3.5, 2.5
# By how many variances of the noise a trace's own lag must fit better than its record's.
_SIGNIFICANT = 25.0
# Pulses that correlate this well are the same event.
_ALIKE = 0.7
# Where noise has this share of the energy, records of so many levels are aligned with the stack.
_FAINT, _LEAST_LEVELS = 0.2, 6


@dataclass(frozen=True)
class Pulses:
    """The spectra of windows about the arrival, on (component, shot, depth, frequency)."""

    spectra: Array
    n_fft: int
    period: float
    #: The energy of each window, and the part of it that is expected to be noise.
    energy: Array
    noise: Array
    #: On (shot, depth): a clear arrival far outside the window of its level.
    astray: Array


def arrival_pulses(traces: Array, usable: Array, noise: Array, whole: bool) -> Pulses:
    """Window (component, shot, depth, time) traces, at the same times on all repeats of a level."""
    rows, samples = traces.reshape(usable.size, -1), traces.shape[-1]
    period = typical_period(rows, np.flatnonzero(usable))
    length, first = samples, np.zeros(usable.shape[-1], int)
    astray = np.zeros(usable.shape[1:], bool)
    if not whole:
        block, length = max(2, round(period / 2)), round(_WINDOW * period)
        power = block_moments(rows, block)[1].reshape(*usable.shape, -1)
        power[~usable] = 0
        power = power.sum(axis=0) if len(power) > 1 else power[0]
        floor = (noise * usable).sum(axis=0)
        own = first_blocks(power.reshape(floor.size, -1), floor.ravel()).reshape(floor.shape)
        # The lower median is one of the arrivals, even if two lie far apart.
        heard = np.isfinite(own).sum(axis=0)
        place = np.sort(own, axis=0)[np.maximum(heard - 1, 0) // 2, np.arange(heard.size)]
        astray = np.abs(own - place) * block > _REACH * period
        faint = np.isnan(place)
        place[faint] = power[:, faint].sum(axis=0).argmax(axis=-1) + 0.5
        first = np.round(place * block - _LEAD * period).astype(int)
    taper = scipy.signal.windows.tukey(length, 0.02 if whole else 0.25).astype(np.float32)
    cut = cut_pulses(rows, np.broadcast_to(first, usable.shape).flatten(), length, 1)
    cut -= cut.mean(axis=-1, keepdims=True)
    cut *= taper
    cut[~usable.ravel()] = 0
    n_fft = scipy.fft.next_fast_len(length + round(period), real=True)
    # Above three times the dominant frequency there is little but noise.
    bins = n_fft // 2 if whole else min(n_fft // 2, int(3 * n_fft / period))
    spectra = scipy.fft.rfft(cut, n_fft)[:, :bins].reshape(*usable.shape, bins)
    energy = correlation(squared(spectra), n_fft).astype(float)
    return Pulses(spectra, n_fft, period, energy, noise * float(taper @ taper), astray)


def repeat_lags(pulses: Pulses, usable: Array, record: Array) -> tuple[Array, Array]:
    """Return the lag in samples of each (shot, depth) trace behind the mean of its repeats.

    A shot is late by the same time at all its levels, so their correlations are summed before the
    peak is sought. A trace keeps a lag of its own only if noise cannot explain the difference,
    which is returned too.
    """
    live: Array = usable.sum(axis=0) > 0
    levels = np.arange(usable.shape[-1])
    numbers, which = np.unique(record, return_inverse=True)
    which = which.reshape(record.shape)
    energy, noise = ((values * usable).sum(axis=0) for values in (pulses.energy, pulses.noise))
    clarity = np.log1p(np.minimum(energy / (noise + 1e-300), 1e4))
    merit = np.bincount(which.ravel(), clarity.ravel(), numbers.size)
    rank = np.argsort(np.argsort(merit))
    anchor = np.where(live, rank[which], -1).argmax(axis=0), levels
    cross = (pulses.spectra * pulses.spectra[:, anchor[0], levels].conj()[:, None]).sum(axis=0)
    cross *= (live / (np.sqrt(energy * energy[anchor]) + 1e-30)).astype(np.float32)[..., None]
    others = live & (which != which[anchor])
    reach = round(_REACH * pulses.period)
    shared = _record_lags(cross, which, np.where(others, which[anchor], -1), pulses.n_fft, reach)

    def likeness(lag: Array) -> Array:
        ramp = phase_ramp(lag - lag[anchor], pulses.n_fft, cross.shape[-1])
        return correlation(cross * ramp, pulses.n_fft)

    lag = shared[which]
    at_shared = likeness(lag)
    faint = others & (noise > _FAINT * energy)
    if 2 * faint.sum() > others.sum() >= _LEAST_LEVELS * numbers.size / 2:
        lag = _against_the_stack(pulses, live, which, which[anchor], shared)[which]
        at_shared = likeness(lag)
    # The share of the energy that one degree of freedom of the noise holds.
    chance = (noise / (energy + 1e-300)) / (2 * _WINDOW)
    least_gain = _SIGNIFICANT * (chance + chance[anchor]) / 2 + 1e-3
    doubted = others & (1 - at_shared > least_gain)
    own, peak, trough = best_lags(cross[doubted], pulses.n_fft, reach)
    better = (peak - at_shared[doubted] > least_gain[doubted]) & (
        peak > np.maximum(_ALIKE, -trough)
    )
    extra = np.zeros(lag.shape)
    extra[doubted] = np.where(better, own - (lag - lag[anchor])[doubted], 0)
    centre = extra.sum(axis=0) / np.maximum(live.sum(axis=0), 1)
    return np.where(live, lag + extra - centre, 0), extra


def _record_lags(cross: Array, which: Array, anchor: Array, n_fft: int, reach: int) -> Array:
    """Tie each record to the anchor that it meets most often, and centre each linked group."""
    count, tied = which.max() + 1, anchor >= 0
    parent, lag = np.arange(count), np.zeros(count)
    if not tied.any():
        return lag
    keys, pair, sizes = np.unique(
        which[tied] * count + anchor[tied], return_inverse=True, return_counts=True
    )
    ordered = cross[tied][np.argsort(pair, kind="stable")]
    summed = np.add.reduceat(ordered, np.cumsum(sizes) - sizes)
    found, peak, trough = best_lags(summed, n_fft, reach)
    # Unrelated noise correlates by up to 0.6 in one window, and a reversed pulse has no lag.
    heard = np.flatnonzero((peak > 0.6 * np.sqrt(sizes)) & (peak > -trough))
    heard = heard[np.argsort(peak[heard])]
    parent[keys[heard] // count], lag[keys[heard] // count] = keys[heard] % count, found[heard]
    while (parent[parent] != parent).any():
        lag, parent = lag + lag[parent], parent[parent]
    members = np.maximum(np.bincount(parent, minlength=count), 1)
    return lag - (np.bincount(parent, lag, count) / members)[parent]


def _against_the_stack(
    pulses: Pulses, live: Array, which: Array, anchor: Array, lag: Array
) -> Array:
    """Refine the records' lags where one anchor is too noisy, and shrink those that noise explains.

    Aligning by chance would smear the stack as much as jitter does.
    """
    count, n_fft, bins = lag.size, pulses.n_fft, pulses.spectra.shape[-1]
    member = scipy.sparse.csr_array(
        (np.float32(live.ravel()), (which.ravel(), np.arange(live.size))), (count, live.size)
    )
    links = (np.ones(live.sum()), (which[live], np.broadcast_to(anchor, live.shape)[live]))
    group = scipy.sparse.csgraph.connected_components(scipy.sparse.coo_array(links, (count,) * 2))[
        1
    ]
    unit = pulses.spectra / np.sqrt(pulses.energy.sum(axis=0) + 1e-30).astype("f4")[..., None]
    # All repeats move at once, so each goes only its share of the way.
    share = 1 - 1 / max(np.median(live.sum(axis=0)), 2)
    rate = np.float32(2 * np.pi / n_fft * np.arange(bins))
    for _ in range(3):
        aligned = unit * phase_ramp(lag[which], n_fft, bins)
        rest = aligned.sum(axis=1, keepdims=True) - aligned
        cross = (aligned * rest.conj()).sum(axis=0).reshape(live.size, bins)
        step, peak, _ = best_lags(member @ cross, n_fft, round(pulses.period))
        lag = lag + share * step * (peak > 0)
        lag -= (np.bincount(group, lag) / np.bincount(group))[group]
    # The levels of a record disagree about its lag by noise alone.
    bend = member @ (cross.real @ rate**2)
    doubt = member @ (cross.imag @ rate).astype(float) ** 2 / (bend.astype(float) ** 2 + 1e-300)
    heard = doubt < (pulses.period / 16) ** 2
    if not heard.any():
        return 0 * lag
    spread = max(np.mean(lag[heard] ** 2 - 2 * doubt[heard]), 0)
    return lag * heard * spread / (spread + doubt + 1e-300)


def unlike_the_rest(pulses: Pulses, usable: Array, lag: Array) -> tuple[Array, Array]:
    """Return the traces that differ from the median of their level by more than noise explains.

    The second array marks those that are clear and have another waveform altogether.
    """
    n_fft, count = pulses.n_fft, usable.sum(axis=1, keepdims=True)
    size = np.sqrt(np.where(usable, pulses.energy, np.nan))
    aligned = pulses.spectra * phase_ramp(lag, n_fft, pulses.spectra.shape[-1])
    aligned *= (1 / np.where(size > 0, size, np.inf)).astype(np.float32)[..., None]
    total = aligned.sum(axis=1, keepdims=True)
    agreement = correlation(aligned * total.conj(), n_fft)
    # Of two that disagree neither has a majority, so the clearer one is believed.
    clarity = pulses.energy / (pulses.noise + 1e-300)
    merit = np.where(count > 2, agreement, clarity)
    typical = np.where(usable, np.where(pulses.astray, -1e9, merit), -np.inf).argmax(axis=1)
    typical = typical[:, None]
    pilot = np.take_along_axis(aligned, typical[..., None], axis=1)
    misfit = 1 - correlation(aligned * pilot.conj(), n_fft)
    with np.errstate(divide="ignore", invalid="ignore"):
        hiss = np.minimum(1 / clarity, 1)
        expected = (hiss + np.take_along_axis(hiss, typical, axis=1)) / 2
        # Three times the usual misfit of the level, which a restless source raises.
        usual = known_quantile(np.where(usable, misfit, np.nan), axis=1)[:, None] * (count > 3)
        foreign = usable & (misfit > 0.3 + 3 * expected)
        unlike = usable & (misfit > np.maximum(0.1 + 3 * expected, 3 * usual))
        strength = size / known_quantile(size, axis=1)[:, None]
        # An arrival elsewhere leaves this window with next to nothing.
        unlike |= pulses.astray & (size < 0.3 * np.take_along_axis(size, typical, axis=1))
        unlike |= (count > 2) & (expected < 0.1) & (np.abs(np.log(strength)) > np.log(3))
    return unlike & usable, foreign
