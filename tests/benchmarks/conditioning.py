"""``clean``, ``normalize_source`` and ``stack`` against one real FFT of the same traces."""

import numpy as np
import scipy

from tests.benchmarks.timing import best_times, row
from xqattn.examples import raw_survey

LAYOUTS = {
    "8 shuttles, every fault": {},
    "a fibre, every fault": {"das": True},
    "8 shuttles, noise and jitter only": {"faults": ["noise", "jitter", "spreading"]},
    "a single-level tool, every fault": {"tool": 1},
}


def delivery(levels, **options):
    """Four shots at each level, of 2,001 samples."""
    depth = np.linspace(250, 1430, levels)
    return raw_survey(depth=depth, fold=4, dt=0.001, duration=2.0, **options)


def run(quick=False):
    rows = []
    for name, options in LAYOUTS.items():
        raw = delivery(48 if quick else 500, **options)
        cleaned = raw.attn.clean()
        even = cleaned.attn.normalize_source()
        unit, *times = best_times(
            lambda raw=raw: scipy.fft.rfft(raw.amplitude.values),
            raw.attn.clean,
            cleaned.attn.normalize_source,
            even.attn.stack,
        )
        parts = " + ".join(f"{time / unit:.1f}" for time in times)
        detail = f"{parts}, on {raw.amplitude[..., 0].size:,} traces"
        title = f"`clean`, `normalize_source` and `stack`: {name}"
        rows.append(row(title, sum(times) / unit, "25 at most", detail, "FFTs"))
    return rows
