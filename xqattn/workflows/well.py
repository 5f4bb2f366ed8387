"""Analyse one well: open it, attach its tables, condition it and estimate Q."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError, warn
from xqattn.core.parts import join, split
from xqattn.core.provenance import record_step, was_applied
from xqattn.core.results import record_choices
from xqattn.core.units import METRES_PER, depth_units
from xqattn.io.open import open_vsp
from xqattn.io.store import streaming
from xqattn.io.store.streaming import Progress, runs_in_this_process
from xqattn.processing.locate import locate
from xqattn.processing.sweep_contract import holds_sweeps
from xqattn.workflows import verbs
from xqattn.workflows.failures import naming_options, noting_warnings
from xqattn.workflows.recipe import Call, Recipe, usual_estimators
from xqattn.workflows.velocity import check_average_velocity

#: Up to this size, data are held in memory.
SMALL_BYTES = 2**27
_BYTES_A_PAIR = 64
_FEWEST_LEVELS_TO_SEPARATE = 5
_REMOVE_MULTIPLES = ("separate", "average", "spectra")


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
    with noting_warnings() as doubts:
        ds, logs, tops = _read_files(source, recipe)
    analysis = run_recipe(ds, recipe, logs, tops)
    return replace(analysis, warnings=list(dict.fromkeys(doubts + analysis.warnings)))


def usual_analysis(
    ds: xr.Dataset, ref: Any = None, layers: Any = None, logs: xr.Dataset | None = None
) -> Analysis:
    """Do to a VSP what ``xqattn q`` does by default, and compute the results."""
    names = usual_estimators(True, layers is not None, logs is not None)
    calls = [Call(n, n, {"ref": ref} if n == "srm" else {"layers": layers}) for n in names]
    analysis = run_recipe(ds, Recipe(tuple(calls)), logs)
    return replace(analysis, results=computed(analysis.results))


def _scale(ds: xr.Dataset, recipe: Recipe) -> float:
    units = depth_units(ds)
    return METRES_PER[recipe.length_units or units] / METRES_PER[units]


def _read_files(
    source: str, recipe: Recipe
) -> tuple[xr.Dataset, xr.Dataset | None, xr.DataArray | None]:
    with naming_options("open"):
        ds = open_vsp(source, **recipe.tables.get("open", {}))
    if "depth" not in ds.dims:
        raise InputError("This is not a VSP: it has no depth. For a surface gather, use qvo().")
    files = recipe.side_files(source)
    options = {table: _reader_options(recipe.tables[table], source) for table in files}

    def read(table: str, **like: xr.Dataset) -> Any:
        with naming_options(table):
            return verbs.READERS[table](files[table], **like, **options[table])

    def noted(data: xr.Dataset, table: str) -> xr.Dataset:
        reader = verbs.READERS[table].__name__
        return record_step(data, reader, path=files[table].name, **options[table])

    if "picks" in files:
        ds = ds.drop_vars("first_break", errors="ignore").assign(first_break=read("picks", like=ds))
        ds = noted(ds, "picks")
    ds = _select(ds, recipe.tables.get("select", {}), _scale(ds, recipe))
    if "deviation" in files:
        ds = locate(ds, read("deviation", like=ds))
    logs = read("logs") if "logs" in files else None
    tops = read("tops", like=ds) if "tops" in files else None
    for table in [table for table in files if table != "picks"]:
        ds = noted(ds, table)
    return ds, logs, tops


def _reader_options(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    options = {key: value for key, value in table.items() if key != "path"}
    if "well" in options:
        options["well"] = str(options["well"]).replace("{well}", Path(source).stem)
    return options


def run_recipe(
    ds: xr.Dataset, recipe: Recipe, logs: xr.Dataset | None = None, tops: xr.DataArray | None = None
) -> Analysis:
    """Take a recipe's steps and run its estimators on data that are already open."""
    scale = _scale(ds, recipe)
    if is_small(ds) and runs_in_this_process() and not _has_many_pairs(ds, recipe):
        ds = ds.compute()

    def apply(data: xr.Dataset, call: Call) -> xr.Dataset:
        with naming_options(call.name, call.verb):
            return verbs.bound_verb(data, call.verb)(**_arguments(call, scale, logs, tops))

    conditioned = ds
    total = None
    with noting_warnings() as doubts:
        recipe = recipe.for_sweeps() if holds_sweeps(ds) else recipe
        for call in recipe.steps:
            if not call.only_if_needed or _is_needed(call.verb, conditioned):
                if total is None and call.verb in _REMOVE_MULTIPLES:
                    total = conditioned
                conditioned = apply(conditioned, call)
        check_average_velocity(conditioned)
        # intrinsic_q fits the multiples, so it takes the traces from before they were removed.
        inputs = {"intrinsic_q": conditioned if total is None else total}
        results = {c.name: apply(inputs.get(c.verb, conditioned), c) for c in recipe.estimators}
    if tops is not None:
        results = {name: _with_formations(result, tops) for name, result in results.items()}
    return Analysis(ds, conditioned, logs, results, doubts)


