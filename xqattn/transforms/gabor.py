"""The Gabor transform of every trace, and its inverse."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import TIME_ATTRS, sample_interval, trace_name, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import increasing_pair, one_of, positive
from xqattn.core.provenance import format_attributes, record_step
from xqattn.core.types import Array
from xqattn.transforms.gabor_frames import Frames, forward, inverse

FREQUENCY_ATTRS = {"units": "Hz", "long_name": "frequency"}

_FEWEST_SAMPLES = 8
_OUTPUTS = {
    "complex": ("gabor", {"units": "Hz^-0.5", "long_name": "Gabor transform"}),
    "power": ("power", {"units": "1/Hz", "long_name": "Gabor power"}),
}


def gabor(
    ds: xr.Dataset,
    width: float | None = None,
    hop: float | None = None,
    *,
    band: tuple[float, float] | None = None,
    output: str = "complex",
    var: str | None = None,
) -> xr.Dataset:
    """Transform each trace to time and frequency with a sliding Gaussian window.

    G(t, f) = ∫ x(u) · g(u − t) · exp(−2πif(u − t)) du, where ∫ g² du = 1 (Ferguson, Margrave
    and Hall, "Gabor domain analysis of Q in the nearsurface"). So |G|² is a two-sided power
    spectral density, and the phase refers to the window's middle. This is the convention of
    ``scipy.signal.ShortTimeFFT(..., scale_to="psd")``.

    Parameters
    ----------
    ds : xarray.Dataset
        Traces on ``time``, with any other dims.
    width : float, optional
        The window's length in seconds, which is 8 standard deviations. Frequencies come
        1 / width apart. The default is the power of two of samples nearest 4·sqrt(samples).
    hop : float, optional
        Seconds between windows, a quarter of the width by default. Both round to whole samples.
    band : (float, float), optional
        Keep only these frequencies, in Hz, ends included.
    output : {"complex", "power"}
        G, or |G|². Only G can be inverted.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        ``gabor`` or ``power`` on (..., time, frequency), in single precision if the traces
        were. ``time`` is the middle of each window, and runs past both ends of the trace.
        Variables without a time dim are kept.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> tone = np.cos(2 * np.pi * 50 * 0.002 * np.arange(1000))
    >>> ds = xqattn.from_array(tone[None], depth=[100], dt=0.002)
    >>> power = ds.attn.gabor(width=0.2, output="power").power
    >>> power.sum("time").idxmax("frequency").item()
    50.0
    """
    label, attrs = _OUTPUTS[one_of("output", output, _OUTPUTS)]
    name = trace_name(ds, var, dims=("time",))
    if ds[name].dtype.kind not in "fiu" or "frequency" in ds[name].dims:
        raise InputError(f"{name} does not hold real traces. Transform the VSP itself.")
    frames = _frames(ds.sizes["time"], sample_interval(ds), width, hop)
    frequency = np.fft.rfftfreq(frames.width, frames.dt)
    bins = band_bins(frequency, band)
    real = working_dtype(ds[name])
    cells = map_kernel(
        partial(_forward, frames=frames, bins=bins, power=output == "power"),
        {"traces": (ds[name], ["time"])},
        {
            "cells": (
                ["frame", "frequency"],
                real if output == "power" else np.result_type(real, 1j),
            )
        },
        sizes={"frame": frames.centres.size, "frequency": frequency[bins].size},
        whole_block=True,
    )["cells"].rename(frame="time")
    start = float(ds["time"][0])
    # On a coordinate, these survive the arithmetic that users filter with.
    way_back = {
        "trace_name": name,
        "trace_units": str(ds[name].attrs.get("units", "1")),
        "trace_start": start,
        "trace_samples": frames.samples,
        "trace_dt": frames.dt,
        "width_samples": frames.width,
        "hop_samples": frames.hop,
    }
    result = ds.drop_dims(["time", "frequency"], errors="ignore").assign_coords(
        time=("time", start + frames.dt * frames.centres, TIME_ATTRS),
        frequency=("frequency", frequency[bins], FREQUENCY_ATTRS | way_back),
    )
    result[label] = xr.Variable(cells.dims, cells.data, attrs)
    seconds = {"width": frames.width * frames.dt, "hop": frames.hop * frames.dt}
    result = record_step(result, "gabor", **seconds, band=band, output=output)
    return result.assign_attrs(method="gabor", **seconds, **format_attributes())


def igabor(ds: xr.Dataset, *, var: str | None = None) -> xr.Dataset:
    """Return the traces of a complex Gabor transform.

    x(u) = Σ g(u − t) · y(t, u) / Σ g(u − t)², where y is the inverse Fourier transform of the
    frame at t. It is exact for an untouched transform, and the least-squares answer for an
    edited one. Times and frequencies that were left out count as zero.

    Parameters
    ----------
    ds : xarray.Dataset
        The output of ``gabor``. Mute cells with ``where(keep, 0)``.
    var : str, optional
        The variable that holds the transform.

    Returns
    -------
    xarray.Dataset
        The traces under their old name, on their old time axis.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> ds = xqattn.from_array(np.sin(np.arange(500.0))[None], depth=[100], dt=0.002)
    >>> np.allclose(ds.attn.gabor().attn.igabor().amplitude, ds.amplitude)
    True
    """
    name = trace_name(ds, var, dims=("time", "frequency"))
    if ds[name].dtype.kind != "c":
        raise InputError(f"{name} has no phase, so it has no inverse. Use gabor(output='complex').")
    kept = ds["frequency"].attrs
    if "hop_samples" not in kept:
        raise InputError(
            "The frequency coordinate has lost the attributes that gabor() gave it. "
            "Copy them back from the unedited transform."
        )
    samples, width, hop = (int(kept[f"{key}_samples"]) for key in ("trace", "width", "hop"))
    frames = Frames(samples, width, hop, float(kept["trace_dt"]))
    if frames.hop > frames.width // 2:
        raise InputError("The windows overlap too little to invert. Keep hop within width / 2.")
    sample = (ds["time"].values - kept["trace_start"]) / frames.dt
    kernel = partial(
        _inverse,
        frames=frames,
        at_frames=_on_grid((sample - frames.centres[0]) / frames.hop, frames.centres.size),
        at_bins=_on_grid(ds["frequency"].values * frames.width * frames.dt, frames.width // 2 + 1),
    )
    traces = map_kernel(
        kernel,
        {"cells": (ds[name], ["time", "frequency"])},
        {"traces": (["sample"], np.finfo(ds[name].dtype).dtype)},
        sizes={"sample": frames.samples},
    )["traces"].rename(sample="time")
    time = kept["trace_start"] + frames.dt * np.arange(frames.samples)
    result = ds.drop_dims(["time", "frequency"]).assign_coords(time=("time", time, TIME_ATTRS))
    attrs = {"units": kept["trace_units"], "long_name": kept["trace_name"]}
    result[kept["trace_name"]] = xr.Variable(traces.dims, traces.data, attrs)
    result.attrs = {k: v for k, v in ds.attrs.items() if k not in ("method", "width", "hop")}
    return record_step(result, "igabor")


def band_bins(frequency: Array, band: Any) -> slice:
    """Return the run of frequencies inside ``band``, ends included; all of them for None."""
    if band is None:
        return slice(0, frequency.size)
    low, high = increasing_pair("band", band, "(low, high) in Hz")
    inside = np.flatnonzero((frequency >= low - 1e-9) & (frequency <= high + 1e-9))
    if inside.size == 0:
        raise InputError(
            f"band={band} holds none of the {frequency.size} frequencies from {frequency[0]:g} "
            f"to {frequency[-1]:g} Hz. Give (low, high) in that range, or a greater width."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def window_samples(width: float, dt: float, samples: int) -> int:
    """Check a window's length in seconds, and return it in samples."""
    least, most = _FEWEST_SAMPLES, max(2 * samples, _FEWEST_SAMPLES)
    if not least - 0.5 <= positive("width", width, "seconds") / dt <= most:
        raise InputError(f"width={width} must be in seconds, from {least * dt:g} to {most * dt:g}.")
    return round(width / dt)


