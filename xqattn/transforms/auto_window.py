"""Choose a window that holds a gather's direct pulse, and ends before its coda and tube wave."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.transforms.windows import FLANK, longest_auto_window, pulse_samples, typical_period

# The window in dominant periods. It holds a zero-phase pulse about its peak and a minimum-phase
# pulse from its onset, each with the tail that attenuation gives it.
_PERIODS_BEFORE, _PERIODS_AFTER = 2.5, 4.0
_FEWEST_SAMPLES = 16
# No coda or tube wave ends the window sooner than this many periods after the pulse's peak.
_LEAST_AFTER = 1.5
# A coda under this share of the pulse's envelope does less harm than a cut through the tail.
_HARMLESS_CODA = 0.15
# The pulse has ended where its envelope is within this factor of the coda's.
_INTO_CODA = 1.3
# The window clears the tube wave on all but this share of the levels.
_CROSSED_BY_TUBE = 0.2


def auto_window(
    traces: Array, pick: Array, dt: float, tube: Array | None = None
) -> tuple[int, int]:
    """Return the samples before the pick, and in all, of a window that holds a gather's pulse.

    ``pick`` is in samples, as is ``tube``, the lag of a tube wave behind it or NaN.
    """
    periods = _PERIODS_BEFORE + _PERIODS_AFTER
    longest = longest_auto_window(dt, traces.shape[-1])
    segments, rows = pulse_samples(traces, pick, 2 * longest)
    if not rows.size:
        return round(longest * _PERIODS_BEFORE / periods), longest
    lag = np.arange(2 * longest) - longest
    clear = np.full(pick.shape, np.inf) if tube is None else np.fmin(tube, np.inf)
    period = _own_period(segments * (lag < clear[rows, None]), lag)
    length = min(longest, max(_FEWEST_SAMPLES, round(periods * period)))
    lead, period = round(length * _PERIODS_BEFORE / periods), length / periods
    near = np.abs(lag) <= length
    peak, end = _pulse_end(segments[:, near], lag[near], period)
    end = min(end, np.quantile(clear[np.isfinite(pick)], _CROSSED_BY_TUBE, method="lower"))
    end = max(end, peak + _LEAST_AFTER * period, _FEWEST_SAMPLES - lead - 1)
    return lead, round(min(length, lead + 1 + end))


def _own_period(segments: Array, lag: Array) -> float:
    """Measure the period again near the pick, for as long as later events have stretched it."""
    period = typical_period(segments[:, lag.size // 4 : lag.size // 4 + lag.size // 2])
    for _ in range(3):
        nearer = typical_period(segments[:, np.abs(lag) <= max(_PERIODS_AFTER * period, 8)])
        if 0.85 < nearer / period < 1.15:
            break
        period = nearer
    return period


def _pulse_end(segments: Array, lag: Array, period: float) -> tuple[float, float]:
    """Return the lags of the typical envelope's peak, and of a window's end: inf with no coda."""
    spectra = scipy.fft.rfft(segments, size := scipy.fft.next_fast_len(lag.size + 8))
    envelopes = np.abs(scipy.fft.ifft(spectra, size))[:, : lag.size]
    pulse = (lag >= -period / 2) & (lag <= 1.5 * period)
    envelopes /= envelopes[:, pulse].max(axis=-1, keepdims=True) + 1e-300
    typical = np.median(envelopes, axis=0)
    peak = lag[pulse][typical[pulse].argmax()]
    # Noise, and the side lobes of a zero-phase pulse, lie on both sides. A coda only follows.
    late = (lag > peak + 2 * period) & (lag <= peak + _PERIODS_AFTER * period)
    early = (lag < peak - 2 * period) & (lag >= peak - _PERIODS_AFTER * period)
    if not (late.any() and early.any()):
        return peak, np.inf
    coda, ambient = np.median(typical[late]), np.median(typical[early])
    if coda**2 - 2 * ambient**2 < (_HARMLESS_CODA * typical[pulse].max()) ** 2:
        return peak, np.inf
    width = 2 * round(period / 4) + 1
    steady = np.convolve(typical, np.full(width, 1 / width), "same")
    ended = (lag > peak) & (steady <= _INTO_CODA * coda)
    # The taper's flank starts where the pulse ends.
    return peak, lag[ended.argmax()] / (1 - FLANK) if ended.any() else np.inf
