"""Fit intrinsic and effective Q on the same layers, and choose the one to quote."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import warn
from xqattn.core.flags import EXPLANATIONS, FLAG_DTYPE, Flag
from xqattn.core.options import is_auto
from xqattn.core.provenance import was_applied
from xqattn.core.results import Z95, common_result
from xqattn.processing.geometry import needs_rays
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.condition import MIXING_STEPS, nearest_gather
from xqattn.workflows.analyse.journal import Journal

_FEWEST_LEVELS_TO_SEPARATE = 5
# An intrinsic Q with no upper end still beats a firm effective one if it pins 1/Q this well:
# thin beds often add as much.
_USEFUL_ERROR = 0.01


@dataclass(frozen=True)
class Fits:
    """Both kinds of Q. ``intrinsic`` is that of the nearest gather, or why there is none."""

    effective: xr.Dataset
    intrinsic: xr.Dataset | str
    layers: Any
    pool: str | None
    #: Whether the waveform fit ran, and most of its layers were unsound.
    rejected: bool = False


def fit_both(journal: Journal, choices: Choices) -> Fits:
    """Fit the journal's ``ds``, whose ``gather`` nearest the well is in memory."""
    total, layers = journal["ds"], choices.layers
    pool = next((dim for dim in ("shot", "repeat") if dim in total["amplitude"].dims), None)
    source = _intrinsic_source(journal, pool)
    intrinsic: xr.Dataset | str = "It is fitted for P waves only."
    if choices.wave == "P":
        options = {"logs": choices.logs, "layers": layers, **choices.fitting, "evidence": True}
        intrinsic = journal.attempt("intrinsic", source, "intrinsic_q", **options)
    if isinstance(intrinsic, xr.Dataset):
        (intrinsic,) = journal.settle("intrinsic")
    if is_auto(layers) and isinstance(intrinsic, xr.Dataset):
        # Tops from the intrinsic fit are those of the rock, not of its thin beds.
        layers = intrinsic if is_supported(intrinsic).mean() >= 0.5 else layers
        if layers is not intrinsic:
            intrinsic = why_not(journal.names.pop("intrinsic"))
    down = downgoing(journal, "down", "ds")
    options = {"layers": layers, "pool": pool, **choices.fitting}
    journal.run("effective", down, "interval_q", **options, evidence=True)
    effective, *_ = journal.settle("effective", "cleaning", "levels")
    if is_auto(layers) and effective.sizes["layer"] > 1 and not is_supported(effective).any():
        # Tops that an unsound fit chose mean nothing.
        options["layers"] = [float(effective["top"][0])]
        journal.run("effective", down, "interval_q", **options, evidence=True)
        (effective,) = journal.settle("effective")
    rejected = "intrinsic_q" in journal.steps and isinstance(intrinsic, str)
    return Fits(effective, intrinsic, effective if is_auto(layers) else layers, pool, rejected)


def _intrinsic_source(journal: Journal, pool: str | None) -> str:
    """Name the traces for the waveform fit: of pooled shots, the one nearest the well."""
    total = journal["ds"]
    if pool is None:
        return "ds"
    if set(total["amplitude"].dims) == {pool, "depth", "time"}:
        return "gather"
    journal.select("near", "ds", **{pool: nearest_gather(total)[pool]})
    return "near"


def downgoing(journal: Journal, target: str, source: str) -> str:
    """Remove the upgoing waves if that is still to do, and name the variable with the outcome."""
    with journal.listening("fit"):
        # From a far source, waves share their moveout, and the filter would harm the direct one.
        wanted = journal.settings.get("separate") or not needs_rays(journal[source])
        needed = bool(wanted) and journal.allows("separate") and can_separate(journal[source])
    if needed:
        journal.run(target, source, "separate")
    return target if needed else source


def can_separate(ds: xr.Dataset) -> bool:
    """Tell whether the upgoing waves are still to be removed, and can be."""
    if "time" not in ds.dims or any(was_applied(ds, step) for step in MIXING_STEPS):
        return False
    if ds.sizes["depth"] < _FEWEST_LEVELS_TO_SEPARATE:
        warn("There are too few levels to remove upgoing waves, so Q is from the total field.")
    return ds.sizes["depth"] >= _FEWEST_LEVELS_TO_SEPARATE


def is_supported(fit: xr.Dataset) -> xr.DataArray:
    """Tell where a fit is sound. A Q too high to tell from no loss at all can be."""
    flag = fit["flag"]
    lossless = (flag == Flag.NEGATIVE_ATTENUATION) & (fit["q_low"] > 0)
    return (flag == 0) | lossless


def why_not(intrinsic: xr.Dataset, where: Any = True) -> str:
    """Say why the waveform fit is not quoted for these layers."""
    flags = Flag(int(np.bitwise_or.reduce(intrinsic["flag"].values * np.asarray(where), axis=None)))
    reasons = [EXPLANATIONS[flag] for flag in flags] or ["the interval is too wide to be of use"]
    return f"In the waveform fit, {', and '.join(reasons)}."


def loss(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return 1/Q and its standard error, without labels: two results have the same layers."""
    time = result["delta_t"].where(result["delta_t"] > 0)
    value, error = (result[name] / time for name in ("ca", "ca_std"))
    return value.reset_coords(drop=True), error.reset_coords(drop=True)


def quotes_intrinsic(fits: Fits) -> xr.DataArray:
    """Tell for each layer whether its intrinsic Q is sound, and says as much as its effective Q."""
    rival = loss(fits.effective)[1]
    if isinstance(fits.intrinsic, str):
        return xr.zeros_like(rival, bool)
    value, error = loss(fits.intrinsic)
    informative = (value > Z95 * error) | (error < _USEFUL_ERROR) | ~(error > 2 * rival)
    return is_supported(fits.intrinsic).reset_coords(drop=True) & informative


def quoted(fits: Fits, intrinsic: xr.DataArray, extra_variance: xr.DataArray) -> xr.Dataset:
    """Return the one Q of each layer. The checks' ``extra_variance`` of 1/Q widens its interval."""
    effective = fits.effective
    own = effective if isinstance(fits.intrinsic, str) else fits.intrinsic

    def chosen(name: str) -> xr.DataArray:
        first, second = (each[name].reset_coords(drop=True) for each in (own, effective))
        return xr.where(intrinsic, first, second).transpose(..., "layer")

    time = chosen("delta_t")
    error = (chosen("ca_std") ** 2 + (extra_variance * time**2).fillna(0)) ** 0.5
    answer = common_result(chosen("ca"), error, time, chosen("flag").astype(FLAG_DTYPE))
    answer["kind"] = xr.where(intrinsic, "intrinsic", "effective").astype(object)
    if "top_time" in effective:
        answer["top_time"] = chosen("top_time")
    for end in ("", "_low", "_high"):
        beside = effective[f"q{end}"].reset_coords(drop=True)
        answer[f"q_effective{end}"] = xr.where(intrinsic, beside, answer[f"q{end}"])
    labels = [name for name in ("top", "base", "formation") if name in effective.coords]
    return answer.transpose(..., "layer").assign_coords(
        {name: effective[name].variable for name in labels}
    )
