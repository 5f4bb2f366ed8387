"""Quality control of uncorrelated sweeps: repeatability, failed shots, harmonics and lines."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import Outputs, map_kernel
from xqattn.core.dataset import checked_vsp, traveltime
from xqattn.core.results import describe
from xqattn.core.types import Array
from xqattn.processing.source.faults import source_strength, survey_faults
from xqattn.processing.source.tracks import (
    HARMONICS,
    LINE_PROMINENCE,
    shot_inputs,
    survey_spectra,
    typical_prominence,
)
from xqattn.processing.sweep_contract import (
    USABLE_NYQUIST,
    checked_sweeps,
    in_band,
    surface_name,
    sweep_plan,
    with_sweep_dim,
)
from xqattn.sweeps.correlate import with_sweep_picks
from xqattn.transforms.gabor import band_bins

_REPEATABLE_DB = 0.5
_HARMONIC_DB = -40.0
_FLOOR_DB = -120.0

#: Name to (dims, type, units, long name).
_VARIABLES = {
    "missing": ("sweep depth", bool, "1", "no sweep was recorded"),
    "faulty": ("sweep depth", bool, "1", "the sweep left its track"),
    "spectrum_mean": ("sweep frequency", float, "dB", "mean source spectrum over levels"),
    "spectrum_min": ("sweep frequency", float, "dB", "least source spectrum over levels"),
    "spectrum_max": ("sweep frequency", float, "dB", "greatest source spectrum over levels"),
    "source_spread": ("sweep", float, "dB", "RMS change of the source between levels, in band"),
    "unrepeatable": ("sweep", bool, "1", "the source changes between levels"),
    "harmonic_level": ("sweep depth harmonic", float, "dB", "harmonic against the fundamental"),
    "has_harmonic": ("sweep harmonic", bool, "1", "the baseplate makes this harmonic"),
    "line_level": ("frequency", float, "dB", "downhole noise against that of nearby frequencies"),
    "line": ("frequency", bool, "1", "peak of a downhole noise line"),
    "line_at_surface": ("frequency", bool, "1", "the surface array has the line too"),
}


def sweep_qc(
    ds: xr.Dataset,
    *,
    surface: str | None = "surface",
    width: float | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Check a survey of uncorrelated sweeps before estimating Q from it.

    Each shot's Gabor power is split into the sweep's track, its harmonics' tracks and the rest
    (after Ferguson, Margrave and Hall, "Gabor domain analysis of Q in the nearsurface").

    Parameters
    ----------
    ds : xarray.Dataset
        Uncorrelated records with ``sweep_start`` and ``sweep_end`` in Hz and ``sweep_length``
        in seconds.
    surface : str or None
        The variable that holds the surface array. Without one, faults and harmonics come from
        the downhole traces, and repeatability is NaN.
    width : float, optional
        The Gabor window in seconds. The default suits the sweep rate.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        ``missing`` and ``faulty`` by sweep and depth. ``spectrum_mean``, ``spectrum_min``,
        ``spectrum_max`` and ``source_spread`` in dB, and ``unrepeatable`` above 0.5 dB.
        ``harmonic_level`` in dB, and ``has_harmonic`` above −40 dB. ``line_level`` in dB,
        ``line`` at each peak above 10 dB, and ``line_at_surface``, which is false for a line
        that belongs to the well.

    Examples
    --------
    >>> import xqattn
    >>> survey = xqattn.examples.sweep_survey(sources=["H2"], channels=1, sweep_length=8)
    >>> qc = survey.sel(source="H2").attn.sweep_qc()
    >>> qc.frequency[qc.line].values, int(qc.missing.sum()), int(qc.faulty.sum())
    (array([ 38.,  60., 120., 180.]), 3, 2)
    """
    surface = surface_name(ds, surface)
    ds, name = checked_vsp(ds, var)
    ds = with_sweep_dim(ds, name, surface)
    sweeps = checked_sweeps(ds)
    ds = with_sweep_picks(ds, name)
    plan = sweep_plan(ds, sweeps, width)
    highest = float(np.maximum(sweeps["sweep_start"], sweeps["sweep_end"]).max())
    top = max(highest, min(HARMONICS[-1] * highest, USABLE_NYQUIST * plan.frequency[-1]))
    bins = band_bins(plan.frequency, (0, top))
    well, array = survey_spectra(
        ds, name, surface, sweeps, plan, bins, traveltime(ds), beyond_band=True
    )
    inputs = shot_inputs(well, array, sweeps)
    source = well if array is None else array
    inputs["total"] = (source["total"], ["sweep", "depth", "frequency"])
    inputs["harmonic_ratio"] = (source["harmonic_ratio"], ["sweep", "depth", "harmonic"])
    outputs: Outputs = {key: (dims.split(), kind) for key, (dims, kind, *_) in _VARIABLES.items()}
    kernel = partial(_judged, frequency=plan.frequency[bins])
    result = map_kernel(kernel, inputs, outputs, one_by_one=True)
    result = result.assign_coords(harmonic=list(HARMONICS))
    labels = {key: (units, long_name) for key, (*_, units, long_name) in _VARIABLES.items()}
    parameters = {"surface": surface, "width": plan.width * plan.dt}
    return describe(result, ds.drop_dims("time"), "sweep_qc", parameters, labels)


def _judged(
    well: Array,
    start: Array,
    end: Array,
    total: Array,
    harmonic_ratio: Array,
    array: Array | None = None,
    *,
    frequency: Array,
) -> dict[str, Array]:
    """Judge one source's shots."""
    inside = in_band(frequency, start, end)
    missing, faulty = survey_faults(well, array, inside)
    sound = ~(missing | faulty)
    level = np.where(sound[..., None], _decibels(harmonic_ratio), np.nan)
    strong = (level > _HARMONIC_DB).sum(axis=1)
    downhole = typical_prominence(well[2], ~faulty)
    peak = downhole == scipy.ndimage.maximum_filter1d(downhole, 5)
    line = peak & (downhole > LINE_PROMINENCE)
    above = 0 * downhole if array is None else typical_prominence(array[2], ~faulty)
    return {
        "missing": missing,
        "faulty": faulty,
        **_repeatability(total, array, sound, inside),
        "harmonic_level": level,
        "has_harmonic": strong > 0.25 * sound.sum(axis=1, keepdims=True),
        "line_level": _decibels(np.maximum(downhole, 1)),
        "line": line,
        "line_at_surface": line & (scipy.ndimage.maximum_filter1d(above, 3) > LINE_PROMINENCE),
    }


def _repeatability(
    total: Array, array: Array | None, sound: Array, inside: Array
) -> dict[str, Array]:
    mean, least, most = np.full((3, *inside.shape), np.nan)
    spread = np.full(len(inside), np.nan)
    for sweep in range(len(inside)):
        if array is None or not sound[sweep].any():
            continue
        power = total[sweep, sound[sweep]]
        level = _decibels(power / power.max()) + 10 * np.log10(power.max())
        mean[sweep], least[sweep], most[sweep] = level.mean(0), level.min(0), level.max(0)
        spectra = array[:, sweep][..., inside[sweep]]
        strength = source_strength(spectra, sound[sweep])[sound[sweep]]
        spread[sweep] = 10 / np.log(10) * np.sqrt(np.mean(strength**2))
    return {
        "spectrum_mean": mean,
        "spectrum_min": least,
        "spectrum_max": most,
        "source_spread": spread,
        "unrepeatable": spread > _REPEATABLE_DB,
    }


def _decibels(ratio: Array) -> Array:
    return 10 * np.log10(np.maximum(ratio, 10 ** (_FLOOR_DB / 10)))
