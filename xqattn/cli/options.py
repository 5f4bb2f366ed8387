"""Options that several commands share."""

from __future__ import annotations

from typing import Annotated, Any

import typer

ESTIMATING, FILES, CONDITIONING = "Estimating", "Other files of the well", "Conditioning"
_READING, _CLUSTER, _GEOMETRY = "Reading the file", "Cluster", "Where the source stood"
Text = str | None
Texts = list[str] | None


def option(*names: str, help: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """Declare an option, under a heading of the help page."""
    return typer.Option(
        *names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False
    )


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="SEG-Y, SU, SEG-2, DAS, netCDF, zarr, NumPy or MAT; or a quoted glob."
    ),
]
Overwrite = Annotated[bool, option("--overwrite", help="Replace outputs that exist.")]
Settings = Annotated[
    list[str] | None,
    option(
        "--set",
        metavar="NAME.OPTION=VALUE",
        help="Any other option of a reader or verb, such as open.auxiliary=true.",
    ),
]
DepthUnits = Annotated[
    str | None, option(metavar="m|ft", help="Unit of the file's depths.", panel=_READING)
]
Depth = Annotated[
    Text,
    option(
        metavar="FIRST:LAST:STEP",
        help="Depths of the levels; or a list, a file of them, or DAS ties such as 1200=0.",
        panel=_READING,
    ),
]
Datum = Annotated[
    Text,
    option(
        metavar="ELEVATION|none",
        help="Of zero depth, if the file holds elevations.",
        panel=_READING,
    ),
]
Dims = Annotated[
    Text, option(metavar="NAMES", help="Axes of an array, such as time,depth.", panel=_READING)
]
Array = Annotated[
    Text, option(metavar="NAME", help="The traces' array in .npz or .mat.", panel=_READING)
]
Dt = Annotated[float | None, option(metavar="SECONDS", help="Sample interval.", panel=_READING)]
StartTime = Annotated[
    float | None, option(metavar="SECONDS", help="Time of the first sample.", panel=_READING)
]
Headers = Annotated[
    list[str] | None,
    option(
        "--header",
        metavar="NAME=BYTE",
        help="A trace-header field, such as depth=37 or depth=41:int32:-0.01.",
        panel=_READING,
    ),
]
Components = Annotated[
    str | None,
    option(metavar="N|NAMES", help="Interleaved components: 3, or z,x,y.", panel=_READING),
]
Repeats = Annotated[
    str | None, option(metavar="keep|stack", help="Repeated shots at a level.", panel=_READING)
]
SampleFormat = Annotated[
    str | None, option(metavar="FORMAT", help="True format, such as ieee.", panel=_READING)
]
Endian = Annotated[str | None, option(metavar="big|little", help="Byte order.", panel=_READING)]
Scheduler = Annotated[
    str | None, option(metavar="ADDRESS", help="Use a running dask cluster.", panel=_CLUSTER)
]
Workers = Annotated[
    int | None, option(metavar="N", help="Start N local worker processes.", panel=_CLUSTER)
]

Report = Annotated[Text, option(metavar="PAGE.html", help="Write a report.")]
Band = Annotated[Text, option(metavar="LOW,HIGH", help="Hz.", panel=ESTIMATING)]
Window = Annotated[
    Text, option(metavar="START,END", help="Seconds from each pick.", panel=ESTIMATING)
]
Picks = Annotated[Text, option(metavar="TABLE", help="First breaks.", panel=FILES)]
Logs = Annotated[Text, option(metavar="LAS", help="Sonic and density.", panel=FILES)]
Tops = Annotated[Text, option(metavar="TABLE", help="Q by formation.", panel=FILES)]
Deviation = Annotated[Text, option(metavar="TABLE", help="Well path.", panel=FILES)]
Select = Annotated[
    Texts,
    option(metavar="DIM=VALUE", help="Such as component=z or depth=500,900.", panel=CONDITIONING),
]
Layers = Annotated[Text, option(metavar="TOP,TOP|auto|TABLE", help="Q by layer.", panel=ESTIMATING)]
Exclude = Annotated[
    Texts,
    option(
        metavar="LEVELS",
        help="Traces to leave out, such as 1250,300-340 or record=1003.",
        panel=CONDITIONING,
    ),
]
Keep = Annotated[
    Texts, option(metavar="LEVELS", help="Traces to use whatever the verdict.", panel=CONDITIONING)
]
Offset = Annotated[
    Text, option(metavar="LENGTH", help="Of the source, or one for each shot.", panel=_GEOMETRY)
]
SourceAzimuth = Annotated[
    Text, option(metavar="DEGREES", help="From the well; clockwise from north.", panel=_GEOMETRY)
]
