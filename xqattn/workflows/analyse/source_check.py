"""Say how changes of the source were dealt with, and why a monitor was not used."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.core.trace_flags import TraceFlag
from xqattn.display.answer_text import CORRECTED, DOUBTFUL, PASSED, UNCHECKED
from xqattn.display.wording import counted, listed
from xqattn.layers.source_drift import source_knowledge
from xqattn.processing.normalize_source import too_late
from xqattn.processing.source.monitors import find_monitors
from xqattn.workflows.analyse.check import Check
from xqattn.workflows.analyse.condition import Conditioned
from xqattn.workflows.analyse.data_checks import having
from xqattn.workflows.analyse.journal import Journal

_NO_MONITOR = Check(
    PASSED,
    "There is no monitor.",
    "Name a monitor channel if there is one (monitor=, --monitor), or state the drift that the "
    "source's log allows (drift=, --drift).",
)
_EFFECT = 0.3


def why_unmonitored(journal: Journal, stages: Conditioned) -> Check:
    """Say why no monitor would correct the source. It is a doubt if the delivery has some."""
    delivered = stages.recorded
    if "unread_monitors" in delivered.attrs:
        remedy = "Give analyse the file itself, or open it with auxiliary=True."
        return Check(DOUBTFUL, "The file's source monitors were not read.", remedy)
    if find_monitors(delivered, "amplitude") is None:
        return _NO_MONITOR
    if not journal.allows("normalize_source"):
        return Check(PASSED, "The correction by the monitors was switched off.", "Switch it on.")
    if why := too_late(delivered):
        return Check(DOUBTFUL, "The source monitors could not be used.", why)
    found = (
        "Most source monitors are missing, dead, clipped, cut off or unlike each other, so none "
        "was used."
    )
    return Check(DOUBTFUL, found, "Name another monitor if there is one (monitor=, --monitor).")


def source_check(
    judged: xr.Dataset, gather: xr.Dataset, drift: float | None, unmonitored: Check
) -> Check:
    """Word what the monitors, the record numbers or a stated drift did for the source."""
    misfired, left = having(judged, TraceFlag.MISFIRE), ""
    if misfired.any() and "record" in judged.variables:
        records = judged["record"].where(misfired).values
        left = f" Left out: {counted(np.unique(records[~np.isnan(records)]).size, 'misfire')}."
    knowledge = source_knowledge(gather)
    if knowledge == "monitored":
        done = "Each shot's timing, strength and spectrum were corrected by its monitor."
        return Check(CORRECTED, done + left)
    status, done = _without_monitor(gather, knowledge, drift)
    if status == PASSED:
        return Check(PASSED, done + left)
    found = f"{unmonitored.finding} {done}{left}"
    if DOUBTFUL in (status, unmonitored.status):
        return Check(DOUBTFUL, found, unmonitored.remedy, _EFFECT)
    return Check(status, found)


def _without_monitor(gather: xr.Dataset, knowledge: str, drift: float | None) -> tuple[str, str]:
    if knowledge == "settings":
        return CORRECTED, "The source was fitted for each setting of the tool."
    if drift is not None:
        return UNCHECKED, f"A drift of {drift:g} dB per 100 Hz was allowed for, as stated."
    if knowledge == "single":
        return DOUBTFUL, (
            "Each level has its own shot, so a drift of the source cannot be told from "
            "absorption. The intervals allow for a usual drift."
        )
    if "record" in gather.variables and (gather["record"] >= 0).any():
        return PASSED, "All levels heard the same shots, so the source cannot differ."
    return UNCHECKED, "The traces have no record numbers, and the source is taken as steady."


def doubt_unlike_sources(journal: Journal) -> None:
    """Flag a change since the baseline if the source of either survey may have drifted unseen."""
    if "change" not in journal.names:
        return
    surveys = {"ds": "this survey", "baseline": "the baseline"}
    known = {words: source_knowledge(journal[name]) for name, words in surveys.items()}
    if unseen := [words for words, state in known.items() if state in ("settings", "single")]:
        change = journal["change"]
        flag = change["flag"].copy(data=change["flag"].values | int(Flag.SOURCE_CHANGE))
        journal.names["change"] = change.assign(flag=flag)
        journal.warnings["source"].append(
            f"No monitor corrected {listed(unseen)}, so a drift of the source can pass for a "
            "change of the rock. Open each survey with its monitor, and pass both datasets."
        )
