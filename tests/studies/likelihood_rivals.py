"""Every pair method on one pair of levels, with one thing wrong at a time.

Run ``python -m tests.studies.likelihood_rivals``. All arguments are the defaults.
"""

import time
import warnings

import numpy as np
import scipy

import xqattn
from tests.estimators import models
from tests.studies.figures import table

RUNS, CA = 200, 0.3 / 40
KNOWN = {"transmission": 0.87}
METHODS = [
    *((name, {}) for name in ("srm", "dfm", "cfs", "pfs", "match", "mle")),
    *((name, KNOWN) for name in ("lsad", "asm", "mle")),
]


def with_lower(change, noise=0.01, **options):
    """Change the lower arrival of each run, then add the noise."""
    ds, rng = models.two_layers(0, RUNS, **options), np.random.default_rng(0)
    for traces in ds["amplitude"].values:
        traces[1] = change(traces[1], rng)
    return ds.assign(amplitude=ds.amplitude + noise * rng.standard_normal(ds.amplitude.shape))


def rotated(trace, rng):
    return (scipy.signal.hilbert(trace) * np.exp(1j * np.radians(20) * rng.standard_normal())).real


def echoed(trace, rng):
    return trace + rng.choice([-0.1, 0.1]) * np.roll(trace, rng.integers(5, 60))


def humming(trace, rng):
    return trace + 0.03 * np.sin(2 * np.pi * (0.06 * np.arange(trace.size) + rng.random()))


CASES = {
    "1% noise alone": lambda: models.two_layers(0.01, RUNS),
    "5% noise": lambda: models.two_layers(0.05, RUNS),
    "Minimum-phase source": lambda: models.two_layers(0.01, RUNS, kind="minimum phase"),
    "60 Hz hum of 3%": lambda: with_lower(humming),
    "Gain off by 20% RMS": lambda: with_lower(lambda x, rng: x * np.exp(rng.normal(0, 0.2))),
    "An echo of 10% within 60 ms": lambda: with_lower(echoed),
    "Phase off by 20° RMS": lambda: with_lower(rotated),
    "No dispersion, 3% noise": lambda: models.two_layers(0.03, RUNS, dispersion=False),
}


def main():
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    rows = []
    for case, make in CASES.items():
        ds, row = make(), [case]
        for name, options in METHODS:
            ca = getattr(ds.attn, name)(**options).ca.isel(depth=-1).values
            row.append(f"{100 * np.sqrt(np.nanmean((ca / CA - 1) ** 2)):.1f}")
        rows.append(row)
    ds, seconds = models.five_layers(0.005, levels=201), []
    for name, options in METHODS:
        start = time.process_time()
        getattr(ds.attn, name)(pairs="all", **options)
        seconds.append(time.process_time() - start)
    rows.append(["CPU time for all pairs, over `srm`", *(f"{s / seconds[0]:.0f}" for s in seconds)])
    header = [f"`{name}`" + "*" * bool(options) for name, options in METHODS]
    table("RMS error of CA in per cent; * is given the gain", ["", *header], rows)


if __name__ == "__main__":
    main()
