"""Write a VSP or a gather as SEG-Y revision 1, with IEEE floats, a chunk at a time."""

from __future__ import annotations

import dataclasses
import datetime
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import checked_vsp, sample_interval, trace_name
from xqattn.core.errors import InputError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, length_unit
from xqattn.io.seismic.places import LENGTH_NAMES
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.declared import entry
from xqattn.io.seismic.segy.export_plan import Column, length_scalar, plan_headers
from xqattn.io.seismic.segy.files import COMPONENTS
from xqattn.io.seismic.segy.layout import FILE_HEADER_BYTES, TRACE_HEADER_BYTES
from xqattn.io.seismic.segy.positions import COORDINATES
from xqattn.io.seismic.segy.settings import UNITS
from xqattn.io.store.streaming import Progress, stream

_LONGEST = 2**16 - 1
_IEEE, _SEISMIC, _DEAD, _NEAR_FIELD = 5, 1, 2, 9
_HEADERS_AT_ONCE = 2**14


def for_segy(ds: xr.Dataset) -> xr.Dataset:
    """Keep what SEG-Y can hold: one set of traces, the auxiliary ones, and values by trace."""
    if "time" not in ds.dims or not {"depth", "offset"} & set(ds.dims) or "frequency" in ds.dims:
        raise InputError(
            "SEG-Y holds traces on depth and time, and this dataset has none. Save it as .nc or "
            ".zarr, or a result as .csv."
        )
    if "depth" in ds.dims:
        ds, name = checked_vsp(ds)
    else:
        name = trace_name(ds, dims=("offset", "time"))
    microseconds = sample_interval(ds) * 1e6
    if ds.sizes["time"] > _LONGEST or not 1 <= round(microseconds) <= _LONGEST or not ds[name].size:
        raise InputError(
            f"SEG-Y holds traces of up to {_LONGEST:,} samples, 1 to {_LONGEST:,} µs apart. These "
            f"are {dict(ds[name].sizes)}, {microseconds:g} µs apart. Save them as .nc or .zarr."
        )
    if abs(microseconds - round(microseconds)) > 1e-3:
        warn(
            f"SEG-Y holds the sample interval in whole µs, so other programs will read "
            f"{round(microseconds)} for {microseconds:g}. xqattn takes it from the text header."
        )
    kept = [name]
    if "auxiliary" in ds.data_vars:
        if set(ds["auxiliary"].dims) == {"auxiliary_trace", "time"}:
            kept.append("auxiliary")
        else:
            warn(
                "The auxiliary traces are not written: SEG-Y has one time axis. "
                "Save as .nc to keep them."
            )
    by_trace = set(ds[name].dims) - {"time"}
    if others := [k for k, array in ds.items() if k != name and {*array.dims} == {*ds[name].dims}]:
        with_picks = [others[0], *["first_break"] * ("first_break" in ds.data_vars)]
        warn(
            f"SEG-Y holds one set of traces, so {name} is written and "
            f"{', '.join(map(str, others))} left out. For a second file, save ds[{with_picks}]."
        )
    return ds[[key for key, array in ds.items() if key in kept or set(array.dims) <= by_trace]]


def write_segy(ds: xr.Dataset, path: Path, progress: Progress | None = None) -> None:
    """Write what ``for_segy`` returns. Lazy variables are computed in this process, in one pass."""
    level = "depth" if "depth" in ds.dims else "offset"
    name = trace_name(ds, dims=(level, "time"))
    units = length_unit(ds[level].attrs["units"]) if "units" in ds[level].attrs else None
    ds = _in_one_unit(ds, units)
    traces = ds[name].variable.transpose(..., level, "time")
    dt, start = sample_interval(ds), float(ds["time"][0])
    scalars = {
        at.ELEVATION_SCALAR: length_scalar(*_present(ds, ("depth", "tvd", "source_depth"))),
        at.COORDINATE_SCALAR: length_scalar(*_present(ds, (*COORDINATES, "offset"))),
    }
    whole = entry(
        "TRACES", name, dims=ds[name].dims, units=traces.attrs.get("units"), dt=dt, start=start
    )
    columns, text = plan_headers(ds, name, scalars, whole, _notes(ds, level, units))
    extra = ds["auxiliary"].transpose(..., "time") if "auxiliary" in ds else None
    _create(path, text, traces.shape, 0 if extra is None else len(extra), dt, units)

    targets = [_Samples(path, traces.shape, 0, np.zeros(traces.shape[:-1], bool))]
    sources = [_in_chunks(traces)]
    if extra is not None:
        targets.append(
            _Samples(path, extra.shape, targets[0].dead.size, np.zeros(len(extra), bool))
        )
        sources.append(_in_chunks(extra.variable))
    lazy = [column.values for column in columns if column.values.chunks is not None]
    held = [np.zeros(variable.shape, variable.dtype) for variable in lazy]
    stream(
        [*sources, *(variable.data for variable in lazy)], [*targets, *held], progress, here=True
    )
    for variable, values in zip(lazy, held, strict=True):
        variable.data = values

    sizes = {dim: size for dim, size in traces.sizes.items() if dim != "time"}
    common = _time_fields(ds, dt, start) | {at.SAMPLE_COUNT: traces.shape[-1]}
    unit = {text: code for code, text in UNITS.items()}.get(traces.attrs.get("units", ""), 0)
    fields = _trace_fields(ds, sizes, columns, scalars, targets[0].dead)
    _write_headers(targets[0], common | scalars | {at.VALUE_UNIT: unit} | fields)
    if extra is not None:
        own = {at.RECORD: "record", at.CHANNEL: "channel", at.TRACE_ID: "code"}
        labels = {
            b: extra[key].values
            for b, k in own.items()
            if (key := f"auxiliary_{k}") in extra.coords
        }
        _write_headers(targets[1], common | {at.TRACE_ID: _NEAR_FIELD} | labels)


