"""Errors and warnings offer options that can be pasted into the shell."""

import re
import shlex

import numpy as np
import pytest

import xqattn
from tests.io.seismic.segy_files import write_segy
from tests.workflows.wells import well
from xqattn.cli import main

DS = well(50)
TRACES, DEPTH = DS.amplitude.values, DS.depth.values


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command):
        code = main(shlex.split(command))
        return code, capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("file", "remedy"),
    [
        ({"depth": DEPTH - 500, "fields": {53: 50000}}, "--header depth=41:int32:-0.01:500"),
        ({"depth": DEPTH, "binary": {3255: 0}}, "--depth-units m"),
        ({"depth": DEPTH, "dt": 2e-6}, "--dt 0.002"),
        ({"depth": np.repeat(DEPTH, 2)}, "--repeats stack"),
    ],
    ids=["datum", "unit", "interval", "repeats"],
)
def test_the_offered_option_settles_the_file(run, tmp_path, file, remedy):
    write_segy(tmp_path / "w.sgy", np.repeat(TRACES, len(file["depth"]) // 8, axis=0), **file)
    assert remedy in run("q w.sgy")[1]
    assert run(f"q w.sgy {remedy} -o q.nc") == (0, "")
    assert xqattn.open_result("q.nc").q.sel(depth=1000) == pytest.approx(50, rel=0.02)


def test_options_of_a_table_are_offered_and_recorded(run, tmp_path):
    DS.attn.save("w.nc")
    np.savetxt("fb.txt", np.c_[DEPTH, DEPTH / 2500])
    remedy = " ".join(re.findall(r"--set \S+\d", run("q w.nc --picks fb.txt")[1]))
    assert run(f"q w.nc --picks fb.txt {remedy} --select depth=400,950 -o q.nc") == (0, "")
    history = xqattn.open_result("q.nc").history
    assert (
        """columns='{"depth": 1, "first_break": 2}')\nselect_range(depth=[400.0, 900""" in history
    )


def test_an_impossible_velocity_is_a_warning(run, tmp_path):
    write_segy(tmp_path / "w.sgy", TRACES, DEPTH * 10)
    assert re.search(r"average velocity of 2[45],\d{3} m/s", run("q w.sgy")[1])


def test_info_describes_a_log(tmp_path, capsys):
    (tmp_path / "w.las").write_text("~C\nDEPT.M :\nDT.US/M :\nRHOB.G/CC :\n~A\n1 400 2\n2 400 2")
    assert main(["info", str(tmp_path / "w.las")]) == 0
    assert "median 2500, from DT" in capsys.readouterr().out
