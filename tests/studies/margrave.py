"""The accuracy of Margrave's methods. Run ``python -m tests.studies.margrave``."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import xqattn
from tests.wells import DT, FIXED, RECIPES, SOURCES, plain_well, reference_well
from xqattn.modelling.earth import make_earth


def homogeneous():
    print("Worst error in Q, %, at Q = 20, 50, 150")
    for top, base in ((500, 1500), (200, 2000)):
        for name, wavelet in SOURCES.items():
            worst = []
            for q in (20, 50, 150):
                depth = np.arange(top, base + 1, 100)
                ds = xqattn.model_vsp(make_earth([0], 2500, 2200, q), depth, wavelet, 1.4)
                found = ds.drop_vars("first_break").attn.compare().q.sel({"method": ["srm", "dfm"]})
                worst.append(100 * abs(found / q - 1).max("depth").values)
            srm, dfm = np.round(worst, 1).T
            print(f"  {top}-{base} m, {name}: srm {srm}, dfm {dfm}")


def stability():
    result = plain_well(q=100, noise=0.02, shots=500).attn.srm(**FIXED)
    for depth in (450, 1000):
        level = result.sel(depth=depth)
        spread = level["q"].quantile([0.05, 0.95]).values.round()
        print(f"400-{depth} m: CA scatters by {1e3 * level['ca'].std():.2f} ms, Q spans {spread}")


def ripple():
    earth, source = xqattn.examples.margrave_earth(), SOURCES["klauder"]
    ds = xqattn.model_vsp(earth, np.arange(2185, 8000, 50), source, 1.4)
    residual = ds.assign(amplitude=ds["down"] + 0.3 * ds["up"])
    for width in (0, 100, 400):
        data = residual.attn.average(width) if width else residual
        rough = data.attn.srm(2185, band=(10, 60)).ca.diff("depth", 2).std()
        print(f"half_width {width} ft: second difference of CA {1e3 * rough:.3f} ms")


def reference(folder):
    down, rays = reference_well(folder, "down")
    expected = pd.read_csv(folder / "reference-well" / "expected.csv")
    given, recipe = down.assign(first_break=("depth", rays)), RECIPES["reference-well"]
    error = abs(given.attn.srm(250, **recipe).q.values[1:] / expected["q_srm"] - 1).max()
    whole = given.attn.dfm(250, **recipe, refine=False, q_range=(5, 500)).q.values[1:]
    agree = np.mean(abs(whole - expected["q_dfm"]) <= 1)
    print(f"Reference well: srm within {error:.2%}, dfm within 1 in {agree:.1%} of rows")
    total, _ = reference_well(folder, "total")
    peak = float(abs(total["amplitude"].isel(depth=-1)).max())
    noise = np.random.default_rng(0).standard_normal(total["amplitude"].shape)
    for share in (0, 0.1):
        noisy = total.assign(amplitude=total["amplitude"] + share * peak * noise)
        lag = 1e3 * (noisy.attn.pick().first_break.values - rays)
        print(
            f"Noise {share:.0%}: picks lag the rays by {lag.min():.1f} to {lag.max():.1f} ms, "
            f"largest step {abs(np.diff(lag)).max():.2f} ms"
        )


def field(folder):
    traces = np.load(folder / "field-vsp" / "downgoing.npy")
    ds = xqattn.from_array(traces, 1000 + 15 * np.arange(traces.shape[1]), DT)
    result = ds.attn.compare().isel(depth=-1)
    for method in ("srm", "dfm"):
        found = result.sel({"method": method})
        ca = found["ca"]
        print(
            f"Field, {method}: Q {found.q.values.round()}, flags {found.flag.values}, Q of the "
            f"mean CA {found['delta_t'].mean() / ca.mean():.0f}, CA {1e3 * ca.mean():.1f} ms, "
            f"scatter {1e3 * ca.std(ddof=1):.1f} ms, mean ca_std {1e3 * found.ca_std.mean():.1f} ms"
        )


if __name__ == "__main__":
    homogeneous()
    stability()
    ripple()
    data = Path(os.environ.get("XQATTN_REFERENCE_DATA", "../shared/data"))
    if data.is_dir():
        reference(data)
        field(data)
