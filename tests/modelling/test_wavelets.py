import numpy as np
import pytest
import scipy

import xqattn
from xqattn import wavelets


def amplitude(wavelet, hertz):
    phase = np.exp(-2j * np.pi * np.outer(hertz, wavelet.time))
    return np.abs(phase @ wavelet.values)


def test_ricker_has_the_closed_form_spectrum():
    hertz = np.array([10.0, 30.0, 70.0])
    expected = 2 * hertz**2 / (np.sqrt(np.pi) * 30**3) * np.exp(-((hertz / 30) ** 2))
    np.testing.assert_allclose(amplitude(wavelets.ricker(30), hertz) * 0.002, expected, rtol=1e-6)


def test_ormsby_is_a_trapezoid():
    spectrum = amplitude(wavelets.ormsby((8, 12, 80, 100)), [4, 10, 20, 50, 90, 110])
    np.testing.assert_allclose(spectrum / spectrum[3], [0, 0.5, 1, 1, 0.5, 0], atol=0.01)


@pytest.mark.parametrize("band", [(8, 96), (96, 8)])
def test_sweep_frequency_is_linear_in_time(band):
    sweep = wavelets.sweep(band)
    hertz = np.gradient(np.unwrap(np.angle(scipy.signal.hilbert(sweep))), 0.002) / (2 * np.pi)
    np.testing.assert_allclose(hertz[[1250, 2500, 3750]], np.linspace(*band, 5)[1:4], atol=0.05)


def test_klauder_is_the_autocorrelation_and_its_derivative_rises_with_frequency():
    pilot = wavelets.sweep((8, 96)).values
    expected = np.correlate(pilot, pilot, "full")[5000 - 50 : 5000 + 51]
    klauder = wavelets.klauder((8, 96))
    np.testing.assert_allclose(klauder[75:176], expected / expected.max(), atol=1e-9)
    derivative = wavelets.klauder((8, 96), derivative=True)
    ratio = amplitude(derivative, [30, 60]) / amplitude(klauder, [30, 60])
    assert ratio[1] / ratio[0] == pytest.approx(2, rel=0.01)
    assert derivative[124] > 0 > derivative[126]


def test_minimum_phase_keeps_the_spectrum_and_brings_energy_forward():
    ricker = wavelets.ricker(30, length=0.3)
    causal = wavelets.minimum_phase(ricker)
    ratio = amplitude(causal, [15, 30, 60]) / amplitude(ricker, [15, 30, 60])
    np.testing.assert_allclose(ratio, ratio[1], rtol=0.01)
    built, given = (np.cumsum(w.values**2) / np.sum(w.values**2) for w in (causal, ricker))
    assert causal.time[0] == 0
    assert (built >= given - 1e-6).all()


def test_minimum_phase_of_a_two_sample_wavelet_swaps_the_samples():
    late = wavelets.ricker(30)[:8].copy(data=[0.5, 1, 0, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(wavelets.minimum_phase(late)[:3], [1, 0.5, 0], atol=1e-4)


def test_minimum_phase_peaks_at_its_frequency():
    hertz = np.arange(5.0, 100.0)
    assert hertz[amplitude(wavelets.minimum_phase(35), hertz).argmax()] == 35


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wavelets.ricker(300), "Nyquist"),
        (lambda: wavelets.ricker(0), "Nyquist"),
        (lambda: wavelets.ricker(30, dt=2), "seconds"),
        (lambda: wavelets.ricker(30, length=0), "length"),
        (lambda: wavelets.ormsby((12, 8, 80, 100)), "in order"),
        (lambda: wavelets.ormsby((8, 100)), "4 distinct"),
        (lambda: wavelets.sweep((8, 96), duration=0.5), "taper"),
        (lambda: wavelets.minimum_phase(wavelets.ricker(30), dt=0.001), "sample interval"),
    ],
)
def test_bad_arguments_name_their_cause(make, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        make()
