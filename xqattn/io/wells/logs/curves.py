"""Choose a run's sonic or density, put it in SI units, and join the runs of a well."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.io.wells.logs.repair import find_spikes, spike_width, stretches
from xqattn.io.wells.logs.runs import Run

GAP, SPIKE, GARDNER = 1, 2, 3
_RUNS_AGREE_WITHIN = 0.05
_NOT_P = re.compile(r"(?i)(?!.*comp).*(shear|stoneley|\bs.wave)")
_MOST_ROWS_IN_A_GAP = 20_000


@dataclass(frozen=True)
class Quantity:
    """What a log measures: its option, usual names and units, and the values that rock can have."""

    option: str
    mnemonics: str
    #: Unit to (factor, power): the value in SI is ``factor * reading ** power``.
    units: Mapping[str, tuple[float, int]]
    si_unit: str
    possible: tuple[float, float]


SONIC = Quantity(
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
DENSITY = Quantity(
    "density",
    "RHOB RHOZ ZDEN ZDNC DEN DENS DENB RHO RHO8 ROBB SBD2 BDEN DENSITY",
    {"g/cm3": (1e3, 1), "kg/m3": (1.0, 1)},
    "kg/m^3",
    (800.0, 6000.0),
)
_SPELLINGS = {
    **dict.fromkeys(("uspf", "usft"), "us/ft"),
    "uspm": "us/m",
    **dict.fromkeys(
        ("g/cc", "g/c3", "g/cm", "g/c", "gcc", "gcm3", "gcm-3", "t/m3", "kg/l"), "g/cm3"
    ),
    **dict.fromkeys(("k/m3", "k/m", "kg/m", "kgm3", "kgm-3"), "kg/m3"),
}
_WORDS = {"usec": "us", "msec": "ms", "sec": "s", "f": "ft", "feet": "ft", "foot": "ft"}
_WORDS |= {"gm": "g", "gr": "g", "meter": "m", "metre": "m"}


@dataclass(frozen=True)
class Curve:
    """Values in SI units on increasing depths, with NaN where ``marks`` gives a reason for it."""

    mnemonic: str
    depth: Array
    unit: str
    values: Array
    marks: Array

    def depth_in(self, unit: str) -> Array:
        """Return the depths in m or ft."""
        return self.depth * (METRES_PER[self.unit] / METRES_PER[unit])

    def at(self, depth: Array, unit: str) -> tuple[Array, Array]:
        """Return values and marks at other depths. Nothing is carried across a gap or an end."""
        own = self.depth_in(unit)
        above = np.searchsorted(own, depth - 1e-6).clip(0, own.size - 1)
        same = np.abs(own[above] - depth) <= 1e-6
        between = np.interp(depth, own, self.values, np.nan, np.nan)
        values = np.where(same, self.values[above], between)
        reason = np.maximum(self.marks[above], GAP)
        return values, np.where(np.isnan(values), reason, 0).astype(np.uint8)


def _readings(run: Run, mnemonic: str) -> Array:
    """Return a curve's values. Zeros above and below the logged range are padding."""
    values = run.values(mnemonic)
    live = np.nan_to_num(values) != 0
    inside = np.maximum.accumulate(live) & np.maximum.accumulate(live[::-1])[::-1]
    return np.where(inside, values, np.nan)


def choose(run: Run, quantity: Quantity, name: str | None) -> str | None:
    """Return the curve of a run that has this name, or else a usual one, if it holds data."""
    if name is not None:
        return name if name in run.units and np.isfinite(_readings(run, name)).any() else None
    usual_names = quantity.mnemonics.split()
    curves = {m: _readings(run, m) for m in run.units if m.split(":")[0] in usual_names}
    counts = {mnemonic: np.isfinite(values).sum() for mnemonic, values in curves.items()}
    # A short run under a better name must not hide the main log.
    least = max(1, max(counts.values(), default=0) / 2)
    for usual in usual_names:
        live = [m for m, count in counts.items() if m.split(":")[0] == usual and count >= least]
        if any(not np.array_equal(curves[m], curves[live[0]], equal_nan=True) for m in live[1:]):
            raise FileFormatError(
                f"{run.name} has {len(live)} different curves named {usual}. Choose with "
                f"{quantity.option}={' or '.join(map(repr, live))}."
            )
        if live:
            if quantity is SONIC and _NOT_P.match(said := run.descriptions.get(live[0], "")):
                warn(
                    f"{run.name}: curve {live[0]} is taken for the P wave, but is described as "
                    f"{said[:60]!r}. Name the P-wave curve with sonic=."
                )
            return live[0]
    return None


