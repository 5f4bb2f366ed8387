"""Reduce each shot to a few spectra: its Gabor power on the sweep's track, and beside it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.compiled import compiled
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.processing.source.smoothing import row_medians
from xqattn.processing.sweep_contract import SWEEP_UNITS, Sweep, in_band
from xqattn.transforms.gabor import FREQUENCY_ATTRS
from xqattn.transforms.gabor_band import BandPlan

#: The harmonics that quality control measures. Two more are kept out of the noise estimate.
HARMONICS = (2, 3)
#: A noise line has this many times the power of the noise around it.
LINE_PROMINENCE = 10.0

# Standard deviations of the track's amplitude on each side. 2e-5 of its power lies beyond.
_HALF_MASK = 3.0
# Stray power this far under the sweep's is its own leakage, or too weak to matter.
_LEAKAGE = 1e-4
HEARD_OVER_NOISE = 4.0
_LINE_SURROUNDINGS = 31
_RAMP_SECONDS = 0.05
_MOST_CELLS = 2**20
_MOST_GROUPS = 4


def summed_dims(ds: xr.Dataset, name: str, traces: str) -> list[str]:
    """Return the dims whose power is summed: components, and the channels of a surface array."""
    return [str(d) for d in ds[name].dims if d == "component" or d not in ds[traces].dims]


def track_spectra(
    traces: xr.DataArray,
    summed: Sequence[str],
    sweeps: xr.Dataset | None,
    plan: BandPlan,
    bins: slice,
    arrival: xr.DataArray | None = None,
    *,
    beyond_band: bool = False,
) -> xr.Dataset:
    """Integrate each shot's Gabor power over sweep time, without keeping the transform.

    Returns
    -------
    xarray.Dataset
        ``spectra`` on (..., part, frequency) has four parts: the power on the sweep's track; the
        noise in it, judged from cells away from the sweep and its harmonics; that noise's
        prominence over nearby frequencies; and 1 where the sweep is heard above the noise.
        ``total`` is the power at all times. Both are NaN outside the sweep's band, unless
        ``beyond_band``, which adds ``harmonic_ratio``. Without ``sweeps`` the track is
        everything, and there is no noise.
    """
    delay = xr.DataArray(0.0) if arrival is None else arrival.fillna(0.0)
    inputs: dict[str, tuple[xr.DataArray, list[str]]] = {
        "traces": (traces, [*summed, "time"]),
        "advance": (delay - float(traces["time"][0]), []),
    }
    if sweeps is not None:
        inputs |= {name: (sweeps[name], []) for name in SWEEP_UNITS}
    outputs = {"spectra": (["part", "frequency"], float), "total": (["frequency"], float)}
    sizes = {"part": 4, "frequency": bins.stop - bins.start}
    if beyond_band:
        outputs["harmonic_ratio"] = (["harmonic"], float)
        sizes["harmonic"] = len(HARMONICS)
    kernel = partial(_shots, plan=plan, bins=bins, beyond_band=beyond_band)
    # The kernel reads one sweep's shots at a time, and pays in Python for each such group.
    shot_bytes = traces.dtype.itemsize * math.prod(traces.sizes[dim] for dim in (*summed, "time"))
    groups = min(traces.sizes.get("sweep", 1), _MOST_GROUPS)
    spectra = map_kernel(kernel, inputs, outputs, sizes=sizes, read_bytes=shot_bytes // groups)
    return spectra.assign_coords(frequency=("frequency", plan.frequency[bins], FREQUENCY_ATTRS))


def survey_spectra(
    ds: xr.Dataset,
    name: str,
    surface: str | None,
    sweeps: xr.Dataset,
    plan: BandPlan,
    bins: slice,
    arrival: xr.DataArray,
    *,
    beyond_band: bool = False,
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Return ``track_spectra`` of the well, and of the surface array if there is one."""
    reduce = partial(track_spectra, sweeps=sweeps, plan=plan, bins=bins, beyond_band=beyond_band)
    well = reduce(_kept_traces(ds, name), summed_dims(ds, name, name), arrival=arrival)
    return well, None if surface is None else reduce(ds[surface], summed_dims(ds, surface, name))


