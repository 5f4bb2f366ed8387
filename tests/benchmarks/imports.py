"""The time that ``import xqattn`` takes in a new interpreter."""

import subprocess
import sys

from tests.benchmarks.timing import row, table


def import_seconds(module):
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def run(quick):
    rounds = [
        (import_seconds("xqattn"), import_seconds("xarray")) for _ in range(3 if quick else 21)
    ]
    ours, theirs = map(min, zip(*rounds, strict=True))
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    return [row("`import xqattn` against `import xarray`", ours / theirs, "at most 1.3", detail)]


if __name__ == "__main__":
    print(table(run(quick=False)))
