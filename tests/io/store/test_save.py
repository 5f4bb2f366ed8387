"""Outputs are exact, whole or absent, and never replace anything unasked."""

import csv
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xqattn
from xqattn import FileFormatError, InputError, OutputExistsError, open_result, open_vsp
from xqattn.io.store import atomic
from xqattn.io.store import save as saving

pytestmark = pytest.mark.filterwarnings("error")

STORES = [("out.nc", 3), ("out.zarr", 2), ("out.zarr", 3)]
OUTPUTS = ["out.nc", "out.zarr", "out.csv"]


@pytest.fixture(params=["computed first", "streamed"])
def either_route(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(saving, "_SMALL_BYTES", 0)


@pytest.fixture
def streamed(monkeypatch):
    monkeypatch.setattr(saving, "_SMALL_BYTES", 0)


def vsp(seed=0):
    traces = np.random.default_rng(seed).normal(size=(6, 20))
    return xqattn.from_array(traces, depth=100 + 10 * np.arange(6), dt=0.002)


def failing():
    def fail_late(block, block_id=None):
        if block_id[0] == 2:
            raise OSError("No space left on device")
        return block

    ds = vsp(1).chunk(depth=2)
    return ds.copy(data={"amplitude": ds.amplitude.data.map_blocks(fail_late, dtype=float)})


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(("name", "zarr_format"), STORES)
def test_awkward_dataset_comes_back_identical(tmp_path, either_route, name, zarr_format):
    ds = vsp().assign(
        spectrum=lambda ds: ds.amplitude * (1 + 2j),
        single=lambda ds: (ds.amplitude * 1j).astype("c8"),
        live=("depth", np.arange(6) > 2, {"checked": False}),
        flag=("depth", np.array([0, 0, 0, 0, 1, 65535], "u2")),
        q=("depth", [np.nan, np.inf, -np.inf, 0, 1, 2]),
        lag=("depth", np.arange(6).astype("m8[ms]").astype("m8[ns]")),
        fired=("depth", np.datetime64("2020-01-01", "ns") + np.arange(6).astype("m8[s]")),
        misfit=1.5,
        nothing=("none", np.zeros(0)),
    )
    ds = ds.assign_coords(method=["srm", "=größe"], component="z")
    ds.attrs |= {"a": None, "b": True, "c": {"d": [1, None]}, "e": [], "f": [2.0], "g": ["x"]}
    ds.attrs |= {"h": "true", "i": np.inf, "j": "", "k": [[1, 2], [3, 4]], "l": "a\0b", "m": 2**70}
    lazy = ds.chunk(depth=(1, 3, 2), time=(5, 15))
    back = open_result(lazy.attn.save(tmp_path / name, zarr_format=zarr_format))
    xr.testing.assert_identical(back, ds)
    assert [key for key in ds if back[key].dtype != ds[key].dtype] in ([], ["single"])
    assert back.attrs["b"] is True
    assert lazy.attrs["a"] is None
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(("name", "zarr_format"), STORES)
def test_plain_xarray_opens_the_output(tmp_path, name, zarr_format):
    path = vsp().attn.save(tmp_path / name, zarr_format=zarr_format)
    xr.testing.assert_identical(xr.load_dataset(path), vsp())
    assert (path / ".zgroup").exists() == (zarr_format == 2)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_inherited_packing_and_chunks_are_dropped(tmp_path, streamed, name):
    ds = vsp().copy(data={"amplitude": np.arange(120.0).reshape(6, 20) * 100})
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1, "chunksizes": (4, 7)}
    ds.to_netcdf(tmp_path / "packed.nc", encoding={"amplitude": packing})
    for opened in (open_vsp(tmp_path / "packed.nc"), xr.open_dataset(tmp_path / "packed.nc")):
        with opened:
            opened.attn.save(tmp_path / name, overwrite=True)
            assert_array_equal(open_result(tmp_path / name).amplitude, ds.amplitude)
            louder = opened.copy(data={"amplitude": opened.amplitude.data * 1000})
            louder.isel(depth=slice(1, None)).attn.save(tmp_path / name, overwrite=True)
        assert_array_equal(open_result(tmp_path / name).amplitude, ds.amplitude[1:] * 1000)


