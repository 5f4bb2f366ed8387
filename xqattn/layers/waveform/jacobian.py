"""Derivatives of the field by the earth's unknowns, stored by their structure.

A change in the earth adds b·B at every level above it and a·A at every level below it. So a column
of the Jacobian J is two spectra and the few levels that the change itself spans, and JᵀJ costs no
more for a thousand levels than for a hundred.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.compiled import compiled
from xqattn.core.types import Array


@dataclass(frozen=True)
class Changes:
    """What a unit of each unknown does to a run of slices.

    Attributes
    ----------
    start, count : array
        The first slice of each unknown's run, and the number of slices in it.
    amount : array
        (slice of each run in turn, kind).
    factor : array
        (kind, cell, frequency): what a unit of each kind adds to the exponent or to ln Z.
    of_impedance : array
        By kind: 0 if it changes the exponent, and 1 if ln Z.
    """

    start: Array
    count: Array
    amount: Array
    factor: Array
    of_impedance: Array


@dataclass(frozen=True)
class Jacobian:
    """Column p is above[p]·B at levels before first[p], and below[p]·A from last[p] on.

    Attributes
    ----------
    fields : array
        (2, level, frequency): A and B as the levels record them.
    below, above : array
        (unknown, frequency).
    within : array
        (level of each column in turn, frequency): the columns from ``first`` to ``last``.
    offset : array
        Where each column starts in ``within``, and where the last one ends.
    """

    fields: Array
    below: Array
    above: Array
    first: Array
    last: Array
    within: Array
    offset: Array

    @classmethod
    def of(
        cls, changes: Changes, scattering: Array, cell: Array, sensed: Array, taps: Array
    ) -> Jacobian:
        """Sum the slices' ``scattering`` over each run.

        Level i records sensed[:, 0, i] at the edge taps[0, i], less sensed[:, 1, i] at taps[1, i]
        if there is a second row.
        """
        first = np.searchsorted(taps[0], changes.start, "left")
        last = np.searchsorted(taps[-1], changes.start + changes.count, "right")
        offset = np.append(0, np.cumsum(last - first))
        sensed = np.multiply(sensed, [[[1]], [[-1]]][: len(taps)], order="C")
        totals = np.empty((2, first.size, sensed.shape[-1]), complex)
        within = np.zeros((offset[-1], sensed.shape[-1]), complex)
        runs = (changes.start, changes.count, changes.amount, changes.factor, changes.of_impedance)
        levels = (sensed, taps, first, last)
        _sum_runs(*runs, scattering, cell, *levels, totals, within)
        return cls(sensed.sum(axis=1), totals[0], totals[1], first, last, within, offset)

    def gram(self) -> tuple[Array, Array]:
        """Return Re(JᴴJ), and Σ conj(A)·J and Σ conj(B)·J over levels as (2, unknown, frequency).

        For a column p that lies wholly above a column q, with C(i) = Σ_{j<i} conj(A_j)·B_j,

            JᴴJ[p, q] = b_q·(Σ_{i<last p} conj(J_ip)·B_i − conj(a_p)·C(last p))
                      + conj(a_p)·(Σ_{i≥first q} conj(A_i)·J_iq + b_q·C(first q))

        which is one matrix product for all such pairs. Columns that overlap are summed directly.
        """
        a, b, first, last = self.below, self.above, self.first, self.last
        down, up = self.fields
        mixed, up_power = _sums_before(down.conj() * up), _sums_before(np.abs(up) ** 2)
        down_power = _sums_before(np.abs(down[::-1]) ** 2)[::-1].copy()
        order = np.argsort(first, kind="stable")
        with_down, with_up = np.empty((2, *a.shape), complex)
        near = np.zeros((first.size, first.size))
        columns = (self.fields, a, b, first, last, self.within, self.offset, order)
        _overlaps(*columns, down_power, up_power, with_down, with_up, near)
        with_down = with_down.conj() + b * mixed[first]
        left = np.hstack([with_up.conj() - a * mixed[last].conj(), a])
        apart = left.view(float) @ np.hstack([b, with_down]).view(float).T
        apart = np.where((last[:, None] <= first) & (first[:, None] < first), apart, 0.0)
        with_up = with_up.conj() + a * (mixed[-1] - mixed[last]).conj()
        return near + apart + apart.T, np.stack([with_down, with_up])

    def summed(self, field: Array) -> Array:
        """Return Σ conj(field)·J over levels, as (unknown, frequency)."""
        down, up = self.fields * field.conj()
        total = self.above * _sums_before(up)[self.first]
        total += self.below * _sums_before(down[::-1])[::-1][self.last]
        spans = self.last - self.first
        level = np.arange(self.offset[-1]) + np.repeat(self.first - self.offset[:-1], spans)
        total[spans > 0] += np.add.reduceat(
            self.within * field.conj()[level], self.offset[:-1][spans > 0]
        )
        return total

    def against(self, vectors: Array, sides: Array) -> Array:
        """Return Re Σ conj(vector)·J over frequency, as (level, k, unknown).

        ``vectors`` are each level's own, (level, k, frequency). ``sides`` are their products with
        conj(A) and conj(B), (level, k, 2, frequency).
        """
        levels, count, size = vectors.shape
        flat = sides.reshape(-1, 2, size).view(float)
        from_above, from_below = (
            (flat[:, side] @ amounts.view(float).T).reshape(levels, count, -1)
            for side, amounts in enumerate((self.below, self.above))
        )
        level = np.arange(levels)[:, None, None]
        np.copyto(from_above, from_below, where=level < self.first)
        parts = (np.ascontiguousarray(vectors).view(float), self.within.view(float))
        _fill_within(*parts, self.first, self.last, from_above)
        return from_above


def _sums_before(values: Array) -> Array:
    sums = np.zeros((len(values) + 1, values.shape[1]), values.dtype)
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


@compiled
def _sum_runs(
    start: Array,
    count: Array,
    amount: Array,
    factor: Array,
    of_impedance: Array,
    scattering: Array,
    cell: Array,
    sensed: Array,
    taps: Array,
    first: Array,
    last: Array,
    totals: Array,
    within: Array,
) -> None:
    """Sum a from the top of each run and b from its base, so that nothing large ever cancels."""
    size, row, filled = totals.shape[2], 0, 0
    for p in range(start.size):
        levels = last[p] - first[p]
        for side in range(2):
            total = totals[side, p]
            for tap in range(taps.shape[0]):
                total[:] = 0
                done = 0
                # After the levels comes one more round, which finishes the total.
                for n in range(levels + 1):
                    level = last[p] - 1 - n if side else first[p] + n
                    reach = count[p]
                    if n < levels:
                        before = min(max(taps[tap, level] - start[p], 0), count[p])
                        reach = count[p] - before if side else before
                    for step in range(done, reach):
                        at = count[p] - 1 - step if side else step
                        for kind in range(amount.shape[1]):
                            weight = amount[row + at, kind]
                            if weight != 0:
                                shape = factor[kind, cell[start[p] + at]]
                                added = scattering[of_impedance[kind], side, start[p] + at]
                                for f in range(size):
                                    total[f] += weight * shape[f] * added[f]
                    done = reach
                    if n < levels:
                        out, field = within[filled + level - first[p]], sensed[side, tap, level]
                        for f in range(size):
                            out[f] += total[f] * field[f]
        row, filled = row + count[p], filled + levels


@compiled
def _overlaps(
    fields: Array,
    below: Array,
    above: Array,
    first: Array,
    last: Array,
    within: Array,
    offset: Array,
    order: Array,
    down_power: Array,
    up_power: Array,
    with_down: Array,
    with_up: Array,
    near: Array,
) -> None:
    """Fill ``near`` for columns that overlap, and each column's sums with A and B."""
    levels, size = fields.shape[1], fields.shape[2]
    column = np.empty((levels, size), np.complex128)
    up_before = np.empty((levels + 1, size), np.complex128)
    down_from = np.empty((levels + 1, size), np.complex128)
    for place in range(order.size):
        p, stop = order[place], place
        reach = last[p]
        while stop < order.size and first[order[stop]] < max(last[p], first[p] + 1):
            reach, stop = max(reach, last[order[stop]]), stop + 1
        for f in range(size):
            up_before[first[p], f] = above[p, f].conjugate() * up_power[first[p], f]
            down_from[reach, f] = below[p, f].conjugate() * down_power[reach, f]
        for i in range(first[p], last[p]):
            for f in range(size):
                column[i, f] = within[offset[p] + i - first[p], f].conjugate()
                up_before[i + 1, f] = up_before[i, f] + column[i, f] * fields[1, i, f]
        for i in range(last[p], reach):
            for f in range(size):
                column[i, f] = (below[p, f] * fields[0, i, f]).conjugate()
        for i in range(reach - 1, first[p] - 1, -1):
            for f in range(size):
                down_from[i, f] = down_from[i + 1, f] + column[i, f] * fields[0, i, f]
        for f in range(size):
            with_up[p, f], with_down[p, f] = up_before[last[p], f], down_from[first[p], f]
        for q in order[place:stop]:
            total = 0.0
            for f in range(size):
                outside = up_before[first[q], f] * above[q, f] + down_from[last[q], f] * below[q, f]
                total += outside.real
            for i in range(first[q], last[q]):
                for f in range(size):
                    total += (column[i, f] * within[offset[q] + i - first[q], f]).real
            near[p, q] = near[q, p] = total


@compiled
def _fill_within(vectors: Array, within: Array, first: Array, last: Array, out: Array) -> None:
    row = 0
    for p in range(first.size):
        for i in range(first[p], last[p]):
            for k in range(vectors.shape[1]):
                total = 0.0
                for f in range(within.shape[1]):
                    total += vectors[i, k, f] * within[row, f]
                out[i, k, p] = total
            row += 1
