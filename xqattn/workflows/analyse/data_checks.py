"""What the conditioning found: coupling, picks, noise and gain."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.core.provenance import was_applied
from xqattn.core.trace_flags import TRACE_FINDINGS, TraceFlag, left_out, trace_flags
from xqattn.core.units import depth_units
from xqattn.display.answer_text import CORRECTED, DOUBTFUL, PASSED, UNCHECKED
from xqattn.display.wording import counted, listed
from xqattn.processing.pick.track import FEWEST_LEVELS
from xqattn.workflows.analyse.check import Check, layers_named
from xqattn.workflows.script import parsed_step

_NOT_CLEANED = Check(UNCHECKED, "The traces were not cleaned, or not as they were recorded.")
_NOISE = (
    *(TraceFlag.HUM, TraceFlag.SPIKE, TraceFlag.BIAS, TraceFlag.REVERSED, TraceFlag.COMMON_MODE),
    *(TraceFlag.DEAD, TraceFlag.NOISY, TraceFlag.NO_ARRIVAL, TraceFlag.CLIPPED, TraceFlag.OUTLIER),
)
# Faults on more than this share of the levels are the rule, and no longer exceptions.
_MANY = 0.3
_MANY_PICKS = 0.1
_MOST_NAMED = 12


def having(ds: xr.Dataset, finding: TraceFlag) -> xr.DataArray:
    """Return True for each recorded trace with this finding."""
    flags = trace_flags(ds)
    return ((flags & int(finding)) != 0) & ((flags & int(TraceFlag.ABSENT)) == 0)


def _levels(ds: xr.Dataset, which: xr.DataArray) -> tuple[np.ndarray, str]:
    """Return the depths where something holds for most traces, and those depths in words."""
    share = which.mean([dim for dim in which.dims if dim != "depth"])
    depths = ds["depth"].values[share.values >= 0.5]
    named = (
        listed((f"{depth:.0f}" for depth in depths), _MOST_NAMED)
        if depths.size <= _MOST_NAMED
        else f"between {depths.min():.0f} and {depths.max():.0f}"
    )
    return depths, f"{named} {depth_units(ds)}"


def coupling_check(judged: xr.Dataset, gather: xr.Dataset, fit: xr.Dataset) -> Check:
    """Say which levels ring, and which others the fit found unlike their neighbours."""
    recorded = trace_flags(judged) & int(TraceFlag.ABSENT) == 0
    ringing = (having(judged, TraceFlag.RINGING) & left_out(judged)).where(recorded)
    rings, where = _levels(judged, ringing)
    found = [f"The tool rings at {counted(rings.size, 'level')}, left out: {where}."] * bool(
        rings.size
    )
    if (count := int(ringing.sum())) and not rings.size:
        found.append(f"Left out: {counted(count, 'ringing trace')}.")
    kept, where = _levels(
        judged, (having(judged, TraceFlag.RINGING) & ~left_out(judged)).where(recorded)
    )
    if kept.size:
        found.append(f"The tool rings at {where}, which you chose to keep.")
        return Check(DOUBTFUL, " ".join(found), "Compare Q without that choice.", _MANY_PICKS)
    odd = np.empty(0)
    if "level_used" in fit:
        live = (~left_out(gather) & gather["first_break"].notnull()).reindex_like(fit["depth"])
        within = (fit["depth"] >= fit["top"].min()) & fit["level_ca"].notnull()
        odd, where = _levels(fit, (fit["level_used"] == 0) & live & within)
        if odd.size:
            found.append(f"The fit left out {counted(odd.size, 'level')} unlike the rest: {where}.")
    mild = "Milder differences between levels are part of the intervals."
    if (share := (rings.size + odd.size) / judged.sizes["depth"]) > _MANY:
        remedy = "Keep the band under the ringing (band=, --band), or select the clamped levels."
        return Check(DOUBTFUL, " ".join([*found, "The others may be affected too."]), remedy, share)
    if found:
        return Check(CORRECTED, " ".join([*found, mild]))
    if not was_applied(judged, "clean"):
        return _NOT_CLEANED
    if "ringing" in _ignored(judged):
        return Check(UNCHECKED, "The search for ringing levels was switched off.")
    if _clear_levels(gather) < FEWEST_LEVELS:
        return Check(UNCHECKED, "Too few levels have a clear arrival to compare.")
    return Check(PASSED, f"No level rings. {mild}")


def _ignored(judged: xr.Dataset) -> list[str]:
    """Return the findings that ``clean`` was told not to look for."""
    steps = map(parsed_step, str(judged.attrs.get("history", "")).splitlines())
    given = " ".join(str(options.get("ignore", "")) for verb, options in steps if verb == "clean")
    return re.findall(r"\w+", given)


def _clear_levels(ds: xr.Dataset) -> int:
    """Count the levels with a sound pick, in the gather that has most."""
    clear = ds["first_break"].notnull() & ~having(ds, TraceFlag.DOUBTFUL_PICK)
    return int(clear.sum("depth").max())


def picks_check(total: xr.Dataset, answer: xr.Dataset, picked_here: bool) -> Check:
    """Say whether the first breaks follow one arrival."""
    remedy = (
        "Look at the picks on the section. Give a few rough ones as a guide (guide=, --guide), or "
        "edit the time-depth table and pass it back (picks=, --picks)."
    )
    doubtful = having(total, TraceFlag.DOUBTFUL_PICK)
    backwards = (answer["flag"] & (Flag.NO_TRAVELTIME | Flag.GEOMETRY)) == Flag.NO_TRAVELTIME
    backwards &= answer["delta_t"] < 0
    if backwards.any() and doubtful.mean() <= _MANY_PICKS:
        found = f"In {layers_named(answer, backwards)}, the first breaks get earlier with depth."
        return Check(DOUBTFUL, found, remedy, 2 + float(backwards.mean()))
    if not picked_here:
        return Check(UNCHECKED, "The first breaks were given, and are used as they are.")
    if not doubtful.any():
        if _clear_levels(total) < FEWEST_LEVELS:
            return Check(UNCHECKED, "There are too few levels to follow an arrival down the well.")
        return Check(PASSED, "The first breaks follow one arrival down the well.")
    found = f"{counted(int(doubtful.sum()), 'pick')} of {doubtful.size:,} left the trend"
    if (share := float(doubtful.mean())) <= _MANY_PICKS:
        return Check(CORRECTED, f"{found}, and were mended or left out.")
    return Check(DOUBTFUL, f"{found}.", remedy, 4 * share)


def noise_check(judged: xr.Dataset, total: xr.Dataset, answer: xr.Dataset) -> Check:
    """Count what was repaired and left out, and see whether enough signal remains."""
    faint = (answer["flag"] & Flag.LOW_SIGNAL) != 0
    remedy = "Narrow the band (band=, --band), or use fewer, thicker layers."
    if faint.any():
        where = layers_named(answer, faint)
        found = f"In {where}, part of the band lies near or under the noise."
        return Check(DOUBTFUL, found, remedy, 1 + float(faint.mean()))
    if not was_applied(judged, "clean"):
        return _NOT_CLEANED
    counts = {TRACE_FINDINGS[each]: int(having(judged, each).sum()) for each in _NOISE}
    faults = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    tube = having(judged, TraceFlag.TUBE_WAVE).any()
    lost, where = _levels(total, having(total, TraceFlag.LEFT_OUT))
    parts = [
        f"Traces with faults: {faults}." * bool(faults),
        "A tube wave was found, and kept out of the picks and of Q." * bool(tube),
        f"No usable trace at {counted(lost.size, 'level')}: {where}." * bool(lost.size),
    ]
    skipped = [name.replace("_", " ") for name in _ignored(judged) if name != "ringing"]
    unsought = f" Not looked for: {listed(skipped, 12)}." * bool(skipped)
    if not (found := " ".join(filter(None, parts))):
        return Check(
            PASSED, "No trace needed repair, and the band stands above the noise." + unsought
        )
    if (share := lost.size / total.sizes["depth"]) > _MANY:
        remedy = "Look at the map of traces. keep= (--keep) overrules a verdict."
        return Check(DOUBTFUL, found, remedy, share)
    return Check(CORRECTED, found + unsought)


def gain_doubt(judged: xr.Dataset) -> dict[str, Check]:
    """Name a gain that varies in time. Mild ones go unseen, so this check is never passed."""
    if not having(judged, TraceFlag.TIME_GAIN).any():
        return {}
    found = "The traces have a gain that varies in time, such as AGC, which reshapes each pulse."
    remedy = (
        "Ask for the traces without gain. If they have none, say so: "
        'settings={"clean": {"ignore": "time_gain"}}, or --set clean.ignore=time_gain.'
    )
    return {"gain": Check(DOUBTFUL, found, remedy, 4.0)}
