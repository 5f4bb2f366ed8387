"""``azimuthal_q``, ``q_change`` and ``q_ratio``, mostly on full-wave plane-wave surveys."""

import functools

import numpy as np
import pytest
import xarray as xr

from tests.studies import repeats
from tests.studies.repeats import TOPS, Q
from xqattn import Flag, InputError
from xqattn.core.results import common_result
from xqattn.examples import offset_earth, offset_survey
from xqattn.offset.harmonics import fit_harmonics, harmonic_terms

FEW = np.arange(200.0, 1401, 50)


@functools.cache
def twins():
    return repeats.twins(1, 0.005)


def test_a_term_and_its_axis_are_found_beside_a_cos_phi_term():
    found = repeats.ring(3, 0.2, 40).attn.azimuthal_q(TOPS)
    assert (abs(found.anisotropy - 0.2 / Q) < 1.96 * found.anisotropy_std).all()
    assert (abs(found.axis - 40) < 1.96 * found.axis_std).all()
    assert (found.p_value[:3] < 0.05).all()
    assert (found.axis_std[:3] < 10).all()
    assert found.one_sided[0] == pytest.approx(0.1 / Q[0], rel=0.5)


def test_chance_makes_a_term_significant_once_in_twenty():
    rng = np.random.default_rng(0)
    azimuth = rng.uniform(0, 360, 9)
    terms, lean = harmonic_terms(azimuth), 3 * np.cos(np.radians(azimuth - 20))
    fits = [
        fit_harmonics(terms, lean + rng.standard_normal(9), np.full(9, 0.1), []) for _ in range(600)
    ]
    significant = [fit["anisotropy"] > 1.96 * fit["anisotropy_std"] for fit in fits]
    assert significant == [fit["p_value"] < 0.05 for fit in fits]
    assert 0.03 < np.mean(significant) < 0.075


def test_neither_the_ground_nor_a_neighbouring_layer_imitates_a_term():
    patchy = [repeats.ring_on_patchy_ground(k, 0.0, 30).attn.azimuthal_q(TOPS) for k in range(3)]
    assert np.mean([found.p_value < 0.05 for found in patchy]) < 0.2
    ring = offset_survey(200, range(0, 360, 30), depth=FEW, anisotropy=[0, 0.2, 0.2, 0])
    found = ring.attn.azimuthal_q([0, 500, 1100])
    np.testing.assert_array_equal(found.anisotropy * found.q > 0.05, [False, True, False])


def test_rays_that_turn_along_a_deviated_well_give_the_same_term():
    options = {"depth": FEW, "inclination": 8, "anisotropy": 0.2, "axis": 100}
    ds = offset_survey(250, range(0, 360, 30), **options)
    found = ds.attn.azimuthal_q(np.divide(TOPS, np.cos(np.radians(8))))
    np.testing.assert_allclose(found.q, offset_earth().q, rtol=0.08)
    assert (abs(found.anisotropy - 0.2 / offset_earth().q.values) < 2 * found.anisotropy_std).all()
    np.testing.assert_allclose(found.axis[:3], 100, atol=8)


def test_uneven_coverage_does_not_bias_the_mean_and_tops_can_be_chosen():
    azimuth = [0, 10, 20, 170, 180, 190, 350, 70, 120, 260]
    found = offset_survey(150, azimuth, depth=FEW, anisotropy=0.3).attn.azimuthal_q()
    np.testing.assert_allclose(found.top, [200, 500, 800, 1100], atol=50)
    np.testing.assert_allclose(found.q[:3], offset_earth().q[:3], rtol=0.06)


@pytest.mark.parametrize(
    "azimuth", [range(0, 90, 10), [0, 90, 180, 270] * 3, [0, 180] * 4, [0, 72, 144]]
)
def test_coverage_that_cannot_resolve_an_axis_is_refused(azimuth):
    ds = offset_survey(100, azimuth, depth=FEW[:4])
    with pytest.raises(InputError, match="cannot resolve an axis"):
        ds.attn.azimuthal_q([200])
    with pytest.raises(InputError, match="no source_azimuth"):
        ds.drop_vars("source_azimuth").attn.azimuthal_q([200])


