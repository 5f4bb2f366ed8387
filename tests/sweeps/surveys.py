"""Surveys and truths for the tests and the study of sweeps."""

import numpy as np
import scipy
import xarray as xr

import xqattn


def true_q(survey, frequency):
    return (survey.true_q * (frequency / 50) ** survey.true_exponent).rename(unit="layer")


def chirp_survey(band, depth, q, velocity=2500.0, length=8.0, listen=2.0, dt=0.002):
    """One sweep in a uniform earth, made without xqattn's modelling.

    Each instant of the chirp is scaled by the loss at the frequency that it has then.
    """
    depth = np.asarray(depth, float)
    arrival = depth / velocity
    since = dt * np.arange(round((length + listen) / dt)) - arrival[:, None]
    now = band[0] + (band[1] - band[0]) * np.clip(since / length, 0, 1)
    envelope = np.clip(np.minimum(since, length - since) / 0.3, 0, 1)
    traces = envelope * scipy.signal.chirp(since, band[0], length, band[1])
    traces *= np.exp(-np.pi * now * arrival[:, None] / q) / depth[:, None]
    ds = xqattn.from_array(traces, depth, dt, first_break=arrival)
    return ds.assign_coords(sweep_start=band[0], sweep_end=band[1], sweep_length=length)


def in_feet(ds):
    ds = ds.assign_coords(depth=("depth", ds.depth.values / 0.3048, {"units": "ft"}))
    return ds.assign_coords(offset=xr.Variable((), float(ds.offset) / 0.3048))


def turn(angle):
    """Wrap degrees to ±180."""
    return (angle + 180) % 360 - 180


def plain_vsp(source, dt, depth, q, *, velocity=2500.0, exponent=0.0, spreading=True, noise=0.0):
    """A uniform earth, with NumPy and xarray alone. Noise is against the deepest level's peak."""
    depth = np.asarray(depth, float)
    arrival = depth[:, None] / velocity
    frequency = np.fft.rfftfreq(2 * source.size, dt)
    loss = np.pi * frequency * (np.maximum(frequency, 1e-3) / 50) ** -exponent / q
    spectrum = np.fft.rfft(source, 2 * source.size)
    traces = np.fft.irfft(spectrum * np.exp(-(loss + 2j * np.pi * frequency) * arrival))
    traces = traces[:, : source.size] / (depth[:, None] if spreading else 1)
    traces += noise * np.abs(traces[-1]).max() * np.random.default_rng(0).normal(size=traces.shape)
    return xr.Dataset(
        {"trace": (("depth", "time"), traces), "first_break": ("depth", arrival[:, 0])},
        {"depth": ("depth", depth, {"units": "m"}), "time": dt * np.arange(source.size)},
    )


def ricker_vsp(peak=40.0, dt=0.002, depth=range(300, 1300, 50), q=60, seconds=1.0, **options):
    """Pulses that the source sends at time zero."""
    early = round(2 / peak / dt)
    phase = (np.pi * peak * dt * np.arange(-early, round(seconds / dt))) ** 2
    ds = plain_vsp((1 - 2 * phase) * np.exp(-phase), dt, depth, q, **options)
    return ds.isel(time=slice(early, None)).assign_coords(time=ds.time.values[:-early])


def bare_sweep(band=(10, 90), length=8.0, dt=0.002, shape="linear", harmonic=0.0):
    """A tapered sweep and two seconds of silence."""
    time = dt * np.arange(round((length + 2) / dt))
    wave = scipy.signal.chirp(np.minimum(time, length), band[0], length, band[1], shape)
    envelope = np.sin(np.pi / 2 * np.clip(np.minimum(time, length - time) / 0.25, 0, 1)) ** 2
    return envelope * (wave + harmonic * (2 * wave**2 - 1))
