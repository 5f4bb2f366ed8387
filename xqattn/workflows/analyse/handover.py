"""What a processor needs of an answer: three tables, and traces with the loss restored."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag
from xqattn.core.parts import split
from xqattn.display.answer_text import layer_rows
from xqattn.display.wording import flag_names
from xqattn.io.store.atomic import atomic_output, refuse_existing
from xqattn.io.store.csv_export import as_text
from xqattn.products.inverse_q import inverse_q
from xqattn.products.two_way_time import to_two_way_time
from xqattn.workflows.analyse.estimate import is_supported

#: Each table's file, and what it holds.
TABLES = {
    "q_by_depth.csv": "Q by depth",
    "q_by_two_way_time.csv": "Q by two-way time",
    "time_depth.csv": "Time-depth table, with interval velocities",
}
# Processing packages refuse a negative or infinite Q, and lose nothing to one of 1000.
_Q_RANGE = (1.0, 1000.0)
# In dB. Field data seldom stand further above their noise at the top of the band.
_GAIN_LIMIT = 20.0


def tables(answer: xr.Dataset) -> dict[str, bytes]:
    """Return the content of each of ``TABLES`` that the answer allows."""
    parts = split(answer)
    frames = [_by_depth(parts[""]), _by_time(parts[""]), _time_depth(parts)]
    return {name: _csv(f) for name, f in zip(TABLES, frames, strict=True) if f is not None}


def check_tables(folder: Path, overwrite: bool) -> None:
    """Refuse tables that could not be written, before the work."""
    for name in TABLES:
        refuse_existing(folder / name, overwrite)


def write_tables(answer: xr.Dataset, folder: Path, overwrite: bool) -> list[Path]:
    """Write the tables into a folder."""
    check_tables(folder, overwrite)
    written = []
    for name, content in tables(answer).items():
        with atomic_output(folder / name, overwrite) as staged:
            staged.write_bytes(content)
        written.append(folder / name)
    return written


def compensated(traces: xr.Dataset, answer: xr.Dataset) -> xr.Dataset:
    """Return the traces with the loss and the dispersion of the quoted Q undone."""
    return inverse_q(traces, _profile(split(answer)[""]), gain_limit=_GAIN_LIMIT, var="amplitude")


def _profile(quoted: xr.Dataset) -> xr.Dataset:
    """Return Q against time. A doubtful layer is a gap, which takes the others' average."""
    layers = quoted.drop_dims(["depth", "check"])
    if not (sound := is_supported(layers)).any():
        raise InputError("Every layer carries a doubt, so there is no Q to compensate with.")
    return to_two_way_time(layers.assign(q=layers["q"].where(sound)), q_range=_Q_RANGE)


def _by_depth(quoted: xr.Dataset) -> pd.DataFrame:
    rows, units = layer_rows(quoted), quoted["top"].attrs["units"]
    table = rows[[*rows.attrs["gathers"], *({"formation"} & set(rows))]].copy()
    table[[f"top ({units})", f"base ({units})"]] = rows[["top", "base"]].round(2)
    known = rows["resolved"]
    table["q"], table["q_high"] = rows["q"].where(known), rows["q_high"].where(known)
    table.insert(table.shape[1] - 1, "q_low", rows["q_low"].where(rows["q_low"] > 0))
    table["kind"] = rows["kind"]
    table["q_effective"] = rows["q_effective"].where(rows["its_range"] != "")
    table["note"] = rows["said"].mask(known, "")
    return table.assign(doubts=rows["flags"]).round(dict.fromkeys(table.filter(regex="^q"), 1))


def _by_time(quoted: xr.Dataset) -> pd.DataFrame | None:
    try:
        profile = _profile(quoted)
    except InputError:
        return None  # No layer has a Q that a processor could use.
    gathers = [dim for dim in profile["q"].dims if dim != "layer"]
    rows = profile.to_dataframe([*gathers, "layer"]).reset_index()
    assumed = rows["flag"] & int(Flag.UNRESOLVED) != 0
    notes = rows["flag"].map(lambda flag: flag_names(Flag(int(flag)))).mask(assumed, "assumed")
    columns = {
        "two-way time at top (s)": rows["two_way_time_top"].round(4),
        "two-way time at base (s)": rows["two_way_time"].round(4),
        "interval q": rows["q"].round(1),
        "average q to base": rows["q_average"].round(1),
    }
    return rows[gathers].assign(**columns, note=notes)


def _time_depth(parts: dict[str, xr.Dataset]) -> pd.DataFrame | None:
    if "velocity" not in parts:
        return None
    velocity = parts["velocity"]
    units = velocity["depth"].attrs["units"]
    table = pd.DataFrame({f"measured depth ({units})": velocity["depth"].values.round(3)})
    if "tvd" in velocity.coords:
        table[f"tvd ({units})"] = np.broadcast_to(velocity["tvd"].values.round(3), len(table))
    sound = velocity["flag"].values == 0
    return table.assign(
        **{
            "first break (s)": velocity["first_break"].values.round(6),
            "interval velocity (m/s)": np.where(sound, velocity["vp"].values.round(), np.nan),
            "its standard error (m/s)": np.where(sound, velocity["vp_std"].values.round(), np.nan),
        }
    )


def _csv(table: pd.DataFrame) -> bytes:
    text = table.astype(object).map(as_text).rename(columns=as_text)
    return text.to_csv(index=False, lineterminator="\r\n").encode(errors="backslashreplace")
