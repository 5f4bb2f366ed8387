"""First breaks: the envelope peak of the direct arrival, locked to one phase down the well."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import FIRST_BREAK_ATTRS, by_depth, checked_vsp, sample_interval
from xqattn.core.provenance import record_step
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.transforms.neighbours import local_line, neighbourhoods, robust_trend, running_sum
from xqattn.transforms.windows import cut, dominant_period

ENVELOPE_PEAK = "envelope peak"

# An arrival reaches this share of the trace's strongest event, so a later tube wave may be five
# times stronger than the direct wave.
_LEAST_SHARE = 0.2
# Gaussian noise passes 4.5 times its median envelope once in a million samples.
_NOISE_FACTOR = 4.5
# Lengths in dominant periods: the extent of one arrival, and the traveltime over which
# dispersion turns its phase by only a fraction of a radian.
_ARRIVAL_REACH, _PHASE_REACH = 2.5, 3.0


def pick(ds: xr.Dataset, *, var: str | None = None) -> xr.Dataset:
    """Pick the direct arrival at every level, to a fraction of a sample.

    The pick marks the peak of the arrival's envelope, |s + iH(s)| with H the Hilbert transform.
    That is the centre of a zero-phase pulse, and about half a period after the onset of a
    minimum-phase one. It travels at the group velocity, whose traveltime is the one in the
    attenuation law exp(−π·f·t/Q). Each pick is then moved to where the pulse has the same phase
    as on the neighbouring levels, which noise disturbs far less than the envelope.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. Picks that it already has are replaced.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP with ``first_break`` in seconds, NaN on dead and left-out traces.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> lag = 0.002 * np.arange(400) - np.array([[0.2013], [0.3007]])
    >>> pulses = np.exp(-((lag / 0.015) ** 2)) * np.cos(2 * np.pi * 50 * lag)
    >>> ds = xqattn.from_array(pulses, depth=[500, 750], dt=0.002)
    >>> ds.attn.pick().first_break.values.round(4)
    array([0.2013, 0.3007])
    """
    ds, name = checked_vsp(ds, var)
    kernel = partial(pick_gather, depth=ds["depth"].values.astype(float))
    samples = map_kernel(
        kernel,
        {"traces": (ds[name], ("depth", "time")), "skip": (by_depth(left_out(ds), ds), ("depth",))},
        {"sample": (("depth",), float)},
        one_by_one=True,
    )["sample"]
    seconds = float(ds["time"][0]) + sample_interval(ds) * samples.variable
    seconds.attrs = {**FIRST_BREAK_ATTRS, "marks": ENVELOPE_PEAK}
    return record_step(
        ds.drop_vars("first_break", errors="ignore").assign(first_break=seconds), "pick"
    )


def with_picks(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Return the VSP with picks, made if it has none. A left-out trace has none, as if dead."""
    if "first_break" not in ds.variables:
        return pick(ds, var=name)
    if "trace_flag" not in ds.variables:
        return ds
    picks = ds["first_break"].variable
    kept = picks.where(~left_out(ds).variable)
    return ds.assign(first_break=(kept.dims, kept.data, picks.attrs))


def pick_gather(traces: Array, depth: Array, skip: Array | None = None) -> dict[str, Array]:
    """Pick (depth, time) traces, in samples."""
    traces = np.nan_to_num(traces.astype(float), copy=False, posinf=0, neginf=0)
    live = np.ptp(traces, axis=-1) > 0
    if skip is not None:
        live &= ~skip
    sample = np.full(len(traces), np.nan)
    if live.any():
        analytic, period = _denoised_analytic(traces[live])
        envelope = np.abs(analytic)
        peak = _first_arrivals(envelope, depth[live], period)
        sample[live] = _lock_phase(analytic, _vertex(envelope, peak), depth[live], period)
    return {"sample": sample}


