import numpy as np
import pytest
import scipy

import xqattn
from tests.studies.coverage import unit_noise
from tests.wells import DEPTH, DT, VELOCITY, plain_well
from xqattn.transforms.power import burg_amplitude, multitaper_amplitude, tapered_dft


def test_the_spectrum_is_the_pulses_own_with_phase_from_the_pick():
    spectra = plain_well(depth=DEPTH + 1.3).attn.spectra(window=(-0.1, 0.1))
    f, ca = spectra["frequency"].values, (DEPTH[:, None] + 1.3) / VELOCITY / 50
    expected = 10 * (f / 40) ** 2 * np.exp(-((f / 40) ** 2) - np.pi * f * ca)
    np.testing.assert_allclose(spectra["spectrum"], expected, atol=2e-3 * expected.max())


@pytest.mark.parametrize("bins", [np.arange(5, 9), np.arange(513)])
def test_some_bins_equal_those_of_the_whole_transform(bins):
    segments, taper = np.random.default_rng(0).normal(size=(3, 700)), np.hanning(700)
    expected = np.fft.rfft(segments * taper, 1024)[:, bins]
    np.testing.assert_allclose(tapered_dft(segments, taper, 1024, bins), expected, atol=1e-9)


@pytest.mark.parametrize("colour", ["white", "coloured"])
@pytest.mark.parametrize("pick", [0.12, 0.25, 0.9])
def test_the_noise_spectrum_is_what_noise_gives_in_the_window(colour, pick):
    noise = unit_noise((1500, 600), colour, np.random.default_rng(0))
    ds = xqattn.from_array(noise, np.arange(1500.0), DT, first_break=np.full(1500, pick))
    power = (ds.attn.spectra(window=(-0.05, 0.1))[["amplitude", "noise"]] ** 2).mean("depth")
    np.testing.assert_allclose(power["noise"][1:18], power["amplitude"][1:18], rtol=0.2)


def test_burg_finds_the_spectrum_of_an_all_pole_process():
    poles = [1, -1.2, 0.8]
    series = scipy.signal.lfilter([1], poles, np.random.default_rng(0).normal(size=(1, 20_000)))
    expected = np.sqrt(20_000) / np.abs(np.fft.rfft(poles, 64))
    np.testing.assert_allclose(burg_amplitude(series, 64, 2)[0], expected, rtol=0.06)


def test_multitaper_keeps_the_power_of_noise_and_steadies_it():
    noise = np.random.default_rng(0).normal(size=(400, 128))
    power = multitaper_amplitude(noise, 128, 3.0)[:, 8:-8] ** 2
    assert power.mean() == pytest.approx(128, rel=0.03)
    assert power.std() / power.mean() == pytest.approx(1 / np.sqrt(5), rel=0.1)


@pytest.mark.parametrize("method", ["multitaper", "burg"])
def test_smooth_spectra_give_about_the_same_q(method):
    spectra = plain_well(noise=0.001).attn.spectra(window=(-0.15, 0.15), method=method)
    assert spectra.attn.srm(band=(20, 70)).q[-1] == pytest.approx(50, rel=0.1)


def test_the_automatic_window_follows_the_pulse():
    ds = plain_well(picks=False)
    slow = ds.assign_coords(time=ds["time"] * 3)
    lengths = [float(data.attn.spectra()["window_end"]) for data in (ds, slow)]
    assert lengths[1] == pytest.approx(3 * lengths[0], rel=0.05)


def test_the_automatic_band_narrows_with_noise_and_with_depth():
    quiet, noisy = (plain_well(q=30, noise=noise).attn.srm().band_high for noise in (0, 0.1))
    assert noisy[-1] < quiet[-1] < quiet[1]


def test_the_automatic_band_stays_under_the_gauge_notch():
    result = plain_well().assign_attrs(gauge_length=25.0).attn.srm()
    assert result["band_high"].max() <= 0.5 * VELOCITY / 25


def test_spectra_cannot_be_windowed_again():
    with pytest.raises(xqattn.InputError, match="already fixed"):
        plain_well().attn.spectra().attn.srm(window=(-0.02, 0.1))


def test_uncorrelated_sweeps_are_refused():
    sweeps = plain_well().assign_coords(sweep_start=10.0, sweep_end=90.0, sweep_length=0.5)
    with pytest.raises(xqattn.InputError, match="correlate"):
        sweeps.attn.srm()


def test_a_left_out_trace_is_dead_and_labels_carry_over():
    lag = 0.002 * np.arange(400) - np.array([[0.2], [0.3], [0.4]])
    pulses = np.exp(-((lag / 0.015) ** 2)) * np.cos(2 * np.pi * 50 * lag)
    ds = xqattn.from_array(pulses, depth=[500, 750, 1000], dt=0.002).assign(
        first_break=("depth", [0.2, 0.3, 0.4], {"wave": "SV"}),
        trace_flag=("depth", np.array([1, 18, 0], np.uint32)),
        offset=30.0,
    )
    found = ds.assign_coords(record=("depth", [7, 7, 8])).attn.spectra()
    assert found.flag.values.tolist() == [xqattn.Flag.DEAD_TRACE, 0, 0]
    assert found.trace_flag.values.tolist() == [1, 18, 0]
    assert found.record.values.tolist() == [7, 7, 8]
    assert found.coords["offset"] == 30
    result = found.attn.srm()
    assert (result.ref_depth, result.attrs["wave"]) == (750, "SV")
