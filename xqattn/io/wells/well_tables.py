"""Picks, tops, check shots and deviation surveys, from CSV, text or xlsx."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.io.wells import well_path
from xqattn.io.wells.las.file import parse_las
from xqattn.io.wells.tables import headings
from xqattn.io.wells.tables.depths import in_units_of, onto_levels, table_depths, table_seconds
from xqattn.io.wells.tables.reader import Table, TableOptions, read_table

_LENGTHS = {
    "tvd": "true vertical depth",
    "tvdss": "true vertical depth below sea level",
    "north": "distance north of the wellhead",
    "east": "distance east of the wellhead",
}


def read_picks(
    path: str | os.PathLike[str],
    like: xr.Dataset | None = None,
    *,
    depth_units: str | None = None,
    time_units: str | None = None,
    **options: Unpack[TableOptions],
) -> xr.DataArray:
    r"""Read first breaks from a table.

    Parameters
    ----------
    path : path
        CSV, text or xlsx with columns for depth and time, and for the shot if depths repeat.
    like : xarray.Dataset, optional
        The VSP. The picks come back on its levels and in its unit, with NaN where there is none.
        Without it, xarray attaches only picks whose depths equal the levels to the last bit.
    depth_units : {"m", "ft"}, optional
        Needed if the table does not say.
    time_units : {"s", "ms"}, optional
        Needed if the table does not say and its times are not seconds.
    **options
        ``columns`` maps ``depth``, ``first_break`` or ``shot`` to a heading, or to a column
        number from 1. ``decimal``, ``sheet`` and ``encoding`` settle what a file leaves open.
        ``well`` chooses from a table of several wells; the default is the well of ``like``.

    Returns
    -------
    xarray.DataArray
        ``first_break`` in seconds, on ``depth`` or on ``(shot, depth)``.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> path = getfixture("tmp_path") / "picks.csv"
    >>> _ = path.write_text("MD (ft);First break (ms)\n1000;152,5\n1050;158,5")
    >>> ds = xqattn.from_array(np.ones((2, 500)), depth=[304.8, 320.04], dt=0.002)
    >>> ds.assign(first_break=xqattn.read_picks(path, like=ds)).first_break.values
    array([0.1525, 0.1585])
    """
    table = read_table(path, headings.PICKS, _well_name(like), **options)
    depth, unit = table_depths(table, depth_units, like)
    time = table_seconds(table, "first_break", time_units, depth * METRES_PER[unit])
    if headings.is_two_way(table.headings["first_break"]):
        raise FileFormatError(
            f"{table.name}: {table.headings['first_break']!r} is two-way time, not a first break. "
            "Choose the observed one-way time with columns=."
        )
    rows = pd.DataFrame({"depth": depth, "time": time}).dropna(subset="depth")
    keys = ["depth"]
    for dim in ("shot", "source", "sweep", "component"):
        # Picks on one component serve the others too.
        asked = like is not None and dim in like.dims and dim != "component"
        wanted = asked or rows.duplicated(keys).any()
        if dim in table.values and wanted:
            rows[dim] = _labels(table.values[dim][rows.index])
            keys.insert(-1, dim)
    rows = rows.sort_values("time", kind="stable")
    distinct = rows.dropna().drop_duplicates()
    if (clash := distinct.duplicated(keys)).any():
        row = int(clash.idxmax())
        problem = f"{depth[row]:g} {unit} has two picks. Keep one, or add a shot column."
        raise table.error(row, problem)
    picks = rows.drop_duplicates(keys).set_index(keys)["time"].to_xarray().sortby(keys)
    picks = picks.rename("first_break").assign_attrs(FIRST_BREAK_ATTRS)
    picks["depth"].attrs = depth_attrs(unit)
    return picks if like is None else onto_levels(picks, like, table.name)


def _well_name(like: xr.Dataset | None) -> str | None:
    return None if like is None else like.attrs.get("well")


def _labels(text: Array) -> Array:
    try:
        numbers = text.astype(float)
    except ValueError:
        return text
    return numbers.astype(int) if (numbers % 1 == 0).all() else numbers


def read_tops(
    path: str | os.PathLike[str],
    like: xr.Dataset | None = None,
    *,
    depth_units: str | None = None,
    **options: Unpack[TableOptions],
) -> xr.DataArray:
    r"""Read formation tops, in the form that ``layers=`` takes.

    Parameters
    ----------
    path : path
        CSV, text or xlsx with a column of measured depths, or a LAS file with a ~Tops section.
    like : xarray.Dataset, optional
        The VSP. Only formations that its levels reach are kept, in its unit, and one that starts
        above them starts at the shallowest level.
    depth_units : {"m", "ft"}, optional
        Needed if the table does not say.
    **options
        As for `read_picks`. The keys of ``columns`` are ``depth`` and ``formation``.

    Returns
    -------
    xarray.DataArray
        Depths on ``layer``, shallowest first, with their names in ``formation``.

    Examples
    --------
    >>> import xqattn
    >>> path = getfixture("tmp_path") / "tops.csv"
    >>> _ = path.write_text("Formation,Top (m)\nViking,1340\nMilk River,821")
    >>> tops = xqattn.read_tops(path)
    >>> tops.values, tops.formation.values.tolist()
    (array([ 821., 1340.]), ['Milk River', 'Viking'])
    """
    if Path(path).suffix.lower() == ".las":
        table = parse_las(path).tops(depth_units)
    else:
        table = read_table(path, headings.TOPS, _well_name(like), **options)
    depth, unit = table_depths(table, depth_units)
    names = table.values.get("formation", np.full(depth.size, ""))
    if absent := names[np.isnan(depth) & (names != "")].tolist():
        warn(f"{table.name} gives no depth for {', '.join(map(repr, absent))}. They are left out.")
    scale, unit = in_units_of(like, unit)
    order = np.argsort(depth, kind="stable")[: np.isfinite(depth).sum()]
    top, names = depth[order] * scale, names[order]
    deepest = np.inf
    if like is not None:
        top, deepest = np.maximum(top, float(like["depth"].min())), float(like["depth"].max())
    # Of the tops at one depth, only the last has any thickness.
    keep = (np.diff(top, append=np.inf) > 0) & (top < deepest)
    if not keep.any():
        raise FileFormatError(
            f"Every top in {table.name} lies below the deepest level ({deepest:g} {unit}). "
            "Check the well and the units."
        )
    attrs = {"units": unit, "long_name": "top of the layer"}
    return xr.DataArray(top[keep], {"formation": ("layer", names[keep])}, "layer", "top", attrs)


def read_checkshots(
    path: str | os.PathLike[str],
    like: xr.Dataset | None = None,
    *,
    depth_units: str | None = None,
    time_units: str | None = None,
    **options: Unpack[TableOptions],
) -> xr.Dataset:
    r"""Read a check-shot survey. Two-way times are halved, and repeats at a depth are averaged.

    Parameters
    ----------
    path : path
        CSV, text or xlsx with columns for depth and time.
    like : xarray.Dataset, optional
        A VSP or log. The survey is interpolated to its depths, and is NaN beyond its own.
    depth_units, time_units : str, optional
        As for `read_picks`.
    **options
        As for `read_picks`. The keys of ``columns`` are ``depth``, ``traveltime``, ``tvd`` and
        ``tvdss``. A time counts as two-way only if its heading says so.

    Returns
    -------
    xarray.Dataset
        One-way ``traveltime`` in seconds on ``depth``, and ``tvd`` and ``tvdss`` if listed.

    Examples
    --------
    >>> import xqattn
    >>> path = getfixture("tmp_path") / "checkshots.txt"
    >>> _ = path.write_text("MD(m) TWT(ms)\n500 480\n1000 860")
    >>> xqattn.read_checkshots(path).traveltime.values
    array([0.24, 0.43])
    """
    table = read_table(path, headings.CHECK_SHOTS, _well_name(like), **options)
    depth, unit = table_depths(table, depth_units)
    time = table_seconds(table, "traveltime", time_units, depth * METRES_PER[unit])
    if headings.is_two_way(table.headings["traveltime"]):
        time = time / 2
    scale, target = in_units_of(like, unit)
    lengths: dict[str, Array] = {
        n: _length(table, n, unit) * scale for n in ("tvd", "tvdss") if n in table.values
    }
    rows = pd.DataFrame({"depth": depth * scale, "traveltime": time}).assign(**lengths)
    survey = rows.dropna(subset="traveltime").groupby("depth").mean().to_xarray()
    if like is not None:
        at, known = like["depth"].values, survey["depth"].values
        survey = xr.Dataset(
            {n: ("depth", np.interp(at, known, v, np.nan, np.nan)) for n, v in survey.items()},
            {"depth": at},
        )
    survey["traveltime"].attrs = {"units": "s", "long_name": "one-way traveltime"}
    return _with_length_units(survey, target)


def read_deviation(
    path: str | os.PathLike[str],
    like: xr.Dataset | None = None,
    *,
    depth_units: str | None = None,
    **options: Unpack[TableOptions],
) -> xr.Dataset:
    r"""Read a deviation survey, and find the well's path by minimum curvature.

    Between stations with directions t₁ and t₂ at an angle β, the hole advances by
    ΔMD/2 · (t₁ + t₂) · tan(β/2)/(β/2) (Sawaryn and Thorogood, "A compendium of directional
    calculations based on the minimum curvature method"). A survey that starts below the surface
    is tied to its own first TVD, or else to a hole that leaves the surface vertically.

    Parameters
    ----------
    path : path
        CSV, text or xlsx with measured depth, inclination from the vertical, and azimuth.
        Angles are in degrees unless their headings say rad. Without azimuths the hole is taken
        to lie in one plane, and without inclinations a column of TVD is interpolated.
    like : xarray.Dataset, optional
        A VSP or log. The path is given at its depths and in its unit.
    depth_units : {"m", "ft"}, optional
        Needed if the table does not say.
    **options
        As for `read_picks`. The keys of ``columns`` are ``depth``, ``inclination``, ``azimuth``
        and ``tvd``.

    Returns
    -------
    xarray.Dataset
        ``tvd`` on ``depth``, with ``inclination``, ``azimuth``, ``north`` and ``east`` as far as
        the table gives them. Attach it with
        ``ds.assign_coords(tvd=read_deviation(path, like=ds).tvd)``.

    Examples
    --------
    >>> import xqattn
    >>> path = getfixture("tmp_path") / "survey.csv"
    >>> _ = path.write_text("MD (m),Inc,Azi\n0,0,0\n1570.8,90,45")
    >>> xqattn.read_deviation(path).tvd.values.round(1)
    array([   0., 1000.])
    """
    table = read_table(path, headings.DEVIATION, _well_name(like), **options)
    depth, unit = table_depths(table, depth_units)
    scale, target = in_units_of(like, unit)
    has_angles = "inclination" in table.values
    rows, direction = (
        _stations(table, depth) if has_angles else (_tvd_rows(table, depth, unit), None)
    )
    stations = depth[rows] * scale
    at = stations if like is None else np.atleast_1d(like["depth"].values)
    if at.max() > 1.01 * stations[-1]:
        warn(
            f"{table.name} ends at {stations[-1]:g} {target}. Down to {at.max():g} {target} the "
            "hole is taken to run straight on."
        )
    tvd = _length(table, "tvd", unit)[rows] * scale if "tvd" in table.values else np.array([np.nan])
    if direction is None:
        values = {"tvd": well_path.interpolated_tvd(stations, tvd, at)}
    else:
        values = well_path.from_the_surface(stations, direction, tvd[0], at)
    if has_angles and "azimuth" not in table.values:
        warn(f"{table.name} has no column for azimuth, so the hole is taken to lie in one plane.")
        values = {name: values[name] for name in ("tvd", "inclination")}
    survey = xr.Dataset({name: ("depth", value) for name, value in values.items()}, {"depth": at})
    for name in {"inclination", "azimuth"} & set(values):
        survey[name].attrs = {"units": "degree", "long_name": name}
    return _with_length_units(survey, target)


def _tvd_rows(table: Table, depth: Array, unit: str) -> Array:
    """Return the rows of a survey without angles, in order of depth."""
    tvd = _length(table, "tvd", unit) if "tvd" in table.values else np.full(depth.size, np.nan)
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
        raise table.error(row, f"depth {depth[row]:g} has two directions. Keep one.")
    return rows[~repeat], direction[~repeat]


def _length(table: Table, name: str, unit: str) -> Array:
    """Return a second length in the unit of the depths, which it shares unless it says not."""
    return table.values[name] * (METRES_PER[table.units[name] or unit] / METRES_PER[unit])


def _with_length_units(ds: xr.Dataset, unit: str) -> xr.Dataset:
    ds["depth"].attrs = depth_attrs(unit)
    for name in _LENGTHS.keys() & ds.keys():
        ds[name].attrs = {"units": unit, "long_name": _LENGTHS[name]}
    return ds
