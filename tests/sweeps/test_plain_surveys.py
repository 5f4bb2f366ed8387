"""``gabor_q`` with its defaults on surveys that NumPy and xarray alone have built."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.sweeps.surveys import bare_sweep, plain_vsp, ricker_vsp
from xqattn import Flag

pytestmark = pytest.mark.filterwarnings("error")

DEPTH = range(300, 1300, 100)


def assert_q(result, truth, band, rtol):
    inside = result.sel(frequency=slice(*band))
    assert not inside.flag.any()
    assert abs(inside.q / truth - 1).max(skipna=False) < rtol


@pytest.mark.parametrize("picked", [True, False])
@pytest.mark.parametrize(
    ("peak", "dt", "depth", "q", "seconds"),
    [(40, 0.002, DEPTH, 60, 1), (300, 0.00025, range(20, 100, 10), 25, 0.2)],
)
def test_pulses(peak, dt, depth, q, seconds, picked):
    ds = ricker_vsp(peak, dt, depth, q, seconds)
    result = (ds if picked else ds.drop_vars("first_break")).attn.gabor_q()
    assert_q(result, q, (peak / 2, 1.4 * peak), 0.01)
    np.testing.assert_allclose([result.q_mean, result.q_gradient], q, rtol=0.005)
    assert result.flag.sel(frequency=4 * peak, method="nearest") & Flag.LOW_SIGNAL
    assert picked or "pick" in result.attrs["history"]


@pytest.mark.parametrize("exponent", [-0.3, 0, 0.5])
def test_spreading_is_corrected_only_where_it_is_present(exponent):
    result = ricker_vsp(q=30, exponent=exponent).attn.gabor_q()
    truth = 30 * (result.frequency / 50) ** exponent
    assert_q(result, truth, (15, 50), 0.01)
    plane = ricker_vsp(q=30, exponent=exponent, spreading=False)
    with pytest.warns(xqattn.XqattnWarning, match="spreading=None"):
        guessed = plane.attn.gabor_q()
    assert_q(guessed, truth, (15, 50), 0.01)
    xr.testing.assert_equal(guessed, plane.attn.gabor_q(spreading=None))
    assert (result.spreading_used, guessed.spreading_used) == (2, 0)


def test_a_bulk_delay_falls_back_on_straight_rays():
    ds = ricker_vsp()
    late = ds.assign(first_break=ds.first_break + 0.1).assign_coords(time=ds.time + 0.1)
    with pytest.warns(xqattn.XqattnWarning, match="spreading='straight'"):
        assert_q(late.attn.gabor_q(), 60, (15, 60), 0.01)


def test_normalised_traces_are_flagged_and_the_gradient_survives():
    ds = ricker_vsp()
    with pytest.warns(xqattn.XqattnWarning, match="true amplitudes"):
        result = ds.assign(trace=ds.trace / abs(ds.trace).max("time")).attn.gabor_q(spreading=None)
    assert (result.flag & Flag.POOR_FIT).all()
    np.testing.assert_allclose(result.q_gradient, 60, rtol=0.01)


@pytest.mark.parametrize(
    "sweep", [{}, {"band": (90, 10)}, {"shape": "logarithmic"}, {"harmonic": 0.3}, {"length": 1.5}]
)
def test_a_sweep_that_nothing_describes(sweep):
    ds = plain_vsp(bare_sweep(**sweep), 0.002, DEPTH, 60, noise=0.01)
    assert_q(ds.attn.gabor_q(), 60, (18, 65), 0.02)


def test_a_sweep_without_picks_is_timed_by_its_pilot_or_its_onset():
    ds = plain_vsp(bare_sweep(), 0.002, DEPTH, 60, noise=0.01)
    unpicked = ds.drop_vars("first_break")
    result = unpicked.assign(pilot=("time", bare_sweep())).attn.gabor_q()
    np.testing.assert_allclose(result.traveltime, ds.first_break, atol=1e-4)
    with pytest.warns(xqattn.XqattnWarning, match="uncorrelated sweeps"):
        result = unpicked.attn.gabor_q(spreading="straight")
    np.testing.assert_allclose(result.traveltime, ds.first_break, atol=0.04)
    assert_q(result, 60, (18, 65), 0.02)


def test_correlated_sweeps_and_components_are_summed():
    options = {"sources": ["V"], "channels": 1, "sweep_length": 4, "clean": True}
    survey = xqattn.examples.sweep_survey(**options).squeeze("source")
    result = survey.attn.correlate(lags=(-0.5, 0.9)).attn.gabor_q([10, 50])
    np.testing.assert_allclose(result.q_mean, [20, 40], rtol=0.02)
    cut_at_zero = survey.attn.correlate().attn.gabor_q([10, 50])
    assert (cut_at_zero.flag & Flag.WINDOW_OFF_RECORD).sel(frequency=slice(20, 200)).all()


def test_a_monitor_removes_the_source_variation_and_a_misfire_is_dropped():
    ds = ricker_vsp(depth=DEPTH)
    strength = xr.DataArray([1, 2, 0.5, 1, 0, 3, 1, 0.7, 1, 2], dims="depth")
    noise = np.random.default_rng(0).normal(0, 1e-8, (2, *ds.trace.shape))
    varied = ds.drop_vars("trace").assign(
        amplitude=strength * ds.trace + noise[0],
        surface=strength * ds.trace.isel(depth=0, drop=True) + noise[1],
    )
    result = varied.attn.gabor_q()
    assert_q(result, 60, (15, 60), 0.01)
    assert result.log_amplitude.sel(depth=700).isnull().all()


@pytest.mark.parametrize(
    "spoil", [lambda x: 0 * x, lambda x: np.nan * x, lambda x: x.clip(-1e-4, 1e-4)]
)
def test_a_bad_level_spoils_no_other(spoil):
    ds = ricker_vsp(depth=DEPTH)
    ds["trace"].loc[700] = spoil(ds.trace.sel(depth=700))
    assert_q(ds.attn.gabor_q(), 60, (15, 60), 0.01)


@pytest.mark.parametrize("swept", [True, False])
def test_gain_polarity_units_order_and_chunks_change_nothing(swept, no_compute):
    ds = plain_vsp(bare_sweep(length=2), 0.002, DEPTH, 60) if swept else ricker_vsp(depth=DEPTH)
    expected = ds.attn.gabor_q([300, 800])
    other = ds.assign(trace=ds.trace * xr.DataArray([-1e-12, 3e9], dims="shot"))
    other = other.assign_coords(depth=("depth", ds.depth.values / 0.3048, {"units": "ft"}))
    with no_compute():
        lazy = other.transpose("time", ...).chunk(time=300, depth=4, shot=1)
        lazy = lazy.attn.gabor_q(np.array([300, 800]) / 0.3048)
    found = lazy.compute()
    assert (found.flag == expected.flag).all()
    assert abs(found.q_mean / expected.q_mean - 1).max(skipna=False) < 1e-4


def test_a_modelled_plane_wave_needs_no_guess_at_spreading():
    result = xqattn.examples.wang_two_layer(q=40).attn.gabor_q()
    assert result.attrs["spreading"] == "none"
    np.testing.assert_allclose(result.q_gradient, 40, rtol=0.02)


@pytest.mark.parametrize("options", [{"width": 0.5}, {"mask": False}])
def test_options_for_described_sweeps_are_refused(options):
    with pytest.raises(xqattn.InputError, match="sweep_start"):
        ricker_vsp().attn.gabor_q(**options)
