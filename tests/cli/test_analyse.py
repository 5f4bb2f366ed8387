import hashlib
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xqattn
from tests.workflows.pages import read
from tests.workflows.wells import well, write_segy

DEPTH = np.arange(300, 1001, 50)


def test_analyse_writes_all_that_was_asked_for(run):
    write_segy(well(50, DEPTH), "raw.sgy")
    Path("tops.csv").write_text("name,depth (m)\nUpper,300\nLower,650\n")
    outputs = "-o q.nc --report q.html --tables tables --compensated sharp.sgy"
    printed = run(f"analyse raw.sgy --layers tops.csv --exclude 500 --guide 2500 {outputs}")
    answer = xqattn.open_result("q.nc")
    np.testing.assert_allclose(answer.q, 50, rtol=0.04)
    assert answer.fold.sel(depth=500) == 0
    assert re.search(r"Lower +650 to 1000 +(49|50|51)", printed.out)
    assert "warning" not in printed.err
    assert pd.read_csv("tables/q_by_depth.csv")["formation"].tolist() == ["Upper", "Lower"]
    command, calls, inputs = read(Path("q.html")).texts["pre"]
    assert command.startswith("xqattn analyse raw.sgy")
    assert f"{hashlib.sha256(Path('raw.sgy').read_bytes()).hexdigest()}  raw.sgy" in inputs
    names = {}
    exec(calls, names)
    np.testing.assert_allclose(names["effective"].q, answer.q_effective)
    # The model has no spreading, so its pulses regain their size.
    peaks = abs(xqattn.open_vsp("sharp.sgy").amplitude).max("time").values
    assert 0.8 < peaks[-1] / peaks[0] < 1.1


def test_analyze_is_the_same_command_and_takes_settings(run):
    printed = run("analyze well.sgy --set intrinsic_q=false --set separate.method=fk -o q.nc")
    assert "effective" in printed.out
    assert "separate(method='fk')" in xqattn.open_result("q.nc").calls


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--layers 3x", "--layers 3x is not understood"),
        ("--layers 300 --tops t.csv", "only one"),
        ("--compensated well.sgy --overwrite", "is an input"),
        ("-o a.nc --compensated a.nc", "same name"),
        ("--set stak.align=false", "Did you mean stack"),
        ("--exclude 12345", "--exclude"),
        ("-o q.sgy", "holds traces"),
        ("--monitor 99", "channel 99"),
        ("--offset 1,2", "Give one number"),
    ],
)
def test_an_error_is_one_line(run, options, words):
    (line,) = run(f"analyse well.sgy {options}", 1).err.splitlines()
    assert words in line


def test_a_readers_doubt_has_its_remedy_in_the_shells_words(run, reference_data):
    file = shlex.quote(str(reference_data / "normetal/three-component.sgy"))
    printed = " ".join(run(f"analyse {file} --set intrinsic_q=false").out.split())
    assert "--components z,x,y" in printed
    assert "no value here should be quoted" in printed


def test_q_cleans_by_default_and_takes_exclusions(run):
    printed = run("q well.sgy --exclude 300 -o q.nc")
    assert "clean, pick, separate, srm; ref 400 m" in printed.out


def test_the_demos_intervals_hold_and_its_well_is_saved(run):
    printed = run("demo -o demo.nc").out
    rows = re.findall(r"Unit \w .* (\S+) to (\S+) +intrinsic .* (\d+)$", printed, re.MULTILINE)
    assert [float(low) <= float(true) <= float(high) for low, high, true in rows] == [True] * 4
    assert "auxiliary" in xqattn.open_vsp("demo.nc", auxiliary=True)


def test_a_batch_of_analyses_gets_pages_and_an_index(run):
    Path("wells").mkdir()
    for name, q in (("a&b", 30), ("c", 60)):
        write_segy(well(q, DEPTH), f"wells/{name}.sgy")
    Path("wells/bad.sgy").write_text("no traces")
    Path("tops.csv").write_text("name,depth (m)\n<i>Upper,300\nLower,650\n")
    settings = "settings = {halves = false, intrinsic_q = false}"
    Path("job.toml").write_text(f'tops = "tops.csv"\n[[estimators]]\nverb = "analyse"\n{settings}')
    run("batch job.toml wells -o out", 1)
    index = read(Path("out/index.html"))
    assert [row[:2] for row in index.rows[1:4]] == [
        ["<i>Upper", "a&b"],
        ["<i>Upper", "c"],
        ["Lower", "a&b"],
    ]
    np.testing.assert_allclose([float(row[3]) for row in index.rows[1:5]], [30, 60] * 2, rtol=0.05)
    assert index.texts["strong"][0] == "bad: failed. "
    assert {"href": "./a%26b.html"} in [attrs for _, attrs in index.elements]
    assert read(Path("out/c.html")).texts["h2"][0] == "The answer"
    Path("out/c.html").write_text("mine")
    assert "not a page of ours" in run("batch job.toml wells/c.sgy -o out --overwrite").err
    assert Path("out/c.html").read_text() == "mine"