def _denoised_analytic(traces: Array) -> tuple[Array, float]:
    """Return the analytic traces without the frequencies that hold only noise, and their period."""
    count = traces.shape[-1]
    n_fft = scipy.fft.next_fast_len(count + count // 8, real=True)
    traces = traces - traces.mean(axis=-1, keepdims=True)
    spectrum = scipy.fft.rfft(traces / np.abs(traces).max(axis=-1, keepdims=True), n_fft)
    power = np.mean(spectrum.real**2 + spectrum.imag**2, axis=0)
    smooth = scipy.ndimage.gaussian_filter1d(power, 6.0, mode="mirror")
    floor = np.quantile(smooth, 0.25)
    weight = np.clip(1 - floor / np.maximum(smooth, 1e-12 * smooth.max()), 0.02, 1)
    weight[0] /= 2
    period = float(dominant_period(power * weight**2, n_fft))
    return scipy.fft.ifft(spectrum * weight, n_fft)[:, :count], period


def _first_arrivals(envelope: Array, depth: Array, period: float) -> Array:
    """Return the sample of each trace's first strong peak, and mend picks that leave the trend."""
    reach = max(2, round(_ARRIVAL_REACH * period))
    strongest = envelope.max(axis=-1, keepdims=True)
    noise = np.median(envelope[:, :: max(1, int(period // 4))], axis=-1, keepdims=True)
    threshold = np.clip(_NOISE_FACTOR * noise, _LEAST_SHARE * strongest, 0.9 * strongest)
    # The side lobes of a zero-phase pulse are peaks too, but a higher one lies within reach.
    stands_out = envelope >= scipy.ndimage.maximum_filter1d(envelope, 2 * reach + 1, axis=-1)
    peak = np.argmax(stands_out & (envelope >= threshold), axis=-1)
    half = max(1, round(period / 2))
    expected = np.round(robust_trend(peak.astype(float), depth)).astype(int)
    nearby = cut(envelope * stands_out, expected - half, 2 * half + 1)
    mend = (np.abs(peak - expected) > 2 * half) & (nearby.max(axis=-1) > 2 * noise[:, 0])
    return np.where(mend, expected - half + nearby.argmax(axis=-1), peak)


def _vertex(envelope: Array, peak: Array) -> Array:
    """Refine each peak with a parabola through its three samples."""
    before, top, after = cut(envelope, peak - 1, 3).T
    curvature = np.minimum(before - 2 * top + after, -1e-300)
    return peak + np.clip(0.5 * (before - after), 0.5 * curvature, -0.5 * curvature) / curvature


def _phase_at(analytic: Array, sample: Array, period: float) -> tuple[Array, Array]:
    """Return the instantaneous phase at fractional samples, and its rate in radians a sample."""
    whole = np.floor(sample).astype(int)
    here, following = cut(analytic, whole, 2).T
    rate = np.angle(following * here.conj())
    return np.angle(here) + rate * (sample - whole), np.maximum(rate, np.pi / 2 / period)


def _half_turn(angle: Array) -> Array:
    """Wrap to ±π/2, so that a trace of reversed polarity has its neighbours' phase."""
    return (angle + np.pi / 2) % np.pi - np.pi / 2


def _lock_phase(analytic: Array, sample: Array, depth: Array, period: float) -> Array:
    """Move each envelope peak to the phase that the peaks around it have."""
    trend = robust_trend(sample, depth)
    travelled = np.append(0, np.cumsum(np.abs(np.diff(trend))))
    around = neighbourhoods(travelled, _PHASE_REACH * period)
    phase, rate = _phase_at(analytic, sample, period)
    mean = np.unwrap(np.angle(running_sum(np.exp(2j * phase), *around))) / 2
    target = local_line(mean + _half_turn(phase - mean), travelled, *around)
    excess = _half_turn(phase - target)
    locked = sample - excess / rate
    # Between two lobes the envelope cannot tell which one is meant, but the neighbours can.
    other = locked + np.sign(excess) * np.pi / rate
    trend = robust_trend(locked, depth)
    switch = (np.abs(excess) > np.pi / 4) & (np.abs(other - trend) < np.abs(locked - trend))
    locked = np.where(switch, other, locked)
    phase, rate = _phase_at(analytic, locked, period)
    return np.clip(locked - _half_turn(phase - target) / rate, 0, analytic.shape[-1] - 1)
