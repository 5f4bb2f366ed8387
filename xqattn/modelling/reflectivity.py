"""Down- and upgoing plane waves in a stack of layers, by recursion from the bottom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.modelling.constant_q import propagate

_BLOCK_VALUES, _LONGEST_BLOCK = 2**15, 256


@dataclass(frozen=True)
class Stack:
    """Layers cut at the receivers, so that each receiver lies just under the top of one.

    Attributes
    ----------
    source_layer : array
        The layer of the uncut earth that each layer is a part of.
    thickness : array
        In metres. The last layer is the half-space, and has thickness 0.
    receivers : array
        The layer at whose top each receiver lies.
    """

    source_layer: Array
    thickness: Array
    receivers: Array

    @classmethod
    def cut(cls, tops: Array, depth: Array, start: float = 0.0) -> Stack:
        """Cut layers at the receivers' depths. The first layer reaches up to ``start``."""
        # Rounding keeps a receiver on an interface from falling either side of it by chance.
        tops, depth = np.round(tops, 7), np.round(depth, 7)
        edges = np.unique(np.concatenate([[np.round(start, 7)], tops[tops > start], depth]))
        layer = np.maximum(np.searchsorted(tops, edges, side="right") - 1, 0)
        return cls(layer, np.diff(edges, append=edges[-1]), np.searchsorted(edges, depth))

    def sum_above(self, values: Array) -> Array:
        """Sum a value of each layer over the layers above each receiver."""
        return (np.cumsum(values, axis=0) - values)[self.receivers]


def reflection_coefficients(impedance: Array, sensor: str = "displacement") -> Array:
    """Return each interface's coefficient for a wave from above. It transmits one plus that."""
    upper, lower = impedance[:-1], impedance[1:]
    return (lower - upper) / (lower + upper) * (1.0 if sensor == "pressure" else -1.0)


def wavefields(
    paths: Array,
    reflection: Array,
    receivers: Array,
    terms: Array,
    *,
    surface: float = 0.0,
    multiples: bool = True,
) -> tuple[Array, Array]:
    """Return the down- and upgoing spectra, (receiver, frequency), of an impulse from the top.

    Waves D and U under an interface of coefficient r are ``(D + rU) / (1 + r)`` and
    ``(rD + U) / (1 + r)`` above it. The recursion leaves out what the direct wave loses and
    puts it back at the receivers, so absorption only ever makes numbers smaller.

    Parameters
    ----------
    paths : array
        ``constant_q.path_terms`` of each layer. The last is a half-space.
    reflection : array
        Coefficient at the base of each layer but the last.
    receivers : array
        The layer at whose top each receiver lies, in increasing order.
    terms : array
        From ``constant_q.frequency_terms``.
    surface : float
        Coefficient of the top of the stack, for a wave from below.
    multiples : bool
        False keeps the direct wave and primary reflections, with their transmission losses.
    """
    size, count = terms.shape[1], reflection.size
    interface = np.empty((count, 2, 2))
    interface[:, 0, 0], interface[:, 0, 1] = 1.0, reflection * multiples
    interface[:, 1, 0], interface[:, 1, 1] = reflection, 1.0 if multiples else 1 - reflection**2
    block = int(np.clip(_BLOCK_VALUES // size, 1, _LONGEST_BLOCK))
    rescaled = np.ones((count // block + 1, size), complex)
    row_at = dict(zip(receivers.tolist(), range(receivers.size), strict=True))
    # Each holds a downgoing and an upgoing spectrum, first as they are in the half-space.
    state, fields = np.zeros((2, size), complex), np.zeros((receivers.size, 2, size), complex)
    state[0] = fields[-1, 0] = 1.0
    parts, mixed = state.view(float), np.empty((2, 2 * size))
    for start in reversed(range(0, count, block)):
        two_way = propagate(2 * paths[start : start + block], terms)
        for layer in range(min(start + block, count) - 1, start - 1, -1):
            parts[:] = np.dot(interface[layer], parts, out=mixed)
            state[1] *= two_way[layer - start]
            if (row := row_at.get(layer)) is not None:
                fields[row] = state
        # Rescaling keeps thousands of layers from overflowing.
        rescaled[start // block] = 1 / state[0]
        state *= rescaled[start // block]
    if multiples:
        rescaled[0] /= 1 - surface * state[1]
    direct = propagate((np.cumsum(paths, axis=0) - paths)[receivers], terms)
    direct *= np.concatenate([[1.0], np.cumprod(1 + reflection)])[receivers, None]
    direct *= np.cumprod(rescaled, axis=0)[receivers // block]
    fields *= direct[:, None]
    return fields[:, 0], fields[:, 1]
