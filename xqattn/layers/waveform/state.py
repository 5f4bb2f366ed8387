"""One trial of the fit: the unknowns, the field that they give, and its linearisation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.medium import Medium, Waves


@dataclass(frozen=True)
class Trial:
    """The medium's unknowns, and a gain and a delay from the pick for each level.

    The waves that enter from above and from below are linear unknowns at each frequency. They
    are solved for here and projected out of the derivatives (variable projection).
    """

    unknowns: Array
    gain: Array
    delay: Array
    waves: Waves
    weight: Array
    coupling: Array
    span: Array
    sources: Array
    model: Array
    residual: Array

    @classmethod
    def of(
        cls,
        gather: Gather,
        medium: Medium,
        unknowns: Array,
        gain: Array,
        delay: Array,
        weight: Array,
        waves: Waves | None = None,
    ) -> Trial:
        """Fit the two source spectra by weighted least squares."""
        waves = waves or medium.waves(unknowns)
        advance = (medium.level_time - delay)[:, None]
        coupling = gain[:, None] * np.exp(2j * np.pi * gather.frequency.real * advance)
        fields = waves.at_levels * coupling
        span, triangle = np.linalg.qr((fields * weight).T)
        along = np.einsum("fib,if->fb", span.conj(), gather.spectra * weight)
        sources = np.linalg.solve(triangle, along[..., None])[..., 0].T
        model = np.sum(fields * sources[:, None], axis=0)
        residual = gather.spectra - model
        return cls(unknowns, gain, delay, waves, weight, coupling, span, sources, model, residual)

    @property
    def cost(self) -> float:
        """Sum of the squared weighted residuals."""
        return float(np.sum(np.abs(self.weight * self.residual) ** 2))


class Linearised:
    """Weighted derivatives by the medium's unknowns, then relative gains, then delays."""

    def __init__(self, gather: Gather, medium: Medium, trial: Trial) -> None:
        self.span, self.residual = trial.span, trial.weight * trial.residual
        by_medium = medium.derivatives(trial.unknowns, trial.waves, trial.sources)
        by_medium *= (trial.coupling * trial.weight)[:, None]
        by_medium = np.ascontiguousarray(by_medium.transpose(2, 0, 1))
        by_medium -= self.span @ (self.span.conj().swapaxes(1, 2) @ by_medium)
        #: (frequency, level, unknown), projected.
        self.by_medium = by_medium
        by_gain = trial.weight * trial.model
        #: (2, level, frequency), not projected: each touches only its own level.
        self.by_level = np.stack([by_gain, -2j * np.pi * gather.frequency.real * by_gain])

    def normal_equations(self) -> tuple[Array, Array]:
        """Return JᵀJ and Jᵀr."""
        by_medium, by_level = self.by_medium, self.by_level
        levels = by_level.shape[1]
        flat = by_medium.reshape(-1, by_medium.shape[-1])
        stacked = np.concatenate([flat.real, flat.imag])
        cross = (by_level.conj().swapaxes(0, 1) @ by_medium.swapaxes(0, 1)).real
        cross = cross.swapaxes(0, 1).reshape(2 * levels, -1)
        own = np.einsum("aif,bif->abi", by_level.conj(), by_level).real
        absorbed = np.einsum("fib,aif->fbai", self.span.conj(), by_level).reshape(-1, 2 * levels)
        among_levels = np.block([[np.diag(values) for values in row] for row in own])
        among_levels -= (absorbed.conj().T @ absorbed).real
        normal = np.block([[stacked.T @ stacked, cross.T], [cross, among_levels]])
        on_levels = np.sum(by_level.conj() * self.residual, axis=-1).real
        return normal, np.append((self.residual.T.conj().ravel() @ flat).real, on_levels)

    def applied(self, steps: Array) -> Array:
        """Return J times each column of ``steps``, as (frequency, level, column)."""
        size = self.by_medium.shape[-1]
        on_levels = steps[size:].reshape(2, -1, steps.shape[1])
        change = np.einsum("aif,aic->fic", self.by_level, on_levels)
        change -= self.span @ (self.span.conj().swapaxes(1, 2) @ change)
        return change + self.by_medium @ steps[:size]
