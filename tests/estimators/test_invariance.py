"""What must not change the answer of any pair method."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DEPTH, DT, plain_well, with_level
from xqattn.estimators.compare import pair_methods

pytestmark = pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning", "error::RuntimeWarning")
NEED_TRUE_AMPLITUDE = ("lsad", "asm")


@pytest.fixture(scope="module")
def survey():
    return plain_well(noise=0.01, shots=3, picks=False).assign_coords(shot=[7, 8, 9])


@pytest.fixture(params=sorted(pair_methods()), scope="module")
def verb(request):
    return pair_methods()[request.param]


@pytest.fixture(scope="module")
def expected(verb, survey):
    return verb(survey)


def assert_same(found, expected, rtol=1e-5):
    for name in ("ca", "ca_std", "delta_t", "flag"):
        np.testing.assert_allclose(
            found[name].transpose(*expected[name].dims), expected[name], rtol
        )


@pytest.mark.parametrize("gain", [-1e-12, 3e9])
def test_gain_and_polarity(verb, survey, expected, gain):
    assert_same(verb(survey * gain), expected)


def test_a_gain_on_each_level(verb, survey, expected):
    gains = np.random.default_rng(0).lognormal(size=DEPTH.size) * (-1) ** np.arange(DEPTH.size)
    found = verb(survey * xr.DataArray(gains, dims="depth"))
    unchanged = np.allclose(found["ca"], expected["ca"], 1e-4, 0, equal_nan=True)
    assert unchanged != (verb.__name__ in NEED_TRUE_AMPLITUDE)


def test_feet(verb, survey, expected):
    feet = survey.assign_coords(depth=("depth", DEPTH / 0.3048, {"units": "ft"}))
    assert_same(verb(feet), expected)


def test_dim_order_and_the_input(verb, survey, expected):
    turned = survey.transpose("time", "shot", "depth").copy(deep=True)
    assert_same(verb(turned), expected)
    xr.testing.assert_identical(turned, survey.transpose("time", "shot", "depth"))


def test_chunks(verb, survey, expected, no_compute):
    with no_compute():
        lazy = verb(survey.chunk(shot=2, depth=5, time=150))
    assert lazy["q"].chunks is not None
    assert_same(lazy.compute(), expected)


def test_the_other_shots(verb, survey, expected):
    assert_same(verb(survey.sel(shot=8)), expected.sel(shot=8))


def test_passing_spectra(verb, survey, expected):
    assert_same(verb(survey.attn.spectra()), expected)


def test_all_pairs_hold_the_pairs_of_one_reference(verb, survey, expected):
    assert_same(verb(survey, pairs="all").sel(ref_depth=400), expected)


def test_a_dead_level_changes_the_others_little(verb, survey, expected):
    found = verb(with_level(survey, 700, 0))
    assert (found["flag"].sel(depth=700) & xqattn.Flag.DEAD_TRACE).all()
    moved = abs(found["ca"] - expected["ca"]) / expected["ca_std"]
    assert (moved.drop_sel(depth=[400, 700]) < 1).all()


def test_a_dead_shot_is_flagged_and_spoils_no_other(verb, survey, expected):
    found = verb(survey.where(survey["shot"] != 8, 0))
    assert (found["flag"].sel(shot=8) != 0).all()
    assert_same(found.sel(shot=9), expected.sel(shot=9))


def test_integer_samples(verb, survey, expected):
    counts = (survey["amplitude"] * 2e7).round().astype("int32").values
    assert_same(verb(xqattn.from_array(counts, DEPTH, DT)), expected, rtol=1e-3)
