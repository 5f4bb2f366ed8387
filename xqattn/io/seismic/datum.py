"""Settle the direction and the datum of the vertical positions that any file gives."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array

#: In the file's unit, so that it holds for feet: no well is deeper.
DEEPEST = 45_000
#: Words for a depth that is not measured along the hole, and for one that is.
VERTICAL_WORDS = re.compile(
    r"(?<![a-z])((m|ft|ss)?tvd|vertical[ _]depth|sub[ _-]?sea"
    r"|depths?[ _]below[ _](mean[ _])?(sea|msl|geoid))",
    re.IGNORECASE,
)
MEASURED_WORDS = re.compile(
    r"(?<![a-z])(md(kb|rt|df)?|measured[ _]depth|along[ _-]hole)(?![a-z])", re.IGNORECASE
)

_PROBED_LEVELS = 16


class Depth(NamedTuple):
    """The depth of every trace, and the grounds for it."""

    values: Array
    reason: str
    #: If the file gave elevations, that of zero depth.
    zero: float | None = None
    #: Whether the format means a vertical distance here, and nobody has said otherwise.
    vertical: bool = False
    #: Whether SEG-Y's bytes 37-40 hold the depth too, and so no offset.
    uses_offset: bool = False


@dataclasses.dataclass(frozen=True)
class Heights:
    """Vertical positions as a file holds them, with all else that it says of them."""

    values: Array
    live: Array
    name: str
    where: str
    #: What the file calls them. Writers fill an elevation field of SEG-Y or SEG-2 with "either".
    #: A "measured" one is called depth by the user, and some of its levels may lie above zero.
    kind: Literal["measured", "depth", "elevation", "either"]
    #: The elevations that the file gives for the datum or the ground, the likeliest first.
    surfaces: tuple[float, ...] = ()
    #: Returns the rough arrival time of the traces with these numbers, or NaN.
    onsets: Callable[[Array], Array] | None = None
    #: The options that declare them elevations under a datum, and depths.
    as_elevations: Callable[[str], str] = "datum={}".format
    as_depths: str = "datum='none'"


def surface_elevations(columns: Iterable[Array]) -> tuple[float, ...]:
    """Return the usual value of each field that may hold the surface, unless it is blank."""
    return tuple(float(np.median(column[column != 0])) for column in columns if column.any())


def span(values: Array) -> str:
    """Give a range in words."""
    return f"{values.min():g} to {values.max():g}"


def positive_down(heights: Heights, datum: float | str | None = None) -> Depth:
    """Turn vertical positions into depths, and refuse where they could be read two ways.

    ``datum`` is the user's word: the elevation of zero depth, or "none" for depths.
    """
    values, live, where = heights.values, heights.live, heights.where
    low, high = values[live].min(), values[live].max()
    if isinstance(datum, str):
        return Depth((-values if high <= 0 else values) + 0.0, f"{where}, as datum= says")
    if datum is not None:
        if datum < high:
            raise FileFormatError(
                f"datum={datum:g} lies below some receivers of {heights.name}, whose elevations "
                f"run from {span(values[live])}. Give the elevation of zero depth, in that unit."
            )
        return _below(heights, datum)
    surfaces = () if heights.kind in ("measured", "depth") else heights.surfaces
    surface = next((top for top in surfaces if top >= max(high, 1)), None)
    if high <= 0:
        return _below_sea_level(heights, surface)
    trend = -1 if heights.kind == "elevation" else _trend(heights)
    datum_text = "DATUM" if surface is None else f"{surface:.10g}"
    as_elevations = heights.as_elevations(datum_text)
    found = f"{heights.name} has {span(values[live])} in {where}"
    if surface is not None and trend < 0:
        warn(
            f"{found}, which are elevations. Depth is counted down from {datum_text}, the "
            f"elevation that it gives for the surface. Confirm that with {as_elevations}, or put "
            "the elevation of the logs' zero in its place."
        )
        return _below(heights, surface)
    downwards = heights.kind == "measured" or (heights.kind != "elevation" and low >= 0)
    if downwards and (surface is None or trend > 0):
        if trend < 0:
            warn(
                f"{found}, which are taken for depths. But its arrivals get earlier as they grow, "
                f"so they may be elevations and the well upside down. If so, pass {as_elevations}, "
                f"where DATUM is the elevation of zero depth. If not, pass {heights.as_depths}."
            )
        return Depth(values + 0.0, where, vertical=heights.kind == "either")
    raise FileFormatError(
        f"{found}, which may be elevations above sea level. If so, pass {as_elevations}, where "
        f"{datum_text} is the elevation of zero depth. If they are depths, pass "
        f"{heights.as_depths}."
    )


def listed_depths(
    values: Array,
    live: Array,
    name: str,
    datum: float | str | None,
    onsets: Callable[[Array], Array] | None = None,
) -> Depth:
    """Settle the positions that a user lists, which may be elevations as a file's may."""
    where = "the list given as depth="
    if not values[live].any():
        return Depth(values, where)
    if datum is None and values[live].max() <= 0:
        raise InputError(
            f"depth= runs from {span(values[live])}, like elevations. List depths, positive down, "
            "or add datum=DATUM, where DATUM is the elevation of zero depth."
        )
    return positive_down(Heights(values, live, name, where, "measured", (), onsets), datum)


