"""Deliveries with something missing or wrong get a true account of it."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.workflows.analyse.raw_well import Q, raw_well
from tests.workflows.wells import well
from xqattn.display.answer_text import answer_columns, check_rows, doubts
from xqattn.display.style import detached_figure

pytestmark = pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
NO_TRIALS = {"halves": False, "compare": False, "drift_q": False}
QUICK = {"settings": {**NO_TRIALS, "intrinsic_q": False}, "quiet": True}
DEPTH = np.arange(300, 1001, 50)


def test_tops_outside_the_levels_are_no_doubt_and_claim_no_rock():
    found = well(50, DEPTH).attn.analyse([0, 100, 650, 4000], **QUICK)
    assert answer_columns(found)["Depth (m)"] == ["300 to 650", "650 to 1000"]
    assert doubts(found).empty
    assert "tops from 4000 m down are left out" in found.found
    # Even perfect data cannot show which law of constant Q the rock follows.
    assert ((found.q_high - found.q_low) / found.q)[1:].min() > 0.07


def test_a_search_that_was_switched_off_is_not_passed():
    settings = {**QUICK["settings"], "clean": {"ignore": ["ringing", "spike"]}}
    checks = check_rows(well(50, DEPTH).attn.analyse([300], settings=settings, quiet=True))
    assert checks["status"]["coupling"] == "could not be checked"
    assert "Not looked for: spike." in checks["finding"]["noise"]


def test_monitors_that_went_unused_are_a_doubt():
    ds, _ = raw_well(faults=["drift"], fold=1)
    dead = ds.assign(auxiliary=0 * ds.auxiliary)
    unread = ds.drop_dims("auxiliary_trace").assign_attrs(unread_monitors=6)
    for survey, words in ((dead, "dead, clipped"), (unread, "were not read")):
        source = check_rows(survey.attn.analyse([200], **QUICK)).loc["source"]
        assert source["status"] == "doubtful"
        assert words in source["finding"]


def test_a_baseline_without_its_monitor_shows_no_change_of_the_rock():
    ds, _ = raw_well(faults=["drift", "noise"], fold=1)
    found = ds.attn.analyse([200], baseline=ds.drop_dims("auxiliary_trace"), **QUICK)
    assert found.change__flag.item() & xqattn.Flag.SOURCE_CHANGE
    assert "No monitor corrected the baseline" in doubts(found)["warnings"]["source"]


def test_logs_that_miss_the_levels_do_not_cost_the_intrinsic_q():
    ds, truth = raw_well(faults=["noise"], fold=1)
    logs = truth.logs.assign_coords(depth=truth.logs.depth.copy(data=truth.logs.depth + 3000))
    found = ds.attn.analyse([200, 550], logs, settings=NO_TRIALS, quiet=True)
    assert (found.kind == "intrinsic").all()
    np.testing.assert_allclose(1e3 / found.q, 1e3 / np.array(Q), atol=3)
    assert "do not reach the levels" in doubts(found)["warnings"]["file"]
    assert "intrinsic_q(logs" not in found.calls


def test_a_fibre_that_is_not_named_is_fitted_as_one():
    ds, truth = raw_well(faults=["noise"], fold=1, das=True)
    del ds.attrs["sensor"]
    found = ds.attn.analyse([200, 550], truth.logs, settings=NO_TRIALS, quiet=True)
    assert (found.kind == "intrinsic").all()
    np.testing.assert_allclose(1e3 / found.q, 1e3 / np.array(Q), atol=3)
    assert found.calls.count("intrinsic = ") == 1
    assert "sensor='strain'" in found.calls


def test_a_part_of_an_answer_is_drawn_and_joined_answers_get_no_page(answer, tmp_path):
    figure = detached_figure()
    *_, q_panel = answer.isel(layer=0).assign_attrs(well="").attn.plot(ax=figure)
    figure.draw_without_rendering()
    assert q_panel.get_position().width > 0.35
    assert answer_columns(answer.isel(layer=1))["Q"] == answer_columns(answer)["Q"][1:]
    with pytest.raises(xqattn.InputError, match=r"isel\(well=0\)"):
        xr.concat([answer, answer], "well").attn.report(tmp_path / "both.html")
