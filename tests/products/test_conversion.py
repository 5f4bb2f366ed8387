"""Average and interval Q, and interval velocities."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DEPTH, DT, FIXED, plain_well, pulses, with_level
from xqattn import Flag

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Q = np.repeat([30.0, 90.0], 6)
VP = np.repeat([2000.0, 4000.0], 6)
TIME = 0.2 + np.append(0, np.cumsum(50 / VP))
CA = np.append(0, np.cumsum(50 / VP / Q))


@pytest.fixture(scope="module")
def well():
    return xqattn.from_array(pulses(TIME, CA), DEPTH, DT, first_break=TIME)


@pytest.fixture(scope="module")
def average(well):
    return well.attn.srm(**FIXED)


def test_equation_14(average):
    found = average.attn.to_interval().isel(depth=slice(1, None))
    np.testing.assert_allclose(found.q, Q, rtol=0.01)
    np.testing.assert_array_equal(found.ref_depth, DEPTH[:-1])
    np.testing.assert_allclose(found.ref_time, TIME[:-1])


def test_equation_13(well, average):
    for intervals in (average.attn.to_interval(), well.attn.srm(pairs="adjacent", **FIXED)):
        found = intervals.attn.to_average()
        np.testing.assert_allclose(found.q[1:], (TIME[1:] - 0.2) / CA[1:], rtol=0.01)
        assert (found.ref_depth, found.ref_time) == (400, 0.2)


def test_layers_average_by_traveltime(well):
    found = well.attn.interval_q(layers=[400, 700], **FIXED).attn.to_average()
    np.testing.assert_allclose(found.q, [30, 0.225 / CA[-1]], rtol=0.02)
    assert found.ref_time == pytest.approx(0.2)


def test_a_result_without_ref_time_gives_none(average):
    assert "ref_time" not in average.drop_vars("ref_time").attn.to_interval()


def test_the_median_takes_out_a_bad_level_and_keeps_the_step(well):
    average = with_level(well, 500, pulses(TIME[2], CA[2] + 0.002)).attn.srm(**FIXED)
    assert average.attn.to_interval().q.sel(depth=550) < 0
    found = average.attn.to_interval(median=5)
    np.testing.assert_allclose(found.q[2:], Q[1:], rtol=0.02)
    assert not found.flag[2:].any()


def test_an_interval_reaches_across_a_dead_level(well):
    found = with_level(well, 550, 0).attn.srm(**FIXED).attn.to_interval()
    assert found.flag.sel(depth=550) & Flag.DEAD_TRACE
    below = found.sel(depth=600)
    assert (below.ref_depth, below.ref_time, below.flag) == (500, TIME[2], 0)
    assert below.q == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("median", [None, 5])
def test_errors_are_the_scatter(median):
    average = plain_well(depth=DEPTH + 300, noise=0.02, shots=60).attn.srm(**FIXED)
    intervals = average.attn.to_interval(median)
    for found in (intervals, intervals.attn.to_average()):
        assert 0.8 < ((found.ca - found.delta_t / 50) / found.ca_std).std() < 1.2


def test_lazy_and_the_same_in_chunks_with_a_dead_shot(no_compute):
    ds = plain_well(noise=0.01, shots=3)
    ds["amplitude"][1] = 0
    average = ds.attn.srm(**FIXED)
    with no_compute():
        lazy = average.chunk(shot=1, depth=4).attn.to_interval(3).attn.to_average()
    expected = average.attn.to_interval(3).attn.to_average()
    xr.testing.assert_allclose(lazy.compute(), expected)
    assert expected.flag[1].all()
    assert np.isfinite(expected.q[[0, 2], 1:]).all()


@pytest.mark.parametrize(
    ("convert", "cause"),
    [
        (lambda ds: ds.attn.to_interval(), "not a pair result"),
        (lambda ds: ds.attn.srm(pairs="all").attn.to_interval(), "several references"),
        (lambda ds: ds.attn.srm(span=200).attn.to_interval(), "overlap"),
        (lambda ds: ds.attn.srm().attn.to_interval(median=4), "odd number"),
        (lambda ds: ds.attn.srm().attn.to_interval(3).attn.to_interval(3), "already filtered"),
        (lambda ds: ds.attn.srm().attn.to_average(), "already holds averages"),
        (lambda ds: ds.attn.interval_velocity(span=100, layers=[400]), "only one"),
    ],
)
def test_refusals(well, convert, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        convert(well)


@pytest.mark.parametrize(("scale", "units"), [(1, "m"), (1 / 0.3048, "ft")])
def test_interval_velocity_and_the_empirical_relations(well, scale, units):
    ds = well.assign_coords(depth=("depth", DEPTH * scale, {"units": units}))
    np.testing.assert_allclose(ds.attn.interval_velocity().vp[1:], VP)
    found = ds.attn.interval_velocity(layers=DEPTH[[0, 6]] * scale, waters_constant=200)
    np.testing.assert_allclose(found.vp, [2000, 4000])
    np.testing.assert_allclose(found.density, [2073.1, 2465.3], rtol=1e-4)
    np.testing.assert_allclose(found.q_li, [64.33, 295.57], rtol=1e-4)
    np.testing.assert_allclose(found.q_waters, [100, 400])


def test_interval_velocity_removes_moveout_lazily(well, no_compute):
    ds = well.assign(first_break=("depth", np.hypot(DEPTH, 399) / 2500))
    with no_compute():
        found = ds.assign_coords(offset=399.0).chunk(depth=4).attn.interval_velocity(span=100)
    np.testing.assert_allclose(found.vp[2:], 2500, rtol=0.005)
