import numpy as np
import pytest
import scipy
import xarray as xr

import xqattn
from tests.sweeps.surveys import chirp_survey, in_feet, true_q
from xqattn import Flag
from xqattn.examples import sweep_survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LAYERS = [10, 50]
BAND = slice(15, 200)


@pytest.fixture(scope="module")
def result(survey):
    return survey.attn.gabor_q(LAYERS)


def worst_error(result, survey):
    result = result.sel(frequency=BAND)
    error = abs(result.q / true_q(survey, result.frequency) - 1)
    return float(error.where(result.flag & Flag.NOISE_LINE == 0, 0).max(skipna=False))


def test_constant_q_on_the_clean_survey(clean_survey):
    result = clean_survey.attn.gabor_q(LAYERS)
    assert worst_error(result, clean_survey) < 0.03
    assert not result.flag.sel(frequency=BAND).any()
    assert not result.filled.any()
    np.testing.assert_allclose(result.q_fit.sel(frequency=100), [[20, 40]] * 3, rtol=1e-3)


def test_constant_q_with_every_nuisance(result, survey):
    assert worst_error(result, survey) < 0.1
    np.testing.assert_allclose(result.q_mean, [[20, 40]] * 3, rtol=0.02)
    xr.testing.assert_equal(result.filled, survey.true_missing | survey.true_faulty)
    lines = result.frequency[(result.flag & Flag.NOISE_LINE > 0).any(["source", "layer"])].values
    assert {38, 60, 120, 180} <= set(lines)
    assert np.abs(lines[:, None] - [38, 60, 120, 180]).min(axis=1).max() <= 3


@pytest.mark.parametrize(("clean", "limit"), [(True, 0.03), (False, 0.1)])
def test_power_law(clean, limit):
    survey = sweep_survey(exponent=(0.5, 0.3), sources=["V", "H1"], channels=1, clean=clean, seed=1)
    assert worst_error(survey.attn.gabor_q(LAYERS), survey) < limit


def test_intervals_hold_the_truth(result, survey):
    truth = true_q(survey, result.frequency)
    held = ((result.q_low < truth) & (truth < result.q_high)).where(result.flag == 0)
    assert 0.9 < held.mean() < 0.995


def test_effective_q_is_the_traveltime_weighted_harmonic_mean():
    survey = sweep_survey(sources=["V"], channels=1, clean=True, offset=0, sweep_length=4)
    result = survey.squeeze("source").attn.gabor_q(LAYERS)
    times = np.array([40 / 700, 45 / 1600])
    np.testing.assert_allclose(result.delta_t, times)
    assert result.effective_q_mean == pytest.approx(times.sum() / (times / [20, 40]).sum(), 0.01)
    slope = np.polyfit(result.traveltime, result.log_amplitude, 1)[0]
    np.testing.assert_allclose(result.well_beta, -slope)


def test_interval_is_that_of_a_straight_line_fit():
    ds = chirp_survey((10, 90), np.arange(200, 900, 100), 50)
    gains = xr.DataArray(np.random.default_rng(0).lognormal(0, 0.03, 7), dims="depth")
    result = ds.assign(amplitude=ds.amplitude * gains).attn.gabor_q().isel(layer=0)
    at = result.sel(frequency=50)
    fit = scipy.stats.linregress(at.traveltime, at.log_amplitude)
    assert at.beta_std == pytest.approx(fit.stderr)
    assert at.q_low == pytest.approx(np.pi * 50 / (-fit.slope + 2.570582 * fit.stderr))
    # A gain error is the same at every frequency, so fitting a line must not shrink it.
    assert at.q_fit_low == pytest.approx(float(at.q_low), rel=0.01)


@pytest.mark.parametrize("band", [(10, 90), (90, 10)])
@pytest.mark.parametrize("picked", [True, False])
def test_one_sweep_in_a_deep_well(band, picked):
    ds = chirp_survey(band, np.arange(500, 3600, 100), 120)
    result = (ds if picked else ds.drop_vars("first_break")).attn.gabor_q(
        [500, 2050], band=(15, 85)
    )
    np.testing.assert_allclose(result.q, 120, rtol=0.02)
    assert picked or "pick" in result.attrs["history"]


def test_the_tapered_ends_of_a_sweep_are_flagged():
    result = chirp_survey((10, 90), np.arange(200, 900, 100), 50).attn.gabor_q().squeeze("layer")
    assert result.frequency[result.flag != 0].values.tolist() == [10, 11, 89, 90]


def test_noise_that_grows_with_depth_leaves_no_bias_and_honest_intervals():
    ds = chirp_survey((10, 90), np.arange(300, 1300, 60), 60, length=4, listen=1, dt=0.004)
    noise = np.random.default_rng(0).normal(0, 1e-4, (60, *ds.amplitude.shape))
    noisy = ds.assign(amplitude=ds.amplitude + xr.DataArray(noise, dims=("shot", "depth", "time")))
    result = noisy.attn.gabor_q(band=(18, 60))
    assert result.q_mean.mean() == pytest.approx(60, rel=0.007)
    assert ((result.q_low < 60) & (result.q_high > 60)).mean() > 0.92


