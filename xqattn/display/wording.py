"""Numbers and flags as a reader would say them."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag


def q_text(q: float) -> str:
    """Write a Q to the figures that are worth reading."""
    if not np.isfinite(q):
        return "–" if np.isnan(q) else "∞"
    return f"{q:.{1 if abs(q) < 100 else 0}f}".replace("-", "−")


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
