"""``xqattn info`` and ``xqattn convert``."""

from __future__ import annotations

import re

from xqattn.cli import values
from xqattn.cli.values import Given
from xqattn.core.errors import FileFormatError, warn
from xqattn.display import console
from xqattn.io.info import file_info
from xqattn.io.store.save import check_output
from xqattn.workflows.cluster import cluster
from xqattn.workflows.convert import convert as copy
from xqattn.workflows.failures import naming_options

_BLANK_CARD = re.compile(r"(C *\d*)?\s*")


def info(given: Given) -> None:
    """Run ``xqattn info``."""
    file = given["file"]
    reader = values.reader_options(given)
    found = file_info(file, **reader)
    console.say(f"{file}: {found.format}", "bold")
    width = max(map(len, found.facts), default=0)
    for label, fact in found.facts.items():
        console.say(f"  {label:<{width}}  {' '.join(fact.split())}")
    if found.text_header.strip():
        console.say("\nText header", "bold")
        for line in found.text_header.rstrip().splitlines():
            if not _BLANK_CARD.fullmatch(line):
                console.say(f"  {line}".rstrip())
    if found.fields:
        console.say("\nHeader fields that vary", "bold")
        rows = [(f.byte or "", f.name, f.minimum, f.maximum, f.distinct) for f in found.fields]
        console.table(("byte", "field", "minimum", "maximum", "distinct"), rows, ("field",))
    if found.depth:
        console.say("\nDepth", "bold")
        console.say(f"  {found.depth}")
    with naming_options("logs" if found.format in ("LAS", "DLIS") else "open"):
        for doubt in found.warnings:
            warn(doubt)
        if found.problem:
            raise FileFormatError(found.problem)


def convert(given: Given) -> None:
    """Run ``xqattn convert``."""
    reader = values.reader_options(given)
    file, output, overwrite = given["file"], given["output"], given["overwrite"]
    check_output(output, overwrite)
    with (
        cluster(given["scheduler"], given["workers"]),
        console.progress("Converting") as bar,
        naming_options("open"),
    ):
        copy(
            file,
            output,
            overwrite=overwrite,
            zarr_format=given["zarr_format"],
            progress=bar,
            **reader,
        )
    console.say(f"Wrote {output}")
