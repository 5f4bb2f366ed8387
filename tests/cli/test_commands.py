import io
import re
import shlex
import subprocess
import sys
from pathlib import Path

import lasio
import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import xqattn
from tests.fixtures.kinds import sweeps
from tests.workflows.wells import well
from xqattn.cli import main
from xqattn.display import console


def rows(text):
    return [line.split() for line in text.splitlines() if re.match(r" *\d+ ", line)]


def test_q_prints_a_table(run):
    printed = run("q well.sgy --ref 400")
    assert "pick, separate, srm; ref 400 m" in printed.out
    assert [int(row[0]) for row in rows(printed.out)] == list(range(500, 1001, 100))
    np.testing.assert_allclose([float(row[1]) for row in rows(printed.out)], 50, rtol=0.02)
    assert printed.err == ""


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("nc", lambda path: xqattn.open_result(path).q),
        ("zarr", lambda path: xqattn.open_result(path).q),
        ("csv", lambda path: pd.read_csv(path).q),
        ("las", lambda path: lasio.read(path)["Q"]),
    ],
)
def test_q_saves_what_python_gives(run, suffix, read):
    options = "--ref 400 --band 15,70 --window -0.06,0.06 --taper tukey,0.2 --average 100"
    run(f"q well.sgy {options} --set separate.method=fk -o q.{suffix}")
    down = xqattn.open_vsp("well.sgy").attn.separate("fk").attn.average(100)
    expected = down.attn.srm(400, band=(15, 70), window=(-0.06, 0.06), taper=("tukey", 0.2))
    np.testing.assert_allclose(read(f"q.{suffix}"), expected.q, rtol=1e-6)
    assert "--overwrite" in run(f"q well.sgy -o q.{suffix}", 1).err


def test_methods_side_by_side(run):
    printed = run("q well.sgy -m srm,dfm --set dfm.q_range=5,40 --steps none -o q.nc")
    assert "search limit (7 of 7)" in printed.out
    np.testing.assert_allclose(xqattn.open_result("q.nc").q[:, -1], [50, 40], rtol=0.02)


def test_picks_deviation_and_selection(run):
    well([30, 80]).rename(shot="component").assign_coords(component=["z", "x"]).attn.save("w.nc")
    Path("fb.csv").write_text(
        "md_m;t\n" + "".join(f"{z};{z * 0.4:.0f}\n" for z in range(300, 1001, 100))
    )
    Path("dev.txt").write_text("MD(m) INC AZI\n0 60 0\n2000 60 0")
    job = "q w.nc --picks fb.csv --deviation dev.txt --select component=X --select depth=400,800"
    assert "--set picks.time_units=" in run(job, 1).err
    run(f"{job} --set picks.time_units=ms -o q.nc")
    result = xqattn.open_result("q.nc")
    np.testing.assert_allclose(result.delta_t[1:], [0.04, 0.08, 0.12, 0.16], rtol=1e-9)
    np.testing.assert_allclose(result.q[1:], 80, rtol=0.02)
    np.testing.assert_allclose(result.tvd, result.depth / 2)


def test_tops_and_logs_give_q_by_formation_and_a_report(run):
    earth = xqattn.examples.thin_bedded_earth([0, 400], [40, 80], base=700)
    xqattn.model_vsp(earth, np.arange(200, 601, 25), xqattn.wavelets.ricker(30), 0.8).attn.save(
        "w.nc"
    )
    logs = xqattn.examples.synthetic_logs(earth, 150, 650)
    head = "~Curve\nDEPT.M :\nVP.M/S :\nRHOB.K/M3 :\n~A"
    np.savetxt("w.las", np.c_[logs.depth, logs.vp, logs.density], header=head, comments="")
    Path("tops.csv").write_text("Name,Top (ft)\n<b>Upper,0\nLower,1312.336\nBasement,9000")
    printed = run("q w.nc --ref 200 --tops tops.csv --logs w.las -o q.csv --report q.html")
    assert "<b>Upper" in printed.out
    assert pd.read_csv("q.csv").depth.size == 17
    by_layer = pd.read_csv("q_interval_q.csv").query("method == 'intrinsic_q'")
    assert by_layer.formation.tolist() == ["<b>Upper", "Lower"]
    np.testing.assert_allclose(by_layer.q, [40, 80], rtol=0.1)
    page = Path("q.html").read_text("utf-8")
    assert "xqattn q w.nc --ref 200" in page
    assert "<b>Upper" not in page
    assert re.search(r"(?s)intrinsic_q = ds\.attn.*ds\.attn\.separate\(", page)


def test_a_result_too_large_to_hold_streams_to_its_file(run, monkeypatch):
    monkeypatch.setattr("xqattn.workflows.holding.SMALL_BYTES", 1000)
    assert "-o q.zarr" in run("q well.sgy --pairs all", 1).err
    assert run("q well.sgy --pairs all -o q.zarr").out == "Wrote q.zarr\n"
    assert float(xqattn.open_result("q.zarr").q[0, -1]) == pytest.approx(50, rel=0.02)


def test_a_recipe_is_a_start_that_options_change(run):
    Path("r.toml").write_text('steps = []\n[[estimators]]\nverb = "dfm"\nspan = 200')
    assert "dfm; span 200" in run("q well.sgy --recipe r.toml").out
    assert "dfm; ref 500 m" in run("q well.sgy --recipe r.toml --ref 500").out


