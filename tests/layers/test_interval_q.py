"""The joint fit of all levels, on wells that the package did not model."""

import numpy as np
import pytest
import xarray as xr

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


def test_the_thin_beds_of_the_reference_well_lower_q(reference_data):
    """The data's notes give 23, 37, 29, 47, 60 for spectral ratios with a long window."""
    result = reference_well(reference_data, "down")[0].attn.interval_q([250, 500, 820, 1210, 1430])
    assert (abs(1 / result.q - 1 / np.array([23, 37, 29, 47, 60])) < 1.1 * margin(result)).all()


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
        ({"drop": 1}, "no option"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        models.five_layers(dt=0.004, levels=6).attn.interval_q(**options)
