"""Lost and altered chunks are noticed, and an output that cannot be written is not begun."""

import os
import shutil

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr

import xqattn
from xqattn import FileFormatError, InputError, XqattnError, XqattnWarning, open_result, open_vsp

pytestmark = pytest.mark.filterwarnings("error")


def result():
    values = {"q": ("layer", [41.5, 73.25]), "flag": ("layer", np.zeros(2, "u2"))}
    return xr.Dataset(values, {"top": ("layer", [0.0, 0.0]), "formation": ("layer", ["", ""])})


def vsp():
    traces = np.random.default_rng(0).normal(size=(6, 200))
    return xqattn.from_array(traces, depth=100 + 10 * np.arange(6), dt=0.002)


def chunks(folder):
    files = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return [file for file in files if file.name[0] not in ".z"]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("name", ["q", "flag", "top", "formation"])
def test_a_result_that_lost_a_chunk_is_refused(tmp_path, name, zarr_format):
    path = result().attn.save(tmp_path / "q.zarr", zarr_format=zarr_format)
    xr.testing.assert_identical(open_result(path), result())
    chunks(path / name)[0].unlink()
    with pytest.raises(FileFormatError, match=f"lost 1 of the 1 chunks of {name}"):
        open_result(path, chunks="auto")


@pytest.mark.parametrize("ours", [True, False])
def test_traces_that_lack_a_chunk_warn(tmp_path, monkeypatch, ours):
    monkeypatch.setattr("xqattn.io.store.save._SMALL_BYTES", 0)
    ds, path = vsp().chunk(depth=2), tmp_path / "a.zarr"
    ds.attn.save(path) if ours else ds.to_zarr(path, consolidated=False)
    chunks(path / "amplitude")[1].unlink()
    for source in (path, path.as_uri()):
        with pytest.warns(XqattnWarning, match="lacks 1 of the 3 chunks of amplitude"):
            np.testing.assert_array_equal(open_vsp(source).amplitude[4:], ds.amplitude[4:])


def test_a_copy_without_its_empty_chunks_is_whole(tmp_path):
    xr.open_zarr(result().attn.save(tmp_path / "a.zarr")).to_zarr(
        tmp_path / "b.zarr", consolidated=False
    )
    assert not chunks(tmp_path / "b.zarr" / "flag")
    assert open_result(tmp_path / "b.zarr").flag.values.tolist() == [0, 0]


@pytest.mark.parametrize(("name", "zarr_format"), [("a.nc", 3), ("a.zarr", 2), ("a.zarr", 3)])
def test_one_altered_bit_is_caught(tmp_path, name, zarr_format):
    ds = vsp()
    path = ds.attn.save(tmp_path / name, zarr_format=zarr_format)
    file = chunks(path / "amplitude")[0] if path.is_dir() else path
    content = bytearray(file.read_bytes())
    at = len(content) // 2 if path.is_dir() else content.index(ds.amplitude.values[3].tobytes())
    content[at] ^= 1
    file.write_bytes(content)
    with open_vsp(path) as lazy, pytest.raises(FileFormatError, match="amplitude are damaged"):
        lazy.compute()


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_an_output_larger_than_the_disk_is_not_begun(tmp_path, no_compute, name):
    rows = shutil.disk_usage(tmp_path).total // 10**7 + 1
    huge = xr.Dataset({"q": (("a", "b"), dask.array.ones((rows, 10**7), chunks=-1))})
    with no_compute(), pytest.raises(XqattnError, match="MB free"):
        huge.attn.save(tmp_path / "new" / name)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("opener", [open_vsp, lambda path: xr.open_dataset(path, chunks={})])
def test_our_own_input_is_closed_before_it_is_replaced(tmp_path, monkeypatch, opener):
    path, replace, held = vsp().attn.save(tmp_path / "a.nc"), os.replace, []

    def watched(source, target):
        held.append(any(path.samefile(file.path) for file in psutil.Process().open_files()))
        replace(source, target)

    monkeypatch.setattr(os, "replace", watched)
    (2 * opener(path)).attn.save(path, overwrite=True)
    assert held == [False]
    np.testing.assert_array_equal(open_result(path).amplitude, 2 * vsp().amplitude)


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_another_program_holds(tmp_path, monkeypatch, refusals):
    path, replace, tries = result().attn.save(tmp_path / "q.csv"), os.replace, []
    before = path.read_bytes()

    def held(source, target):
        tries.append(target)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr("xqattn.io.store.atomic._SECONDS_BETWEEN_TRIES", (0, 0))
    if refusals > 2:
        with pytest.raises(XqattnError, match=r"q\.csv cannot be replaced: it is open.*Close it"):
            vsp().attn.save(path, overwrite=True)
    else:
        vsp().attn.save(path, overwrite=True)
    assert (path.read_bytes() == before) == (refusals > 2)
    assert os.listdir(tmp_path) == ["q.csv"]


def test_staging_inherits_the_rights_of_its_folder(tmp_path, monkeypatch):
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path)))
    result().attn.save(tmp_path / "q.nc")
    assert set(modes) == {0o777}


@pytest.mark.skipif(os.sep != "/", reason="a backslash parts folders here")
def test_a_backslash_is_named_as_the_cause(tmp_path):
    with pytest.raises(InputError, match="backslash"):
        vsp().attn.save(tmp_path / "a\\b" / "c.nc")
    with pytest.raises(InputError, match="backslash"):
        open_vsp(vsp().attn.save(tmp_path / "c.nc").rename(tmp_path / "a\\c.nc"))
    assert open_vsp(vsp().attn.save(tmp_path / "a\\c.zarr")).sizes["depth"] == 6