def _below(heights: Heights, datum: float) -> Depth:
    reason = f"{heights.where}, as elevations under a datum of {datum:.10g}"
    return Depth(np.round(datum - heights.values, 9), reason, datum, vertical=True)


def _below_sea_level(heights: Heights, surface: float | None) -> Depth:
    if surface is not None:
        warn(
            f"{heights.name} puts the surface at an elevation of {surface:g}, but its depths are "
            "counted from elevation 0. If they are below sea level, pass "
            f"{heights.as_elevations(f'{surface:.10g}')} to match the logs. "
            f"If they are measured depths already, pass {heights.as_depths}."
        )
    turned = "The values are negative, so they are elevations and the sign is turned"
    if heights.kind in ("measured", "depth"):
        return Depth(0.0 - heights.values, f"{heights.where}. {turned}")
    return Depth(0.0 - heights.values, f"{heights.where}. {turned}", 0.0, vertical=True)


def _trend(heights: Heights) -> int:
    """Return 1 if arrivals plainly get later as the values grow, -1 if earlier, and else 0."""
    numbers = np.flatnonzero(heights.live)
    numbers = numbers[np.unique(heights.values[numbers], return_index=True)[1]]
    if heights.onsets is None or numbers.size < 5:
        return 0
    chosen = np.unique(np.linspace(0, numbers.size - 1, _PROBED_LEVELS).round().astype(int))
    time = heights.onsets(numbers[chosen])
    time = time[np.isfinite(time)]
    if (count := time.size) < 5:
        return 0
    # Kendall's rank correlation, and its standard deviation among shuffled times.
    tau = np.sign(time - time[:, None])[np.triu_indices(count, 1)].mean()
    chance = np.sqrt(2 * (2 * count + 5) / (9 * count * (count - 1)))
    return int(np.sign(tau)) if abs(tau) > max(0.6, 2.4 * chance) else 0


def first_swings(traces: Array) -> Array:
    """Return the sample at which each row first reaches half its peak, or NaN if it is noise."""
    with np.errstate(all="ignore"):
        size = np.abs(traces - np.median(traces, axis=-1, keepdims=True))
        peak = size.max(axis=-1)
        pulse = peak > 7 * np.median(size, axis=-1)
        return np.where(pulse, (size >= peak[:, None] / 2).argmax(axis=-1), np.nan)


def warn_of_vertical_depth(name: str, grounds: str, remedy: str) -> None:
    """Say that the depths of a file are not measured along the hole."""
    warn(
        f"The depths of {name} are vertical depths (TVD), not measured depths: {grounds}. They "
        f"are kept as tvd too, and will not match logs or tops in measured depth. {remedy}"
    )
