import lasio
import numpy as np
import pytest
import xarray as xr

from xqattn import InputError
from xqattn.io.wells.las.export import write_las


def written(ds, tmp_path):
    write_las(ds, tmp_path / "q")
    return lasio.read(tmp_path / "q")


def by_depth(depth=(100.0, 150.0, 200.0)):
    return xr.Dataset(
        {
            "q": (("method", "depth"), [[np.nan, 41.25, np.inf], [np.nan, -30, 55]]),
            "ca": ("depth", [np.nan, 1.234567e-7, 2e-3], {"units": "s"}),
        },
        {"depth": ("depth", list(depth), {"units": "ft"}), "method": ["srm", "dfm"]},
        {"band": [10.0, 90.0]},
    )


def test_methods_become_curves(tmp_path):
    las = written(by_depth(), tmp_path)
    assert (las.curves[0].unit, las.curves["CA"].unit, las.well["STEP"].value) == ("FT", "S", 50)
    np.testing.assert_array_equal(las["Q_SRM"], [np.nan, 41.25, np.nan])
    np.testing.assert_array_equal(las["Q_DFM"], [np.nan, -30, 55])
    np.testing.assert_array_equal(las["CA"], [np.nan, 1.234567e-7, 2e-3])
    assert las.params["BAND"].value == "[10.0, 90.0]"


def test_uneven_depths_have_step_zero(tmp_path):
    las = written(by_depth((230.0, 150.0, 100.0)), tmp_path)
    assert las.well["STEP"].value == 0
    assert (las.index.tolist(), las["Q_DFM"][0]) == ([100, 150, 230], 55)


def test_layers_become_a_blocky_log(tmp_path):
    edges = {"top": [10.0, 12.5], "base": [12.5, 15.0]}
    coords = {name: ("layer", values, {"units": "m"}) for name, values in edges.items()}
    las = written(xr.Dataset({"q": ("layer", [40.0, 70.0])}, coords), tmp_path)
    assert las.index.tolist() == [10, 11, 12, 13, 14, 15]
    assert las["Q"].tolist() == [40, 40, 40, 70, 70, 70]
    assert las["TOP"][-1] == 12.5


def test_header_text_stays_text(tmp_path):
    text = "Å 1: east\n~A\n1 2 3\x1b"
    las = written(by_depth().assign_attrs(well=text, history=f"~A\n{text}", note=text), tmp_path)
    assert las.well["WELL"].value == "A 1: east ~A 1 2 3?"
    assert las.index.tolist() == [100, 150, 200]


def test_what_is_not_a_log_is_refused(tmp_path):
    with pytest.raises(InputError, match="by depth or by layer"):
        write_las(xr.Dataset({"q": ("pair", [1.0])}), tmp_path / "q")
    with pytest.raises(InputError, match="LAS curves"):
        write_las(by_depth().expand_dims(ref_depth=300), tmp_path / "q")


@pytest.mark.parametrize(
    ("depth", "step"), [((205.0, 245.0, 285.0), 0), ((0.3, 0.4, 0.5), 0.1), ((7.0, 7.0, 7.0), 0)]
)
def test_the_step_divides_start_and_stop(tmp_path, depth, step):
    assert written(by_depth(depth), tmp_path).well["STEP"].value == step


def test_names_are_kept(tmp_path):
    ds = by_depth().assign(kind=("depth", ["soft", "hard", "soft"]))
    las = written(ds.assign_attrs(well="Sør 15/9-F", uwi="100/01-02-003-04W5/00"), tmp_path)
    assert (las.well["WELL"].value, las.well["UWI"].value) == (
        "Sor 15/9-F",
        "100/01-02-003-04W5/00",
    )
    assert [las.params[f"KIND_{code:g}"].value for code in las["KIND"]] == ["soft", "hard", "soft"]
