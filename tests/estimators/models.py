"""Wang's models and other layered wells, made with NumPy alone."""

import numpy as np
import xarray as xr

import xqattn

FIVE_VP = np.array([2500.0, 3000.0, 2000.0, 3500.0, 4500.0])
FIVE_Q = np.array([40.0, 60.0, 20.0, 80.0, 100.0])
FIVE_TOPS = [0, 200, 400, 600, 800]


def source_spectrum(kind, peak, n_fft, dt):
    """A Ricker wavelet, or a pulse of another phase or shape, with a peak of 1."""
    frequency = np.fft.rfftfreq(n_fft, dt)
    size = (frequency / peak) ** 2 * np.exp(-((frequency / peak) ** 2))
    if kind == "minimum phase":
        size = (frequency / peak) ** 2 / (1 + (frequency / peak) ** 6)
        cepstrum = np.fft.irfft(np.log(size + 1e-4))
        cepstrum[1 : n_fft // 2] *= 2
        cepstrum[n_fft // 2 + 1 :] = 0
        size = np.exp(np.fft.rfft(cepstrum))
    elif kind == "Klauder":
        size = np.interp(frequency / peak, [0.2, 0.35, 1.9, 2.2], [0, 1, 1, 0])
    elif kind == "rotated":
        size = size * 1j
    return size / np.abs(np.fft.irfft(size)).max()


def law(frequency, times, q, reference, dispersion=True):
    """What each level's path passes. ``times`` is (level, layer), at the reference frequency.

    ``dispersion="exact"`` is Kjartansson's power law; True is its first order in 1/Q.
    """
    ratio = np.maximum(frequency, 1e-9) / reference
    q = np.asarray(q, float)[:, None]
    if dispersion == "exact":
        power = np.arctan(1 / q) / np.pi
        exponent = -2 * np.pi * frequency * ratio**-power * (np.tan(np.pi * power / 2) + 1j)
    else:
        exponent = -np.pi * frequency * (1 / q + 2j * (1 - dispersion * np.log(ratio) / np.pi / q))
    return np.exp(times @ exponent)


def well(
    depth, times, q, gains, peak, noise=0.0, runs=None, *, kind="Ricker", dispersion=True,
    dt=0.001, lead=0.2, duration=0.8, picks=True, seed=0, units="m",
):  # fmt: skip
    """Direct arrivals with white noise, as a share of the source's peak, from ``-lead`` seconds."""
    samples = round(duration / dt)
    n_fft = 4 * samples
    frequency = np.fft.rfftfreq(n_fft, dt)
    # At e times the pulse's frequency, phase times are the group times of the pulse.
    spectra = law(frequency, times, q, np.e * peak, dispersion) * np.reshape(gains, (-1, 1))
    spectra *= source_spectrum(kind, peak, n_fft, dt) * np.exp(-2j * np.pi * frequency * lead)
    traces = np.fft.irfft(spectra)[:, :samples]
    shape = traces.shape if runs is None else (runs, *traces.shape)
    traces = traces + noise * np.random.default_rng(seed).standard_normal(shape)
    ds = xr.Dataset(
        {"amplitude": (("run", "depth", "time")[-traces.ndim :], traces)},
        {"depth": ("depth", depth, {"units": units}), "time": dt * np.arange(samples) - lead},
    )
    return ds.assign(first_break=("depth", times.sum(axis=1))) if picks else ds


def two_layers(noise=0.0, runs=None, q=40.0, **options):
    """A 45 Hz pulse, and the same 300 ms later with a gain of 0.87."""
    times = np.array([[0.1, 0.0], [0.1, 0.3]])
    return well([250.0, 1174.0], times, [np.inf, q], [1, 0.87], 45.0, noise, runs, **options)


def five_layer_paths(depth):
    times = np.clip(depth[:, None] - FIVE_TOPS, 0, 200) / FIVE_VP
    impedance = FIVE_VP**1.25
    passed = np.cumprod(np.append(1, 2 * impedance[:-1] / (impedance[:-1] + impedance[1:])))
    return times, passed[np.minimum(depth // 200, 4).astype(int)]


def five_layers(noise=0.0, runs=None, levels=51, **options):
    """Table 1 of Wang's paper: a 30 Hz pulse, and levels from 0 to 1000 m."""
    depth = np.linspace(0, 1000, levels)
    times, gains = five_layer_paths(depth)
    return well(depth, times, FIVE_Q, gains, 30.0, noise, runs, **options)


def _late(trace, rng):
    return np.roll(trace, rng.choice([-25, 25]))


def _ringing(trace, rng):
    lag = np.arange(150)
    return trace + 0.25 * np.convolve(trace, np.exp(-lag / 40) * np.sin(0.3 * lag))[: trace.size]


#: Ways to spoil a trace of 1 ms samples.
DAMAGE = {
    "dead": lambda trace, rng: 0 * trace,
    "noise only": lambda trace, rng: np.abs(trace).max() * rng.standard_normal(trace.size),
    "noisy": lambda trace, rng: trace + 0.3 * np.abs(trace).max() * rng.standard_normal(trace.size),
    "reversed": lambda trace, rng: -trace,
    "clipped": lambda trace, rng: np.clip(trace, *(0.3 * np.abs(trace).max() * np.array([-1, 1]))),
    "muffled": lambda trace, rng: np.convolve(trace, np.hanning(17) / 8, "same"),
    "ringing": _ringing,
    "mistimed": _late,
    "spike": lambda trace, rng: trace + 3 * trace * (np.abs(trace) == np.abs(trace).max()),
}


def ruined(ds, kind, rng):
    """A copy with one level in ten spoilt, each in its own way if ``kind`` is "mixed"."""
    ds = ds.copy(deep=True)
    for gather in ds["amplitude"].values.reshape(-1, *ds["amplitude"].shape[-2:]):
        for level in rng.choice(len(gather), len(gather) // 10, replace=False):
            damage = DAMAGE[rng.choice(list(DAMAGE)) if kind == "mixed" else kind]
            gather[level] = damage(gather[level], rng)
    return ds


def field_vsp(folder):
    """The real shots, at the nominal spacing and sample interval, with two levels missing."""
    traces = np.load(folder / "field-vsp" / "downgoing.npy")
    row = np.arange(traces.shape[1])
    return xqattn.from_array(traces, 1000 + 15.0 * (row + (row > 7) + (row > 36)), 0.002)
