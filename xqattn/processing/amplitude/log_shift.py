"""The shift in depth that lines the logs' transmission up with the VSP's amplitudes."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.modelling.impedance import ImpedanceColumn
from xqattn.transforms.neighbours import local_line, neighbourhoods

_TRIALS = np.arange(-40, 40.1, 0.5)  # metres
_TREND_METRES, _TREND_LEVELS = 50.0, 3
_FEWEST_LEVELS = 8
_AS_GOOD = 1.01


def shift_attrs(ds: xr.Dataset) -> dict[str, str]:
    """Return the attributes of a ``depth_shift`` variable."""
    return {"units": depth_units(ds), "long_name": "shift added to the logs' depths"}


def fit_depth_shift(spectra: xr.Dataset, column: ImpedanceColumn, sensor: str) -> xr.DataArray:
    """Return, for each gather, the shift in metres that leaves the smoothest amplitudes."""
    measured = spectra["depth"].values * metres_per_unit(spectra)
    kernel = partial(_best_shift, measured=measured, column=column, sensor=sensor)
    inputs = {"amplitude": (spectra["amplitude"], ("depth", "frequency"))}
    return map_kernel(kernel, inputs, {"shift": ((), float)}, one_by_one=True)["shift"]


def _best_shift(
    amplitude: Array, measured: Array, column: ImpedanceColumn, sensor: str
) -> dict[str, float]:
    energy = np.sum(amplitude**2, axis=-1)
    live = energy > 0
    if live.sum() < _FEWEST_LEVELS:
        return {"shift": 0.0}
    depth = measured[live]
    rest = np.log(energy[live])[:, None] / 2 - column.log_transmission(
        depth[:, None] - _TRIALS, sensor
    )
    reach = max(_TREND_METRES, _TREND_LEVELS * float(np.median(np.diff(depth))))
    roughness = np.sum((rest - local_line(rest, depth, *neighbourhoods(depth, reach))) ** 2, axis=0)
    # A sharp interface fits anywhere between two levels, so many shifts may be as good.
    best = _TRIALS[roughness <= _AS_GOOD * roughness.min()]
    return {"shift": 0.0 if 0 in best else np.quantile(best, 0.5, method="lower")}
