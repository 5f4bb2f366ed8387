"""Picks, tops, check shots and deviation surveys, from CSV, text or xlsx."""

from __future__ import annotations

import math
import os
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, depth_attrs, described
from xqattn.core.errors import FileFormatError, warn
from xqattn.core.memory import require_memory
from xqattn.core.provenance import WELL_ATTRS
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.io.levels import ranked
from xqattn.io.wells import deviation
from xqattn.io.wells.tables import headings
from xqattn.io.wells.tables.depths import (
    in_units_of,
    onto_levels,
    other_length,
    table_depths,
    table_seconds,
    warn_of_a_restart,
    warn_of_two_way_notes,
)
from xqattn.io.wells.tables.reader import Table, TableOptions, read_table
from xqattn.io.wells.tables.wells import restarts

_LENGTHS = {
    "tvd": "true vertical depth",
    "tvdss": "true vertical depth below sea level",
    "north": "distance north of the wellhead",
    "east": "distance east of the wellhead",
}
#: A grid of picks that is this large must be filled to at least this share.
_LARGE_GRID, _LEAST_FILLED = 2**24, 0.02
#: Check shots of one well differ by less, in seconds and as a share, whatever their source.
_TIMES_AGREE_WITHIN = (0.01, 0.03)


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
        number from 1; 0 leaves a column out.
        ``decimal``, ``sheet`` and ``encoding`` settle what a file leaves open.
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
    warn_of_two_way_notes(table, "first_break", "If it is two-way, halve it.")
    rows = np.flatnonzero(np.isfinite(depth))
    codes, axes = {}, {}
    codes["depth"], axes["depth"] = ranked(depth[rows])
    place = codes["depth"]
    for dim in ("shot", "source", "sweep", "component"):
        # Picks on one component serve the others too.
        asked = like is not None and dim in like.dims and dim != "component"
        if dim in table.values and (asked or not pd.Index(place).is_unique):
            as_text = like is not None and dim in like.indexes and like[dim].dtype.kind in "OU"
            codes[dim], axes[dim] = _numbered(table.values[dim][rows], as_text)
            place = pd.factorize(place * axes[dim].size + codes[dim])[0]
    dims = [*list(axes)[1:], "depth"]
    if len(dims) == 1 and rows.size == axes["depth"].size and restarts(depth).size:
        _check_one_survey(table, depth, time)
    grid = _empty_grid(table, {dim: axes[dim].size for dim in dims})
    picked = np.isfinite(time[rows])
    rows, where = rows[picked], tuple(codes[dim][picked] for dim in dims)
    grid[where] = time[rows]
    if (clash := grid[where] != time[rows]).any():
        row = rows[clash.argmax()]
        problem = f"{depth[row]:g} {unit} has two picks. Keep one, or add a shot or well column."
        raise table.error(row, problem)
    picks = xr.DataArray(grid, {dim: axes[dim] for dim in dims}, dims, "first_break")
    picks.attrs, picks["depth"].attrs = dict(FIRST_BREAK_ATTRS), depth_attrs(unit)
    waves = {wave.upper() for wave in set(table.values.get("wave", ()))} & {"P", "SV", "SH"}
    if len(waves) > 1:
        raise FileFormatError(f"{table.name} mixes picks of {sorted(waves)}. Keep one wave.")
    if waves:
        picks.attrs["wave"] = waves.pop()
    return picks if like is None else onto_levels(picks, like, table.name)


def _well_name(like: xr.Dataset | None) -> list[str]:
    attrs = {} if like is None else like.attrs
    return [str(attrs[key]) for key in reversed(WELL_ATTRS) if attrs.get(key)]


def _numbered(text: Array, as_text: bool) -> tuple[Array, Array]:
    """Return each row's place on an axis, and the axis: numbers if its labels are, or else text."""
    codes, labels = pd.factorize(text)
    numbers = pd.to_numeric(labels, errors="coerce").astype(float)
    if not as_text and (np.abs(numbers) < 2**53).all():
        labels = numbers.astype(int) if (numbers % 1 == 0).all() else numbers
    axis, order = np.unique(labels, return_inverse=True)
    return order[codes], axis


