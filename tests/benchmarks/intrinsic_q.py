"""The waveform fit against that of the first release, and its cost against the number of levels.

The release is taken from the repository's history. It runs this same file, in a process of its own.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import xqattn

RELEASE = "409d1a0"
TOPS = [300.0, 550.0, 850.0, 1150.0]


def well(levels):
    earth = xqattn.examples.thin_bedded_earth(TOPS, [40, 80, 30, 100], base=2200)
    depth, wavelet = np.linspace(300, 1400, levels), xqattn.wavelets.minimum_phase(35)
    ds = xqattn.model_vsp(earth, depth, wavelet, 1.2, noise=0.01, seed=0)
    logs = xqattn.examples.synthetic_logs(earth, 250, 1420, noise=0.02, depth_error=1, drift=0.02)
    return ds[["amplitude", "first_break"]], logs


def seconds(levels, logged=True, layers=TOPS):
    """Least processor time of a fit, after one that loads the code."""
    ds, logs = well(levels)
    times = []
    for vsp in (well(12)[0], ds, ds):
        start = time.process_time()
        vsp.attn.intrinsic_q(logs if logged else None, layers)
        times.append(time.process_time() - start)
    return min(times[1:])


def peak_bytes(levels):
    ds, _ = well(levels)
    tracemalloc.start()
    ds.attn.intrinsic_q(None, TOPS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def timed_apart(package, counts):
    """Time the fit of the package in this folder, on one thread."""
    env = os.environ | {"PYTHONPATH": str(package), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, *map(str, counts)]
    done = subprocess.run(command, env=env, cwd=package, capture_output=True, check=True)
    return [float(word) for word in done.stdout.split()]


def run(quick: bool) -> list[dict]:
    from tests.benchmarks.timing import row

    counts, root, rows = (20, 200) if quick else (111, 1110), Path(__file__).parents[2], []
    archive = subprocess.run(["git", "archive", RELEASE, "xqattn"], cwd=root, capture_output=True)
    if not quick and archive.returncode == 0:
        packed = io.BytesIO(archive.stdout)
        with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=packed) as release:
            release.extractall(folder, filter="data")
            both = timed_apart(folder, counts), timed_apart(root, counts)
        for count, old, new in zip(counts, *both, strict=True):
            name = f"`intrinsic_q` with logs, {count:,} levels: speed against the release"
            rows.append(row(name, old / new, "3, goal 10", f"{old:.2f} s and {new:.2f} s"))
    few, many = (seconds(count, logged=False, layers="auto") for count in counts)
    name = "`intrinsic_q` without logs or tops: time at ten times the levels"
    rows.append(row(name, many / few, "10 or less", f"{few:.2f} s and {many:.2f} s"))
    few, many = (peak_bytes(count) / 1e6 for count in counts)
    name = "`intrinsic_q` without logs: memory at ten times the levels"
    return [*rows, row(name, many / few, "10 or less", f"{few:.0f} MB and {many:.0f} MB")]


if __name__ == "__main__":
    print(*(seconds(int(levels)) for levels in sys.argv[1:]))
