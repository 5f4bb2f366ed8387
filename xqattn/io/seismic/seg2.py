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
from xqattn.io.seismic.keywords import UNAPPLIED
from xqattn.io.seismic.obspy_streams import vsp_from_traces
from xqattn.io.seismic.options import ReadOptions

#: Data format code to bytes a sample.
_SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}


def read_seg2(paths: Sequence[str], options: ReadOptions, chunks: Chunks) -> xr.Dataset:
    """Read files of one shot each, whole, as one VSP."""
    allowed = ("depth_units", "depth", "datum", "dt", "start_time", "components", "monitor")
    options.allow_only((*allowed, "headers"), "SEG-2")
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
    import_extra("obspy", "SEG-2")
    file = Path(path)
    require_memory(3 * file.stat().st_size, f"Reading {file.name}", "Split it by shot.")
    content = file.read_bytes()
    _refuse_short_file(content, file.name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Of a revision that it has not met.
            return _parsed(content)
    except Exception as error:  # ObsPy raises bare exceptions.
        raise FileFormatError(
            f"{file.name} is damaged: ObsPy cannot read it ({error!r}). Copy it again."
        ) from error


def _parsed(content: bytes) -> Any:
    """Let ObsPy read the samples, but keep the keywords from it.

    It raises over a date, a delay or an interval that it cannot parse, though the file is sound.
    """
    from obspy.io.seg2.seg2 import SEG2

    found: list[dict[str, Any]] = []

    class Reader(SEG2):
        def parse_free_form(self, text: bytes, keywords: Any) -> None:
            found.append(_keywords(text, self.endian.decode(), self.string_terminator))
            keywords["SAMPLE_INTERVAL"] = "1"

    head = bytearray(content[:32])
    for at, usual in ((8, b"\1\0\0"), (11, b"\1\n\0")):
        head[at : at + 3] = head[at : at + 3] if head[at] in (1, 2) else usual
    stream = Reader().read_file(io.BytesIO(bytes(head) + content[32:]))
    for trace, own in zip(stream, found[1:], strict=True):
        trace.stats.seg2 = found[0] | own
        trace.stats[UNAPPLIED] = True
    return stream


def _keywords(text: bytes, order: str, end: bytes) -> dict[str, Any]:
    """Read strings that each start with the distance to the next."""
    found: dict[str, Any] = {}
    at = 0
    while at + 2 < len(text) and (length := struct.unpack_from(order + "H", text, at)[0]):
        string = text[at + 2 : at + length].partition(end)[0].partition(b"\0")[0].decode("latin-1")
        if words := string.split(None, 1):
            lines = [line.strip() for line in "".join(words[1:]).splitlines() if line.strip()]
            key = words[0].upper()
            found[key] = lines if key == "NOTE" else " ".join(lines)
        at += length
    return {key: value for key, value in found.items() if key.isidentifier()}


def _refuse_short_file(content: bytes, name: str) -> None:
    """ObsPy returns short traces from a file that is cut off."""
    order = "<" if content[:1] == b"\x55" else ">"
    try:
        (count,) = struct.unpack_from(order + "H", content, 6)
        ends, sizes = [], []
        for start in struct.unpack_from(f"{order}{count}I", content, 32):
            _, header, _, samples, code = struct.unpack_from(order + "HHIIB", content, start)
            sizes.append(header + samples * _SAMPLE_BYTES[code])
            ends.append(start + sizes[-1])
        whole = max(ends) <= len(content) and sum(sizes) <= len(content)
    except (struct.error, KeyError, ValueError):
        whole = False
    if not whole:
        raise FileFormatError(
            f"{name} is cut off or damaged: its headers describe traces that its "
            f"{len(content):,} bytes do not hold. Copy it again."
        )
