import numpy as np
import pytest
import xarray as xr

import xqattn
from xqattn.modelling.earth import make_earth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DEPTH = np.array([100.0, 150, 250, 300])
# Impedances of 4 and 9 MPa·s/m.
LOGS = make_earth([0, 200], [2000, 3000], [2000, 3000])


def ones(scale=1.0, units="m", depth=DEPTH, picks=None):
    return xqattn.from_array(np.ones((len(depth), 200), "f4"), depth * scale, 0.002, units, picks)


def divisor(ds, *args, **kwargs):
    found = ds.attn.correct_transmission(*args, **kwargs)
    np.testing.assert_allclose(found.amplitude.isel(time=0) * found.transmission, 1, rtol=1e-6)
    return found.transmission.values


@pytest.mark.parametrize(("scale", "units"), [(1, "m"), (1 / 0.3048, "ft")])
@pytest.mark.parametrize(("sensor", "passed"), [("velocity", 8 / 13), ("pressure", 18 / 13)])
def test_coefficients_by_sensor(scale, units, sensor, passed):
    expected = [1, 1, passed, passed]
    np.testing.assert_allclose(divisor(ones(scale, units), LOGS, sensor=sensor), expected)
    np.testing.assert_allclose(divisor(ones().assign_attrs(sensor=sensor), LOGS), expected)
    shifted = divisor(ones(scale, units), LOGS, sensor=sensor, depth_shift=60 * scale)
    np.testing.assert_allclose(shifted, [1, 1, 1, passed])


def test_gardner_from_the_picks_or_from_a_sonic_alone():
    depth = np.arange(100.0, 301, 20)
    picks = np.minimum(depth, 200) / 2000 + np.maximum(depth - 200, 0) / 3000
    expected = np.where(depth < 200, 1, 2 / (1 + 1.5**1.25))
    np.testing.assert_allclose(divisor(ones(depth=depth, picks=picks)), expected)
    np.testing.assert_allclose(divisor(ones(depth=depth), LOGS[["vp"]]), expected)


def test_jitter_of_the_picks_makes_no_interfaces():
    depth = np.arange(100.0, 801, 10)
    picks = depth / 2500 + 3e-4 * np.random.default_rng(0).standard_normal(depth.size)
    np.testing.assert_allclose(divisor(ones(depth=depth, picks=picks)), 1)


@pytest.mark.parametrize(
    "given",
    [
        0.5,
        [0.5, 0.5, 0.5],
        [1, 0.5, 0.25, 0.125],
        xr.DataArray([0.125, 0.25, 0.5, 1], {"depth": DEPTH[::-1]}),
    ],
)
def test_forms_of_given_coefficients(given):
    np.testing.assert_allclose(divisor(ones(), transmission=given), [1, 0.5, 0.25, 0.125])


def test_thin_beds_take_little_from_a_seismic_pulse():
    depth = np.arange(0, 400, 0.5)
    logs = make_earth(depth, np.where(np.arange(depth.size) % 2, 2200, 2000), 2000)
    smooth, rough = (divisor(ones(), logs, log_smoothing=length) for length in (None, 0))
    assert smooth[-1] / smooth[0] == pytest.approx(1, abs=0.005)
    assert rough[-1] / rough[0] == pytest.approx((1 - (1 / 21) ** 2) ** 200)
    with pytest.warns(xqattn.XqattnWarning, match="2 levels lie beyond the logs"):
        ones().attn.correct_transmission(logs.sel(depth=slice(0, 200)))


def test_a_correction_is_not_counted_twice():
    ds, logs = xqattn.examples.wang_five_layer(), xqattn.examples.wang_five_layer_earth()
    corrected = ds.attn.correct_transmission(logs)
    np.testing.assert_allclose(corrected.attn.lsad().ca, ds.attn.lsad(logs=logs).ca, rtol=1e-3)
    for again in (corrected.attn.correct_transmission, corrected.attn.lsad):
        with pytest.raises(xqattn.InputError, match="already corrected"):
            again(logs=logs)


@pytest.mark.parametrize("options", [{}, {"logs": LOGS}, {"transmission": 0.9}])
def test_walkaway_is_lazy_single_precision_and_the_same_in_chunks(options, no_compute):
    ds = xr.concat([ones(picks=np.hypot(DEPTH, x) / 2000) for x in (0, 80)], "shot")
    ds = ds.assign_coords(offset=("shot", [0.0, 80]))
    with no_compute():
        lazy = ds.chunk(shot=1, depth=3, time=70).attn.correct_transmission(**options)
    assert lazy.amplitude.dtype == np.float32
    xr.testing.assert_allclose(lazy.compute(), ds.attn.correct_transmission(**options))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transmission": [0.9, 0.9]}, "2 values for 4 levels"),
        ({"transmission": 0}, "not positive"),
        ({"transmission": "logs"}, "not understood"),
        ({"transmission": 0.9, "logs": LOGS}, "Drop one"),
        ({"transmission": 0.9, "depth_shift": 5}, "act on logs"),
        ({"transmission": xr.DataArray([1, 0.9], {"depth": [100, 200]})}, "every level"),
        ({"logs": LOGS, "sensor": "geophone"}, "velocity"),
        ({"logs": LOGS, "depth_shift": "best"}, "lengths in m"),
        ({"logs": LOGS / 1000}, "m/s"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        ones().attn.correct_transmission(**options)


def test_an_earth_and_its_logs_in_any_precision_transmit_alike():
    earth = xqattn.examples.thin_bedded_earth([0], [50], base=1000)
    logs = xqattn.examples.synthetic_logs(earth, 150, 900)
    ds = xqattn.from_array(np.ones((31, 9)), np.arange(200, 801, 20), 0.002)
    exact, single, of_earth = (
        ds.attn.correct_transmission(one).transmission for one in (logs, logs.astype("f4"), earth)
    )
    np.testing.assert_allclose(single, exact, rtol=1e-5)
    np.testing.assert_allclose(of_earth / of_earth[0], exact / exact[0], rtol=0.01)
