"""Map a fit along rays over labelled shots, and describe its result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs, map_kernel
from xqattn.core.dataset import is_lazy
from xqattn.core.flags import FLAG_DTYPE
from xqattn.core.mixing import averaging_widths
from xqattn.core.options import is_auto
from xqattn.core.results import describe, record_choices
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.prepare import spectral_parameters
from xqattn.io.wells.las.logs import as_logs
from xqattn.io.wells.layers import Tops
from xqattn.layers.checks import with_geometry_flag
from xqattn.layers.joint.cells import fine_edges
from xqattn.layers.joint.evidence import BY_BIN, BY_LEVEL
from xqattn.layers.layering import LAYER_VARIABLES, chosen_layers, layer_parameters, starting_layers
from xqattn.layers.rays.fit import RayFit
from xqattn.layers.rays.paths import Grid, velocity_edges
from xqattn.layers.rays.traces import (
    READING_SIZES,
    WIDEST_ANGLE,
    WIDEST_SV_ANGLE,
    Traces,
    use_attrs,
    use_before_reading,
)
from xqattn.layers.rays.velocity import given_slowness
from xqattn.layers.source_drift import Source
from xqattn.processing.geometry import WAVES, is_shear, offset_and_tvd, source_depth
from xqattn.processing.pick import picked_waves
from xqattn.processing.repeats.layout import record_numbers

# Traces in memory are cut into chunks of this size, so that their spectra never exist all at once.
_CHUNK_BYTES = 2**24
_FIELDS = {field.name for field in dataclasses.fields(Traces)}
_CHOICES = ("band_low", "band_high", "window_start", "window_end")
_VARIABLES = {
    "levels_too_wide": ("1", "traces left out for the angle of their rays"),
    "model_velocity": ("m/s", "velocity of the rays' model, up to the next level or the datum"),
    "top_time": ("s", "vertical traveltime from the datum to the top of the layer"),
    "delta_t": ("s", "vertical traveltime across the layer"),
}


def in_chunks(ds: xr.Dataset) -> xr.Dataset:
    """Return a large survey in memory as a lazy one, with whole gathers in each chunk."""
    whole = ("depth", "time", "frequency", "sample", "lag", "component")
    dims = [dim for dim in ds.dims if dim not in whole]
    if is_lazy(ds) or not dims or ds.nbytes < 4 * _CHUNK_BYTES:
        return ds
    dim = max(dims, key=lambda dim: ds.sizes[dim])
    step = max(ds.sizes[dim] * _CHUNK_BYTES // ds.nbytes, 1)
    return ds.chunk({dim: step}).assign_coords(ds.coords)


@dataclass(frozen=True)
class Survey:
    """The shots of a verb that fits along rays.

    Attributes
    ----------
    pool : tuple of str
        The dims whose shots are fitted together.
    use : xarray.DataArray
        Which traces are worth reading.
    readings : xarray.Dataset
        What ``read`` kept of each trace.
    """

    spectra: xr.Dataset
    fit: RayFit
    pool: tuple[str, ...]
    use: xr.DataArray
    parameters: Mapping[str, Any]
    readings: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)

    @classmethod
    def of(
        cls,
        spectra: xr.Dataset,
        layers: Tops | None,
        pool: tuple[str, ...],
        *,
        velocity: Any,
        max_angle: float | None,
        drift: float | None,
        evidence: bool = False,
        moved: Any = False,
    ) -> Survey:
        """Check the arguments, and lay out the model's cells. It reads no traces."""
        resolved, kind = starting_layers(spectra, layers)
        metres, velocity = metres_per_unit(spectra), as_logs(velocity, spectra)
        depth = spectra["depth"].values.astype(float) * metres
        tops = resolved.top * metres if kind == "given" else depth[:0]
        edges = velocity_edges(depth, tops)
        shear = bool(is_shear(spectra).any())
        sv = bool((picked_waves(spectra) == WAVES.index("SV")).all())
        averaged = np.array(averaging_widths(spectra)) * metres
        grid = Grid(depth, edges, given_slowness(velocity, edges, shear), tops, averaged)
        fit = RayFit(resolved, kind, grid, Source.of(spectra, drift), evidence, shear, sv)
        if max_angle is None:
            max_angle = WIDEST_SV_ANGLE if sv else WIDEST_ANGLE
        use = use_before_reading(spectra, max_angle, resolved.top[0], moved)
        return cls(spectra, fit, pool, use, {"velocity": velocity, "max_angle": max_angle})

    def read(self, prepared: xr.Dataset, readings: xr.Dataset, lazy: bool) -> Survey:
        """Take the shots' readings, and choose the tops from them if that was asked for."""
        if is_auto(prepared.attrs["window"]):
            ends = {name: prepared[name].variable for name in ("window_start", "window_end")}
            readings = readings.assign(ends)
        if "data_spectrum" in readings:
            readings = readings.assign({n: readings[n].mean(self.pool) for n in BY_BIN})
        if not lazy or self.fit.kind == "chosen":
            readings = readings.compute()
        survey = replace(self, spectra=prepared, readings=readings)
        if self.fit.kind != "chosen":
            return survey
        edges = fine_edges(prepared["depth"].values.astype(float))
        layers = chosen_layers(self.fit.layers, edges, partial(survey.map, self.fit.fine_problem))
        readings = readings.chunk() if lazy else readings
        return replace(survey, fit=replace(self.fit, layers=layers), readings=readings)

    def map(
        self, kernel: Callable[[Traces], Mapping[str, Any]], outputs: Outputs, sizes: dict[str, int]
    ) -> xr.Dataset:
        """Call a kernel with the traces of each pool."""
        spectra = self.spectra
        offset, tvd = offset_and_tvd(spectra)
        record = record_numbers(spectra)
        labels = {"offset": offset, "tvd": tvd, "source_depth": source_depth(spectra)}
        arrays = {name: values + 0 * tvd.fillna(0) for name, values in labels.items()}
        arrays["record"] = xr.zeros_like(spectra["depth"].reset_coords(drop=True), float) + record
        if "source_azimuth" in spectra.variables and spectra["source_azimuth"].dtype.kind in "fiu":
            arrays["azimuth"] = spectra["source_azimuth"].reset_coords(drop=True) + 0 * tvd
        arrays |= {str(n): a for n, a in self.readings.items() if "frequency" not in a.dims}
        inputs = {}
        for name, array in arrays.items():
            absent = {dim: spectra.sizes[dim] for dim in self.pool if dim not in array.dims}
            core = [dim for dim in ("depth", *READING_SIZES) if dim in array.dims]
            inputs[name] = (array.expand_dims(absent), (*self.pool, *core))
        by_shot = {name for name, (dims, _) in outputs.items() if set(dims) & set(self.pool)}
        run = partial(_run, kernel=kernel, pooled=len(self.pool), by_shot=by_shot)
        return map_kernel(run, inputs, outputs, sizes=sizes, one_by_one=True)

    def result(
        self,
        kernel: Callable[[Traces], Mapping[str, Any]],
        own: Outputs,
        method: str,
        parameters: Mapping[str, Any],
        variables: Mapping[str, tuple[str, str]] | None = None,
    ) -> xr.Dataset:
        """Map a kernel that returns ``RayFit.findings`` and its ``own`` outputs, and label them."""
        fit, prepared, units = self.fit, self.spectra, self.fit.layers.units
        result = self.map(kernel, {**own, **self._outputs()}, {"layer": fit.layers.top.size})
        for name, ends in (("phase_used", "max"), ("window_start", "min"), ("window_end", "max")):
            if name in self.readings:
                values = self.readings[name].variable
                result[name] = getattr(values, ends)([d for d in self.pool if d in values.dims])
        # The order of a fit along one ray, so that the columns of their tables agree.
        result = result[sorted(result, key=lambda name: name in _CHOICES)]
        if "data_spectrum" in self.readings:
            result = result.assign({n: self.readings[n].astype(np.float32) for n in BY_BIN})
        if "offset" not in prepared.variables:
            result = with_geometry_flag(result, prepared, fit.layers)
        parameters = {
            **layer_parameters(fit.layers, fit.kind),
            "pool": " ".join(self.pool) or None,
            **parameters,
            **self.parameters,
            **fit.source.parameters(),
            **spectral_parameters(prepared),
        }
        lengths = {
            "resolution": (units, "thickness over which the value is an average"),
            "top_tvd": (units, "true vertical depth of the top of the layer"),
        }
        known = LAYER_VARIABLES | SHARED_VARIABLES | BY_LEVEL | BY_BIN | _VARIABLES | lengths
        source = prepared.drop_dims(["frequency", "sample", "lag"])
        result = result.assign_coords(fit.layers.coords())
        result = describe(result, source, method, parameters, {**known, **(variables or {})})
        result["trace_use"].attrs = use_attrs()
        return record_choices(result)

    def _outputs(self) -> Outputs:
        dtypes: dict[str, Any] = {"flag": FLAG_DTYPE}
        dtypes |= dict.fromkeys(("delta_t", "top_time", "top_tvd", "misfit"), float)
        dtypes |= dict.fromkeys(("levels_used", "levels_rejected", "levels_too_wide"), np.int32)
        dtypes |= {"resolution": float} if self.fit.kind == "profile" else {}
        outputs: dict[str, Any] = {name: (("layer",), dtype) for name, dtype in dtypes.items()}
        outputs["trace_use"] = ((*self.pool, "depth"), np.int8)
        outputs["model_velocity"] = (("depth",), float)
        if is_auto(self.spectra.attrs["band"]):
            outputs |= dict.fromkeys(("band_low", "band_high"), ((), float))
        if self.fit.evidence:
            outputs |= dict.fromkeys(BY_LEVEL, (("depth",), float))
            outputs["level_used"] = (("depth",), np.int8)
        return outputs


def _run(
    kernel: Callable[[Traces], Mapping[str, Any]], pooled: int, by_shot: set[str], **arrays: Array
) -> Mapping[str, Any]:
    """Fold the pooled dims into one of shots for the kernel, and unfold them in its answer."""
    shape = arrays["ca"].shape[:pooled]
    flat = {name: np.reshape(a, (-1, *np.shape(a)[pooled:])) for name, a in arrays.items()}
    own = {name: flat.pop(name) for name in _FIELDS & set(flat)}
    return {
        name: np.reshape(values, (*shape, -1)) if name in by_shot else values
        for name, values in kernel(Traces(**own, extra=flat)).items()
    }
