"""What ``analyse`` found of azimuth, time lapse and Qp/Qs, in sentences and cells."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.core.parts import split
from xqattn.core.results import Z95
from xqattn.display.wording import flag_names, listed


def survey_sentences(answer: xr.Dataset) -> Iterator[str]:
    """Give a sentence for each of these results that the answer holds."""
    parts = split(answer)
    if "azimuth" in parts:
        yield azimuth_sentence(parts["azimuth"])
    if "change" in parts:
        yield change_sentence(parts["change"])
    if "ratio" in parts:
        yield ratio_sentence(parts["ratio"])


def _first(result: xr.Dataset, names: list[str]) -> xr.Dataset:
    result = result[[*names, "flag"]]
    return result.isel({dim: 0 for dim in result.dims if dim != "layer"})


def _spans(result: xr.Dataset) -> list[str]:
    ends = zip(result["top"].values, result["base"].values, strict=True)
    return [f"{top:.0f} to {base:.0f}" for top, base in ends]


def _with_margin(value: xr.DataArray, error: xr.DataArray, scale: float, form: str) -> list[str]:
    pairs = zip(scale * value.values, Z95 * scale * error.values, strict=True)
    cells = [
        f"{v:{form}} ± {e:{form.lstrip('+')}}" if np.isfinite(v + e) else "–" for v, e in pairs
    ]
    return [cell.replace("-", "−") for cell in cells]


def _table(result: xr.Dataset, columns: dict[str, list[str]]) -> dict[str, list[str]]:
    doubts = [flag_names(Flag(int(flag))) for flag in result["flag"].values]
    table = {f"Depth ({result['top'].units})": _spans(result), **columns, "Doubts": doubts}
    return {name: cells for name, cells in table.items() if any(cells)}


def _is_anisotropic(result: xr.Dataset) -> xr.DataArray:
    # The error allows for the choice of axis, so the usual margin is a test at 5%.
    return (result["anisotropy"] > Z95 * result["anisotropy_std"]) & (result["flag"] == 0)


def azimuth_columns(result: xr.Dataset) -> dict[str, list[str]]:
    """Return the table of ``azimuthal_q``. An axis is given only where the term is significant."""
    result = _first(result, ["anisotropy", "anisotropy_std", "axis", "axis_std"])
    axis = result["axis"].where(_is_anisotropic(result))
    columns = {
        "cos 2φ term of 1000/Q": _with_margin(
            result["anisotropy"], result["anisotropy_std"], 1e3, ".1f"
        ),
        "Axis of most loss (°)": _with_margin(axis, result["axis_std"], 1, ".0f"),
    }
    return _table(result, columns)


def azimuth_sentence(result: xr.Dataset) -> str:
    """Say where attenuation varies with azimuth."""
    result = _first(result, ["anisotropy", "anisotropy_std", "axis"])
    found = result.isel(layer=_is_anisotropic(result).values)
    if not found.sizes["layer"]:
        return "No layer shows a significant change of attenuation with the source's azimuth."
    units = result["top"].units
    where = zip(_spans(found), found["axis"].values, strict=True)
    said = listed(f"{span} {units} (greatest along {axis:.0f}°)" for span, axis in where)
    return f"Attenuation varies with the source's azimuth in {said}."


def change_columns(result: xr.Dataset) -> dict[str, list[str]]:
    """Return the table of ``q_change``."""
    result = _first(result, ["change", "change_std", "delay"])
    delays = [
        f"{1e3 * d:+.2f}".replace("-", "−").replace("+nan", "–") for d in result["delay"].values
    ]
    change = _with_margin(result["change"], result["change_std"], 1e3, "+.1f")
    return _table(result, {"Change of 1000/Q": change, "Change of traveltime (ms)": delays})


def change_sentence(result: xr.Dataset) -> str:
    """Say where attenuation has changed since the baseline."""
    result = _first(result, ["change", "change_std"])
    changed = (abs(result["change"]) > Z95 * result["change_std"]) & (result["flag"] == 0)
    found = result.isel(layer=changed.values)
    if result["flag"].all():
        return "The change since the baseline carries a doubt in every layer, so none is quoted."
    if not found.sizes["layer"]:
        return "No layer shows a significant change of attenuation since the baseline."
    sizes = _with_margin(found["change"], found["change_std"], 1e3, "+.1f")
    where = zip(sizes, _spans(found), strict=True)
    said = listed(f"{size} in {span} {result['top'].units}" for size, span in where)
    return f"Since the baseline, 1000/Q has changed by {said}."


def ratio_columns(result: xr.Dataset) -> dict[str, list[str]]:
    """Return the table of ``q_ratio``."""
    names = ["q_ratio", "q_ratio_low", "q_ratio_high"]
    result = _first(result, names)
    rows = list(zip(*(result[name].values for name in names), strict=True))
    ratios = [f"{ratio:.2f}" if 0 < ratio < np.inf else "–" for ratio, _, _ in rows]
    ranges = [
        f"{max(low, 0):.2f} " + (f"to {high:.2f}" if 0 < high < np.inf else "or more")
        if 0 < ratio < np.inf and np.isfinite(low)
        else ""
        for ratio, low, high in rows
    ]
    return _table(result, {"Qp/Qs": ratios, "95% interval": ranges})


def ratio_sentence(result: xr.Dataset) -> str:
    """Give Qp/Qs with its interval, for the layers in which both are sound."""
    names = ["q_ratio", "q_ratio_low", "q_ratio_high"]
    result = _first(result, names)
    found = result.isel(layer=(result["flag"] == 0).values)
    if not found.sizes["layer"]:
        return "No layer has both a sound Qp and a sound Qs, so there is no Qp/Qs."
    rows = zip(*(found[name].values for name in names), _spans(found), strict=True)
    said = listed(
        f"{ratio:.2f} ({low:.2f} to {high:.2f}) in {span} {result['top'].units}".replace(
            "to inf", "or more"
        )
        for ratio, low, high, span in rows
    )
    return f"Effective Qp/Qs is {said}."
