"""Fields of the trace header: how users name them, and their values for every trace."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.io.levels import decimal_values
from xqattn.io.seismic.segy.layout import TRACE_HEADER_BYTES, Layout
from xqattn.io.seismic.segy.samples import decode, from_ibm

RECORD, CHANNEL, SOURCE_POINT, CDP, TRACE_ID, OFFSET = 9, 13, 17, 21, 29, 37
ELEVATION, SOURCE_ELEVATION, DATUM, ELEVATION_SCALAR, COORDINATE_SCALAR = 41, 45, 53, 69, 71
SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y, COORDINATE_UNITS = 73, 77, 81, 85, 89
DELAY, SAMPLE_COUNT, SAMPLE_INTERVAL, WEIGHT, TIME_SCALAR = 109, 115, 117, 169, 215
LAG_A, LAG_B, GAIN, CORRELATED, SWEEP_LENGTH = 105, 107, 121, 125, 131
SUMMED, STACKED, DATA_USE, SOURCE_DEPTH, SOURCE_DATUM, STATIC = 31, 33, 35, 49, 57, 103
EARLY_GAIN, YEAR, DAY, VALUE_UNIT, TRANSDUCTION, TRANSDUCTION_UNIT = 123, 157, 159, 203, 205, 211
SOURCE_TYPE, SOURCE_SIZE = 217, 225
#: In revision 2's first extension, counted from the start of the trace.
LONG_RECORD, RECEIVER_DEPTH, LONG_INTERVAL = 257, 281, 385
#: A standard field to the double in that extension which overrides it, unless it is zero.
_LONG_FORMS = {41: 273, 45: 289, 49: 297, 53: 305, 57: 313, 73: 337, 77: 345, 81: 353, 85: 361}
_LONG_FORMS[OFFSET] = 369
_EXTENSION_NAMES = (bytes(8), b"SEG00001", "SEG00001".encode("cp037"))

#: The fields that the reader looks at unasked.
USUAL_BYTES = (
    *(9, 13, 17, 21, 29, 31, 33, 35, 37, 41, 45, 49, 53, 57, 69, 71, 73, 77, 81, 85, 89),
    *(103, 105, 107, 109, 115, 117, *range(121, 161, 2), 169, 203, 205, 209, 211, 215, 217, 225),
    229,
    *(LONG_RECORD, RECEIVER_DEPTH, LONG_INTERVAL, *_LONG_FORMS.values()),
)
#: What we write for NaN.
NO_VALUE = -(2**31)
TIME_BYTES = range(95, 115)

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_TYPE_BYTES = {"ibm": 4, **{t: np.dtype(t).itemsize for t in (*_INTEGERS, "float32", "float64")}}
_TYPE_ALIASES = {"ieee": "float32", "float": "float32", "int": "int32"}
_MAP_BYTES = 2**25


@dataclasses.dataclass(frozen=True)
class Field:
    """A number in the trace header, read as ``add + scale * stored``.

    Without a ``scale``, the scalar that the standard assigns to the byte applies.
    """

    byte: int
    type: str
    scale: float | None = None
    add: float = 0.0

    @property
    def last(self) -> int:
        """The last byte."""
        return self.byte + _TYPE_BYTES[self.type] - 1

    def __str__(self) -> str:
        """Name the bytes, as the standard does."""
        return f"bytes {self.byte}-{self.last}"


@functools.cache
def standard_names() -> dict[int, str]:
    """Return segyio's name for the field that starts at each byte."""
    import segyio

    return dict(sorted((byte, name) for name, byte in segyio.tracefield.keys.items()))


@functools.cache
def standard_field(byte: int) -> Field:
    """Return the field that the standard puts at a byte, or else a 32-bit integer."""
    if byte in (RECEIVER_DEPTH, LONG_INTERVAL, *_LONG_FORMS.values()):
        return Field(byte, "float64")
    if byte == LONG_RECORD:
        return Field(byte, "int64")
    short = byte in standard_names() and byte + 2 in standard_names()
    unsigned = byte in (SAMPLE_COUNT, SAMPLE_INTERVAL)
    return Field(byte, "uint16" if unsigned else "int16" if short else "int32")


