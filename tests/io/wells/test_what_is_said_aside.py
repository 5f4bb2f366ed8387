"""Tables and logs that say what they hold in a note, a further column or a section's name."""

import lasio
import numpy as np
import pandas as pd
import pytest

import xqattn
from tests.io.seismic.remedies import offered, said

CURVES = "DEPT.M :\nDT.US/F :\nRHOB.G/CC :\n"
ROWS = "1000 100 2.3\n1001 100 2.3\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(reader, text, **options):
        path = tmp_path / ("well.las" if text.startswith("~") else "table.csv")
        path.write_text(text, encoding="utf-8")
        return said(getattr(xqattn, f"read_{reader}"), path, **options)

    return write_and_read


@pytest.mark.parametrize(
    ("reader", "text", "words"),
    [
        ("tops", "Formation,Depth (m)\nA,500\nB,600\n# depths are TVD\n", "vertical depth"),
        ("tops", "Formation,Depth (m AMSL)\nA,500\n", "vertical depth"),
        ("tops", "Formation,Depth\nA,500 mTVD\n", "vertical depth"),
        ("tops", "Formation,MD (0.1 in)\nA,360000\n", "is in inches"),
        ("tops", "Top (m)\n500\n600\nTop (m)\n510\n610\n", "start again at line 5"),
        ("tops", "Well,Depth,Depth\n,TVD (m),MD (m)\nX,4,5\nY,6,7\n", "several wells"),
        ("picks", "MD (m),FB (ms)\n500,200\n600,240\n510,300\n610,350\n", "several wells"),
        ("picks", "# Times are TWT\nMD (m),Time (ms)\n500,400\n", "taken as one-way"),
        ("checkshots", "MD (m),Time (ms)\n500,400\n# two-way times\n", "taken as one-way"),
        ("checkshots", "MD (m),TVD,OWT (ms)\n500,1640,200\n", "exceeds the measured"),
        ("deviation", "MD (m),Inc,Azi,TVD_GL\n0,0,0,0\n500,120,10,497\n", "'TVD_GL' is"),
        ("deviation", "MD (m),Inc,Azi\n0,90,0\n500,89,10\n", "from the horizontal"),
        ("las", f"~W\nSTRT.M 1000 : START TVD\n~C\n{CURVES}~A\n{ROWS}", "vertical depth"),
        ("las", f"~P\nDREF. TVDSS :\n~C\n{CURVES}~A\n{ROWS}", "from sea level"),
        ("las", f"~C\n{CURVES.replace('F :', 'F : shear')}~A\n{ROWS}", "described as 'shear'"),
        ("las", f"~C\n{CURVES}~A\n360000 100 2.3\n", "deeper than any well"),
    ],
)
def test_it_is_not_passed_over(read, reader, text, words):
    assert words in read(reader, text)[1]


def test_a_column_that_changes_where_depths_restart_is_offered_as_the_well(read):
    text = "Lease,Formation,MD (m)\nX,A,500\nX,B,600\nY,C,510\nY,D,610\n"
    remedy = offered(read("tops", text)[1])[0]
    assert read("tops", text, **remedy, well="Y")[0].values.tolist() == [510, 610]


@pytest.mark.parametrize(
    "text",
    [
        "Formation,Age,MD (m)\nA,x,700\nB,y,500\nC,z,600\nD,x,800\n",
        "Formation,MD (m)\nA,500\nFormation,MD (m)\nB,600\n~Wolfcamp,700\nC,800\n",
    ],
)
def test_tops_of_one_well_pass_in_any_order(read, text):
    tops, message = read("tops", text)
    assert (tops.values.tolist(), message) == ([500, 600, 700, 800], "")


@pytest.mark.parametrize("name", ["Log_{}_2", "Log_{}(2)", "Sonic_{}", "Run2_{}"])
def test_a_later_run_is_kept_under_any_name(read, name):
    definition, data = name.format("Definition"), name.format("Data")
    later = f"~{definition}\nDEPT.M :\nGR. :\nDT.US/M :\n~{data} | {definition}\n1002 60 250\n"
    logs, _ = read("las", f"~C\n{CURVES}~A\n{ROWS}{later}")
    np.testing.assert_allclose(logs.vp, [3048, 3048, 4000])


@pytest.mark.parametrize(
    "rows",
    ["1000;100;2,3\n1001;100;2,3\n", f"DEPT DT RHOB\n{ROWS}", "1000\n100 2.3\n1001\n100 2.3\n"],
)
def test_rows_in_a_form_that_the_header_does_not_declare(read, rows):
    logs, message = read("las", f"~V\nWRAP. NO :\n~C\n{CURVES}~A\n{rows}")
    assert (logs.depth.values.tolist(), logs.vp.values.tolist()) == ([1000, 1001], [3048, 3048])
    assert not message


def test_names_of_tops_stay_text_without_a_format(read):
    text = "~Tops_Definition\nNAME. :\nMD.F :\n~Tops_Data | Tops_Definition\n007 500\n1.10 600\n"
    assert read("tops", text)[0].formation.values.tolist() == ["007", "1.10"]


def test_tenths_of_an_inch_through_lasio():
    las = lasio.read(f"~V\nVERS. 2.0 :\n~C\n{CURVES.replace('.M', '..1IN')}~A\n1200 100 2.3\n")
    assert xqattn.read_las(las).depth.values.tolist() == [10]


@pytest.mark.parametrize("index", [[], ["UWI"], ["UWI", "Measured depth (m)"]])
def test_two_wells_in_a_data_frame_are_not_merged(index):
    columns = {"UWI": [*"aabb"], "Measured depth (m)": [10, 11, 10.5, 11.5], "rho_g/cc": 2.3}
    frame = pd.DataFrame(columns | {"DT_us_m": [400, 400, 250, 250]})
    frame = frame.set_index(index) if index else frame
    assert "several wells" in said(xqattn.read_las, frame)[1]
    assert xqattn.read_las(frame, run=2).vp.values.tolist() == [4000, 4000]
