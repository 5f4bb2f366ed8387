"""``interval_q`` on earths whose layers it must find, under a changing source, and in the field.

Run ``python -m tests.studies.interval_q [--draws N] [--data FOLDER] [STUDY ...]``.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import xqattn
from tests.estimators.models import field_vsp
from tests.studies.figures import table
from xqattn.examples import raw_survey, thin_bedded_earth

DEPTH = np.arange(300.0, 1501.0, 15.0)
TOPS, Q = [300, 600, 900, 1200], [40, 80, 30, 100]
# Contrast of the beds, noise against the deepest peak, and the faults of the survey.
CONDITIONS = {
    "No beds, 0.5% noise": (0.0, 0.005, ["noise"]),
    "No beds, 5% noise, coupling": (0.0, 0.05, ["noise", "coupling"]),
    "Beds of 5%, 2% noise, coupling": (0.05, 0.02, ["noise", "coupling"]),
    "Beds of 10%, 2% noise, coupling": (0.1, 0.02, ["noise", "coupling"]),
}


def clean_vsp(tops, q, contrast, seed):
    earth = thin_bedded_earth([0, *tops[1:]], q, 1700, contrast=contrast, seed=seed)
    return xqattn.model_vsp(earth, DEPTH, xqattn.wavelets.minimum_phase(40, 0.002), 0.9)


def recorded(vsp, faults, noise, seed, tool=None):
    """The separated survey. ``tool=None`` is one shot into every level."""
    options = {"faults": faults, "noise": noise, "tool": tool, "seed": seed}
    return raw_survey(vsp, fold=1, monitor=False, **options).attn.separate()


def true_inverse_q(vsp, result):
    """Spectral ratios of the exact downgoing field, in a long window, across each layer."""
    time, picks = vsp.time.values, vsp.first_break.values
    lag = time - picks[:, None]
    taper = np.clip((0.25 - lag) / 0.05, 0, 1) * (lag > -0.08)
    frequency = np.arange(12.0, 75.0, 2.0)
    spectra = (vsp.down.values * taper) @ np.exp(-2j * np.pi * np.outer(time, frequency))
    ca = -np.polyfit(frequency, np.log(np.abs(spectra)).T, 1)[0] / np.pi
    edges = np.append(result.top, result.base[-1])
    return np.diff(np.interp(edges, DEPTH, ca)) / np.diff(np.interp(edges, DEPTH, picks))


def scores(results, truths):
    """RMS error and RMS stated error of 1000/Q, the share that holds, and the share unflagged."""
    miss = np.concatenate(
        [1 / r.q.values - truth for r, truth in zip(results, truths, strict=True)]
    )
    std = np.concatenate([(r.ca_std / r.delta_t).values for r in results])
    sound = np.concatenate([r.flag.values == 0 for r in results])
    held = np.mean((np.abs(miss) <= 1.96 * std)[sound])
    rms = [f"{1000 * np.sqrt(np.nanmean(values**2)):.2f}" for values in (miss, std)]
    return [*rms, f"{held:.0%}", f"{sound.mean():.0%}"]


SCORES = ["RMS error of 1000/Q", "Stated", "Intervals that hold", "Unflagged"]


def auto(draws, _):
    earths = {"uniform": ([300], [60]), "unit": ([300, 750, 1050], [60, 30, 60])}
    rows = []
    for name, (contrast, noise, faults) in CONDITIONS.items():
        results, truths, right = [], [], []
        for tops, q in earths.values():
            found = []
            for seed in range(draws):
                vsp = clean_vsp(tops, q, contrast, seed)
                results.append(result := recorded(vsp, faults, noise, seed).attn.interval_q("auto"))
                truths.append(true_inverse_q(vsp, result))
                found.append(result.top.size == len(tops) and (abs(result.top - tops) <= 45).all())
            right.append(f"{np.mean(found):.0%}")
        right.append(f"{np.mean([r.top.size == 3 for r in results[draws:]]):.0%}")
        rows.append([name, *right, *scores(results, truths)])
    header = ["Survey", "Uniform: one layer", "Unit found to 3 levels", "Found at all", *SCORES]
    table('layers="auto"', header, rows)


def source(draws, _):
    faults = ["noise", "coupling", "spreading"]
    cases = {
        "One shot": (faults, None, {}),
        "8-level tool, drift": ([*faults, "drift", "jitter"], 8, {}),
        "The same, records ignored": ([*faults, "drift", "jitter"], 8, None),
        "Single level, drift": ([*faults, "drift"], 1, {}),
        "The same, drift=0": ([*faults, "drift"], 1, {"drift": 0}),
        "The same, drift=4": ([*faults, "drift"], 1, {"drift": 4}),
    }
    rows = []
    for contrast in (0.0, 0.1):
        wells = [clean_vsp(TOPS, Q, contrast, seed) for seed in range(draws)]
        for name, (on, tool, options) in cases.items():
            surveys = [recorded(vsp, on, 0.02, seed, tool) for seed, vsp in enumerate(wells)]
            surveys = [ds.drop_vars("record") for ds in surveys] if options is None else surveys
            results = [ds.attn.interval_q(TOPS, **options or {}) for ds in surveys]
            truths = list(map(true_inverse_q, wells, results))
            rows.append([f"{contrast:.0%}", name, *scores(results, truths)])
    table("Given tops, no monitor", ["Beds", "Source", *SCORES], rows)


def raw(draws, _):
    rows = []
    for contrast in (0.0, 0.05, 0.1):
        wells = [clean_vsp(TOPS, Q, contrast, seed) for seed in range(draws)]
        for monitor in (True, False):
            surveys = [
                conditioned(raw_survey(vsp, monitor=monitor, seed=seed), monitor).attn.separate()
                for seed, vsp in enumerate(wells)
            ]
            for name, layers in (("given", TOPS), ("auto", "auto")):
                results = [ds.attn.interval_q(layers) for ds in surveys]
                truths = list(map(true_inverse_q, wells, results))
                rows.append([f"{contrast:.0%}", str(monitor), name, *scores(results, truths)])
    table("Raw surveys with every fault", ["Beds", "Monitor", "Tops", *SCORES], rows)


def conditioned(ds, monitor):
    ds = ds.attn.clean()
    return (ds.attn.normalize_source() if monitor else ds).attn.stack().attn.pick()


def shots(_, folder):
    ds = field_vsp(folder)
    table_path = folder / "field-vsp" / "azimuth.csv"
    azimuth = np.deg2rad(np.loadtxt(table_path, delimiter=",", skiprows=1)[:, 1])
    rows = []
    for tops in ([1000], [1000, 1360]):
        result = ds.attn.interval_q(tops)
        stated = 1000 * np.sqrt(((result.ca_std / result.delta_t) ** 2).mean())
        row = [len(tops), f"{stated:.1f}"]
        for orders in ((), (2,), (1, 2)):
            terms = [wave(order * azimuth) for order in orders for wave in (np.cos, np.sin)]
            design = np.column_stack([np.ones(azimuth.size), *terms])
            squares = np.linalg.lstsq(design, 1000 / result.q.values)[1].mean()
            row.append(f"{np.sqrt(squares / (azimuth.size - design.shape[1])):.1f}")
        rows.append(row)
    header = ["Layers", "Stated", "Scatter of shots", "Less cos 2φ", "Less cos φ and cos 2φ"]
    table("field-vsp: standard error of 1000/Q", header, rows)


def safod(_, folder):
    ds = xqattn.open_vsp(folder / "safod" / "shot1.sgy", chunks=None)
    down, rows = ds.attn.clean().attn.pick().attn.separate(), []
    for options in ({}, {"dispersion": False}, {"window": (-0.03, 0.08), "band": (15, 70)}):
        result = down.attn.interval_q([100], evidence=True, **options)
        used = result.isel(depth=result.level_used.values > 0, layer=0)
        time = used.level_time.values - used.level_time.values.mean()
        slope = time @ used.level_ca.values / (time @ time)
        rest = used.level_ca.values - used.level_ca.values.mean() - slope * time
        white = np.sqrt(rest @ rest / (time.size - 2) / (time @ time))
        # A first-order autoregression widens a slope's error by this factor.
        lag = rest[1:] @ rest[:-1] / (rest @ rest)
        errors = [used.ca_std / used.delta_t, white, white * np.sqrt((1 + lag) / (1 - lag))]
        row = [str(options or "defaults"), f"{used.q:.0f} ({used.q_low:.0f} to {used.q_high:.0f})"]
        rows.append([*row, f"{1 / slope:.0f}", *(f"{1000 * error:.1f}" for error in errors)])
    header = ["Options", "Q", "Q by regression", "Stated", "Regression", "With correlation"]
    table("safod below 100 m: standard errors of 1000/Q", header, rows)


def run(description, *studies):
    """Run the studies that the command line names, or all."""
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", default=list(by_name))
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    for name in arguments.studies:
        by_name[name](arguments.draws, arguments.data)


if __name__ == "__main__":
    run(__doc__, auto, source, raw, shots, safod)
