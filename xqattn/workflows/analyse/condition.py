"""From a delivery to the picked total field of one wave, by the steps that the data need."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import sample_interval
from xqattn.core.errors import InputError, XqattnWarning, warn
from xqattn.core.provenance import was_applied
from xqattn.processing.geometry import offset_and_drop
from xqattn.processing.normalize_source import has_monitor
from xqattn.processing.pick.verb import VERTICAL_NAMES
from xqattn.processing.source.pilots import is_uncorrelated
from xqattn.processing.stack import repeat_dim
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.journal import Journal

#: After these steps, traces are no longer as they were recorded.
MIXING_STEPS = ("separate", "average", "spectra")
_TRIAL_SHOTS = 12
_HALF_PULSE = 0.02  # seconds


@dataclass(frozen=True)
class Conditioned:
    """The survey at three stages, lazy if it is large.

    ``recorded`` is as it came, but correlated. ``judged`` is cleaned and corrected for its
    source, and not yet stacked. ``total`` is the picked total field of one wave.
    """

    recorded: xr.Dataset
    judged: xr.Dataset
    total: xr.Dataset


def needs_cleaning(ds: xr.Dataset) -> bool:
    """Tell whether these are traces as they were recorded, which no step has judged."""
    done = any(was_applied(ds, step) for step in ("clean", "stack", "flatten", *MIXING_STEPS))
    return "time" in ds.dims and not done


def condition(journal: Journal, name: str, choices: Choices) -> Conditioned:
    """Clean, correct, correlate, stack, pick and rotate the journal's variable ``name``."""
    step = partial(_step, journal, name)
    recorded, swept = journal[name], is_uncorrelated(journal[name])
    as_recorded = not any(was_applied(recorded, each) for each in ("stack", *MIXING_STEPS))
    raw = needs_cleaning(recorded) or choices.exclude is not None or choices.keep is not None
    # A slow S wave looks like a tube wave.
    own = "ignore" in (journal.settings.get("clean") or {})
    ignore = None if choices.wave == "P" or own else ["tube_wave"]
    step("clean", raw, exclude=choices.exclude, keep=choices.keep, ignore=ignore)
    uncorrected = as_recorded and not was_applied(recorded, "normalize_source")
    step("normalize_source", uncorrected and has_monitor(journal[name], read=True))
    if swept and journal.allows("correlate"):
        # Spikes and the source are best dealt with on sweeps, and all else on pulses.
        recorded = recorded.attn.correlate(**journal.settings.get("correlate", {}))
        step("correlate", True)
        step("clean", raw, keep=choices.keep, ignore=ignore)
    judged = journal[name]
    if repeat_dim(judged) is None or _are_repeats(journal, judged):
        step("stack", repeat_dim(judged) is not None)
    if choices.wave != "P" and name == "ds":
        journal.select("all_waves", name)
    isolate(journal, name, choices.wave, choices.guide)
    return Conditioned(recorded, judged, journal[name])


def _are_repeats(journal: Journal, ds: xr.Dataset) -> bool:
    """Try a stack of a few shots, unless the headers vouch for them or the user has chosen."""
    if {"record", "offset"} <= set(ds.variables) or "stack" in journal.settings:
        return True
    dims = [dim for dim in ds["amplitude"].dims if dim not in ("depth", "time", "component")]
    few = {dim: slice(_TRIAL_SHOTS) if dim == repeat_dim(ds) else 0 for dim in dims}
    try:
        with warnings.catch_warnings(action="error", category=XqattnWarning):
            ds.isel(few).attn.stack()["fold"].compute(scheduler="synchronous")
    except (InputError, XqattnWarning):
        journal.warnings["geometry"].append(
            "The shots differ too much to be repeats, so they are fitted together and not stacked. "
            "Give each its place (offset=, source_azimuth=; --offset, --source-azimuth)."
        )
        return False
    return True


