"""Do ``azimuthal_q`` and ``q_change`` keep their promises, on synthetics and in the field?

Run ``python -m tests.studies.repeats FOLDER``, with the folder of the reference data.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xqattn
from tests.studies.figures import table
from xqattn import examples
from xqattn.modelling.earth import make_earth

TOPS, Q = [0, 500, 800, 1100], np.array([40.0, 80.0, 30.0, 100.0])
DEPTH = np.arange(200.0, 1401, 25)
Z95 = 1.96


def recorded(total, rng, filters, noise):
    """Give full-wave traces a source of their own, these receivers' filters, and noise."""
    count = total.sizes["time"]
    frequency = np.fft.rfftfreq(2 * count, 0.002)
    bubble = 1 + rng.uniform(0, 0.3) * np.exp(-2j * np.pi * frequency * rng.uniform(0.01, 0.04))
    source = bubble * np.exp(frequency * (rng.normal(0, 0.005) - 2j * np.pi * rng.normal(0, 0.002)))
    traces = np.fft.irfft(np.fft.rfft(total.values, 2 * count) * source * filters(frequency))
    traces = traces[:, :count]
    traces += noise * np.abs(traces[-1]).max() * rng.standard_normal(traces.shape)
    return xr.Dataset({"amplitude": total.copy(data=traces)})


def geophones(rng):
    """Return each level's response: a resonance of its own between 90 and 300 Hz."""
    natural, damping = rng.uniform([90, 0.2], [300, 0.7], (DEPTH.size, 2)).T[..., None]
    return lambda f: 1 / (1 - (f / natural) ** 2 + 2j * damping * f / natural)


def thin_beds(seed, inverse_q=1 / Q, slowing=(0, 0, 0, 0)):
    """The total field of a thin-bedded earth, with each unit's 1/Q and slowness changed."""
    earth = examples.thin_bedded_earth(TOPS, Q, base=1600, bed_thickness=8, seed=seed)
    unit = np.searchsorted(TOPS, earth.depth, "right") - 1
    earth = earth.assign(
        q=earth.q * 0 + 1 / inverse_q[unit], vp=earth.vp / np.add(1, slowing)[unit]
    )
    wavelet = xqattn.wavelets.minimum_phase(35)
    return xqattn.model_vsp(earth, DEPTH, wavelet, 0.9, reference_frequency=35).amplitude


def ring(seed, anisotropy, axis):
    """Twelve full-wave shots at uneven azimuths, with a cos φ term of 10% and 3% of scatter."""
    rng = np.random.default_rng(seed)
    azimuth, filters = (np.arange(0, 360, 30) + rng.uniform(-12, 12, 12)) % 360, geophones(rng)
    turn = np.radians(azimuth)
    factor = 1 + anisotropy * np.cos(2 * (turn - np.radians(axis))) + 0.1 * np.cos(turn - seed)
    shots = [
        recorded(thin_beds(seed, (each + rng.normal(0, 0.03, 4)) / Q), rng, filters, 0.02)
        for each in factor
    ]
    return xr.concat(shots, "shot").assign_coords(source_azimuth=("shot", azimuth))


def ring_on_patchy_ground(seed, anisotropy, axis):
    """Shots at 300 m, in ground whose top 150 m has a cos 2φ term of 50%."""
    earth = make_earth([0, 150, *TOPS[1:]], [2000, 2100, 2500, 2900, 3300], 2300, [25, *Q])
    options = {"earth": earth, "depth": DEPTH, "axis": axis, "coupling": 0.1, "noise": 0.02}
    terms = [0.5, *4 * [anisotropy]]
    return examples.offset_survey(300, range(0, 360, 30), anisotropy=terms, seed=seed, **options)


def azimuth_row(make, anisotropy, draws):
    axes = np.random.default_rng(0).uniform(0, 180, draws)
    found = [make(seed, anisotropy, a).attn.azimuthal_q(TOPS) for seed, a in enumerate(axes)]
    size, std, axis, axis_std, flag = (
        np.array([result[name] for result in found])
        for name in ("anisotropy", "anisotropy_std", "axis", "axis_std", "flag")
    )
    missed = np.abs((axis - axes[:, None] + 90) % 180 - 90)
    row = [f"{np.mean(flag == 0):.0%}", f"{np.mean(size > Z95 * std):.1%}"]
    if not anisotropy:
        return [*row, "", "", ""]
    held = f"{np.mean(missed <= Z95 * axis_std):.0%}"
    return [*row, f"{np.median(size * Q):.1%}", f"{np.median(missed):.1f}°", held]


