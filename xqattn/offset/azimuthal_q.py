"""How attenuation varies with the direction of the source."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.io.wells.layers import Tops
from xqattn.layers.rays.along_rays import Q_BY_LAYER, read_survey
from xqattn.layers.rays.fit import RayFit, q_values
from xqattn.layers.rays.paths import Paths
from xqattn.layers.rays.traces import Traces
from xqattn.offset.harmonics import (
    FEWEST_SHOTS,
    HARMONIC_VARIABLES,
    fit_harmonics,
    harmonic_terms,
    resolves_an_axis,
)
from xqattn.offset.ring_shots import Shots, each_shot, without_term
from xqattn.transforms.windows import Taper, Window

_BY_SHOT = {
    "shot_inverse_q": ("1", "1/Q of the shot alone"),
    "shot_azimuth": ("degree", "direction of the source from the layer's levels"),
}


def azimuthal_q(
    ds: xr.Dataset,
    layers: Tops = "auto",
    *,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    dispersion: bool = True,
    velocity: xr.Dataset | None = None,
    max_angle: float | None = None,
) -> xr.Dataset:
    """Estimate how Q varies with azimuth, as aligned fractures make it do, from shots round a well.

    Each shot gives its own 1/Q by layer along rays, as in ``interval_q``. These are fitted with
    1/Q = mean + A·cos 2(φ − axis) + B·cos(φ − φ₁), and a term in offset if that varies. The cos φ
    term takes up dip and unrecorded deviation. Each shot has its own source spectrum, and what the
    ground under the shots could have leaked into A widens its error. All errors are scaled to the
    scatter between the shots.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP or its spectra, with ``source_azimuth`` in degrees: six shots or more, over about half
        a circle at least. Without ``offset`` the shots are taken to share their rays.
    layers : list of float, table, path or "auto"
        As for ``interval_q``.
    band, window, taper, var, dispersion, velocity, max_angle
        As for ``interval_q``.

    Returns
    -------
    xarray.Dataset
        The result of ``interval_q`` for the mean over azimuth. By ``layer`` it also has
        ``anisotropy`` (A) and ``axis`` (0 to 180°, where attenuation is greatest), each with its
        ``_std``; ``p_value``; and ``one_sided`` (B) with its azimuth. A is significant at 5% where
        it exceeds 1.96 errors. Elsewhere the axis is unknown, and 1.96 of its errors are 90°.
        ``shot_inverse_q`` and ``shot_azimuth`` hold the points that were fitted.

    Examples
    --------
    >>> import xqattn
    >>> ring = xqattn.examples.offset_survey(200, range(0, 360, 30), anisotropy=0.2, axis=60)
    >>> found = ring.attn.azimuthal_q([0, 500, 800, 1100])
    >>> (found.anisotropy * found.q).values.round(1), found.axis.values.round(-1)
    (array([0.2, 0.2, 0.2, 0.2]), array([60., 60., 60., 60.]))
    """
    if layers is None:
        raise InputError("azimuthal_q has no profile. Give layers= a list of tops, or 'auto'.")
    pool = _shot_dims(ds)
    spectral: dict[str, Any] = {"band": band, "window": window, "taper": taper, "var": var}
    rays: dict[str, Any] = {"velocity": velocity, "max_angle": max_angle, "drift": None}
    survey = read_survey(ds, layers, pool, dispersion=dispersion, **spectral, **rays)
    outputs: dict[str, Any] = Q_BY_LAYER | dict.fromkeys(HARMONIC_VARIABLES, (("layer",), float))
    outputs |= dict.fromkeys(_BY_SHOT, ((*pool, "layer"), float))
    kernel = partial(_fit_ring, fit=survey.fit)
    variables = HARMONIC_VARIABLES | _BY_SHOT
    return survey.result(kernel, outputs, "azimuthal_q", {"dispersion": dispersion}, variables)


def _shot_dims(ds: xr.Dataset) -> tuple[str, ...]:
    """Return the dims along which the azimuth varies, if it varies enough."""
    if "source_azimuth" not in ds.variables:
        raise InputError(
            "The shots have no source_azimuth. Give degrees clockwise from north, from the well to "
            "each source: ds.assign_coords(source_azimuth=('shot', degrees))."
        )
    azimuth = ds["source_azimuth"].reset_coords(drop=True)
    units = str(azimuth.attrs.get("units", "degree")).strip().lower()
    in_degrees = units.startswith(("deg", "°"))
    if azimuth.dtype.kind not in "fiu" or "time" in azimuth.dims or not in_degrees:
        raise InputError("source_azimuth must be degrees, one number a trace at most. Convert it.")
    dims = tuple(str(dim) for dim in azimuth.dims if dim != "depth")
    values = azimuth.transpose(*dims, ...).compute(scheduler="synchronous").values
    by_level = values.reshape(-1, azimuth.sizes.get("depth", 1)).T
    for level in by_level:
        known = level[np.isfinite(level)].astype(float)
        if resolves_an_axis(harmonic_terms(known)):
            return dims
    listed = np.unique(np.round(known) % 360)
    raise InputError(
        f"{known.size} shot(s) at azimuths of {', '.join(f'{a:g}' for a in listed[:12])}"
        f"{', …' * (listed.size > 12)}° cannot resolve an axis. That takes {FEWEST_SHOTS} shots or "
        "more, in five directions or more, over about half a circle. Add shots, or use interval_q."
    )


def _fit_ring(traces: Traces, fit: RayFit) -> dict[str, Any]:
    paths = Paths(traces, fit.grid)
    shots = each_shot(traces, paths, fit.edges)
    names = (*HARMONIC_VARIABLES, "shift", "mean", "mean_variance")
    by_layer = {name: np.full(fit.layers.top.size, np.nan) for name in names}
    for layer in range(fit.layers.top.size):
        for name, value in _fit_layer(shots, layer, by_layer).items():
            by_layer[name][layer] = value
    term = np.nan_to_num(by_layer["anisotropy"] * np.exp(2j * np.radians(by_layer["axis"])))
    rates = fit.rates(without_term(traces, paths, fit.edges, term), paths)
    found = fit.findings(traces, paths, rates)
    found["flag"] |= flag_where(np.isnan(by_layer["axis"]), Flag.UNRESOLVED)
    mean = rates.value + np.nan_to_num(by_layer["shift"])
    # The pooled fit feels a term that another layer left unresolved, and the single shots do not.
    doubt = np.nan_to_num(by_layer["mean_variance"] + (mean - by_layer["mean"]) ** 2)
    found |= q_values(mean, rates.variance + doubt, found)
    return found | by_layer | {"shot_inverse_q": shots.inverse_q, "shot_azimuth": shots.azimuth}


def _fit_layer(shots: Shots, layer: int, above: dict[str, Array]) -> dict[str, float]:
    """Fit one layer, given those above it, and leave the fitted values in ``shots``."""
    at = np.flatnonzero(np.isfinite(shots.inverse_q[:, layer])), layer
    response, variance = shots.response[at], shots.variance[at]
    terms = harmonic_terms(shots.azimuth[at], shots.offset[at], response[:, layer])
    if not resolves_an_axis(terms):
        return {}
    # Where anisotropy changes inside a layer, a fit that ties the layers bends the next one.
    gap = shots.untied[at] - shots.inverse_q[at]
    if np.isfinite(gap).all() and fit_harmonics(terms, gap, variance, [])["p_value"] < 0.05:
        shots.inverse_q[at] += gap
    # In a deviated well the rays turn from level to level, and so does their loss further up.
    size, error, axis = (np.nan_to_num(above[n]) for n in ("anisotropy", "anisotropy_std", "axis"))
    turned = response * np.exp(-2j * np.radians(axis))
    shots.inverse_q[at] -= turned.real @ size
    suspects = [shots.leak[at], turned.real @ error, turned.imag @ error]
    return fit_harmonics(terms, shots.inverse_q[at], variance, suspects)