def isolate(journal: Journal, name: str, wave: str, guide: Any = None) -> None:
    """Pick one wave, and keep the component along which it moves the ground."""
    ds = journal[name]
    # Picks that name no wave are the user's, and so are of the wave that was asked for.
    picked = "first_break" in ds.variables and ds["first_break"].attrs.get("wave", wave) == wave
    _step(journal, name, "pick", guide is not None or not picked, wave=wave, guide=guide)
    if ds.sizes.get("component") == 3:
        needed, settings = not was_applied(ds, "rotate"), journal.settings.get("rotate")
        order = _unnamed_order(journal[name], wave, settings) if needed else None
        _step(journal, name, "rotate", needed, components=order)
    if "component" in journal[name].dims:
        with journal.listening("geometry"):
            journal.select(name, name, component=_component(journal[name], wave))


def _step(journal: Journal, name: str, verb: str, needed: bool, **options: Any) -> None:
    # Options for a step show that the user wants it, whatever the data suggest.
    if journal.allows(verb) and (needed or journal.settings.get(verb)):
        journal.run(name, name, verb, **options)


def _unnamed_order(ds: xr.Dataset, wave: str, settings: Any) -> list[Any] | None:
    """Order components that have no names, for a P wave: its direction needs no vertical."""
    labels = ds["component"].values.tolist()
    named = any(str(label).lower() in VERTICAL_NAMES for label in labels)
    if named or wave != "P" or settings is False or "components" in (settings or {}):
        return None
    # The tool spins from level to level, so only the vertical keeps its polarity.
    pulses = _pulses(ds)
    unit = pulses / np.sqrt((pulses**2).sum("lag"))
    at = int(np.argmax((unit * unit.shift(depth=1)).sum("lag").mean("depth").values))
    return [labels[at], *labels[:at], *labels[at + 1 :]]


def _pulses(ds: xr.Dataset) -> xr.DataArray:
    """Return the samples about each pick of the nearest gather, on ``lag``."""
    gather = ds.isel(nearest_gather(ds, keep=("component",))).compute()
    dt, pick = sample_interval(ds), gather["first_break"]
    lag = xr.DataArray(np.arange(-_HALF_PULSE, _HALF_PULSE + dt, dt), dims="lag")
    at = ((pick.fillna(0) + lag - float(ds["time"][0])) / dt).round().astype(int)
    traces = gather["amplitude"].isel(time=at.clip(0, ds.sizes["time"] - 1))
    return traces.astype(float).where(pick.notnull())


def _component(ds: xr.Dataset, wave: str) -> int:
    """Return the position of the component along which the wave moves the ground."""
    names = [str(name).lower() for name in ds["component"].values]
    usual = {"P": VERTICAL_NAMES, "SV": ("r", "radial"), "SH": ("t", "transverse")}
    for wanted in (wave.lower(), *usual[wave]):
        if wanted in names:
            return names.index(wanted)
    strongest = int(np.argmax((_pulses(ds) ** 2).sum("lag").median("depth").values))
    if len(names) > 1:
        warn(
            f"No component is named for the {wave} wave, so Q is from the strongest, "
            f"{ds['component'].values[strongest]}. To choose another, select it first."
        )
    return strongest


def nearest_gather(ds: xr.Dataset, keep: tuple[str, ...] = ()) -> dict[str, int]:
    """Return the position of the live gather whose source is nearest the well, or the first."""
    dims = [str(dim) for dim in ds["amplitude"].dims if dim not in ("depth", "time", *keep)]
    place = dict.fromkeys(dims, 0)
    offset = offset_and_drop(ds)[0].mean("depth").compute()
    if "first_break" in ds.variables and not ds["first_break"].chunks:
        picked = ds["first_break"].reset_coords(drop=True).notnull().sum("depth")
        offset = offset.fillna(offset.max()).fillna(0).where(picked >= picked.max() / 2)
    if offset.ndim and offset.notnull().any():
        nearest: Any = offset.argmin(...)
        place |= {dim: int(at) for dim, at in nearest.items() if dim in place}
    return place
