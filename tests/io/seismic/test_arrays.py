"""NumPy and MATLAB files."""

import pickle

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.remedies import offered, said
from tests.io.seismic.segy_files import noise
from xqattn import FileFormatError, InputError, open_vsp
from xqattn.cli import main

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.array([100.0, 110, 120, 130])
TRACES = noise(8, 80).reshape(2, 4, 80)
AXES = {"dt": 0.002, "depth": "100:130:10", "depth_units": "m"}


def save_hdf5(path, arrays):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in arrays.items():
            text = isinstance(value, str)
            file[key] = np.atleast_2d([ord(c) for c in value] if text else value).T
            file[key].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays, notes={"pickled": True}),
    "a.mat": scipy.io.savemat,
    "struct.mat": lambda path, arrays: scipy.io.savemat(path, {"vsp": arrays}, do_compression=True),
    "hdf5.mat": save_hdf5,
}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
@pytest.mark.parametrize("dtype", [">f4", "i2"])
def test_npy_is_lazy_and_its_axes_are_told_by_their_lengths(tmp_path, no_compute, order, dtype):
    np.save(tmp_path / "a.npy", TRACES.astype(dtype).transpose(order))
    with no_compute():
        ds = pickle.loads(pickle.dumps(open_vsp(tmp_path / "a.npy", **AXES)))
    assert ds.amplitude.dims == ("shot", "depth", "time")
    assert_array_equal(ds.amplitude, TRACES)
    assert_array_equal(ds.depth, DEPTH)
    assert_allclose(ds.time, 0.002 * np.arange(80))


@pytest.mark.parametrize("name", WRITERS)
def test_the_arrays_beside_the_traces_are_used(tmp_path, name):
    arrays = {"data": TRACES[:, ::-1].T, "z": -DEPTH[::-1], "dt": 0.002, "units": "ft"}
    WRITERS[name](tmp_path / name, arrays | {"offset": [50, 900.0], "picks": DEPTH[::-1] / 2500})
    ds = open_vsp(tmp_path / name)
    assert_array_equal(ds.amplitude, TRACES)
    assert_allclose([ds.depth, ds.first_break], [DEPTH, DEPTH / 2500])
    assert (ds.offset.values.tolist(), ds.offset.units, ds.time[1]) == ([50, 900], "ft", 0.002)


def test_nothing_is_guessed_and_each_remedy_works(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, down=TRACES, up=-TRACES)
    choice = offered(said(open_vsp, path)[1])[0]
    with pytest.raises(InputError, match=r"dt=.*depth=.*depth_units="):
        open_vsp(path, **choice)
    assert_array_equal(open_vsp(path, **choice, **AXES).amplitude, TRACES)
    np.savez(path, data=TRACES, t=2.0 * np.arange(80), depth=DEPTH, units="m")
    assert open_vsp(path, **offered(said(open_vsp, path)[1])[0]).time[1] == 0.002
    np.savez(path, data=noise(16, 80).reshape(4, 4, 80))
    ds = open_vsp(path, **AXES, **offered(said(open_vsp, path, **AXES)[1])[0])
    assert_array_equal(ds.amplitude[1], noise(16, 80)[4:8])
    np.savez(path, data=noise(12, 80).reshape(4, 3, 80))
    named, shots = offered(said(open_vsp, path, **AXES)[1])
    assert_array_equal(open_vsp(path, **AXES, **named).amplitude.loc["x"], noise(12, 80)[1::3])
    assert open_vsp(path, **AXES, **shots).sizes["shot"] == 3
    for depth in ("100:140:10", "100:130:7", "1:2:0", "deep"):
        with pytest.raises(InputError, match="depth="):
            open_vsp(path, **AXES | {"depth": depth})


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(FileFormatError, match="Python objects"):
        open_vsp(tmp_path / "a.npy", **AXES)


def test_from_the_shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", TRACES[0].T)
    np.savetxt("z.txt", DEPTH)
    assert main(["info", "a.npy"]) != 0
    assert "--depth FIRST:LAST:STEP" in " ".join(capsys.readouterr().err.split())
    for depth in ("100:130:10", "100,110,120,130", "z.txt"):
        options = f"--dt 0.002 --depth {depth} --depth-units m --dims time,depth --overwrite"
        assert main(["convert", "a.npy", "a.nc", *options.split()]) == 0
        assert open_vsp("a.nc", None).equals(xqattn.from_array(TRACES[0], DEPTH, 0.002))


def test_shared_arrays(reference_data):
    path = reference_data / "field-vsp" / "downgoing.npy"
    ds = open_vsp(path, dt=0.002, depth="1000:1690:15", depth_units="m")
    assert_array_equal(ds.amplitude, np.load(path))
    path = reference_data / "walkaway" / "earth_A.npz"
    ds = open_vsp(path, depth_units="m")
    with np.load(path) as arrays:
        assert_array_equal(ds.amplitude.sel(component="radial"), arrays["radial"])
        assert_array_equal(ds.offset, arrays["offset"])
    assert (ds.source_depth, ds.time[1], ds.depth[-1]) == (0.5, 0.002, 1490)
