"""Move traces in time by any fraction of a sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.threads import for_slices
from xqattn.core.types import Array


@dataclass(frozen=True)
class Sinc:
    """An interpolator: sinc(x) under the window exp(β·(√(1 − (2x / taps)²) − 1))."""

    taps: int
    beta: float

    def weights(self, fraction: Array) -> Array:
        """Return the weights that read a row ``fraction`` of a sample after the middle tap."""
        x = np.arange(1 - self.taps // 2, self.taps // 2 + 1) - fraction[:, None]
        return np.sinc(x) * np.exp(self.beta * (np.sqrt(1 - (2 * x / self.taps) ** 2) - 1))


#: For traces that Q is measured on: true to 1 part in 10⁵ up to 87% of the Nyquist frequency.
EXACT = Sinc(64, 12.5)
#: For estimates of what to subtract: true to 1 part in 500 up to 75% of it.
QUICK = Sinc(16, 6.0)


def delay_ramp(samples: Array, n_fft: int, bins: Array) -> Array:
    """Return exp(−2πi·k·samples/n_fft) on consecutive bins k, one row a delay."""
    ramp = np.empty((*np.shape(samples), bins.size), complex)
    ramp[..., 0] = np.exp(-2j * np.pi * samples * bins[0] / n_fft)
    ramp[..., 1:] = np.exp(-2j * np.pi * samples / n_fft)[..., None]
    # A running product costs a tenth of an exponential for each bin.
    return np.cumprod(ramp, axis=-1, out=ramp)


def delay(
    traces: Array,
    samples: Array,
    out: Array,
    *,
    period: int | None = None,
    gain: Array | float = 1.0,
    sinc: Sinc = EXACT,
) -> Array:
    """Fill ``out`` with finite (trace, time) rows, each delayed by its samples and times its gain.

    Rows are zero outside their record, and repeat every ``period`` samples if that is given.
    """
    whole = np.ceil(samples)
    origin = -whole.astype(np.int64) - (sinc.taps // 2 - 1)
    period = period or traces.shape[-1] + out.shape[-1] + sinc.taps + int(abs(origin).max())
    traces = np.ascontiguousarray(traces, out.dtype).view()
    # numba would compile once for traces that may be written to, and again for those that may not.
    traces.flags.writeable = False
    gain = np.broadcast_to(gain, whole.shape)

    def move(rows: slice) -> None:
        weights = (sinc.weights((whole - samples)[rows]) * gain[rows, None]).astype(out.dtype)
        line = np.empty(out.shape[-1] + sinc.taps, out.dtype)
        _interpolate(traces[rows], origin[rows] % period, period, weights, line, out[rows])

    for_slices(move, len(out), out.nbytes)
    return out


@compiled
def _interpolate(
    traces: Array, origin: Array, period: int, weights: Array, line: Array, out: Array
) -> None:
    """Lay each row out from its origin, and filter it with its weights, eight at a time."""
    for i in range(out.shape[0]):
        row, into = traces[i], out[i]
        for t in range(line.size):
            line[t] = 0
        for start in range(-origin[i], line.size, period):
            source, target = row[max(-start, 0) :], line[max(start, 0) :]
            for t in range(min(source.size, target.size)):
                target[t] = source[t]
        for t in range(into.size):
            into[t] = 0
        for tap in range(0, weights.shape[1], 8):
            w, part = weights[i, tap:], line[tap:]
            a, b, c, d, e, f, g, h = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
            for t in range(into.size):
                early = a * part[t] + b * part[t + 1] + c * part[t + 2] + d * part[t + 3]
                late = e * part[t + 4] + f * part[t + 5] + g * part[t + 6] + h * part[t + 7]
                into[t] += early + late
