"""The Gabor transform against SciPy's two, and ``gabor_q`` on a zarr survey."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import numpy as np
import scipy

import xqattn
from tests.benchmarks.survey import peak_gigabytes
from tests.benchmarks.timing import best_time, row, table

JOBS = {
    "read": lambda ds: ds[["amplitude", "surface"]].sum(skipna=False),
    "gabor_q": lambda ds: ds.attn.gabor_q([10, 50]),
}


def transform_rows():
    traces = np.random.default_rng(0).standard_normal((504, 20_000), dtype=np.float32)
    ds = xqattn.from_array(traces, np.arange(504), 0.001)
    window = scipy.signal.windows.gaussian(512, 64, sym=False).astype(np.float32)
    short_time = scipy.signal.ShortTimeFFT(window, 128, 1000, scale_to="psd")
    ours = best_time(lambda: ds.attn.gabor(0.512, 0.128), 5)
    rivals = (
        ("ShortTimeFFT", "at least 3", best_time(lambda: short_time.stft(traces))),
        (
            "stft",
            "at least 2",
            best_time(lambda: scipy.signal.stft(traces, 1000, window, 512, 384), 5),
        ),
    )
    return [
        row(
            f"`gabor`, 504 × 20,000 samples, speed against `scipy.signal.{name}`",
            seconds / ours,
            target,
            f"{ours:.3f} s against {seconds:.3f} s",
        )
        for name, target, seconds in rivals
    ]


def write_survey(path, shots):
    """Repeats of one vibrator's survey, 19 MB and one chunk each, with new noise on every one."""
    one = xqattn.examples.sweep_survey(sources=["V"], channels=1, noise=0)
    one = one[["amplitude", "surface", "first_break"]].isel(source=0, drop=True)
    rng = dask.array.random.default_rng(0)
    for name in ("amplitude", "surface"):
        shape = one[name].shape
        noise = rng.standard_normal((shots, *shape), dtype=np.float32, chunks=(1, *shape))
        one[name] = (("shot", *one[name].dims), one[name].values + np.float32(1e-5) * noise)
    one.attn.save(path)
    return one.nbytes


def _job(job, path):
    JOBS[job](xqattn.open_vsp(path).isel(shot=[0])).compute()
    start = time.perf_counter()
    JOBS[job](xqattn.open_vsp(path)).compute()
    print(json.dumps([time.perf_counter() - start, peak_gigabytes()]))


def measure(job, path):
    """Seconds and gigabytes of a job on dask's threads, in a fresh process."""
    command = [sys.executable, "-m", "tests.benchmarks.gabor", job, str(path)]
    return json.loads(subprocess.check_output(command))


def survey_rows(shots):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
        write_survey(small, shots // 10)
        size = f"{write_survey(large, shots) / 1e9:.2g} GB"
        read, _ = measure("read", large)
        seconds, memory = measure("gabor_q", large)
        few_seconds, few_memory = measure("gabor_q", small)
    return [
        row(
            f"`gabor_q` on {size}, time against read and sum",
            seconds / read,
            "",
            f"{seconds:.1f} s against {read:.1f} s",
        ),
        row(f"`gabor_q` on {size}, peak memory", memory, "", "", "GB"),
        row(
            "`gabor_q`, time for ten times the shots",
            seconds / few_seconds,
            "",
            f"from {few_seconds:.2f} s",
        ),
        row(
            "`gabor_q`, memory for ten times the shots",
            memory / few_memory,
            "",
            f"from {few_memory:.2f} GB",
        ),
    ]


def run(quick):
    return transform_rows() + survey_rows(30 if quick else 430)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _job(*sys.argv[1:])
    else:
        print(table(run(quick="--quick" in sys.argv)))
