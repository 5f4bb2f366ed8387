import numpy as np
import pytest
import xarray as xr

import xqattn
from xqattn import earth_from_logs, model_vsp
from xqattn.examples import synthetic_logs, thin_bedded_earth
from xqattn.wavelets import ricker

EARTH = thin_bedded_earth([0], [np.inf], base=1500)
LOGS = synthetic_logs(EARTH, 300, 1000)


def time_to(earth, depth):
    times = np.append(0, np.cumsum(np.diff(earth.depth) / earth.vp.values[:-1]))
    return np.interp(depth, earth.depth, times)


def picks_at(depth):
    return xr.DataArray(time_to(EARTH, depth), coords={"depth": ("depth", depth, {"units": "m"})})


def goupillaud(impedance, source, steps):
    """Step displacement waves through equal-time layers. Return both at each layer's top."""
    r = (impedance[:-1] - impedance[1:]) / (impedance[:-1] + impedance[1:])
    down, up = np.zeros((2, steps, impedance.size))
    leaving_base = np.zeros(impedance.size)
    for step in range(steps):
        arriving, up[step] = down[step - 1, :-1], leaving_base
        down[step, 0] = source[step] if step < source.size else 0.0
        down[step, 1:] = (1 + r) * arriving - r * up[step, 1:]
        leaving_base = np.append(r * arriving + (1 - r) * up[step, 1:], 0.0)
    return down.T, up.T


def test_equal_time_model_agrees_with_time_stepping_and_conserves_energy():
    earth = earth_from_logs(LOGS, layer_time=0.002, near_surface=(20, 1300))
    impedance = (earth.vp * earth.density).values
    wavelet = ricker(30)
    down, up = goupillaud(impedance, wavelet.values, 3000)
    start = float(wavelet.time[0])
    ds = model_vsp(
        earth, earth.depth[::20], wavelet, start + 1.998, free_surface=False, start_time=start
    )
    np.testing.assert_allclose(ds.down, down[::20, :1000], atol=1e-5)
    np.testing.assert_allclose(ds.up, up[::20, :1000], atol=1e-5)

    ds = model_vsp(
        earth, earth.depth[[0, 90, -1]], wavelet, 8, free_surface=False, start_time=start
    )
    flux = impedance[[0, 90, -1]] * (ds.down**2 - ds.up**2).sum("time").values
    np.testing.assert_allclose(flux, flux[0], rtol=1e-5)
    assert (ds.up[0] ** 2).sum() > 0.1 * (wavelet**2).sum()


def test_thin_layers_give_back_the_logged_earths_response():
    logs = synthetic_logs(EARTH)
    blocked = earth_from_logs(logs, layer_time=5e-5, extend=False)
    exact, made = (model_vsp(e, [500, 900], ricker(30), 0.6).amplitude for e in (EARTH, blocked))
    assert np.linalg.norm(made - exact) < 0.03 * np.linalg.norm(exact)


def test_calibration_removes_drift_and_ignores_a_bad_pick():
    depth = np.arange(200.0, 1101.0, 20.0)
    picks = picks_at(depth)
    picks[20] += 0.03
    earth = earth_from_logs(synthetic_logs(EARTH, 300, 1000, drift=0.05), picks)
    error = time_to(earth, depth) - time_to(EARTH, depth)
    assert np.abs(error[5:-5]).max() < 3e-4
    assert np.abs(error).max() < 1.5e-3
    logged_time = np.diff(time_to(EARTH, [300, 1000]))[0]
    assert float(earth.drift[-1]) == pytest.approx(logged_time * 0.05 / 1.05, rel=0.05)


def test_two_check_shots_in_feet_suffice():
    shots = picks_at(np.array([400.0, 900.0])).to_dataset(name="traveltime")
    shots = shots.assign_coords(depth=("depth", shots.depth.values / 0.3048, {"units": "ft"}))
    earth = earth_from_logs(synthetic_logs(EARTH, 300, 1000, drift=0.05), shots)
    np.testing.assert_allclose(time_to(earth, [400, 900]), shots.traveltime, atol=1e-4)


def test_extension_has_the_spectrum_of_the_nearest_logs():
    earth = earth_from_logs(LOGS, bottom=4000)
    log_impedance = np.log(earth.vp * earth.density)

    def roughness(top, base, lag):
        values = log_impedance.sel(depth=slice(top, base)).values
        return np.std(values[lag:] - values[:-lag])

    for lag in (1, 4, 16):
        assert roughness(1010, 4000, lag) == pytest.approx(roughness(600, 1000, lag), rel=0.15)
        assert roughness(0, 290, lag) == pytest.approx(roughness(300, 700, lag), rel=0.15)
    other = earth_from_logs(LOGS, bottom=4000, seed=1)
    assert (other.density == earth.density).values[earth.logged.values == 1].all()
    assert (other.density != earth.density).values[earth.depth.values > 1001].all()


def test_near_surface_layer_survives_calibration():
    earth = earth_from_logs(LOGS, picks_at(np.arange(400.0, 901.0, 50.0)), near_surface=(20, 1300))
    np.testing.assert_allclose(earth.vp.sel(depth=slice(0, 19)), 1300)
    assert time_to(earth, 400) == pytest.approx(time_to(EARTH, 400), abs=2e-4)


def test_gaps_are_bridged_and_marked():
    holed = LOGS[["vp"]].where((LOGS.depth < 500) | (LOGS.depth > 600))
    for logs in (holed, holed.dropna("depth")):
        earth = earth_from_logs(logs)
        assert np.isfinite(earth.density).all()
        marks = earth.logged.sel(depth=[100, 400, 550, 800, 1100], method="nearest")
        assert marks.values.tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"picks": 1000 * picks_at(np.array([400.0, 900.0]))}, "seconds"),
        ({"picks": picks_at(np.array([400.0]))}, "two depths"),
        ({"picks": [0.1, 0.2]}, "times on depth"),
        ({"logs": LOGS * np.nan}, "fewer than two"),
        ({"logs": LOGS.expand_dims(well=2)}, "depth alone"),
        ({"layer_time": 2}, "seconds"),
        ({"near_surface": (20, 1.3)}, "m/s"),
        ({"bottom": -1}, "bottom"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        earth_from_logs(**{"logs": LOGS} | change)
