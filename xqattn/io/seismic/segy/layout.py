"""Where a SEG-Y or SU file keeps its traces, worked out from its headers and its size."""

from __future__ import annotations

import dataclasses
import itertools
import re
import struct
from pathlib import Path
from typing import BinaryIO

from xqattn.core.errors import FileFormatError, InputError, warn

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
MOST_TEXT_RECORDS, _MOST_EXTRA_HEADERS = 1000, 100
_LABEL_BYTES, _TAPE_LABEL = 128, re.compile(rb"[ \d]{4}SY\d\.\d(RECORD|FIXREC)")
#: A trace header may hold only zeros before its number of samples.
_SHORTEST_PADDING, _LONGEST_PADDING = 116, 2**20

#: Code in bytes 3225-3226 to name and bytes a sample.
SAMPLE_FORMATS = {
    1: ("ibm", 4),
    2: ("int32", 4),
    3: ("int16", 2),
    5: ("float32", 4),
    6: ("float64", 8),
    7: ("int24", 3),
    8: ("int8", 1),
    9: ("int64", 8),
    10: ("uint32", 4),
    11: ("uint16", 2),
    12: ("uint64", 8),
    15: ("uint24", 3),
    16: ("uint8", 1),
}
_SAMPLE_BYTES = dict(SAMPLE_FORMATS.values())
_USUAL_FORMATS = ("ibm", "float32", "int32", "int16", "float64", "int8")
_ORDERS = {"big": ">", "little": "<"}


@dataclasses.dataclass(frozen=True)
class Layout:
    """All that a task needs to read traces. Unlike an open file, it pickles."""

    path: str
    size: int
    order: str
    sample_format: str
    samples: int
    start: int = 0
    count: int = 0
    header_bytes: int = TRACE_HEADER_BYTES
    #: The 400 bytes of the binary header. SU has none.
    binary: bytes = b""
    #: Where the text header starts: a copy of a tape may have its label in front.
    origin: int = 0

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return Path(self.path).name

    @property
    def trace_bytes(self) -> int:
        """The length of one trace with its headers."""
        return self.header_bytes + self.samples * _SAMPLE_BYTES[self.sample_format]

    @property
    def revision(self) -> int:
        """The major revision. Writers differ on which of its two bytes comes first."""
        pair = self.binary[300:302] or b"\0"
        return max(pair) if max(pair) <= 2 and min(pair) <= 1 else 0

    @property
    def stated_samples(self) -> int:
        """The number of samples a trace, as the binary header gives it."""
        return int((self.revision == 2 and self.value(3269, "I")) or self.value(3221, "H"))

    def value(self, byte: int, code: str) -> float:
        """Read the binary header at a byte of the file, counted from 1, as a ``struct`` code."""
        if not self.binary:
            return 0
        return struct.unpack_from(self.order + code, self.binary, byte - TEXT_BYTES - 1)[0]


def segy_layouts(
    path: str, endian: str | None = None, sample_format: str | None = None
) -> list[Layout]:
    """Return a layout for each run of traces of one length, or refuse a file that none fits."""
    name, size = Path(path).name, Path(path).stat().st_size
    if size < FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
        raise FileFormatError(
            f"{name} is cut off, or is not SEG-Y: its {size} bytes hold no trace. Copy it again."
        )
    with open(path, "rb") as file:
        origin = _LABEL_BYTES * bool(_TAPE_LABEL.match(file.read(_LABEL_BYTES)))
        file.seek(origin)
        binary = file.read(FILE_HEADER_BYTES)[TEXT_BYTES:]
        order = _ORDERS[endian] if endian else _byte_order(binary)
        layout = Layout(path, size, order, "", 0, binary=binary, origin=origin)
        layout = dataclasses.replace(layout, sample_format=_sample_format(layout, sample_format))
        return _fit_traces(layout, file)


