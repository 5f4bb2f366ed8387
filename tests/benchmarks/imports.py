"""What a new interpreter waits for: the import, the help page, and the first demo."""

import os
import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import best_times, row, table


def python(*arguments, **environment):
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def run(quick):
    theirs, accessor, usage = best_times(
        lambda: python("-c", "import xarray"),
        lambda: python("-c", "import xarray, xqattn"),
        lambda: python("-m", "xqattn", "--help"),
        repeats=2 if quick else 11,
    )
    with tempfile.TemporaryDirectory() as empty:
        first, second = (python("-m", "xqattn", "demo", NUMBA_CACHE_DIR=empty) for _ in range(2))
    cases = {
        "`import xarray, xqattn` against `import xarray`": (accessor, theirs, "at most 1.3"),
        "`xqattn --help` against `import xarray`": (usage, theirs, "at most 0.5"),
        "First `xqattn demo`, which compiles, against the second": (first, second, "at most 4"),
    }
    return [
        row(name, ours / other, target, f"{ours:.2f} s against {other:.2f} s")
        for name, (ours, other, target) in cases.items()
    ]


if __name__ == "__main__":
    print(table(run(quick=False)))
