"""Small wells with a closed-form answer, made without the package's own modelling."""

import numpy as np

import xqattn

VELOCITY, DT = 2500.0, 0.002
DEPTH = np.arange(400.0, 1001.0, 50.0)
FIXED = {"band": (12, 70), "window": (-0.07, 0.11)}
SOURCES = {
    "ricker": xqattn.wavelets.ricker(30, DT),
    "minimum phase": xqattn.wavelets.minimum_phase(40, DT),
    "klauder": xqattn.wavelets.klauder((8, 96), DT),
    "ormsby": xqattn.wavelets.ormsby((5, 10, 80, 100), DT),
}


def flat_then_half_hann(length, flank):
    return np.append(np.ones(length - flank), np.hanning(2 * flank + 2)[flank + 1 : -1])


# How each expected.csv of the reference data was made.
RECIPES = {
    "reference-well": {
        "window": (-0.02, 0.18),
        "band": (9.9, 89.1),
        "taper": flat_then_half_hann(101, 20),
    },
    "field-vsp": {
        "window": (-0.02, 0.1),
        "band": (16.4, 73.8),
        "taper": flat_then_half_hann(61, 12),
    },
}


def pulses(time, ca, samples=400, peak=40.0):
    """Zero-phase Ricker pulses at the given times, each attenuated by exp(−π·f·CA)."""
    frequency = np.fft.rfftfreq(4 * samples, DT)
    ricker = (frequency / peak) ** 2 * np.exp(-((frequency / peak) ** 2))
    exponent = np.multiply.outer(np.asarray(ca) + 2j * np.asarray(time), -np.pi * frequency)
    return 10 * np.fft.irfft(ricker * np.exp(exponent))[..., :samples]


def plain_well(q=50.0, depth=DEPTH, noise=0.0, shots=None, picks=True, seed=0, samples=400):
    """A homogeneous earth without dispersion. Noise is a share of the deepest peak."""
    time = np.asarray(depth) / VELOCITY
    traces = pulses(time, time / q, samples)
    shape = traces.shape if shots is None else (shots, *traces.shape)
    scale = noise * np.abs(traces[-1]).max()
    traces = traces + scale * np.random.default_rng(seed).standard_normal(shape)
    return xqattn.from_array(traces, depth, DT, first_break=time if picks else None)


def with_level(ds, depth, values):
    """A copy with one level's trace replaced."""
    changed = ds.copy(deep=True)
    changed["amplitude"].loc[{"depth": depth}] = values
    return changed


def reference_well(folder, name):
    """One of the reference well's fields in memory, and its ray times."""
    picks = np.loadtxt(folder / "reference-well" / "picks.csv", delimiter=",", skiprows=1)[:, 1]
    return xqattn.open_vsp(folder / "reference-well" / f"{name}.sgy", chunks=None), picks
