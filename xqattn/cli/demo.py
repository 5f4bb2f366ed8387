"""``xqattn demo``."""

from __future__ import annotations

from xqattn.cli.analyse import warnings_only_on_failure, write_outputs
from xqattn.cli.outputs import check_outputs
from xqattn.cli.values import Given
from xqattn.display import console
from xqattn.display.answer_terminal import show_answer
from xqattn.examples import raw_survey
from xqattn.io.store.save import save
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.job import whole_job
from xqattn.workflows.inputs import Well

_SCRIPT = ["ds, truth = xqattn.examples.raw_survey(truth=True)", "logs = truth.logs"]


def demo(given: Given) -> None:
    """Run ``xqattn demo``."""
    output, overwrite = given["output"], given["overwrite"]
    check_outputs(given, None, output)
    with console.stages() as progress, warnings_only_on_failure():
        progress("Modelling a raw survey", 0, 0)
        ds, truth = raw_survey(truth=True)
        well = Well(ds.assign_attrs(well="a synthetic raw well"), truth.logs, script=_SCRIPT)
        tops = {f"Unit {name}": top for name, top in zip("ABCD", truth.tops, strict=True)}
        outcome = whole_job(well, Choices(tops, truth.logs), progress)
    show_answer(outcome.answer, {"True Q": [f"{q:g}" for q in truth.q]})
    if output is not None:
        console.say(f"Wrote {save(well.ds, output, overwrite=overwrite)}")
    write_outputs(outcome, {**given, "output": None})
    console.say(f"\nNext: xqattn analyse {output or 'YOUR_WELL.sgy'} --report well.html")
