"""``intrinsic_q`` on raw and field data: ``python -m tests.studies.intrinsic_raw [PART ...]``.

The parts are faults, layouts, deliveries and field. All but layouts need the reference data.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import xqattn
from tests.point_source import point_source_vsp
from tests.studies.intrinsic_q import (
    LEVELS,
    REFERENCE_Q,
    REFERENCE_TOPS,
    TOPS,
    data_folder,
    field_logs,
    random_earth,
    table,
)
from tests.studies.intrinsic_without_logs import SCORES, elastic_survey, listed, scores
from xqattn.examples import raw_survey
from xqattn.modelling.earth import make_earth
from xqattn.processing.normalize_source import has_monitor


def conditioned(ds):
    ds = ds.attn.clean()
    return (ds.attn.normalize_source() if has_monitor(ds) else ds).attn.stack().attn.pick()


def _reference_logs():
    return xqattn.read_las(data_folder() / "reference-well" / "logs.las")


def _wells():
    """Name to (earth or VSP, logs, tops, Q, options). Three of the four come from other code."""
    thin, q = random_earth(200)
    other, other_q = random_earth(201)
    reference = xqattn.open_vsp(data_folder() / "reference-well" / "total.sgy").compute()
    file = np.load(data_folder() / "walkaway" / "earth_A.npz")
    logs = field_logs(make_earth(file["layer_top"], file["vp"], file["density"]), 0, 150, 1520)
    elastic, tops, elastic_q = elastic_survey("earth_A", 0)
    spread = {"without": ["spreading"]}
    point = point_source_vsp(other, LEVELS, 0)
    return {
        "Thin beds": (thin, field_logs(thin, 0), TOPS, q, {"depth": LEVELS}),
        "Reference well": (reference, _reference_logs(), REFERENCE_TOPS, REFERENCE_Q, {}),
        "Acoustic point source": (point, field_logs(other, 1), TOPS, other_q, spread),
        "Elastic point source, 60 m": (elastic, logs, tops, elastic_q, spread),
    }


def faults(draws=10):
    found = {case: {} for case in ("Monitor, logs", "Monitor, no logs", "Neither")}
    truths = {}
    for name, (well, logs, tops, q, options) in _wells().items():
        truths[name] = [q] * draws
        for seed in range(draws):
            raw = raw_survey(well, seed=seed, **options)
            monitored, alone = conditioned(raw), conditioned(raw.drop_dims("auxiliary_trace"))
            inputs = ((monitored, logs), (monitored, None), (alone, None))
            for results, (ds, given) in zip(found.values(), inputs, strict=True):
                if "offset" in well.coords:
                    ds = ds.assign_coords(offset=well.offset)
                results.setdefault(name, []).append(ds.attn.intrinsic_q(given, tops))
    for case, results in found.items():
        rows = [[name, *scores(results[name], truths[name])] for name in results]
        everything = ([x for part in group.values() for x in part] for group in (results, truths))
        table([f"{case}: {draws} draws each", *SCORES], [*rows, ["All", *scores(*everything)]])


LAYOUTS = {
    "A single-level tool, no monitor": {"tool": 1, "monitor": False},
    "A tool of 3 levels, no monitor": {"tool": 3, "monitor": False},
    "One array, a vibrator, 60 Hz mains": {"tool": None, "source": "vibrator", "mains": 60},
    "A weight drop, 16.7 Hz mains, no monitor": {
        "source": "weight",
        "mains": 16.7,
        "monitor": False,
    },
    "DAS every 2 m": {"das": True, "noise": 0.05, "depth": np.arange(300.0, 1401, 2)},
}


def layouts(count=6):
    wells = {seed: random_earth(seed) for seed in range(500, 500 + count)}
    rows = []
    for name, options in LAYOUTS.items():
        raws = (raw_survey(e, seed=s, **{"depth": LEVELS} | options) for s, (e, _) in wells.items())
        results = [conditioned(raw).attn.intrinsic_q(layers=TOPS) for raw in raws]
        rows.append([name, *scores(results, [q for _, q in wells.values()])])
    table([f"Every fault, no logs, {count} earths each", *SCORES], rows)


def deliveries():
    rows = []
    for name in ("with-monitor.sgy", "no-monitor.sgy"):
        path = data_folder() / "raw-delivery" / name
        ds = conditioned(xqattn.open_vsp(path, repeats="keep", auxiliary=True).compute())
        for logs in (_reference_logs(), None):
            for layers in (REFERENCE_TOPS, "auto"):
                result = ds.attn.intrinsic_q(logs, layers)
                tops = ", ".join(f"{top:g}" for top in result.top.values)
                given = ["no" if logs is None else "yes", f"{'auto: ' * (layers == 'auto')}{tops}"]
                rows.append([name, *given, listed(result)])
    table(["File", "Logs", "Tops", "Q (true: 40, 70, 30, 55, 110)"], rows)


def _field_row(name, ds, tops):
    result = ds.attn.intrinsic_q(layers=tops)
    halves = ds.attn.halves(tops, method="intrinsic_q")
    misfit, effective = float(result.misfit[0]), float(result.q_effective[0])
    pair = f"{halves.q_odd[0]:.0f} and {halves.q_even[0]:.0f}, z {halves.z_score[0]:.1f}"
    return result, [name, listed(result), f"{effective:.0f}", f"{misfit:.0%}", pair]


def field():
    folder = data_folder()
    traces = sum(np.load(folder / "field-vsp" / f"{way}going.npy") for way in ("down", "up"))
    # Two levels seem to be missing.
    depth = 1000 + 15.0 * np.delete(np.arange(49), [8, 38])
    shots = [xqattn.from_array(shot, depth, 0.002).attn.pick() for shot in traces]
    fits = [_field_row(f"field-vsp {n}", ds, [1000]) for n, ds in enumerate(shots, 1)]
    safod = xqattn.open_vsp(folder / "safod" / "shot1.sgy").compute().attn.clean().attn.pick()
    hard = xqattn.open_vsp(folder / "normetal" / "three-component.sgy").compute()
    hard = hard.attn.clean().attn.pick().isel(component=-1)
    others = [
        _field_row("safod", safod, [100]),
        _field_row("normetal", hard, [float(hard.depth[0])]),
    ]
    header = ["Gather", "Intrinsic Q", "Effective Q", "Misfit", "Halves"]
    table(header, [row for _, row in fits + others])
    result = xr.concat([result[["ca", "ca_std", "delta_t"]] for result, _ in fits], "shot")
    loss, std = (1000 * (result[name] / result.delta_t).values for name in ("ca", "ca_std"))
    print(
        f"field-vsp: 1000/Q has a median of {np.median(loss):.1f} and a scatter between shots of "
        f"{loss.std(ddof=1):.1f}. The RMS stated error is {np.sqrt(np.mean(std**2)):.1f}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    for part in sys.argv[1:] or ["faults", "layouts", "deliveries", "field"]:
        globals()[part]()
