"""Q along rays on full-wave surveys: the elastic walkaways, other earths, and deviated wells.

Run ``python -m tests.studies.walkaways FOLDER``, with the folder of the reference data.
"""

import argparse
from pathlib import Path

import numpy as np

from tests.point_source import point_source_vsp
from tests.studies.figures import table
from tests.walkaway import EARTHS, walkaway
from xqattn.modelling.earth import gardner_density, make_earth
from xqattn.modelling.rays import Profile, direct_rays
from xqattn.modelling.traveltime_curve import implied_offset

OFFSETS = np.array([60.0, 150, 300, 500, 750, 1000, 1250])
DEPTH = np.arange(200.0, 1491, 15)
HEADER = ["Median error", "Worst", "Unflagged alone", "Outside", "And 50% off", "Nearest flagged"]


def errors(result, q):
    """Return the relative error of 1/Q, and whether the interval misses the truth."""
    miss = abs(result.ca / result.delta_t - 1 / q)
    return (miss * q).values, (miss > 1.96 * result.ca_std / result.delta_t).values


def scores(cases):
    """Sum up surveys, each with its tops and true Q: pooled, then shot by shot."""
    pooled, alone = [], []
    for ds, tops, q in cases:
        pooled.append(errors(ds.attn.interval_q(tops, pool="shot"), q)[0])
        each = ds.attn.interval_q(tops).transpose("shot", "layer", ...)
        alone.append([*errors(each, q), each.flag.values == 0])
    error, outside, sound = np.moveaxis(np.array(alone), 1, 0)
    wrong = (outside * sound > 0) & (error > 0.5)
    counts = [sound.sum(), (outside * sound).sum(), wrong.sum(), (sound[:, :2] == 0).sum()]
    return [f"{np.median(pooled):.1%}", f"{np.max(pooled):.0%}", *map(int, counts)]


def elastic(folder):
    rows = []
    for earth in EARTHS:
        force, across, file = walkaway(folder, earth)
        chains = {
            "Qp, vertical": force.sel(component="Z").attn.pick(),
            "Qp, rotated": force.attn.pick().attn.rotate().sel(component="P"),
            "Qs, SH": across.attn.pick(wave="SH"),
            "Qs, SV": force.attn.pick(wave="SV").attn.rotate().sel(component="SV"),
        }
        for name, ds in chains.items():
            case = ds, file["tops"], file[f"unit_q{name[1]}"]
            rows.append([earth, name, *scores([case])])
    table("Elastic walkaways", ["Earth", "Wave", *HEADER], rows)


def random_earth(seed, beds):
    """Return four units with velocities that rise, their tops and their Q."""
    rng = np.random.default_rng(seed)
    tops = np.array([0, 480, 810, 1160]) + np.append(0, rng.integers(-60, 60, 3))
    q, vp = (
        np.exp(rng.uniform(np.log(25), np.log(130), 4)),
        np.cumsum([2100, *rng.uniform(150, 550, 3)]),
    )
    edges = np.union1d(tops, np.cumsum(rng.exponential(13, 120)).round()) if beds else tops
    unit = np.searchsorted(tops, edges, "right") - 1
    vp = vp[unit] * (1 + 0.06 * beds * rng.standard_normal(edges.size))
    return make_earth(edges, vp, gardner_density(vp), q[unit]), tops, q


def acoustic_case(seed, beds):
    earth, tops, q = random_earth(seed, beds)
    return point_source_vsp(earth, DEPTH, OFFSETS[:, None], 40).attn.pick(), tops, q


def deviated_case(seed, source):
    """A well that runs straight at 45° from the surface, with the source this far along it."""
    earth, tops, q = random_earth(seed, beds=False)
    ds = point_source_vsp(earth, DEPTH, np.abs(DEPTH - source)[None], 40).isel(shot=0)
    measured = ("depth", DEPTH * np.sqrt(2), ds.depth.attrs)
    return ds.assign_coords(tvd=("depth", DEPTH), depth=measured), tops * np.sqrt(2), q


def acoustic(earths):
    rows = [
        [name, *scores(acoustic_case(seed, beds) for seed in range(earths))]
        for name, beds in (("blocky", False), ("thin beds", True))
    ]
    table(f"Acoustic walkaways on {earths} random earths", ["Earth", *HEADER], rows)
    rows = []
    for source in (0, 400, 800):
        cases = (deviated_case(seed, source) for seed in range(earths))
        found = [(ds.attn.interval_q(tops), q) for ds, tops, q in cases]
        error, outside = np.moveaxis([errors(*each) for each in found], 1, 0)
        sound = np.array([result.flag == 0 for result, _ in found])
        shares = [np.nanmedian(error), np.max(error[sound]), sound.mean(), outside[sound].mean()]
        rows.append([f"{source} m", *(f"{share:.1%}" for share in shares)])
    header = ["Source from the wellhead", "Median error", "Worst unflagged", "Unflagged", "Outside"]
    table("A well at 45° in blocky earths, full wave", header, rows)


def found_offsets(offset, earths):
    """Return the share of rough earths whose picks imply an offset. Half have a static delay."""
    rng, found = np.random.default_rng(0), []
    for _ in range(earths):
        edges = np.unique(np.r_[0, np.cumsum(rng.exponential(13, 250)).round()])
        unit = np.searchsorted(np.cumsum(rng.uniform(100, 600, 40)), edges)
        vp = rng.uniform(1800, 3000) + rng.uniform(0, 0.8) * edges
        vp *= np.exp(rng.normal(0, rng.uniform(0, 0.2), 41))[unit]
        vp *= np.exp(rng.normal(0, rng.uniform(0, 0.08), edges.size))
        depth = np.arange(rng.uniform(100, 500), rng.uniform(1200, 2500), 15)
        time = direct_rays(Profile(edges, vp), depth, offset + 0 * depth).traveltime
        time += 0.01 + rng.uniform(0, 0.1) * rng.integers(2) + rng.normal(0, 3e-4, depth.size)
        found.append(implied_offset(depth, time) > 0)
    return np.mean(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--earths", type=int, default=6)
    args = parser.parse_args()
    elastic(args.folder)
    if args.earths:
        acoustic(args.earths)
    rows = [[f"{x} m", f"{found_offsets(x, 1000):.1%}"] for x in (0, 150, 300, 500, 750)]
    table("Offsets that nobody stated", ["Offset", "Found"], rows)


if __name__ == "__main__":
    main()
