"""Time and peak memory of pooled ``interval_q`` along rays, each measured in a fresh process."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import xqattn
from tests.benchmarks.survey import peak_gigabytes
from tests.benchmarks.timing import row

TOPS, DEPTH, SHOTS_A_CHUNK = [0, 500, 800, 1100], 300 + 2.4 * np.arange(500), 10
SAMPLES = 1000


def write(path, shots):
    """Unpicked shots of 2 MB, from 20 to 1,000 m off the well, each with its own wavelet."""
    offsets = np.linspace(20, 1000, shots).reshape(-1, SHOTS_A_CHUNK)
    for part, offset in enumerate(offsets):
        ds = xqattn.examples.offset_survey(offset, depth=DEPTH, noise=0.01, seed=part)
        ds = ds.pad(time=(0, SAMPLES - ds.sizes["time"]), constant_values=0)
        ds = ds.assign_coords(
            time=-0.1 + 0.002 * np.arange(SAMPLES), shot=ds.shot + part * offset.size
        )
        first = {"encoding": {"amplitude": {"chunks": ds["amplitude"].shape}}}
        ds.to_zarr(path, consolidated=False, **{"append_dim": "shot"} if part else first)


def _job(path):
    def fit(ds):
        return ds.attn.interval_q(TOPS, pool="shot").compute()

    fit(xqattn.open_vsp(path).isel(shot=[0, 1]))
    start = time.process_time()
    found = fit(xqattn.open_vsp(path))
    error = float(abs(xqattn.examples.offset_earth()["q"].values / found["q"] - 1).max())
    print(json.dumps([time.process_time() - start, peak_gigabytes(), error]))


def measure(shots):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "walkaway.zarr"), shots)
        command = [sys.executable, "-m", "tests.benchmarks.walkaway", str(path)]
        return json.loads(subprocess.check_output(command))


def run(quick):
    few, many = (20, 100) if quick else (100, 500)
    (short, little, _), (long, memory, error) = measure(few), measure(many)
    name = f"Pooled `interval_q` along rays, {many} shots of 500 levels"
    found = f"{little:.2f} GB for {few} shots; the worst 1/Q is {error:.1%} off"
    times = f"{long:.1f} s and {short:.1f} s of CPU, with picking"
    return [
        row(f"{name}: peak memory", memory, "under 1", found, "GB"),
        row(
            f"{name}: time a shot over that with {few}", long / short * few / many, "about 1", times
        ),
    ]


if __name__ == "__main__":
    _job(sys.argv[1])
