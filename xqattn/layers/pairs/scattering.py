"""Intrinsic Q by subtracting the scattering that the logs predict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag, flag_where
from xqattn.core.mixing import averaging_widths
from xqattn.core.options import one_of
from xqattn.core.provenance import was_applied
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.prepare import is_live
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.layers.pairs.elastic_twin import ElasticTwin
from xqattn.layers.pairs.layer_pairs import SLOPE_UNITS
from xqattn.layers.pairs.layer_survey import (
    Averaging,
    LayerMean,
    LayerReader,
    slope_variables,
    survey_layers,
)
from xqattn.layers.pairs.level_lines import LevelLines
from xqattn.layers.pairs.own_pulse import Windowing
from xqattn.layers.pairs.pair_average import Evidence
from xqattn.layers.pairs.pair_means import effective_evidence
from xqattn.layers.pairs.positioning import neighbour_steps, position_variance
from xqattn.layers.pairs.taper_twin import narrow_and_wide
from xqattn.modelling.calibration import LogColumn
from xqattn.transforms.windows import Taper, Window

# Strain follows pressure across an interface, but for a gain that no slope sees.
_SENSORS = {
    **dict.fromkeys(("displacement", "velocity"), "displacement"),
    **dict.fromkeys(("pressure", "strain", "strain_rate"), "pressure"),
}
_LEAST_LOGGED = 0.5
_SQUARED = f"({SLOPE_UNITS})^2"
_VARIABLES = {
    **slope_variables("", "intrinsic "),
    **slope_variables("_effective", "effective "),
    **slope_variables("_scattering", "scattering "),
    "scattering_share": ("1", "share of the effective attenuation that scattering causes"),
    "scattering_ratio": ("1", "median size of scattering over intrinsic attenuation by pair"),
    "mse_corrected": (_SQUARED, "mean square error of the intrinsic slope"),
    "mse_uncorrected": (_SQUARED, "mean square error of the effective slope, taken as intrinsic"),
    "logged": ("1", "share of the layer that the sonic measured"),
    "total_field": ("1", "1 if the model held upgoing waves, 0 if not"),
    "pair_scattering_share": ("1", "share of the pair's attenuation that scattering causes"),
    "pair_mse_corrected": (_SQUARED, "mean square error of the pair's intrinsic slope"),
    "pair_mse_uncorrected": (_SQUARED, "mean square error of the pair's effective slope"),
}


def subtract_scattering(
    ds: xr.Dataset,
    logs: xr.Dataset,
    layers: Tops,
    *,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    sensor: str | None = None,
    var: str | None = None,
    field: str = "auto",
    drop: str | Sequence[str] = (),
    covariance: str = "measured",
    pick_error: float | None = None,
    debias: bool = True,
    seed: int = 0,
    by_pair: bool = True,
) -> xr.Dataset:
    """Estimate intrinsic Q by taking the slopes of an absorption-free model off the VSP's.

    For each pair, S = S_eff − S_sc and Var(S) = Var(S_eff) + Var(S_sc), where S = −27.29/Q in
    dB/Hz/s. S_sc comes from the same window and band of a VSP modelled from the logs (Mateeva,
    "Quantifying the uncertainties in absorption estimates from VSP spectral ratios", equations
    2, 13, 17 and 18). The correction is of first order, and the intervals are wide to match.
    This is what ``intrinsic_q(logs, layers=, method="subtract")`` runs.

    Parameters
    ----------
    ds : xarray.Dataset
        A zero-offset VSP, best its downgoing field, or the output of ``spectra``.
    logs : xarray.Dataset
        ``vp`` (m/s) and ``density`` (kg/m³) on ``depth``. They are calibrated to the picks.
    layers : list of float, table or path
        Tops, in the VSP's length unit. The last layer ends at the deepest level.
    band, window, taper, var
        As for ``srm``.
    sensor : {"displacement", "velocity", "pressure", "strain", "strain_rate"}, optional
        The default is the dataset's ``sensor`` attribute, or else a geophone.
    field : {"auto", "total", "down"}
        What the traces hold. ``"auto"`` is ``"down"`` after ``separate``, and otherwise the
        field whose model is the more like the data.
    drop : "unphysical", "outlying", "below_logs" or several
        Pairs to leave out, which makes the estimate ``conditional``. See ``layer_means``.
    covariance : {"measured", "shared", "none"}
        See ``layer_means``.
    pick_error : float, optional
        Standard error of a pick, and so of a receiver's place among the beds, in seconds. The
        default is half a sample.
    debias : bool
        Take the bias from the taper and from noise off the effective slopes.
    seed : int
        Seed of the random reflectivity beyond the logs.
    by_pair : bool
        False leaves out the variables on ``pair``.

    Returns
    -------
    xarray.Dataset
        What ``layer_means`` returns, for intrinsic attenuation. Also ``q_effective`` and
        ``q_scattering`` with their slopes, ``scattering_share``, and ``mse_corrected`` beside
        ``mse_uncorrected``. Each has a twin named ``pair_...`` on the dim ``pair``.

    Examples
    --------
    >>> import xqattn
    >>> earth = xqattn.examples.thin_bedded_earth([0], [40], base=1100)
    >>> ds = xqattn.model_vsp(earth, range(300, 801, 20), xqattn.wavelets.ricker(40), 0.6)
    >>> result = subtract_scattering(ds, xqattn.examples.synthetic_logs(earth), [300], var="down")
    >>> bool(result.q_low < 40 < result.q_high), bool(result.q_effective < result.q)
    (True, True)
    """
    one_of("field", field, ("auto", "total", "down"))
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed={seed!r} must be a whole number, 0 or more.")
    spectra, wide = narrow_and_wide(ds, window, taper, var)
    if sensor is None:
        sensor = spectra.attrs.get("sensor", "velocity")
    if field == "auto" and was_applied(spectra, "separate"):
        field = "down"
    if pick_error is None:
        pick_error = spectra.attrs["dt"] / 2
    droppable = ("unphysical", "outlying", "below_logs")
    averaging = Averaging.checked(drop, covariance, pick_error, debias, droppable)
    resolved = resolve_layers(spectra, layers)
    log_base = _checked_base(logs, spectra)
    subtraction = _Subtraction(
        logs=logs.compute(),
        log_base=log_base,
        metres=metres_per_unit(spectra),
        windowing=Windowing.of(spectra),
        sensor=_SENSORS[one_of("sensor", sensor, _SENSORS)],
        field=field,
        half_widths=averaging_widths(spectra),
        pick_error=averaging.pick_error,
        seed=seed,
    )
    return survey_layers(
        spectra,
        wide,
        band,
        resolved,
        subtraction.reader,
        averaging,
        inputs={"pulses": (spectra["spectrum"].rename(frequency="_bin"), ("depth", "_bin"))},
        variables=_VARIABLES,
        method="intrinsic_q",
        parameters={"intrinsic_method": "subtract", "sensor": sensor, "field": field, "seed": seed},
        by_pair=by_pair,
    )


def _checked_base(logs: xr.Dataset, spectra: xr.Dataset) -> float:
    top, base = LogColumn.from_logs(logs).span
    metres, (first, last) = metres_per_unit(spectra), spectra["depth"].values[[0, -1]]
    if base <= first * metres or top >= last * metres:
        raise InputError(
            f"The logs span {top / metres:g} to {base / metres:g} {depth_units(spectra)} and the "
            f"levels {first:g} to {last:g}, so they share no depth. Check the units of both."
        )
    return base


@dataclass(frozen=True)
class _Subtraction:
    """All that is the same for every gather."""

    logs: xr.Dataset
    log_base: float
    metres: float
    windowing: Windowing
    sensor: str
    field: str
    half_widths: tuple[float, ...]
    pick_error: float
    seed: int

    def reader(self, gather: Levels, pulses: Array) -> LayerReader:
        live = np.flatnonzero(is_live(gather.flag))
        levels = gather.take(live)
        twin = ElasticTwin.model(
            levels, self.metres, self.logs, self.log_base, self.windowing, self.sensor, self.seed
        )
        for half_width in self.half_widths:
            twin = twin.averaged(levels.depth, half_width)
        total = self.field == "total"
        if self.field == "auto":
            total = twin.holds_upgoing(levels, pulses[live])
        return partial(self._read, twin=twin, live=live, pulses=pulses, total=total)

    def _read(
        self,
        levels: Levels,
        rows: Array,
        twin: ElasticTwin,
        live: Array,
        pulses: Array,
        total: bool,
    ) -> tuple[Evidence, Any, Any]:
        at = np.searchsorted(live, rows)
        time = twin.time[at]
        effective = effective_evidence(levels, self.pick_error)
        lines = LevelLines.fit(twin.arrivals(levels, at, pulses[rows], total))
        upper, lower = neighbour_steps(time, self.pick_error)
        step = lines.ca[lower] - lines.ca[upper]
        misplaced = position_variance(
            step, time[lower] - time[upper], 0 * step, self.pick_error, time.size
        )
        scattering = replace(effective, ca=lines.ca, lines=(lines,), other_variance=misplaced)
        # An echo from under the logs must come back before the window ends.
        window_end = levels.window_starts[0] + levels.dt * (levels.tapers.shape[-1] - 1)
        flag = flag_where(2 * (twin.log_end - time) < window_end, Flag.BELOW_LOGS)
        logged = np.ptp(twin.logged_time[at]) / np.ptp(time)
        nearby = np.gradient(twin.logged_time[at]) / np.gradient(time)
        flag |= flag_where(np.minimum(nearby, logged) < _LEAST_LOGGED, Flag.UNRESOLVED)
        facts = {"logged": logged, "total_field": total}
        return effective.less(scattering), flag, partial(_shares, effective, scattering, facts)


def _shares(
    effective: Evidence, scattering: Evidence, facts: dict[str, Any], mean: LayerMean
) -> dict[str, Any]:
    found = {
        **mean.slopes(effective.less(scattering)),
        **mean.slopes(effective, "_effective"),
        **mean.slopes(scattering, "_scattering"),
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        for of in ("", "pair_"):
            bias = found[f"{of}slope_scattering"]
            found[f"{of}scattering_share"] = np.divide(bias, found[f"{of}slope_effective"])
            found[f"{of}mse_corrected"] = found[f"{of}slope_std"] ** 2
            found[f"{of}mse_uncorrected"] = found[f"{of}slope_effective_std"] ** 2 + bias**2
        ratio = np.abs(found["pair_slope_scattering"] / found["pair_slope"])[mean.fit.used]
    known = ratio[~np.isnan(ratio)]
    return {**found, **facts, "scattering_ratio": np.median(known) if known.size else np.nan}
