import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import plain_well, with_level

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_chirp_under_a_gaussian():
    lag = 0.002 * np.arange(500) - 0.5
    envelope, phase = 3 * np.exp(-((lag / 0.1) ** 2)), 2 * np.pi * (150 * lag + 100 * lag**2)
    found = xqattn.from_array([envelope * np.cos(phase)], [100], 0.002).attn.analytic()
    found, inner = found.isel(depth=0), slice(150, 350)
    np.testing.assert_allclose(found.envelope, envelope, atol=1e-6)
    np.testing.assert_allclose(np.exp(1j * found.phase[inner]), np.exp(1j * phase[inner]), 1e-5)
    np.testing.assert_allclose(found.instantaneous_frequency[inner], 150 + 200 * lag[inner], 1e-5)


def test_a_ricker_wavelet_peaks_at_the_centroid_of_its_spectrum():
    found = plain_well(q=np.inf, depth=[1000]).attn.analytic().sel(time=0.4, method="nearest")
    assert found.instantaneous_frequency.item() == pytest.approx(80 / np.sqrt(np.pi), rel=0.01)


def test_dead_and_missing_traces_spoil_no_others():
    found = with_level(with_level(plain_well(), 500, 0), 600, np.nan).attn.analytic()
    assert (found.envelope.sel(depth=500) == 0).all()
    assert found.instantaneous_frequency.sel(depth=[500, 600]).isnull().all()
    xr.testing.assert_equal(found.sel(depth=550), plain_well().attn.analytic().sel(depth=550))


def test_lazy_and_the_same_in_any_order_and_chunks(no_compute):
    ds = plain_well(noise=0.01, shots=2)
    with no_compute():
        lazy = ds.transpose("time", ...).chunk(time=150, depth=5).attn.analytic()
    xr.testing.assert_allclose(lazy.transpose(..., "time").compute(), ds.attn.analytic())
