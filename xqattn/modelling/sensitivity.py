"""Every plane wavefield that a stack of thin slices allows, and its derivatives.

At one frequency the wave equation has two independent solutions: A, driven from above the stack,
and B, driven from below. Any field is a sum of the two, whatever lies outside the stack, and
together they make the Green's function that gives exact first derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array


@dataclass(frozen=True)
class Slices:
    """A stack in which slice s passes exp(x) one way, and has the impedance Z.

        x = time[s] · rate[cell[s], f] − spread[s]        Z = impedance[s] · stiffness[cell[s], f]

    Slices are thin: |x| is under 1. Z is for displacement; for pressure, give its inverse.
    """

    time: Array
    spread: Array
    impedance: Array
    cell: Array
    rate: Array
    stiffness: Array


@dataclass(frozen=True)
class Solutions:
    """The two solutions of a stack.

    With D and U the down- and upgoing waves, u = D + U and w = Z·(D − U) are continuous, and a
    slice carries them down as u′ = cosh(x)·u + sinh(x)·w/Z and w′ = cosh(x)·w + sinh(x)·Z·u.

    Attributes
    ----------
    u, w : array
        (2, edge, frequency): A and B at the top of each slice and the base of the last.
    sinh : array
        (slice, frequency).
    """

    slices: Slices
    u: Array
    w: Array
    sinh: Array

    @classmethod
    def solve(cls, slices: Slices) -> Solutions:
        """Carry A up from the base and B down from the top, the ways in which each grows."""
        count, size = slices.time.size, slices.rate.shape[1]
        u, w = np.empty((2, 2, count + 1, size), complex)
        cosh, sinh = np.empty((2, count, size), complex)
        _hyperbolic(slices.time, slices.spread, slices.cell, slices.rate, cosh, sinh)
        by_cell = np.bincount(slices.cell, slices.time, len(slices.rate))
        direct = np.exp(by_cell @ slices.rate - slices.spread.sum())
        top, base = (slices.impedance[s] * slices.stiffness[slices.cell[s]] for s in (0, -1))
        u[0, -1], w[0, -1], u[1, 0], w[1, 0] = direct, direct * base, direct, -direct * top
        medium = (slices.impedance, slices.cell, slices.stiffness, 1 / slices.stiffness)
        _carry(*medium, cosh, sinh, u[0], w[0], True)
        _carry(*medium, cosh, sinh, u[1], w[1], False)
        return cls(slices, u, w, sinh)

    def downgoing(self, sources: Array, edges: Array) -> Array:
        """Return the downgoing part, just under these edges, of sources[0]·A + sources[1]·B."""
        under = np.minimum(edges, self.slices.time.size - 1)
        impedance = (
            self.slices.impedance[under, None] * self.slices.stiffness[self.slices.cell[under]]
        )
        return np.sum((self.u[:, edges] + self.w[:, edges] / impedance) * sources[:, None], 0) / 2

    def scattering(self, sources: Array) -> Array:
        """Return what a unit change in each slice adds to sources[0]·A + sources[1]·B.

        The change makes (u, w) jump by (δu, δw) at the slice's base. That adds a·A below it and
        b·B above it, where, with the Wronskian W = u_A·w_B − w_A·u_B,

            a = (δu·w_B − δw·u_B) / W        b = (δu·w_A − δw·u_A) / W

        Returns
        -------
        array
            (2, 2, slice, frequency): for a change in x, then in ln Z; a, then b.
        """
        slices, u, w = self.slices, self.u, self.w
        scaled = sources / (u[0, 0] * w[1, 0] - w[0, 0] * u[1, 0])
        amounts = np.empty((2, 2, *self.sinh.shape), complex)
        medium = (slices.impedance, slices.cell, slices.stiffness, 1 / slices.stiffness)
        _scatter(*medium, self.sinh, u, w, scaled, amounts)
        return amounts


@compiled
def _hyperbolic(
    time: Array, spread: Array, cell: Array, rate: Array, cosh: Array, sinh: Array
) -> None:
    """Sum the series of cosh(x) and sinh(x), which is several times quicker than ``exp``."""
    for s in range(time.size):
        row, seconds, lost = rate[cell[s]], time[s], spread[s]
        for f in range(row.size):
            x = seconds * row[f] - lost
            y = x * x
            cosh[s, f] = 1 + y * (1 / 2 + y * (1 / 24 + y * (1 / 720 + y * (1 / 40320))))
            sinh[s, f] = x * (1 + y * (1 / 6 + y * (1 / 120 + y * (1 / 5040))))


@compiled
def _carry(
    impedance: Array,
    cell: Array,
    stiffness: Array,
    softness: Array,
    cosh: Array,
    sinh: Array,
    u: Array,
    w: Array,
    upward: bool,
) -> None:
    count, sign = impedance.size, -1.0 if upward else 1.0
    for step in range(count):
        s = count - 1 - step if upward else step
        old, new = (s + 1, s) if upward else (s, s + 1)
        hard, soft, c = sign * impedance[s], sign / impedance[s], cell[s]
        for f in range(u.shape[1]):
            was_u, was_w = u[old, f], w[old, f]
            u[new, f] = cosh[s, f] * was_u + sinh[s, f] * softness[c, f] * was_w * soft
            w[new, f] = cosh[s, f] * was_w + sinh[s, f] * stiffness[c, f] * was_u * hard


@compiled
def _scatter(
    impedance: Array,
    cell: Array,
    stiffness: Array,
    softness: Array,
    sinh: Array,
    u: Array,
    w: Array,
    sources: Array,
    amounts: Array,
) -> None:
    for s in range(impedance.size):
        c, inverse = cell[s], 1 / impedance[s]
        for f in range(sinh.shape[1]):
            hard, soft = impedance[s] * stiffness[c, f], inverse * softness[c, f]
            above, below = sources[0, f], sources[1, f]
            u_a, u_b, w_a, w_b = u[0, s + 1, f], u[1, s + 1, f], w[0, s + 1, f], w[1, s + 1, f]
            jump_u, jump_w = soft * (above * w_a + below * w_b), hard * (above * u_a + below * u_b)
            amounts[0, 0, s, f] = jump_u * w_b - jump_w * u_b
            amounts[0, 1, s, f] = jump_u * w_a - jump_w * u_a
            jump_u = -sinh[s, f] * soft * (above * w[0, s, f] + below * w[1, s, f])
            jump_w = sinh[s, f] * hard * (above * u[0, s, f] + below * u[1, s, f])
            amounts[1, 0, s, f] = jump_u * w_b - jump_w * u_b
            amounts[1, 1, s, f] = jump_u * w_a - jump_w * u_a
