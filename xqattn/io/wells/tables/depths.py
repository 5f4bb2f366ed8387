"""Settle the units of a well table, and match its depths to the levels of a VSP."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units
from xqattn.io.wells.tables.headings import LENGTH_UNITS, TIME_UNITS, is_two_way, split_heading
from xqattn.io.wells.tables.reader import Table
from xqattn.io.wells.tables.wells import SEVERAL_WELLS, restarts

# Half a unit covers depths that a table rounds to whole numbers.
_ROUNDING = 0.51


def _unit(
    table: Table, quantity: str, given: str | None, known: Mapping[str, str], option: str
) -> str | None:
    stated = table.units[quantity]
    if given is None:
        return stated
    if (unit := known.get(str(given).strip().lower())) is None:
        choices = " or ".join(map(repr, dict.fromkeys(known.values())))
        raise InputError(f"{option}={given!r} is not a unit. Use {choices}.")
    if stated not in (None, unit):
        warn(f"{table.name} says {stated}, but is read in {unit} as {option}= asks.")
    return unit


def table_depths(
    table: Table, given: str | None, like: xr.Dataset | None = None
) -> tuple[Array, str]:
    """Return the depths and their unit. Depths that are the levels of ``like`` prove theirs."""
    depth = table.values["depth"]
    unit = _unit(table, "depth", given, LENGTH_UNITS, "depth_units")
    if np.nanmax(depth) <= 0 and np.nanmin(depth) < 0:
        raise FileFormatError(
            f"{table.name}: {table.headings['depth']!r} is negative, like an elevation. "
            "Give measured depth, positive down."
        )
    if unit is None and like is not None:
        listed = np.unique(depth[np.isfinite(depth)])
        matched = (nearest_rows(listed, depth_units(like), like) >= 0).sum()
        if matched >= 0.9 * max(listed.size, like.sizes["depth"]):
            unit = depth_units(like)
    if unit is None:
        raise FileFormatError(
            f"{table.name}: {table.headings['depth']!r} has no unit. Add (m) or (ft) to its "
            "heading, or pass depth_units='m' or 'ft'."
        )
    return depth, unit


def other_length(table: Table, name: str, unit: str) -> Array:
    """Return a vertical depth, positive down, in the unit that it shares with the depths or states.

    It is NaN if the table has none.
    """
    depth = table.values["depth"]
    if name not in table.values:
        return np.full(depth.size, np.nan)
    length = table.values[name] * (METRES_PER[table.units[name] or unit] / METRES_PER[unit])
    if not (known := np.flatnonzero(np.isfinite(length + depth))).size:
        return length
    top, base = (length[known[pick(depth[known])]] for pick in (np.argmin, np.argmax))
    # Many programs write an elevation under this heading.
    return 0.0 - length if base < min(top, 0) or base == top < 0 else length


def table_seconds(table: Table, quantity: str, given: str | None, metres: Array) -> Array:
    """Return times in seconds, after checking that sound could cover the depths in them."""
    time, heading = table.values[quantity], table.headings[quantity]
    unit = _unit(table, quantity, given, TIME_UNITS, "time_units")
    if (orphan := np.isnan(metres) & np.isfinite(time)).any():
        raise table.error(int(orphan.argmax()), "a time has no depth. Add it, or delete the row.")
    time = _positive_down(time, metres)
    if (time < 0).any():
        problem = f"{heading!r} is negative. Correct it, or leave the cell empty."
        raise table.error(int((time < 0).argmax()), problem)
    # Pickers write zero where they found nothing.
    time = np.where((time == 0) & (metres > 0), np.nan, time)
    if not (usable := (time > 0) & (metres > 0)).any():
        raise FileFormatError(f"{table.name} has no time under {heading!r}. Export it again.")
    some = np.flatnonzero(usable)[:: 1 + usable.size // 10_000]
    speed = np.median(metres[some] / time[some])
    # Only seconds give the speed of rock. Milliseconds cannot be told from sample numbers.
    if unit is None and not 200 <= speed <= 10_000:
        raise FileFormatError(
            f"{table.name}: {heading!r} has no unit, and its values do not look like seconds. "
            "Add (ms) or (s) to its heading, or pass time_units='ms' or 's'."
        )
    per_second = 1000 if unit == "ms" else 1
    if given is None and not 15 <= speed * per_second <= 100_000:
        raise FileFormatError(
            f"{table.name}: {heading!r} in {unit} gives a velocity of {speed * per_second:.3g} "
            "m/s. Correct or confirm the unit with time_units='s' or 'ms'."
        )
    return time / per_second


def _positive_down(time: Array, metres: Array) -> Array:
    """Turn round times that grow ever more negative with depth, as Petrel writes them."""
    negative, positive = time < 0, time > 0
    if negative.sum() <= positive.sum():
        return time
    deep, shallow = (time[negative][pick(metres[negative])] for pick in (np.argmax, np.argmin))
    if deep > shallow or metres[positive].max(initial=-np.inf) >= metres[negative].min():
        return time
    # What is left lies above the datum of the times.
    return np.where(positive, np.nan, np.abs(time))


def warn_of_a_restart(table: Table, rows: Array, finding: str) -> None:
    """Say that the rows of a table disagree as those of two wells would."""
    back = restarts(table.values["depth"][rows])
    where = f" Its depths start again at line {table.lines[rows[back[0]]]}." if back.size else ""
    warn(f"{table.name}: {finding}.{where} {SEVERAL_WELLS}")


def warn_of_two_way_notes(table: Table, quantity: str, remedy: str) -> None:
    """Say so if a note speaks of two-way time, and the heading leaves that open."""
    heading = table.headings[quantity]
    notes = [note for note in table.notes if heading not in note or ":" in note]
    if split_heading(heading)[0] in ("time", "traveltime", "tt", "t") and not any(
        re.search(r"(?i)\bowt\b|(one|1).?way", note) for note in table.notes
    ):
        for note in [note for note in notes if is_two_way(note)][:1]:
            warn(f"{table.name} says {note[:80]!r}, but {heading!r} is taken as one-way. {remedy}")


def in_units_of(like: xr.Dataset | None, unit: str) -> tuple[float, str]:
    """Return the factor from ``unit`` to the depth unit of ``like``, and that unit."""
    target = unit if like is None else depth_units(like)
    return METRES_PER[unit] / METRES_PER[target], target


def nearest_rows(depth: Array, unit: str, like: xr.Dataset) -> Array:
    """Return, for each level of ``like``, the index of the same depth in the table, or -1."""
    scale, _ = in_units_of(like, unit)
    listed, levels = depth * scale, np.atleast_1d(like["depth"].values).astype(float)
    spacing = np.diff(np.unique(levels)).min(initial=np.inf)
    nearest = np.searchsorted((listed[1:] + listed[:-1]) / 2, levels)
    tolerance = min(_ROUNDING * max(scale, 1.0), spacing / 4)
    return np.where(np.abs(listed[nearest] - levels) <= tolerance, nearest, -1)


def onto_levels(picks: xr.DataArray, like: xr.Dataset, name: str) -> xr.DataArray:
    """Return the picks on the coordinates of ``like``, so that xarray has nothing to align."""
    listed, levels = picks["depth"], like["depth"]
    rows = nearest_rows(listed.values, depth_units(picks), like)
    if (rows >= 0).sum() < 0.5 * min(listed.size, levels.size):
        ranges = [f"{z.values.min():g} to {z.values.max():g} {z.units}" for z in (listed, levels)]
        raise FileFormatError(
            f"The depths of {name} ({ranges[0]}) match only {(rows >= 0).sum()} of the "
            f"{levels.size} levels ({ranges[1]}). Check the well, the units and the depth datum."
        )
    require_memory(
        8 * picks.size // listed.size * levels.size,
        f"Placing the picks of {name}",
        "Split the table.",
    )
    placed = picks.drop_vars("depth").isel(depth=rows).where(xr.Variable("depth", rows >= 0))
    placed = placed.assign_coords(depth=levels.variable)
    for dim in placed.dims[:-1]:
        if dim in like.indexes and placed[dim].dtype.kind in "OU":
            spelt = {str(label).lower(): label for label in like[dim].values}
            placed[dim] = [spelt.get(label.lower(), label) for label in placed[dim].values]
        # A dim without labels is numbered from 0, as a saved table numbers it.
        unlabelled = dim in like.dims and dim not in like.indexes
        if unlabelled and placed[dim].values.tolist() == list(range(like.sizes[dim])):
            placed = placed.drop_vars([dim])
            continue
        if dim not in like.indexes or not np.isin(like[dim], placed[dim]).any():
            has = like[dim].values[:5].tolist() if dim in like.indexes else "none"
            raise FileFormatError(
                f"{name} has picks by {dim} ({placed[dim].values[:5].tolist()}), which the VSP's "
                f"{dim} labels ({has}) do not match. Relabel one, or keep one pick a level."
            )
        placed = placed.reindex({dim: like[dim].values}).assign_coords({dim: like[dim].variable})
    if missing := int(placed.isnull().sum()):
        warn(f"{name} has no pick for {missing} of {placed.size} traces. They are left out.")
    return placed
