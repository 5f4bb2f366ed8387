"""``intrinsic_q`` without logs or tops.

Run ``python -m tests.studies.intrinsic_without_logs [PART ...]``.
The parts are earths, others (which needs the reference data), limits and layers. The earths have
beds of any thickness down to a centimetre, and the fit has nodes about 6 m apart.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import xqattn
from tests.studies.intrinsic_q import (
    LEVELS,
    REFERENCE_Q,
    REFERENCE_TOPS,
    TOPS,
    data_folder,
    degraded,
    random_earth,
    survey,
    table,
)
from xqattn.examples import thin_bedded_earth

SCORES = ["RMS error of 1000/Q", "Median error", "Median σ", "Unflagged", "Unflagged that hold"]


def loss_errors(results, truths):
    """Return each layer's true 1/Q, the error, the stated standard error, and the flag."""
    columns = [
        [1 / np.asarray(q), 1 / r.q.values - 1 / np.asarray(q), r.ca_std / r.delta_t, r.flag]
        for r, q in zip(results, truths, strict=True)
    ]
    return np.hstack([np.array(part, float) for part in columns])


def scores(results, truths):
    loss, error, std, flag = loss_errors(results, truths)
    holds = (np.abs(error) <= 1.96 * std)[flag == 0]
    return [
        f"{1000 * np.sqrt(np.nanmean(error**2)):.2f}",
        f"{np.nanmedian(np.abs(error / loss)):.1%}",
        f"{np.nanmedian(std / loss):.1%}",
        f"{np.mean(flag == 0):.0%}",
        f"{holds.mean():.0%} of {holds.size}" if holds.size else "",
    ]


def listed(result):
    """Write each layer's Q with its interval, and any flag."""
    return ", ".join(
        f"{layer.q:.1f} ({layer.q_low:.0f} to {layer.q_high:.0f})"
        + f" {xqattn.Flag(int(layer.flag)).name}".replace("|", " ") * bool(layer.flag)
        for layer in (result.isel(layer=n) for n in range(result.sizes["layer"]))
    )


def earths(count=40):
    wells = [random_earth(seed) for seed in range(count)]
    results = [survey(e, s).attn.intrinsic_q(layers=TOPS) for s, (e, _) in enumerate(wells)]
    table(
        ["No logs", *SCORES],
        [[f"{count} earths, 1% noise", *scores(results, [q for _, q in wells])]],
    )


def elastic_survey(name, shot):
    """Return one shot of an elastic walkaway, its tops and its true Q."""
    file = np.load(data_folder() / "walkaway" / f"{name}.npz")
    ds = xqattn.from_array(file["vertical"][shot], file["depth"].astype(float), float(file["dt"]))
    tops = [float(file["depth"][0]), *file["tops"][1:]]
    return ds.assign_coords(offset=float(file["offset"][shot])), tops, file["unit_qp"]


def others():
    ds = xqattn.open_vsp(data_folder() / "reference-well" / "total.sgy").compute()
    cases = {
        "Reference well": (ds, REFERENCE_TOPS, REFERENCE_Q),
        "The same, 1% noise": (degraded(ds, np.random.default_rng(0)), REFERENCE_TOPS, REFERENCE_Q),
    }
    for name in ("earth_A", "earth_A_blocky"):
        for shot in (0, 1, 2, 3, 5):
            case = elastic_survey(name, shot)
            cases[f"Elastic {name}, {float(case[0].offset):g} m"] = case
    rows = []
    for name, (ds, tops, q) in cases.items():
        found = listed(ds.attn.intrinsic_q(layers=tops))
        rows.append([name, ", ".join(f"{value:g}" for value in q), found])
    table(["No logs", "True Q", "Found"], rows)


def _modelled(earth, seed, wavelet=None, levels=LEVELS, var="amplitude"):
    wavelet = xqattn.wavelets.minimum_phase(35) if wavelet is None else wavelet
    ds = xqattn.model_vsp(earth, levels, wavelet, 1.2)[var].to_dataset(name="amplitude")
    return degraded(ds, np.random.default_rng([seed, 2]))


