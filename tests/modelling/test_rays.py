import numpy as np
import pytest
import scipy

from xqattn.modelling.rays import Profile, direct_rays, time_above
from xqattn.modelling.velocity_profile import blocked, pick_profile

EARTH = Profile(np.array([0.0, 200, 500]), np.array([1500.0, 3000, 2200]))


def test_the_ray_is_fermats_quickest_path():
    def time(x):
        legs = np.hypot(np.diff([0, *x, 900]), [200, 300, 200])
        return (legs / EARTH.velocity).sum()

    best = scipy.optimize.minimize(time, [100, 600], method="Nelder-Mead", tol=1e-10)
    rays = direct_rays(EARTH, 700, 900)
    assert rays.traveltime == pytest.approx(best.fun, rel=1e-9)
    assert rays.takeoff == pytest.approx(np.arctan(best.x[0] / 200), abs=1e-5)
    assert rays.incidence == pytest.approx(np.arctan((900 - best.x[1]) / 200), abs=1e-5)
    first_leg = time_above(EARTH, rays.slowness, np.array(200.0))
    assert first_leg == pytest.approx(np.hypot(best.x[0], 200) / 1500, rel=1e-5)


def test_vertical_spreading_is_newmans_sum_and_the_limit_of_small_offsets():
    expected = (200 * 1500 + 300 * 3000 + 200 * 2200) / 1500
    assert direct_rays(EARTH, 700).spreading == pytest.approx(expected)
    assert direct_rays(EARTH, 700, 0.01).spreading == pytest.approx(expected)


def test_spreading_follows_the_opening_of_neighbouring_rays():
    rays = direct_rays(EARTH, 700, [899.9, 900, 900.1])
    opening = 0.2 / (rays.takeoff[2] - rays.takeoff[0])
    assert rays.spreading[1] == pytest.approx(np.sqrt(900 * opening / np.tan(rays.takeoff[1])))


def test_a_receiver_at_the_surface_gets_the_horizontal_ray():
    rays = direct_rays(EARTH, 0, 300)
    assert (rays.traveltime, rays.spreading) == pytest.approx((0.2, 300))


@pytest.mark.parametrize("offset", [0.0, 400.0])
def test_exact_picks_give_back_the_velocities(offset):
    depth = np.array([100.0, 200, 350, 500, 600, 700])
    time = direct_rays(EARTH, depth, offset).traveltime
    found = pick_profile(depth, np.full(6, offset), time)
    np.testing.assert_allclose(found.velocity, [1500, 1500, 3000, 3000, 2200, 2200], rtol=1e-6)


@pytest.mark.parametrize("offset", [0.0, 100.0])
def test_jittery_dense_picks_still_give_the_spreading(offset):
    depth = np.arange(100.0, 1000, 2)
    true = direct_rays(EARTH, depth, offset)
    time = true.traveltime + np.random.default_rng(0).normal(0, 5e-4, depth.size)
    found = direct_rays(pick_profile(depth, np.full(depth.size, offset), time), depth, offset)
    assert np.median(np.abs(found.spreading / true.spreading - 1)) < 0.02


def test_blocking_keeps_thick_layers_and_vertical_times():
    np.testing.assert_allclose(blocked(EARTH).velocity, EARTH.velocity)
    log = Profile(np.arange(0, 100.1, 0.25), np.random.default_rng(0).uniform(2000, 5000, 401))
    assert blocked(log).top.size == 11
    assert direct_rays(blocked(log), 90).traveltime == pytest.approx(
        (0.25 / log.velocity[:360]).sum()
    )