def _present(ds: xr.Dataset, names: tuple[str, ...]) -> list[Array]:
    return [ds[name].values for name in names if name in ds.variables]


def _in_one_unit(ds: xr.Dataset, units: str | None) -> xr.Dataset:
    """The file states one unit of length. Lengths are small, and are read now."""
    ds = ds.copy()
    for key in (set(LENGTH_NAMES) & set(ds.variables)) - set(ds.dims) if units else ():
        variable = ds.variables[key]
        factor = (
            METRES_PER[length_unit(variable.attrs.get("units", units))] / METRES_PER[str(units)]
        )
        variable.data = variable.values * factor
        variable.attrs["units"] = units
    return ds


def _notes(ds: xr.Dataset, level: str, units: str | None) -> list[str]:
    notes = [f"WELL: {ds.attrs['well']}"] if "well" in ds.attrs else []
    notes += [f"LENGTHS IN {'METRES' if units == 'm' else 'FEET'}"] * bool(units)
    if level == "depth":
        notes.append("RECEIVER ELEVATION UNDER THE ZERO OF DEPTH: BYTES 41-44, SCALAR IN 69-70")
    return [*notes, "EACH VALUE BELOW IS SCALE TIMES THE 32-BIT INTEGER AT ITS TRACE HEADER BYTE"]


def _create(
    path: Path, text: str, shape: tuple[int, ...], extra: int, dt: float, units: str | None
) -> None:
    import segyio

    spec = segyio.spec()
    spec.format, spec.tracecount = _IEEE, math.prod(shape[:-1]) + extra
    spec.samples = np.arange(shape[-1]) * dt * 1000
    # segyio takes these fields as signed.
    interval, samples = (int(np.uint16(n).view(np.int16)) for n in (round(dt * 1e6), shape[-1]))
    with segyio.create(str(path), spec) as file:
        file.text[0] = text
        binary = {
            3213: shape[-2] if shape[-2] < 2**15 else 0,
            3215: 0,
            3217: interval,
            3219: interval,
        }
        binary |= {3221: samples, 3223: samples, 3255: {"m": 1, "ft": 2}.get(str(units), 0)}
        file.bin.update(binary | {3501: 1, 3503: 1})


def _in_chunks(traces: xr.Variable) -> Any:
    return traces.chunk({"time": -1}).data


