"""What ``analyse`` found, in the words and cells that the shell and the report share."""

from __future__ import annotations

from pathlib import PureWindowsPath
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.display.choose import label_text
from xqattn.display.wording import counted, flag_names, is_resolved, listed, quotation

if TYPE_CHECKING:
    import pandas as pd

PASSED, CORRECTED, DOUBTFUL, UNCHECKED = "passed", "corrected", "doubtful", "could not be checked"
_LIMITS = {
    "file": "a doubt about the files",
    "source": "a source that may have changed during the job",
    "coupling": "the tool's coupling to the rock",
    "picks": "the first breaks",
    "noise": "noise",
    "gain": "a gain on the traces that varies in time",
    "geometry": "the place of the source",
    "scattering": "scattering by thin beds, which could not all be taken out",
    "fit": "a model that does not explain all the data",
    "window and band": "that Q moves with the window or the band",
    "halves": "that odd and even levels disagree",
    "methods": "that other methods disagree",
    "sonic drift": "that the sonic drift gives another Q",
}
_VALUES = ("q", "q_low", "q_high", "q_effective", "q_effective_low", "q_effective_high")


def well_name(answer: xr.Dataset) -> str:
    """Return the well's name, or else that of its first file."""
    first = str(answer.attrs.get("inputs", "")).partition("\n")[0].partition("  ")[2]
    return " ".join(str(answer.attrs.get("well") or PureWindowsPath(first).name).split())


def measured_layers(answer: xr.Dataset, levels: xr.Dataset) -> xr.Dataset:
    """Cut the layers to the levels: the data say nothing of the rock above."""
    if "layer" not in answer.dims:
        names = [n for n in (*_VALUES, "kind", "flag", "top", "base", "formation") if n in answer]
        answer = answer.assign(
            {n: answer[n].variable.set_dims(("layer", *answer[n].dims)) for n in names}
        )
    if "depth" not in levels.dims:
        return answer
    first = float(levels["depth"].min())
    top, base = answer["top"].variable, answer["base"].variable
    if top.ndim > 1 or not (base > first).any():
        return answer
    answer = answer.assign_coords(top=top.copy(data=np.maximum(top.values, first)))
    return answer.isel(layer=base.values > first)


