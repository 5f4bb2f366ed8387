"""The intervals that each have one Q in the fit, and the traveltime across them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xqattn.core.types import Array
from xqattn.layers.tops import MOST_CELLS

_PLACES_A_LAYER = 3


@dataclass(frozen=True)
class Cells:
    """Depths of the edges of some intervals, and the traveltime in seconds to each."""

    edges: Array
    times: Array

    @classmethod
    def of_layers(cls, edges: Array, depth: Array, time: Array) -> Cells:
        """Time the edges of layers by the levels about them."""
        return cls(edges, _edge_times(edges, depth, time))

    @classmethod
    def fine(cls, edges: Array, depth: Array, time: Array) -> Cells:
        """Time edges that may be as close as the levels are."""
        return cls(edges, extended(edges, depth, rising(depth, time)))

    @property
    def middle_times(self) -> Array:
        """Give the traveltime to the middle of each cell."""
        return (self.times[1:] + self.times[:-1]) / 2

    def design(self, depth: Array, time: Array) -> Array:
        """Return the seconds that each level's arrival has spent in each cell."""
        own = np.clip(np.searchsorted(self.edges, depth, "left") - 1, 0, self.edges.size - 2)
        design = np.diff(self.times) * (np.arange(self.edges.size - 1) < own[:, None])
        design[np.arange(depth.size), own] = time - self.times[own]
        return design


def fine_edges(depth: Array) -> Array:
    """Return all the levels' depths, or an even choice of them if there are too many."""
    return depth[np.linspace(0, depth.size - 1, min(depth.size, MOST_CELLS)).round().astype(int)]


def places_of(depth: Array, tops: ArrayLike = (), most: int = MOST_CELLS) -> Array:
    """Number the groups of neighbouring levels that are averaged, so that the cost stays linear.

    No group reaches across a top.
    """
    layer = np.searchsorted(tops, depth, "left")
    count = np.bincount(layer)
    places = np.minimum(count, np.maximum(count * most // depth.size, _PLACES_A_LAYER))
    rank = np.arange(depth.size) - (np.cumsum(count) - count)[layer]
    return (np.cumsum(places) - places)[layer] + rank * places[layer] // count[layer]


def extended(wanted: Array, depth: Array, values: Array) -> Array:
    """Interpolate, and go on beyond the ends with the slope of the last few values."""
    reach = min(3, depth.size - 1)
    above = (values[reach] - values[0]) / (depth[reach] - depth[0])
    below = (values[-1] - values[-1 - reach]) / (depth[-1] - depth[-1 - reach])
    beyond = above * np.minimum(wanted - depth[0], 0) + below * np.maximum(wanted - depth[-1], 0)
    return np.interp(wanted, depth, values) + beyond


def _edge_times(edges: Array, depth: Array, time: Array) -> Array:
    """Return the traveltime to each top. Velocity jumps there, so each side keeps its own."""
    found = extended(edges, depth, time)
    below = np.searchsorted(depth, edges)
    between = (below >= 2) & (below <= depth.size - 2)
    below = below[between]
    slowness = np.diff(time) / np.diff(depth)
    down = (edges[between] - depth[below - 1], time[below - 1], slowness[below - 2])
    up = (edges[between] - depth[below], time[below], slowness[below])
    # The nearer level has the greater say, so a top at a level has that level's time.
    share = down[0] / (down[0] - up[0])
    guess = (1 - share) * (down[1] + down[0] * down[2]) + share * (up[1] + up[0] * up[2])
    found[between] = np.clip(guess, *np.sort([down[1], up[1]], axis=0))
    return found


def rising(depth: Array, time: Array) -> Array:
    """Keep the jitter of close picks from making a thin interval's traveltime negative."""
    least = (time[-1] - time[0]) / (depth[-1] - depth[0]) / 10 * depth
    if least[-1] <= least[0]:
        return time
    return scipy.optimize.isotonic_regression(time - least).x + least
