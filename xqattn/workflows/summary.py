"""The summary table of a batch: a few lines for each well."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.errors import OutputExistsError
from xqattn.io.store.atomic import atomic_output
from xqattn.io.store.csv_export import as_text
from xqattn.workflows.combine import split

COLUMNS = (
    *("well", "status", "method", "top", "base", "depth_units", "q", "q_low", "q_high", "flag"),
    *("warnings", "error", "source", "result"),
)
Row = dict[str, Any]


def headlines(combined: xr.Dataset) -> list[Row]:
    """Return a row for each method and layer, or for each method's longest pair."""
    rows = []
    for name, result in split(combined).items():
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
            yield _row(result.isel(layer=layer), "top", "base")
    elif "ref_depth" in result.variables:
        yield _row(_longest_pair(result), "ref_depth", "depth")
    else:
        yield _row(result, "top", "base")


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
    numbers = dict.fromkeys(("top", "base", "q", "q_low", "q_high"), float)
    text = [name for name in COLUMNS if name not in (*numbers, "flag")]
    table[text] = table[text].astype(object).where(table[text].notna(), "")
    return table.astype({**numbers, "flag": "Int64", "computed": bool})


def earlier_results(path: Path, overwrite: bool) -> set[str]:
    """Name the results that an earlier summary lists, and refuse a file that is not a summary."""
    if not path.exists():
        return set()
    try:
        table = pd.read_csv(path, usecols=list(COLUMNS), dtype=str, keep_default_na=False)
    except ValueError:
        if overwrite:
            return set()
        raise OutputExistsError(
            f"{path} is not the summary of a batch, and would be replaced. Choose another folder, "
            "or allow it with overwrite=True (--overwrite in the shell)."
        ) from None
    return set(table["result"].str.removeprefix("'")) | set(table["result"])


def write_summary(table: pd.DataFrame, path: Path) -> None:
    """Write the table, unless the file says the same already."""
    text = (
        table[list(COLUMNS)].astype(object).map(as_text).to_csv(index=False, lineterminator="\r\n")
    )
    content = text.encode(errors="backslashreplace")
    if not (path.is_file() and path.read_bytes() == content):
        with atomic_output(path, overwrite=True) as staged:
            staged.write_bytes(content)
