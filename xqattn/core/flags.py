"""The flag mask that every result carries. Saved files hold these numbers, so they never change."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np

from xqattn.core.types import Array

FLAG_DTYPE = np.uint16


class Flag(enum.IntFlag):
    """Reasons to doubt an estimate. A ``flag`` of 0 means that none applies.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.Flag(40).name
    'LOW_SIGNAL|NEGATIVE_ATTENUATION'
    """

    NOT_A_PAIR = 1
    DEAD_TRACE = 2
    CLIPPED_TRACE = 4
    LOW_SIGNAL = 8
    WINDOW_OFF_RECORD = 16
    NEGATIVE_ATTENUATION = 32
    SEARCH_LIMIT = 64
    NO_TRAVELTIME = 128
    BELOW_LOGS = 256
    POOR_FIT = 512
    NOISE_LINE = 1024
    UNRESOLVED = 2048
    GEOMETRY = 4096
    NOT_CONVERGED = 8192
    SOURCE_CHANGE = 16384
    TIME_GAIN = 32768


EXPLANATIONS = {
    Flag.NOT_A_PAIR: "the level is not deeper than its reference",
    Flag.DEAD_TRACE: "a trace is dead or left out, has no pick, or lacks samples in its window",
    Flag.CLIPPED_TRACE: "a trace is clipped in its window",
    Flag.LOW_SIGNAL: "part of the band lies near or under the noise",
    Flag.WINDOW_OFF_RECORD: "a window runs off the record",
    Flag.NEGATIVE_ATTENUATION: "the deeper arrival is the less attenuated one",
    Flag.SEARCH_LIMIT: "the estimate stopped at a limit of the search",
    Flag.NO_TRAVELTIME: "the deeper pick is not later than the shallower one",
    Flag.BELOW_LOGS: "the arrivals feel the earth below the end of the logs",
    Flag.POOR_FIT: "the model does not explain the data",
    Flag.NOISE_LINE: "a narrow-band noise line lies at this frequency",
    Flag.UNRESOLVED: "the levels or the geometry cannot resolve this value",
    Flag.GEOMETRY: "the source is too far from the well for the rays that the method assumes",
    Flag.NOT_CONVERGED: "the fit did not converge",
    Flag.SOURCE_CHANGE: "the source changed in a way that cannot be told from attenuation",
    Flag.TIME_GAIN: "the traces have a gain that varies in time, such as AGC",
}


def flag_where(condition: Any, flag: Flag) -> Array:
    """Return ``flag`` where the condition holds and 0 elsewhere, ready to join with ``|``."""
    return np.multiply(condition, FLAG_DTYPE(flag), dtype=FLAG_DTYPE)


def flag_attrs() -> dict[str, Any]:
    """Return the CF attributes of a ``flag`` variable."""
    return {
        "units": "1",
        "long_name": "quality flag",
        "flag_masks": [int(flag) for flag in Flag],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
