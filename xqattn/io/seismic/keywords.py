"""What the keywords of SEG-2 traces say: positions, gains, polarity and settings."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.seismic import recording
from xqattn.io.seismic.datum import Depth, Heights, positive_down, span, surface_elevations
from xqattn.io.seismic.options import ReadOptions, stated_length
from xqattn.io.seismic.places import Places
from xqattn.io.seismic.recording import Setting
from xqattn.io.seismic.trace_axes import groups
from xqattn.io.seismic.trace_grid import Traces

#: Set in the stats of a trace whose interval and descaling factor are still only keywords.
UNAPPLIED = "seg2_keywords_only"

_FILTERS = (
    *("ALIAS_FILTER", "BAND_REJECT_FILTER", "HIGH_CUT_FILTER", "LOW_CUT_FILTER", "NOTCH_FREQUENCY"),
    *("DIGITAL_BAND_REJECT_FILTER", "DIGITAL_HIGH_CUT_FILTER", "DIGITAL_LOW_CUT_FILTER"),
)
#: What a recorder may write after a number, in the unit that the standard gives it.
_UNIT_WORDS = {
    **dict.fromkeys(("SAMPLE_INTERVAL", "DELAY", "SKEW"), "s|secs?|seconds?"),
    "DESCALING_FACTOR": r"mv(/\w+)?",
    "STACK": "shots?|sum(med)?",
}
_EQUIPMENT = ("SOURCE", "RECEIVER", "RECEIVER_SPECS")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


def keyword(trace: Any, key: str) -> str:
    """Return a keyword's text, which is empty if the trace lacks it."""
    return str(trace.stats.get("seg2", {}).get(key, "")).strip()


def numbers_in(trace: Any, key: str, remedy: str | None = None) -> list[float]:
    """Return a keyword's numbers. Other text is refused with the ``remedy``, or else gives none."""
    text = keyword(trace, key)
    text = re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", text)
    if key in _UNIT_WORDS:
        text = re.sub(rf"(?i)(?<=[\d.]) *({_UNIT_WORDS[key]})$", "", text)
    # A lone comma within a word is a decimal mark, and other commas part the numbers.
    words = [
        part
        for word in text.split()
        for part in (
            [word.replace(",", ".")] if re.fullmatch(r"[^,.]+,[^,.]+", word) else word.split(",")
        )
        if part
    ]
    if all(_NUMBER.fullmatch(word) and abs(float(word)) < 1e30 for word in words):
        return [float(word) for word in words]
    if remedy is None:
        return []
    raise FileFormatError(f"The SEG-2 keyword {key} is {text[:40]!r}, not a number. {remedy}")


def _first(traces: Sequence[Any], key: str, blank: float) -> Array:
    return np.array([next(iter(numbers_in(trace, key)), blank) for trace in traces])


def whole_numbers(traces: Sequence[Any], key: str) -> Array:
    """Return a count of each trace, or 0."""
    return _first(traces, key, 0).clip(0, 2**31).astype(np.int64)


def interval(trace: Any) -> float:
    """Return the sample interval in seconds, or 0 if none is stated."""
    if UNAPPLIED not in trace.stats:
        return float(trace.stats.delta)
    return next(iter(numbers_in(trace, "SAMPLE_INTERVAL", "Pass dt=, in seconds.")), 0.0)


def is_reversed(traces: Sequence[Any]) -> Array:
    """Mark the traces that were recorded with reversed polarity."""
    in_words = [keyword(trace, "POLARITY").upper().startswith(("REV", "NEG")) for trace in traces]
    return (_first(traces, "POLARITY", 1) < 0) | in_words


def _descaling(traces: Sequence[Any]) -> Array:
    stated = _first(traces, "DESCALING_FACTOR", 1)
    factor = np.where(
        [UNAPPLIED in t.stats for t in traces], stated, [t.stats.calib for t in traces]
    )
    return np.where(factor != 0, factor, 1.0)


def _summed(traces: Sequence[Any], options: ReadOptions) -> Array:
    """Return the number of shots in each sum, if these differ and the user has not objected."""
    stack = np.maximum(_first(traces, "STACK", 1), 1)
    return (
        stack if np.ptp(stack) and "summed" not in (options.headers or {}) else np.ones(stack.size)
    )


def gains(traces: Sequence[Any], options: ReadOptions) -> Array:
    """Return what each trace's samples are multiplied by."""
    return _descaling(traces) * np.where(is_reversed(traces), -1, 1) / _summed(traces, options)


def length_units(traces: Sequence[Any], asked: str | None) -> tuple[str | None, float]:
    """Return the unit of length that the traces state, and the factor that gives it."""
    stated = {keyword(trace, "UNITS").lower() for trace in traces}
    if len(known := {stated_length(word, asked) for word in stated} - {(None, 1.0)}) > 1:
        raise FileFormatError(f"The files differ in UNITS: {sorted(stated)}. Open them one by one.")
    return known.pop() if known and len(stated) == 1 else (None, 1.0)


def _locations(traces: Sequence[Any], key: str, live: Array, remedy: str | None = None) -> Array:
    """Return a row of numbers for each trace, or empty rows if the live ones differ in form."""
    rows = [
        numbers_in(t, key, remedy if alive else None) for t, alive in zip(traces, live, strict=True)
    ]
    lengths = {len(row) for row, alive in zip(rows, live, strict=True) if alive}
    width = lengths.pop() if len(lengths) == 1 else 0
    return np.array([row if len(row) == width else [0.0] * width for row in rows])


