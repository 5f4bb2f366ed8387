"""netCDF and zarr as input, many files as one survey, chunks, conversion and file_info."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.segy_files import noise, overwrite_field, write_segy
from xqattn import FileFormatError, InputError, TooLargeError, XqattnWarning, open_vsp
from xqattn.io import chunking
from xqattn.io.info import file_info
from xqattn.io.store import save as saving

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.array([1000.1, 1015.2, 1030.3, 1045.4])


def shot(seed=0, depth=DEPTH, units="m"):
    return xqattn.from_array(noise(len(depth), seed=seed), depth, 0.002, units)


@pytest.mark.parametrize(
    ("sizes", "given", "stored", "expected"),
    [
        ({"shot": 999, "depth": 256, "time": 2048}, "auto", None, (16, 256, 2048)),
        ({"time": 2048, "depth": 256, "shot": 999}, "auto", None, (2048, 256, 16)),
        ({"shot": 9, "depth": 8000, "time": 4096}, "auto", None, (1, 2048, 4096)),
        ({"shot": 999, "depth": 256, "time": 2048}, {"shot": 8}, None, (8, 256, 2048)),
        ({"shot": 999, "depth": 256, "time": 2048}, {"shot": 64}, None, (64, 256, 2048)),
        ({"shot": 999, "depth": 256, "time": 2048}, "auto", {"shot": 5}, (15, 256, 2048)),
    ],
)
def test_chunks_keep_traces_then_gathers_whole(sizes, given, stored, expected):
    assert tuple(chunking.choose_chunks(sizes, 4, given, stored).values()) == expected


@pytest.mark.parametrize("name", ["well.nc", "well.zarr", "well.sgy"])
def test_chunks_option(tmp_path, no_compute, name):
    path = tmp_path / name
    write_segy(path, noise(4), DEPTH) if name.endswith("sgy") else shot().attn.save(path)
    with no_compute():
        assert open_vsp(path).amplitude.chunks == ((4,), (50,))
        assert open_vsp(path, {"depth": 3}).amplitude.chunks == ((3, 1), (50,))
        assert open_vsp(path, {"shot": 8}).amplitude.chunks == ((4,), (50,))
    assert isinstance(open_vsp(path, None).amplitude.data, np.ndarray)
    for bad in ({"dept": 1}, {"depth": 0}, "big"):
        with pytest.raises(InputError, match="chunks="):
            open_vsp(path, bad)


def test_file_larger_than_memory_is_refused_only_if_read_whole(tmp_path):
    traces = dask.array.zeros((10**6, 1000, 1000), chunks=(10**4, -1, -1), dtype="f4")
    huge = xqattn.from_array(traces, np.arange(1000), 0.002)
    huge.to_zarr(tmp_path / "huge.zarr", compute=False, zarr_format=2)
    with pytest.warns(xqattn.XqattnWarning, match="lacks 100 of the 100 chunks"):
        assert open_vsp(tmp_path / "huge.zarr").sizes["shot"] == 10**6
    with pytest.warns(match="lacks"), pytest.raises(TooLargeError, match=r"4,000.0 GB.*chunks="):
        xqattn.open_result(tmp_path / "huge.zarr")


def test_file_from_another_program(tmp_path):
    axes = {
        "time": ("time", 2 * np.arange(50), {"units": "milliseconds since the shot"}),
        "depth": DEPTH[::-1],
    }
    xr.Dataset({"vz": (("time", "depth"), noise(4).T)}, axes).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="depth_units="):
        open_vsp(tmp_path / "a.nc")
    ds = open_vsp(tmp_path / "a.nc", depth_units="ft")
    assert_allclose(ds.time, 0.002 * np.arange(50))
    assert_array_equal(ds.vz.T, noise(4)[::-1])
    assert (ds.depth.units, ds.time.units) == ("ft", "s")
    with pytest.raises(InputError, match="headers= does not apply"):
        open_vsp(tmp_path / "a.nc", headers={"depth": 41})


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_cut_off_netcdf(tmp_path, kind):
    path = tmp_path / "a.nc"
    shot().to_netcdf(path, format=kind, engine="netcdf4")
    assert open_vsp(path, None).equals(shot())
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(FileFormatError, match="cut off"):
        open_vsp(path)


def test_damaged_zarr(tmp_path):
    path = shot().attn.save(tmp_path / "a::b.zarr", zarr_format=2)
    (path / "amplitude" / "0.0").write_bytes(bytes(40))
    with pytest.raises(FileFormatError, match="damaged"):
        xqattn.open_result(path)


def test_result_is_not_a_vsp(tmp_path):
    xr.Dataset({"q": ("depth", [40.0])}, attrs={"method": "srm"}).attn.save(tmp_path / "q.nc")
    with pytest.raises(FileFormatError, match="open_result"):
        open_vsp(tmp_path / "q.nc")
    info = file_info(tmp_path / "q.nc")
    assert (info.problem, info.facts["method"]) == (None, "srm")


def test_zarr_through_fsspec(tmp_path):
    folder = f"memory://{tmp_path.name}"
    for seed in (1, 2):
        shot(seed).to_zarr(f"{folder}/shot{seed}.zarr", zarr_format=2)
    assert open_vsp(f"{folder}/shot1.zarr").equals(shot(1))
    assert_array_equal(open_vsp(f"{folder}/*.zarr").amplitude[1], noise(4, seed=2))
    assert open_vsp(shot().attn.save(tmp_path / "a.zarr").as_uri()).equals(shot())
    with pytest.raises(FileNotFoundError):
        open_vsp(f"{folder}/absent.zarr")


def test_one_segy_file_a_shot(tmp_path):
    for number, levels in ((1, DEPTH), (2, DEPTH[1:]), (10, DEPTH)):
        write_segy(
            tmp_path / f"s{number}.sgy", noise(len(levels), seed=number), levels, code=number
        )
    ds = open_vsp(tmp_path / "s*.sgy", {"shot": 2})
    assert_array_equal(ds.amplitude[2], noise(4, seed=10))
    assert_array_equal(ds.amplitude[1, 1:], noise(3, seed=2))
    assert ds.amplitude[1, 0].isnull().all()
    assert ds.file.values.tolist() == ["s1.sgy", "s2.sgy", "s10.sgy"]


def test_one_segy_file_a_level_or_a_component(tmp_path):
    paths = [write_segy(tmp_path / f"{i}.sgy", noise(4)[[i]], DEPTH[[i]]) for i in range(4)]
    assert_array_equal(open_vsp(paths).amplitude, noise(4))
    paths = [write_segy(tmp_path / f"{i}.sgy", noise(4, seed=i), DEPTH) for i in range(3)]
    assert_array_equal(open_vsp(paths, components="zxy").amplitude.loc["y"], noise(4, seed=2))


def test_files_that_do_not_belong_together(tmp_path):
    first = write_segy(tmp_path / "a.sgy", noise(4), DEPTH)
    for options, message in (({"dt": 0.001}, "sample interval"), ({"binary": {3255: 2}}, "feet")):
        with pytest.raises(FileFormatError, match=message):
            open_vsp([first, write_segy(tmp_path / "b.sgy", noise(4), DEPTH, **options)])
    stored = shot().attn.save(tmp_path / "a.nc")
    with pytest.raises(FileFormatError, match="share a format"):
        open_vsp([first, stored])
    with pytest.raises(InputError, match="different time axes"):
        open_vsp([stored, shot().isel(time=slice(9)).attn.save(tmp_path / "b.nc")])


def test_stored_shots_keep_levels_across_precision_and_units(tmp_path, no_compute):
    single = shot(1).assign_coords(depth=shot().depth.astype("f4"), offset=200.0)
    feet = shot(2, DEPTH[1:] / 0.3048, "ft").assign_coords(offset=1000.0)
    parts = {"a.nc": single, "b.zarr": shot().assign_coords(offset=250.0), "c.nc": feet}
    paths = [part.attn.save(tmp_path / name) for name, part in parts.items()]
    with no_compute():
        ds = open_vsp(paths)
    assert_array_equal(ds.depth, DEPTH)
    assert_allclose(ds.offset, [200, 250, 304.8])
    assert_array_equal(ds.amplitude[:2], [noise(4, seed=1), noise(4)])
    assert_array_equal(ds.amplitude[2, 1:], noise(3, seed=2))
    assert ds.depth.units == "m"


def test_stored_parts_join_along_depth_or_their_own_shots(tmp_path):
    whole = xqattn.from_array(noise(16).reshape(4, 4, 50), DEPTH, 0.002, first_break=[0.05] * 4)
    whole = whole.assign_coords(shot=[5, 6, 7, 8], offset=("shot", [1.0, 2, 3, 4]))
    for dim in ("shot", "depth"):
        for part in (0, 1):
            whole.isel({dim: slice(2 * part, 2 * part + 2)}).attn.save(tmp_path / f"{dim}{part}.nc")
        joined = open_vsp(tmp_path / f"{dim}?.nc").drop_vars("file", errors="ignore")
        assert joined.broadcast_equals(whole)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_convert_streams(tmp_path, monkeypatch, name):
    traces = noise(400, 5000)
    source = write_segy(tmp_path / "in.sgy", traces, 100 + np.arange(400), code=1)
    monkeypatch.setattr(saving, "_SMALL_BYTES", 0)
    xqattn.convert(write_segy(tmp_path / "warm.sgy", noise(4), DEPTH), tmp_path / name)
    steps = []
    options = {"chunks": {"depth": 20}, "progress": lambda *step: steps.append(step)}
    tracemalloc.start()
    with dask.config.set(num_workers=1):
        xqattn.convert(source, tmp_path / name, overwrite=True, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < traces.nbytes / 2
    assert len(steps) >= 20
    assert open_vsp(tmp_path / name, None).equals(open_vsp(source, None))


def test_info_on_a_file_that_opens(tmp_path):
    path = write_segy(tmp_path / "a.sgy", noise(4), DEPTH, text="C 1 CLIENT", binary={3213: 9})
    info = file_info(path)
    assert (info.format, info.text_header, info.problem) == ("SEG-Y", "C 1 CLIENT", None)
    assert info.fields == [(41, "ReceiverGroupElevation", -104540, -100010, 4)]
    assert "bytes 41-44" in info.depth
    assert "scalar -100" in info.depth
    assert info.facts["time"] == "0 to 0.098 s, every 0.002"
    assert len(info.warnings) == 1


def test_info_on_files_that_are_refused(tmp_path):
    path = write_segy(tmp_path / "a.sgy", noise(4), text="C 1 MD IN 233")
    info = file_info(overwrite_field(path, 233, ">f", DEPTH))
    assert "headers=" in info.problem
    assert info.fields == [(233, "UnassignedInt1 (read as float32)", 1000.1, 1045.4, 4)]
    assert file_info(path, headers={"depth": "233:float32"}).problem is None
    path.write_bytes(path.read_bytes()[:-7])
    assert "cut off" in file_info(path).problem
    assert file_info(path).text_header == "C 1 MD IN 233"
    info = file_info(write_segy(path, noise(4), DEPTH, binary={3255: 0}))
    assert "depth_units=" in info.problem
    assert info.depth.startswith("1000.1 to 1045.4, from bytes 41-44")


def test_saved_gather(tmp_path):
    source = write_segy(tmp_path / "a.sgy", noise(3), fields={37: [-50, 50, 150]})
    with pytest.warns(XqattnWarning, match="surface gather"):
        xqattn.convert(source, tmp_path / "a.zarr")
    assert xqattn.open_gather(tmp_path / "a.zarr").equals(xqattn.open_gather(source))


@pytest.mark.parametrize(
    ("sizes", "error"), [((10**12, 4, 9), FileFormatError), ((10**6,) * 3, TooLargeError)]
)
def test_netcdf_that_claims_an_absurd_size(tmp_path, sizes, error):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip(("shot", "depth", "time"), sizes, strict=True):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", (dim,), chunksizes=(4,) if size < 99 else (10**5,))
        file.createVariable("amplitude", "f8", ("shot", "depth", "time"), chunksizes=(1, 4, 9))
    with pytest.raises(error):
        xqattn.open_result(tmp_path / "a.nc", "auto")
