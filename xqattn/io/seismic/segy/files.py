"""One or more SEG-Y or SU files, seen as one numbered list of traces."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.formats import file_format
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.records import (
    AUXILIARY_CODES,
    DEAD_CODES,
    Labels,
    named_channel,
    records_between,
)
from xqattn.io.seismic.segy import declared
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.headers import Headers, parse_field, standard_field
from xqattn.io.seismic.segy.layout import Layout, segy_layouts, su_layouts, text_header
from xqattn.io.seismic.segy.positions import COORDINATES
from xqattn.io.seismic.segy.samples import (
    likelier_byte_order,
    read_traces,
    sample_dtype,
    with_true_float_format,
)
from xqattn.io.seismic.segy.settings import GAIN_NAMES, trace_gains
from xqattn.io.seismic.segy.timing import damaged_headers, sample_interval
from xqattn.io.seismic.trace_axes import groups
from xqattn.io.seismic.trace_grid import Traces

#: Trace identification codes, bytes 29-30.
COMPONENTS = {
    12: "z",
    14: "x",
    13: "y",
    15: "vertical",
    17: "radial",
    16: "transverse",
    11: "pressure",
}

#: Names in ``headers=`` that become dims, and all that have a meaning.
DIM_NAMES = ("well", "source", "shot", "sweep", "cdp")
HEADER_NAMES = (
    "depth",
    "component",
    "first_break",
    "offset",
    "tvd",
    "delay",
    "trace_id",
    "record",
    "channel",
    "source_depth",
    *COORDINATES,
    *GAIN_NAMES,
    *DIM_NAMES,
)

_SYNONYMS = {"pick": "first_break", "picks": "first_break", "md": "depth"}
_UNIT_CODES = {1: "m", 2: "ft"}
_UNIT_WORDS = {"m": r"\bMET(RE|ER)S?\b", "ft": r"\b(FEET|FOOT|FT)\b"}


def read_layouts(path: str, options: ReadOptions) -> list[Layout]:
    """Return a file's layout, with the true format of its samples: one for each run of a length."""
    if file_format(path) == "su":
        readings = {runs[0]: runs for runs in su_layouts(path, options.endian)}
        if options.sample_format not in (None, "ieee", "float32"):
            raise InputError("SU files hold IEEE floats. Leave sample_format= out.")
        return readings[likelier_byte_order(list(readings))]
    runs = segy_layouts(path, options.endian, options.sample_format)
    layout, count = max(runs, key=lambda run: run.count), sum(run.count for run in runs)
    if count < (promised := layout.value(3213, "h")):
        warn(
            f"{layout.name} may be cut off: it holds {count} traces, and bytes 3213-3214 "
            f"promise {promised} in each record."
        )
    if len(runs) == 1 and (stated := layout.stated_samples) not in (0, layout.samples):
        warn(
            f"The binary header of {layout.name} claims {stated:,} samples a trace. Its trace "
            f"headers and its size agree on {layout.samples:,}, which is used."
        )
    true = (layout if options.sample_format else with_true_float_format(layout)).sample_format
    return [dataclasses.replace(run, sample_format=true) for run in runs]


def _check_names(names: Iterable[str]) -> None:
    """Any other name becomes a coordinate, so a slip in one of ours would pass unnoticed."""
    for name in names:
        if not isinstance(name, str) or name in ("amplitude", "time", "repeat", "auxiliary"):
            raise InputError(f"headers= cannot set {name!r}. Give that field another name.")
        close = difflib.get_close_matches(_SYNONYMS.get(name, name).lower(), HEADER_NAMES, 1, 0.85)
        if close and name not in HEADER_NAMES and not name.startswith(("source_", "receiver_")):
            raise InputError(
                f"headers= has {name!r}. Call it {close[0]!r}, or something unlike that."
            )


def _fields_in(entries: Iterable[declared.Entry]) -> dict[str, object]:
    return {one.name: (one.field, one.words.get("labels")) for one in entries if one.field}


