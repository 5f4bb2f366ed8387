"""Open SEG-Y that we wrote as the dataset that it was written from."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError
from xqattn.core.provenance import from_attribute
from xqattn.core.trace_flags import trace_flag_attrs
from xqattn.core.types import Array
from xqattn.io.chunking import Chunks
from xqattn.io.seismic.places import LENGTH_NAMES
from xqattn.io.seismic.records import RECORD_ATTRS, with_auxiliary_traces
from xqattn.io.seismic.segy.declared import Entry
from xqattn.io.seismic.segy.files import SegyFiles
from xqattn.io.seismic.trace_axes import Axis, axis_of, groups, rank
from xqattn.io.seismic.trace_grid import gridded, on_grid, without_constant_dims

_ATTRS: dict[str, Any] = {
    "depth": depth_attrs("m"),
    "first_break": FIRST_BREAK_ATTRS,
    "record": RECORD_ATTRS,
    "trace_flag": trace_flag_attrs(),
    **{name: {"long_name": words} for name, words in LENGTH_NAMES.items()},
}
_TYPES = {"f": np.float64, "i": np.int64, "u": np.uint32, "b": np.bool_}
#: With any other option, or several files, the traces are sorted as in anyone's file.
_HARMLESS = {"auxiliary", "repeats", "dt", "start_time", "sample_format", "endian", "depth_units"}


def as_written(files: SegyFiles, chunks: Chunks) -> xr.Dataset | None:
    """Return the dataset, or None if the file is another's, or is to be read in another way."""
    given = files.options.given()
    if not files.declared or len(files.headers.paths) > 1 or set(given) - _HARMLESS:
        return None
    whole = next(one for one in files.declared if one.kind == "TRACES")
    entries = {one.name: one for one in files.declared if one.kind in ("COORD", "VAR")}
    dims = [dim for dim in whole.dims if dim != "time"]
    if len(dims) != len(set(whole.dims)) - 1 or not dims or whole.name in whole.dims:
        return None
    if not all(dim in entries and entries[dim].field for dim in dims):
        return None
    numbers = np.flatnonzero(~files.auxiliary)
    axes = {dim: _axis(files, entries[dim], numbers) for dim in dims}
    repeated = rank(groups(*(axis.position for axis in axes.values()))).any()
    if repeated or (given.get("repeats") == "stack" and {"shot", "repeat"} & set(dims)):
        return None
    ds = gridded(files.traces, numbers, files.live[numbers], axes, chunks)
    ds["amplitude"].attrs["units"] = whole.word("units", "1")
    try:
        for one in entries.values():
            ds = _with_entry(ds, files, one, numbers, axes)
        ds = ds.transpose(*whole.dims).rename(amplitude=whole.name)
    except (ValueError, KeyError) as error:
        raise FileFormatError(
            f"The text header of {files.name} no longer describes its traces ({error}). Name the "
            "field of the depth, as in headers={'depth': 41}, to open it as any other file."
        ) from error
    if files.options.auxiliary and files.auxiliary.any():
        ds = with_auxiliary_traces(ds, files.traces, files.labels(), files.auxiliary, chunks)
    return ds.assign_attrs(declared_attrs(files), text_header=files.text)


def declared_attrs(files: SegyFiles) -> dict[str, Any]:
    """Return the attributes that the text header keeps, and the names of the steps taken."""
    found: dict[str, Any] = {}
    for one in files.declared:
        if one.kind == "ATTRS" and one.name == "history":
            found["history"] = "\n".join(f"{step}()" for step in one.words.get("steps", ()))
        elif one.kind == "ATTRS":
            text = "text" in one.words
            found[one.name] = one.word("text") if text else from_attribute(one.number("value"))
    return found


def _values(files: SegyFiles, one: Entry, numbers: Array) -> Array:
    assert one.field is not None
    values = files.headers.values(one.field)[numbers]
    return np.where(values == 0, np.nan, values) if "blank" in one.words else values


def _axis(files: SegyFiles, one: Entry, numbers: Array) -> Axis:
    """Depths are sorted, and other labels stay in the order of the file."""
    values = np.nan_to_num(_values(files, one, numbers))
    first = np.sort(np.unique(values, return_index=True)[1])
    return axis_of(values, order=() if one.name == "depth" else values[first].tolist())


def _with_entry(
    ds: xr.Dataset, files: SegyFiles, one: Entry, numbers: Array, axes: dict[str, Axis]
) -> xr.Dataset:
    if one.word("type") == "none":
        return ds.drop_vars(one.name)
    if one.name in axes:
        variable = xr.Variable(one.name, axes[one.name].labels)
    elif one.field is not None:
        variable = without_constant_dims(on_grid(_values(files, one, numbers), axes), *one.dims)
        # Where another program has dropped traces, a value may be missing or lie on more dims.
        variable = variable.transpose(*one.dims, ...)
    else:
        variable = xr.Variable(
            one.dims, 1 + np.arange(len(one.words["labels"])).reshape([-1] * len(one.dims))
        )
    if "labels" in one.words:
        place = np.nan_to_num(variable.values).astype(int) - 1
        if place.min() < 0 or place.max() >= len(one.words["labels"]):
            raise ValueError(f"{one.name} has more values than labels")
        variable = variable.copy(data=np.array(one.words["labels"])[place])
    elif np.isfinite(variable.values).all():
        variable = variable.astype(_TYPES[one.word("type", "f")])
    attrs = {"long_name": one.name, **_ATTRS.get(one.name, {}), "units": one.word("units", "1")}
    if one.name == "depth" or (one.name in LENGTH_NAMES and "units" in one.words):
        in_force = dataclasses.replace(files.options, depth=None if one.name == "depth" else 0)
        same = one.word("units") == files.stated_units()
        attrs["units"] = in_force.units(one.word("units"), files.name) if same else attrs["units"]
    variable.attrs = attrs | ({"wave": one.word("wave")} if "wave" in one.words else {})
    return (ds.assign_coords if one.kind == "COORD" else ds.assign)({one.name: variable})