def parse_field(name: str, spec: Any) -> Field:
    """Read an entry of ``headers=``: a byte, ``(byte, type, scale, add)``, a dict or a string."""
    parts = [part.strip() or None for part in spec.split(":")] if isinstance(spec, str) else spec
    try:
        if isinstance(parts, Mapping):
            return _checked_field(**parts)
        return _checked_field(*parts) if isinstance(parts, Sequence) else _checked_field(parts)
    except (TypeError, ValueError):
        raise InputError(
            f"headers[{name!r}]={spec!r} is not understood. Give the first byte, counted from 1, "
            f"or (byte, type, scale) such as (41, 'int32', 0.01). Types are {list(_TYPE_BYTES)}."
        ) from None


def _checked_field(byte: Any, type: Any = None, scale: Any = None, add: Any = None) -> Field:
    by_name = {known.lower(): first for first, known in standard_names().items()}
    first = by_name.get(str(byte).lower()) or int(str(byte))
    kind = _TYPE_ALIASES.get(type, type) or standard_field(first).type
    kind = kind if kind == "ibm" else np.dtype(kind).name
    field = Field(first, kind, None if scale is None else float(scale), float(add or 0))
    finite = np.isfinite([field.scale or 1, field.add]).all()
    if first < 1 or kind not in _TYPE_BYTES or field.scale == 0 or not finite:
        raise ValueError(field)
    return field


def scaled(values: Array, scalar: Array) -> Array:
    """Apply a SEG-Y scalar: negative divides, positive multiplies, and zero means one."""
    scalar = scalar.astype(float)
    return values * np.where(scalar > 0, scalar, 1) / np.where(scalar < 0, -scalar, 1)


def time_scaled(milliseconds: Array, scalar: Array) -> Array:
    """Return seconds. The scalar's bytes were once free, so only powers of ten count."""
    known = np.isin(np.abs(scalar), (10, 100, 1000, 10000))
    return scaled(milliseconds, np.where(known, scalar, 1)) / 1000


class Headers:
    """Chosen fields of every trace in a list of files, read in one pass."""

    def __init__(self, layouts: Sequence[Layout], fields: Iterable[Field] = ()) -> None:
        named = {(field.byte, field.type) for field in fields}
        wanted = named | {(field.byte, field.type) for field in map(standard_field, USUAL_BYTES)}
        parts = [_read_columns(layout, wanted, named) for layout in layouts]
        self._columns = {key: _joined([part[key] for part in parts]) for key in wanted}
        #: A file whose traces differ in length has several layouts.
        self.paths = list(dict.fromkeys(layout.path for layout in layouts))
        number = {path: place for place, path in enumerate(self.paths)}
        files = np.array([number[layout.path] for layout in layouts], np.int32)
        self.file = np.repeat(files, [layout.count for layout in layouts])

    def __getitem__(self, byte: int) -> Array:
        """Return a standard field as it is stored."""
        return self.stored(standard_field(byte))

    def stored(self, field: Field) -> Array:
        """Return a field as it is stored."""
        return self._columns[field.byte, field.type]

    def values(self, field: Field | int) -> Array:
        """Return a field with its scale, or with the standard's scalar."""
        field = standard_field(field) if isinstance(field, int) else field
        stored = self.stored(field)
        if stored.dtype == np.float32:
            stored = decimal_values(stored)
        if field.scale is not None:
            values = np.where(stored == np.int64(NO_VALUE), np.nan, stored * field.scale)
        elif ELEVATION <= field.byte < ELEVATION_SCALAR:
            values = scaled(stored, self[ELEVATION_SCALAR])
        elif SOURCE_X <= field.byte < COORDINATE_UNITS or field.byte in (181, 185):
            values = scaled(stored, self[COORDINATE_SCALAR])
        elif field.byte in TIME_BYTES:
            values = time_scaled(stored, self[TIME_SCALAR])
        else:
            values = stored.astype(float)
        longer = (_LONG_FORMS | {RECORD: LONG_RECORD}).get(field.byte)
        if longer and field == standard_field(field.byte):
            long = self[longer]
            values = np.where(long != 0, long, values) if long.any() else values
        with np.errstate(over="ignore", invalid="ignore"):
            return np.round(values + field.add, 9)

    def as_floats(self, byte: int, order: str = "") -> dict[str, Array]:
        """Return the readings of a 32-bit field as floats of everyday size, the likelier first.

        As integers these pass 900 million. If both kinds fit, the more evenly spaced is likelier,
        and then the one that ``order`` names.
        """
        words = self[byte].astype(np.int32).view(np.uint32)
        filled = words != 0
        readings = {"float32": words.view(np.float32)}
        # Few writers leave IBM numbers unnormalised, and those keep one exponent.
        normalised = (words[filled] & 0x00F00000).all()
        if normalised or np.ptp(words[filled] >> 24) == 0:
            readings["ibm"] = from_ibm(words)
        with np.errstate(invalid="ignore"):
            sizes = {kind: np.abs(values[filled]) for kind, values in readings.items()}
            kinds = [kind for kind, size in sizes.items() if ((size > 1e-4) & (size < 1e8)).all()]

        order = order if normalised else "float32"

        def unevenness(kind: str) -> tuple[float, bool]:
            steps = np.diff(np.unique(readings[kind][filled].astype(float)))
            return round(float(np.log(steps).std()), 1) if steps.size else 0.0, kind != order

        return {kind: readings[kind] for kind in sorted(kinds, key=unevenness) if filled.any()}

    def blank(self, traces: Array) -> None:
        """Forget the headers of these traces."""
        self._columns = {key: np.where(traces, 0, c) for key, c in self._columns.items()}