@pytest.mark.parametrize("name", OUTPUTS)
def test_nothing_is_replaced_unasked_or_on_failure(tmp_path, either_route, name):
    with pytest.raises(OSError, match="No space"):
        failing().attn.save(tmp_path / name)
    assert not snapshot(tmp_path)
    vsp().attn.save(tmp_path / name)
    before = snapshot(tmp_path)
    with pytest.raises(OutputExistsError, match="overwrite"):
        vsp(1).attn.save(tmp_path / name)
    with pytest.raises(OSError, match="No space"):
        failing().attn.save(tmp_path / name, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("can_exchange", [True, False])
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_lazy_input_may_be_the_output(tmp_path, streamed, monkeypatch, name, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *paths: False)
    with open_vsp(vsp().attn.save(tmp_path / name), {"depth": 2}) as ds:
        ds.assign(amplitude=2 * ds.amplitude).attn.save(tmp_path / name, overwrite=True)
    assert_array_equal(open_result(tmp_path / name).amplitude, 2 * vsp().amplitude)
    assert os.listdir(tmp_path) == [name]


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
@pytest.mark.parametrize("name", OUTPUTS)
def test_full_disk_leaves_the_old_output(tmp_path, name):
    import resource

    vsp().attn.save(tmp_path / name)
    before, limits = snapshot(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    traces = np.random.default_rng(0).normal(size=(20, 8000))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large|disk has room"):
            xqattn.from_array(traces, np.arange(20), 0.002).attn.save(
                tmp_path / name, overwrite=True
            )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(tmp_path) == before


def test_other_folders_are_never_replaced(tmp_path):
    (tmp_path / "data.zarr").mkdir()
    (tmp_path / "data.zarr" / "thesis.txt").write_text("only copy")
    with pytest.raises(OutputExistsError, match="not a zarr store"):
        vsp().attn.save(tmp_path / "data.zarr", overwrite=True)


def test_output_that_appears_meanwhile_is_kept(tmp_path):
    def write_while_another_does():
        with atomic.atomic_output(tmp_path / "a") as staged:
            staged.write_text("ours")
            (tmp_path / "a").write_text("theirs")

    with pytest.raises(OutputExistsError):
        write_while_another_does()
    assert snapshot(tmp_path) == {tmp_path / "a": b"theirs"}


def test_killed_writer_leaves_the_old_output_and_is_swept_up(tmp_path):
    target = vsp().attn.save(tmp_path / "out.nc")
    script = (
        "import os, sys; from xqattn.io.store.atomic import atomic_output\n"
        "with atomic_output(sys.argv[1], True) as staged: staged.write_text('half'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, target]).returncode == 9
    assert list(tmp_path.rglob("*.nc")) == [target]
    assert len(os.listdir(tmp_path)) == 2
    xr.testing.assert_identical(open_result(target), vsp())
    vsp().attn.save(target, overwrite=True)
    assert os.listdir(tmp_path) == ["out.nc"]


@pytest.mark.parametrize("path", ["out.txt", "out", "memory://out.zarr"])
def test_bad_output_is_refused_before_any_work(path, no_compute):
    with no_compute(), pytest.raises(InputError, match=r"\.nc|local folder"):
        vsp().chunk().attn.save(path)


def test_what_a_format_cannot_hold_is_a_clear_error(tmp_path):
    with pytest.raises(InputError, match="Rename or drop"):
        vsp().rename(amplitude="m/s").attn.save(tmp_path / "out.nc")
    assert not snapshot(tmp_path)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_newer_format_is_refused(tmp_path, name):
    vsp().assign_attrs(xqattn_format=2).attn.save(tmp_path / name)
    for opener in (open_vsp, open_result):
        with pytest.raises(FileFormatError, match=r"format 2.*Upgrade"):
            opener(tmp_path / name)


def test_netcdf_from_many_threads(tmp_path, streamed):
    def round_trip(seed):
        first = vsp(seed).chunk(depth=1).attn.save(tmp_path / f"{seed}.nc")
        with open_vsp(first, {"depth": 1}) as ds:
            return open_result(ds.attn.save(tmp_path / f"copy{seed}.nc")).identical(vsp(seed))

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(round_trip, range(18)))


@pytest.mark.parametrize("name", OUTPUTS)
def test_streaming_reports_progress_and_computes_once(tmp_path, either_route, name):
    calls, steps = [], []
    ds = vsp().chunk(depth=1)
    shared = ds.amplitude.data.map_blocks(lambda b: calls.append(1) or b, meta=np.empty((0, 0)))
    ds = ds.assign(amplitude=(("depth", "time"), shared), twice=(("depth", "time"), 2 * shared))
    ds.attn.save(tmp_path / name, progress=lambda done, total: steps.append(done / total))
    assert len(calls) == 6
    assert len(steps) >= 6
    assert steps == sorted(steps)
    assert steps[-1] == 1


def test_csv_keeps_numbers_exact_and_text_as_text(tmp_path, monkeypatch):
    monkeypatch.setattr("xqattn.io.store.table._ROWS_AT_ONCE", 4)
    names = ["=1+1", "@SUM(A1)", " +x", "-2", 'a,"b"\r=c']
    q = np.random.default_rng(0).normal(size=(5, 6))
    ds = xr.Dataset(
        {"q": (("method", "depth"), q), "=z": ("depth", np.arange(6) * 1j)},
        {"method": names, "depth": vsp().depth},
        {"well": "=HYPERLINK(0)"},
    )
    path = ds.attn.save(tmp_path / "q.csv")
    table = pd.read_csv(path)
    assert_array_equal(table["'=z_imag"], np.tile(np.arange(6), 5))
    assert set(table["depth_units"]) == {"m"}
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["method"] for row in rows[::6]] == [f"'{n}" for n in names[:4]] + names[4:]
    assert_array_equal([float(row["q"]) for row in rows], q.ravel())
    assert {row["well"] for row in rows} == {"'=HYPERLINK(0)"}


def test_csv_does_not_cross_unrelated_dims(tmp_path):
    ds = xr.Dataset({"q": ("layer", [40.0, 70.0]), "pair_ca": ("pair", np.ones(9))})
    with pytest.warns(xqattn.XqattnWarning, match="pair_ca"):
        table = pd.read_csv(ds.attn.save(tmp_path / "q.csv"))
    assert table.to_dict("list") == {"layer": [0, 1], "q": [40.0, 70.0]}


def test_csv_of_one_row_and_of_too_many(tmp_path, no_compute):
    table = pd.read_csv(xr.Dataset({"q": 40.0}).attn.save(tmp_path / "q.csv"))
    assert table.to_dict("list") == {"q": [40.0]}
    huge = xr.Dataset({"q": (("a", "b"), dask.array.zeros((10**5, 10**5), chunks=-1))})
    with no_compute(), pytest.raises(InputError, match="10,000,000,000 rows"):
        huge.attn.save(tmp_path / "huge.csv")
