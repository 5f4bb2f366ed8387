"""Cut windows at the picks, taper them, and choose their length from the pulse."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.options import is_auto
from xqattn.core.types import Array

Window: TypeAlias = str | tuple[float, float]
Taper: TypeAlias = str | tuple[Any, ...] | ArrayLike

# The automatic window in dominant periods. It holds a zero-phase pulse about its peak and a
# minimum-phase pulse from its onset, each with the tail that attenuation gives it.
_PERIODS_BEFORE, _PERIODS_AFTER = 2.5, 4.0
_FLANK = 0.3


def cut(traces: Array, first: Array, length: int) -> Array:
    """Copy ``length`` samples of each trace from its index ``first``, with zeros off the record."""
    count = traces.shape[-1]
    outside = (first < 0) | (first + length > count)
    if 2 * np.count_nonzero(outside) > outside.size:
        return _cut_padded(traces, first, length)
    start = np.where(outside, 0, first)
    segments = sliding_window_view(traces, length, axis=-1)[np.arange(len(traces)), start]
    if outside.any():
        reach = int(first[outside].max()) + length
        segments[outside] = _cut_padded(traces[outside, : max(reach, 0)], first[outside], length)
    return segments


def _cut_padded(traces: Array, first: Array, length: int) -> Array:
    count, rows = traces.shape[-1], np.arange(len(traces))
    first = np.clip(first, -length, count)
    low, high = int(first.min()), int(first.max()) + length
    padded = np.zeros((len(traces), high - low), traces.dtype)
    shared = slice(max(low, 0), min(high, count))
    padded[:, shared.start - low : shared.stop - low] = traces[:, shared]
    return sliding_window_view(padded, length, axis=-1)[rows, first - low]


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
        rise = (sample + 1) / (_FLANK * lead + 1)
        fall = (length - sample) / (_FLANK * (length - 1 - lead) + 1)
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


def pulse_period(traces: Array, pick: Array, dt: float) -> float:
    """Return the period, in samples, of a gather's broader pulses. Picks are in samples too."""
    length = longest_auto_window(dt, traces.shape[-1])
    segments = np.nan_to_num(cut(traces, nearest_sample(pick) - length // 2, length).astype(float))
    live = np.isfinite(pick) & (np.ptp(segments, axis=-1) > 0)
    if not live.any():
        return length / (_PERIODS_BEFORE + _PERIODS_AFTER)
    segments = segments[live] - np.median(segments[live], axis=-1, keepdims=True)
    segments /= np.abs(segments).max(axis=-1, keepdims=True)
    power = np.abs(scipy.fft.rfft(segments * np.hanning(length))) ** 2
    return float(np.quantile(dominant_period(power, length), 0.8))


def auto_window(traces: Array, pick: Array, dt: float) -> tuple[int, int]:
    """Return the samples before the pick, and in all, of a window that holds a gather's pulse."""
    periods = _PERIODS_BEFORE + _PERIODS_AFTER
    longest = longest_auto_window(dt, traces.shape[-1])
    length = min(longest, max(16, round(periods * pulse_period(traces, pick, dt))))
    return round(length * _PERIODS_BEFORE / periods), length
