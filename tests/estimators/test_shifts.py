"""Centroid shift, peak shift and matching; and all of this family on other sources and in noise."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DT, plain_well, pulses
from xqattn.modelling.earth import make_earth

pytestmark = pytest.mark.filterwarnings("ignore:.*geometric spreading", "error::RuntimeWarning")
METHODS = ("lsad", "cfs", "pfs", "match", "asm")
SHAPES = {
    "gaussian": lambda f: np.exp(-((f - 60) ** 2) / (2 * 12**2)),
    "boxcar": lambda f: 1.0 * ((f >= 20) & (f <= 100)),
    "triangular": lambda f: (100 - f) * ((f >= 20) & (f <= 100)),
}
WHOLE = {"band": (1, 150), "window": (-0.5, 0.498), "taper": "boxcar"}


def periodic_pair(shape, ca):
    """Two pulses whose spectra in the ``WHOLE`` window are exactly the shape and its decay."""
    frequency = np.fft.rfftfreq(500, DT)
    spectra = SHAPES[shape](frequency) * np.exp(-np.pi * np.outer([0, ca], frequency))
    traces = np.zeros((2, 650))
    traces[0, :500], traces[1, 100:600] = np.fft.fftshift(np.fft.irfft(spectra), axes=-1)
    return xqattn.from_array(traces, [500, 1000], DT, first_break=[0.5, 0.7])


@pytest.mark.parametrize("shape", SHAPES)
def test_each_closed_form_holds_for_its_own_spectrum(shape):
    ds = periodic_pair(shape, 0.0005)
    assert ds.attn.cfs(**WHOLE, spectrum=shape).ca[-1] == pytest.approx(0.0005, rel=0.02)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_measured_spectrum_needs_no_shape(shape):
    assert periodic_pair(shape, 0.01).attn.cfs(**WHOLE).ca[-1] == pytest.approx(0.01, rel=1e-3)


def test_centroids_of_a_gaussian():
    found = periodic_pair("gaussian", 0.01).attn.cfs(**WHOLE).isel(depth=-1)
    assert found.ref_centroid == pytest.approx(60, abs=0.01)
    assert found.centroid == pytest.approx(60 - np.pi * 0.01 * 12**2, abs=0.01)


def test_peaks_of_a_ricker_wavelet():
    ds = xqattn.from_array(pulses([0.2, 0.5], [0, 0.006]), [500, 1250], DT)
    found = ds.attn.pfs(spectrum="ricker").isel(depth=-1)
    tilt = np.pi * 0.006 * 40 / 4
    assert found.ref_peak_frequency == pytest.approx(40, rel=0.01)
    assert found.peak_frequency == pytest.approx(40 * (np.hypot(tilt, 1) - tilt), rel=0.01)
    assert found.q == pytest.approx(50, rel=0.03)
    assert ds.attn.pfs(spectrum="ricker", band=(45, 90)).flag[-1] & xqattn.Flag.SEARCH_LIMIT


def test_matching_finds_the_gain():
    traces = pulses([0.2, 0.5], [0, 0.006]) * [[1], [0.6]]
    found = xqattn.from_array(traces, [500, 1250], DT).attn.match().isel(depth=-1)
    assert (found.q, found.transmission) == pytest.approx((50, 0.6), rel=0.005)
    assert found.misfit < 0.002


@pytest.mark.parametrize("method", ["cfs", "pfs"])
def test_an_unknown_spectrum_lists_the_known_ones(method):
    with pytest.raises(xqattn.InputError, match="measured"):
        getattr(plain_well().attn, method)(spectrum="flat")


@pytest.mark.parametrize("method", METHODS)
def test_a_negative_q_is_kept_and_flagged(method):
    ds = xqattn.from_array(pulses([0.2, 0.4], [0.006, 0.002]), [500, 1000], DT)
    found = getattr(ds.attn, method)().isel(depth=-1)
    assert found.q == pytest.approx(-50, rel=0.02)
    assert found.flag & xqattn.Flag.NEGATIVE_ATTENUATION


@pytest.mark.parametrize(
    "wavelet",
    [
        xqattn.wavelets.ricker(25, 0.004),
        xqattn.wavelets.minimum_phase(40, 0.001),
        xqattn.wavelets.klauder((8, 96), 0.002),
    ],
    ids=["Ricker", "minimum phase", "Klauder"],
)
@pytest.mark.parametrize("q", [20, 150])
def test_defaults_recover_a_homogeneous_earth(wavelet, q):
    ds = xqattn.model_vsp(make_earth([0], 2500, 2200, q=q), [500, 800, 1100, 1400], wavelet, 1.1)
    spectra = ds.drop_vars("first_break").attn.spectra()
    for method in METHODS:
        found = getattr(spectra.attn, method)().isel(depth=slice(1, None))
        # A flat spectrum has no firm peak.
        rough = method == "pfs" and "Klauder" in wavelet.attrs["long_name"]
        np.testing.assert_allclose(found.q, q, rtol=0.05 if rough else 0.03, err_msg=method)
        assert not found.flag.any()


@pytest.fixture(scope="module")
def noisy_spectra():
    return plain_well(depth=np.arange(700.0, 1301, 100), noise=0.02, shots=200).attn.spectra()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((name, {}) for name in ("cfs", "pfs", "match")),
        *((name, {"dispersion": False}) for name in ("lsad", "asm")),
    ],
)
def test_the_standard_error_is_the_scatter(noisy_spectra, method, options):
    found = getattr(noisy_spectra.attn, method)(pairs=[(700, 1300), (800, 1200)], **options)
    miss = (found.ca - found.delta_t / 50) / found.ca_std
    assert 0.91 <= (abs(miss) < 1.96).mean() <= 0.98
    assert (found.flag != 0).mean() < 0.05


def test_field_vsp(reference_data):
    traces = np.load(reference_data / "field-vsp" / "downgoing.npy")
    spectra = xqattn.from_array(traces, 1000 + 15.0 * np.arange(47), 0.002).attn.spectra()
    toolbox = np.loadtxt(reference_data / "field-vsp" / "expected.csv", delimiter=",", skiprows=1)
    found = xr.concat([getattr(spectra.attn, name)().ca[:, 1:] for name in METHODS], "method")
    assert np.isfinite(found).all()
    typical = np.median((toolbox[:, 2] - toolbox[:, 1]) / toolbox[:, 4])
    ratio = found.isel(depth=-1).median("shot") / typical
    assert ((ratio > 0.5) & (ratio < 2.5)).all()
