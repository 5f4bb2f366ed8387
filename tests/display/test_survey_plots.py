import numpy as np
import pytest

from tests.display.drawn import legend, line, series
from xqattn import InputError
from xqattn.examples import offset_earth, offset_survey

DEPTH, TOPS = np.arange(200.0, 801, 40), [200, 500]


def test_rays_end_at_used_traces_and_the_others_are_named():
    found = offset_survey([100, 500], depth=DEPTH).attn.interval_q(TOPS, method="rays", pool="shot")
    _, ax = found.attn.plot("rays")
    assert legend(ax) == ["ray", "used (24)", "wide angle (8)"]
    offset, depth = line(ax, "ray")
    np.testing.assert_allclose([offset[0], depth[0], offset[-1], depth[-1]], [0, 0, 100, 200])
    assert line(ax, "wide angle (8)")[1].max() == 480
    assert found.attn.plot().get_xlabel() == "Q"


def test_the_rose_points_along_the_axis():
    ring = offset_survey(100, range(0, 360, 45), depth=DEPTH, anisotropy=[0, 0.3, 0, 0], axis=30)
    plain, fractured = ring.attn.azimuthal_q(TOPS).attn.plot()
    east, north = line(fractured, "axis")
    assert np.degrees(np.arctan2(east[0], north[0])) == pytest.approx(30, abs=2)
    assert "no significant axis" in plain.get_title("left")


def test_change_and_ratio_are_drawn_by_layer():
    before = offset_survey(50, depth=DEPTH)
    after = offset_survey(50, depth=DEPTH, earth=offset_earth([50, 20, 70, 100]), seed=1)
    ax, _ = after.attn.q_change(before, TOPS).attn.plot()
    assert np.nanmax(series(ax)[0].get_xdata()) == pytest.approx(1e3 / 20 - 1e3 / 30, rel=0.1)
    qp, qs = (ds.attn.interval_q(TOPS).drop_attrs(deep=False) for ds in (before, after))
    ax = qp.attn.q_ratio(qs).attn.plot()
    assert np.nanmax(series(ax)[0].get_xdata()) == pytest.approx(1.5, rel=0.05)
    with pytest.raises(InputError, match="azimuthal_q"):
        qp.attn.plot("rose")
