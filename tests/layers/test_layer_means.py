import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DT, FIXED, VELOCITY, plain_well, pulses, with_level
from xqattn import Flag
from xqattn.layers.pairs import layer_pairs

DEPTH = np.arange(400.0, 1001.0, 25.0)
TIME = DEPTH / VELOCITY


def means(ds, layers=(400,), **options):
    return ds.attn.interval_q(list(layers), method="pairs", **FIXED | options)


def well_of(ca, noise=0.0):
    traces = pulses(TIME, ca)
    traces += noise * abs(traces[-1]).max() * np.random.default_rng(0).standard_normal(traces.shape)
    return xqattn.from_array(traces, DEPTH, DT, first_break=TIME)


def two_units(boundary=700, noise=0.0):
    above = np.minimum(TIME, boundary / VELOCITY)
    return well_of(above / 30 + (TIME - above) / 90, noise)


def test_each_layer_has_its_own_q_and_slope():
    result = means(two_units(), [400, 700])
    np.testing.assert_allclose(result.q, [30, 90], rtol=2e-3)
    np.testing.assert_allclose(result.slope, [-27.29 / 30, -27.29 / 90], rtol=2e-3)
    np.testing.assert_allclose(result.delta_t, 0.12)
    np.testing.assert_allclose(result.top_time, [0.16, 0.28])
    assert not result[["flag", "should_split", "conditional"]].to_dataarray().any()
    assert all({"units", "long_name"} <= set(v.attrs) for v in result.drop_vars("flag").values())


def test_upper_half_is_paired_with_the_base_and_lower_half_with_the_top():
    result = means(plain_well(depth=[400, 500, 600, 700, 800, 900]), by_pair=True)
    found = list(zip(result.pair_top.values, result.pair_base.values, strict=True))
    assert found == [(500, 900), (600, 900), (400, 700), (400, 800), (400, 900)]
    assert result.pair_from_top.values.tolist() == [False, False, True, True, True]


def test_mean_is_least_squares_with_the_covariance_of_equation_14():
    ca = TIME / 50 + 1e-4 * np.random.default_rng(1).standard_normal(TIME.size)
    # A large pick error gives every level the same variance, so the matrix is known.
    options = {"pick_error": 0.05, "by_pair": True, "debias": False}
    result = means(well_of(ca), covariance="shared", **options)
    top, base, apart = result.pair_top.values, result.pair_base.values, result.pair_delta_t.values
    same = np.equal.outer
    sign = 1.0 * same(top, top) + same(base, base) - same(top, base) - same(base, top)
    variance = (27.288 * 0.05 * np.polyfit(TIME, ca, 1)[0]) ** 2
    inverse = np.linalg.inv(variance * sign / np.outer(apart, apart))
    slopes = result.pair_slope.values
    assert result.slope.item() == pytest.approx((inverse @ slopes).sum() / inverse.sum(), rel=1e-4)
    assert result.slope_std.item() == pytest.approx(inverse.sum() ** -0.5, rel=1e-2)

    plain, weight = means(well_of(ca), covariance="none", **options), result.pair_slope_std**-2
    assert plain.slope.item() == pytest.approx(np.average(slopes, weights=weight))
    assert plain.slope_std.item() == pytest.approx(weight.sum().item() ** -0.5)


def test_a_layer_of_two_levels_is_their_spectral_ratio():
    ds = plain_well(depth=[400, 1000], noise=0.02)
    layer, pair = means(ds, debias=False), ds.attn.srm(pairs=[(400, 1000)], **FIXED)
    assert layer.ca.item() == pytest.approx(pair.ca.item())
    assert layer.ca_std.item() == pytest.approx(pair.ca_std.item(), rel=0.05)


def test_intervals_cover_only_with_the_covariance():
    spectra = plain_well(depth=DEPTH, noise=0.03, shots=100).attn.spectra(window=FIXED["window"])

    def coverage(**options):
        found = spectra.attn.interval_q([400], method="pairs", band=FIXED["band"], **options)
        return float(((found.q_low < 50) & (found.q_high > 50)).mean())

    assert 0.9 <= coverage() <= 0.99
    assert coverage(covariance="none", debias=False) < 0.75


def test_a_layer_of_two_units_is_told_to_split_at_their_boundary():
    result = means(two_units(650, noise=0.002))
    assert result.should_split.item()
    assert result.split_depth.item() == 650
    assert result.q_upper_half < 40 < 80 < result.q_lower_half


