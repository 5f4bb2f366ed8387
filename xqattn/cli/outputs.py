"""Refuse before a job the outputs that would be refused after it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from xqattn.core.errors import InputError
from xqattn.io.store.save import check_output
from xqattn.workflows.report import check_report_path


def check_outputs(
    saved: Sequence[str | None],
    report: str | None,
    overwrite: bool,
    inputs: Sequence[str | Path | None] = (),
) -> None:
    """Check the files to save and the report. None stands for one that was not asked for."""
    sources = [Path(each).expanduser() for each in inputs if each]
    targets = [Path(each).expanduser() for each in (*saved, report) if each]
    for target in targets:
        if target.exists() and any(each.exists() and target.samefile(each) for each in sources):
            raise InputError(f"{target} is an input of this job. Choose another name.")
    if len({target.absolute() for target in targets}) < len(targets):
        raise InputError("Two outputs have the same name. Give each its own.")
    for path in filter(None, saved):
        check_output(path, overwrite)
    if report is not None:
        check_report_path(report, overwrite)
