"""Several runs write into one folder, one after another or at once."""

import os
import shutil
from pathlib import PureWindowsPath

import pandas as pd
import pytest

import xqattn
from tests.workflows.wells import well
from xqattn import XqattnWarning
from xqattn.workflows.archive import _long_name

RECIPE = {"steps": [], "estimators": [{"verb": "srm", "band": [15, 70]}]}
Q = {"0012": 30, "=b": 60}


@pytest.fixture
def wells(tmp_path):
    for name, q in Q.items():
        well(q).attn.save(tmp_path / "wells" / f"{name}.nc")
    return tmp_path / "wells"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def listed(out):
    table = pd.read_csv(out / "summary.csv", dtype={"well": str})
    assert table.well.is_unique
    return dict(zip(table.well.str.lstrip("'"), table.q.round().fillna(0), strict=True))


def test_one_well_again_keeps_the_others(wells, out):
    (wells / "bad.sgy").write_bytes(b"\1" * 5000)
    xqattn.batch(RECIPE, wells, out)
    before = (out / "summary.csv").read_bytes()
    assert xqattn.batch(RECIPE, wells / "0012.nc", out).well.tolist() == ["0012"]
    assert (out / "summary.csv").read_bytes() == before
    (wells / "bad.sgy").unlink()
    (out / "=b.nc").unlink()
    xqattn.batch(RECIPE, wells / "0012.nc", out)
    assert listed(out) == {"0012": 30}


@pytest.mark.parametrize(
    "saved_as", [None, {"sep": ";", "decimal": ","}, {"encoding": "utf-8-sig"}]
)
def test_a_summary_that_was_deleted_or_saved_by_a_spreadsheet(wells, out, saved_as):
    xqattn.batch(RECIPE, wells, out)
    table = pd.read_csv(out / "summary.csv").replace({"0012": "12"})
    (out / "summary.csv").unlink()
    if saved_as:
        table.to_csv(out / "summary.csv", index=False, **saved_as)
    xqattn.batch(RECIPE, wells / "=b.nc", out)
    assert listed(out) == Q


def test_a_namesake_in_a_later_run_takes_no_result_away(wells, out):
    xqattn.batch(RECIPE, wells, out)
    other = well(90).attn.save(wells / "old" / "0012.nc")
    for given in (other, f"{wells}/**/*.nc", other):
        xqattn.batch(RECIPE, given, out)
        assert listed(out) == Q | {"old-0012.nc": 90}
    copy = shutil.copytree(wells, wells.with_name("copy"))
    assert not xqattn.batch(RECIPE, copy, out).computed.any()


@pytest.mark.parametrize("second", ["", "third.nc"])
def test_two_batches_at_once(wells, out, second):
    given = sorted(wells.iterdir())
    well(90).attn.save(wells / "third.nc")

    def meanwhile(done, total):
        if done == 1:
            assert set(xqattn.batch(RECIPE, wells / second, out).status) == {"ok"}

    assert set(xqattn.batch(RECIPE, given, out, progress=meanwhile).status) == {"ok"}
    assert listed(out) == Q | {"third": 90}


def test_a_summary_open_in_excel_stops_nothing(wells, out, monkeypatch):
    xqattn.batch(RECIPE, wells / "0012.nc", out)

    def refuse(source, target):
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        patch.setattr("xqattn.io.store.atomic._SECONDS_BETWEEN_TRIES", ())
        with pytest.warns(XqattnWarning, match=r"summary\.csv is out of date.*Close it"):
            assert set(xqattn.batch(RECIPE, wells, out).status) == {"ok"}
    assert not xqattn.batch(RECIPE, wells, out).computed.any()
    assert listed(out) == Q


def test_a_result_that_lost_its_flags_is_computed_again(wells, out):
    recipe = RECIPE | {"format": "zarr"}
    xqattn.batch(recipe, wells / "0012.nc", out)
    shutil.rmtree(out / "0012.zarr" / "flag" / "c")
    assert xqattn.batch(recipe, wells / "0012.nc", out).computed.all()


def test_namesakes_on_two_drives():
    files = [PureWindowsPath(p) for p in ("C:/vsp/a.sgy", "D:/vsp/a.sgy", "//nas/geo/a.sgy")]
    names = [_long_name(file, files) for file in files]
    assert names == ["C-vsp-a.sgy", "D-vsp-a.sgy", "nas-geo-a.sgy"]
