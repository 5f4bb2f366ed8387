"""A starting point from which Gauss-Newton steps reach the best fit."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.medium import Medium, Physics, Waves
from xqattn.layers.waveform.state import Trial
from xqattn.modelling.calibration import LogColumn

# Enough for a mix-up of datums, such as the drill floor and the ground.
_LARGEST_SHIFT = 30.0
_SHIFTS_PER_WAVELENGTH, _MOST_SHIFTS = 10, 10
# In dominant periods. A wider search would take reversed polarity for a delay.
_DELAY_SEARCH = np.linspace(-0.25, 0.25, 51)


def starting_point(
    gather: Gather, column: LogColumn, tops: Array, physics: Physics
) -> tuple[Medium, Trial]:
    """Search for the depth mismatch, and match each level's gain and delay to the model."""
    medium = Medium(column, gather, tops, physics, 0.0)
    loss = _overall_loss(gather, medium)
    wavelength = np.ptp(gather.depth) / medium.level_time[-1] / gather.centre
    step = wavelength / _SHIFTS_PER_WAVELENGTH
    count = min(_MOST_SHIFTS, int(np.ceil(_LARGEST_SHIFT / step)))
    shifts = step * np.arange(-count, count + 1)

    def aligned(medium: Medium, shift: float) -> Trial:
        unknowns = np.zeros(medium.size)
        unknowns[medium.loss], unknowns[medium.shift] = loss, shift
        return _align(gather, medium, unknowns, medium.waves(unknowns, hold_time=True))

    # Logs that make no reflections fit equally at any shift, and then the smallest should win.
    costs = np.array([aligned(medium, shift).cost for shift in shifts])
    costs *= 1 + 0.02 * np.abs(shifts) / shifts[-1]
    if best := shifts[np.argmin(costs)]:
        medium = Medium(column, gather, tops, physics, float(best))
    return medium, aligned(medium, 0.0)


def _overall_loss(gather: Gather, medium: Medium) -> float:
    """Return one 1/Q for the well, from spectral ratios of the data to the lossless model."""
    lossless = medium.waves(np.zeros(medium.size)).at_levels[0]
    ratio = np.log(np.abs(gather.spectra / lossless) + 1e-300)
    slope = np.polyfit(gather.frequency.real, ratio.T, 1, w=np.sqrt(gather.power))[0]
    return float(np.clip(-np.polyfit(medium.level_time, slope, 1)[0] / np.pi, 0.0, 0.15))


def _align(gather: Gather, medium: Medium, unknowns: Array, waves: Waves) -> Trial:
    hertz, rows = gather.frequency.real, np.arange(gather.depth.size)
    field = waves.at_levels[0]
    field = field * np.exp(2j * np.pi * hertz * medium.level_time[:, None])
    size = np.linalg.norm(field * np.sqrt(gather.power), axis=-1)
    # The first singular vector gives each level's polarity without a trusted level.
    stripped = gather.spectra * np.exp(-1j * np.angle(field))
    pattern = np.linalg.svd(stripped, full_matrices=False)[0][:, 0]
    pattern = pattern * np.exp(-0.5j * np.angle(np.sum(pattern**2)))
    gain, delay = np.where(pattern.real < 0, -1.0, 1.0) / size, np.zeros(rows.size)
    weight, lags = np.ones(field.shape), _DELAY_SEARCH / gather.centre
    trial = Trial.of(gather, medium, unknowns, gain, delay, weight, waves)
    for _ in range(2):
        match = (trial.model.conj() * gather.spectra) @ np.exp(2j * np.pi * np.outer(hertz, lags))
        best = np.abs(match.real).argmax(axis=-1)
        energy = np.sum(np.abs(trial.model) ** 2, axis=-1)
        gain, delay = gain * match.real[rows, best] / energy, delay + lags[best]
        trial = Trial.of(gather, medium, unknowns, gain, delay, weight, waves)
    return trial
