"""Pair rates of whole ``pairs="all"`` calls against Python loops over ready spectra."""

from functools import partial

import numpy as np

import xqattn
from tests.benchmarks.timing import best_times, row, table
from xqattn.modelling.earth import make_earth

OPTIONS = {"band": (10, 90), "window": (-0.06, 0.14)}


def dense_well(levels, duration=1.0):
    earth = make_earth([0], 3500, 2300, q=60)
    depth = np.linspace(500, 2500, levels)
    wavelet = xqattn.wavelets.ricker(45, 0.002)
    ds = xqattn.model_vsp(earth, depth, wavelet, duration, noise=0.01, seed=0)
    return ds[["first_break"]].assign(amplitude=ds["amplitude"].astype("float32"))


def polyfit_loop(frequency, amplitude, time, pairs):
    logs = np.log(amplitude)
    for upper, lower in pairs:
        np.polyfit(frequency, logs[lower] - logs[upper], 1, cov=True)


def dfm_loop(frequency, amplitude, time, pairs):
    trials, power = np.arange(5.0, 301.0), amplitude**2
    centre = power @ frequency / power.sum(axis=1)
    width = power @ frequency**2 / power.sum(axis=1) - centre**2
    exponent = -2 * np.pi * np.outer(1 / trials, frequency)
    for upper, lower in pairs:
        trial = power[upper] * np.exp(exponent * (time[lower] - time[upper]))
        total = trial.sum(axis=1)
        centres = trial @ frequency / total
        of_centre = trials * (centre[lower] - centres) ** 2
        of_width = trials * (width[lower] - (trial @ frequency**2 / total - centres**2)) ** 2
        np.argmin(of_centre / of_centre.max() + of_width / of_width.max())


def run(quick):
    levels = 500 if quick else 2000
    ds = dense_well(levels)
    spectra = ds.attn.spectra(window=OPTIONS["window"]).sel(frequency=slice(*OPTIONS["band"]))
    ready = (spectra["frequency"].values, spectra["amplitude"].values, ds["first_break"].values)
    sample = np.sort(np.random.default_rng(0).choice(levels, (3000, 2)), axis=1)
    sample = sample[sample[:, 0] < sample[:, 1]].tolist()
    count = levels * (levels - 1) // 2
    rows = []
    for method, loop, target in (("srm", polyfit_loop, 400), ("dfm", dfm_loop, 100)):
        verb = partial(getattr(ds.attn, method), pairs="all", **OPTIONS)
        ours, theirs = best_times(verb, partial(loop, *ready, sample), repeats=5)
        ours, theirs = ours / count, theirs / len(sample)
        detail = f"{levels:,} levels: {ours * 1e9:,.0f} ns a pair against {theirs * 1e6:.0f} µs"
        name = f'`{method}(pairs="all")`, pair rate against a loop'
        rows.append(row(name, theirs / ours, f"at least {target}", detail))
    return rows


if __name__ == "__main__":
    print(table(run(quick=False)))
