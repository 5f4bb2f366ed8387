"""How well ``inverse_q`` restores pulses, and the most that it can amplify.

Run ``python -m tests.studies.likelihood_inverse_q``.
"""

import itertools
from pathlib import Path

import numpy as np

from tests.products.reflections import DT, SAMPLES, reflections, restored_share, surface
from tests.studies.figures import keep, panels, table

TIMES = np.array([0.3, 0.8, 1.3])


def least_correlation(q, limit, dispersion):
    found = []
    for kind in ("Ricker", "minimum phase", "Klauder"):
        lossy = surface(reflections(TIMES[:, None], [q], kind, dispersion))
        restored = lossy.attn.inverse_q(q, gain_limit=limit).amplitude.values
        found += [restored_share(restored, time, time / q, limit, kind) for time in TIMES]
    return f"{min(found):.4f}"


def greatest_gain(q, limit):
    """The largest singular value of the filter, which no trace's gain of RMS can pass."""
    matrix = surface(np.eye(SAMPLES)).attn.inverse_q(q, gain_limit=limit).amplitude.values
    return f"{20 * np.log10(np.linalg.norm(matrix, 2)):.1f}"


def picture():
    figure, (ax,) = panels(1, 1)
    figure.set_size_inches(7.2, 3)
    lossy = reflections(TIMES[:, None], [50]) + 1e-3 * np.random.default_rng(0).normal(size=SAMPLES)
    traces = {
        "no loss": reflections(TIMES[:, None], [np.inf]),
        "Q = 50, with noise": lossy,
        "phase only": surface(lossy).attn.inverse_q(50, mode="phase").amplitude.values,
        "both, 40 dB": surface(lossy).attn.inverse_q(50).amplitude.values,
    }
    ax.plot(
        DT * np.arange(SAMPLES), np.array([*traces.values()]).T - 1.4 * np.arange(4), "k", lw=0.8
    )
    ax.set_yticks(-1.4 * np.arange(4), traces)
    ax.set(xlabel="Two-way time (s)", xlim=(0.1, 1.5))
    keep(figure, Path("build/studies/inverse-q.png"))


def main():
    rows = [
        [
            q,
            limit,
            *(least_correlation(q, limit, law) for law in (True, "exact")),
            greatest_gain(q, limit),
        ]
        for q, limit in itertools.product((20, 50, 150), (20, 40))
    ]
    header = ["Q", "Limit (dB)", "Least correlation", "With the exact law", "Greatest gain (dB)"]
    table("Inverse Q", header, rows)
    picture()


if __name__ == "__main__":
    main()