def test_rays_through_logs_give_what_the_picks_give(small):
    logs = xr.Dataset(
        {"vp": ("depth", [700.0, 1600])}, {"depth": ("depth", [0, 50], {"units": "m"})}
    )
    with pytest.raises(xqattn.InputError, match="no vs"):
        small.attn.gabor_q(LAYERS, logs=logs)
    by_rays = small.drop_vars("first_break").attn.gabor_q(LAYERS, logs=logs.assign(vs=logs.vp / 2))
    np.testing.assert_allclose(by_rays.beta, small.attn.gabor_q(LAYERS).beta, atol=1e-3)


def test_the_mask_removes_harmonics_inside_the_band():
    survey = sweep_survey(sources=["H1"], channels=1, lines=False, bad_sweeps=False, noise=0)
    broadband = survey.sel(sweep=1)
    errors = [
        abs(broadband.attn.gabor_q(LAYERS, mask=mask, band=(50, 200)).q / [[20], [40]] - 1).max()
        for mask in (True, False)
    ]
    assert errors[0] < 0.01 < 0.03 < errors[1]


def test_the_steps_one_by_one_give_the_same(survey, result):
    steps = survey.sel(source="V").attn.normalize_source().attn.correct_spreading("newman")
    found = steps.attn.gabor_q(LAYERS, surface=None)
    assert found.attrs["spreading"] == "none"
    np.testing.assert_allclose(found.q_mean, result.q_mean.sel(source="V"), rtol=2e-3)


def test_gain_polarity_units_order_and_chunks_change_nothing(small, no_compute):
    expected = small.attn.gabor_q(LAYERS)
    other = in_feet(small.assign(amplitude=-1e-22 * small.amplitude))
    other = other.isel(depth=slice(None, None, -1)).transpose("time", "depth", ...)
    with no_compute():
        lazy = other.chunk(time=3000, depth=4, sweep=3, component=2, source=1)
        lazy = lazy.attn.gabor_q(np.array(LAYERS) / 0.3048)
    found = lazy.compute()
    np.testing.assert_array_equal(found.flag, expected.flag)
    np.testing.assert_allclose(found.q_mean, expected.q_mean, rtol=1e-3)
    np.testing.assert_allclose(found.q_mean_low, expected.q_mean_low, rtol=1e-3)


@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_a_dead_level_spoils_no_other(fill):
    ds = chirp_survey((10, 90), np.arange(200, 900, 100), 50)
    ds["amplitude"] = ds.amplitude.where(ds.depth != 700, fill)
    result = ds.attn.gabor_q([200, 700], band=(15, 85))
    np.testing.assert_allclose(result.q[0], 50, rtol=0.02)
    assert (result.flag[0] == 0).all()
    assert (result.flag[1] == Flag.UNRESOLVED).all()
    assert result.q[1].isnull().all()
    assert result.effective_q_mean.isnull()


def test_excluded_frequencies_stay_out_of_the_mean():
    ds = chirp_survey((10, 90), np.arange(200, 900, 100), 50)
    upper = ds.time - ds.first_break > 6
    ds["amplitude"] = ds.amplitude * xr.where(upper, np.exp(-ds.first_break), 1)
    assert ds.attn.gabor_q().q_mean < 48
    assert ds.attn.gabor_q(exclude=[(60, 90)]).q_mean == pytest.approx(50, rel=0.01)


def test_results_come_back_from_files(small, tmp_path):
    for number, result in enumerate([small.attn.gabor_q(LAYERS), small.attn.sweep_qc()]):
        assert all({"units", "long_name"} <= set(result[name].attrs) for name in result)
        result.to_netcdf(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{number}.nc"), result)


def test_sweeps_off_their_stated_track_are_reported():
    ds = chirp_survey((10, 40), [200, 300, 400], 50)
    ds["amplitude"] += np.random.default_rng(0).normal(0, 1e-5, ds.amplitude.shape)
    with pytest.warns(xqattn.XqattnWarning, match="stated track"):
        ds.assign_coords(sweep_start=100, sweep_end=200).attn.gabor_q()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds.drop_vars("sweep_end"), {}, "lacks sweep_end"),
        (lambda ds: ds.assign_coords(sweep_length=8000), {}, "record ends"),
        (lambda ds: ds.assign_coords(sweep_end=400), {}, "Nyquist"),
        (lambda ds: ds, {"window": (-0.1, 0.1)}, "for pulses"),
        (lambda ds: ds.isel(depth=[0]), {}, "two levels"),
        (lambda ds: ds, {"surface": "monitor"}, "no variable 'monitor'"),
        (lambda ds: ds, {"exclude": (55, 65)}, "a list of"),
        (lambda ds: ds, {"width": 0.02}, "four frequencies"),
        (lambda ds: ds, {"spreading": "spherical"}, "newman"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xqattn.InputError, match=message):
        change(chirp_survey((10, 90), [200, 300, 400], 50)).attn.gabor_q(**options)
