"""What only some surveys allow: Q by azimuth, its change since a baseline, and Qp/Qs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.condition import Conditioned, condition
from xqattn.workflows.analyse.estimate import Fits
from xqattn.workflows.analyse.journal import Journal

# A line of shots has two azimuths, and says nothing of a third.
_FEWEST_AZIMUTHS = 3


def fit_surveys(
    journal: Journal, choices: Choices, fits: Fits, stages: Conditioned, answer: xr.Dataset
) -> xr.Dataset:
    """Add those results to the journal, and return the answer."""
    options = {"layers": fits.layers, "band": choices.band, "window": choices.window}
    if fits.pool and _rings_the_well(journal["levels"], fits.pool):
        down = "down" if "down" in journal.names else "ds"
        if isinstance(refusal := journal.attempt("azimuth", down, "azimuthal_q", **options), str):
            journal.notes["azimuth"] = refusal
        else:
            journal.settle("azimuth")
    if choices.baseline is not None:
        journal.lines.append("\n# The baseline")
        condition(journal, "baseline", replace(choices, exclude=None, keep=None))
        journal.run("change", "ds", "q_change", baseline=journal["baseline"], **options)
        journal.settle("change")
    return answer


def _rings_the_well(levels: xr.Dataset, pool: str) -> bool:
    if "source_azimuth" not in levels.variables or pool not in levels["source_azimuth"].dims:
        return False
    azimuth = levels["source_azimuth"]
    deepest = azimuth.isel({dim: -1 for dim in azimuth.dims if dim != pool}).dropna(pool)
    return np.unique(np.round(deepest.values / 20) % 9).size >= _FEWEST_AZIMUTHS
