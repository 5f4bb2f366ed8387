"""Integrals and means of properties that are constant within layers."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array


def integrate_to(tops: Array, values: Array, depth: Array) -> Array:
    """Integrate from the first top to each depth. The end layers go on without limit."""
    at_tops = np.concatenate([[0.0], np.cumsum(values[:-1] * np.diff(tops))])
    layer = np.maximum(np.searchsorted(tops, depth, side="right") - 1, 0)
    return at_tops[layer] + values[layer] * (depth - tops[layer])


def block_means(tops: Array, values: Array, edges: Array) -> Array:
    """Return the mean of a layered property between each edge and the next."""
    return np.diff(integrate_to(tops, values, edges)) / np.diff(edges)
