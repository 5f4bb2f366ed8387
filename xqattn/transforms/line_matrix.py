"""The running line of ``neighbours.local_line`` as a matrix, to carry errors through it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.transforms.neighbours import local_line_weights, neighbourhoods


def local_line_matrix(position: Array, half_width: float, x: Array) -> Any:
    """Return the sparse matrix that fits a line in x to the rows within reach of each."""
    start, stop = neighbourhoods(position, half_width)
    x = x - x.mean()
    constant, slope = local_line_weights(x, start, stop)
    row = np.repeat(np.arange(x.size), stop - start)
    column = np.arange(row.size) - np.searchsorted(row, row) + start[row]
    return scipy.sparse.csr_array((constant[row] + slope[row] * x[column], (row, column)))
