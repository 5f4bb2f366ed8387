"""Invert one gather: reduce it, fit it, and read Q by layer and the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from xqattn.core.errors import warn
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.types import Array
from xqattn.layers.source_drift import Source, job_progress
from xqattn.layers.tops import MOST_CELLS, choice_variance
from xqattn.layers.waveform.evidence import found_impedance, level_evidence, trace_evidence
from xqattn.layers.waveform.fit import Fit, fit_waveforms
from xqattn.layers.waveform.gather import Gather, Recording, reduce_gather
from xqattn.layers.waveform.layout import BY_GATHER, Layout
from xqattn.layers.waveform.medium import Physics
from xqattn.layers.waveform.priors import Priors
from xqattn.layers.waveform.reading import Reading
from xqattn.layers.waveform.start import starting_point
from xqattn.layers.waveform.uncertainty import fine_problem, loss_variance
from xqattn.modelling.calibration import LogColumn

# A monitor hears the near field, and with noise, so it leaves this share of the usual drift.
_LEFT_BY_A_MONITOR = 0.25
_FAR_SOURCE = (
    "The source is too far from the well for a fit of vertical waves {}, which are flagged "
    "GEOMETRY. Select a nearer shot, or give the offset and use interval_q, which follows the rays."
)
_WRONG_LOGS = (
    "The logs do not explain the data {}, which are flagged POOR_FIT. Check that the logs are of "
    "this well and share its depth datum, that sensor= is right, and that the traces are the total "
    "field without gain control. The fit also works without logs."
)
_UNEXPLAINED = (
    "Waves in flat beds do not explain the data {}, which are flagged POOR_FIT. Check that clean() "
    "was run, that sensor= is right, and that the traces are the total field without gain control; "
    "or use interval_q."
)


@dataclass(frozen=True)
class Inversion:
    """What every gather of a survey shares. ``chosen`` says that the data choose the tops."""

    layout: Layout
    column: LogColumn | None
    physics: Physics
    source: Source
    window: tuple[float, float] | None
    band: tuple[float, float] | None
    chosen: bool

    def __call__(self, secant: Array, oblique: Array, **recorded: Array) -> dict[str, Any]:
        """Return the variables of ``Layout`` for one gather.

        ``secant`` is each level's distance from the source over its depth, and ``oblique`` marks
        the layers for which one ray will not do.
        """
        layout = self.layout
        gather, level_flag = self._reduced(**recorded)
        causes = np.bitwise_or.reduce(layout.layers.members(layout.depth) * level_flag, axis=-1)
        causes |= FLAG_DTYPE(Flag.UNRESOLVED)
        fit = self._fitted(gather)
        if gather is None or fit is None:
            flag = causes | flag_where(oblique, Flag.GEOMETRY)
            flag |= flag_where(gather is not None, Flag.NOT_CONVERGED)
            empty = dict.fromkeys(layout.outputs(), np.nan)
            return empty | {"flag": flag, "level_used": 0}
        reading = Reading(fit, layout.layers.members(gather.depth / layout.metres))
        variance = loss_variance(reading, gather.by_row(secant)) + self._choice_variance(fit)
        values = reading.values(np.sqrt(variance), causes, oblique)
        self._warn(values["flag"], reading.wrong_logs)
        shift = fit.problem.medium.depth_shift + fit.earth[fit.problem.medium.shift].mean()
        used = (shift / layout.metres, fit.dispersion, *gather.band, *gather.window)
        values |= dict(zip(BY_GATHER, used, strict=True))
        if layout.impedance:
            values["impedance"] = found_impedance(fit, layout.impedance_depth * layout.metres)
        if layout.evidence:
            values |= level_evidence(fit, layout.depth * layout.metres)
            values |= trace_evidence(fit, layout.lag)
        return values

    def fine_cells(self) -> Array:
        """Return the tops to choose among, in the VSP's unit: the levels, or an even choice."""
        depth = self.layout.depth
        at = np.linspace(0, depth.size - 1, min(depth.size, MOST_CELLS))
        return depth[at.round().astype(int)[:-1]]

    def fine_problem(self, **recorded: Array) -> dict[str, Any]:
        """Return what one gather says of 1/Q in the fine cells."""
        fit = self._fitted(self._reduced(**recorded)[0], rough=True)
        if fit is None:
            return dict.fromkeys(("normal", "score", "seconds"), 0.0)
        return vars(fine_problem(fit))

    def _reduced(
        self, traces: Array, pick: Array, travel: Array, record: Array, fold: Array
    ) -> tuple[Gather | None, Array]:
        record = np.nan_to_num(record, nan=-1)
        several = np.unique(record[record >= 0]).size > 1
        progress = job_progress(record) if several or self.source.drift else 0 * record
        depth = self.layout.depth * self.layout.metres
        recording = Recording(traces, pick, travel, depth, progress, fold, self.layout.dt)
        return reduce_gather(recording, self.window, self.band)

    def _fitted(self, gather: Gather | None, rough: bool = False) -> Fit | None:
        """Fit the gather. Data that are far from any 1-D earth may leave no solution at all."""
        if gather is None:
            return None
        tops = self.layout.layers.top * self.layout.metres
        cells = self.fine_cells() * self.layout.metres if self.chosen else _cells(gather, tops)
        layer = np.searchsorted(tops, cells, "right") - 1
        try:
            with np.errstate(all="ignore"):
                problem, trial = starting_point(gather, self.column, cells, self.physics)
                priors = Priors.first(problem, layer, self._drift(1 / gather.centre))
                return fit_waveforms(problem, trial, priors, rough)
        except np.linalg.LinAlgError:
            return None

    def _drift(self, period: float) -> float:
        """Return the source's drift over the job, in seconds of CA."""
        if self.source == Source("monitored"):
            return _LEFT_BY_A_MONITOR * Source("single").drift_as_ca(period)
        return self.source.drift_as_ca(period)

    def _choice_variance(self, fit: Fit) -> Array | float:
        if not self.chosen:
            return 0.0
        tops = np.searchsorted(self.fine_cells(), self.layout.layers.top)
        return choice_variance(fine_problem(fit), tops)

    def _warn(self, flag: Array, wrong_logs: Array) -> None:
        """Name the likeliest cause: a far source spoils the fit whatever the logs are."""
        layers, far, poor = self.layout.layers, flag & Flag.GEOMETRY > 0, flag & Flag.POOR_FIT > 0
        message = _FAR_SOURCE if far.any() else _WRONG_LOGS if wrong_logs.any() else _UNEXPLAINED
        if (tops := layers.top[far if far.any() else poor]).size:
            listed = ", ".join(f"{top:g}" for top in tops)
            warn(message.format(f"in the layers with tops at {listed} {layers.units}"))


def _cells(gather: Gather, tops: Array) -> Array:
    """Cut the layers at levels about a dominant period apart, so that 1/Q may vary in each."""
    periods = np.maximum.accumulate(gather.traveltime - gather.traveltime[0]) * gather.centre
    starts = np.flatnonzero(np.diff(np.floor(periods[:-1] + 1e-6)) > 0) + 1
    inner = gather.depth[starts]
    return np.union1d(tops, inner[np.abs(inner[:, None] - tops).min(axis=1, initial=np.inf) > 0.01])
