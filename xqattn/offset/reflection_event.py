"""One reflection on a surface gather: its time on each trace, and the noise that it stands in."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import sample_interval
from xqattn.core.errors import InputError
from xqattn.core.options import positive
from xqattn.core.types import Array
from xqattn.transforms.windows import cut, nearest_sample

_GATE_SECONDS = 0.02
# Without it, the faint but coherent tails of an event would score as well as the event.
_WATER_LEVEL = 0.05


def event_times(
    ds: xr.Dataset, name: str, event: Any, velocity: float | None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Return the event's time on each trace, and the velocity if it had to be found."""
    if event is None:
        if "reflection_time" not in ds.variables:
            raise InputError(
                "Name the reflection: give its zero-offset time in seconds, as in qvo(1.2), "
                "or its time on each trace."
            )
        event = ds["reflection_time"]
    if isinstance(event, xr.DataArray) and "offset" in event.indexes:
        event = (
            event
            if event["offset"].equals(ds["offset"])
            else event.sortby("offset").interp(offset=ds["offset"].values)
        )
    if np.ndim(event):
        times = (
            event
            if isinstance(event, xr.DataArray)
            else xr.DataArray(np.ravel(event), dims="offset")
        )
        if (
            times.sizes.get("offset") != ds.sizes["offset"]
            or times.dtype.kind not in "fiu"
            or velocity is not None
        ):
            raise InputError(
                f"Give event= as one time in seconds for each of the {ds.sizes['offset']} traces "
                "and no velocity=, or as one zero-offset time."
            )
        if times.chunks is None:
            _check_on_record(ds, times.values)
        return xr.DataArray(times.variable.astype(float)), None
    start = positive("event", event, "seconds")
    _check_on_record(ds, np.array([start]))
    offset = xr.DataArray(ds["offset"].values.astype(float), dims="offset")
    if velocity is not None:
        speed = positive("velocity", velocity, "the offsets' unit per second")
        times = (start**2 + (offset / speed) ** 2) ** 0.5
        if (times.values <= float(ds["time"][-1])).mean() < 0.2:
            raise InputError(
                f"At velocity={speed:g} the event leaves the record on most traces. Give it in the "
                "offsets' unit per second, such as m/s, or select the nearer offsets."
            )
        return times, None
    kernel = partial(
        _best_velocity,
        offset=offset.values,
        start=start,
        time=ds["time"].values,
        dt=sample_interval(ds),
    )
    inputs = {"traces": (ds[name], ("offset", "time"))}
    found = map_kernel(kernel, inputs, {"velocity": ((), float)}, one_by_one=True)["velocity"]
    return (start**2 + (offset / found) ** 2) ** 0.5, found


def without_other_events(spectra: xr.Dataset) -> xr.Dataset:
    """Cap the noise of an event's spectra by how far neighbouring traces differ.

    Noise is measured before the window, where a surface record holds earlier reflections too.
    """
    core = ("depth", "frequency")
    inputs = {name: (spectra[name], core) for name in ("amplitude", "noise")}
    capped = map_kernel(_capped_noise, inputs, {"noise": (core, float)}, one_by_one=True)
    return spectra.assign(noise=capped["noise"].variable)


def _capped_noise(amplitude: Array, noise: Array) -> dict[str, Array]:
    size = np.linalg.norm(amplitude, axis=-1, keepdims=True)
    live = size[:, 0] > 0
    if live.sum() < 3:
        return {"noise": noise}
    # Amplitudes ignore statics. They show half the noise power, and a second difference six times.
    power = np.mean(np.diff(amplitude[live] / size[live], 2, axis=0) ** 2, axis=0) / 3
    return {"noise": np.minimum(noise, size * np.sqrt(power))}


def _check_on_record(ds: xr.Dataset, times: Array) -> None:
    first, last = ds["time"].values[[0, -1]]
    if not ((times >= first) & (times <= last)).any():
        raise InputError(
            f"The event lies outside the record ({first:g} to {last:g} s). Give it in seconds."
        )


def _best_velocity(
    traces: Array, offset: Array, start: float, time: Array, dt: float
) -> dict[str, float]:
    """Return the velocity of the hyperbola with the greatest semblance."""
    traces = np.nan_to_num(traces.astype(float), posinf=0, neginf=0)
    traces /= np.maximum(np.linalg.norm(traces, axis=-1, keepdims=True), 1e-300)
    farthest, half = np.abs(offset).max(), max(2, round(_GATE_SECONDS / dt))
    slowness = np.sqrt(np.arange(start + dt, time[-1] + 2 * dt, dt) ** 2 - start**2) / farthest
    stacked, energy = np.zeros((2, slowness.size))
    for trial, value in enumerate(slowness):
        first = nearest_sample((np.hypot(start, offset * value) - time[0]) / dt) - half
        gate = cut(traces, first, 2 * half + 1)
        stacked[trial], energy[trial] = np.sum(gate.sum(axis=0) ** 2), np.sum(gate**2)
    return {
        "velocity": 1
        / slowness[np.argmax(stacked / (energy + _WATER_LEVEL * energy.max() + 1e-300))]
    }
