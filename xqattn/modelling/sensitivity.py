"""Every plane wavefield that a stack of layers allows, and its derivatives.

At one frequency the wave equation has two independent solutions: one driven from above the
stack and one from below. Any field is a sum of the two, whatever lies outside the stack, and
together they make the Green's function that gives exact first derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.modelling.constant_q import propagate
from xqattn.modelling.reflectivity import reflection_coefficients, wavefields


@dataclass(frozen=True)
class Solutions:
    """The two solutions, on a first axis: driven from above, then from below.

    Attributes
    ----------
    down, up : array
        (2, layer, frequency), at the top of each layer.
    total : array
        (2, edge, frequency), at the top of each layer and the base of the last.
    passed : array
        (layer, frequency): what each layer passes one way.
    """

    down: Array
    up: Array
    total: Array
    passed: Array

    @classmethod
    def solve(cls, paths: Array, terms: Array, impedance: Array) -> Solutions:
        """Solve for displacement. For pressure, pass the inverse of the impedance."""

        def driven(paths: Array, impedance: Array) -> tuple[Array, Array]:
            reflection = np.append(reflection_coefficients(impedance), 0.0)
            with_half_space = np.pad(paths, ((0, 1), (0, 0)))
            return wavefields(with_half_space, reflection, np.arange(len(paths) + 1), terms)

        down, up = driven(paths, impedance)
        rising, falling = (field[::-1] for field in driven(paths[::-1], impedance[::-1]))
        passed = propagate(paths, terms)
        return cls(
            down=np.stack([down[:-1], falling[1:] / passed]),
            up=np.stack([up[:-1], rising[1:] * passed]),
            total=np.stack([down + up, rising + falling]),
            passed=passed,
        )

    def kernels(self, sources: Array) -> tuple[Array, Array]:
        """Return how each layer scatters the field whose two source spectra are given.

        Returns
        -------
        by_exponent, by_impedance : array
            (layer, 2, frequency): the amounts of the first solution below the layer, and of the
            second above it, that a unit change in its exponent or its log impedance adds.
        """
        down, up = (np.sum(field * sources[:, None], axis=0) for field in (self.down, self.up))
        wronskian = self.up[0] * self.down[1] - self.down[0] * self.up[1]
        other_down, other_up = self.down[::-1] / wronskian, self.up[::-1] / wronskian
        two_way = self.passed**2
        by_exponent = -(up * other_down + down * other_up)
        by_impedance = (down * other_down + up * other_up / two_way) * (1 - two_way) / 2
        return by_exponent.swapaxes(0, 1), by_impedance.swapaxes(0, 1)

    def derivatives(self, kernels: Array, basis: Array, receivers: Array) -> Array:
        """Return the derivatives of the field, (receiver, parameter, frequency).

        Parameters
        ----------
        kernels : array
            (layer, kind, 2, frequency), for several kinds of change.
        basis : array
            (layer, kind, parameter): the change that a unit of each parameter makes.
        receivers : array
            The edge of each receiver, from the first edge to the last.
        """
        kinds, count, size = basis.shape[1], basis.shape[2], kernels.shape[-1]
        rows = np.ascontiguousarray(kernels).reshape(-1, 2, size).view(float)
        basis, ends = basis.reshape(-1, count), kinds * receivers
        result = np.zeros((receivers.size, count, size), complex)
        # Each running sum starts where its solution is small, so nothing large ever cancels.
        for side, order in enumerate((range(1, ends.size), range(ends.size - 2, -1, -1))):
            scattered = np.zeros((count, size), complex)
            for level in order:
                part = slice(ends[level - 1 + side], ends[level + side])
                scattered += (basis[part].T @ rows[part, side]).view(complex)
                result[level] += scattered * self.total[side, receivers[level]]
        return result
