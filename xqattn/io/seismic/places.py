"""Turn the positions that headers give for sources and receivers into a VSP's geometry."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr

from xqattn.core.errors import warn
from xqattn.core.types import Array
from xqattn.io.seismic.datum import Depth, span, surface_elevations, warn_of_vertical_depth
from xqattn.io.seismic.trace_axes import Axis
from xqattn.io.seismic.trace_grid import on_grid, without_constant_dims
from xqattn.processing.locate import locate

LENGTH_NAMES = {
    "offset": "horizontal distance from source to receiver",
    "tvd": "true vertical depth",
    "source_depth": "depth of the source below the zero of depth",
    "source_x": "easting of the source",
    "source_y": "northing of the source",
    "receiver_x": "easting of the receiver",
    "receiver_y": "northing of the receiver",
}
#: Vertical and measured depth are one while they differ by less than this share.
_SAME_DEPTH = 0.01
#: A drill floor or a datum lies within this of the ground or the sea.
_HIGHEST_FLOOR = 100
#: The path is measured in so few legs that rounded coordinates add nothing to its length.
_LEGS = 12


@dataclasses.dataclass(frozen=True)
class Places:
    """Where the headers put each trace's source and receiver. None or zeros is a blank."""

    #: On the map, as east + i·north.
    source: Array | None = None
    receiver: Array | None = None
    offset: Array | None = None
    tvd: Array | None = None
    #: The receiver's elevation, and those that the file gives for the datum or the ground.
    elevation: Array | None = None
    surfaces: tuple[float, ...] = ()
    #: The elevation of the ground at the source, and how far below that the source lies.
    ground: Array | None = None
    buried: Array | None = None
    #: Which of the offsets and the coordinates the user has vouched for.
    trusted: Literal["offset", "coordinates"] | None = None
    #: Whether the user wants no vertical depths.
    plumb: bool = False

    def distance(self) -> Array | None:
        """Return the distance from source to receiver, if both are on one map."""
        if self.source is None or self.receiver is None:
            return None
        distance = np.abs(self.source - self.receiver)
        return distance if distance.any() and np.median(distance) < 1e5 else None


def with_geometry(
    ds: xr.Dataset,
    places: Places,
    depth: Depth,
    numbers: Array,
    live: Array,
    axes: Mapping[str, Axis],
    name: str,
    remedy: str = "List the measured depths with depth=.",
) -> xr.Dataset:
    """Add ``offset``, ``tvd``, ``source_azimuth`` and what they come from, where they are known.

    The traces ``numbers`` lie on the ``axes``. ``remedy`` says how to give measured depths.
    """

    def with_length(ds: xr.Dataset, key: str, values: Array, keep: str = "") -> xr.Dataset:
        known = np.where(live | (values != 0), values, np.nan)[numbers]
        variable = without_constant_dims(on_grid(known, axes), keep)
        variable.attrs = {"units": ds["depth"].attrs["units"], "long_name": LENGTH_NAMES[key]}
        return ds.assign_coords({key: variable})

    if (
        places.source is not None
        and places.receiver is not None
        and _on_map(places, depth, live, name)
    ):
        for what, place in (("source", places.source), ("receiver", places.receiver)):
            ds = with_length(with_length(ds, f"{what}_x", place.real), f"{what}_y", place.imag)
        ds = locate(ds)
        if places.offset is not None and (places.offset[live] < 0).any():
            ds = with_length(
                ds, "offset", np.copysign(abs(places.source - places.receiver), places.offset)
            )
    elif places.offset is not None:
        ds = with_length(ds, "offset", places.offset)

    tvd, zero = places.tvd, depth.zero
    if tvd is None and not (depth.vertical or places.plumb):
        tvd, zero = _from_elevations(places, depth, live, name)
    if tvd is None and not places.plumb and (stray := _legs(places, depth, live)) is not None:
        tvd = _in_a_deviated_well(depth, *stray, name, remedy)
        if tvd is not None and depth.vertical:
            ds["depth"].attrs["long_name"] = LENGTH_NAMES["tvd"]
    if tvd is not None and (places.tvd is not None or depth.vertical or _differ(tvd, depth, live)):
        ds = with_length(ds, "tvd", tvd, keep="depth")
    if (below := _source_depth(places, zero, live))[live].any():
        ds = with_length(ds, "source_depth", below)
    return ds


def _differ(tvd: Array, depth: Depth, live: Array) -> bool:
    """Whole units are all that some fields hold."""
    return bool(np.abs(tvd - depth.values)[live].max() > 1)


def is_the_distance(offset: Array, distance: Array) -> Array:
    """Tell where a stated offset is a distance, but for rounding."""
    return np.isclose(np.abs(offset), distance, rtol=0.02, atol=2)


