import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xqattn
from tests.studies.picks import HZ, doubtful, normetal_misses, safod_misses, walkaway
from tests.wells import DEPTH, DT, VELOCITY, plain_well, pulses, reference_well, with_level
from xqattn import wavelets
from xqattn.modelling.earth import make_earth
from xqattn.sweeps.correlate import with_sweep_picks

LEVELS = np.arange(400.0, 1000.0, 13.0)


def picks_of(ds):
    return ds.attn.pick()["first_break"].values


def test_a_zero_phase_pulse_is_picked_at_its_peak():
    ds = plain_well(depth=LEVELS, picks=False)
    np.testing.assert_allclose(picks_of(ds), LEVELS / VELOCITY, atol=0.03 * DT)


@pytest.mark.parametrize(
    "wavelet", [wavelets.minimum_phase(30, DT), wavelets.klauder((8, 96), DT, derivative=True)]
)
def test_any_source_is_picked_on_the_same_phase_at_every_level(wavelet):
    ds = xqattn.model_vsp(make_earth([0], VELOCITY, 2200), LEVELS, wavelet, 0.8)
    assert np.ptp(picks_of(ds) - LEVELS / VELOCITY) < 0.05 * DT


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_reference_well_has_no_cycle_skip(reference_data, noise):
    ds, rays = reference_well(reference_data, "total")
    traces = ds["amplitude"]
    scale = noise * float(abs(traces[-1]).max())
    noisy = traces + scale * np.random.default_rng(0).standard_normal(traces.shape)
    lag = picks_of(ds.assign(amplitude=noisy)) - rays
    assert np.abs(np.diff(lag)).max() < 0.75 * DT
    assert np.ptp(lag) < 1.5 * DT


def test_a_stronger_tube_wave_and_a_burst_of_noise_are_passed_over():
    time = LEVELS / VELOCITY
    traces = pulses(time, 0.002, 500) + 3 * pulses(LEVELS / 1400, 0.002, 500)
    traces[20] += 0.8 * pulses(0.05, 0.002, 500)
    np.testing.assert_allclose(picks_of(xqattn.from_array(traces, LEVELS, DT)), time, atol=DT / 10)


def test_statics_and_reversed_traces_are_followed():
    rng = np.random.default_rng(0)
    time = LEVELS / VELOCITY + rng.normal(0, 0.006, LEVELS.size)
    traces = pulses(time, time / 50) * rng.choice([-1, 1], (LEVELS.size, 1))
    np.testing.assert_allclose(picks_of(xqattn.from_array(traces, LEVELS, DT)), time, atol=DT / 10)


def test_a_dead_trace_has_no_pick():
    picks = picks_of(with_level(plain_well(), 700, np.nan))
    np.testing.assert_allclose(picks, np.where(DEPTH == 700, np.nan, DEPTH / VELOCITY), atol=1e-4)


def test_a_recording_delay_counts():
    ds = plain_well(picks=False).isel(time=slice(30, None))
    np.testing.assert_allclose(picks_of(ds), DEPTH / VELOCITY, atol=1e-4)


TIME = LEVELS / VELOCITY
DIRECT = pulses(TIME, TIME / 50, 500)
PEAK = np.abs(DIRECT[-1]).max()


def vsp(traces, noise=0.02, components=None, seed=0):
    traces = traces + noise * PEAK * np.random.default_rng(seed).standard_normal(np.shape(traces))
    if components is None:
        return xqattn.from_array(traces, LEVELS, DT)
    ds = xqattn.from_array(traces, LEVELS, DT, dims=("component", "depth", "time"))
    return ds.assign_coords(component=list(components))


def assert_picked(ds, time, doubted=False):
    """Exactly the ``doubted`` levels are flagged, and the others are right to half a sample."""
    np.testing.assert_array_equal(doubtful(ds), np.broadcast_to(doubted, ds["trace_flag"].shape))
    assert abs(ds["first_break"] - time).where(~doubtful(ds), 0).max(skipna=False) < DT / 2


@pytest.mark.parametrize(
    "other",
    [
        30 * pulses(1.8 * TIME, TIME / 50, 500),
        3 * pulses(TIME + 0.06, TIME / 50, 500),
        0.5 * pulses(0 * TIME + 0.02, 0, 500),
        0.1 * pulses(0 * TIME + 0.09, 0, 500),
        1000.0 * np.outer(LEVELS == 400, np.arange(500) == 400),
        -999.25 * np.outer(LEVELS > 990, np.arange(500) >= 300),
    ],
    ids=["slow wave", "close multiple", "trigger", "crosstalk", "glitch", "null tail"],
)
def test_no_other_event_takes_the_pick(other):
    assert_picked(vsp(DIRECT + other).attn.pick(), TIME)


