"""Tables that could be misread without a word, and the remedy that each error offers."""

import numpy as np
import pandas as pd
import pytest

import xqattn
from xqattn import FileFormatError, InputError, XqattnWarning
from xqattn.io.wells.layers import resolve_layers

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return tmp_path / "table.txt"

    return file


def tops(path, **options):
    found = xqattn.read_tops(path, **options)
    return dict(zip(found.formation.values.tolist(), found.values.tolist(), strict=True))


@pytest.mark.parametrize(
    "heading",
    [
        "Name,Depth (m TVD)",
        "Name,TopTVDSS_m",
        "Name,Depth (m below sea level)",
        "Name,Elevation (m)",
        "Name,T.V.D. (m)",
        "Name,Top\n,mTVDSS",
        "Name,Top\n,(m subsea)",
        ",TVD\nName,Top (m)",
        ",True vertical\n,formation\nName,Depth (m)",
        ",Subsea\nName,Depth\n,m",
    ],
)
def test_vertical_depth_is_named_as_the_cause(file, heading):
    with pytest.raises(FileFormatError, match=r"is a vertical depth.*with measured depth"):
        xqattn.read_tops(file(f"{heading}\nA,500\nB,600"))


def test_vertical_depth_that_is_chosen_or_noted_warns(file):
    path = file("Name,TVD (m)\nA,500")
    with pytest.raises(FileFormatError, match=r"columns=\{'depth': 2\}"):
        xqattn.read_tops(path)
    with pytest.warns(XqattnWarning, match="only in a vertical well"):
        assert tops(path, columns={"depth": 2}) == {"A": 500}
    with pytest.warns(XqattnWarning, match="All depths are TVDSS"):
        xqattn.read_tops(file("# All depths are TVDSS\n\nName,Depth (m)\nA,500"))
    with pytest.raises(FileFormatError, match="as TVD, a vertical depth"):
        xqattn.read_tops(file("Name,Depth (m),Depth type\nA,500,TVD"))
    vsp = xqattn.from_array(np.ones((2, 9)), [500, 900], 0.002)
    with pytest.raises(InputError, match="vertical depth"):
        resolve_layers(vsp, pd.Series({"A": 500}, name="TVDSS"))


@pytest.mark.parametrize(
    "title", ["Vertical seismic profile", "KB elevation 30 m above sea level", "Measured, not TVD"]
)
def test_a_title_does_not_make_depth_vertical(file, title):
    assert tops(file(f'"{title}"\nDepth (m),Name\n500,A')) == {"A": 500}


def test_names_that_start_with_a_hash(file):
    text = "Formation,MD (m)\nSand,500\n#2 Coal,600\n# a note, of sorts\n"
    assert tops(file(text)) == {"Sand": 500, "#2 Coal": 600}
    assert tops(file("Zone,MD (m)\n#1,500\n#2,600")) == {"#1": 500, "#2": 600}
    with pytest.warns(XqattnWarning, match="line 5.*double quotes"):
        assert "#A Coal" not in tops(file(f"{text}#A Coal,700"))
    assert tops(file(f'{text}"#A Coal",700'))["#A Coal"] == 700


def test_times_that_are_negative_downwards(file):
    head = "# Unit in depth: m\nBEGIN HEADER\nZ\nTWT picked\nFLOAT,MD\nWell\nEND HEADER\n"
    path = file(f'{head}20 15 5 "A"\n-470 -400 500 "A"\n-970 -800 1000 "A"')
    assert xqattn.read_checkshots(path, time_units="ms").traveltime.values.tolist() == [0.2, 0.4]
    survey = xqattn.read_checkshots(file("MD m,TVDSS,OWT s\n500,-470,-.2\n1000,-970,-.4"))
    assert survey.tvdss.values.tolist() == [470, 970]
    with pytest.raises(FileFormatError, match="negative"):
        xqattn.read_picks(file("MD m,FB s\n500,-.4\n1000,-.2"))


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("Hole ID,Zone,MD m\nA,x,10\nB,y,20", "B"),
        ("Well,Wellbore,Zone,MD m\nA,A,x,10\nA,ST1,y,20", "A ST1"),
        ("Well name,UWI,Zone,MD m\nA,001,x,10\nA,002,y,20", "002"),
        ("Well,Zone,MD m\n7/11-1,x,10\n7-11/1,y,20", "7-11/1"),
        ("Well: A\nZone,MD m\nx,10\n\nWell: B\nZone,MD m\ny,20", "B"),
        ("# Well A\nZone MD(m)\nx 10\n# Well B\ny 20", "b"),
        ("Zone,MD m\nWell: A\nx,10\nWell: B 2\ny,20", "B 2"),
    ],
    ids=range(7),
)
def test_two_wells_are_never_merged(file, text, second):
    with pytest.raises(FileFormatError, match=r"several wells.*well="):
        xqattn.read_tops(file(text))
    assert tops(file(text), well=second) == {"y": 20}


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (xqattn.read_tops, "Zone,MD m\nx,10\ny,20\nx,12\ny,25"),
        (xqattn.read_checkshots, "MD m,OWT s\n500,.2\n900,.36\n510,.26\n890,.45"),
        (xqattn.read_deviation, "MD m,Inc,Azi\n0,0,0\n200,9,0\n400,20,0\n210,9,170\n390,20,170"),
    ],
)
def test_two_wells_without_names_warn(file, read, text):
    with pytest.warns(XqattnWarning, match=r"start again at line [45].*several wells"):
        read(file(text))


