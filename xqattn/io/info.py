"""Describe any file, also one that ``open_vsp`` refuses."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xqattn.core.errors import XqattnError, XqattnWarning
from xqattn.core.types import Array
from xqattn.io.formats import FORMAT_NAMES, PathLike, file_format, find_files
from xqattn.io.open import open_result, open_vsp
from xqattn.io.seismic.array_files import read_arrays
from xqattn.io.seismic.datum import span
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.records import AUXILIARY_CODES, DEAD_CODES
from xqattn.io.seismic.seg2 import read_stream
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.datasets import trace_depths
from xqattn.io.seismic.segy.files import SegyFiles, read_layouts
from xqattn.io.seismic.segy.headers import Headers, standard_field, standard_names
from xqattn.io.seismic.segy.layout import (
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    Layout,
    decode_text,
    printable,
    text_header,
)
from xqattn.io.wells.las.logs import read_las
from xqattn.io.wells.logs.sources import runs_of


class VaryingField(NamedTuple):
    """A header field that differs between traces, with its values as they are stored."""

    byte: int | None
    name: str
    minimum: float
    maximum: float
    distinct: int


@dataclasses.dataclass
class FileInfo:
    """What a file holds, what ``open_vsp`` makes of it, and why."""

    format: str = "unknown"
    facts: dict[str, str] = dataclasses.field(default_factory=dict)
    text_header: str = ""
    fields: list[VaryingField] = dataclasses.field(default_factory=list)
    #: What is taken for the depth, and why.
    depth: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)
    #: Why the file does not open, with the remedy.
    problem: str | None = None
    dataset: xr.Dataset | None = None


def file_info(
    path: PathLike | Iterable[PathLike],
    *,
    storage_options: dict[str, Any] | None = None,
    **options: Any,
) -> FileInfo:
    """Describe a file as far as it can be read, with the options of ``open_vsp``.

    A fault in the file is reported in ``problem`` and not raised.
    """
    paths = find_files(path, storage_options)
    info = FileInfo()
    if len(paths) > 1:
        info.facts["files"] = str(len(paths))
    if all(map(os.path.isfile, paths)):
        info.facts["size"] = _size(sum(map(os.path.getsize, paths)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XqattnWarning)
        try:
            _examine(info, paths, options, storage_options)
        except XqattnError as error:
            info.problem = str(error)
    ours = [str(one.message) for one in caught if issubclass(one.category, XqattnWarning)]
    info.warnings = list(dict.fromkeys(ours))
    if info.dataset is not None:
        _describe_dataset(info, info.dataset)
    info.facts = {printable(label): printable(text) for label, text in info.facts.items()}
    info.text_header = "\n".join(map(printable, info.text_header.split("\n")))
    return info


def _examine(
    info: FileInfo, paths: Sequence[str], options: dict[str, Any], storage_options: Any
) -> None:
    if len(paths) == 1 and paths[0].lower().endswith((".las", ".dlis")):
        _describe_logs(info, paths[0])
        return
    kind = file_format(paths[0])
    info.format = FORMAT_NAMES[kind]
    reading = ReadOptions(**{key: value for key, value in options.items() if key != "chunks"})
    if kind in ("segy", "su"):
        _describe_segy(info, [p for p in paths if file_format(p) in ("segy", "su")], reading)
    elif kind == "seg2":
        _describe_seg2(info, paths)
    elif kind in ("numpy", "matlab"):
        shapes = (f"{key} {array.shape}" for key, array in read_arrays(paths[0]).items())
        info.facts["arrays"] = ", ".join(shapes)
    elif kind in ("netcdf", "zarr") and len(paths) == 1:
        info.dataset = open_result(paths[0], "auto", storage_options=storage_options)
        if "method" in info.dataset.attrs:
            return
    try:
        info.dataset = open_vsp(paths, storage_options=storage_options, **options)
    except XqattnError:
        if kind in ("segy", "su"):
            info.depth = _depth_reason(paths, reading)
        raise


def _depth_reason(paths: Sequence[str], options: ReadOptions) -> str:
    """Say what would be taken for the depth of a file that is refused for another cause."""
    try:
        files = SegyFiles(paths, options)
        depth = trace_depths(files)
    except XqattnError:
        return ""
    levels = depth.values[files.live]
    return f"{levels.min():g} to {levels.max():g}, from {depth.reason}"


def _describe_segy(info: FileInfo, paths: Sequence[str], options: ReadOptions) -> None:
    if info.format == "SEG-Y":
        with open(paths[0], "rb") as file:
            info.text_header = decode_text(file.read(TEXT_BYTES))
    layouts = [run for path in paths for run in read_layouts(path, options)]
    first = layouts[0]
    info.text_header = text_header(first)
    fields = [standard_field(byte) for byte in standard_names()]
    headers = Headers(layouts, fields)
    extension = [byte for byte in at.USUAL_BYTES if byte > TRACE_HEADER_BYTES]
    codes = headers[at.TRACE_ID]
    counts = [f"{codes.size:,}"] + [
        f"{count:,} {label}"
        for label, marks in (("dead", DEAD_CODES), ("auxiliary", AUXILIARY_CODES))
        if (count := np.count_nonzero(np.isin(codes, marks)))
    ]
    info.facts |= {
        "traces": ", ".join(counts),
        "samples": f"{first.samples:,} a trace, {first.sample_format}",
        "sample interval": _intervals(first, headers),
        "byte order": "big-endian" if first.order == ">" else "little-endian",
    }
    if first.binary:
        info.facts["revision"] = str(first.revision)
    for field in [*fields, *map(standard_field, sorted(extension))]:
        name = standard_names().get(field.byte, f"in revision 2's first extension ({field.type})")
        values = headers.stored(field)
        if values.min() == values.max():
            continue
        floats = headers.as_floats(field.byte, first.sample_format) if field.type == "int32" else {}
        if floats:
            (kind, values), *others = floats.items()
            also = "".join(f"; as {other} {span(numbers)}" for other, numbers in others)
            name = f"{name} (read as {kind}{also * _alike(*floats.values())})"
        info.fields.append(_varying(field.byte, name, values))


def _alike(*readings: Array) -> bool:
    """Tell whether the less likely reading of some words is as evenly spaced as the other."""
    steps = [np.diff(np.unique(values.astype(float))) for values in readings]
    return bool(np.ptp(np.log(steps[-1])) <= np.ptp(np.log(steps[0])) + 0.1)


def _intervals(layout: Layout, headers: Headers) -> str:
    by_trace = ", ".join(map(str, np.unique(headers[at.SAMPLE_INTERVAL])[:4]))
    claims = [f"{by_trace} µs in the trace headers"]
    if layout.binary:
        claims.append(f"{layout.value(3217, 'H')} µs in the binary header")
    if layout.revision == 2 and layout.value(3273, "d"):
        claims.append(f"{layout.value(3273, 'd'):g} µs in its extended field")
    return ", ".join(claims)


def _varying(byte: int | None, name: str, values: Array) -> VaryingField:
    low, high = (float(str(value)) for value in (values.min(), values.max()))
    if values.dtype.kind != "f":
        low, high = int(low), int(high)
    return VaryingField(byte, name, low, high, np.unique(values).size)


def _describe_seg2(info: FileInfo, paths: Sequence[str]) -> None:
    keywords = [dict(trace.stats.seg2) for path in paths for trace in read_stream(path)]
    info.facts["traces"] = f"{len(keywords):,}"
    lines = []
    for key, first in keywords[0].items():
        texts = [str(one.get(key)) for one in keywords]
        if len(set(texts)) == 1:
            lines.append(f"{key} {'; '.join(first) if isinstance(first, list) else first}")
            continue
        try:
            values = np.array([float(text.split()[-1]) for text in texts])
        except (ValueError, IndexError):
            continue
        info.fields.append(_varying(None, printable(key), values))
    info.text_header = "\n".join(lines)


def _describe_logs(info: FileInfo, path: str) -> None:
    info.format = path.rpartition(".")[2].upper()
    curves = (
        f"{m} ({unit or 'no unit'})" for run in runs_of(path) for m, unit in run.units.items()
    )
    info.facts["curves"] = ", ".join(dict.fromkeys(curves))
    logs = read_las(path)
    info.facts["depth"] = _axis_text(logs["depth"])
    for name, key in (("vp", "sonic_curve"), ("density", "density_curve")):
        values, filled = logs[name], float((logs[f"{name}_filled"] > 0).mean())
        source = logs.attrs.get(key, "Gardner's relation")
        info.facts[name] = (
            f"{values.min():.0f} to {values.max():.0f} {values.units}, median "
            f"{values.median():.0f}, from {source}; {filled:.1%} filled in"
        )
    if "well" in logs.attrs:
        info.facts["well"] = logs.attrs["well"]


def _describe_dataset(info: FileInfo, ds: xr.Dataset) -> None:
    facts = {"dims": ", ".join(f"{dim} {size:,}" for dim, size in ds.sizes.items())}
    facts["variables"] = ", ".join(map(str, ds.data_vars))
    for dim in ("depth", "offset", "time", "frequency"):
        if dim in ds.indexes and ds[dim].dtype.kind in "fiu" and ds.sizes[dim]:
            facts[dim] = _axis_text(ds[dim])
    for key in ("offset", "tvd", "source_azimuth", "source_depth"):
        if key in ds.coords and key not in ds.dims and ds[key].notnull().any():
            values = ds[key].values
            facts[key.replace("_", " ")] = (
                f"{span(values[np.isfinite(values)])} {ds[key].attrs.get('units', '')}"
            )
    if "component" in ds.indexes:
        facts["components"] = ", ".join(map(str, ds["component"].values))
    for key in (
        "well",
        "date",
        "sensor",
        "gauge_length",
        "method",
        "band",
        "window",
        "xqattn_version",
    ):
        if key in ds.attrs:
            value = ds.attrs[key]
            facts[key.replace("_", " ")] = f"{value:g}" if isinstance(value, float) else str(value)
    if "history" in ds.attrs and info.format in ("netCDF", "zarr"):
        facts["history"] = "; ".join(str(ds.attrs["history"]).splitlines())
    info.facts |= facts
    info.text_header = info.text_header or str(ds.attrs.get("text_header", ""))
    if "depth" in facts and "method" not in ds.attrs:
        source = ds.attrs.get("depth_source") if info.format not in ("netCDF", "zarr") else None
        info.depth = str(source or "the coordinate named depth")


def _axis_text(axis: xr.DataArray) -> str:
    units = axis.attrs.get("units", "(no unit stated)")
    text = f"{axis.values.min():g} to {axis.values.max():g} {units}"
    steps = np.abs(np.diff(axis.values.astype(float)))
    if steps.size == 0:
        return text
    if np.allclose(steps, steps.mean(), rtol=1e-3, atol=0):
        return f"{text}, every {steps.mean():g}"
    return f"{text}, in steps of {steps.min():g} to {steps.max():g}"


def _size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
