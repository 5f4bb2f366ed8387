"""Sonic and density logs from a LAS file."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.dataset import depth_attrs
from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.io.wells.las.file import LasFile, parse_las
from xqattn.io.wells.las.repair import bridge, find_spikes, runs, spike_width
from xqattn.modelling.earth import gardner_density

_GAP, _SPIKE, _GARDNER = 1, 2, 3
_LONG_GAP = 10.0


@dataclass(frozen=True)
class _Quantity:
    option: str
    mnemonics: str
    #: Unit to (factor, power): the value in SI is ``factor * reading ** power``.
    units: Mapping[str, tuple[float, int]]
    si_unit: str
    possible: tuple[float, float]


_SONIC = _Quantity(
    "sonic",
    "DT DTC DTCO DTP DT4P DTCOMP DT_COMP DT24 DTLN DTLF DTL AC ACCO SON SONIC SONI DELT SLOW "
    "VP VELP PVEL P_VEL VEL",
    {
        "us/ft": (304800.0, -1),
        "us/m": (1e6, -1),
        "ms/ft": (304.8, -1),
        "ms/m": (1e3, -1),
        "s/m": (1.0, -1),
        "m/s": (1.0, 1),
        "km/s": (1e3, 1),
        "ft/s": (0.3048, 1),
    },
    "m/s",
    (250.0, 9000.0),
)
_DENSITY = _Quantity(
    "density",
    "RHOB RHOZ ZDEN ZDNC DEN DENS DENB RHO RHO8 ROBB SBD2 BDEN DENSITY",
    {"g/cm3": (1e3, 1), "kg/m3": (1.0, 1)},
    "kg/m3",
    (800.0, 6000.0),
)
_SPELLINGS = {
    **dict.fromkeys(("uspf", "usft"), "us/ft"),
    "uspm": "us/m",
    **dict.fromkeys(("g/cc", "g/c3", "g/cm", "g/c", "gcc", "gcm3", "t/m3", "kg/l"), "g/cm3"),
    **dict.fromkeys(("k/m3", "k/m", "kg/m", "kgm3"), "kg/m3"),
}
_WORDS = {"usec": "us", "msec": "ms", "sec": "s", "f": "ft", "feet": "ft", "foot": "ft"}
_WORDS |= {"gm": "g", "gr": "g", "meter": "m", "metre": "m"}


def read_las(
    path: str | os.PathLike[str],
    *,
    sonic: str | None = None,
    density: str | None = None,
    units: Mapping[str, str] | None = None,
    despike: bool = True,
    impossible: Literal["refuse", "fill"] = "refuse",
) -> xr.Dataset:
    """Read velocity and density from a LAS file, ready to model with.

    The log is cut to the range of the sonic. Gaps and spikes are bridged in slowness. Missing
    density follows ρ = 310 v^0.25 (Gardner, Gardner and Gregory, "Formation velocity and density:
    the diagnostic basics for stratigraphic traps"), scaled to meet the density that was logged.

    Parameters
    ----------
    path : path
        A LAS 1.2, 2.0 or 3.0 file, wrapped or not, in any usual encoding.
    sonic, density : str, optional
        Mnemonics of the curves. The default is the first usual name that has at least half as
        many samples as the fullest.
    units : mapping, optional
        Mnemonic to unit, such as ``{"DT": "us/ft"}``, where the file's is missing or wrong.
    despike : bool
        Replace excursions of over 30% that are thinner than the tool can resolve.
    impossible : {"refuse", "fill"}
        What to do with values that no rock has and that are not spikes: raise, or bridge them.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s) and ``density`` (kg/m³) on ``depth`` in the file's unit, without NaN.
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
    las = parse_las(path)
    given = {_named(las, name, "units"): unit for name, unit in (units or {}).items()}
    depth_unit = las.depth_units(given.get(las.index))
    depth, order = _sorted_depth(las)
    reader = _CurveReader(las, depth, depth_unit, order, given, despike, impossible == "fill")

    sonic = _choose(las, _SONIC, sonic)
    if sonic is None:
        empty = [name for name in las.mnemonics if name in _SONIC.mnemonics.split()]
        cause = f"curve {empty[0]} is all null" if empty else "no curve has a usual sonic name"
        raise FileFormatError(
            f"{las.name} has no sonic: {cause}. Its curves are {', '.join(las.mnemonics)}. "
            "If one of them is the P-wave slowness or velocity, name it with sonic=."
        )
    vp, vp_filled = reader.read(_SONIC, sonic)
    _check_typical_velocity(las, sonic, vp, confirmed=sonic in given)
    logged = np.flatnonzero(np.isfinite(vp))
    keep = slice(logged[0], logged[-1] + 1)
    depth, vp, vp_filled = depth[keep], vp[keep], vp_filled[keep]
    metres = depth * METRES_PER[depth_unit]
    vp = np.where(vp_filled, 1 / bridge(metres, 1 / vp), vp)
    _warn_of_long_gaps(las.name, sonic, depth, depth_unit, vp_filled)

    density = _choose(las, _DENSITY, density)
    rho, rho_filled = np.full(depth.size, np.nan), np.zeros(depth.size, np.uint8)
    if density is not None:
        rho, rho_filled = (array[keep] for array in reader.read(_DENSITY, density))
    rho, rho_filled = _complete_density(las.name, metres, vp, rho, rho_filled)

    attrs = {"well": las.well_item("WELL"), "sonic_curve": sonic, "density_curve": density}
    return xr.Dataset(
        {
            "vp": ("depth", vp, {"units": "m/s", "long_name": "P-wave velocity"}),
            "density": ("depth", rho, {"units": "kg/m3", "long_name": "bulk density"}),
            "vp_filled": _marks(vp_filled, "velocity"),
            "density_filled": _marks(rho_filled, "density"),
        },
        coords={"depth": ("depth", depth, depth_attrs(depth_unit))},
        attrs={key: value for key, value in attrs.items() if value},
    )


