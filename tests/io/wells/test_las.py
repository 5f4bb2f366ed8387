import warnings

import numpy as np
import pytest

import xqattn
from xqattn import FileFormatError, InputError, XqattnWarning

DEPTH = 1000 + 0.25 * np.arange(200)
VP = np.repeat([2500.0, 4000.0, 3200.0, 5000.0], 50)
RHO = np.repeat([2200.0, 2500.0, 2300.0, 2650.0], 50)


def las_text(curves, depth=DEPTH, index="DEPT.M", well="NULL. -999.25 :", wrap="NO"):
    head = ["~Version", "VERS. 2.0 :", f"WRAP. {wrap} :", "~Well", "WELL. Test 1 :", well, "~Curve"]
    names = [f"{name} :" for name in (index, *curves)]
    gap = "\n" if wrap == "YES" else " "
    rows = [gap.join(f"{v:.8f}" for v in row) for row in zip(depth, *curves.values(), strict=True)]
    return "\n".join([*head, *names, "~A", *rows, ""])


def clean(**kwargs):
    return las_text({"DT.US/M": 1e6 / VP, "RHOB.KG/M3": RHO}, **kwargs)


def changed(values, where, new):
    values = values.copy()
    values[where] = new
    return values


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "well.las"
        path.write_bytes(text.encode(encoding))
        return xqattn.read_las(path, **options)

    return read


def assert_clean(logs):
    np.testing.assert_allclose(logs.vp, VP, rtol=1e-4)
    np.testing.assert_allclose(logs.density, RHO, rtol=1e-4)
    np.testing.assert_array_equal(logs.depth, DEPTH)


