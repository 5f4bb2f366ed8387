import base64

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.display.drawn import line
from tests.workflows.pages import Page, read
from xqattn.display.page import figures
from xqattn.display.page.findings import result_findings
from xqattn.display.page.tables import summary_table
from xqattn.modelling.earth import make_earth
from xqattn.workflows import report as report_module
from xqattn.workflows.script import python_script, source_file
from xqattn.workflows.well import usual_analysis

NAME = '<b>Brønn 井</b> "7" & $x_$ <script>document.title = "ran"</script>'
LOGS = make_earth([0.0, 620.0], [2500.0, 2700.0], 2200.0)
HEADER = "C 1 </pre><img src=missing.png> CLIENT\x00\x1b &amp;"


@pytest.fixture(scope="module")
def written(vsp, tmp_path_factory):
    well = vsp.drop_vars("first_break").copy(deep=True).assign_attrs(well=NAME, text_header=HEADER)
    well["amplitude"][5] = 0
    return well.attn.report(tmp_path_factory.mktemp("report") / "well.html", ref=350)


def test_a_vsp_gets_the_usual_job_and_its_true_q(written):
    page = read(written)
    assert page.texts["h2"] == ["Summary", "Warnings", "Profiles", "Quality control", "Parameters"]
    summary = dict(zip(*page.rows[:2], strict=True))
    assert (summary["From (m)"], summary["To (m)"]) == ("350", "900")
    assert float(summary["Q"]) == pytest.approx(50, rel=0.1)
    assert "Dead or unpicked traces: at 550 m." in page.texts["li"]
    assert "ds = ds.attn.separate()\nsrm = ds.attn.srm(ref=350)" in page.texts["pre"][0]
    assert len(page.images()) == 7
    assert not plt.get_fignums()


def test_the_page_needs_no_other_file(written):
    page = read(written)
    for image in page.images():
        assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
        assert image["alt"]
    anchors = {f"#{attrs['id']}" for _, attrs in page.elements if "id" in attrs}
    assert {attrs["href"] for _, attrs in page.elements if "href" in attrs} == anchors


def test_names_and_headers_stay_text(written):
    page = read(written)
    assert page.texts["h1"] == page.texts["title"] == [f"Attenuation in {NAME}"]
    assert page.texts["pre"][-1] == HEADER.replace("\x00\x1b", "  ")
    assert not {"script", "b"} & {tag for tag, _ in page.elements}


def test_a_result_is_reported_as_it_is_with_labels_as_text(result, tmp_path):
    sources = xr.concat([result, result], xr.DataArray(["<i>a</i>", "b"], dims="source")).chunk()
    path = sources.attn.report(tmp_path / "q.html", warnings=["<u>odd</u>"], command="q <a.sgy")
    page = read(path)
    assert [row[0] for row in page.rows[:3]] == ["Source", "<i>a</i>", "b"]
    assert page.rows[1][3] == f"{float(result.q[-1]):.1f}"
    assert "<u>odd</u>" in page.texts["li"]
    assert page.texts["pre"][0] == "q <a.sgy"
    assert any("vsp=" in text for text in page.texts["p"])


def test_a_long_summary_keeps_whole_gathers_and_says_that_it_is_cut(vsp):
    page = Page(summary_table(vsp.attn.interval_q([300, 600]).expand_dims(shot=30)))
    assert [row[:2] for row in page.rows[1:]] == [
        [str(shot), top] for shot in range(20) for top in ("300", "600")
    ]
    assert page.texts["p"][0].startswith("40 of 60 rows")


def test_the_fit_that_is_drawn_is_that_of_the_reported_method(vsp, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "figure", lambda _, kind, __, **how: drawn.append((kind, how)))
    monkeypatch.setattr("xqattn.display.page.markup.text", str)
    vsp.attn.mle(ref=300, dispersion=False).attn.report(tmp_path / "q.html", vsp=vsp)
    assert dict(drawn)["pair"]["method"] == "mle"
    assert dict(drawn)["pair"]["options"]["dispersion"] is False


def test_an_unresolved_layer_is_given_as_a_bound(vsp):
    layers = vsp.attn.interval_q([300, 600])
    layers = layers.assign(q=-layers.q, q_low=layers.q_low * 0 + 40, q_high=layers.q * np.inf)
    assert Page(summary_table(layers)).rows[1][2] == "above 40"


def test_a_conditional_layer_is_marked_in_the_table_the_warnings_and_the_picture(vsp):
    layers = vsp.attn.interval_q([300, 600]).assign(conditional=("layer", [False, True]))
    assert ["conditional" in row for row in Page(summary_table(layers)).rows] == [0, 0, 1]
    assert "in 1 layer, between 600 and 900 m, pairs were" in " ".join(result_findings(layers))
    np.testing.assert_array_equal(
        line(layers.attn.plot(), "conditional"), [[np.nan, layers.q[1]], [450, 750]]
    )


def test_uncorrelated_sweeps_get_q_by_frequency(tmp_path):
    survey = xqattn.examples.sweep_survey(q=(20, 40), sources=["V"], channels=1, sweep_length=4)
    page = read(survey.attn.report(tmp_path / "q.html", layers=[10, 50]))
    column = page.rows[0].index("Q")
    assert [float(row[column]) for row in page.rows[1:3]] == pytest.approx([20, 40], rel=0.05)
    assert any(" Hz, a narrow-band noise line" in text for text in page.texts["li"])
    with pytest.raises(xqattn.InputError, match="not ref="):
        survey.attn.report(tmp_path / "other.html", ref=10)


def test_a_result_too_large_for_a_page_says_what_is_left_out(result, tmp_path, monkeypatch):
    monkeypatch.setattr(report_module, "_MOST_ESTIMATES", 30)
    page = read(result.expand_dims(shot=8).chunk(shot=1).attn.report(tmp_path / "q.html"))
    assert any("2 of its 8 entries along shot" in text for text in page.texts["li"])


