import numpy as np
import pandas as pd
import pytest
import segyio
import xarray as xr

import xqattn
from xqattn import model_vsp
from xqattn.examples import thin_bedded_earth
from xqattn.modelling.earth import make_earth
from xqattn.wavelets import klauder, minimum_phase, ricker

TWO_LAYERS = make_earth([0, 400], [2000, 4000], [2000, 2000])
BEDS = thin_bedded_earth([0, 300], [30, 80], base=700)


def pulses(time, *events):
    phases = [((np.pi * 30 * (time - at)) ** 2, size) for at, size in events]
    return sum(size * (1 - 2 * phase) * np.exp(-phase) for phase, size in phases)


def test_agrees_with_the_reference_well(reference_data):
    folder = reference_data / "reference-well"
    earth = make_earth(*pd.read_csv(folder / "model.csv").values.T)
    time, samples = pd.read_csv(folder / "wavelet.csv").values.T
    wavelet = xr.DataArray(samples, coords={"time": time})
    ds = model_vsp(earth, depth=np.arange(250, 1651, 10), wavelet=wavelet, duration=2.0)
    for file, name in (("total.sgy", "amplitude"), ("down.sgy", "down")):
        with segyio.open(folder / file, ignore_geometry=True) as segy:
            expected = segy.trace.raw[:]
        assert np.linalg.norm(ds[name] - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("sensor", "r", "surface"), [("velocity", -1 / 3, 1), ("pressure", 1 / 3, -1)]
)
def test_one_interface_gives_the_textbook_series(sensor, r, surface):
    ds = model_vsp(TWO_LAYERS, [200, 800], ricker(30), 1.0, sensor=sensor)
    time, loop = ds.time.values, r * surface
    down = pulses(time, (0.1, 1), (0.5, loop), (0.9, loop**2))
    np.testing.assert_allclose(ds.down[0], down, atol=1e-4)
    np.testing.assert_allclose(ds.up[0], pulses(time, (0.3, r), (0.7, r * loop)), atol=1e-4)
    below = pulses(time, (0.3, 1 + r), (0.7, (1 + r) * loop))
    np.testing.assert_allclose(ds.amplitude[1], below, atol=1e-4)


def test_switches_leave_primaries_with_transmission_loss():
    earth = make_earth([0, 400, 800], [2000, 4000, 2000], 2000)
    primaries = model_vsp(earth, [200], ricker(30), 1.0, multiples=False)
    events = [(0.1, 1), (0.3, -1 / 3), (0.5, 8 / 27)]
    time = primaries.time.values
    np.testing.assert_allclose(primaries.amplitude[0], pulses(time, *events), atol=1e-5)
    internal = model_vsp(earth, [200], ricker(30), 1.0, free_surface=False)
    expected = pulses(time, *events, (0.7, 8 / 27 / 9), (0.9, 8 / 27 / 81))
    np.testing.assert_allclose(internal.amplitude[0], expected, atol=1e-5)


@pytest.mark.parametrize("dispersion", [True, False])
def test_a_uniform_earth_follows_the_constant_q_law(dispersion):
    earth = make_earth([0], 2500, 2200, q=25).assign_attrs(reference_frequency=500)
    ds = model_vsp(earth, [500, 1000], ricker(30), 0.998, dispersion=dispersion)
    hertz = np.array([15, 30, 50])
    upper, lower = np.fft.rfft(ds.amplitude)[:, hertz]
    time = 0.2 * (1 - dispersion * np.log(hertz / 500) / (25 * np.pi))
    expected = np.exp(-np.pi * hertz * time * (1 / 25 + 2j))
    np.testing.assert_allclose(lower / upper, expected, rtol=1e-3)


@pytest.mark.parametrize("wavelet", [ricker(30), minimum_phase(30), klauder((8, 96))])
def test_first_break_is_the_time_that_gives_back_q(wavelet):
    ds = model_vsp(make_earth([0], 2500, 2200, q=20), [500, 1000], wavelet, 1.0)
    assert float(ds.attn.srm().q[-1]) == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize("wavelet", [minimum_phase(30), klauder((8, 96))])
