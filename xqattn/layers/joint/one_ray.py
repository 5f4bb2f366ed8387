"""``interval_q`` for a source near the well, whose arrivals all share one ray."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs
from xqattn.core.mixing import averaging_widths
from xqattn.core.options import is_auto
from xqattn.core.results import COMMON_DTYPES, describe, record_choices
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.likelihood import check_dispersion, wide_band
from xqattn.estimators.engine.prepare import (
    as_spectra,
    map_gathers,
    prepare_levels,
    spectral_parameters,
)
from xqattn.io.wells.layers import Tops
from xqattn.layers.checks import check_pool, checked_switch, with_geometry_flag
from xqattn.layers.joint.cells import fine_edges
from xqattn.layers.joint.evidence import BY_BIN, BY_LEVEL
from xqattn.layers.joint.well import WellFit
from xqattn.layers.layering import LAYER_VARIABLES, chosen_layers, layer_parameters, starting_layers
from xqattn.layers.source_drift import Source
from xqattn.processing.repeats.layout import record_numbers
from xqattn.transforms.windows import Taper, Window


def along_one_ray(
    ds: xr.Dataset,
    layers: Tops | None,
    pool: str | None,
    *,
    band: Band,
    window: Window,
    taper: Taper,
    var: str | None,
    dispersion: bool,
    drift: float | None,
    evidence: bool,
) -> xr.Dataset:
    """Window the arrivals, choose a band and the tops, fit each gather, and label the result.

    ``WellFit`` has the steps of one gather's fit, on arrays alone.
    """
    spectra = as_spectra(ds, window, taper, var, band)
    check_pool(pool, spectra)
    prepared = prepare_levels(spectra, band, wide_band)
    fit = WellFit(
        *starting_layers(spectra, layers),
        dispersion=check_dispersion(dispersion, spectra),
        averaged=averaging_widths(spectra),
        source=Source.of(spectra, drift),
        evidence=prepared["frequency"].values if checked_switch("evidence", evidence) else None,
    )
    if fit.kind == "chosen":
        edges = fine_edges(prepared["depth"].values.astype(float))
        problems = partial(_map, fit.fine_problem, prepared, pool=pool)
        fit = replace(fit, layers=chosen_layers(fit.layers, edges, problems))
    result = _map(fit, prepared, _outputs(fit, band), {"layer": fit.layers.top.size}, pool)
    result = with_geometry_flag(result, spectra, fit.layers)
    return _described(result, fit, prepared, pool)


def _map(
    kernel: Any, prepared: xr.Dataset, outputs: Outputs, sizes: dict[str, int], pool: str | None
) -> xr.Dataset:
    extra = {"record": record_numbers(prepared)} if "record" in prepared else {}
    return map_gathers(kernel, prepared, outputs, sizes=sizes, extra=extra, pool=pool)


def _outputs(fit: WellFit, band: Band) -> Outputs:
    dtypes = {**COMMON_DTYPES, "top_time": float, "misfit": float}
    dtypes |= {"levels_used": np.int32, "levels_rejected": np.int32}
    dtypes |= {"resolution": float} if fit.kind == "profile" else {}
    outputs: dict[str, Any] = {name: (("layer",), dtype) for name, dtype in dtypes.items()}
    outputs["phase_used"] = ((), np.int8)
    if is_auto(band):
        outputs |= dict.fromkeys(("band_low", "band_high"), ((), float))
    if fit.evidence is not None:
        outputs |= dict.fromkeys(BY_LEVEL, (("depth",), float))
        outputs |= dict.fromkeys(BY_BIN, (("depth", "frequency"), np.float32))
        outputs["level_used"] = (("depth",), np.int8)
    return outputs


def _described(
    result: xr.Dataset, fit: WellFit, prepared: xr.Dataset, pool: str | None
) -> xr.Dataset:
    """Add the window that was chosen, the layers' coordinates, units and provenance."""
    if is_auto(prepared.attrs["window"]):
        start, end = prepared["window_start"].variable, prepared["window_end"].variable
        result["window_start"] = start.min(pool) if pool in start.dims else start
        result["window_end"] = end.max(pool) if pool in end.dims else end
    parameters = {
        "layer_method": "joint",
        **layer_parameters(fit.layers, fit.kind),
        "pool": pool,
        "dispersion": fit.dispersion,
        **fit.source.parameters(),
        **spectral_parameters(prepared),
    }
    resolution = {"resolution": (fit.layers.units, "thickness over which the value is an average")}
    variables = {**LAYER_VARIABLES, **SHARED_VARIABLES, **resolution, **BY_LEVEL, **BY_BIN}
    source = prepared.drop_dims(["depth", "frequency", "sample", "lag"])
    result = result.assign_coords(fit.layers.coords())
    return record_choices(describe(result, source, "interval_q", parameters, variables))
