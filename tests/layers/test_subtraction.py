import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import FIXED, plain_well, reference_well, with_level
from xqattn import Flag
from xqattn.examples import synthetic_logs, thin_bedded_earth
from xqattn.modelling.earth import make_earth

DEPTH = np.arange(300.0, 901.0, 20.0)
TOPS = [300, 600]
EARTH = thin_bedded_earth([0], [60], base=1300)
LOGS = synthetic_logs(EARTH, 200, 1250)


def vsp(earth=EARTH, **options):
    return xqattn.model_vsp(earth, DEPTH, xqattn.wavelets.ricker(40), 0.6, **options)


def subtract(ds, logs=LOGS, layers=TOPS, **options):
    return ds.attn.intrinsic_q(logs, layers, method="subtract", **FIXED | options)


@pytest.fixture(scope="module")
def well():
    return vsp()


@pytest.fixture(scope="module")
def result(well):
    return subtract(well)


@pytest.mark.parametrize("sensor", ["displacement", "pressure"])
@pytest.mark.parametrize("var", ["down", "amplitude"])
def test_an_elastic_earth_has_scattering_alone(sensor, var):
    found = subtract(vsp(EARTH.drop_vars("q"), sensor=sensor), var=var)
    assert (found.total_field == (var == "amplitude")).all()
    left = abs(found.pair_slope).median() / abs(found.pair_slope_effective).median()
    assert left < (0.05 if var == "down" else 0.5)
    assert (abs(found.slope) < 1.96 * found.slope_std).all()


def test_smooth_logs_take_nothing_off():
    logs = make_earth(np.arange(0.0, 1500.0, 10.0), 2500, 2200)
    found = subtract(plain_well(), logs, [400, 700])
    np.testing.assert_allclose(found.q, 50, rtol=5e-3)
    np.testing.assert_allclose(found.scattering_share, 0, atol=5e-3)


def test_subtraction_brings_the_pairs_nearer_the_truth(result):
    before, after = (
        abs(1 / result[name] - 1 / 60).median() for name in ("pair_q_effective", "pair_q")
    )
    assert after < 0.5 * before
    assert ((result.q_low < 60) & (result.q_high > 60)).all()


@pytest.mark.parametrize("of", ["", "pair_"])
def test_parts_follow_equations_2_17_and_18(result, of):
    intrinsic, effective, scattering = (
        result[f"{of}slope{part}"] for part in ("", "_effective", "_scattering")
    )
    np.testing.assert_allclose(intrinsic + scattering, effective)
    np.testing.assert_allclose(result[f"{of}scattering_share"] * effective, scattering)
    variance = result[f"{of}slope_effective_std"] ** 2
    np.testing.assert_allclose(result[f"{of}mse_uncorrected"], variance + scattering**2)
    np.testing.assert_allclose(result[f"{of}mse_corrected"], result[f"{of}slope_std"] ** 2)


def test_variances_of_a_pair_add_as_in_equation_13(result):
    parts = result.pair_slope_effective_std**2 + result.pair_slope_scattering_std**2
    np.testing.assert_allclose(result.pair_slope_std**2, parts)


def test_levels_that_hear_the_earth_under_the_logs_are_flagged(well, result):
    assert not (result.pair_flag & Flag.BELOW_LOGS).any()
    short = synthetic_logs(EARTH, 200, 900)
    found = subtract(well, short)
    time = well.first_break.sel(depth=found.pair_base)
    echo = 2 * (well.first_break.sel(depth=900) - time)
    clear = abs(echo - FIXED["window"][1]) > 0.004
    flagged = found.pair_flag & Flag.BELOW_LOGS > 0
    assert (flagged == (echo < FIXED["window"][1]))[clear].all()
    assert (found.flag & Flag.BELOW_LOGS > 0).values.tolist() == [False, True]

    dropped = subtract(well, short, drop="below_logs")
    assert dropped.conditional.values.tolist() == [False, True]
    assert not (dropped.flag & Flag.BELOW_LOGS).any()


def test_a_layer_that_the_logs_miss_is_flagged(well):
    found = subtract(well, synthetic_logs(EARTH, 600, 1250))
    np.testing.assert_allclose(found.logged, [0, 1], atol=0.02)
    assert (found.flag & Flag.UNRESOLVED > 0).values.tolist() == [True, False]


def test_a_layer_in_a_gap_of_the_logs_is_flagged(well):
    found = subtract(well, LOGS.where((LOGS.depth < 290) | (LOGS.depth > 560)))
    assert (found.flag & Flag.UNRESOLVED > 0).values.tolist() == [True, False]


def test_units_gain_and_a_dead_level_change_little(well, result):
    feet = well.assign(amplitude=-1e5 * well.amplitude)
    feet = feet.assign_coords(depth=("depth", DEPTH / 0.3048, {"units": "ft"}))
    np.testing.assert_allclose(subtract(feet, layers=np.array(TOPS) / 0.3048).q, result.q, 1e-4)
    holed = subtract(with_level(well, 500, 0))
    assert (abs(holed.slope - result.slope) < result.slope_std).all()


def test_lazy_and_the_same_for_any_chunks(well, result, no_compute):
    with no_compute():
        lazy = subtract(well.expand_dims(shot=2).chunk(shot=1, depth=9, time=100))
    xr.testing.assert_allclose(lazy.isel(shot=1).compute(), result)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"band": (10, 90), "window": (-0.02, 0.18)},
        {"band": (10, 90), "window": (-0.02, 0.18), "taper": ("tukey", 0.2)},
    ],
)
def test_intervals_on_the_reference_well_hold_the_truth(reference_data, options):
    logs = xqattn.read_las(reference_data / "reference-well" / "logs.las")
    down = reference_well(reference_data, "down")[0]
    found = down.attn.intrinsic_q(logs, [250, 500, 820, 1210, 1430], method="subtract", **options)
    truth = np.array([40, 70, 30, 55, 110])
    assert ((found.q_low < truth) & (truth < found.q_high)).all()
    assert (found.q_effective[:2] < 0.8 * truth[:2]).all()
    assert found.flag[-1] & Flag.BELOW_LOGS


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"logs": synthetic_logs(EARTH, 1000, 1200)}, "share no depth"),
        ({"field": "up"}, "total"),
        ({"sensor": "geophone"}, "velocity"),
        ({"logs": LOGS.drop_vars("vp")}, "vp"),
        ({"seed": "a"}, "seed"),
    ],
)
def test_bad_input_names_its_cause(well, options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        subtract(well, **options)
