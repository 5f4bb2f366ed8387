"""Products of a layer result that also has variables on depth, and of edited traces."""

import numpy as np
import pytest
import xarray as xr

from tests.estimators.models import FIVE_Q, FIVE_TOPS, FIVE_VP, five_layer_paths, five_layers
from xqattn import Flag
from xqattn.core.trace_flags import with_trace_flags


@pytest.fixture(scope="module")
def edited():
    """The level at 300 m is left out, and its pick is wild."""
    ds = five_layers(dt=0.002)
    ds["first_break"][15] = 0.5
    return with_trace_flags(ds, (ds.depth == 300).reset_coords(drop=True))


@pytest.fixture(scope="module")
def answer(edited):
    result = edited.attn.interval_q(dict(zip("ABCDE", FIVE_TOPS, strict=True)), evidence=True)
    return result.assign(edited[["first_break", "trace_flag"]])


def test_velocities_come_from_the_sound_picks_of_an_answer(answer):
    found = answer.attn.interval_velocity()
    np.testing.assert_allclose(found.vp, FIVE_VP)
    assert "".join(found.formation.values) == "ABCDE"


def test_a_layer_without_a_q_is_a_gap_and_a_negative_one_is_kept(answer):
    q, flag = answer.q.copy(), answer.flag.copy()
    q[1], q[3], q[4], flag[3] = np.nan, 1e-20, -200, Flag.NOT_CONVERGED
    table = answer.assign(q=q, flag=flag).attn.to_two_way_time()
    np.testing.assert_allclose(table.q[[0, 2, 4]], [40, 20, -200], rtol=0.02)
    assert table.flag.values.tolist() == [0, 2048, 0, 2048, Flag.NEGATIVE_ATTENUATION]
    assert 20 < table.q[3] < 100
    assert "".join(table.formation.values) == "ABCDE"
    np.testing.assert_allclose(answer.attn.to_average().q[0], FIVE_Q[0], rtol=0.02)


def test_inverse_q_leaves_a_left_out_trace_as_it_is(edited, answer):
    restored = edited.attn.inverse_q(answer, wave="down")
    xr.testing.assert_equal(restored.amplitude[15], edited.amplitude[15])
    unattenuated = five_layer_paths(edited.depth.values)[1][16]
    np.testing.assert_allclose(restored.amplitude[16].max(), unattenuated, rtol=0.05)
