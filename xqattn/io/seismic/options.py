"""What a user may say about a file, where the file is silent or wrong."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.units import METRES_PER, length_unit
from xqattn.io.seismic.array_files import read_arrays
from xqattn.io.text import read_text

_MOST_LEVELS = 10**6
#: Other units of length, as a multiple of metres or feet.
_OTHER_LENGTHS = {
    **dict.fromkeys(("km", "kilometer", "kilometre"), ("m", 1000.0)),
    **dict.fromkeys(("dm", "decimeter", "decimetre"), ("m", 0.1)),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), ("m", 0.01)),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), ("m", 0.001)),
    **dict.fromkeys(("in", "inch", "inche"), ("ft", 1 / 12)),
}


def stated_length(spelling: object, asked: str | None = None) -> tuple[str | None, float]:
    """Return metres or feet for a file's unit, or None, and the factor that gives that unit.

    Any other unit is converted: to the one that is ``asked`` for, if there is one.
    """
    # As in "m MD" and "ftKB".
    spelling = re.sub(r"(?i)(?<=[mts])[ _]?(md|tvd(ss)?|r?kb|rt)+$", "", str(spelling).strip())
    word = spelling.lower().removesuffix("s")
    if word in _OTHER_LENGTHS:
        unit, factor = _OTHER_LENGTHS[word]
        wanted = length_unit(asked or unit)
        return wanted, factor * METRES_PER[unit] / METRES_PER[wanted]
    try:
        return length_unit(spelling), 1.0
    except InputError:
        return None, 1.0


def _spelt_out(text: str, units: str | None) -> ArrayLike:
    """Read ``first:last:step``, numbers with commas between, or a file of numbers."""
    if os.path.isfile(path := os.path.expanduser(text)):
        return _from_file(path, units)
    if ":" not in text:
        return _listed(text)
    first, last, step = map(float, text.split(":"))
    steps = abs((last - first) / step) if step else math.inf
    if not steps < _MOST_LEVELS or abs(steps - round(steps)) > 0.01:
        raise ValueError(text)
    return np.round(np.linspace(first, last, round(steps) + 1), 9)


def _from_file(path: str, units: str | None) -> ArrayLike:
    """Read an array, bare numbers, or the measured depths of a table."""
    from xqattn.io.wells.tables import headings, reader

    if path.lower().endswith(".npy"):
        return np.squeeze(read_arrays(path)["amplitude"][...])
    with contextlib.suppress(ValueError):
        lines = read_text(path).strip().splitlines()
        return [float(line) for line in lines] if len(lines) != 1 else _listed(lines[0])
    table = reader.read_table(path, {"depth": headings.PICKS["depth"]})
    if (stated := table.units["depth"]) and (units is None or length_unit(units) != stated):
        raise InputError(f"{table.name} lists depths in {stated}. Pass depth_units={stated!r}.")
    return table.values["depth"]


def _listed(text: str) -> list[float]:
    return [float(word) for word in text.replace(",", " ").split()]


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The options of ``open_vsp``, which documents them."""

    depth_units: str | None = None
    depth: ArrayLike | Mapping[float, float] | str | None = None
    dt: float | None = None
    start_time: float | None = None
    headers: Mapping[str, Any] | None = None
    components: int | Sequence[str] | None = None
    repeats: str | None = None
    auxiliary: bool = False
    sample_format: str | None = None
    endian: str | None = None
    monitor: Any = None
    datum: float | str | None = None
    dims: str | Sequence[str] | None = None
    array: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        """Refuse values that no file could make sense of."""
        if isinstance(self.depth, os.PathLike):
            object.__setattr__(self, "depth", os.fspath(self.depth))
        if self.dt is not None and not (isinstance(self.dt, numbers.Real) and 0 < self.dt < 1):
            raise InputError(
                f"dt={self.dt!r} is not a sample interval in seconds. For 2 ms, pass 0.002."
            )
        start = self.start_time
        if start is not None and not (isinstance(start, numbers.Real) and np.isfinite(start)):
            raise InputError(f"start_time={start!r} is not a time. Give it in seconds.")
        for name, allowed in (("repeats", ("keep", "stack")), ("endian", ("big", "little"))):
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"{name}={value!r} is not understood. Choose from {allowed}.")
        if self.headers is not None and not isinstance(self.headers, Mapping):
            raise InputError("headers= maps names to bytes, such as headers={'depth': 41}.")
        if self.depth is not None and "depth" in (self.headers or {}):
            raise InputError("Both depth= and headers= give the depths. Keep one of them.")
        finite = isinstance(self.datum, numbers.Real) and math.isfinite(self.datum)
        if not (finite or self.datum in (None, "none")):
            raise InputError(
                f"datum={self.datum!r} is not understood. Give the elevation of zero depth, or "
                "'none' if the file holds measured depths."
            )
        if self.depth_units is not None:
            length_unit(self.depth_units)
        self.monitor_place()

    def monitor_place(self) -> tuple[Any, int | None]:
        """Return the files and the channel that ``monitor=`` names. Either may be None."""
        given = self.monitor
        parts = list(given) if isinstance(given, list | tuple) else [given] * (given is not None)
        channel = int(parts.pop()) if parts and str(parts[-1]).isdecimal() else None
        if not all(isinstance(part, str | os.PathLike) for part in parts):
            raise InputError(
                f"monitor={given!r} is not understood. Give a channel number, a second file, or "
                "both, as in monitor=('gun.sgy', 2)."
            )
        return parts or None, channel

    def monitor_channel(self) -> int | None:
        """Return the channel that ``monitor=`` names in the survey's own files."""
        files, channel = self.monitor_place()
        return None if files else channel

    def given(self) -> dict[str, Any]:
        """Return the options that the user has set."""
        return {
            field.name: value
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) is not field.default
        }

    def allow_only(self, names: Sequence[str], kind: str) -> None:
        """Refuse an option that would be ignored for this kind of input."""
        harmless = ("auxiliary", "repeats") + ("monitor",) * (self.monitor_channel() is None)
        if unused := [f"{name}=" for name in self.given() if name not in (*names, *harmless)]:
            raise InputError(f"{', '.join(unused)} does not apply to {kind}. Leave it out.")

    def levels(self) -> np.ndarray:
        """Return ``depth`` as a vector of floats."""
        try:
            given = self.depth
            given = _spelt_out(given, self.depth_units) if isinstance(given, str) else given
            levels = np.atleast_1d(np.asarray(given, dtype=float))
        except FileFormatError as error:
            finding = str(error).partition(". ")[0]
            raise InputError(f"{finding}. For depth=, give one measured depth a line.") from None
        except InputError:
            raise
        except (TypeError, ValueError):
            levels = np.array([])
        if levels.ndim != 1 or levels.size == 0 or not np.isfinite(levels).all():
            raise InputError(
                "depth= must be a list of numbers, one a level or one a trace; or first, last and "
                "step, as in depth='200:1490:15'; or a file that holds only such a list."
            )
        return levels

    def units(self, stated: str | None, name: str, hint: str = "") -> str:
        """Return the unit of length: the user's, or else the one that the file states."""
        if self.depth_units is None and stated is None:
            raise InputError(
                f"{name} does not say whether its depths are in metres or feet.{hint} "
                "Pass depth_units='m' or depth_units='ft'."
            )
        units = length_unit(self.depth_units or stated)
        if stated not in (None, units) and self.depth is None:
            warn(
                f"{name} says that its lengths are in {stated}. They are taken to be in {units}, "
                "as you asked, and are not converted."
            )
        return units
