import numpy as np
import pytest

import xqattn
from tests.display.drawn import line
from tests.wells import FIXED, plain_well, with_level
from xqattn.display.style import detached_figure
from xqattn.modelling.earth import make_earth

SLOPE = -27.29 / 50


def draw(result, kind=None, **options):
    figure = detached_figure()
    axes = result.attn.plot(kind, ax=figure, **options)
    figure.draw_without_rendering()
    return axes


def means(ds, **options):
    return ds.attn.interval_q([400, 700], method="pairs", **FIXED | options)


def test_slopes_of_a_layer_stand_at_their_separations():
    upper, lower = draw(means(plain_well(), by_pair=True), "slopes")
    separation, slope = line(upper, "with the top")
    np.testing.assert_allclose(separation, [60, 80, 100, 120])
    np.testing.assert_allclose(slope, SLOPE, rtol=5e-3)
    np.testing.assert_allclose(line(upper, "with the base")[0], [100, 80])
    np.testing.assert_allclose(line(lower, "mean")[1], SLOPE, rtol=5e-3)
    assert lower.get_title("left") == "700 to 1000 m, effective"


@pytest.mark.parametrize("layer", [1, [1]])
def test_a_chosen_layer_keeps_its_own_pairs(layer):
    result = means(with_level(plain_well(shots=2), 1000, 0), by_pair=True).chunk(shot=1)
    ax = draw(result, "slopes", layer=layer)
    np.testing.assert_allclose(line(ax, "with the top")[0], [60, 80, 100])


def test_subtraction_has_a_panel_for_each_part():
    logs = make_earth(np.arange(0.0, 1500.0, 10.0), 2500, 2200)
    result = plain_well().attn.intrinsic_q(logs, [400], method="subtract", **FIXED)
    shown = [line(ax, "mean")[1][0] for ax in draw(result, "slopes")]
    np.testing.assert_allclose(shown, [SLOPE, 0, SLOPE], atol=5e-3)


def test_any_pair_result_has_slopes():
    ax = draw(plain_well().attn.srm(pairs="all", **FIXED), "slopes")
    slope = max((each.get_ydata() for each in ax.lines), key=len)
    np.testing.assert_allclose(slope, np.full(13 * 12 // 2, SLOPE), rtol=0.01)


@pytest.mark.parametrize(("units", "scale"), [("s", 1e3), ("dB/Hz/s", 1)])
def test_budget_shows_each_term_in_its_units(units, scale):
    result = plain_well(noise=0.02).attn.error_budget(units=units, **FIXED)
    sizes, by_pair = draw(result)
    names = [label.get_text() for label in sizes.get_yticklabels()]
    width = sizes.patches[names.index("noise")].get_width()
    assert width == pytest.approx(scale * result.noise_std.median().item())
    np.testing.assert_allclose(line(by_pair, "timing")[1], scale * result.timing_std[1:])
    assert ("(ms)" if units == "s" else units) in by_pair.get_ylabel()


@pytest.mark.parametrize(("kind", "remedy"), [("slopes", "by_pair=True"), ("budget", "budget")])
def test_a_result_without_pairs_names_the_remedy(kind, remedy):
    with pytest.raises(xqattn.InputError, match=remedy):
        draw(means(plain_well()), kind)
