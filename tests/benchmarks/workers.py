"""Speed-up of a compute-bound job from one worker process to two."""

from distributed import Client, LocalCluster

from tests.benchmarks.pairs import OPTIONS, dense_well
from tests.benchmarks.timing import best_time, row, table


def run(quick):
    survey = dense_well(300 if quick else 700).chunk().expand_dims(shot=16).chunk(shot=1)
    job = survey.attn.dfm(pairs="all", **OPTIONS)["ca"].mean()
    seconds = []
    for workers in (1, 2):
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        scheduler = {"dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(n_workers=workers, scheduler_kwargs=scheduler, **options)
        with cluster, Client(cluster):
            seconds.append(best_time(job.compute, 2))
    detail = f'`dfm(pairs="all")` on 16 shots: {seconds[0]:.1f} s, then {seconds[1]:.1f} s'
    return [
        row("Two worker processes against one", seconds[0] / seconds[1], "at least 1.6", detail)
    ]


if __name__ == "__main__":
    print(table(run(quick=False)))
