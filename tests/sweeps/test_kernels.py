"""The compiled loops behind the sweeps' spectra, against plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.processing.source.smoothing import bridged, row_medians
from xqattn.processing.source.tracks import normalised


@pytest.mark.parametrize("count", [1, 2, 7, 90])
@pytest.mark.parametrize("half", [1, 15])
def test_row_medians(count, half):
    values = np.random.default_rng(count).normal(size=(4, count)).round(1)
    values[1, ::3] = np.nan
    padded = np.pad(np.nan_to_num(values), ((0, 0), (half, half)), "reflect")
    expected = np.median(sliding_window_view(padded, 2 * half + 1, axis=-1), axis=-1)
    np.testing.assert_array_equal(row_medians(values, half), expected)


def test_gaps_are_bridged_and_ends_held():
    rng, index = np.random.default_rng(0), np.arange(20)
    values = np.where(rng.random((9, 20)) < 0.5, np.nan, rng.normal(size=(9, 20)))
    expected = [np.interp(index, index[~np.isnan(row)], row[~np.isnan(row)]) for row in values]
    np.testing.assert_allclose(bridged(values), expected)
    assert np.isnan(values).any()
    assert not bridged(np.full((1, 5), np.nan)).any()


@pytest.mark.parametrize(("dtype", "gain"), [("f4", 1e30), ("f8", 1e-100), (">i2", 1000)])
def test_shots_are_centred_and_scaled(dtype, gain):
    traces = (gain * np.random.default_rng(0).normal(3, 1, (3, 2, 101))).astype(dtype)
    scaled, scale = normalised(traces, np.array([2, 0]))
    chosen = traces[[2, 0]].astype(float)
    np.testing.assert_allclose(scale, np.abs(chosen - chosen[..., :1]).mean(axis=(1, 2)), 1e-6)
    centred = chosen - chosen.mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(scaled, centred / scale[:, None, None], atol=1e-6)


def test_constant_and_broken_shots_are_unusable():
    traces = np.full((3, 2, 50), 0.1)
    traces[1, 0, 7], traces[2, 1, 9] = np.nan, np.inf
    scaled, scale = normalised(traces, np.arange(3))
    assert np.isnan(scale).all()
    assert not scaled.any()
