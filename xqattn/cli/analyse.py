"""``xqattn analyse``: one well, from its files to the Q to quote."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from xqattn.cli import values
from xqattn.cli.outputs import check_outputs
from xqattn.cli.spelling import respelled
from xqattn.cli.values import Given
from xqattn.core.errors import XqattnWarning
from xqattn.display import console
from xqattn.io.store.save import save
from xqattn.workflows import verbs
from xqattn.workflows.analyse import handover
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.job import Outcome, told_job
from xqattn.workflows.cluster import cluster
from xqattn.workflows.inputs import Well, read_well
from xqattn.workflows.recipe import TABLES, Call, Recipe
from xqattn.workflows.report import report


def analyse(given: Given) -> None:
    """Run ``xqattn analyse``."""
    file, overwrite = given["file"], given["overwrite"]
    changes = values.changes(given)
    if given["monitor"] is not None:
        changes["open"]["monitor"] = _monitor(given["monitor"])
    settings = {verb: changes.pop(verb) for verb in list(changes) if verb not in TABLES}
    recipe = Recipe((Call("analyse", "analyse"),), ())
    recipe = recipe.changed(values.well_tables(given)).changed(changes).for_opening()
    recipe.check_complete()
    options = _options(given)
    inputs = [file, given["baseline"], given["guide"], *recipe.input_files(file)]
    check_outputs(given, given["output"], given["compensated"], inputs)
    if given["tables"]:
        handover.check_tables(Path(given["tables"]).expanduser(), overwrite)
    with cluster(given["scheduler"], given["workers"]):
        with warnings_only_on_failure():
            well = _in_shell_words(read_well(file, recipe))
            outcome = told_job(well, Choices.of(well, recipe, settings=settings, **options))
        write_outputs(outcome, given)


def _in_shell_words(well: Well) -> Well:
    """Give the reader's doubts remedies that can be pasted."""
    owners = dict.fromkeys(verbs.parameters("open"), "open")
    texts = [respelled(text, owners) for text in well.warnings]
    return replace(
        well, warnings=[text.replace("--set open.monitor=", "--monitor ") for text in texts]
    )


def _monitor(text: str) -> Any:
    """Read a channel, a file, or a file and then a channel."""
    file, _, channel = text.rpartition(",")
    if not channel.strip().isdecimal():
        return text
    return (file, int(channel)) if file else int(channel)


def _options(given: Given) -> dict[str, Any]:
    found = {key: given[key] for key in ("wave", "drift", "baseline")}
    found |= values.cleaning(given) | values.spectral(given)
    found["guide"] = given["guide"] and values.guide(given["guide"])
    return found | {"layers": values.tops(given)}


@contextlib.contextmanager
def warnings_only_on_failure() -> Iterator[None]:
    """Hold back the warnings of a job. Its answer lists them under their causes."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except BaseException:
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
        raise
    for each in caught:
        if not issubclass(each.category, XqattnWarning):
            warnings.warn(each.message, stacklevel=1)


def write_outputs(outcome: Outcome, given: Given) -> None:
    """Write whichever of the answer, its tables, the traces and the report were asked for."""
    answer, overwrite = (
        outcome.answer.assign_attrs(command=values.command(given)),
        given["overwrite"],
    )
    if path := given.get("output"):
        console.say(f"Wrote {save(answer, path, overwrite=overwrite)}")
    if path := given.get("tables"):
        for table in handover.write_tables(answer, Path(path).expanduser(), overwrite):
            console.say(f"Wrote {table}")
    if path := given.get("compensated"):
        with console.progress("Writing the compensated traces") as bar:
            traces = handover.compensated(outcome.traces, answer)
            save(
                traces.drop_dims("auxiliary_trace", errors="ignore"),
                path,
                overwrite=overwrite,
                progress=bar,
            )
        console.say(f"Wrote {path}")
    if path := given.get("report"):
        with console.progress("Writing the report"):
            report(answer, path, overwrite=overwrite)
        console.say(f"Wrote {path}")
