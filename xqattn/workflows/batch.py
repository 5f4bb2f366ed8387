"""Run one recipe over an archive of wells."""

from __future__ import annotations

import contextlib
import os
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xqattn.core.errors import (
    InputError,
    OutputExistsError,
    OutputInUseError,
    XqattnError,
    XqattnWarning,
    warn,
)
from xqattn.core.verb_groups import Group
from xqattn.io.formats import PathLike
from xqattn.io.store.save import save
from xqattn.io.store.streaming import Progress
from xqattn.workflows import summary, summary_file, verbs
from xqattn.workflows.archive import find_wells, fingerprint
from xqattn.workflows.cluster import active_client
from xqattn.workflows.combine import combine
from xqattn.workflows.failures import explain, for_a_recipe, noting_warnings
from xqattn.workflows.index import write_index, write_report
from xqattn.workflows.recipe import Recipe, load_recipe
from xqattn.workflows.summary_file import read_back
from xqattn.workflows.well import analyse, computed, is_small

_SECONDS_BETWEEN_SUMMARIES = 5.0


@dataclass
class _Job:
    well: str
    source: Path
    target: Path
    recipe: Recipe
    fingerprint: str = ""
    replaces: bool = False
    status: str = "pending"
    computed: bool = False
    error: str = ""
    headlines: list[summary.Row] = field(default_factory=list)

    def fail(self, error: Exception) -> None:
        self.status, self.error = "failed", for_a_recipe(error)
        if self.replaces and self.target.exists():
            self.error += f" {self.target.name} is from an earlier run."

    def rows(self) -> list[summary.Row]:
        row = {name: getattr(self, name) for name in ("well", "status", "error", "computed")}
        row |= {"source": str(self.source), "result": self.target.name * (self.status == "ok")}
        return [row | headline for headline in self.headlines or [{}]]


