"""What the steps that mix levels share: which traces take part, and on what scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.dataset import by_depth, sample_interval, traveltime
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.transforms.level_filters import STRIP
from xqattn.transforms.neighbours import neighbourhoods, running_sum
from xqattn.transforms.shift import Sinc, delay
from xqattn.transforms.windows import cut, is_clipped, nearest_sample, pulse_period

_POLARITY_LEVELS, _PERIOD_LEVELS = 4, 64


def gather_inputs(ds: xr.Dataset, name: str) -> dict[str, tuple[xr.DataArray, tuple[str, ...]]]:
    """Return a gather's traces, with their picks and traveltimes in samples, for ``map_kernel``.

    A left-out trace is given no pick, so it takes no part.
    """
    dt = sample_interval(ds)
    pick = (ds["first_break"].astype(float) - float(ds["time"][0])) / dt
    if "trace_flag" in ds.variables:
        pick = pick.where(~left_out(ds))
    return {
        "traces": (ds[name], ("depth", "time")),
        "pick": (by_depth(pick, ds), ("depth",)),
        "travel": (by_depth(traveltime(ds, of_all=True) / dt, ds), ("depth",)),
    }


@dataclass(frozen=True)
class Balanced:
    """The sound traces of a gather, and the gain of each one's direct arrival.

    Without that gain, a loud or reversed level would outweigh its neighbours. Dead, clipped and
    incomplete traces take no part, so they spoil no others and keep their own flags.
    """

    sound: Array
    traces: Array
    pick: Array
    gain: Array
    period: float

    def aligned(self, reach: float, sinc: Sinc) -> Array:
        """Return the traces over their gains, on a circle of time that starts at their picks.

        Shifts that differ by up to ``reach`` samples bring no trace's end upon another's start.
        """
        length = STRIP * (int(self.traces.shape[-1] + reach + sinc.taps) // STRIP + 1)
        out = np.empty((self.gain.size, length), self.traces.dtype)
        return delay(self.traces, -self.pick, out, period=length, gain=1 / self.gain, sinc=sinc)

    def restored(self, aligned: Array, samples: Array, gain: Array, sinc: Sinc) -> Array:
        """Delay aligned rows back onto the record. Rows that took no part are zero."""
        out = np.empty_like(self.traces, order="C")
        delay(aligned, samples, out, period=aligned.shape[-1], gain=gain, sinc=sinc)
        if self.sound.all():
            return out
        whole = np.zeros((self.sound.size, out.shape[-1]), out.dtype)
        whole[self.sound] = out
        return whole


def is_complete(traces: Array) -> Array:
    """Tell which traces have no missing sample."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.isfinite(np.einsum("...t->...", traces))


def balance(traces: Array, pick: Array, dt: float) -> Balanced:
    """Balance (depth, time) traces on their direct arrivals. Picks are in samples."""
    sound = np.isfinite(pick) & is_complete(traces)
    some = np.flatnonzero(sound)[:: sound.sum() // _PERIOD_LEVELS + 1] if sound.any() else [0]
    period = pulse_period(traces[some], pick[some], dt)
    half = max(2, round(1.5 * period))
    pulses = cut(traces, nearest_sample(pick) - half, 2 * half + 1).astype(float)
    sound[sound] = (np.ptp(pulses[sound], axis=-1) > 0) & ~is_clipped(pulses[sound])
    pulses = pulses[sound] * np.hanning(2 * half + 1)
    size = np.linalg.norm(pulses, axis=-1)
    pulses /= size[:, None]
    pilot = running_sum(pulses, *neighbourhoods(np.arange(size.size), _POLARITY_LEVELS))
    gain = np.where(np.sum(pulses * pilot, axis=-1) < 0, -size, size)
    dtype = np.float32 if traces.dtype == np.float32 else np.float64
    kept = np.asarray(traces if sound.all() else traces[sound], dtype)
    return Balanced(sound, kept, pick[sound], gain, period)