def layer_rows(answer: xr.Dataset) -> pd.DataFrame:
    """Return a row for each layer of each gather, with its Q in words as ``said`` and ``range``."""
    answer = measured_layers(answer, answer)
    names = [n for n in (*_VALUES, "kind", "flag", "top", "base", "formation") if n in answer]
    bare = xr.Dataset({name: answer[name].variable.to_base_variable() for name in names})
    gathers = [dim for dim in answer["q"].dims if dim != "layer"]
    bare = bare.assign_coords({dim: answer[dim].values for dim in gathers})
    rows = bare.to_dataframe([*gathers, "layer"]).reset_index()
    # Where a search or the picks went astray, the value says nothing of the rock.
    astray = (rows["flag"] & int(Flag.NOT_CONVERGED | Flag.NO_TRAVELTIME)) != 0
    rows.loc[astray, list(_VALUES)] = np.nan
    for name, said, ends in (("q", "said", "range"), ("q_effective", "effective", "its_range")):
        values = rows[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        rows[said], rows[ends] = zip(*(quotation(*each) for each in values), strict=True)
    rows["resolved"] = is_resolved(rows["q"], rows["q_low"], rows["q_high"])
    rows["flags"] = [flag_names(Flag(int(flag))) for flag in rows["flag"]]
    rows.attrs["gathers"] = gathers
    return rows


def answer_columns(answer: xr.Dataset) -> dict[str, list[str]]:
    """Return the one table by layer, without the columns that would be empty."""
    rows, units = layer_rows(answer), answer["top"].attrs["units"]
    columns = {str(dim).capitalize(): rows[dim].map(label_text) for dim in rows.attrs["gathers"]}
    if "formation" in rows:
        columns["Formation"] = rows["formation"]
    columns[f"Depth ({units})"] = rows["top"].map(_depth) + " to " + rows["base"].map(_depth)
    columns |= {"Q": rows["said"], "95% interval": rows["range"], "Kind": rows["kind"]}
    if (rows["kind"] == "intrinsic").any():
        columns["Effective Q"] = rows["effective"]
    columns["Doubts"] = rows["flags"]
    return {name: list(map(str, cells)) for name, cells in columns.items() if any(cells)}


def _depth(depth: float) -> str:
    return f"{depth:.0f}" if abs(depth) >= 20 else f"{round(depth, 1):g}"


def check_rows(answer: xr.Dataset) -> pd.DataFrame:
    """Return the checks by name, with ``status``, ``finding``, ``remedy`` and ``effect``."""
    import pandas as pd

    parts = ("status", "finding", "remedy", "effect", "warnings")
    columns = {part: answer[f"check_{part}"].values for part in parts}
    return pd.DataFrame(columns, index=list(map(str, answer["check"].values)))


def doubts(answer: xr.Dataset) -> pd.DataFrame:
    """Return the doubtful checks, the one with most effect on Q first."""
    checks = check_rows(answer)
    found = checks[checks["status"] == DOUBTFUL]
    return found.sort_values("effect", ascending=False, kind="stable")


def doubt_lines(check: pd.Series) -> list[str]:
    """Return a doubt's finding and then its warnings, of which the finding may be the start."""
    warnings = check["warnings"].splitlines()
    return [check["finding"]] * (not check["warnings"].startswith(check["finding"])) + warnings


def verdict(answer: xr.Dataset) -> list[str]:
    """Say which Q this is, how far to trust it, and what limits it."""
    rows = layer_rows(answer)
    which = _which(rows, str(answer.attrs.get("wave", "P")))
    if answer.attrs.get("layers_chosen") == "true" and (rows["flag"] == 0).any():
        single = answer.sizes["layer"] == 1
        which += " The data resolve no second layer." if single else " The data chose the tops."
    return [which, _trust(rows), _limit(answer)]


def _which(rows: pd.DataFrame, wave: str) -> str:
    name = "Q" if wave == "P" else "shear-wave Q"
    intrinsic = int((rows["kind"] == "intrinsic").sum())
    if intrinsic == len(rows):
        return f"This is intrinsic {name}: the rock's own, with scattering by thin beds taken out."
    if intrinsic == 0:
        return (
            f"This is effective {name}: absorption and scattering by thin beds together, so the "
            "rock's own Q is likely to be higher."
        )
    return (
        f"This is intrinsic {name}, the rock's own, in {intrinsic} of {len(rows)} layers; "
        "elsewhere the data support only effective Q, which includes scattering by thin beds."
    )


def _trust(rows: pd.DataFrame) -> str:
    sound = rows[rows["flag"] == 0]
    if sound.empty:
        which = "The layer carries" if len(rows) == 1 else "Every layer carries"
        return f"{which} a doubt, so no value here should be quoted as a measurement."
    firm = sound[sound["resolved"]]
    parts = []
    if len(firm):
        spread = np.round(50 * (firm["q_high"] - firm["q_low"]) / firm["q"]).clip(lower=1)
        least, most = spread.min(), spread.max()
        factor = np.maximum(firm["q_high"] / firm["q"], firm["q"] / firm["q_low"])
        # A wide interval is lopsided, so that plus or minus would mislead.
        best, worst = (
            f"±{percent:.0f}%" if times < 1.5 else f"a factor of {times:.2g}"
            for percent, times in ((least, factor.min()), (most, factor.max()))
        )
        size = best if best == worst else f"{best} at best and {worst} at worst"
        parts.append(f"{counted(len(firm), 'layer')} can be quoted, to {size}")
    if bounds := len(sound) - len(firm):
        parts.append(f"{counted(bounds, 'layer')} gave only a lower bound")
    if flagged := len(rows) - len(sound):
        parts.append(f"{counted(flagged, 'layer')} marked with a doubt should not be relied on")
    return f"At 95% confidence, {'; '.join(parts)}."


def _limit(answer: xr.Dataset) -> str:
    checks, doubtful = check_rows(answer), doubts(answer)
    unchecked = list(checks.index[checks["status"] == UNCHECKED])
    not_run = f"not checked: {listed(unchecked, 9)}"
    if len(doubtful):
        first, *others = doubtful.index
        also = f"; also doubtful: {listed(others, 9)}" * bool(others)
        return f"The main limit is {_LIMITS[first]}{also}" + f"; {not_run}" * bool(unchecked) + "."
    limit = "No check raised a doubt, so noise and the thickness of the layers set the limit"
    return limit + f"; {not_run}" * bool(unchecked) + "."
