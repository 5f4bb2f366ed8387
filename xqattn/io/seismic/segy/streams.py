"""Read an ObsPy stream that has SEG-Y or SU headers by the code that reads those files."""

from __future__ import annotations

import dataclasses
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.segy.datasets import vsp_from_segy
from xqattn.io.seismic.segy.files import SegyFiles
from xqattn.io.seismic.segy.layout import (
    FILE_HEADER_BYTES,
    SAMPLE_FORMATS,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
)

#: The fields of the binary header that the reader uses, by ObsPy's names.
_BINARY = {
    3253: "amplitude_recovery_method",
    3255: "measurement_system",
    3501: "seg_y_format_revision_number",
}


def has_segy_headers(traces: Sequence[Any]) -> bool:
    """Tell whether every trace has a header from a SEG-Y or SU file, and fits in one."""
    return all("trace_header" in _own(trace) and 0 < len(trace.data) < 2**16 for trace in traces)


def _own(trace: Any) -> Any:
    return trace.stats.get("segy") or trace.stats.get("su") or {}


def vsp_from_stream(
    traces: Sequence[Any], stats: Any, dt: float, options: ReadOptions
) -> xr.Dataset:
    """Return the VSP, in memory. ``stats`` holds the file's own headers, if they are left."""
    plain = all(trace.stats.calib == 1 and not np.ma.is_masked(trace.data) for trace in traces)
    dtype = np.result_type(*{trace.data.dtype for trace in traces}, "i2" if plain else "f4")
    dtype = np.dtype("f4") if dtype == np.float16 else dtype
    code = next(code for code, (kind, _) in SAMPLE_FORMATS.items() if kind == dtype.name)
    head = bytearray(bytes(stats.get("textual_file_header", b""))[:TEXT_BYTES].ljust(TEXT_BYTES))
    head += bytes(FILE_HEADER_BYTES - TEXT_BYTES)
    struct.pack_into(">h", head, 3224, code)
    for byte, key in _BINARY.items():
        value = getattr(stats.get("binary_file_header"), key, 0)
        struct.pack_into(">H", head, byte - 1, value % 2**16)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "The stream"
        with path.open("wb") as file:
            file.write(head)
            for trace in traces:
                samples = trace.data.astype(dtype)
                samples = (
                    samples if plain else np.ma.filled(samples, np.nan) * (trace.stats.calib or 1)
                )
                file.write(_header(trace) + samples.astype(dtype.newbyteorder(">")).tobytes())
        settled = dataclasses.replace(options, dt=dt, sample_format=dtype.name, endian="big")
        return vsp_from_segy(SegyFiles([str(path)], settled), None)


def _header(trace: Any) -> bytearray:
    from obspy.io.segy.header import TRACE_HEADER_FORMAT

    header, packed = _own(trace)["trace_header"], bytearray(TRACE_HEADER_BYTES)
    for length, name, _, start in TRACE_HEADER_FORMAT:
        value = getattr(header, name, 0) if start < 180 or "segy" in trace.stats else 0
        if isinstance(value, bytes):
            little = _own(trace).get("endian", getattr(header, "endian", ">")) == "<"
            words = np.frombuffer(value[:length].ljust(length, b"\0"), "<u4" if little else ">u4")
            packed[start : start + length] = words.astype(">u4").tobytes()
        else:
            packed[start : start + length] = (round(value) % 256**length).to_bytes(length)
    struct.pack_into(">H", packed, 114, len(trace.data))
    return packed
