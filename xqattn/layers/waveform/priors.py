"""How large each kind of unknown is expected to be, learnt from the data as the fit goes.

A size is re-estimated as the sum of squares of its unknowns over the number of them that the data
determine (MacKay, "Bayesian interpolation"). Where the data say nothing, it stays as it was.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.waveform.medium import Medium
from xqattn.layers.waveform.posterior import Posterior, Precision
from xqattn.layers.waveform.response import DELAY, GAIN, TILT
from xqattn.layers.waveform.state import Problem, Trial, Unknowns
from xqattn.layers.waveform.wavefront import FALSE_TEXTURE, curvature_error

# Fixed standard deviations: a layer's 1/Q, log slowness with and without a sonic, the depth
# mismatch in metres, the scale of the logs' contrasts, and the two switches of physics.
_LOSS, _DRIFT, _UNLOGGED_DRIFT, _SHIFT, _CONTRAST, _SWITCH = 0.3, 0.03, 0.1, 10.0, 0.2, 1.0
# The lack of dispersion, and sin² of the dip: to begin with, and in the end. Both have heavy
# tails, so they stay near 0 unless the data ask for three standard errors or more.
_UNDISPERSED, _DIP, _TIGHTENING = (0.5, 0.03), (0.1, 0.015), 0.35
# The share by which unlogged beds that are too thin for the band may slow its highest frequency.
_THIN_BEDS = 0.003
# Log impedance in the seismic band: that of a usual sedimentary section, and the least expected.
_USUAL_ROUGHNESS, _LEAST_ROUGHNESS = 0.08, 0.03
# The error of the logs, as a share of their roughness: to begin with, and at least.
_FIRST_LOG_ERROR, _LEAST_LOG_ERROR = 0.1, 0.01
# The correlation of log impedance between neighbouring nodes, to begin with and at most.
_FIRST_MEMORY, _MOST_MEMORY = 0.4, 0.9
_NODES_POOLED, _FREQUENCIES_POOLED, _LEVELS_SAMPLED = 61, 9, 32
_LEAST_STATIC_PERIODS = 0.005
# The smooth terms, in nepers: to begin with, and at least.
_FIRST_TERM, _LEAST_TERM = 0.01, 1e-4
# The scatter of 1/Q inside a layer, over one dominant period: to begin with, and at least.
_FIRST_TEXTURE, _LEAST_TEXTURE = 0.002, 5e-5
# The old value of a size counts as this many determined unknowns.
_INERTIA = 0.3


@dataclass(frozen=True)
class Priors:
    """The sizes that are learnt, as standard deviations.

    Attributes
    ----------
    layer : array
        The layer of each cell of 1/Q.
    texture : array
        By layer: the scatter of 1/Q about the layer's mean.
    impedance, memory : array, float
        By node: the departure of log impedance from the logs or from the smooth trend. It is an
        autoregressive sequence, in which neighbours correlate by ``memory``.
    coupling : array
        By smooth shape: the terms of each level.
    setting, trend : array
        By smooth shape: the source's terms for each setting of the tool, and over the whole job.
    least_trend : array
        The drift that is allowed for even if the data do not ask for it.
    ripple : array
        (course, frequency): the real or the imaginary part of the ripple.
    looseness : float
        It falls from 1, and tightens the priors of dispersion and dip.
    """

    problem: Problem
    layer: Array
    roughness: float
    texture: Array
    impedance: Array
    memory: float
    coupling: Array
    setting: Array
    trend: Array
    least_trend: Array
    ripple: Array
    looseness: float = 1.0

    @classmethod
    def first(cls, problem: Problem, layer: Array, drift: float) -> Priors:
        """Guess the sizes. ``drift`` is the source's change over the job, in seconds of CA."""
        medium, response = problem.medium, problem.response
        roughness, smooth = _roughness(medium), np.ones(len(response.mixing) - TILT)
        # A source that tilts by so much also bends, by less.
        trend = np.where(np.arange(smooth.size), 0.3, 1.0) * drift * response.tilt_per_second
        trend = np.maximum(trend, _LEAST_TERM)
        return cls(
            problem=problem,
            layer=layer,
            roughness=roughness,
            texture=np.full(layer.max() + 1, _FIRST_TEXTURE),
            impedance=roughness * np.hypot(_FIRST_LOG_ERROR, 1 - medium.node_logged),
            memory=_FIRST_MEMORY,
            coupling=_FIRST_TERM * smooth,
            setting=_FIRST_TERM * smooth,
            trend=trend,
            least_trend=trend,
            ripple=np.zeros((0, problem.gather.frequency.size)),
        )

    def with_ripple(self, problem: Problem) -> Priors:
        """Return the priors of the same problem, once it has a ripple."""
        shape = problem.response.course.shape[1], problem.gather.frequency.size
        return replace(self, problem=problem, ripple=np.full(shape, _FIRST_TERM))

    def level_offset(self, unknowns: Unknowns) -> Array:
        """Return how far each level's terms lie from their prior mean. Gains have none."""
        offset = unknowns.level.copy()
        offset[:, GAIN] = 0
        offset[:, DELAY] -= np.median(offset[:, DELAY])
        return offset

    def precision(self, unknowns: Unknowns) -> Precision:
        """Return the inverse covariances. Levels' terms have heavy tails: one may be far out."""
        medium, offset = self.problem.medium, np.abs(self.level_offset(unknowns))
        std = np.ones(medium.size)
        logged = np.bincount(medium.drift_cell, medium.logged) / np.bincount(medium.drift_cell)
        std[medium.drift] = np.where(logged > 0.5, _DRIFT, _UNLOGGED_DRIFT)
        std[medium.shift], std[medium.contrast] = _SHIFT, _CONTRAST
        std[medium.spreading] = std[medium.anelastic] = _SWITCH
        std[medium.thin_beds] = _THIN_BEDS * (1.1 - medium.logged.mean())
        for part, (first, least) in zip(
            (medium.undispersed, medium.lateral, medium.aslant),
            (_UNDISPERSED, _DIP, _DIP),
            strict=True,
        ):
            std[part] = np.hypot(max(self.looseness * first, least), unknowns.earth[part] / 1.5)
        # No dip makes the upgoing waves stronger, but the prior of impedance would like it to.
        if unknowns.earth[medium.aslant] < 0:
            std[medium.aslant] = _DIP[1] / 5
        earth = np.diag(std**-2.0)
        earth[medium.loss, medium.loss] = self.loss_precision()
        earth[medium.nodes, medium.nodes] = self._node_precision()

        least = _LEAST_STATIC_PERIODS / self.problem.gather.centre
        static = max(1.5 * float(np.median(offset[:, DELAY])), least)
        level = np.hypot(np.append([1.0, static], self.coupling), offset / 2.5)
        source = np.where(self.problem.response.in_trend[:, None], self.trend, self.setting)
        ripple = np.hypot(self.ripple, np.abs(unknowns.ripple) / 3)
        return Precision(earth, level**-2.0, source**-2.0, ripple**-2.0)

    def loss_precision(self) -> Array:
        """Return the inverse covariance of the cells: a layer's free mean, plus its texture."""
        medium = self.problem.medium
        periods = np.bincount(medium.cell, medium.start_time, self.layer.size)
        periods = np.maximum(periods * self.problem.gather.centre, 0.01)
        own = periods / self.texture[self.layer] ** 2
        total = np.bincount(self.layer, own)[self.layer] + _LOSS**-2
        return np.diag(own) - (self.layer == self.layer[:, None]) * np.outer(own, own / total)

    def _node_precision(self) -> Array:
        size, memory = self.impedance.size, self.memory
        diagonal = np.full(size, 1 + memory**2)
        diagonal[[0, -1]] = 1
        scale = 1 / (self.impedance * np.sqrt(1 - memory**2))
        precision, at = np.diag(diagonal * scale**2), np.arange(size - 1)
        precision[at, at + 1] = precision[at + 1, at] = -memory * scale[1:] * scale[:-1]
        return precision

    def learnt(self, posterior: Posterior, trial: Trial) -> tuple[Priors, float]:
        """Return the sizes that these unknowns imply, and how many unknowns the data determine."""
        in_trend = self.problem.response.in_trend
        unknowns, precision, levels = trial.unknowns, posterior.precision, len(trial.model)
        impedance, memory, in_nodes = self._learnt_impedance(posterior, unknowns)

        sample = slice(None, None, max(levels // _LEVELS_SAMPLED, 1))
        variance = posterior.level_variance(sample)
        in_levels = levels * np.mean(1 - variance * precision.level[sample, TILT:], axis=0)
        squares = np.sum(unknowns.level**2 * precision.level, axis=0)[TILT:]
        coupling = _resized(self.coupling, squares, in_levels).clip(_LEAST_TERM, 0.3)

        squares = unknowns.source**2 * precision.source
        known = 1 - posterior.variance(posterior.source).reshape(squares.shape) * precision.source
        setting, trend = (
            _resized(size, squares[rows].sum(axis=0), known[rows].sum(axis=0))
            for size, rows in ((self.setting, ~in_trend), (self.trend, in_trend))
        )
        ripple, in_ripple = self._learnt_ripple(posterior, unknowns.ripple)
        learnt = replace(
            self,
            texture=self._learnt_texture(posterior, trial),
            impedance=impedance,
            memory=memory,
            coupling=coupling,
            setting=setting.clip(_LEAST_TERM, 0.5),
            trend=np.maximum(trend.clip(max=1.0), self.least_trend),
            ripple=ripple,
            looseness=self.looseness * _TIGHTENING,
        )
        free = 2 * levels + 4 * self.problem.gather.frequency.size
        return learnt, float(free + in_ripple + in_nodes + in_levels.sum() + known.sum())

    def _learnt_ripple(self, posterior: Posterior, ripple: Array) -> tuple[Array, float]:
        precision = posterior.precision.ripple
        known = (
            2 - posterior.variance(posterior.ripple).reshape(*ripple.shape, 2).sum(-1) * precision
        )
        both = np.stack([np.abs(ripple) ** 2 * precision * self.ripple**2, known])
        squares, count = scipy.ndimage.uniform_filter1d(both, _FREQUENCIES_POOLED).clip(0)
        old = _INERTIA / _FREQUENCIES_POOLED
        size = np.sqrt((squares + old * self.ripple**2) / (count + old))
        return size.clip(_LEAST_TERM, 0.2), float(known.sum())

    def _learnt_texture(self, posterior: Posterior, trial: Trial) -> Array:
        """Scatter that the wavefront's curvature could explain is not taken for the rock's."""
        cells, layer = self.problem.medium.loss, self.layer[self.problem.medium.cell]
        loss, count = trial.unknowns.earth[cells], self.texture.size
        false = np.bincount(layer, curvature_error(self.problem, trial) ** 2, count)
        false = FALSE_TEXTURE**2 * false / np.bincount(layer, minlength=count).clip(1)
        precision = posterior.precision.earth[cells, cells]
        squares = np.bincount(self.layer, loss * (precision @ loss)) * self.texture**2
        known = np.bincount(self.layer, 1 - np.sum(precision * posterior.covariance(cells), axis=1))
        known = (known - 1).clip(0)
        # A thin layer takes after the others.
        usual = (squares.sum() + _INERTIA * np.mean(self.texture**2)) / (known.sum() + _INERTIA)
        variance = (squares.clip(0) + usual) / (known + 1)
        return (variance / np.sqrt(variance + false)).clip(_LEAST_TEXTURE, 0.1)

    def _learnt_impedance(
        self, posterior: Posterior, unknowns: Unknowns
    ) -> tuple[Array, float, float]:
        """Pool over nearby nodes, logged apart from unlogged, so that a bad hole stays local."""
        medium, memory = self.problem.medium, self.memory
        nodes = unknowns.earth[medium.nodes] / self.impedance
        root = posterior.root[:, medium.nodes] / self.impedance

        def innovations(values: Array) -> Array:
            new = (values[..., 1:] - memory * values[..., :-1]) / np.sqrt(1 - memory**2)
            return np.concatenate([values[..., :1], new], axis=-1)

        squares, known = innovations(nodes) ** 2, 1 - np.sum(innovations(root) ** 2, axis=0)
        variance, logged = self.impedance**2, medium.node_logged > 0.5
        for kind in (logged, ~logged):
            pooled = scipy.ndimage.uniform_filter1d(
                np.stack([squares * self.impedance**2, known]) * kind, _NODES_POOLED
            ).clip(0)
            old = 1 / _NODES_POOLED
            variance = np.where(kind, (pooled[0] + old * variance) / (pooled[1] + old), variance)
        lagged = nodes[1:] @ nodes[:-1] + np.vdot(root[:, 1:], root[:, :-1])
        memory = float(np.clip(lagged / (nodes @ nodes + np.vdot(root, root)), 0, _MOST_MEMORY))
        least = _LEAST_LOG_ERROR * self.roughness
        return np.sqrt(variance).clip(least, 0.5), memory, float(known.sum())


def _resized(size: Array, squares: Array, known: Array) -> Array:
    return size * np.sqrt((squares + _INERTIA) / (known.clip(0) + _INERTIA))


def _roughness(medium: Medium) -> float:
    """Return the RMS of log impedance in the band, from the logs as far as there are any."""
    values = medium.column.backus(medium.edges + medium.depth_shift)[1]
    smooth = scipy.ndimage.uniform_filter1d
    in_band = smooth(values, medium.slices_per_node) - smooth(values, 2 * medium.wavelength)
    power = np.sum(medium.logged * in_band**2) + medium.wavelength * _USUAL_ROUGHNESS**2
    return max(float(np.sqrt(power / (medium.logged.sum() + medium.wavelength))), _LEAST_ROUGHNESS)
