"""How often the picks are right: on field wells, on elastic surveys, and on raw ones.

Run with ``python -m tests.studies.picks``.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xqattn

DATA = Path(os.environ.get("XQATTN_REFERENCE_DATA", Path(__file__).parents[3] / "shared" / "data"))


HZ = ("h1", "h2", "z")


def doubtful(ds):
    return (ds["trace_flag"] & int(xqattn.TraceFlag.DOUBTFUL_PICK)) != 0


def safod_misses(folder, prepare=lambda ds: ds, pick=lambda ds: ds.attn.pick()):
    """Seconds from each live level's labelled peak, after a constant shift."""
    depth, peak = np.loadtxt(folder / "safod" / "peaks.csv", delimiter=",", skiprows=1).T
    ds = pick(prepare(xqattn.open_vsp(folder / "safod" / "shot1.sgy", chunks=None)))
    lag = ds["first_break"].sel(depth=depth, method="nearest").values - peak
    return lag - np.nanmedian(lag)


def normetal_misses(folder, component, prepare=lambda ds: ds):
    """Seconds from the owners' onset plus 5 ms, at the levels that they did not kill."""
    _, onset, killed = np.loadtxt(folder / "normetal" / "picks.csv", delimiter=",", skiprows=1).T
    ds = xqattn.open_vsp(folder / "normetal" / "three-component.sgy", chunks=None, components=HZ)
    picks = prepare(ds.sel(component=component)).attn.pick()["first_break"].values
    return (picks - onset - 0.005)[..., killed == 0]


def walkaway(folder, earth):
    """An elastic survey on (shot, component, depth, time), and its P and S ray times."""
    file = np.load(folder / "walkaway" / f"{earth}.npz")
    names = ["vertical", "radial", "transverse"]
    traces = np.stack([file[name] for name in names], axis=1)
    dims = ("shot", "component", "depth", "time")
    ds = xqattn.from_array(traces, file["depth"], float(file["dt"]), dims=dims)
    ds = ds.assign_coords(component=names, offset=("shot", file["offset"]))
    return ds, {w: xr.DataArray(file[f"{w.lower()}_time"], dims=("shot", "depth")) for w in "PS"}


def field_wells():
    def report(name, misses):
        print(
            f"{name}: {np.sum(~(np.abs(misses) <= 0.008))} of {misses.size} missing or over 8 ms, "
            f"scatter {1e3 * np.nanstd(misses):.1f} ms"
        )

    for name, prepare in (("raw", lambda ds: ds), ("cleaned", lambda ds: ds.attn.clean())):
        report(f"safod, {name}", safod_misses(DATA, prepare))
        for component in (*HZ, list(HZ)):
            misses = np.atleast_2d(normetal_misses(DATA, component, prepare))[0]
            report(f"normetal {component}, {name}", misses - np.nanmedian(misses))
    report("safod, analysed", safod_misses(DATA, pick=lambda ds: ds.attn.analyse(quiet=True)))


def elastic_surveys(noise=0.0):
    """Count, by offset, the unflagged picks that are off the ray's pulse, and the doubtful."""
    cases = [
        ("P", ["vertical"]),
        ("P", ["vertical", "radial", "transverse"]),
        ("SV", ["vertical"]),
        ("SV", ["radial"]),
        ("SV", ["vertical", "radial", "transverse"]),
        ("SH", ["transverse"]),
        ("SH", ["vertical", "radial", "transverse"]),
    ]
    for earth in ("earth_A_blocky", "earth_A"):
        ds, rays = walkaway(DATA, earth)
        size = noise * abs(ds["amplitude"].isel(depth=-1)).max(["component", "time"])
        hiss = np.random.default_rng(0).standard_normal(ds["amplitude"].shape, np.float32)
        ds["amplitude"] = ds["amplitude"] + size * ds["amplitude"].copy(data=hiss)
        print(f"{earth}, noise {noise:.0%}: wrong/doubtful of 87 at", ds["offset"].values)
        for wave, components in cases:
            picked = ds.sel(component=components).attn.pick(wave=wave).isel(component=0)
            lag = picked["first_break"] - rays[wave[0]]
            wrong = ~((lag > -0.02) & (lag < (0.05 if wave == "P" else 0.1))) & ~doubtful(picked)
            counts = zip(
                wrong.sum("depth").values, doubtful(picked).sum("depth").values, strict=True
            )
            print(
                f"  {wave:2} {'+'.join(c[0] for c in components):5}",
                *(f"{a:3}/{b:<3}" for a, b in counts),
            )


def raw_surveys(draws=3):
    """Count picks that are over 8 ms off, after the chain and with nothing cleaned."""
    cases = {
        "air gun": {},
        "single-level weight drop": {"source": "weight", "tool": 1, "monitor": False},
        "vibrator, 60 Hz": {"source": "vibrator", "mains": 60},
        "three components": {"components": 3},
        "DAS, 16.7 Hz": {"das": True, "mains": 16.7},
        "five times the noise": {"noise": 0.1},
        "no quiet time": {"start_time": 0.1},
    }
    for name, options in cases.items():
        counts = np.zeros((2, 3), int)
        for seed in range(draws):
            ds, truth = xqattn.examples.raw_survey(truth=True, seed=seed, **options)
            for count, data in zip(counts, (ds.attn.clean().attn.stack(), ds), strict=True):
                picked = data.attn.pick()
                lag = picked["first_break"] - truth.vsp["first_break"]
                wrong = (abs(lag - lag.median()) > 0.008) & ~doubtful(picked)
                count += [int(wrong.sum()), int(doubtful(picked).sum()), int(lag.count())]
        stacked, raw = ("{} wrong, {} doubtful of {}".format(*count) for count in counts)
        print(f"{name}: stacked {stacked}; raw {raw}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    elastic_surveys()
    elastic_surveys(noise=0.02)
    field_wells()
    raw_surveys()