@pytest.mark.parametrize("empty", [np.isin(np.arange(47), [5, 17, 18, 46]), LEVELS > 800])
def test_a_level_without_an_arrival_gets_the_trend_and_a_flag(empty):
    hum = PEAK * np.sin(2 * np.pi * 60 * DT * np.arange(500) + LEVELS[:, None])
    picked = vsp(np.where(empty[:, None], hum, DIRECT)).attn.pick()
    assert_picked(picked, TIME, empty)
    np.testing.assert_allclose(picked["first_break"], TIME, atol=DT)


def test_an_arrival_far_off_the_trend_is_kept_and_flagged():
    time = TIME + 0.2 * (LEVELS == 660)
    picked = vsp(pulses(time, TIME / 50, 500)).attn.pick()
    assert_picked(picked, time, LEVELS == 660)
    np.testing.assert_allclose(picked["first_break"], time, atol=DT / 2)


def test_a_wave_in_the_casing_takes_no_pick_without_a_flag():
    cased = LEVELS < 600
    ds = vsp(DIRECT + 0.1 * pulses(LEVELS / 5200, 0, 500) * cased[:, None])
    picked = ds.attn.pick()
    assert_picked(picked, TIME, abs(picked["first_break"] - TIME) > DT)
    assert_picked(ds.attn.pick(guide=2400), TIME)


def test_noise_alone_gets_a_warning():
    with pytest.warns(xqattn.XqattnWarning, match="No clear P wave"):
        assert doubtful(vsp(0 * DIRECT).attn.pick()).mean() > 0.9


def test_dense_levels_are_picked_under_noise_that_hides_each_one():
    depth = np.linspace(400, 1000, 400)
    picks = picks_of(plain_well(depth=depth, noise=0.6, picks=False))
    assert np.mean(np.abs(picks - depth / VELOCITY) < 0.008) > 0.95


@pytest.mark.parametrize("gain", [-1, 1e-60, 1e40])
def test_gain_polarity_and_feet_change_no_pick(gain):
    ds = vsp(DIRECT)
    other = xqattn.from_array(gain * ds["amplitude"].values, LEVELS / 0.3048, DT, "ft")
    np.testing.assert_allclose(picks_of(other), picks_of(ds), atol=1e-6)


