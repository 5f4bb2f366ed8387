"""Time and peak memory of ``srm`` on a zarr survey, each measured in a fresh process."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr

import xqattn
from tests.benchmarks.timing import row, table
from xqattn.modelling.earth import make_earth

LEVELS, SAMPLES, SHOTS_A_CHUNK = 500, 2000, 8
OPTIONS = {"ref": 500, "band": (10, 90), "window": (-0.06, 0.14)}


def write_survey(path, shots):
    """A walkaway-sized store of 4 MB shots: one modelled gather, with new noise on every shot."""
    depth = 500 + 5.0 * np.arange(LEVELS)
    wavelet = xqattn.wavelets.ricker(45, 0.002)
    one = xqattn.model_vsp(make_earth([0], 3500, 2300, q=60), depth, wavelet, 0.002 * (SAMPLES - 1))
    noise = dask.array.random.default_rng(0).standard_normal(
        (shots, LEVELS, SAMPLES), dtype=np.float32, chunks=(SHOTS_A_CHUNK, -1, -1)
    )
    gather = one["amplitude"].values.astype(np.float32)
    traces = gather + np.float32(0.01 * np.abs(gather[-1]).max()) * noise
    survey = xr.Dataset({"amplitude": (("shot", "depth", "time"), traces)}, one.coords)
    survey.assign(first_break=one["first_break"]).attn.save(path)


JOBS = {
    "read": lambda ds: ds["amplitude"].sum(skipna=False),
    "srm": lambda ds: ds.attn.srm(**OPTIONS),
    "chain": lambda ds: ds.attn.pick().attn.separate().attn.srm(**OPTIONS),
}


def peak_gigabytes():
    """The most memory that this process has held. ``ru_maxrss`` would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def _job(job, path):
    JOBS[job](xqattn.open_vsp(path).isel(shot=[0])).compute()
    start = time.perf_counter()
    JOBS[job](xqattn.open_vsp(path)).compute()
    print(json.dumps([time.perf_counter() - start, peak_gigabytes()]))


def measure(job, path, repeats=1):
    """Least seconds and gigabytes of a job on dask's threads."""
    command = [sys.executable, "-m", "tests.benchmarks.survey", job, str(path)]
    return np.min([json.loads(subprocess.check_output(command)) for _ in range(repeats)], axis=0)


def run(quick):
    shots = 160 if quick else 2000
    size = f"{shots * LEVELS * SAMPLES * 4 / 1e9:.2g} GB"
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
        write_survey(small, shots // 10)
        write_survey(large, shots)
        read, _ = measure("read", large, 2)
        for job, name, repeats in (("srm", "`srm(ref=)`", 2), ("chain", "pick, separate, srm", 1)):
            seconds, memory = measure(job, large, repeats)
            few_seconds, few_memory = measure(job, small, repeats)
            targets = ("at most 1.5", "under 1", "at most 11", "at most 1.3")
            target = iter(targets if job == "srm" else [""] * 4)
            rows += [
                row(
                    f"{name} on {size}, time against read and sum",
                    seconds / read,
                    next(target),
                    f"{seconds:.1f} s against {read:.1f} s",
                ),
                row(f"{name} on {size}, peak memory", memory, next(target), "", "GB"),
                row(
                    f"{name}, time for ten times the shots",
                    seconds / few_seconds,
                    next(target),
                    f"from {few_seconds:.2f} s",
                ),
                row(
                    f"{name}, memory for ten times the shots",
                    memory / few_memory,
                    next(target),
                    f"from {few_memory:.2f} GB",
                ),
            ]
    return rows


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _job(*sys.argv[1:])
    else:
        print(table(run(quick="--quick" in sys.argv)))
