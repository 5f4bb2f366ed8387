import numpy as np
import openpyxl
import pytest

import xqattn
from xqattn import FileFormatError, XqattnWarning
from xqattn.core.layers import resolve_layers

DEPTH, TIME = [950.5, 1250.0, 1500.0], [0.4, 0.5125, 0.625]
CLEAN = "depth_m,first_break_s\n950.5,0.4\n1250,0.5125\n1500,0.625\n"


@pytest.fixture
def file(tmp_path):
    def file(text, encoding="utf-8"):
        path = tmp_path / "table.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return file


def vsp(depth, units="m"):
    return xqattn.from_array(np.ones((len(depth), 500)), depth, 0.002, units)


def assert_clean(picks):
    np.testing.assert_allclose(picks, TIME)
    assert (picks.depth.values.tolist(), picks.depth.units, picks.units) == (DEPTH, "m", "s")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "MD (m);First Break [ms]\r\n950,5;400\r\n;\r\n1.250;512,5\r\n1 500;625\r\n;\r\n",
        'A, depth, time\n\nT_MS,Note,DEPTH_M\n400,"a\nb",950.5\n512.5,,"1,250"\n625,6" bit,1500',
        "Depth\tPick\nm\tmsec\n1500\t625\n950.5\t4e2\n1250\t512.5\n1250\t512.5",
        "Level Depth (m) First break (ms)\n1 950.5 400\n2 1250 512.5\n3 1500 625",
        "Measured depth m   Travel time s\n------   ---\n950.5   .4\n1250   .5125\n1500   .625",
        "# mMD, FB s\n950.5 m, 0.4 s\n# 1000, 9\n1250m, 0.5125\n1500, 0.625\n# end",
        "#Depth(m) T(s) Depth(m) T(s)\n#950.5 0.4 1250 0.5125\n#1500 0.625",
        "| DepthM | TimeMs |\n|---|---|\n| 950.5 | 400 |\n| 1250 | 512.5 |\n| 1500 | 625 |",
        "TVD (m),MD (m),time,first_break\n9,950.5,12:00,0.4\n9,1250,,0.5125\n9,1500,,0.625",
        CLEAN.replace("1250", "depth_m,first_break_s\n1250"),
    ],
    ids=range(11),
)
def test_layouts_give_the_clean_result(file, text):
    assert_clean(xqattn.read_picks(file(text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(file, encoding):
    assert_clean(xqattn.read_picks(file("Forêt 1\r" + CLEAN.replace("\n", "\r"), encoding)))


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "picks.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("Picks")
    for row in (["Well A"], [], [None, "Depth (m)", "Time (ms)"], [None, "950,5", 400]):
        sheet.append(row)
    sheet.append([None, 1250, 512.5])
    sheet.append([None, 1500, 625])
    book.save(path)
    assert_clean(xqattn.read_picks(path))
    book.copy_worksheet(sheet)["C4"] = 1
    book.save(path)
    with pytest.raises(FileFormatError, match="sheet="):
        xqattn.read_picks(path)
    assert_clean(xqattn.read_picks(path, sheet="Picks"))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(FileFormatError, match="xlsx workbook"):
        xqattn.read_picks(path)


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (CLEAN.replace("depth_m", "depth"), "depth_units=", {"depth_units": "m"}),
        ("depth_m,t\n950.5,400\n1250,512.5\n1500,625", "time_units=", {"time_units": "ms"}),
        (
            CLEAN.replace("depth_m,first_break_s", "Tiefe (m),Zeit (s)"),
            "no column for depth",
            {"columns": {"depth": "Tiefe", "first_break": 2}},
        ),
        (
            "950.5 0.4\n1250 0.5125\n1500 0.625",
            "columns=",
            {"columns": {"depth": 1, "first_break": 2}, "depth_units": "m"},
        ),
        (
            "md_m,fb_s,fb_ms\n950.5,0.4,1\n1250,0.5125,2\n1500,0.625,3",
            "could be 'fb_s'",
            {"columns": {"first_break": "fb_s"}},
        ),
    ],
    ids=range(5),
)
def test_an_open_question_names_the_option_that_settles_it(file, text, message, remedy):
    with pytest.raises(FileFormatError, match=message):
        xqattn.read_picks(file(text))
    assert_clean(xqattn.read_picks(file(text), **remedy))


def test_a_mark_that_could_be_either_is_not_guessed(file):
    path = file("md_m;fb_ms\n950;400\n1.250;512")
    with pytest.raises(FileFormatError, match=r"line 3.*decimal="):
        xqattn.read_picks(path)
    assert xqattn.read_picks(path, decimal=",").depth.values.tolist() == [950, 1250]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("_s", "_ms"), "gives a velocity"),
        ("md_m,fb_s\n1000,400", "gives a velocity"),
        (CLEAN.replace("_m,", "_km,"), "is in km"),
        (CLEAN.replace("_s", " (samples)"), "is in samples"),
        (CLEAN.replace("1250", "1250 ft"), "is in ft and m"),
        (CLEAN.replace(".", ","), "line 2: 4 cells"),
        (CLEAN.replace("0.4", "ca 0.4"), "line 2: 'ca 0.4'"),
        (CLEAN.replace("0.4", "-1"), "line 2: .* negative"),
        (CLEAN.replace("1250", ""), "line 3: a time has no depth"),
        (CLEAN.replace("1250", "#REF!"), "line 3: '#REF!'"),
        (CLEAN.replace("1250", "1500"), "two picks"),
        (CLEAN.replace("depth_m", "tvd_m"), "no column for depth"),
        ("n md_m fb_s\n1 950 0.4\n2 0.5", "line 3: 2 cells"),
        ("depth_m,first_break_s\n", "no values"),
    ],
    ids=range(14),
)
def test_bad_tables_are_refused(file, text, message):
    with pytest.raises(FileFormatError, match=message):
        xqattn.read_picks(file(text))


