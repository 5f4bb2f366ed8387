"""Errors of pairs that share levels: each pair's is the difference of two levels' errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.transforms.line_matrix import local_line_matrix
from xqattn.transforms.neighbours import running_median

_DRAWS = 400


@dataclass(frozen=True)
class SharedLevels:
    """Levels whose independent errors the matrix ``mixing`` has averaged along the well."""

    depth: Array
    mixing: Any

    @classmethod
    def at(cls, depth: Array, widths: tuple[float, ...]) -> SharedLevels:
        """Take the distinct finite depths."""
        depth = np.unique(depth[np.isfinite(depth)])
        mixing = scipy.sparse.eye_array(depth.size, format="csr")
        for width in widths:
            mixing = local_line_matrix(depth, width, depth) @ mixing
        return cls(depth, mixing)

    def _difference(self, top: Array, base: Array) -> Any:
        upper, lower = np.searchsorted(self.depth, np.broadcast_arrays(top, base))
        return self.mixing[lower] - self.mixing[upper]

    def unit_variance(self, top: Array | float, base: Array) -> Array:
        """Return each pair's variance if every level had a variance of one before averaging."""
        difference = self._difference(np.asarray(top), base)
        return np.maximum(difference.multiply(difference).sum(axis=1), 1e-12)

    def median_errors(self, top: Array, base: Array, std: Array, half: int) -> Array:
        """Return (pair, draw) errors of a running median over pairs with these standard errors.

        A median of correlated values has no closed form. The draws are always the same ones.
        """
        draws = np.random.default_rng(0).standard_normal((self.depth.size, _DRAWS))
        errors = self._difference(top, base) @ draws
        errors *= (std / np.sqrt(self.unit_variance(top, base)))[:, None]
        return running_median(errors, half)
