"""The optional readers: ObsPy streams and SEG-2, DASCore patches and DAS files."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.segy_files import noise, write_seg2, write_segy
from xqattn import FileFormatError, InputError, MissingExtraError, XqattnWarning, open_vsp
from xqattn.io.info import file_info

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")


@pytest.fixture
def obspy():
    return pytest.importorskip("obspy")


@pytest.fixture
def dascore():
    return pytest.importorskip("dascore")


def test_seg2_delay_and_descaling_are_applied(obspy, tmp_path):
    keywords = [
        {"RECEIVER_LOCATION": "0 0 -30", "DELAY": 0.011, "DESCALING_FACTOR": 0.5},
        {"RECEIVER_LOCATION": "0 0 -20", "DELAY": 0.010, "DESCALING_FACTOR": 4},
    ]
    path = write_seg2(tmp_path / "1.dat", noise(2), keywords)
    ds = open_vsp(path)
    assert_allclose(ds.time, 0.01 + 0.0005 * np.arange(52))
    assert_array_equal(ds.amplitude, [[*noise(2)[1] * 4, 0, 0], [0, 0, *noise(2)[0] / 2]])
    assert (ds.depth.values.tolist(), ds.depth.units) == ([20, 30], "ft")
    with pytest.warns(UserWarning, match="SEG2|DELAY"):
        stream = obspy.read(path)
    assert xqattn.from_obspy(stream).equals(ds)
    assert [field.name for field in file_info(path).fields] == list(keywords[0])


def test_seg2_file_for_each_level(obspy, tmp_path):
    for level in range(4):
        write_seg2(tmp_path / f"{level}.sg2", noise(3, seed=level), [{}] * 3)
    with pytest.raises(InputError, match="depth="):
        open_vsp(tmp_path / "*.sg2")
    ds = open_vsp(tmp_path / "*.sg2", depth=[40, 30, 20, 10], components="zxy")
    assert_array_equal(ds.amplitude.sel(depth=30), noise(3, seed=1))


@pytest.mark.parametrize("size", [10, 100, 400, 700])
def test_cut_off_seg2(obspy, tmp_path, size):
    path = write_seg2(tmp_path / "1.sg2", noise(1), [{}])
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(FileFormatError, match="cut off"):
        open_vsp(path, depth=[1])


def test_shared_seg2(obspy, reference_data):
    path = reference_data / "gathers" / "three-channel.seg2"
    with pytest.warns(XqattnWarning, match="RECEIVER_LOCATION"):
        ds = open_vsp(path)
    assert_allclose(ds.time, 62.5e-6 * np.arange(4096), rtol=1e-12)
    last = np.frombuffer(path.read_bytes()[-4 * 4096 :], "<f4")
    assert_allclose(ds.amplitude[2], last * 1.6985e-4, rtol=1e-6)


def test_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(MissingExtraError, match="pip install obspy"):
        open_vsp(write_seg2(tmp_path / "1.sg2", noise(1), [{}]))


def test_stream_with_channels_and_absolute_times(obspy):
    shot = obspy.UTCDateTime(2020, 1, 1)
    stream = obspy.Stream(
        obspy.Trace(trace, {"delta": 0.002, "channel": f"GP{'ENZ'[i % 3]}", "starttime": shot})
        for i, trace in enumerate(noise(6))
    )
    ds = xqattn.from_obspy(stream, [100, 110], "m", shot_time=shot + 0.02)
    assert_array_equal(ds.amplitude.sel(component="z"), noise(6)[2::3])
    assert_allclose(ds.time, -0.02 + 0.002 * np.arange(50), atol=1e-12)
    for trace in stream[3:]:
        trace.stats.starttime += 600
    with pytest.raises(InputError, match="shot_time="):
        xqattn.from_obspy(stream, [100, 110], "m")
    later = xqattn.from_obspy(stream, [100, 110], "m", shot_time=[shot] * 3 + [shot + 600] * 3)
    assert later.equals(xqattn.from_obspy(stream, [100, 110], "m", start_time=0))
    stream[0].stats.delta = 0.001
    with pytest.raises(InputError, match="different sample intervals"):
        xqattn.from_obspy(stream, [100, 110], "m", start_time=0)


def test_stream_from_segy_keeps_its_delay(obspy, tmp_path):
    path = write_segy(tmp_path / "a.sgy", noise(2), [100, 110], fields={109: 40})
    assert xqattn.from_obspy(obspy.read(path, "SEGY"), [100, 110], "m").equals(open_vsp(path))


def fibre(dascore, **attrs):
    time = np.datetime64("2020-01-01T00:00:00") + np.arange(50) * np.timedelta64(1, "ms")
    patch = dascore.Patch(
        data=noise(10).T,
        coords={"time": time, "distance": 1000 + 10.0 * np.arange(10)},
        dims=("time", "distance"),
        attrs={"data_type": "strain_rate", "gauge_length": 10.0, **attrs},
    )
    return patch.set_units(distance="m")


def test_fibre_is_tied_to_depth(dascore):
    patch = fibre(dascore)
    with pytest.warns(XqattnWarning, match="taken for the depth"):
        assert xqattn.from_dascore(patch).depth[0] == 1000
    ds = xqattn.from_dascore(patch, {1025: 0}, "ft", shot_time="2020-01-01T00:00:00.010")
    assert_allclose(ds.depth * 0.3048, 5 + 10 * np.arange(7))
    assert_allclose(ds.time, -0.01 + 0.001 * np.arange(50), atol=1e-12)
    assert_array_equal(ds.amplitude, noise(10)[3:])
    assert (ds.sensor, ds.gauge_length) == ("strain_rate", pytest.approx(10 / 0.3048))
    up_leg = xqattn.from_dascore(patch, {1050: 36, 1090: 0})
    assert_allclose(up_leg.depth, [0, 9, 18, 27, 36])
    assert_array_equal(up_leg.amplitude, noise(10)[:4:-1])
    listed = xqattn.from_dascore(patch, [np.nan] * 5 + [36, 27, 18, 9, 0])
    assert listed.equals(up_leg)


@pytest.mark.parametrize("depth", [{1000: 0, 1040: 40, 1080: 0}, {5000: 0}, [1, 2], {}, [1] * 10])
def test_bad_ties(dascore, depth):
    with pytest.raises(InputError, match="depth="):
        xqattn.from_dascore(fibre(dascore), depth)


def test_das_files_open_lazily_as_shots(dascore, tmp_path, no_compute):
    for number in (1, 2):
        dascore.write(fibre(dascore) * number, tmp_path / f"{number}.h5", "DASDAE")
    with no_compute():
        ds = open_vsp(tmp_path / "*.h5", {"depth": 3}, depth={1020: 0})
    assert_array_equal(ds.amplitude, [noise(10)[2:], 2 * noise(10)[2:]])
    assert ds.gauge_length == 10
    (tmp_path / "1.h5").write_bytes((tmp_path / "1.h5").read_bytes()[:2000])
    with pytest.raises(FileFormatError, match="cut off"):
        open_vsp(tmp_path / "1.h5")


def test_shared_das(dascore, reference_data):
    path = reference_data / "gathers" / "das-optodas.hdf5"
    ds = open_vsp(path, depth={33000: 0})
    assert_array_equal(ds.amplitude.T, dascore.read(path)[0].data)
    assert_allclose(ds.time, 0.002 * np.arange(5000))
    assert (ds.sensor, ds.gauge_length) == ("strain_rate", pytest.approx(10.213, abs=1e-3))