def _read_columns(
    layout: Layout, wanted: set[tuple[int, str]], named: set[tuple[int, str]]
) -> dict[tuple[int, str], Array]:
    """Map the file a piece at a time, so that only headers are touched and memory stays flat."""
    reach = max((Field(*key).last for key in named), default=0)
    if reach > layout.header_bytes:
        raise InputError(
            f"headers= reaches byte {reach}, but the trace header of {layout.name} has "
            f"{layout.header_bytes} bytes. Count from the start of the trace header."
        )
    width = min(max(reach, 2 * TRACE_HEADER_BYTES), layout.header_bytes)
    pieces: dict[tuple[int, str], list[Array]] = {key: [] for key in wanted}
    step = max(1, _MAP_BYTES // layout.trace_bytes)
    for at in range(0, layout.count, step):
        shape = (min(step, layout.count - at), layout.trace_bytes)
        offset = layout.start + at * layout.trace_bytes
        raw = np.array(np.memmap(layout.path, np.uint8, "r", offset, shape)[:, :width])
        # SU has other uses for bytes 181-240, and a contractor's extension for all of its own.
        standard = TRACE_HEADER_BYTES if layout.binary else 180
        standard = width if raw[0, 472:480].tobytes() in _EXTENSION_NAMES else standard
        for byte, kind in wanted:
            if byte > standard and (byte, kind) not in named:
                pieces[byte, kind].append(np.broadcast_to(np.zeros((), kind), len(raw)))
                continue
            column = decode(raw[:, byte - 1 : byte - 1 + _TYPE_BYTES[kind]], kind, layout.order)
            if byte > TRACE_HEADER_BYTES and (byte, kind) not in named:
                with np.errstate(invalid="ignore"):
                    column = np.where(np.abs(column) < 1e12, column, 0)
            pieces[byte, kind].append(_joined([column[:, 0]]))
    return {key: _joined(parts) for key, parts in pieces.items()}


def _joined(parts: Sequence[Array]) -> Array:
    """Join columns in native byte order. A constant one takes no memory."""
    dtype = parts[0].dtype.newbyteorder("=")
    if all((part == parts[0][0]).all() for part in parts):
        return np.broadcast_to(np.array(parts[0][0], dtype), sum(map(len, parts)))
    return np.concatenate(parts, dtype=dtype)