def _byte_order(binary: bytes) -> str:
    little = binary[96:100] == b"\x04\x03\x02\x01" or (binary[24] != 0 and binary[25] == 0)
    return "<" if little else ">"


def _sample_format(layout: Layout, given: str | None) -> str:
    if given is not None:
        if (chosen := "float32" if given == "ieee" else given) not in _SAMPLE_BYTES:
            raise InputError(
                f"sample_format={given!r} is unknown. Choose from {['ieee', *_SAMPLE_BYTES]}."
            )
        return chosen
    code = int(layout.value(3225, "h"))
    if code not in SAMPLE_FORMATS:
        cause = "fixed point with gain, which is obsolete" if code == 4 else "no SEG-Y format"
        raise FileFormatError(
            f"{layout.name} gives sample format {code} in bytes 3225-3226: {cause}. If it is an "
            "SU file, end its name in .su. If only this code is wrong, pass sample_format= "
            "(such as 'ieee') and endian=."
        )
    return SAMPLE_FORMATS[code][0]


def _fit_traces(layout: Layout, file: BinaryIO) -> list[Layout]:
    """Try each reading of the headers, and keep the first that gives whole traces."""
    modern = layout.revision == 2
    end = layout.size - (_trailer_bytes(layout, file) if modern else 0)
    promised = int(layout.value(3513, "Q")) if modern else 0
    readings = [
        dataclasses.replace(layout, start=start, samples=samples, header_bytes=header_bytes)
        for header_bytes in _header_lengths(layout)
        for start in _first_trace_offsets(layout, file)
        for samples in dict.fromkeys((layout.stated_samples, _count_at(file, start, layout)))
        if samples
    ]
    if not readings:
        raise FileFormatError(
            f"{layout.name} gives no number of samples a trace, in bytes 3221-3222 or in its "
            "first trace header. It is damaged, or is not SEG-Y. If it is SU, end its name in .su."
        )
    whole = _whole_readings(readings, end, promised)
    if confirmed := [reading for reading in whole if _lengths_agree(reading, file)]:
        return confirmed[:1]
    runs = _walk(readings[0], end, file)
    if runs and sum(run.count for run in runs) >= promised:
        return runs
    if modern and (reading := _despite_its_counts(readings[0], end, promised, file)):
        return [reading]
    for width in ("float32", "int16", "float64", "int8"):
        other = [dataclasses.replace(readings[0], sample_format=width)]
        fits = _whole_readings(other, end, promised)
        if fits and fits[0].count > 2 and _lengths_agree(fits[0], file):
            kinds = [kind for kind in _USUAL_FORMATS if _SAMPLE_BYTES[kind] == _SAMPLE_BYTES[width]]
            raise FileFormatError(
                f"The samples of {layout.name} are not {layout.sample_format}: its traces fit its "
                f"size only with {_SAMPLE_BYTES[width]} bytes a sample. Pass "
                f"sample_format={' or '.join(map(repr, kinds))}, whichever plots as traces."
            )
    first = readings[0]
    if whole and (whole[0].samples, whole[0].header_bytes) == (first.samples, first.header_bytes):
        return whole[:1]
    raise _misfit(first, end, promised)


def _header_lengths(layout: Layout) -> list[int]:
    """Revision 2.0 counts the extra headers in four bytes and 2.1 in two, and writers mix them."""
    if layout.revision < 2:
        return [TRACE_HEADER_BYTES]
    counts = (
        int(layout.value(3507, code)) for code in ("hi" if 1 in layout.binary[300:302] else "ih")
    )
    possible = [count for count in counts if count >= 0] or [0]
    # The count is a maximum, so the traces may have none.
    possible += [0] * (min(possible) <= _MOST_EXTRA_HEADERS)
    return [TRACE_HEADER_BYTES * (1 + count) for count in dict.fromkeys(possible)]


