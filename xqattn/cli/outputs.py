"""Refuse before a job the outputs that would be refused after it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from xqattn.cli.values import Given
from xqattn.core.errors import InputError
from xqattn.io.store.save import check_output
from xqattn.workflows.report import check_report_path


def check_outputs(
    given: Given, result: str | None, traces: str | None, inputs: Sequence[str | Path | None] = ()
) -> None:
    """Check the files for a result and for traces, and the report. Any may be None."""
    overwrite, report = given["overwrite"], given["report"]
    sources = [Path(each).expanduser() for each in inputs if each]
    targets = [Path(each).expanduser() for each in (result, traces, report) if each]
    for target in targets:
        if target.exists() and any(each.exists() and target.samefile(each) for each in sources):
            raise InputError(f"{target} is an input of this job. Choose another name.")
    if len({target.absolute() for target in targets}) < len(targets):
        raise InputError("Two outputs have the same name. Give each its own.")
    if result and check_output(result, overwrite) == "segy":
        raise InputError(f"{result} would be SEG-Y, which holds traces. Save Q as .nc or .csv.")
    if traces and check_output(traces, overwrite) == "las":
        raise InputError(f"{traces} would be LAS, which holds no traces. End it in .sgy or .nc.")
    if report is not None:
        check_report_path(report, overwrite)
