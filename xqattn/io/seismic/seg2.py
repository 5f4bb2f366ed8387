"""Read SEG-2 files through ObsPy."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import FileFormatError
from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.io.chunking import Chunks
from xqattn.io.extras import import_extra
from xqattn.io.seismic.obspy_streams import vsp_from_traces
from xqattn.io.seismic.options import ReadOptions

#: Data format code to bytes a sample.
_SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}


def read_seg2(paths: Sequence[str], options: ReadOptions, chunks: Chunks) -> xr.Dataset:
    """Read files of one shot each, whole, as one VSP."""
    options.allow_only(
        ("depth_units", "depth", "dt", "start_time", "components", "repeats", "monitor"), "SEG-2"
    )
    traces, file, name = read_files(paths)
    return vsp_from_traces(traces, file, options, name, chunks)


def read_files(paths: Sequence[str]) -> tuple[list[Any], Array, str]:
    """Return the traces of some files, the file of each, and a name for them all."""
    size = sum(Path(path).stat().st_size for path in paths)
    require_memory(8 * size, "Reading these SEG-2 files", "Convert a few of them at a time.")
    streams = [read_stream(path) for path in paths]
    file = np.repeat(np.arange(len(streams)), [len(stream) for stream in streams])
    name = Path(paths[0]).name + (f" (and {len(paths) - 1} more)" if len(paths) > 1 else "")
    return [trace for stream in streams for trace in stream], file, name


def read_stream(path: str) -> Any:
    """Return a SEG-2 file as an ObsPy stream, after checking that it is whole."""
    obspy = import_extra("obspy", "SEG-2")
    file = Path(path)
    require_memory(3 * file.stat().st_size, f"Reading {file.name}", "Split it by shot.")
    content = file.read_bytes()
    _refuse_short_file(content, file.name)
    try:
        with warnings.catch_warnings():
            # ObsPy warns that it ignores DELAY and other keywords, which we apply.
            warnings.simplefilter("ignore", UserWarning)
            return obspy.read(io.BytesIO(content), format="SEG2")
    except Exception as error:  # ObsPy raises bare exceptions.
        raise FileFormatError(
            f"{file.name} is damaged: ObsPy cannot read it ({error!r}). Copy it again."
        ) from error


def _refuse_short_file(content: bytes, name: str) -> None:
    """ObsPy returns short traces from a file that is cut off."""
    order = "<" if content[:1] == b"\x55" else ">"
    try:
        (count,) = struct.unpack_from(order + "H", content, 6)
        ends = []
        for start in struct.unpack_from(f"{order}{count}I", content, 32):
            _, header, _, samples, code = struct.unpack_from(order + "HHIIB", content, start)
            ends.append(start + header + samples * _SAMPLE_BYTES[code])
        whole = max(ends) <= len(content)
    except (struct.error, KeyError, ValueError):
        whole = False
    if not whole:
        raise FileFormatError(
            f"{name} is cut off or damaged: its headers describe traces that its "
            f"{len(content):,} bytes do not hold. Copy it again."
        )
