"""Coverage of layer means with noise as the only error, with and without the pairs' covariance.

Run ``python -m tests.studies.layer_means``. The earth, noise and processing are those of the pair
estimators' study, so the true 1/Q of every layer is the earth's.
"""

import argparse
import itertools

import pandas as pd

from tests.studies.coverage import SPECTRA, STEPS, clean_vsp, noisy_runs, score
from tests.studies.figures import table
from xqattn.core.results import Z95
from xqattn.layers.pairs.layer_pairs import SLOPE_PER_INVERSE_Q

# Layers of 21 and of 11 levels.
TOPS = [300, 700]


def independent_coverage(result, q):
    """Coverage of the pairs' weighted mean if they were independent, as ``covariance="none"``."""
    weight = result["pair_slope_std"] ** -2 * (result["pair_layer"] == result["layer"])
    error = (weight * (result["pair_slope"] - SLOPE_PER_INVERSE_Q / q)).sum("pair")
    inside = abs(error) <= Z95 * weight.sum("pair") ** 0.5
    return inside.where(result["flag"] == 0)


def study(runs, steps, spectra):
    """One row for each condition and layer."""
    rows = []
    cases = itertools.product((30, 100), (0.01, 0.05), ("white", "coloured"))
    for seed, (q, level, colour) in enumerate(cases):
        picked = noisy_runs(clean_vsp(q), level, colour, runs, seed).attn.pick()
        for step in steps:
            processed = STEPS[step](picked)
            for padding in spectra:
                transformed = processed.attn.spectra(**SPECTRA[padding])
                result = transformed.attn.interval_q(TOPS, method="pairs", by_pair=True)
                scores = score(result, result["delta_t"] / q)
                scores["independent"] = independent_coverage(result, q)
                scores["split"] = result["should_split"]
                case = {"q": q, "noise": level, "colour": colour, "step": step, "padding": padding}
                for layer, top in enumerate(TOPS):
                    values = {k: float(v.isel(layer=layer).mean()) for k, v in scores.items()}
                    rows.append({**case, "top": top, **values})
    return pd.DataFrame(rows)


def spread(shares):
    return f"{100 * shares.mean():.1f} ({100 * shares.min():.1f} to {100 * shares.max():.1f})"


def summary(found, keys):
    """Bias and RMS are those of the thick layer's first condition; the rest are over all."""
    for values, rows in found.groupby(keys, sort=False):
        yield (
            *values,
            f"{100 * rows['bias'].iloc[0]:+.1f}",
            f"{100 * rows['rms'].iloc[0]:.1f}",
            spread(rows["coverage"]),
            spread(rows["independent"]),
            f"{100 * rows['flagged'].mean():.1f}",
            f"{100 * rows['split'].mean():.1f}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--steps", nargs="+", default=list(STEPS))
    parser.add_argument("--spectra", nargs="+", default=["unpadded", "padded"])
    parser.add_argument("--csv", help="write every condition and layer here")
    args = parser.parse_args()
    found = study(args.runs, args.steps, args.spectra)
    if args.csv:
        found.to_csv(args.csv, index=False)
    columns = ["Bias %", "RMS %", "Coverage %", "Without covariance %", "Flagged %", "Split %"]
    found["noise"] = found["noise"].map("{:.0%}".format)
    table("By noise", ["Q", "Noise", "Colour", *columns], summary(found, ["q", "noise", "colour"]))
    table("By processing", ["Last step", *columns], summary(found, ["step"]))


if __name__ == "__main__":
    main()
