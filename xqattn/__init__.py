"""Seismic attenuation (Q) from vertical seismic profiles."""

import importlib
from typing import Any

from xqattn.accessor import AttnAccessor
from xqattn.core.arrays import from_array
from xqattn.core.errors import (
    FileFormatError,
    InputError,
    MissingExtraError,
    OutputExistsError,
    TooLargeError,
    XqattnError,
    XqattnWarning,
)
from xqattn.core.flags import Flag
from xqattn.core.version import __version__

_HOMES = {
    "open_vsp": "io.open",
    "open_gather": "io.open",
    "open_result": "io.open",
    "from_obspy": "io.obspy_streams",
    "from_dascore": "io.das",
    "read_las": "io.las.logs",
    "read_picks": "io.well_tables",
    "read_tops": "io.well_tables",
    "read_checkshots": "io.well_tables",
    "read_deviation": "io.well_tables",
    "model_vsp": "modelling.layered",
    "earth_from_logs": "modelling.log_model",
    "convert": "workflows.convert",
    "batch": "workflows.batch",
}


def __getattr__(name: str) -> Any:
    if name in ("wavelets", "examples"):
        return importlib.import_module(f"xqattn.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"xqattn.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'xqattn' has no attribute {name!r}")


__all__ = [
    "AttnAccessor",
    "FileFormatError",
    "Flag",
    "InputError",
    "MissingExtraError",
    "OutputExistsError",
    "TooLargeError",
    "XqattnError",
    "XqattnWarning",
    "__version__",
    "from_array",
]