def test_dead_shots_leave_the_axis_unresolved():
    ds = offset_survey(100, range(0, 360, 45), depth=FEW[:8])
    found = ds.assign(amplitude=ds.amplitude.where(ds.shot < 4, 0)).attn.azimuthal_q([200])
    assert found.flag[0] & Flag.UNRESOLVED
    assert found.axis.isnull().all()
    assert found.q[0] == pytest.approx(50, rel=0.15)


def test_the_field_ring_has_an_axis(reference_data):
    found = repeats.field_shots(reference_data).attn.azimuthal_q([1000])
    assert found.p_value[0] < 0.05
    assert 110 < found.axis[0] < 145


def test_the_ratio_beats_two_fits_subtracted():
    after, before, change = twins()
    found = after.attn.q_change(before, TOPS)
    assert (abs(found.change - change) < 2.5 * found.change_std).all()
    assert not found.flag.any()
    new, old = (1 / ds.attn.separate().attn.interval_q(TOPS).q for ds in (after, before))
    assert np.linalg.norm(found.change - change) < np.linalg.norm(new - old - change) / 2
    np.testing.assert_allclose(after.attn.q_change(before).top, [200, 800, 1100], atol=50)


def test_a_change_of_velocity_is_a_delay_and_no_change_of_q():
    earth = offset_earth()
    slower = earth.assign(vp=earth.vp / [1, 1.1, 1, 1])
    after, before = (
        offset_survey([100, 400], earth=e, seed=k) for k, e in enumerate((slower, earth))
    )
    found = after.attn.q_change(before, TOPS, pool="shot")
    np.testing.assert_allclose(found.delay, [0, 0.1 * 300 / 2500, 0, 0], atol=3e-4)
    np.testing.assert_allclose(found.change, 0, atol=6e-4)


def test_the_baseline_may_differ_in_units_levels_record_gain_and_polarity():
    after, before, _ = twins()
    after = after.isel(depth=slice(2, None))
    expected = after.attn.q_change(before, TOPS)
    feet = ("depth", (before.depth.values / 0.3048).astype("float32"), {"units": "ft"})
    other = (-40 * before).assign_coords(depth=feet, time=before.time + 0.1).rename(amplitude="z")
    found = after.expand_dims(date=2).attn.q_change(other.isel(time=slice(-5)), TOPS)
    np.testing.assert_allclose(found.change, [expected.change] * 2, atol=2e-4)
    np.testing.assert_allclose(found.delay, [expected.delay] * 2, atol=2e-5)
    same = after.attn.q_change(after, TOPS)
    np.testing.assert_allclose(same.change, 0, atol=1e-9)


def test_surveys_that_cannot_be_compared_say_why():
    after, before, _ = twins()
    for baseline, why in (
        (before.isel(time=slice(None, None, 2)), "sampled at"),
        (before.assign_coords(depth=before.depth.copy(data=before.depth + 12)), "share 0 level"),
        (before.expand_dims(shot=2), "shot does not match"),
        ("baseline.sgy", "open_vsp"),
    ):
        with pytest.raises(InputError, match=why):
            after.attn.q_change(baseline, TOPS)
    moved = after.assign_coords(offset=0.0).attn.q_change(before.assign_coords(offset=200.0), TOPS)
    assert (moved.flag & Flag.GEOMETRY).all()


def test_the_interval_of_qp_over_qs_holds():
    rng, top = np.random.default_rng(0), ("layer", [0.0], {"units": "m"})
    qp, qs = (
        common_result(
            xr.DataArray(rng.normal(1 / q, std, (4000, 1)), dims=("run", "layer")),
            *(xr.DataArray(value) for value in (std, 1.0)),
        ).assign_coords(top=top)
        for q, std in ((100, 0.004), (40, 0.003))
    )
    found = qp.attn.q_ratio(qs)
    assert 0.94 < ((found.q_ratio_low < 2.5) & (found.q_ratio_high > 2.5)).mean() < 0.965
    np.testing.assert_array_equal(np.isinf(found.q_ratio_high), np.isinf(qp.q_high))
