"""LAS 3.0, DLIS, DataFrames and welly give the same logs, tops and surveys."""

import types

import lasio
import numpy as np
import pandas as pd
import pytest

import xqattn
from tests.io.wells.dlis_files import write_dlis
from xqattn import FileFormatError, InputError, XqattnWarning
from xqattn.io.wells.las.logs import as_logs

pytestmark = pytest.mark.filterwarnings("error")

DEPTH = 1000 + 2.0 * np.arange(8)
VP, RHO = 2500 + 100.0 * np.arange(8), 2200 + 20.0 * np.arange(8)
CURVES = {"DEPT.M": DEPTH, "DT.US/M": 1e6 / VP, "RHOB.K/M3": RHO}


def head(delimiter="SPACE", well="0012"):
    return f"~Version\nVERS. 3.0 :\nDLM. {delimiter} :\n~Well\nNULL. -1 :\nWELL. {well} : name\n"


def data_set(curves, rows=slice(None), titles=("~Curve", "~Ascii"), gap=" "):
    names = [name if ":" in name else f"{name} :" for name in curves]
    lines = [gap.join(map(str, row)) for row in zip(*curves.values(), strict=True)][rows]
    return "\n".join([titles[0], *names, titles[1], *lines, ""])


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "well.las").write_text(text)
        return tmp_path / "well.las"

    return file


def assert_clean(logs, depth=DEPTH):
    np.testing.assert_allclose([logs.depth, logs.vp, logs.density], [depth, VP, RHO], rtol=1e-6)


@pytest.mark.parametrize(
    ("delimiter", "gap", "text"),
    [("TAB", "\t", "silty sand"), ("COMMA", ",", '"sand, silty"'), ("SPACE", " ", '"silty sand"')],
)
def test_delimiters_and_quotes(file, delimiter, gap, text):
    curves = {"DEPT.M": DEPTH, "LITH. : {S}": [text] * 8} | CURVES
    logs = xqattn.read_las(file(head(delimiter) + data_set(curves, gap=gap)))
    assert_clean(logs)
    assert logs.attrs["well"] == "0012"


def test_each_set_keeps_its_own_names_and_runs_are_spliced(file):
    gamma = data_set({"DEPT.M": DEPTH, "GR.GAPI": 400 + 0 * DEPTH})
    sonic, density = ({"DEPT.M": DEPTH, key: CURVES[key]} for key in ("DT.US/M", "RHOB.K/M3"))
    feet = {"DEPT.FT": DEPTH / 0.3048, "DTCO.US/F": 304800 / VP}
    path = file(
        head() + gamma + data_set(sonic, slice(5)) + data_set(density) + data_set(feet, slice(4, 8))
    )
    assert_clean(xqattn.read_las(path))


def test_definitions_are_found_by_their_titles(file):
    first = data_set(CURVES, titles=("~Log_Definition[1]", "~Log_Data[1] | Log_Definition[1]"))
    other = {"DEPT.M": DEPTH, "GR.GAPI": 300 + DEPTH * 0, "NPHI.V/V": RHO}
    second = data_set(other, titles=("~Log_Definition[2]", "~Log_Data[2] | Log_Definition[2]"))
    (a, b), (c, d) = (text.split("~Log_Data") for text in (first, second))
    core = "~Core_Definition\nCORT.M :\n~Core_Data | Core_Definition\n1 2 3\n"
    assert_clean(xqattn.read_las(file(f"{head()}{a}{c}{core}~Log_Data{b}~Log_Data{d}")))


def test_runs_that_disagree_or_are_of_two_wells(file):
    faster = data_set(CURVES | {"DT.US/M": 8e5 / VP})
    with pytest.warns(XqattnWarning, match="differ by 25%.*run="):
        assert_clean(xqattn.read_las(file(head() + data_set(CURVES) + faster)))
    path = file(head(well="A") + faster + head(well="B") + data_set(CURVES))
    with pytest.raises(FileFormatError, match=r"1 is A, 2 is B.*run="):
        xqattn.read_las(path)
    assert_clean(xqattn.read_las(path, run=2))


@pytest.mark.parametrize(
    ("index", "per_unit", "unit"),
    [
        ("DEPT..1IN", 120, "ft"),
        ("DEPT.0.1 in", 120, "ft"),
        ("DEPT.IN", 12, "ft"),
        ("MD.CM", 100, "m"),
    ],
)
def test_fractions_of_a_depth_unit(file, index, per_unit, unit):
    curves = dict(zip([index, *list(CURVES)[1:]], [DEPTH * per_unit, 1e6 / VP, RHO], strict=True))
    path = file(f"{head()}{data_set(curves)}~Tops\nSand . {1004 * per_unit} :")
    assert xqattn.read_tops(path).item() == 1004
    logs = xqattn.read_las(path)
    assert_clean(logs)
    assert logs.depth.units == unit