def computed(
    results: Mapping[str, xr.Dataset], progress: Progress | None = None
) -> dict[str, xr.Dataset]:
    """Compute results in one pass if they are small enough to hold, and else leave them lazy."""
    if not is_small(*results.values()):
        return dict(results)
    parts = split(streaming.computed(join(results), progress))
    done = dict(zip(results, parts.values(), strict=True))
    for name, result in done.items():
        if "q" in result and result["q"].isnull().all():
            raise InputError(
                f"{name} gave no estimate of Q at all. Check that the reference trace is live, "
                "and that the picks, the window and the band hold the arrival."
            )
    return {name: record_choices(result) for name, result in done.items()}


def is_small(*datasets: xr.Dataset) -> bool:
    """Tell whether datasets may be held in memory."""
    return sum(ds.nbytes for ds in datasets) <= SMALL_BYTES


def _has_many_pairs(ds: xr.Dataset, recipe: Recipe) -> bool:
    """Tell whether the matrix of all pairs is asked for, and is too large to make at once."""
    traces = math.prod(size for dim, size in ds.sizes.items() if dim not in ("time", "frequency"))
    wanted = any(str(call.options.get("pairs")) == "all" for call in recipe.estimators)
    return wanted and traces * ds.sizes["depth"] * _BYTES_A_PAIR > SMALL_BYTES


def _is_needed(verb: str, ds: xr.Dataset) -> bool:
    """Tell whether a usual step is still to be done, and can be."""
    if verb == "pick":
        return "first_break" not in ds.variables
    if "time" not in ds.dims or any(was_applied(ds, step) for step in _REMOVE_MULTIPLES):
        return False
    if ds.sizes["depth"] < _FEWEST_LEVELS_TO_SEPARATE:
        warn("There are too few levels to remove upgoing waves, so Q is from the total field.")
    return ds.sizes["depth"] >= _FEWEST_LEVELS_TO_SEPARATE


def _select(ds: xr.Dataset, selection: Mapping[str, Any], scale: float) -> xr.Dataset:
    for dim, wanted in selection.items():
        labels = ds[verbs.check_name(dim, list(map(str, ds.dims)), "a dim to select on")].values
        if dim in ("depth", "time"):
            if np.shape(wanted) != (2,) or np.asarray(wanted).dtype.kind not in "fi":
                raise InputError(f"select.{dim} is {wanted!r}. Give a range, as [first, last].")
            low, high = np.multiply(wanted, scale if dim == "depth" else 1)
            slack = 1e-6 * abs(high)
            found = np.flatnonzero((labels >= low - slack) & (labels <= high + slack))
            complete = found.size > 0
        else:
            words, asked = labels.astype(str), np.asarray(wanted).astype(str)
            if not np.isin(asked, words).all():
                words, asked = np.strings.lower(words), np.strings.lower(asked)
            found = np.flatnonzero(np.isin(words, asked))
            complete = found.size >= np.size(wanted)
        if not complete:
            listed = ", ".join(
                map(str, labels if labels.size < 9 else [labels[0], "...", labels[-1]])
            )
            raise InputError(f"{dim} = {wanted!r} is not in this well, which has {listed}.")
        ds = ds.isel({dim: found if np.ndim(wanted) or found.size > 1 else found[0]})
        if dim in ("depth", "time"):
            ds = record_step(ds, "select_range", **{dim: labels[found[[0, -1]]]})
        else:
            ds = record_step(ds, "sel", **{dim: ds[dim].values})
    return ds


def _arguments(
    call: Call, scale: float, logs: xr.Dataset | None, tops: xr.DataArray | None
) -> dict[str, Any]:
    """Put lengths in the well's unit, and hand logs and tops to the verbs that take them."""
    arguments = dict(call.options)
    for key, value in call.options.items():
        if key in verbs.LENGTHS and scale != 1 and not isinstance(value, str | None):
            arguments[key] = np.multiply(value, scale).round(6).tolist()
        elif key == "taper" and isinstance(value, list) and value and isinstance(value[0], str):
            arguments[key] = tuple(value)
    takes = verbs.parameters(call.verb)
    if arguments.pop("logs", True) and logs is not None and "logs" in takes:
        arguments["logs"] = logs
    if tops is not None and "layers" in takes:
        arguments.setdefault("layers", tops)
    return arguments


def _with_formations(result: xr.Dataset, tops: xr.DataArray) -> xr.Dataset:
    names = tops["formation"].values
    same = "top" in result.coords and np.array_equal(result["top"], tops)
    if not same or not any(names) or "formation" in result.coords:
        return result
    attrs = {"units": "1", "long_name": "formation"}
    return result.assign_coords(formation=("layer", names.astype(object), attrs))
