"""Go through the layers of each gather, and lay out the results by layer and by pair."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.blocks import Inputs, map_kernel
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_attrs, flag_where
from xqattn.core.layers import Layers
from xqattn.core.options import is_auto, one_of
from xqattn.core.results import COMMON_DTYPES, common_values, describe, record_choices
from xqattn.core.types import Array
from xqattn.estimators.engine.band import FEWEST_BINS, Band
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.prepare import (
    is_live,
    level_builder,
    level_inputs,
    prepare_levels,
    spectral_parameters,
)
from xqattn.layers.checks import checked_switch, with_geometry_flag
from xqattn.layers.pairs.layer_pairs import (
    SLOPE_PER_INVERSE_Q,
    SLOPE_UNITS,
    as_slope,
    checked_members,
)
from xqattn.layers.pairs.pair_average import Evidence, LayerFit
from xqattn.layers.pairs.positioning import checked_pick_error
from xqattn.layers.pairs.taper_twin import taper_twin
from xqattn.layers.screening import is_spoilt
from xqattn.layers.source_drift import Source, drift_variance

#: Takes a layer's live levels and their rows in the gather. Returns the evidence, the levels'
#: further flags, and a function that gives a method's own variables from the finished mean.
LayerReader: TypeAlias = Callable[
    [Levels, Array], tuple[Evidence, Any, Callable[["LayerMean"], Mapping[str, Any]]]
]

# One layer in a hundred of uniform Q passes this score.
_SPLIT_SCORE = 2.576
_MOST_WEAK = 0.1
# A layer takes the flag of levels that carry more than this share of its weight.
_TELLING_SHARE = 0.25

_TRUTHS = ("conditional", "should_split", "pair_from_top", "pair_used")


@dataclass(frozen=True)
class Averaging:
    """The options that every mean of pairs has."""

    drop: tuple[str, ...]
    covariance: str
    pick_error: float
    debias: bool

    @classmethod
    def checked(
        cls, drop: Any, covariance: str, pick_error: Any, debias: Any, droppable: Collection[str]
    ) -> Averaging:
        """Check the options as the user gave them."""
        given = drop if isinstance(drop, list | tuple | set) else () if drop is None else (drop,)
        names = sorted({one_of("drop", name, droppable) for name in given})
        covariance = one_of("covariance", covariance, ("measured", "shared", "none"))
        return cls(
            tuple(names),
            covariance,
            checked_pick_error(pick_error),
            checked_switch("debias", debias),
        )

    def parameters(self) -> dict[str, Any]:
        """Return the result's attributes."""
        dropped = f"without {' and '.join(self.drop)} pairs" if self.drop else "no"
        return {
            "conditional": dropped,
            "covariance": self.covariance,
            "pick_error": self.pick_error,
            "debias": self.debias,
        }


@dataclass(frozen=True)
class LayerMean:
    """A layer's weights, which apply alike to effective, scattering and intrinsic attenuation."""

    fit: LayerFit
    weights: Array
    design: Array
    covariance: str

    def rate(self, evidence: Evidence) -> tuple[float, float]:
        """Return the mean 1/Q and its standard error."""
        if np.isnan(self.weights).any():
            return np.nan, np.nan
        variance = self.fit.variance(evidence, self.weights, self.design, self.covariance)
        return float(self.weights[0] @ evidence.ca), float(np.sqrt(variance))

    def slopes(self, evidence: Evidence, suffix: str = "") -> dict[str, Any]:
        """Return Q, the slope and its standard error, of the layer and of each pair."""
        differences = self.fit.pairs.differences
        delta_t, (rate, std) = differences @ evidence.time, self.rate(evidence)
        slope = as_slope(differences @ evidence.ca, delta_t)
        return {
            f"q{suffix}": _reciprocal(rate),
            f"slope{suffix}": SLOPE_PER_INVERSE_Q * rate,
            f"slope{suffix}_std": -SLOPE_PER_INVERSE_Q * std,
            f"pair_q{suffix}": SLOPE_PER_INVERSE_Q * _reciprocal(slope),
            f"pair_slope{suffix}": slope,
            f"pair_slope{suffix}_std": -as_slope(np.sqrt(evidence.variance(differences)), delta_t),
        }


