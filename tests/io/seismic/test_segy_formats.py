"""Sample formats, byte orders, time axes and damaged files."""

import pickle
import struct
import warnings

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.segy_files import DTYPES, noise, overwrite, write_segy, write_su
from xqattn import FileFormatError, InputError, XqattnError, XqattnWarning, open_vsp

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = [100.0, 110.0, 120.0, 130.0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "well.sgy"


def gaussian(count=4, samples=500):
    return np.random.default_rng(1).normal(size=(count, samples)).astype("f4") * 20


def test_reference_well_needs_no_option(reference_data, no_compute):
    file = reference_data / "reference-well" / "total.sgy"
    with no_compute():
        ds = open_vsp(file)
    assert ds.amplitude.chunks is not None
    assert_array_equal(ds.depth, np.arange(250, 1651, 10))
    assert ds.depth.units == "m"
    assert_allclose(ds.time, 0.002 * np.arange(1001), atol=1e-12)
    with segyio.open(file, ignore_geometry=True) as same:
        assert_array_equal(ds.amplitude, same.trace.raw[:])


@pytest.mark.parametrize("order", ["msb", "lsb"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 8])
def test_every_shared_format(reference_data, code, order):
    file = reference_data / "segy-formats" / f"Format{code}{order}.sgy"
    ds = open_vsp(file, headers={"depth": 193})
    with segyio.open(file, ignore_geometry=True, endian=order) as same:
        assert_array_equal(ds.amplitude, same.trace.raw[:].reshape(23, 18, 75))
    assert_array_equal(ds.shot, np.arange(111, 134))
    assert_allclose(ds.time, 0.004 + 0.004 * np.arange(75))


def test_shared_time_axes(reference_data):
    folder = reference_data / "segy-formats"
    delayed = open_vsp(folder / "delay-scalar.sgy", depth=[1])
    assert_allclose(delayed.time, 1 + 0.004 * np.arange(251))
    for name in ("interval-neg-bin-pos-trace.sgy", "interval-pos-bin-neg-trace.sgy"):
        with pytest.raises(FileFormatError, match=r"different sample intervals.*dt="):
            open_vsp(folder / name, depth=[1], depth_units="m")
        assert open_vsp(folder / name, depth=[1], depth_units="m", dt=0.002).time.size == 1
    with pytest.warns(XqattnWarning, match="2 such traces are ignored"):
        long = open_vsp(folder / "long.sgy", depth=[1, 2, 3], depth_units="m")
    assert_allclose(long.time, 0.001 * np.arange(60000))
    many = open_vsp(folder / "multi-text.sgy", depth=[1], depth_units="m")
    for ds, name in ((long, "long.sgy"), (many, "multi-text.sgy")):
        with segyio.open(folder / name, ignore_geometry=True) as same:
            assert_array_equal(ds.amplitude, same.trace.raw[:])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    code=st.sampled_from(list(DTYPES)),
    endian=st.sampled_from(["big", "little"]),
    microseconds=st.sampled_from([125, 250, 1000, 2000, 4000, 40000]),
    delay=st.integers(-200, 3000),
    byte=st.sampled_from([41, 37, 53]),
    sign=st.sampled_from([1, -1]),
    scalar=st.sampled_from([-1000, -10, -1, 0, 1, 10]),
    feet=st.booleans(),
    steps=st.permutations(range(1, 6)),
    samples=st.integers(2, 70),
    chunk=st.integers(1, 6),
)
def test_what_segyio_writes_reads_back(
    tmp_path_factory,
    code,
    endian,
    microseconds,
    delay,
    byte,
    sign,
    scalar,
    feet,
    steps,
    samples,
    chunk,
):
    depth, traces = 500 + 20 * np.array(steps), noise(5, samples)
    scalar = 0 if byte == 37 else scalar
    stored = sign * (depth * -scalar if scalar < 0 else depth // (scalar or 1))
    file = write_segy(
        tmp_path_factory.getbasetemp() / "property.sgy",
        traces,
        dt=microseconds / 1e6,
        fields={byte: stored, 69: scalar, 109: delay},
        binary={3255: 2 if feet else 1},
        code=code,
        endian=endian,
    )
    ds = open_vsp(file, {"depth": chunk, "time": 7 * chunk})
    assert ds.amplitude.dims == ("depth", "time")
    assert_array_equal(ds.amplitude, traces[np.argsort(depth)])
    assert_array_equal(ds.depth, np.sort(depth))
    assert ds.depth.units == ("ft" if feet else "m")
    assert_allclose(ds.time, delay / 1e3 + microseconds / 1e6 * np.arange(samples), atol=1e-12)


@pytest.mark.parametrize(("binary", "trace"), [(0, 500), (500, 0)])
def test_interval_from_the_field_that_has_one(path, binary, trace):
    write_segy(path, noise(4), DEPTH, fields={117: trace}, binary={3217: binary})
    assert_allclose(open_vsp(path).time, 0.0005 * np.arange(50))


@pytest.mark.parametrize(("binary", "trace"), [(0, 0), (2000, 1000), (0, [500, 500, 250, 500])])
def test_missing_or_conflicting_interval_needs_dt(path, binary, trace):
    write_segy(path, noise(4), DEPTH, fields={117: trace}, binary={3217: binary})
    with pytest.raises(FileFormatError, match=r"sample interval.*dt="):
        open_vsp(path)
    assert_allclose(open_vsp(path, dt=0.00025).time, 0.00025 * np.arange(50))
    with pytest.raises(InputError, match="in seconds"):
        open_vsp(path, dt=2)


def test_extended_interval(path):
    write_segy(path, noise(4), DEPTH, dt=62e-6)
    with pytest.warns(XqattnWarning, match="dt=6.25e-05"):
        open_vsp(path)
    overwrite(overwrite(path, 3273, ">d", 62.5), 3501, "BB", 2, 0)
    assert_allclose(open_vsp(path).time, 62.5e-6 * np.arange(50), rtol=1e-12)


def test_rubbish_in_the_free_bytes_of_an_old_file_is_ignored(path):
    write_segy(path, noise(4), DEPTH, fields={109: 100, 215: 1234})
    overwrite(path, 3261, "240s", bytes(range(1, 241)))
    overwrite(path, 3501, "100s", bytes(range(64, 164)))
    assert_allclose(open_vsp(path).time, 0.1 + 0.002 * np.arange(50))


@pytest.mark.parametrize(("trailers", "count"), [(1, 0), (-1, 4), (-1, 0), (1, 4)])
def test_trailer_records_are_not_traces(path, trailers, count):
    traces = noise(4, 340)  # Two of these are as long as a trailer record.
    write_segy(path, traces, DEPTH)
    overwrite(overwrite(path, 3501, "BB", 2, 0), 3513, ">QQi", count, 0, trailers)
    path.write_bytes(path.read_bytes() + b"((SEG: EndText))".ljust(3200))
    assert_array_equal(open_vsp(path).amplitude, traces)


@pytest.mark.parametrize(("minor", "code"), [(0, ">i"), (1, ">h")])
def test_extended_text_and_trace_headers(path, minor, code):
    traces = noise(4)
    content = write_segy(path, traces, DEPTH).read_bytes()
    rows = [content[3600 + 440 * i :][:440] for i in range(4)]
    longer = [row[:240] + struct.pack(">d", 7.5).ljust(240, b"\0") + row[240:] for row in rows]
    text = b"SURVEYED TWICE".ljust(3200) + b"((SEG: EndText))".ljust(3200)
    path.write_bytes(content[:3600] + text + b"".join(longer))
    overwrite(overwrite(path, 3501, ">BBhh", 2, minor, 1, -1), 3507, code, 1)
    ds = open_vsp(path, headers={"tilt": (241, "float64")})
    assert_array_equal(ds.amplitude, traces)
    assert ds.tilt == 7.5
    assert "SURVEYED TWICE" in ds.text_header


@pytest.mark.parametrize("order", [">", "<"])
def test_three_byte_integers_and_their_weight(path, order):
    values = [-(2**23), -1, 0, 2**23 - 1]
    endian = "big" if order == ">" else "little"
    write_segy(path, noise(1, 3), [100], fields={115: 4, 169: 2}, binary={3221: 4}, endian=endian)
    packed = b"".join(value.to_bytes(3, endian, signed=True) for value in values)
    overwrite(overwrite(path, 3225, order + "h", 7), 3841, "12s", packed)
    assert_array_equal(open_vsp(path).amplitude[0], np.array(values) / 4)


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize(("true", "label", "read"), [(5, 1, "IEEE"), (1, 5, "IBM")])
def test_floats_under_the_wrong_label(path, endian, true, label, read):
    traces = gaussian()
    write_segy(path, traces, DEPTH, code=true, endian=endian)
    assert_allclose(open_vsp(path).amplitude, traces, rtol=1e-6)
    overwrite(path, 3225, ">h" if endian == "big" else "<h", label)
    with pytest.warns(XqattnWarning, match=f"Read as {read}"):
        assert_allclose(open_vsp(path).amplitude, traces, rtol=1e-6)
    assert_allclose(open_vsp(path, sample_format=read.lower()).amplitude, traces, rtol=1e-6)


@pytest.mark.parametrize("code", [1, 5])
def test_pulses_that_underflow_keep_their_label(path, code):
    square = (np.pi * 30 * (0.002 * np.arange(500) - np.linspace(0.2, 0.7, 60)[:, None])) ** 2
    traces = ((1 - 2 * square) * np.exp(-square)).astype("f4")
    write_segy(path, traces, 100 + 10 * np.arange(60), code=code)
    assert_allclose(open_vsp(path).amplitude, traces, rtol=1e-6, atol=1e-30)


def test_unnormalised_ibm_is_decoded(path):
    write_segy(path, noise(1, 4), [100], code=1)
    overwrite(path, 3841, ">4I", 0x46000064, 0xC6000001, 0x44000180, 0x40000000)
    with pytest.raises(FileFormatError, match="sample_format="):
        open_vsp(path)
    assert_array_equal(open_vsp(path, sample_format="ibm").amplitude[0], [100, -1, 1.5, 0])


def test_delay_that_varies_by_trace(path):
    def pulse(time):
        return np.exp(-(((time - 0.25) / 0.008) ** 2))

    delay = np.array([100, 104, 120.5, 151.3])
    traces = pulse(delay[:, None] / 1000 + 0.002 * np.arange(150))
    write_segy(path, traces, DEPTH, fields={109: np.round(delay * 10), 215: -10})
    ds = open_vsp(path, {"depth": 1})
    assert_allclose(ds.time, 0.1 + 0.002 * np.arange(176))
    assert_allclose(ds.amplitude, np.tile(pulse(ds.time), (4, 1)), atol=1e-6)
    assert_allclose(open_vsp(path, start_time=-0.01).time, -0.01 + 0.002 * np.arange(150))
    assert open_vsp(path, headers={"delay": None}).time[0] == 0


def test_absurd_delays_are_refused(path):
    write_segy(path, noise(4), DEPTH, fields={109: [0, 0, 32000, 0], 215: 10000})
    with pytest.raises(FileFormatError, match="start_time="):
        open_vsp(path)


@pytest.mark.parametrize("size", [0, 100, 3600, 3700, 3900, 4500, 5359])
def test_cut_off_file(path, size):
    path.write_bytes(write_segy(path, noise(4), DEPTH).read_bytes()[:size])
    with pytest.raises(FileFormatError, match=r"well.sgy is (cut off|empty)"):
        open_vsp(path)


def test_file_cut_between_traces(path):
    write_segy(path, noise(4), DEPTH, binary={3213: 4})
    path.write_bytes(path.read_bytes()[:-440])
    with pytest.warns(XqattnWarning, match="may be cut off"):
        open_vsp(path)


@pytest.mark.parametrize(
    ("byte", "code", "value"), [(3513, ">Q", 2**60), (3507, ">i", 2**30), (3529, ">i", 2**30)]
)
def test_header_that_claims_an_absurd_size(path, byte, code, value):
    overwrite(overwrite(write_segy(path, noise(4), DEPTH), 3501, "BB", 2, 0), byte, code, value)
    with pytest.raises(FileFormatError, match="cut off, or its header is wrong"):
        open_vsp(path)


def test_wrong_sample_count_in_the_binary_header(path):
    overwrite(write_segy(path, noise(4), DEPTH), 3221, ">H", 65535)
    with pytest.warns(XqattnWarning, match="65,535 samples"):
        assert_array_equal(open_vsp(path).amplitude, noise(4))
    write_segy(path, noise(4), DEPTH, fields={115: 0}, binary={3221: 30000})
    with pytest.raises(FileFormatError, match="30,000 samples"):
        open_vsp(path)


def test_traces_of_different_lengths_are_refused(path):
    write_segy(path, noise(4), DEPTH, fields={115: [50, 40, 60, 50]})
    with pytest.raises(FileFormatError, match=r"Trace 2 .* differ in length"):
        open_vsp(path)


def test_random_damage_gives_data_or_one_of_our_errors(path):
    warnings.simplefilter("ignore", XqattnWarning)
    warnings.simplefilter("error", RuntimeWarning)
    random = np.random.default_rng(0)
    whole = overwrite(write_segy(path, noise(4), DEPTH), 3501, "BB", 2, 0).read_bytes()
    places = np.r_[3212:3230, 3268:3280, 3500:3532, 3600:3720, 4040:4160]
    opened = 0
    for _ in range(150):
        content = np.frombuffer(whole, np.uint8).copy()
        content[random.choice(places, 4)] = random.integers(0, 256, 4)
        path.write_bytes(content.tobytes())
        try:
            opened += open_vsp(path, None).amplitude.ndim >= 2
        except XqattnError:
            continue
    assert 0 < opened < 150


def test_graph_pickles_and_notices_a_changed_file(path, monkeypatch):
    write_segy(path, noise(4), DEPTH)
    monkeypatch.chdir(path.parent)
    ds = pickle.loads(pickle.dumps(open_vsp(path.name, {"depth": 1})))
    monkeypatch.chdir(path.parent.parent)
    assert_array_equal(ds.amplitude, noise(4))
    write_segy(path, noise(3), DEPTH[:3])
    with pytest.raises(FileFormatError, match="changed since it was opened"):
        ds.compute()


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("samples", [500, 257])  # 257 reads the same in both byte orders.
def test_su_in_either_byte_order(tmp_path, endian, samples):
    traces = gaussian(4, samples)
    file = write_su(tmp_path / "well.su", traces, endian, depth=DEPTH, fields={109: 20, 215: -10})
    with pytest.raises(InputError, match="depth_units="):
        open_vsp(file)
    ds = open_vsp(file, depth_units="ft")
    assert_array_equal(ds.amplitude, traces)
    assert_allclose(ds.time, 0.02 + 0.002 * np.arange(samples))
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(FileFormatError, match="cut off"):
        open_vsp(file, depth_units="ft")


def test_format_is_told_by_content(path, tmp_path):
    write_segy(path, noise(4), DEPTH).rename(tmp_path / "TAPE01")
    assert open_vsp(tmp_path / "TAPE01").sizes["depth"] == 4
    for content, message in ((b"\x1f\x8b\x08" + bytes(5000), "Unpack"), (b"text " * 999, "format")):
        path.write_bytes(content)
        with pytest.raises(FileFormatError, match=message):
            open_vsp(path)
    with pytest.raises(FileFormatError, match="glob"):
        open_vsp(tmp_path)
    with pytest.raises(FileNotFoundError):
        xqattn.open_vsp(tmp_path / "absent.sgy")
