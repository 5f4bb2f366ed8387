"""``mle`` and the joint ``interval_q`` against their Cramér-Rao bounds, and on unkind data.

Run ``python -m tests.studies.likelihood``, or name some parts. The wells and the bounds are made
without the package's modelling.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xqattn
from tests.estimators import models
from tests.estimators.bounds import five_layer_bound, two_layer_bound
from tests.estimators.models import FIVE_Q, FIVE_TOPS
from tests.studies.figures import keep, panels, table

DATA = Path(os.environ.get("XQATTN_REFERENCE_DATA", "../shared/data"))
PAPER = {"band": (10, 100), "window": (-0.035, 0.035)}


def rms(error, axis=0):
    return np.sqrt(np.nanmean(np.square(error), axis=axis))


def listed(values, digits=2):
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def errors(result, q):
    """The error of 1/Q, and whether the 95% interval holds the truth."""
    error = (1 / result.q - 1 / q).values
    return error, np.abs(error) <= 1.96 * (result.ca_std / result.delta_t).values


def pair(runs=2000):
    cases = {
        "free gain": ({}, {}, lambda ds, **o: ds.attn.srm(**o)),
        "known gain": (
            {"transmission": 0.87},
            {"known_gain": True},
            lambda ds, **o: ds.attn.lsad(transmission=0.87, **o),
        ),
        "no phase": (
            {"dispersion": False},
            {"dispersion": False},
            lambda ds, **o: ds.attn.srm(**o),
        ),
    }
    rows = []
    for seed, noise in enumerate((0.05, 0.10)):
        ds = models.two_layers(noise, runs, seed=seed)
        for name, (options, known, rival) in cases.items():
            least = two_layer_bound(noise, **known)
            for setting, chosen in (("paper's", PAPER), ("automatic", {})):
                error, covered = errors(ds.attn.mle(**options, **chosen).isel(depth=-1), 40)
                ours = 40 * rms(error)
                theirs = 40 * rms(errors(rival(ds, **chosen).isel(depth=-1), 40)[0])
                figures = (least, ours, ours / least, theirs, ours / theirs)
                shown = (f"{value:.{3 if value < 0.1 else 2}f}" for value in figures)
                rows.append([f"{noise:.0%}", name, setting, *shown, f"{covered.mean():.1%}"])
    header = ["Noise", "Fit", "Band and window", "Bound", "`mle`", "Over bound"]
    table("Two layers", [*header, "`srm` or `lsad`", "Ratio", "Coverage"], rows)


def layers(runs=400):
    rows = []
    for seed, noise in enumerate((0.002, 0.02, 0.05)):
        spectra = models.five_layers(noise, runs, picks=False, seed=seed).attn.spectra()
        error, covered = errors(
            spectra.attn.interval_q(FIVE_TOPS), xr.DataArray(FIVE_Q, dims="layer")
        )
        ratios = spectra.attn.srm().sel(depth=[*FIVE_TOPS, 1000]).attn.to_interval()
        theirs = rms(1 / ratios.q.values[:, 1:] - 1 / FIVE_Q)
        rows.append(
            [
                f"{noise:.1%}",
                listed(1000 * rms(error), 1 if noise > 0.01 else 2),
                listed(rms(error) / five_layer_bound(noise)),
                listed(rms(error) / theirs),
                listed(100 * covered.mean(axis=0), 0),
            ]
        )
    table("Five layers", ["Noise", "RMS of 1000/Q", "Over bound", "Over `srm`", "Coverage %"], rows)


def damage(runs=40):
    rng, rows = np.random.default_rng(0), []
    ds = models.five_layers(0.005, runs, picks=False, seed=3)
    clean = ds.attn.interval_q(FIVE_TOPS)
    for kind in (*models.DAMAGE, "mixed"):
        found = models.ruined(ds, kind, rng).attn.interval_q(FIVE_TOPS)
        moved = (abs(1 / found.q - 1 / clean.q) * found.delta_t / (1.96 * found.ca_std)).values
        wider = float((found.ca_std / clean.ca_std).median())
        rows.append([kind, listed(np.median(moved)), listed(moved.max()), int((moved > 1).sum())])
        rows[-1].append(f"{wider - 1:.0%}")
    header = ["Damage", "Median move", "Greatest", f"Over 1, of {moved.size}", "Interval wider by"]
    table("One level in ten ruined", header, rows)


def pooling(groups=60):
    kinds = ("Ricker", "rotated", "Ricker", "rotated")
    shots = [models.five_layers(0.02, groups, kind=k, seed=10 + n) for n, k in enumerate(kinds)]
    result = xr.concat(shots, "shot").attn.interval_q(FIVE_TOPS, pool="shot")
    error, covered = errors(result, xr.DataArray(FIVE_Q, dims="layer"))
    # The rotated pulse has the same peak, and so less energy.
    energy = sum((np.abs(models.source_spectrum(k, 30, 1024, 0.001)) ** 2).sum() for k in kinds)
    energy /= (np.abs(models.source_spectrum("Ricker", 30, 1024, 0.001)) ** 2).sum()
    over = rms(error / five_layer_bound(0.02 / np.sqrt(energy)), None)
    table(
        "Four shots pooled", ["Over bound", "Coverage"], [[listed(over), f"{covered.mean():.1%}"]]
    )


def profile(runs=100):
    truth, rows = np.repeat(FIVE_Q, 10), []
    figure, axes = panels(1, 2, sharey=True)
    for ax, noise in zip(axes, (0.002, 0.02), strict=True):
        spectra = models.five_layers(noise, runs, picks=False, seed=4).attn.spectra()
        result = spectra.attn.interval_q()
        error, covered = errors(result, xr.DataArray(truth, dims="layer"))
        rival = 1 / spectra.attn.srm().attn.to_interval(median=7).q.values[:, 1:]
        resolution = listed(result.resolution.median("run")[[5, 25, 45]], 0)
        both = (listed(1000 * rms(values, None), 1) for values in (error, rival - 1 / truth))
        rows.append([f"{noise:.1%}", *both, resolution, f"{covered.mean():.0%}"])
        one, depth = result.isel(run=0), result.top + 10
        margin = 1960 * one.ca_std / one.delta_t
        ax.fill_betweenx(depth, 1000 / one.q - margin, 1000 / one.q + margin, alpha=0.25, lw=0)
        ax.plot(1000 / one.q, depth, label="profile")
        ax.plot(1000 * rival[0], depth, ".", ms=4, label="srm, median of 7")
        ax.plot(1000 / truth, depth, "k", lw=1, label="truth")
        ax.set(title=f"Noise {noise:.1%}", xlabel="1000/Q", ylim=(1000, 0))
    axes[0].set_ylabel("Depth (m)")
    axes[0].legend(fontsize=8)
    keep(figure, Path("build/studies/likelihood-profile.png"))
    header = ["Noise", "RMS of 1000/Q", "`to_interval(median=7)`", "Resolution (m)", "Coverage"]
    table("Profile", header, rows)


def unlike(runs=200):
    cases = {
        "Minimum-phase source": {"kind": "minimum phase"},
        "Klauder source": {"kind": "Klauder"},
        "Ricker rotated by 90°": {"kind": "rotated"},
        "Kjartansson's exact law": {"dispersion": "exact"},
        "No dispersion": {"dispersion": False},
    }
    rows = []
    for name, options in cases.items():
        row = [name]
        for noise in (0.01, 0.05):
            found = models.two_layers(noise, runs, picks=False, **options).attn.mle().isel(depth=-1)
            error, covered = errors(found, 40)
            row.append(f"{40 * error.mean():+.1%}, {covered.mean():.0%}")
        joint = models.five_layers(picks=False, **options).attn.interval_q(FIVE_TOPS)
        rows.append([*row, listed(joint.q, 1)])
    header = ["Data", "`mle` at 1% noise", "At 5%", "`interval_q` without noise"]
    table("Other sources and laws: bias of 1/Q, coverage", header, rows)


def field():
    ds, rows = models.field_vsp(DATA).attn.pick(), []
    top = [float(ds.depth[0])]
    results = {
        "`srm`": ds.attn.srm().isel(depth=-1),
        "`dfm`": ds.attn.dfm().isel(depth=-1),
        "`mle`": ds.attn.mle().isel(depth=-1),
        "`mle(dispersion=False)`": ds.attn.mle(dispersion=False).isel(depth=-1),
        "`interval_q`": ds.attn.interval_q(top),
        "`interval_q(dispersion=False)`": ds.attn.interval_q(top, dispersion=False),
        '`interval_q(pool="shot")`': ds.attn.interval_q(top, pool="shot"),
    }
    for name, result in results.items():
        loss, stated = 1000 / result.q.values, 1000 * (result.ca_std / result.delta_t).values
        scatter = listed(loss.std(ddof=1), 1) if loss.size > 1 else ""
        rows.append([name, listed(loss.mean(), 1), scatter, listed(stated.mean(), 1)])
    table("Field shots: 1000/Q", ["Method", "Mean", "Shot-to-shot scatter", "Stated error"], rows)


def thin_beds():
    tops, rows = [250, 500, 820, 1210, 1430], []
    pairs = list(zip(tops, [*tops[1:], 1650], strict=True))
    for name in ("down", "total"):
        ds = xqattn.open_vsp(DATA / "reference-well" / f"{name}.sgy", chunks=None).attn.pick()
        ds = ds.attn.separate() if name == "total" else ds
        found = (ds.attn.srm(pairs=pairs), ds.attn.mle(pairs=pairs), ds.attn.interval_q(tops))
        rows.append([name, *(listed(result.q, 0) for result in found)])
    table("Thin beds: Q is 40, 70, 30, 55, 110", ["Field", "`srm`", "`mle`", "`interval_q`"], rows)


PARTS = {f.__name__: f for f in (pair, layers, damage, pooling, profile, unlike, field, thin_beds)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of runs")
    arguments = parser.parse_args()
    # These are plane waves, so the warning about spreading does not apply.
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    for name in arguments.parts or PARTS:
        usual = PARTS[name].__defaults__ or ()
        PARTS[name](*(max(round(runs * arguments.share), 2) for runs in usual))


if __name__ == "__main__":
    main()