def _despite_its_counts(layout: Layout, end: int, promised: int, file: BinaryIO) -> Layout | None:
    """Let the traces prove how many headers each has, and whether the trailers are there."""
    absurd = min(_header_lengths(layout)) > TRACE_HEADER_BYTES * (1 + _MOST_EXTRA_HEADERS)
    if absurd or end < layout.start:
        return None
    readings = [
        dataclasses.replace(layout, header_bytes=TRACE_HEADER_BYTES * count)
        for count in range(1, _MOST_EXTRA_HEADERS + 2)
    ]
    for stop in (end, layout.size):
        for reading in _whole_readings(readings, stop, promised):
            if reading.count > 2 and _lengths_agree(reading, file):
                if stop != end:
                    warn(f"{layout.name} may be cut off: it lacks the trailers that it promises.")
                return reading
    return None


def _whole_readings(readings: list[Layout], end: int, promised: int) -> list[Layout]:
    counts = [_whole_traces(reading, end, promised) for reading in readings]
    return [dataclasses.replace(r, count=n) for r, n in zip(readings, counts, strict=True) if n]


def _walk(layout: Layout, end: int, file: BinaryIO) -> list[Layout]:
    """Step from trace to trace by the length that each states, until only padding is left."""
    lengths, at = [], layout.start
    while at < end and (samples := _count_at(file, at, layout)):
        if (size := layout.header_bytes + samples * _SAMPLE_BYTES[layout.sample_format]) > end - at:
            break
        lengths.append(samples)
        at += size
    if at > end or not _is_padding(file, at, end):
        return []
    runs, at = [], layout.start
    for samples, run in itertools.groupby(lengths):
        runs.append(dataclasses.replace(layout, start=at, samples=samples, count=len(list(run))))
        at += runs[-1].count * runs[-1].trace_bytes
    return runs


def _is_padding(file: BinaryIO, start: int, end: int) -> bool:
    """Tape copies fill their last block, and text transfers add an end. A cut trace is neither."""
    file.seek(start)
    rest = file.read(min(end - start, _LONGEST_PADDING + 1))
    is_text = len(rest) > 8 and any(
        "".join(rest.decode(code).split()).isprintable() for code in ("latin-1", "cp037")
    )
    if is_text or not rest.strip(b" \r\n\x1a@"):
        return len(rest) <= _LONGEST_PADDING
    filled = len(rest) >= _SHORTEST_PADDING or end % 512 == 0
    return filled and len(rest) <= _LONGEST_PADDING and not rest.strip(b"\0")


def _whole_traces(layout: Layout, end: int, promised: int) -> int:
    count, spare = divmod(end - layout.start, layout.trace_bytes)
    if promised:
        after = end - layout.start - promised * layout.trace_bytes
        unsure = layout.value(3529, "i") < 0 and after > 0 and after % TEXT_BYTES == 0
        if after < 0 or unsure:
            return promised if unsure else 0
    return count if count > 0 and not spare else 0


def _lengths_agree(layout: Layout, file: BinaryIO) -> bool:
    ends = {0, min(1, layout.count - 1), layout.count - 1}
    counts = {_count_at(file, layout.start + i * layout.trace_bytes, layout) for i in ends}
    return counts == {layout.samples}


def _misfit(layout: Layout, end: int, promised: int) -> FileFormatError:
    count, spare = divmod(max(end - layout.start, 0), layout.trace_bytes)
    claim = f"{promised:,} traces" if promised else "traces"
    return FileFormatError(
        f"{layout.name} is cut off, or its header is wrong. The header claims {claim} of "
        f"{layout.samples:,} samples ({layout.trace_bytes:,} bytes each), and the file holds "
        f"{count:,} such traces and {spare:,} bytes more. Copy it again."
    )


def _count_at(file: BinaryIO, trace_start: int, layout: Layout) -> int:
    """Return the number of samples that a trace states, in its first extension if it has one."""
    file.seek(trace_start)
    header = file.read(2 * TRACE_HEADER_BYTES).ljust(2 * TRACE_HEADER_BYTES, b"\0")
    long = header.endswith(b"SEG00001") and struct.unpack_from(layout.order + "I", header, 376)[0]
    return int(long or struct.unpack_from(layout.order + "H", header, 114)[0])