@dataclasses.dataclass(frozen=True)
class _Samples:
    """Takes blocks of whole traces, and writes them under blank headers from trace ``first`` on."""

    path: Path
    shape: tuple[int, ...]
    first: int
    #: Marks the traces that were all NaN. Other programs expect zeros there.
    dead: Array

    def position(self, trace: int) -> int:
        return FILE_HEADER_BYTES + (self.first + trace) * (TRACE_HEADER_BYTES + 4 * self.shape[-1])

    def __setitem__(self, key: tuple[slice, ...], block: Array) -> None:
        self.dead[key[:-1]] = dead = np.asarray(np.isnan(block).all(axis=-1))
        corner = [part.start or 0 for part in key[:-1]]
        rows = np.zeros((block.shape[-2], TRACE_HEADER_BYTES // 4 + block.shape[-1]), ">f4")
        samples = rows[:, TRACE_HEADER_BYTES // 4 :]
        with self.path.open("r+b") as file:
            for gather in np.ndindex(block.shape[:-2]):
                try:
                    with np.errstate(over="raise"):
                        samples[:] = block[gather]
                except FloatingPointError:
                    raise InputError(
                        "The samples pass 3e38, which SEG-Y's floats cannot hold. Scale them down."
                    ) from None
                samples[dead[gather]] = 0
                trace = np.ravel_multi_index(tuple(np.add(corner, (*gather, 0))), self.shape[:-1])
                file.seek(self.position(int(trace)))
                file.write(rows.data)


def _time_fields(ds: xr.Dataset, dt: float, start: float) -> dict[int, Any]:
    delay = start * 1000
    fitting = [k for k in (1, 10, 100, 1000, 10_000) if abs(delay) * k < 2**15 - 1]
    exact = [k for k in fitting if abs(delay * k - round(delay * k)) < 1e-6]
    if not fitting:
        raise InputError(f"SEG-Y cannot start its traces at {start:g} s. Count time from the shot.")
    ticks = exact[0] if exact else fitting[-1]
    fields = {at.SAMPLE_INTERVAL: round(dt * 1e6), at.DELAY: round(delay * ticks)}
    fields[at.TIME_SCALAR] = -ticks if ticks > 1 else 1
    try:
        day = datetime.date.fromisoformat(str(ds.attrs.get("date"))[:10]).timetuple()
    except ValueError:
        return fields
    return fields | {at.YEAR: day.tm_year, at.DAY: day.tm_yday}


def _trace_fields(
    ds: xr.Dataset,
    sizes: dict[Any, int],
    columns: list[Column],
    scalars: dict[int, int],
    dead: Array,
) -> dict[int, Any]:
    """Fill the standard's fields as other programs expect them, and then the declared ones."""

    def spread(variable: xr.Variable) -> Array:
        return variable.to_base_variable().set_dims(sizes).values

    def whole(key: str, factor: Any) -> Array:
        return spread(
            np.round((ds[key].variable.to_base_variable() * factor).fillna(0)).astype(np.int32)
        )

    *outer, level = sizes
    number = np.arange(dead.size, dtype=np.int32).reshape(dead.shape)
    by_component = sizes[level] * (sizes["component"] if outer[-1:] == ["component"] else 1)
    fields: dict[int, Any] = {
        at.RECORD: 1 + number // by_component,
        at.CHANNEL: 1 + number % by_component,
    }
    codes = xr.Variable((), _SEISMIC)
    if "component" in sizes:
        named = {text: code for code, text in COMPONENTS.items()}
        found = [named.get(str(label), _SEISMIC) for label in ds["component"].values]
        codes = codes if _SEISMIC in found else xr.Variable("component", found)
    fields[at.TRACE_ID] = np.where(dead, _DEAD, spread(codes))
    if level == "depth":
        fields[at.ELEVATION] = whole("depth", -abs(scalars[at.ELEVATION_SCALAR]))
    if "offset" in ds.variables and set(ds["offset"].dims) <= set(sizes):
        fields[at.OFFSET] = whole("offset", 1)
        if "source_azimuth" in ds.variables and not set(COORDINATES) & set(ds.variables):
            bearing = np.radians(ds["source_azimuth"].variable.to_base_variable())
            ticks = abs(scalars[at.COORDINATE_SCALAR]) * np.sign(
                ds["offset"].variable.to_base_variable()
            )
            fields[at.SOURCE_X] = whole("offset", ticks * np.sin(bearing))
            fields[at.SOURCE_Y] = whole("offset", ticks * np.cos(bearing))
    for column in columns:
        encoded = xr.Variable(column.values.dims, column.encoded(column.values.values))
        fields[int(column.entry.number("byte"))] = spread(encoded)
    return fields | {at.COORDINATE_UNITS: 1}


def _write_headers(target: _Samples, fields: dict[int, Any]) -> None:
    number = target.first + 1 + np.arange(target.dead.size).reshape(target.dead.shape)
    fields = {1: number, 5: number} | fields
    with target.path.open("r+b", buffering=0) as file:
        for first in range(0, number.size, _HEADERS_AT_ONCE):
            count = min(_HEADERS_AT_ONCE, number.size - first)
            headers = np.zeros((count, TRACE_HEADER_BYTES), np.uint8)
            for byte, values in fields.items():
                field = at.standard_field(byte)
                part = np.broadcast_to(values, number.shape).flat[first : first + count]
                packed = part.astype(np.dtype(field.type).newbyteorder(">"))
                headers[:, byte - 1 : field.last] = packed.view(np.uint8).reshape(count, -1)
            for trace, header in enumerate(headers, first):
                file.seek(target.position(trace))
                file.write(header.data)