@pytest.mark.parametrize(
    "rows",
    ["0,30,0,0\n1000,30,0,500", "0,1.0472,0,0\n1000,1.0472,0,500", "0,20,60,0\n1000,20,60,500"],
)
def test_angles_that_contradict_the_tvd(file, rows):
    path = file(f"MD (m),Inc,Azi,TVD\n{rows}")
    with pytest.raises(FileFormatError, match=r"line 3: the angles give a TVD.*'inclination': 0"):
        xqattn.read_deviation(path)
    assert xqattn.read_deviation(path, columns={"inclination": 0}).tvd[-1] == 500
    assert xqattn.read_deviation(path, columns={"tvd": 0}).tvd[-1] > 800


def test_a_listed_tvd_of_another_sign_or_datum(file):
    def last(heading, first, second):
        path = file(f"MD m,Inc,Azi,{heading}\n0,60,0,{first}\n1000,60,0,{second}")
        return float(xqattn.read_deviation(path).tvd[-1])

    assert last("TVD", 0, -500) == last("TVDSS", 30, -470) == pytest.approx(500)
    with pytest.warns(XqattnWarning, match="another datum"):
        assert last("TVD", -30, 470) == pytest.approx(500)
    with pytest.warns(XqattnWarning, match="The angles are used"):
        assert last("TVD", 0, 510) == pytest.approx(500)
    assert last("Z", 2000, 1500) == pytest.approx(500)
    with pytest.warns(XqattnWarning, match="'TVDSS' is 900"):
        last("TVDSS", -30, 900)


def test_a_grid_of_picks_that_would_be_nearly_empty(file):
    rows = "".join(f"{k},{400 + k // 2},{200 + k / 4}\n" for k in range(8000))
    with pytest.raises(FileFormatError, match="8,000 shots by 4,000 depths"):
        xqattn.read_picks(file(f"Shot,MD m,FB ms\n{rows}"))


def test_labels_that_the_vsp_holds_as_text_stay_text(file):
    vsp = xqattn.from_array(np.ones((1, 9)), [500], 0.002).expand_dims(source=["01", "1"])
    picks = xqattn.read_picks(file("Source,MD m,FB s\n1,500,.3\n01,500,.2"), like=vsp)
    assert picks.values.tolist() == [[0.2], [0.3]]


@pytest.mark.parametrize("name", ["q.csv", "q.xlsx"])
def test_a_saved_result_serves_as_tops(file, tmp_path, name):
    found = xqattn.read_tops(file('Zone,Top ft\n"=A",10\n007,20'))
    found.to_dataset().set_coords("top").assign(base=("layer", [1, 2])).attn.save(tmp_path / name)
    assert tops(tmp_path / name) == {"=A": 10, "007": 20}


def test_saved_picks_come_back_with_their_wave(tmp_path):
    vsp = xqattn.from_array(np.ones((2, 2, 9)), [500, 600], 0.002)
    picks = vsp.amplitude.isel(time=0, drop=True).copy(data=[[0.4, 0.5], [0.41, 0.51]])
    picks.drop_attrs(deep=False).assign_attrs(wave="SV").to_dataset(name="first_break").attn.save(
        tmp_path / "picks.csv"
    )
    back = xqattn.read_picks(tmp_path / "picks.csv", like=vsp)
    assert back.equals(picks)
    assert back.attrs["wave"] == "SV"


def test_a_total_among_the_records_is_not_dropped_silently(file):
    with pytest.warns(XqattnWarning, match="line 3 is left out as a total"):
        assert tops(file("Zone,MD m\nA,1\nMean,2\nB,3")) == {"A": 1, "B": 3}


def test_a_well_trace_from_petrel(file):
    head = "# DEPTH (Z, tvd_z) GIVEN IN ft-UNITS\n#===\n MD X Y Z TVD AZIM INCL\n#===\n"
    tvd = xqattn.read_deviation(file(f"{head}0 1 2 30 0 10 60\n100 1 2 -20 50 10 60")).tvd
    assert (tvd.values.round(6).tolist(), tvd.units) == ([0, 50], "ft")


def test_the_example_of_columns_avoids_those_that_are_known(file):
    path = file("Shot,TVD (m),Zeit (s),MD (m)\n1,480,0.2,500")
    with pytest.raises(FileFormatError, match=r"columns=\{'depth': 4, 'first_break': 3\}"):
        xqattn.read_picks(path)
    assert xqattn.read_picks(path, columns={"depth": 4, "first_break": 3}).sel(depth=500) == 0.2
