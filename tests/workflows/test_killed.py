import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xqattn
from tests.workflows.wells import well


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize(("suffix", "stride"), [("nc", 3), ("zarr", 70)])
def test_a_batch_killed_at_any_point_resumes(tmp_path, suffix, stride):
    recipe, wells = tmp_path / "recipe.toml", tmp_path / "wells"
    recipe.write_text(f'format = "{suffix}"\nsteps = []\nestimators = ["srm"]')
    well(30).attn.save(wells / "changed.nc")
    xqattn.batch(recipe, wells, tmp_path / "earlier")
    old = xqattn.open_result(tmp_path / "earlier" / f"changed.{suffix}")
    old_summary = (tmp_path / "earlier" / "summary.csv").read_bytes()
    well(50).attn.save(wells / "changed.nc", overwrite=True)
    well(70).attn.save(wells / "new.nc")
    inputs = [path.read_bytes() for path in sorted(wells.iterdir())]

    script = Path(__file__).with_name("killed_runs.py")
    subprocess.run([sys.executable, script, tmp_path, str(stride)], check=True, timeout=600)
    names = (f"changed.{suffix}", f"new.{suffix}")
    expected = {name: xqattn.open_result(tmp_path / "whole" / name) for name in names}
    assert [round(float(result.q[-1]), -1) for result in expected.values()] == [50, 70]

    finished, resumed = set(), set()
    for folder in tmp_path.glob("killed-*"):
        found = {
            name: xqattn.open_result(folder / name) for name in expected if (folder / name).exists()
        }
        current = {name for name, result in found.items() if result.identical(expected[name])}
        if f"changed.{suffix}" not in current:
            xr.testing.assert_identical(found.pop(f"changed.{suffix}"), old)
        assert set(found) == current
        if (folder / "summary.csv").read_bytes() == old_summary:
            assert not current
        else:
            assert (
                set(pd.read_csv(folder / "summary.csv").query("status == 'ok'").result) <= current
            )
        finished.add(len(current))

        # Kills that leave the same summary and the same names resume in the same way.
        names = frozenset(re.sub(r"-\d+-\w+\.partial", "", path.name) for path in folder.iterdir())
        if (state := (len(current), (folder / "summary.csv").read_bytes(), names)) in resumed:
            continue
        resumed.add(state)
        rerun = xqattn.batch(recipe, wells, folder)
        assert set(rerun.result[rerun.computed]) == set(expected) - current
        assert (folder / "summary.csv").read_bytes() == (
            tmp_path / "whole/summary.csv"
        ).read_bytes()
        for name in set(expected) - current:
            xr.testing.assert_identical(xqattn.open_result(folder / name), expected[name])
    assert finished >= {0, 1}
    assert [path.read_bytes() for path in sorted(wells.iterdir())] == inputs
