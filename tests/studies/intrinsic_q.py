"""Accuracy and coverage of ``intrinsic_q``: ``python -m tests.studies.intrinsic_q [PART ...]``.

The parts are reference, bound, wells, earths, faults and point-source. The first three need the
reference data.
"""

import os
import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

import xqattn
from tests.point_source import point_source_vsp
from xqattn.examples import synthetic_logs, thin_bedded_earth
from xqattn.modelling.earth import make_earth

TOPS = [300.0, 550.0, 850.0, 1150.0]
LEVELS = np.arange(300.0, 1401.0, 10.0)
REFERENCE_TOPS = [250, 500, 820, 1210, 1430]
REFERENCE_Q = np.array([40, 70, 30, 55, 110])


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), end="\n\n")


def degraded(ds, random, noise=0.01, gains=0.1):
    """Add gain errors, and white noise as a share of the deepest trace's peak."""
    traces = ds.amplitude.values
    gain = 1 + gains * random.standard_normal((len(traces), 1))
    hiss = noise * np.abs(traces[-1]).max() * random.standard_normal(traces.shape)
    return ds.assign(amplitude=ds.amplitude.copy(data=traces * gain + hiss))


def random_earth(seed):
    random = np.random.default_rng([seed, 1])
    q = np.exp(random.uniform(np.log(25), np.log(150), 4))
    contrast, beds = random.uniform(0.06, 0.14), random.uniform(2, 6)
    return thin_bedded_earth(TOPS, q, 2200, contrast=contrast, bed_thickness=beds, seed=seed), q


def survey(earth, seed, levels=LEVELS, noise=0.01, **options):
    wavelet = xqattn.wavelets.minimum_phase(35) if seed % 2 else xqattn.wavelets.klauder((8, 96))
    ds = xqattn.model_vsp(earth, levels, wavelet, 1.2, **options)[["amplitude"]]
    return degraded(ds, np.random.default_rng([seed, 2]), noise)


