"""Mateeva's pairs within a layer, and her unit of attenuation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xqattn.core.errors import InputError
from xqattn.core.layers import Layers
from xqattn.core.types import Array

#: A slope in dB/Hz/s is this over Q.
SLOPE_PER_INVERSE_Q = -20 * np.pi / np.log(10)
SLOPE_UNITS = "dB/Hz/s"
# Up to this many levels, SciPy's sparse arrays cost more to build than they save.
_MOST_DENSE = 100


@dataclass(frozen=True)
class LayerPairs:
    """One pair for each level of a layer but its top: the fewest that use every level.

    Attributes
    ----------
    level : array
        The level that each pair stands for. It is in no other pair, unless it is the base.
    upper, lower : array
        The pair's levels.
    from_top : array
        True where the pair holds the top level.
    """

    level: Array
    upper: Array
    lower: Array
    from_top: Array

    @classmethod
    def of(cls, depth: Array, usable: Array | None = None) -> LayerPairs:
        """Pair the upper half with the base and the lower half with the top.

        Top and base are the outermost usable levels. Every pair spans half the layer or more.
        """
        top, base = np.flatnonzero(np.ones(depth.size) if usable is None else usable)[[0, -1]]
        level = np.delete(np.arange(depth.size), top)
        # The slack puts a level at the very middle in the same half in metres and in feet.
        from_top = depth[level] - depth[top] >= 0.499999 * (depth[base] - depth[top])
        return cls(level, np.where(from_top, top, level), np.where(from_top, level, base), from_top)

    @cached_property
    def differences(self) -> Any:
        """Give the (pair, level) matrix that takes lower less upper."""
        count = self.level.size
        cells = np.tile(np.arange(count), 2), np.concatenate([self.lower, self.upper])
        return level_matrix(np.repeat([1.0, -1.0], count), cells, (count, count + 1))


def level_matrix(values: Array, cells: tuple[Array, Array], shape: tuple[int, int]) -> Any:
    """Put values in distinct cells of a matrix, which is sparse if it is large."""
    if max(shape) > _MOST_DENSE:
        return scipy.sparse.csr_array((values, cells), shape)
    matrix = np.zeros(shape)
    matrix[cells] = values
    return matrix


def checked_members(layers: Layers, depth: Array) -> Array:
    """Return the (layer, level) mask of each layer's levels, if any layer has a pair."""
    members = layers.members(depth)
    if members.sum(axis=1).max() < 2:
        raise InputError(
            "No layer holds two levels, so there are no pairs. Give fewer tops in layers=, "
            f"in {layers.units}."
        )
    return members


def as_slope(ca: Any, delta_t: Any) -> Any:
    """Turn cumulative attenuation into a slope in dB/Hz/s, NaN where no time passes."""
    return SLOPE_PER_INVERSE_Q * ca / np.where(delta_t > 0, delta_t, np.nan)