def _empty_grid(table: Table, sizes: dict[str, int]) -> Array:
    count, rows = math.prod(sizes.values()), table.lines.size
    if count > _LARGE_GRID and rows < _LEAST_FILLED * count:
        listed = " by ".join(f"{size:,} {dim}s" for dim, size in sizes.items())
        raise FileFormatError(
            f"{table.name} has {rows:,} picks for a grid of {listed}, which would be nearly empty "
            f"and take {count * 8e-9:,.1f} GB. If {next(iter(sizes))} only numbers the rows, keep "
            "one pick a depth, or number the repeats at each depth from 1."
        )
    require_memory(8 * count, f"The grid of picks in {table.name}", "Split the table.")
    return np.full(tuple(sizes.values()), np.nan)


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
    table = read_table(path, headings.TOPS, _well_name(like), **options)
    depth, unit = table_depths(table, depth_units)
    names = table.values.get("formation", np.full(depth.size, "", object))
    if absent := names[np.isnan(depth) & (names != "")].tolist():
        warn(f"{table.name} gives no depth for {str(absent[:20])[1:-1]}. They are left out.")
    _check_one_set_of_tops(table, depth, names)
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
    coords = {"formation": ("layer", np.array([name[:200] for name in names[keep]], str))}
    return xr.DataArray(top[keep], coords, "layer", "top", attrs)


def _check_one_set_of_tops(table: Table, depth: Array, names: Array) -> None:
    """Sand and shale may take turns down one well, but in order, and neither follows itself."""
    tops = pd.DataFrame({"name": names, "depth": depth})[names != ""].dropna().drop_duplicates()
    if tops.empty or (tops["name"].value_counts() > 1).mean() <= 0.5:
        return
    in_order = tops["depth"].is_monotonic_increasing or tops["depth"].is_monotonic_decreasing
    if not in_order or (tops["name"] == tops["name"].shift()).mean() > 1 / 3:
        warn_of_a_restart(table, tops.index.to_numpy(), "most formations have several tops")


def read_checkshots(
    path: str | os.PathLike[str],
    like: xr.Dataset | None = None,
    *,
    depth_units: str | None = None,
    time_units: str | None = None,
    **options: Unpack[TableOptions],
) -> xr.Dataset:
    r"""Read a check-shot survey. Two-way times are halved, and repeats at a depth are averaged.

    Times that are negative downwards, as Petrel writes them, are turned round.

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
    warn_of_two_way_notes(table, "traveltime", "If it is two-way, head it TWT.")
    _check_one_survey(table, depth, time)
    scale, target = in_units_of(like, unit)
    lengths: dict[str, Array] = {
        n: other_length(table, n, unit) * scale for n in ("tvd", "tvdss") if n in table.values
    }
    if (deeper := lengths.get("tvd", depth * np.nan) > (1.01 * depth + 1) * scale).any():
        problem = f"{table.headings['tvd']!r} exceeds the measured depth. Check its unit and datum."
        warn(str(table.error(int(deeper.argmax()), problem)))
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


def _check_one_survey(table: Table, depth: Array, time: Array) -> None:
    rows = np.flatnonzero(np.isfinite(time))
    order = rows[np.lexsort((-time[rows], depth[rows]))]
    fall = np.maximum.accumulate(time[order]) - time[order]
    if (
        bad := fall > np.maximum(_TIMES_AGREE_WITHIN[0], _TIMES_AGREE_WITHIN[1] * time[order])
    ).any():
        at = bad.argmax()
        finding = (
            f"the time in line {table.lines[order[at]]} is {1000 * fall[at]:.0f} ms less than one "
            "at the same depth or above"
        )
        warn_of_a_restart(table, rows, finding)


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
    is tied to its own first TVD, or else to a hole that leaves the surface vertically. Where the
    table lists TVD, the path is checked against it: a misfit over 0.3% of the length drilled is a
    warning, and one over 2% an error.

    Parameters
    ----------
    path : path
        CSV, text, xlsx or LAS with measured depth, inclination from the vertical, and azimuth.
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
    levels = None if like is None else np.atleast_1d(like["depth"].values)
    at, values = deviation.path_of(table, depth, unit, scale, target, levels)
    survey = xr.Dataset({name: ("depth", value) for name, value in values.items()}, {"depth": at})
    for name in {"inclination", "azimuth"} & set(values):
        survey[name].attrs = {"units": "degree", "long_name": name}
    return _with_length_units(survey, target)


def _with_length_units(ds: xr.Dataset, unit: str) -> xr.Dataset:
    ds["depth"].attrs = depth_attrs(unit)
    for name in _LENGTHS.keys() & ds.keys():
        ds[name].attrs = {"units": unit, "long_name": _LENGTHS[name]}
    return described(ds)