def _on_map(places: Places, depth: Depth, live: Array, name: str) -> bool:
    """Tell whether the coordinates can be trusted beside the stated offsets."""
    if (distance := places.distance()) is None or places.offset is None:
        return distance is not None
    if places.trusted == "coordinates":
        return True
    offset, distance, down = places.offset[live], distance[live], depth.values[live]
    agree = is_the_distance(offset, distance)
    if places.trusted == "offset":
        return bool(agree.all())
    # Some give the distance to the wellhead at every level, and some the slant distance.
    if agree[down == down.min()].all() or is_the_distance(offset, np.hypot(distance, down)).all():
        return True
    if np.any(places.source) and np.any(places.receiver):
        warn(
            f"The offsets of {name} ({span(offset)}) are not the distances between its source and "
            f"receiver coordinates ({span(distance)}). The offsets are used. To use the "
            "coordinates, pass headers={'source_x': 73}; to confirm, headers={'offset': 37}."
        )
    return False


def _from_elevations(
    places: Places, depth: Depth, live: Array, name: str
) -> tuple[Array | None, float | None]:
    """Return the vertical depths that go with measured ones, and the elevation of their zero.

    No level is deeper than the hole is long, so the datum is the highest that keeps to that.
    """
    if places.elevation is None or np.ptp(places.elevation[live]) == 0:
        return None, depth.zero
    along, first = np.unique(depth.values[live], return_index=True)
    height = places.elevation[live][first]
    sign = 1 if height[-1] < height[0] else -1
    fall, length = sign * (height[0] - height), along - along[0]
    if (np.abs(np.diff(fall)) > np.diff(along) + 1).any() or not fall[-1] > 0.1 * length[-1]:
        return None, depth.zero
    zeros = (0.0, *places.surfaces) if sign > 0 else (0.0,)
    tied = along[0] + sign * height[0]
    zero = max((z for z in zeros if tied - 0.5 * along[0] <= z <= tied + 1), default=None)
    upper = max(1, along.size // 4)
    plumb = fall[upper] > (1 - _SAME_DEPTH) * length[upper]
    if zero is None or (plumb and not zero and tied > _HIGHEST_FLOOR):
        zero = tied
        if not plumb:
            _warn_of_tie(name, "elevations, which have no datum")
    return zero - sign * places.elevation, zero if sign > 0 else None


def _warn_of_tie(name: str, evidence: str) -> None:
    warn(
        f"The well of {name} is deviated. Its tvd is worked out from the receivers' {evidence}, as "
        "if the hole were vertical above the first level. If it is not, place them with "
        "ds.attn.locate() and a deviation survey."
    )


def _legs(places: Places, depth: Depth, live: Array) -> tuple[Array, Array] | None:
    """Return the depths of a few stations down the array, and how far each leg strays."""
    if places.receiver is None or (places.receiver[live] == places.receiver[live][0]).all():
        return None
    levels, first = np.unique(depth.values[live], return_index=True)
    stations = np.unique(np.linspace(0, levels.size - 1, _LEGS + 1).round().astype(int))
    stray = np.abs(np.diff(places.receiver[live][first][stations]))
    return (levels[stations], stray) if stray.sum() < 10 * levels[-1] else None


def _in_a_deviated_well(
    depth: Depth, stations: Array, stray: Array, name: str, remedy: str
) -> Array | None:
    """Return vertical depths if the receivers' coordinates show that they differ from measured."""
    step = np.diff(stations)
    if (longer := (np.hypot(step, stray) - step).sum()) <= _SAME_DEPTH * stations[-1]:
        return None
    if depth.vertical:
        grounds = (
            f"they are elevations, and by the receivers' coordinates the hole is {longer:.0f} "
            "longer than it is deep"
        )
        warn_of_vertical_depth(name, grounds, remedy)
        return depth.values
    drop = np.sqrt(np.maximum(step**2 - stray**2, 0))
    _warn_of_tie(name, "coordinates")
    return np.interp(depth.values, stations, stations[0] + np.r_[0, np.cumsum(drop)])


def _source_depth(places: Places, zero: float | None, live: Array) -> Array:
    below = np.zeros(live.size) if places.buried is None else places.buried
    if places.ground is None or not places.ground[live].any():
        return below
    if zero is None:
        # A gun under the sea has a negative elevation. On land the datum is near the ground.
        (usual,) = surface_elevations([places.ground[live]])
        near = (top for top in places.surfaces if 0 < abs(top - usual) < _HIGHEST_FLOOR)
        zero = next(near, 0.0 if -_HIGHEST_FLOOR < usual < 0 else usual)
    return below + zero - places.ground
