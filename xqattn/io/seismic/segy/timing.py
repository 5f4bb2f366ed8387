"""The sample interval and the recording delay of SEG-Y and SU traces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.segy.headers import LONG_INTERVAL, SAMPLE_COUNT, SAMPLE_INTERVAL, Headers
from xqattn.io.seismic.segy.layout import Layout

_LIKE_MILLISECONDS = 8
#: Whole microseconds to the usual interval that they may be rounded from.
_ROUNDED: dict[float, float] = {
    15: 15.625,
    16: 15.625,
    21: 20.833,
    31: 31.25,
    62: 62.5,
    63: 62.5,
    312: 312.5,
    313: 312.5,
}


def sample_interval(layouts: Sequence[Layout], headers: Headers, seismic: Array) -> float:
    """Return the one interval, in seconds, that the binary and the trace headers agree on."""
    starts = np.cumsum([0, *(layout.count for layout in layouts)])
    found: dict[float, str] = {}
    for layout, start in zip(layouts, starts, strict=False):
        own = slice(start, start + layout.count)
        if seismic[own].any():
            long = headers[LONG_INTERVAL][own]
            by_trace = np.where(long > 0, long, headers[SAMPLE_INTERVAL][own])
            found.setdefault(_interval(layout, by_trace[seismic[own]]), layout.name)
    if len(found) > 1:
        listed = ", ".join(f"{value:g} µs in {name}" for value, name in found.items())
        raise FileFormatError(
            f"The files differ in sample interval: {listed}. Open them one by one."
        )
    ((microseconds, name),) = found.items()
    if microseconds <= _LIKE_MILLISECONDS:
        raise FileFormatError(
            f"{name} gives a sample interval of {microseconds:g} µs, as if it were written in ms. "
            f"Pass dt={microseconds / 1e3:g} if it was, or dt={microseconds / 1e6:g} if not."
        )
    if (exact := _ROUNDED.get(microseconds)) is not None:
        warn(
            f"{name} gives a sample interval of {microseconds:g} µs, which may be rounded from "
            f"{exact:g} µs. If so, pass dt={exact / 1e6:g}."
        )
    return microseconds / 1e6


def _interval(layout: Layout, by_trace: Array) -> float:
    claims = {float(value): "trace bytes 117-118" for value in np.unique(by_trace) if value}
    binary = layout.value(3217, "H")
    if binary and not any(abs(value - binary) < 1 for value in claims):
        claims.setdefault(float(binary), "bytes 3217-3218")
    extended = layout.value(3273, "d")
    # Revision 2's field overrides the short ones. In older files its bytes may hold anything.
    refines = claims and all(abs(value - extended) < 1 for value in claims)
    if 1e-3 < extended < 1e6 and (layout.revision == 2 or refines):
        return extended
    if len(claims) == 1:
        return next(iter(claims))
    listed = " and ".join(f"{value:g} µs in {where}" for value, where in list(claims.items())[-4:])
    cause = f"gives different sample intervals: {listed}" if claims else "gives no sample interval"
    raise FileFormatError(f"{layout.name} {cause}. Pass the true one in seconds, as in dt=0.002.")


def damaged_headers(layouts: Sequence[Layout], headers: Headers) -> Array:
    """Mark traces whose header gives a length that neither the file nor its first trace gives."""
    counts = [layout.count for layout in layouts]
    stated = headers[SAMPLE_COUNT]
    first = np.repeat(stated[np.cumsum([0, *counts[:-1]])], counts)
    length = np.repeat([layout.samples % 2**16 for layout in layouts], counts)
    return (stated != 0) & (stated != length) & (stated != first)
