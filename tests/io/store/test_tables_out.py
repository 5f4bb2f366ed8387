"""Workbooks keep text as text, and the table of an analysis leaves out its evidence."""

import lasio
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from xqattn import InputError, open_result
from xqattn.core.parts import join
from xqattn.workflows.combine import combine
from xqattn.workflows.summary import headlines

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["=1+1", "007", "1-2", "#REF!", "Åre"]


def layers():
    top = 100.0 * np.arange(1, 6)
    values = {"q": ("layer", [40, np.nan, np.inf, -5, 1 / 3]), "flag": ("layer", np.zeros(5, "u2"))}
    coords = {
        "top": ("layer", top, {"units": "m"}),
        "base": ("layer", top + 100, {"units": "m"}),
        "formation": ("layer", np.array(NAMES, object)),
    }
    return xr.Dataset(values, coords, {"well": "0012", "uwi": "1e5", "note": "=A1\x07"})


def analysis():
    own = layers().assign(
        kind=("layer", np.array(["intrinsic"] * 4 + ["effective"], object)),
        fold=("depth", [3, 4]),
        check_text=("check", np.array(["fine", ""], object)),
        check_score=(("check", "layer"), np.ones((2, 5))),
    )
    own = own.assign_coords(depth=("depth", [100.0, 600.0], {"units": "m"}), check=["a", "b"])
    return join({"": own.assign_attrs(method="analyse"), "effective": layers().assign_attrs(k=1)})


def test_a_workbook_keeps_text_and_numbers(tmp_path):
    book = openpyxl.load_workbook(layers().attn.save(tmp_path / "q.xlsx"))
    columns = {cells[0].value: cells[1:] for cells in book.worksheets[0].columns}
    assert [(cell.value, cell.data_type) for cell in columns["formation"]] == [
        (name, "s") for name in NAMES
    ]
    assert (columns["well"][0].value, columns["uwi"][0].value) == ("0012", "1e5")
    assert dict(book["attributes"].values)["note"] == "=A1\ufffd"
    assert ("top", "m") in [row[:2] for row in book["columns"].values]
    np.testing.assert_allclose(pd.read_excel(tmp_path / "q.xlsx").q, layers().q, rtol=1e-15)


def test_a_table_too_long_for_a_sheet_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit is 1,048,575"):
        xr.Dataset({"q": ("pair", np.zeros(2**20))}).attn.save(tmp_path / "q.xlsx")


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_an_analysis_is_stored_whole(tmp_path, name):
    xr.testing.assert_identical(open_result(analysis().attn.save(tmp_path / name)), analysis())


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.xlsx", pd.read_excel)])
def test_the_table_of_an_analysis_is_its_layers(tmp_path, name, read):
    table = read(analysis().attn.save(tmp_path / name))
    expected = "layer top base formation q flag kind depth_units well uwi"
    assert (list(table), table.kind.tolist()[3:]) == (expected.split(), ["intrinsic", "effective"])


def test_the_log_of_an_analysis_is_its_layers(tmp_path):
    las = lasio.read(analysis().attn.save(tmp_path / "a.las"))
    assert not [item for item in (*las.curves, *las.params) if "__" in item.mnemonic]
    assert (las["Q"][0], las.index[-1]) == (40, 600)


def test_the_summary_of_an_analysis_is_its_layers():
    rows = headlines(analysis())
    assert [(row["method"], row["formation"]) for row in rows] == [("analyse", n) for n in NAMES]
    assert rows[-1]["kind"] == "effective"
    rows = headlines(combine({"plain": layers().assign_attrs(method="plain"), "all": analysis()}))
    assert [row["method"] for row in rows] == ["plain"] * 5 + ["all"] * 5
