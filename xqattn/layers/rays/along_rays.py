"""``interval_q`` for sources far from the well, and for deviated wells."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xqattn.core.dataset import is_lazy
from xqattn.core.results import COMMON_DTYPES
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.likelihood import check_dispersion
from xqattn.estimators.engine.prepare import as_spectra
from xqattn.io.wells.layers import Tops
from xqattn.layers.checks import check_pool, checked_switch
from xqattn.layers.rays.reading import prepare_used, read_shots
from xqattn.layers.rays.survey import Survey, in_chunks
from xqattn.transforms.windows import Taper, Window

#: The common variables, as a kernel's outputs.
Q_BY_LAYER = {name: (("layer",), dtype) for name, dtype in COMMON_DTYPES.items()}


def along_rays(ds: xr.Dataset, layers: Tops | None, pool: str | None, **options: Any) -> xr.Dataset:
    """Do the work of ``interval_q``, with the time of each trace's ray in each layer."""
    survey = read_survey(ds, layers, () if pool is None else (pool,), **options)
    parameters = {"layer_method": "rays", "dispersion": options["dispersion"]}
    return survey.result(survey.fit, Q_BY_LAYER, "interval_q", parameters)


def read_survey(
    ds: xr.Dataset,
    layers: Tops | None,
    pool: tuple[str, ...],
    *,
    band: Band,
    window: Window,
    taper: Taper,
    var: str | None,
    dispersion: bool,
    evidence: bool = False,
    **options: Any,
) -> Survey:
    """Read CA on every trace that a ray explains. The options are those of ``Survey.of``."""
    spectra = as_spectra(in_chunks(ds), window, taper, var, band)
    for dim in pool:
        check_pool(dim, spectra)
    survey = Survey.of(
        spectra, layers, pool, evidence=checked_switch("evidence", evidence), **options
    )
    prepared = prepare_used(spectra, survey.use, band)
    readings = read_shots(prepared, survey.use, check_dispersion(dispersion, spectra), evidence)
    return survey.read(prepared, readings, is_lazy(ds))
