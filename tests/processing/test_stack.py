import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.wells import DEPTH, DT, FIXED, pulses
from xqattn import InputError, TraceFlag, XqattnWarning
from xqattn.processing.stack import repeat_dim

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIMES = DEPTH / 2500
EXACT = pulses(TIMES, TIMES / 50)
PEAK = abs(EXACT[-1]).max()


def repeats(late, noise=0.0):
    """Shots that are late by (shot, depth) seconds, with noise by shot."""
    traces = pulses(TIMES + late, TIMES / 50)
    hiss = np.random.default_rng(0).normal(size=traces.shape)
    return xqattn.from_array(traces + PEAK * np.reshape(noise, (-1, 1, 1)) * hiss, DEPTH, DT)


@pytest.mark.parametrize("by_level", [False, True])
@pytest.mark.parametrize(("shots", "jitter"), [(2, 0.0015), (5, 0.0015), (4, 0.01)])
def test_jitter_goes_without_a_trace(by_level, shots, jitter):
    late = np.random.default_rng(1).normal(0, jitter, (shots, DEPTH.size if by_level else 1))
    late -= late.mean(axis=0)
    ds = repeats(late)
    stacked = ds.assign(first_break=(("shot", "depth"), TIMES + late)).attn.stack()
    assert_allclose(stacked.amplitude, EXACT, atol=0.01 * PEAK if by_level else 0.001 * PEAK)
    assert_allclose(stacked.jitter, late.std(axis=0) + 0 * TIMES, atol=1e-4)
    assert_allclose(stacked.first_break, TIMES, atol=1e-5)
    assert_allclose(stacked.attn.srm(**FIXED).q[-1], 50, rtol=0.01)
    assert_allclose(
        ds.attn.stack(align=False, reject=False).amplitude, ds.amplitude.mean("shot"), atol=1e-6
    )


def test_noise_is_not_aligned_into_signal():
    stacked = repeats(np.zeros((30, 1)), noise=1.0).attn.stack()
    assert stacked.fold.min() >= 29
    assert (stacked.amplitude.values * EXACT).sum() / (EXACT**2).sum() == pytest.approx(1, abs=0.04)


def test_weights_come_close_to_the_best():
    noise = np.array([0.02, 0.02, 0.06, 0.2])
    error = repeats(np.zeros((4, 1)), noise).attn.stack().amplitude - EXACT
    assert float(error.std()) < 1.1 * PEAK / np.sqrt((noise**-2).sum())


def test_outliers_and_gaps_lower_the_fold():
    ds = repeats(np.zeros((4, 1)), 0.005)
    x = ds.amplitude.values
    x[0, 0], x[1, 1], x[:, 2] = np.nan, 0, np.nan
    x[0, 3] *= -1
    x[2, 4, 350] = 5 * PEAK
    x[3, 5] *= 0.2
    x[1, 6] = np.clip(x[1, 6], -0.3 * PEAK, 0.3 * PEAK)
    x[:2, 7] = np.nan
    stacked = ds.attn.stack()
    assert stacked.fold.values.tolist() == [3, 3, 0, 3, 3, 3, 3, 2, 4, 4, 4, 4, 4]
    assert np.flatnonzero(stacked.trace_flag == TraceFlag.OUTLIER).tolist() == [3, 4, 5]
    assert stacked.trace_flag[2] == TraceFlag.LEFT_OUT | TraceFlag.ABSENT
    assert abs(stacked.amplitude - EXACT).max() < 0.02 * PEAK
    assert stacked.amplitude[2].isnull().all()


def test_each_setting_keeps_one_record_and_its_own_timing():
    record = np.where(DEPTH < 700, 10, 20) + np.arange(3)[:, None]
    late = np.where(DEPTH < 700, [[0.002], [0], [-0.002]], [[-0.001], [0.003], [-0.002]])
    ds = repeats(late).assign_coords(
        record=(("shot", "depth"), record), offset=("shot", [50, 51, 52])
    )
    ds.amplitude[0, 1] = 0
    stacked = ds.attn.stack()
    assert_array_equal(stacked.record, record[0])
    assert_allclose(stacked.amplitude, EXACT, atol=0.001 * PEAK)
    assert stacked.offset == 51


@pytest.mark.parametrize(
    ("coords", "message"),
    [
        ({"offset": ("shot", [50, 300, 600])}, "550 m apart"),
        ({"offset": 300, "source_azimuth": ("shot", [0, 120, 240])}, "apart"),
        ({"source_x": ("shot", [-200, 0, 200])}, "apart"),
        ({"record": ("depth", np.arange(13))}, "components"),
        ({"record": (("shot", "depth"), np.tile(np.arange(13), (3, 1)))}, "components"),
        ({"sweep_start": ("shot", [8, 30, 60])}, "one band"),
    ],
)
def test_what_is_no_repeat_is_not_stacked(coords, message):
    ds = repeats(np.zeros((3, 1))).assign_coords(coords)
    assert repeat_dim(ds) is None
    with pytest.raises(InputError, match=message):
        ds.attn.stack("shot")
    with pytest.warns(XqattnWarning, match=message):
        same = ds.attn.stack()
    xr.testing.assert_equal(same.amplitude, ds.amplitude)
    assert (same.fold == 1).all()


def test_a_walkaway_without_geometry_is_refused_by_its_traces():
    late = np.hypot(DEPTH, np.array([[0], [300], [600], [900]])) / 2500 - TIMES
    with pytest.raises(InputError, match="no repeats"):
        repeats(late, 0.01).attn.stack()


def test_shots_a_little_apart_are_summed_with_a_warning():
    late = np.hypot(DEPTH, np.array([[0], [150], [220]])) / 2500 - TIMES
    with pytest.warns(XqattnWarning, match="moveout"):
        repeats(late, 0.01).attn.stack()


def test_too_many_repeats_for_one_block_are_stacked_in_slabs(monkeypatch):
    ds = xqattn.examples.raw_survey(depth=range(300, 780, 20), faults=["jitter"], duration=0.7)
    whole = ds.attn.stack()
    monkeypatch.setattr("xqattn.processing.stack._MOST_BYTES", 1)
    lazy = ds.chunk(shot=1).attn.stack()
    assert lazy.chunksizes["depth"] == (8, 8, 8)
    xr.testing.assert_allclose(lazy, whole, atol=0.01)


def test_repeats_within_a_walkaway_and_components_share_their_shift():
    ds = repeats(np.array([[0.002], [-0.002]])).rename(shot="repeat")
    gains = xr.DataArray([[1, 0.5], [-2, 0.1]], {"component": ["z", "x"], "shot": [1, 2]})
    ds = ds.assign(amplitude=gains * ds.amplitude).assign_coords(offset=("shot", [0, 400]))
    stacked = ds.attn.stack()
    assert stacked.fold.dims == ("component", "shot", "depth")
    assert abs(stacked.amplitude / gains - EXACT).max() < 0.001 * PEAK
    assert repeat_dim(stacked) is None
