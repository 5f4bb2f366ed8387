"""Each compiled loop against its plain statement in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xqattn.processing.clean.arrivals import cut_pulses, extreme_correlations
from xqattn.processing.clean.hum import subtract_tones
from xqattn.processing.clean.samples import peaks_and_runs
from xqattn.processing.clean.spikes import block_roughness
from xqattn.transforms.loudness import block_moments, known_quantile


@pytest.fixture
def x():
    return np.random.default_rng(0).standard_normal((6, 203), np.float32)


def test_block_moments(x):
    blocks = x[:, :200].reshape(6, -1, 8)
    assert_allclose(block_moments(x, 8), [blocks.mean(-1), (blocks**2).mean(-1)], atol=1e-6)


def test_peaks_and_runs(x):
    x[1, 5:8], x[2, 5:7], x[3, :50], x[4, 9] = -2, 2, 0, np.nan
    peak, runs = peaks_and_runs(x)
    assert_array_equal(peak, np.abs(x).max(axis=1))
    assert_array_equal(runs, np.arange(6) == 1)


def test_block_roughness(x):
    rough = np.pad(np.abs(np.diff(x[[4, 1]], 4)), ((0, 0), (0, 25)))
    assert_allclose(block_roughness(x, np.array([4, 1])), rough.reshape(2, -1, 32).max(-1), 1e-5)


def test_cut_pulses(x):
    first, padded = np.array([-6, 0, 7, 100, 191, 300]), np.pad(x, ((0, 0), (30, 200)))
    expected = np.take_along_axis(padded, 30 + first[:, None] + np.arange(30), 1)
    assert_allclose(cut_pulses(x, first, 10, 3), expected.reshape(6, 10, 3).sum(-1), atol=1e-6)


def test_extreme_correlations(x):
    pulses, others = x[:, :24].reshape(2, 3, 24).copy(), x[:3, 100:124].copy()
    around = np.array([[1, 2], [0, 2], [0, 1]])
    high, low = extreme_correlations(pulses, others, around)
    for shot, level, k in np.ndindex(high.shape):
        curve = np.correlate(np.pad(others[around[level, k]], 8), pulses[shot, level])
        assert_allclose(
            [high[shot, level, k], low[shot, level, k]], [curve.max(), curve.min()], 1e-4
        )


@pytest.mark.parametrize("envelope", [None, np.array([[90, -0.3, 0.01, 1e-4]])])
def test_subtract_tones(x, envelope):
    time, weight = np.arange(203), np.float32([[1, 0.1, 0, 0.5]])
    block = np.minimum(time // 50, 3)
    tones = np.float32([[np.cos(0.7 * time), np.sin(0.7 * time)]])
    growth = 1 if envelope is None else np.polyval(envelope[0, :0:-1], time - envelope[0, 0])
    basis = tones[0] * growth * (weight[0, block] > 0)
    root, expected = np.sqrt(weight[0, block]), x.copy()
    expected[2] -= np.linalg.lstsq((basis * root).T, x[2] * root)[0] @ basis
    subtract_tones(x, np.array([2]), tones, weight, block, np.zeros((1, 1)), envelope)
    assert_allclose(x, expected, atol=1e-5)


def test_known_quantile(x):
    x[x > 1] = np.nan
    assert_allclose(known_quantile(x, 0.3), np.nanquantile(x, 0.3, axis=1), atol=1e-6)
