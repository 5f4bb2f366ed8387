import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.point_source import point_source_vsp
from tests.studies.intrinsic_q import REFERENCE_Q, REFERENCE_TOPS, degraded, logged_earth, relogged
from xqattn import Flag
from xqattn.examples import synthetic_logs, thin_bedded_earth
from xqattn.modelling.earth import make_earth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::xqattn.XqattnWarning")

TOPS, TRUTH = [200, 450], np.array([30, 70])
LEVELS = np.arange(200.0, 701.0, 20.0)
EARTH = thin_bedded_earth(TOPS, TRUTH, base=1100, contrast=0.12)
LOGS = synthetic_logs(EARTH, 180, 720, noise=0.02, depth_error=1, drift=0.03)


def survey(**options):
    ds = xqattn.model_vsp(EARTH, LEVELS, xqattn.wavelets.ricker(30), 0.8, **options)
    return degraded(ds[["amplitude"]], np.random.default_rng(0), noise=0.002)


@pytest.fixture(scope="module")
def ds():
    return survey()


@pytest.fixture(scope="module")
def result(ds):
    return ds.attn.intrinsic_q(LOGS, TOPS)


def test_reference_well_from_its_files_alone(reference_data):
    folder = reference_data / "reference-well"
    ds, logs = xqattn.open_vsp(folder / "total.sgy"), xqattn.read_las(folder / "logs.las")
    clean = ds.attn.intrinsic_q(logs, layers=[0, *REFERENCE_TOPS[1:]]).compute()
    np.testing.assert_allclose(clean.q, REFERENCE_Q, rtol=0.05)
    np.testing.assert_allclose(clean.q_effective, [23, 37, 29, 47, 60], rtol=0.2)
    assert not clean.flag.any()
    noisy = degraded(ds, np.random.default_rng(0)).attn.intrinsic_q(logs, REFERENCE_TOPS)
    np.testing.assert_allclose(noisy.q, REFERENCE_Q, rtol=0.15)


def test_recovers_q_and_the_depth_mismatch_from_faulty_logs(result):
    np.testing.assert_allclose(result.q, TRUTH, rtol=0.04)
    assert (abs(result.ca - result.delta_t / TRUTH) < 3 * result.ca_std).all()
    assert float(result.depth_shift) == pytest.approx(1, abs=0.3)
    assert not result.flag.any()
    assert (result.misfit < 0.02).all()
    np.testing.assert_allclose(1 / result.q + 1 / result.q_scattering, 1 / result.q_effective)


def test_pressure_and_spreading():
    result = survey(sensor="pressure", spreading=True).attn.intrinsic_q(LOGS, TOPS)
    np.testing.assert_allclose(result.q, TRUTH, rtol=0.04)
    assert result.attrs["sensor"] == "pressure"


def test_point_source_with_offset():
    ds = point_source_vsp(EARTH, LEVELS, offset=30, duration=0.8)
    result = ds.attn.intrinsic_q(LOGS, TOPS)
    np.testing.assert_allclose(result.q, TRUTH, rtol=0.1)
    assert ((result.q_low < TRUTH) & (result.q_high > TRUTH)).all()


def test_the_point_source_matches_the_closed_form_in_uniform_rock():
    ds = point_source_vsp(make_earth([0], 2500, 2200, 1e9), np.array([250.0, 1000.0]), offset=0)
    hertz = np.array([10, 30, 50])
    upper, lower = np.fft.rfft(ds.amplitude, 500)[:, hertz]
    wavenumber = 2 * np.pi * hertz / 2500
    near, far = (np.exp(-1j * wavenumber * r) * (1j * wavenumber + 1 / r) / r for r in (250, 1000))
    np.testing.assert_allclose(lower / upper, far / near, rtol=0.012)


