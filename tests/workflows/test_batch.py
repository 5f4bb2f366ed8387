import errno
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xqattn
from tests.workflows.wells import well, write_segy
from xqattn import InputError, OutputExistsError, XqattnWarning

RECIPE = {"steps": ["pick"], "estimators": [{"verb": "srm", "band": [15, 70]}]}


@pytest.fixture
def wells(tmp_path):
    folder = tmp_path / "wells"
    well(30).attn.save(folder / "a.nc")
    well(60, np.arange(1000, 4001, 500), "ft").attn.save(folder / "b.zarr")
    write_segy(well(90, np.arange(400, 1201, 200)), folder / "c.SGY")
    (folder / "notes.txt").write_text("not a well")
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def test_wells_of_differing_formats_depths_and_units(wells, out):
    before, steps = contents(wells), []
    (wells / "broken.sgy").write_bytes(b"\1" * 5000)
    table = xqattn.batch(RECIPE, wells, out, progress=lambda *step: steps.append(step))
    assert table.status.tolist() == ["ok", "ok", "failed", "ok"]
    assert "broken.sgy" in table.error[2]
    np.testing.assert_allclose(table.q, [30, 60, np.nan, 90], rtol=0.01)
    assert table.loc[1, ["top", "base", "depth_units"]].tolist() == [1000, 4000, "ft"]
    assert steps == [(done, 4) for done in range(5)]
    assert sorted(path.name for path in out.iterdir()) == ["a.nc", "b.nc", "c.nc", "summary.csv"]
    np.testing.assert_array_equal(pd.read_csv(out / "summary.csv").q.round(9), table.q.round(9))
    direct = xqattn.open_vsp(wells / "b.zarr").attn.srm(band=(15, 70))
    xr.testing.assert_allclose(xqattn.open_result(out / "b.nc").q, direct.q)
    assert before.items() <= contents(wells).items()


def test_a_rerun_does_only_what_is_missing_or_changed(wells, out):
    def computed(recipe=RECIPE, **options):
        table = xqattn.batch(recipe, wells, out, **options)
        assert set(table.status) == {"ok"}
        return "".join(table.well[table.computed])

    assert computed() == "abc"
    before = contents(out)
    os.utime(wells / "a.nc")
    assert computed() == ""
    assert contents(out) == before
    (out / "c.nc").unlink()
    well(45, np.arange(1000, 4001, 500), "ft").attn.save(wells / "b.zarr", overwrite=True)
    assert computed() == "bc"
    assert float(xqattn.open_result(out / "b.nc").q[-1]) == pytest.approx(45, rel=0.01)
    (out / "a.nc").write_bytes((out / "a.nc").read_bytes()[:999])
    assert computed() == "a"
    assert computed({**RECIPE, "wells": {"c": {"srm": {"ref": 600}}}}) == "c"
    assert computed(overwrite=True) == "abc"


def test_lengths_mean_the_same_in_every_well(wells, out):
    recipe = {"steps": [], "estimators": [{"verb": "srm", "ref": 600, "band": [15, 70]}]}
    table = xqattn.batch({**recipe, "length_units": "m"}, wells, out)
    assert table.top.tolist() == [600, 2000, 600]
    recipe["estimators"][0]["ref"] = 1000
    with pytest.warns(XqattnWarning, match="length_units"):
        table = xqattn.batch(recipe, wells, out)
    assert table.status.tolist() == ["failed", "ok", "ok"]
    assert "a.nc is from an earlier run" in table.error[0]


