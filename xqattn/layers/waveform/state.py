"""One trial of the fit: the unknowns, the field that they give, and its residual."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.medium import Medium, Waves
from xqattn.layers.waveform.response import Response
from xqattn.layers.waveform.tube_waves import TubeWave


@dataclass(frozen=True)
class Unknowns:
    """The medium's vector, the terms of ``Response``, each level's polarity, and tube waves."""

    earth: Array
    level: Array
    source: Array
    ripple: Array
    polarity: Array
    tube_waves: tuple[TubeWave, ...] = ()


@dataclass(frozen=True)
class Trial:
    """Unknowns, and how well they explain the spectra under one set of weights.

    ``gain`` is what multiplies the earth's field at each level and frequency. ``sources`` are the
    waves that enter from above and from below.
    """

    unknowns: Unknowns
    waves: Waves
    weight: Array
    gain: Array
    sources: Array
    model: Array
    residual: Array

    @property
    def data(self) -> Array:
        """The recorded spectra, less any tube waves."""
        return self.model + self.residual

    @cached_property
    def cost(self) -> float:
        """Sum of the squared weighted residuals."""
        weighted = self.weight * self.residual
        return float(np.vdot(weighted, weighted).real)


@dataclass(frozen=True)
class Problem:
    """The data, and the two parts of their model."""

    gather: Gather
    medium: Medium
    response: Response

    @cached_property
    def shapes(self) -> Array:
        """The response's shapes at the gather's frequencies."""
        return self.response.shapes(self.gather.frequency)

    def trial(self, unknowns: Unknowns, weight: Array, waves: Waves | None = None) -> Trial:
        """Model the spectra. The two entering waves are linear, so they are solved for here."""
        waves = waves or self.medium.waves(unknowns.earth)
        terms = self.response.terms(unknowns.level, unknowns.source)
        # The spectra take their phase from the picks.
        terms[:, 1] -= self.gather.traveltime
        gain = unknowns.polarity[:, None] * np.exp(
            terms @ self.shapes + self.response.course @ unknowns.ripple
        )
        fields = waves.at_levels * gain
        data = self.gather.spectra - sum(wave.spectra for wave in unknowns.tube_waves)
        sources = _two_amplitudes(fields * weight, data * weight)
        model = fields[0] * sources[0] + fields[1] * sources[1]
        return Trial(unknowns, waves, weight, gain, sources, model, data - model)


def _two_amplitudes(fields: Array, data: Array) -> Array:
    """Fit (level, frequency) data by two fields at each frequency, by Gram-Schmidt."""
    first, second = fields
    dual = first.conj() / np.sum(first.real**2 + first.imag**2, axis=0)
    shared = np.sum(dual * second, axis=0)
    rest = second - shared * first
    of_second = np.sum(rest.conj() * data, axis=0) / np.sum(rest.real**2 + rest.imag**2, axis=0)
    return np.stack([np.sum(dual * data, axis=0) - shared * of_second, of_second])
