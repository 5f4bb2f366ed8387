import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DEPTH, DT, FIXED, VELOCITY, plain_well, pulses, with_level
from xqattn import Flag
from xqattn.estimators.engine import estimate


@pytest.mark.parametrize(
    ("form", "dims", "count"),
    [
        ({}, ("depth",), 12),
        ({"ref": 612}, ("depth",), 8),
        ({"ref": [400, 800]}, ("ref_depth", "depth"), 16),
        ({"pairs": "all"}, ("ref_depth", "depth"), 78),
        ({"pairs": "adjacent"}, ("depth",), 12),
        ({"span": 200}, ("depth",), 9),
        ({"pairs": [(400, 700), (500, 1000), (700, 400)]}, ("pair",), 2),
    ],
)
def test_each_form_has_its_dims_and_the_true_answer(form, dims, count):
    result = plain_well().attn.srm(**form)
    assert result["q"].dims == dims
    sound = result["flag"] == 0
    assert int(sound.sum()) == count
    assert (result["flag"].values[~sound] == Flag.NOT_A_PAIR).all()
    assert np.isnan(result["ca"].values[~sound]).all()
    truth = ((result["depth"] - result["ref_depth"]) / VELOCITY).transpose(*dims).values[sound]
    np.testing.assert_allclose(result["delta_t"].values[sound], truth)
    np.testing.assert_allclose(result["ca"].values[sound], truth / 50, rtol=0.003)
    times = (result["ref_time"] - result["ref_depth"] / VELOCITY).fillna(0)
    np.testing.assert_allclose(times, 0, atol=1e-12)
    assert all({"units", "long_name"} <= set(v.attrs) for v in result.variables.values())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ref": 2185}, "nearest levels are 900, 950, 1000 m"),
        ({"ref": 1000}, "deepest level"),
        ({"ref": [400, 401]}, "twice"),
        ({"ref": "top"}, "not understood"),
        ({"ref": 400, "span": 100}, "only one"),
        ({"span": 5}, "No two levels"),
        ({"pairs": "some"}, "'adjacent'"),
        ({"pairs": [(400, 5000)]}, "5000 matches no level"),
        ({"band": (60, 20)}, "empty"),
        ({"band": (30, 31)}, "Widen the band"),
        ({"band": (10, 300)}, "Nyquist frequency, 250 Hz"),
        ({"band": (300, 400)}, "Nyquist"),
        ({"band": 50}, "not understood"),
        ({"band": (10, [50, 60])}, "one a level"),
        ({"window": (-20, 180)}, "seconds from the pick"),
        ({"window": (0.1, -0.1)}, "empty"),
        ({"taper": "nonesuch"}, "not a SciPy window"),
        ({"taper": np.ones(10)}, "window="),
        ({"taper": np.ones(10), "window": (-0.02, 0.18)}, "101 samples"),
    ],
)
def test_a_wrong_argument_names_its_cause(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        plain_well().attn.srm(**options)


def test_a_depth_in_a_hole_of_the_survey_matches_no_level():
    with pytest.raises(xqattn.InputError, match="matches no level"):
        plain_well().drop_sel(depth=[550, 600, 650]).attn.srm(ref=580)


def test_the_default_reference_is_each_shots_shallowest_live_level():
    ds = plain_well(shots=2)
    ds["amplitude"][1, 0] = 0
    result = ds.attn.srm()
    assert result["ref_depth"].values.tolist() == [400, 450]
    np.testing.assert_allclose(result["q"].sel(depth=1000), 50, rtol=0.003)


@pytest.mark.parametrize("method", ["srm", "dfm"])
@pytest.mark.parametrize("picks", [True, False])
def test_a_wavelet_is_a_reference_at_the_surface(method, picks, no_compute):
    wavelet = xqattn.wavelets.ricker(40, DT)
    ds = plain_well(picks=picks, shots=2)
    with no_compute():
        result = getattr(ds.chunk(shot=1, depth=5).attn, method)(ref=wavelet)
    np.testing.assert_allclose(result["q"], 50, rtol=0.005)
    np.testing.assert_allclose(result["delta_t"][0], DEPTH / VELOCITY, atol=1e-4)
    assert result["ref_depth"] == 0


def test_a_minimum_phase_reference_does_not_add_its_own_delay():
    wavelet = xqattn.wavelets.minimum_phase(35, DT)
    earth = xqattn.modelling.earth.make_earth([0], VELOCITY, 2200, q=80)
    ds = xqattn.model_vsp(earth, DEPTH, wavelet, 0.8).drop_vars("first_break")
    np.testing.assert_allclose(ds.attn.srm(ref=wavelet).q, 80, rtol=0.015)


def test_a_wavelet_at_another_sample_interval_is_refused():
    with pytest.raises(xqattn.InputError, match=r"dt=0\.002"):
        plain_well().attn.srm(ref=xqattn.wavelets.ricker(40, 0.001))


@pytest.mark.parametrize("ref", [400, xqattn.wavelets.ricker(40, DT)])
def test_a_band_may_narrow_with_depth(ref):
    ds, window = plain_well(noise=0.01), FIXED["window"]
    high = xr.DataArray([80.0, 50.0], {"depth": [400.0, 1000.0]})
    result = ds.attn.srm(ref, band=(12, high), window=window)
    for depth, end in ((700, 65), (1000, 50)):
        fixed = ds.attn.srm(ref, band=(12, end), window=window)
        assert result["ca"].sel(depth=depth) == pytest.approx(float(fixed["ca"].sel(depth=depth)))


@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda trace: 0 * trace, Flag.DEAD_TRACE),
        (lambda trace: np.nan * trace, Flag.DEAD_TRACE),
        (lambda trace: np.where(np.arange(trace.size) == 141, np.inf, trace), Flag.DEAD_TRACE),
        (lambda trace: np.minimum(trace, 0.4 * trace.max()).clip(-0.4 * trace.max()), 4),
        (lambda trace: np.random.default_rng(0).normal(size=trace.size), Flag.LOW_SIGNAL),
    ],
)
@pytest.mark.parametrize("levels", [13, 61])
def test_a_bad_trace_flags_its_own_pairs_and_spoils_no_others(spoil, flag, levels):
    ds = plain_well(depth=np.linspace(400, 1000, levels), noise=0.002)
    spoiled = with_level(ds, 700, spoil(ds["amplitude"].sel(depth=700).values))
    clean, result = (data.attn.srm(pairs="all", **FIXED) for data in (ds, spoiled))
    own = ((result.ref_depth == 700) | (result.depth == 700)) & (result.ref_depth < result.depth)
    assert (result["flag"].values[own] & flag).all()
    for name in ("ca", "flag"):
        np.testing.assert_allclose(result[name].values[~own], clean[name].values[~own])


