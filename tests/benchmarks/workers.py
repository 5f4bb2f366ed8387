"""Speed-up of compute-bound jobs from one worker process to two."""

import tempfile
from pathlib import Path

import numpy as np

import xqattn
from tests.benchmarks.pairs import OPTIONS, dense_well
from tests.benchmarks.survey import CHAIN, JOBS, write_walkaway
from tests.benchmarks.timing import best_time, row, table
from xqattn.workflows.cluster import cluster


def speed_ups(jobs):
    seconds = np.full((2, len(jobs)), np.inf)
    # Twice each, so that a slow spell of the machine does not fall on one size of cluster.
    for workers in (2, 1, 2, 1):
        with cluster(workers=workers):
            taken = [best_time(job.compute, 1) for job in jobs.values()]
        seconds[workers - 1] = np.minimum(seconds[workers - 1], taken)
    name = "Two worker processes against one"
    return [
        row(f"{name}, {job}", one / two, "at least 1.75", f"{one:.1f} s, then {two:.1f} s")
        for job, one, two in zip(jobs, *seconds, strict=True)
    ]


def run(quick):
    shots = 16 if quick else 256
    dense = dense_well(300 if quick else 1000).chunk().expand_dims(shot=shots // 4).chunk(shot=1)
    with tempfile.TemporaryDirectory() as folder:
        write_walkaway(path := Path(folder, "survey.zarr"), shots)
        pairs = dense.attn.dfm(pairs="all", **OPTIONS)
        return speed_ups(
            {
                f'`dfm(pairs="all")` on {shots // 4} shots': pairs["ca"].mean(),
                f"{CHAIN} on {shots} shots": JOBS[CHAIN](xqattn.open_vsp(path)),
            }
        )


if __name__ == "__main__":
    print(table(run(quick=False)))
