"""The error that a misplaced receiver causes, where thin beds make the spectrum vary with depth."""

from __future__ import annotations

from typing import Any

import numpy as np

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs
from xqattn.estimators.engine.prepare import is_live
from xqattn.estimators.srm import srm_kernel
from xqattn.transforms.neighbours import neighbourhoods, running_sum

_POOLED_STEPS = 10


def checked_pick_error(value: Any) -> float:
    """Return the standard error of a pick, in seconds."""
    if not (isinstance(value, int | float | np.number) and 0 <= value < 0.1):
        raise InputError(
            f"pick_error={value!r} is not the standard error of a pick in seconds. "
            "For 1 ms, pass 0.001."
        )
    return float(value)


def neighbour_steps(time: Array, pick_error: float) -> tuple[Array, Array]:
    """Pair neighbouring levels, but further apart than their picks' error."""
    step = abs(time[-1] - time[0]) / (time.size - 1)
    stride = int(np.clip(np.ceil(2 * pick_error / max(step, 1e-12)), 1, time.size - 1))
    lower = np.arange(stride, time.size)
    return lower - stride, lower


def position_variance(
    ca: Array, delta_t: Array, noise_variance: Array, pick_error: float, levels: int
) -> Array:
    """Return σₜ²·(dCA/dt)² at each level, from the steps between neighbours.

    This is one receiver's half of Mateeva's equations 7 and 8. The steady growth of CA is left
    out, because it moves Δt in proportion and so leaves the slope alone.
    """
    around = neighbourhoods(np.arange(ca.size), _POOLED_STEPS)
    squares = running_sum(delta_t**2, *around) + 1e-300
    steady = running_sum(ca * delta_t, *around) ** 2 / squares
    allowance = running_sum(noise_variance, *around) * (1 + 2 * np.sqrt(2 / np.ptp(around, axis=0)))
    rate = np.maximum(running_sum(ca**2, *around) - steady - allowance, 0) / squares
    middle = np.arange(ca.size) + (levels - ca.size) / 2
    return pick_error**2 * np.interp(np.arange(levels), middle, rate)


def recorded_position_variance(gather: Levels, pick_error: float) -> dict[str, Array]:
    """Measure the variance on a gather's own levels, each step over the band that both have."""
    variance, live = np.zeros(gather.time.size), np.flatnonzero(is_live(gather.flag))
    if live.size > 2:
        ends = live[np.stack(neighbour_steps(gather.time[live], pick_error))]
        band = np.tile(gather.band[ends].all(axis=0), (2, 1))
        levels = gather.take(ends.ravel(), band=band)
        steps = Pairs(levels, *np.arange(ends.size).reshape(2, -1))
        found = srm_kernel(levels)(steps)
        variance[live] = position_variance(
            found["ca"], steps.delta_t, found["noise_variance"], pick_error, live.size
        )
    return {"variance": variance}
