"""Read the positions of sources and receivers from SEG-Y trace headers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.io.seismic.datum import Depth, surface_elevations
from xqattn.io.seismic.places import Places
from xqattn.io.seismic.segy import headers as at

if TYPE_CHECKING:
    from xqattn.io.seismic.segy.files import SegyFiles

COORDINATES = {
    "source_x": at.SOURCE_X,
    "source_y": at.SOURCE_Y,
    "receiver_x": at.GROUP_X,
    "receiver_y": at.GROUP_Y,
}

_ARC_SECONDS, _DEGREES, _DMS = 2, 3, 4
#: WGS 84: the equator's radius in metres, and the square of the eccentricity.
_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69438e-3


def map_places(files: SegyFiles, units: str | None = None) -> Places:
    """Return the coordinates. Angles become lengths from the first receiver, given a unit."""
    x, y, east, north = (files.place(key, byte) for key, byte in COORDINATES.items())
    source, receiver = x + 1j * y, east + 1j * north
    codes = np.unique(files.headers[at.COORDINATE_UNITS][files.live])
    if np.isin(codes, (0, 1)).all() or set(COORDINATES) <= set(files.fields):
        return Places(source, receiver)
    angles = codes.size == 1 and codes[0] in (_ARC_SECONDS, _DEGREES, _DMS)
    if not (angles and units and source[files.live].all() and receiver[files.live].all()):
        return Places()
    source, receiver = (
        _degrees(place.real, codes[0]) + 1j * _degrees(place.imag, codes[0])
        for place in (source, receiver)
    )
    origin = receiver[files.live][0]
    if max(np.abs(source.imag).max(), np.abs(receiver.imag).max()) > 90:
        return Places()
    source, receiver = (
        np.where(files.live, _flattened(place - origin, origin.imag) / METRES_PER[units], 0)
        for place in (source, receiver)
    )
    return Places(source, receiver)


def _degrees(values: Array, code: int) -> Array:
    if code != _DMS:
        return values / 3600 if code == _ARC_SECONDS else values
    size = np.abs(values)
    return np.sign(values) * (size // 10_000 + size // 100 % 100 / 60 + size % 100 / 3600)


def _flattened(apart: Array, latitude: float) -> Array:
    """Turn small differences of longitude and latitude into metres east and north."""
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    east = np.radians((apart.real + 180) % 360 - 180) * np.cos(np.radians(latitude))
    north = np.radians(apart.imag) * (1 - _ECCENTRICITY_SQUARED) / squash
    return np.round(_RADIUS / np.sqrt(squash) * (east + 1j * north), 3)


def surfaces(files: SegyFiles) -> tuple[float, ...]:
    """Return the elevations that the headers give for the datum and the ground."""
    usual = [files.place("", byte) for byte in (at.DATUM, at.SOURCE_DATUM, at.SOURCE_ELEVATION)]
    level = files.headers.values(files.fields.get("depth", at.ELEVATION))
    return surface_elevations(
        one[files.live] for one in usual if not _follows(one, level, files.live)
    )


def _follows(values: Array, level: Array, live: Array) -> bool:
    """Tell whether a field runs down the well with the receivers, whatever the standard says."""
    values, level = values[live], level[live]
    if not 0 < np.ptp(level) < 2 * np.ptp(values):
        return False
    return bool(abs(np.corrcoef(values, level)[0, 1]) > 0.99)


def _of_the_source(files: SegyFiles, key: str, byte: int, depth: Depth) -> Array | None:
    """Return a height of the source, unless its field is lent to the receivers."""
    values = files.place(key, byte)
    if key in files.fields or not _follows(values, depth.values, files.live):
        return values
    unasked = not files.mentions("depth") and files.options.depth is None
    if unasked and (np.abs(values) - depth.values)[files.live].max() > 1:
        warn(
            f"{files.name} has a second depth in {at.standard_field(byte)}, which is greater. If "
            f"that is the measured depth, pass headers={{'depth': {byte}}}; if not, "
            "headers={'depth': 41}."
        )
    return None


def offsets(files: SegyFiles, holds_depth: bool = False) -> Array | None:
    """Return the offsets that a field states."""
    if "offset" in files.ignored:
        return None
    offset = files.column("offset", at.OFFSET)
    stated = offset[files.live].any() and not holds_depth and not files.is_named(at.OFFSET)
    return offset if "offset" in files.fields or stated else None


def vsp_places(files: SegyFiles, depth: Depth, units: str) -> Places:
    """Return all that the headers say of a VSP's geometry."""
    mapped = map_places(files, units)
    tvd = None
    if "tvd" in files.fields:
        tvd = files.headers.values(files.fields["tvd"])
        if not tvd.any():
            raise FileFormatError(
                f"{files.name} has no tvd in {files.fields['tvd']}: all are zero."
            )
        tvd = -tvd if np.nanmax(tvd) <= 0 else tvd
    vouched = bool(set(COORDINATES) & set(files.fields))
    return Places(
        source=None if "offset" in files.ignored and not vouched else mapped.source,
        receiver=mapped.receiver,
        offset=offsets(files, depth.uses_offset),
        tvd=tvd,
        elevation=files.place("", at.ELEVATION),
        surfaces=surfaces(files),
        ground=None
        if files.mentions("source_depth")
        else _of_the_source(files, "", at.SOURCE_ELEVATION, depth),
        buried=_of_the_source(files, "source_depth", at.SOURCE_DEPTH, depth),
        trusted="offset" if "offset" in files.fields else "coordinates" if vouched else None,
        plumb="tvd" in files.ignored,
    )
