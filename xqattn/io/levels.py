"""Compare depths that were stored with different precision."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array


def decimal_values(values: Array) -> Array:
    """Widen floats to the decimals that they stand for: float32 100.1 gives 100.1."""
    if values.dtype != np.float32:
        return values.astype(float)
    distinct, where = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(float)[where].reshape(values.shape)


def snapped(values: Array, known: Array) -> Array:
    """Replace each value by the known one that it equals to single precision, if there is one."""
    known = np.sort(known)
    above = np.searchsorted(known, values).clip(0, known.size - 1)
    below = np.maximum(above - 1, 0)
    nearest = known[np.where(values - known[below] < known[above] - values, below, above)]
    return np.where(np.isclose(values, nearest, rtol=1e-6, atol=0), nearest, values)


def ranked(values: Array) -> tuple[Array, Array]:
    """Return each value's place among the distinct ones, and those. Quick if they are in order."""
    if (values[1:] > values[:-1]).all():
        return np.arange(values.size), values
    distinct, place = np.unique(values, return_inverse=True)
    return place, distinct
