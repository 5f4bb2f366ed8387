"""``xqattn batch``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from xqattn.cli import console, options, results
from xqattn.workflows.batch import batch as run_batch
from xqattn.workflows.cluster import cluster
from xqattn.workflows.recipe import load_recipe


def batch(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE", help="TOML: steps and estimators.")],
    wells: Annotated[
        list[str], typer.Argument(metavar="WELLS...", help="Folders, files or quoted globs.")
    ],
    output: Annotated[
        str, options.option("-o", "--output", metavar="FOLDER", help="Where the results go.")
    ],
    overwrite: Annotated[
        bool, options.option("--overwrite", help="Compute every well again, replacing any file.")
    ] = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Run one recipe over an archive. A rerun does only what is missing or has changed."""
    # A slip in the recipe should not wait for a cluster to start.
    load_recipe(recipe)
    with cluster(scheduler, workers), console.progress("Batch", "wells") as bar:
        table = run_batch(recipe, wells, output, overwrite=overwrite, progress=bar)
    headings = ("well", "status", "method", "depths", "Q", "95% interval", "flags")
    console.table(headings, map(_cells, table.itertuples()), (*headings[:3], "flags"))
    each = table.drop_duplicates("well")
    failed = each[each["status"] == "failed"]
    for row in each[each["warnings"] != ""].itertuples():
        console.tell("warning", f"{row.well}: {row.warnings}")
    for row in failed.itertuples():
        name = Path(row.source).name
        console.tell("error", row.error if row.error.startswith(name) else f"{name}: {row.error}")
    fresh = each["computed"].sum()
    console.say(
        f"{fresh} computed, {len(each) - fresh - len(failed)} unchanged, {len(failed)} failed. "
        f"Summary: {Path(output) / 'summary.csv'}"
    )
    if len(failed):
        raise typer.Exit(1)


def _cells(row: Any) -> tuple[str, ...]:
    status = "unchanged" if row.status == "ok" and not row.computed else row.status
    depths = "-" if pd.isna(row.top) else f"{row.top:g} to {row.base:g} {row.depth_units}"
    flags = "" if pd.isna(row.flag) else results.flag_names(row.flag)
    estimate = (results.number(row.q), results.interval(row.q_low, row.q_high))
    return (row.well, status, row.method, depths, *estimate, flags)
