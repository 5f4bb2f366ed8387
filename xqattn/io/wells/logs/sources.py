"""Find the runs of log curves in a LAS or DLIS file, a DataFrame, or a welly or lasio object."""

from __future__ import annotations

import dataclasses
import functools
import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.types import Array
from xqattn.io.extras import import_extra
from xqattn.io.levels import decimal_values
from xqattn.io.wells.las.file import DataSet, Item, parse_las
from xqattn.io.wells.logs.runs import MEASURED_DEPTHS, Run, numbered
from xqattn.io.wells.tables.headings import WELL, is_vertical, split_heading

_MISSING = re.compile(r"|null|none|<?n/?a>?|-+|\*+|#n/a|-?1\.#(ind|inf|qnan)\d*", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(
    r"(.+?)(?:\s*[(\[](.+)[)\]]|[_ .]((?i:m|ft|us_ft|us_m|m_s|g_cc|g_cm3|kg_m3)|[^\W_]+/\w+))"
)
#: The names that a log has in this package, where they stand for these units.
_OWN_UNITS = {"vp": "m/s", "density": "kg/m^3"}


def is_log_source(source: object) -> bool:
    """Tell whether ``runs_of`` takes this."""
    return isinstance(source, str | os.PathLike | pd.DataFrame) or _package(source) is not None


def runs_of(source: Any) -> list[Run]:
    """Return every run of curves in a source."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return _dlis_runs(path) if _is_dlis(path) else _las_runs(path)
    if isinstance(source, pd.DataFrame):
        return _frame_runs(source)
    if _package(source) == "welly":
        return _welly_runs(source)
    if _package(source) == "lasio":
        well = {item.mnemonic: str(item.value) for item in source.well}
        # lasio gives the first dot of "DEPT..1IN" to the name.
        curves = [
            (name.rstrip("."), "." * (name[-1:] == "." and c.unit[:1] == "1") + c.unit, c.data)
            for c in source.curves
            for name in [c.original_mnemonic]
        ]
        return [_run("The LASFile", curves, well=well.get("WELL", ""), uwi=well.get("UWI", ""))]
    raise InputError(
        f"Logs cannot be read from a {type(source).__name__}. Give the path of a LAS or DLIS "
        "file, a DataFrame, or a welly Well."
    )


def _package(source: object) -> str | None:
    """Recognise the objects of two packages without importing either."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(source).__mro__}
    return next((name for name, _ in kinds & {("welly", "Well"), ("lasio", "LASFile")}), None)


def _floats(cells: Sequence[Any], name: str, curve: str, place: Callable[[int], str]) -> Array:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        return decimal_values(cells)
    text = [str(cell).strip().replace(",", ".") for cell in cells]
    try:
        return np.array(text, dtype=float)
    except ValueError:
        values = np.empty(len(text))
    for row, cell in enumerate(text):
        try:
            values[row] = (
                np.nan if _MISSING.fullmatch(cell) else float(cell.upper().replace("D", "E"))
            )
        except ValueError:
            raise FileFormatError(
                f"{name}, {place(row)}: curve {curve} holds {cell[:30]!r}, which is not a number. "
                "Correct it or write the NULL value."
            ) from None
    return values


def _run(name: str, curves: Sequence[tuple[Any, Any, Any]], **facts: Any) -> Run:
    """Make a run of (name, unit, values), with the depth first."""
    named = dict(zip(numbered(curve[0] for curve in curves), curves, strict=True))
    units = {mnemonic: str(curve[1] or "") for mnemonic, curve in named.items()}
    return Run(name, units, lambda m: _floats(named[m][2], name, m, "row {}".format), **facts)


def _las_runs(path: Path) -> list[Run]:
    las = parse_las(path)
    if not las.logs and not any(each.section.root == "LOG" for each in las.sets):
        raise FileFormatError(
            f"{las.name} has no ~A section with data. It is cut off, or is not a LAS file. "
            "Logs in a CSV file or a workbook can be passed as a pandas DataFrame."
        )
    if undefined := [s for s in las.sets if s.section.root == "LOG" and not s.columns]:
        raise FileFormatError(
            f"{las.name} has no ~Curve section that names the columns of "
            f"{undefined[0].section.title[:40]}. Export it again."
        )
    return [_las_run(each, each is las.logs[0], len(las.logs) == 1) for each in las.logs]


def _las_run(data: DataSet, is_first: bool, is_alone: bool) -> Run:
    names, rows = numbered(item.mnemonic for item in data.columns), functools.cache(data.rows)

    def place(row: int) -> str:
        return f"line {rows()[1][row]}"

    @functools.cache
    def read(mnemonic: str) -> Array:
        column = names.index(mnemonic)
        return _floats([row[column] for row in rows()[0]], data.name, mnemonic, place)

    columns = dict(zip(names, data.columns, strict=True))
    start = data.header.get("STRT", Item())
    descriptions = {name: item.description for name, item in columns.items()}
    for said in (start.description, data.value("DREF")) if is_first else ():
        if "tvd" in said.lower() and is_vertical(said):
            descriptions[names[0]] += f" {said}"
    # STRT speaks of the first set. It is a last resort for a later one.
    start_unit = start.unit if is_first or not data.columns[0].unit else ""
    return Run(
        *(data.name, {name: item.unit for name, item in columns.items()}, read, place),
        descriptions=descriptions,
        well=data.identifier("WELL"),
        uwi=data.identifier("UWI") or data.identifier("API"),
        null=_as_float(data.value("NULL")),
        start_unit=start_unit + "in" * (start_unit in (".1", "0.1")),
        stop=_as_float(data.value("STOP")) if is_alone else np.nan,
    )


def _as_float(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _frame_runs(frame: pd.DataFrame) -> list[Run]:
    """Make a run of each well that a column or a level of the index names."""

    def names_a_well(label: object) -> bool:
        return WELL.rank(split_heading(str(label))[0]) is not None

    if frame.index.nlevels > 1 or names_a_well(frame.index.name):
        frame = frame.reset_index(allow_duplicates=True)
    labels = frame.loc[:, list(map(names_a_well, frame.columns))].ffill().bfill().dropna(axis=1)
    if labels.empty:
        return [_frame_run(frame)]
    wells = labels.astype(str).agg(" ".join, axis=1) if labels.shape[1] > 1 else labels.iloc[:, 0]
    parts = frame.groupby(wells.astype(str).to_numpy(), sort=False)
    return [dataclasses.replace(_frame_run(part), well=str(well)) for well, part in parts]


def _frame_run(frame: pd.DataFrame) -> Run:
    stated = frame.attrs.get("units", {})
    curves = []
    for label, values in [(frame.index.name or "index", frame.index), *frame.items()]:
        parts = _NAME_AND_UNIT.fullmatch(str(label).strip())
        name, unit = (
            (parts[1], parts[2] or parts[3].replace("_", "/"))
            if parts
            else (label, _OWN_UNITS.get(label))
        )
        curves.append((name, stated.get(label, unit), values.to_numpy()))
    names = [str(curve[0]).upper() for curve in curves[1:]]
    if frame.index.name is None:
        if any(name in MEASURED_DEPTHS or is_vertical(name) for name in names):
            del curves[0]
            curves.sort(key=lambda curve: not is_vertical(str(curve[0])))
        elif frame.index.dtype.kind == "f":
            curves[0] = ("DEPTH", stated.get("depth"), curves[0][2])
        else:
            raise InputError(
                f"The DataFrame has no depth among {', '.join(names)}. Name that column 'depth', "
                "or make it the index."
            )
    facts = {key: str(frame.attrs.get(key, "")) for key in ("well", "uwi")}
    return _run("The DataFrame", curves, **facts)


def _welly_runs(well: Any) -> list[Run]:
    """Group the curves by their depths, since welly lets each have its own."""
    groups: dict[tuple[Any, bytes], list[tuple[Any, Any, Any]]] = {}
    for name, curve in well.data.items():
        if curve.df.shape[1] == 1:
            depth = (curve.df.index.name or "DEPTH", curve.index_units, curve.df.index.to_numpy())
            group = groups.setdefault((curve.index_units, depth[2].tobytes()), [depth])
            group.append((name, curve.units, curve.df.iloc[:, 0].to_numpy()))
    facts = {"well": str(well.name or ""), "uwi": str(well.uwi or "")}
    return [_run("The Well", curves, **facts) for curves in groups.values()]


def _is_dlis(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"V1.00RECORD" in file.read(200) or path.suffix.lower() in (".dlis", ".dls")


def _dlis_runs(path: Path) -> list[Run]:
    """Make a run of each frame of each logical file."""
    dlisio = import_extra("dlisio", "DLIS")
    try:
        with warnings.catch_warnings(action="ignore"), dlisio.dlis.load(str(path)) as files:
            return [
                _frame_of_dlis(path.name, frame, next(iter(file.origins), None))
                for file in files
                for frame in file.frames
                if frame.channels
            ]
    except (RuntimeError, ValueError, EOFError, IndexError, AttributeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise FileFormatError(
            f"dlisio cannot read {path.name} ({cause}). Copy it again, or export it as LAS."
        ) from error


def _frame_of_dlis(name: str, frame: Any, origin: Any) -> Run:
    rows = frame.curves(strict=False)
    # The first field counts the rows. A channel with several values a row is an image.
    fields = zip(frame.channels, rows.dtype.names[1:], strict=True)
    curves = [
        (_text(channel.name), _text(channel.units), rows[key].copy())
        for channel, key in fields
        if rows[key].ndim == 1
    ]
    return _run(
        name,
        curves,
        descriptions={_text(frame.channels[0].name).upper(): _text(frame.index_type)},
        well=_text(getattr(origin, "well_name", "")),
        uwi=_text(getattr(origin, "well_id", "")),
    )


def _text(value: object) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value or "")).strip()
