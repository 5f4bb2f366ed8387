"""``xqattn info`` and ``xqattn convert``."""

from __future__ import annotations

import re
from typing import Annotated

import typer

from xqattn.cli import console, options
from xqattn.core.errors import FileFormatError, warn
from xqattn.io.info import file_info
from xqattn.io.store.save import check_output
from xqattn.workflows.cluster import cluster
from xqattn.workflows.convert import convert as copy
from xqattn.workflows.failures import naming_options

_BLANK_CARD = re.compile(r"(C *\d*)?\s*")


def info(
    file: options.File,
    depth_units: options.DepthUnits = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    settings: options.Settings = None,
) -> None:
    """Show what a file holds, what would be taken for depth, and why."""
    reader = options.reader_options(locals())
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
    with naming_options("logs" if found.format == "LAS" else "open"):
        for doubt in found.warnings:
            warn(doubt)
        if found.problem:
            raise FileFormatError(found.problem)


def convert(
    file: options.File,
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="Ends in .zarr or .nc.")],
    overwrite: options.Overwrite = False,
    zarr_format: Annotated[int, options.option(metavar="2|3", help="Default 3.")] = 3,
    depth_units: options.DepthUnits = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    settings: options.Settings = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Copy a survey of any size to zarr or netCDF, chunk by chunk."""
    reader = options.reader_options(locals())
    check_output(output, overwrite)
    with cluster(scheduler, workers), console.progress("Converting") as bar, naming_options("open"):
        copy(file, output, overwrite=overwrite, zarr_format=zarr_format, progress=bar, **reader)
    console.say(f"Wrote {output}")
