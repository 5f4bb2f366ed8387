"""Speed-up of compute-bound jobs from one worker process to two."""

import tempfile
from pathlib import Path

import xqattn
from tests.benchmarks.pairs import OPTIONS, dense_well
from tests.benchmarks.survey import CHAIN, JOBS, write_walkaway
from tests.benchmarks.timing import best_time, row, table
from xqattn.workflows.cluster import cluster


def speed_ups(jobs):
    seconds = []
    for workers in (1, 2):
        with cluster(workers=workers):
            seconds.append([best_time(job.compute, 3) for job in jobs.values()])
    name = "Two worker processes against one"
    return [
        row(f"{name}, {job}", one / two, "at least 1.75", f"{one:.1f} s, then {two:.1f} s")
        for job, one, two in zip(jobs, *seconds, strict=True)
    ]


def run(quick):
    shots = 16 if quick else 256
    dense = dense_well(300 if quick else 1000).chunk().expand_dims(shot=16).chunk(shot=1)
    with tempfile.TemporaryDirectory() as folder:
        write_walkaway(path := Path(folder, "survey.zarr"), shots)
        pairs = dense.attn.dfm(pairs="all", **OPTIONS)
        return speed_ups(
            {
                '`dfm(pairs="all")` on 16 shots': pairs["ca"].mean(),
                f"{CHAIN} on {shots} shots": JOBS[CHAIN](xqattn.open_vsp(path)),
            }
        )


if __name__ == "__main__":
    print(table(run(quick=False)))
