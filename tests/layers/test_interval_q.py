"""The joint fit of all levels, on wells that the package did not model."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.estimators import models
from tests.estimators.bounds import five_layer_bound
from tests.estimators.models import FIVE_Q, FIVE_TOPS, FIVE_VP
from tests.wells import reference_well
from xqattn import Flag, InputError


def margin(result):
    return (1.96 * result.ca_std / result.delta_t).values


@pytest.mark.parametrize("kind", ["Ricker", "minimum phase", "Klauder"])
@pytest.mark.parametrize("dispersion", [True, "exact", False])
def test_defaults_recover_every_layer_whatever_the_source_and_the_law(kind, dispersion):
    ds = models.five_layers(kind=kind, dispersion=dispersion, picks=False, dt=0.002)
    result = ds.attn.interval_q(FIVE_TOPS)
    np.testing.assert_allclose(result.q, FIVE_Q, rtol=0.015)
    np.testing.assert_allclose(result.delta_t, 200 / FIVE_VP, rtol=0.015)
    assert result.phase_used == bool(dispersion)
    assert not result.flag.any()
    assert not result.levels_rejected.any()


def test_reaches_the_bound_halves_the_error_of_ratios_and_covers():
    spectra = models.five_layers(0.01, 50, picks=False).attn.spectra()
    result = spectra.attn.interval_q(FIVE_TOPS)
    error = 1 / result.q.values - 1 / FIVE_Q
    ratios = spectra.attn.srm().sel(depth=[*FIVE_TOPS, 1000]).attn.to_interval().q.values[:, 1:]
    assert np.sqrt(np.mean((error / five_layer_bound(0.01)) ** 2)) < 1.25
    assert np.mean(error**2) < 0.5**2 * np.mean((1 / ratios - 1 / FIVE_Q) ** 2)
    assert 0.91 <= np.mean(np.abs(error) <= margin(result)) <= 0.98


@pytest.mark.parametrize("kind", [*models.DAMAGE, "mixed"])
def test_one_level_in_ten_ruined_moves_no_layer_out_of_its_interval(kind):
    ds = models.five_layers(0.005, 2, picks=False)
    clean = ds.attn.interval_q(FIVE_TOPS)
    found = models.ruined(ds, kind, np.random.default_rng(0)).attn.interval_q(FIVE_TOPS)
    assert (abs(1 / found.q - 1 / clean.q) < margin(clean)).all()


def test_bad_levels_close_together_do_not_hide_one_another():
    ds = models.five_layers(0.005, picks=False)
    for level in (2, 5, 6, 10, 20):
        ds["amplitude"][level] = models.DAMAGE["muffled"](ds.amplitude.values[level], None)
    result = ds.attn.interval_q(FIVE_TOPS)
    np.testing.assert_allclose(result.q[:3], FIVE_Q[:3], rtol=0.08)
    assert result.levels_rejected[0] == 4


def test_pooled_shots_keep_their_own_source_gain_and_start():
    shots = [
        models.five_layers(0.01, kind=kind, seed=seed, picks=False, dt=0.002, lead=lead)
        for seed, (kind, lead) in enumerate([("Ricker", 0.2), ("rotated", 0.21), ("Klauder", 0.19)])
    ]
    ds = xr.concat(shots, "shot", join="override") * xr.DataArray([1, 50, -0.1], dims="shot")
    ds["amplitude"][1, :12] = 0
    pooled, single = ds.attn.interval_q(FIVE_TOPS, pool="shot"), ds.attn.interval_q(FIVE_TOPS)
    assert pooled.q.dims == ("layer",)
    assert (abs(1 / pooled.q - 1 / FIVE_Q) < 1.5 * margin(pooled)).all()
    combined = (single.ca_std**-2).sum("shot") ** -0.5
    np.testing.assert_allclose(pooled.ca_std, combined, rtol=0.2)


def test_a_profile_smooths_as_much_as_the_noise_demands():
    truth = np.repeat(1 / FIVE_Q, 10)
    exact, fine, rough = (models.five_layers(n).attn.interval_q() for n in (0, 0.002, 0.02))
    np.testing.assert_allclose(1 / exact.q, truth, rtol=0.01)
    np.testing.assert_allclose(exact.resolution, 20, rtol=0.05)
    assert 25 < fine.resolution.median() < 80 < rough.resolution.median() < 300
    for profile in (fine, rough):
        assert np.mean(abs(1 / profile.q - truth) <= margin(profile)) > 0.85


def test_thousands_of_levels_give_a_closer_answer():
    result = models.five_layers(0.02, levels=2001, dt=0.004).attn.interval_q(FIVE_TOPS)
    assert (abs(1 / result.q - 1 / FIVE_Q) < 1.5 * margin(result)).all()
    np.testing.assert_allclose(margin(result) / 1.96, five_layer_bound(0.02) / 3, rtol=0.3)


@pytest.mark.parametrize("levels", [2, 3, 6])
def test_few_levels_in_feet_at_high_frequency(levels):
    depth = np.linspace(100, 400, levels)
    ds = models.well(
        depth, depth[:, None] / 6000, [15], 1 / depth, 150, 1e-7, dt=0.00025, lead=0, duration=0.15,
        picks=False, units="ft",
    )  # fmt: skip
    for layers in ([100], None):
        np.testing.assert_allclose(ds.attn.interval_q(layers).q, 15, rtol=0.04)


def test_layers_without_levels_are_flagged_and_spoil_no_others():
    ds = models.five_layers(dt=0.002).sel(depth=slice(300, None))
    result = ds.attn.interval_q(FIVE_TOPS)
    assert np.isnan(result.q[0])
    assert result.flag[0] & Flag.UNRESOLVED
    np.testing.assert_allclose(result.q[1:], FIVE_Q[1:], rtol=0.01)


def test_is_lazy_and_blind_to_chunks_order_gain_and_polarity(no_compute):
    ds = models.five_layers(0.002, 2, dt=0.002, levels=26)
    gain = xr.DataArray(np.random.default_rng(0).choice([-20, 0.1, 1, 3], 26), dims="depth")
    changed = ds.assign(amplitude=ds.amplitude * gain).transpose("time", "depth", "run")
    with no_compute():
        lazy = changed.chunk(time=90, depth=7, run=1).attn.interval_q(FIVE_TOPS)
    expected = ds.attn.interval_q(FIVE_TOPS)
    assert (abs(1 / lazy.q - 1 / expected.q) < 0.05 * margin(expected)).all()


def test_auto_finds_a_lossy_unit_in_all_shots_and_nothing_in_a_uniform_earth():
    depth = np.arange(0.0, 901, 15)
    times = np.clip(depth[:, None] - [0, 300, 600], 0, 300) / 2500
    unit, uniform = (
        models.well(depth, times, q, np.ones(61), 30.0, 0.01, 2, dt=0.002)
        for q in ([60, 30, 60], [60, 60, 60])
    )
    lazy = unit.chunk(run=1).attn.interval_q("auto")
    assert lazy.q.chunks is not None
    for found in (lazy.compute(), unit.attn.interval_q("auto", pool="run")):
        np.testing.assert_allclose(found.top, [0, 300, 600], atol=45)
        assert (abs(1 / found.q - 1 / np.array([60, 30, 60])) < 1.5 * margin(found)).all()
        assert (margin(found) > 0).all()
    assert (margin(lazy) > margin(unit.attn.interval_q(lazy))).all()
    assert uniform.attn.interval_q("auto").sizes["layer"] == 1


def drifting(tool):
    """Q 50, and a source that dulls by 1.5 ms of CA as the tool moves up the well."""
    depth = np.arange(300.0, 1251, 10)
    record = (95 - np.arange(96)) // tool
    ds = models.well(depth, depth[:, None] / 2500, [50], np.ones(96), 30.0, 0.001, dt=0.002)
    dulling = np.exp(-np.pi * 0.0015 * np.outer(record / record.max(), np.fft.rfftfreq(400, 0.002)))
    ds["amplitude"][:] = np.fft.irfft(np.fft.rfft(ds.amplitude) * dulling)
    return ds.assign_coords(record=("depth", record))


def test_levels_that_shared_a_shot_tell_drift_from_absorption():
    ds = drifting(tool=8)
    found = ds.attn.interval_q([300])
    assert abs(1 / found.q - 1 / 50) < margin(found) < 0.002
    assert abs(1 / ds.drop_vars("record").attn.interval_q([300]).q - 1 / 50) > 0.002


@pytest.mark.parametrize("method", ["joint", "pairs"])
def test_a_single_level_tool_says_that_it_cannot_and_allows_for_a_stated_drift(method):
    ds = drifting(tool=1)
    usual, steady, stated = (
        ds.attn.interval_q([300], method=method, drift=d) for d in (None, 0, 10)
    )
    assert "cannot be told from absorption" in usual.attrs["source"]
    assert margin(steady) < abs(1 / usual.q - 1 / 50) < margin(usual)
    np.testing.assert_allclose(stated.ca_std, 10 / 8.686 / np.pi / 100, rtol=0.15)


@pytest.mark.parametrize("fault", ["random picks", "equal picks", "shuffled", "upside down"])
def test_bad_picks_or_depths_never_give_a_wild_q_without_a_flag(fault):
    ds, rng = models.five_layers(0.005, dt=0.002), np.random.default_rng(0)
    changed = {
        "random picks": ds.assign(first_break=("depth", rng.uniform(0, 0.5, 51))),
        "equal picks": ds.assign(first_break=("depth", 0.2 + 1e-9 * ds.depth.values)),
        "shuffled": ds.assign_coords(depth=ds.depth.copy(data=rng.permutation(ds.depth))),
        "upside down": ds.assign_coords(depth=ds.depth.copy(data=ds.depth[::-1])),
    }[fault]
    for layers in (FIVE_TOPS, "auto"):
        found = changed.attn.interval_q(layers)
        assert ((found.flag > 0) | ((found.q_low < 100) & (found.q_high > 20))).all()


@pytest.mark.parametrize("dispersion", [True, False])
def test_picks_that_skip_a_cycle_are_mended_by_the_fitted_delays(dispersion):
    ds = models.five_layers(0.001, dt=0.002, dispersion=dispersion)
    ds["first_break"][15:] += 0.033
    np.testing.assert_allclose(ds.attn.interval_q(FIVE_TOPS).delta_t, 200 / FIVE_VP, rtol=0.02)


@pytest.mark.parametrize("method", ["joint", "pairs"])
def test_traces_that_are_left_out_do_not_count(method):
    ds = models.five_layers(dt=0.002)
    spoilt = (ds.depth > 60) & (ds.depth < 160)
    ds = ds.assign(amplitude=ds.amplitude.where(~spoilt, ds.amplitude[-1]), trace_flag=1 * spoilt)
    np.testing.assert_allclose(ds.attn.interval_q(FIVE_TOPS, method=method).q, FIVE_Q, rtol=0.03)


def test_pairs_flag_the_layers_that_a_far_source_sees_at_a_slant():
    ds = models.five_layers(dt=0.002).sel(depth=slice(200, None))
    for offset, flagged in ((10.0, False), (900.0, True)):
        found = ds.assign_coords(offset=offset).attn.interval_q([200, 600], method="pairs")
        assert (((found.flag & Flag.GEOMETRY) > 0) == flagged).all()


def test_the_thin_beds_of_the_reference_well_lower_q(reference_data):
    """The data's notes give 23, 37, 29, 47, 60 for spectral ratios with a long window."""
    result = reference_well(reference_data, "down")[0].attn.interval_q([250, 500, 820, 1210, 1430])
    assert (abs(1 / result.q - 1 / np.array([23, 37, 29, 47, 60])) < 1.1 * margin(result)).all()


