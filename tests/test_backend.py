"""``xarray.open_dataset`` on seismic files."""

import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xqattn
from tests.io.seismic.segy_files import noise, write_segy
from xqattn.backend import XqattnBackend
from xqattn.io.seismic.segy import files


@pytest.fixture
def path(tmp_path):
    fields = {9: np.repeat([1, 2], 4), 37: np.repeat([100, 900], 4), 29: [1] * 7 + [2]}
    return write_segy(tmp_path / "a.sgy", noise(8), np.tile([130, 120, 110, 100], 2), fields=fields)


@pytest.mark.parametrize("chunks", [None, {}, "auto", {"shot": 1, "time": 7}])
def test_it_gives_what_open_vsp_gives(path, chunks):
    ds = xr.open_dataset(path, engine=XqattnBackend, chunks=chunks, decode_times=False)
    assert (ds.amplitude.chunks is None) == (chunks is None)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)), xqattn.open_vsp(path))


def test_only_what_is_indexed_is_read(path, monkeypatch):
    counts, read = [], files.read_traces
    monkeypatch.setattr(files, "read_traces", lambda *a: counts.append(a[1].size) or read(*a))
    ds = xr.open_dataset(path, engine=XqattnBackend, dt=0.001, drop_variables="offset")
    assert ("offset" in ds, ds.time[1], counts) == (False, 0.001, [])
    assert_array_equal(ds.amplitude[0, [3, 1], 9:2:-1], noise(8)[[0, 2], 9:2:-1])
    assert counts == [2]
    assert ds.amplitude[:0].values.shape == (0, 4, 50)


def test_it_is_guessed_for_segy_and_su_alone():
    guess = XqattnBackend().guess_can_open
    assert all(map(guess, ["a.sgy", "A.SEGY", Path("a.su")]))
    assert not any(map(guess, ["a.nc", "a.zarr", "a.h5", "a.sg2", "a.npy", b"CDF", "s3://b/a.sgy"]))


def test_the_entry_point_loads_nothing_but_itself():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    module, name = project["entry-points"]["xarray.backends"]["xqattn"].split(":")
    code = f"import sys, xarray; old = set(sys.modules); from {module} import {name}; "
    code += "print(*sorted(set(sys.modules) - old))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert loaded.split() == ["xqattn", "xqattn.backend"]
