"""``intrinsic_q`` without logs or tops, with a restless source, and with its evidence."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy
import xarray as xr

import xqattn
from tests.studies.intrinsic_q import REFERENCE_Q, REFERENCE_TOPS, degraded
from tests.studies.intrinsic_without_logs import dipping, elastic_survey
from tests.wells import plain_well
from xqattn import Flag, TraceFlag
from xqattn.examples import raw_survey, synthetic_logs, thin_bedded_earth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::xqattn.XqattnWarning")

TOPS, TRUTH = [300, 550], np.array([30, 70])
LEVELS = np.arange(300.0, 801.0, 10.0)
EARTH = thin_bedded_earth(TOPS, TRUTH, base=1200, contrast=0.12)


def survey(levels=LEVELS, noise=0.005):
    ds = xqattn.model_vsp(EARTH, levels, xqattn.wavelets.ricker(30), 0.9)
    return degraded(ds[["amplitude", "first_break"]], np.random.default_rng(0), noise)


def assert_holds(result, truth=TRUTH, within=0.06):
    assert not result.flag.any()
    np.testing.assert_allclose(result.q, truth, rtol=within)
    assert (abs(result.ca - result.delta_t / truth) < 3 * result.ca_std).all()


@pytest.fixture(scope="module")
def ds():
    return survey()


@pytest.fixture(scope="module")
def result(ds):
    return ds.attn.intrinsic_q(evidence=True)


def test_tops_and_q_come_from_the_traces_alone(result):
    np.testing.assert_allclose(result.top, TOPS, atol=20)
    assert_holds(result)
    assert (result.q_effective < 0.9 * TRUTH).any()
    assert result.attrs["tops"] == "chosen from the data"


def test_the_impedance_follows_the_earth_within_the_band(result):
    fine = np.arange(300, 800, 0.25)
    true = (EARTH.vp * EARTH.density).sel(depth=fine, method="ffill").values
    found = result.impedance.interp(impedance_depth=fine).values
    smooth = scipy.ndimage.gaussian_filter1d
    in_band = [smooth(np.log(z), 16) - smooth(np.log(z), 80) for z in (true, found)]
    assert np.corrcoef(in_band)[0, 1] > 0.9
    assert found.mean() == pytest.approx(true.mean(), rel=0.1)


def test_the_evidence_adds_up(ds, result):
    np.testing.assert_allclose(result.data - result.model, result.residual, atol=1e-6)
    assert float(result.residual.std()) < 0.1 * float(result.data.std())
    level = ds.sel(depth=500)
    recorded = level.amplitude.interp(time=float(level.first_break) + result.lag)
    assert float(xr.corr(recorded, result.data.sel(depth=500))) > 0.97
    assert float(result.fitted_ca[-1]) == pytest.approx(float(result.ca.sum()))
    assert 0.5 < float(((result.level_ca - result.fitted_ca) / result.level_ca_std).std()) < 1.5


def test_the_pictures_show_the_result(result, tmp_path):
    panels = result.attn.plot("fit")
    assert [ax.get_title("left") for ax in panels] == ["Data", "Model", "Data less model"]
    logged, found = result.attn.plot("impedance", logs=EARTH).lines[:2]
    np.testing.assert_allclose(found.get_xdata(), result.impedance / 1e6)
    assert np.nanmean(logged.get_xdata()) == pytest.approx(found.get_xdata().mean(), rel=0.1)
    assert "first of" not in result.attn.plot()[0].get_title("left")
    with pytest.raises(xqattn.InputError, match="evidence=True"):
        result.drop_dims("lag").attn.plot("fit")
    plt.close("all")
    result.to_netcdf(tmp_path / "q.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "q.nc"), result)


def test_a_uniform_earth_without_dispersion_is_one_layer():
    result = plain_well(50, noise=0.001).attn.intrinsic_q()
    assert_holds(result, np.array([50]), 0.02)
    assert float(result.dispersion_share) == pytest.approx(0, abs=0.05)


def test_a_call_with_logs_and_tops_stays_one_table(ds):
    partial = synthetic_logs(EARTH, 400, 650)[["vp"]]
    result = ds.attn.intrinsic_q(partial, {"Upper": 300, "Lower": 550})
    assert_holds(result)
    assert result.to_pandas()["formation"].tolist() == ["Upper", "Lower"]


def test_gain_polarity_units_and_chunks_change_nothing(ds, no_compute):
    few = ds.isel(depth=slice(None, None, 2))
    expected = few.attn.intrinsic_q(layers=TOPS)
    feet = few.assign(amplitude=-1e-9 * few.amplitude).transpose("time", "depth")
    feet = feet.assign_coords(depth=("depth", few.depth.values / 0.3048, {"units": "ft"}))
    with no_compute():
        lazy = feet.chunk(depth=9).attn.intrinsic_q(layers=np.array(TOPS) / 0.3048, evidence=True)
    found = lazy.compute()
    np.testing.assert_allclose(found.q, expected.q, rtol=1e-3)
    np.testing.assert_allclose(found.impedance, expected.impedance, rtol=1e-2)


def test_levels_that_are_left_out_do_not_count(ds):
    bad = (ds.depth > 380) & (ds.depth < 450)
    dull = ds.amplitude.rolling(time=5, center=True, min_periods=1).mean()
    flags = xr.where(ds.depth < 420, int(TraceFlag.LEFT_OUT), int(TraceFlag.DOUBTFUL_PICK)) * bad
    spoilt = ds.attn.pick().assign(amplitude=ds.amplitude.where(~bad, dull), trace_flag=flags)
    result = spoilt.attn.intrinsic_q(layers=TOPS, evidence=True)
    assert_holds(result)
    np.testing.assert_array_equal(result.level_used, ~bad)


def test_a_drifting_source_coupling_and_a_tube_wave_are_fitted():
    faults = ["drift", "jitter", "coupling", "noise", "tube_wave"]
    raw = raw_survey(EARTH, LEVELS, faults=faults, fold=1, monitor=False, noise=0.005, duration=0.9)
    result = raw.attn.intrinsic_q(layers=TOPS)
    assert_holds(result, within=0.1)
    assert (result.misfit < 0.05).all()
    assert result.attrs["source"] == "fitted for each tool setting"


def test_a_stated_drift_widens_the_interval_where_nothing_is_reflected():
    well = plain_well(50, noise=0.001)
    steady, restless = (well.attn.intrinsic_q(layers=[400], drift=drift) for drift in (None, 3))
    assert float(steady.ca_std[0]) < 1e-4
    # 3 dB per 100 Hz, as seconds of CA.
    assert float(restless.ca_std[0]) == pytest.approx(0.03 / 8.686 / np.pi, rel=0.4)


def test_dipping_beds():
    assert_holds(dipping(EARTH, 0, 15, LEVELS).attn.intrinsic_q(layers=TOPS), within=0.1)


def test_dense_levels_are_binned():
    result = survey(np.arange(300.0, 800.1), 0.03).attn.intrinsic_q(layers=TOPS, evidence=True)
    assert_holds(result)
    assert result.level_used.all()


def test_too_few_levels_are_flagged_without_logs(ds):
    result = ds.isel(depth=slice(None, None, 7)).attn.intrinsic_q(layers=[300])
    assert result.flag & Flag.UNRESOLVED


def test_traces_that_no_earth_explains_are_flagged(ds):
    random = np.random.default_rng(0)
    echoes = [np.roll(trace, random.integers(10, 60)) for trace in ds.amplitude.values]
    with pytest.warns(xqattn.XqattnWarning, match="flat beds do not explain"):
        result = ds.assign(amplitude=ds.amplitude + 0.8 * np.array(echoes)).attn.intrinsic_q()
    assert (result.flag & Flag.POOR_FIT).all()


def test_a_gain_that_left_no_history_is_flagged(ds):
    gained = ds.assign(amplitude=ds.amplitude * ds.time**2).sel(depth=slice(None, 550))
    with pytest.warns(xqattn.XqattnWarning, match="total field without gain control"):
        assert gained.attn.intrinsic_q(layers=[300]).flag & Flag.POOR_FIT


@pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
def test_a_downgoing_field_alone_does_not_pass_off_its_effective_q():
    down = xqattn.model_vsp(EARTH, LEVELS[:26], xqattn.wavelets.ricker(30), 0.9).down
    result = down.drop_attrs(deep=False).attn.intrinsic_q(layers=[300])
    assert result.flag or result.q_low < TRUTH[0] < result.q_high


def test_a_far_source_is_not_blamed_on_the_logs(reference_data):
    ds, tops, _ = elastic_survey("earth_A", 3)
    with pytest.warns(xqattn.XqattnWarning, match="source is too far"):
        result = ds.attn.intrinsic_q(synthetic_logs(EARTH), tops)
    assert (result.flag & (Flag.GEOMETRY | Flag.POOR_FIT) == Flag.GEOMETRY).all()


def test_subtraction_flags_a_far_source_and_needs_logs(ds):
    far = ds.assign_coords(offset=600.0).attn.intrinsic_q(EARTH, TOPS, method="subtract")
    assert (far.flag & Flag.GEOMETRY).all()
    with pytest.raises(xqattn.InputError, match="needs logs"):
        ds.attn.intrinsic_q(method="subtract")


def test_reference_well_without_its_logs(reference_data):
    ds = xqattn.open_vsp(reference_data / "reference-well" / "total.sgy")
    assert_holds(ds.attn.intrinsic_q(layers=REFERENCE_TOPS).compute(), REFERENCE_Q, 0.03)
