"""The analytic signal method, and its compensations on a VSP with the source 399 m away."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.point_source import point_source_vsp
from tests.studies.offset_vsp import DEPTH, PEAK_HZ, Q, earth, offset_vsp
from tests.wells import DT, plain_well, pulses, with_level
from xqattn import Flag

pytestmark = pytest.mark.filterwarnings("ignore:.*geometric spreading", "error::RuntimeWarning")
CENTRES = [450, 750, 1050, 1350]
FULL = {"symmetric": 0.06, "smoothing": 40}


@pytest.fixture(scope="module")
def offset():
    return offset_vsp().attn.pick().attn.correct_spreading(logs=earth()).attn.spectra()


def test_tonn_s_equation_from_the_analytic_traces():
    ds = xqattn.from_array(pulses([0.2, 0.5], [0, 0.003]), [500, 1250], DT, first_break=[0.2, 0.5])
    peaks = ds.attn.analytic().isel(time=xr.DataArray([100, 250], dims="depth"))
    ratio = float(peaks.envelope[1] / peaks.envelope[0])
    q = -0.3 * 2 * np.pi * float(peaks.instantaneous_frequency.sum()) / (4 * np.log(ratio))
    found = ds.attn.asm(formula="tonn", band=(1, 150)).isel(depth=-1)
    assert (found.q, found.amplitude_ratio) == pytest.approx((q, ratio), rel=0.01)
    assert found.q == pytest.approx(100, rel=0.01)


def test_the_exact_formula_holds_where_the_frequency_falls_far():
    ds = xqattn.from_array(pulses([0.2, 0.5], [0, 0.04]), [500, 1250], DT, first_break=[0.2, 0.5])
    exact, tonn = (
        float(ds.attn.asm(formula=name, dispersion=False, band=(2, 100)).q[-1])
        for name in ("exact", "tonn")
    )
    assert exact == pytest.approx(7.5, rel=0.01)
    assert tonn > 1.04 * exact


def test_compensated_offset_vsp(offset):
    found = offset.attn.asm(logs=earth(), **FULL)
    np.testing.assert_allclose(found.q.sel(depth=CENTRES), Q[1:], rtol=0.02)
    assert not found.flag.sel(depth=CENTRES).any()
    assert found.flag[0] == found.flag[-1] == Flag.NOT_A_PAIR
    centre = found.sel(depth=450)
    assert (centre.pair_top, centre.pair_base) == pytest.approx((450 - 69, 450 + 69), abs=2)
    assert centre.ref_time == pytest.approx(305 / 2000 + 145 / 2300 - 0.03, abs=0.002)


def test_the_vertical_component_of_a_full_wavefield():
    ds = point_source_vsp(earth(), DEPTH, 399.0).attn.correct_spreading(logs=earth(), vertical=True)
    found = ds.attn.asm(logs=earth(), **FULL).sel(depth=CENTRES)
    np.testing.assert_allclose(found.q, Q[1:], rtol=0.1)


def test_a_lossy_overburden_is_within_the_interval_and_can_be_given():
    ds = offset_vsp(top_q=30).attn.correct_spreading(logs=earth()).attn.spectra()
    guessed, given = (
        ds.attn.asm(logs=earth(), **FULL, overburden_q=q).sel(depth=CENTRES) for q in (None, 30)
    )
    assert (guessed.q > 1.05 * Q[1:]).all()
    assert (abs(guessed.ca - 0.06 / Q[1:]) < 1.96 * guessed.ca_std).all()
    np.testing.assert_allclose(given.q, Q[1:], rtol=0.03)
    assert (given.ca_std < guessed.ca_std / 2).all()


@pytest.mark.filterwarnings("ignore:.*same units")
def test_the_source_wavelet_measures_the_overburden():
    wavelet = xqattn.wavelets.ricker(PEAK_HZ, DT) * DT * PEAK_HZ**3 * np.sqrt(np.pi) / 2
    ds = offset_vsp(top_q=20).attn.correct_spreading(logs=earth())
    found = ds.attn.asm(ref=wavelet, logs=earth(), moveout=True).sel(depth=[380, 520, 680, 820])
    np.testing.assert_allclose(found.attn.to_interval().q[[1, 3]], Q[1:3], rtol=0.05)


def test_moveout_matters_to_plain_pairs(offset):
    options = {"pairs": [(1000, 1140), (1280, 1420)], "logs": earth()}
    assert (offset.attn.asm(**options).q > 1.1 * Q[3:]).all()
    np.testing.assert_allclose(offset.attn.asm(**options, moveout=True).q, Q[3:], rtol=0.02)


def test_the_depth_shift_is_found(offset):
    found = offset.attn.asm(logs=earth(30), depth_shift="auto", **FULL)
    assert found.depth_shift == pytest.approx(-30, abs=5)
    np.testing.assert_allclose(found.q.sel(depth=CENTRES), Q[1:], rtol=0.02)


def test_smoothing_calms_gain_errors():
    ds = offset_vsp(gain_error=0.02).attn.correct_spreading(logs=earth()).attn.spectra()
    rough, calm = (
        ds.attn.asm(logs=earth(), symmetric=0.04, smoothing=length, overburden_q=40).sel(
            depth=slice(350, 520)
        )
        for length in (None, 60)
    )
    assert calm.ca.std() < rough.ca.std() / 2
    assert calm.ca_std.mean() < rough.ca_std.mean()
    assert (abs(calm.ca - 0.04 / 40) < 2 * calm.ca_std).all()


def test_feet():
    ds = offset_vsp(depth=np.arange(200.0, 901, 20)).attn.pick()
    feet = ds.assign_coords(
        depth=("depth", ds.depth.values / 0.3048, {"units": "ft"}), offset=399 / 0.3048
    )
    found = feet.attn.asm(logs=earth(), symmetric=0.06, smoothing=50 / 0.3048)
    expected = ds.attn.asm(logs=earth(), symmetric=0.06, smoothing=50)
    np.testing.assert_allclose(found.ca, expected.ca, rtol=1e-4)


@pytest.mark.parametrize(
    "selection",
    [
        {},
        {"ref": 500},
        {"ref": [400, 600]},
        {"pairs": "all"},
        {"pairs": "adjacent"},
        {"span": 200},
        {"pairs": [(400, 900), (500, 700)]},
        {"ref": xqattn.wavelets.ricker(40, DT) * float(pulses(0.1, 0).max())},
    ],
    ids=lambda selection: f"{selection!r:.20}",
)
@pytest.mark.filterwarnings("ignore:.*same units")
def test_compensation_keeps_every_pair_form_and_stays_lazy(selection, no_compute):
    ds, options = plain_well(shots=2), {"dispersion": False, "transmission": 1, **selection}
    with no_compute():
        lazy = ds.chunk(shot=1, depth=5, time=150).attn.asm(smoothing=100, moveout=True, **options)
    found, plain = lazy.compute(), ds.attn.asm(**options)
    np.testing.assert_allclose(found.q.where(found.flag == 0, 50), 50, rtol=0.01)
    for name in ("flag", "delta_t", "ref_time"):
        xr.testing.assert_allclose(*xr.broadcast(found[name], plain[name]), atol=1e-4)


def test_dead_levels_and_a_dead_shot():
    ds = with_level(plain_well(shots=2), 700, 0)
    ds["amplitude"][1] = 0
    found = ds.attn.asm(symmetric=0.06, smoothing=100, dispersion=False)
    assert found.flag.sel(depth=700)[0] & Flag.DEAD_TRACE
    np.testing.assert_allclose(found.q.sel(depth=[600, 650, 750])[0], 50, rtol=0.01)
    assert found.flag[1].all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"symmetric": 0.05, "ref": 400}, "chooses the pairs"),
        ({"symmetric": 50}, "seconds"),
        ({"symmetric": -0.05}, "symmetric"),
        ({"smoothing": 0}, "smoothing"),
        ({"overburden_q": 20}, "moveout=True"),
        ({"overburden_q": 0, "moveout": True}, "overburden_q"),
        ({"formula": "linear"}, "tonn"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        plain_well().attn.asm(**options)
