"""What is kept of each trace for a fit along rays, and why some traces are left out."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs, map_kernel
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE
from xqattn.core.options import positive
from xqattn.core.trace_flags import TraceFlag, trace_flags
from xqattn.core.types import Array
from xqattn.processing.geometry import offset_and_drop

# In degrees, of the straight line from source to receiver. Head waves rule at wider angles. For SV
# they begin where it converts to P along the surface: asin(vs/vp), here of a Poisson solid.
WIDEST_ANGLE, WIDEST_SV_ANGLE = 45.0, 35.0
#: The tangent of 30°. Flatter than this, a ray nears the critical angle of a common contrast.
OBLIQUE = 0.577
#: The lengths of the dims of ``READINGS``. A prime fills every slot whatever bins were skipped.
READING_SIZES = {"mode": 2, "shape": 3, "slot": 13}
#: What a reader of traces returns for one shot, by the names of the fields of ``Traces``.
READINGS: Outputs = {
    **dict.fromkeys(("ca", "variance", "noise", "time", "misfit"), (("depth",), float)),
    "source_error": (("depth", "mode"), np.float32),
    "coupling": (("depth", "shape"), np.float32),
    "residual": (("depth", "slot"), np.complex64),
    "use": (("depth",), np.int8),
    "faults": (("depth",), FLAG_DTYPE),
    **dict.fromkeys(("period", "freedom", "band_low", "band_high"), ((), float)),
}


class Use(enum.IntEnum):
    """The values of ``trace_use``. Saved files hold these numbers, so they never change."""

    USED = 0
    DEAD = 1
    WIDE_ANGLE = 2
    GRAZING_RAY = 3
    OFF_THE_RAY = 4
    UNLIKE_NEIGHBOURS = 5
    ABOVE_THE_LAYERS = 6
    DOUBTFUL_PICK = 7
    MOVED_SOURCE = 8
    NO_SIGNAL = 9


def use_attrs() -> dict[str, Any]:
    """Return the CF attributes of ``trace_use``."""
    return {
        "units": "1",
        "long_name": "whether the trace was used, or why it was not",
        "flag_values": [int(use) for use in Use],
        "flag_meanings": " ".join(use.name.lower() for use in Use),
    }


@dataclass(frozen=True)
class Traces:
    """A few numbers for each trace, on (shot, level). Lengths are in metres.

    Attributes
    ----------
    ca : array
        The trace's CA in seconds, apart from a constant of its shot.
    variance, noise : arrays
        The variance by which it is weighted, and the part of that which noise alone explains.
    source_error : (shot, level, mode) array
        A factor F of the covariance F·Fᵀ that a shot's levels share.
    coupling : (shot, level, shape) array
        How the receiver's own filter differs from its neighbours'.
    residual, freedom : (shot, level, slot) and (shot,) arrays
        As in ``shot.Errors``, with the frequencies folded into a few slots.
    time, misfit : arrays
        The traveltime, and the share of the arrival's energy that the model leaves.
    use, faults : arrays
        A ``Use``, and the result flags that the trace would raise.
    period, band_low, band_high : (shot,) arrays
        The dominant period in seconds, and the band in Hz.
    offset, tvd, source_depth, record : arrays
    extra : mapping of arrays
        Whatever else the verb asked for.
    """

    ca: Array
    variance: Array
    noise: Array
    source_error: Array
    coupling: Array
    residual: Array
    freedom: Array
    time: Array
    misfit: Array
    use: Array
    faults: Array
    period: Array
    band_low: Array
    band_high: Array
    offset: Array
    tvd: Array
    source_depth: Array
    record: Array
    extra: Mapping[str, Array]


def blank_readings(outputs: Outputs, use: Array, bins: int = 0) -> dict[str, Any]:
    """Return the readings of a shot none of whose traces has been read."""
    sizes = {"depth": use.size, "frequency": bins, **READING_SIZES}
    blank = {
        name: np.full([sizes[dim] for dim in dims], np.nan if dtype is float else 0, dtype)
        for name, (dims, dtype) in outputs.items()
    }
    return blank | {"use": np.where(use == Use.USED, Use.DEAD, use)}


def leading_modes(factor: Array) -> Array:
    """Cut a (level, any) factor of a covariance to its largest patterns, less their means."""
    factor = factor - factor.mean(axis=0)
    return factor @ np.linalg.eigh(factor.T @ factor).eigenvectors[:, -READING_SIZES["mode"] :]


def folded(residual: Array, frequency: Array, step: float) -> Array:
    """Add up the frequencies of each slot. They lie far apart, so the sum of squares survives."""
    slots = READING_SIZES["slot"]
    return residual @ np.eye(slots)[np.round(frequency / step).astype(int) % slots]


def use_before_reading(
    ds: xr.Dataset, max_angle: float, first_top: float, moved: Any = False
) -> xr.DataArray:
    """Return each trace's ``Use`` as far as its labels tell. ``first_top`` is a measured depth."""
    if not positive("max_angle", max_angle, "degrees from the vertical") < 90:
        raise InputError(f"max_angle={max_angle} is not under 90. Give degrees from the vertical.")
    offset, drop = offset_and_drop(ds)
    depth = ds["depth"].reset_coords(drop=True)
    labels = {
        "placed": np.isfinite(offset + drop),
        "above": depth < first_top - 1e-6 * abs(depth).max(),
        "narrow": (offset <= np.tan(np.radians(max_angle)) * drop * (1 + 1e-9)) & (drop >= 0),
        "moved": xr.DataArray(moved),
        "findings": trace_flags(ds),
    }
    return by_trace(_use, labels, np.int8)


def _use(placed: Array, above: Array, narrow: Array, moved: Array, findings: Array) -> Array:
    reasons = {
        Use.DEAD: ~placed | (findings & TraceFlag.LEFT_OUT.value > 0),
        Use.ABOVE_THE_LAYERS: above,
        Use.WIDE_ANGLE: ~narrow,
        Use.MOVED_SOURCE: moved,
        Use.DOUBTFUL_PICK: findings & TraceFlag.DOUBTFUL_PICK.value > 0,
    }
    return np.select(list(reasons.values()), list(reasons), Use.USED)


def by_trace(function: Callable[..., Array], arrays: Mapping[str, Any], dtype: Any) -> xr.DataArray:
    """Combine arrays trace by trace, in the chunks of the lazy ones.

    Plain arithmetic would split an array in memory by tasks that dask runs last, and meanwhile
    every shot's spectra would wait in memory.
    """
    inputs = {name: (array.reset_coords(drop=True), ()) for name, array in arrays.items()}
    kernel = partial(_named, function=function)
    return map_kernel(kernel, inputs, {"value": ((), dtype)}, whole_block=True)["value"]


def _named(function: Callable[..., Array], **arrays: Array) -> dict[str, Array]:
    return {"value": function(**arrays)}
