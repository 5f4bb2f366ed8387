"""Write SEG-Y and SU files for tests: with segyio, then byte by byte where it cannot."""

import struct

import numpy as np
import segyio

DTYPES = {1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2"}
DTYPES |= {12: "u8", 16: "u1"}


def noise(count, samples=50, seed=0):
    """Whole numbers, so that every sample format holds them exactly. No trace is all zero."""
    return np.random.default_rng(seed).integers(1, 100, (count, samples)).astype("f4")


def write_segy(
    path, traces, depth=None, dt=0.002, fields=None, binary=None, text="", code=5, endian="big"
):
    """Write traces with ``depth`` as an elevation in metres. Keys of the dicts are bytes."""
    spec = segyio.spec()
    spec.format, spec.endian, spec.tracecount = code, endian, len(traces)
    spec.samples = np.arange(traces.shape[1]) * dt * 1000
    interval = round(dt * 1e6)
    columns = {115: traces.shape[1], 117: interval if interval < 2**15 else interval - 2**16}
    if depth is not None:
        columns |= {41: -np.round(np.asarray(depth) * 100), 69: -100}
    columns = {k: np.broadcast_to(v, len(traces)) for k, v in (columns | (fields or {})).items()}
    with segyio.create(str(path), spec) as file:
        file.text[0] = "".join(line.ljust(80) for line in text.split("\n")).ljust(3200)
        file.bin.update({3213: 0, 3217: columns[117][0].item(), 3255: 1} | (binary or {}))
        for number, trace in enumerate(traces):
            file.header[number] = {byte: int(values[number]) for byte, values in columns.items()}
            file.trace[number] = trace.astype(DTYPES[code])
    return path


def write_su(path, traces, endian="big", **options):
    """SU is SEG-Y without its file headers."""
    write_segy(path, traces, endian=endian, **options)
    path.write_bytes(path.read_bytes()[3600:])
    return path


def overwrite(path, byte, code, *values):
    """Pack values at a byte of the file, counted from 1."""
    content = bytearray(path.read_bytes())
    struct.pack_into(code, content, byte - 1, *values)
    path.write_bytes(content)
    return path


def overwrite_field(path, byte, code, values):
    """Pack one value into each trace header."""
    length = (path.stat().st_size - 3600) // len(values)
    for number, value in enumerate(values):
        overwrite(path, 3600 + number * length + byte, code, value)
    return path


def pulses(depth, dt=0.002, samples=300):
    """A pulse that runs down the well at 2,500 m/s."""
    time = dt * np.arange(samples) - np.asarray(depth)[:, None] / 2500
    square = (np.pi * 30 * time) ** 2
    return ((1 - 2 * square) * np.exp(-square)).astype("f4")


def with_extension(path, count, doubles, code=">i", name=b"SEG00001"):
    """Make a file revision 2, with a first extension that holds doubles at its own bytes."""
    content = path.read_bytes()
    length, rows = (len(content) - 3600) // count, []
    for number in range(count):
        row, extra = content[3600 + number * length :][:length], bytearray(232) + name
        for byte, values in doubles.items():
            struct.pack_into(">d", extra, byte - 1, np.broadcast_to(values, count)[number])
        rows.append(row[:240] + extra + row[240:])
    path.write_bytes(content[:3600] + b"".join(rows))
    return overwrite(overwrite(path, 3501, "BB", 2, 0), 3507, code, 1)


def write_seg2(path, traces, keywords, **of_file):
    """Write a little-endian SEG-2 file in feet, with a dict of keywords for each trace."""

    def strings(words):
        texts = [f"{key} {value}\0".encode() for key, value in words.items() if value is not None]
        return b"".join(struct.pack("<H", len(text) + 2) + text for text in texts).ljust(224, b"\0")

    count = len(traces)
    blocks = [
        struct.pack("<HHIIB19x", 0x4422, 256, trace.nbytes, trace.size, 4)
        + strings({"SAMPLE_INTERVAL": 0.0005, **words})
        + trace.astype("<f4").tobytes()
        for trace, words in zip(traces, keywords, strict=True)
    ]
    starts = 256 + 4 * count + len(blocks[0]) * np.arange(count)
    head = struct.pack("<HHHH6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    top = strings({"UNITS": "FEET", **of_file})
    path.write_bytes(head + starts.astype("<u4").tobytes() + top + b"".join(blocks))
    return path