@dataclass(frozen=True)
class CurveReader:
    """Reads curves with the options of ``read_las``."""

    given_units: Mapping[str, str]
    despike: bool
    fill_impossible: bool

    def read(self, run: Run, axis: tuple[Array, str], quantity: Quantity, mnemonic: str) -> Curve:
        """Return a curve against ``axis``, which is the depth of each row and its unit."""
        unit = self.given_units.get(mnemonic) or run.units[mnemonic]
        remedy = f"units={{'{mnemonic}': ...}} with one of {', '.join(quantity.units)}"
        if (conversion := quantity.units.get(_plain_unit(unit))) is None:
            found = f"the unknown unit {unit!r}" if unit else "no unit"
            raise FileFormatError(f"{run.name}: curve {mnemonic} has {found}. Pass {remedy}.")
        depth, raw = _by_depth(run, axis[0], _readings(run, mnemonic))
        with np.errstate(divide="ignore", over="ignore"):
            values = conversion[0] * raw if conversion[1] > 0 else conversion[0] / raw
        low, high = quantity.possible
        wrong = (values < low) | (values > high)
        metres = depth * METRES_PER[axis[1]]
        refused = wrong.copy()
        if mostly_sound := wrong.sum() < 0.5 * np.isfinite(raw).sum():
            width = max(1, spike_width(metres)) if self.despike else 0
            for start, stop in stretches(wrong):
                spike = stop - start <= width and (raw[start:stop] > 0).all()
                refused[start:stop] = not (spike or self.fill_impossible)
        if refused.any():
            at = int(refused.argmax())
            bridging = " To bridge a bad stretch, pass impossible='fill'." if mostly_sound else ""
            raise FileFormatError(
                f"{run.name}: curve {mnemonic} holds {raw[at]:g} {unit} at "
                f"{depth[at]:g} {axis[1]}, which no rock has ({wrong.sum()} of "
                f"{np.isfinite(raw).sum()} samples lie outside {low:g} to {high:g} "
                f"{quantity.si_unit}). If the unit is wrong, pass {remedy}.{bridging}"
            )
        values[wrong] = np.nan
        if self.despike:
            wrong |= find_spikes(metres, values)
        marks = np.select([wrong, np.isnan(raw)], [SPIKE, GAP], 0).astype(np.uint8)
        values[marks > 0] = np.nan
        if quantity is SONIC and mnemonic not in self.given_units:
            _check_typical_velocity(run, mnemonic, values)
        return Curve(mnemonic, depth, axis[1], values, marks)


def _plain_unit(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("μ", "u")
    text = "/".join(_WORDS.get(word, word) for word in re.sub(r"[\s^*.]", "", text).split("/"))
    return _SPELLINGS.get(text, text)


def _by_depth(run: Run, logged: Array, readings: Array) -> tuple[Array, Array]:
    """Sort readings by depth. A depth may come twice as long as it has one value."""
    if (orphan := np.isnan(logged) & np.isfinite(readings)).any():
        place = run.place(int(orphan.argmax()))
        raise FileFormatError(f"{run.name}, {place}: no depth. Delete or correct the row.")
    depth = np.unique(logged[np.isfinite(logged)])
    rows = np.flatnonzero(np.isfinite(readings))
    level = np.searchsorted(depth, logged[rows])
    values = np.full(depth.size, np.nan)
    values[level[::-1]] = readings[rows[::-1]]
    if (clash := values[level] != readings[rows]).any():
        row = int(rows[clash.argmax()])
        raise FileFormatError(
            f"{run.name}, {run.place(row)}: depth {logged[row]:g} comes twice with different "
            "values. Splice the runs, or delete one of the rows."
        )
    return depth, values


def _check_typical_velocity(run: Run, sonic: str, vp: Array) -> None:
    """Feet taken for metres can leave every value possible, but not the log as a whole."""
    typical = np.nanmedian(vp)
    if 1400 <= typical <= 7500:
        return
    message = (
        f"{run.name}: curve {sonic} in {run.units[sonic]} gives a median of {typical:.0f} m/s, "
        f"as if feet and metres were mixed up. Correct or confirm the unit with "
        f"units={{'{sonic}': ...}}."
    )
    if typical < 1400:
        raise FileFormatError(message)
    warn(message)


def spliced(name: str, curves: Sequence[Curve]) -> Curve:
    """Join the runs of one quantity. The longest comes first, and the others fill what it lacks."""
    unit = curves[0].unit
    joined, *others = sorted(curves, key=lambda curve: -np.ptp(_logged(curve, unit)).round(3))
    for other in others:
        depth, own = other.depth_in(unit), joined.depth_in(unit)
        known = joined.at(depth, unit)[0]
        apart = np.abs(other.values / known - 1)
        if (both := np.isfinite(apart)).any() and np.median(apart[both]) > _RUNS_AGREE_WITHIN:
            warn(
                f"{name} has two runs of {other.mnemonic} from {depth[both][0]:g} to "
                f"{depth[both][-1]:g} {unit}, which differ by {np.median(apart[both]):.0%}. The "
                "longer one is used, or of equals the first. Choose one with run=."
            )
        new = np.isnan(known) & (np.isfinite(other.values) | (depth < own[0]) | (depth > own[-1]))
        kept = np.isfinite(joined.values) | np.isnan(other.at(own, unit)[0])
        hole = _between_runs(own, depth)
        parts = [
            (own[kept], joined.values[kept], joined.marks[kept]),
            (depth[new], other.values[new], other.marks[new]),
            (hole, np.nan * hole, np.full(hole.size, GAP, np.uint8)),
        ]
        depth, values, marks = map(np.concatenate, zip(*parts, strict=True))
        depth, order = np.unique(depth, return_index=True)
        mnemonics = dict.fromkeys([*joined.mnemonic.split(", "), other.mnemonic])
        joined = Curve(", ".join(mnemonics), depth, unit, values[order], marks[order])
    return joined


def _logged(curve: Curve, unit: str) -> Array:
    return curve.depth_in(unit)[np.isfinite(curve.values)]


def _between_runs(first: Array, second: Array) -> Array:
    """Return depths across the stretch that neither run reaches, so that it shows as a gap."""
    top, base = min(first[-1], second[-1]), max(first[0], second[0])
    steps = [np.median(np.diff(depth)) for depth in (first, second) if depth.size > 1]
    count = round(min((base - top) / max(steps, default=np.inf), _MOST_ROWS_IN_A_GAP))
    return np.linspace(top, base, max(count, 1) + 1)[1:-1]
