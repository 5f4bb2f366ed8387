"""Clean the traces of one gather, or of all the repeats of one survey."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xqattn.core.trace_flags import REPAIRABLE, RUINOUS, TRACE_FLAG_DTYPE, TraceFlag
from xqattn.core.types import Array
from xqattn.processing.clean import verdicts
from xqattn.processing.clean.arrivals import find_arrivals
from xqattn.processing.clean.common_mode import LEAST_CHANNELS, remove_common_mode
from xqattn.processing.clean.gain import has_time_gain
from xqattn.processing.clean.hum import hum_lines, remove_hum
from xqattn.processing.clean.samples import remove_bias, screen
from xqattn.processing.clean.spikes import remove_spikes
from xqattn.processing.clean.tube_wave import find_tube_wave
from xqattn.transforms.loudness import block_moments, single_precision, typical_period

_LEAST_SAMPLES = 32


@dataclass(frozen=True)
class Plan:
    """What is the same for every gather of a dataset."""

    metres: Array
    dt: float
    #: The findings to look for.
    wanted: TraceFlag
    grids: dict[float, float]
    #: The components that may be the vertical one. Only its polarity is judged.
    upright: tuple[int, ...]
    #: Uncorrelated sweeps have no arrival to judge, and no quiet time in which to hear hum.
    swept: bool


def clean_gather(
    traces: Array,
    flags: Array,
    kept: Array,
    record: Array,
    monitor: Array,
    picks: Array | None = None,
    *,
    plan: Plan,
) -> dict[str, Any]:
    """Clean (component, shot, depth, time) traces. The rest lack time; picks are in samples."""
    shape, original = flags.shape, traces.reshape(flags.size, -1)
    rows, scale = single_precision(original)
    found, gaps, peak = screen(rows)
    found = found.reshape(shape) & (plan.wanted | TraceFlag.ABSENT).value
    fresh = ((flags & TraceFlag.LEFT_OUT.value) == 0) | kept
    usable = fresh & _sound(found, kept) & ((found & TraceFlag.ABSENT.value) == 0)
    usable &= peak.reshape(shape) > 0
    mains, tube, speed = np.nan, np.full(shape[1:], np.nan), np.nan
    if usable.any() and rows.shape[-1] >= _LEAST_SAMPLES:
        mains = _repair(rows, peak, usable, record, found, plan)
        if plan.swept:
            found |= _bit(TraceFlag.MISFIRE & plan.wanted, usable & verdicts.weak_monitors(monitor))
        else:
            work = rows.reshape(*shape, -1)
            given = None if picks is None else picks[0]
            shots = record.max(axis=0), monitor[0], given
            speed = _judge(work, traces, usable, *shots, found, tube, plan)
    spoilt = ~_sound(found, kept) | ((found & TraceFlag.ABSENT.value) != 0)
    repaired = fresh & ~spoilt & ((found & REPAIRABLE.value) != 0)
    # Later steps know a clipped trace by its flat top, which a subtraction bends.
    bent = (found & (TraceFlag.HUM | TraceFlag.COMMON_MODE).value) != 0
    spoilt |= bent & ((found & TraceFlag.CLIPPED.value) != 0) & ~kept
    repaired &= ~spoilt
    flags = flags & ~_bit(TraceFlag.LEFT_OUT, kept) | found
    flags |= _bit(TraceFlag.LEFT_OUT, spoilt) | _bit(TraceFlag.REPAIRED, repaired)
    return {
        "traces": _merged(
            original, rows, scale, repaired.ravel(), usable.ravel() | gaps, gaps
        ).reshape(traces.shape),
        "flags": flags,
        "mains": mains,
        "tube": tube,
        "speed": speed,
    }


def _bit(flag: TraceFlag, where: Array) -> Array:
    return TRACE_FLAG_DTYPE(flag) * where


def _sound(found: Array, kept: Array | bool = False) -> Array:
    return ((found & RUINOUS.value) == 0) | kept


def _merged(
    original: Array, rows: Array, scale: float, repaired: Array, touched: Array, gaps: Array
) -> Array:
    """Return the repaired rows, and every other row exactly as it came."""
    if not repaired.any():
        return original
    if original.dtype == np.float32 and scale == 1:
        restored = np.flatnonzero(touched & ~repaired)
        rows[restored] = original[restored]
    else:
        mended = scale * rows[repaired].astype(float)
        rows = original.astype(np.float32 if original.dtype == np.float32 else float)
        rows[repaired] = mended
    padded = np.flatnonzero(repaired & gaps)
    rows[padded] = np.where(np.isfinite(original[padded]), rows[padded], original[padded])
    return rows


def _repair(
    rows: Array, peak: Array, usable: Array, record: Array, found: Array, plan: Plan
) -> float:
    """Repair the samples in place, note that in ``found``, and return the mains frequency."""
    numbers = np.arange(usable.size).reshape(usable.shape)
    by_depth = numbers.swapaxes(1, 2)[usable.swapaxes(1, 2)]
    noted, mains = found.reshape(-1), np.nan

    def attempt(flag: TraceFlag, repair: Any, *arguments: Any) -> bool:
        if flag not in plan.wanted:
            return False
        had = repair(rows, by_depth, *arguments)
        noted[by_depth[had]] |= flag.value
        return bool(had.any())

    attempt(TraceFlag.SPIKE, remove_spikes, peak[by_depth])
    attempt(TraceFlag.BIAS, remove_bias)
    if plan.swept:
        return mains
    if TraceFlag.HUM in plan.wanted:
        mains, lines = hum_lines(rows, by_depth, plan.dt, plan.grids)
        if attempt(TraceFlag.HUM, remove_hum, lines, plan.dt):
            attempt(TraceFlag.BIAS, remove_bias)
        else:
            mains = np.nan
    if TraceFlag.COMMON_MODE in plan.wanted:
        for gather in np.ndindex(usable.shape[:2]):
            channels, records = numbers[gather][usable[gather]], record[gather][usable[gather]]
            labels, counts = np.unique(records, return_counts=True)
            for label in labels[counts >= LEAST_CHANNELS]:
                if remove_common_mode(rows, channels[records == label]):
                    noted[channels[records == label]] |= TraceFlag.COMMON_MODE.value
    return mains


def _judge(
    traces: Array,
    recorded: Array,
    usable: Array,
    record: Array,
    monitor: Array,
    picks: Array | None,
    found: Array,
    tube: Array,
    plan: Plan,
) -> float:
    """Add the verdicts to ``found``, turn reversed traces, fill ``tube`` and return its speed."""
    rows = traces.reshape(usable.size, -1)
    period = typical_period(rows, np.flatnonzero(usable))
    arrivals = find_arrivals(traces, usable, plan.metres, period, plan.dt, picks)
    if arrivals.astray > 0.4 and usable.shape[1] > 1:
        # These shots are no repeats of one another.
        for shot in np.flatnonzero(usable.any(axis=(0, 2))):
            one = slice(shot, shot + 1)
            own, own_picks = traces[:, one].copy(), None if picks is None else picks[one]
            arguments = record[one], monitor[one], own_picks, found[:, one], tube[one], plan
            speed = _judge(own, recorded[:, one], usable[:, one], *arguments)
            traces[:, one] = own
        return speed

    def note(flags: Array) -> None:
        found[...] |= flags & plan.wanted.value

    weak = verdicts.misfires(arrivals, usable.max(axis=0), record, monitor)
    note(_bit(TraceFlag.MISFIRE, weak & usable))
    note(verdicts.drowned(arrivals, usable & _sound(found)))
    sound = usable & _sound(found)
    compared = {
        c: verdicts.compare_waveforms(traces[c], arrivals, sound[c], arrivals.noise[c])
        for c in plan.upright or range(len(traces))
    }
    main = max(compared, key=lambda c: compared[c].steadiness)
    # A bad clamp spoils every component, but horizontals turn too much to show it reliably.
    note(_bit(TraceFlag.RINGING, compared[main].ringing & sound))
    if TraceFlag.TIME_GAIN in plan.wanted:
        gained = has_time_gain(recorded[main], sound[main], arrivals.trend * arrivals.block, period)
        note(_bit(TraceFlag.TIME_GAIN, usable & gained))
    # On horizontals alone the sign means little, and a slow event is the S wave.
    if not plan.upright:
        return np.nan
    if TraceFlag.REVERSED in plan.wanted:
        found[main] |= _bit(TraceFlag.REVERSED, compared[main].reversed)
        traces[main, compared[main].reversed] *= -1
    if TraceFlag.TUBE_WAVE not in plan.wanted:
        return np.nan
    if len(traces) > 1:
        power = block_moments(traces[main].reshape(-1, traces.shape[-1]), arrivals.block)[1]
        arrivals = replace(arrivals, power=power.reshape(arrivals.power.shape))
    sound = (usable & _sound(found))[main]
    signal = verdicts.arrival_power(arrivals)
    tube[:], speed = find_tube_wave(arrivals, signal, sound, plan.metres, plan.dt)
    note(_bit(TraceFlag.TUBE_WAVE, usable & np.isfinite(tube)))
    return speed
