"""Decide what goes where in the headers of a SEG-Y file that is to be written."""

from __future__ import annotations

import dataclasses
import re
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.segy import declared
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.declared import Entry, entry
from xqattn.io.seismic.segy.positions import COORDINATES

_LARGEST = 2**31 - 1
#: The standard leaves these two fields free.
_OWN_FIELDS = {"depth": 233, "first_break": 237}
_STANDARD_FIELDS = {"record": at.RECORD, "tvd": at.ELEVATION, "source_depth": at.SOURCE_DEPTH}
#: The numbers of source point, midpoint, line and so on, for which a VSP has no use.
_SPARE_FIELDS = (189, 193, 197, 181, 185, 21, 25, 17)
#: What later steps depend on. It is given a field first, and is missed aloud.
_NEEDED = (
    *("first_break", "offset", "tvd", "source_azimuth", "source_depth", *COORDINATES),
    *("trace_flag", "time_shift", "wave", "record", "fold"),
)
_KEPT_ATTRS = ("well", "uwi", "date", "sensor", "gauge_length")


@dataclasses.dataclass(frozen=True)
class Column:
    """A variable, and the statement of the field that holds it."""

    entry: Entry
    values: xr.Variable

    def encoded(self, values: Array) -> Array:
        """Return values as the field's integers."""
        assert self.entry.field is not None
        known = np.isfinite(values)
        whole = np.round(np.where(known, values, 0) / self.entry.field.scale)
        if np.abs(whole).max(initial=0) > _LARGEST:
            raise InputError(
                f"{self.entry.name} reaches {np.abs(values[known]).max():g}, which no field of "
                "SEG-Y holds. Correct it or drop it."
            )
        if "blank" in self.entry.words:
            return np.where(known, np.where(whole == 0, 1, whole), 0).astype(np.int32)
        return np.where(known, whole, at.NO_VALUE).astype(np.int32)


def length_scalar(*lengths: Any) -> int:
    """Return the SEG-Y scalar that keeps the most decimals of these lengths."""
    most = max((float(np.nanmax(np.abs(np.r_[0, np.ravel(one)]))) for one in lengths), default=0)
    return next((-k for k in (10_000, 1000, 100, 10) if most * k <= _LARGEST), 1)


def plan_headers(
    ds: xr.Dataset, name: str, scalars: dict[int, int], whole: Entry, notes: list[str]
) -> tuple[list[Column], str]:
    """Give fields to the dims, and then to other variables. Return the text header too."""
    dims = [str(dim) for dim in ds[name].dims if dim != "time"]
    others = [
        str(key)
        for key, variable in ds.variables.items()
        if key not in dims and set(variable.dims) <= set(dims) and variable.dtype.kind in "fiubUOT"
    ]
    others.sort(key=lambda key: ((*_NEEDED, key).index(key), key not in ds.coords))
    entries, columns, spare = [whole, *_attributes(ds)], [], list(_SPARE_FIELDS)
    if not declared.fits(notes, entries):
        raise InputError(
            "The well's name and attributes overfill SEG-Y's text header. Shorten them."
        )
    for key in [*dims, *others]:
        for column in _forms(ds, key, scalars, spare[0] if spare else None):
            if declared.fits(notes, [*entries, column.entry]):
                entries.append(column.entry)
                columns += [column] * (column.entry.field is not None)
                spare = spare[1:] if spare and column.entry.word("byte") == str(spare[0]) else spare
                if key in ds.coords and column.entry.word("type") == "none":
                    warn(f"SEG-Y has no room for the labels of {key}, so they are counted from 1.")
                break
        else:
            if key in dims:
                raise InputError(f"SEG-Y has no field left for the dim {key!r}. Select along it.")
            if key in _NEEDED:
                warn(f"SEG-Y has no room left for {key}. Save as .nc or .zarr to keep it.")
    return columns, declared.text_of(notes, entries)


def _attributes(ds: xr.Dataset) -> list[Entry]:
    found = [
        entry("ATTRS", key, **{"value" if isinstance(value, Real) else "text": value})
        for key in _KEPT_ATTRS
        if isinstance(value := ds.attrs.get(key), str | Real)
    ]
    steps = dict.fromkeys(re.findall(r"(?m)^(\w+)\(", str(ds.attrs.get("history", ""))))
    taken = [step for step in steps if not step.startswith(("open_", "from_", "read_"))]
    return found + [entry("ATTRS", "history", steps=taken)] * bool(taken)


def _forms(ds: xr.Dataset, key: str, scalars: dict[int, int], spare: int | None) -> list[Column]:
    """Return the ways to keep a variable, the most faithful first."""
    variable = ds[key].variable.to_base_variable()
    common = {"dims": variable.dims, "units": variable.attrs.get("units")}
    kind = "COORD" if key in ds.coords or key in ds.dims else "VAR"
    counted = xr.Variable(variable.dims, 1 + np.arange(variable.size).reshape(variable.shape))
    by_count = [Column(entry(kind, key, byte=spare, type="none"), counted)] * (
        key in ds.dims and bool(spare)
    )
    if key in ds.dims and (key not in ds.coords or not ds.indexes[key].is_unique):
        return by_count
    if variable.dtype.kind not in "fiub":
        if variable.ndim > 1 or variable.chunks or (key in ds.dims and not spare):
            return []
        labels = [str(label) for label in variable.values.ravel()]
        byte = spare if key in ds.dims else None
        return [Column(entry(kind, key, byte=byte, labels=labels, **common), counted), *by_count]
    byte = _OWN_FIELDS.get(key) or _STANDARD_FIELDS.get(key) or COORDINATES.get(key) or spare
    if byte is None or (scale := _scale(variable, key, byte, scalars)) is None:
        return by_count
    # Other programs take zero for a blank, in their own fields and in a pick.
    gaps = key == "first_break" or (
        byte != spare and key != "record" and bool(variable.isnull().any())
    )
    words = {"byte": byte, "scale": None if scale == 1 else f"{scale:g}", **common}
    words |= {"type": None if variable.dtype.kind == "f" else variable.dtype.kind}
    words |= {"blank": 0 if gaps else None, "wave": variable.attrs.get("wave")}
    column = Column(entry(kind, key, **words), variable)
    if key in ds.dims and np.unique(column.encoded(variable.values)).size < variable.size:
        return by_count
    return [column]


def _scale(variable: xr.Variable, key: str, byte: int, scalars: dict[int, int]) -> float | None:
    """Return the value of a field's last digit, or None if no field can hold the variable."""
    if key in COORDINATES or key in ("tvd", "source_depth"):
        scalar = scalars[at.COORDINATE_SCALAR if key in COORDINATES else at.ELEVATION_SCALAR]
        return (-1 if byte == at.ELEVATION else 1) / abs(scalar)
    whole = variable.dtype.kind != "f" or key in ("record", "trace_flag")
    if variable.chunks is not None:
        return (
            1 if whole else 1e-6 if variable.attrs.get("units") == "s" or key in _NEEDED else None
        )
    most = float(np.abs(variable.values[np.isfinite(variable.values)].astype(float)).max(initial=0))
    # One scale serves every file of a survey, as far as it can.
    finest = 4 if key in ("depth", "offset") else 6
    scales = [1.0] if whole else [10.0**-digits for digits in range(finest, -1, -1)]
    return next((scale for scale in scales if most / scale <= _LARGEST), None)