def receiver_depths(
    traces: Sequence[Any], live: Array, scale: float, listed: Traces, datum: float | str | None
) -> Depth:
    """Take the third of three coordinates, or the only one."""
    remedy = "List the depths with depth=: one a trace, or one a level."
    place = scale * _locations(traces, "RECEIVER_LOCATION", live, remedy)
    if place.shape[1] not in (1, 3) or not place[live, -1].any():
        raise InputError(f"{listed.name} gives no depths. {remedy}")
    values = np.round(place[:, -1], 9)
    if place.shape[1] == 1 and datum is None:
        warn(
            f"The RECEIVER_LOCATION of {listed.name}, {span(values[live])}, is taken for the "
            "depth. If it is a position along a line, list the depths with depth=."
        )
    if place.shape[1] == 1 and _locations(traces, "SOURCE_LOCATION", live)[live, :2].any():
        warn(
            f"The SOURCE_LOCATION of {listed.name} is not used, since the receivers have no place "
            "on the map. Give the offset with ds.attn.locate()."
        )
    surfaces = places(traces, live, scale).surfaces
    heights = Heights(
        values, live, listed.name, "RECEIVER_LOCATION", "either", surfaces, listed.onsets
    )
    depth = positive_down(heights, datum)
    return depth._replace(values=np.where(live | (values != 0), depth.values, 0))


def places(traces: Sequence[Any], live: Array, scale: float) -> Places:
    """Return the positions of sources and receivers."""
    source, receiver = (
        scale * _locations(traces, key, live) for key in ("SOURCE_LOCATION", "RECEIVER_LOCATION")
    )
    ground = source[:, 2] if source.shape[1] == 3 else np.zeros(live.size)
    surfaces = surface_elevations([scale * _first(traces, "DATUM", 0)[live], ground[live]])

    def on_map(rows: Array) -> Array:
        return rows[:, 0] + 1j * (rows[:, 1] if rows.shape[1] > 1 else 0)

    if receiver.shape[1] != 3:
        return Places(surfaces=surfaces)
    if source.shape[1] not in (1, 2, 3):
        return Places(receiver=on_map(receiver), elevation=receiver[:, 2], surfaces=surfaces)
    return Places(on_map(source), on_map(receiver), None, None, receiver[:, 2], surfaces, ground)


def source_positions(traces: Sequence[Any], record: Array, live: Array) -> Array:
    """Number the places of the source. A dead trace takes that of its record."""
    source = groups(np.array([str(numbers_in(trace, "SOURCE_LOCATION")) for trace in traces]))
    of_record = np.full(record.max() + 1, source[live][0])
    of_record[record[live]] = source[live]
    return groups(np.where(live, source, of_record[record]))


def warn_of_settings(
    traces: Sequence[Any], numbers: Array, gather: Array, listed: Traces, options: ReadOptions
) -> None:
    """Name what the keywords record, would bias Q, and the reader does not undo."""

    def text(key: str) -> Array:
        words = [
            " ".join(f"{n:g}" for n in numbers_in(t, key) if n)
            if numbers_in(t, key)
            else keyword(t, key).upper()
            for t in traces
        ]
        return np.array([word or "none" for word in words])

    name = listed.name
    settings = [Setting("filter", key, text(key), recording.COLOURS) for key in _FILTERS]
    settings += [Setting("equipment", key, text(key), recording.COLOURS) for key in _EQUIPMENT]
    settings += [
        Setting("scale", key, text(key), recording.SCALES)
        for key in ("DESCALING_FACTOR", "STACK")
        if any(keyword(t, key) and not numbers_in(t, key) for t in traces)
    ]
    # The descaling factor includes the gain, if it is filled in.
    if not recording.changes(_descaling(traces)[numbers], gather):
        settings.append(Setting("gain", "FIXED_GAIN", text("FIXED_GAIN"), recording.SCALES))
    settings.append(
        Setting("statics", "STATIC_CORRECTIONS", text("STATIC_CORRECTIONS"), recording.SHIFTS)
    )
    if np.ptp((skew := _first(traces, "SKEW", 0))[numbers]) > listed.dt:
        settings.append(Setting("timing skew", "SKEW", skew, recording.SHIFTS, "s"))
    recording.warn_of_changes(settings, numbers, gather, name)
    for method in set(text("AMPLITUDE_RECOVERY")[numbers]) - {"none", "NONE"}:
        recording.warn_of_gain_recovery(f"the gain {str(method)!r}", "AMPLITUDE_RECOVERY", name)
    if np.ptp(summed := _summed(traces, options)[numbers]):
        warn(
            f"The traces of {name} sum {span(summed)} shots (STACK), and each is divided by its "
            "number. If the recorder has done that already, pass headers={'summed': None}."
        )


def date(trace: Any) -> str | None:
    """Return the day of the recording as year-month-day, unless it could be read two ways."""
    if "seg2" not in trace.stats:
        return str(trace.stats.starttime.date) if trace.stats.starttime.year > 1970 else None
    parts = re.findall(r"[0-9]{1,4}|[a-z]+", keyword(trace, "ACQUISITION_DATE").lower())[:3]
    if len(parts) < 3:
        return None
    year, *rest = parts if len(parts[0]) == 4 and parts[0].isdigit() else parts[::-1]
    orders = [rest] if year == parts[0] else [rest, rest[::-1]]
    days = set()
    for month, day in orders:
        if any(part.isalpha() for part in rest) and not month.isalpha():
            continue
        try:
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            days.add(datetime.date(int(year), number, int(day)))
        except ValueError:
            continue
    return str(days.pop()) if len(days) == 1 and int(year) > 1970 else None
