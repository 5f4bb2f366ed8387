import numpy as np
import pytest
import xarray as xr

from tests.sweeps.surveys import chirp_survey
from xqattn.examples import sweep_survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FINDINGS = ["missing", "faulty", "unrepeatable", "has_harmonic", "line"]


def test_every_planted_fault_is_found(survey):
    qc = survey.attn.sweep_qc()
    assert (int(qc.missing.sum()), int(qc.faulty.sum())) == (9, 2)
    xr.testing.assert_equal(qc.missing, survey.true_missing)
    xr.testing.assert_equal(qc.faulty, survey.true_faulty)
    for source, varying in {"V": [1, 5, 8], "H1": [1, 5, 6, 7, 8], "H2": [1, 5, 6, 7, 8]}.items():
        one = qc.sel(source=source)
        assert one.sweep[one.unrepeatable].values.tolist() == varying
        assert one.frequency[one.line].values.tolist() == [38, 60, 120, 180]
        assert one.frequency[one.line_at_surface].values.tolist() == [60, 120, 180]
    assert qc.has_harmonic.sel(harmonic=2).all()
    # The third harmonic of the last sweep lies above the anti-alias filter.
    third = qc.has_harmonic.sel(harmonic=3, sweep=slice(1, 7))
    assert third.sum("sweep").values.tolist() == [0, 7, 7]


def test_nothing_is_found_on_the_clean_survey(clean_survey):
    assert not clean_survey.attn.sweep_qc()[FINDINGS].any().to_dataarray().any()


@pytest.mark.parametrize(
    ("nuisance", "found"),
    [
        ({"noise": 0.05}, []),
        ({"lines": True}, ["line"]),
        ({"harmonics": True}, ["has_harmonic"]),
        ({"source_variation": True}, ["unrepeatable"]),
        ({"bad_sweeps": True}, ["missing", "faulty"]),
    ],
)
def test_each_nuisance_raises_only_its_own_finding(nuisance, found):
    off = dict.fromkeys(["lines", "harmonics", "source_variation", "bad_sweeps", "noise"], False)
    qc = sweep_survey(sources=["H2"], channels=1, sweep_length=8, **off | nuisance).attn.sweep_qc()
    assert [name for name in FINDINGS if qc[name].any()] == found


def test_levels_have_their_closed_forms():
    ds = chirp_survey((20, 50), [100, 200, 300], np.inf)
    overtone = chirp_survey((40, 100), [100, 200, 300], np.inf)
    source = (ds.amplitude + 0.1 * overtone.amplitude).isel(depth=0, drop=True)
    qc = ds.assign(surface=source * xr.DataArray([1, 2, 4], dims="depth")).attn.sweep_qc()
    np.testing.assert_allclose(qc.harmonic_level.sel(harmonic=2), -20, atol=0.3)
    step = 20 * np.log10(2)
    at = qc.sel(frequency=30)
    np.testing.assert_allclose(at.spectrum_max - at.spectrum_mean, step, atol=1e-3)
    np.testing.assert_allclose(at.spectrum_mean - at.spectrum_min, step, atol=1e-3)
    np.testing.assert_allclose(qc.source_spread, step * np.sqrt(2 / 3), rtol=1e-3)


def test_a_sweep_that_stops_early_is_found_without_a_surface_array():
    ds = chirp_survey((10, 90), np.arange(200, 900, 100), 30)
    ds["amplitude"] = ds.amplitude.where((ds.depth != 500) | (ds.time < 6), 0)
    qc = ds.attn.sweep_qc().squeeze("sweep")
    assert qc.depth[qc.faulty].values.tolist() == [500]
    assert qc.source_spread.isnull()


def test_lazy_gives_the_same(small, no_compute):
    with no_compute():
        lazy = small.chunk(time=3000, depth=3, channel=1).attn.sweep_qc()
    xr.testing.assert_allclose(lazy.compute(), small.attn.sweep_qc(), atol=0.01)