def _first_trace_offsets(layout: Layout, file: BinaryIO) -> list[int]:
    first = layout.origin + FILE_HEADER_BYTES
    if layout.revision == 2 and FILE_HEADER_BYTES <= layout.value(3521, "Q") < layout.size:
        return [layout.origin + int(layout.value(3521, "Q"))]
    records = int(layout.value(3505, "h"))
    if records < 0:
        file.seek(first)
        texts = (decode_text(file.read(TEXT_BYTES)) for _ in range(MOST_TEXT_RECORDS))
        records = next((i + 1 for i, text in enumerate(texts) if "endtext" in text.lower()), 0)
    # Before revision 1 these bytes were free, so they may hold anything.
    return list(dict.fromkeys((first + records * TEXT_BYTES, first)))


def _trailer_bytes(layout: Layout, file: BinaryIO) -> int:
    records = int(layout.value(3529, "i"))
    if records >= 0 or layout.value(3513, "Q"):
        return max(records, 0) * TEXT_BYTES
    most = min(MOST_TEXT_RECORDS, (layout.size - FILE_HEADER_BYTES) // TEXT_BYTES)
    stanzas = 0
    for back in range(1, most + 1):
        file.seek(layout.size - back * TEXT_BYTES)
        start = file.read(6)
        if any(start.decode(code).upper().startswith("((SEG") for code in ("latin-1", "cp037")):
            stanzas = back
    return stanzas * TEXT_BYTES


def su_layouts(path: str, endian: str | None = None) -> list[list[Layout]]:
    """Return the runs of an SU file. It states no byte order, so two readings may fit."""
    size = Path(path).stat().st_size
    whole, walked = [], []
    with open(path, "rb") as file:
        for order in _ORDERS[endian] if endian else "><":
            layout = Layout(path, size, order, "float32", 0)
            layout = dataclasses.replace(layout, samples=_count_at(file, 0, layout))
            layout = dataclasses.replace(layout, count=_whole_traces(layout, size, 0))
            if layout.samples and layout.count and _lengths_agree(layout, file):
                whole.append([layout])
            elif not whole:
                runs = _walk(layout, size, file)
                walked += [runs] * (sum(run.count for run in runs) > 2)
    if not (fitting := whole or walked):
        raise FileFormatError(
            f"{Path(path).name} is cut off, or is not SU: the number of samples in bytes 115-116 "
            "does not divide it into whole traces. Copy it again. If it is SEG-Y, end its name "
            "in .sgy."
        )
    return fitting


def decode_text(record: bytes) -> str:
    """Decode a text header from EBCDIC or ASCII, as lines without control characters."""

    def legible(text: str) -> int:
        return sum(char.isascii() and (char.isalnum() or char == " ") for char in text)

    text = max(record.decode("latin-1"), record.decode("cp037"), key=legible)
    lines = text.split("\n") if "\n" in text else [text[i : i + 80] for i in range(0, 3200, 80)]
    return "\n".join(printable(line).rstrip() for line in lines).rstrip()


def printable(text: str) -> str:
    """Blank the characters that a terminal would act on."""
    return "".join(char if char.isprintable() else " " for char in text)


def text_header(layout: Layout) -> str:
    """Return the text header, and up to ten extended ones. SU has none."""
    with open(layout.path, "rb") as file:
        file.seek(layout.origin)
        head = file.read(min(layout.start - layout.origin, FILE_HEADER_BYTES + 10 * TEXT_BYTES))
    starts = [0, *range(FILE_HEADER_BYTES, len(head), TEXT_BYTES)]
    return "\n".join(decode_text(head[at : at + TEXT_BYTES]) for at in starts).strip("\n")
