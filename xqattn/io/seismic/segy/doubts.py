"""Warn of what trace headers record and the reader does not undo."""

from __future__ import annotations

import numpy as np

from xqattn.core.errors import warn
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.files import SegyFiles

_UNCORRELATED = 1


def warn_of_unapplied_fields(files: SegyFiles, duration: float) -> None:
    """Name the lags, gains and sweeps that would bias Q. ``duration`` is the record's, in s."""

    def column(byte: int) -> np.ndarray:
        return files.headers[byte][files.live]

    named = {field.byte for field in files.fields.values()}
    timed = files.options.start_time is not None or "delay" in {*files.fields, *files.ignored}
    for byte in () if timed else (at.LAG_A, at.LAG_B):
        if byte not in named and column(byte).min() < column(byte).max():
            warn(
                f"The lag time in {at.standard_field(byte)} of {files.name} varies from "
                f"{column(byte).min()} to {column(byte).max()} ms, and is not applied. If the "
                "traces still need it, give it with its sign as the time of their first sample, as "
                f"in headers={{'delay': ({byte}, 'int16', -0.001)}}."
            )
    if at.GAIN not in named and column(at.GAIN).min() < column(at.GAIN).max():
        warn(
            f"The instrument gain in bytes 121-122 of {files.name} varies from "
            f"{column(at.GAIN).min()} to {column(at.GAIN).max()} dB, and is not removed. That "
            "misleads only the methods that need true amplitudes, such as lsad and asm."
        )
    sweep = column(at.SWEEP_LENGTH).max() / 1000
    uncorrelated = (column(at.CORRELATED) == _UNCORRELATED).all() and 0 < sweep < duration
    if uncorrelated and not files.options.auxiliary:
        warn(
            f"Bytes 125-132 mark {files.name} as uncorrelated sweeps of {sweep:g} s. To estimate Q "
            "from pulses, keep the pilot with auxiliary=True and call ds.attn.correlate()."
        )
