"""A result's numbers, as tables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.display import style
from xqattn.display.choose import label_text
from xqattn.display.page import markup
from xqattn.display.page.markup import Html, tag
from xqattn.display.series import method_name
from xqattn.display.wording import flag_names, is_resolved, q_text, quotation

_MOST_ROWS = 1000
_SUMMARY_ROWS = 40


def _fixed(scale: float, digits: int) -> Callable[[Any], str]:
    return lambda x: f"{scale * x:.{digits}f}".replace("-", "−") if np.isfinite(x) else "–"


#: Variable to its heading, and how a value is written.
_VALUES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "q": ("Q", q_text),
    "q_low": ("95% low", q_text),
    "q_high": ("95% high", q_text),
    "q_effective": ("Effective Q", q_text),
    "q_average": ("Average Q", q_text),
    "ca": ("CA (ms)", _fixed(1e3, 3)),
    "ca_std": ("Standard error (ms)", _fixed(1e3, 3)),
    "delta_t": ("Δt (ms)", _fixed(1e3, 1)),
    "conditional": ("Note", lambda dropped: "conditional" if dropped else ""),
}
_PLACES = {
    "formation": "formation",
    "top": "top",
    "base": "base",
    "ref_depth": "from",
    "depth": "to",
}


def estimates(result: xr.Dataset) -> xr.Dataset:
    """Return a result's Q and what goes with it, on one ``row`` dim, without the non-pairs."""
    q = result["q"]
    dims = sorted(q.dims, key=lambda dim: dim in ("ref_depth", "depth", "layer", "pair"))
    labelled = [d for d in dims if d not in ("layer", "pair") and d not in _PLACES]
    names = [
        *labelled,
        *(name for name in (*_PLACES, *_VALUES, "flag") if name in result.variables),
    ]
    sizes = {dim: q.sizes[dim] for dim in dims}
    columns = {
        name: (
            "row",
            result[name].variable.to_base_variable().set_dims(sizes).values.ravel(),
            result[name].attrs,
        )
        for name in names
        if set(result[name].dims) <= set(dims)
    }
    rows = xr.Dataset(columns, attrs={"labels": labelled})
    flag = np.nan_to_num(rows["flag"].values if "flag" in rows else np.zeros(q.size)).astype(int)
    return rows.assign(flag=("row", flag)).isel(row=flag & Flag.NOT_A_PAIR == 0)


def summary_table(result: xr.Dataset) -> Html:
    """Return every layer or listed pair, or the longest pair of each gather and method."""
    if "q_mean" in result:
        means = {f"q_mean{end}": f"q{end}" for end in ("", "_low", "_high")}
        result = result[list(means)].rename(means)
    rows = estimates(result)
    if "depth" in result["q"].dims:
        rows = longest(rows)
    # The first rows, so that the gathers that are shown have all their layers.
    return _table(rows, slice(_SUMMARY_ROWS), "from the start. Profiles has a longer table.")


def full_table(result: xr.Dataset) -> Html:
    """Return every estimate in a table that opens on a click, unless the summary had them all."""
    rows = estimates(result)
    if "depth" not in result["q"].dims and rows.sizes["row"] <= _SUMMARY_ROWS:
        return Html()
    count = rows.sizes["row"]
    spread = np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)
    table = _table(rows, spread, "evenly spread. Save the result as CSV for all of them.")
    return tag("details", tag("summary", "Table of the estimates"), table)


def longest(rows: xr.Dataset) -> xr.Dataset:
    """Keep each gather's estimate over the longest interval, and of equal ones the deepest.

    Flags play no part: passing over a negative estimate for a positive one would bias the choice.
    """
    table = rows.to_dataframe()
    reach = (table["depth"] - table.get("ref_depth", 0)).round(6)
    table = table.assign(known=table["q"].notna(), reach=reach)
    table = table.sort_values(["known", "reach", "depth"], ascending=False)
    labels = rows.attrs["labels"]
    best = table.drop_duplicates(labels) if labels else table.head(1)
    return rows.isel(row=np.sort(best.index.to_numpy()))


def _table(everything: xr.Dataset, chosen: Any, how_chosen: str) -> Html:
    rows = everything.isel(row=chosen)
    shown, count = rows.sizes["row"], everything.sizes["row"]
    columns: dict[str, list[str]] = {}
    numeric = []
    for name, column in rows.data_vars.items():
        heading, write = _column(str(name), column)
        cells = [write(value) for value in column.values]
        if any(cells):
            columns[heading] = cells
            numeric.append(name not in ("flag", "conditional") and column.dtype.kind in "fiu")
    if "top" in rows and "q_low" in rows:
        _word_unresolved(columns, rows)
    flagged = rows["flag"].values != 0
    table = markup.table(list(columns), zip(*columns.values(), strict=True), numeric, flagged)
    note = f"{shown:,} of {count:,} rows, {how_chosen}"
    return markup.joined([table, *[tag("p", note, style_class="aside")] * (count > shown)])


def _word_unresolved(columns: dict[str, list[str]], rows: xr.Dataset) -> None:
    """Give a layer its bound in place of a negative or infinite Q. Its CA is still listed."""
    ends = (rows[name].values for name in ("q", "q_low", "q_high"))
    for at, values in enumerate(zip(*ends, strict=True)):
        if not (is_resolved(*values) or np.isnan(values).any()):
            columns["Q"][at] = quotation(*values)[0]
            columns["95% low"][at] = columns["95% high"][at] = ""


def _column(name: str, column: xr.DataArray) -> tuple[str, Callable[[Any], str]]:
    if name == "flag":
        return "Flags", lambda flag: flag_names(Flag(int(flag)))
    if name == "method":
        return "Method", lambda method: method_name(str(method))
    return _VALUES.get(name, (style.unit_label(column, _PLACES.get(name, name)), label_text))
