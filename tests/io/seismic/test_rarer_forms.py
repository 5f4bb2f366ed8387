"""Sound files in rarer forms open, and what they or their user say of depth is heeded."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.io.seismic import segy_files as files
from tests.io.seismic.remedies import offered, said
from xqattn.io.info import file_info

DEPTH = np.arange(200, 1001, 100.0)
TRACES = files.pulses(DEPTH)


def assert_is_the_well(ds, traces=TRACES):
    np.testing.assert_allclose(ds.depth, DEPTH)
    np.testing.assert_allclose(ds.amplitude, traces, atol=1e-6)


def labelled(depth, **attrs):
    axes = {"depth": ("depth", depth, {"units": "m", **attrs}), "time": 0.002 * np.arange(300)}
    return xr.Dataset({"amplitude": (("depth", "time"), TRACES)}, axes)


@pytest.fixture(params=["segy", "stream", "array"])
def with_depths(request, tmp_path):
    if request.param == "stream":
        obspy = pytest.importorskip("obspy")
        stream = obspy.Stream([obspy.Trace(trace, {"delta": 0.002}) for trace in TRACES])
        return lambda depth, **more: said(xqattn.from_obspy, stream, depth, "m", **more)
    np.save(path := tmp_path / "well.npy", TRACES)
    if request.param == "segy":
        path = files.write_segy(tmp_path / "well.sgy", TRACES)
    given = {"depth_units": "m", "dt": 0.002}
    return lambda depth, **more: said(xqattn.open_vsp, path, depth=depth, **given, **more)


def test_listed_elevations_need_a_datum(with_depths):
    ds, message = with_depths(150 - DEPTH)
    assert ds is None
    assert_is_the_well(with_depths(150 - DEPTH, **offered(message, 150)[0])[0])


@pytest.mark.parametrize("surface", [500, 1500])
def test_positions_that_the_arrivals_contradict(tmp_path, surface):
    path = files.write_segy(tmp_path / "well.sgy", TRACES)
    for source, given in ((path, {"depth": surface - DEPTH}), (labelled(surface - DEPTH), {})):
        turned, confirmed = offered(said(xqattn.open_vsp, source, **given)[1], surface)
        assert_is_the_well(xqattn.open_vsp(source, **given, **turned))
        assert not said(xqattn.open_vsp, source, **given, **confirmed)[1]


def test_depths_from_a_table_or_an_array(with_depths, tmp_path):
    np.save(tmp_path / "depth.npy", DEPTH)
    assert_is_the_well(with_depths(tmp_path / "depth.npy")[0])
    for heading, words in (("MD (m)", ""), ("MD (ft)", "depth_units='ft'"), ("TVD (m)", "TVD")):
        np.savetxt(tmp_path / "depth.csv", DEPTH, header=heading, comments="")
        ds, message = with_depths(str(tmp_path / "depth.csv"))
        assert words in message
        assert ds is None if words else ds.depth.values.tolist() == DEPTH.tolist()


@pytest.mark.parametrize(
    "attrs", [{"units": "m TVD"}, {"comment": "TVD"}, {"long_name": "depth below sea level"}]
)
def test_an_attribute_that_speaks_of_vertical_depth(attrs):
    assert "not measured depths" in said(xqattn.open_vsp, labelled(DEPTH, **attrs))[1]


def test_positive_up_in_any_case():
    ds = labelled(1500 - DEPTH, positive="UP").assign_attrs(kb=1500)
    assert_is_the_well(said(xqattn.open_vsp, ds)[0])


@pytest.mark.parametrize(
    ("text", "headers"), [("C 1 RECEIVER DEPTHS ARE TVD", None), ("BYTE 197: TVD", {"depth": 197})]
)
def test_a_text_header_that_speaks_of_vertical_depth(tmp_path, text, headers):
    path = files.write_segy(tmp_path / "well.sgy", TRACES, DEPTH, fields={197: DEPTH}, text=text)
    message = said(xqattn.open_vsp, path, headers=headers)[1]
    assert "TVD" in message
    assert_is_the_well(xqattn.open_vsp(path, **{"headers": headers} | offered(message)[-1]))


@pytest.mark.parametrize("field", [139, 205, 211, 229])
def test_further_settings_that_change_down_the_well(tmp_path, field):
    fields = {205: 1, 211: 6, 225: 5} | {field: np.where(DEPTH > 600, 7, 0)}
    path = files.write_segy(tmp_path / "well.sgy", TRACES, DEPTH, fields=fields, binary={3501: 1})
    assert "varies" in said(xqattn.open_vsp, path)[1]


@pytest.mark.parametrize(
    ("write", "before", "after"),
    [
        (files.write_segy, b"   1SY1.0RECORD".ljust(128), b""),
        (files.write_segy, b"", b"END OF REEL 1\r\n" * 20),
        (files.write_su, b"", bytes(512)),
    ],
)
def test_a_label_or_a_closing_note_is_no_damage(tmp_path, write, before, after):
    path = write(tmp_path / ("a.su" if write is files.write_su else "a.sgy"), TRACES, depth=DEPTH)
    path.write_bytes(before + path.read_bytes() + after)
    assert_is_the_well(xqattn.open_vsp(path, depth_units="m"))


@pytest.mark.parametrize("stated", [0, 3])
def test_the_first_extension_speaks_for_its_trace(tmp_path, stated):
    path = files.write_segy(tmp_path / "well.sgy", TRACES, fields={115: 0}, binary={3221: 0})
    files.overwrite(files.with_extension(path, DEPTH.size, {41: DEPTH}), 3507, ">i", stated)
    files.overwrite_field(path, 240 + 137, ">I", [300] * DEPTH.size)
    files.overwrite_field(path, 240 + 17, ">q", [2**33] * DEPTH.size)
    assert_is_the_well(ds := xqattn.open_vsp(path))
    assert (ds.record == 2**33).all()


def test_ibm_words_with_one_exponent_are_offered(tmp_path):
    words = 0x43000000 | (DEPTH * 2**12).astype(int)
    info = file_info(files.write_segy(tmp_path / "well.sgy", TRACES, fields={41: words}))
    assert "'ibm', 1)} for 200 to 1000" in info.problem


@pytest.mark.parametrize(
    ("keyword", "texts", "factor"),
    [
        ("DESCALING_FACTOR", ("1 mV", "0.25 mV"), 4),
        ("DESCALING_FACTOR", ("1.0D+00", "2.5D-01"), 4),
        ("STACK", ("1 shot", "4 shots"), 4),
        ("POLARITY", ("NORMAL", "REVERSED"), -1),
    ],
)
def test_seg2_numbers_with_words(tmp_path, keyword, texts, factor):
    pytest.importorskip("obspy")
    common = {"SAMPLE_INTERVAL": "0.002 SEC"}
    words = [
        common | {"RECEIVER_LOCATION": f"0 0 {-z}", keyword: texts[z > 600]} for z in DEPTH.tolist()
    ]
    recorded = TRACES * np.where(DEPTH > 600, factor, 1).astype("f4")[:, None]
    ds, _ = said(xqattn.open_vsp, files.write_seg2(tmp_path / "well.sg2", recorded, words))
    assert_is_the_well(ds)
    assert ds.time[1] == 0.002
