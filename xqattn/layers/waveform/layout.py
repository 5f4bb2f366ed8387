"""The variables of a waveform fit's result, and their axes, which are known before any fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Outputs
from xqattn.core.dataset import sample_interval
from xqattn.core.layers import Layers
from xqattn.core.results import COMMON_DTYPES
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.transforms.windows import longest_auto_window

#: Name to (units, long name), beyond the common variables.
BY_LAYER = {
    "q_effective": ("1", "Q of absorption and scattering together"),
    "q_scattering": ("1", "Q of scattering alone"),
    "scattering_share": ("1", "share of the effective attenuation that is scattering"),
    "misfit": ("1", "RMS residual over RMS data"),
    "log_misfit": ("1", "RMS residual over RMS data, without corrections to the logs"),
    "logged": ("1", "share of the layer that the sonic measured"),
    "top_time": ("s", "traveltime from the shot to the top of the layer"),
}
BY_GATHER = {
    "depth_shift": ("m", "depth on the logs less depth on the VSP"),
    "dispersion_share": ("1", "fitted dispersion over that which constant Q implies"),
    "band_low": ("Hz", "lower end of the band"),
    "band_high": ("Hz", "upper end of the band"),
    "window_start": ("s", "start of the window, from the pick"),
    "window_end": ("s", "end of the window, from the pick"),
}
_IMPEDANCE = {"impedance": ("kg/(m^2 s)", "acoustic impedance that explains the waves")}
_BY_LEVEL = {
    "level_ca": ("s", "cumulative absorption read at the level"),
    "level_ca_std": ("s", "standard error of the level's reading, from noise and misfit"),
    "fitted_ca": ("s", "cumulative absorption of the fitted layers"),
    "level_used": ("1", "1 if the level is in the fit, 0 if not"),
}
_BY_SAMPLE = {
    "data": ("1", "recorded trace in the fitted band, less tube waves, against its peak"),
    "model": ("1", "fitted trace, against the recorded peak"),
    "residual": ("1", "recorded less fitted trace, against the recorded peak"),
}

# The impedance is sampled as a reflection at this speed in m/s would be, up to so many times.
_SLOW_ROCK, _MOST_SAMPLES = 2000.0, 4000


@dataclass(frozen=True)
class Layout:
    """The layers and levels in the VSP's length unit, the time axis, and what is to be returned."""

    layers: Layers
    depth: Array
    dt: float
    samples: int
    evidence: bool
    impedance: bool

    @classmethod
    def of(cls, ds: xr.Dataset, layers: Layers, evidence: bool, logged: bool) -> Layout:
        """Read the axes of a VSP. With logs and no evidence, the result is one table by layer."""
        depth, dt = ds["depth"].values.astype(float), sample_interval(ds)
        return cls(layers, depth, dt, ds.sizes["time"], evidence, evidence or not logged)

    @property
    def metres(self) -> float:
        """Metres in the length unit."""
        return METRES_PER[self.layers.units]

    @property
    def impedance_depth(self) -> Array:
        """Even steps from the first level to the last."""
        steps = round(np.ptp(self.depth) * self.metres / (_SLOW_ROCK * self.dt / 2))
        return np.linspace(
            self.depth[0], self.depth[-1], int(np.clip(steps, 10, _MOST_SAMPLES)) + 1
        )

    @property
    def lag(self) -> Array:
        """Seconds from the pick, for the traces among the evidence."""
        count = longest_auto_window(self.dt, self.samples)
        return self.dt * (np.arange(count) - count // 5)

    def coords(self) -> dict[str, Any]:
        """Return the coordinates of the dims that the VSP does not have."""
        coords = self.layers.coords()
        if self.impedance:
            attrs = {"units": self.layers.units, "long_name": "depth"}
            coords["impedance_depth"] = ("impedance_depth", self.impedance_depth, attrs)
        if self.evidence:
            coords["lag"] = ("lag", self.lag, {"units": "s", "long_name": "time from the pick"})
        return coords

    def outputs(self) -> Outputs:
        """Return the dims and the dtype of each variable."""
        outputs: dict[str, Any] = {key: (("layer",), kind) for key, kind in COMMON_DTYPES.items()}
        outputs |= dict.fromkeys(BY_LAYER, (("layer",), float))
        outputs |= dict.fromkeys(BY_GATHER, ((), float))
        if self.impedance:
            outputs["impedance"] = (("impedance_depth",), float)
        if self.evidence:
            outputs |= dict.fromkeys(_BY_LEVEL, (("depth",), float))
            outputs |= dict.fromkeys(_BY_SAMPLE, (("depth", "lag"), np.float32))
            outputs["level_used"] = (("depth",), np.int8)
        return outputs

    def descriptions(self) -> dict[str, tuple[str, str]]:
        """Return the units and the long name of each variable."""
        shift = {"depth_shift": (self.layers.units, BY_GATHER["depth_shift"][1])}
        return BY_LAYER | BY_GATHER | _IMPEDANCE | _BY_LEVEL | _BY_SAMPLE | shift
