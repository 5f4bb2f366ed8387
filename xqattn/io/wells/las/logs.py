"""Sonic and density logs, from a LAS or DLIS file or from a table in memory."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.dataset import depth_attrs
from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.provenance import CONVENTIONS
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units
from xqattn.io.wells.logs.curves import (
    DENSITY,
    GAP,
    GARDNER,
    SONIC,
    SPIKE,
    Curve,
    CurveReader,
    Quantity,
    choose,
    spliced,
)
from xqattn.io.wells.logs.repair import bridge, stretches
from xqattn.io.wells.logs.runs import Run
from xqattn.io.wells.logs.sources import is_log_source, runs_of
from xqattn.modelling.earth import gardner_density

_LONG_GAP = 10.0


def read_las(
    path: str | os.PathLike[str] | pd.DataFrame | Any,
    *,
    sonic: str | None = None,
    density: str | None = None,
    units: Mapping[str, str] | None = None,
    despike: bool = True,
    impossible: Literal["refuse", "fill"] = "refuse",
    depth: str | None = None,
    run: int | None = None,
) -> xr.Dataset:
    """Read velocity and density from a LAS or DLIS file, or a table, ready to model with.

    The log is cut to the range of the sonic. Gaps and spikes are bridged in slowness. Missing
    density follows ρ = 310 v^0.25 (Gardner, Gardner and Gregory, "Formation velocity and density:
    the diagnostic basics for stratigraphic traps"), scaled to meet the density that was logged.

    Several runs (the data sets of LAS 3.0, the frames of DLIS) are spliced. Where they overlap,
    the longest is used. Density from another run is interpolated to the depths of the sonic.

    Parameters
    ----------
    path : path, pandas.DataFrame, welly.Well or lasio.LASFile
        A LAS 1.2, 2.0 or 3.0 file, wrapped or not, in any usual encoding, or a DLIS file (which
        needs the ``dlis`` extra). A DataFrame has depth as its index or as a column, and its
        units in its headings, as in ``DT (us/ft)``, or in ``units``. Columns named ``vp`` and
        ``density`` are in m/s and kg/m³.
    sonic, density : str, optional
        Mnemonics of the curves. The default is the first usual name that has at least half as
        many samples as the fullest.
    units : mapping, optional
        Mnemonic to unit, such as ``{"DT": "us/ft"}``, where the file's is missing or wrong.
        The key ``"depth"`` stands for the depth curve, whatever its name.
    despike : bool
        Replace excursions of over 30% that are thinner than the tool can resolve.
    impossible : {"refuse", "fill"}
        What to do with values that no rock has and that are not spikes: raise, or bridge them.
    depth : str, optional
        Mnemonic of the curve of measured depth, if it is not the first and has no usual name.
    run : int, optional
        Read only this data set or frame, counted from 1.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s) and ``density`` (kg/m³) on ``depth`` in m or ft, without NaN.
        ``vp_filled`` and ``density_filled`` are 0 where a sample is as logged, 1 in a gap,
        2 at a spike, and 3 where density lies beyond its log.

    Examples
    --------
    >>> import xqattn
    >>> path = getfixture("tmp_path") / "well.las"
    >>> _ = path.write_text('''~Curve
    ... DEPT.M :
    ... DT.US/M :
    ... RHOB.G/CC :
    ... ~A
    ... 500.0 400 2.2
    ... 500.5 -999.25 2.2
    ... 501.0 400 2.2''')
    >>> logs = xqattn.read_las(path)
    >>> logs.vp.values, logs.vp_filled.values
    (array([2500., 2500., 2500.]), array([0, 1, 0], dtype=uint8))
    """
    if impossible not in ("refuse", "fill"):
        raise InputError(f"impossible={impossible!r} is not an option. Use 'refuse' or 'fill'.")
    runs = _chosen_runs(runs_of(path), run)
    name = runs[0].name
    index = None if depth is None else _named(runs, depth, "depth")
    given = {
        "DEPTH" if str(key).upper() == "DEPTH" else _named(runs, key, "units"): unit
        for key, unit in (units or {}).items()
    }
    reader = CurveReader(given, despike, impossible == "fill")

    @functools.cache
    def axis(number: int) -> tuple[Array, str]:
        own = index if index in runs[number].units else None
        return runs[number].depth(own, given.get(own or runs[number].index, given.get("DEPTH")))

    def read(quantity: Quantity, asked: str | None) -> Curve | None:
        mnemonic = None if asked is None else _named(runs, asked, quantity.option)
        found = {k: m for k, each in enumerate(runs) if (m := choose(each, quantity, mnemonic))}
        if mnemonic is not None and not found:
            raise FileFormatError(f"{name}: curve {mnemonic} is all null. Choose another.")
        # The same curve is often given twice, against measured depth and against time or TVD.
        found = {k: m for k, m in found.items() if runs[k].has_measured_depth} or found
        curves = [reader.read(runs[k], axis(k), quantity, m) for k, m in found.items()]
        return spliced(name, curves) if curves else None

    if (velocity := read(SONIC, sonic)) is None:
        raise _no_sonic(runs)
    logged = np.flatnonzero(np.isfinite(velocity.values))
    keep = slice(logged[0], logged[-1] + 1)
    levels, vp, vp_filled = velocity.depth[keep], velocity.values[keep], velocity.marks[keep]
    metres = levels * METRES_PER[velocity.unit]
    vp = np.where(vp_filled, 1 / bridge(metres, 1 / vp), vp)
    _warn_of_long_gaps(name, velocity.mnemonic, levels, velocity.unit, vp_filled)

    rho, rho_filled = np.full(levels.size, np.nan), np.zeros(levels.size, np.uint8)
    if (bulk := read(DENSITY, density)) is not None:
        rho, rho_filled = bulk.at(levels, velocity.unit)
    rho, rho_filled = _complete_density(name, metres, vp, rho, rho_filled)

    attrs = {
        "well": runs[0].well,
        "uwi": runs[0].uwi,
        "sonic_curve": velocity.mnemonic,
        "density_curve": bulk and bulk.mnemonic,
    }
    return xr.Dataset(
        {
            "vp": ("depth", vp, {"units": "m/s", "long_name": "P-wave velocity"}),
            "density": ("depth", rho, {"units": DENSITY.si_unit, "long_name": "bulk density"}),
            "vp_filled": _marks(vp_filled, "velocity"),
            "density_filled": _marks(rho_filled, "density"),
        },
        coords={"depth": ("depth", levels, depth_attrs(velocity.unit))},
        attrs={key: value for key, value in attrs.items() if value} | CONVENTIONS,
    )


def as_logs(logs: Any, like: xr.Dataset | None = None) -> Any:
    """Return ``logs=`` as a Dataset: read a path, DataFrame or welly Well, and keep all else.

    A DataFrame's ``depth``, like every length that a user passes, is in the unit of ``like``.
    """
    if isinstance(logs, pd.DataFrame) and like is not None:
        bare = "depth" in (logs.index.name, *logs.columns)
        if bare and "depth" not in logs.attrs.get("units", {}):
            return read_las(logs, units={"depth": depth_units(like)})
    return read_las(logs) if is_log_source(logs) else logs


def _chosen_runs(runs: Sequence[Run], number: int | None) -> Sequence[Run]:
    runs = [run for run in runs if run.units]
    if not runs:
        raise InputError("The logs hold no curves. Export them again.")
    if number is not None:
        if number not in range(1, len(runs) + 1):
            raise InputError(f"run={number!r}, but {runs[0].name} has runs 1 to {len(runs)}.")
        return [runs[int(number) - 1]]
    for names in ([run.uwi for run in runs], [run.well for run in runs]):
        if len({name.casefold() for name in names if name}) > 1:
            listed = ", ".join(f"{k} is {name}" for k, name in enumerate(names[:8], start=1))
            raise FileFormatError(
                f"{runs[0].name} holds several wells: run {listed}. Choose one with run=."
            )
    return runs


def _mnemonics(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(mnemonic for run in runs for mnemonic in run.units))


def _named(runs: Sequence[Run], name: str, option: str) -> str:
    if (mnemonic := str(name).strip().upper()) not in _mnemonics(runs):
        raise InputError(
            f"{option}= names {name!r}, but the curves of {runs[0].name} are "
            f"{', '.join(_mnemonics(runs))}."
        )
    return mnemonic


def _no_sonic(runs: Sequence[Run]) -> FileFormatError:
    empty = [name for name in _mnemonics(runs) if name in SONIC.mnemonics.split()]
    cause = f"curve {empty[0]} is all null" if empty else "no curve has a usual sonic name"
    return FileFormatError(
        f"{runs[0].name} has no sonic: {cause}. Its curves are {', '.join(_mnemonics(runs))}. "
        "If one of them is the P-wave slowness or velocity, name it with sonic=."
    )


def _warn_of_long_gaps(name: str, sonic: str, depth: Array, unit: str, marks: Array) -> None:
    edges = depth[stretches(marks > 0) - [1, 0]]
    lengths = edges[:, 1] - edges[:, 0]
    if (lengths * METRES_PER[unit] > _LONG_GAP).any():
        top, base = edges[lengths.argmax()]
        warn(
            f"{name}: {lengths.sum():.0f} {unit} of curve {sonic} are missing, the longest gap "
            f"from {top:g} to {base:g} {unit}. They are bridged smoothly, so a model of this log "
            "has no scattering there."
        )


def _complete_density(
    name: str, metres: Array, vp: Array, density: Array, marks: Array
) -> tuple[Array, Array]:
    gardner = gardner_density(vp)
    logged = np.flatnonzero(np.isfinite(density))
    if logged.size == 0:
        warn(
            f"{name} has no density curve with data beside the sonic, so density follows "
            "Gardner's relation. If it has one under another name, pass density=."
        )
        return gardner, np.full(vp.size, GARDNER, np.uint8)
    marks = marks.copy()
    marks[: logged[0]] = marks[logged[-1] + 1 :] = GARDNER
    # Bridging the ratio, not the density, leaves no false reflector where the log ends.
    return np.where(marks, gardner * bridge(metres, density / gardner), density), marks


def _marks(marks: Array, quantity: str) -> xr.Variable:
    attrs = {
        "units": "1",
        "long_name": f"why {quantity} was filled in",
        "flag_values": [0, GAP, SPIKE, GARDNER],
        "flag_meanings": "as_logged gap spike gardner",
    }
    return xr.Variable("depth", marks, attrs)
