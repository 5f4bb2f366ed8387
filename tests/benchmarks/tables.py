"""A long table of picks in three dialects, against pandas alone on the same file."""

import functools
import tempfile
from pathlib import Path

import pandas as pd

import xqattn
from tests.benchmarks.timing import best_times, row, table

DIALECTS = {
    "commas": ("MD (m),FB (ms)", "{:.2f},{:.3f}", {}),
    "semicolons, decimal commas and text": (
        "Well;MD (m);FB (ms)",
        "A-1;{:.2f};{:.3f}",
        {"sep": ";", "decimal": ","},
    ),
    "blanks": ("MD(m)  FB(ms)", "{:10.2f} {:10.3f}", {"sep": r"\s+"}),
}


def run(quick):
    count, rows = 20_000 if quick else 1_000_000, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "picks.txt"
        for name, (heading, line, options) in DIALECTS.items():
            text = "\n".join(line.format(400 + k * 0.01, 160 + k * 0.004) for k in range(count))
            path.write_text(f"{heading}\n{text.replace('.', options.get('decimal', '.'))}")
            ours, theirs = best_times(
                functools.partial(xqattn.read_picks, path),
                functools.partial(pd.read_csv, path, **options),
                repeats=1,
            )
            detail = f"{ours:.2f} s against {theirs:.2f} s for {count:,} rows"
            rows.append(row(f"`read_picks` against pandas: {name}", ours / theirs, None, detail))
    return rows


if __name__ == "__main__":
    print(table(run(quick=False)))
