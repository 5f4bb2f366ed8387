"""Effective Q by layer, or as a regularised profile."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.layers import Layers
from xqattn.core.options import is_auto, one_of
from xqattn.core.results import COMMON_DTYPES, describe, record_choices
from xqattn.core.units import depth_units
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.likelihood import check_dispersion, wide_band
from xqattn.estimators.engine.prepare import (
    as_spectra,
    map_gathers,
    prepare_levels,
    spectral_parameters,
)
from xqattn.io.wells.layers import resolve_layers
from xqattn.layers.joint.well import WellFit
from xqattn.layers.pairs.pair_means import layer_means
from xqattn.layers.pairs.shared_levels import averaging_widths
from xqattn.transforms.windows import Taper, Window

_MOST_LAYERS = 500
_VARIABLES = {
    "top_time": ("s", "traveltime from the shot to the top of the layer"),
    "misfit": ("1", "RMS residual beyond the noise, over the RMS of the fitted arrival"),
    "phase_used": ("1", "1 if the phase was fitted, 0 if the amplitude alone"),
    "levels_used": ("1", "traces in the fit"),
    "levels_rejected": ("1", "live traces that the fit left out"),
}


def interval_q(
    ds: xr.Dataset,
    layers: ArrayLike | xr.DataArray | None = None,
    *,
    method: str = "joint",
    pool: str | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    dispersion: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Estimate effective Q by layer, or as a smooth profile, from all the levels at once.

    Level j has the spectrum g_j·S(f)·exp(−π·f·CA_j + 2i·f·CA_j·ln(f/f_r) − 2πi·f·τ_j) plus noise,
    with CA_j = Σ Δt/Q over the layers above it (Kjartansson, "Constant Q-wave propagation and
    attenuation"). The source S, each gain g and delay τ, and each Q are fitted by maximum
    likelihood. Levels that are unlike their neighbours are left out. Scatter and ripple beyond the
    noise widen the intervals.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, best its downgoing field, or the output of ``spectra``.
    layers : list of float, optional
        Tops in the dataset's length unit; the last layer ends at the deepest level. Without them
        the result is a profile whose smoothing the data choose.
    method : {"joint", "pairs"}
        ``"pairs"`` averages spectral ratios within each layer (Mateeva). It needs ``layers``.
    pool : str, optional
        A dim of repeated shots, to fit together. Each keeps its own source spectrum.
    band, window, taper, var, dispersion
        As for ``mle``.
    **options
        For ``method="pairs"``: ``drop``, ``covariance``, ``pick_error``, ``debias``, ``by_pair``.

    Returns
    -------
    xarray.Dataset
        By ``layer``, with coordinates ``top`` and ``base``: ``q`` with its 95% interval ``q_low``
        and ``q_high``; ``ca``, ``ca_std``, ``delta_t`` and ``top_time`` in seconds; ``flag``;
        ``misfit``; ``levels_used`` and ``levels_rejected``; and ``phase_used``, which is 0 if the
        phase contradicted the amplitude and was left out. A profile has a layer between each two
        levels, and ``resolution``, the thickness over which each value is an average.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.wang_five_layer()
    >>> ds.attn.interval_q([0, 200, 400, 600, 800]).q.values.round()
    array([ 40.,  60.,  20.,  80., 100.])
    >>> profile = ds.attn.interval_q().swap_dims(layer="top")
    >>> round(float(profile.q.sel(top=500)))
    20
    """
    if one_of("method", method, ("joint", "pairs")) == "pairs":
        if layers is None or pool is not None or dispersion is not True:
            raise InputError(
                "method='pairs' needs layers=, and has neither pool= nor dispersion=. "
                "Give the tops and drop those two, or use method='joint'."
            )
        return layer_means(ds, layers, band=band, window=window, taper=taper, var=var, **options)
    if options:
        raise InputError(
            f"The joint fit has no option {', '.join(options)}. drop, covariance, pick_error, "
            "debias and by_pair belong to method='pairs'."
        )
    spectra = as_spectra(ds, window, taper, var, band)
    dispersion, units = check_dispersion(dispersion, spectra), depth_units(spectra)
    _check_pool(pool, spectra)
    fitted = _layers(spectra, layers)
    prepared = prepare_levels(spectra, band, wide_band)
    dtypes = {**COMMON_DTYPES, "top_time": float, "misfit": float}
    dtypes |= {"levels_used": np.int32, "levels_rejected": np.int32}
    dtypes |= {"resolution": float} if layers is None else {}
    outputs: dict[str, Any] = {name: (("layer",), dtype) for name, dtype in dtypes.items()}
    outputs["phase_used"] = ((), np.int8)
    if is_auto(band):
        outputs |= dict.fromkeys(("band_low", "band_high"), ((), float))
    kernel = WellFit(fitted, layers is None, dispersion, averaging_widths(spectra))
    result = map_gathers(kernel, prepared, outputs, sizes={"layer": fitted.top.size}, pool=pool)
    if is_auto(spectra.attrs["window"]):
        start, end = spectra["window_start"].variable, spectra["window_end"].variable
        result["window_start"] = start.min(pool) if pool in start.dims else start
        result["window_end"] = end.max(pool) if pool in end.dims else end
    parameters = {
        "layer_method": "joint",
        "layers": "regularised profile" if layers is None else fitted.top,
        "pool": pool,
        "dispersion": dispersion,
        **spectral_parameters(prepared),
    }
    resolution = {"resolution": (units, "thickness over which the value is an average")}
    variables = {**_VARIABLES, **SHARED_VARIABLES, **resolution}
    source = spectra.drop_dims(["depth", "frequency", "sample"])
    result = result.assign_coords(fitted.coords())
    return record_choices(describe(result, source, "interval_q", parameters, variables))


def _check_pool(pool: str | None, spectra: xr.Dataset) -> None:
    extra = [dim for dim in spectra["spectrum"].dims if dim not in ("depth", "frequency")]
    if pool is not None and pool not in extra:
        raise InputError(
            f"pool={pool!r} is not a dim of repeats. "
            + (f"Choose from {extra}." if extra else "These traces have none, so drop it.")
        )


def _layers(spectra: xr.Dataset, layers: ArrayLike | xr.DataArray | None) -> Layers:
    depth = spectra["depth"].values.astype(float)
    if depth.size < 2:
        raise InputError("An interval needs two levels. Select more depths.")
    if layers is None:
        return Layers(depth[:-1], depth[1:], depth_units(spectra))
    resolved = resolve_layers(spectra, layers)
    if resolved.top.size > _MOST_LAYERS:
        raise InputError(
            f"{resolved.top.size} layers are more than a VSP can resolve, and the limit is "
            f"{_MOST_LAYERS}. Give fewer tops, or leave out layers= for a regularised profile."
        )
    return resolved