def azimuths(draws):
    makers = {"thin beds, full wave": ring, "patchy ground, rays": ring_on_patchy_ground}
    rows = [
        [name, f"{anisotropy:.0%}", *azimuth_row(make, anisotropy, count)]
        for name, make in makers.items()
        for anisotropy, count in ((0, draws), (0.2, max(draws // 3, 1)))
    ]
    header = ["Survey", "Term", "Unflagged", "Significant", "Found", "Axis error", "Axis held"]
    table("azimuthal_q, by layer", header, rows)


def twins(seed, noise, slowing=0.0):
    """Return a survey, its baseline and the true change. One unit absorbs more, and is slower."""
    rng = np.random.default_rng(seed)
    changed, filters = np.arange(4) == 1 + seed % 3, geophones(rng)
    change = changed * rng.uniform(0, 0.02)
    fields = thin_beds(seed, 1 / Q + change, slowing * changed), thin_beds(seed)
    return *(recorded(field, rng, filters, noise) for field in fields), change


def changes(draws):
    rows = []
    for noise, slowing in ((0.002, 0.0), (0.01, 0.0), (0.01, 0.03), (0.05, 0.0)):
        found = []
        for seed in range(draws):
            after, before, change = twins(seed, noise, slowing)
            ratio = after.attn.q_change(before, TOPS)
            apart = [1 / ds.attn.separate().attn.interval_q(TOPS).q for ds in (after, before)]
            errors = ratio.change - change, apart[0] - apart[1] - change
            found.append([*errors, ratio.change_std, ratio.flag])
        error, subtracted, std, flag = np.swapaxes(found, 0, 1)
        own, other = (np.sqrt(np.nanmean(values**2)) for values in (error, subtracted))
        held = np.mean((np.abs(error) <= Z95 * std)[flag == 0])
        figures = [f"{own:.5f}", f"{other:.5f}", f"{own / other:.2f}", f"{held:.1%}"]
        rows.append([f"{noise:.1%}", f"{slowing:.0%}", *figures, f"{np.mean(flag == 0):.0%}"])
    header = ["Noise", "Slowing", "RMS error", "Of two interval_q", "Ratio", "Held", "Unflagged"]
    table("q_change on thin beds, with coupling and another source", header, rows)


def field_shots(folder):
    traces = np.load(folder / "field-vsp" / "downgoing.npy")
    azimuth = pd.read_csv(folder / "field-vsp" / "azimuth.csv")["azimuth_deg"].to_numpy()
    ds = xqattn.from_array(traces, 1000 + 15.0 * np.arange(47), 0.002)
    return ds.assign_coords(source_azimuth=("shot", azimuth)).attn.pick()


def field(folder):
    ds = field_shots(folder)
    for tops in ([1000], [1000, 1345]):
        names = ["q", "anisotropy", "anisotropy_std", "axis", "axis_std", "p_value", "one_sided"]
        found = ds.attn.azimuthal_q(tops)[[*names, "flag"]].to_dataframe()[[*names, "flag"]]
        table(f"azimuthal_q on field-vsp, tops {tops}", found.columns, found.round(4).to_numpy())
    ds = ds.sortby("source_azimuth")
    neighbours = ds.roll(shot=1).assign_coords(ds.coords)
    ratio = ds.attn.q_change(neighbours, [1000])
    alone = ds.attn.interval_q([1000])
    rate, std = 1 / alone.q, alone.ca_std / alone.delta_t
    row = [ratio.change_std.median(), std.median(), ratio.change.std()]
    row += [(rate - np.roll(rate, 1, axis=0)).std(), (ratio.flag == 0).mean()]
    header = ["Stated error", "Of one interval_q", "Scatter", "Of two interval_q", "Unflagged"]
    table("q_change between neighbouring shots", header, [[f"{float(v):.4f}" for v in row]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--only", choices=["azimuths", "changes", "field"])
    args = parser.parse_args()
    for study, given in ((azimuths, args.draws), (changes, args.draws), (field, args.folder)):
        if args.only in (None, study.__name__):
            study(given)


if __name__ == "__main__":
    main()