def test_picks_attach_across_precisions_and_units(file):
    ds = vsp(DEPTH)
    np.testing.assert_allclose(
        ds.assign(first_break=xqattn.read_picks(file(CLEAN))).first_break, TIME
    )
    feet = vsp(DEPTH, "ft")
    feet = feet.assign_coords(depth=feet.depth.copy(data=np.float32(DEPTH) / 0.3048)[::-1].variable)
    attached = feet.assign(first_break=xqattn.read_picks(file(CLEAN), like=feet))
    np.testing.assert_allclose(attached.first_break, TIME[::-1])
    assert attached.depth.units == "ft"
    assert_clean(xqattn.read_picks(file(CLEAN.replace("depth_m", "depth")), like=ds))
    with pytest.raises(FileFormatError, match="match only 0 of the 3 levels"):
        xqattn.read_picks(file(CLEAN), like=vsp(DEPTH, "ft"))


@pytest.mark.parametrize("missing", ["1250,\n", "1250,-999.25\n", "1250,0\n", "1250,#N/A\n", ""])
def test_a_level_without_a_pick_is_nan_and_warns(file, missing):
    with pytest.warns(XqattnWarning, match="no pick for 1 of 3"):
        picks = xqattn.read_picks(file(CLEAN.replace("1250,0.5125\n", missing)), like=vsp(DEPTH))
    np.testing.assert_array_equal(picks, [0.4, np.nan, 0.625])


def test_picks_by_shot(file):
    path = file("shot,md_m,fb_ms\n10,500,210\n10,600,250\n9,600,240\n9,500,200")
    ds = vsp([500, 600]).expand_dims(shot=[10, 9])
    np.testing.assert_allclose(xqattn.read_picks(path, like=ds), [[0.21, 0.25], [0.2, 0.24]])
    with pytest.raises(FileFormatError, match="picks by shot"):
        xqattn.read_picks(path, like=vsp([500, 600]))


def test_tops_fit_layers(file):
    path = file(
        "Top  MD (ft)\nDeep One  9000\nSea bed  100\nUpper Sand  500\nShale  4000\nTD  9000"
    )
    ds = vsp(DEPTH)
    tops = xqattn.read_tops(path, like=ds)
    assert tops.formation.values.tolist() == ["Upper Sand", "Shale"]
    np.testing.assert_allclose(resolve_layers(ds, tops).top, [950.5, 1219.2])
    np.testing.assert_allclose(resolve_layers(ds, xqattn.read_tops(path)[2:3]).top, [1219.2])


def test_tops_in_a_code_page(file):
    path = file("Formation;Top [m]\nÅre;2500,5\nTotal;2600", "cp1252")
    with pytest.warns(XqattnWarning, match="encoding="):
        assert xqattn.read_tops(path).formation.item() == "Åre"
    assert xqattn.read_tops(path, encoding="cp1252").item() == 2500.5
    path.write_bytes("Zone,Top (m)\nÅre,2500\n".encode() + b"Tilj\xe9,2600")
    with pytest.warns(XqattnWarning, match="encoding="):
        assert xqattn.read_tops(path).formation.values.tolist() == ["Åre", "Tiljé"]


def test_checkshots(file):
    path = file("MD ft,TVD m,TWT ms\n1000,300,400\n2000,600,698\n2000,600,702")
    survey = xqattn.read_checkshots(path, like=vsp([457.2, 700]))
    np.testing.assert_allclose(survey.traveltime, [0.275, np.nan])
    np.testing.assert_allclose(survey.tvd, [450, np.nan])


def test_real_tables(reference_data):
    path = reference_data / "logs" / "Boreas1_vel.txt"
    with pytest.raises(FileFormatError, match="depth_units="):
        xqattn.read_checkshots(path)
    survey = xqattn.read_checkshots(path, depth_units="m")
    records = np.loadtxt(path.read_text().replace("#", "").splitlines()[2:]).reshape(-1, 3)
    np.testing.assert_array_equal(survey.depth, np.unique(records[:, 0]))
    np.testing.assert_allclose(survey.traveltime[[0, 1, -1]], records[[0, 1, -1], 2])
    assert xqattn.read_picks(reference_data / "reference-well" / "picks.csv").size == 141


