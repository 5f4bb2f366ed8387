"""Turn the rows of a deviation survey into a path, and check it against the survey's own TVD."""

from __future__ import annotations

import numpy as np

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.wells import well_path
from xqattn.io.wells.tables.depths import other_length, warn_of_a_restart
from xqattn.io.wells.tables.reader import Table

#: Shares of the length drilled. Older methods than minimum curvature differ by less than the last.
_DOUBTFUL_MISFIT, _IMPOSSIBLE_MISFIT = 0.003, 0.02
#: In units of depth, for tables in whole numbers.
_ROUNDING = 1.0
#: The cosine of 70°. A slant rig leans by 45° at most.
_FLATTEST_START = 0.34


def path_of(
    table: Table, depth: Array, unit: str, scale: float, target: str, levels: Array | None
) -> tuple[Array, dict[str, Array]]:
    """Return ``levels`` or else the stations, and the path there. ``scale`` leads to ``target``."""
    tvd = other_length(table, "tvd", unit)
    if "inclination" in table.values:
        rows, direction = _stations(table, depth)
        _check_one_hole(table, rows, direction)
        tie = _tie(table, unit, rows, depth[rows], direction)
    else:
        rows, direction = _tvd_rows(table, depth, tvd), None
    stations = depth[rows] * scale
    at = stations if levels is None else levels
    if at.max() > 1.01 * stations[-1]:
        warn(
            f"{table.name} ends at {stations[-1]:g} {target}. Down to {at.max():g} {target} the "
            "hole is taken to run straight on."
        )
    if direction is None:
        return at, {"tvd": well_path.interpolated_tvd(stations, tvd[rows] * scale, at)}
    values = well_path.from_the_surface(stations, direction, tie * scale, at)
    if "azimuth" not in table.values:
        warn(f"{table.name} has no column for azimuth, so the hole is taken to lie in one plane.")
        values = {name: values[name] for name in ("tvd", "inclination")}
    return at, values


def _tie(table: Table, unit: str, rows: Array, stations: Array, direction: Array) -> float:
    """Return the TVD of the first station or NaN, once the listed TVD agrees with the angles."""
    name = "tvd" if np.isfinite(other_length(table, "tvd", unit)[rows]).any() else "tvdss"
    listed = other_length(table, name, unit)[rows]
    if not (known := np.flatnonzero(np.isfinite(listed))).size:
        if stations[0] <= 0 and direction[0, 0] < _FLATTEST_START:
            warn(
                f"{table.name}: the hole leaves the surface nearly level, so its TVD stays small. "
                "If the inclination is from the horizontal, take it from 90°."
            )
        return np.nan
    drop = well_path.follow(stations, direction, stations)[0][:, 0]
    if name == "tvdss" and np.diff(listed[known]) @ np.diff(drop[known]) < 0:
        listed = -listed
    tie = listed[known[0]] - drop[known[0]]
    misfit = np.abs(np.nan_to_num(tie + drop - listed)) - _ROUNDING
    drilled = np.abs(stations - stations[known[0]])
    heading = table.headings[name]
    for share in (_IMPOSSIBLE_MISFIT, _DOUBTFUL_MISFIT):
        if (misfit > share * drilled).any():
            k = int(np.argmax(misfit - share * drilled))
            by_tvd = "to use the TVD alone, pass columns={'inclination': 0}; " * (name == "tvd")
            problem = (
                f"the angles give a TVD of {tie + drop[k]:.1f} {unit}, but {heading!r} is "
                f"{listed[k]:.1f}. Check that inclination is from the vertical, is in degrees or "
                f"headed (rad), and is not swapped with azimuth, and the unit of {heading!r}. Or: "
                f"{by_tvd}to use the angles alone, pass columns={{'{name}': 0}}."
            )
            if share == _IMPOSSIBLE_MISFIT and name == "tvd":
                raise table.error(rows[k], problem)
            warn(f"{table.error(rows[k], problem)} The angles are used.")
            break
    if (
        name == "tvd"
        and not -_ROUNDING <= tie - min(stations[0], 0) <= abs(stations[0]) + _ROUNDING
    ):
        warn(
            f"{table.name}: {heading!r} is {tie:.1f} at {stations[0]:g} {unit} along the hole, so "
            "it has another datum. TVD is counted from the datum of measured depth instead."
        )
        return np.nan
    return float(tie) if name == "tvd" else np.nan


def _check_one_hole(table: Table, rows: Array, direction: Array) -> None:
    """Sorting the stations of two holes into one makes it zigzag far more than either does."""
    as_listed = np.argsort(rows)
    sorted_turn, listed_turn = (
        np.linalg.norm(np.diff(each, axis=0), axis=1).sum()
        for each in (direction, direction[as_listed])
    )
    if sorted_turn > 1.2 * listed_turn + 0.05:
        warn_of_a_restart(table, rows[as_listed], "in order of depth, the hole zigzags")


def _tvd_rows(table: Table, depth: Array, tvd: Array) -> Array:
    """Return the rows of a survey without angles, in order of depth."""
    if not (known := np.flatnonzero(np.isfinite(depth + tvd))).size:
        raise FileFormatError(
            f"{table.name} has no column for inclination from the vertical, or for TVD. Name one "
            "by heading or number, as in columns={'inclination': 2, 'azimuth': 3}."
        )
    rows = known[np.unique(depth[known], return_index=True)[1]]
    # One unit allows for rounding.
    steep = np.abs(np.diff(tvd[rows], prepend=0)) > np.abs(np.diff(depth[rows], prepend=0)) + 1
    if (bad := steep | (tvd[rows] * depth[rows] < 0)).any():
        problem = "the TVD is negative, or changes by more than the measured depth. Correct it."
        raise table.error(rows[bad.argmax()], problem)
    return rows


def _stations(table: Table, depth: Array) -> tuple[Array, Array]:
    """Return the rows of the stations in order of depth, and the hole's direction at each."""
    tilt, bearing = (
        table.values.get(name, 0 * depth) * (180 / np.pi if table.units.get(name) == "rad" else 1)
        for name in ("inclination", "azimuth")
    )
    empty = np.isnan(depth) & np.isnan(tilt) & np.isnan(bearing)
    # A vertical hole has no azimuth.
    bearing = np.where((tilt == 0) & np.isnan(bearing), 0.0, bearing)
    sound = np.isfinite(depth) & (tilt >= 0) & (tilt < 180) & (np.abs(bearing) <= 360)
    if (bad := ~sound & ~empty).any():
        problem = "a station needs a depth, an inclination of 0 to 180° and an azimuth up to 360°."
        raise table.error(int(bad.argmax()), f"{problem} Correct or delete the row.")
    rows = np.flatnonzero(sound)[np.argsort(depth[sound], kind="stable")]
    direction = well_path.directions(tilt[rows], bearing[rows])
    repeat = np.append(False, np.diff(depth[rows]) == 0)
    turned = np.append(False, np.abs(np.diff(direction, axis=0)).max(axis=1, initial=0) > 1e-9)
    if (repeat & turned).any():
        row = rows[(repeat & turned).argmax()]
        raise table.error(row, f"depth {depth[row]:g} has two directions. Keep one well.")
    return rows[~repeat], direction[~repeat]
