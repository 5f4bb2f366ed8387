"""The summary table of a batch: a few lines for each well."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.parts import split
from xqattn.io.store.table import is_analysis

COLUMNS = (
    *("well", "status", "method", "top", "base", "depth_units", "q", "q_low", "q_high", "flag"),
    *("warnings", "error", "source", "result", "formation", "kind"),
)
NUMBERS = ("top", "base", "q", "q_low", "q_high", "flag")
Row = dict[str, Any]


def headlines(combined: xr.Dataset) -> list[Row]:
    """Return a row for each method and layer, or for each method's longest pair."""
    rows = []
    analyses: list[str] = []
    for name, result in split(combined).items():
        # The parts below an analysis are its evidence, and not answers of their own.
        if any(name.startswith(prefix) for prefix in analyses):
            continue
        if is_analysis(result):
            analyses.append(name and f"{name}__")
        if "method" in result.dims:
            parts = {str(m): result.sel({"method": m}) for m in result["method"].values}
        else:
            parts = {name or str(result.attrs.get("method", "")): result}
        for method, part in parts.items():
            rows += [{"method": method, **row} for row in _intervals(part)]
    return rows


def _intervals(result: xr.Dataset) -> Iterator[Row]:
    if "q" not in result:
        yield {}
    elif "layer" in result["q"].dims:
        for layer in range(result.sizes["layer"]):
            one = result.isel(layer=layer)
            yield _row(one, "top", "base") | _labels(one)
    elif "ref_depth" in result.variables:
        yield _row(_longest_pair(result), "ref_depth", "depth")
    else:
        yield _row(result, "top", "base")


def _labels(layer: xr.Dataset) -> Row:
    names = [name for name in ("formation", "kind") if name in layer.variables]
    return {n: " and ".join(dict.fromkeys(map(str, layer[n].values.ravel()))) for n in names}


def _longest_pair(result: xr.Dataset) -> xr.Dataset:
    """Take the pair that spans the most time, among those that are mostly sound if any are."""
    if "ref_depth" in result.dims:
        live = (result.isel(ref_depth=k) for k in np.argsort(result["ref_depth"].values))
        result = next((row for row in live if row["q"].notnull().any()), result.isel(ref_depth=0))
    dim = "pair" if "pair" in result.dims else "depth"
    others = [other for other in result["q"].dims if other != dim]
    time = result["delta_t"].where(result["q"].notnull()).fillna(0).max(others).values
    sound = (result["flag"] == 0).mean(others).values >= 0.5
    return result.isel({dim: int(np.argmax(time * sound if sound.any() else time))})


def _row(result: xr.Dataset, top: str, base: str) -> Row:
    row: Row = {}
    if top in result.variables and base in result.variables:
        row = {
            "top": float(result[top].min()),
            "base": float(result[base].max()),
            "depth_units": result[base].attrs.get("units"),
        }
    if result["q"].size == 1:
        names = [name for name in ("q", "q_low", "q_high", "flag") if name in result]
        return row | {name: result[name].values.item() for name in names}
    # Shots share one earth, so no interval for their median follows from their own.
    q = result["q"].values.ravel()
    known = ~np.isnan(q)
    flag = result["flag"].broadcast_like(result["q"]).values.ravel()
    used = known & (flag == 0) if (known & (flag == 0)).any() else known
    with np.errstate(divide="ignore"):
        median = 1 / np.median(1 / q[used]) if used.any() else np.nan
    return row | {"q": float(median), "flag": int(np.bitwise_or.reduce(flag[used]))}


def as_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return the rows with every column, and one more that says what this run computed."""
    table = pd.DataFrame(list(rows), columns=[*COLUMNS, "computed"])
    text = [name for name in COLUMNS if name not in NUMBERS]
    table[text] = table[text].astype(object).where(table[text].notna(), "")
    table = table.astype(dict.fromkeys(NUMBERS, float))
    return table.astype({"flag": "Int64"}).assign(computed=table["computed"].eq(True))
