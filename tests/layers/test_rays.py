"""``interval_q`` along rays, against ray theory and wave equations that share no code with it."""

import functools

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.studies import offset_vsp, walkaways
from tests.walkaway import walkaway
from xqattn import Flag, InputError
from xqattn.examples import offset_earth, offset_survey
from xqattn.layers.rays.traces import Use

TOPS, Q = offset_vsp.TOPS, offset_vsp.Q
DEPTH = np.arange(200.0, 1501, 25)


@functools.cache
def line(top_q=40.0):
    """Three shots by independent ray theory, with noise and a gain error at each level."""
    shots = [
        offset_vsp.offset_vsp(offset, DEPTH, 0.002, 0.2, seed, top_q)
        for seed, offset in enumerate((100.0, 450.0, 800.0))
    ]
    return xr.concat(shots, "shot", coords="different", compat="equals").attn.pick()


@functools.cache
def pooled():
    return line().attn.interval_q(TOPS, method="rays", pool="shot")


@pytest.mark.parametrize("top_q", [40.0, 12.0])
def test_the_overburden_is_an_unknown_of_its_own(top_q):
    found = line(top_q).attn.interval_q(TOPS, pool="shot")
    assert found.layer_method == "rays"
    assert not found.flag.any()
    np.testing.assert_allclose(found.q, Q, rtol=0.04)


def test_times_and_velocities_are_those_of_a_vertical_ray():
    thickness = np.diff([200, *TOPS[1:], 1500])
    np.testing.assert_allclose(pooled().delta_t, thickness / offset_vsp.VP, rtol=0.02)
    assert pooled().top_time[0] == pytest.approx(0.1, abs=0.003)
    velocity = pooled().model_velocity.sel(depth=[450, 750, 1050, 1350])
    np.testing.assert_allclose(velocity, offset_vsp.VP[1:], rtol=0.03)


def test_wide_angles_are_named_and_a_layer_without_rays_is_flagged():
    use = pooled().trace_use
    np.testing.assert_array_equal(
        use == Use.WIDE_ANGLE, (use.offset > use.depth).transpose(*use.dims)
    )
    far = line().isel(shot=2).attn.interval_q(TOPS)
    assert (far.flag[:3] & Flag.GEOMETRY).all()
    assert far.q[:2].isnull().all()
    wider = line().isel(shot=1).attn.interval_q(TOPS, method="rays", max_angle=60)
    assert (wider.trace_use.sel(depth=slice(275, 425)) == Use.USED).all()


def test_a_source_beside_the_well_takes_the_joint_fit():
    ds = line().isel(shot=0)
    near, none = (
        x.attn.interval_q(TOPS) for x in (ds.assign_coords(offset=20.0), ds.drop_vars("offset"))
    )
    assert near.layer_method == "joint"
    np.testing.assert_array_equal(near.q, none.q)


def test_bad_traces_and_a_dead_shot_spoil_nothing():
    ds = line().copy(deep=True)
    ds.amplitude[0, 10] = 0
    ds.amplitude[2] = 0
    ds.first_break[1, 30] += 0.04
    found = ds.attn.interval_q(TOPS, pool="shot", evidence=True)
    assert found.trace_use[0, 10] == Use.DEAD
    assert not (found.trace_use[2] == Use.USED).any()
    np.testing.assert_allclose(found.q, Q, rtol=0.04)
    alone = ds.isel(shot=2).attn.interval_q(TOPS)
    assert alone.q.isnull().all()
    assert alone.flag.all()


def test_feet_gain_polarity_order_and_chunks_change_nothing(no_compute):
    ds = line().assign(amplitude=line().amplitude * xr.DataArray([-3e4, 1, 1e-5], dims="shot"))
    feet = ("depth", ds.depth.values / 0.3048, {"units": "ft"})
    ds = ds.assign_coords(depth=feet, offset=-ds.offset / 0.3048).isel(shot=[2, 0, 1])
    ds = ds.isel(depth=slice(None, None, -1)).transpose("time", "depth", "shot")
    lazy = ds.chunk(shot=1, depth=20).assign_coords(ds.coords)
    with no_compute():
        found = lazy.attn.interval_q(TOPS / 0.3048, pool="shot", evidence=True)
    np.testing.assert_allclose(found.q, pooled().q, rtol=2e-3)