@pytest.mark.parametrize("first", [0, 1])
def test_minimum_curvature_follows_a_circle_exactly(file, first):
    radius, tilt = 1000.0, np.radians([0, 20, 50, 100])[first:]
    rows = "".join(f"{radius * t:.9f},{np.degrees(t):.9f},30\n" for t in tilt)
    levels = np.array([10.0, 400.0, 1234.5, 1700.0])
    path = xqattn.read_deviation(
        file(f"MD (m),Incl°,Azim\n{rows}"), like=vsp(levels / 0.3048, "ft")
    )
    reach = radius * (1 - np.cos(levels / radius)) / 0.3048
    np.testing.assert_allclose(path.tvd, radius * np.sin(levels / radius) / 0.3048)
    np.testing.assert_allclose(path.east, reach / 2, rtol=1e-6)
    np.testing.assert_allclose(path.inclination, np.degrees(levels / radius))
    assert path.tvd.units == "ft"


def test_a_survey_is_tied_in_and_extended(file):
    path = file("MD m,INC,AZI,TVD\n1000,60,359,900\n1200,60,359,1000")
    with pytest.warns(XqattnWarning, match="straight on"):
        survey = xqattn.read_deviation(path, like=vsp([1000, 1100, 1400]))
    np.testing.assert_allclose(survey.tvd, [900, 950, 1100])
    with pytest.raises(FileFormatError, match="line 3: a station"):
        xqattn.read_deviation(file("MD m,INC,AZI\n0,0,\n100,200,5"))


def test_headings_run_over_rows(file):
    rows = "".join(f"9,{z},{2 * t},{t}\n" for z, t in zip(DEPTH, TIME, strict=True))
    stacked = f"Vertical,Measured,Two-way,Observed\nDepth,Depth,Time,Time\nm,m,s,s\n{rows}"
    assert_clean(xqattn.read_picks(file(stacked)))
    for head in (",Two-way\nMD (m),Time (ms)", "MD,Time\n(m),TWT (ms)", "MD (m),Time (TWT ms)"):
        assert xqattn.read_checkshots(file(f"{head}\n1000,800")).traveltime.item() == 0.4
    with pytest.raises(FileFormatError, match="no column for depth"):
        xqattn.read_picks(file("Vertical,\nDepth (m),Time (s)\n1000,0.4"))


@pytest.mark.parametrize("separator", [",", " "])
def test_notes_under_a_table_are_ignored(file, separator):
    text = CLEAN.replace(",", separator) + "\nPicked on the first trough\nEnd"
    assert_clean(xqattn.read_picks(file(text)))


def test_wells_in_one_table_are_never_mixed(file):
    path = file("Well,Zone,MD (m)\n15/9-1,A,1000\n,B,1200\n15/9-11,A,1100\n15/9-11,B,1300")
    with pytest.raises(FileFormatError, match="several wells: 15/9-1, 15/9-11"):
        xqattn.read_tops(path)
    with pytest.raises(FileFormatError, match="no well '15/9-2'"):
        xqattn.read_tops(path, well="15/9-2")
    assert xqattn.read_tops(path, well="15_9-1").values.tolist() == [1000, 1200]
    named = vsp(DEPTH).assign_attrs(well="15/9-11")
    assert xqattn.read_tops(path, like=named).values.tolist() == [1100, 1300]


def test_tops_from_petrel(file):
    head = (
        "# Unit in depth: ft\nVERSION 2\nBEGIN HEADER\nZ\nTWT auto\nMD\nSurface\nWell\nEND HEADER"
    )
    tops = xqattn.read_tops(file(f'{head}\n-900 -999 1000 "Top A" "W 1"\n-1 -999 5 "B" "W 1"'))
    assert (tops.values.tolist(), tops.units, tops.formation[1]) == ([5, 1000], "ft", "Top A")


def test_picks_by_component(file):
    ds = vsp([500]).expand_dims(component=["z", "x"])
    head = "Comp,md_m,fb_s\nX,500,0.21\n"
    assert xqattn.read_picks(file(f"{head}Z,500,0.2"), like=ds).values.tolist() == [[0.2], [0.21]]
    assert xqattn.read_picks(file(head), like=ds).dims == ("depth",)


def test_a_survey_without_azimuths_or_angles(file):
    levels = vsp([500, 1100, 1210])
    with pytest.warns(XqattnWarning, match="in one plane"):
        path = xqattn.read_deviation(file("MD ('),Inc\n0,60\n4000,60"), like=levels)
    np.testing.assert_allclose(path.tvd, [250, 550, 605])
    assert set(path) == {"tvd", "inclination"}
    path = xqattn.read_deviation(file("MD m,TVD\n1000,900\n1200,1000"), like=levels)
    np.testing.assert_allclose(path.tvd, [450, 950, 1005])
    with pytest.raises(FileFormatError, match="line 3: the TVD"):
        xqattn.read_deviation(file("MD m,TVD\n1000,900\n1200,3900"))
    with pytest.raises(FileFormatError, match="no column for inclination"):
        xqattn.read_deviation(file("MD m,Dip,Azi\n0,-90,0"))