def test_nothing_wraps_into_a_short_record(wavelet):
    earth = make_earth([0, 60], [600, 5000], [1500, 2600])
    short, long = (model_vsp(earth, [30, 5000], wavelet, t).amplitude for t in (0.3, 6.0))
    assert abs(short - long).max() < 2e-4 * abs(long).max()


def test_spreading_is_newmans():
    plain, spread = (
        model_vsp(TWO_LAYERS, [0, 200, 800], ricker(30), 0.5, spreading=s) for s in (False, True)
    )
    np.testing.assert_allclose(spread.amplitude * [[1], [200], [1200]], plain.amplitude, atol=1e-9)


def test_noise_is_seeded_and_scaled_to_the_deepest_trace():
    ds, again = (model_vsp(BEDS, [100, 600], ricker(30), 4.0, noise=0.1, seed=1) for _ in range(2))
    xr.testing.assert_identical(ds, again)
    clean = ds.down + ds.up
    assert (ds.amplitude - clean).std() / abs(clean[-1]).max() == pytest.approx(0.1, rel=0.05)


def test_feet_order_and_extra_dims_change_nothing():
    metres = model_vsp(BEDS, [300, 600], ricker(30), 0.5)
    feet = BEDS.assign_coords(depth=("depth", BEDS.depth.values / 0.3048, {"units": "ft"}))
    many = feet.assign(q=feet.q * xr.DataArray([2, 1], coords={"case": ["high", "same"]}))
    ds = model_vsp(many.isel(depth=slice(None, None, -1)), metres.depth[::-1], ricker(30), 0.5)
    assert ds.depth.attrs["units"] == "ft"
    np.testing.assert_allclose(ds.down.sel(case="same"), metres.down, atol=1e-7)
    assert abs(ds.down.sel(case="high")).max() > 1.1 * abs(metres.down).max()


def test_start_time_only_moves_the_record(tmp_path):
    early = model_vsp(BEDS, [0, 300], ricker(30), 0.5, start_time=-0.1)
    usual = model_vsp(BEDS, [0, 300], ricker(30), 0.5)
    np.testing.assert_allclose(early.amplitude[:, 50:], usual.amplitude, atol=1e-4)
    early.to_netcdf(tmp_path / "model.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "model.nc"), early)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"earth": make_earth([0], 2.5, 2200)}, "m/s"),
        ({"earth": make_earth([0], 2500, 2.2)}, "kg/m3"),
        ({"earth": TWO_LAYERS.assign(vp=TWO_LAYERS.vp.assign_attrs(units="ft/s"))}, "ft/s"),
        ({"earth": make_earth([0, 9], [2500, np.nan], 2200)}, "gaps"),
        ({"earth": make_earth([0], 2500, 2200, q=-5)}, "at least 1"),
        ({"earth": TWO_LAYERS[["vp"]]}, "density"),
        ({"depth": [-5, 10]}, "from 0 down"),
        ({"depth": [10, 10]}, "distinct"),
        ({"wavelet": np.ones(5)}, "DataArray"),
        ({"wavelet": 0 * ricker(30)}, "zero"),
        ({"duration": 0}, "duration"),
        ({"duration": np.nan}, "duration"),
        ({"sensor": "hydrophone"}, "pressure"),
        ({"noise": -1}, "noise"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    arguments = {"earth": TWO_LAYERS, "depth": [100], "wavelet": ricker(30), "duration": 1.0}
    with pytest.raises(xqattn.InputError, match=cause):
        model_vsp(**arguments | change)


def test_a_huge_request_is_refused_at_once():
    with pytest.raises(xqattn.TooLargeError, match="seconds"):
        model_vsp(TWO_LAYERS, np.arange(5000), ricker(30), 1e6)
