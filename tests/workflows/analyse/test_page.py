import base64
import io
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import xqattn
from tests.workflows.analyse.raw_well import NAME, TOPS
from tests.workflows.pages import read
from tests.workflows.wells import well
from xqattn.core.results import common_result
from xqattn.display.answer_text import answer_columns

SECTIONS = [
    *("The answer", "What was checked", "The data", "The evidence"),
    *("What a processor needs", "How to repeat it"),
]


@pytest.fixture(scope="module")
def written(answer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    saved = xqattn.open_result(answer.attn.save(folder / "answer.nc"))
    return saved.attn.report(folder / "well.html", command="xqattn analyse <a>.sgy")


def downloads(page):
    links = [attrs for tag, attrs in page.elements if "download" in attrs]
    return {a["download"]: base64.b64decode(a["href"].partition(",")[2]) for a in links}


def test_the_page_has_its_sections_in_order_and_every_picture(written):
    page = read(written)
    assert page.texts["h2"] == SECTIONS
    assert len(page.images()) >= 12
    assert "Not drawn" not in " ".join(page.texts["p"])
    assert "Recorded 2024-05-17" in page.texts["p"][0]
    assert written.stat().st_size < 8e6


def test_names_stay_text_in_markup_scripts_and_downloads(written):
    page = read(written)
    assert page.texts["h1"] == [f"Attenuation in {NAME}"]
    assert [row[0] for row in page.rows[1:3]] == list(TOPS)
    assert not [attrs for _, attrs in page.elements if "onerror" in attrs]
    assert not any(code.startswith("document.title") for code in page.texts["script"])
    files = downloads(page)
    assert all(re.fullmatch(r"[\w-]+\.csv", name) for name in files)
    by_depth = pd.read_csv(io.BytesIO(next(iter(files.values()))))
    assert by_depth["formation"].tolist() == [f"'{name}" for name in TOPS]


@pytest.mark.filterwarnings("ignore:picks.csv has no pick")
def test_the_downloads_hold_the_answer_and_picks_that_read_back(written, answer, tmp_path):
    by_depth, by_time, times = downloads(read(written)).values()
    np.testing.assert_allclose(pd.read_csv(io.BytesIO(by_depth))["q"], answer.q, atol=0.06)
    table = pd.read_csv(io.BytesIO(by_time))
    np.testing.assert_allclose(table["interval q"][1:], answer.q, atol=0.06)
    np.testing.assert_allclose(table.iloc[-1, 1], 2 * answer.first_break.max(), atol=0.01)
    (tmp_path / "picks.csv").write_bytes(times)
    picks = xqattn.read_picks(tmp_path / "picks.csv", like=answer)
    np.testing.assert_allclose(picks, answer.first_break, atol=1e-6)


def test_an_unresolved_layer_reads_as_a_bound(answer):
    ca = answer.delta_t * [1 / 40, -1 / 300]
    weak = answer.assign(common_result(ca, answer.delta_t * [0.001, 0.0144], answer.delta_t))
    assert answer_columns(weak)["Q"] == ["40", "above 40"]


def test_a_vsp_is_analysed_for_its_report(tmp_path):
    ds = well(50, np.arange(300, 1001, 50))
    page = read(ds.attn.report(tmp_path / "q.html", results=[ds.attn.srm()], warnings="Odd."))
    assert page.texts["h2"] == [*SECTIONS[:4], "Other results", *SECTIONS[4:]]
    assert float(page.rows[1][1]) == pytest.approx(50, rel=0.03)
    assert "Odd." in page.texts["p"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    with api.sync_playwright() as driver:
        path = next(filter(None, found), driver.chromium.executable_path)
        if not os.path.exists(path):
            pytest.skip("no browser: install chromium, or run playwright install chromium")
        yield driver.chromium.launch(executable_path=path)


def test_the_page_works_offline_in_a_browser(browser, written, answer):
    context = browser.new_context(viewport={"width": 1366, "height": 768}, offline=True)
    page, errors, requests = context.new_page(), [], []
    page.on("console", lambda said: said.type in ("error", "warning") and errors.append(said.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(written.as_uri())
    page.wait_for_function("() => Bokeh.documents[0]?.is_idle")
    assert page.title() == f"Attenuation in {NAME}"
    cells = page.locator(".answer tbody td:nth-child(3)").all_inner_texts()
    np.testing.assert_allclose(np.array(cells, float), answer.q, atol=0.51)
    box = page.locator(".answer").bounding_box()
    assert box["y"] + box["height"] <= 768

    plot = page.locator("#answer-plot").bounding_box()
    x, y = plot["x"] + 0.85 * plot["width"], plot["y"] + 0.25 * plot["height"]
    page.mouse.move(x, y, steps=3)
    tip = page.locator(".bk-tooltip-content").first
    assert cells[0] in tip.inner_text()
    assert next(iter(TOPS)) in tip.inner_text()
    span = """() => [...Bokeh.documents[0].all_models].find(m => m.y_range).y_range.span"""
    before = page.evaluate(span)
    page.mouse.down()
    page.mouse.move(x + 20, y + 80, steps=3)
    page.mouse.up()
    assert page.evaluate(span) < before / 2

    with page.expect_download() as download:
        page.get_by_role("link", name="Q by depth").click()
    np.testing.assert_allclose(pd.read_csv(download.value.path())["q"], answer.q, atol=0.06)

    page.set_viewport_size({"width": 688, "height": 1016})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.locator(".still img").is_visible()
    box = page.locator(".answer").bounding_box()
    assert page.evaluate("scrollY") + box["y"] + box["height"] <= 1016
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [written.as_uri()]