def test_the_reflection_from_a_contrast_in_q_is_not_taken_for_absorption():
    q, hertz, below = (
        np.array([[25], [150]]),
        np.fft.rfftfreq(2000, 0.002)[1:],
        LEVELS[:, None] - 450,
    )
    upper, lower = 3000 * (1j * hertz / 12500) ** (np.arctan(1 / q) / np.pi)
    r, phase = (upper - lower) / (upper + lower), 2j * np.pi * hertz * below
    above = np.exp(-phase / upper) + r * np.exp(phase / upper)
    source = hertz**2 * np.exp(-((hertz / 30) ** 2) - 2j * np.pi * hertz * 450 / upper)
    field = source * np.where(below < 0, above, (1 + r) * np.exp(-phase / lower))
    ds = xqattn.from_array(np.fft.irfft(np.pad(field, ((0, 0), (1, 0))))[:, :400], LEVELS, 0.002)
    result = ds.attn.intrinsic_q(make_earth([0, 800], 3000, 2300), TOPS)
    np.testing.assert_allclose(result.q, q[:, 0], rtol=0.02)


def test_a_fibre_with_a_long_gauge():
    upper, lower = (
        xqattn.model_vsp(EARTH, LEVELS + end, xqattn.wavelets.ricker(30), 0.8).amplitude.values
        for end in (-7.5, 7.5)
    )
    ds = xqattn.from_array(lower - upper, LEVELS, 0.002)
    ds = ds.assign_attrs(sensor="strain", gauge_length=15)
    np.testing.assert_allclose(ds.attn.intrinsic_q(LOGS, TOPS).q, TRUTH, rtol=0.04)
    with pytest.raises(xqattn.InputError, match="gauge_length"):
        ds.assign_attrs(gauge_length="15 m").attn.intrinsic_q(LOGS, TOPS)


def test_a_synthetic_without_dispersion():
    result = survey(dispersion=False).attn.intrinsic_q(LOGS, TOPS, dispersion=False)
    np.testing.assert_allclose(result.q, TRUTH, rtol=0.04)


def test_pulses_that_the_start_of_the_record_cuts_are_left_out():
    earth = make_earth([0, 200], [2500, 3000], 2200, [40, 60])
    ds = xqattn.model_vsp(earth, np.arange(20, 401, 20), xqattn.wavelets.ricker(40), 0.6)
    np.testing.assert_allclose(ds.attn.intrinsic_q(earth, [0, 200]).q, [40, 60], rtol=0.01)


def test_an_earth_from_real_logs_in_feet(reference_data):
    logs = xqattn.read_las(reference_data / "logs" / "L-30.las").sel(depth=slice(3000, 8000))
    earth = logged_earth(logs, [0, 5500], [45, 90])
    wavelet = xqattn.wavelets.minimum_phase(25, 0.004)
    ds = xqattn.model_vsp(earth, np.arange(3500, 7501, 200), wavelet, 1.6, noise=0.005, seed=0)
    result = ds.attn.intrinsic_q(relogged(logs, 10), [3500, 5500])
    np.testing.assert_allclose(result.q, [45, 90], rtol=0.04)
    assert float(result.depth_shift) == pytest.approx(10, abs=1)


def test_an_offset_widens_the_interval(ds, result):
    wide = ds.assign_coords(offset=150.0).attn.intrinsic_q(LOGS, TOPS)
    assert wide.ca_std[0] > 3 * result.ca_std[0]


def test_gain_polarity_units_dim_order_and_chunks_change_nothing(ds, result, no_compute):
    gain = xr.DataArray([1e-9, -40.0], coords={"shot": [7, 8]})
    feet = ("depth", LEVELS / 0.3048, {"units": "ft"})
    many = (ds * gain).assign_coords(depth=feet).transpose("time", "shot", "depth")
    many = many.isel(depth=slice(None, None, -1)).chunk(time=100, depth=9, shot=1)
    with no_compute():
        lazy = many.attn.intrinsic_q(LOGS, np.array(TOPS) / 0.3048)
    assert lazy.q.chunks is not None
    lazy = lazy.compute()
    assert lazy.q.dims == ("shot", "layer")
    np.testing.assert_allclose(lazy.q, [result.q] * 2, rtol=1e-4)
    np.testing.assert_allclose(lazy.depth_shift * 0.3048, float(result.depth_shift), rtol=1e-3)