def test_the_remedy_for_an_unknown_depth_unit_works(file):
    path = file(head() + data_set(CURVES | {"DEPT.M": DEPTH * 120}).replace("DEPT.M", "DEPT.TNTH"))
    with pytest.raises(FileFormatError, match=r"units=\{'DEPT': \.\.\.\}.*'0\.1in'"):
        xqattn.read_las(path)
    assert_clean(xqattn.read_las(path, units={"DEPT": "0.1in"}))


@pytest.mark.parametrize("index", ["DEPT.M : True vertical depth", "DEPTH_TVD.M :", "DEPT.MTVD :"])
def test_a_log_against_vertical_depth_says_so(file, index):
    path = file(head() + data_set(CURVES).replace("DEPT.M :", index))
    with pytest.warns(XqattnWarning, match="confirm with depth="):
        xqattn.read_las(path)
    assert_clean(xqattn.read_las(path, depth=index.partition(".")[0]))


def test_sea_level_is_refused_only_as_the_datum_of_depth(file):
    text = head() + data_set(CURVES)
    with pytest.raises(FileFormatError, match="from sea level"):
        xqattn.read_las(file(text.replace("DEPT.M :", "TVDSS.M :")))
    assert_clean(xqattn.read_las(file(text.replace("DEPT.M :", "DEPT.M : KB 30 m above MSL"))))


def test_tops_and_survey_of_las_3(file):
    tops = {"TOPN. : {S}": ['"Sand, upper"', "007", "#2 Coal", "None"], "TOPT.FT": [50, 70, 90, -1]}
    survey = {"MD.M": [0, 500], "TVD.M": [0, 250], "AZIM.DEG": [10, 10], "DEVI.DEG": [60, 60]}
    text = head("COMMA") + data_set(CURVES, gap=",")
    for root, curves in (("Tops", tops), ("Inclinometry", survey)):
        titles = (f"~{root}_Definition", f"~{root}_Data | {root}_Definition")
        text += data_set(curves, titles=titles, gap=", ")
    with pytest.warns(XqattnWarning, match="no depth for 'None'"):
        found = xqattn.read_tops(file(text))
    assert (found.values.tolist(), found.units) == ([50, 70, 90], "ft")
    assert found.formation.values.tolist() == ["Sand, upper", "007", "#2 Coal"]
    np.testing.assert_allclose(xqattn.read_deviation(file(text)).tvd, [0, 250])
    with pytest.raises(FileFormatError, match="vertical depth"):
        xqattn.read_tops(file(text.replace("TOPT.FT :", "TOPT.FT : Top depth, TVDSS")))


def test_dlis_frames(tmp_path):
    pytest.importorskip("dlisio")
    fine = 1000 + np.arange(15.0)
    frames = [
        {("TDEP", "0.1 in"): 120 * DEPTH[::-1], ("DTCO", "us/ft"): 304800 / VP[::-1]},
        {("TDEP", "ft"): fine, ("RHOZ", "g/cm3"): np.interp(fine, DEPTH, RHO) / 1000},
    ]
    path = write_dlis(tmp_path / "a.dlis", frames, "15/9-F-11")
    logs = xqattn.read_las(path)
    assert_clean(logs)
    assert (logs.depth.units, logs.attrs["well"]) == ("ft", "15/9-F-11")
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.raises(FileFormatError, match="dlisio cannot read"):
        xqattn.read_las(path)


def test_data_frames():
    frame = pd.DataFrame({"Depth (m)": DEPTH, "DT [us/m]": 1e6 / VP, "RHOB (g/cc)": RHO / 1000})
    assert_clean(xqattn.read_las(frame))
    assert_clean(xqattn.read_las(frame.set_index("Depth (m)")))
    bare = pd.DataFrame({"depth": DEPTH, "vp": VP, "density": RHO})
    with pytest.raises(FileFormatError, match="no unit"):
        xqattn.read_las(bare)
    assert_clean(xqattn.read_las(bare, units={"depth": "m"}))
    feet = xqattn.from_array(np.ones((2, 9)), [1, 2], 0.002, "ft")
    assert as_logs(bare, feet).depth.units == "ft"
    with pytest.raises(InputError, match="no depth"):
        xqattn.read_las(bare.drop(columns="depth"))


def test_objects_of_lasio_and_welly(file):
    las = lasio.read(file(head().replace("3.0", "2.0") + data_set(CURVES)))
    assert_clean(xqattn.read_las(las))
    # What we use of welly's Well and Curve, since welly is no dependency.
    well = type("Well", (), {"__module__": "welly.well", "name": "A", "uwi": "100"})()
    well.data = {
        c.mnemonic: types.SimpleNamespace(df=las.df()[[c.mnemonic]], units=c.unit, index_units="M")
        for c in las.curves[1:]
    }
    assert_clean(as_logs(well))
    assert as_logs(well).attrs["uwi"] == "100"
