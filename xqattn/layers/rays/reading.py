"""Reduce each shot to one reading of CA a level, so that a survey need never be in memory."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.likelihood import wide_band
from xqattn.estimators.engine.prepare import map_gathers, prepare_levels
from xqattn.layers.joint.evidence import BY_BIN, spectral_evidence
from xqattn.layers.joint.settling import mended_times, settled_shots
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.joint.stacking import coupling_patterns
from xqattn.layers.joint.tally import trace_faults
from xqattn.layers.rays.traces import (
    OBLIQUE,
    READING_SIZES,
    READINGS,
    Use,
    blank_readings,
    by_trace,
    folded,
    leading_modes,
)
from xqattn.layers.screening import is_readable
from xqattn.processing.geometry import is_shear, offset_and_drop

#: The first levels that are used show what the source and the overburden left of the pulse.
ENTRY_LEVELS = 5
_MOST_UNSETTLED = 1 / 3
# What precedes an S wave is mostly P, not noise. It counts as noise up to this share of the S
# wave's peak, and whatever else disturbs the S wave may leave this share of its energy.
_NOISE_BEFORE_SHEAR, _POOR_SHEAR_MISFIT = 0.03, 0.15


def prepare_used(spectra: xr.Dataset, use: xr.DataArray, band: Band) -> xr.Dataset:
    """Choose the band and steady the noise from the traces that ``use`` allows."""
    flag = by_trace(_dead_unless_used, {"flag": spectra["flag"], "use": use}, FLAG_DTYPE)
    spectra = spectra.assign(flag=flag.variable)
    if (shear := is_shear(spectra).variable).any():
        noise = spectra["noise"].variable
        most = _NOISE_BEFORE_SHEAR * spectra["amplitude"].variable.max("frequency", skipna=False)
        spectra = spectra.assign(noise=noise.where(~(shear & (noise > most)), most))
    return prepare_levels(spectra, band, wide_band)


def _dead_unless_used(flag: Array, use: Array) -> Array:
    return flag.astype(FLAG_DTYPE) | flag_where(use != Use.USED, Flag.DEAD_TRACE)


def read_shots(
    prepared: xr.Dataset, use: xr.DataArray, dispersion: bool, evidence: bool = False
) -> xr.Dataset:
    """Fit each shot's own source to its traces, lazily, and return their ``READINGS``."""
    outputs = {**READINGS, "phase_used": ((), np.int8)}
    outputs |= dict.fromkeys(("entry_centroid", "entry_spread"), ((), float))
    if evidence:
        outputs |= dict.fromkeys(BY_BIN, (("depth", "frequency"), float))
    frequency = prepared["frequency"].values
    kernel = partial(_read_shot, outputs=outputs, frequency=frequency, dispersion=dispersion)
    offset, drop = offset_and_drop(prepared)
    extra = {"use": use, "oblique": offset > OBLIQUE * drop, "shear": is_shear(prepared)}
    return map_gathers(kernel, prepared, outputs, sizes=READING_SIZES, extra=extra)


def _read_shot(
    levels: Levels, outputs: Outputs, frequency: Array, dispersion: bool
) -> dict[str, Any]:
    found = blank_readings(outputs, levels.extra["use"], frequency.size)
    rows = np.flatnonzero(is_readable(levels))
    if rows.size < 2:
        return found
    # Near the critical angle an interface turns the phase, and that would pass for dispersion.
    dispersion = dispersion and levels.extra["oblique"][rows].mean() < 0.5
    try:
        (fit,), phase_used = settled_shots([levels.take(rows)], dispersion)
    except np.linalg.LinAlgError:
        found["use"][rows] = Use.UNLIKE_NEIGHBOURS
        return found
    # A shot that has run away must not take the others with it.
    if not np.mean(fit.unsettled[fit.used]) <= _MOST_UNSETTLED:
        found["use"][rows] = Use.UNLIKE_NEIGHBOURS
        return found
    errors, used = fit.errors(), rows[fit.used]
    found["use"][rows] = np.select(
        [~(fit.variance < fit.period**2), ~fit.used | fit.unsettled],
        [Use.NO_SIGNAL, Use.UNLIKE_NEIGHBOURS],
        Use.USED,
    )
    found["ca"][rows], found["misfit"][rows] = fit.reading, fit.misfit
    # Noise that averaging has spread over neighbours counts in full against a slow trend.
    found["variance"][rows], found["noise"][rows] = fit.variance, abs(errors.noise).sum(axis=1)
    found["time"][used] = mended_times(fit)
    found["source_error"][used] = leading_modes(errors.source[fit.used])
    step = frequency[1] - frequency[0]
    found["residual"][rows] = folded(errors.residual, fit.levels.frequency, step)
    # Along a ray a deeper level may well be the earlier one.
    found["faults"][rows] = trace_faults(fit) & ~FLAG_DTYPE(Flag.NO_TRAVELTIME)
    buried = levels.extra["shear"][rows] & (fit.misfit > _POOR_SHEAR_MISFIT)
    found["faults"][rows] |= flag_where(buried, Flag.POOR_FIT)
    coupling = coupling_patterns(fit.coupling_shapes()[fit.used], fit.misfit[fit.used], used.size)
    found["coupling"][used, : coupling.shape[1]] = coupling[:, : READING_SIZES["shape"]]
    if "data_spectrum" in outputs:
        found |= spectral_evidence(levels.depth, frequency, [fit])
    low, high = levels.frequency[levels.band[rows].any(axis=0)][[0, -1]]
    of_shot = {"period": fit.period, "freedom": errors.freedom, **_entry_spectrum(fit)}
    return found | of_shot | {"phase_used": phase_used, "band_low": low, "band_high": high}


def _entry_spectrum(fit: ShotFit) -> dict[str, float]:
    """Return the centroid and the variance of the power spectrum at the shallowest levels."""
    first = np.flatnonzero(fit.used)[:ENTRY_LEVELS]
    power = np.sum(np.abs(fit.model[first]) ** 2 * fit.levels.band[first], axis=0) + 1e-300
    centre = np.average(fit.levels.frequency, weights=power)
    spread = np.average((fit.levels.frequency - centre) ** 2, weights=power)
    return {"entry_centroid": centre, "entry_spread": spread}
