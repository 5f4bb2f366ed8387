"""The tests of Haase and Stewart: Q versus offset, and the compensations of an offset VSP.

Run ``python -m tests.studies.haase``.
"""

import warnings

import numpy as np
import xarray as xr

import xqattn
from tests.point_source import point_source_vsp
from tests.studies.figures import keep, panels, picture_folder, table
from tests.studies.offset_vsp import DEPTH, TOPS, Q, earth, offset_vsp

QS, CENTRES, SEEDS = (25, 50, 100), [450, 750, 1050, 1350], 20
VARIANTS = {
    "envelope": {},
    "envelope, cubic in offset, 5 traces": {"fit": "offset", "average": 5},
    "envelope, `dispersion=False`": {"dispersion": False},
    "ratio": {"method": "ratio"},
}


def surface_model(folder):
    figure, (left, right) = panels(1, 2)
    gathers = {q: xqattn.examples.haase_gather(q) for q in QS}
    rows = [["The paper", "-6.4", "-1.2", "+3.1"]]
    for name, options in VARIANTS.items():
        results = {q: ds.attn.qvo(1 / 3, velocity=3000, **options) for q, ds in gathers.items()}
        rows.append([name, *(f"{100 * (float(r.q) / q - 1):+.1f}" for q, r in results.items())])
    for q, ds in gathers.items():
        result = ds.attn.qvo(1 / 3, velocity=3000)
        left.plot(ds.offset, result.envelope_fit, label=f"Q = {q}")
        left.plot(ds.offset[::5], result.envelope[::5], "k.", ms=3)
        right.plot(ds.offset, result.q_offset), right.axhline(q, color="k", lw=0.5)
    left.set(xlabel="Offset (m)", ylabel="Envelope maximum"), left.legend()
    right.set(xlabel="Offset (m)", ylabel="Q", ylim=(0, 120))
    keep(figure, folder / "haase-surface.png")
    table("Error of Q in % on the surface model", ["Method", *(f"Q = {q}" for q in QS)], rows)


def compensations(ds):
    """Each step adds to the one before, until the last three, which take something away."""
    logs, spread = earth(), ds.attn.correct_spreading(logs=earth())
    plain, full = {"span": 140}, {"symmetric": 0.06, "smoothing": 40}
    with warnings.catch_warnings(action="ignore", category=xqattn.XqattnWarning):
        uncorrected = ds.attn.asm(**plain, transmission=1)
    by_base = {
        "None": uncorrected,
        "Spreading": spread.attn.asm(**plain, transmission=1),
        "+ transmission": spread.attn.asm(**plain, logs=logs),
    }
    return {
        **{name: r.assign_coords(depth=r.depth - 70) for name, r in by_base.items()},
        "+ moveout, symmetric pairs": spread.attn.asm(symmetric=0.06, logs=logs),
        "+ smoothing": spread.attn.asm(**full, logs=logs),
        "All, logs 30 m too deep": spread.attn.asm(**full, logs=earth(30)),
        'The same, `depth_shift="auto"`': spread.attn.asm(
            **full, logs=earth(30), depth_shift="auto"
        ),
        "All, from the picks alone": ds.attn.correct_spreading("newman").attn.asm(**full),
    }


def layered_earth(folder):
    clean = compensations(offset_vsp().attn.pick())
    draws = [offset_vsp(noise=0.01, gain_error=0.02, seed=seed) for seed in range(SEEDS)]
    rough = compensations(xr.concat(draws, "run").attn.pick())
    truth, rows = Q[1:], []
    for name, result in clean.items():
        found = result.q.sel(depth=CENTRES).values
        error = np.sqrt(np.mean((truth / rough[name].q.sel(depth=CENTRES).values - 1) ** 2))
        rows.append([name, *(f"{q:.1f}" for q in found), f"{100 * error:.0f}"])
    header = ["Compensation", *(f"{z} m, Q = {q:g}" for z, q in zip(CENTRES, truth, strict=True))]
    table("Q with the source 399 m away", [*header, "RMS error of 1/Q in noise, %"], rows)
    figure, axes = panels(1, 3, sharey=True)
    names = list(clean)
    shown = [(clean, names[:4]), (clean, names[5:]), (rough, names[3:5])]
    titles = ("Step by step", "Imperfect logs", "1% noise, 2% gain errors")
    for ax, (results, chosen), title in zip(axes, shown, titles, strict=True):
        ax.stairs(Q, [*TOPS, 1500], orientation="horizontal", baseline=None, color="k")
        for name in chosen:
            q = results[name].q.isel(run=0, missing_dims="ignore")
            ax.plot(q.where((q > 0) & (q < 160)), q.depth, label=name.replace("`", ""))
        ax.set(xlim=(0, 160), ylim=(1500, 200), xlabel="Q", title=title), ax.legend(fontsize=7)
    axes[0].set_ylabel("Depth (m)")
    keep(figure, folder / "haase-offset-vsp.png")


def harder_earths():
    """Every compensation, on data that break one of its assumptions."""
    waves = point_source_vsp(earth(), DEPTH, 399.0).attn.pick()
    cases = {
        "Q = 20 above the first level": (offset_vsp(top_q=20), False, None),
        "The same, `overburden_q=20`": (offset_vsp(top_q=20), False, 20),
        "Full wavefield, vertical component": (waves, False, None),
        "The same, `vertical=True`": (waves, True, None),
    }
    rows = []
    for name, (ds, vertical, top_q) in cases.items():
        spread = ds.attn.correct_spreading(logs=earth(), vertical=vertical)
        found = spread.attn.asm(logs=earth(), symmetric=0.06, smoothing=40, overburden_q=top_q)
        found = found.sel(depth=CENTRES)
        flags = np.where(found.flag, ", flagged", "")
        rows.append(
            [name, *(f"{q:.1f}{flag}" for q, flag in zip(found.q.values, flags, strict=True))]
        )
    table("Q on harder data", ["Data", *(f"{z} m" for z in CENTRES)], rows)


def main():
    folder = picture_folder(__doc__)
    surface_model(folder)
    layered_earth(folder)
    harder_earths()


if __name__ == "__main__":
    main()
