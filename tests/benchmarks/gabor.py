"""The Gabor transform against SciPy's two."""

import numpy as np
import scipy

import xqattn
from tests.benchmarks.timing import best_times, row


def run(quick):
    traces = np.random.default_rng(0).standard_normal((504, 20_000), dtype=np.float32)
    ds = xqattn.from_array(traces, np.arange(504), 0.001)
    window = scipy.signal.windows.gaussian(512, 64, sym=False).astype(np.float32)
    short_time = scipy.signal.ShortTimeFFT(window, 128, 1000, scale_to="psd")
    ours, *theirs = best_times(
        lambda: ds.attn.gabor(0.512, 0.128),
        lambda: short_time.stft(traces),
        lambda: scipy.signal.stft(traces, 1000, window, 512, 384),
        repeats=5,
    )
    rivals = zip(("ShortTimeFFT", "stft"), ("at least 3", "at least 2"), theirs, strict=True)
    return [
        row(
            f"`gabor`, 504 × 20,000 samples, speed against `scipy.signal.{name}`",
            seconds / ours,
            target,
            f"{ours:.3f} s against {seconds:.3f} s",
        )
        for name, target, seconds in rivals
    ]