def test_uncorrelated_sweeps_go_to_gabor_q(run):
    sweeps().attn.save("w.nc")
    assert "separate" not in run("q w.nc --layers 10,50 --band 60,90 -o q.nc").out
    expected = sweeps().attn.gabor_q([10, 50], band=(60, 90))
    np.testing.assert_allclose(xqattn.open_result("q.nc").q, expected.q, rtol=1e-6)


def test_a_long_table_is_thinned(run):
    well(50, np.arange(300, 1000, 20)).attn.save("w.nc")
    assert "Showing 400 of 595" in run("q w.nc --pairs all --steps none").out


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("q missing.sgy", 1, "missing.sgy: No such file"),
        ("q well.sgy --ref 5000", 1, "nearest levels are 800, 900, 1000 m"),
        ("q well.sgy --ref deep", 1, "--ref deep is not understood"),
        ("q well.sgy --ref 300 --span 200", 1, "only one"),
        ("q well.sgy --band 10", 1, "--band 10,90"),
        ("q well.sgy --band 10,900", 1, "Nyquist"),
        ("q well.sgy -m srn", 1, "Did you mean srm"),
        ("q well.sgy --set srm.bnad=1,2", 1, "Did you mean band"),
        ("q well.sgy --set dt", 1, "not understood"),
        ("q well.sgy --set logs.despike=false", 1, "no file"),
        ("q well.sgy --select shot=1", 1, "not a dim"),
        ("q well.sgy -o q.txt", 1, "no output format"),
        ("q well.sgy --picks well.sgy", 1, "not a text file"),
        ("q well.sgy --workers 0", 1, "1 or more"),
        ("q well.sgy --workers 1 --scheduler x", 1, "only one"),
        ("q well.sgy --reff 1", 2, "--reff"),
        ("q", 2, "xqattn q --help"),
        ("info .", 1, "folder"),
        ("convert well.sgy well.su", 1, "no output format"),
        ("batch well.sgy . -o out", 1, "not a text file"),
    ],
)
def test_an_error_is_one_line(run, command, code, message):
    (line,) = run(command, code).err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert [path.name for path in Path().iterdir()] == ["well.sgy"]


def test_an_input_is_never_the_output(run):
    well(50).attn.save("w.nc")
    assert "is an input" in run("q w.nc -o ./w.nc --overwrite", 1).err


def test_an_unexpected_error_is_one_line_too(run, monkeypatch):
    monkeypatch.setattr("xqattn.cli.files.file_info", lambda *_: {}["a\nb"])
    assert run("info well.sgy", 1).err.count("\n") == 1
    monkeypatch.setenv("XQATTN_TRACEBACK", "1")
    with pytest.raises(KeyError):
        main(["info", "well.sgy"])


def test_users_text_stays_text(run):
    name = "[/red] :smile: \x1b]0;title\x07\x9b2J"
    well([50]).assign_coords(shot=[name]).assign_attrs(well=name).attn.save("[b].nc")
    printed = [run("q [b].nc").out, run("info [b].nc").out, run(f"q '{name}'", 1).err]
    for text in printed:
        assert "[/red] :smile: " in text
        assert not re.search("[\x1b\x07\x9b]", text)


def test_info(run):
    out = run("info well.sgy").out
    assert "SHOT BY :smile: US" in out
    assert "300 to 1000 m" in out
    assert ["41", "-1000", "-300", "8"] in [[row[0], *row[-3:]] for row in rows(out)]
    assert "150 to 500 ft" in run("info well.sgy --header depth=41:int32:-0.5 --depth-units ft").out


def test_convert(run):
    run("convert well.sgy well.zarr --dt 0.001")
    ds = xqattn.open_vsp("well.zarr")
    assert float(ds.time[1]) == 0.001
    np.testing.assert_array_equal(ds.amplitude, well(50).amplitude.astype(np.float32))


def test_batch_lists_failures_and_exits_non_zero(run):
    Path("r.toml").write_text('estimators = ["srm"]')
    assert "1 computed, 0 unchanged, 0 failed" in run("batch r.toml . -o out").out
    Path("cut.sgy").write_bytes(Path("well.sgy").read_bytes()[:5000])
    printed = run("batch r.toml . -o out", 1)
    assert "0 computed, 1 unchanged, 1 failed" in printed.out
    assert "2 of 2 wells" in printed.err
    assert "error: cut.sgy" in printed.err


def test_a_terminal_gets_a_bar(monkeypatch):
    screen = io.StringIO()
    monkeypatch.setattr(
        console,
        "_ERR",
        Console(file=screen, force_terminal=True, force_interactive=True, _environ={}),
    )
    with console.progress("Batch", "wells") as bar:
        bar(3, 7)
    assert "3/7" in screen.getvalue()


def test_the_module_runs_as_a_program():
    done = subprocess.run([sys.executable, "-m", "xqattn", "q"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_the_reference_well(run, reference_data):
    folder = reference_data / "reference-well"
    expected = pd.read_csv(folder / "expected.csv").q_srm.values[-80:]
    total, down, picks = (
        shlex.quote(str(folder / n)) for n in ("total.sgy", "down.sgy", "picks.csv")
    )
    recipe = "--steps none --band 9.8,89.2 --window -0.02,0.18 --taper tukey,0.2"
    run(f"q {down} --ref 250 --picks {picks} {recipe} -o down.csv")
    np.testing.assert_allclose(pd.read_csv("down.csv").q[-80:], expected, rtol=0.05)
    # The toolbox's answer includes more scattering than a short automatic window sees.
    run(f"q {total} --ref 250 -o total.csv")
    assert np.median(pd.read_csv("total.csv").q[-80:] / expected) == pytest.approx(1, abs=0.3)
