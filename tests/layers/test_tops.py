"""The forms of ``layers=``, and the choice of tops on problems with a known answer."""

import numpy as np
import pandas as pd
import pytest

import xqattn
from tests.wells import plain_well
from xqattn.io.wells.layers import resolve_layers
from xqattn.layers.tops import FineProblem, choice_variance, choose_tops

WELL = plain_well()
NAMED = {"Colorado": 100.0, "Viking": 600.0, "Basement": 1500.0}


def test_a_table_in_any_form_is_cut_to_the_levels_and_keeps_its_names(tmp_path):
    frame = pd.DataFrame(
        {"Formation": list(NAMED), "Top (ft)": np.divide([*NAMED.values()], 0.3048)}
    )
    frame.to_csv(path := tmp_path / "tops.csv", index=False)
    bare = pd.DataFrame({"depth": NAMED})
    for tops in (frame, bare, path, str(path), xqattn.read_tops(path, WELL)):
        layers = resolve_layers(WELL, tops)
        np.testing.assert_allclose(layers.edges, [400, 600, 1000])
        assert layers.formation == ("Colorado", "Viking")
    result = WELL.attn.interval_q(NAMED)
    assert result.formation.values.tolist() == ["Colorado", "Viking"]
    np.testing.assert_allclose(result.q, 50, rtol=0.01)
    np.testing.assert_array_equal(resolve_layers(WELL, result).top, [100, 600])


def test_tops_below_the_levels_are_left_out_aloud():
    with pytest.warns(xqattn.XqattnWarning, match="from 1200 m down"):
        assert resolve_layers(WELL, [500, 1200, 1300]).edges.tolist() == [500, 1000]
    for tops, message in (([1200], "not above"), ("nowhere.csv", "not a file"), ("auto", "choose")):
        with pytest.raises(xqattn.InputError, match=message):
            resolve_layers(WELL, tops)


def problem(inverse_q, error, rng):
    """CA read at the edges of cells of 5 ms, with white errors and an unknown constant."""
    design = 0.005 * np.tri(inverse_q.size + 1, inverse_q.size, -1)
    ca = design @ inverse_q + error * rng.standard_normal(len(design))
    design -= design.mean(axis=0)
    return FineProblem(
        design.T @ design / error**2, design.T @ ca / error**2, design[-1] - design[0]
    )


@pytest.mark.parametrize("error", [1e-8, 1e-3])
def test_a_uniform_earth_is_one_layer(error):
    rng = np.random.default_rng(0)
    assert (
        sum(choose_tops(problem(np.full(60, 0.02), error, rng)).size == 1 for _ in range(40)) > 36
    )


def test_a_lossy_unit_is_found_by_both_its_boundaries():
    truth = np.repeat([0.01, 0.02, 0.01], 20)
    found = choose_tops(problem(truth, 3e-5, np.random.default_rng(0)))
    np.testing.assert_allclose(found, [0, 20, 40], atol=1)


def test_intervals_hold_where_tops_are_barely_resolved():
    rng, truth, held = np.random.default_rng(1), np.repeat([0.01, 0.02, 0.01], 20), []
    for _ in range(120):
        fine = problem(truth, 2e-4, rng)
        tops = choose_tops(fine)
        member = np.eye(tops.size)[np.searchsorted(tops, np.arange(60), "right") - 1]
        covariance = np.linalg.inv(member.T @ fine.normal @ member)
        miss = covariance @ member.T @ fine.score - truth @ member / member.sum(axis=0)
        variances = np.diag(covariance) + np.outer([0, 1], choice_variance(fine, tops))
        held.append(miss**2 < 1.96**2 * variances)
    plain, widened = np.hstack(held).mean(axis=1)
    assert plain < 0.88 < widened