class SegyFiles:
    """The layouts and trace headers of some files, and the fields that ``headers=`` names."""

    def __init__(self, paths: Sequence[str], options: ReadOptions, any_code: bool = False) -> None:
        self.options = options
        self.layouts = [run for path in paths for run in read_layouts(path, options)]
        self.revision = min(layout.revision for layout in self.layouts)
        more = f" (and {len(paths) - 1} more)" if len(paths) > 1 else ""
        self.name = self.layouts[0].name + more
        self.text = text_header(self.layouts[0])
        named = options.headers or {}
        _check_names(named)
        self.fields = {k: parse_field(k, spec) for k, spec in named.items() if spec is not None}
        self.ignored = {key for key, spec in named.items() if spec is None}
        self.declared = self._declarations()
        own = [one.field for one in self.declared if one.field]
        self.headers = Headers(self.layouts, [*self.fields.values(), *own])
        self._take_declared_fields()
        self._check_lengths()
        self.codes = self.column("trace_id", at.TRACE_ID)
        # Some contractors number the components here, where 2 and 3 would mean dead.
        component = self.fields.get("component")
        if (
            component
            and component.byte == at.TRACE_ID
            and not np.isin(self.codes, [*COMPONENTS]).any()
        ):
            self.ignored.add("trace_id")
            self.codes = np.zeros_like(self.codes)
        self.auxiliary = np.isin(self.codes, AUXILIARY_CODES)
        self.auxiliary &= not any_code
        self.live = ~self.auxiliary & ~np.isin(self.codes, DEAD_CODES)
        self.monitor = None
        if self.live.any() and (channel := options.monitor_channel()) is not None:
            self.monitor = named_channel(self.labels(), channel, self.name)
            self.mark_auxiliary(self.monitor)
        if not self.live.any():
            raise FileFormatError(
                f"Bytes 29-30 mark every trace of {self.name} as dead or auxiliary. "
                "If they are wrong, pass headers={'trace_id': None}."
            )
        dead = np.count_nonzero(np.isin(self.codes, DEAD_CODES))
        if dead >= max(int(self.live.sum()), 2) and not self.declared:
            warn(
                f"Bytes 29-30 mark {dead} of the {self.codes.size} traces of {self.name} as dead. "
                "If they number the components instead, pass headers={'component': 29}."
            )

    def _declarations(self) -> list[declared.Entry]:
        """Return what the text header says if we wrote these files, which must then agree."""
        first = declared.parse(self.text)
        for layout in {layout.path: layout for layout in self.layouts[1:]}.values():
            if _fields_in(declared.parse(text_header(layout))) != _fields_in(first):
                raise FileFormatError(
                    f"The text headers of {self.name} declare different fields. "
                    "Open them one by one."
                )
        return first

    def _take_declared_fields(self) -> None:
        """Use the declared fields that ``headers=`` could name, unless they have been wiped."""
        found = {one.name: one.field for one in self.declared if one.field}
        level = found.get("depth") or found.get("offset")
        if level is None or not self.headers.stored(level).any():
            self.declared = []
            return
        usual = ("first_break", "offset", "tvd", "component", *DIM_NAMES)
        # Shots that are to be stacked are told apart by their places alone.
        found.pop("shot" if self.options.repeats == "stack" else "", None)
        for key in (*usual, *["depth"] * (self.options.depth is None)):
            if key in found and not self.mentions(key) and self.headers.stored(found[key]).any():
                self.fields[key] = found[key]

    def declared_time(self, key: str, stored: float, rounding: float) -> float:
        """Return the exact interval or start in the text header, if the field is its rounding."""
        exact = [one.number(key) for one in self.declared if one.kind == "TRACES"]
        return exact[0] if exact and abs(exact[0] - stored) <= rounding else stored

    def _check_lengths(self) -> None:
        damaged = damaged_headers(self.layouts, self.headers)
        if not damaged.any():
            return
        first = int(np.argmax(damaged))
        file = self.headers.file
        layout = self.layouts[self.by_trace(range(len(self.layouts)))[first]]
        finding = (
            f"Trace {first - np.searchsorted(file, file[first]) + 1} of {layout.name} claims "
            f"{self.headers[at.SAMPLE_COUNT][first]} samples, and the file {layout.samples}"
        )
        if self.options.depth is None:
            raise FileFormatError(
                f"{finding}. Its traces differ in length and are cut off, or their headers are "
                "damaged. If only the headers are, list the depths with depth=."
            )
        warn(f"{finding}. The headers of {np.count_nonzero(damaged)} such traces are ignored.")
        self.headers.blank(damaged)

    def mark_auxiliary(self, traces: Array) -> None:
        """Count these traces as auxiliary, whatever their code says."""
        self.auxiliary, self.live = self.auxiliary | traces, self.live & ~traces

    def column(self, key: str, usual: int) -> Array:
        """Return the field that ``headers=`` gives for a key, or else the standard's."""
        if key in self.ignored:
            return np.zeros(self.headers.file.size)
        return self.headers.values(self.fields.get(key) or standard_field(usual))

    def mentions(self, key: str) -> bool:
        """Tell whether ``headers=`` gives a field for a key, or None."""
        return key in self.fields or key in self.ignored

    def is_named(self, byte: int, key: str = "") -> bool:
        """Tell whether ``headers=`` has a use for a standard field's bytes, or mentions a key."""
        last = standard_field(byte).last
        return self.mentions(key) or any(
            field.byte <= last and byte <= field.last for field in self.fields.values()
        )

    def place(self, key: str, usual: int) -> Array:
        """Return a position like ``column``, but zeros if its usual bytes have another use."""
        if self.is_named(usual) and key not in self.fields:
            return np.zeros(self.headers.file.size)
        return np.nan_to_num(self.column(key, usual), posinf=0, neginf=0)

    def by_trace(self, values: Iterable[object]) -> Array:
        """Repeat a value of each layout for its traces."""
        return np.repeat(np.array(list(values)), [layout.count for layout in self.layouts])

    def seconds(self, key: str) -> Array:
        """Return a time field of ``headers=``, whose unit must be known."""
        field = self.fields[key]
        values = self.headers.values(field)
        if field.scale is None and field.byte not in at.TIME_BYTES:
            raise InputError(
                f"The unit of {key} in {field} is unknown; its values reach {values.max():g}. "
                f"Give the scale to seconds: headers={{{key!r}: ({field.byte}, {field.type!r}, "
                "0.001)} for milliseconds."
            )
        return values

    def records(self) -> tuple[Array, Array]:
        """Return each trace's field record: counted over all files, and as its header has it."""
        number = self.column("record", at.RECORD).astype(np.int64)
        if np.ptp(number[self.live]) == 0 and "record" not in {*self.fields, *self.ignored}:
            if np.ptp(self.headers[at.SOURCE_POINT][self.live]):
                number = self.headers[at.SOURCE_POINT]
            elif (between := records_between(self.auxiliary)) is not None:
                number = between
        return groups(self.headers.file, number), number

    def labels(self) -> Labels:
        """Return each trace's file, record, channel and identification code."""
        channel = self.column("channel", at.CHANNEL).astype(np.int64)
        return Labels(self.headers.file, self.records()[1], channel, self.codes)

    def date(self) -> str | None:
        """Return the day of the first live trace that has one, as year-month-day."""
        year, day = self.headers[at.YEAR], self.headers[at.DAY]
        dated = np.flatnonzero(self.live & (year > 1920) & (year < 2200) & (day > 0) & (day < 367))
        if not dated.size:
            return None
        return str(np.datetime64(f"{year[dated[0]]}-01-01") + int(day[dated[0]]) - 1)

    def stated_units(self) -> str | None:
        """Return the unit of length in the binary header, after checking it against the text."""
        units = {_UNIT_CODES.get(int(layout.value(3255, "h"))) for layout in self.layouts}
        if len(units - {None}) > 1:
            raise FileFormatError(
                f"Of {self.name}, some are in metres and some in feet. Open them one by one."
            )
        stated = units.pop() if len(units) == 1 else None
        in_text = None if self.declared else self.units_in_text()
        if stated and in_text not in (None, stated) and self.options.depth_units is None:
            warn(
                f"Bytes 3255-3256 of {self.name} give lengths in {stated}, which is used, but its "
                f"text header speaks of {in_text}. Settle it with depth_units=."
            )
        return stated

    def units_in_text(self) -> str | None:
        """Return the unit of length that the text header mentions, if it mentions only one."""
        found = [unit for unit, word in _UNIT_WORDS.items() if re.search(word, self.text.upper())]
        return found[0] if len(found) == 1 else None

    @functools.cached_property
    def traces(self) -> Traces:
        """Return the traces with their sample interval, delays and gains."""
        options, headers = self.options, self.headers
        if len({layout.samples for layout in self.layouts}) > 1:
            warn(f"The records of {self.name} differ in length. The shorter end in zeros.")
        if options.start_time is not None:
            delay = np.full(headers.file.size, float(options.start_time))
        else:
            delay = (
                self.seconds("delay") if "delay" in self.fields else self.column("delay", at.DELAY)
            )
        if self.declared and options.start_time is None and np.ptp(delay) == 0:
            delay = np.full(delay.size, self.declared_time("start", delay[0], 5e-4))
        exact = self.declared_time("dt", stated := headers[at.SAMPLE_INTERVAL][0] / 1e6, 5.001e-7)
        dt = options.dt or (exact if exact != stated else None)
        reader = _Reader(tuple(self.layouts))
        return Traces(
            read=reader,
            samples=reader.samples,
            dtype=sample_dtype(self.layouts),
            dt=dt or sample_interval(self.layouts, headers, self.live),
            delay=delay,
            name=self.name,
            gain=trace_gains(self),
        )


@dataclasses.dataclass(frozen=True)
class _Reader:
    """Reads traces by their number over all files. Each call opens the files that it needs."""

    layouts: tuple[Layout, ...]

    @functools.cached_property
    def samples(self) -> int:
        return max(layout.samples for layout in self.layouts)

    def __call__(self, numbers: Array) -> Array:
        starts = np.cumsum([0, *(layout.count for layout in self.layouts)])
        files = np.searchsorted(starts, numbers, side="right") - 1
        out = np.zeros((numbers.size, self.samples), sample_dtype(self.layouts))
        for file in np.unique(files):
            rows = np.flatnonzero(files == file)
            read_traces(self.layouts[file], numbers[rows] - starts[file], out, rows)
        return out
