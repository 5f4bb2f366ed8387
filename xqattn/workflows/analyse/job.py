"""The steps of ``analyse``, in order."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import xarray as xr

from xqattn.core.dataset import checked_vsp, is_spectra
from xqattn.core.errors import InputError
from xqattn.core.options import is_auto
from xqattn.display import console
from xqattn.display.answer_terminal import show_answer
from xqattn.display.answer_text import measured_layers
from xqattn.io.store.streaming import runs_in_this_process
from xqattn.io.wells.layers import resolve_layers
from xqattn.workflows.analyse import data_checks, evidence
from xqattn.workflows.analyse.answer import assembled
from xqattn.workflows.analyse.check import Check, with_warnings
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.condition import Conditioned, condition, nearest_gather
from xqattn.workflows.analyse.estimate import fit_both, quoted, quotes_intrinsic
from xqattn.workflows.analyse.fit_checks import cross_checks, fit_check, scattering_check
from xqattn.workflows.analyse.geometry_check import doubting_offset, geometry_check, unstated_offset
from xqattn.workflows.analyse.journal import Journal, Stages
from xqattn.workflows.analyse.narrow_sweeps import fit_sweeps, has_narrow_sweeps
from xqattn.workflows.analyse.source_check import (
    doubt_unlike_sources,
    source_check,
    why_unmonitored,
)
from xqattn.workflows.analyse.surveys import fit_surveys
from xqattn.workflows.holding import is_small
from xqattn.workflows.inputs import Well
from xqattn.workflows.velocity import check_average_velocity


@dataclass(frozen=True)
class Outcome:
    """The answer, and the conditioned total field that it came from, lazy if that is large."""

    answer: xr.Dataset
    traces: xr.Dataset


def told_job(well: Well, choices: Choices, quiet: bool = False) -> Outcome:
    """Do the job, showing its progress and then its answer."""
    if quiet:
        return whole_job(well, choices)
    with console.stages() as progress:
        outcome = whole_job(well, choices, progress)
    show_answer(outcome.answer)
    return outcome


def whole_job(well: Well, choices: Choices, progress: Stages | None = None) -> Outcome:
    """Condition the traces, fit both kinds of Q, check the fits, and keep the evidence."""
    journal = _started(well, choices, progress)
    if has_narrow_sweeps(journal["ds"]):
        answer, checks = fit_sweeps(journal, choices)
    else:
        answer, checks = _fit_pulses(journal, choices)
    journal.remarks += journal.warnings.pop("layers", [])
    if (answer["kind"] == "effective").all():
        # They are about a fit that is not quoted, and the check says why.
        journal.warnings.pop("scattering", None)
    checks = with_warnings(checks, journal.warnings)
    return Outcome(assembled(answer, checks, journal, well, choices), journal["ds"])


def _fit_pulses(journal: Journal, choices: Choices) -> tuple[xr.Dataset, dict[str, Check]]:
    stages = condition(journal, "ds", choices)
    _hold_one_gather(journal, stages)
    fits = fit_both(journal, choices)
    intrinsic = quotes_intrinsic(fits)
    agreement, extra_variance = cross_checks(journal, choices, fits, intrinsic)
    unstated = unstated_offset(journal["gather"])
    answer = doubting_offset(quoted(fits, intrinsic, extra_variance), journal["gather"], unstated)
    fit_surveys(journal, choices, fits)
    doubt_unlike_sources(journal)
    evidence.find_velocities(journal)
    cleaning, levels, gather = journal["cleaning"], journal["levels"], journal["gather"]
    spanned = measured_layers(answer, levels)
    reported = journal["intrinsic" if intrinsic.mean() >= 0.5 else "effective"]
    return answer, {
        "source": source_check(cleaning, gather, choices.drift, why_unmonitored(journal, stages)),
        "coupling": data_checks.coupling_check(cleaning, gather, reported),
        "picks": data_checks.picks_check(levels, spanned, "pick" in journal.steps),
        "noise": data_checks.noise_check(cleaning, levels, spanned),
        **data_checks.gain_doubt(cleaning),
        "geometry": geometry_check(levels, fits.effective, spanned, unstated),
        "scattering": scattering_check(spanned, fits),
        "fit": fit_check(spanned),
        **agreement,
    }


def _started(well: Well, choices: Choices, progress: Stages | None) -> Journal:
    """Begin the script with the reading of the files."""
    given = {"logs": choices.logs, "tops": choices.layers, "guide": choices.guide}
    journal = Journal(choices.settings, progress, **given)
    journal.lines += ["import xqattn", ""]
    if choices.guide_file:
        journal.lines.append(f"guide = xqattn.read_picks({choices.guide_file!r})")
    _take(journal, "ds", well, choices.var)
    if not is_auto(choices.layers):
        # Bad tops are refused before the work, and those below the levels are no doubt about Q.
        with journal.listening("layers"):
            resolve_layers(journal["ds"], choices.layers)
    if choices.baseline is not None:
        script = [re.sub(r"^ds = |(?<=[ =])ds\b", _as_baseline, s) for s in choices.baseline.script]
        _take(journal, "baseline", replace(choices.baseline, script=script), choices.var)
    return journal


def _as_baseline(match: re.Match[str]) -> str:
    return match[0].replace("ds", "baseline")


def _take(journal: Journal, name: str, well: Well, var: str | None) -> None:
    """Make a well's traces a variable of the script, called ``amplitude``."""
    if is_spectra(well.ds) or "time" not in well.ds.dims:
        raise InputError("analyse needs traces on depth and time. Give it the VSP as it came.")
    ds, traces = checked_vsp(well.ds, var)
    journal.lines += well.script
    journal.warnings["file"] += well.warnings
    if traces != "amplitude":
        ds = ds.drop_vars("amplitude", errors="ignore").rename({traces: "amplitude"})
        dropped = '.drop_vars("amplitude")' * ("amplitude" in well.ds)
        journal.lines.append(f"{name} = {name}{dropped}.rename({ {traces: 'amplitude'}!r})")
    journal.progress("Reading", 0, 0)
    journal.names[name] = ds.compute() if is_small(ds) and runs_in_this_process() else ds


def _hold_one_gather(journal: Journal, stages: Conditioned) -> None:
    """Read the gather nearest the well. What is known of every trace comes with the next pass."""
    place = nearest_gather(stages.total)
    journal.select("gather", "ds", **place)
    journal.names["recorded"] = evidence.as_recorded(stages.recorded, journal["gather"], place)
    journal.names["cleaning"] = evidence.without_traces(stages.judged)
    journal.names["levels"] = evidence.without_traces(stages.total)
    journal.settle("gather", "recorded", *() if place else ("cleaning", "levels"))
    if (picked := int(journal["gather"]["first_break"].notnull().sum())) < 2:
        raise InputError(
            f"Q needs two levels with a usable trace and a first break, and there are {picked} of "
            f"{journal['gather'].sizes['depth']}. The others are dead, left out or unpicked. Look "
            "at the traces, at what exclude= names, and at the depths of any picks that you gave."
        )
    if not place:
        journal.names["ds"] = journal["gather"]
    with journal.listening("picks"):
        check_average_velocity(journal["gather"])
