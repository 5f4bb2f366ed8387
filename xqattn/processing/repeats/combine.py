"""Sum the repeats of one survey: aligned, without outliers, and weighted by their noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from xqattn.core.errors import InputError, warn
from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, TraceFlag
from xqattn.core.types import Array
from xqattn.processing.clean.samples import screen
from xqattn.processing.repeats.align import arrival_pulses, repeat_lags, unlike_the_rest
from xqattn.transforms.loudness import (
    block_moments,
    known_quantile,
    long_blocks,
    quiet_power,
    single_precision,
    widened,
)
from xqattn.transforms.shift import delay

_LEAST_SAMPLES = 32
# In samples. Such a lag takes under 0.1% from any frequency.
_NEGLIGIBLE = 0.01
# Noise is measured roughly, so powers within this factor count as equal.
_SAME_NOISE = 1.5
# A stretch with this much more power than on the other repeats is a burst or a spike.
_BURST = 12.0
_LEAST_TO_REFUSE, _MOST_FOREIGN = 20, 0.35


def stack_gather(
    traces: Array, flags: Array, record: Array, *, align: bool, reject: bool, swept: bool
) -> dict[str, Any]:
    """Stack (component, shot, depth, time) traces. ``flags`` and ``record`` lack only time."""
    shape, samples = flags.shape, traces.shape[-1]
    rows, scale = single_precision(traces.reshape(flags.size, -1))
    found, gaps, _ = screen(rows)
    flags = flags | found.reshape(shape)
    usable = ~_has(flags, TraceFlag.LEFT_OUT | TraceFlag.ABSENT)
    usable &= ~_has(flags, TraceFlag.DEAD) | _has(flags, TraceFlag.BY_USER)
    clipped = usable & _has(flags, TraceFlag.CLIPPED)
    usable &= ~clipped | (usable == clipped).all(axis=1, keepdims=True)
    lag, weight = np.zeros(shape[1:]), usable.astype(float)
    if samples >= _LEAST_SAMPLES and (usable.sum(axis=1) > 1).any():
        mean, power = (m.reshape(*shape, -1) for m in block_moments(rows, long_blocks(samples)))
        # A constant is no noise.
        power = np.maximum(power - known_quantile(mean)[..., None] ** 2, 0)
        noise = quiet_power(power).astype(float)
        pulses = arrival_pulses(rows.reshape(traces.shape), usable, noise, swept)
        wandering, moved = pulses.astray, False
        if align:
            lag, own = repeat_lags(pulses, usable, _shot_labels(record))
            wandering = wandering | (np.abs(own) > pulses.period / 2)
            moved = _differ_in_moveout(own, pulses.period)
        if reject:
            unlike, foreign = unlike_the_rest(pulses, usable, lag)
            _require_repeats(foreign | (wandering & usable), usable)
            if moved:
                warn(
                    "The shots differ in moveout, so they were not all fired at one place. They "
                    "are aligned level by level and summed. To keep them apart, give each its "
                    "offset or source_azimuth."
                )
            unlike |= _bursts(power, noise, usable & ~unlike)
            unlike &= ~_has(flags, TraceFlag.BY_USER)
            usable &= ~unlike
            flags = flags | TRACE_FLAG_DTYPE(TraceFlag.OUTLIER) * unlike
        weight = _weights(noise, power, usable)
    fold = usable.sum(axis=1)
    # A level with nothing to use shows the plain mean of what was recorded.
    weight = np.where(fold[:, None] > 0, weight, ~_has(flags, TraceFlag.ABSENT))
    total = weight.sum(axis=1, keepdims=True)
    weight /= np.where(total > 0, total, 1)
    summed = _shifted_sum(rows.reshape(traces.shape), lag, weight)
    if traces.dtype != np.float32 or scale != 1:
        summed = scale * summed.astype(float)
    summed[total[:, 0] == 0] = np.nan
    if gaps.any():
        _restore_gaps(summed, traces, gaps.reshape(shape), weight > 0)
    return {
        "traces": summed,
        "flags": _level_flags(flags, usable),
        "fold": fold,
        "lag": lag,
        "share": (weight * usable).mean(axis=0),
    }


def _has(flags: Array, any_of: TraceFlag) -> Array:
    return (flags & any_of.value) != 0


def _shot_labels(record: Array) -> Array:
    """Label the shots on (shot, depth) by their record, or else by their place along the dim."""
    record = record.max(axis=0)
    by_place = -1 - np.arange(len(record))[:, None]
    shared = (record == record[0]).all()
    return np.where((record < 0) | shared, by_place, record)


def _require_repeats(foreign: Array, usable: Array) -> None:
    compared = np.maximum(usable.sum(axis=1) - 1, 0).sum()
    if compared >= _LEAST_TO_REFUSE and foreign.sum() > _MOST_FOREIGN * compared:
        raise InputError(
            f"{foreign.sum() / compared:.0%} of the traces are unlike the others of their level, "
            "so these shots are no repeats. Give each its offset if they were fired at different "
            "places, or open components with components=. To sum them anyway, pass reject=False."
        )


def _differ_in_moveout(own: Array, period: float) -> bool:
    """Tell whether (shot, depth) lags change steadily down the well, as no jitter makes them."""
    step = max(own.shape[-1] // 6, 1)
    own = own - own.mean(axis=0)
    own -= own.mean(axis=-1, keepdims=True)
    shared = np.mean(own[:, step:] * own[:, :-step]) if own.shape[-1] >= 12 else 0
    return bool(shared > max((period / 40) ** 2, 0.35 * np.mean(own**2)))


def _bursts(power: Array, noise: Array, usable: Array) -> Array:
    """Find traces with a stretch far louder than the same stretch of the quietest other repeat."""
    wide = widened(power)
    wide[~usable] = np.inf
    calm = wide.min(axis=1, keepdims=True)
    calm += 0.002 * calm.max(axis=-1, keepdims=True)
    burst = usable & (power > _BURST * (calm + noise[..., None])).any(axis=-1)
    return burst & (burst != usable).any(axis=1, keepdims=True)


def _weights(noise: Array, power: Array, usable: Array) -> Array:
    # Noise 60 dB under the arrival is no reason to prefer one shot.
    floor = 1e-6 * np.where(usable, power.max(axis=-1), 0).max(axis=1, keepdims=True) + 1e-300
    least = np.where(usable, noise, np.inf).min(axis=1, keepdims=True)
    least = np.where(np.isfinite(least), np.maximum(_SAME_NOISE * least, floor), 1)
    return usable * least / np.maximum(noise, least)


def _level_flags(flags: Array, usable: Array) -> Array:
    """Join the findings of the traces that were summed, or of all if there is none."""
    used = np.bitwise_or.reduce(flags * usable | flags & TraceFlag.OUTLIER.value, axis=1)
    recorded = ~_has(flags, TraceFlag.ABSENT)
    lost = np.bitwise_or.reduce(flags * (recorded | ~recorded.any(axis=1, keepdims=True)), axis=1)
    lost = lost & ~TRACE_FLAG_DTYPE(TraceFlag.REPAIRED) | TraceFlag.LEFT_OUT.value
    return np.where(usable.any(axis=1), np.asarray(used), np.asarray(lost))


def _restore_gaps(summed: Array, traces: Array, gaps: Array, used: Array) -> None:
    """Keep padding that every summed trace has."""
    component, level = np.nonzero((gaps & used).any(axis=1))
    known = np.isfinite(traces[component, :, level]) & used[component, :, level, None]
    summed[component, level] = np.where(known.any(axis=1), summed[component, level], np.nan)


def _shifted_sum(traces: Array, lag: Array, weight: Array) -> Array:
    """Sum weighted (component, shot, depth, time) traces over shots, each advanced by its lag."""
    late = np.abs(lag) > _NEGLIGIBLE
    summed = np.einsum("csd,csdt->cdt", (weight * ~late).astype(np.float32), traces)
    for component, shot in np.ndindex(weight.shape[:2]):
        levels = np.flatnonzero(late[shot] & (weight[component, shot] > 0))
        if levels.size:
            own, share = traces[component, shot, levels], weight[component, shot, levels]
            summed[component, levels] += delay(
                own, -lag[shot, levels], np.empty_like(own), gain=share
            )
    return summed
