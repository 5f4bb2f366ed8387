"""Put the quoted Q, the levels, the checks and the evidence into one labelled dataset."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from xqattn.core.dataset import trace_name
from xqattn.core.parts import join
from xqattn.core.results import COMMON_VARIABLES, describe
from xqattn.core.trace_flags import TraceFlag, left_out, trace_flag_attrs, trace_flags
from xqattn.display.wording import counted, listed
from xqattn.workflows.analyse import evidence
from xqattn.workflows.analyse.check import Check, as_dataset
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.data_checks import having
from xqattn.workflows.analyse.journal import Journal
from xqattn.workflows.inputs import Well, checksum

_VARIABLES = {
    "kind": ("1", "whether q is intrinsic or effective"),
    "top_time": ("s", "traveltime from the shot to the top of the layer"),
    **{
        f"q_effective{end}": ("1", f"{COMMON_VARIABLES[f'q{end}'][1]}, with scattering included")
        for end in ("", "_low", "_high")
    },
    "first_break": ("s", "time of the direct arrival"),
    "fold": ("1", "traces in the stack"),
}
_DONE = {
    "correlate": "correlated",
    "normalize_source": "corrected each shot by its monitor",
    "pick": "picked",
    "rotate": "rotated",
    "separate": "separated",
    "gabor_q": "fitted Q by frequency",
    "intrinsic_q": "fitted intrinsic Q",
    "interval_q": "fitted effective Q",
    "azimuthal_q": "fitted Q by azimuth",
    "q_change": "compared with the baseline",
}


def assembled(
    quoted: xr.Dataset, checks: Mapping[str, Check], journal: Journal, well: Well, choices: Choices
) -> xr.Dataset:
    """Return what ``analyse`` returns."""
    levels = journal["levels"]
    by_level = {
        "first_break": levels["first_break"],
        "fold": levels["fold"] if "fold" in levels else (~left_out(levels)).astype(np.int32),
        "trace_flag": trace_flags(levels),
    }
    shape = levels["first_break"].sizes
    answer = quoted.assign(
        {
            name: array.variable.set_dims({**shape, **array.sizes}).copy()
            for name, array in by_level.items()
        }
    )
    parameters = {"layers": answer["top"], "wave": choices.wave, **choices.fitting}
    answer = describe(answer, levels, "analyse", parameters, _VARIABLES)
    answer["trace_flag"].attrs = trace_flag_attrs()
    answer = answer.merge(as_dataset(checks), combine_attrs="override")
    files = [*well.files, *filter(None, [choices.guide_file])]
    files += choices.baseline.files if choices.baseline is not None else []
    answer.attrs |= {
        **{key: well.ds.attrs[key] for key in ("date",) if key in well.ds.attrs},
        **{f"no_{name}": why for name, why in journal.notes.items()},
        "layers_chosen": str(isinstance(choices.layers, str)).lower(),
        "found": _found(well.ds, choices.var, journal),
        "done": _done(journal),
        "calls": "\n".join(journal.lines),
        "inputs": "\n".join(f"{checksum(file)}  {file}" for file in files),
        "analysed": datetime.date.today().isoformat(),
    }
    return join({"": answer, **evidence.parts(journal)})


def _found(ds: xr.Dataset, var: str | None, journal: Journal) -> str:
    """Say in a line what was delivered."""
    depth, units = ds["depth"].values, ds["depth"].attrs.get("units", "")
    reach = f"from {depth.min():.0f} to {depth.max():.0f} {units}"
    facts = [f"{counted(depth.size, 'level')} {reach}"]
    for dim, size in ds[trace_name(ds, var)].sizes.items():
        if size > 1 and dim not in ("depth", "time"):
            stacked = dim not in (*journal["ds"].dims, "component")
            facts.append(f"up to {size} shots at each" if stacked else counted(size, str(dim)))
    return " ".join([f"Found {listed([*facts, *_nuisances(journal)], 9)}.", *journal.remarks])


def _nuisances(journal: Journal) -> Iterator[str]:
    if "cleaning" not in journal.names:
        return
    cleaning = journal["cleaning"]
    if "normalize_source" in journal.steps:
        yield "source monitors"
    if "mains_frequency" in cleaning and cleaning["mains_frequency"].notnull().any():
        yield f"{round(float(cleaning['mains_frequency'].median()), 1):g} Hz hum"
    if having(cleaning, TraceFlag.TUBE_WAVE).any():
        yield "a tube wave"


def _done(journal: Journal) -> str:
    """Say in a line what was done to it."""
    words = dict(_DONE)
    if "clean" in journal.steps:
        lost = having(journal["cleaning"], TraceFlag.LEFT_OUT)
        mended = int((having(journal["cleaning"], TraceFlag.REPAIRED) & ~lost).sum())
        words["clean"] = f"repaired {counted(mended, 'trace')} and left out {int(lost.sum()):,}"
        if not mended:
            left = f"left out {counted(int(lost.sum()), 'trace')}"
            words["clean"] = left if lost.any() else "kept every trace as it came"
    if "stack" in journal.steps and "fold" in journal["levels"]:
        words["stack"] = f"stacked to a mean fold of {float(journal['levels']['fold'].mean()):.1f}"
    if "effective" in journal.names and journal["effective"].attrs.get("layer_method") == "rays":
        words["interval_q"] += " along rays"
    line = ", ".join(words[verb] for verb in dict.fromkeys(journal.steps) if verb in words)
    return f"{line[:1].upper()}{line[1:]}."