def test_tops_profile_and_evidence_follow_the_rays():
    chosen = line().attn.interval_q("auto", pool="shot", evidence=True)
    np.testing.assert_allclose(chosen.top, [200, *TOPS[2:]], atol=50)
    np.testing.assert_allclose(chosen.q, Q[1:], rtol=0.08)
    vertical = np.array([offset_vsp.ray(z, 1.0)[0] @ (1 / Q) for z in DEPTH])
    np.testing.assert_allclose(chosen.level_ca, vertical - vertical[0], atol=3e-4)
    assert chosen.residual_spectrum.dims == ("depth", "frequency")
    profile = line().attn.interval_q(pool="shot").swap_dims(layer="top")
    np.testing.assert_allclose(profile.q.sel(top=[450, 750, 1050]), Q[1:4], rtol=0.1)


def test_logs_and_check_shots_shape_the_model():
    ds, depth = line().isel(shot=1), np.arange(0.0, 1600, 5)
    logs = offset_vsp.earth().sel(depth=depth, method="ffill").assign_coords(depth=depth)
    logs.depth.attrs["units"] = "m"
    seconds = (5 / logs.vp).cumsum() - 5 / logs.vp
    for velocity in (logs, xr.Dataset({"traveltime": seconds})):
        found = ds.attn.interval_q(TOPS, method="rays", velocity=velocity)
        np.testing.assert_allclose(found.q[2:], Q[2:], rtol=0.05)
        assert found.model_velocity.sel(depth=275) == pytest.approx(2000, rel=0.03)
    with pytest.raises(InputError, match="vs, since the picks are of S waves"):
        ds.assign(first_break=ds.first_break.assign_attrs(wave="SH")).attn.interval_q(
            TOPS, velocity=logs
        )
    with pytest.raises(InputError, match="under 90"):
        ds.attn.interval_q(TOPS, max_angle=90)


def test_a_well_that_heads_away_from_its_source_needs_rays_too():
    ds, tops, q = walkaways.deviated_case(2, source=0)
    found = ds.attn.interval_q(tops)
    np.testing.assert_allclose(found.q, q, rtol=0.05)
    np.testing.assert_allclose(found.top_tvd[1:], tops[1:] / np.sqrt(2))
    assert (ds.attn.interval_q(tops, method="pairs").flag & Flag.GEOMETRY).all()


def test_qs_behind_a_p_wave_and_its_ratio():
    earth, tops = offset_earth(), [0, 500, 800, 1100]
    p, s = (
        offset_survey([200, 400], earth=earth.assign(vp=earth.vp / k, q=earth.q / k), noise=0.005)
        for k in (1, 1.8)
    )
    first = np.pad(p.amplitude, ((0, 0), (0, 0), (0, s.sizes["time"] - p.sizes["time"])), "reflect")
    both = s.assign(amplitude=s.amplitude + 0.3 * first * (s.time <= p.time[-1]).values)
    qp = both.attn.pick().attn.interval_q(tops, pool="shot")
    qs = both.attn.pick(wave="SV").attn.interval_q(qp, pool="shot")
    np.testing.assert_allclose(qs.q, earth.q / 1.8, rtol=0.06)
    ratio = qp.attn.q_ratio(qs)
    assert ((ratio.q_ratio_low < 1.8) & (ratio.q_ratio_high > 1.8) & (ratio.flag == 0)).all()
    with pytest.raises(InputError, match="P wave's result"):
        qs.attn.q_ratio(qp)
    with pytest.raises(InputError, match="different layers"):
        qp.attn.q_ratio(qs.isel(layer=[0, 1]))
    answer = xqattn.analyse(both, tops, wave="SV", settings={"clean": False}, quiet=True)
    np.testing.assert_allclose(answer.ratio__q_ratio, 1.8, rtol=0.15)


@pytest.mark.parametrize(
    ("earth", "most_p", "most_s"), [("blocky", 0.04, 0.06), ("thin beds", 0.15, 0.15)]
)
def test_the_elastic_walkaways(reference_data, earth, most_p, most_s):
    force, across, file = walkaway(reference_data, earth)
    p = force.attn.pick().attn.rotate().sel(component="P")
    for ds, q, most in (
        (p, file["unit_qp"], most_p),
        (across.attn.pick(wave="SH"), file["unit_qs"], most_s),
        # SV misses the 6% that SH meets on the blocky earth.
        (force.attn.pick(wave="SV").attn.rotate().sel(component="SV"), file["unit_qs"], 0.15),
    ):
        error, _ = walkaways.errors(ds.attn.interval_q(file["tops"], pool="shot"), q)
        assert np.median(error) <= most
    each = p.attn.interval_q(file["tops"])
    error, outside = walkaways.errors(each, file["unit_qp"])
    assert not (outside & (error > 0.5) & (each.flag == 0)).any()
    assert not each.flag[:2].any()
