"""Surface traces with known pulses, and how well a filter has restored them."""

import numpy as np
import xarray as xr

from tests.estimators.models import law, source_spectrum

DT, SAMPLES, PEAK = 0.002, 1000, 30.0
FREQUENCY = np.fft.rfftfreq(4 * SAMPLES, DT)


def reflections(times, q, kind="Ricker", dispersion=True):
    """One trace with a pulse for each row of ``times``, the seconds that it spends in each Q."""
    passed = law(FREQUENCY, np.asarray(times), q, 0.5 / DT, dispersion).sum(axis=0)
    return np.fft.irfft(passed * source_spectrum(kind, PEAK, 4 * SAMPLES, DT))[:SAMPLES]


def surface(traces):
    dims = ("trace", "time")[-traces.ndim :]
    return xr.Dataset({"amplitude": (dims, traces)}, {"time": DT * np.arange(traces.shape[-1])})


def restored_share(trace, time, ca, limit, kind="Ricker"):
    """Correlation at zero lag with the unattenuated pulse, where the loss is under ``limit`` dB."""
    near = np.clip(2.4 - np.abs(DT * np.arange(SAMPLES) - time) / 0.1, 0, 1)
    stable = np.exp(np.pi * FREQUENCY * ca) <= 10 ** (limit / 20)
    found, wanted = (
        np.fft.rfft(near * values, 4 * SAMPLES)[stable]
        for values in (trace, reflections([[time]], [np.inf], kind))
    )
    return np.vdot(found, wanted).real / np.linalg.norm(found) / np.linalg.norm(wanted)
