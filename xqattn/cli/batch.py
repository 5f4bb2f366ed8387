"""``xqattn batch``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd
import typer

from xqattn.cli import results
from xqattn.cli.values import Given
from xqattn.display import console
from xqattn.workflows.batch import batch as run_batch
from xqattn.workflows.cluster import cluster
from xqattn.workflows.recipe import load_recipe


def batch(given: Given) -> None:
    """Run ``xqattn batch``."""
    recipe, wells, output = given["recipe"], given["wells"], given["output"]
    # A slip in the recipe should not wait for a cluster to start.
    load_recipe(recipe)
    with cluster(given["scheduler"], given["workers"]), console.progress("Batch", "wells") as bar:
        table = run_batch(recipe, wells, output, overwrite=given["overwrite"], progress=bar)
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
    depths += f" ({row.formation})" if row.formation else ""
    flags = "" if pd.isna(row.flag) else results.flag_names(row.flag)
    estimate = (results.number(row.q), results.interval(row.q_low, row.q_high))
    return (row.well, status, f"{row.method} {row.kind}".strip(), depths, *estimate, flags)