def batch(
    recipe: PathLike | Mapping[str, Any],
    wells: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run a recipe on every well, and write a result for each and ``summary.csv``.

    A well that fails is listed and the rest go on. A result appears only when it is complete, and
    a rerun computes only those that are missing or whose inputs or recipe have changed. If a
    ``dask.distributed.Client`` is active, its workers take several wells at once.

    If there is Q by layer, ``index.html`` shows it by formation across the wells. With ``analyse``
    as the estimator, each well also gets its report.

    ``summary.csv`` covers the whole folder: wells of other runs keep their rows, also while
    several batches run into it at once.

    Parameters
    ----------
    recipe : path or mapping
        A TOML file with ``estimators`` and optional ``steps``, or a dict of the same form.
    wells : path or list of paths
        Folders, globs or files. Each SEG-Y, netCDF or zarr file is one well.
    output : path
        The folder for the results.
    overwrite : bool
        Compute every well again, and replace files that an earlier batch did not write.
    progress : callable, optional
        Called as ``progress(done, total)``, in wells.

    Returns
    -------
    pandas.DataFrame
        This run's part of the summary: a row for each well, method and layer. ``status`` is
        ``"ok"`` or ``"failed"``, ``error`` says why, and ``computed`` is false where a result was
        kept.

    Examples
    --------
    >>> import xqattn
    >>> folder = getfixture("tmp_path")
    >>> _ = xqattn.examples.wang_two_layer(q=40).attn.save(folder / "wells" / "a.nc")
    >>> recipe = {"steps": [], "estimators": [{"verb": "srm", "band": [10, 100]}]}
    >>> table = xqattn.batch(recipe, folder / "wells", folder / "results")
    >>> table[["well", "status", "q"]].round().values.tolist()
    [['a', 'ok', 40.0]]
    """
    plan, folder = load_recipe(recipe), Path(output).expanduser()
    if not plan.wells:
        plan.check_complete()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{output} is a file. Name a folder for the results.")
    earlier = summary_file.read(folder, refuse_other=not overwrite)
    known = {row["well"]: Path(row["source"]) for row in earlier if row["source"]}
    jobs = [
        _Job(name, file, folder / f"{name}.{plan.format}", plan.for_well(file.stem, name))
        for name, file in find_wells(wells, folder, known).items()
    ]
    names = {name for job in jobs for name in (job.well, job.source.stem)}
    if absent := set(plan.wells) - names - set(known):
        warn(f"The recipe has settings for {sorted(absent)}, which are not among the wells.")
    listed = {row["result"] for row in earlier}
    interrupted = {row["well"] for row in earlier if row["status"] == "pending"}
    for job in jobs:
        try:
            ours = job.target.name in listed or job.well in interrupted
            _check_earlier_result(job, overwrite, ours)
        except Exception as error:
            job.fail(error)

    unlisted = summary_file.unlisted(folder, listed | {job.target.name for job in jobs})

    def record() -> pd.DataFrame:
        return summary_file.update(folder, [row for job in jobs for row in job.rows()], unlisted)

    # Written first too, so that a killed run leaves no summary that passes for a finished one.
    with contextlib.suppress(OutputInUseError):
        record()
    pending, recorded = [job for job in jobs if job.status == "pending"], time.monotonic()
    report = progress or (lambda done, total: None)
    report(len(jobs) - len(pending), len(jobs))
    for done, _ in enumerate(_run(pending), start=len(jobs) - len(pending) + 1):
        report(done, len(jobs))
        if time.monotonic() - recorded > _SECONDS_BETWEEN_SUMMARIES:
            with contextlib.suppress(OutputInUseError):
                record()
            recorded = time.monotonic()
    try:
        whole = record()
    except OutputInUseError:
        whole = summary.as_table([row for job in jobs for row in job.rows()])
        warn(
            f"{folder / summary_file.NAME} is out of date, because another program has it open. "
            "Close it and run the batch again: the results are kept, and are not computed again."
        )
    _write_pages(jobs, whole, folder)
    units = {row.get("depth_units") for job in jobs for row in job.headlines} - {None}
    if plan.has_bare_lengths and len(units) > 1:
        warn(
            "Some wells are in m and some in ft, and each read the recipe's lengths in its own "
            'unit. To mean the same length in all, add length_units = "m" or "ft".'
        )
    return summary.as_table([row for job in jobs for row in job.rows()])


def _write_pages(jobs: list[_Job], table: pd.DataFrame, folder: Path) -> None:
    """Write the reports and the index. The results stand even if a page cannot be written."""
    analysed = [job for job in jobs if job.status == "ok" and job.recipe.is_whole_job]
    writers = [partial(write_report, job.target, job.computed) for job in analysed]
    if table["method"].isin(verbs.names(Group.JOB, Group.LAYER)).any() or any(table["formation"]):
        writers.append(partial(write_index, table, folder))
    for write in writers:
        try:
            write()
        except (XqattnError, OSError) as error:
            warn(f"A page could not be written. {explain(error)}")


def _check_earlier_result(job: _Job, overwrite: bool, listed: bool) -> None:
    """Keep a result that is up to date, and refuse to replace a file that is not a result."""
    earlier = None
    if job.target.exists() and not overwrite:
        finding = "was not written by a batch"
        try:
            earlier, job.headlines = read_back(job.target)
        except Exception as error:
            earlier = "damaged" if listed else None
            finding = f"is not in the summary, and cannot be read ({explain(error).rstrip('.')})"
        if earlier is None:
            job.headlines = []
            raise OutputExistsError(
                f"{job.target} {finding}. Move it, or replace it with "
                "overwrite=True (--overwrite in the shell)."
            )
    kept, job.headlines, job.replaces = job.headlines, [], overwrite or earlier is not None
    job.recipe.check_complete()
    job.fingerprint = fingerprint(job.source, job.recipe)
    if earlier == job.fingerprint:
        job.status, job.headlines = "ok", kept


def _run(jobs: list[_Job]) -> Iterator[_Job]:
    """Yield each job as it ends. A cluster is kept a few wells ahead of the one being saved."""
    client = active_client()
    ahead = 2 * max(1, sum(client.nthreads().values())) if client else 0
    started: deque[tuple[_Job, dict[str, xr.Dataset], list[str]]] = deque()
    for job in jobs:
        try:
            started.append((job, *_start(job, on_cluster=client is not None)))
        except Exception as error:
            job.fail(error)
            yield job
        while len(started) > ahead:
            yield _finish(*started.popleft())
    while started:
        yield _finish(*started.popleft())


def _quietly() -> contextlib.AbstractContextManager[Any]:
    """Keep a well's warnings for its result and the summary, where they stand beside its name."""
    return warnings.catch_warnings(action="ignore", category=XqattnWarning)


def _start(job: _Job, on_cluster: bool) -> tuple[dict[str, xr.Dataset], list[str]]:
    import dask

    with _quietly():
        analysis = analyse(os.fspath(job.source), job.recipe)
    results = analysis.results
    if on_cluster and is_small(*results.values()):
        (results,) = dask.persist(results)
    return results, analysis.warnings


def _finish(job: _Job, results: dict[str, xr.Dataset], doubts: list[str]) -> _Job:
    try:
        with _quietly(), noting_warnings() as later:
            result = combine(computed(results))
        doubts = [*doubts, *later]
        result = result.assign_attrs(
            {"well": job.well, **result.attrs, "batch_fingerprint": job.fingerprint}
            | ({"warnings": "\n".join(doubts)} if doubts else {})
        )
        try:
            save(result, job.target, overwrite=job.replaces)
        except OutputExistsError:
            # Another batch may have reached this well first.
            if (theirs := read_back(job.target)[0]) is None:
                raise
            if theirs != job.fingerprint:
                save(result, job.target, overwrite=True)
        job.replaces = False
        job.headlines = read_back(job.target)[1]
        job.status, job.computed = "ok", True
    except Exception as error:
        job.fail(error)
    return job
