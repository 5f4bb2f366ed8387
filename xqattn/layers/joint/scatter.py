"""The scatter of the readings of CA beyond their noise: its parts, and the size of each.

Each part has a known covariance but for its size, and the sizes maximise the restricted likelihood.

- Coupling gives each level a smooth filter of its own, whose tilt is white from level to level.
- Upgoing waves, and what separation leaves of them, give a rough and a smooth part that fade
  within a period. Separation leaves more at the ends of the well, where it has one side only.
- Thin beds, and changes of Q inside a layer, add up like a random walk.
- Each tool setting has a source of its own: one part is white from setting to setting, and one
  drifts through the job.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.joint.readings import Readings

#: The positions of the first four parts in ``Scatter.parts``.
COUPLING, ROUGH, SMOOTH, WALK = range(4)
_ROUNDS = 40
# Twice the log of the likelihood ratio that scatter must reach. Noise alone does in 3% of wells.
_SIGNIFICANT = 6.0
# An error of CA, in periods, that tilts a spectrum by 1% and is no artefact of the window.
_PLAIN_RIPPLE = 0.003
# Averaging leaves some patterns of noise near zero, and a fit must not lean on those.
_NUGGET = 0.1


@dataclass(frozen=True)
class Scatter:
    """The covariance of the readings, C = known + Σ size·part.

    Attributes
    ----------
    known : (place, place) array
        What the weights allow for whatever the readings show.
    parts : (part, place, place) array
        Each part at its learnt size.
    signal : float
        The size of the signal, if one was learnt with them.
    """

    known: Array
    parts: Array
    sizes: Array
    signal: float

    @property
    def covariance(self) -> Array:
        """Give C."""
        return self.known + self.parts.sum(axis=0)


def learn_scatter(
    readings: Readings, contrasts: Array, signal: Array | None = None, *, walks: bool = True
) -> Scatter:
    """Size each part from the ``contrasts`` of the readings, which no fitted unknown moves.

    All stay zero unless the readings demand them. A ``signal`` is a covariance that always counts.
    """
    known = readings.noise + _NUGGET * np.diag(np.diag(readings.own_noise))
    shapes = _shapes(readings)
    shapes[WALK] *= walks
    if readings.settings is not None:
        known = known + readings.drift_variance * readings.drift
    always = int(signal is not None)
    sizes = np.zeros(always + len(shapes))
    if contrasts.shape[1]:
        data, fixed = contrasts.T @ readings.ca, contrasts.T @ known @ contrasts
        parts = (
            contrasts.T @ (shapes if signal is None else np.array([signal, *shapes])) @ contrasts
        )
        sizes[:always], plain = _most_likely(data, fixed, parts[:always])
        richer, likelihood = _most_likely(data, fixed, parts)
        if _has_ripple(readings) or likelihood - plain > _SIGNIFICANT:
            sizes = richer
    own = sizes[always:]
    return Scatter(known, own[:, None, None] * shapes, own, float(sizes[:always].sum()))


def scatter_shapes(time: Array, levels: Array, period: float) -> list[Array]:
    """Return unit covariances of the white, the rough and the smooth part, and of the walk."""
    apart = np.abs(time[:, None] - time) / period
    return [np.diag(1 / levels), np.exp(-4 * apart), np.exp(-((2 * apart) ** 2)), random_walk(time)]


def _shapes(readings: Readings) -> Array:
    shapes = readings.scatter or scatter_shapes(readings.time, readings.levels, readings.period)
    by_setting = [] if readings.settings is None else [readings.settings, readings.drift]
    inside = np.minimum(readings.time - readings.time.min(), readings.time.max() - readings.time)
    at_an_end = np.exp(-2 * inside / readings.period)
    return np.array([*shapes, shapes[ROUGH] * np.outer(at_an_end, at_an_end), *by_setting])


def random_walk(time: Array) -> Array:
    """Return the covariance of a walk that gains a variance of 1 in each second."""
    since = time - time.min()
    return np.minimum.outer(since, since)


def walk_of_ripple(readings: Readings) -> float:
    """Return the variance a second by which the ripple of the spectra wanders down the well.

    Thin beds tilt a spectrum about as much as they ripple it, and a change of Q only tilts it. So
    this is a walk that is there however well some tops fit, and it must not be made into layers.
    """
    products = (readings.residual @ readings.residual.conj().T).real
    squares = np.diag(products)[:, None] + np.diag(products) - 2 * products
    lag = np.abs(readings.time[:, None] - readings.time)
    apart = (lag > 0) & (lag < lag.max() / 2)
    if apart.sum() < 2 * len(lag):
        return 0.0
    lag = lag[apart] - lag[apart].mean()
    return max(float(lag @ squares[apart] / (lag @ lag + 1e-300)), 0.0)


def _has_ripple(readings: Readings) -> bool:
    """Take ripple in most spectra as proof of scatter, which a profile would take for signal."""
    ripple = beyond_chance(readings.residual, np.diag(readings.noise), readings.freedom)
    return bool(np.median(ripple) > (_PLAIN_RIPPLE * readings.period) ** 2)


def beyond_chance(residual: Array, from_noise: Array, freedom: float) -> Array:
    """Return each row's sum of squares, less what its noise may reach."""
    seen = np.sum(np.abs(residual) ** 2, axis=-1)
    return np.maximum(seen - from_noise * (1 + 2 * np.sqrt(2 / freedom)), 0)


def _most_likely(data: Array, known: Array, parts: Array) -> tuple[Array, float]:
    """Maximise the likelihood by the Fellner-Schall update. Returns sizes and 2·ln(likelihood).

    With P = C⁻¹, each round multiplies a part's size by (yᵀ·P·part·P·y) / trace(P·part).
    """
    flat = parts.reshape(len(parts), known.size)
    traces = np.trace(parts, axis1=1, axis2=2)
    sizes = (data @ data + 1e-300) / np.where(traces > 1e-30, traces, np.inf) / 3
    best = -np.inf
    for _ in range(_ROUNDS):
        precision, log_determinant = inverted(known + (sizes @ flat).reshape(known.shape))
        whitened = precision @ data
        likelihood = -log_determinant - data @ whitened
        if abs(likelihood - best) < 0.01 or not len(parts):
            break
        best = likelihood
        ratio = (parts @ whitened @ whitened) / np.maximum(flat @ precision.ravel(), 1e-300)
        sizes = sizes * np.clip(ratio, 1e-3, 1e3)
    return sizes, float(likelihood)


def inverted(covariance: Array) -> tuple[Array, float]:
    """Return the inverse of a covariance, and the logarithm of its determinant."""
    if covariance.size == 0:
        return covariance, 0.0
    load = 1e-11 * np.trace(covariance) / len(covariance) + 1e-300
    factor = np.linalg.cholesky(covariance + load * np.eye(len(covariance)))
    root = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root, float(2 * np.log(np.diag(factor)).sum())