def test_bias_of_a_taper_that_cuts_the_pulse_is_taken_off():
    cutting = {"window": (-0.025, 0.175), "taper": ("tukey", 0.2)}
    ds = plain_well(depth=DEPTH)
    assert abs(means(ds, debias=False, **cutting).q.item() - 50) > 3
    assert means(ds, **cutting).q.item() == pytest.approx(50, abs=1.5)


@pytest.mark.parametrize("level", [0, 7, -1])
def test_an_outlier_widens_the_interval_or_is_dropped_on_request(level):
    ca = TIME / 50
    ca[level] += 0.003
    ds = well_of(ca, noise=0.002)
    kept, dropped = means(ds), means(ds, drop="outlying")
    assert kept.q_low < 50 < kept.q_high
    assert dropped.q.item() == pytest.approx(50, rel=0.01)
    assert (kept.conditional.item(), dropped.conditional.item()) == (False, True)
    assert dropped.attrs["conditional"] == "without outlying pairs"


@pytest.mark.parametrize("level", [3, -1])
def test_unphysical_pairs_are_flagged_and_dropped_on_request(level):
    ca = TIME / 50
    ca[level] += 0.006 if level == 3 else -0.005
    result = means(well_of(ca), drop="unphysical", by_pair=True)
    negative = result.pair_slope > 0
    assert negative.any()
    assert (result.pair_used == ~negative).all()
    assert ((result.pair_flag == Flag.NEGATIVE_ATTENUATION) == negative).all()
    assert result.conditional.item()
    assert result.q.item() == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize("depth", [400, 550, 700, 1000])
@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_a_dead_level_spoils_no_layer(depth, fault):
    result = means(with_level(two_units(), depth, fault), [400, 700], by_pair=True)
    np.testing.assert_allclose(result.q, [30, 90], rtol=5e-3)
    assert not result.flag.any()
    assert (result.pair_flag == Flag.DEAD_TRACE).sum() == (2 if depth == 700 else 1)


def test_layers_without_two_live_levels_are_flagged():
    ds = plain_well(shots=2)
    ds["amplitude"][1] = 0
    result = means(ds, [100, 300, 410, 440])
    assert np.isnan(result.q[:, :3]).all()
    assert (result.flag[0] == [Flag.UNRESOLVED] * 3 + [0]).all()
    assert result.flag[1, 3] == Flag.UNRESOLVED | Flag.DEAD_TRACE


def test_gain_polarity_units_and_order_change_nothing():
    ds = two_units(noise=0.01)
    gains = np.random.default_rng(0).choice([-1e3, 1e-4, 2], DEPTH.size)
    changed = ds.assign(amplitude=ds.amplitude * xr.DataArray(gains, dims="depth"))
    changed = changed.assign_coords(depth=("depth", DEPTH / 0.3048, {"units": "ft"}))
    changed = changed.transpose("time", "depth").isel(depth=slice(None, None, -1))
    found, expected = means(changed, np.array([400, 700]) / 0.3048), means(ds, [400, 700])
    for name in ("q", "ca_std", "split_score"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4)


def test_sparse_matrices_of_long_layers_give_the_same(monkeypatch):
    ds = two_units(noise=0.02).attn.average(half_width=60)
    for covariance in ("measured", "shared", "none"):
        dense = means(ds, by_pair=True, covariance=covariance)
        with monkeypatch.context() as patch:
            patch.setattr(layer_pairs, "_MOST_DENSE", 0)
            xr.testing.assert_allclose(means(ds, by_pair=True, covariance=covariance), dense)


def test_lazy_and_the_same_for_any_chunks(no_compute):
    ds = plain_well(noise=0.02, shots=2, picks=False)
    with no_compute():
        lazy = ds.chunk(shot=1, depth=5, time=150).attn.interval_q([400, 700], method="pairs")
    xr.testing.assert_allclose(lazy.compute(), ds.attn.interval_q([400, 700], method="pairs"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"drop": "negative"}, "unphysical"),
        ({"covariance": False}, "measured"),
        ({"pick_error": 2}, "seconds"),
        ({"debias": "no"}, "True or False"),
        ({"layers": np.arange(410, 1000, 30)}, "fewer tops"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        means(plain_well(), **options)
