"""The time and memory of the joint fit against the number of levels and of pooled shots."""

import tracemalloc
from functools import partial

import scipy

from tests.benchmarks.timing import best_time, row, table
from tests.estimators.models import FIVE_TOPS, five_layers


def peak_bytes(call) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name: str, wells: list, **options) -> dict:
    """Compare the cost of a trace in a large survey with that in a small one."""
    calls = [partial(ds.attn.interval_q, **options) for ds in wells]
    (few, many), (less, more) = [best_time(call, 2) for call in calls], map(peak_bytes, calls)
    size = wells[1].amplitude.size / wells[0].amplitude.size
    return row(
        f"`interval_q` {name}: time a trace at {size:g} times the data",
        many / few / size,
        "1 or less",
        f"{few:.2f} s and {many:.2f} s; memory a trace {more / less / size:.2f}",
    )


def run(quick: bool) -> list[dict]:
    wells = [five_layers(0.01, levels=n, dt=0.002) for n in ((200, 400) if quick else (500, 5_000))]
    shots = [five_layers(0.01, n, dt=0.002) for n in ((2, 4) if quick else (4, 40))]
    gather = five_layers(0.01, levels=200 if quick else 2_000, duration=2.001).astype("float32")
    unit = best_time(partial(scipy.fft.rfft, gather.amplitude.values), 5)
    seconds = best_time(partial(gather.attn.interval_q, FIVE_TOPS), 2)
    return [
        row("`interval_q` in FFTs of the gather", seconds / unit, "under 45", f"{seconds:.2f} s"),
        growth("by layer", wells, layers=FIVE_TOPS),
        growth("choosing its layers", wells, layers="auto"),
        growth("as a profile", wells),
        growth("by pairs", wells, layers=FIVE_TOPS, method="pairs"),
        growth("pooling shots", shots, layers=FIVE_TOPS, pool="run"),
    ]


if __name__ == "__main__":
    print(table(run(quick=False)))
