"""Every kind of result survives saving, and files saved in format 1 keep opening."""

import json

import pandas as pd
import pytest
import xarray as xr

from tests.fixtures.kinds import KINDS
from tests.fixtures.make_format_1 import FOLDER, RECORD, contents
from xqattn import open_result


@pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_comes_back_identical(tmp_path, kind):
    ds = KINDS[kind]()
    for name, zarr_format in (("a.nc", 3), ("b.zarr", 2), ("c.zarr", 3)):
        back = open_result(ds.attn.save(tmp_path / name, zarr_format=zarr_format))
        xr.testing.assert_identical(back, ds)
        numbers = [key for key in ds.variables if ds[key].dtype.kind in "fiucb"]
        assert [back[key].dtype for key in numbers] == [ds[key].dtype for key in numbers]
    if "q" in ds:
        table = pd.read_csv(ds.attn.save(tmp_path / "d.csv"))
        assert table["q"].max() == pytest.approx(float(ds.q.max()))


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_opens_with_its_stored_values(kind):
    files = sorted(FOLDER.glob(f"{kind}.*"))
    assert files
    for file in files:
        assert contents(open_result(file)) == json.loads(RECORD.read_bytes())[kind]
