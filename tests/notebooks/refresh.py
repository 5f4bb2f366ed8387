"""Run the notebooks again and save their outputs: ``python -m tests.notebooks.refresh [NAME]``."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))

_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def executed(path: Path) -> nbformat.NotebookNode:
    """Run a notebook in a fresh kernel on loopback, in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        environment = {
            **os.environ,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "IPYTHONDIR": str(Path(folder, ".ipython")),
        }
        client = NotebookClient(
            notebook, timeout=900, startup_timeout=300, record_timing=False, coalesce_streams=True
        )
        # The figures lay themselves out, so cropping them would only draw each twice.
        client.extra_arguments = ["--InlineBackend.print_figure_kwargs={'bbox_inches': None}"]
        client.km = client.create_kernel_manager()
        client.km.ip = "127.0.0.1"
        return client.execute(cwd=folder, env=environment)


def tidied(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Shrink the figures, and drop what would describe the machine that ran the notebook."""
    notebook.metadata = nbformat.from_dict(_METADATA)
    for cell in notebook.cells:
        cell.metadata = {}
        for output in cell.get("outputs", ()):
            if "image/png" in output.get("data", ()):
                output.data["image/png"] = base64.b64encode(
                    small_png(base64.b64decode(output.data["image/png"]))
                ).decode()
    return notebook


def small_png(png: bytes, colors: int = 256) -> bytes:
    """Give a picture a palette, which makes it about a third of the size."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    out = io.BytesIO()
    picture.quantize(colors, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        out, "png", optimize=True
    )
    return out.getvalue()


if __name__ == "__main__":
    for path in NOTEBOOKS:
        if not sys.argv[1:] or any(name in path.name for name in sys.argv[1:]):
            nbformat.write(tidied(executed(path)), path)
            print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")
