"""The commands and their options. Their work is imported only to run it, so that help is quick."""

from __future__ import annotations

import importlib
from typing import Annotated, Any

import typer

from xqattn.cli import options
from xqattn.cli.options import CONDITIONING, ESTIMATING, FILES, Text, Texts, option


def _run(work: str, given: dict[str, Any]) -> None:
    module, function = work.split(".")
    getattr(importlib.import_module(f"xqattn.cli.{module}"), function)(given)


def demo(
    context: typer.Context,
    output: Annotated[
        str | None,
        option(
            "-o", "--output", metavar="OUT", help="Save the example VSP, to try other commands on."
        ),
    ] = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Analyse a raw synthetic well, and show the answer beside the truth."""
    _run("demo.demo", locals())


def analyse(
    context: typer.Context,
    file: options.File,
    output: Annotated[
        Text,
        option("-o", "--output", metavar="OUT", help="Save as .nc, .zarr, .csv, .xlsx or .las."),
    ] = None,
    report: options.Report = None,
    tables: Annotated[
        Text, option(metavar="FOLDER", help="Write Q by depth and by time, and a time-depth table.")
    ] = None,
    compensated: Annotated[
        Text, option(metavar="OUT.sgy", help="Write the traces after inverse Q.")
    ] = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
    layers: options.Layers = None,
    wave: Annotated[Text, option(metavar="P|SV|SH", help="Default P.", panel=ESTIMATING)] = None,
    band: options.Band = None,
    window: options.Window = None,
    drift: Annotated[
        float | None,
        option(metavar="DB", help="Of an unmonitored source, per 100 Hz.", panel=ESTIMATING),
    ] = None,
    picks: options.Picks = None,
    logs: options.Logs = None,
    tops: options.Tops = None,
    deviation: options.Deviation = None,
    baseline: Annotated[
        Text, option(metavar="FILE", help="An earlier survey, for time lapse.", panel=FILES)
    ] = None,
    monitor: Annotated[
        Text,
        option(
            metavar="CHANNEL|FILE",
            help="The source monitor, if no trace code marks it; or FILE,CHANNEL.",
            panel=FILES,
        ),
    ] = None,
    offset: options.Offset = None,
    source_azimuth: options.SourceAzimuth = None,
    select: options.Select = None,
    exclude: options.Exclude = None,
    keep: options.Keep = None,
    guide: Annotated[
        Text,
        option(
            metavar="GUIDE",
            help="For the picker: a velocity, DEPTH:TIME,... or a table of rough picks.",
            panel=CONDITIONING,
        ),
    ] = None,
    depth: options.Depth = None,
    depth_units: options.DepthUnits = None,
    datum: options.Datum = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    dims: options.Dims = None,
    array: options.Array = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Do the whole job on one well, and print the Q to quote for each layer."""
    _run("analyse.analyse", locals())


def info(
    file: options.File,
    depth: options.Depth = None,
    depth_units: options.DepthUnits = None,
    datum: options.Datum = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    dims: options.Dims = None,
    array: options.Array = None,
    settings: options.Settings = None,
) -> None:
    """Show what a file holds, what would be taken for depth, and why."""
    _run("files.info", locals())


def q(
    context: typer.Context,
    file: options.File,
    output: Annotated[
        Text, option("-o", "--output", metavar="OUT", help="Save as .nc, .zarr, .csv or .las.")
    ] = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    recipe: Annotated[Text, option(metavar="TOML", help="Start from a batch recipe.")] = None,
    settings: options.Settings = None,
    ref: Annotated[
        Text, option(metavar="DEPTH", help="Default: shallowest sound level.", panel=ESTIMATING)
    ] = None,
    pairs: Annotated[
        Text, option(metavar="all|adjacent", help="In place of --ref.", panel=ESTIMATING)
    ] = None,
    span: Annotated[
        float | None, option(metavar="LENGTH", help="Pairs this far apart.", panel=ESTIMATING)
    ] = None,
    layers: options.Layers = None,
    methods: Annotated[
        Texts,
        option(
            *("-m", "--method", "--methods"),
            metavar="NAME,NAME",
            help="srm (default), dfm, lsad, cfs, pfs, match, asm, mle, interval_q, intrinsic_q.",
            panel=ESTIMATING,
        ),
    ] = None,
    band: options.Band = None,
    window: options.Window = None,
    taper: Annotated[
        Text, option(metavar="NAME", help="Such as hann or tukey,0.2.", panel=ESTIMATING)
    ] = None,
    picks: options.Picks = None,
    logs: options.Logs = None,
    tops: options.Tops = None,
    deviation: options.Deviation = None,
    offset: options.Offset = None,
    source_azimuth: options.SourceAzimuth = None,
    select: options.Select = None,
    exclude: options.Exclude = None,
    keep: options.Keep = None,
    steps: Annotated[
        Text,
        option(
            metavar="NAME,NAME", help="Or none. Default: clean,pick,separate.", panel=CONDITIONING
        ),
    ] = None,
    average: Annotated[
        float | None,
        option(metavar="HALF_WIDTH", help="Then average over depth.", panel=CONDITIONING),
    ] = None,
    depth: options.Depth = None,
    depth_units: options.DepthUnits = None,
    datum: options.Datum = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    dims: options.Dims = None,
    array: options.Array = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Estimate Q by the methods that you choose. By default: spectral ratios."""
    _run("q.q", locals())


def convert(
    file: options.File,
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="Ends in .zarr, .nc or .sgy.")],
    overwrite: options.Overwrite = False,
    zarr_format: Annotated[int, option(metavar="2|3", help="Default 3.")] = 3,
    depth: options.Depth = None,
    depth_units: options.DepthUnits = None,
    datum: options.Datum = None,
    dt: options.Dt = None,
    start_time: options.StartTime = None,
    headers: options.Headers = None,
    components: options.Components = None,
    repeats: options.Repeats = None,
    sample_format: options.SampleFormat = None,
    endian: options.Endian = None,
    dims: options.Dims = None,
    array: options.Array = None,
    settings: options.Settings = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Copy a survey of any size to zarr, netCDF or SEG-Y, chunk by chunk."""
    _run("files.convert", locals())


def batch(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE", help="TOML: steps and estimators.")],
    wells: Annotated[
        list[str], typer.Argument(metavar="WELLS...", help="Folders, files or quoted globs.")
    ],
    output: Annotated[
        str, option("-o", "--output", metavar="FOLDER", help="Where the results go.")
    ],
    overwrite: Annotated[
        bool, option("--overwrite", help="Compute every well again, replacing any file.")
    ] = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Run one recipe over an archive. A rerun does only what is missing or has changed."""
    _run("batch.batch", locals())
