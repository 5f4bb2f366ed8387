"""The area difference: the paper's numbers, each source of transmission, and the warnings."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DEPTH, FIXED, plain_well
from xqattn import Flag, examples

pytestmark = pytest.mark.filterwarnings("ignore:.*geometric spreading", "error::RuntimeWarning")
PAPER = {"band": (10, 100), "window": (-0.035, 0.035)}
TABLE_1 = np.repeat([40, 60, 20, 80, 100], 10)
methods = pytest.mark.parametrize("method", ["lsad", "asm"])


def scaled(ds, gain):
    return ds.assign(amplitude=ds.amplitude * xr.DataArray(gain, dims="depth"))


def equation_3(q, passed):
    """The paper's two arrivals, without dispersion and without the package's modelling."""
    frequency = np.fft.rfftfreq(2048, 0.001)
    first = frequency**2 * np.exp(-((frequency / 45) ** 2) - 0.2j * np.pi * frequency)
    second = passed * first * np.exp(-np.pi * frequency * 0.3 * (1 / q + 2j))
    return xqattn.from_array(np.fft.irfft([first, second])[:, :600], [250, 1174], 0.001)


@pytest.mark.parametrize("q", [20, 40, 80, 160])
@pytest.mark.parametrize("taper", ["auto", "boxcar"])
def test_two_layer_model(q, taper):
    found = examples.wang_two_layer(q).attn.lsad(**PAPER, taper=taper).isel(depth=-1)
    assert found.q == pytest.approx(q, rel=0.03)
    assert found.flag == 0
    printed = equation_3(q, 0.8).attn.lsad(**PAPER, taper=taper, transmission=0.8, dispersion=False)
    assert printed.q[-1] == pytest.approx(q, rel=0.03)


@pytest.mark.parametrize("passed", [1.0, 0.8])
def test_area_of_table_a1(passed):
    found = equation_3(100, passed).attn.lsad(**PAPER, transmission=passed)
    assert found.area_difference[-1] == pytest.approx(46.65 - 90 * np.log(passed), rel=0.01)


@pytest.mark.parametrize("source", ["logs", "picks", "coefficients"])
def test_five_layer_model(source):
    earth = examples.wang_five_layer_earth()
    impedance = (earth.vp * earth.density).sel(depth=20 * np.arange(51), method="ffill").values
    options = {
        "logs": {"logs": earth},
        "picks": {},
        "coefficients": {"transmission": 2 * impedance[:-1] / (impedance[:-1] + impedance[1:])},
    }
    average = examples.wang_five_layer().attn.lsad(band=(10, 100), **options[source])
    np.testing.assert_allclose(average.attn.to_interval().q[1:], TABLE_1, rtol=0.03)


def test_an_untold_loss_adds_its_closed_form():
    ds = plain_well(depth=[400, 1000])
    told, untold = (ds.attn.lsad(**FIXED, transmission=p, dispersion=False) for p in (1, 1.1))
    assert untold.ca[-1] - told.ca[-1] == pytest.approx(np.log(1.1) / (np.pi * 41), rel=0.02)


@methods
def test_spreading_warns_and_is_flagged_until_it_is_corrected(method):
    ds = scaled(plain_well(), 1 / DEPTH)
    with pytest.warns(xqattn.XqattnWarning, match="correct_spreading"):
        wrong = getattr(ds.attn, method)().isel(depth=-1)
    assert wrong.flag & Flag.POOR_FIT
    assert wrong.q < 30
    assert wrong.q_high > 50
    with warnings.catch_warnings(action="error"):
        right = getattr(ds.attn.correct_spreading().attn, method)(dispersion=False)
    np.testing.assert_allclose(right.q[1:], 50, rtol=0.01)


@methods
@pytest.mark.parametrize("size", [lambda x: abs(x).max("time"), lambda x: x.std("time")])
@pytest.mark.parametrize("as_spectra", [False, True])
def test_normalised_traces_warn_and_are_flagged(method, size, as_spectra):
    ds = plain_well(noise=0.01)
    ds = scaled(ds, 1 / size(ds.amplitude).values)
    if as_spectra:
        found = getattr(ds.attn.spectra().attn, method)()
    else:
        with pytest.warns(xqattn.XqattnWarning, match="normalisation"):
            found = getattr(ds.attn, method)()
    assert (found.flag[2:] & Flag.POOR_FIT).all()


@methods
def test_gain_errors_widen_the_interval(method):
    depth = np.arange(400.0, 1001, 20)
    gains = np.random.default_rng(0).lognormal(0, 0.05, (40, depth.size))
    ds = plain_well(depth=depth, noise=0.005, shots=40)
    ds["amplitude"] = ds.amplitude * xr.DataArray(gains, dims=("shot", "depth"))
    found = getattr(ds.attn, method)(pairs=[(400, 1000), (500, 700), (600, 900)], dispersion=False)
    assert 0.7 < ((found.ca - found.delta_t / 50) / found.ca_std).std() < 1.3


@methods
def test_a_wavelet_as_the_reference(method):
    ds, logs = examples.wang_five_layer().sel(depth=[100, 300]), examples.wang_five_layer_earth()
    found = getattr(ds.attn, method)(ref=xqattn.wavelets.ricker(30, 0.001), logs=logs)
    np.testing.assert_allclose(found.ca, [0.04 / 40, 0.08 / 40 + 0.1 / 3 / 60], rtol=0.02)
