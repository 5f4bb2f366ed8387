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
