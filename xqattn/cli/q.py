"""``xqattn q``: one well, from its files to a table."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

from xqattn.cli import console, options, results
from xqattn.cli.options import numbers, option
from xqattn.core.errors import InputError, warn
from xqattn.io.store.save import check_output, save
from xqattn.workflows import verbs
from xqattn.workflows.cluster import cluster
from xqattn.workflows.combine import combine, split, stack_alike
from xqattn.workflows.recipe import (
    SIDE_FILES,
    Call,
    Recipe,
    load_recipe,
    parse_calls,
    usual_estimators,
)
from xqattn.workflows.report import check_report_path
from xqattn.workflows.report import report as write_report
from xqattn.workflows.well import Analysis, analyse, computed, is_small

_ESTIMATE, _FILES, _STEPS = "Estimating", "Other files of the well", "Conditioning"
_Text = str | None
_Texts = list[str] | None


def q(
    context: typer.Context,
    file: options.File,
    output: Annotated[
        _Text, option("-o", "--output", metavar="OUT", help="Save as .nc, .zarr, .csv or .las.")
    ] = None,
    report: Annotated[_Text, option(metavar="PAGE.html", help="Write a report.")] = None,
    overwrite: options.Overwrite = False,
    recipe: Annotated[_Text, option(metavar="TOML", help="Start from a batch recipe.")] = None,
    settings: options.Settings = None,
    ref: Annotated[
        _Text, option(metavar="DEPTH", help="Default: shallowest live level.", panel=_ESTIMATE)
    ] = None,
    pairs: Annotated[
        _Text, option(metavar="all|adjacent", help="In place of --ref.", panel=_ESTIMATE)
    ] = None,
    span: Annotated[
        float | None, option(metavar="LENGTH", help="Pairs this far apart.", panel=_ESTIMATE)
    ] = None,
    layers: Annotated[
        _Text, option(metavar="TOP,TOP", help="Q by layer, from these tops.", panel=_ESTIMATE)
    ] = None,
    methods: Annotated[
        _Texts,
        option(
            *("-m", "--method", "--methods"),
            metavar="NAME,NAME",
            help="srm (default), dfm, lsad, cfs, pfs, match, asm, mle, interval_q, intrinsic_q.",
            panel=_ESTIMATE,
        ),
    ] = None,
    band: Annotated[_Text, option(metavar="LOW,HIGH", help="Hz.", panel=_ESTIMATE)] = None,
    window: Annotated[
        _Text, option(metavar="START,END", help="Seconds from each pick.", panel=_ESTIMATE)
    ] = None,
    taper: Annotated[
        _Text, option(metavar="NAME", help="Such as hann or tukey,0.2.", panel=_ESTIMATE)
    ] = None,
    picks: Annotated[_Text, option(metavar="TABLE", help="First breaks.", panel=_FILES)] = None,
    logs: Annotated[_Text, option(metavar="LAS", help="Sonic and density.", panel=_FILES)] = None,
    tops: Annotated[_Text, option(metavar="TABLE", help="Q by formation.", panel=_FILES)] = None,
    deviation: Annotated[_Text, option(metavar="TABLE", help="Well path.", panel=_FILES)] = None,
    select: Annotated[
        _Texts,
        option(metavar="DIM=VALUE", help="Such as component=z or depth=500,900.", panel=_STEPS),
    ] = None,
    steps: Annotated[
        _Text, option(metavar="NAME,NAME", help="Or none. Default: pick,separate.", panel=_STEPS)
    ] = None,
    average: Annotated[
        float | None,
        option(metavar="HALF_WIDTH", help="Then average over depth.", panel=_STEPS),
    ] = None,
    depth_units: options.DepthUnits = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Estimate Q in one well: pick, remove upgoing waves, and fit spectral ratios."""
    plan = _recipe(locals())
    _check_outputs(output, report, overwrite, [Path(file), *plan.side_files(file).values()])
    with cluster(scheduler, workers):
        with console.progress("Estimating Q") as bar:
            analysis = analyse(file, plan)
            if logs and report is None and not _uses_logs(plan, analysis):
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
                _report(analysis, report, overwrite, shlex.join(["xqattn", *context.obj]))
            console.say(f"Wrote {report}")


def _recipe(given: Mapping[str, Any]) -> Recipe:
    """Turn the command's options into the recipe that a batch would run."""
    plan = load_recipe(given["recipe"]) if given["recipe"] else Recipe(())
    plan = plan.for_well(Path(given["file"]).stem)
    files = {key: str(Path(given[key]).expanduser().absolute()) for key in SIDE_FILES if given[key]}
    chosen = options.assignments("--select", given["select"], "component=z")
    plan = plan.changed({**files, "select": chosen})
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
    plan = plan.changed(options.changes(given))
    plan.check_complete()
    return plan


def _uses_logs(plan: Recipe, analysis: Analysis) -> bool:
    takers = (call for call in plan.calls if "logs" in verbs.parameters(call.verb))
    return any(takers) or "gabor_q" in analysis.results


def _names(text: str) -> list[str]:
    return list(dict.fromkeys(text.lower().replace(",", " ").replace("-", "_").split()))


def _estimator_options(given: Mapping[str, Any]) -> dict[str, Any]:
    found = {key: given[key] for key in ("ref", "pairs", "span") if given[key] is not None}
    if len(found) > 1:
        raise InputError(f"--{' and --'.join(found)} each choose the pairs. Give only one.")
    if given["layers"] and given["tops"]:
        raise InputError("--layers and --tops each choose the layers. Give only one.")
    if "ref" in found:
        first, *more = numbers("--ref", found["ref"], "2185, in the file's depth unit")
        found["ref"] = [first, *more] if more else first
    if given["layers"]:
        found["layers"] = numbers("--layers", given["layers"], "500,820,1210")
    for key, example in (("band", "10,90"), ("window", "-0.02,0.18")):
        if (text := given[key]) is not None:
            found[key] = text if text == "auto" else numbers(f"--{key}", text, example, 2)
    found |= {key: options.value(given[key]) for key in ("pairs", "taper") if given[key]}
    return found


def _check_outputs(output: _Text, report: _Text, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse before the work what would be refused after it."""
    for path in filter(None, (output, report)):
        target = Path(path).expanduser()
        if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
            raise InputError(f"{path} is an input of this job. Choose another name.")
    if output is not None:
        check_output(output, overwrite)
    if report is not None:
        check_report_path(report, overwrite)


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
