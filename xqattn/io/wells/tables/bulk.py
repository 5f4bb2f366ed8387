"""Let pandas parse a long table in one pass, once its two ends have shown its dialect.

Whatever is not plain records is left to the reader that looks at each line, so both agree.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xqattn.core.types import Array
from xqattn.io.wells.tables.layout import Layout
from xqattn.io.wells.tables.numbers import LARGEST, NumberColumn, decimal_marks
from xqattn.io.wells.tables.records import Records, could_be_no_record

#: So much of each end is read line by line.
END_BYTES = 2**14
_MISSING = ("", "NaN", "nan", "NA", "N/A", "null", "NULL", "-")
# Before 3.1, pandas' usual conversion can miss the last bit of a number with over 15 digits.
_ROUNDS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


@dataclass(frozen=True)
class Parsed:
    """Records whose columns are floats already, or text."""

    lines: Array
    frame: pd.DataFrame

    def __getitem__(self, rows: Array | slice) -> Parsed:
        return Parsed(self.lines[rows], self.frame.iloc[rows])

    def columns(self, places: Sequence[int]) -> dict[int, Array]:
        """Return whole columns."""
        return {k: self.frame[k].to_numpy() for k in places}


def ends_of(raw: bytes) -> tuple[bytes, bytes] | None:
    """Return the first and the last lines of a text that is long enough to gain by it."""
    first, last = raw.find(b"\n", END_BYTES), raw.rfind(b"\n", 0, -END_BYTES // 8)
    if len(raw) < 4 * END_BYTES or not 0 < first < last or b"\0" in raw:
        return None
    return raw[: first + 1], raw[last + 1 :]


def parsed_at_once(
    raw: bytes,
    ends: tuple[bytes, bytes],
    layout: Layout,
    records: Records,
    numeric: Collection[int],
    decimal: str | None,
) -> Parsed | None:
    """Return all the records, given those of the ends, or None unless the table is regular."""
    grid, lines = layout.grid, records.body.lines
    head, tail = (end.split(b"\n") for end in ends)
    lone_return = any(b"\r" in line[:-1] for line in (*head, *tail))
    if records.doubts or records.titles is not None or lone_return or grid.code_page_assumed:
        return None
    if not lines.size or not lines[0] < len(head) <= lines[-1] or (np.diff(lines) != 1).any():
        return None
    start = sum(len(line) + 1 for line in head[: lines[0] - 1])
    stop = len(raw) - sum(len(line) + 1 for line in tail[lines[-1] - len(head) + 1 :])
    content = raw[start:stop]

    sample = records.body.columns(list(numeric)).values()
    examples = [cell for column in sample for cell in NumberColumn.of(column).examples]
    marks = {decimal} if decimal else decimal_marks(examples)
    labels = {k for places in layout.places.values() for k in places} - set(numeric)
    exact = _ROUNDS and any(len(re.sub(r"\D", "", str(cell))) > 15 for cell in examples)
    frame = _frame(content, layout, labels, min(marks, default="."), exact)
    if frame is None or len(marks) > 1 or len(frame) != content.count(b"\n") + 1:
        return None
    if not _is_regular(frame, layout, numeric):
        return None
    # Unless a cell proves it, 1.250 has a decimal point only if every number beside it has one.
    points = 0 if marks else content.count(b".")
    if points and (grid.separator == ";" or points != frame.select_dtypes(float).count().sum()):
        return None
    return Parsed(lines[0] + np.arange(len(frame)), frame)


def _frame(
    content: bytes, layout: Layout, labels: Collection[int], decimal: str, exact: bool
) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if layout.grid.spaced else layout.grid.separator,
                header=None,
                decimal=decimal,
                dtype=dict.fromkeys(labels, "category"),
                keep_default_na=False,
                na_values={k: _MISSING for k in range(len(layout.headings)) if k not in labels},
                skipinitialspace=True,
                **({"float_precision": "round_trip"} if exact else {}),
            )
    except ValueError:
        return None


def _is_regular(frame: pd.DataFrame, layout: Layout, numeric: Collection[int]) -> bool:
    """Tell whether every row is a record, as wide as the headings and with numbers where due."""
    width = len(layout.headings)
    if frame.shape[1] < width or any(frame[k].dtype.kind not in "fi" for k in numeric):
        return False
    if any((frame[k].abs() > LARGEST).any() for k in numeric):
        return False
    beyond = frame.iloc[:, width:]
    if (beyond != "").any(axis=None) or frame[layout.places["depth"][0]].hasnans:
        return False
    last = frame[width - 1]
    if layout.grid.spaced and (last.hasnans or (last.dtype.kind == "O" and (last == "").any())):
        return False
    first = frame[0]
    return first.dtype.kind in "fi" or not any(map(could_be_no_record, map(str, first.unique())))
