"""The report of an answer, section by section."""

from __future__ import annotations

import re
from collections.abc import Sequence

import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.parts import split
from xqattn.display.answer_text import well_name
from xqattn.display.page import markup, proof
from xqattn.display.page.answer import answer_section, checks_section
from xqattn.display.page.markup import Html, tag
from xqattn.workflows.analyse import handover

_NO_FILES = "The traces were passed in memory, so there is no file to take a checksum of."


def answer_page(
    answer: xr.Dataset,
    logs: xr.Dataset | None,
    doubts: Sequence[str],
    command: str | None,
    more: Sequence[tuple[str, Html]] = (),
) -> str:
    """Return the page. ``more`` are sections of other results, which follow the evidence."""
    if joined := [dim for dim in answer["check_status"].dims if dim != "check"]:
        raise InputError(
            f"A report is of one analysis, and these were joined along {joined[0]}. Select one, as "
            f"in .isel({joined[0]}=0). xqattn.batch writes an index page of many wells."
        )
    if "layer" not in answer.dims:
        raise InputError("A report needs the layer dim. Select with a list, as in layer=[0].")
    parts = split(answer)
    first, scripts = answer_section(answer, logs)
    sections = [
        ("The answer", first),
        ("What was checked", checks_section(parts[""], doubts)),
        ("The data", proof.data_section(parts)),
        ("The evidence", proof.evidence_section(parts, _restored(parts, answer))),
        *proof.survey_sections(parts),
        *more,
        ("What a processor needs", _downloads(answer)),
        ("How to repeat it", _repetition(answer, command)),
    ]
    dates = {"Recorded": answer.attrs.get("date"), "Analysed": answer.attrs.get("analysed")}
    subtitle = " · ".join(f"{what} {date}" for what, date in dates.items() if date)
    name = well_name(answer)
    title = f"Attenuation in {name}" if name else "Attenuation report"
    return markup.page(title, subtitle, sections, scripts)


def _restored(parts: dict[str, xr.Dataset], answer: xr.Dataset) -> xr.Dataset | None:
    if "cleaned" not in parts:
        return None
    gather = parts["cleaned"]
    shown = {
        dim: gather[dim].item() if dim in gather.coords else answer[dim].values[0]
        for dim in answer["q"].dims
        if dim != "layer"
    }
    try:
        return handover.compensated(
            gather, answer.assign_coords({d: answer[d] for d in shown}).sel(shown)
        )
    except InputError:
        return None


def _downloads(answer: xr.Dataset) -> Html:
    stem = re.sub(r"[^\w-]+", "_", well_name(answer).rpartition(".sgy")[0] or well_name(answer))
    prefix = f"{stem.strip('_-')[:60]}_".lstrip("_")
    tables = handover.tables(answer)
    links = [
        tag("li", markup.download(handover.TABLES[name], prefix + name, content), " (CSV)")
        for name, content in tables.items()
    ]
    links += [
        tag("li", f"{title}: these data give none.")
        for name, title in handover.TABLES.items()
        if name not in tables
    ]
    notes = tag(
        "p",
        "The tables are inside this page. In the one by time, Q is assumed above the first level "
        "and in doubtful layers, and a layer with no measurable loss has Q 1000. In the shell, ",
        *(tag("code", "--tables FOLDER"), " writes all three, and "),
        *(tag("code", "--compensated OUT.sgy"), " the traces after inverse Q; "),
        *(tag("code", "--picks"), " takes the time-depth table back, once edited."),
    )
    return markup.joined([tag("ul", *links, style_class="downloads"), notes])


def _repetition(answer: xr.Dataset, command: str | None) -> Html:
    pieces = []
    if command := command or answer.attrs.get("command"):
        pieces += [tag("p", "From the shell:"), tag("pre", command, style_class="code")]
    version = answer.attrs["xqattn_version"]
    pieces.append(tag("p", f"In Python, with xqattn {version}. Each call can be altered:"))
    pieces.append(tag("pre", answer.attrs["calls"], style_class="code"))
    if inputs := answer.attrs.get("inputs"):
        pieces += [tag("p", "SHA-256 of the inputs:"), tag("pre", inputs, style_class="code")]
    return markup.joined(pieces if inputs else [*pieces, tag("p", _NO_FILES)])
