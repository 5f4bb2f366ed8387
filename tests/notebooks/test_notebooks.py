import re

import pytest

nbformat = pytest.importorskip("nbformat")
pytest.importorskip("nbclient")

from tests.notebooks.refresh import FOLDER, NOTEBOOKS, executed  # noqa: E402

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
ABOUT_A_MACHINE = re.compile(r"(?<![\w.<])/(\w+/)+\w|[A-Z]:\\|\d+\.\d+\.\d+\.\d+|0x[0-9a-f]{6}")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def figures(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs(notebook))


@each_notebook
def test_it_runs_without_warnings_and_draws_what_is_saved(path):
    fresh = executed(path)
    assert not [output.text for output in outputs(fresh) if output.get("name") == "stderr"]
    assert figures(fresh) == figures(nbformat.read(path, as_version=4)) > 0


@each_notebook
def test_it_is_saved_small_complete_and_free_of_the_machine(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 400_000
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "run python -m tests.notebooks.refresh"
    assert not any(cell.metadata for cell in notebook.cells)
    for output in outputs(notebook):
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not ABOUT_A_MACHINE.search(text)


@each_notebook
def test_its_links_lead_somewhere(path):
    prose = " ".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "markdown")
    links = re.findall(r"\]\(([^)#]+)", prose)
    assert [link for link in links if not (FOLDER / link).exists()] == []


def test_the_index_lists_them_all():
    listed = re.findall(r"\]\(([\w-]+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8"))
    assert listed == [path.name for path in NOTEBOOKS]
