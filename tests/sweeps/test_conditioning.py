import numpy as np
import pytest
import scipy
import xarray as xr

import xqattn
from tests.sweeps.surveys import chirp_survey, turn
from xqattn import Flag
from xqattn.examples import sweep_survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_correlation_is_scipys():
    rng = np.random.default_rng(0)
    ds = xqattn.from_array(rng.normal(size=(2, 500)), [10, 20], 0.002)
    pilot = xr.DataArray(rng.normal(size=300), {"time": 0.002 * np.arange(300)}, "time")
    full = scipy.signal.correlate(ds.amplitude, pilot.values[None]) / float((pilot**2).sum())
    np.testing.assert_allclose(ds.attn.correlate(pilot).amplitude, full[:, 299:500], atol=1e-12)
    wide = ds.attn.correlate(pilot, lags=(-0.1, 0.9))
    np.testing.assert_allclose(wide.amplitude, full[:, 249:750], atol=1e-12)
    np.testing.assert_allclose(wide.time[[0, -1]], [-0.1, 0.9])
    late = ds.assign_coords(time=ds.time + 1).attn.correlate(pilot)
    np.testing.assert_allclose(late.time[0], 1)


@pytest.mark.parametrize("recorded", [True, False])
def test_correlated_arrivals_lie_at_the_traveltimes(clean_survey, recorded):
    ds = clean_survey.sel(source="V", sweep=[1, 6], component="Z")
    correlated = (ds if recorded else ds.drop_vars("pilot")).attn.correlate()
    assert correlated.surface.sizes["time"] == 1000
    assert "pilot" not in correlated
    late = correlated.attn.pick().first_break - ds.first_break
    assert abs(late).max() < 0.0015


def test_pilots_are_matched_by_label(small):
    shuffled = small.pilot.isel(sweep=[2, 0, 3, 1])
    expected = small.attn.correlate().amplitude
    xr.testing.assert_equal(small.drop_vars("pilot").attn.correlate(shuffled).amplitude, expected)
    with pytest.raises(xqattn.InputError, match="no pilot"):
        small.attn.correlate(shuffled.isel(sweep=[0, 1]))
    with pytest.raises(xqattn.InputError, match="Resample"):
        small.attn.correlate(shuffled.isel(time=slice(None, None, 2)))
    with pytest.raises(xqattn.InputError, match="already"):
        small.attn.correlate().attn.correlate()


def test_normalising_undoes_the_source_variation():
    options = {"sources": ["V"], "channels": 2, "sweep_length": 8, "lines": False, "noise": 0}
    varied, steady = (
        sweep_survey(source_variation=on, harmonics=False, **options).sel(sweep=[1, 5])
        for on in (True, False)
    )

    def scatter(ds):
        power = ds.amplitude.to_dataset().attn.gabor(1.0, band=(45, 65), output="power").power
        return np.log(power.sum(["time", "component"])) / 2

    assert (scatter(varied) - scatter(steady)).std("depth").min() > 0.05
    assert (scatter(varied.attn.normalize_source()) - scatter(steady)).std("depth").max() < 0.005


def test_normalising_leaves_failed_shots_alone(small):
    failed = small.true_missing | small.true_faulty
    change = small.attn.normalize_source().amplitude - small.amplitude
    assert abs(change.where(failed)).max() < 1e-7
    with pytest.raises(xqattn.InputError, match="no variable 'surface'"):
        small.drop_vars("surface").attn.normalize_source()


def test_the_chain_is_lazy_and_the_same_in_chunks(small, no_compute):
    def chain(ds):
        return ds.attn.normalize_source().attn.correlate().attn.rotate()

    ds = small.sel(source=["V"]).drop_vars("first_break")
    with no_compute():
        lazy = chain(ds.chunk(time=2000, depth=3, component=1, sweep=3))
    assert lazy.amplitude.dtype == np.float32
    xr.testing.assert_allclose(lazy.compute(), chain(ds), atol=1e-3)


