"""``model_vsp`` beside one complex exponential over layers and the record's frequencies."""

from functools import partial

import numpy as np

import xqattn
from tests.benchmarks.timing import best_times, row, table
from xqattn.modelling.earth import make_earth


def run(quick: bool) -> list[dict]:
    rows, random = [], np.random.default_rng(0)
    # A broad band, so that no frequency is skipped for want of energy.
    wavelet, levels = xqattn.wavelets.minimum_phase(40), np.linspace(100, 1900, 100)
    hertz = np.fft.rfftfreq(1001, 0.002)
    for count in (1_000,) if quick else (1_000, 10_000):
        vp = 3000 * np.exp(0.05 * random.standard_normal(count))
        q = random.uniform(30, 150, count)
        earth = make_earth(np.arange(count) * 2000 / count, vp, 2300, q)
        exponent = np.outer(2000 / count / vp * (1 / q + 2j), -np.pi * hertz)
        model = partial(xqattn.model_vsp, earth, levels, wavelet, 2.0)
        ours, theirs = best_times(model, partial(np.exp, exponent), repeats=7)
        ratio = ours / theirs
        detail = f"{levels.size} levels, {hertz.size} frequencies, {1000 * ours:.0f} ms"
        rows.append(
            row(f"`model_vsp` over `numpy.exp`, {count:,} layers", ratio, "at most 6", detail)
        )
    return rows


if __name__ == "__main__":
    print(table(run(quick=False)))
