"""Outputs keep what pandas and the verbs give them, and a loss is called by its name."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xqattn
from tests.io.seismic.remedies import said

RECIPE = {"steps": [], "estimators": [{"verb": "srm", "band": [10, 100]}]}


@pytest.fixture(scope="module")
def well():
    return xqattn.examples.wang_two_layer(q=40)


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".sgy"])
def test_labels_from_a_pandas_index(well, tmp_path, suffix):
    both = xr.concat([well, well], pd.Index(["z", "x"], name="component"))
    back = xqattn.open_vsp(both.attn.save(tmp_path / f"well{suffix}"))
    assert back.component.values.tolist() == ["z", "x"]


def test_segy_says_how_to_keep_a_second_set_of_traces(well, tmp_path):
    both = well.assign(up=-well.amplitude, first_break=("depth", well.depth.values / 2500))
    assert "ds[['up', 'first_break']]" in said(both.attn.save, tmp_path / "down.sgy")[1]
    back = xqattn.open_vsp(both[["up", "first_break"]].attn.save(tmp_path / "up.sgy"))
    np.testing.assert_allclose(back["up"], both["up"], atol=1e-7)


def test_lost_flags_in_a_store_that_xarray_wrote(well, tmp_path):
    path = tmp_path / "q.zarr"
    well.attn.srm(band=(10, 100)).to_zarr(path, consolidated=False, zarr_format=3)
    shutil.rmtree(path / "flag" / "c")
    assert "chunks of flag" in said(xqattn.open_result, path)[1]


def test_a_store_without_its_root(well, tmp_path):
    (well.attn.save(tmp_path / "well.zarr") / "zarr.json").unlink()
    assert "lost its zarr.json" in said(xqattn.open_vsp, tmp_path / "well.zarr")[1]


@pytest.mark.skipif(os.sep != "/", reason="Windows takes the backslash")
def test_a_windows_path(well, tmp_path):
    well.attn.save(tmp_path / "wells" / "a.nc")
    assert "backslash" in said(xqattn.open_vsp, f"{tmp_path}/wells\\*.nc")[1]


def test_a_batch_of_arrays_into_a_folder_whose_summary_is_empty(well, tmp_path):
    axes = {"time": well.time, "depth": well.depth, "units": "m"}
    np.savez(tmp_path / "a.npz", traces=well.amplitude, **axes)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.csv").touch()
    table = xqattn.batch(RECIPE, tmp_path / "*.npz", tmp_path / "out")
    assert table.q.tolist() == pytest.approx([40], abs=1)


def test_a_table_that_another_program_holds(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied", str(path))

    (path := tmp_path / "tops.xlsx").touch()
    monkeypatch.setattr(type(path), "read_bytes", refuse)
    with pytest.raises(PermissionError, match="such as Excel, close it"):
        xqattn.read_tops(path)
