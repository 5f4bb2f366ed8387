"""Numbers and flags as a reader would say them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag

# An upper end this many times the estimate says no more than "above the lower end".
_WIDEST = 10.0


def q_text(q: float) -> str:
    """Write a Q to the figures that are worth reading."""
    if not np.isfinite(q):
        return "–" if np.isnan(q) else "∞"
    return f"{q:.{1 if abs(q) < 100 else 0}f}".replace("-", "−")


def rounded_q(q: float) -> str:
    """Write a Q that is to be quoted: a whole number from 10 up."""
    return f"{q:.{1 if q < 9.95 else 0}f}"


def is_resolved(q: Any, low: Any, high: Any) -> Any:
    """Tell whether an interval has two ends that are worth quoting."""
    return (low > 0) & (q > 0) & (high > 0) & (high < _WIDEST * q)


def quotation(q: float, low: float, high: float) -> tuple[str, str]:
    """Write a Q and its interval for a client, who never sees a negative or infinite one."""
    if np.isnan(q):
        return "no estimate", ""
    if np.isnan(low) and 0 < q < np.inf:
        return rounded_q(q), ""
    if is_resolved(q, low, high):
        write = q_text if high - low < 4 else rounded_q
        return write(q), f"{write(low)} to {write(high)}"
    if 0 < low < np.inf:
        return f"above {rounded_q(np.floor(low) if low >= 10 else low)}", ""
    return "not measurable", ""


def listed(items: Iterable[object], most: int = 6) -> str:
    """Write ``a, b and c``, or the first few and how many more."""
    words = list(map(str, items))
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def interval_text(result: xr.Dataset) -> str:
    """Write the 95% interval of one estimate, or nothing if it has none."""
    low, high = (float(result.get(name, np.nan)) for name in ("q_low", "q_high"))
    return "" if np.isnan([low, high]).any() else f"{q_text(low)} to {q_text(high)}"


def q_with_interval(result: xr.Dataset) -> str:
    """Write one estimate, such as ``52.1 (47.0 to 58.4)``."""
    interval = interval_text(result)
    return q_text(float(result["q"])) + (f" ({interval})" if interval else "")


def flag_names(flags: Flag) -> str:
    """Name the flags in a mask, such as ``low signal, clipped trace``."""
    return ", ".join(str(flag.name).lower().replace("_", " ") for flag in flags)


def flagged_note(result: xr.Dataset) -> str:
    """Say which flags one estimate carries, or nothing if it is sound."""
    flag = int(result.get("flag", 0))
    return f"flagged: {flag_names(Flag(flag))}" if flag else ""


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as ``1 level`` or ``1,200 levels``."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
