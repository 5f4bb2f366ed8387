"""Read and decode the samples of SEG-Y and SU traces."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Sequence

import numpy as np

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.segy.layout import Layout

_BLOCK_BYTES = 2**20
_PROBE_TRACES, _PROBE_SAMPLES = 48, 2**16
_SINGLE = ("ibm", "float32", "int8", "uint8", "int16", "uint16", "int24", "uint24")


def sample_dtype(layouts: Sequence[Layout]) -> np.dtype:
    """Return the float type that holds these files' samples exactly."""
    return np.dtype("f4" if all(one.sample_format in _SINGLE for one in layouts) else "f8")


def from_ibm(words: Array) -> Array:
    """Decode IBM floats, given as unsigned 32-bit integers."""
    words = words.astype(np.uint32)
    values = (words & 0xFFFFFF).astype(np.float32)
    with np.errstate(over="ignore"):
        np.ldexp(values, ((words >> 22) & 0x1FC).view(np.int32) - 280, out=values)
    values.view(np.uint32)[...] |= words & 0x80000000
    return values


def decode(raw: Array, kind: str, order: str) -> Array:
    """Turn rows of bytes into rows of numbers."""
    if kind == "ibm":
        return from_ibm(raw.view(order + "u4"))
    if kind.endswith("24"):
        padded = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        triples = raw.reshape(len(raw), -1, 3)
        padded[..., :3] = triples if order == ">" else triples[..., ::-1]
        return padded.view(">u4" if kind == "uint24" else ">i4")[..., 0] >> 8
    return raw.view(order + np.dtype(kind).str[1:])


def read_traces(layout: Layout, numbers: Array, out: Array, rows: Array) -> None:
    """Read traces into rows of ``out``, in the order of the file and in blocks that fit a cache."""
    order = np.argsort(numbers, kind="stable")
    numbers, rows = numbers[order], rows[order]
    step = max(1, _BLOCK_BYTES // layout.trace_bytes)
    buffer = np.empty((min(step, numbers.size), layout.trace_bytes), np.uint8)
    with open(layout.path, "rb") as file:
        intact = os.fstat(file.fileno()).st_size == layout.size
        for at in range(0, numbers.size, step):
            block = numbers[at : at + step]
            edges = [0, *(np.flatnonzero(np.diff(block) != 1) + 1), block.size]
            for first, last in itertools.pairwise(edges):
                file.seek(layout.start + int(block[first]) * layout.trace_bytes)
                intact &= file.readinto(buffer[first:last].data) == buffer[first:last].nbytes
            if not intact:
                raise FileFormatError(
                    f"{layout.name} has changed since it was opened. Open it again."
                )
            raw = buffer[: block.size, layout.header_bytes :]
            with np.errstate(invalid="ignore"):
                values = decode(raw, layout.sample_format, layout.order)
                out[rows[at : at + step], : layout.samples] = values


def _probe(layout: Layout) -> Array:
    """Return the non-zero 32-bit words of a few traces from all over the file."""
    words = []
    with open(layout.path, "rb") as file:
        for number in np.unique(np.linspace(0, layout.count - 1, _PROBE_TRACES).astype(int)):
            file.seek(layout.start + int(number) * layout.trace_bytes + layout.header_bytes)
            raw = file.read(4 * min(layout.samples, _PROBE_SAMPLES))
            words.append(np.frombuffer(raw, layout.order + "u4"))
    joined = np.concatenate(words)
    return joined[joined << 1 != 0]


def with_true_float_format(layout: Layout) -> Layout:
    """Correct a file whose IEEE floats are labelled IBM, or the reverse.

    An IBM word's first hexadecimal digit is zero only if it is unnormalised, which writers avoid.
    In IEEE words those four bits are zero about 8% of the time.
    """
    if layout.sample_format not in ("ibm", "float32"):
        return layout
    words = _probe(layout)
    # Writers do leave numbers unnormalised where they underflow.
    words = words[((words >> 24) & 0x7F > 0x22) & (words & 0xFFFFFF != 0)]
    unnormalised = int(np.count_nonzero(words & 0x00F00000 == 0))
    share = unnormalised / max(words.size, 1)
    if layout.sample_format == "ibm" and unnormalised >= 3 and share > 0.01:
        finding = (
            f"{layout.name} is labelled IBM float, but {share:.0%} of its samples are not "
            "normalised IBM numbers"
        )
        if share > 0.2:
            raise FileFormatError(
                f"{finding}. They may be IEEE floats, or come from a recorder that does not "
                "normalise. Plot both sample_format='ieee' and sample_format='ibm', and keep one."
            )
        warn(f"{finding}, as in IEEE data. Read as IEEE; sample_format='ibm' overrides that.")
        return dataclasses.replace(layout, sample_format="float32")
    if layout.sample_format == "float32" and unnormalised == 0 and _is_varied(words):
        warn(
            f"{layout.name} is labelled IEEE float, but every sample is a normalised IBM number, "
            "which IEEE data never are. Read as IBM; sample_format='ieee' overrides that."
        )
        return dataclasses.replace(layout, sample_format="ibm")
    return layout


def _is_varied(words: Array) -> bool:
    """Tell whether words take so many values and sizes that no bit pattern is absent by chance."""
    distinct = np.unique(words)
    patterns = np.unique((distinct >> 20) & 0xF).size
    sizes = np.bincount((distinct >> 24) & 0x7F, minlength=1)
    return bool(patterns == 15 and np.count_nonzero(sizes >= 200) >= 2)


def likelier_byte_order(layouts: Sequence[Layout]) -> Layout:
    """Choose between two byte orders of an SU file: the wrong one scatters the exponents."""
    if len(layouts) == 1:
        return layouts[0]
    wild = []
    for layout in layouts:
        exponents = (_probe(layout) >> 23) & 0xFF
        wild.append(np.count_nonzero((exponents > 177) | (exponents == 0)) / max(exponents.size, 1))
    if abs(wild[0] - wild[1]) < 0.05:
        raise FileFormatError(
            f"{layouts[0].name} reads as SU in both byte orders. "
            "Pass endian='big' or endian='little'."
        )
    return layouts[int(np.argmin(wild))]