def test_a_window_off_the_record_is_flagged():
    result = plain_well(samples=250).attn.srm(**FIXED)
    assert result["flag"].sel(depth=[950, 1000]).values.tolist() == [0, Flag.WINDOW_OFF_RECORD]


def test_a_negative_q_is_kept_and_flagged():
    ds = xqattn.from_array(pulses([0.2, 0.3], [0.004, 0.002]), [500, 750], DT)
    result = ds.attn.srm().sel(depth=750)
    assert result["q"] == pytest.approx(-50, rel=0.005)
    assert result["flag"] == Flag.NEGATIVE_ATTENUATION
    assert ds.attn.dfm()["flag"].sel(depth=750) & Flag.NEGATIVE_ATTENUATION


@pytest.mark.parametrize("options", [{}, FIXED])
def test_the_matrix_the_tiles_and_listed_pairs_agree(options, monkeypatch):
    ds = plain_well(depth=np.arange(400.0, 1000, 8), noise=0.02, shots=2).attn.average(20)
    whole = ds.attn.srm(pairs="all", **options)
    monkeypatch.setattr(estimate, "CHUNK_BYTES", 1)
    tiled = ds.chunk(shot=1).attn.srm(pairs="all", **options)
    assert tiled["q"].data.numblocks == (2, 3, 3)
    xr.testing.assert_allclose(tiled.compute(), whole, rtol=1e-6)
    listed = ds.attn.srm(pairs=[(400, 416), (560, 992)], **options)
    picked = whole.sel(ref_depth=listed["ref_depth"], depth=listed["depth"])
    np.testing.assert_allclose(listed["ca_std"], picked["ca_std"], rtol=1e-6)


def test_a_matrix_larger_than_memory_is_refused_or_lazy(no_compute):
    traces = np.broadcast_to(pulses(0.1, 0, 100), (200_000, 100))
    ds = xqattn.from_array(traces, np.arange(200_000.0), DT, first_break=np.full(200_000, 0.1))
    with pytest.raises(xqattn.TooLargeError, match=r"GB.*ds\.chunk"):
        ds.attn.srm(pairs="all", **FIXED)
    with no_compute():
        lazy = ds.chunk(depth=50_000).attn.srm(pairs="all", **FIXED)
    assert lazy["q"].data.npartitions < lazy["q"].size / 1e6


def test_the_attributes_say_what_was_used():
    result = plain_well(picks=False).attn.dfm(ref=400, q_range=(10, 200))
    band, window = result.attrs["band"], result.attrs["window"]
    np.testing.assert_allclose(band, [result["band_low"].min(), result["band_high"].max()])
    np.testing.assert_allclose(window, [result["window_start"], result["window_end"]])
    expected = {"method": "dfm", "ref": 400, "q_range": [10, 200], "history": "pick()"}
    assert (expected | {"xqattn_format": 1}).items() <= result.attrs.items()
