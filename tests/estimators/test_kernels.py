"""Each compiled loop of the pair engine against a plain statement of it."""

import numpy as np
import pytest
import scipy

from tests.wells import FIXED, plain_well
from xqattn.estimators.engine import band, noise, pair_likelihood

RNG = np.random.default_rng(0)
AMPLITUDE = RNG.lognormal(size=(30, 50)) * np.hanning(52)[1:-1] ** 4


@pytest.mark.parametrize("cell", [0.4, 2.7, 30.0])
def test_smoothing(cell):
    expected = scipy.ndimage.gaussian_filter1d(AMPLITUDE**2, 0.8 * cell, mode="nearest")
    np.testing.assert_allclose(band.smooth_power(AMPLITUDE, cell), expected)


def test_the_best_run_of_good_bins():
    power, quiet, index = AMPLITUDE**2, np.full(AMPLITUDE.shape, 0.01), np.arange(50)
    stops = np.linspace(30, 50, 30).astype(int)
    allowed = (index >= 2) & (index < stops[:, None])
    peak = np.argmax(np.where(allowed, power - quiet, -np.inf), axis=-1)[:, None]
    top = np.take_along_axis(power, peak, axis=-1)
    score = np.where(allowed & (power >= np.clip(6 * quiet, top / 100, top / 4)), 1, -2)
    below = np.cumsum(score, axis=-1)
    first = np.argmin(np.where(index <= peak, below - score, np.inf), axis=-1)
    last = np.argmax(np.where(index >= peak, below, -np.inf), axis=-1)
    band._good_runs(band.plain(power), band.plain(quiet), 2, stops, ends := np.empty((2, 30)))
    np.testing.assert_array_equal(ends, [first, last])


def test_pooled_noise():
    power, samples, level = AMPLITUDE**2, np.arange(1, 31), np.arange(30)
    colour = power / power[:, 10:31].mean(axis=-1, keepdims=True)
    colour = (np.abs(level - level[:, None]) <= 5) * samples @ colour
    expected = colour * (power / colour)[:, 10:31].mean(axis=-1, keepdims=True)
    found = noise.pool_noise(power, samples, np.full(30, 10), np.full(30, 30))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


def test_the_residuals_of_the_likelihood():
    rng = np.random.default_rng(1)
    upper, lower, ratio = rng.standard_normal((3, 4, 12)).view(complex)
    errors, usable, passed = rng.random((2, 4, 6)), rng.random((4, 6)), np.abs(ratio) ** 2
    real, both = np.empty((3, 4, 6)), np.empty((2, 4, 6), complex)
    pair_likelihood._residuals(upper, lower, ratio, passed, errors, usable, real, both)
    variance, residual = errors[1] + passed * errors[0], lower - ratio * upper
    model = lower - residual * errors[1] / variance
    np.testing.assert_allclose(both, [residual, model])
    np.testing.assert_allclose(
        real, [variance, usable / variance, usable / variance * abs(model) ** 2]
    )


def test_the_search_of_dfm_propagates_the_upper_levels_noise():
    # Only the upper level has noise. Its effect is found by moving each sample in turn.
    ds = plain_well(depth=[400.0, 1000.0])
    spectra = ds.attn.spectra(window=FIXED["window"])
    sigma, samples = 1e-4 * float(ds.amplitude.max()), np.arange(40, 140)
    moved = ds.amplitude.expand_dims(shot=samples.size).copy()
    moved.values[np.arange(samples.size), 0, samples] += sigma
    changes = ds.assign(amplitude=moved).attn.dfm(**FIXED).ca[:, 1] - ds.attn.dfm(**FIXED).ca[1]
    spectra["noise"][:] = np.array([[1e3 * sigma], [0]]) * np.linalg.norm(spectra.taper) / 30
    spectra["window_effect"][:] = 0
    stated = spectra.attn.dfm(band=FIXED["band"]).ca_std[1]
    assert stated == pytest.approx(1e3 / 30 * np.linalg.norm(changes), rel=0.05)
