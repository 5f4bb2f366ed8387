"""Draw the pictures of the README and the manual. The report's needs Chromium.

Run ``python -m tests.studies.manual_pictures``.
"""

import io
import shutil
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import xqattn
from tests.notebooks.refresh import small_png
from xqattn.cli import main
from xqattn.core.parts import split
from xqattn.display.style import detached_figure

FOLDER = Path(__file__).parents[2] / "docs" / "images"


def keep(figure, name):
    png = io.BytesIO()
    figure.savefig(png, dpi=100)
    (FOLDER / name).write_bytes(small_png(png.getvalue()))


def first_screen():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        main(["demo", "--report", str(report := Path(folder, "demo.html"))])
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1220, "height": 630})
        page.goto(report.as_uri())
        page.wait_for_function("() => Bokeh.documents[0]?.is_idle")
        (FOLDER / "report.png").write_bytes(small_png(page.screenshot()))


def sections():
    parts = split(xqattn.analyse(xqattn.examples.raw_survey(), quiet=True))
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    for ax, name in zip(figure.subplots(1, 2), ("recorded", "cleaned"), strict=True):
        parts[name].attn.plot("image", ax=ax, window=None)
        ax.set_title(name.capitalize(), loc="left")
    keep(figure, "sections.png")
    parts["cleaning"].attn.plot("cleaning", ax=(figure := detached_figure()))
    keep(figure, "cleaning.png")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    first_screen()
    sections()
