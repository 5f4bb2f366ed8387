"""How attenuation varies with the direction of the source."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag, flag_where
from xqattn.core.types import Array
from xqattn.estimators.engine.band import Band
from xqattn.io.wells.layers import Tops
from xqattn.layers.joint.curve import split_design
from xqattn.layers.rays.along_rays import Q_BY_LAYER, read_survey
from xqattn.layers.rays.fit import RayFit, q_values
from xqattn.layers.rays.paths import Design, Paths, ShotRays
from xqattn.layers.rays.pooling import trace_weights
from xqattn.layers.rays.reading import ENTRY_LEVELS
from xqattn.layers.rays.traces import WIDEST_ANGLE, Traces
from xqattn.offset.harmonics import (
    FEWEST_SHOTS,
    HARMONIC_VARIABLES,
    fit_harmonics,
    harmonic_terms,
    resolves_an_axis,
)
from xqattn.transforms.windows import Taper, Window

# A ray whose tangent is under this has no direction to speak of.
_LEAST_TANGENT = 0.01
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
    max_angle: float = WIDEST_ANGLE,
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
        if resolves_an_axis(harmonic_terms(known, np.ones(known.size))):
            return dims
    listed = np.unique(np.round(known) % 360)
    raise InputError(
        f"{known.size} shot(s) at azimuths of {', '.join(f'{a:g}' for a in listed[:12])}"
        f"{', …' * (listed.size > 12)}° cannot resolve an axis. That takes {FEWEST_SHOTS} shots or "
        "more, in five directions or more, over about half a circle. Add shots, or use interval_q."
    )


@dataclass(frozen=True)
class _Shots:
    """What each shot says of each layer, on (shot, layer), and NaN where it says nothing.

    ``untied`` is 1/Q from the layer's own levels, with no tie to the layers beside it. ``leak`` is
    what the rock above the first level may have added.
    """

    inverse_q: Array
    untied: Array
    variance: Array
    leak: Array
    azimuth: Array
    offset: Array


def _fit_ring(traces: Traces, fit: RayFit) -> dict[str, Any]:
    paths = Paths(traces, fit.grid)
    rates = fit.rates(traces, paths)
    found, shots = fit.findings(traces, paths, rates), _each_shot(traces, paths, fit.edges)
    names = (*HARMONIC_VARIABLES, "shift", "shift_variance")
    by_layer = {name: np.full(rates.value.size, np.nan) for name in names}
    for layer in np.flatnonzero(np.isfinite(rates.value)).tolist():
        at = np.flatnonzero(np.isfinite(shots.inverse_q[:, layer])), layer
        terms = harmonic_terms(shots.azimuth[at], shots.offset[at])
        if resolves_an_axis(terms):
            _untie_if_at_odds(shots, at, terms)
            values = shots.inverse_q[at], shots.variance[at], shots.leak[at]
            for name, value in fit_harmonics(terms, *values).items():
                by_layer[name][layer] = value
    found["flag"] |= flag_where(np.isnan(by_layer["axis"]), Flag.UNRESOLVED)
    shift, doubt = np.nan_to_num([by_layer["shift"], by_layer["shift_variance"]])
    found |= q_values(rates.value + shift, rates.variance + doubt, found)
    return found | by_layer | {"shot_inverse_q": shots.inverse_q, "shot_azimuth": shots.azimuth}


def _untie_if_at_odds(shots: _Shots, at: tuple[Array, int], terms: Array) -> None:
    """Where anisotropy changes inside a layer, the fit bends its neighbours. Undo that."""
    gap = shots.untied[at] - shots.inverse_q[at]
    if (
        np.isfinite(gap).all()
        and fit_harmonics(terms, gap, shots.variance[at], 0 * gap)["p_value"] < 0.05
    ):
        shots.inverse_q[at] = shots.untied[at]


def _each_shot(traces: Traces, paths: Paths, edges: Array) -> _Shots:
    """Fit each shot alone, less the pattern that the receivers and the beds give every shot."""
    every = list(Design(paths, edges).of_shots())
    one = np.ones((paths.depth.size, 1))
    by_layer = np.eye(edges.size)[np.searchsorted(edges[:-1], paths.depth, "right")]
    solvers = [_solver(traces, rays, one) for rays in every]
    total, weights = np.zeros((2, paths.depth.size))
    for rays, (solve, _) in zip(every, solvers, strict=True):
        weight, ca = trace_weights(traces, rays), traces.ca[rays.shot, rays.levels]
        left = ca - rays.seconds @ (solve @ ca)
        total[rays.levels] += weight * (left - np.average(left, weights=weight))
        weights[rays.levels] += weight
    pattern = total / np.where(weights > 0, weights, 1)
    shots = _Shots(*np.full((6, len(traces.ca), edges.size - 1), np.nan))
    # CA lowers the centroid of a power spectrum by 2π·CA times its variance.
    spread = np.mean([traces.extra["entry_spread"][rays.shot] for rays in every] or 1.0)
    excess, above = np.full((2, len(traces.ca)), np.nan)
    for rays, (solve, resolved) in zip(every, solvers, strict=True):
        at, shot = (rays.shot, rays.levels), rays.shot
        ca, (untied, alone) = traces.ca[at] - pattern[rays.levels], _solver(traces, rays, by_layer)
        inverse_q = solve @ ca
        shots.untied[shot] = np.where(alone, untied @ ca, np.nan)
        shots.inverse_q[shot] = np.where(resolved, inverse_q, np.nan)
        shots.variance[shot] = solve**2 @ (1 / trace_weights(traces, rays))
        shots.leak[shot], above[shot] = solve @ rays.above, max(rays.above[0], 1e-3)
        entry = -traces.extra["entry_centroid"][shot] / (2 * np.pi * spread)
        excess[shot] = entry - rays.seconds[:ENTRY_LEVELS].mean(axis=0) @ inverse_q
        shots.azimuth[shot], shots.offset[shot] = _bearings(traces, rays, np.abs(solve))
    if every:
        shots.leak[:] *= ((excess - np.nanmean(excess)) / above)[:, None]
    return shots


def _solver(traces: Traces, rays: ShotRays, constants: Array) -> tuple[Array, Array]:
    """Return the (layer, ray) matrix of weighted least squares, and the layers that it resolves."""
    root, layers = np.sqrt(trace_weights(traces, rays)), rays.seconds.shape[1]
    design = np.hstack([rays.seconds, constants[rays.levels]]) * root[:, None]
    # The small factor of a QR spares a square matrix of the levels.
    basis, factor = np.linalg.qr(design)
    solve, _, resolved = split_design(factor)
    return solve[:layers] @ basis.T * root, resolved[:layers]


def _bearings(traces: Traces, rays: ShotRays, say: Array) -> tuple[Array, Array]:
    """Return each layer's azimuth and offset, as means over the rays that have a say in it."""
    at, say = (rays.shot, rays.levels), say / (say.sum(axis=-1, keepdims=True) + 1e-300)
    turn = say @ np.nan_to_num(np.exp(1j * np.radians(traces.extra["azimuth"][at])))
    offset = say @ traces.offset[at]
    # Where no offset is recorded at all, the azimuths are taken at their word.
    overhead = (offset < _LEAST_TANGENT * (say @ traces.tvd[at])) & (traces.offset > 0).any()
    return np.where(overhead | (turn == 0), np.nan, np.degrees(np.angle(turn)) % 360), offset
