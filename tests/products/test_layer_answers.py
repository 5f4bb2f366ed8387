"""Products of a layer result that also has variables on depth, and of edited traces."""

import numpy as np
import pytest
import xarray as xr

from tests.estimators.models import FIVE_Q, FIVE_TOPS, FIVE_VP, five_layer_paths, five_layers
from xqattn import Flag, InputError
from xqattn.core.parts import join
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
    result = result.assign(edited[["first_break", "trace_flag"]]).assign(
        status=("check", ["ok", "ok"])
    )
    return join({"": result, "pairs": edited.attn.srm()})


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


def test_an_unresolved_layer_is_a_gap_and_a_diverged_fit_is_refused(edited, answer):
    wild = answer.copy(deep=True)
    wild["q"][1], wild["ca"][1], wild["flag"][1] = 2.5, 0.03, Flag.UNRESOLVED
    assert 20 < wild.attn.to_two_way_time().q[1] < 100
    average = wild.attn.to_average()
    np.testing.assert_allclose(average.q[2], 0.18 / (0.08 / 40 + 0.1 / 20), rtol=0.02)
    assert average.flag.values.tolist() == [0] + [Flag.UNRESOLVED] * 4
    wild["flag"][:] = Flag.NOT_CONVERGED
    with pytest.raises(InputError, match="See its flag"):
        edited.attn.inverse_q(wild)


@pytest.mark.parametrize("verb", ["to_two_way_time", "to_average"])
def test_only_the_table_by_layer_reaches_a_product(answer, verb):
    found = getattr(answer.attn, verb)()
    assert not [name for name in (*found.variables, *found.attrs) if "__" in name]
    by_name = getattr(answer.swap_dims(layer="formation").attn, verb)()
    xr.testing.assert_equal(by_name.q, found.q)


def test_the_halves_give_a_profile_too(edited):
    table = edited.attn.halves(FIVE_TOPS).attn.to_two_way_time()
    np.testing.assert_allclose(table.q, FIVE_Q, rtol=0.1)


def test_inverse_q_leaves_a_left_out_trace_as_it_is(edited, answer):
    restored = edited.attn.inverse_q(answer, wave="down")
    xr.testing.assert_equal(restored.amplitude[15], edited.amplitude[15])
    unattenuated = five_layer_paths(edited.depth.values)[1][16]
    np.testing.assert_allclose(restored.amplitude[16].max(), unattenuated, rtol=0.05)