def dipping(earth, seed, degrees, levels=LEVELS):
    """A vertical well, and a vertical plane wave, in beds that dip.

    Along the beds' normal this is a 1-D problem in the normal slowness. The wave also runs along
    the beds, which delays each level, and the geophone sees the reflections at twice the dip.
    """
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    along = sine / float(earth.vp.sel(depth=slice(levels[0], levels[-1])).mean())
    squared = 1 - (along * earth.vp.values) ** 2
    tilted = earth.assign(vp=earth.vp / np.sqrt(squared), q=earth.q * squared)
    tilted = tilted.assign_coords(depth=("depth", earth.depth.values * cosine, earth.depth.attrs))
    ds = xqattn.model_vsp(tilted, levels * cosine, xqattn.wavelets.minimum_phase(35), 1.2)
    spectra = np.fft.rfft(ds.down + (cosine**2 - sine**2) * ds.up, 1024)
    spectra *= np.exp(-2j * np.pi * np.outer(along * sine * levels, np.fft.rfftfreq(1024, 0.002)))
    ds = xqattn.from_array(np.fft.irfft(spectra)[:, :600], levels, 0.002)
    return degraded(ds, np.random.default_rng([seed, 2]))


def _with_gain_control(ds):
    power = (ds.amplitude**2).rolling(time=100, center=True, min_periods=1).mean()
    return ds.assign(amplitude=ds.amplitude / np.sqrt(power))


def _with_time_gain(ds):
    return ds.assign(amplitude=ds.amplitude * ds.time**2)


#: Name to (earth, seed) -> VSP.
LIMITS = {
    "Levels 50 m apart": lambda e, s: survey(e, s, LEVELS[::5]),
    "12 levels, 100 m apart": lambda e, s: survey(e, s, LEVELS[::10]),
    "6 levels, 220 m apart": lambda e, s: survey(e, s, LEVELS[::22]),
    "A band of 20 to 40 Hz": lambda e, s: _modelled(e, s, xqattn.wavelets.ormsby((15, 20, 40, 45))),
    "Noise at 10%": lambda e, s: survey(e, s, noise=0.1),
    "Noise at 30%": lambda e, s: survey(e, s, noise=0.3),
    "Beds dip by 10°": lambda e, s: dipping(e, s, 10),
    "Beds dip by 25°": lambda e, s: dipping(e, s, 25),
    "The downgoing field alone": lambda e, s: _modelled(e, s, var="down"),
    "Gain control over 0.2 s": lambda e, s: _with_gain_control(survey(e, s)),
    "A gain of t²": lambda e, s: _with_time_gain(survey(e, s)),
}


def limits(count=6):
    wells = {seed: random_earth(seed) for seed in range(100, 100 + count)}
    rows = []
    for name, make in LIMITS.items():
        results = [make(e, s).attn.intrinsic_q(layers=TOPS) for s, (e, _) in wells.items()]
        rows.append([name, *scores(results, [q for _, q in wells.values()])])
    table([f"No logs, {count} earths each", *SCORES], rows)


def true_q(earth, result):
    """Return the Q of each of a result's layers, as time over the sum of time / Q."""
    depth = np.linspace(result.top.values, result.base.values, 4001).T
    beds = earth.sel(depth=xr.DataArray(depth[:, :-1], dims=("layer", "step")), method="ffill")
    return ((1 / beds.vp).sum("step") / (1 / beds.vp / beds.q).sum("step")).values


def layers(count=20):
    rows = []
    for name, factors in (("Uniform", [1]), ("A 300 m unit with twice the loss", [1, 0.5, 1])):
        results, truths, right = [], [], 0
        for seed in range(400, 400 + count):
            random = np.random.default_rng(seed)
            top = random.uniform(450, 950)
            tops = [LEVELS[0], top, top + 300][: len(factors)]
            q = random.uniform(40, 120) * np.array(factors)
            earth = thin_bedded_earth(tops, q, 2200, contrast=random.uniform(0.06, 0.14), seed=seed)
            results.append(survey(earth, seed).attn.intrinsic_q())
            truths.append(true_q(earth, results[-1]))
            found = results[-1].top.values
            right += found.size == len(tops) and np.abs(found - tops).max() <= 30
        rows.append([name, f"{right} of {count}", *scores(results, truths)])
    table(['`layers="auto"`', "Every top within three levels, and no other", *SCORES], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xqattn.XqattnWarning)
    for part in sys.argv[1:] or ["earths", "others", "limits", "layers"]:
        globals()[part]()
