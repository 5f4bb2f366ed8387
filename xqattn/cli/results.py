"""Print results as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.flags import EXPLANATIONS, Flag
from xqattn.display import console

_MOST_ROWS = 400
_PLACES = ("formation", "top", "base", "ref_depth", "depth", "tvd", "frequency")
_SETTINGS = ("ref", "pairs", "span", "band", "window")


def number(value: Any, digits: int = 1) -> str:
    """Write a value for a table, with a dash for NaN."""
    if math.isnan(value):
        return "-"
    return f"{value:.{digits}f}" if abs(value) < 1e5 else f"{value:.2g}"


def flag_names(flag: int) -> str:
    """Name the flags that are set."""
    return ", ".join(str(each.name).lower().replace("_", " ") for each in Flag(int(flag)))


def show(result: xr.Dataset) -> None:
    """Print a computed result: what was done, a row for each estimate, and what its flags mean."""
    console.say(title(result), "bold")
    dims = [dim for dim in result["q"].dims if dim != "method"]
    sizes = {dim: result.sizes[dim] for dim in dims}
    every_dim = {dim: result.sizes[dim] for dim in ("method", *dims) if dim in result.dims}

    def column(name: str) -> Any:
        return result[name].variable.set_dims(sizes).values.ravel()

    def by_method(name: str) -> Any:
        return (
            result[name].variable.set_dims(every_dim).values.reshape(-1, math.prod(sizes.values()))
        )

    flags = np.bitwise_or.reduce(by_method("flag"))
    rows = np.flatnonzero(flags & Flag.NOT_A_PAIR == 0)
    labels = [str(dim) for dim in dims if dim not in (*_PLACES, "layer", "pair")]
    # The levels that a shot lacks can outnumber those that it has.
    listed = rows[flags[rows] & Flag.DEAD_TRACE == 0] if labels else rows
    picked = np.linspace(0, listed.size - 1, min(listed.size, _MOST_ROWS))
    shown = listed[picked.round().astype(int)]
    places = [n for n in _PLACES if n in result.coords and {*result[n].dims} <= {*dims}]
    columns = {
        _heading(result[name]): [_label(value) for value in column(name)[shown]]
        for name in (*labels, *places)
        if result[name].ndim
    }
    methods = result["method"].values.tolist() if "method" in result.dims else [""]
    values = {name: by_method(name)[:, shown] for name in ("q", "q_low", "q_high")}
    for at, method in enumerate(methods):
        columns[f"Q {method}".strip()] = [number(q) for q in values["q"][at]]
        ends = zip(values["q_low"][at], values["q_high"][at], strict=True)
        columns[f"95% {method or 'interval'}"] = [interval(*pair) for pair in ends]
    if methods == [""]:
        for name, heading in (("ca", "CA (ms)"), ("delta_t", "time (ms)")):
            if name in result:
                columns[heading] = [number(1e3 * value, 2) for value in by_method(name)[0, shown]]
    columns["flags"] = [flag_names(flag) for flag in flags[shown]]
    console.table(list(columns), zip(*columns.values(), strict=True), ("flags", "formation"))
    if shown.size < rows.size:
        console.say(f"Showing {shown.size} of {rows.size} estimates. A saved result has them all.")
    for flag in Flag:
        if count := np.count_nonzero(flags[rows] & flag):
            console.say(f"{flag_names(flag)} ({count} of {rows.size}): {EXPLANATIONS[flag]}.")


def interval(low: float, high: float) -> str:
    """Write the ends of an interval."""
    return "-" if math.isnan(low) else f"{number(low)} to {number(high)}"


def _heading(coord: xr.DataArray) -> str:
    units = coord.attrs.get("units", "1")
    return str(coord.name) if units == "1" else f"{coord.name} ({units})"


def _label(value: Any) -> str:
    return (
        f"{round(float(value), 2):.10g}" if isinstance(value, float | np.floating) else str(value)
    )


def title(result: xr.Dataset) -> str:
    """Say in one line what was done."""
    attrs: Mapping[str, Any] = result.attrs
    steps = [line.partition("(")[0] for line in str(attrs.get("history", "")).splitlines()]
    work = [step for step in steps if not step.startswith(("open_", "read_", "model_", "sel"))]
    work += str(attrs.get("methods", attrs.get("method", ""))).split()
    settings = {key: attrs[key] for key in _SETTINGS if key in attrs}
    if "ref_depth" in result.coords and result["ref_depth"].ndim == 0:
        settings["ref"] = f"{float(result['ref_depth']):g} {result['ref_depth'].units}"
    if "span" in settings and "depth" in result.coords:
        settings["span"] = f"{settings['span']:g} {result['depth'].units}"
    units = {"band": " Hz", "window": " s"}
    parts = [", ".join(work)]
    for key, value in settings.items():
        text = (
            " to ".join(f"{end:.3g}" for end in value) if key in units and np.ndim(value) else None
        )
        parts.append(f"{key} {text}{units[key]}" if text else f"{key} {value}")
    well = " ".join(str(attrs.get("well", "")).split())
    return (f"{well}: " if well else "") + "; ".join(parts)