def balanced_width(samples: int, dt: float) -> float:
    """Return the window length, in seconds, that gives about as many times as frequencies."""
    return dt * max(2 ** round(np.log2(4 * np.sqrt(samples))), _FEWEST_SAMPLES)


def _frames(samples: int, dt: float, width: float | None, hop: float | None) -> Frames:
    length = window_samples(balanced_width(samples, dt) if width is None else width, dt, samples)
    if hop is None:
        return Frames(samples, length, length // 4, dt)
    if not 0.5 < positive("hop", hop, "seconds") / dt < length + 0.5:
        raise InputError(
            f"hop={hop} must be in seconds, from {dt:g} to the width, {length * dt:g}."
        )
    return Frames(samples, length, round(hop / dt), dt)


def _on_grid(position: Array, count: int) -> Array:
    index = np.rint(position).astype(int)
    if (np.abs(position - index) > 1e-3).any() or (index < 0).any() or (index >= count).any():
        raise InputError(
            "The times or frequencies are no longer those that gabor() gave. "
            "Select or mute cells, but do not interpolate or shift them."
        )
    return index


def _forward(traces: Array, **options: Any) -> dict[str, Array]:
    return {"cells": forward(traces, **options)}


def _inverse(cells: Array, **options: Any) -> dict[str, Array]:
    return {"traces": inverse(cells, **options)}
