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
from xqattn.io.seismic.segy.samples import decode

RECORD, CHANNEL, SOURCE_POINT, CDP, TRACE_ID, OFFSET = 9, 13, 17, 21, 29, 37
ELEVATION, SOURCE_ELEVATION, DATUM, ELEVATION_SCALAR, COORDINATE_SCALAR = 41, 45, 53, 69, 71
SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y, COORDINATE_UNITS = 73, 77, 81, 85, 89
DELAY, SAMPLE_COUNT, SAMPLE_INTERVAL, WEIGHT, TIME_SCALAR = 109, 115, 117, 169, 215
LAG_A, LAG_B, GAIN, CORRELATED, SWEEP_LENGTH = 105, 107, 121, 125, 131
YEAR, DAY = 157, 159

#: The fields that the reader looks at unasked.
USUAL_BYTES = (
    *(9, 13, 17, 21, 29, 37, 41, 45, 53, 69, 71, 73, 77, 81, 85, 89),
    *(105, 107, 109, 115, 117, 121, 125, 131, 157, 159, 169, 215),
)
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

    def __str__(self) -> str:
        """Name the bytes, as the standard does."""
        return f"bytes {self.byte}-{self.byte + _TYPE_BYTES[self.type] - 1}"


@functools.cache
def standard_names() -> dict[int, str]:
    """Return segyio's name for the field that starts at each byte."""
    import segyio

    return dict(sorted((byte, name) for name, byte in segyio.tracefield.keys.items()))


@functools.cache
def standard_field(byte: int) -> Field:
    """Return the field that the standard puts at a byte, or else a 32-bit integer."""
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
        wanted = {(f.byte, f.type) for f in (*map(standard_field, USUAL_BYTES), *fields)}
        parts = [_read_columns(layout, wanted) for layout in layouts]
        self._columns = {key: _joined([part[key] for part in parts]) for key in wanted}
        counts = [layout.count for layout in layouts]
        self.file = np.repeat(np.arange(len(layouts), dtype=np.int32), counts)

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
            values = stored * field.scale
        elif ELEVATION <= field.byte < ELEVATION_SCALAR:
            values = scaled(stored, self[ELEVATION_SCALAR])
        elif SOURCE_X <= field.byte < COORDINATE_UNITS or field.byte in (181, 185):
            values = scaled(stored, self[COORDINATE_SCALAR])
        elif field.byte in TIME_BYTES:
            values = time_scaled(stored, self[TIME_SCALAR])
        else:
            values = stored.astype(float)
        return np.round(values + field.add, 9)

    def blank(self, traces: Array) -> None:
        """Forget the headers of these traces."""
        self._columns = {key: np.where(traces, 0, c) for key, c in self._columns.items()}


def _read_columns(layout: Layout, wanted: set[tuple[int, str]]) -> dict[tuple[int, str], Array]:
    """Map the file a piece at a time, so that only headers are touched and memory stays flat."""
    width = max(TRACE_HEADER_BYTES, *(byte - 1 + _TYPE_BYTES[kind] for byte, kind in wanted))
    if width > layout.header_bytes:
        raise InputError(
            f"headers= reaches byte {width}, but the trace header of {layout.name} has "
            f"{layout.header_bytes} bytes. Count from the start of the trace header."
        )
    pieces: dict[tuple[int, str], list[Array]] = {key: [] for key in wanted}
    step = max(1, _MAP_BYTES // layout.trace_bytes)
    for at in range(0, layout.count, step):
        shape = (min(step, layout.count - at), layout.trace_bytes)
        offset = layout.start + at * layout.trace_bytes
        raw = np.array(np.memmap(layout.path, np.uint8, "r", offset, shape)[:, :width])
        for byte, kind in wanted:
            column = decode(raw[:, byte - 1 : byte - 1 + _TYPE_BYTES[kind]], kind, layout.order)
            pieces[byte, kind].append(_joined([column[:, 0]]))
    columns = {key: _joined(parts) for key, parts in pieces.items()}
    if not layout.binary and (key := (TIME_SCALAR, "int16")) in columns:
        columns[key] = np.zeros_like(columns[key])  # SU has other uses for bytes 181-240.
    return columns


def _joined(parts: Sequence[Array]) -> Array:
    """Join columns in native byte order. A constant one takes no memory."""
    dtype = parts[0].dtype.newbyteorder("=")
    if all((part == parts[0][0]).all() for part in parts):
        return np.broadcast_to(np.array(parts[0][0], dtype), sum(map(len, parts)))
    return np.concatenate(parts, dtype=dtype)
