"""The layers of a fit to all the levels: given, chosen from the data, or those of a profile."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs
from xqattn.core.errors import InputError
from xqattn.core.layers import Layers
from xqattn.core.options import is_auto
from xqattn.core.types import Array
from xqattn.core.units import depth_units
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.layers.tops import FineProblem, choose_tops

_MOST_LAYERS = 500
LAYER_VARIABLES = {
    "top_time": ("s", "traveltime from the shot to the top of the layer"),
    "misfit": ("1", "RMS residual beyond the noise, over the RMS of the fitted arrival"),
    "phase_used": ("1", "1 if the phase was fitted, 0 if the amplitude alone"),
    "levels_used": ("1", "traces in the fit"),
    "levels_rejected": ("1", "live traces that the fit left out"),
}


def starting_layers(spectra: xr.Dataset, layers: Tops | None) -> tuple[Layers, str]:
    """Return the layers, which are one until they are chosen, and their ``WellFit.kind``."""
    depth, units = spectra["depth"].values.astype(float), depth_units(spectra)
    if depth.size < 2:
        raise InputError("An interval needs two levels. Select more depths.")
    if layers is None:
        return Layers(depth[:-1], depth[1:], units), "profile"
    if is_auto(layers):
        return Layers(depth[:1], depth[-1:], units), "chosen"
    resolved = resolve_layers(spectra, layers)
    if resolved.top.size > _MOST_LAYERS:
        raise InputError(
            f"{resolved.top.size} layers are more than a VSP can resolve, and the limit is "
            f"{_MOST_LAYERS}. Give fewer tops, or leave out layers= for a regularised profile."
        )
    return resolved, "given"


def chosen_layers(
    layers: Layers, edges: Array, problems_of: Callable[[Outputs, dict[str, int]], xr.Dataset]
) -> Layers:
    """Choose tops from the gathers' mean problem: they share their beds, so they do not add up.

    ``problems_of(outputs, sizes)`` maps the ``FineProblem`` on the cells between ``edges``.
    """
    dims = {"normal": ("cell", "other"), "score": ("cell",), "seconds": ("cell",)}
    sizes = dict.fromkeys(dims["normal"], edges.size - 1)
    problems = problems_of({name: (core, float) for name, core in dims.items()}, sizes)
    mean = problems.mean([dim for dim in problems.dims if dim not in sizes]).compute()
    top = edges[choose_tops(FineProblem(*(mean[name].values for name in dims)))]
    return replace(layers, top=top, base=np.append(top[1:], edges[-1]))


def layer_parameters(layers: Layers, kind: str) -> dict[str, Any]:
    """Return the attributes that record the layers, and where they came from."""
    return {
        "layers": "regularised profile" if kind == "profile" else layers.top,
        **({"tops": "chosen from the data"} if kind == "chosen" else {}),
    }
