"""One line of the list of what was checked."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.display.answer_text import DOUBTFUL, PASSED
from xqattn.display.choose import label_text
from xqattn.display.wording import listed

# What a warning is taken to do to 1/Q where nothing measures it: a wrong axis or a wrong pick
# outranks a change of band, and a layer that cannot be used outranks both.
_EFFECT_OF_A_WARNING = {"file": 0.8, "picks": 0.6, "geometry": 0.6}
_LEAST_EFFECT = 0.1
_LONG_NAMES = {
    "status": "passed, corrected, doubtful or could not be checked",
    "finding": "what the check found",
    "remedy": "what to do about a doubt",
    "effect": "rough relative effect of a doubt on 1/Q, which orders the doubts",
    "warnings": "warnings raised on the way, one a line",
}


@dataclass(frozen=True)
class Check:
    """What a check found. ``effect`` is the relative change of 1/Q that a doubt may cause."""

    status: str
    finding: str
    remedy: str = ""
    effect: float = 0.0
    warnings: str = ""


def with_warnings(
    checks: Mapping[str, Check], warnings: Mapping[str, Sequence[str]]
) -> dict[str, Check]:
    """Put each warning under the check of its cause, which it makes doubtful."""
    found = dict(checks)
    for cause, texts in warnings.items():
        if texts:
            check = found.get(cause, Check(PASSED, ""))
            effect = max(check.effect, _EFFECT_OF_A_WARNING.get(cause, _LEAST_EFFECT))
            lines = "\n".join(" ".join(text.split()) for text in texts)
            # What a check said as it passed would now contradict its outcome.
            first = re.split(r"(?<=\.)\s", lines, maxsplit=1)[0]
            finding = first if check.status == PASSED else check.finding
            found[cause] = Check(DOUBTFUL, finding, check.remedy, effect, lines)
    return found


def as_dataset(checks: Mapping[str, Check]) -> xr.Dataset:
    """Return the checks on a ``check`` dim."""
    table = xr.Dataset(coords={"check": np.array(list(checks), object)})
    table["check"].attrs = {"units": "1", "long_name": "what was checked"}
    for part, long_name in _LONG_NAMES.items():
        values = [getattr(check, part) for check in checks.values()]
        column = np.array(values, float if part == "effect" else object)
        table[f"check_{part}"] = ("check", column, {"units": "1", "long_name": long_name})
    return table


def layers_named(result: xr.Dataset, which: xr.DataArray) -> str:
    """Name the layers where something holds in any gather, such as ``500 to 820 m``."""
    chosen = which.any([dim for dim in which.dims if dim != "layer"]).values
    whose = _gathers_named(which)
    if chosen.all():
        return ("every layer" if chosen.size > 1 else "the layer") + whose
    spans = zip(result["top"].values[chosen], result["base"].values[chosen], strict=True)
    named = listed((f"{top:.0f} to {base:.0f}" for top, base in spans), 4)
    return f"{named} {result['top'].units}{whose}"


def _gathers_named(which: xr.DataArray) -> str:
    """Say in which gathers something holds, as `` of well B``, unless it holds in all."""
    named = []
    for dim in (dim for dim in which.dims if dim != "layer"):
        if not (hit := which.any([other for other in which.dims if other != dim]).values).all():
            named.append(f" of {dim} {listed(map(label_text, which[dim].values[hit]), 4)}")
    return "".join(named)
