"""Q from the drift between sonic and VSP times, which owes nothing to amplitudes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import by_depth
from xqattn.core.errors import InputError
from xqattn.core.flags import Flag, flag_where
from xqattn.core.layers import Layers
from xqattn.core.options import is_auto, positive
from xqattn.core.results import COMMON_DTYPES, common_values, describe
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.likelihood import check_dispersion
from xqattn.estimators.engine.prepare import (
    as_spectra,
    is_live,
    map_gathers,
    prepare_levels,
    spectral_parameters,
)
from xqattn.io.wells.las.logs import as_logs
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.layers.checks import with_geometry_flag
from xqattn.layers.interval_q import interval_q
from xqattn.layers.joint.cells import Cells, places_of
from xqattn.layers.joint.curve import fit_curve
from xqattn.layers.joint.readings import Readings
from xqattn.layers.joint.stacking import weighted_means
from xqattn.layers.sonic_drift import Drift
from xqattn.modelling.blocking import integrate_to
from xqattn.modelling.calibration import LogColumn
from xqattn.modelling.constant_q import SONIC_FREQUENCY
from xqattn.processing.geometry import offset_and_drop
from xqattn.transforms.windows import Window

_FEWEST_LEVELS = 4
# Standard errors, as shares: of the thin beds' delay, since a log blurs some beds and invents
# others; and of the time across a gap in the log.
_BED_ERROR, _GAP_ERROR = 0.3, 0.05
_LEAST_LOGGED = 0.5
_BY_LAYER = {
    "top_time": ("s", "traveltime from the shot to the top of the layer"),
    "logged": ("1", "share of the layer that the sonic measured"),
}
_BY_LEVEL = {
    "drift": ("s", "VSP time less sonic time"),
    "drift_fitted": ("s", "drift of the fitted layers and the thin beds"),
    "drift_scattering": ("s", "drift that the logged thin beds cause"),
}
_BY_GATHER = {"vsp_frequency": ("Hz", "frequency of the VSP times")}


def drift_q(
    ds: xr.Dataset,
    logs: Any,
    layers: Tops = "auto",
    *,
    sonic_frequency: float = SONIC_FREQUENCY,
    sonic_error: float = 0.01,
    window: Window = "auto",
    var: str | None = None,
) -> xr.Dataset:
    """Estimate intrinsic Q from how far the VSP falls behind the sonic log.

    Absorption makes low frequencies slower. Across a layer, the phase at the VSP's frequency f
    lags the sonic at f_s by Δt·ln(f_s/f)/(π·Q) (Kjartansson, "Constant Q-wave propagation and
    attenuation"). Thin beds delay it too; that part is predicted from the logs and taken off.
    No amplitude is used, so this checks the other methods. It assumes that Q is the same from f to
    f_s, and a sonic that reads 1% slow takes about 5.5 off 1000/Q, so the intervals are wide.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP near zero offset, with its total or downgoing field, or the output of ``spectra``.
    logs : xarray.Dataset, table or path
        ``vp`` (m/s) as logged, not yet corrected to check shots, and ``density`` if there is one.
    layers : list of float, table, path or "auto"
        As for ``interval_q``, which chooses the tops for ``"auto"``.
    sonic_frequency : float
        Frequency of the sonic tool in Hz.
    sonic_error : float
        Standard error of the sonic's time across a layer, as a share of it.
    window, var
        As for ``srm``.

    Returns
    -------
    xarray.Dataset
        By ``layer``: ``q`` with its 95% interval, ``ca``, ``ca_std``, ``delta_t``, ``top_time``,
        ``flag`` and ``logged``. On ``depth``, in seconds: ``drift``, ``drift_fitted``, and the
        thin beds' part ``drift_scattering``. Also ``vsp_frequency`` in Hz.

    Examples
    --------
    >>> import xqattn
    >>> earth = xqattn.examples.thin_bedded_earth([0, 600], [30, 60], base=1100, contrast=0.02)
    >>> ds = xqattn.model_vsp(earth, range(200, 1001, 20), xqattn.wavelets.ricker(40), 0.7)
    >>> ds.attn.drift_q(earth, [200, 600]).q.values.round(-1)
    array([30., 60.])
    """
    sonic_frequency = positive("sonic_frequency", sonic_frequency, "Hz")
    if sonic_error != 0:
        sonic_error = positive("sonic_error", sonic_error, "shares of 1, such as 0.01")
    spectra = as_spectra(ds, window, "auto", var)
    check_dispersion(True, spectra)
    column = _checked_logs(as_logs(logs, ds), spectra, sonic_frequency)
    resolved = resolve_layers(spectra, interval_q(spectra, "auto") if is_auto(layers) else layers)
    prepared = prepare_levels(spectra, "auto")
    outputs: dict[str, Any] = {name: (("layer",), dtype) for name, dtype in COMMON_DTYPES.items()}
    for names, dims in ((_BY_LAYER, ("layer",)), (_BY_LEVEL, ("depth",)), (_BY_GATHER, ())):
        outputs |= dict.fromkeys(names, (dims, float))
    offset, drop = (by_depth(array, spectra) for array in offset_and_drop(spectra))
    result = map_gathers(
        _DriftFit(resolved, column, metres_per_unit(spectra), sonic_frequency, sonic_error),
        prepared,
        outputs,
        sizes={"layer": resolved.top.size},
        extra={"offset": offset, "drop": drop},
    )
    result = with_geometry_flag(result, spectra, resolved).assign_coords(resolved.coords())
    parameters = {
        "layers": resolved.top,
        "sonic_frequency": sonic_frequency,
        "sonic_error": sonic_error,
        **spectral_parameters(prepared),
    }
    source = spectra.drop_dims(["depth", "frequency", "sample"])
    return describe(result, source, "drift_q", parameters, _BY_LAYER | _BY_LEVEL | _BY_GATHER)


def _checked_logs(logs: xr.Dataset, spectra: xr.Dataset, sonic_frequency: float) -> LogColumn:
    if sonic_frequency < 1000:
        raise InputError(
            f"sonic_frequency={sonic_frequency:g} is no sonic tool's. Give it in Hz, such as 12500."
        )
    column = LogColumn.from_logs(logs)
    (top, base), depth = np.divide(column.span, metres_per_unit(spectra)), spectra["depth"].values
    if np.sum((depth >= top) & (depth <= base)) < _FEWEST_LEVELS:
        raise InputError(
            f"The logs span {top:g} to {base:g} {depth_units(spectra)} and the levels {depth[0]:g} "
            f"to {depth[-1]:g}, and drift needs {_FEWEST_LEVELS} levels in the logs. Check the "
            "units of both."
        )
    return column


@dataclass(frozen=True)
class _DriftFit:
    """The kernel of ``drift_q``."""

    layers: Layers
    column: LogColumn
    metres: float
    sonic_frequency: float
    sonic_error: float

    def __call__(self, gather: Levels) -> dict[str, Any]:
        """Time the levels in the logs, fit their drift, and add the errors of the logs."""
        top, base = np.divide(self.column.span, self.metres)
        logged = (gather.depth >= max(top, self.layers.top[0])) & (gather.depth <= base)
        live = is_live(gather.flag) & np.isfinite(gather.extra["drop"] + gather.extra["offset"])
        if (rows := np.flatnonzero(logged & live)).size < _FEWEST_LEVELS:
            blank = np.full(self.layers.top.size, np.nan)
            unknown = dict.fromkeys([*_BY_LAYER, *_BY_GATHER, *_BY_LEVEL], np.nan)
            return common_values(blank, blank, blank, Flag.UNRESOLVED | Flag.DEAD_TRACE) | unknown
        drift = Drift.of(gather.take(rows), self.column, self.metres)
        edges = np.clip(self.layers.edges, *drift.depth[[0, -1]])
        cells = Cells(edges, np.interp(edges, drift.depth, drift.sonic))
        # CA = lag·π / ln(f_s/f)
        to_ca = np.pi / np.log(self.sonic_frequency / drift.frequency)
        design = cells.design(drift.depth, drift.sonic)
        curve = fit_curve(self._readings(drift, design, to_ca))

        surveyed = np.clip(self.layers.edges, *gather.depth[[0, -1]])
        share = self._logged_share(surveyed)
        std = np.sqrt(curve.variance + to_ca**2 * self._variance_of_logs(drift, cells, share))
        flag = flag_where(~curve.resolved | (share < _LEAST_LOGGED), Flag.UNRESOLVED)
        flag |= flag_where((share < _LEAST_LOGGED) & (self.layers.base > base), Flag.BELOW_LOGS)
        flag |= flag_where(drift.used.mean() < 2 / 3, Flag.POOR_FIT)
        times = Cells.of_layers(surveyed, gather.depth[live], gather.time[live]).times
        seconds = np.where(curve.resolved, np.diff(times), np.nan)
        fitted = design @ (curve.inverse_q * curve.resolved) / to_ca + drift.beds
        return {
            **common_values(curve.inverse_q * seconds, std * np.abs(seconds), np.diff(times), flag),
            **_by_level(drift, fitted, rows, gather.depth.size),
            "top_time": times[:-1],
            "logged": share,
            "vsp_frequency": drift.frequency,
        }

    def _variance_of_logs(self, drift: Drift, cells: Cells, share: Array) -> Array:
        """Return the variance of each layer's lag a second, from the sonic, beds and gaps."""
        delay = np.diff(np.interp(cells.edges, drift.depth, drift.beds))
        beds = delay / (np.diff(cells.times) + 1e-300)
        return self.sonic_error**2 + (_BED_ERROR * beds) ** 2 + (_GAP_ERROR * (1 - share)) ** 2

    def _readings(self, drift: Drift, design: Array, to_ca: float) -> Readings:
        """Express the drift that the beds leave as CA, and average it down to a few places."""
        used, variance = drift.used, to_ca**2 * drift.variance[drift.used]
        place = np.unique(places_of(drift.depth[used], self.layers.top), return_inverse=True)[1]
        mean = weighted_means(place, 1 / variance)
        noise = np.diag(mean**2 @ variance)
        return Readings(
            ca=mean @ (to_ca * (drift.lag - drift.beds)[used]),
            time=mean @ drift.sonic[used],
            depth=mean @ drift.depth[used],
            design=mean @ design[used],
            constants=np.ones((len(noise), 1)),
            noise=noise,
            own_noise=noise,
            residual=np.zeros((len(noise), 1)),
            freedom=1.0,
            levels=np.bincount(place),
            period=1 / drift.frequency,
        )

    def _logged_share(self, edges: Array) -> Array:
        logged = integrate_to(self.column.tops, self.column.logged, edges * self.metres)
        return np.diff(logged) / (np.diff(edges) * self.metres + 1e-300)


def _by_level(drift: Drift, fitted: Array, rows: Array, levels: int) -> dict[str, Array]:
    values = np.full((len(_BY_LEVEL), levels), np.nan)
    values[:, rows] = drift.lag - np.median((drift.lag - fitted)[drift.used]), fitted, drift.beds
    return dict(zip(_BY_LEVEL, values, strict=True))