def _reciprocal(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.divide(1.0, values)


def slope_variables(suffix: str, what: str) -> dict[str, tuple[str, str]]:
    """Describe what ``LayerMean.slopes`` returns."""
    by_layer = {
        f"q{suffix}": ("1", f"{what}Q"),
        f"slope{suffix}": (SLOPE_UNITS, f"{what}spectral slope"),
        f"slope{suffix}_std": (SLOPE_UNITS, f"standard error of the {what}spectral slope"),
    }
    by_pair = {
        f"pair_{key}": (unit, f"{text} of the pair") for key, (unit, text) in by_layer.items()
    }
    return {**by_layer, **by_pair}


def _shared_variables(units: str) -> dict[str, tuple[str, str]]:
    return {
        "top_time": ("s", "traveltime from the shot to the top of the layer"),
        "pairs_used": ("1", "pairs in the mean"),
        "conditional": ("1", "whether pairs were dropped on request"),
        "q_upper_half": ("1", "Q of the layer's upper half"),
        "q_lower_half": ("1", "Q of the layer's lower half"),
        "split_score": ("1", "1/Q of the lower half less the upper, in standard errors"),
        "should_split": ("1", "whether the halves differ at the 1% level"),
        "split_depth": (units, "best depth at which to split the layer"),
        **{name: SHARED_VARIABLES[name] for name in ("band_low", "band_high")},
        "pair_top": (units, "depth of the pair's upper level"),
        "pair_base": (units, "depth of the pair's lower level"),
        "pair_delta_t": ("s", "traveltime between the pair's levels"),
        "pair_from_top": ("1", "whether the pair holds the layer's top level"),
        "pair_used": ("1", "whether the pair counts in the layer's mean"),
    }


def survey_layers(
    spectra: xr.Dataset,
    wide: xr.Dataset,
    band: Band,
    layers: Layers,
    reader: Callable[..., LayerReader],
    averaging: Averaging,
    *,
    inputs: Inputs,
    variables: Mapping[str, tuple[str, str]],
    method: str,
    parameters: Mapping[str, Any],
    by_pair: bool,
    drift: float | None = None,
) -> xr.Dataset:
    """Average the pairs of every layer in every gather, lazily.

    ``reader`` is called once a gather, with its ``Levels`` and with ``inputs`` by keyword.
    """
    prepared, by_pair = prepare_levels(spectra, band), checked_switch("by_pair", by_pair)
    extra = {"noise_samples": spectra["noise_samples"]}
    if averaging.debias:
        extra |= taper_twin(spectra, wide)
    source = Source.of(spectra, drift)
    members = checked_members(layers, prepared["depth"].values)
    slots = np.maximum(members.sum(axis=1) - 1, 0)
    variables = {**variables, **_shared_variables(layers.units)}
    dtypes = {**COMMON_DTYPES, **dict.fromkeys(variables, float), "pair_flag": FLAG_DTYPE}
    dtypes |= {"pairs_used": np.int32, **dict.fromkeys(_TRUTHS, bool)}
    dtypes = {name: dtype for name, dtype in dtypes.items() if by_pair or not _by_pair(name)}
    kernel = partial(
        _survey_gather,
        build=level_builder(prepared),
        reader=reader,
        own=tuple(inputs),
        layers=layers,
        averaging=averaging,
        source=source,
        dtypes=dtypes,
    )
    result = map_kernel(
        kernel,
        {**level_inputs(prepared, extra), **inputs},
        {name: (("pair" if _by_pair(name) else "layer",), dtype) for name, dtype in dtypes.items()},
        sizes={"layer": slots.size, **({"pair": int(slots.sum())} if by_pair else {})},
        one_by_one=True,
    ).assign_coords(layers.coords())
    result = with_geometry_flag(result, spectra, layers)
    if by_pair:
        owner = np.repeat(np.arange(slots.size), slots)
        attrs = {"units": "1", "long_name": "position of the pair's layer"}
        result = result.assign_coords(pair_layer=("pair", owner, attrs))
        result.variables["pair_flag"].attrs = flag_attrs()
    if is_auto(prepared.attrs["window"]):
        result = result.assign({k: prepared[k].variable for k in ("window_start", "window_end")})
    parameters = {
        **spectral_parameters(prepared),
        "layers": layers.top,
        **averaging.parameters(),
        **source.parameters(),
        **parameters,
    }
    labels = prepared.drop_dims(["depth", "frequency", "sample"])
    variables = {**SHARED_VARIABLES, **variables}
    return record_choices(describe(result, labels, method, parameters, variables))


def _by_pair(name: str) -> bool:
    return name.startswith("pair_")


def _survey_gather(
    build: Callable[[Mapping[str, Array]], Levels],
    reader: Callable[..., LayerReader],
    own: tuple[str, ...],
    layers: Layers,
    averaging: Averaging,
    source: Source,
    dtypes: Mapping[str, Any],
    **arrays: Array,
) -> dict[str, Array]:
    levels = build({k: np.asarray(v)[None] for k, v in arrays.items() if k not in own})
    live, members = is_live(levels.flag), layers.members(levels.depth)
    slots = np.maximum(members.sum(axis=1) - 1, 0)
    out = {
        name: np.full(slots.sum() if _by_pair(name) else slots.size, np.nan)
        if dtype is float
        else np.zeros(slots.sum() if _by_pair(name) else slots.size, dtype)
        for name, dtype in dtypes.items()
    }
    out.get("pair_flag", np.empty(0))[:] = Flag.DEAD_TRACE
    out["flag"][:] = Flag.UNRESOLVED | flag_where((members & ~live).any(axis=1), Flag.DEAD_TRACE)
    solvable = np.flatnonzero((members & live).sum(axis=1) >= 2)
    if solvable.size == 0:
        return out
    read = reader(levels, **{name: arrays[name] for name in own})
    ends = np.interp([layers.top, layers.base], levels.depth[live], levels.time[live])
    out["top_time"], out["delta_t"] = ends[0], ends[1] - ends[0]
    for layer in solvable:
        rows = np.flatnonzero(members[layer] & live)
        found = _survey_layer(levels, rows, read, averaging, source, out["delta_t"][layer])
        # A dead level keeps its place among the pairs, so every gather has the same layout.
        place = slots[:layer].sum() + rows[1:] - members[layer].argmax() - 1
        for name in found.keys() & out.keys():
            out[name][place if _by_pair(name) else layer] = found[name]
    return out


def _survey_layer(
    gather: Levels,
    rows: Array,
    read: LayerReader,
    averaging: Averaging,
    source: Source,
    delta_t: float,
) -> dict[str, Any]:
    """Read one layer's levels over the band that all have, average its pairs, and judge that."""
    whole = ~is_spoilt(gather.flag[rows])
    usable = whole if whole.sum() >= 2 else np.ones(rows.size, bool)
    band = gather.band[rows[usable]].all(axis=0)
    if band.sum() < FEWEST_BINS:
        return {"flag": Flag.LOW_SIGNAL, "pair_flag": Flag.LOW_SIGNAL}
    levels = gather.take(rows, band=np.broadcast_to(band, (rows.size, band.size)))
    evidence, more_flags, own_values = read(levels, rows)
    weak = (levels.weak & band).sum(axis=-1) > _MOST_WEAK * band.sum()
    flag = levels.flag | flag_where(weak, Flag.LOW_SIGNAL) | more_flags
    fit = _conditioned(evidence, usable, flag, averaging.drop)
    mean = LayerMean(fit, *fit.mean(averaging.covariance), averaging.covariance)
    found = own_values(mean)
    from_drift = _drift_error(levels, mean.weights[0], rows / gather.time.size, source)
    slope_std = np.hypot(found["slope_std"], SLOPE_PER_INVERSE_Q * from_drift)
    rate, std = np.array([found["slope"], -slope_std]) / SLOPE_PER_INVERSE_Q
    layer_flag, span = _layer_flag(flag, mean.weights[0]), np.asarray(delta_t)
    return {
        **found,
        **common_values(rate * span, std * np.abs(span), span, layer_flag),
        **_split_test(fit),
        **_pair_values(fit, flag),
        "slope_std": slope_std,
        "pairs_used": fit.used.sum(),
        "conditional": fit.used.sum() < usable.sum() - 1,
        "band_low": levels.frequency[band][0],
        "band_high": levels.frequency[band][-1],
    }


def _drift_error(levels: Levels, weights: Array, progress: Array, source: Source) -> float:
    """Return the standard error that a drifting source adds to a weighted sum of the levels' CA."""
    power = np.sum((levels.amplitude / levels.amplitude.max()) ** 2 * levels.band, axis=0)
    period = power.sum() / (power @ levels.frequency)
    return source.drift_as_ca(period) * np.sqrt(drift_variance(weights, progress))


def _split_test(fit: LayerFit) -> dict[str, Any]:
    upper_rate, lower_rate, score, split_depth = fit.halves()
    return {
        "q_upper_half": _reciprocal(upper_rate),
        "q_lower_half": _reciprocal(lower_rate),
        "split_score": score,
        "should_split": abs(score) > _SPLIT_SCORE,
        "split_depth": split_depth,
    }


def _pair_values(fit: LayerFit, flag: Array) -> dict[str, Array]:
    evidence, upper, lower = fit.evidence, fit.pairs.upper, fit.pairs.lower
    apart = evidence.time[lower] - evidence.time[upper]
    gained = evidence.ca[lower] - evidence.ca[upper]
    return {
        "pair_top": evidence.depth[upper],
        "pair_base": evidence.depth[lower],
        "pair_delta_t": apart,
        "pair_from_top": fit.pairs.from_top,
        "pair_used": fit.used,
        "pair_flag": common_values(gained, 0 * gained, apart, flag[upper] | flag[lower])["flag"],
    }


def _conditioned(evidence: Evidence, usable: Array, flag: Array, drop: Collection[str]) -> LayerFit:
    logged = usable & (flag & Flag.BELOW_LOGS == 0)
    fit = LayerFit.of(evidence, logged if "below_logs" in drop and logged.sum() >= 2 else usable)
    if "outlying" in drop:
        fit = fit.without_outliers()
    return fit.without_unphysical() if "unphysical" in drop else fit


def _layer_flag(flag: Array, weights: Array) -> int:
    if np.isnan(weights).any():
        return Flag.UNRESOLVED | int(np.bitwise_or.reduce(flag))
    share = np.abs(weights) / np.abs(weights).sum()
    return sum(int(bit) for bit in Flag if share @ (flag & bit > 0) > _TELLING_SHARE)
