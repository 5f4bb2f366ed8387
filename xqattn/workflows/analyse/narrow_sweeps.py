"""The job for sweeps of several narrow bands, which make no single pulse to fit."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.flags import FLAG_DTYPE, Flag
from xqattn.core.options import is_auto
from xqattn.core.results import Z95, common_result
from xqattn.display.answer_text import CORRECTED, UNCHECKED
from xqattn.processing.sweep_contract import checked_sweeps, holds_sweeps
from xqattn.workflows.analyse import data_checks, evidence
from xqattn.workflows.analyse.check import Check
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.estimate import Fits, quoted, quotes_intrinsic
from xqattn.workflows.analyse.fit_checks import fit_check
from xqattn.workflows.analyse.geometry_check import geometry_check
from xqattn.workflows.analyse.journal import Journal

_WHY_NOT = "It needs pulses, and these are narrow-band sweeps."
_NOT_FOR_SWEEPS = (
    "coupling",
    "picks",
    "scattering",
    "window and band",
    "halves",
    "methods",
    "sonic drift",
)


def has_narrow_sweeps(ds: xr.Dataset) -> bool:
    """Tell whether these are uncorrelated sweeps of more than one band."""
    return holds_sweeps(ds) and np.unique(checked_sweeps(ds)["sweep_start"]).size > 1


def fit_sweeps(journal: Journal, choices: Choices) -> tuple[xr.Dataset, dict[str, Check]]:
    """Fit Q by frequency, and quote each layer's mean over the sound frequencies."""
    if choices.exclude is not None or choices.keep is not None:
        journal.run("ds", "ds", "clean", exclude=choices.exclude, keep=choices.keep)
        journal.names["cleaning"] = evidence.without_traces(journal["ds"]).compute()
    layers = None if is_auto(choices.layers) else choices.layers
    journal.run(
        "by_frequency", "ds", "gabor_q", layers=layers, logs=choices.logs, band=choices.band
    )
    (spectrum,) = journal.settle("by_frequency")
    time = spectrum["delta_t"].broadcast_like(spectrum["q"]).mean("frequency")
    ca = time / spectrum["q_mean"]
    error = (time / spectrum["q_mean_low"] - ca) / Z95
    flag = spectrum["flag"].reduce(np.bitwise_and.reduce, "frequency")
    flag = flag.where(ca.notnull(), flag | FLAG_DTYPE(Flag.UNRESOLVED)).astype(FLAG_DTYPE)
    fits = Fits(common_result(ca, error, time, flag), _WHY_NOT, layers, None)
    answer = quoted(fits, quotes_intrinsic(fits), xr.DataArray(0.0))
    levels = evidence.without_traces(journal["ds"]).drop_vars("first_break", errors="ignore")
    levels = journal.names["levels"] = levels.compute().assign(first_break=spectrum["traveltime"])
    source = Check(UNCHECKED, "There is no surface array, so the source is taken as steady.")
    if "surface" in journal["ds"]:
        source = Check(CORRECTED, "Each sweep was corrected by the surface array.")
    return answer, {
        "source": source,
        "noise": data_checks.noise_check(levels, levels, answer),
        "geometry": geometry_check(levels, fits.effective, answer),
        "fit": fit_check(answer),
        **dict.fromkeys(_NOT_FOR_SWEEPS, Check(UNCHECKED, _WHY_NOT)),
    }
