"""Invert one gather, and turn the fit into Q by layer with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.errors import warn
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.layers import Layers
from xqattn.core.results import common_values
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.layers.waveform.fit import Fit, fit_waveforms
from xqattn.layers.waveform.gather import Gather, reduce_gather
from xqattn.layers.waveform.medium import Medium, Physics
from xqattn.layers.waveform.start import starting_point
from xqattn.layers.waveform.state import Trial
from xqattn.modelling.calibration import LogColumn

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
    "band_low": ("Hz", "lower end of the band"),
    "band_high": ("Hz", "upper end of the band"),
    "window_start": ("s", "start of the window, from the pick"),
    "window_end": ("s", "end of the window, from the pick"),
}

# A fit is poor if this much of the data is neither modelled nor noise, or if the logs miss
# this share of the scattered energy and that is a visible part of the data.
_POOR_MISFIT, _POOR_SHARE, _VISIBLE = 0.2, 0.5, 0.05
# The standard error, as a share of 1/Q, that slicing and windowing leave in exact data.
_NUMERICAL_ERROR = 0.005
# The error in 1/Q one period from a point source, over roughness², as simulations give it.
_CURVED_MULTIPLES = 0.7
_UNRESOLVED_LOSS = 0.1
_EFFECTIVE_BAND_POWER = 0.01


@dataclass(frozen=True)
class Inversion:
    """What every gather of a survey shares. Lengths are in metres, but for ``layers``."""

    column: LogColumn
    layers: Layers
    depth: Array
    dt: float
    physics: Physics
    window: tuple[float, float] | None
    band: tuple[float, float] | None

    def __call__(
        self, traces: Array, pick: Array, travel: Array, secant: Array
    ) -> dict[str, Array]:
        """Invert (depth, time) traces.

        ``pick`` is in samples and ``travel`` in seconds. ``secant`` is each level's distance
        from the source over its depth.
        """
        metres = METRES_PER[self.layers.units]
        members = self.layers.members(self.depth / metres)
        gather, level_flag = reduce_gather(
            traces, pick, travel, self.depth, self.dt, self.window, self.band
        )
        causes = np.bitwise_or.reduce(members * level_flag, axis=-1) | FLAG_DTYPE(Flag.UNRESOLVED)
        if gather is None:
            nothing = np.full(causes.size, np.nan)
            return {
                **common_values(nothing, nothing, nothing, causes),
                **dict.fromkeys(BY_LAYER, nothing),
                **dict.fromkeys(BY_GATHER, np.array(np.nan)),
            }
        medium, trial = starting_point(gather, self.column, self.layers.top * metres, self.physics)
        fit = fit_waveforms(gather, medium, trial)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = _layer_values(
                gather, medium, fit, members[:, gather.used], secant[gather.used], causes
            )
        self._warn_of_poor_fit(values)
        shift = medium.depth_shift + fit.trial.unknowns[medium.shift].mean()
        chosen = (shift / metres, *gather.frequency.real[[0, -1]], *gather.window)
        return values | dict(zip(BY_GATHER, np.array(chosen), strict=True))

    def _warn_of_poor_fit(self, values: dict[str, Array]) -> None:
        if (poor := values["flag"] & Flag.POOR_FIT > 0).any():
            tops = ", ".join(f"{top:g}" for top in self.layers.top[poor])
            warn(
                f"The logs do not explain the data in the layers with tops at {tops} "
                f"{self.layers.units}, which are flagged POOR_FIT. Check that the logs are of this "
                "well and share its depth datum, that sensor= is right, and that the traces are "
                "the total field without gain control."
            )


def _layer_values(
    gather: Gather, medium: Medium, fit: Fit, members: Array, secant: Array, causes: Array
) -> dict[str, Array]:
    trial, count = fit.trial, len(members)

    def layer_sum(values: Array) -> Array:
        return np.bincount(medium.layer, values * medium.between_levels, count)

    def typical(by_level: Array) -> Array:
        return np.ma.median(np.ma.array(members * by_level, mask=~members), axis=-1).filled(np.nan)

    time = layer_sum(trial.waves.time)
    time[time == 0] = np.nan
    loss = trial.unknowns[medium.loss] + 0 * time
    effective = _effective_loss(gather, medium, trial, members)
    level_time = np.append(0, trial.waves.time.cumsum())[medium.receivers]
    top_time = np.median(gather.traveltime - level_time + level_time[0]) + np.nancumsum(time) - time
    # Rays from an offset source steepen with depth, so each level sees another overburden. The
    # attenuation of the path that differs is unknown, and about as large as the well's own.
    by_slice = np.diff(np.interp(medium.edges, gather.depth, secant))
    vertical_time = np.interp(medium.edges[:-1], gather.depth, gather.traveltime / secant)
    usual = np.nansum(np.fmax(effective, loss) * time) / np.nansum(time)
    oblique = usual * layer_sum(vertical_time * by_slice) / time
    # A curved front spreads unevenly: multiples from above have come further than the direct
    # wave, and dispersion bends each frequency differently. Both fade with distance.
    uneven = np.hypot(_CURVED_MULTIPLES * medium.roughness**2, usual / np.pi**2)
    periods = np.maximum((top_time + time / 2) * gather.centre, 1.0)
    curved = trial.unknowns[medium.spreading] * uneven / periods
    std = np.sqrt(fit.variance + oblique**2 + curved**2 + (_NUMERICAL_ERROR * loss) ** 2)
    logged = layer_sum(trial.waves.time * medium.logged) / time
    under = medium.log_edges(trial.unknowns)[:-1] > medium.column.span[1]

    as_logged = trial.unknowns.copy()
    as_logged[medium.nodes] *= 1 - medium.node_logged
    as_logged[medium.contrast] = 0
    smooth = as_logged.copy()
    smooth[medium.contrast] = -1
    fitted = typical(np.mean(np.abs(trial.residual) ** 2, axis=-1))
    by_logs, without = (typical(_misfit(gather, medium, trial, x)) for x in (as_logged, smooth))
    noise = typical(gather.noise.mean(axis=-1))
    missed = by_logs - fitted
    poor = (fitted - 1.5 * noise > _POOR_MISFIT**2) | (
        (missed > _POOR_SHARE * (without - fitted)) & (missed > _VISIBLE**2)
    )
    unresolved = (members.sum(axis=-1) < 2) | ~(std < _UNRESOLVED_LOSS)
    flag = (
        causes * unresolved
        | flag_where(poor, Flag.POOR_FIT)
        | flag_where(noise > 0.5, Flag.LOW_SIGNAL)
        | flag_where(layer_sum(trial.waves.time * under) > 0.1 * time, Flag.BELOW_LOGS)
        | flag_where(not fit.settled, Flag.SEARCH_LIMIT)
    )
    return {
        **common_values(loss * time, std * time, time, flag),
        "q_effective": 1 / effective,
        "q_scattering": 1 / (effective - loss),
        "scattering_share": 1 - loss / effective,
        "misfit": np.sqrt(fitted),
        "log_misfit": np.sqrt(by_logs),
        "logged": logged,
        "top_time": top_time,
    }


def _misfit(gather: Gather, medium: Medium, trial: Trial, unknowns: Array) -> Array:
    """Return each level's mean squared residual in another medium, with its gain fitted anew."""
    waves, gain = medium.waves(unknowns), trial.gain
    for _ in range(4):
        other = Trial.of(gather, medium, unknowns, gain, trial.delay, trial.weight, waves)
        match = np.sum(other.model.conj() * gather.spectra, axis=-1).real
        gain = gain * match / np.sum(np.abs(other.model) ** 2, axis=-1)
    return np.mean(np.abs(other.residual) ** 2, axis=-1)


def _effective_loss(gather: Gather, medium: Medium, trial: Trial, members: Array) -> Array:
    """Return 1/Q by layer as spectral ratios of the fitted downgoing field give it."""
    under_level = np.minimum(medium.receivers, medium.layer.size - 1)
    down = np.sum(trial.waves.solutions.down[:, under_level] * trial.sources[:, None], axis=0)
    strong = gather.power > _EFFECTIVE_BAND_POWER * gather.power.max()
    hertz = gather.frequency.real[strong] - gather.frequency.real[strong].mean()
    ca = -np.log(np.abs(down[:, strong])) @ hertz / (np.pi * hertz @ hertz)
    time = np.append(0, trial.waves.time.cumsum())[under_level]
    centred = members * (time - (members @ time / members.sum(axis=-1))[:, None])
    return np.where(members.sum(axis=-1) > 1, centred @ ca / np.sum(centred**2, axis=-1), np.nan)
