"""What a file says of gains, filters and bad traces is applied or named, by every route in."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.remedies import offered, said
from tests.io.seismic.segy_files import noise, overwrite, pulses, write_seg2, write_segy, write_su
from xqattn import TraceFlag, XqattnWarning, open_vsp

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.array([100.0, 110, 120, 130])
STEP = np.array([1, 1, 10, 10])
DEAD, TURNED = TraceFlag.LEFT_OUT | TraceFlag.DEAD, TraceFlag.REPAIRED | TraceFlag.REVERSED


@pytest.fixture
def path(tmp_path):
    return tmp_path / "well.sgy"


@pytest.fixture
def seg2(tmp_path):
    pytest.importorskip("obspy")

    def write(traces, of_file=(), **columns):
        columns = {"RECEIVER_LOCATION": [f"0 0 {-z}" for z in DEPTH], **columns}
        words = [{key: values[i] for key, values in columns.items()} for i in range(4)]
        return write_seg2(tmp_path / "a.sg2", traces, words, **dict(of_file))

    return write


@pytest.mark.parametrize(
    "fields",
    [
        {31: STEP},
        {33: STEP},
        {121: [0, 0, 20, 20]},
        {123: [0, 0, 20, 20]},
        {205: 10 // STEP, 209: -1},
    ],
)
def test_a_gain_that_may_remain_is_named_and_both_remedies_work(path, fields):
    write_segy(path, noise(4) * STEP[:, None], DEPTH, fields=fields)
    undo, leave = offered(said(open_vsp, path)[1])
    assert_allclose(open_vsp(path, **undo).amplitude, noise(4), rtol=1e-6)
    assert_array_equal(open_vsp(path, **leave).amplitude, noise(4) * STEP[:, None])


def test_transduction_constants_with_a_unit_are_applied(path):
    constant = np.array([10, -10, 1, 1])
    write_segy(
        path, noise(4) * 10 / constant[:, None], DEPTH, fields={205: constant, 209: -1, 211: 6}
    )
    ds = open_vsp(overwrite(path, 3501, "BB", 1, 0))
    assert_allclose(ds.amplitude, noise(4), rtol=1e-6)
    assert (ds.amplitude.units, ds.trace_flag.values.tolist()) == ("m/s", [0, TURNED, 0, 0])


@pytest.mark.parametrize("byte", [103, 127, 129, 141, 145, 149, 151, 153, 155, 169, 203, 217, 225])
def test_a_setting_that_changes_down_the_well_is_named(path, byte):
    overwrite(write_segy(path, noise(4), DEPTH, fields={byte: STEP}), 3501, "BB", 1, 0)
    with pytest.warns(XqattnWarning, match=f"bytes {byte}-.* 1 to 10"):
        open_vsp(path)
    assert "setting" in open_vsp(path, headers={"setting": byte}).coords


def test_settings_may_differ_between_gathers(path):
    fields = {9: np.repeat([1, 2], 4), 37: np.repeat([100, 900], 4), 151: np.repeat([90, 200], 4)}
    assert open_vsp(write_segy(path, noise(8), np.tile(DEPTH, 2), fields=fields)).sizes["shot"] == 2


def test_gain_recovery_is_named(path, seg2):
    for file in (
        write_segy(path, noise(4), DEPTH, binary={3253: 3}),
        seg2(noise(4), AMPLITUDE_RECOVERY=["AGC 0.1"] * 4),
    ):
        with pytest.warns(XqattnWarning, match="AGC"):
            open_vsp(file)


def test_the_remedy_for_a_lag_keeps_the_delay(path):
    lag = np.array([0, 0, 4, 8])
    traces = pulses(4 * DEPTH + 2.5 * (lag - 50))
    write_segy(path, traces, DEPTH, fields={105: 10 * lag, 109: 500, 215: -10})
    ds = open_vsp(path, **offered(said(open_vsp, path)[1])[0])
    assert_allclose(ds.amplitude.idxmax("time"), 4 * DEPTH / 2500, atol=1e-9)


def test_dead_marks_go_to_trace_flag(path):
    assert "trace_flag" not in open_vsp(write_segy(path, noise(4), DEPTH))
    ds = open_vsp(write_segy(path, noise(4), DEPTH, fields={29: [1, 2, 1, 1]}))
    assert_array_equal(ds.trace_flag, [0, DEAD, 0, 0])
    ds = open_vsp(
        write_segy(
            path, noise(7), np.repeat(DEPTH, 2)[:7], fields={29: [12, 14, 12, 2, 12, 14, 12]}
        )
    )
    assert_array_equal(
        ds.trace_flag, [[0] * 4, [0, DEAD, 0, TraceFlag.LEFT_OUT | TraceFlag.ABSENT]]
    )


def test_a_saved_shot_without_marks_is_sound_beside_one_with_them(tmp_path, path):
    for name, codes in (("a.nc", [1, 2, 1, 1]), ("b.nc", 1)):
        xqattn.convert(write_segy(path, noise(4), DEPTH, fields={29: codes}), tmp_path / name)
    assert_array_equal(open_vsp(tmp_path / "?.nc").trace_flag, [[0, DEAD, 0, 0], [0] * 4])


def test_a_gauge_length_in_the_text_header(path):
    text = "C 1 UWI: 100/14-09-023-23W4/0\nC 2 DAS, GAUGE LENGTH: 30.48 M"
    ds = open_vsp(write_segy(path, noise(4), DEPTH, text=text, binary={3255: 2}))
    assert (ds.uwi, ds.gauge_length) == ("100/14-09-023-23W4/0", pytest.approx(100))


def test_seg2_marks_and_sums(seg2):
    sign = np.array([1, -1, 1, 1])
    kinds = ["SEISMIC_DATA", "SEISMIC_DATA", "DEAD", "SEISMIC_DATA"]
    file = seg2(noise(4) * (sign * STEP)[:, None], POLARITY=sign, STACK=STEP, TRACE_TYPE=kinds)
    ds, message = said(open_vsp, file)
    assert_array_equal(ds.trace_flag, [0, TURNED, DEAD, 0])
    assert_allclose(ds.amplitude[[0, 1, 3]], noise(4)[[0, 1, 3]], rtol=1e-6)
    assert_array_equal(open_vsp(file, **offered(message)[0]).amplitude[3], 10 * noise(4)[3])


@pytest.mark.parametrize(
    "key", ["HIGH_CUT_FILTER", "NOTCH_FREQUENCY", "FIXED_GAIN", "SKEW", "RECEIVER"]
)
def test_a_seg2_setting_that_changes_is_named(seg2, key):
    with pytest.warns(XqattnWarning, match=key):
        open_vsp(seg2(noise(4), **{key: STEP}))
    open_vsp(seg2(noise(4), **{key: ["10", "10.0"] * 2}))


@pytest.mark.parametrize(
    ("text", "date"),
    [
        *[
            (text, "2020-01-31")
            for text in ("31/JAN/2020", "01/31/2020", "2020-01-31", "31.1.2020")
        ],
        ("January 5, 2020", "2020-01-05"),
        *[(text, None) for text in ("01/02/2020", "31/JAN/20", "00/00/0000", "unknown", "1 2 x")],
    ],
)
def test_no_date_makes_a_seg2_file_damaged(seg2, text, date):
    ds = open_vsp(seg2(noise(4), {"ACQUISITION_DATE": text, "ACQUISITION_TIME": "25:61"}))
    assert ds.attrs.get("date") == date


def test_seg2_keywords_that_obspy_cannot_parse(seg2):
    file = seg2(
        noise(4),
        {"UNITS": "INCHES"},
        SAMPLE_INTERVAL=["0,001"] * 4,
        DELAY=[""] * 4,
        DESCALING_FACTOR=["2,5"] * 4,
    )
    ds = open_vsp(file)
    assert_allclose(ds.amplitude, 2.5 * noise(4))
    assert_allclose([ds.time[1], ds.depth[2]], [0.001, 10])
    file = seg2(noise(4), SAMPLE_INTERVAL=[None] * 4, DELAY=["none"] * 4)
    assert "dt=" in said(open_vsp, file)[1]
    assert "start_time=" in said(open_vsp, file, dt=0.001)[1]
    assert_allclose(open_vsp(file, dt=0.001, start_time=0.1).time[:2], [0.1, 0.101])


@pytest.mark.parametrize("kind", ["SEGY", "SU", "SEG2"])
@pytest.mark.parametrize("endian", ["big", "little"])
def test_a_stream_gives_what_its_file_gives(path, seg2, kind, endian):
    fields = {9: np.repeat([5, 6], 6), 29: [12, 14, 12, 2, 9, 9] * 2, 73: np.repeat([200, 700], 6)}
    fields |= {109: 20, 49: 300, 169: 2, 157: 2020, 159: 9}
    options = {"depth": np.tile([100, 100, 110, 110, 0, 0], 2), "fields": fields, "endian": endian}
    if kind == "SEG2":
        file = seg2(
            noise(4),
            {"ACQUISITION_DATE": "02/MAR/2020"},
            POLARITY=[1, -1, 1, 1],
            DESCALING_FACTOR=STEP,
            SOURCE_LOCATION=["50 0 0"] * 4,
            TRACE_TYPE=["DEAD", None, None, None],
        )
    elif kind == "SU":
        file = write_su(path.with_suffix(".su"), noise(12), **options)
    else:
        file = write_segy(path, noise(12), code=3, text="C 1 WELL: A-1", **options)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        stream = pytest.importorskip("obspy").read(file, kind)
    given = {"auxiliary": True, "depth_units": "m" if kind == "SU" else None}
    both = xqattn.from_obspy(stream, **given), open_vsp(file, **given)
    xr.testing.assert_identical(*(ds.assign_attrs(history="") for ds in both))
    assert {"offset", "trace_flag"} <= set(both[0].variables)


@pytest.mark.parametrize("tail", [b"\n", b"\r\n\x1a", bytes(1000), bytes(880)])
def test_padding_is_no_damage(path, tail):
    path.write_bytes(write_segy(path, noise(4), DEPTH).read_bytes() + tail)
    assert_array_equal(open_vsp(path).amplitude, noise(4))


def test_traces_of_different_lengths(path):
    parts = [
        write_segy(path, noise(2, n), DEPTH[at : at + 2]).read_bytes()
        for at, n in ((0, 50), (2, 70))
    ]
    path.write_bytes(parts[0] + parts[1][3600:])
    with pytest.warns(XqattnWarning, match="differ in length"):
        ds = open_vsp(path)
    assert_array_equal(ds.amplitude, [*np.pad(noise(2), ((0, 0), (0, 20))), *noise(2, 70)])


def test_remedies_for_a_wrong_label(path):
    overwrite(write_segy(path, noise(4), DEPTH, code=3), 3225, ">h", 5)
    assert_array_equal(open_vsp(path, **offered(said(open_vsp, path)[1])[0]).amplitude, noise(4))
    overwrite(write_segy(path, noise(4), DEPTH, endian="little"), 3225, ">h", 0)
    assert "sample_format=" in said(open_vsp, path)[1]
    assert_array_equal(open_vsp(path, sample_format="ieee", endian="little").amplitude, noise(4))
    write_segy(path, noise(4), DEPTH, fields={29: 2})
    assert_array_equal(open_vsp(path, **offered(said(open_vsp, path)[1])[0]).amplitude, noise(4))
    write_segy(path, noise(4), fields={41: -1000 * DEPTH * 4, 69: 0})
    assert_allclose(open_vsp(path, **offered(said(open_vsp, path)[1])[0]).depth, 40 * DEPTH)
    write_su(path, noise(4, 400), depth=DEPTH)
    assert "end its name in .su" in said(open_vsp, path)[1]
    ds = open_vsp(path.rename(path.with_suffix(".su")), depth_units="m")
    assert_array_equal(ds.amplitude, noise(4, 400))


def test_netcdf_named_like_das(tmp_path):
    ds = xqattn.from_array(noise(4), DEPTH, 0.002)
    assert open_vsp(ds.attn.save(tmp_path / "a.nc").rename(tmp_path / "a.h5")).equals(ds)