def as_logs(logs: Any) -> Any:
    """Return ``logs=`` as a Dataset: read a path, DataFrame or welly Well, and keep all else."""
    readable = isinstance(logs, str | os.PathLike | pd.DataFrame) or _is_well(logs)
    return read_las(logs) if readable else logs


def _is_well(logs: Any) -> bool:
    return any(kind.__module__.startswith("welly") for kind in type(logs).__mro__)


@dataclass(frozen=True)
class _CurveReader:
    las: LasFile
    depth: Array
    depth_unit: str
    order: Array
    given_units: Mapping[str, str]
    despike: bool
    fill_impossible: bool

    def read(self, quantity: _Quantity, mnemonic: str) -> tuple[Array, Array]:
        """Return a curve in SI units with NaN where it must be filled, and the reasons."""
        unit = self.given_units.get(mnemonic) or self.las.unit(mnemonic)
        remedy = f"units={{'{mnemonic}': ...}} with one of {', '.join(quantity.units)}"
        if (conversion := quantity.units.get(_plain_unit(unit))) is None:
            found = f"the unknown unit {unit!r}" if unit else "no unit"
            raise FileFormatError(f"{self.las.name}: curve {mnemonic} has {found}. Pass {remedy}.")
        raw = _readings(self.las, mnemonic)[self.order]
        with np.errstate(divide="ignore", over="ignore"):
            values = conversion[0] * raw if conversion[1] > 0 else conversion[0] / raw
        low, high = quantity.possible
        wrong = (values < low) | (values > high)
        metres = self.depth * METRES_PER[self.depth_unit]
        refused = wrong.copy()
        if wrong.sum() < 0.5 * np.isfinite(raw).sum():
            width = max(1, spike_width(metres)) if self.despike else 0
            for start, stop in runs(wrong):
                spike = stop - start <= width and (raw[start:stop] > 0).all()
                refused[start:stop] = not (spike or self.fill_impossible)
        if refused.any():
            at = int(refused.argmax())
            raise FileFormatError(
                f"{self.las.name}: curve {mnemonic} holds {raw[at]:g} {unit} at "
                f"{self.depth[at]:g} {self.depth_unit}, which no rock has ({wrong.sum()} of "
                f"{np.isfinite(raw).sum()} samples lie outside {low:g} to {high:g} "
                f"{quantity.si_unit}). If the unit is wrong, pass {remedy}. To bridge a bad "
                "stretch, pass impossible='fill'."
            )
        values[wrong] = np.nan
        if self.despike:
            wrong |= find_spikes(metres, values)
        marks = np.select([wrong, np.isnan(raw)], [_SPIKE, _GAP], 0).astype(np.uint8)
        return np.where(marks, np.nan, values), marks


