"""The cost of the joint fit against the number of levels."""

from functools import partial

from tests.benchmarks.timing import best_time, row, table
from tests.estimators.models import FIVE_TOPS, five_layers


def run(quick: bool) -> list[dict]:
    counts = (200, 400) if quick else (500, 5_000)
    wells = [five_layers(0.01, levels=count, dt=0.002) for count in counts]
    rows = []
    for name, layers in (("by layer", FIVE_TOPS), ("as a profile", None)):
        few, many = (best_time(partial(ds.attn.interval_q, layers), 2) for ds in wells)
        rows.append(
            row(
                f"`interval_q` {name}: time a level at {counts[1]:,} levels over {counts[0]}",
                many / few * counts[0] / counts[1],
                "about 1 or less",
                f"{few:.2f} s and {many:.2f} s",
            )
        )
    return rows


if __name__ == "__main__":
    print(table(run(quick=False)))
