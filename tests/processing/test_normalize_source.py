import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose

import xqattn
from tests.wells import DEPTH, DT, FIXED, pulses
from xqattn import InputError, XqattnWarning
from xqattn.examples import raw_survey
from xqattn.processing.normalize_source import has_monitor
from xqattn.processing.source.pilots import is_uncorrelated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIMES, RECORD = DEPTH / 2500, 100 + np.arange(DEPTH.size)
RANDOM = np.random.default_rng(0)
LATE, GAIN = RANDOM.normal(0, 0.002, DEPTH.size), RANDOM.lognormal(0, 0.4, DEPTH.size)
# The source grows duller level by level, as if Q were 35 and not 50.
DULL = (TIMES - TIMES[0]) * (1 / 35 - 1 / 50)


def survey(step=1):
    """One shot a level. The monitor has a pulse of its own, and samples ``step`` times as often."""
    traces = GAIN[:, None] * pulses(TIMES + LATE, TIMES / 50 + DULL)
    heard = GAIN[:, None] * pulses(0.05 + LATE, DULL, peak=55)
    heard = scipy.signal.resample(heard, step * 400, axis=-1)[::-1].copy()
    time = "time" if step == 1 else "auxiliary_time"
    ds = xqattn.from_array(traces, DEPTH, DT).assign(auxiliary=(("auxiliary_trace", time), heard))
    return ds.assign_coords(
        **{time: DT / step * np.arange(step * 400)},
        record=("depth", RECORD),
        auxiliary_record=("auxiliary_trace", RECORD[::-1]),
        auxiliary_code=("auxiliary_trace", 0 * RECORD + 9),
    )


def q_of(ds):
    return ds.attn.srm(**FIXED).q.values[4:]


@pytest.mark.parametrize("step", [1, 4])
def test_timing_gain_and_spectrum_are_corrected(step):
    ds = survey(step)
    even = ds.attn.normalize_source()
    assert q_of(ds).max() < 42
    assert_allclose(q_of(even), 50, rtol=0.005)
    assert (even.attn.pick().first_break - TIMES).std() < 5e-5
    assert (even.source_delay - LATE).std() < 1e-5
    assert abs(float(even.source_delay.mean())) < 5e-4
    assert_allclose(even.source_tilt, -868.6 * np.pi * (DULL - DULL.mean()), atol=0.05)
    at_40_hz = abs(np.fft.rfft(even.amplitude)[:, 32]) * np.exp(np.pi * 40 * TIMES / 50)
    assert at_40_hz.std() < 0.002 * at_40_hz.mean()


def test_a_variable_of_monitors_and_the_best_of_its_sensors():
    ds = survey()
    heard = ds.auxiliary.values[::-1]
    sensors = np.stack([RANDOM.normal(size=heard.shape), heard])
    own = ds.drop_dims("auxiliary_trace").assign(gun=(("channel", "depth", "time"), sensors))
    assert_allclose(q_of(own.attn.normalize_source(monitor="gun")), 50, rtol=0.005)
    assert has_monitor(own.rename(gun="monitor"))


def test_hum_and_noise_on_the_monitor_do_no_harm():
    ds, rng = survey(), np.random.default_rng(1)
    hum = np.sin(2 * np.pi * (60 * ds.time.values + rng.random((13, 1))))
    spoilt = ds.auxiliary + ds.auxiliary.values.max() * (
        0.05 * hum + 0.001 * rng.normal(size=hum.shape)
    )
    assert_allclose(q_of(ds.assign(auxiliary=spoilt).attn.normalize_source())[-4:], 50, rtol=0.04)


def test_a_shot_whose_monitor_failed_borrows_its_neighbours():
    ds = survey()
    ds.auxiliary[2], ds.auxiliary[5] = 0, RANDOM.normal(size=400)
    with pytest.warns(XqattnWarning, match="1 of the 13 records"):
        even = ds.drop_isel(auxiliary_trace=3).attn.normalize_source()
    assert np.flatnonzero(even.source_gain.isnull()).tolist() == [7, 9, 10]
    assert_allclose(q_of(even), 50, rtol=0.12)


def test_monitors_of_no_use_are_refused():
    ds = survey()
    for heard in (0 * ds.auxiliary, ds.auxiliary.copy(data=RANDOM.normal(size=(13, 400)))):
        assert not has_monitor(ds.assign(auxiliary=heard), read=True)
        with pytest.raises(InputError, match="usable signal"):
            ds.assign(auxiliary=heard).attn.normalize_source()
    assert has_monitor(ds, read=True)
    time_breaks = ds.assign_coords(auxiliary_code=ds.auxiliary_code - 5)
    raw = raw_survey(depth=[300, 400], fold=2, duration=0.6)
    for late, message in [
        (time_breaks, "no source monitor"),
        (ds.attn.normalize_source(), "already"),
        (raw.attn.stack(), "before stack"),
    ]:
        assert not has_monitor(late)
        with pytest.raises(InputError, match=message):
            late.attn.normalize_source()


def test_shots_at_different_places_are_not_mixed(no_compute):
    near, far = survey(), survey()
    far = far.assign(auxiliary=far.auxiliary.roll(time=30))
    far = far.assign_coords(record=far.record + 50, auxiliary_record=far.auxiliary_record + 50)
    ds = xr.concat([near[["amplitude"]], far[["amplitude"]]], "shot", coords="all")
    ds["auxiliary"] = xr.concat([near.auxiliary, far.auxiliary], "auxiliary_trace")
    with no_compute():
        lazy = ds.assign_coords(offset=("shot", [0, 500])).chunk(shot=1).attn.normalize_source()
    for shot in lazy.amplitude.values:
        assert_allclose(shot, near.attn.normalize_source().amplitude, atol=1e-4)


def test_sweeps_find_their_pilots_and_keep_their_monitors(no_compute):
    options = {"source": "sweep", "depth": DEPTH, "tool": 4, "fold": 2, "duration": 0.8}
    raw, truth = raw_survey(**options, faults=["jitter", "drift"], truth=True)
    raw = raw.drop_vars(["sweep_start", "sweep_end", "sweep_length"])
    assert is_uncorrelated(raw)
    with no_compute():
        correlated = raw.chunk().attn.correlate()
    pilot = xqattn.wavelets.sweep((8, 110), DT, duration=4)
    given = raw.attn.correlate(pilot)
    assert_allclose(correlated.amplitude[..., :401], given.amplitude, atol=1e-3)
    assert correlated.sizes["time"] < 430
    assert not is_uncorrelated(correlated)
    first = raw.attn.normalize_source().attn.correlate(pilot)
    for then in (correlated.attn.normalize_source(), given.attn.normalize_source()):
        assert abs(then.amplitude[..., :300] - first.amplitude).max() < 0.02
        assert (then.source_delay - truth.traces.delay).std() < 3e-4
    with pytest.raises(InputError, match="correlated already"):
        raw.isel(time=slice(500)).attn.correlate()


@pytest.mark.parametrize("start", [0.02, 0.04, 0.08])
def test_a_monitor_that_the_recording_delay_cuts_off_is_refused(start):
    raw = raw_survey(faults=["jitter", "drift", "noise"], fold=1)
    with pytest.raises(InputError, match="cut off"):
        raw.sel(time=slice(start, None)).attn.normalize_source()
    whole, delayed = (raw.sel(time=slice(t, None)).attn.normalize_source() for t in (0, 0.002))
    assert float(abs(delayed.source_delay - whole.source_delay).max()) < 1e-4
