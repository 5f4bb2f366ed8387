"""Find the receiver depth in trace headers. SEG-Y has no convention for a VSP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.headers import Field, Headers, scaled, standard_field
from xqattn.io.seismic.trace_axes import groups

#: In the file's unit, so that they hold for feet: no well is deeper, no array finer.
_DEEPEST, _FINEST = 45_000, 0.2
_MEANINGS = {
    at.ELEVATION: "receiver elevation",
    at.OFFSET: "offset",
    at.DATUM: "datum elevation at the receiver",
}


class SurfaceGatherError(FileFormatError):
    """The receivers lie along the surface, not down a well."""


class Depth(NamedTuple):
    """The depth of every trace, and the grounds for it."""

    values: Array
    reason: str
    #: Whether bytes 37-40 hold the depth too, and so no offset.
    uses_offset: bool = False


def horizontal_distance(headers: Headers) -> Array | None:
    """Return the distance from source to receiver, if both have map coordinates."""
    east = headers.values(at.GROUP_X) - headers.values(at.SOURCE_X)
    north = headers.values(at.GROUP_Y) - headers.values(at.SOURCE_Y)
    distance = np.hypot(east, north)
    on_a_map = np.isin(headers[at.COORDINATE_UNITS], (0, 1)).all()
    return distance if on_a_map and distance.any() and np.median(distance) < 1e5 else None


def depth_from_field(headers: Headers, field: Field, live: Array, name: str) -> Depth:
    """Read the depth from the field that the user named."""
    values = headers.values(field)
    if not np.isfinite(values[live]).all() or not values[live].any():
        raise FileFormatError(
            f"{name} has no depths in {field} read as {field.type}. "
            "See which fields vary with `xqattn info`."
        )
    if field.scale is None and field.byte == at.OFFSET:
        values = _offset_as_depth(headers, values, live, name, asked=True)
    reason = f"{field}, as headers= says"
    if values[live].max() <= 0:
        values, reason = -values, f"{reason}, with the sign turned so that depth is positive down"
    deepest = np.abs(values[live]).max()
    if field.scale is None and values[live].min() < 0:
        warn(
            f"The depths in {field} of {name} run from {_span(values[live])}. If they are "
            "elevations, give (byte, type, scale, datum) with a negative scale."
        )
    elif not 1e-3 < deepest <= _DEEPEST:
        warn(f"The depths in {field} of {name} reach {deepest:g}. Check the type and the scale.")
    return Depth(values + 0.0, reason, _holds_depth(headers, values, live))


def find_depth(headers: Headers, live: Array, name: str) -> Depth:
    """Take the one usual field that can be the depth, and refuse a file with none or several."""
    fields = {byte: headers.values(byte) for byte in _MEANINGS}
    varying = {byte: values for byte, values in fields.items() if np.ptp(values[live]) > 0}
    _refuse_surface_gather(headers, varying, live, name)
    if not varying and fields[at.ELEVATION][live].any() and np.count_nonzero(live) <= 4:
        varying = {at.ELEVATION: fields[at.ELEVATION]}
    if len(varying) > 1 and at.OFFSET in varying and _is_offset(headers, varying, live):
        del varying[at.OFFSET]
    if not varying:
        raise FileFormatError(
            f"{name} has no depths in the usual places: bytes 41, 37 and 53 do not vary. See "
            "which fields do with `xqattn info`, and name one, as in headers={'depth': 49}. "
            "Or list the depths with depth=."
        )
    byte, values = next(iter(varying.items()))
    if not all(_same_levels(headers, values, other, live) for other in varying.values()) or (
        byte == at.OFFSET and fields[at.ELEVATION][live].max() < 0
    ):
        listed = "; ".join(
            f"{standard_field(b)} ({_MEANINGS[b]}) run from {_span(fields[b][live])}"
            for b in dict.fromkeys((at.ELEVATION, *varying))
            if fields[b][live].any()
        )
        choices = " or ".join(f"headers={{'depth': {b}}}" for b in varying)
        raise FileFormatError(
            f"{name} has several fields that could be the depth: {listed}. "
            f"Choose the measured depth, as in {choices}."
        )
    reason = f"{standard_field(byte)} ({_MEANINGS[byte]})"
    if byte == at.OFFSET:
        values = _offset_as_depth(headers, values, live, name, asked=False)
    elif (scalars := np.unique(headers[at.ELEVATION_SCALAR][live])).any():
        reason += f", with scalar {', '.join(map(str, scalars[:4]))} from bytes 69-70"
    reason += ". No other usual field (bytes 41, 37 and 53) gives different levels"
    values, turned = _positive_down(headers, byte, values, live, name)
    if values[live].max() > _DEEPEST:
        raise FileFormatError(
            f"{name} has depths from {_span(values[live])} in {standard_field(byte)}, deeper than "
            f"any well. Give their type and scale, as in headers={{'depth': ({byte}, 'int32', "
            f"{'-' if turned else ''}0.01)}}."
        )
    return Depth(values + 0.0, reason + turned, _holds_depth(headers, values, live))


def _span(values: Array) -> str:
    return f"{values.min():g} to {values.max():g}"


def _same_levels(headers: Headers, first: Array, second: Array, live: Array) -> bool:
    """Tell whether two fields agree but for sign, rounding to whole units and the scalar."""
    readings = (second, scaled(second, headers[at.ELEVATION_SCALAR]))
    return any((np.abs(np.abs(first) - np.abs(one))[live] < 1).all() for one in readings)


def _holds_depth(headers: Headers, depth: Array, live: Array) -> bool:
    """Tell whether bytes 37-40 repeat the depth, or hold the measured depth beside a TVD."""
    other = headers.values(at.OFFSET)
    order = np.argsort(np.abs(depth[live]))
    down, along = np.abs(depth[live])[order], np.abs(other[live])[order]
    # A hole is never shorter than the depth that it gains, and rarely twice as long.
    measured = (np.diff(along) >= np.diff(down) - 1).all() and (
        (down - 1 <= along) & (along <= 2 * down)
    ).all()
    return _same_levels(headers, depth, other, live) or bool(
        measured and np.ptp(down) > 1 and not _matches_coordinates(headers, live)
    )


def _matches_coordinates(headers: Headers, live: Array) -> bool:
    distance = horizontal_distance(headers)
    offset = np.abs(headers.values(at.OFFSET))
    return distance is not None and np.allclose(offset[live], distance[live], rtol=0.02, atol=2)


def _is_offset(headers: Headers, varying: dict[int, Array], live: Array) -> bool:
    """Tell whether bytes 37-40 hold a true offset, as when one level has several."""
    level = next(values for byte, values in varying.items() if byte != at.OFFSET)[live]
    pairs = np.unique(level + 1j * varying[at.OFFSET][live]).size
    return pairs > np.unique(level).size or _matches_coordinates(headers, live)


def _refuse_surface_gather(
    headers: Headers, varying: dict[int, Array], live: Array, name: str
) -> None:
    if at.OFFSET not in varying:
        return
    offset = varying[at.OFFSET][live]
    height = next((values for byte, values in varying.items() if byte != at.OFFSET), None)
    if height is not None:
        width = 0 if _holds_depth(headers, height, live) else _width(headers, height, live)
        along_surface = width > 10 * np.ptp(height[live])
    else:
        along_surface = offset.min() < 0 < offset.max() or _matches_coordinates(headers, live)
    if along_surface:
        raise SurfaceGatherError(
            f"{name} looks like a surface gather: its offsets run from {_span(offset)}, and its "
            "receivers hardly differ in elevation. If it is a VSP, name the depth's field, as in "
            "headers={'depth': 41}."
        )


def _width(headers: Headers, height: Array, live: Array) -> float:
    """Return how far apart the receivers lie on the map, as well as the headers tell."""
    if mapped := max(np.ptp(headers.values(byte)[live]) for byte in (at.GROUP_X, at.GROUP_Y)):
        return float(mapped)
    offset = pd.Series(headers.values(at.OFFSET)[live])
    by_record = offset.groupby(groups(headers.file[live], headers[at.RECORD][live]))
    if 1 < by_record.ngroups < offset.size:
        return float((by_record.max() - by_record.min()).max())
    # A walkaway's offsets are also far longer than its array, but they or its levels recur.
    recur = offset.nunique() <= offset.size / 2 or np.unique(height[live]).size <= offset.size / 4
    return 0.0 if recur else float(np.ptp(offset))


def _offset_as_depth(headers: Headers, plain: Array, live: Array, name: str, asked: bool) -> Array:
    """The standard gives bytes 37-40 no scalar, but some writers apply that of the elevations."""
    with_scalar = scaled(plain, headers[at.ELEVATION_SCALAR])
    if np.array_equal(plain[live], with_scalar[live]):
        return plain
    possible = [values for values in (plain, with_scalar) if _could_be_a_well(values[live])]
    if len(possible) == 1:
        return possible[0]
    sign = -1 if plain[live].max() <= 0 else 1
    factor = sign * np.abs(with_scalar[live]).max() / np.abs(plain[live]).max()
    doubt = (
        f"The depths in bytes 37-40 of {name} run from {_span(plain[live])} as they stand, and "
        f"from {_span(with_scalar[live])} with the scalar in bytes 69-70."
    )
    remedy = " or ".join(f"headers={{'depth': (37, 'int32', {s:g})}}" for s in (sign, factor))
    if not asked:
        raise FileFormatError(f"{doubt} Choose with {remedy}.")
    warn(f"{doubt} They are taken as they stand. Settle it with {remedy}.")
    return plain


def _could_be_a_well(values: Array) -> bool:
    levels = np.unique(np.abs(values))
    return levels[-1] <= _DEEPEST and (levels.size < 2 or np.median(np.diff(levels)) >= _FINEST)


def _positive_down(
    headers: Headers, byte: int, values: Array, live: Array, name: str
) -> tuple[Array, str]:
    """Turn elevations into depths, and refuse where the numbers could be either."""
    low, high = values[live].min(), values[live].max()
    tops = [headers.values(b)[live] for b in (at.DATUM, at.SOURCE_ELEVATION) if b != byte]
    surface = next((top[0] for top in tops if np.ptp(top) == 0 and top[0] >= max(high, 1)), None)
    step = np.abs(values[live]).max() / np.abs(headers[byte][live].astype(float)).max()
    if high <= 0:
        if surface is not None and byte == at.ELEVATION:
            warn(
                f"{name} puts the surface at an elevation of {surface:g}, but its depths are "
                "counted from elevation 0. If they are below sea level, pass "
                f"headers={{'depth': (41, 'int32', {-step:g}, {surface:g})}} to match the logs. "
                "If they are measured depths already, pass headers={'depth': 41}."
            )
        return -values, ". The values are negative, so they are elevations and the sign is turned"
    if low >= 0 and (surface is None or byte != at.ELEVATION):
        return values, ""
    raise FileFormatError(
        f"{name} has {_span(values[live])} in {standard_field(byte)}, which may be elevations "
        f"above sea level. If so, pass headers={{'depth': ({byte}, 'int32', {-step:g}, "
        f"{'DATUM' if surface is None else format(surface, 'g')})}}, where the last number is the "
        f"elevation of zero depth. If they are depths, pass headers={{'depth': {byte}}}."
    )