def test_planted_orientations_come_back(clean_survey):
    turned = clean_survey.attn.correlate().attn.rotate()
    dipping = turned.sel(source=["V", "H1"])
    assert abs(dipping.dip - dipping.true_dip).max(skipna=False) < 0.1
    assert abs(turn(dipping.azimuth - dipping.true_azimuth)).max() < 0.1
    assert not dipping.rotation_flag.any()
    assert abs(turn(2 * (turned.azimuth - turned.true_azimuth))).max() < 0.2
    assert (turned.rotation_flag.sel(source="H2") == Flag.UNRESOLVED).all()
    np.testing.assert_allclose(turned.ray_dip.isel(sweep=0), turned.true_dip, atol=1e-3)
    energy = (turned.amplitude**2).sum(["time", "depth", "sweep"])
    np.testing.assert_allclose(energy / energy.sum("component"), np.eye(3), atol=1e-6)


def test_with_every_nuisance_unflagged_orientations_are_within_two_degrees(survey):
    turned = survey.sel(source=["V", "H1"]).attn.correlate().attn.rotate()
    sound = turned.rotation_flag == 0
    assert sound.any("sweep").all()
    assert abs(turned.dip - turned.true_dip).where(sound).max() < 2
    assert abs(turn(turned.azimuth - turned.true_azimuth)).where(sound).max() < 2


def pulses(dip, azimuth, noise, labels=("x", "y", "z")):
    dip, azimuth = np.radians([dip, azimuth])
    motion = np.array([np.sin(dip) * np.cos(azimuth), np.sin(dip) * np.sin(azimuth), np.cos(dip)])
    pulse = xqattn.wavelets.ricker(40, length=0.6).values
    traces = -motion[:, None] * pulse + np.random.default_rng(0).normal(
        0, noise, (60, 3, pulse.size)
    )
    ds = xqattn.from_array(traces, 100 + np.arange(60), 0.002, dims=("depth", "component", "time"))
    return ds.assign_coords(component=list(labels))


def test_noisy_pulses_without_picks():
    turned = pulses(40, 250, 0.005).attn.rotate()
    assert abs(turned.dip - 40).max() < 2
    assert abs(turned.azimuth - 250).max() < 2
    assert 0.3 < turned.azimuth.std() / turned.azimuth_std.mean() < 1.2
    assert turned.linearity.min() > 0.99
    assert turned.ray_dip.isnull().all()


@pytest.mark.parametrize(("dip", "noise"), [(0, 0), (2, 0), (10, 0.05), (90, 0.005)])
def test_directions_that_cannot_be_resolved_are_flagged(dip, noise):
    assert (pulses(dip, 30, noise).attn.rotate().rotation_flag == Flag.UNRESOLVED).mean() > 0.95


def test_a_source_at_the_wellhead_is_flagged():
    survey = sweep_survey(sources=["V"], channels=1, sweep_length=2, offset=0.5, clean=True)
    assert (survey.attn.correlate().attn.rotate().rotation_flag == Flag.UNRESOLVED).all()


def test_a_dead_level_is_flagged_and_left_alone():
    ds = pulses(40, 250, 0.005)
    turned = ds.where(ds.depth != 110, 0).attn.rotate()
    assert turned.depth[turned.rotation_flag == Flag.DEAD_TRACE].values.tolist() == [110]
    assert turned.dip.isnull().sum() == 1
    assert turned.amplitude.notnull().all()


def test_rotation_refuses_what_it_cannot_know(small):
    unnamed = pulses(40, 250, 0, labels=(1, 2, 3))
    with pytest.raises(xqattn.InputError, match="which component is vertical"):
        unnamed.attn.rotate()
    np.testing.assert_allclose(unnamed.attn.rotate(components=(3, 1, 2)).dip, 40)
    with pytest.raises(xqattn.InputError, match="correlate"):
        small.attn.rotate()
    with pytest.raises(xqattn.InputError, match="length 3"):
        chirp_survey((10, 90), [100], 50).attn.correlate().attn.rotate()
