"""``xqattn q``: one well, from its files to a table."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from xqattn.cli import results, values
from xqattn.cli.outputs import check_outputs
from xqattn.cli.values import Given, numbers
from xqattn.core.errors import InputError, warn
from xqattn.core.parts import split
from xqattn.display import console
from xqattn.io.store.save import check_output, save
from xqattn.workflows import verbs
from xqattn.workflows.cluster import cluster
from xqattn.workflows.combine import combine, stack_alike
from xqattn.workflows.holding import is_small
from xqattn.workflows.recipe import (
    SIDE_FILES,
    Call,
    Recipe,
    load_recipe,
    parse_calls,
    usual_estimators,
)
from xqattn.workflows.report import report as write_report
from xqattn.workflows.well import Analysis, analyse, computed


def q(given: Given) -> None:
    """Run ``xqattn q``."""
    file, output, report = given["file"], given["output"], given["report"]
    plan, overwrite = _recipe(given), given["overwrite"]
    check_outputs(given, output, None, [file, *plan.side_files(file).values()])
    with cluster(given["scheduler"], given["workers"]):
        with console.progress("Estimating Q") as bar:
            analysis = analyse(file, plan)
            if given["logs"] and report is None and not _uses_logs(plan, analysis):
                warn("Nothing in this job uses --logs. For intrinsic Q, add --tops or --layers.")
            analysis = replace(analysis, results=computed(analysis.results, bar))
            result = combine(analysis.results)
            if not is_small(result) and output is None:
                raise InputError(
                    f"The result has {result.nbytes / 1e9:.1f} GB, too much to print. "
                    "Save it with -o q.zarr."
                )
            written = [] if output is None else _save(result, Path(output), overwrite, bar)
        if is_small(result):
            for part in split(result).values():
                results.show(part)
                console.say()
        for path in written:
            console.say(f"Wrote {path}")
        if report is not None:
            with console.progress("Writing the report"):
                _report(analysis, report, overwrite, values.command(given))
            console.say(f"Wrote {report}")


def _recipe(given: Given) -> Recipe:
    """Turn the command's options into the recipe that a batch would run."""
    plan = load_recipe(given["recipe"]) if given["recipe"] else Recipe(())
    plan = plan.for_well(Path(given["file"]).stem)
    if plan.is_whole_job or "analyse" in _names(",".join(given["methods"] or ())):
        raise InputError("analyse is a command of its own. Use xqattn analyse, or xqattn batch.")
    tables = values.well_tables(given)
    # A recipe's own paths start from its folder, and these from here.
    plan = plan.changed(
        {k: os.path.abspath(v) if k in SIDE_FILES else v for k, v in tables.items()}
    )
    shared = _estimator_options(given)
    if given["methods"] or not plan.estimators:
        by_pair = bool({"ref", "pairs", "span"} & set(shared))
        by_layer = "tops" in plan.tables or "layers" in shared
        names = _names(",".join(given["methods"] or ()))
        chosen_names = names or usual_estimators(by_pair, by_layer, "logs" in plan.tables)
        plan = replace(plan, estimators=parse_calls(chosen_names, "estimators"), is_usual=not names)
    if given["steps"] is not None:
        names = [name for name in _names(given["steps"]) if name != "none"]
        plan = replace(plan, steps=parse_calls(names, "steps"))
    if given["average"] is not None:
        averaging = Call("average", "average", {"half_width": given["average"]})
        plan = replace(plan, steps=(*(s for s in plan.steps if s.verb != "average"), averaging))
    for key, value in shared.items():
        takers = [call.name for call in plan.estimators if key in verbs.parameters(call.verb)]
        if not takers:
            running = " or ".join(call.name for call in plan.estimators)
            raise InputError(f"--{key} is not an option of {running}. Drop it, or add a --method.")
        plan = plan.changed({name: {key: value} for name in takers})
    if verdicts := values.cleaning(given):
        if all(step.verb != "clean" for step in plan.steps):
            plan = replace(plan, steps=(Call("clean", "clean"), *plan.steps))
        plan = plan.changed({"clean": verdicts})
    plan = plan.changed(values.changes(given))
    plan.check_complete()
    return plan


def _uses_logs(plan: Recipe, analysis: Analysis) -> bool:
    takers = (call for call in plan.calls if "logs" in verbs.parameters(call.verb))
    return any(takers) or "gabor_q" in analysis.results


def _names(text: str) -> list[str]:
    return list(dict.fromkeys(text.lower().replace(",", " ").replace("-", "_").split()))


def _estimator_options(given: Given) -> dict[str, Any]:
    found = {key: given[key] for key in ("ref", "pairs", "span") if given[key] is not None}
    if len(found) > 1:
        raise InputError(f"--{' and --'.join(found)} each choose the pairs. Give only one.")
    if "ref" in found:
        first, *more = numbers("--ref", found["ref"], "2185, in the file's depth unit")
        found["ref"] = [first, *more] if more else first
    if (layers := values.tops(given)) is not None:
        found["layers"] = layers
    found |= values.spectral(given)
    found |= {key: values.value(given[key]) for key in ("pairs", "taper") if given[key]}
    return found


def _save(result: xr.Dataset, path: Path, overwrite: bool, bar: Any) -> list[Path]:
    """Write one file, but for tables and logs, which take a file for each shape of result."""
    parts = split(result) if path.suffix.lower() in (".csv", ".las") else {"": result}
    targets = {name: path.with_stem(f"{path.stem}_{name}") if name else path for name in parts}
    for target in targets.values():
        check_output(target, overwrite)
    return [save(parts[name], targets[name], overwrite=overwrite, progress=bar) for name in parts]


def _report(analysis: Analysis, path: str, overwrite: bool, command: str) -> None:
    # Pair methods share a picture. Each result by layer has its own, beside the logs.
    by_layer = {name: each for name, each in analysis.results.items() if "layer" in each.dims}
    by_pair = {name: each for name, each in analysis.results.items() if name not in by_layer}
    first, *others = (*stack_alike(by_pair).values(), *by_layer.values())
    write_report(
        first,
        path,
        overwrite=overwrite,
        vsp=analysis.recorded,
        conditioned=analysis.conditioned,
        results=others,
        logs=analysis.logs,
        warnings=analysis.warnings,
        command=command,
    )
