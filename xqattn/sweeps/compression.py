"""Turn uncorrelated sweeps of unknown shape into pulses, and leave other traces alone.

Every level gets the same filter, so the ratios between their spectra stay as they were.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import by_depth, sample_interval, sound_picks, working_dtype
from xqattn.core.errors import warn
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.processing.source.tracks import normalised
from xqattn.transforms.gabor import balanced_width
from xqattn.transforms.gabor_frames import Frames, forward, inverse

# A sweep's peak grows by about sqrt(length · bandwidth), and a pulse's hardly at all.
_LEAST_GROWTH = 2.5
_TRIAL_LEVELS = 6
# Hum stands this many times over the median amplitude of this many frequencies.
_HUM, _HUM_SURROUNDINGS = 4.0, 101
# Three standard deviations of a steady tone.
_TRACK_BINS = 4
# Against the lowest fifth of a frequency's cells, which noise alone seldom passes.
_ON_TRACK = 50.0
_WATER_LEVEL = 1e-2
# The share of the record that precedes the pulses, where the noise is measured.
_LEAD = 0.3


def compressed(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return ``pulses``, and the ``delay`` in seconds by which they follow the true arrivals.

    The sweep is the variable ``pilot``, or else what lies on the strongest trace's own track.
    """
    core = [dim for dim in ("depth", "component", "time") if dim in ds[name].dims]
    dt, start = sample_interval(ds), float(ds["time"][0])
    inputs = {"traces": (ds[name], core)}
    if "pilot" in ds and "time" in ds["pilot"].dims and not {*core[:-1]} & {*ds["pilot"].dims}:
        inputs["pilot"] = (ds["pilot"], ["time"])
    elif "first_break" in ds.variables:
        inputs["picks"] = (by_depth(sound_picks(ds) - start, ds) / dt, ["depth"])
    if "trace_flag" in ds.variables:
        lost = by_depth(left_out(ds), ds)
        inputs["lost"] = (lost.any("component") if "component" in lost.dims else lost, ["depth"])
    found = map_kernel(
        partial(_compressed, zero=-start / dt),
        inputs,
        {"pulses": (core, working_dtype(ds[name])), "delay": ([], float)},
        one_by_one=True,
    )
    return found.assign(delay=dt * found["delay"])


def _compressed(
    traces: Array,
    pilot: Array | None = None,
    picks: Array | None = None,
    lost: Array | bool = False,
    *,
    zero: float,
) -> dict[str, Array | float]:
    """Compress one gather. Picks, the time ``zero`` and the delay are in samples."""
    unchanged: dict[str, Array | float] = {"pulses": traces, "delay": 0.0}
    samples = traces.shape[-1]
    levels = traces.reshape(len(traces), -1, samples)
    live = np.isfinite(levels).all(axis=(1, 2)) & (levels != levels[..., :1]).any(axis=(1, 2))
    live &= np.logical_not(lost)
    shallow = np.flatnonzero(live if picks is None else live & np.isfinite(picks))[:_TRIAL_LEVELS]
    if shallow.size < 2:
        return unchanged
    scaled, scale = normalised(levels, shallow)
    scaled = _without_hum(scaled)
    size = scaled.std(axis=-1)
    order = np.argsort(-size.max(axis=-1) * scale)
    strongest = scaled[order, size[order].argmax(axis=-1)]
    sweep = _on_own_track(strongest[0]) if pilot is None else np.nan_to_num(pilot)
    if not sweep.any():
        return unchanged
    spectrum = scipy.fft.rfft(sweep / np.abs(sweep).max())
    response = spectrum.conj() / np.hypot(np.abs(spectrum), _WATER_LEVEL * np.abs(spectrum).max())
    trial = scipy.fft.rfft(strongest[1:])
    after, before = (
        np.abs(scipy.fft.irfft(trial * each, samples)).max(axis=-1)
        for each in (response, np.abs(response))
    )
    if not (after > _LEAST_GROWTH * before).any():
        return unchanged
    lead = round(_LEAD * samples)
    pulses = scipy.fft.irfft(scipy.fft.rfft(traces) * response, samples)
    if pilot is not None:
        origin = zero
    else:
        origin = _onset(strongest[0]) if picks is None else picks[shallow[order[0]]]
    return {"pulses": np.roll(pulses, lead, axis=-1), "delay": lead - origin}


def _without_hum(traces: Array) -> Array:
    spectrum = scipy.fft.rfft(traces)
    size = np.abs(spectrum)
    around = scipy.ndimage.median_filter(size.ravel(), _HUM_SURROUNDINGS).reshape(size.shape)
    return scipy.fft.irfft(np.where(size > _HUM * around, 0, spectrum), traces.shape[-1])


def _on_own_track(trace: Array) -> Array:
    """Keep the strongest passing frequency of each moment, and so drop harmonics, hum and noise."""
    width = round(balanced_width(trace.size, 1.0))
    frames = Frames(trace.size, width, width // 4, 1.0)
    bins = np.arange(width // 2 + 1)
    cells = forward(trace[None], frames, slice(0, bins.size), power=False)
    power = np.abs(cells[0]) ** 2
    passing = power * (power > _ON_TRACK * np.quantile(power, 0.2, axis=0))
    near = np.abs(bins - passing.argmax(axis=-1, keepdims=True)) <= _TRACK_BINS
    kept = cells * (near & passing.any(axis=-1, keepdims=True))
    return inverse(kept, frames, np.arange(len(power)), bins)[0]


def _onset(trace: Array) -> float:
    """Return the sample that best splits the trace's start into a quiet part and a loud one."""
    warn(
        "These look like uncorrelated sweeps, and their start was read from the strongest trace. "
        "A taper makes that late, which biases the spreading correction. Add first_break, a "
        "pilot variable, or sweep_start, sweep_end and sweep_length."
    )
    loud = max(int(np.argmax(np.abs(trace) > 0.5 * np.abs(trace).max())), 8)
    energy = np.cumsum((trace[:loud] - np.median(trace[:4]).astype(float)) ** 2 + 1e-12)
    count = np.arange(4, loud)
    quiet, rest = energy[count - 1], energy[-1] - energy[count - 1]
    misfit = count * np.log(quiet / count) + (loud - count) * np.log(rest / (loud - count))
    return float(count[misfit.argmin()] - 1)
