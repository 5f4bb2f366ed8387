"""Where the data are not what a pair method assumes, its interval widens or a flag says why."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.estimators import models
from tests.estimators.hard_rock import hard_rock
from tests.studies.offset_vsp import VP, earth, offset_vsp
from tests.studies.offset_vsp import Q as OFFSET_Q
from tests.studies.pair_errors import coupled_well
from tests.walkaway import walkaway
from tests.wells import DT, FIXED, plain_well, pulses, with_level
from xqattn import Flag, TraceFlag, XqattnWarning
from xqattn.estimators.compare import pair_methods
from xqattn.estimators.engine import spectral_shape

pytestmark = pytest.mark.filterwarnings("ignore:.*geometric spreading", "error::RuntimeWarning")
DEPTH = np.arange(400.0, 1001, 20)
every_method = pytest.mark.parametrize("method", sorted(pair_methods()))


def misses(result, q):
    """The errors of the unflagged pairs, in standard errors."""
    return ((result.ca - result.delta_t / q) / result.ca_std).values[result.flag == 0]


@pytest.fixture(scope="module")
def ringing_top():
    ds = plain_well(depth=DEPTH, noise=0.003)
    lag = np.arange(60)
    resonance = np.append(1, 0.5 * np.exp(-lag / 12) * np.cos(2 * np.pi * 55 * DT * lag))
    return with_level(ds, 400, np.convolve(ds.amplitude[0], resonance)[: ds.sizes["time"]])


@every_method
def test_a_ringing_top_level_is_not_the_default_reference(method, ringing_top):
    result = getattr(ringing_top.attn, method)()
    assert result.ref_depth == 420
    assert result.q[-1] == pytest.approx(50, rel=0.1)


def test_a_bad_named_reference_warns_and_a_sound_one_does_not(ringing_top):
    with pytest.warns(XqattnWarning, match="ref=400 m is a poor reference.*sound level, 420 m"):
        assert (ringing_top.attn.srm(ref=400).flag[1:] & Flag.POOR_FIT).all()
    with warnings.catch_warnings(action="error"):
        ringing_top.attn.srm(ref=440)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_sound_levels_are_not_condemned(noise):
    result = plain_well(depth=DEPTH, noise=noise, shots=40).attn.srm()
    assert (result.ref_depth == 400).mean() >= 0.95
    assert (result.flag & Flag.POOR_FIT != 0).mean() < 0.01


def test_trace_flags_count_against_a_level():
    flags = np.zeros(DEPTH.size, np.uint32)
    flags[[0, 5, 7]] = TraceFlag.RINGING, TraceFlag.DOUBTFUL_PICK, TraceFlag.CLIPPED
    result = plain_well(depth=DEPTH).attn.pick().assign(trace_flag=("depth", flags)).attn.srm()
    assert result.ref_depth == 420
    assert result.flag.values[5:8].tolist() == [Flag.POOR_FIT, 0, Flag.CLIPPED_TRACE]


@pytest.mark.parametrize("flatten", [False, True])
def test_only_the_levels_that_a_tube_wave_crosses_are_flagged(flatten):
    ds = plain_well(depth=DEPTH)
    ds["tube_wave_time"] = ds.first_break + xr.where(ds.depth < 470, 0.03, 0.3)
    result = (ds.attn.flatten() if flatten else ds).attn.srm(pairs="adjacent")
    assert result.depth[result.flag == Flag.POOR_FIT].values.tolist() == [420, 440, 460, 480]


@pytest.mark.parametrize("method", ["srm", "mle", "dfm"])
def test_intervals_hold_the_scatter_between_levels(method):
    # A tilt of a level's spectrum leaves no residual in a ratio, so only its neighbours show it.
    found = misses(getattr(coupled_well(12).attn, method)(span=300), 50)
    assert found.size > 12 * 40 * 0.8
    assert np.mean(np.abs(found) < 1.96) > 0.93
    assert found.std() > 0.6


def test_hard_rock_gives_no_confident_low_q():
    result = hard_rock(3).attn.srm(pairs="all")
    assert np.mean(np.abs(misses(result, 150)) < 1.96) > 0.95
    assert (result.q_high.values[result.flag == 0] > 15).all()


def test_the_error_covers_a_move_with_the_window():
    echo = 0.2 * pulses(0.58, 0.012)
    traces = pulses([0.2, 0.5], [0, 0.006]) + np.stack([0 * echo, echo])
    ds = xqattn.from_array(traces, [500, 1250], DT, first_break=[0.2, 0.5])
    whole, short = (ds.attn.pfs(band=(12, 70), window=(-0.07, end)) for end in (0.11, 0.055))
    assert abs(whole.ca - short.ca)[1] < 1.96 * whole.ca_std[1]


def test_the_error_covers_a_move_with_the_band():
    f = np.fft.rfftfreq(400, DT)
    upper, lower = pulses([0.2, 0.5], [0, 0.006])
    bent = np.fft.irfft(np.fft.rfft(lower) * np.exp(-((f / 80) ** 2)))
    ds = xqattn.from_array([upper, bent], [500, 1250], DT, first_break=[0.2, 0.5])
    whole, low = (ds.attn.match(band=(12, top), window=FIXED["window"]) for top in (70, 50))
    assert 0 < (whole.ca - low.ca)[1] < 1.96 * whole.ca_std[1]


def test_a_very_low_q_is_sound_only_if_it_is_well_measured():
    traces = pulses([0.2, 0.22], [0, 0.005])
    noise = np.random.default_rng(0).standard_normal((30, *traces.shape)) * traces.max()
    sharp, rough = (
        xqattn.from_array(traces + share * noise, [20, 25], DT, first_break=[0.2, 0.22]).attn.srm()
        for share in (1e-4, 0.04)
    )
    assert (sharp.flag[:, 1] == 0).all()
    np.testing.assert_allclose(sharp.q[:, 1], 4, rtol=0.02)
    assert (rough.q < 5).sum() > 10
    assert not ((rough.q < 5) & (rough.flag == 0)).any()


def test_a_search_that_runs_out_of_steps_is_flagged(monkeypatch):
    monkeypatch.setattr(spectral_shape, "_MOST_STEPS", 1)
    assert plain_well().attn.cfs().flag[-1] & Flag.NOT_CONVERGED


@every_method
def test_pairs_on_different_rays_are_flagged(method):
    ds = plain_well(depth=DEPTH).assign_coords(offset=("shot", [20.0, 300.0]))
    ds["amplitude"] = ds.amplitude.expand_dims(shot=2)
    flag = getattr(ds.attn, method)(pairs="adjacent").flag.transpose("shot", "depth")
    assert not (flag[0] & Flag.GEOMETRY).any()
    # Between neighbours the share of the overburden is tan²θ, which is a tenth at 950 m.
    assert ((flag[1, 1:] & Flag.GEOMETRY != 0) == (DEPTH[1:] < 950)).all()


def test_no_sound_pair_of_an_elastic_walkaway_misses(reference_data):
    survey, _, file = walkaway(reference_data, "blocky")
    down = survey.sel(component="Z").isel(shot=slice(0, 4)).attn.separate()
    result = down.attn.srm(pairs=[(230, 440), (515, 770), (845, 1115), (1205, 1475)])
    assert (result.flag.isel(shot=0) == 0).all()
    assert (np.abs(misses(result, xr.DataArray(file["unit_qp"], dims="pair"))) < 1.96).all()


def test_picks_that_betray_a_far_source_are_flagged():
    time = np.hypot(DEPTH, 3000) / 5000 - 0.3
    ds = xqattn.from_array(pulses(time, time / 50), DEPTH, DT, first_break=time)
    with pytest.warns(XqattnWarning, match="source is far"):
        assert (ds.attn.srm().flag[1:] & Flag.GEOMETRY).all()


def test_moveout_corrects_or_flags_the_radiation_of_a_vertical_force():
    ds = offset_vsp(depth=np.arange(200.0, 1201, 20)).attn.pick()
    # Snell's law: the slope of the picks gives the cosine at the receiver, here in each layer.
    slowness = np.gradient(ds.first_break, ds.depth)
    velocity = VP[np.searchsorted(earth().depth, ds.depth) - 1]
    sine = VP[0] * np.sqrt(1 / velocity**2 - slowness**2 * (slowness * velocity < 1))
    takeoff = np.polyval(np.polyfit(1 / ds.depth, sine, 3), 1 / ds.depth)
    ds["amplitude"] = ds.amplitude * xr.DataArray(np.sqrt(1 - takeoff**2), dims="depth")
    spectra = ds.attn.correct_spreading(logs=earth()).attn.spectra()
    options = {"logs": earth(), "symmetric": 0.06, "smoothing": 40, "overburden_q": 40}
    unknown, known = (
        spectra.attn.asm(**options, radiation=name).sel(depth=[460, 760, 1060])
        for name in (None, "vertical")
    )
    assert (abs(unknown.q / OFFSET_Q[1:4] - 1) > 0.2).all()
    assert (unknown.flag & Flag.GEOMETRY).all()
    np.testing.assert_allclose(known.q, OFFSET_Q[1:4], rtol=0.2)


def test_a_shear_source_does_not_give_the_q_of_the_p_wave():
    depth = np.arange(300.0, 701, 20)
    p, s = depth / 2500, depth / 1100
    ds = xqattn.from_array(pulses(p, p / 80, 500) + pulses(s, s / 40, 500, 30), depth, DT)
    for survey in (ds, ds.attn.pick()):
        result = survey.assign_coords(wave="SV").attn.srm()
        assert result.q[-1] == pytest.approx(40, rel=0.1)
        assert result.attrs["wave"] == "SV"
        assert not (result.flag & Flag.LOW_SIGNAL).any()


@pytest.mark.parametrize("lazy", [False, True])
def test_compare_warns_of_normalised_traces(lazy):
    ds = plain_well(noise=0.01)
    ds["amplitude"] = ds.amplitude / abs(ds.amplitude).max("time")
    with pytest.warns(XqattnWarning, match="normalisation, and lsad"):
        result = (ds.chunk() if lazy else ds).attn.compare(methods=["srm", "lsad"]).compute()
    assert (result.flag.sel(estimator="lsad")[1:] & Flag.POOR_FIT).all()
    assert not (result.flag.sel(estimator="srm") & Flag.POOR_FIT).any()


@pytest.mark.parametrize("method", ["lsad", "asm"])
def test_spreading_that_was_not_corrected_is_flagged(method):
    plane = plain_well(noise=0.03, shots=30)
    spherical = plane.assign(amplitude=plane.amplitude / plane.depth)
    for ds, share in ((plane, 0), (spherical, 1)):
        flag = getattr(ds.attn, method)(pairs=[(400, 1000)], transmission=1).flag
        assert (flag & Flag.POOR_FIT != 0).mean() == pytest.approx(share, abs=0.1)


def test_compared_methods_share_a_reference():
    # Only a method that reads sizes can see that the first level's gain is wrong.
    ds = plain_well(depth=DEPTH, noise=0.002)
    ds = with_level(ds, 400, 3 * ds.amplitude[0])
    assert ds.attn.lsad().ref_depth == 420
    delta_t = ds.attn.compare(methods=["srm", "lsad"]).delta_t.isel(depth=-1)
    np.testing.assert_allclose(delta_t, 600 / 2500)


def test_a_known_gain_holds_under_a_law_of_first_order():
    found = misses(models.two_layers(0.0005, 100).attn.asm(transmission=0.87), 40)
    assert np.mean(np.abs(found) < 2.2) > 0.9


@pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
@pytest.mark.parametrize("clean", [False, True])
def test_no_sound_pair_of_safod_claims_a_q_under_five(reference_data, clean):
    ds = xqattn.open_vsp(reference_data / "safod" / "shot1.sgy").load()
    spectra = (ds.attn.clean() if clean else ds).attn.spectra()
    for method in ("srm", "mle"):
        result = getattr(spectra.attn, method)(pairs="all")
        assert (result.flag == 0).sum() > 800
        assert not ((result.flag == 0) & (result.q < 5)).any()
    assert spectra.attn.srm().ref_depth > 47
