"""Speed of reading SEG-Y beside segyio, and the peak memory of converting it."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import segyio

import xqattn
from tests.benchmarks.survey import peak_gigabytes
from tests.benchmarks.timing import best_time, row, table
from tests.io.seismic.segy_files import write_segy

LEVELS, SAMPLES = 500, 2000


def write_walkaway(path, shots):
    """IBM floats, 4 MB a shot: one shot from segyio, repeated with new record numbers."""
    traces = np.random.default_rng(0).normal(size=(LEVELS, SAMPLES))
    content = write_segy(path, traces, 500 + 5.0 * np.arange(LEVELS), code=1).read_bytes()
    rows = np.frombuffer(content[3600:], ">i4").reshape(LEVELS, -1).copy()
    with path.open("wb") as file:
        file.write(content[:3600])
        for shot in range(shots):
            rows[:, 2] = shot + 1
            file.write(rows.tobytes())
    return path


def with_segyio(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.attributes(9)[:], file.attributes(41)[:], file.trace.raw[:]


def converting(source, target):
    command = [sys.executable, "-m", "tests.benchmarks.segy", str(source), str(target)]
    return float(subprocess.check_output(command))


def run(quick: bool) -> list[dict]:
    shots = 40 if quick else 100
    with tempfile.TemporaryDirectory() as name:
        small = write_walkaway(Path(name, "small.sgy"), shots)
        ours = best_time(lambda: xqattn.open_vsp(small).compute(scheduler="synchronous"))
        ratio = ours / best_time(lambda: with_segyio(small))
        detail = f"{small.stat().st_size / 1e6:.0f} MB of IBM floats, one thread"
        rows = [row("Open, sort and read SEG-Y, against segyio's bulk read", ratio, "", detail)]
        large = write_walkaway(Path(name, "large.sgy"), 5 * shots)
        for suffix in ("zarr", "nc"):
            less, more = (converting(one, one.with_suffix(f".{suffix}")) for one in (small, large))
            detail = f"{large.stat().st_size / 1e9:.1f} GB; {less:.2f} GB for a fifth of the shots"
            rows.append(row(f"Peak memory of convert to .{suffix}", more, "", detail, "GB"))
    return rows


if __name__ == "__main__":
    if len(sys.argv) == 3:
        xqattn.convert(*sys.argv[1:])
        print(peak_gigabytes())
    else:
        print(table(run("--quick" in sys.argv)))
