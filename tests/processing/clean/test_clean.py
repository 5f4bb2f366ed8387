"""Faults are planted here by hand, on wells with a closed-form answer."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.wells import DT, FIXED, plain_well, pulses
from xqattn import InputError, TraceFlag
from xqattn.examples import raw_survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DEPTH = np.arange(300.0, 1100, 20)
TIME = DT * np.arange(700)


def well(noise=0.005, **options):
    return plain_well(depth=DEPTH, noise=noise, samples=TIME.size, picks=False, **options)


def plus(ds, values):
    return ds.assign(amplitude=ds.amplitude + values)


def has(ds, flag):
    return (ds.trace_flag.values & int(flag)) != 0


def levels(ds, flag):
    return np.flatnonzero(has(ds, flag)).tolist()


def deepest_peak():
    return float(abs(well(0).amplitude[-1]).max())


@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
def test_sound_traces_keep_every_bit(noise):
    ds = well(noise)
    cleaned = ds.attn.clean()
    assert_array_equal(cleaned.amplitude, ds.amplitude)
    assert not cleaned.trace_flag.any()
    assert cleaned.mains_frequency.isnull()
    assert cleaned.tube_wave_time.isnull().all()


@pytest.mark.parametrize(
    ("hertz", "given"), [(49.9, "auto"), (60.1, "auto"), (16.7, "auto"), (33, 33)]
)
def test_hum_is_subtracted_and_leaves_no_notch(hertz, given):
    phase = np.random.default_rng(1).uniform(0, 7, (3, DEPTH.size, 1))
    orders = np.array([1, 3, 4])[:, None, None]
    hum = (np.cos(2 * np.pi * hertz * orders * TIME + phase) / orders).sum(axis=0)
    ds = well()
    cleaned = plus(ds, deepest_peak() * hum).attn.clean(mains=given)
    assert float(cleaned.mains_frequency) == pytest.approx(hertz, abs=0.03)
    assert (cleaned.trace_flag == TraceFlag.REPAIRED | TraceFlag.HUM).all()
    assert (cleaned.amplitude - ds.amplitude).std() < 0.003 * deepest_peak()
    before, after = (each.attn.srm(**FIXED).isel(depth=-1) for each in (ds, cleaned))
    assert abs(after.ca - before.ca) < before.ca_std


def test_mains_may_wander_from_shot_to_shot():
    rng, ds = np.random.default_rng(2), well(shots=4)
    ds = ds.assign_coords(record=("shot", [1, 2, 3, 4]))
    turns = np.array([49.92, 50, 50.03, 50.1])[:, None, None] * TIME + rng.random(
        (4, DEPTH.size, 1)
    )
    hum = np.cos(2 * np.pi * turns) + 0.3 * np.cos(6 * np.pi * turns)
    cleaned = plus(ds, 0.5 * deepest_peak() * hum).attn.clean()
    assert (cleaned.amplitude - ds.amplitude).std("time").max() < 0.02 * deepest_peak()


def test_spikes_bias_and_polarity_are_repaired():
    ds = well()
    bad, peak = ds.copy(deep=True), abs(ds.amplitude).max("time").values
    x, arrival = bad.amplitude.values, round(DEPTH[9] / 2500 / DT)
    x[3, [0, 300, 699]] += peak[3] * np.array([3, -0.5, 40])
    x[6, 500:503] -= peak[6] * np.array([2, 3, 1])
    x[9, arrival + 2] += 2 * peak[9]
    x[14] += 0.4 * peak[14]
    x[[0, 20, 21]] *= -1
    cleaned = bad.attn.clean()
    assert levels(cleaned, TraceFlag.SPIKE) == [3, 6, 9]
    assert levels(cleaned, TraceFlag.BIAS) == [14]
    assert levels(cleaned, TraceFlag.REVERSED) == [0, 20, 21]
    assert levels(cleaned, TraceFlag.REPAIRED) == [0, 3, 6, 9, 14, 20, 21]
    assert (abs(cleaned.amplitude - ds.amplitude).max("time") < 0.05 * peak).all()


@pytest.mark.parametrize("wrong", [np.s_[:, 8:12], np.s_[:, 16:24], np.s_[:, 30:], np.s_[1, 8:24]])
def test_a_whole_setting_or_record_may_be_reversed(wrong):
    ds = well(shots=3).assign_coords(record=("shot", [1, 2, 3]))
    sign = np.ones((3, DEPTH.size, 1))
    sign[wrong] = -1
    assert_allclose(
        ds.assign(amplitude=ds.amplitude * sign).attn.clean().amplitude, ds.amplitude, atol=1e-6
    )


def test_one_of_two_repeats_may_be_reversed():
    ds = well(shots=2).assign_coords(record=("shot", [1, 2]))
    sign = np.ones((2, DEPTH.size, 1))
    sign[0, [5, 12, 19]] = sign[1, [26, 33]] = -1
    cleaned = ds.assign(amplitude=ds.amplitude * sign).attn.clean()
    assert_array_equal(has(cleaned, TraceFlag.REVERSED), sign[..., 0] < 0)


def test_a_spike_on_every_channel_at_once_is_no_arrival():
    ds = well()
    cleaned = plus(ds, 100 * deepest_peak() * (np.arange(TIME.size) == 20)).attn.clean()
    assert abs(cleaned.amplitude - ds.amplitude).max() < 0.05 * deepest_peak()


def test_sharp_arrivals_are_no_spikes():
    deltas = xqattn.from_array(np.eye(700)[50 + 4 * np.arange(40)], DEPTH, DT)
    coarse = raw_survey(dt=0.004, faults=["noise", "jitter", "coupling", "spreading"], fold=2)
    for ds in (deltas, coarse):
        assert not ds.attn.clean().trace_flag.any()


def test_what_cannot_be_repaired_is_left_out_as_it_came():
    bad, rng = well(), np.random.default_rng(3)
    x, ratio = bad.amplitude.values, scipy.fft.rfftfreq(1400, DT) / 55
    x[2], x[5], x[8, 400:], x[11, 50:60], x[14] = 0, 3.5, -999.25, np.nan, np.nan
    x[17] = deepest_peak() * (np.sin(2 * np.pi * 50 * TIME) + 0.005 * rng.normal(size=700))
    x[23] += abs(x[23]).max() * rng.normal(size=700)
    coupling = (1 + 0.25j * ratio) / (1 - ratio**2 + 0.25j * ratio)
    x[30] = scipy.fft.irfft(scipy.fft.rfft(x[30], 1400) * coupling)[:700]
    cleaned = bad.attn.clean()
    assert levels(cleaned, TraceFlag.LEFT_OUT) == [2, 5, 8, 11, 14, 17, 23, 30]
    assert levels(cleaned, TraceFlag.DEAD) == [2, 5, 8, 11]
    assert levels(cleaned, TraceFlag.RINGING) == [30]
    assert has(cleaned, TraceFlag.NO_ARRIVAL)[17]
    assert has(cleaned, TraceFlag.NOISY)[23]
    assert_array_equal(cleaned.amplitude, bad.amplitude)
    assert_array_equal(cleaned.attn.clean().trace_flag, cleaned.trace_flag)
    assert levels(bad.attn.clean(ignore="ringing"), TraceFlag.RINGING) == []


def test_mutes_padding_and_whole_numbers_are_no_faults():
    ds = well()
    muted = ds.assign(amplitude=ds.amplitude.where(ds.time > ds.depth / 2500 - 0.05, 0))
    counts = ds.assign(amplitude=(200 * ds.amplitude / deepest_peak()).round().astype("int16"))
    for each in (muted, ds.where(ds.time < 1.2), counts):
        cleaned = each.attn.clean()
        assert not cleaned.trace_flag.any()
        assert_array_equal(cleaned.amplitude, each.amplitude)


def test_a_misfire_is_weak_beyond_the_sources_own_scatter():
    ds = well(shots=12).assign_coords(record=("shot", np.arange(12)))
    steady = xr.DataArray(np.where(np.arange(12) == 4, 0.3, 1), dims="shot")
    restless = xr.DataArray(np.geomspace(0.4, 1.8, 12), dims="shot")
    found = has(ds.assign(amplitude=ds.amplitude * steady).attn.clean(), TraceFlag.MISFIRE)
    assert_array_equal(found.mean(axis=1), steady < 1)
    assert not ds.assign(amplitude=ds.amplitude * restless).attn.clean().trace_flag.any()


def test_common_mode_goes_and_the_wave_stays():
    ds, common = well(), 0.3 * deepest_peak() * np.random.default_rng(4).normal(size=700)
    gains = np.where(np.arange(DEPTH.size) == 7, 2, 1)[:, None]
    cleaned = plus(ds, gains * common).attn.clean()
    assert has(cleaned, TraceFlag.COMMON_MODE).all()
    assert (cleaned.amplitude - ds.amplitude).std("time").max() < 0.015 * deepest_peak()


@pytest.mark.parametrize("strength", [0.5, 12])
def test_a_tube_wave_is_found_and_not_picked(strength):
    tube = pulses(DEPTH / 1400, 0 * DEPTH, TIME.size, peak=25)
    ds = plus(well(), strength * deepest_peak() * tube / tube.max())
    cleaned = ds.attn.clean()
    assert_array_equal(cleaned.amplitude, ds.amplitude)
    assert float(cleaned.tube_wave_speed) == pytest.approx(1400, rel=0.02)
    ahead = DEPTH / 1400 - cleaned.tube_wave_time
    assert ahead.count() > 30
    assert 0.015 < ahead.min() < ahead.max() < 0.07
    assert_allclose(cleaned.attn.pick().first_break, DEPTH / 2500, atol=0.003)


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ([320, slice(400, 440)], [1, 5, 6, 7]),
        ("320, 400-440", [1, 5, 6, 7]),
        (["321", "record=9001"], [1, 4, 5, 6, 7]),
        ("record=9000,9002-9002", [0, 1, 2, 3, 8, 9, 10, 11]),
        ({"record": [9001]}, [4, 5, 6, 7]),
        (9001, [4, 5, 6, 7]),
        (np.array([300.0]), [0]),
    ],
)
def test_exclude_takes_levels_and_records(choice, expected):
    ds = well().assign_coords(record=("depth", 9000 + np.arange(DEPTH.size) // 4))
    cleaned = ds.attn.clean(exclude=choice)
    assert levels(cleaned, TraceFlag.LEFT_OUT) == levels(cleaned, TraceFlag.BY_USER) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": 5000}, "matches no trace"),
        ({"keep": "record=3"}, "which the data lack"),
        ({"exclude": "top"}, "names no traces"),
        ({"exclude": True}, "names no traces"),
        ({"exclude": [np.nan]}, "no trace"),
        ({"exclude": slice("a", "b")}, "names no traces"),
        ({"mains": -50}, "positive"),
        ({"mains": 400}, "Nyquist"),
        ({"ignore": ["hiss"]}, "unknown"),
    ],
)
def test_bad_arguments_name_their_remedy(options, message):
    with pytest.raises(InputError, match=message):
        well().attn.clean(**options)


def test_keep_overrules_a_verdict_for_good():
    bad = well()
    bad.amplitude[5] += 3 * deepest_peak() * np.random.default_rng(5).normal(size=700)
    assert levels(bad.attn.clean(), TraceFlag.LEFT_OUT) == [5]
    for kept in (bad.attn.clean(keep=400).attn.clean(), bad.attn.clean().attn.clean(keep="400")):
        assert levels(kept, TraceFlag.LEFT_OUT) == []
        assert levels(kept, TraceFlag.NOISY) == levels(kept, TraceFlag.BY_USER) == [5]


def test_gain_polarity_and_units_change_no_verdict():
    raw = raw_survey(depth=np.arange(300, 1100, 25), fold=3, duration=1.0)
    expected = raw.attn.clean()
    feet = ("depth", raw.depth.values / 0.3048, {"units": "ft"})
    for gain in (-1, 2.0**-70, 2.0**60):
        found = raw.assign(amplitude=gain * raw.amplitude).assign_coords(depth=feet).attn.clean()
        assert_array_equal(found.trace_flag, expected.trace_flag)
        sound = ~has(expected, TraceFlag.LEFT_OUT)
        assert_allclose(
            found.amplitude.values[sound] / gain, expected.amplitude.values[sound], atol=1e-3
        )
        assert_allclose(found.tube_wave_time, expected.tube_wave_time)


@pytest.mark.parametrize(
    "shape", [(1, 700), (2, 700), (4, 700), (6, 40), (30, 33), (30, 5), (9, 70)]
)
def test_tiny_and_empty_surveys_pass(shape):
    noise = np.random.default_rng(6).normal(size=(3, *shape))
    for traces in (noise, 0 * noise, np.nan * noise):
        ds = xqattn.from_array(traces, DEPTH[: shape[0]], DT).assign_coords(
            record=("shot", [1, 2, 3])
        )
        stacked = ds.attn.clean().attn.stack()
        assert (stacked.fold > 0).all() == (traces is noise) == (stacked.fold > 0).any()


def test_the_deliverys_own_list_of_faults(reference_data):
    folder = reference_data / "raw-delivery"
    ds = xqattn.open_vsp(folder / "with-monitor.sgy", repeats="keep", auxiliary=True).attn.clean()
    listed = pd.read_csv(folder / "with-monitor-faults.csv").rename(columns={"depth_m": "depth"})
    both = ds.trace_flag.to_dataframe().reset_index().merge(listed, on=["record", "depth"])
    flags, ruined = (
        both.trace_flag.values,
        both[["misfire", "ringing", "dead", "noisy"]].any(axis=1),
    )
    assert_array_equal(flags & TraceFlag.LEFT_OUT > 0, ruined)
    for flag, column in ((TraceFlag.SPIKE, "spikes"), (TraceFlag.REVERSED, "reversed")):
        assert_array_equal((flags & flag > 0)[~ruined], both[column][~ruined])
    assert float(ds.tube_wave_speed) == pytest.approx(1450, rel=0.02)


def test_safods_unusable_channels_are_left_out(reference_data):
    ds = xqattn.open_vsp(reference_data / "safod" / "shot1.sgy", chunks=None).attn.clean()
    assert ds.depth[has(ds, TraceFlag.NO_ARRIVAL)].round().values.tolist() == [
        656,
        1144,
        1220,
        1251,
    ]
    assert has(ds, TraceFlag.LEFT_OUT).sum() <= 12
    assert float(ds.mains_frequency) == pytest.approx(60, abs=0.1)
