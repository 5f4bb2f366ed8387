"""Speed-up of a compute-bound job from one worker process to two."""

from tests.benchmarks.pairs import OPTIONS, dense_well
from tests.benchmarks.timing import best_time, row, table
from xqattn.workflows.cluster import cluster


def run(quick):
    survey = dense_well(300 if quick else 1000).chunk().expand_dims(shot=16).chunk(shot=1)
    job = survey.attn.dfm(pairs="all", **OPTIONS)["ca"].mean()
    seconds = []
    for workers in (1, 2):
        with cluster(workers=workers):
            seconds.append(best_time(job.compute, 3))
    detail = f'`dfm(pairs="all")` on 16 shots: {seconds[0]:.1f} s, then {seconds[1]:.1f} s'
    return [
        row("Two worker processes against one", seconds[0] / seconds[1], "at least 1.6", detail)
    ]


if __name__ == "__main__":
    print(table(run(quick=False)))