def test_bad_levels_spoil_nothing(ds):
    traces = ds.amplitude.values.copy()
    traces[3], traces[8, 100], traces[12] = 0, np.nan, -traces[12]
    traces[16] = traces[16].clip(-0.02, 0.02)
    traces[20] = np.convolve(traces[20], np.hanning(13), "same")
    result = ds.assign(amplitude=ds.amplitude.copy(data=traces)).attn.intrinsic_q(LOGS, TOPS)
    np.testing.assert_allclose(result.q, TRUTH, rtol=0.05)
    assert not result.flag.any()


def test_a_dead_gather_is_flagged(ds):
    result = (0 * ds).attn.intrinsic_q(LOGS, TOPS)
    assert result.q.isnull().all()
    assert (result.flag == Flag.DEAD_TRACE | Flag.UNRESOLVED).all()


def test_logs_of_another_well_warn_and_flag(ds):
    wrong = synthetic_logs(thin_bedded_earth(TOPS, TRUTH, base=1100, seed=9), 180, 720)
    with pytest.warns(xqattn.XqattnWarning, match="logs do not explain"):
        result = ds.chunk().attn.intrinsic_q(wrong, TOPS).compute()
    assert (result.flag & Flag.POOR_FIT).all()


def test_gaps_short_logs_and_a_wrong_datum(ds):
    logs = synthetic_logs(EARTH, 180, 600, depth_error=-14)
    logs = logs.where((logs.depth < 280) | (logs.depth > 340))
    result = ds.attn.intrinsic_q(logs, [0, 100, 450])
    assert float(result.depth_shift) == pytest.approx(-14, abs=1)
    np.testing.assert_allclose(result.q, [np.nan, *TRUTH], rtol=0.06)
    np.testing.assert_allclose(result.logged[1:], [0.76, 0.6], atol=0.05)
    assert result.flag.values.tolist() == [Flag.UNRESOLVED, 0, 0]


def test_separation_is_undone_and_averaging_refused(ds, result):
    down = ds.attn.separate()
    np.testing.assert_allclose(down.attn.intrinsic_q(LOGS, TOPS).q, result.q, rtol=1e-4)
    with pytest.raises(xqattn.InputError, match="total field"):
        down.attn.average(half_width=40).attn.intrinsic_q(LOGS, TOPS)


def test_flattened_traces_with_a_given_band_and_window(ds):
    result = ds.attn.flatten().attn.intrinsic_q(LOGS, TOPS, band=(10, 60), window=(-0.08, 0.4))
    np.testing.assert_allclose(result.q, TRUTH, rtol=0.05)
    assert 10 <= result.band_low < 13
    assert float(result.window_end) == pytest.approx(0.4)


def test_result_survives_netcdf(result, tmp_path):
    result.to_netcdf(tmp_path / "q.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "q.nc"), result)
    assert all({"units", "long_name"} <= set(v.attrs) for v in result.variables.values())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"logs": synthetic_logs(EARTH, 800, 1000)}, "do not reach"),
        ({"logs": LOGS.assign(vp=LOGS.vp / 1000)}, "m/s"),
        ({"logs": [200, 450]}, "Give tops by name"),
        ({"layers": [650]}, "at least 6 levels"),
        ({"band": (10, 400)}, "Nyquist"),
        ({"band": (10, 12), "window": (-0.1, 0.3)}, "Widen"),
        ({"window": (-100, 400)}, "seconds"),
        ({"sensor": "fibre"}, "strain_rate"),
        ({"method": "fwi"}, "subtract"),
        ({"taper": "hann"}, "takes no taper"),
    ],
)
def test_bad_input_names_its_cause(ds, change, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        ds.attn.intrinsic_q(**{"logs": LOGS, "layers": TOPS} | change)
