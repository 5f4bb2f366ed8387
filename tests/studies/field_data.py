"""Every pair method on a field VSP, ``qvo`` on a land gather, and the velocities of three logs.

Run ``python -m tests.studies.field_data FOLDER``, with the folder of the reference data.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import xqattn
from tests.studies.figures import table
from xqattn.estimators.compare import pair_methods


def field_vsp(folder):
    traces = np.load(folder / "field-vsp" / "downgoing.npy")
    spectra = xqattn.from_array(traces, 1000 + 15.0 * np.arange(47), 0.002).attn.spectra()
    # Nothing says whether the publisher corrected the spreading.
    warnings.filterwarnings("ignore", ".*geometric spreading")
    results = {name: verb(spectra) for name, verb in pair_methods().items()}
    results["lsad, `transmission=1`"] = spectra.attn.lsad(transmission=1)
    rows = []
    for name, result in results.items():
        ends = result.isel(depth=-1)
        q = 1 / np.percentile(1 / ends.q, [75, 50, 25])
        error = float(ends.ca_std.median() / ends.ca.median())
        flagged = float((result.flag.isel(depth=slice(1, None)) != 0).mean())
        rows.append(
            [name, f"{q[1]:.0f} ({q[0]:.0f} to {q[2]:.0f})", f"{error:.0%}", f"{flagged:.0%}"]
        )
    header = ["Method", "Q, median (quartiles)", "Standard error of one shot", "Pairs flagged"]
    table("Top to bottom level of 11 shots", header, rows)


def land_gather(folder):
    ds, rows = xqattn.open_gather(folder / "gathers" / "cdp700.su").load(), []
    for event in (0.92, 1.1, 1.46):
        results = [ds.attn.qvo(event, average=5), ds.attn.qvo(event, method="ratio")]
        envelope = results[0].envelope_fit.sortby(abs(ds.offset))
        row = [event, f"{results[0].velocity:.0f}", f"{envelope[-1] / envelope[0]:.1f}"]
        rows.append(row + [f"{found.q:.0f}, flag {int(found.flag)}" for found in results])
    header = ["Event (s)", "Velocity (m/s)", "Far over near envelope", "Q, envelope", "Q, ratio"]
    table("Q versus offset", header, rows)


def logs(folder):
    rows = []
    for path in sorted((folder / "logs").glob("*.las")):
        log = xqattn.read_las(path)
        values = [*np.nanpercentile(log.vp, [1, 50, 99]), log.density.median()]
        rows.append([path.name, *(f"{value:.0f}" for value in values)])
    table("Logs", ["File", "vp, 1%", "vp, median", "vp, 99%", "Density, median"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for study in (field_vsp, land_gather, logs):
        study(folder)


if __name__ == "__main__":
    main()
