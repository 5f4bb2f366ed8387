"""A starting point from which Gauss-Newton steps reach the best fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.medium import Medium, Physics, Waves
from xqattn.layers.waveform.response import DELAY, GAIN, TILT, Response
from xqattn.layers.waveform.state import Problem, Trial, Unknowns
from xqattn.modelling.calibration import LogColumn

# Enough for a mix-up of datums, such as the drill floor and the ground.
_LARGEST_SHIFT = 30.0
_SHIFTS_PER_WAVELENGTH, _MOST_SHIFTS = 10, 10
# In dominant periods. A wider search would take reversed polarity for a delay.
_DELAY_SEARCH = np.linspace(-0.25, 0.25, 51)


def starting_point(
    gather: Gather, column: LogColumn | None, cells: Array, physics: Physics
) -> tuple[Problem, Trial]:
    """Search for the logs' depth mismatch, and match each level's gain and delay to the model."""
    column = column or LogColumn.from_picks(gather.depth, gather.traveltime)
    problem = Problem(gather, Medium(column, gather, cells, physics, 0.0), Response.of(gather))
    loss = _overall_loss(gather, problem.medium)
    trial = _first_trial(problem, loss)
    if problem.medium.logged.any() and (shift := _best_shift(problem, trial)):
        problem = replace(problem, medium=Medium(column, gather, cells, physics, shift))
        trial = _first_trial(problem, loss)
    return problem, trial


def _overall_loss(gather: Gather, medium: Medium) -> float:
    """Return one 1/Q for the well, from spectral ratios of the data to the lossless model."""
    lossless = medium.waves(np.zeros(medium.size)).at_levels[0]
    ratio = np.log(np.abs(gather.spectra / lossless) + 1e-300)
    slope = np.polyfit(gather.frequency.real, ratio.T, 1, w=np.sqrt(gather.power))[0]
    return float(np.clip(-np.polyfit(medium.level_time, slope, 1)[0] / np.pi, 0.0, 0.15))


def _first_trial(problem: Problem, loss: float) -> Trial:
    gather, medium = problem.gather, problem.medium
    earth = np.zeros(medium.size)
    earth[medium.loss] = loss
    waves = medium.waves(earth)
    advance = np.exp(2j * np.pi * gather.frequency.real * medium.level_time[:, None])
    field = waves.at_levels[0] * advance
    # The first singular vector gives each level's polarity without a trusted level.
    stripped = gather.spectra * np.exp(-1j * np.angle(field))
    pattern = stripped @ np.linalg.eigh(stripped.conj().T @ stripped)[1][:, -1]
    pattern = pattern * np.exp(-0.5j * np.angle(np.sum(pattern**2)))
    level = np.zeros((len(field), len(problem.shapes)))
    level[:, GAIN] = -np.log(np.linalg.norm(field * np.sqrt(gather.power), axis=-1))
    level[:, DELAY] = gather.traveltime - medium.level_time
    source = np.zeros((problem.response.basis.shape[1], level.shape[1] - TILT))
    unknowns = Unknowns(earth, level, source, 0j * field[:0], np.where(pattern.real < 0, -1.0, 1.0))
    trial = problem.trial(unknowns, np.ones(field.shape), waves)
    return aligned(problem, aligned(problem, trial, waves), waves)


def aligned(problem: Problem, trial: Trial, waves: Waves) -> Trial:
    """Give each level the gain, polarity and delay with which the model best matches it."""
    gain, delay, _ = best_match(problem.gather, trial)
    level = trial.unknowns.level.copy()
    level[:, GAIN] += np.log(np.abs(gain) + 1e-6)
    level[:, DELAY] += delay
    polarity = np.where(gain < 0, -1.0, 1.0) * trial.unknowns.polarity
    return problem.trial(
        replace(trial.unknowns, level=level, polarity=polarity), trial.weight, waves
    )


def best_match(gather: Gather, trial: Trial) -> tuple[Array, Array, Array]:
    """Return each level's best gain and delay on a model, and the mean squared residual left."""
    data, model, lags = trial.data, trial.model, _DELAY_SEARCH / gather.centre
    shifts = np.exp(2j * np.pi * np.outer(gather.frequency.real, lags))
    match = ((model.conj() * data) @ shifts).real
    best = np.abs(match).argmax(axis=-1)
    match = match[np.arange(best.size), best]
    gain = match / np.sum(np.abs(model) ** 2, axis=-1)
    left = np.sum(np.abs(data) ** 2, axis=-1) - gain * match
    return gain, lags[best], left / model.shape[1]


def _best_shift(problem: Problem, trial: Trial) -> float:
    gather, medium = problem.gather, problem.medium
    step = np.ptp(gather.depth) / medium.level_time[-1] / gather.centre / _SHIFTS_PER_WAVELENGTH
    count = min(_MOST_SHIFTS, int(np.ceil(_LARGEST_SHIFT / step)))
    shifts = step * np.arange(-count, count + 1)

    def cost(shift: float) -> float:
        earth = trial.unknowns.earth.copy()
        earth[medium.shift] = shift
        moved = problem.trial(trial.unknowns, trial.weight, medium.waves(earth, hold_time=True))
        return float(best_match(gather, moved)[2].sum())

    # Logs that make no reflections fit equally at any shift, and then the smallest should win.
    costs = np.array([cost(shift) for shift in shifts]) * (1 + 0.02 * np.abs(shifts) / shifts[-1])
    return float(shifts[np.argmin(costs)])
