"""Fit intrinsic and effective Q on the same layers, and choose the one to quote."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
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
_WRONG_LOGS = (
    "They do not explain the reflections. Check that they are of this well, and share its datum."
)
# An intrinsic Q with no upper end still beats a firm effective one if it pins 1/Q this well:
# thin beds often add as much.
_USEFUL_ERROR = 0.01
# As a share of 1/Q. The usual laws of constant Q differ by about this much over a seismic band,
# and no fit can show which of them the rock follows.
_ERROR_OF_THE_LAW = 0.02


@dataclass(frozen=True)
class Fits:
    """Both kinds of Q. ``intrinsic`` is that of the nearest gather, or why there is none."""

    effective: xr.Dataset
    intrinsic: xr.Dataset | str
    layers: Any
    pool: str | None
    #: Whether the waveform fit ran, and most of its layers were unsound.
    rejected: bool = False
    #: The logs and the sensor that the waveform fit took.
    physics: Mapping[str, Any] = field(default_factory=dict)


def fit_both(journal: Journal, choices: Choices) -> Fits:
    """Fit the journal's ``ds``, whose ``gather`` nearest the well is in memory."""
    total, layers = journal["ds"], choices.layers
    pool = next((dim for dim in ("shot", "repeat") if dim in total["amplitude"].dims), None)
    source = _intrinsic_source(journal, pool)
    intrinsic: xr.Dataset | str = "It is fitted for P waves only."
    physics: dict[str, Any] = {}
    if choices.wave == "P":
        intrinsic, physics = _waveform_fit(journal, source, choices)
    if is_auto(layers) and isinstance(intrinsic, xr.Dataset):
        # Tops from the intrinsic fit are those of the rock, not of its thin beds.
        layers = intrinsic if is_supported(intrinsic).mean() >= 0.5 else layers
        if layers is not intrinsic:
            intrinsic = why_not(journal.names.pop("intrinsic"))
    down = downgoing(journal, "down", "ds")
    options = {"layers": layers, "pool": pool, **choices.fitting}
    journal.run("effective", down, "interval_q", **options, evidence=True)
    effective, *_ = journal.settle("effective", "cleaning", "levels")
    if is_auto(layers) and (effective.sizes["layer"] == 1 or not is_supported(effective).any()):
        # The whole well has no chosen top to allow for, and those of an unsound fit mean nothing.
        options["layers"] = [float(effective["top"][0])]
        journal.run("effective", down, "interval_q", **options, evidence=True)
        (effective,) = journal.settle("effective")
    rejected = "intrinsic_q" in journal.steps and isinstance(intrinsic, str)
    layers = effective if is_auto(layers) else layers
    return Fits(effective, intrinsic, layers, pool, rejected, physics)


def _waveform_fit(
    journal: Journal, source: str, choices: Choices
) -> tuple[xr.Dataset | str, dict[str, Any]]:
    """Fit intrinsic Q. Where the logs rule that out, try another sensor, and then no logs."""

    def fit(physics: dict[str, Any]) -> xr.Dataset | str:
        options = {**physics, "layers": choices.layers, **choices.fitting, "evidence": True}
        found = journal.attempt("intrinsic", source, "intrinsic_q", **options)
        return found if isinstance(found, str) else journal.settle("intrinsic")[0]

    def fails(found: xr.Dataset | str) -> bool:
        return isinstance(found, str) or bool(((found["flag"] & Flag.POOR_FIT) > 0).mean() >= 0.5)

    usual, start = {"logs": choices.logs}, journal.mark()
    first = fit(usual)
    if choices.logs is None or not journal.allows("intrinsic_q") or not fails(first):
        return first, usual
    after = journal.mark()
    for physics, note, doubt in _other_physics(journal, choices.logs, first):
        journal.return_to(start)
        found = fit(physics)
        if not isinstance(found, str) and not fails(found) and is_supported(found).any():
            journal.warnings["file"] += [note] * doubt
            journal.remarks += [note] * (not doubt)
            return found, physics
    journal.return_to(after)
    return first, usual


def _other_physics(
    journal: Journal, logs: xr.Dataset, first: xr.Dataset | str
) -> Iterator[tuple[dict[str, Any], str, bool]]:
    """Yield other options for the waveform fit, what their success shows, and if it is a doubt."""
    stated = "sensor" in journal["ds"].attrs or "sensor" in journal.settings.get("intrinsic_q", {})
    if not stated and not isinstance(first, str):
        # SEG-Y seldom names the sensor, and these two see every reflection with the other sign.
        note = "The reflections are those of a fibre or of hydrophones, and were fitted so."
        yield {"logs": logs, "sensor": "strain"}, note, False
    why = first if isinstance(first, str) else _WRONG_LOGS
    yield {}, f"Intrinsic Q was fitted without the logs. {why}", True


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
    reasons = [EXPLANATIONS[flag] for flag in causes(flags)]
    return f"In the waveform fit, {', and '.join(reasons) or 'the interval is too wide to use'}."


def causes(flags: Flag) -> list[Flag]:
    """Return the flags that are worth telling. Without traveltime, the others only follow."""
    return [Flag.NO_TRAVELTIME] if Flag.NO_TRAVELTIME in flags else list(flags)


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
    variance = chosen("ca_std") ** 2 + (_ERROR_OF_THE_LAW * chosen("ca")) ** 2
    error = (variance + (extra_variance * time**2).fillna(0)) ** 0.5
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
