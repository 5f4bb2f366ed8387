"""The compiled filters and shifts against plain NumPy statements of them."""

import numpy as np
import pytest

from xqattn.transforms.level_filters import STRIP, line_along_well, median_along_well
from xqattn.transforms.neighbours import neighbourhoods
from xqattn.transforms.shift import EXACT, QUICK, delay

both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@both_precisions
@pytest.mark.parametrize(("levels", "half"), [(5, 4), (6, 1), (40, 2), (40, 7), (1100, 3)])
def test_the_running_median_is_numpys(levels, half, dtype):
    # Rounding makes ties, which a sorted window must survive.
    traces = np.random.default_rng(half).normal(size=(levels, 4 * STRIP)).round(1).astype(dtype)
    padded = np.pad(traces, ((half, half), (0, 0)), "reflect")
    runs = np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=0)
    expected, out = np.median(runs, axis=-1), np.empty_like(traces)
    np.testing.assert_array_equal(median_along_well(traces, half, out), expected)
    np.testing.assert_array_equal(
        median_along_well(traces, half, out, subtract=True), traces - expected
    )


@both_precisions
def test_the_running_line_is_a_least_squares_fit_at_each_level(dtype):
    rng = np.random.default_rng(0)
    x, traces = np.cumsum(rng.uniform(1, 3, 30)), rng.normal(size=(30, 50)).astype(dtype)
    start, stop = neighbourhoods(x, 9)
    expected = [
        np.polyfit(x[a:b] - here, traces[a:b], 1)[1]
        for here, a, b in zip(x, start, stop, strict=True)
    ]
    out = np.empty_like(traces)
    np.testing.assert_allclose(line_along_well(traces, x, start, stop, out), expected, atol=1e-6)
    line_along_well(traces, x, start, stop, out, subtract=True)
    np.testing.assert_allclose(out, traces - expected, atol=1e-6)


@both_precisions
@pytest.mark.parametrize(("sinc", "band", "error"), [(EXACT, 0.87, 1e-5), (QUICK, 0.75, 2e-3)])
def test_a_delay_is_a_phase_ramp_within_its_band(sinc, band, error, dtype):
    samples = np.random.default_rng(0).uniform(-700, 700, 40)
    samples[:2] = 0, 3
    traces = np.zeros((40, 256))
    traces[:, 17] = 1
    out = delay(traces, samples, np.empty((40, 301), dtype), period=301, gain=2.0, sinc=sinc)
    frequency = np.fft.rfftfreq(301)
    ramp = np.exp(-2j * np.pi * frequency * (17 + samples[:, None]))
    assert np.abs(np.fft.rfft(out / 2) - ramp)[:, frequency <= band / 2].max() < error


def test_without_a_period_nothing_wraps_round():
    traces = np.random.default_rng(0).normal(size=(3, 20))
    out = delay(traces, np.array([5.0, -7.0, 900.0]), np.empty((3, 20)))
    expected = [np.r_[np.zeros(5), traces[0, :15]], np.r_[traces[1, 7:], np.zeros(7)], np.zeros(20)]
    np.testing.assert_allclose(out, expected, atol=1e-12)