def test_the_phase_is_left_out_where_each_level_has_strong_echoes_of_its_own():
    depth, rng = np.arange(100.0, 1251, 15), np.random.default_rng(0)
    ds = models.well(depth, depth[:, None] / 3500, [40], np.ones(77), 35.0, 0.002, dt=0.002)
    lag = rng.uniform(0.002, 0.1, (77, 12, 1))
    echoes = rng.normal(0, 0.15, lag.shape) * np.exp(
        -2j * np.pi * np.fft.rfftfreq(400, 0.002) * lag
    )
    ds["amplitude"][:] = np.fft.irfft(np.fft.rfft(ds.amplitude) * (1 + echoes.sum(axis=1)))
    found = ds.attn.interval_q([100])
    assert found.phase_used == 0
    assert abs(1 / found.q - 1 / 40) < margin(found) < 0.012


def test_a_raw_field_shot_gives_a_q_like_that_of_other_methods(reference_data):
    """The data's notes give 30 to 60."""
    ds = xqattn.open_vsp(reference_data / "safod" / "shot1.sgy", chunks=None)
    found = ds.attn.clean().attn.pick().attn.separate().attn.interval_q([100]).squeeze()
    assert 15 < found.q_low < 30 < found.q < 60 < found.q_high < np.inf
    assert found.flag == 0


def test_real_shots_give_smooth_profiles_that_agree_within_their_intervals(reference_data):
    ds = models.field_vsp(reference_data).isel(shot=[0, 1, 5])
    profiles = ds.attn.interval_q()
    assert (profiles.resolution > 100).all()
    assert (abs(1 / profiles.q - (1 / profiles.q).mean("shot")) < margin(profiles)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": [400, 200]}, "deeper than the last"),
        ({"layers": [0, 1000]}, "tops only"),
        ({"pool": "shot"}, "repeats"),
        ({"method": "pairs"}, "needs layers"),
        ({"drift": -1}, "dB per 100 Hz"),
        ({"evidence": "no"}, "True or False"),
        ({"drop": 1}, "no option"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        models.five_layers(dt=0.004, levels=6).attn.interval_q(**options)