@pytest.mark.parametrize(
    "curves",
    [
        {"DT.US/F": 304800 / VP, "RHOB.G/CC": RHO / 1000},
        {"dtco.µs/ft": 304800 / VP, "rhoz.g/cm³": RHO / 1000},
        {"SON .   US/M": 1e6 / VP, "DEN.   KG/M": RHO},
        {"AC.[usec/m]": 1e6 / VP, "ZDEN.[K/M3]": RHO},
        {"VP.KM/S": VP / 1000, "RHOB.GM/CC": RHO / 1000},
        {"DTS.US/M": 2e6 / VP, "DT.US/M": 0 * VP - 999.25, "VP.F/S": VP / 0.3048, "RHO.K/M3": RHO},
    ],
)
def test_usual_names_and_units(read, curves):
    logs = read(las_text(curves))
    assert_clean(logs)
    assert (logs.depth.units, logs.vp.units, logs.attrs["well"]) == ("m", "m/s", "Test 1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\n\n"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert_clean(read(clean().replace("US/M", "µs/m").replace("\n", line_end), encoding))


def test_layouts(read):
    assert_clean(read(clean(wrap="YES")))
    head, data = clean().split("~A\n")
    assert_clean(read(f"{head}~A\n{data.replace('.', ',')}"))
    assert_clean(read(head + "~A\n" + "\n".join(data.splitlines()[::-1])))
    las3 = head.replace("2.0 :", "3.0 :\nDLM. COMMA :").replace("~Curve", "~Log_Definition")
    assert_clean(read(f"{las3}~Log_Data | Log_Definition\n{data.replace(' ', ', ')}"))
    assert read(clean(index="DEPTH.FT")).depth.units == "ft"


@pytest.mark.parametrize("null", [-999.25, -9999.0, -1.0, np.nan, 1e30])
def test_nulls_are_bridged_in_slowness_and_marked(read, null):
    dt = changed(1e6 / VP, [0, 20, 21, 50], null)
    logs = read(las_text({"DT.US/M": dt, "RHOB.K/M3": RHO}, well="NULL. -1 :"))
    np.testing.assert_array_equal(logs.depth, DEPTH[1:])
    np.testing.assert_allclose(logs.vp, changed(VP, 50, 1e6 / 325)[1:])
    assert logs.depth[logs.vp_filled == 1].values.tolist() == DEPTH[[20, 21, 50]].tolist()


def test_a_long_gap_warns_and_ignores_its_ragged_edge(read):
    dt = changed(changed(np.full(200, 400.0), slice(60, 140), -999.25), 59, 450)
    with pytest.warns(XqattnWarning, match="1014.75 to 1035 m"):
        logs = read(las_text({"DT.US/M": dt, "RHOB.K/M3": RHO}))
    np.testing.assert_allclose(logs.vp[60:140], 2500)


def test_spikes_are_replaced_and_nothing_else(read):
    dt = 1e6 / VP * np.exp(0.02 * np.random.default_rng(0).standard_normal(200))
    spiky = changed(dt, [20, 70, 71, 170], [650, 600, 620, 9000])
    text = las_text({"DT.US/M": spiky, "RHOB.K/M3": changed(RHO, 120, 1200)})
    logs = read(text)
    assert np.flatnonzero(logs.vp_filled == 2).tolist() == [20, 70, 71, 170]
    assert np.flatnonzero(logs.density_filled).tolist() == [120]
    np.testing.assert_allclose(logs.vp, 1e6 / dt, rtol=0.06)
    np.testing.assert_allclose(logs.vp[80:160], 1e6 / dt[80:160])
    kept = read(text, despike=False, impossible="fill")
    assert float(kept.vp[20]) == pytest.approx(1e6 / 650)


@pytest.mark.parametrize(("step", "thinnest"), [(0.1524, 2), (0.25, 2), (0.5, 2), (2.0, 1)])
def test_a_clean_blocky_log_is_never_altered(read, step, thinnest):
    rng = np.random.default_rng(1)
    vp = np.repeat(rng.uniform(2600, 5000, 80), rng.choice([thinnest, 3, 40], 80))
    depth = 500 + step * np.arange(vp.size)
    logs = read(las_text({"DT.US/M": 1e6 / vp, "RHOB.K/M3": 900 + vp / 3}, depth))
    np.testing.assert_allclose(logs.vp, vp)
    assert not logs.vp_filled.any()
    assert not logs.density_filled.any()


def test_missing_density_follows_gardner(read):
    with pytest.warns(XqattnWarning, match="Gardner"):
        logs = read(las_text({"DT.US/M": 1e6 / VP}))
    np.testing.assert_allclose(logs.density, 310 * VP**0.25)
    partial = read(las_text({"DT.US/M": 1e6 / VP, "RHOB.K/M3": changed(RHO, slice(55), 0)}))
    np.testing.assert_allclose(partial.density[:55], 2500 * (VP[:55] / 4000) ** 0.25)
    assert partial.density_filled.values.tolist() == [3] * 55 + [0] * 145


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        ({"DT.FURLONG": VP}, "curve DT has the unknown unit 'FURLONG'"),
        ({"DT.": VP}, "curve DT has no unit"),
        ({"DT.US/M": 304800 / VP}, "curve DT holds"),
        ({"DT.US/F": 1e6 / VP}, "curve DT in US/F gives a median"),
        ({"DT.US/M": changed(1e6 / VP, 9, -5)}, "curve DT holds -5 US/M at 1002.25 m"),
        ({"DT.US/M": 1e6 / VP, "RHOB.KG/M3": RHO / 1000}, "curve RHOB holds 2.2"),
        ({"DT.US/M": 0 * VP - 999.25}, "curve DT is all null"),
        ({"GR.API": VP}, "sonic="),
        ({"DT.US/M": 1e6 / VP, "DT .US/M": 9e5 / VP}, "sonic='DT:1' or 'DT:2'"),
    ],
)
def test_bad_curves_are_named(read, curves, message):
    with pytest.raises(FileFormatError, match=message):
        read(las_text(curves))


