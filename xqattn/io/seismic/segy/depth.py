"""Find the receiver depth in trace headers. SEG-Y has no convention for a VSP."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.datum import (
    DEEPEST,
    MEASURED_WORDS,
    VERTICAL_WORDS,
    Depth,
    Heights,
    positive_down,
    span,
)
from xqattn.io.seismic.places import is_the_distance
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.segy.files import SegyFiles
from xqattn.io.seismic.segy.headers import Field, Headers, scaled, standard_field
from xqattn.io.seismic.segy.positions import map_places, surfaces
from xqattn.io.seismic.trace_axes import groups

#: In the file's unit, so that it holds for feet: no array is finer.
_FINEST = 0.2
_BYTE_RANGE = re.compile(
    r"\b(?:BYTES?\W*(\d{1,3})\b(?: *- *\d+)?|(\d{1,3}) *- *(\d{1,3})\b)", re.IGNORECASE
)
#: Said of the levels as a whole, with no byte named.
_LEVELS_ARE_VERTICAL = re.compile(
    r"(?i)\b((RECEIVER|GEOPHONE|LEVEL|TOOL) DEPTHS?|DEPTHS|DEPTH (REFERENCE|TYPE))\W+"
    r"((ARE|IS|IN|AS|GIVEN|M|FT|METRES|METERS|FEET|TRUE)\W+)*(TVD|VERTICAL DEPTH|SUB.?SEA)"
)
_MEANINGS = {
    at.ELEVATION: "receiver elevation",
    at.OFFSET: "offset",
    at.DATUM: "datum elevation at the receiver",
    at.RECEIVER_DEPTH: "receiver depth, in revision 2's first extension",
}


class SurfaceGatherError(FileFormatError):
    """The receivers lie along the surface, not down a well."""


def depth_from_field(files: SegyFiles, field: Field) -> Depth:
    """Read the depth from the field that the user named."""
    headers, live, name = files.headers, files.live, files.name
    values = headers.values(field)
    if not np.isfinite(values[live]).all() or not values[live].any():
        raise FileFormatError(
            f"{name} has no depths in {field} read as {field.type}. "
            "See which fields vary with `xqattn info`."
        )
    if field.scale is None and field.byte == at.OFFSET:
        values = _offset_as_depth(headers, values, live, name, asked=True)
    reason = f"{field}, as headers= says"
    if files.options.datum is not None:
        depth = _settled(files, field.byte, values, reason)
        return depth._replace(uses_offset=_holds_depth(files, depth.values))
    if values[live].max() <= 0:
        values, reason = -values, f"{reason}, with the sign turned so that depth is positive down"
    deepest = np.abs(values[live]).max()
    if field.scale is None and values[live].min() < 0:
        warn(
            f"The depths in {field} of {name} run from {span(values[live])}. If they are "
            "elevations, give (byte, type, scale, datum) with a negative scale."
        )
    elif not 1e-3 < deepest <= DEEPEST:
        warn(f"The depths in {field} of {name} reach {deepest:g}. Check the type and the scale.")
    if field.byte not in _MEANINGS and _in_text(files.text, VERTICAL_WORDS) == field.byte:
        warn(
            f"The text header of {name} puts vertical depth (TVD) in {field}. In a deviated well "
            "it will not match logs or tops. If it is the measured depth, add datum='none'."
        )
    zero = field.add if field.add and (field.scale or 0) < 0 else None
    return Depth(values + 0.0, reason, zero, zero is not None, _holds_depth(files, values))


def find_depth(files: SegyFiles) -> Depth:
    """Take the one usual field that can be the depth, and refuse a file with none or several."""
    headers, live, name = files.headers, files.live, files.name
    fields = {byte: headers.values(byte) for byte in _MEANINGS}
    if np.ptp(below := fields.pop(at.RECEIVER_DEPTH)[live]) > 0 or (
        below.size <= 4 and below.any()
    ):
        return _from_usual_field(files, at.RECEIVER_DEPTH, headers.values(at.RECEIVER_DEPTH))
    varying = {byte: values for byte, values in fields.items() if np.ptp(values[live]) > 0}
    _refuse_surface_gather(files, varying)
    if not varying and fields[at.ELEVATION][live].any() and np.count_nonzero(live) <= 4:
        varying = {at.ELEVATION: fields[at.ELEVATION]}
    if len(varying) > 1 and at.OFFSET in varying and _is_offset(files, varying):
        del varying[at.OFFSET]
    if not varying:
        raise FileFormatError(
            f"{name} has no depths in the usual places: bytes 41, 37 and 53 do not vary. See "
            "which fields do with `xqattn info`, and name one, as in "
            f"headers={{'depth': {_in_text(files.text, MEASURED_WORDS) or 49}}}. "
            "Or list the depths with depth=."
        )
    byte, values = next(iter(varying.items()))
    if not all(_same_levels(headers, values, other, live) for other in varying.values()) or (
        byte == at.OFFSET and fields[at.ELEVATION][live].max() < 0
    ):
        listed = "; ".join(
            f"{standard_field(b)} ({_MEANINGS[b]}) run from {span(fields[b][live])}"
            for b in dict.fromkeys((at.ELEVATION, *varying))
            if fields[b][live].any()
        )
        choices = " or ".join(f"headers={{'depth': {b}}}" for b in varying)
        raise FileFormatError(
            f"{name} has several fields that could be the depth: {listed}. "
            f"Choose the measured depth, as in {choices}."
        )
    return _from_usual_field(files, byte, values)


def _from_usual_field(files: SegyFiles, byte: int, values: Array) -> Depth:
    headers, live, name = files.headers, files.live, files.name
    where = f"{standard_field(byte)} ({_MEANINGS[byte]})"
    if byte != at.RECEIVER_DEPTH and (
        floats := headers.as_floats(byte, files.layouts[0].sample_format)
    ):
        choices = " or ".join(
            f"headers={{'depth': ({byte}, {kind!r}, 1)}} for {span(numbers[live])}"
            for kind, numbers in floats.items()
        )
        raise FileFormatError(f"{name} has floats in {where}, not integers. Pass {choices}.")
    if byte == at.OFFSET:
        values = _offset_as_depth(headers, values, live, name, asked=False)
    elif (
        byte != at.RECEIVER_DEPTH
        and (scalars := np.unique(headers[at.ELEVATION_SCALAR][live])).any()
    ):
        where += f", with scalar {', '.join(map(str, scalars[:4]))} from bytes 69-70"
    if np.abs(values[live]).max() > DEEPEST:
        sign = "-" if values[live].max() <= 0 else ""
        raise FileFormatError(
            f"{name} has depths from {span(values[live])} in {standard_field(byte)}, deeper than "
            f"any well. Give their type and scale, as in headers={{'depth': ({byte}, 'int32', "
            f"{sign}0.01)}}."
        )
    depth = _settled(files, byte, values, where)
    return _as_the_text_says(files, byte, depth)._replace(
        uses_offset=_holds_depth(files, depth.values)
    )


def onsets_of(
    files: SegyFiles, values: Array, has_offsets: bool = True
) -> Callable[[Array], Array]:
    """Return what gives the arrival times that can tell which way these positions run."""

    def onsets(numbers: Array) -> Array:
        # Far from the well the deeper levels may be reached first.
        far = np.abs(files.headers[at.OFFSET][numbers]) > 2 * np.abs(values[files.live]).max()
        try:
            return np.where(far & has_offsets, np.nan, files.traces.onsets(numbers))
        except FileFormatError:  # Raised again when the traces are laid out.
            return np.full(numbers.size, np.nan)

    return onsets


def _settled(files: SegyFiles, byte: int, values: Array, where: str) -> Depth:
    live, stored = (
        files.live,
        files.headers.stored(files.fields.get("depth") or standard_field(byte)),
    )
    step = np.abs(values[live]).max() / max(np.abs(stored[live].astype(float)).max(), 1e-300)
    plain = stored.dtype == np.int32 and np.allclose(stored[live] * step, values[live])

    def as_elevations(datum: str) -> str:
        by_field = f"headers={{'depth': ({byte}, 'int32', {-step:g}, {datum})}}"
        return by_field if plain else f"datum={datum}"

    onsets = onsets_of(files, values, byte != at.OFFSET)
    heights = Heights(
        *(values, live, files.name, where, "either" if byte == at.ELEVATION else "depth"),
        *(surfaces(files), onsets, as_elevations, f"headers={{'depth': {byte}}}"),
    )
    depth = positive_down(heights, files.options.datum)
    return depth._replace(vertical=True) if byte == at.RECEIVER_DEPTH else depth


def _as_the_text_says(files: SegyFiles, byte: int, depth: Depth) -> Depth:
    """Heed a text header that says which field holds measured depth, and which vertical."""
    measured, vertical = (_in_text(files.text, words) for words in (MEASURED_WORDS, VERTICAL_WORDS))
    if not (measured or vertical or MEASURED_WORDS.search(files.text)):
        vertical = byte if _LEVELS_ARE_VERTICAL.search(files.text) else None
    if measured == byte:
        return depth._replace(vertical=False)
    if measured or vertical == byte:
        finding = f"measured depth in byte {measured}" if measured else "vertical depth (TVD) there"
        remedy = (
            f"Pass headers={{'depth': {measured}}}, with its scale if it has one"
            if measured
            else "List the measured depths with depth="
        )
        warn(
            f"The depths of {files.name} are taken from {standard_field(byte)}, but its text "
            f"header puts {finding}. In a deviated well they will not match logs or tops. "
            f"{remedy}. If they are the measured depths, pass headers={{'depth': {byte}}}."
        )
    return depth._replace(vertical=depth.vertical or vertical == byte)


def _in_text(text: str, words: re.Pattern[str]) -> int | None:
    """Return the first byte of the trace header that a text header gives beside these words."""
    for card in text.splitlines():
        line = re.sub(r"^C ?\d+\W*", "", card)
        fields = [
            (found.start(), int(found[1] or found[2]))
            for found in _BYTE_RANGE.finditer(line)
            if found[1] or int(found[3]) - int(found[2]) in (1, 3)
        ]
        if not fields or not (label := words.search(line)):
            continue
        # A line gives either each name and then its bytes, or the reverse.
        if re.search("[A-Za-z]", line[: fields[0][0]]):
            beside = [byte for start, byte in fields if start > label.start()]
        else:
            beside = [byte for start, byte in reversed(fields) if start < label.start()]
        if beside and 0 < beside[0] < 240:
            return beside[0]
    return None


def _same_levels(headers: Headers, first: Array, second: Array, live: Array) -> bool:
    """Tell whether two fields agree but for sign, rounding to whole units and the scalar."""
    readings = (second, scaled(second, headers[at.ELEVATION_SCALAR]))
    return any((np.abs(np.abs(first) - np.abs(one))[live] < 1).all() for one in readings)


def _holds_depth(files: SegyFiles, depth: Array) -> bool:
    """Tell whether bytes 37-40 repeat the depth, or hold the measured depth beside a TVD."""
    headers, live = files.headers, files.live
    other = headers.values(at.OFFSET)
    order = np.argsort(np.abs(depth[live]))
    down, along = np.abs(depth[live])[order], np.abs(other[live])[order]
    # A hole is never shorter than the depth that it gains, and rarely twice as long.
    measured = (np.diff(along) >= np.diff(down) - 1).all() and (
        (down - 1 <= along) & (along <= 2 * down)
    ).all()
    return _same_levels(headers, depth, other, live) or bool(
        measured and np.ptp(down) > 1 and not _matches_coordinates(files, depth)
    )


def _matches_coordinates(files: SegyFiles, height: Array | float = 0.0) -> bool:
    """Tell whether bytes 37-40 hold the distance on the map, or the slant distance."""
    if (distance := map_places(files).distance()) is None:
        return False
    offset, slant = files.headers.values(at.OFFSET), np.hypot(distance, height)
    if np.any(height) and is_the_distance(offset, np.abs(height))[files.live].all():
        return False
    return any(is_the_distance(offset, one)[files.live].all() for one in (distance, slant))


def _is_offset(files: SegyFiles, varying: dict[int, Array]) -> bool:
    """Tell whether bytes 37-40 hold a true offset, as when one level has several."""
    level, live = next(values for byte, values in varying.items() if byte != at.OFFSET), files.live
    pairs = np.unique((level + 1j * varying[at.OFFSET])[live]).size
    return pairs > np.unique(level[live]).size or _matches_coordinates(files, level)


def _refuse_surface_gather(files: SegyFiles, varying: dict[int, Array]) -> None:
    headers, live, name = files.headers, files.live, files.name
    if at.OFFSET not in varying:
        return
    offset = varying[at.OFFSET][live]
    height = next((values for byte, values in varying.items() if byte != at.OFFSET), None)
    if height is not None:
        width = 0 if _holds_depth(files, height) else _width(headers, height, live)
        along_surface = width > 10 * np.ptp(height[live])
    else:
        along_surface = offset.min() < 0 < offset.max() or _matches_coordinates(files)
    if along_surface:
        raise SurfaceGatherError(
            f"{name} looks like a surface gather: its offsets run from {span(offset)}, and its "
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
        f"The depths in bytes 37-40 of {name} run from {span(plain[live])} as they stand, and "
        f"from {span(with_scalar[live])} with the scalar in bytes 69-70."
    )
    remedy = " or ".join(f"headers={{'depth': (37, 'int32', {s:g})}}" for s in (sign, factor))
    if not asked:
        raise FileFormatError(f"{doubt} Choose with {remedy}.")
    warn(f"{doubt} They are taken as they stand. Settle it with {remedy}.")
    return plain


def _could_be_a_well(values: Array) -> bool:
    levels = np.unique(np.abs(values))
    return levels[-1] <= DEEPEST and (levels.size < 2 or np.median(np.diff(levels)) >= _FINEST)
