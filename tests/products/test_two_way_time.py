"""The table of Q against two-way time, against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.estimators import models
from tests.estimators.models import FIVE_Q, FIVE_TOPS, FIVE_VP
from xqattn import Flag, InputError

TIME = np.cumsum(200 / FIVE_VP)
AVERAGE = TIME / np.cumsum(200 / FIVE_VP / FIVE_Q)


def layers(q=(50.0, 100.0, 25.0)):
    """Three layers of 0.1 s each, under 0.2 s of overburden."""
    top = np.array([400.0, 600.0, 800.0])
    values = {"q": list(q), "top_time": [0.2, 0.3, 0.4], "delta_t": [0.1] * 3}
    coords = {"top": ("layer", top, {"units": "ft"}), "base": ("layer", top + 200, {"units": "ft"})}
    return xr.Dataset({name: ("layer", v) for name, v in values.items()}, coords)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda ds: ds.attn.interval_q(FIVE_TOPS),
        lambda ds: ds.attn.srm(),
        lambda ds: ds.attn.srm(pairs="adjacent"),
        lambda ds: ds.attn.mle(pairs=[(top, top + 200) for top in FIVE_TOPS[::-1]]),
        lambda ds: ds.attn.srm().attn.to_interval().attn.to_average(),
    ],
)
def test_every_form_of_result_gives_the_same_table(estimate):
    table = estimate(models.five_layers(dt=0.002, levels=21)).attn.to_two_way_time(2 * TIME)
    np.testing.assert_allclose(table.q, FIVE_Q, rtol=0.02)
    np.testing.assert_allclose(table.q_average, AVERAGE, rtol=0.01)


def test_the_overburden_is_a_flagged_row_and_the_table_saves_as_text(tmp_path):
    table = layers().attn.to_two_way_time(overburden_q=20)
    saved = pd.read_csv(table.attn.save(tmp_path / "q.csv"))
    np.testing.assert_allclose(saved["two_way_time"], [0.4, 0.6, 0.8, 1.0])
    np.testing.assert_allclose(saved["q"], [20, 50, 100, 25])
    np.testing.assert_allclose(saved["q_average"], [20, 25, 0.4 / 0.013, 0.5 / 0.017])
    assert list(saved["flag"]) == [Flag.UNRESOLVED, 0, 0, 0]
    assert set(saved["depth_units"]) == {"ft"}


def test_gaps_take_the_mean_and_the_ends_are_extended():
    table = layers((50, np.nan, 25)).attn.to_two_way_time([0, 0.4, 0.55, 0.6, 0.8, 0.9, 1, 3])
    np.testing.assert_allclose(table.q, [50, 50, 50, 50, 100 / 3, 25, 25, 25], rtol=1e-5)
    assert list(table.flag == Flag.UNRESOLVED) == [1, 1, 0, 0, 1, 0, 0, 1]


def test_negative_q_is_kept_unless_a_range_is_given():
    result = layers((50, -200, 25))
    kept, limited = (result.attn.to_two_way_time(q_range=r) for r in (None, (30, 500)))
    assert float(kept.q[2]) == pytest.approx(-200)
    assert kept.flag[2] == Flag.NEGATIVE_ATTENUATION
    np.testing.assert_allclose(limited.q, [50, 50, 500, 30])
    assert list(limited.flag[1:]) == [0, Flag.SEARCH_LIMIT, Flag.SEARCH_LIMIT]


def test_is_lazy_and_a_dead_shot_spoils_no_other(no_compute):
    ds = models.five_layers(0.001, 2, dt=0.004, levels=11)
    ds["amplitude"][1] = 0
    with no_compute():
        lazy = ds.chunk(run=1, time=50).attn.srm().attn.to_two_way_time()
    xr.testing.assert_allclose(lazy.compute(), ds.attn.srm().attn.to_two_way_time())
    assert lazy.q[0].notnull().all()
    assert lazy.q[1].isnull().all()


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (layers(), {"times": [200, 400]}, "milliseconds"),
        (layers(), {"times": [0.4, 0.2]}, "rise"),
        (layers(), {"q_range": (-5, 100)}, "positive"),
        (layers(), {"overburden_q": -1}, "positive"),
        (layers([np.nan] * 3), {}, "missing"),
        (layers().drop_vars("top_time"), {}, "traveltime"),
        (models.two_layers(dt=0.004), {}, "holds no Q"),
    ],
)
def test_bad_input_is_named(result, options, message):
    with pytest.raises(InputError, match=message):
        result.attn.to_two_way_time(**options)
