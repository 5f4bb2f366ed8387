"""The survey as it would be without absorption, modelled from the logs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xqattn.core.dataset import depth_attrs
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.estimators.engine.levels import Levels
from xqattn.estimators.engine.misfit import LineMisfit
from xqattn.layers.pairs.own_pulse import OwnPulse, Windowing
from xqattn.layers.screening import first_sound
from xqattn.modelling.blocking import integrate_to
from xqattn.modelling.constant_q import frequency_terms, path_terms
from xqattn.modelling.log_model import earth_from_logs
from xqattn.modelling.reflectivity import Stack, reflection_coefficients, wavefields
from xqattn.transforms.neighbours import local_line, neighbourhoods


@dataclass(frozen=True)
class ElasticTwin:
    """Plane waves at the live levels of a gather, each timed from its direct arrival.

    Only ratios to the downgoing wave at a level are used. Nothing above that level changes
    them, so the overburden and the free surface need not be known.

    Attributes
    ----------
    down, total : (level, frequency) arrays
        The two fields at the frequencies of the impulse's plan.
    time : (level,) array
        Vertical time from the surface.
    logged_time : (level,) array
        How much of that time the sonic measured.
    log_end : float
        Vertical time to the base of the logs.
    """

    impulse: OwnPulse
    down: Array
    total: Array
    time: Array
    logged_time: Array
    log_end: float

    @classmethod
    def model(
        cls,
        levels: Levels,
        metres: float,
        logs: xr.Dataset,
        log_base: float,
        windowing: Windowing,
        sensor: str,
        seed: int | None,
    ) -> ElasticTwin:
        """Calibrate the logs to the picks, and send an impulse through them."""
        depth = levels.depth * metres
        picks = xr.DataArray(levels.time, {"depth": ("depth", depth, depth_attrs("m"))})
        earth = earth_from_logs(logs, picks, seed=seed)
        tops, vp = earth["depth"].values * metres_per_unit(earth), earth["vp"].values
        impulse = OwnPulse.impulse(windowing, float(levels.window_starts[0]), levels.tapers[0])
        frequency = impulse.plan.frequency
        stack = Stack.cut(tops, depth, start=depth[0])
        layer_time = stack.thickness / vp[stack.source_layer]
        impedance = (vp * earth["density"].values)[stack.source_layer]
        down, up = wavefields(
            path_terms(layer_time, 0.0),
            reflection_coefficients(impedance, sensor),
            stack.receivers,
            frequency_terms(frequency, dispersion=False),
        )
        advance = np.exp(2j * np.pi * stack.sum_above(layer_time)[:, None] * frequency)
        return cls(
            impulse,
            down * advance,
            (down + up) * advance,
            integrate_to(tops, 1 / vp, depth),
            integrate_to(tops, earth["logged"].values / vp, depth),
            float(integrate_to(tops, 1 / vp, np.array([log_base]))[0]),
        )

    def averaged(self, depth: Array, half_width: float) -> ElasticTwin:
        """Mix neighbouring levels as ``average`` mixed the traces."""
        around = neighbourhoods(depth, half_width)
        # The response at 0 Hz stands in for the size of the direct arrival.
        down, total = (
            local_line(field / np.abs(self.down[:, :1]), self.time, *around)
            for field in (self.down, self.total)
        )
        return replace(self, down=down, total=total)

    def arrivals(self, levels: Levels, rows: Array, spectra: Array, total: bool) -> Levels:
        """Return these levels as the first one's pulse would reach them by scattering alone."""
        first = first_sound(levels.flag)
        pulse = self.impulse.windowing.pulse(spectra[first], float(levels.window_starts[0]))
        field = (self.total if total else self.down)[rows] / self.down[rows[first]]
        spectrum, amplitude = self.impulse.shaped(pulse).through(field, levels.frequency)
        silence = np.zeros(amplitude.shape)
        return replace(levels, spectrum=spectrum, amplitude=amplitude, noise_power=silence)

    def holds_upgoing(self, levels: Levels, spectra: Array) -> bool:
        """Tell whether the total field explains the ripple from level to level better."""
        rows = np.arange(levels.time.size)
        recorded, total, down = (
            np.diff(LineMisfit(field).residual, axis=0)
            for field in (levels, *(self.arrivals(levels, rows, spectra, t) for t in (True, False)))
        )
        return bool(np.abs(recorded - total).sum() < np.abs(recorded - down).sum())
