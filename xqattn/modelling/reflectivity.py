"""Down- and upgoing plane waves in a stack of layers, by recursion from the bottom."""

from dataclasses import dataclass

import numpy as np

from xqattn.core.types import Array
from xqattn.modelling.constant_q import propagate

_BLOCK_VALUES = 2**15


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
    def cut(cls, tops: Array, depth: Array, start: float = 0.0) -> "Stack":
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

    With R the ratio of up- to downgoing waves under an interface of coefficient r, the ratio
    above it is ``(r + R) / (1 + rR)``, and the downgoing wave gains ``(1 + r) / (1 + rR)``
    (Kennett, "Seismic Wave Propagation in Stratified Media").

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
    size = terms.shape[1]
    ratios = np.zeros((receivers.size, size), complex)
    # Row k is the inverse gain from the receiver before k, or from the top, down to k.
    losses = np.ones((receivers.size + 1, size), complex)
    row_at = dict(zip(receivers.tolist(), range(receivers.size), strict=True))
    ratio, echo = np.zeros(size, complex), np.empty(size, complex)
    loss = losses[row_at.get(reflection.size, -1)]
    block = max(1, _BLOCK_VALUES // size)
    for end in range(reflection.size, 0, -block):
        start = max(end - block, 0)
        two_way = propagate(2 * paths[start:end], terms)
        for layer in range(end - 1, start - 1, -1):
            r = float(reflection[layer])
            if r and multiples:
                np.multiply(ratio, r, out=echo)
                echo += 1.0
                loss *= echo
                ratio += r
                ratio /= echo
            elif r:
                ratio *= 1.0 - r * r
                ratio += r
            ratio *= two_way[layer - start]
            if (row := row_at.get(layer)) is not None:
                ratios[row], loss = ratio, losses[row]
    transmitted = np.concatenate([[1.0], np.cumprod(1 + reflection)])[receivers]
    down = propagate((np.cumsum(paths, axis=0) - paths)[receivers], terms)
    down *= transmitted[:, None]
    if multiples:
        losses[0] *= 1 - surface * ratio
        down /= np.cumprod(losses[:-1], axis=0)
    return down, down * ratios
