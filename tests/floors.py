"""Install the lowest versions that pyproject.toml allows, and run the program on them.

    python tests/floors.py [FOLDER]

It needs a package index and a few minutes. Use the lowest Python that the project supports.
What the project does not name, such as click, comes in its newest version, as it would for a user.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = ("das", "dlis", "mat", "seg2")
PROGRAM = """
import pathlib, dascore, dlisio, h5py, numpy, obspy, xqattn
well = xqattn.open_vsp("well.nc")
for name in ("a.zarr", "a.sgy"):
    assert xqattn.open_vsp(well.attn.save(name)).amplitude.size == well.amplitude.size
assert xqattn.open_vsp(pathlib.Path("a.zarr").resolve().as_uri()).equals(well)
result = xqattn.examples.wang_two_layer(q=40).attn.interval_q([0])
for name in ("q.nc", "q.zarr", "q.csv", "q.xlsx", "q.las"):
    result.attn.save(name)
assert xqattn.open_result(result.attn.save("q2.zarr", zarr_format=2)).identical(result)
assert xqattn.read_tops("q.csv").equals(xqattn.read_tops("q.xlsx"))
fibre = dascore.get_example_patch()
assert xqattn.from_dascore(fibre, depth=numpy.arange(300.0), depth_units="m").sizes["depth"] == 300
assert xqattn.from_obspy(obspy.read(), depth=[1, 2, 3], depth_units="m").sizes["depth"] == 3
"""
RUNS = (
    ["-m", "xqattn", "--help"],
    *(["-m", "xqattn", name, "--help"] for name in ("analyse", "q", "info", "convert", "batch")),
    ["-m", "xqattn", "demo", "-o", "well.nc", "--report", "well.html"],
    ["-m", "xqattn", "info", "well.nc"],
    ["-m", "xqattn", "convert", "well.nc", "well.zarr", "--workers", "1"],
    ["-c", PROGRAM],
)


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for name in EXTRAS for each in project["optional-dependencies"][name]]
    declared = [*project["dependencies"], *extras]
    if bare := [each for each in declared if ">=" not in each]:
        sys.exit(f"No floor is declared for {', '.join(bare)}.")
    return [each.replace(">=", "==") for each in declared]


def main(folder):
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    install = ["-m", "pip", "install", "--no-compile", "--prefer-binary", ROOT, *lowest_versions()]
    with tempfile.TemporaryDirectory() as work:
        for arguments in (install, *RUNS):
            run = subprocess.run(
                [python, *arguments], cwd=work, env=environment, capture_output=True, text=True
            )
            name = (
                " ".join(map(str, arguments[1:4])) if arguments[0] == "-m" else "files in and out"
            )
            print("FAILED" if run.returncode else "ok    ", name, flush=True)
            if run.returncode:
                print(run.stdout[-2000:], run.stderr[-3000:])
                return 1
    return 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()))
