"""The noise that a fibre's interrogator puts on every channel at the same instant."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.transforms.loudness import block_moments, known_quantile, long_blocks, spread, widened

LEAST_CHANNELS, _SAMPLED = 24, 48


def remove_common_mode(traces: Array, rows: Array) -> bool:
    """Subtract what all these rows of one record share, in place. Tell whether there was any.

    It is their mean at each instant, weighted so that a channel has no say while a wave passes it.
    It counts only if the two ends of the fibre agree on it for most of the record, which no wave
    makes them do.
    """
    size = max(long_blocks(traces.shape[-1]) // 2, min(16, traces.shape[-1]))
    some = traces[rows[spread(rows.size, _SAMPLED)]]
    power, third = block_moments(some, size)[1], len(some) // 3
    ends = np.array(
        [
            _weighted_mean(some, part, _weights(power[part]), size)
            for part in (np.arange(third), np.arange(len(some) - third, len(some)))
        ]
    )
    upper, lower, both = block_moments(np.vstack([ends, ends.sum(axis=0)]), size)[1].astype(float)
    shared = (both - upper - lower) / 2
    agreed = shared > 0.4 * np.sqrt(upper * lower)
    agreed &= shared > np.maximum(0.05 * known_quantile(power, 0.25, 0), 1e-7 * power.max(1).min())
    if agreed.mean() < 0.6:
        return False
    gains, own = None, slice(rows.min(), rows.max() + 1)
    traces, rows = traces[own], rows - own.start
    for _ in range(2):
        weights = _weights(block_moments(traces, size)[1][rows])
        common = _weighted_mean(traces, rows, weights, size)
        gains = _gains(traces, rows, common, weights, size) if gains is None else gains
        # A tone with a phase of its own on each channel can pass the first test by chance.
        if known_quantile(np.abs(gains[rows] - 1)) > 0:
            return False
        # A rank-one update in place, which needs no copy of the gather.
        scipy.linalg.blas.sger(-1, common, gains, a=traces.T, overwrite_a=True)
    return True


def _gains(traces: Array, rows: Array, common: Array, weights: Array, size: int) -> Array:
    """Return each channel's share of the common mode: 1, unless it clearly has another."""
    blocks = weights.shape[1]
    common = common[: blocks * size].reshape(blocks, size)
    cut = traces[:, : blocks * size].reshape(-1, blocks, size)
    heard = np.einsum("rbs,bs->rb", cut, common)[rows]
    gains = (weights * heard).sum(axis=-1) / (weights @ np.square(common).sum(axis=-1) + 1e-30)
    off = np.abs(gains - np.median(gains))
    every = np.zeros(len(traces), np.float32)
    every[rows] = np.where(off > min(6 * np.median(off), 0.5), gains, 1)
    return every


def _weights(power: Array) -> Array:
    around = widened(power)
    quiet = 1.5 * known_quantile(around, 0.2, 0) + 1e-30
    weights = (quiet / np.maximum(around, quiet)) ** 2
    return np.ascontiguousarray(weights / weights.sum(axis=0), np.float32)


def _weighted_mean(traces: Array, rows: Array, weights: Array, size: int) -> Array:
    shares = np.zeros((weights.shape[1], len(traces)), np.float32)
    shares[:, rows] = weights.T
    edges = [*range(size, size * len(shares), size)]
    parts = np.split(traces, edges, axis=-1)
    return np.concatenate([share @ part for share, part in zip(shares, parts, strict=True)])
