"""What the shots say of CA along the well, before any layers are fitted to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from xqattn.core.types import Array

#: A level's coupling is judged against this many levels on each side.
COUPLING_REACH = 8


@dataclass(frozen=True)
class Readings:
    """CA at a few hundred places at most, each one level or the mean of neighbouring levels.

    Attributes
    ----------
    ca, time, depth : (place,) arrays
        The first two in seconds.
    design : (place, cell) array
        Seconds that each arrival has spent in each layer or cell.
    constants : (place, any) array
        Patterns of unknown size, of which the first or the sum is a constant.
    noise, own_noise : (place, place) arrays
        Covariance of ``ca`` that is known beforehand, and its part from the levels' own noise.
    residual, freedom
        As in ``shot.Errors``.
    levels : (place,) array
        How many levels each place holds.
    period : float
        The dominant period in seconds.
    settings : (place, place) array, optional
        Covariance of a unit error of each tool setting, if levels shared their shots in settings.
    drift, drift_variance : (place, place) array and float
        Covariance of a unit drift of the source, and the square of the drift to allow for.
    scatter : sequence of (place, place) arrays, optional
        Shapes of the scatter in place of ``scatter_shapes``, and beginning with the same four.
    coupling_columns : int
        How many of the last ``constants`` are from ``coupling_patterns``.
    """

    ca: Array
    time: Array
    depth: Array
    design: Array
    constants: Array
    noise: Array
    own_noise: Array
    residual: Array
    freedom: float
    levels: Array
    period: float
    settings: Array | None = None
    drift: Array | float = 0.0
    drift_variance: float = 0.0
    scatter: Sequence[Array] | None = None
    coupling_columns: int = 0