@pytest.mark.parametrize(
    "guide",
    [
        1500,
        {400: 0.3, 1000: 0.72},
        [(700, 0.5)],
        xr.DataArray([0.29, 0.7], {"depth": ("depth", [1312, 3280], {"units": "ft"})}, "depth"),
        make_earth([0], 1350, 2200),
    ],
    ids=["velocity", "mapping", "one pair", "picks in feet", "logs"],
)
def test_a_guide_leads_to_a_later_arrival(guide):
    ds = vsp(DIRECT + 0.5 * pulses(1.8 * TIME, TIME / 50, 500))
    assert_picked(ds.attn.pick(guide=guide), 1.8 * TIME)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"guide": 2.5}, "no velocity of rock"),
        ({"guide": {400: 160, 1000: 400}}, "outside the record"),
        ({"guide": "picks.csv"}, "read_picks"),
        ({"guide": [1, 2, 3]}, "not understood"),
        ({"guide": make_earth([0], 2500, 2200), "wave": "SV"}, "no vs"),
        ({"wave": "Love"}, "P, SV, SH"),
    ],
)
def test_a_wrong_guide_or_wave_names_its_cause(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        vsp(DIRECT).attn.pick(**options)


def test_components_share_the_pick_of_the_one_that_shows_the_arrival():
    late = 5 * pulses(TIME + 0.15, 0, 500)
    ds = vsp([late, 0 * late, DIRECT], components="xyz")
    ds["amplitude"][0, 3] = 0
    picks = ds.attn.pick()["first_break"]
    assert picks.isnull().sum() == 1
    assert (picks.max("component") == picks.min("component")).all()
    np.testing.assert_allclose(picks.sel(component="y"), TIME, atol=DT / 2)


SHEAR = 1.7 * TIME
S_WAVE = pulses(SHEAR, SHEAR / 40, 500, peak=25)


def test_s_is_followed_behind_p_and_its_multiples(no_compute):
    vertical = DIRECT + 0.6 * pulses(TIME + 0.2, TIME / 50, 500)
    ds = vsp([vertical, 0.3 * S_WAVE, 0.2 * S_WAVE], 0.005, "zxy")
    with no_compute():
        picked = ds.chunk(depth=10).attn.pick(wave="SV")
    assert_picked(picked.compute(), SHEAR)
    assert picked["first_break"].attrs["wave"] == "SV"


@pytest.mark.parametrize("leak", [0, 0.2])
def test_sh_is_found_whether_or_not_p_leaks_ahead_of_it(leak):
    ds = vsp(leak * DIRECT + S_WAVE + 0.1 * pulses(1.35 * SHEAR, SHEAR / 40, 500, peak=25), 0.005)
    assert_picked(ds.attn.pick(wave="SH"), SHEAR)


def test_a_wave_coordinate_gives_qs_and_never_qp():
    ds = (
        vsp(DIRECT + 0.6 * pulses(2.2 * TIME, 2.2 * TIME / 40, 500, 25), 0)
        .attn.pick()
        .assign_coords(wave="SV")
    )
    q = ds.attn.srm(band=(10, 45), window=(-0.05, 0.08))["q"]
    assert float(q[-1]) == pytest.approx(40, rel=0.05)


def test_p_does_not_pass_for_s():
    with pytest.warns(xqattn.XqattnWarning, match="No clear SV wave"):
        assert doubtful(vsp(DIRECT).attn.pick(wave="SV")).all()


@pytest.mark.parametrize(("wave", "slowness"), [("SV", 1.5), ("P", 2.2)])
def test_a_known_tube_wave_takes_no_pick(wave, slowness):
    wanted, tube = slowness * TIME, (2.1 if wave == "SV" else 1.5) * TIME
    traces = DIRECT * (wave == "SV") + pulses(wanted, 0.004, 500) + 4 * pulses(tube, 0.004, 500)
    ds = vsp(traces).assign(tube_wave_time=("depth", tube - 0.025))
    assert_picked(ds.attn.pick(wave=wave), wanted)


def test_an_s_wave_that_was_taken_for_a_tube_wave_is_still_picked():
    wanted = 1.9 * TIME
    ds = vsp(DIRECT + 2 * pulses(wanted, 0.004, 500))
    assert_picked(ds.assign(tube_wave_time=("depth", wanted - 0.025)).attn.pick(wave="SV"), wanted)


def test_upside_down_depths_are_questioned():
    with pytest.warns(xqattn.XqattnWarning, match="upside down"):
        vsp(DIRECT[::-1]).attn.pick()


def test_picks_are_saved_edited_and_read_back(tmp_path):
    time = TIME + 0.2 * (LEVELS == 660)
    ds, path = vsp(pulses(time, TIME / 50, 500)).attn.pick(), tmp_path / "picks.csv"
    ds[["first_break", "trace_flag"]].attn.save(path)
    table = pd.read_csv(path)
    table.loc[table["depth"] == 660, "first_break"] = 0.465
    table.to_csv(path, index=False)
    edited = ds.assign(first_break=xqattn.read_picks(path, like=ds))
    np.testing.assert_allclose(edited["first_break"], ds.first_break.where(ds.depth != 660, 0.465))
    assert doubtful(ds.attn.flatten()).sum() == 1
    assert not doubtful(edited.attn.flatten()).any()


def leaving_out(ds, where, finding):
    flag = np.where(where, xqattn.TraceFlag.LEFT_OUT | xqattn.TraceFlag[finding], 0)
    return ds.assign(trace_flag=(ds["amplitude"].dims[:-1], flag))


@pytest.mark.parametrize("out", [[0], [20], [20, 21, 22, 23], [44, 45, 46]])
def test_an_excluded_trace_is_picked_at_its_own_arrival(out):
    out = np.isin(np.arange(LEVELS.size), out)
    time = TIME + 0.004 * out
    traces = pulses(time, TIME / 50, 500) * np.where(out, -5, 1)[:, None]
    assert_picked(leaving_out(vsp(traces), out, "BY_USER").attn.pick(), time)


def test_a_ringing_trace_is_picked_by_its_front():
    out, lag = LEVELS == 660, DT * np.arange(500)
    ring = np.exp(-lag / 0.06) * np.sin(2 * np.pi * 35 * lag)
    traces = DIRECT.copy()
    traces[out] += 0.25 * np.convolve(DIRECT[out][0], ring)[:500]
    picks = picks_of(leaving_out(vsp(traces), out, "RINGING"))
    assert abs(picks - TIME).max() < 2 * DT


def test_a_left_out_component_has_the_pick_of_its_receiver():
    out = np.outer([1, 0, 0], LEVELS == 660) | (LEVELS == 790)
    ds = vsp([0.8 * DIRECT, 0.5 * DIRECT, -0.3 * DIRECT], components=("z", "h1", "h2"))
    picked = leaving_out(ds, out, "NOISY").attn.pick()
    assert_picked(picked, TIME)
    np.testing.assert_allclose(picked.attn.rotate()["first_break"], TIME, atol=DT / 2)


@pytest.mark.parametrize("finding", ["DEAD", "ABSENT", "NO_ARRIVAL", "MISFIRE"])
def test_a_trace_without_a_sound_shot_gets_no_pick(finding):
    picks = picks_of(leaving_out(vsp(DIRECT), LEVELS == 660, finding))
    np.testing.assert_array_equal(np.isnan(picks), LEVELS == 660)


def test_a_left_out_trace_with_nothing_near_the_trend_gets_no_pick():
    out = np.arange(LEVELS.size) % 3 == 1
    traces = np.where(out[:, None], pulses(TIME + 0.3, TIME / 50, 500), DIRECT)
    np.testing.assert_array_equal(np.isnan(picks_of(leaving_out(vsp(traces), out, "NOISY"))), out)


@pytest.mark.parametrize("prepare", [lambda ds: ds, lambda ds: ds.attn.clean()])
def test_field_wells_are_picked_where_their_labels_say(reference_data, prepare):
    assert np.sum(~(np.abs(safod_misses(reference_data, prepare)) <= 0.008)) <= 3
    for component in HZ:
        assert np.sum(~(np.abs(normetal_misses(reference_data, component, prepare)) <= 0.012)) <= 4


@pytest.mark.parametrize(
    ("wave", "components"),
    [("P", ["vertical"]), ("SV", ["vertical", "radial"]), ("SH", ["transverse"])],
)
def test_an_elastic_walkaway_is_picked_on_its_rays(reference_data, wave, components):
    ds, rays = walkaway(reference_data, "earth_A")
    lag = ds.sel(component=components).attn.pick(wave=wave)["first_break"] - rays[wave[0]]
    # Above 500 m the far shots arrive as head waves.
    assert (abs(lag - lag.median("depth")) < 0.03).sel(depth=slice(500, None)).mean() > 0.97
    assert 0 < lag.median("depth").min() < lag.median("depth").max() < 0.06


@pytest.mark.parametrize(
    ("wave", "component"), [("P", "vertical"), ("SV", "radial"), ("SV", "vertical")]
)
@pytest.mark.parametrize("earth", ["earth_A", "earth_A_blocky"])
def test_far_shots_flag_the_picks_that_are_off_their_rays(reference_data, earth, wave, component):
    ds, rays = walkaway(reference_data, earth)
    picked = ds.sel(component=component).attn.pick(wave=wave)
    lag = picked["first_break"] - rays[wave[0]]
    wrong = (lag < -0.02) | (lag > (0.05 if wave == "P" else 0.1))
    assert (wrong & ~doubtful(picked)).mean("depth").max() < 0.07
    assert doubtful(picked).mean() < 0.5


@pytest.mark.parametrize(("offset", "doubted"), [(2000.0, True), (100.0, False)])
def test_an_event_that_runs_up_the_well_from_a_far_source_is_doubted(offset, doubted):
    time = 0.5 + np.abs(LEVELS - 600) / 3000
    picked = vsp(pulses(time, 0.005, 500)).assign_coords(offset=offset).attn.pick()
    assert (doubtful(picked).sel(depth=slice(None, 500)) == doubted).all()
    assert not doubtful(picked).sel(depth=slice(590, None)).any()


def test_the_shoulder_of_a_broad_band_pulse_takes_no_pick():
    ds = xqattn.examples.sweep_survey(channels=2, seed=2).sel(source="H1")
    picked = with_sweep_picks(ds.drop_vars("first_break"), "amplitude")
    assert abs(picked["first_break"] - ds["first_break"]).max() < 0.004