def _kept_traces(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Blank the left-out traces. A component that is left out at every level was never there."""
    if "trace_flag" not in ds.variables:
        return ds[name]
    lost = left_out(ds)
    blank = xr.where(lost.all("depth"), np.float32(0), np.float32(np.nan))
    return ds[name].where(~lost, blank)


def shot_inputs(
    well: xr.Dataset, array: xr.Dataset | None, sweeps: xr.Dataset
) -> dict[str, tuple[xr.DataArray, list[str]]]:
    """Return the inputs of a kernel that takes all the shots of one source."""
    core = ["part", "sweep", "depth", "frequency"]
    return {
        "well": (well["spectra"], core),
        "start": (sweeps["sweep_start"], ["sweep"]),
        "end": (sweeps["sweep_end"], ["sweep"]),
        **({} if array is None else {"array": (array["spectra"], core)}),
    }


def _shots(
    traces: Array,
    advance: Array,
    *,
    plan: BandPlan,
    bins: slice,
    beyond_band: bool,
    **sweeps: Array,
) -> dict[str, Array]:
    """Reduce a batch of shots, taking together those that share a sweep and so its masks."""
    frequency = plan.frequency[bins]
    out = np.full((len(traces), 5, frequency.size), np.nan)
    ratio = np.full((len(traces), len(HARMONICS)), np.nan)
    traces = _floats(traces.reshape(len(traces), -1, plan.samples))
    described = np.column_stack([sweeps.get(name, 0 * advance) for name in SWEEP_UNITS])
    distinct, which = np.unique(described, axis=0, return_inverse=True)
    for number, row in enumerate(distinct):
        sweep = Sweep(*row) if sweeps else None
        kept = np.flatnonzero(in_band(frequency, *row[:2]) | beyond_band | (sweep is None))
        part = slice(kept[0], kept[-1] + 1)
        own_bins = slice(bins.start + part.start, bins.start + part.stop)
        masks = _masks(plan, own_bins.start, own_bins.stop, sweep, beyond_band)
        shots = np.flatnonzero(which == number)
        pieces = min(shots.size, 1 + shots.size * masks[..., 0].size // _MOST_CELLS)
        found = []
        for some in np.array_split(shots, pieces):
            scaled, scale = normalised(traces, some)
            if sweeps:
                _soften_ends(scaled, advance[some], plan.dt)
            power = plan.power(scaled, own_bins, advance[some])
            found.append((power.swapaxes(0, 1) @ masks).T * (plan.step * scale[:, None] ** 2))
        sums = np.concatenate(found, axis=1)
        cells = (np.ones(masks.shape[1], masks.dtype) @ masks).T
        total, track, density = sums[0], sums[1], sums[2] / np.maximum(cells[2], 1)
        prominence = _prominence(density * cells[1].max(), track)
        heard = sums[3] > HEARD_OVER_NOISE * density * cells[3]
        noise = density * _noisy_cells(plan, masks[..., 1], traces.shape[1])
        out[shots, :, part] = np.stack([track, noise, prominence, heard, total], 1)
        if beyond_band:
            clear = ~line_mask(prominence)
            ratio[shots] = _harmonic_ratio(
                frequency, track * clear, sums[4:] * clear, density * cells[4:, None] * clear
            )
    return {"spectra": out[:, :4], "total": out[:, 4], "harmonic_ratio": ratio}


def _noisy_cells(plan: BandPlan, track: Array, components: int) -> Array:
    """Return how many cells' worth of noise raise the mean logarithm of the track's power.

    Before the arrival the record is muted, and noise of the sweep's own shape adds no bias.
    """
    own_shape = np.sqrt(2 * np.pi) * plan.sigma / plan.step / components
    return np.maximum(
        track @ scipy.special.ndtr(np.sqrt(2) * plan.time / plan.sigma) - own_shape, 0
    )


def normalised(traces: Array, shots: Array) -> tuple[Array, Array]:
    """Centre and scale some of (shot, trace, sample), so that single precision holds their power.

    Returns them and their scales. An unusable shot becomes zeros, with a scale of NaN.
    """
    scaled, scale = np.empty((shots.size, *traces.shape[1:]), np.float32), np.empty(shots.size)
    _normalise(_floats(traces), shots, scaled, scale)
    return scaled, scale


def _floats(traces: Array) -> Array:
    """Return a view of one kind for each precision, because each kind is compiled anew."""
    view = np.ascontiguousarray(traces, np.float32 if traces.dtype == np.float32 else float).view()
    view.flags.writeable = False
    return view


@compiled
def _normalise(traces: Array, shots: Array, scaled: Array, scale: Array) -> None:
    count, samples = traces.shape[1:]
    means = np.zeros(count)
    for shot in range(shots.size):
        size = 0.0
        for trace in range(count):
            own = traces[shots[shot], trace]
            # Against the first sample, so that a constant trace has no size at all.
            first, total = np.float64(own[0]), 0.0
            for k in range(samples):
                total += own[k] - first
                size += abs(own[k] - first)
            means[trace] = first + total / samples
        size /= count * samples
        live = 1e-300 < size < np.inf
        scale[shot] = size if live else np.nan
        for trace in range(count):
            own, out = traces[shots[shot], trace], scaled[shot, trace]
            mean, gain = means[trace], 1 / size
            for k in range(samples):
                out[k] = (own[k] - mean) * gain if live else 0.0


def _soften_ends(traces: Array, advance: Array, dt: float) -> None:
    """Taper the records in place, or hum would switch on and off with a broadband click.

    The first taper starts at the arrival, so that it takes the same from the sweep at every level.
    """
    head = int(np.clip((advance.max() + _RAMP_SECONDS) / dt + 1, 0, traces.shape[-1]))
    share = np.clip((dt * np.arange(head) - advance[:, None]) / _RAMP_SECONDS, 0, 1)
    traces[..., :head] *= np.sin(np.pi / 2 * share[:, None]) ** 2
    tail = min(max(round(_RAMP_SECONDS / dt), 1), traces.shape[-1])
    traces[..., -tail:] *= np.cos(np.pi / 2 * np.arange(tail) / tail) ** 2


@lru_cache(maxsize=16)
def _masks(plan: BandPlan, start: int, stop: int, sweep: Sweep | None, harmonics: bool) -> Array:
    """Return (frequency, cell, mask): all, the track, the quiet, the inner track, harmonics."""
    time, frequency = plan.time, plan.frequency[start:stop]
    everything = np.ones((frequency.size, time.size), bool)
    if sweep is None:
        return np.stack([everything, everything, ~everything, everything], axis=-1).astype(
            np.float32
        )
    taken, tracks = ~everything, []
    for order in range(1, HARMONICS[-1] + 3):
        spread = np.hypot(plan.sigma, 1 / (2 * np.pi * plan.sigma * order * sweep.rate))
        near = np.abs(time - sweep.time_of(frequency, order)[:, None]) <= _HALF_MASK * spread
        tracks.append(near & ~taken)
        taken = taken | near
    # The ends of the record and of the sweep are clicks, neither steady noise nor signal.
    inner = np.abs(time - sweep.length / 2) < sweep.length / 2 - 4 * plan.sigma
    extra = [tracks[order - 1] for order in HARMONICS] if harmonics else []
    masks = [everything, tracks[0], inner & ~taken, inner & tracks[0], *extra]
    return np.stack(masks, axis=-1).astype(np.float32)


def _prominence(noise: Array, track: Array) -> Array:
    """Return the noise against the running median of the noise, and never against leakage."""
    around = row_medians(noise, _LINE_SURROUNDINGS // 2)
    floor = _LEAKAGE * track.max(axis=-1, keepdims=True)
    return noise / np.maximum(around + floor, np.finfo(float).tiny)


def line_mask(prominence: Array) -> Array:
    """Return the frequencies (last axis) that a noise line spoils, with one more on each side."""
    line = prominence > LINE_PROMINENCE
    spoilt = line.copy()
    spoilt[..., 1:] |= line[..., :-1]
    spoilt[..., :-1] |= line[..., 1:]
    return spoilt


def typical_prominence(prominence: Array, counted: Array) -> Array:
    """Return the prominence that a tenth of the levels reach, in any of their counted sweeps."""
    by_level = np.nan_to_num(prominence * counted[..., None]).max(axis=0)
    return np.quantile(by_level, 0.9, axis=0, method="higher")


def _harmonic_ratio(frequency: Array, track: Array, power: Array, noise: Array) -> Array:
    """Return each harmonic's energy against the fundamental's; 0 if it is lost in the noise."""
    seen = np.outer(frequency, HARMONICS) <= frequency[-1]
    fundamental = track @ seen
    noise = noise.sum(axis=-1).T
    excess = power.sum(axis=-1).T - noise
    measurable = fundamental > 0.01 * track.sum(axis=-1, keepdims=True)
    return np.where(excess > noise, excess, 0.0) / np.where(measurable, fundamental, np.nan)
