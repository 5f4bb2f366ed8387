"""What only some surveys allow: Q by azimuth, its change since a baseline, and Qp/Qs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from xqattn.processing.pick import pick
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.condition import condition, isolate, nearest_gather
from xqattn.workflows.analyse.estimate import Fits, downgoing
from xqattn.workflows.analyse.journal import Journal

# A line of shots has two azimuths, and says nothing of a third.
_FEWEST_AZIMUTHS = 3
_LEAST_VP_OVER_VS = 1.3


def fit_surveys(journal: Journal, choices: Choices, fits: Fits) -> None:
    """Add those results to the journal."""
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
        lapse = {"baseline": journal["baseline"], "pool": fits.pool, "drift": choices.drift}
        journal.run("change", "ds", "q_change", **lapse, **options)
        journal.settle("change")
    if "all_waves" in journal.names and journal.allows("q_ratio") and _has_p_wave(journal):
        journal.lines.append("\n# The P wave, for Qp/Qs")
        journal.run("p_wave", "all_waves", "pick", wave="P")
        isolate(journal, "p_wave", "P")
        down = downgoing(journal, "p_wave", "p_wave")
        journal.run("qp", down, "interval_q", **options, pool=fits.pool, drift=choices.drift)
        journal.run("ratio", "qp", "q_ratio", shear=journal["effective"])
        journal.settle("ratio")


def _has_p_wave(journal: Journal) -> bool:
    """Tell whether an arrival comes well before the S wave, in the gather nearest the well."""
    gather = journal["all_waves"].isel(nearest_gather(journal["all_waves"], keep=("component",)))
    with journal.unheard():
        first = pick(gather, wave="P")["first_break"].compute()
    lag = journal["gather"]["first_break"].variable / first.variable
    return bool(lag.notnull().any() and lag.median() > _LEAST_VP_OVER_VS)


def _rings_the_well(levels: xr.Dataset, pool: str) -> bool:
    if "source_azimuth" not in levels.variables or pool not in levels["source_azimuth"].dims:
        return False
    azimuth = levels["source_azimuth"]
    deepest = azimuth.isel({dim: -1 for dim in azimuth.dims if dim != pool}).dropna(pool)
    return np.unique(np.round(deepest.values / 20) % 9).size >= _FEWEST_AZIMUTHS
