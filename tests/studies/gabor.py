"""Accuracy of ``gabor_q``, ``sweep_qc`` and ``rotate`` on the sweep survey.

Run with ``python -m tests.studies.gabor``; add ``--figure PATH`` to draw the picture of the docs.
"""

import sys
import warnings

import numpy as np
import scipy
import xarray as xr
from PIL import Image

from tests.sweeps.surveys import bare_sweep, plain_vsp, ricker_vsp, true_q, turn
from xqattn import Flag, XqattnWarning, from_array
from xqattn.examples import sweep_survey

LAYERS, SEEDS = [10, 50], range(3)
POWER_LAW = {"exponent": (0.5, 0.3)}


def unpicked(survey, seed):
    return survey.drop_vars("first_break")


def undescribed(survey, seed):
    return survey.drop_vars(["sweep_start", "sweep_end", "sweep_length"])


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
    "No sweep coordinates": ({}, undescribed, {}),
}


def percent(value):
    if value > 1:
        return "over 100%"
    return f"{100 * float(value):.2g}%" if value < 0.1 else f"{100 * float(value):.0f}%"


def header(*titles):
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def scores(result, truth):
    """Return the errors of unflagged Q(f) and of its mean, and how often the intervals hold."""
    sound = result.flag == 0
    averaged = result.flag & (Flag.LOW_SIGNAL | Flag.NOISE_LINE | Flag.UNRESOLVED) == 0
    mean_truth = 1 / (1 / truth).where(averaged).mean("frequency")

    def held(name, true):
        # In 1/Q, because Q's own interval can wrap through infinity.
        inverse = 1 / result[name]
        inside = abs(inverse - 1 / true) <= 1 / result[f"{name}_low"] - inverse
        return inside.where(inverse.notnull())

    errors = abs(result.q / truth - 1).where(sound), abs(result.q_mean / mean_truth - 1)
    # A negative estimate is flagged, but leaving it out would flatter the intervals.
    return *errors, held("q", truth).where(averaged).mean(), held("q_mean", mean_truth).mean()


def q_table():
    errors = ("Median error", "Worst, P", "Worst, S", "Worst `q_mean`")
    header("Case", *errors, "Flagged", "Q(f) held", "`q_mean` held")
    for name, (options, change, method) in CASES.items():
        runs = []
        for seed in SEEDS[: 1 if options.get("clean") else None]:
            survey = sweep_survey(channels=2, seed=seed, **options)
            changed = change(survey, seed) if change else survey
            runs.append(changed.attn.gabor_q(LAYERS, band=(15, 200), **method))
        result = xr.concat(runs, "run", data_vars="all")
        error, mean_error, *held = scores(result, true_q(survey, result.frequency))
        worst = error.sel(source="V").max(), error.drop_sel(source="V").max(), mean_error.max()
        cells = [*map(percent, (error.median(), *worst, (result.flag != 0).mean()))]
        cells += ["", ""] if options.get("clean") else map(percent, held)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def plain_table(repeats=200):
    """Twenty levels in a uniform earth of Q = 60, with new noise and gains on every repeat."""
    pulses, sweep = ricker_vsp(), plain_vsp(bare_sweep(), 0.002, range(300, 1300, 50), 60)
    described = sweep.assign_coords(sweep_start=10, sweep_end=90, sweep_length=8)
    header(
        *("Survey", "Median error", "Median error of `q_mean`"),
        *("Q(f) held", "`q_mean` held", "Spreading misjudged"),
    )
    for name, ds, noise, gain in (
        ("40 Hz pulse, 3% noise", pulses, 0.03, 0),
        ("The same, gain errors of 5%", pulses, 0.03, 0.05),
        ("The same, plane waves", ricker_vsp(spreading=False), 0.03, 0.05),
        ("10–90 Hz sweep, 30% noise, described", described, 0.3, 0),
        ("The same, not described", sweep, 0.3, 0),
    ):
        rng = np.random.default_rng(0)
        shape = (repeats, *ds.trace.shape)
        traces = ds.trace.values * rng.lognormal(0, gain, (*shape[:2], 1))
        traces += noise * float(abs(ds.trace[-1]).max()) * rng.standard_normal(shape)
        result = ds.assign(trace=(("shot", *ds.trace.dims), traces)).attn.gabor_q()
        error, mean_error, *held = scores(result, 60 + 0 * result.frequency)
        misjudged = ((result.spreading_used == 0) != ("plane" in name)).mean()
        cells = map(percent, (error.median(), mean_error.median(), *held, misjudged))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def transform_table():
    traces = np.random.default_rng(0).standard_normal((8, 20_000), dtype=np.float32)
    found = from_array(traces, np.arange(8), 0.001).attn.gabor(0.512, 0.128)
    window = scipy.signal.windows.gaussian(512, 64, sym=False)
    expected = scipy.signal.ShortTimeFFT(window, 128, 1000, scale_to="psd").stft(
        traces.astype(float)
    )
    difference = np.abs(found.gabor.values.swapaxes(1, 2) - expected).max() / np.abs(expected).max()
    lost = np.abs(found.attn.igabor().amplitude.values - traces).max() / np.abs(traces).max()
    header("Single precision, against the peak", "Worst error")
    print(f"| Against `ShortTimeFFT` | {difference:.0e} |\n| Round trip | {lost:.0e} |")


def checks_table():
    wrong, misses = 0, []
    clean = sweep_survey(channels=1, sources=["V", "H1"], clean=True).attn.correlate().attn.rotate()
    off = abs(clean.dip - clean.true_dip).max(), abs(turn(clean.azimuth - clean.true_azimuth)).max()
    print(f"\nWorst orientation on the clean survey: {float(max(off)):.1g}°")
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
        errors = turned.dip - turned.true_dip, turn(turned.azimuth - turned.true_azimuth)
        misses.append(xr.concat(errors, "angle").where(turned.rotation_flag == 0))
    miss = xr.concat(misses, "run")
    single, by_level = abs(miss).max("angle"), abs(miss.median("sweep")).max("angle")
    header("With every nuisance", "Measured")
    print(f"| Faults that `sweep_qc` misses or invents | {wrong} |")
    print(f"| Orientations flagged, sweep by sweep | {percent(single.isnull().mean())} |")
    print(f"| Unflagged ones over 2° out | {int((single > 2).sum())} of {int(single.count())} |")
    print(f"| The worst of those | {float(single.max()):.1f}° |")
    print(f"| Worst median of a level's unflagged sweeps | {float(by_level.max()):.1f}° |")
    print(f"| Levels without one | {int(by_level.isnull().sum())} of {by_level.size} |")


def figure(path):
    survey = sweep_survey(sources=["H1"], exponent=(0.3, 0.1)).squeeze("source")
    result = survey.attn.gabor_q(LAYERS)
    result.attn.plot(truth=true_q(survey, result.frequency))[0].figure.savefig(path, dpi=80)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    if "--figure" in sys.argv:
        figure(sys.argv[-1])
    else:
        warnings.simplefilter("ignore", XqattnWarning)
        transform_table()
        q_table()
        plain_table()
        checks_table()
