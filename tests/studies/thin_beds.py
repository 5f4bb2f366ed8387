"""What the interval of an effective Q includes on thin-bedded earths, and what subtraction adds.

Run ``python -m tests.studies.thin_beds``. Every earth has the same units and intrinsic Q, and its
own random beds. Noise is 1% of the deepest peak, and picks come from the noisy traces.
"""

import argparse
import itertools

import numpy as np
import xarray as xr

import xqattn
from tests.studies.figures import table
from xqattn.core.results import Z95

DEPTH = np.arange(300.0, 1501.0, 15.0)
TOPS = [300, 600, 900, 1200]
INVERSE_Q = xr.DataArray(1 / np.array([40, 80, 30, 100]), dims="layer")
ENDS = list(zip(TOPS, [*TOPS[1:], DEPTH[-1]], strict=True))
# One band and window, so that every earth is asked the same question.
CHOICES = {"band": (15, 65), "window": (-0.06, 0.1)}


def surveys(count, contrast):
    """Return earths, and their VSPs along the dim ``earth``."""
    earths = [
        xqattn.examples.thin_bedded_earth([0, *TOPS[1:]], 1 / INVERSE_Q, contrast=contrast, seed=n)
        for n in range(count)
    ]
    wavelet = xqattn.wavelets.ricker(40)
    models = [
        xqattn.model_vsp(earth, DEPTH, wavelet, 0.8, noise=0.01, seed=n)
        for n, earth in enumerate(earths)
    ]
    return earths, xr.concat(models, "earth").drop_vars("first_break")


def fields(model, noisy):
    clean = model["down"] + model["up"]
    noise = model["amplitude"] - clean if noisy else 0
    total = xr.Dataset({"amplitude": clean + noise}).attn.pick()
    down = xr.Dataset({"amplitude": model["down"] + noise}).attn.pick()
    return {"total": total, "separated": total.attn.separate(), "exact downgoing": down}


ESTIMATORS = {
    "`srm`, top to base": lambda ds: ds.attn.srm(pairs=ENDS, **CHOICES).rename(pair="layer"),
    "layer mean": lambda ds: ds.attn.interval_q(TOPS, method="pairs", **CHOICES),
    'layer mean, `"shared"`': lambda ds: ds.attn.interval_q(
        TOPS, method="pairs", covariance="shared", **CHOICES
    ),
}


def rate(result):
    return result["ca"] / result["delta_t"]


def covered(result, truth):
    inside = abs(rate(result) - truth) <= Z95 * result["ca_std"] / result["delta_t"]
    return f"{100 * float(inside.mean()):.0f}"


def half_width(result):
    return f"{1000 * Z95 * float((result['ca_std'] / result['delta_t']).median()):.1f}"


def effective_rows(model, contrast):
    noisy, clean = fields(model, True), fields(model, False)
    for field in noisy:
        for name, estimate in ESTIMATORS.items():
            result, own = estimate(noisy[field]), rate(estimate(clean[field]))
            truths = own, own.mean("earth"), INVERSE_Q
            bias = f"{1000 * float((rate(result) - INVERSE_Q).mean()):+.1f}"
            yield (
                contrast,
                field,
                name,
                half_width(result),
                bias,
                *(covered(result, t) for t in truths),
            )


def log_sets(earths):
    """Logs with small faults, with large ones, and from a well next door that shares no bed."""

    def logged(shift=0, **faults):
        return [
            xqattn.examples.synthetic_logs(earths[n - shift], 200, 1550, seed=n, **faults)
            for n in range(len(earths))
        ]

    return {
        "2% noise, 1 m off": logged(noise=0.02, depth_error=1),
        "10% noise, 5 m off": logged(noise=0.1, depth_error=5),
        "of another earth": logged(shift=1),
    }


def subtraction_rows(earths, model, contrast):
    vsps = fields(model, True)
    for (quality, logs), field in itertools.product(log_sets(earths).items(), vsps):
        each = [
            vsps[field].isel(earth=n).attn.intrinsic_q(log, TOPS, method="subtract", **CHOICES)
            for n, log in enumerate(logs)
        ]
        result = xr.concat(each, "earth", data_vars="all")
        errors = (
            f"{1000 * float(abs(1 / result[name] - INVERSE_Q).median()):.1f}"
            for name in ("q_effective", "q")
        )
        yield contrast, quality, field, *errors, half_width(result), covered(result, INVERSE_Q)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earths", type=int, default=40)
    parser.add_argument("--contrasts", type=float, nargs="+", default=[0.05, 0.1])
    args = parser.parse_args()
    effective, subtracted = [], []
    for contrast in args.contrasts:
        earths, model = surveys(args.earths, contrast)
        effective += effective_rows(model, contrast)
        subtracted += subtraction_rows(earths, model, contrast)
    targets = ["Covers its own earth %", "Covers the mean earth %", "Covers intrinsic Q %"]
    header = ["Contrast", "Field", "Estimate", "Half width", "Scattering", *targets]
    table("Effective Q. Widths and errors are in 1000/Q", header, effective)
    errors = ["Median error before", "Median error after"]
    header = ["Contrast", "Logs", "Field", *errors, "Half width", "Covers intrinsic Q %"]
    table("Subtraction", header, subtracted)


if __name__ == "__main__":
    main()
