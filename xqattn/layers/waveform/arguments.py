"""Check what the caller gave the waveform fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.layers import Layers
from xqattn.core.options import increasing_pair, is_auto, one_of
from xqattn.core.provenance import was_applied
from xqattn.core.units import depth_units, gauge_length, metres_per_unit
from xqattn.layers.checks import checked_switch
from xqattn.layers.waveform.gather import FEWEST_FREQUENCIES, FEWEST_LEVELS
from xqattn.layers.waveform.medium import Physics
from xqattn.modelling.calibration import LogColumn
from xqattn.transforms.windows import Window

# Depth derivatives between pressure and what each sensor records. Time derivatives only change
# the source spectrum, which is unknown anyway.
_ORDER = {"displacement": 1, "velocity": 1, "pressure": 0, "strain": 2, "strain_rate": 2}


def checked_physics(
    ds: xr.Dataset, sensor: str | None, options: dict[str, Any]
) -> tuple[str, Physics]:
    """Return the sensor's name, and what it and the options say of the waves."""
    if unknown := [name for name in options if name != "dispersion"]:
        raise InputError(
            f"method='waveform' takes no {', '.join(unknown)}. Leave it out, or pass "
            "method='subtract'."
        )
    sensor = ds.attrs.get("sensor", "velocity") if sensor is None else sensor
    sensor = one_of("sensor", sensor, _ORDER)
    dispersion = options.get("dispersion", True)
    dispersion = (
        bool(dispersion) if dispersion in (0, 1) else checked_switch("dispersion", dispersion)
    )
    # Strain averaged over a gauge is the change in displacement along it.
    gauge = gauge_length(ds) * metres_per_unit(ds) if sensor.startswith("strain") else 0.0
    return sensor, Physics(_ORDER["displacement" if gauge else sensor], dispersion, gauge)


def total_field(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Undo a separation that was the last step, and refuse traces that are not a wavefield."""
    last_step = str(ds.attrs.get("history", "")).rpartition("\n")[2]
    undone = last_step.startswith("separate(") and "up" in ds and name != "up"
    for step in ("average",) if undone else ("average", "separate"):
        if was_applied(ds, step):
            raise InputError(
                f"The waveform fit models the total field, and {step}() has changed it. "
                "Pass the VSP from before that step, or use method='subtract'."
            )
    return ds.assign({name: ds[name] + ds["up"]}) if undone else ds


def levels_within(ds: xr.Dataset, layers: Layers) -> xr.Dataset:
    """Leave out the levels above the first top."""
    ds = ds.isel(depth=layers.members(ds["depth"].values).any(axis=0))
    if ds.sizes["depth"] < FEWEST_LEVELS:
        raise InputError(
            f"The waveform fit needs at least {FEWEST_LEVELS} levels in the layers, and there are "
            f"{ds.sizes['depth']}. Give a shallower first top, or use method='subtract'."
        )
    return ds


def checked_column(logs: xr.Dataset | None, ds: xr.Dataset) -> LogColumn | None:
    """Return the logs, if there are any. They must share some depth with the levels."""
    if logs is None:
        return None
    if isinstance(logs, list | tuple | np.ndarray):
        raise InputError(
            "The first argument is logs=, a Dataset such as read_las() gives. "
            "Give tops by name, as layers=[...]."
        )
    column, units = LogColumn.from_logs(logs), depth_units(ds)
    top, base = (end / metres_per_unit(ds) for end in column.span)
    first, last = ds["depth"].values[[0, -1]]
    if top >= last or base <= first:
        raise InputError(
            f"The logs ({top:g} to {base:g} {units}) do not reach the levels ({first:g} to "
            f"{last:g} {units}). Check the units and datum of both depths, or leave out logs=."
        )
    return column


def checked_window(window: Window, dt: float, samples: int) -> tuple[float, float] | None:
    """Return the window in seconds from the pick, or None to choose one."""
    if is_auto(window):
        return None
    start, end = increasing_pair("window", window, "seconds from the pick, such as (-0.1, 0.5)")
    if not (start < 0 < end and 4 * FEWEST_FREQUENCIES <= (end - start) / dt <= 2 * samples):
        raise InputError(
            f"window=({start:g}, {end:g}) must hold the pick, the whole pulse and some of its "
            f"coda, within the record's {samples * dt:g} s. Give seconds, such as (-0.1, 0.5)."
        )
    return start, end


def checked_band(
    band: Any, dt: float, window: tuple[float, float] | None
) -> tuple[float, float] | None:
    """Return the band in Hz, or None to choose one."""
    if is_auto(band):
        return None
    low, high = increasing_pair("band", band, "two frequencies in Hz, such as (10, 90)")
    if low < 0 or high > 0.5 / dt:
        raise InputError(
            f"band=({low:g}, {high:g}) must lie between 0 and Nyquist, {0.5 / dt:g} Hz."
        )
    if window is not None and (high - low) * (window[1] - window[0]) < FEWEST_FREQUENCIES:
        raise InputError(
            f"band=({low:g}, {high:g}) holds under {FEWEST_FREQUENCIES} frequencies of this "
            "window. Widen one of them."
        )
    return low, high
