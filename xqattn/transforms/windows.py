"""Cut windows at the picks, taper them, and measure the period of the pulse."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xqattn.core.compiled import compiled
from xqattn.core.errors import InputError
from xqattn.core.options import is_auto
from xqattn.core.types import Array

Window: TypeAlias = str | tuple[float, float]
Taper: TypeAlias = str | tuple[Any, ...] | ArrayLike

#: The share of each side of the automatic taper that is a cosine.
FLANK = 0.3
# Enough levels to show a gather's typical pulse.
_SAMPLED_LEVELS = 48


def cut(traces: Array, first: Array, length: int) -> Array:
    """Copy ``length`` samples of each trace from its index ``first``, with zeros off the record."""
    first = np.broadcast_to(first, len(traces)).astype(np.int64)
    if not traces.flags.c_contiguous:
        # Only what the windows reach is worth a copy.
        low = max(int(first.min()), 0)
        traces, first = traces[:, low : max(int(first.max()) + length, 0)].copy(), first - low
    # As bytes, so that one compiled loop serves every dtype.
    segments, size = np.empty((len(traces), length), traces.dtype), traces.itemsize
    source = traces.view(np.uint8)
    source.flags.writeable = False
    _copy_stretches(source, first * size, segments.view(np.uint8))
    return segments


@compiled
def _copy_stretches(source: Array, start: Array, out: Array) -> None:
    length = out.shape[1]
    for row in range(len(out)):
        low = min(max(-start[row], 0), length)
        high = max(min(source.shape[1] - start[row], length), low)
        before, inside, after = out[row, :low], out[row, low:high], out[row, high:]
        own = source[row, max(start[row], 0) :]
        for k in range(before.size):
            before[k] = 0
        for k in range(inside.size):
            inside[k] = own[k]
        for k in range(after.size):
            after[k] = 0


def nearest_sample(samples: Array) -> Array:
    """Round to whole samples, the same way whichever side rounding error puts a half on."""
    return np.floor(np.nan_to_num(samples, posinf=0, neginf=0) + 0.500001).astype(int)


def is_clipped(segments: Array, peak: Array | None = None) -> Array:
    """Tell which segments have a flat top. Two equal peaks may be symmetry; three are not."""
    size = np.abs(segments)
    peak = size.max(axis=-1) if peak is None else peak
    return (np.count_nonzero(size >= peak[..., None] * (1 - 1e-6), axis=-1) >= 3) & (peak > 0)


def taper_values(taper: Taper, length: int, lead: int) -> Array:
    """Return the taper of a window of ``length`` samples whose pick is sample ``lead``."""
    if is_auto(taper):
        lead = min(max(lead, 0), length - 1)
        sample = np.arange(length)
        rise = (sample + 1) / (FLANK * lead + 1)
        fall = (length - sample) / (FLANK * (length - 1 - lead) + 1)
        return np.sin(np.pi / 2 * np.minimum(np.minimum(rise, fall), 1)) ** 2
    if taper is None or isinstance(taper, str) or _is_named(taper):
        try:
            return scipy.signal.get_window(taper or "boxcar", length, fftbins=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"taper={taper!r} is not a SciPy window ({error}). Give a name such as 'hann', "
                "a tuple such as ('tukey', 0.2), or an array."
            ) from None
    values = np.asarray(taper, dtype=float)
    if values.shape != (length,) or not np.isfinite(values).all() or not values.any():
        raise InputError(
            f"The taper has {values.size} values, but the window has {length} samples, ends "
            "included. Give one finite value a sample, and the window itself with window=."
        )
    return values


def _is_named(taper: Any) -> bool:
    return isinstance(taper, tuple | list) and len(taper) > 0 and isinstance(taper[0], str)


def longest_auto_window(dt: float, samples: int) -> int:
    """Return the most samples that an automatic window takes: about half a second.

    It follows from the time axis alone, so a lazy result has its shape before any trace is read.
    """
    return min(samples, int(np.clip(2 ** np.ceil(np.log2(0.5 / dt)), 256, 4096)))


def dominant_period(power: Array, n_fft: int) -> Array:
    """Return the period in samples at the centre of a power spectrum.

    The weight is the power squared, which a floor of noise hardly moves.
    """
    weight = (power[..., 1:] / np.maximum(power[..., 1:].max(-1, keepdims=True), 1e-300)) ** 2
    centre = weight @ np.arange(1, power.shape[-1]) / np.maximum(weight.sum(-1), 1e-300)
    return n_fft / np.maximum(centre, 1.0)


def pulse_samples(traces: Array, pick: Array, length: int) -> tuple[Array, Array]:
    """Return stretches centred on the picks of some live levels, evenly spread, and their rows."""
    rows = np.flatnonzero(np.isfinite(pick))
    for _ in range(2):
        count = min(rows.size, _SAMPLED_LEVELS)
        tried = rows[np.linspace(0, rows.size - 1, count).round().astype(int)]
        if not count:
            return np.zeros((0, length)), tried
        first = nearest_sample(pick[tried]) - length // 2
        segments = np.nan_to_num(cut(traces[tried], first, length).astype(float))
        live = np.ptp(segments, axis=-1) > 0
        if count == rows.size or 2 * live.sum() >= count:
            break
        # Many picks lie on dead traces, so look at all of them.
        rows = rows[np.fmax.reduce(traces, -1)[rows] > np.fmin.reduce(traces, -1)[rows]]
    index = first[live, None] + np.arange(length)
    recorded = (index >= 0) & (index < traces.shape[-1])
    segments = segments[live]
    bias = segments.sum(axis=-1, keepdims=True) / recorded.sum(axis=-1, keepdims=True)
    segments = (segments - bias) * recorded
    return segments / (np.abs(segments).max(axis=-1, keepdims=True) + 1e-300), tried[live]


def typical_period(segments: Array) -> float:
    """Return the period, in samples, of the broader pulses in the middle of these stretches."""
    bell = np.hanning(segments.shape[-1])
    level = segments @ bell / max(bell.sum(), 1.0)
    n_fft = scipy.fft.next_fast_len(bell.size, real=True)
    spectra = scipy.fft.rfft((segments - level[:, None]) * bell, n_fft)
    periods = np.sort(dominant_period(spectra.real**2 + spectra.imag**2, n_fft))
    return float(np.interp(0.8 * (periods.size - 1), np.arange(periods.size), periods))


def pulse_period(traces: Array, pick: Array, dt: float) -> float:
    """Return the period, in samples, of a gather's broader pulses. Picks are in samples too."""
    length = longest_auto_window(dt, traces.shape[-1])
    segments, rows = pulse_samples(traces, pick, length)
    # With no pulse to measure, the period of which the longest window holds six and a half.
    return typical_period(segments) if rows.size else length / 6.5


def shortened(taper: Array, lead: float) -> Array:
    """Return the taper with its end brought forward, to show how much a result leans on it."""
    after = (np.arange(taper.size) - max(lead, 0)) / max(taper.size - max(lead, 0), 1)
    return taper * np.cos(np.pi / 2 * np.clip((after - 0.45) / 0.35, 0, 1)) ** 2
