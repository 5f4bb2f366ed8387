"""Time and peak memory of whole jobs on zarr surveys, each measured in a fresh process."""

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
from tests.benchmarks.timing import row
from xqattn.modelling.earth import make_earth

LEVELS, SAMPLES, SHOTS_A_CHUNK = 500, 2000, 8
OPTIONS = {"ref": 500, "band": (10, 90), "window": (-0.06, 0.14)}


def write_walkaway(path, shots):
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


def write_sweeps(path, shots):
    """Repeats of one vibrator's survey, 19 MB and one chunk each, with new noise on every one."""
    one = xqattn.examples.sweep_survey(sources=["V"], channels=1, noise=0)
    one = one[["amplitude", "surface", "first_break"]].isel(source=0, drop=True)
    rng = dask.array.random.default_rng(0)
    for name in ("amplitude", "surface"):
        shape = one[name].shape
        noise = rng.standard_normal((shots, *shape), dtype=np.float32, chunks=(1, *shape))
        one[name] = (("shot", *one[name].dims), one[name].values + np.float32(1e-5) * noise)
    one.attn.save(path)


def traces(ds):
    return ds[[name for name in ("amplitude", "surface") if name in ds]]


SRM, CHAIN, GABOR = "`srm(ref=)`", "pick, separate, `srm`", "`gabor_q`"
JOBS = {
    "sum": lambda ds: traces(ds).sum(),
    "bare sum": lambda ds: traces(ds).sum(skipna=False),
    SRM: lambda ds: ds.attn.srm(**OPTIONS),
    CHAIN: lambda ds: ds.attn.pick().attn.separate().attn.srm(**OPTIONS),
    GABOR: lambda ds: ds.attn.gabor_q([10, 50]),
}
# How to write each survey, its shots in 8 GB, and its jobs with their repeats.
SURVEYS = [(write_walkaway, 2000, {SRM: 3, CHAIN: 1}), (write_sweeps, 430, {GABOR: 1})]
TARGETS = {
    SRM: ("at most 1.5", "under 1", "at most 11", "at most 1.3"),
    CHAIN: ("at most 8", "under 1", "at most 11", "at most 1.3"),
    GABOR: ("at most 3.5", "under 1", "at most 11", "at most 1.3"),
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


def measure(job, path):
    """Seconds and gigabytes of a job on dask's threads."""
    command = [sys.executable, "-m", "tests.benchmarks.survey", job, str(path)]
    return json.loads(subprocess.check_output(command))


def job_rows(job, repeats, small, large):
    turns = ((job, large), (job, small), ("sum", large), ("bare sum", large))
    best = np.min([[measure(*turn) for turn in turns] for _ in range(repeats)], axis=0)
    (seconds, memory), (few_seconds, few_memory), sums = best[0], best[1], best[2:, 0]
    on = f"{job} on {traces(xqattn.open_vsp(large)).nbytes / 1e9:.2g} GB"
    times = f"{seconds:.1f} s against {sums[0]:.1f} s ({sums[1]:.1f} s with `skipna=False`)"
    time_limit, memory_limit, time_growth, memory_growth = TARGETS.get(job, [""] * 4)
    more = "for ten times the shots"
    return [
        row(f"{on}, time against read and `sum()`", seconds / sums[0], time_limit, times),
        row(f"{on}, peak memory", memory, memory_limit, "", "GB"),
        row(f"{job}, time {more}", seconds / few_seconds, time_growth, f"from {few_seconds:.2f} s"),
        row(
            f"{job}, memory {more}", memory / few_memory, memory_growth, f"from {few_memory:.2f} GB"
        ),
    ]


def run(quick):
    rows = []
    for write, shots, jobs in SURVEYS:
        shots = shots // 12 if quick else shots
        with tempfile.TemporaryDirectory() as folder:
            small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
            write(small, shots // 10)
            write(large, shots)
            for job, repeats in jobs.items():
                rows += job_rows(job, repeats, small, large)
    return rows


if __name__ == "__main__":
    _job(*sys.argv[1:])
