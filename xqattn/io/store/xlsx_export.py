"""Write a table as an Excel workbook, in which text stays text."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xqattn.io.store.storable import original_attributes
from xqattn.io.store.table import frames

#: A sheet's rows, less the one of headings.
MOST_ROWS = 2**20 - 1
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_xlsx(ds: xr.Dataset, path: Path) -> None:
    """Write the table on the first sheet, what its columns mean on a second, and the attributes."""
    import openpyxl

    legend = [
        (name, array.attrs.get("units"), array.attrs.get("long_name"), _flag_legend(array))
        for name, array in ds.variables.items()
    ]
    sheets: dict[str, Iterable[Sequence[Any]]] = {
        "table": _rows(ds),
        "columns": [("column", "units", "meaning", "flags"), *legend],
        "attributes": [("attribute", "value"), *original_attributes(ds.attrs).items()],
    }
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def _rows(ds: xr.Dataset) -> Iterator[Sequence[Any]]:
    for count, frame in enumerate(frames(ds)):
        if count == 0:
            yield list(frame.columns)
        yield from frame.itertuples(index=False, name=None)


def _flag_legend(variable: xr.Variable) -> str | None:
    codes = variable.attrs.get("flag_masks", variable.attrs.get("flag_values", []))
    meanings = str(variable.attrs.get("flag_meanings", "")).split()
    pairs = zip(pd.Series(codes, dtype=object), meanings, strict=False)
    return ", ".join(f"{code} {meaning}" for code, meaning in pairs) or None


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or value is pd.NaT or (isinstance(value, float) and math.isnan(value)):
        return None
    is_number = isinstance(value, int | float) and abs(value) < math.inf
    if is_number or isinstance(value, datetime.datetime | datetime.timedelta):
        return value
    # Excel has no infinity, so that is text too. openpyxl would take "=x" for a formula.
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
    cell.data_type, cell.number_format = "s", "@"
    return cell