def test_each_remedy_works(read):
    dt = changed(304800 / VP, slice(10, 30), 1)
    text = las_text({"X1.": dt, "X2.G/CC": RHO / 1000}, index="DEPT.")
    units = {"x1": "us/ft", "DEPT": "m"}
    assert_clean(read(text, sonic="x1", density="X2", units=units, impossible="fill"))
    with pytest.raises(InputError, match=r"curves of well\.las are DEPT, X1, X2"):
        read(text, sonic="DT", units=units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("depth,dt\n1,2", "not a LAS file"),
        ("LASF\0\0\1\2binary", "not a text file"),
        (clean()[:-20], "cut off"),
        (clean().replace("1000.25000000 400.00000000", "1000.25"), "line 13: 2 values for 3"),
        (clean().replace("1000.25000000 400.00000000", "1000.25 fast"), "curve DT holds 'fast'"),
        (clean().replace("1000.25000000 400.0", "1000.0 410.0"), "1000 comes twice"),
        (clean(index="TIME.S"), "either m or ft"),
        (clean(index="DEPT."), "no unit"),
        (clean(well="STRT.FT 1000 :"), "FT and M"),
    ],
    ids=range(10),
)
def test_damaged_files(read, text, message):
    with pytest.raises(FileFormatError, match=message):
        read(text)


def test_a_file_cut_at_a_line_end_warns(read):
    with pytest.warns(XqattnWarning, match="may be cut off"):
        read(clean(well="STOP.M 2000 :"))


def test_tops_section(tmp_path):
    path = tmp_path / "well.las"
    path.write_text(clean().replace("~A", "~TOPS\nMILK RIVER . 1010.5 :\n2WS.M 1030 : shale\n~A"))
    tops = xqattn.read_tops(path)
    assert tops.values.tolist() == [1010.5, 1030]
    assert tops.formation.values.tolist() == ["MILK RIVER", "2WS"]


@pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
@pytest.mark.parametrize(
    ("name", "sonic", "metres"),
    [
        ("logs/1409.las", "SON", 1),
        ("logs/Boreas1Decim.las", "DTCO", 0.3048),
        ("logs/L-30.las", "DT", 0.3048),
        ("reference-well/logs.las", "DT", 1),
    ],
)
def test_real_logs_keep_what_was_logged(reference_data, name, sonic, metres):
    import lasio

    logs = xqattn.read_las(reference_data / name)
    raw = lasio.read(reference_data / name).df()[sonic].loc[logs.depth.values].to_numpy()
    logged = logs.vp_filled.values == 0
    np.testing.assert_allclose(logs.vp[logged], 1e6 * metres / raw[logged])
    assert (logs.vp_filled == 2).mean() <= (0.002 if metres < 1 else 0)
    assert ((logs.vp > 1400) & (logs.vp < 8000) & (logs.density > 1300)).all()


def test_format_samples(reference_data):
    refused = []
    for path in sorted((reference_data / "las-formats").glob("*.las")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XqattnWarning)
            try:
                assert float(xqattn.read_las(path).vp[-1]) == pytest.approx(1e6 / 123.45)
            except FileFormatError as error:
                refused.append((path.stem, "has no sonic" in str(error)))
    assert refused == [("mnemonic_case", True), ("sample_wrapped", True)]


def test_measured_depth_is_preferred_to_the_first_curve(read):
    curves = {"MD.M": DEPTH, "DT.US/M": 1e6 / VP, "RHOB.KG/M3": RHO}
    assert_clean(read(las_text(curves, DEPTH * 3, "TVDSS.FT", "STRT.FT 3000 :")))
    with pytest.warns(XqattnWarning, match="logged against TVD,"):
        assert_clean(read(clean(index="TVD.M")))


def test_a_short_run_does_not_hide_the_main_sonic(read):
    short = changed(np.full(200, 300.0), slice(10, None), -999.25)
    assert_clean(read(las_text({"DT.US/M": short, "DTCO.US/M": 1e6 / VP, "RHOB.KG/M3": RHO})))
