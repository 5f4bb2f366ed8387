"""A VSP in fast rock of high Q, whose short pulse is followed by a long, strong coda."""

import numpy as np

import xqattn

DT, VELOCITY, Q = 0.0005, 5800.0, 150.0


def hard_rock(runs, seed=0, coda=0.3, coupling=0.5, levels=60, spacing=10.0):
    """Scattered waves cross the well at all speeds, and each level has a resonance of its own."""
    rng = np.random.default_rng(seed)
    depth = 200 + spacing * np.arange(levels)
    time, f = depth / VELOCITY, np.fft.rfftfreq(1024, DT)
    source = (f / 110) ** 2 * np.exp(-((f / 110) ** 2))
    gathers = []
    for _ in range(runs):
        late = np.zeros((levels, 1024))
        for _ in range(400):
            lag = rng.uniform(-0.1, 0.3) + rng.uniform(-4e-4, 2e-4) * (depth - depth.mean())
            seen = (lag > 0.006) & (lag < 0.25)
            size = rng.standard_normal() * np.exp(-lag[seen] / 0.15)
            late[seen, np.round(lag[seen] / DT).astype(int)] += size
        ratio = f / (300 * np.exp(0.3 * coupling * rng.standard_normal((levels, 1))))
        spectra = source * np.exp(-(np.pi / Q + 2j * np.pi) * f * (time[:, None] + 0.05))
        spectra = spectra * (1 + 0.45 * coda * np.fft.rfft(late))
        traces = np.fft.irfft(spectra / (1 - ratio**2 + 0.8j * ratio) if coupling else spectra)
        gathers.append(traces / traces[-1].std() + 0.03 * rng.standard_normal(traces.shape))
    ds = xqattn.from_array(np.array(gathers), depth, DT)
    return ds.assign(first_break=("depth", time + 0.05))
