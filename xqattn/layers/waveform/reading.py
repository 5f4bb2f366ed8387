"""Read each layer's Q from a fit, and judge how well the fit explains the layer's levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xqattn.core.flags import Flag, flag_where
from xqattn.core.results import common_values
from xqattn.core.types import Array
from xqattn.layers.waveform.fit import POOR_MISFIT, Fit
from xqattn.layers.waveform.start import best_match

# The logs are wrong if they miss this share of the scattered energy, and that is a visible part
# of the data.
_POOR_SHARE, _VISIBLE = 0.5, 0.05
_UNRESOLVED_LOSS = 0.1
# With fewer levels, many impedances explain the waves, and the fit finds only one of them.
_FEWEST_WITHOUT_LOGS = 10
# Undoing the spreading gives 0. Beyond the second value, under 30% of the upgoing waves is left.
_LEAST_SPREADING, _MOST_ASLANT = -0.5, 0.35
_EFFECTIVE_BAND_POWER = 0.01


@dataclass(frozen=True)
class Reading:
    """A fit, by layer. ``members`` is a (layer, row of the gather) mask."""

    fit: Fit
    members: Array

    def summed(self, by_slice: Array) -> Array:
        """Sum over the slices of each layer that lie between the first and the last level."""
        medium = self.fit.problem.medium
        layer = self.fit.priors.layer[medium.cell]
        return np.bincount(layer, by_slice * medium.between_levels, len(self.members))

    def typical(self, by_row: Array) -> Array:
        """Return the median over each layer's levels."""
        return np.array([np.median(by_row[at]) if at.any() else np.nan for at in self.members])

    @cached_property
    def time(self) -> Array:
        """Seconds across each layer, or NaN if no levels span it."""
        time = self.summed(self.fit.trial.waves.time)
        return np.where(time > 0, time, np.nan)

    @cached_property
    def top_time(self) -> Array:
        """Seconds from the shot to each top."""
        level_time = self.fit.level_time
        start = np.median(self.fit.problem.gather.traveltime - level_time + level_time[0])
        return start + np.nancumsum(self.time) - self.time

    @cached_property
    def loss(self) -> Array:
        """Intrinsic 1/Q."""
        return self.fit.means @ self.fit.loss + 0 * self.time

    @cached_property
    def effective_loss(self) -> Array:
        """1/Q as spectral ratios of the fitted downgoing field give it."""
        gather, trial, members = self.fit.problem.gather, self.fit.trial, self.members
        down = trial.waves.solutions.downgoing(trial.sources, self.fit.problem.medium.receivers)
        strong = gather.power > _EFFECTIVE_BAND_POWER * gather.power.max()
        hertz = gather.frequency.real[strong] - gather.frequency.real[strong].mean()
        time, count = self.fit.level_time, members.sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ca = -np.log(np.abs(down[:, strong])) @ hertz / (np.pi * hertz @ hertz)
            centred = members * (time - (members @ time / count)[:, None])
            return np.where(count > 1, centred @ ca / np.sum(centred**2, axis=-1), np.nan)

    @cached_property
    def logged(self) -> Array:
        """The share of each layer that the sonic measured."""
        return self.summed(self.fit.trial.waves.time * self.fit.problem.medium.logged) / self.time

    @cached_property
    def misfit(self) -> Array:
        """Mean squared residual. The data's mean square is 1."""
        return self.typical(np.mean(np.abs(self.fit.trial.residual) ** 2, axis=-1))

    @cached_property
    def noise(self) -> Array:
        """The part of ``misfit`` that ambient noise explains."""
        return self.typical(self.fit.problem.gather.noise.mean(axis=-1))

    @cached_property
    def unexplained(self) -> Array:
        """The part of ``misfit`` that is beyond the noise, even if that is underestimated."""
        return np.fmax(self.misfit - 1.5 * self.noise, 0)

    @cached_property
    def log_misfit(self) -> Array:
        """``misfit`` with the logs as they were given."""
        return self._misfit_with_logs(1.0) if self.fit.problem.medium.logged.any() else self.misfit

    @cached_property
    def wrong_logs(self) -> Array:
        """True where the logs explain little of what the beds scatter."""
        missed = self.log_misfit - self.misfit
        doubtful = (missed > _VISIBLE**2) & (self.logged > 0)
        if not doubtful.any():
            return doubtful
        return doubtful & (missed > _POOR_SHARE * (self._misfit_with_logs(0.0) - self.misfit))

    def _misfit_with_logs(self, contrast: float) -> Array:
        """Return ``misfit`` with the logs' contrasts scaled, and no corrections to them."""
        problem, trial = self.fit.problem, self.fit.trial
        medium, earth = problem.medium, self.fit.earth.copy()
        earth[medium.nodes] *= 1 - medium.node_logged
        earth[medium.contrast] = contrast - 1
        other = problem.trial(trial.unknowns, trial.weight, medium.waves(earth))
        return self.typical(best_match(problem.gather, other)[2])

    def _is_processed(self) -> Array:
        """Tell where a gain has raised the coda, or upgoing waves are needed and are gone."""
        medium, earth, variance = (
            self.fit.problem.medium,
            self.fit.earth,
            self.fit.posterior.variance,
        )
        gained = (
            earth[medium.spreading] + 2 * np.sqrt(variance(medium.spreading)) < _LEAST_SPREADING
        )
        return gained | ((earth[medium.aslant] > _MOST_ASLANT) & (self.logged < 0.5))

    def values(self, std: Array, causes: Array, oblique: Array) -> dict[str, Any]:
        """Return the variables by layer.

        ``std`` is the standard error of 1/Q, and ``causes`` the flag of a layer that is unresolved.
        """
        loss, effective, time = self.loss, self.effective_loss, self.time
        medium = self.fit.problem.medium
        at_limit = (self.fit.earth == medium.limits).any(axis=0)
        poor = self.unexplained > POOR_MISFIT**2
        # What spoils most of the well, or drives the physics to a limit, spoils all of it.
        poor |= self.members[poor].any(axis=0).mean() > 0.5
        poor |= self._is_processed()
        poor |= self.wrong_logs | at_limit[medium.spreading.start : medium.nodes.start].any()
        too_few = (self.members.sum(axis=-1) < 2) | (
            (self.logged < 0.5) & (self.members.shape[1] < _FEWEST_WITHOUT_LOGS)
        )
        # The fit spans all the layers, so oblique rays in one can spoil it in the others.
        far = oblique | (poor & oblique.any())
        flag = (
            causes * (too_few | ~(std < _UNRESOLVED_LOSS))
            | flag_where(far, Flag.GEOMETRY)
            | flag_where(poor & ~far, Flag.POOR_FIT)
            | flag_where(self.noise > 0.5, Flag.LOW_SIGNAL)
            | flag_where(self.fit.means @ at_limit[medium.loss] > 0.1, Flag.SEARCH_LIMIT)
            | flag_where(~self.fit.settled, Flag.NOT_CONVERGED)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                **common_values(loss * time, std * time, time, flag),
                "q_effective": 1 / effective,
                "q_scattering": 1 / (effective - loss),
                "scattering_share": 1 - loss / effective,
                "misfit": np.sqrt(self.misfit),
                "log_misfit": np.sqrt(self.log_misfit),
                "logged": self.logged,
                "top_time": self.top_time,
            }
