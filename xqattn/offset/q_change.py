"""The change of attenuation between two surveys of one well."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import is_lazy
from xqattn.core.errors import InputError
from xqattn.core.flags import Flag, flag_where
from xqattn.core.trace_flags import TraceFlag, doubting_gain, trace_flags, with_trace_flags
from xqattn.estimators.engine.band import Band
from xqattn.io.wells.layers import Tops
from xqattn.layers.checks import check_pool
from xqattn.layers.rays.fit import RayFit
from xqattn.layers.rays.paths import Paths
from xqattn.layers.rays.reading import prepare_used
from xqattn.layers.rays.survey import Survey, in_chunks
from xqattn.layers.rays.traces import Traces
from xqattn.offset.survey_ratio import read_ratios
from xqattn.offset.twin_surveys import twin_spectra
from xqattn.transforms.windows import Taper, Window

# Noise gives CA an error of σ/(π·bandwidth) and a delay one of σ/(2π·frequency), some four times
# less. So scaled, the delays can be fitted with the errors of CA.
_DELAY_AS_CA = 4.0
_VARIABLES = {
    "change": ("1", "1/Q of this survey less that of the baseline"),
    "change_std": ("1", "standard error of the change"),
    "delay": ("s", "traveltime across the layer, less that of the baseline"),
    "delay_std": ("s", "standard error of the delay"),
}


def q_change(
    ds: xr.Dataset,
    baseline: xr.Dataset,
    layers: Tops | None = "auto",
    *,
    pool: str | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    drift: float | None = None,
    velocity: xr.Dataset | None = None,
    max_angle: float | None = None,
) -> xr.Dataset:
    """Estimate how 1/Q has changed since a baseline survey, far better than either gives Q.

    At each level, ln|U/U₀| = gain + source(f) − π·f·ΔCA. Coupling, thin beds and the response of a
    gauge cancel in the ratio, and the source may differ in any way. A layer in which the ray spends
    t seconds, Δt more than before, adds t·Δ(1/Q) + Δt/Q₀ to ΔCA. The second term is taken off, so
    a change of velocity alone gives no change of Q. Offset shots are fitted along rays.

    Parameters
    ----------
    ds, baseline : xarray.Dataset
        Two VSPs with one sample interval, processed alike. The levels that they share are used.
        Their other dims must match, but a dim that the baseline lacks, such as ``date``, is
        broadcast. The geometry is that of ``ds``; a trace whose source has moved is left out.
    layers : list of float, table, path, "auto" or None
        As for ``interval_q``. ``"auto"`` puts tops where the change itself steps, and None gives a
        smooth profile.
    pool, band, window, taper, var, drift, velocity, max_angle
        As for ``interval_q``. Both surveys get the same band and window.

    Returns
    -------
    xarray.Dataset
        By ``layer``: ``change`` (1/Q of this survey less that of the baseline) and ``change_std``;
        ``delay`` (the change of the vertical traveltime across the layer, in seconds, at the
        dominant frequency) and ``delay_std``; and ``flag``. The times, the counts of levels and
        ``trace_use`` are as for ``interval_q``.

    Examples
    --------
    >>> from xqattn.examples import offset_earth, offset_survey
    >>> before = offset_survey(100, earth=offset_earth([50, 30, 100, 100]), coupling=0.2)
    >>> after = offset_survey(100, earth=offset_earth([50, 30, 25, 100]), coupling=0.2, seed=1)
    >>> abs(after.attn.q_change(before, [0, 500, 800, 1100]).change.values.round(2))
    array([0.  , 0.  , 0.03, 0.  ])
    """
    if isinstance(baseline, xr.DataArray):
        baseline = baseline.to_dataset(name=var or "amplitude")
    if not isinstance(baseline, xr.Dataset):
        raise InputError("baseline must be a VSP of the same well. Open it with xqattn.open_vsp().")
    lazy = is_lazy(ds) or is_lazy(baseline)
    new, old, moved = twin_spectra(in_chunks(ds), in_chunks(baseline), window, taper, var, band)
    check_pool(pool, new)
    doubts = trace_flags(old) & int(TraceFlag.LEFT_OUT | TraceFlag.DOUBTFUL_PICK)
    new = with_trace_flags(new, trace_flags(new) | doubts)
    pooled = () if pool is None else (pool,)
    options: dict[str, Any] = {"velocity": velocity, "max_angle": max_angle, "drift": drift}
    survey = Survey.of(new, layers, pooled, moved=moved, **options)
    new, old = (prepare_used(spectra, survey.use, band) for spectra in (new, old))
    survey = survey.read(new, read_ratios(new, old, survey.use), lazy)
    outputs = dict.fromkeys(_VARIABLES, (("layer",), float))
    parameters = {"baseline": baseline.attrs.get("date", "given")}
    kernel = partial(_fit_change, fit=survey.fit)
    result = survey.result(kernel, outputs, "q_change", parameters, _VARIABLES)
    return doubting_gain(result, baseline)


def _fit_change(traces: Traces, fit: RayFit) -> dict[str, Any]:
    # What a single survey cannot fit has cancelled in the ratio.
    fit, paths = replace(fit, by_misfit=False), Paths(traces, fit.grid)
    loss = fit.rates(traces, paths)
    plain = replace(fit, kind="given") if fit.kind == "chosen" else fit
    slowing = plain.rates(replace(traces, ca=_DELAY_AS_CA * traces.extra["delay"]), paths)
    baseline = plain.rates(replace(traces, ca=traces.extra["baseline_ca"]), paths)
    share, share_variance = slowing.value / _DELAY_AS_CA, slowing.variance / _DELAY_AS_CA**2
    variance = loss.variance + share**2 * baseline.variance + baseline.value**2 * share_variance
    found = fit.findings(traces, paths, loss)
    change = loss.value - share * baseline.value
    found["flag"] |= flag_where(np.isnan(change), Flag.UNRESOLVED)
    return found | {
        "change": change,
        "change_std": np.sqrt(variance),
        "delay": share * found["delta_t"],
        "delay_std": np.sqrt(share_variance) * found["delta_t"],
    }