def test_a_page_is_never_replaced_unasked_or_left_half_written(result, tmp_path, monkeypatch):
    path = tmp_path / "q.html"
    path.write_text("old")
    with pytest.raises(xqattn.OutputExistsError):
        result.attn.report(path)

    def full_disk(file, *args, **kwargs):
        file.write_bytes(b"<!DOC")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(type(path), "write_text", full_disk)
        with pytest.raises(OSError, match="No space"):
            result.attn.report(path, overwrite=True)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("q.html", "old")]
    assert read(result.attn.report(path, overwrite=True)).texts["h1"] == ["Attenuation report"]


def test_wrong_requests_are_refused_before_anything_is_written(vsp, result, tmp_path):
    with pytest.raises(xqattn.InputError, match=r"\.html"):
        vsp.attn.report(tmp_path / "well.sgy", overwrite=True)
    with pytest.raises(xqattn.InputError, match="for a VSP"):
        result.attn.report(tmp_path / "q.html", ref=400)
    with pytest.raises(xqattn.InputError, match="Run an estimator"):
        vsp[["first_break"]].attn.report(tmp_path / "q.html")
    assert not list(tmp_path.iterdir())


def test_warnings_count_and_place_flags_and_notice_disagreement(vsp):
    both = vsp.attn.compare(ref=300).copy(deep=True)
    assert not list(result_findings(both.sel(depth=slice(500, None))))
    both["flag"][0, 7:9] = xqattn.Flag.CLIPPED_TRACE
    both["ca"][1] *= 2
    text = " ".join(result_findings(both))
    assert "in 2 of 36 estimates, between 650 and 700 m, a trace is clipped" in text
    assert "The methods (SRM, DFM) disagree" in text


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("srm", lambda ds: ds.attn.pick().attn.separate().attn.average(half_width=60).attn.srm()),
        (
            "srm",
            lambda ds: ds.attn.srm(pairs=[(300, 700)], window=(-0.05, 0.06), taper=("tukey", 0.2)),
        ),
        ("srm", lambda ds: ds.attn.spectra(method="burg", order=8).attn.srm(ref=[300, 400])),
        ("srm", lambda ds: ds.attn.spectra(window=(-0.05, 0.06), n_fft=200).attn.srm(span=100)),
        ("srm", lambda ds: ds.attn.srm(band=(10, np.linspace(90, 60, 13)))),
        ("mle", lambda ds: ds.attn.mle()),
        ("lsad", lambda ds: ds.attn.correct_spreading().attn.lsad(logs=LOGS)),
        (
            "asm",
            lambda ds: ds.attn.correct_spreading().attn.correct_transmission(logs=LOGS).attn.asm(),
        ),
        ("interval_q", lambda ds: ds.attn.interval_q()),
        ("interval_q", lambda ds: ds.attn.interval_q([300, 600], method="pairs", pick_error=0.004)),
        ("to_interval", lambda ds: ds.attn.srm().attn.to_interval(median=3)),
        (
            "dfm",
            lambda ds: ds.attn.flatten().attn.dfm(band=(10, 80), q_range=(9, 90), refine=False),
        ),
    ],
)
def test_the_reports_python_repeats_the_result_also_after_saving(vsp, name, run, tmp_path):
    made = run(vsp)
    script = python_script([xqattn.open_result(made.attn.save(tmp_path / "q.nc"))])
    names = {"ds": vsp, "logs": LOGS, "srm": vsp.attn.srm() if name == "to_interval" else None}
    exec(script, names)
    xr.testing.assert_allclose(names[name][["q", "ca_std"]], made[["q", "ca_std"]], rtol=1e-12)


def test_the_python_of_the_usual_job_fits_intrinsic_q_before_separating():
    earth = xqattn.examples.thin_bedded_earth([0], [50], base=600, bed_thickness=10)
    made = xqattn.model_vsp(earth, np.arange(200, 501, 25), xqattn.wavelets.ricker(30), 0.9)
    logs = xqattn.examples.synthetic_logs(earth, 150, 550)
    job = usual_analysis(made[["amplitude"]], ref=200, layers=[200], logs=logs)
    names = {"ds": made[["amplitude"]], "logs": logs}
    exec(python_script(list(job.results.values())), names)
    assert list(job.results) == ["srm", "interval_q", "intrinsic_q"]
    for name, result in job.results.items():
        np.testing.assert_allclose(names[name].q, result.q, rtol=1e-6)


def test_the_python_reads_and_selects_as_the_shell_did(result):
    history = [
        "open_vsp(path='earlier.sgy')",
        "separate()",
        "open_vsp(path='a.sgy', dt=0.002)",
        "sel(shot=[1.0, 2.0], component='z')",
        "select_range(depth=[300.0, 500.0])",
        "read_picks(path='p.csv', time_units='ms')",
    ]
    result = result.assign_attrs(history="\n".join(history))
    assert source_file(result) == "a.sgy"
    assert python_script([result]).splitlines()[2:6] == [
        "ds = xqattn.open_vsp(path='a.sgy', dt=0.002)",
        "ds = ds.sel({'shot': [1.0, 2.0], 'component': 'z'})",
        "ds = ds.sel({'depth': slice(300.0, 500.0, None)})",
        "ds = ds.assign(first_break=xqattn.read_picks(path='p.csv', time_units='ms', like=ds))",
    ]


def test_a_line_of_history_that_is_not_a_step_becomes_a_comment(result):
    script = python_script([result.assign_attrs(history="print('hello')\n2020: ncks -d z")])
    assert script.splitlines()[2:4] == ["# print('hello')", "# 2020: ncks -d z"]
