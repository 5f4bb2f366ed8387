"""What a file says of how its traces were recorded: settings that change, and marks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xqattn.core.errors import warn
from xqattn.core.trace_flags import TRACE_FLAG_DTYPE, TraceFlag, with_trace_flags
from xqattn.core.types import Array
from xqattn.io.seismic.trace_axes import Axis, groups

#: What a change does to Q.
SCALES = "That misleads the methods that need true amplitudes, such as lsad and asm."
COLOURS = (
    "That changes the spectrum as attenuation does. Keep the band where the settings agree, or "
    "estimate Q within the levels that share one."
)
SHIFTS = "That changes the traveltimes between levels, and Q with them."


class Setting(NamedTuple):
    """A setting of the recorder or the source, for each trace."""

    what: str
    where: str
    values: Array
    effect: str
    unit: str = ""


def gather_numbers(axes: Mapping[str, Axis]) -> Array:
    """Number the gathers: traces that differ in nothing but the last axis, their level."""
    *others, level = axes.values()
    return groups(0 * level.position, *(axis.position for axis in others))


def changes(values: Array, gather: Array) -> bool:
    """Tell whether a value differs between the traces of any one gather."""
    return bool((values != values[0]).any() and groups(gather, values).max() > groups(gather).max())


def warn_of_changes(settings: Iterable[Setting], numbers: Array, gather: Array, name: str) -> None:
    """Name each setting that changes within a gather of the traces ``numbers``."""
    for setting in settings:
        if changes(values := setting.values[numbers], gather):
            low, *_, high = np.unique(values)
            ends = (
                f"{low!s:.40} to {high!s:.40}"
                if values.dtype.kind != "f"
                else f"{low:g} to {high:g}"
            )
            warn(
                f"The {setting.what} in {setting.where} of {name} varies from {ends}"
                f"{setting.unit and ' ' + setting.unit}, and is not undone. {setting.effect}"
            )


def warn_of_gain_recovery(method: str, where: str, name: str) -> None:
    """Say that the amplitudes are not as they were recorded."""
    warn(
        f"{name} has had {method} applied, by {where}. A gain that varies with time bends the "
        "pulse, and lsad and asm need true amplitudes. Use ungained traces if there are any."
    )


def with_marks(
    ds: xr.Dataset, axes: Mapping[str, Axis], live: Array, turned: Array, unplaced: Array
) -> xr.Dataset:
    """Put the file's marks in ``trace_flag``, if it has any.

    ``live`` and ``turned`` (polarity reversed, and put right) are for the traces on the axes.
    ``unplaced`` has the level of each dead trace whose other headers are blank.
    """
    if live.all() and not turned.any() and not unplaced.size:
        return ds
    level = list(axes.values())[-1].labels
    flags = np.full([a.labels.size for a in axes.values()], TraceFlag.LEFT_OUT | TraceFlag.ABSENT)

    def mark(traces: Array, flag: int) -> None:
        flags[tuple(axis.position[traces] for axis in axes.values())] = flag

    dead = TraceFlag.LEFT_OUT | TraceFlag.DEAD
    mark(~live, dead)
    mark(live, 0)
    mark(live & turned, TraceFlag.REPAIRED | TraceFlag.REVERSED)
    empty = (flags & TraceFlag.ABSENT.value) != 0
    lost = np.bincount(np.searchsorted(level, unplaced[np.isin(unplaced, level)]), None, level.size)
    flags[empty & (empty.reshape(-1, level.size).sum(axis=0) <= lost)] = dead
    return with_trace_flags(ds, xr.DataArray(flags.astype(TRACE_FLAG_DTYPE), dims=tuple(axes)))
