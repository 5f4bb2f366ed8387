"""Do pair intervals hold where noise is not the only error? Field shots, coda and coupling.

Run ``python -m tests.studies.pair_errors``, or name some parts: field, safod, unkind, known_gain.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy

import xqattn
from tests.estimators import hard_rock, models
from tests.studies.figures import table
from xqattn.core.results import Z95
from xqattn.estimators.compare import pair_methods

DATA = Path(os.environ.get("XQATTN_REFERENCE_DATA", "../shared/data"))
SLOPE_METHODS = ("srm", "mle", "dfm")


def scatter_beyond_azimuth(ca, azimuth, orders):
    """The standard deviation over shots (first axis) that terms in cos nφ leave."""
    turns = np.radians(azimuth)[:, None] * orders
    design = np.column_stack([np.ones(len(ca)), np.cos(turns), np.sin(turns)])
    left = ca - design @ np.linalg.pinv(design) @ ca
    return np.sqrt((left**2).sum(axis=0) / (len(ca) - design.shape[1]))


def field():
    spectra = models.field_vsp(DATA).attn.spectra()
    azimuth = np.loadtxt(DATA / "field-vsp" / "azimuth.csv", delimiter=",", skiprows=1)[:, 1]
    rows = []
    for method in SLOPE_METHODS:
        result = getattr(spectra.attn, method)(pairs="all").transpose("shot", "ref_depth", "depth")
        row = [method]
        for least, most in ((1, 1), (5, 15), (16, 30), (40, 46)):
            i, j = np.triu_indices(47, least)
            i, j = i[j - i <= most], j[j - i <= most]
            ca, std = result.ca.values[:, i, j], result.ca_std.values[:, i, j]
            known = np.isfinite(ca).all(axis=0)
            stated = np.median(std[:, known])
            seen = (scatter_beyond_azimuth(ca[:, known], azimuth, n) for n in ([2], [1, 2]))
            row.append(", ".join(f"{stated / np.sqrt(np.mean(each**2)):.1f}" for each in seen))
        rows.append([*row, f"{np.mean(result.flag.values[:, i, j] == 0):.0%}"])
    header = ["Method", "Adjacent", "5 to 15 levels", "16 to 30", "Over 40", "Unflagged, over 40"]
    table(
        "field-vsp: stated error over the shots' scatter, less cos 2φ, and less cos φ too",
        header,
        rows,
    )


def safod():
    raw = xqattn.open_vsp(DATA / "safod" / "shot1.sgy").load()
    rows = []
    for name, ds in (("as recorded", raw), ("after `clean`", raw.attn.clean())):
        spectra = ds.attn.spectra()
        for method, verb in pair_methods().items():
            plain, every = verb(spectra), verb(spectra, pairs="all")
            every = every.where(every.flag == 0)
            sound = plain.where(plain.flag == 0, drop=True)
            rows.append(
                [
                    *(name, method, f"{float(plain.ref_depth):.0f}", sound.sizes["depth"]),
                    f"{float(sound.q.median()):.0f}",
                    f"{int((every.q < 5).sum())} of {int(every.q.count())}",
                ]
            )
    header = [
        "Data",
        "Method",
        "Reference",
        "Sound of 79",
        "Their median Q",
        "Q under 5, all pairs",
    ]
    table("safod", header, rows)


def coupled_well(runs, seed=0, levels=60):
    """Q 50 in soft rock; each level has its own resonance, and each shot its own tilt."""
    rng = np.random.default_rng(seed)
    depth = 300 + 15.0 * np.arange(levels)
    time, f = depth / 2500, np.fft.rfftfreq(512, 0.002)
    ratio = f / (160 * np.exp(0.3 * rng.standard_normal((runs, levels, 1))))
    tilt = np.exp(0.002 * f * rng.standard_normal((runs, levels, 1)))
    pulse = (f / 40) ** 2 * np.exp(-((f / 40) ** 2) - np.pi * f * time[:, None] * (1 / 50 + 2j))
    traces = scipy.fft.irfft(pulse * tilt / (1 - ratio**2 + 0.8j * ratio))
    traces += 0.005 * np.abs(traces[:, -1]).max() * rng.standard_normal(traces.shape)
    return xqattn.from_array(traces, depth, 0.002, first_break=time)


def unkind(runs=30):
    wells = {
        "Hard rock with a coda": (hard_rock.hard_rock(runs), hard_rock.Q),
        "Coupling and source vary by level": (coupled_well(runs), 50),
    }
    rows = []
    for name, (ds, q) in wells.items():
        spectra = ds.attn.spectra()
        for method in SLOPE_METHODS:
            row = [name, method]
            for pairs in ({}, {"pairs": "adjacent"}):
                result = getattr(spectra.attn, method)(**pairs)
                miss = abs(result.ca - result.delta_t / q) / result.ca_std
                sound = (result.flag == 0).values
                held = np.mean(miss.values[sound] <= Z95)
                row += [
                    f"{held:.0%}",
                    f"{float(miss.median()) / 0.6745:.2f}",
                    f"{sound.mean():.0%}",
                ]
            rows.append(row)
    each = ["held", "error over stated", "unflagged"]
    header = [f"{pairs}: {text}" for pairs in ("Default", "Adjacent") for text in each]
    table("Synthetic wells", ["Well", "Method", *header], rows)


def known_gain(runs=2000):
    rows = []
    for seed, noise in enumerate((0.02, 0.05)):
        spectra = models.two_layers(noise, runs, seed=seed).attn.spectra()
        for method in ("asm", "lsad", "mle"):
            result = getattr(spectra.attn, method)(transmission=0.87).isel(depth=-1)
            miss = ((result.ca - result.delta_t / 40) / result.ca_std).where(result.flag == 0)
            held = float((abs(miss) <= Z95).sum() / miss.count())
            shown = (f"{float(miss.mean()):+.2f}", f"{float(miss.std()):.2f}", f"{held:.1%}")
            rows.append([f"{noise:.0%}", method, *shown, f"{int(miss.count()) / runs:.0%}"])
    header = ["Noise", "Method", "Bias over stated", "Scatter over stated", "Held", "Unflagged"]
    table("One pair with known transmission", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    for part in sys.argv[1:] or ("field", "safod", "unkind", "known_gain"):
        globals()[part]()
