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
