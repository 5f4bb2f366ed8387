"""The compiled sums behind the scatter between levels, against plain NumPy."""

import numpy as np

from xqattn.estimators.engine.scatter import _departures


def test_departures_from_the_neighbours_line():
    rng = np.random.default_rng(0)
    logs, weights, emphasis = rng.normal(size=(3, 12, 9))
    centre, frequency, share = rng.random(12), np.arange(9.0), rng.random((2, 6))
    rows, above, below = rng.integers(12, size=(3, 2, 6))
    sums = np.empty((4, 2, 6))
    _departures(logs, weights, emphasis, centre, frequency, rows, above, below, share, sums)
    miss = logs[rows] - (1 - share[..., None]) * logs[above] - share[..., None] * logs[below]
    tilt = emphasis * (frequency - centre[:, None])
    by = [weights[rows], miss * emphasis[rows], emphasis[rows], tilt[rows]]
    np.testing.assert_allclose(sums, (miss * by).sum(axis=-1))
