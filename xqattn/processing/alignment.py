"""What the steps that mix levels share: which traces take part, and on what scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.dataset import by_depth, sample_interval, traveltime
from xqattn.core.types import Array
from xqattn.transforms.neighbours import neighbourhoods, running_sum
from xqattn.transforms.windows import cut, is_clipped, nearest_sample, pulse_period

_POLARITY_LEVELS = 4


def gather_inputs(ds: xr.Dataset, name: str) -> dict[str, tuple[xr.DataArray, tuple[str, ...]]]:
    """Return a gather's traces, with their picks and traveltimes in samples, for ``map_kernel``."""
    dt = sample_interval(ds)
    pick = (ds["first_break"].astype(float) - float(ds["time"][0])) / dt
    return {
        "traces": (ds[name], ("depth", "time")),
        "pick": (by_depth(pick, ds), ("depth",)),
        "travel": (by_depth(traveltime(ds) / dt, ds), ("depth",)),
    }


@dataclass(frozen=True)
class Balanced:
    """The sound traces of a gather, scaled so that their direct arrivals are alike.

    Without this, a loud or reversed level would outweigh its neighbours. Dead, clipped and
    incomplete traces take no part, so they spoil no others and keep their own flags.
    """

    sound: Array
    traces: Array
    gain: Array
    period: float


def balance(traces: Array, pick: Array, dt: float) -> Balanced:
    """Balance (depth, time) traces on their direct arrivals. Picks are in samples."""
    period = pulse_period(traces, pick, dt)
    half = max(2, round(1.5 * period))
    pulses = cut(traces, nearest_sample(pick) - half, 2 * half + 1).astype(float)
    sound = np.isfinite(pick) & np.isfinite(traces).all(axis=-1)
    sound[sound] = (np.ptp(pulses[sound], axis=-1) > 0) & ~is_clipped(pulses[sound])
    pulses = pulses[sound] * np.hanning(2 * half + 1)
    size = np.linalg.norm(pulses, axis=-1)
    pulses /= size[:, None]
    pilot = running_sum(pulses, *neighbourhoods(np.arange(size.size), _POLARITY_LEVELS))
    gain = np.where(np.sum(pulses * pilot, axis=-1) < 0, -size, size)
    return Balanced(sound, traces[sound] / gain[:, None], gain, period)
