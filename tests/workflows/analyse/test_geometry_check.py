"""An offset that nobody stated shows in the picks, and a static delay does not pass for one."""

import numpy as np
import pytest

from tests.studies.walkaways import found_offsets
from xqattn import Flag
from xqattn.examples import offset_survey
from xqattn.modelling.traveltime_curve import implied_offset

DEPTH = np.arange(200.0, 1500, 15)
QUICK = {"halves": False, "compare": False, "intrinsic_q": False}


@pytest.mark.parametrize("offset", [200, 400, 1000])
def test_a_hyperbola_gives_its_offset(offset):
    assert implied_offset(DEPTH, np.hypot(offset, DEPTH) / 2500) == pytest.approx(offset)


@pytest.mark.parametrize("delay", [0, 0.03, 0.1, 1])
def test_a_static_delay_gives_none(delay):
    assert implied_offset(DEPTH, delay + DEPTH / 2500) == 0
    assert implied_offset(DEPTH, delay + np.log1p(0.6 * DEPTH / 1800) / 0.6) == 0


def test_rough_earths_seldom_give_a_false_one():
    assert found_offsets(0, 100) <= 0.05 < 0.6 < found_offsets(500, 100)


def test_analyse_flags_the_shallow_layers_until_the_offset_is_given():
    ds = offset_survey([400], noise=0.005).isel(shot=0)
    bare, tops = ds.reset_coords(drop=True), [0, 500, 800, 1100]
    answer = bare.attn.analyse(tops, settings=QUICK, quiet=True)
    assert answer.flag[1] & Flag.GEOMETRY
    assert "about 400 m" in answer.check_finding.sel(check="geometry").item()
    told = bare.attn.analyse(tops, offset=400, settings=QUICK, quiet=True)
    assert not told.flag[1:].any()
