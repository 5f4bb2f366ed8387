"""How the time and memory of ``analyse`` grow with the levels and the shots."""

import time
import tracemalloc
import warnings

import numpy as np

import xqattn
from tests.benchmarks.timing import row, table


def cost(ds):
    """Seconds, and the most bytes that the job holds beyond its input."""
    with warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        xqattn.analyse(ds, quiet=True)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        xqattn.analyse(ds, quiet=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return np.array([seconds, peak])


def raw(levels, fold):
    depth = np.linspace(250, 1440, levels)
    return xqattn.examples.raw_survey(depth=depth, fold=fold)


def run(quick):
    levels, times = (30, 3) if quick else (120, 10)
    cost(raw(24, 2))
    usual = cost(raw(levels, 4))
    detail = f"{levels} levels, 4 shots at each; {usual[1] / 1e6:.0f} MB"
    rows = [row("`analyse` on a raw survey", usual[0], None, detail, "s")]
    for what, ds in (("levels", raw(times * levels, 4)), ("shots", raw(levels, times * 4))):
        seconds, peak = cost(ds)
        name, target = f"`analyse` with {times} times the {what}", f"at most {times}"
        rows.append(row(f"{name}: time", seconds / usual[0], target, f"{seconds:.1f} s"))
        rows.append(row(f"{name}: memory", peak / usual[1], target, f"{peak / 1e6:.0f} MB"))
    return rows


if __name__ == "__main__":
    print(table(run(quick=False)))
