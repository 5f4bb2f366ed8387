"""A run of curves against one depth axis, whatever it was read from."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.core.units import length_unit
from xqattn.io.seismic.datum import DEEPEST
from xqattn.io.wells.tables.headings import is_subsea, is_vertical
from xqattn.io.wells.tables.numbers import USUAL_NULLS

MEASURED_DEPTHS: tuple[str, ...] = ("DEPT", "DEPTH", "MD", "DMEA", "TDEP", "DEPTH_MD", "MDEPTH")
MEASURED_DEPTHS += ("MEASURED DEPTH", "MEASURED_DEPTH")
#: Other units of depth, as so many to the metre or foot.
_FRACTIONS = {
    **dict.fromkeys((".1in", ".1inch", "1/10in", "in/10", "tenthin"), ("ft", 120.0)),
    **dict.fromkeys(("in", "inch", "inches"), ("ft", 12.0)),
    ".1ft": ("ft", 10.0),
    "km": ("m", 0.001),
    **dict.fromkeys(("dm", ".1m"), ("m", 10.0)),
    "cm": ("m", 100.0),
    "mm": ("m", 1000.0),
}
_CHOICES = "'m', 'ft', 'in', '0.1in', 'cm' or 'mm'"
_TIME_UNITS = ("s", "ms", "sec", "msec", "min", ".5ms")


def depth_scale(spelling: str) -> tuple[str, float] | None:
    """Return ``"m"`` or ``"ft"`` and how many of a unit make one of it, or None if unknown."""
    try:
        return length_unit(re.sub(r"(?i)(?<=.)(md|tvd|ss|r?kb|rt)+$", "", spelling)), 1.0
    except InputError:
        return _FRACTIONS.get(_compact(spelling))


def _compact(spelling: str) -> str:
    return re.sub(r"^0|[\s_]", "", str(spelling).lower())


def numbered(names: Iterable[object]) -> list[str]:
    """Put names in capitals, and number those that repeat, as in ``DT:1``."""
    capitals = [str(name).strip().upper() for name in names]
    total, seen, result = Counter(capitals), Counter[str](), []
    for name in capitals:
        seen[name] += 1
        result.append(f"{name}:{seen[name]}" if total[name] > 1 else name)
    return result


@dataclass(frozen=True)
class Run:
    """Curves that share their rows. A curve is read only when it is asked for."""

    name: str
    #: Every curve's unit, by mnemonic and in the order of the source.
    units: Mapping[str, str]
    read: Callable[[str], Array]
    #: Says where a row is, such as ``line 12``.
    place: Callable[[int], str] = "row {}".format
    descriptions: Mapping[str, str] = field(default_factory=dict)
    well: str = ""
    uwi: str = ""
    null: float = np.nan
    #: What a header says of the first curve.
    start_unit: str = ""
    stop: float = np.nan

    def values(self, mnemonic: str, is_depth: bool = False) -> Array:
        """Return a curve as floats, with NaN for every kind of null."""
        values = self.read(mnemonic)
        # Files often declare one null and use another. But 999.25 is an ordinary depth.
        nulls = [*USUAL_NULLS] if is_depth else [*USUAL_NULLS, 999.25, 9999.25, 9999.0, 99999.0]
        if not is_depth or self.null < 0:
            nulls.append(self.null)
        return np.where(np.isin(values, nulls) | ~(np.abs(values) < 1e29), np.nan, values)

    def label(self, mnemonic: str) -> str:
        """Return all that is said of a curve."""
        return f"{mnemonic} {self.units[mnemonic]} {self.descriptions.get(mnemonic, '')}"

    @property
    def index(self) -> str:
        """The curve of measured depth: the first, unless a later one has the better name."""
        named = [m for m in self.units if m.partition(":")[0] in MEASURED_DEPTHS]
        measured = [m for m in named if not is_vertical(self.label(m))]
        return next(iter([*measured, *named, *self.units]))

    @property
    def has_measured_depth(self) -> bool:
        """Whether the index is neither a time nor a vertical depth."""
        is_time = _compact(self.units[self.index]) in _TIME_UNITS
        return not (is_time or is_vertical(self.label(self.index)))

    def depth(self, chosen: str | None, given_unit: str | None) -> tuple[Array, str]:
        """Return the measured depth of each row, in m or ft, and that unit."""
        index = chosen or self.index
        unit, per_unit = self._depth_scale(index, given_unit)
        if chosen is None:
            self._check_measured(index)
        depth = self.values(index, is_depth=True)
        if (depth <= 0).all() and (depth < 0).any():
            raise FileFormatError(
                f"{self.name}: curve {index} is negative, like an elevation. "
                "Export the log against measured depth."
            )
        if (deepest := np.nanmax(depth, initial=0) / per_unit) > DEEPEST and (
            np.nanmedian(depth) / per_unit > DEEPEST
        ):
            raise FileFormatError(
                f"{self.name}: curve {index} reaches {deepest:g} {unit}, deeper than any well. "
                f"Say which unit it is in: units={{'{index}': ...}} takes {_CHOICES}."
            )
        if depth.size > 1 and self.stop > 0 and index == next(iter(self.units)):
            step = (depth[-1] - depth[0]) / (depth.size - 1)
            if step and (self.stop - depth[-1]) / step > 10:
                warn(
                    f"{self.name} ends at {depth[-1]:g}, but its header says STOP {self.stop:g}. "
                    "The file may be cut off."
                )
        return depth / per_unit, unit

    def _check_measured(self, index: str) -> None:
        if is_subsea(self.label(index)):
            raise FileFormatError(
                f"{self.name} is logged against {index}, a vertical depth from sea level (TVDSS). "
                "Export it against measured depth, or name a curve that holds that with depth=."
            )
        if is_vertical(self.label(index)):
            warn(
                f"{self.name} is logged against {index}, a vertical depth (TVD), which is the "
                "measured depth only in a vertical well. If this is one, and the datum is that of "
                f"the VSP, confirm with depth={index!r}. If not, export the log again."
            )

    def _depth_scale(self, index: str, given: str | None) -> tuple[str, float]:
        if given is not None:
            if (scale := depth_scale(str(given))) is None:
                raise InputError(f"Unknown depth units {given!r}. Use {_CHOICES}.")
            return scale
        is_first = index == next(iter(self.units))
        stated = {self.units[index], self.start_unit if is_first else ""} - {""}
        scales = {depth_scale(spelling) for spelling in stated}
        if len(scales) == 1 and (scale := scales.pop()):
            return scale
        found = " and ".join(sorted(stated)) or "no unit"
        if _compact(self.units[index]) in _TIME_UNITS:
            remedy = "That is time: export the log against measured depth."
        else:
            remedy = f"Say which unit it is in: units={{'{index}': ...}} takes {_CHOICES}."
        raise FileFormatError(
            f"{self.name} gives {found} for the depth curve {index}, where either m or ft is "
            f"usual. {remedy}"
        )
