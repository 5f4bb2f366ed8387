"""Accuracy of ``gabor_q``, ``sweep_qc`` and ``rotate`` on the sweep survey.

Run with ``python -m tests.studies.gabor``; add ``--figure PATH`` to draw the picture of the docs.
"""

import sys

import numpy as np
import xarray as xr

from tests.sweeps.surveys import true_q, turn
from xqattn import Flag
from xqattn.examples import sweep_survey

LAYERS, SEEDS = [10, 50], range(5)
POWER_LAW = {"exponent": (0.5, 0.3)}


def unpicked(survey, seed):
    return survey.drop_vars("first_break")


def badly_coupled(survey, seed):
    gain = np.random.default_rng(seed).lognormal(0, 0.02, (survey.sizes["source"], 7))
    return survey.assign(
        amplitude=survey.amplitude * xr.DataArray(gain.astype("f4"), dims=("source", "depth"))
    )


#: Name to (options of the survey, a change to it, options of gabor_q).
CASES = {
    "Clean, constant Q": ({"clean": True}, None, {}),
    "Clean, power law": ({"clean": True, **POWER_LAW}, None, {}),
    "Every nuisance, constant Q": ({}, None, {}),
    "Every nuisance, power law": (POWER_LAW, None, {}),
    "Ten times the white noise": ({"noise": 0.01}, None, {}),
    "`mask=False`, as in the paper": ({}, None, {"mask": False}),
    "`surface=None`": ({}, None, {"surface": None}),
    "Automatic picks": ({}, unpicked, {}),
    "Gain errors of 2% by level": ({}, badly_coupled, {}),
}


def q_table():
    print(
        "| Case | Median error | Worst, P | Worst, S | Worst `q_mean` | Flagged | Q(f) held | `q_mean` held |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, (options, change, method) in CASES.items():
        runs = []
        for seed in SEEDS[: 1 if options.get("clean") else None]:
            survey = sweep_survey(channels=2, seed=seed, **options)
            runs.append(
                (change(survey, seed) if change else survey).attn.gabor_q(
                    LAYERS, band=(15, 200), **method
                )
            )
        result = xr.concat(runs, "run", data_vars="all")
        truth, sound = true_q(survey, result.frequency), result.flag == 0
        error = abs(result.q / truth - 1).where(sound)
        mean_truth = 1 / (1 / truth).where(sound).mean("frequency")
        # The interval of 1/Q is the sound one where Q's wraps through infinity.
        held = abs(1 / result.q - 1 / truth) <= 1 / result.q_low - 1 / result.q
        mean_held = (
            abs(1 / result.q_mean - 1 / mean_truth) <= 1 / result.q_mean_low - 1 / result.q_mean
        )
        cells = [
            f"{100 * float(value):.2g}%" if value < 0.1 else f"{100 * float(value):.0f}%"
            for value in (
                error.median(),
                error.sel(source="V").max(),
                error.drop_sel(source="V").max(),
                abs(result.q_mean / mean_truth - 1).max(),
                1 - sound.mean(),
                held.where(sound).mean(),
                mean_held.mean(),
            )
        ]
        if options.get("clean"):
            cells[-2:] = "", ""
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def checks_table():
    wrong, dips, azimuths, flagged = 0, [], [], []
    for seed in SEEDS:
        survey = sweep_survey(channels=2, seed=seed)
        qc = survey.attn.sweep_qc()
        wrong += int(
            (qc.missing != survey.true_missing).sum() + (qc.faulty != survey.true_faulty).sum()
        )
        wrong += int((qc.line != qc.frequency.isin([38, 60, 120, 180])).sum())
        wrong += int((qc.unrepeatable.sum("sweep") != [3, 5, 5]).sum())
        wrong += int((~qc.has_harmonic.sel(harmonic=2)).sum())
        turned = survey.sel(source=["V", "H1"]).attn.correlate(var="amplitude").attn.rotate()
        sound = turned.rotation_flag & Flag.UNRESOLVED == 0
        dips.append(abs(turned.dip - turned.true_dip).where(sound).max())
        azimuths.append(abs(turn(turned.azimuth - turned.true_azimuth)).where(sound).max())
        flagged.append(1 - sound.mean())
    print("\n| With every nuisance | Measured |\n|---|---|")
    print(f"| Faults that `sweep_qc` misses or invents | {wrong} |")
    print(f"| Worst unflagged dip and azimuth | {np.max(dips):.1f}° and {np.max(azimuths):.1f}° |")
    print(f"| Orientations flagged | {np.mean(flagged):.0%} |")


def figure(path):
    survey = sweep_survey(sources=["H1"], exponent=(0.3, 0.1)).squeeze("source")
    result = survey.attn.gabor_q(LAYERS)
    result.attn.plot(truth=true_q(survey, result.frequency))[0].figure.savefig(path, dpi=80)


if __name__ == "__main__":
    if "--figure" in sys.argv:
        figure(sys.argv[-1])
    else:
        q_table()
        checks_table()