def _plain_unit(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("μ", "u")
    text = "/".join(_WORDS.get(word, word) for word in re.sub(r"[\s^*.]", "", text).split("/"))
    return _SPELLINGS.get(text, text)


def _readings(las: LasFile, mnemonic: str) -> Array:
    """Return a curve's values. Zeros above and below the logged range are padding."""
    values = las.values(mnemonic)
    live = np.nan_to_num(values) != 0
    inside = np.maximum.accumulate(live) & np.maximum.accumulate(live[::-1])[::-1]
    return np.where(inside, values, np.nan)


def _named(las: LasFile, name: str, option: str) -> str:
    if (mnemonic := str(name).strip().upper()) not in las.mnemonics:
        raise InputError(
            f"{option}= names {name!r}, but the curves of {las.name} are "
            f"{', '.join(las.mnemonics)}."
        )
    return mnemonic


def _choose(las: LasFile, quantity: _Quantity, name: str | None) -> str | None:
    if name is not None:
        mnemonic = _named(las, name, quantity.option)
        if np.isnan(_readings(las, mnemonic)).all():
            raise FileFormatError(f"{las.name}: curve {mnemonic} is all null. Choose another.")
        return mnemonic
    usual_names = quantity.mnemonics.split()
    curves = {m: _readings(las, m) for m in las.mnemonics[1:] if m.split(":")[0] in usual_names}
    counts = {mnemonic: np.isfinite(values).sum() for mnemonic, values in curves.items()}
    # A short run under a better name must not hide the main log.
    least = max(1, max(counts.values(), default=0) / 2)
    for usual in usual_names:
        live = [m for m, count in counts.items() if m.split(":")[0] == usual and count >= least]
        if any(not np.array_equal(curves[m], curves[live[0]], equal_nan=True) for m in live[1:]):
            raise FileFormatError(
                f"{las.name} has {len(live)} different curves named {usual}. Choose with "
                f"{quantity.option}={' or '.join(map(repr, live))}."
            )
        if live:
            return live[0]
    return None


def _sorted_depth(las: LasFile) -> tuple[Array, Array]:
    logged = las.depth()
    depth, order, inverse = np.unique(logged, return_index=True, return_inverse=True)
    for row in np.flatnonzero(order[inverse] != np.arange(logged.size)):
        if las.rows[row] != las.rows[order[inverse[row]]]:
            raise FileFormatError(
                f"{las.name}, line {las.line_numbers[row]}: depth {logged[row]:g} comes twice "
                "with different values. Splice the runs, or delete one of the rows."
            )
    if depth[0] < 0 and depth[-1] <= 0:
        raise FileFormatError(
            f"{las.name}: curve {las.index} is negative, like an elevation. "
            "Export the log against measured depth."
        )
    return depth, order


def _check_typical_velocity(las: LasFile, sonic: str, vp: Array, confirmed: bool) -> None:
    """Feet taken for metres can leave every value possible, but not the log as a whole."""
    typical = np.nanmedian(vp)
    if confirmed or 1400 <= typical <= 7500:
        return
    message = (
        f"{las.name}: curve {sonic} in {las.unit(sonic)} gives a median of {typical:.0f} m/s, "
        f"as if feet and metres were mixed up. Correct or confirm the unit with "
        f"units={{'{sonic}': ...}}."
    )
    if typical < 1400:
        raise FileFormatError(message)
    warn(message)


def _warn_of_long_gaps(name: str, sonic: str, depth: Array, unit: str, marks: Array) -> None:
    edges = depth[runs(marks > 0) - [1, 0]]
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
        return gardner, np.full(vp.size, _GARDNER, np.uint8)
    marks = marks.copy()
    marks[: logged[0]] = marks[logged[-1] + 1 :] = _GARDNER
    # Bridging the ratio, not the density, leaves no false reflector where the log ends.
    return np.where(marks, gardner * bridge(metres, density / gardner), density), marks


def _marks(marks: Array, quantity: str) -> xr.Variable:
    attrs = {
        "units": "1",
        "long_name": f"why {quantity} was filled in",
        "flag_values": [0, _GAP, _SPIKE, _GARDNER],
        "flag_meanings": "as_logged gap spike gardner",
    }
    return xr.Variable("depth", marks, attrs)