def field_logs(earth, seed, top=250, base=1420, **faults):
    faults = {"noise": 0.02, "depth_error": (-1) ** (seed // 2), "drift": 0.02, **faults}
    return synthetic_logs(earth, top, base, seed=seed, **faults)


def layer_srm(ds, tops):
    edges = ds.depth.sel(depth=[*tops, float(ds.depth[-1])], method="nearest").values
    return ds.attn.separate().attn.srm(pairs=list(pairwise(edges)))


def scores(results, truths):
    result, loss = xr.concat(results, "earth"), 1 / np.array(truths)
    error = result.ca.values / result.delta_t.values - loss
    covered = np.abs(error) <= 1.96 * (result.ca_std / result.delta_t).values
    return [
        f"{np.median(np.abs(error)):.5f}",
        f"{np.median(np.abs(error / loss)):.1%}",
        f"{np.quantile(np.abs(error / loss), 0.9):.1%}",
        f"{covered.mean():.0%}",
        f"{(result.flag.values & xqattn.Flag.POOR_FIT > 0).mean():.0%}",
    ]


SCORES = ["Median error in 1/Q", "Relative", "90th percentile", "Coverage", "POOR_FIT"]


def data_folder():
    default = Path(__file__).parents[3] / "shared" / "data"
    return Path(os.environ.get("XQATTN_REFERENCE_DATA", default))


def reference(runs=40):
    folder = data_folder() / "reference-well"
    ds, logs = xqattn.open_vsp(folder / "total.sgy").compute(), xqattn.read_las(folder / "logs.las")
    clean = ds.attn.intrinsic_q(logs, REFERENCE_TOPS)
    noisy = [degraded(ds, np.random.default_rng(seed)) for seed in range(runs)]
    q = xr.concat(noisy, "run").attn.intrinsic_q(logs, REFERENCE_TOPS).q
    rows = {
        "True intrinsic Q": REFERENCE_Q,
        "`srm` after `separate`": layer_srm(ds, REFERENCE_TOPS).q.values.round(),
        "`q_effective`": clean.q_effective.values.round(),
        "`q`, no noise": clean.q.values.round(1),
        f"`q`, lowest of {runs} noisy runs": q.min("run").values.round(1),
        f"`q`, highest of {runs} noisy runs": q.max("run").values.round(1),
        "RMS error of 1/Q (%)": (100 * np.mean((REFERENCE_Q / q.values - 1) ** 2, 0) ** 0.5).round(
            1
        ),
        "Runs within 15%": np.sum(np.abs(q.values / REFERENCE_Q - 1) <= 0.15, axis=0),
    }
    table(["Top (m)", *REFERENCE_TOPS], [[k, *(f"{x:g}" for x in v)] for k, v in rows.items()])


def bound():
    """The least error of 1/Q on the reference well at 1% noise, given exact logs.

    Unknown: Q and a velocity factor by layer, each level's gain and delay, and the waves that
    enter from above and from below.
    """
    folder = data_folder() / "reference-well"
    earth = make_earth(*np.loadtxt(folder / "model.csv", delimiter=",", skiprows=1).T)
    time, samples = np.loadtxt(folder / "wavelet.csv", delimiter=",", skiprows=1).T
    wavelet, levels = xr.DataArray(samples, coords={"time": time}), np.arange(250, 1651, 10)

    def spectra(**changes):
        ds = xqattn.model_vsp(earth.assign(changes), levels, wavelet, 2.0)
        return np.fft.rfft(ds.amplitude, 1001)[:, 1:300]

    field, step = spectra(), 1e-5
    less = [
        1 - step * ((earth.depth >= a) & (earth.depth < b))
        for a, b in pairwise([*REFERENCE_TOPS, 1650])
    ]
    moved = [spectra(q=earth.q * factor) for factor in less]
    moved += [spectra(vp=earth.vp * factor, density=earth.density / factor) for factor in less]
    gains = np.eye(levels.size)[..., None] * field
    columns = np.concatenate(
        [(np.array(moved) - field) / step, gains, 1j * np.arange(1, 300) * gains]
    ).T
    other_earth_below = spectra(density=earth.density * (1 + (earth.depth > 1660)))
    span = np.linalg.qr(np.stack([field, other_earth_below]).T)[0]
    columns = (columns - span @ (span.conj().swapaxes(1, 2) @ columns)).reshape(field.size, -1)
    noise = 0.01 * abs(xqattn.model_vsp(earth, levels[-1], wavelet, 2.0).amplitude).max().item()
    size = np.linalg.norm(columns, axis=0)
    information = 2 * (columns.conj().T @ columns).real / np.outer(size, size)
    variance = np.diag(np.linalg.inv(information + 1e-11 * np.eye(size.size))) / size**2
    percent = 100 * noise * np.sqrt(1001 * variance[:5])
    table(["Top (m)", *REFERENCE_TOPS], [["Cramér-Rao bound (%)", *percent.round(1)]])


def earths(count=40):
    waveform, ratios, truths = [], [], []
    for seed in range(count):
        earth, q = random_earth(seed)
        ds = survey(earth, seed)
        waveform.append(ds.attn.intrinsic_q(field_logs(earth, seed), TOPS))
        ratios.append(layer_srm(ds, TOPS)[["ca", "ca_std", "delta_t", "flag"]])
        truths.append(q)
    rows = [["`intrinsic_q`", *scores(waveform, truths)], ["`srm`", *scores(ratios, truths)]]
    table([f"{count} earths", *SCORES], rows)


def _with_gap(logs):
    return logs.where((logs.depth < 620) | (logs.depth > 760))


def _coarse_noise(earth, seed):
    logs = field_logs(earth, seed, noise=0)
    random = np.random.default_rng([seed, 3])
    return logs * np.exp(0.05 * random.standard_normal(logs.sizes["depth"])[::8].repeat(8))


def _statics(ds, seed):
    delay = 0.002 * np.random.default_rng([seed, 4]).standard_normal((ds.sizes["depth"], 1))
    size = ds.sizes["time"]
    moved = np.fft.rfft(ds.amplitude) * np.exp(-2j * np.pi * np.fft.rfftfreq(size, 0.002) * delay)
    return ds.assign(amplitude=ds.amplitude.copy(data=np.fft.irfft(moved, size)))


def _coupling(ds, seed):
    slope = 3e-4 * np.random.default_rng([seed, 5]).standard_normal((ds.sizes["depth"], 1))
    size = ds.sizes["time"]
    tilted = np.fft.rfft(ds.amplitude) * np.exp(-np.pi * np.fft.rfftfreq(size, 0.002) * slope)
    return ds.assign(amplitude=ds.amplitude.copy(data=np.fft.irfft(tilted, size)))


def _tube_wave(ds):
    pulse, time = xqattn.wavelets.ricker(18), ds.time.values - ds.depth.values[:, None] / 1450
    wave = np.interp(time, pulse.time, pulse, 0, 0)
    return ds.assign(
        amplitude=ds.amplitude + 0.3 * abs(ds.amplitude).max("time").values[:, None] * wave
    )


#: Name to what the fault changes: (earth, seed) -> VSP, and (earth, seed) -> logs.
FAULTS = {
    "Noise at 10%": (lambda e, s: survey(e, s, noise=0.1), field_logs),
    "12 levels, 100 m apart": (lambda e, s: survey(e, s, LEVELS[::10]), field_logs),
    "A tube wave at 30% of each peak": (lambda e, s: _tube_wave(survey(e, s)), field_logs),
    "Shot delays of 2 ms RMS": (lambda e, s: _statics(survey(e, s), s), field_logs),
    "Coupling tilts each spectrum, 0.8 dB RMS per 100 Hz": (
        lambda e, s: _coupling(survey(e, s), s),
        field_logs,
    ),
    "Logs 12 m off depth": (survey, lambda e, s: field_logs(e, s, depth_error=12)),
    "Log noise of 5% in 2 m blocks": (survey, _coarse_noise),
    "No density log": (survey, lambda e, s: field_logs(e, s)[["vp"]]),
    "A 140 m gap in the logs": (survey, lambda e, s: _with_gap(field_logs(e, s))),
    "Logs from 450 to 1200 m only": (survey, lambda e, s: field_logs(e, s, 450, 1200)),
    "Logs of another well": (survey, lambda e, s: field_logs(random_earth(s + 500)[0], s)),
}


def faults(count=6):
    rows = []
    for name, (make_vsp, make_logs) in FAULTS.items():
        results, truths = [], []
        for seed in range(100, 100 + count):
            earth, q = random_earth(seed)
            results.append(make_vsp(earth, seed).attn.intrinsic_q(make_logs(earth, seed), TOPS))
            truths.append(q)
        rows.append([name, *scores(results, truths)])
    table([f"Further fault, {count} earths each", *SCORES], rows)


def logged_earth(logs, tops, q):
    earth = xqattn.earth_from_logs(logs, layer_time=2e-4)[["vp", "density"]]
    unit = np.searchsorted(tops, earth.depth, side="right").clip(1) - 1
    return earth.assign(q=("depth", np.array(q, float)[unit]))


def relogged(logs, shift):
    """The logs with 2% noise, 2% drift and a depth error in their own units."""
    vp, density = np.exp(0.02 * np.random.default_rng(1).standard_normal((2, logs.sizes["depth"])))
    logs = logs.assign(vp=1.02 * logs.vp * vp, density=logs.density * density)
    return logs.assign_coords(depth=("depth", logs.depth.values + shift, logs.depth.attrs))


def wells():
    penobscot, boreas = (
        xqattn.read_las(data_folder() / "logs" / name) for name in ("L-30.las", "Boreas1Decim.las")
    )
    setups = {
        "Penobscot L-30": (
            (penobscot, [2000, 4500, 7500, 11000], [45, 80, 60, 130]),
            (np.arange(2000, 13500, 100), xqattn.wavelets.minimum_phase(25, 0.004), "velocity"),
            {
                "3 ft off depth": relogged(penobscot, 3),
                "5000 to 10,000 ft only": relogged(penobscot, 3).sel(depth=slice(5000, 10000)),
                "300 ft off depth": relogged(penobscot, 300),
            },
        ),
        "Boreas 1": (
            (boreas, [2900, 3600, 4100, 4650], [120, 50, 35, 90]),
            (np.arange(2900, 5150, 15.12), xqattn.wavelets.ormsby((5, 10, 60, 80)), "pressure"),
            {"1 m off depth": relogged(boreas, 1), "Those of L-30": relogged(penobscot, 4000)},
        ),
    }
    rows = []
    for well, ((logs, tops, q), (levels, wavelet, sensor), cases) in setups.items():
        ds = xqattn.model_vsp(logged_earth(logs, tops, q), levels, wavelet, 2.2, sensor=sensor)
        ds = degraded(ds[["amplitude"]], np.random.default_rng(0))
        for case, given in cases.items():
            result = ds.attn.intrinsic_q(given, tops)
            flags = xqattn.Flag(int(np.bitwise_or.reduce(result.flag.values))).name or "None"
            found = ", ".join(f"{value:.1f}" for value in result.q.values)
            rows.append([well, case, ", ".join(map(str, q)), found, flags.replace("|", ", ")])
    table(["Well", "Logs", "True Q", "`q`", "Flags"], rows)


def point_source(count=6):
    rows = []
    for offset in (0, 50, 200):
        results, ratios, truths = [], [], []
        for seed in range(300, 300 + count):
            earth, q = random_earth(seed)
            ds = degraded(point_source_vsp(earth, LEVELS, offset), np.random.default_rng(seed))
            results.append(ds.attn.intrinsic_q(field_logs(earth, seed), TOPS))
            ratios.append(layer_srm(ds, TOPS)[["ca", "ca_std", "delta_t", "flag"]])
            truths.append(q)
        rows.append([f"{offset} m", *scores(results, truths), scores(ratios, truths)[1]])
    table([f"Offset, {count} earths each", *SCORES, "Relative error of `srm`"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    for part in sys.argv[1:] or ["reference", "bound", "earths", "faults", "wells", "point-source"]:
        globals()[part.replace("-", "_")]()
