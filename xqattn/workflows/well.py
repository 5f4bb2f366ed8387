"""Run a recipe on one well: take its steps, then its estimators."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.results import record_choices
from xqattn.io.store.streaming import Progress, runs_in_this_process
from xqattn.processing.clean.choices import scaled_choice
from xqattn.processing.sweep_contract import holds_sweeps
from xqattn.workflows import holding, verbs
from xqattn.workflows.analyse.analyse import analyse as whole_job
from xqattn.workflows.analyse.condition import MIXING_STEPS, needs_cleaning
from xqattn.workflows.analyse.estimate import can_separate
from xqattn.workflows.failures import naming_options, noting_warnings
from xqattn.workflows.holding import computed_together, is_small
from xqattn.workflows.inputs import Well, length_scale, read_well
from xqattn.workflows.recipe import Call, Recipe, usual_estimators
from xqattn.workflows.script import history_script
from xqattn.workflows.velocity import check_average_velocity

_BYTES_A_PAIR = 64


@dataclass(frozen=True)
class Analysis:
    """A well as recorded and as conditioned, its logs, each estimator's result, and any doubts."""

    recorded: xr.Dataset
    conditioned: xr.Dataset
    logs: xr.Dataset | None
    results: dict[str, xr.Dataset]
    warnings: list[str]


def analyse(source: str, recipe: Recipe) -> Analysis:
    """Run a recipe on a file. Results are lazy if the well is large or a cluster is active."""
    recipe.check_complete()
    recipe = recipe.located(source)
    return run_recipe(read_well(source, recipe.for_opening()), recipe)


def usual_analysis(
    ds: xr.Dataset, ref: Any = None, layers: Any = None, logs: xr.Dataset | None = None
) -> Analysis:
    """Do to a VSP what ``xqattn q`` does by default, and compute the results."""
    names = usual_estimators(True, layers is not None, logs is not None)
    calls = [Call(n, n, {"ref": ref} if n == "srm" else {"layers": layers}) for n in names]
    analysis = run_recipe(Well(ds, logs), Recipe(tuple(calls)))
    return replace(analysis, results=computed(analysis.results))


def run_recipe(well: Well, recipe: Recipe) -> Analysis:
    """Take a recipe's steps and run its estimators on data that are already open."""
    ds, logs, tops, scale = well.ds, well.logs, well.tops, length_scale(well.ds, recipe)
    if is_small(ds) and runs_in_this_process() and not _has_many_pairs(ds, recipe):
        ds = ds.compute()

    def apply(data: xr.Dataset, call: Call) -> xr.Dataset:
        with naming_options(call.name, call.verb):
            arguments = _arguments(call, scale, logs, tops)
            if call.verb == "analyse":
                arguments |= {"logs": None, "quiet": True}
                return whole_job(_after_steps(well, data), **arguments)  # type: ignore[arg-type]
            return verbs.bound_verb(data, call.verb)(**arguments)

    conditioned = ds
    total = None
    with noting_warnings() as doubts:
        recipe = recipe.for_sweeps() if holds_sweeps(ds) else recipe
        for call in recipe.steps:
            if not call.only_if_needed or _is_needed(call.verb, conditioned):
                if total is None and call.verb in MIXING_STEPS:
                    total = conditioned
                conditioned = apply(conditioned, call)
        check_average_velocity(conditioned)
        # intrinsic_q fits the multiples, so it takes the traces from before they were removed.
        inputs = {"intrinsic_q": conditioned if total is None else total}
        results = {c.name: apply(inputs.get(c.verb, conditioned), c) for c in recipe.estimators}
    return Analysis(ds, conditioned, logs, results, list(dict.fromkeys(well.warnings + doubts)))


def _after_steps(well: Well, ds: xr.Dataset) -> Well:
    done = len(history_script(well.ds))
    return replace(well, ds=ds, script=[*well.script, *history_script(ds)[done:]])


def computed(
    results: Mapping[str, xr.Dataset], progress: Progress | None = None
) -> dict[str, xr.Dataset]:
    """Compute results in one pass if they are small enough to hold, and else leave them lazy."""
    if not is_small(*results.values()):
        return dict(results)
    done = computed_together(results, progress)
    for name, result in done.items():
        if "q" in result and result["q"].isnull().all():
            raise InputError(
                f"{name} gave no estimate of Q at all. Check that the reference trace is live, "
                "and that the picks, the window and the band hold the arrival."
            )
    return {name: record_choices(result) for name, result in done.items()}


def _has_many_pairs(ds: xr.Dataset, recipe: Recipe) -> bool:
    """Tell whether the matrix of all pairs is asked for, and is too large to make at once."""
    traces = math.prod(size for dim, size in ds.sizes.items() if dim not in ("time", "frequency"))
    wanted = any(str(call.options.get("pairs")) == "all" for call in recipe.estimators)
    return wanted and traces * ds.sizes["depth"] * _BYTES_A_PAIR > holding.SMALL_BYTES


def _is_needed(verb: str, ds: xr.Dataset) -> bool:
    """Tell whether a usual step is still to be done, and can be."""
    if verb == "clean":
        return needs_cleaning(ds)
    if verb == "pick":
        return "first_break" not in ds.variables
    return can_separate(ds)


def _number(key: Any) -> float:
    """Read a depth that is the key of a table, where TOML makes it text."""
    try:
        return float(key)
    except ValueError:
        raise InputError(f'guide= has the key {key!r}. Write it as {{"400" = 0.17}}.') from None


def _arguments(
    call: Call, scale: float, logs: xr.Dataset | None, tops: xr.DataArray | None
) -> dict[str, Any]:
    """Put lengths in the well's unit, and hand logs and tops to the verbs that take them."""
    arguments = dict(call.options)
    for key, value in call.options.items():
        if key in verbs.LENGTHS and scale != 1 and not isinstance(value, str | None):
            arguments[key] = np.multiply(value, scale).round(6).tolist()
        elif key in ("exclude", "keep") and scale != 1:
            arguments[key] = scaled_choice(value, scale)
        elif key == "guide" and isinstance(value, Mapping):
            arguments[key] = {_number(depth) * scale: time for depth, time in value.items()}
        elif key == "guide" and isinstance(value, int | float) and scale != 1:
            arguments[key] = value * scale
        elif key == "taper" and isinstance(value, list) and value and isinstance(value[0], str):
            arguments[key] = tuple(value)
    takes = verbs.parameters(call.verb)
    if arguments.pop("logs", True) and logs is not None and "logs" in takes:
        arguments["logs"] = logs
    if tops is not None and "layers" in takes:
        arguments.setdefault("layers", tops)
    return arguments
