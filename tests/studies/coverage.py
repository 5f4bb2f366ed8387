"""Bias, RMS error and interval coverage of the pair estimators, with noise as the only error.

Run ``python -m tests.studies.coverage``. The earth is homogeneous, so the true CA of a pair is its
traveltime over Q. Picks, band and noise spectra all come from the noisy traces.
"""

import argparse
import itertools

import numpy as np
import pandas as pd
import xarray as xr

import xqattn
from xqattn.core.results import Z95
from xqattn.estimators.compare import pair_methods
from xqattn.modelling.earth import make_earth

DEPTH = np.arange(300.0, 901.0, 20.0)
# End to end, inside the well, and close enough to share noise after averaging.
PAIRS = [(300, 900), (400, 800), (540, 660)]
WINDOW = (-0.06, 0.09)
SPECTRA = {"unpadded": {"window": WINDOW}, "padded": {"window": WINDOW, "n_fft": 304}, "auto": {}}
STEPS = {
    "raw": lambda ds: ds,
    "separate": lambda ds: ds.attn.separate(),
    "average": lambda ds: ds.attn.separate().attn.average(half_width=80),
}
# The earth has no interfaces and the waves are plane, so nothing but Q takes amplitude away.
OPTIONS = {"lsad": {"transmission": 1.0}, "asm": {"transmission": 1.0}}


def clean_vsp(q, depth=DEPTH):
    earth = make_earth([0], 2500, 2200, q=q)
    return xqattn.model_vsp(earth, depth, xqattn.wavelets.ricker(40, 0.002), 0.56)


def unit_noise(shape, colour, rng, dt=0.002):
    """Gaussian noise of variance 1. Coloured noise has its power fall as 1/f² above 20 Hz."""
    noise = rng.standard_normal(shape)
    if colour == "white":
        return noise
    gain = 1 / np.hypot(1, np.fft.rfftfreq(shape[-1], dt) / 20)
    noise = np.fft.irfft(np.fft.rfft(noise) * gain, shape[-1])
    return noise / noise.std()


def noisy_runs(clean, level, colour, runs, seed=0):
    """Copies along a ``run`` dim, without picks, with noise as a share of the deepest peak."""
    traces = clean["amplitude"]
    noise = unit_noise((runs, *traces.shape), colour, np.random.default_rng(seed))
    peak = float(abs(traces.isel(depth=-1)).max())
    noisy = xr.DataArray(level * peak * noise, dims=("run", *traces.dims)) + traces
    return xr.Dataset({"amplitude": noisy}, attrs=clean.attrs).assign_coords(clean.coords)


def score(result, truth):
    """Statistics over the unflagged runs, one value a pair."""
    sound = result["flag"] == 0
    error = (result["ca"] - truth).where(sound)
    count = sound.sum("run").where(lambda n: n > 0)
    return {
        "bias": error.sum("run") / count / truth,
        "rms": np.sqrt((error**2).sum("run") / count) / truth,
        "coverage": (abs(error) <= Z95 * result["ca_std"]).sum("run") / count,
        "flagged": 1 - sound.mean("run"),
        "sound": sound.sum("run"),
    }


def study(methods, runs, qs=(30, 100), steps=STEPS, spectra=SPECTRA, band="auto"):
    """One row for each method, condition and pair."""
    rows = []
    cases = itertools.product(qs, (0.01, 0.05), ("white", "coloured"))
    for seed, (q, level, colour) in enumerate(cases):
        clean = clean_vsp(q)
        time = clean["first_break"]
        truth = xr.DataArray([time.sel(depth=b) - time.sel(depth=a) for a, b in PAIRS], dims="pair")
        picked = noisy_runs(clean, level, colour, runs, seed).attn.pick()
        for step in steps:
            processed = STEPS[step](picked)
            for padding in spectra:
                transformed = processed.attn.spectra(**SPECTRA[padding])
                for method in methods:
                    verb, options = getattr(transformed.attn, method), OPTIONS.get(method, {})
                    scores = score(verb(pairs=PAIRS, band=band, **options), truth / q)
                    case = {"method": method, "q": q, "noise": level, "colour": colour}
                    for index, pair in enumerate(PAIRS):
                        values = {name: float(array[index]) for name, array in scores.items()}
                        rows.append(
                            {**case, "step": step, "padding": padding, "pair": pair, **values}
                        )
    return pd.DataFrame(rows)


def markdown(table, runs):
    """Bias and RMS of the end-to-end pair on raw data; coverage over every condition and pair."""
    lines = [
        "| Method | Q | Noise | Colour | Bias % | RMS % | Coverage % (mean, least to greatest) "
        "| Flagged % |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for (method, q, level, colour), rows in table.groupby(
        ["method", "q", "noise", "colour"], sort=False
    ):
        plain = rows.iloc[0]
        cover = 100 * rows["coverage"][rows["sound"] >= runs / 2]
        lines.append(
            f"| {method} | {q} | {level:.0%} | {colour} | {100 * plain['bias']:+.1f} "
            f"| {100 * plain['rms']:.1f} | {cover.mean():.1f} ({cover.min():.1f} to "
            f"{cover.max():.1f}) | {100 * rows['flagged'].mean():.1f} |"
        )
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=list(pair_methods()))
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--steps", nargs="+", default=list(STEPS))
    parser.add_argument("--spectra", nargs="+", default=list(SPECTRA))
    parser.add_argument("--band", nargs=2, type=float)
    parser.add_argument("--quick", action="store_true", help="150 runs, raw, automatic window")
    parser.add_argument("--csv", help="write every condition and pair here")
    args = parser.parse_args()
    if args.quick:
        args.runs, args.steps, args.spectra = 150, ["raw"], ["auto"]
    table = study(
        args.methods, args.runs, steps=args.steps, spectra=args.spectra, band=args.band or "auto"
    )
    table = table.sort_values("method", key=lambda m: m.map(args.methods.index), kind="stable")
    if args.csv:
        table.to_csv(args.csv, index=False)
    print(markdown(table, args.runs))


if __name__ == "__main__":
    main()