def test_side_files_and_several_estimators(tmp_path, wells, out):
    rows = "".join(f"{z},{z / 2.5}\n" for z in range(300, 1001, 100))
    (wells / "a.csv").write_text(f"md_m,time\n{rows}")
    calls = ["srm", "dfm", {"verb": "srm", "name": "near", "pairs": [[400, 600]]}]
    recipe = {"picks": {"path": "{folder}/{well}.csv"}, "estimators": calls, "format": "zarr"}
    table = xqattn.batch(recipe, [wells / "a.nc", wells / "c.SGY", wells / "gone.nc"], out)
    assert "In the recipe: picks.time_units" in table.error[0]
    assert "c.csv: No such file" in table.error[1]
    assert "gone.nc: No such file" in table.error[2]
    recipe["picks"]["time_units"] = "ms"
    table = xqattn.batch(recipe, wells / "a.nc", out)
    assert table.method.tolist() == ["srm", "dfm", "near"]
    np.testing.assert_allclose(table.q, 30, rtol=0.03)
    result = xqattn.open_result(out / "a.zarr")
    assert result.q.dims == ("method", "depth")
    assert result.near__delta_t.item() == pytest.approx(0.08, abs=1e-9)
    (wells / "a.csv").write_text(f"md_m,time\n{rows.replace('240.0', '241.0')}")
    assert xqattn.batch(recipe, wells / "a.nc", out).computed.all()


def test_each_method_has_its_own_row(wells, out):
    methods = [{"verb": "srm", "band": [15, 70]}, {"verb": "dfm", "q_range": [5, 20]}]
    table = xqattn.batch({"steps": [], "estimators": methods}, wells / "a.nc", out)
    np.testing.assert_allclose(table.q, [30, 20], rtol=0.01)
    assert table.flag.tolist() == [0, xqattn.Flag.SEARCH_LIMIT]


def test_shots_are_summarised_by_their_median(tmp_path, out):
    well([20, 50, 200]).attn.save(tmp_path / "w" / "=cmd.nc")
    recipe = {"steps": [], "estimators": [{"verb": "srm", "pairs": "all", "band": [15, 70]}]}
    (row,) = xqattn.batch(recipe, tmp_path / "w", out).itertuples()
    assert (row.top, row.base, row.q) == (300, 1000, pytest.approx(50, rel=0.01))
    assert pd.read_csv(out / "summary.csv").well[0] == "'=cmd"


def test_wells_of_one_name_keep_their_own_results(wells, out):
    well(70).attn.save(wells / "old" / "a.nc")
    table = xqattn.batch(RECIPE, f"{wells}/**/*.nc", out)
    assert dict(zip(table.result, table.q.round(), strict=True)) == {
        "a.nc.nc": 30,
        "old-a.nc.nc": 70,
    }


def test_a_dead_well_fails_and_a_doubt_is_kept(tmp_path, out):
    (0 * well(30)).attn.save(tmp_path / "w" / "dead.nc")
    well(30, [300, 600]).attn.save(tmp_path / "w" / "short.nc")
    for _ in range(2):
        table = xqattn.batch({"estimators": ["srm"]}, tmp_path / "w", out)
        assert table.status.tolist() == ["failed", "ok"]
        assert "too few levels" in table.warnings[1]


def test_nothing_of_the_users_is_replaced(wells, out):
    with pytest.raises(InputError, match="holds the wells themselves"):
        xqattn.batch(RECIPE, wells, wells, overwrite=True)
    well(10).attn.save(out / "a.nc")
    (out / "summary.csv").write_text("my,notes\n")
    before = contents(out)
    with pytest.raises(OutputExistsError, match="not the summary of a batch"):
        xqattn.batch(RECIPE, wells, out)
    assert contents(out) == before
    (out / "summary.csv").unlink()
    for _ in range(2):
        assert "not written by a batch" in xqattn.batch(RECIPE, wells / "a.nc", out).error[0]
    assert contents(out)[out / "a.nc"] == before[out / "a.nc"]


def test_a_failed_write_leaves_the_earlier_result(wells, out, monkeypatch):
    xqattn.batch(RECIPE, wells / "a.nc", out)
    before = contents(out)[out / "a.nc"]
    well(80).attn.save(wells / "a.nc", overwrite=True)

    def fill_the_disk(ds, path, *_):
        path.write_bytes(b"\x89HDF")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("xqattn.io.store.save.write_netcdf", fill_the_disk)
        (row,) = xqattn.batch(RECIPE, wells / "a.nc", out).itertuples()
    assert (row.status, row.result) == ("failed", "")
    assert "No space left" in row.error
    assert contents(out)[out / "a.nc"] == before
    assert sorted(path.name for path in out.iterdir()) == ["a.nc", "summary.csv"]
    assert xqattn.batch(RECIPE, wells / "a.nc", out).q[0] == pytest.approx(80, rel=0.01)
