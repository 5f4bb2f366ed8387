"""The public names of the package, which ``xqattn`` takes from here on first use."""

from __future__ import annotations

import xqattn.examples as examples
import xqattn.wavelets as wavelets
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
from xqattn.core.trace_flags import TraceFlag
from xqattn.core.version import __version__
from xqattn.io.open import open_gather, open_result, open_vsp
from xqattn.io.seismic.das import from_dascore
from xqattn.io.seismic.obspy_streams import from_obspy
from xqattn.io.wells.las.logs import read_las
from xqattn.io.wells.well_tables import read_checkshots, read_deviation, read_picks, read_tops
from xqattn.modelling.layered import model_vsp
from xqattn.modelling.log_model import earth_from_logs
from xqattn.workflows.analyse.analyse import analyse
from xqattn.workflows.batch import batch
from xqattn.workflows.convert import convert

__all__ = [
    "AttnAccessor",
    "FileFormatError",
    "Flag",
    "InputError",
    "MissingExtraError",
    "OutputExistsError",
    "TooLargeError",
    "TraceFlag",
    "XqattnError",
    "XqattnWarning",
    "__version__",
    "analyse",
    "batch",
    "convert",
    "earth_from_logs",
    "examples",
    "from_array",
    "from_dascore",
    "from_obspy",
    "model_vsp",
    "open_gather",
    "open_result",
    "open_vsp",
    "read_checkshots",
    "read_deviation",
    "read_las",
    "read_picks",
    "read_tops",
    "wavelets",
]
