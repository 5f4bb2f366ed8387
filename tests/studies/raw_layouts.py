"""``clean``, ``normalize_source`` and ``stack`` on raw surveys of many layouts, and on clean data.

Run ``python -m tests.studies.raw_layouts [FOLDER]``, with the folder of the reference data.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import scipy

import xqattn
from tests.gains import GAINS
from tests.studies.figures import table
from xqattn import TraceFlag
from xqattn.examples import raw_survey, thin_bedded_earth
from xqattn.processing.normalize_source import has_monitor
from xqattn.processing.source.pilots import is_uncorrelated

RUINOUS = (
    TraceFlag.DEAD | TraceFlag.NOISY | TraceFlag.NO_ARRIVAL | TraceFlag.RINGING | TraceFlag.MISFIRE
)
LAYOUTS = {
    "8 shuttles, air gun, 50 Hz": {},
    "No monitor": {"monitor": False},
    "Single-level tool, 60 Hz": {"tool": 1, "mains": 60},
    "Single-level tool, one shot a level": {"tool": 1, "fold": 1},
    "Two shots a setting, weight drop": {"fold": 2, "source": "weight"},
    "One shot into a long array, 16.7 Hz": {"tool": None, "fold": 1, "mains": 50 / 3},
    "Correlated vibrator": {"source": "vibrator", "mains": 60},
    "Uncorrelated sweeps": {"source": "sweep", "fold": (2, 3)},
    "DAS, 8 shots, 5 times the noise": {"das": True, "fold": 8, "noise": 0.1},
    "Three components": {"components": 3, "tool": 4},
    "No quiet time": {"start_time": 0.08, "duration": 0.75},
    "24 levels, 0.5 ms": {"depth": np.arange(300.0, 1401, 47.5), "dt": 0.0005, "duration": 1.0},
    "4 ms, 5 times the noise": {"dt": 0.004, "noise": 0.1},
    "10% of traces with each fault": {"share": 0.1},
}


def conditioned(raw):
    """Return the traces as last judged, and their stack."""
    ds = judged = raw.attn.clean()
    if has_monitor(ds, read=True):
        ds = ds.attn.normalize_source()
    if is_uncorrelated(ds):
        ds = judged = ds.attn.correlate().attn.clean()
    return judged, ds.attn.stack()


def has(flags, any_of):
    return (flags & int(any_of)) != 0


def verdicts(flags, fault):
    """Return the hits and the cases for each column of the table."""
    out, there = has(flags, TraceFlag.LEFT_OUT), ~has(fault, TraceFlag.ABSENT)
    sound = there & ~has(fault, RUINOUS)
    cases = [(out, sound), (has(flags, TraceFlag.SPIKE | TraceFlag.REVERSED), fault == 0)]
    for kind in (TraceFlag.DEAD | TraceFlag.NOISY | TraceFlag.NO_ARRIVAL, *_LEFT_OUT):
        cases.append((out, has(fault, kind)))
    cases += [(has(flags, kind), sound & has(fault, kind) & ~out) for kind in _REPAIRED]
    if "component" in flags.dims:
        # A turned horizontal has no right sign.
        cases[-1] = cases[-1][0], cases[-1][1] & (flags.component == "z")
    return np.array([[int((hit & case).sum()), int(case.sum())] for hit, case in cases])


_LEFT_OUT = (TraceFlag.MISFIRE, TraceFlag.RINGING)
_REPAIRED = (TraceFlag.SPIKE, TraceFlag.BIAS, TraceFlag.REVERSED)


def errors_of_inverse_q(ds, ideal, tops):
    """Return each layer's error of 1000/Q, from the spectral slopes against the fault-free survey.

    The line through them is Theil and Sen's, so that no estimator of the package is on trial.
    """
    found, exact = (
        (each.sel(component="z") if "component" in each.dims else each).attn.spectra(
            window=(-0.04, 0.1)
        )
        for each in (ds, ideal)
    )
    ratio = (found.amplitude / exact.amplitude.variable).sel(frequency=slice(12, 70))
    lever = ratio.frequency - ratio.frequency.mean()
    ca = -(np.log(ratio.where(ratio > 0)) * lever).sum("frequency", skipna=False) / (lever**2).sum()
    layer = np.searchsorted(tops, ds.depth, side="right")
    inside = [(layer == k) & np.isfinite(ca.values) for k in np.unique(layer)]
    time = exact.first_break.values
    return [1000 / np.pi * scipy.stats.theilslopes(ca.values[at], time[at])[0] for at in inside]


def layouts(draws):
    rows = []
    for name, options in LAYOUTS.items():
        counts, errors = 0, []
        for seed in range(draws):
            earth = thin_bedded_earth(base=1500.0, seed=seed % 3)
            raw, truth = raw_survey(earth, **options, truth=True, seed=seed)
            judged, stacked = conditioned(raw)
            counts = counts + verdicts(judged.trace_flag, truth.traces.fault)
            ideal = raw_survey(earth, **options | {"fold": 1}, faults=["spreading"])
            if is_uncorrelated(raw):
                raw, ideal = raw.attn.correlate(), ideal.attn.correlate()
            plain = raw[["amplitude"]].mean(set(raw.dims) & {"shot"}, keep_attrs=True)
            errors.append([errors_of_inverse_q(ds, ideal, truth.tops) for ds in (stacked, plain)])
        error = np.sqrt(np.nanmean(np.square(errors), axis=(0, 2)))
        shares = [f"{hits / cases:.1%}" if cases else "" for hits, cases in counts]
        rows.append([name, *shares, *(f"{each:.1f}" for each in error)])
    header = ["Layout", "Sound, left out", "Sound, altered", "Dead or noisy", "Misfires", "Ringing"]
    header += ["Spikes", "Bias", "Reversed", "Error of 1000/Q", "Of the plain mean"]
    table(f"Traces found, and the RMS error that faults leave, over {draws} draws", header, rows)


def clean_surveys(folder):
    """Yield the name, the VSP and the layers of surveys that have no fault."""
    for noise in (0.0, 0.02, 0.1):
        options = {"faults": ["noise", "spreading"], "tool": None, "fold": 1, "truth": True}
        ds, truth = raw_survey(noise=noise, **options)
        yield f"Thin beds, noise {noise}", ds, truth.tops
    yield "Margrave's well", xqattn.examples.margrave_vsp(), list(xqattn.examples.MARGRAVE_TOPS)
    if folder is None:
        return
    for name in ("total", "down"):
        ds = xqattn.open_vsp(folder / "reference-well" / f"{name}.sgy", chunks=None)
        yield f"reference-well, {name}", ds, [250, 500, 820, 1210, 1430]
    down, up = (np.load(folder / "field-vsp" / f"{way}going.npy") for way in ("down", "up"))
    for name, traces in (("down", down), ("total", down + up)):
        ds = xqattn.from_array(traces, 1000 + 15.0 * np.arange(47), 0.002)
        yield f"field-vsp, {name}", ds, [1000]
    for name in ("earth_A", "earth_A_blocky"):
        well = np.load(folder / "walkaway" / f"{name}.npz")
        for part in ("vertical", "radial", "transverse"):
            ds = xqattn.from_array(well[part], well["depth"], float(well["dt"]))
            ds = ds.assign_coords(offset=("shot", well["offset"]))
            yield f"walkaway {name}, {part}", ds, [200, 480, 810, 1160] * (part == "vertical")


def unharmed(folder):
    rows = []
    for name, ds, tops in clean_surveys(folder):
        cleaned = ds.attn.clean()
        kinds = (TraceFlag.LEFT_OUT, TraceFlag.REPAIRED, TraceFlag.TUBE_WAVE)
        row = [name, *(f"{float(has(cleaned.trace_flag, kind).mean()):.1%}" for kind in kinds), ""]
        if tops:
            before, after = (each.attn.interval_q(tops) for each in (ds, cleaned))
            moved = (abs(after.ca - before.ca) / before.ca_std).where(before.flag == 0)
            row[-1] = f"{float(moved.max()):.2f}"
        rows.append(row)
    header = ["Survey", "Left out", "Repaired", "Tube wave", "Largest move of Q, in its errors"]
    table("Clean data", header, rows)


def time_gains(folder):
    """Count the gains that are found, and the false alarms on records that are cut short."""
    surveys = [ds for _, ds, _ in clean_surveys(folder)]
    raw = (raw_survey(**options) for options in LAYOUTS.values())
    surveys += [ds.attn.correlate() if is_uncorrelated(ds) else ds for ds in raw]
    for name in ("safod/shot1.sgy", "normetal/three-component.sgy") if folder else ():
        surveys.append(xqattn.open_vsp(folder / name, chunks=None))
    surveys = [ds.isel(shot=[0], missing_dims="ignore") for ds in surveys]

    def found(changed):
        hits = [has(ds.attn.clean().trace_flag, TraceFlag.TIME_GAIN).any() for ds in changed]
        return f"{np.sum(hits)} of {len(hits)}"

    shares = (0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1)
    cut = (ds.isel(time=slice(int(share * ds.time.size))) for ds in surveys for share in shares)
    rows = [[name, found(map(gain, surveys))] for name, gain in GAINS.items()]
    table("Gains", ["Gain", "Found"], [["None", found(cut)], *rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--draws", type=int, default=6)
    args = parser.parse_args()
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    unharmed(args.folder)
    time_gains(args.folder)
    if args.draws:
        layouts(args.draws)


if __name__ == "__main__":
    main()
