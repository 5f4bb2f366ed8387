"""How well ``halves`` and ``drift_q`` are calibrated, and what they say of field data.

Run ``python -m tests.studies.layer_checks [--draws N] [--data FOLDER] [STUDY ...]``.
"""

import numpy as np

import xqattn
from tests.estimators.models import field_vsp
from tests.studies.figures import table
from tests.studies.interval_q import CONDITIONS, DEPTH, SCORES, TOPS, Q, clean_vsp, run, scores
from tests.wells import reference_well
from xqattn.examples import raw_survey, synthetic_logs, thin_bedded_earth

ONE_SHOT = {"fold": 1, "tool": None, "monitor": False}


def agreement(results):
    """The RMS score, the share of layers that agree, and the share unflagged."""
    score = np.concatenate([result.z_score.values.ravel() for result in results])
    flag = np.concatenate([result.flag.values.ravel() for result in results])
    shares = (np.mean(np.abs(score) <= 1.96), np.mean(flag == 0))
    return [f"{np.sqrt(np.nanmean(score**2)):.2f}", *(f"{share:.0%}" for share in shares)]


AGREEMENT = ["RMS score", "Layers that agree", "Unflagged"]


def halves(draws, _):
    rows = []
    for name, (contrast, noise, faults) in CONDITIONS.items():
        wells = (clean_vsp(TOPS, Q, contrast, seed) for seed in range(draws))
        surveys = (
            raw_survey(vsp, faults=faults, noise=noise, seed=seed, **ONE_SHOT)
            for seed, vsp in enumerate(wells)
        )
        rows.append([name, *agreement([ds.attn.halves(TOPS) for ds in surveys])])
    table("halves", ["Survey", *AGREEMENT], rows)


def drift(draws, _):
    logging = {"Exact": {}, "3% noise, 1 m off depth": {"noise": 0.03, "depth_error": 1.0}}
    rows = []
    for contrast in (0.02, 0.1):
        found = {}
        for seed in range(draws):
            earth = thin_bedded_earth([0, *TOPS[1:]], Q, 1700, contrast=contrast, seed=seed)
            ds = raw_survey(earth, DEPTH, faults=["noise", "coupling"], seed=seed, **ONE_SHOT)
            spectra = ds.attn.separate().attn.spectra()
            for name, options in logging.items():
                logs = synthetic_logs(earth, seed=seed, **options)
                misread = 1 + np.random.default_rng(seed).normal(0, 0.01, len(TOPS))
                unit = np.maximum(np.searchsorted(TOPS, logs.depth, "right") - 1, 0)
                for error, vp in ((0, logs.vp), (0.01, logs.vp * misread[unit])):
                    result = spectra.attn.drift_q(logs.assign(vp=vp), TOPS, sonic_error=error)
                    found.setdefault((name, f"{error:.0%}"), []).append(result)
        for case, results in found.items():
            rows.append([f"{contrast:.0%}", *case, *scores(results, [1 / np.array(Q)] * draws)])
    table("drift_q against intrinsic Q", ["Beds", "Logs", "Sonic misreads", *SCORES], rows)


def field(_, folder):
    shots = field_vsp(folder)
    shots["amplitude"] += np.load(folder / "field-vsp" / "upgoing.npy")
    safod = xqattn.open_vsp(folder / "safod" / "shot1.sgy", chunks=None).attn.clean().attn.pick()
    cases = [("field-vsp", shots, tops) for tops in ([1000], [1000, 1360])]
    cases += [("safod", safod, tops) for tops in ([100], [100, 750])]
    rows = []
    for name, ds, tops in cases:
        result = ds.attn.halves(tops)
        by_half = [
            1 / (1 / result[q]).mean(set(result.dims) - {"layer"}) for q in ("q_odd", "q_even")
        ]
        rows.append([name, str(tops), *map(listed, by_half), *agreement([result])])
    table("halves in the field", ["Data", "Tops", "Q, odd", "Q, even", *AGREEMENT], rows)
    logs, tops = folder / "reference-well" / "logs.las", [250, 500, 820, 1210, 1430]
    raw = xqattn.open_vsp(
        folder / "raw-delivery" / "with-monitor.sgy", repeats="keep", auxiliary=True, chunks=None
    )
    wells = {
        "reference-well": reference_well(folder, "total")[0],
        "raw-delivery": raw.attn.clean().attn.normalize_source().attn.stack().attn.pick(),
    }
    results = {name: ds.attn.separate().attn.drift_q(logs, tops) for name, ds in wells.items()}
    rows = [[name, *map(listed, (r.q, r.q_low, r.q_high))] for name, r in results.items()]
    table("drift_q where Q is 40, 70, 30, 55, 110", ["Data", "Q", "Low", "High"], rows)


def listed(values):
    return ", ".join(f"{value:.0f}" for value in values.values)


if __name__ == "__main__":
    run(__doc__, halves, drift, field)
