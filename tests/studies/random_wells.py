"""``analyse`` with no options on wells of random depth, earth, tool, source, noise and sampling.

Run ``python -m tests.studies.random_wells [--wells N]``. Each has every fault of ``raw_survey``.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import xqattn
from tests.studies.figures import table
from xqattn.modelling.earth import gardner_density, make_earth


def random_earth(rng):
    """Return an earth of thin beds, the tops and Q of its one to four units, and the levels."""
    base, units = rng.uniform(900, 3200), rng.integers(1, 5)
    first = rng.uniform(0.08, 0.4) * base
    shares = (np.arange(1, units) + rng.uniform(-0.25, 0.25, units - 1)) / units
    tops = np.append(0, first + (base - first) * shares).round()
    q = np.maximum(np.exp(rng.uniform(np.log(22), np.log(160), units)), base / 80)
    edges = np.union1d(tops, np.cumsum(rng.exponential(rng.uniform(3, 12), 1500)).round())
    edges = edges[edges < base + 300]
    unit = np.searchsorted(tops, edges, "right") - 1
    vp = rng.uniform(1900, 3300) + rng.uniform(0.1, 0.7) * edges
    vp *= np.exp(rng.normal(0, 0.08, units))[unit]
    vp *= np.exp(rng.normal(0, rng.uniform(0.01, 0.08), edges.size))
    depth = np.linspace(first, base, rng.integers(30, 140)).round(1)
    return make_earth(edges, vp, gardner_density(vp), q[unit]), edges, tops, depth


def random_layout(rng, seconds):
    das = bool(rng.random() < 0.15)
    return {
        "tool": [1, 4, 8, 12, None][rng.integers(5)],
        "fold": [1, 2, (3, 5), (2, 4)][rng.integers(4)],
        "source": ["airgun", "weight", "vibrator", "sweep"][
            rng.choice(4, p=[0.4, 0.25, 0.25, 0.1])
        ],
        "monitor": bool(rng.random() < 0.6),
        "das": das,
        "components": 3 if not das and rng.random() < 0.15 else 1,
        "mains": [50, 60, 50 / 3][rng.integers(3)],
        "noise": np.exp(rng.uniform(np.log(0.005), np.log(0.1))),
        "dt": [0.001, 0.002, 0.002, 0.004][rng.integers(4)],
        "duration": round(1.2 * seconds + rng.uniform(0.4, 1.5), 1),
    }


def layers_of(seed):
    """Analyse one well. The truth is the mean of 1/Q over each layer's traveltime."""
    rng = np.random.default_rng(seed)
    earth, edges, tops, depth = random_earth(rng)
    layout = random_layout(rng, depth[-1] / float(earth.vp.mean()))
    raw, truth = xqattn.examples.raw_survey(earth, depth, truth=True, seed=seed, **layout)
    chosen, logs = rng.random() < 0.5, truth.logs if rng.random() < 0.3 else None
    answer = xqattn.analyse(raw, "auto" if chosen else tops, logs, quiet=True)
    z = np.arange(depth[0], depth[-1])
    bed = np.searchsorted(edges, z, "right") - 1
    seconds = (
        (z >= answer.top.values[:, None]) & (z < answer.base.values[:, None])
    ) / earth.vp.values[bed]
    loss = seconds @ (1 / earth.q.values[bed]) / seconds.sum(axis=-1)
    miss = (answer.ca / answer.delta_t).values - loss
    return pd.DataFrame(
        {
            "tops": "chosen" if chosen else "given",
            "error": abs(miss) / loss,
            "holds": abs(miss) < 1.96 * (answer.ca_std / answer.delta_t).values,
            "sound": (answer.flag == 0) & (answer.kind == "intrinsic"),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wells", type=int, default=100)
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    layers = pd.concat(layers_of(1000 + seed) for seed in range(parser.parse_args().wells))
    rows = []
    for name, some in (*layers.groupby("tops"), ("all", layers)):
        sound = some[some.sound]
        shares = some.sound.mean(), sound.error.median(), sound.holds.mean()
        rows.append([name, len(some), *(f"{share:.1%}" for share in shares)])
    table("Random wells", ["Tops", "Layers", "Intrinsic, unflagged", "Median error", "Hold"], rows)


if __name__ == "__main__":
    main()
