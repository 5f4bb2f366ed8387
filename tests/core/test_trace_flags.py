"""What xarray's own arithmetic does to the mask must leave no sound trace out."""

import functools
import warnings

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.fixtures.kinds import well
from xqattn import TraceFlag
from xqattn.core.trace_flags import left_out, trace_flags, with_trace_flags

FIXED = {"band": (10, 55), "window": (-0.05, 0.09)}
# The mask of a ringing trace, 2049, over 3 shots and over 1.
WHOLE = ("mean of three", "groupby", "sum")


@functools.cache
def bare():
    return xr.concat([well()[["amplitude"]]] * 8, xr.DataArray(range(8), dims="shot"))


def flagged(ds, flag, shots=1):
    where = (ds.shot < shots) & (ds.depth == 400)
    return with_trace_flags(ds, where * int(flag))


@functools.cache
def cleaned():
    return flagged(bare().attn.clean(), TraceFlag.LEFT_OUT | TraceFlag.RINGING)


ARITHMETIC = {
    "mean": lambda ds: ds.mean("shot"),
    "mean of three": lambda ds: ds.isel(shot=[0, 1, 2]).mean("shot"),
    "sum": lambda ds: ds.sum("shot"),
    "median": lambda ds: ds.isel(shot=[0, 1]).median("shot"),
    "twice": lambda ds: ds * 2,
    "reversed": lambda ds: ds * -1,
    "over the maximum": lambda ds: ds / ds.max(),
    "coarsen": lambda ds: ds.coarsen(shot=4).mean(),
    "interp": lambda ds: ds.interp(depth=[200.0, 300.0, 380.0, 500.0]),
    "groupby": lambda ds: ds.groupby((ds.shot // 3).rename("group")).mean(),
}
SELECTIONS = {
    "where": lambda ds: ds.where(ds.depth != 300),
    "drop": lambda ds: ds.where(ds.depth > 200, drop=True),
    "mute": lambda ds: ds.where(ds.time < 0.45, 0),
    "blank": lambda ds: ds.where(ds.time < 0.48),
    "coarsen time": lambda ds: ds.coarsen(time=2, boundary="trim").mean(),
}


@pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
@pytest.mark.parametrize("doubts", [0, 1])
@pytest.mark.parametrize("name", [*ARITHMETIC, *SELECTIONS])
def test_the_mask_that_pick_adds_changes_no_program_that_never_had_one(name, doubts):
    picked = flagged(bare().attn.pick(), TraceFlag.DOUBTFUL_PICK, doubts)
    found, expected = (
        (ARITHMETIC | SELECTIONS)[name](ds).drop_vars("first_break").attn.srm(**FIXED)
        for ds in (picked, picked.drop_vars("trace_flag"))
    )
    assert expected.q.notnull().any()
    xr.testing.assert_equal(found[["q", "flag"]], expected[["q", "flag"]])


def test_the_mean_of_picked_shots_keeps_its_picks():
    mean = flagged(bare().attn.pick(), TraceFlag.DOUBTFUL_PICK).isel(shot=[0, 1, 2]).mean("shot")
    found, expected = (ds.attn.srm(**FIXED) for ds in (mean, mean.drop_vars("trace_flag")))
    xr.testing.assert_equal(found, expected)


def test_a_shot_without_a_mask_is_not_absent():
    ds = xr.concat([bare().isel(shot=[0]).attn.pick(), bare().isel(shot=[1])], "shot")
    assert not left_out(ds).any()


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", [name for name in ARITHMETIC if name not in WHOLE])
def test_a_cleaned_mask_is_not_lost_in_silence(name, lazy):
    ds = ARITHMETIC[name](cleaned())
    with pytest.warns(xqattn.XqattnWarning, match="scaled or averaged trace_flag"):
        assert not trace_flags(ds.chunk(depth=2) if lazy else ds).values.any()


@pytest.mark.parametrize("name", WHOLE)
def test_a_mean_that_passes_for_a_mask_leaves_out_the_level_that_it_spoilt(name):
    lost = left_out(ARITHMETIC[name](cleaned()))
    assert lost.sum() == lost.sel(depth=400).sum() == 1


@pytest.mark.parametrize("name", SELECTIONS)
def test_a_selection_keeps_the_mask(name):
    ds = SELECTIONS[name](cleaned()).attn.separate()
    assert ds.trace_flag.dims == ("shot", "depth")
    expected = ((ds.shot == 0) & (ds.depth == 400)) | ((ds.depth == 300) & (name == "where"))
    np.testing.assert_array_equal(left_out(ds), expected)


def test_a_mask_of_the_users_own_survives_pick_and_where():
    ds = bare().assign(trace_flag=(bare().depth == 400).astype(int)).attn.pick()
    with warnings.catch_warnings(action="error"):
        lost = left_out(ds.where(ds.depth > 200, drop=True))
    assert (lost == (lost.depth == 400)).all()


def test_a_table_of_picks_has_the_columns_that_it_always_had(tmp_path):
    picked = bare().drop_attrs(deep=False).attn.pick()
    assert list(picked.first_break.to_dataframe()) == ["first_break"]
    picked[["first_break"]].attn.save(tmp_path / "picks.csv")
    heading = (tmp_path / "picks.csv").read_text("utf-8-sig").splitlines()[0]
    assert heading == "shot,depth,first_break,depth_units"
