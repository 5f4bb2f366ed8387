"""Test β(f) for a gain that is not attenuation. Attenuation vanishes at 0 Hz; a gain does not."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from xqattn.core.errors import warn
from xqattn.core.types import Array
from xqattn.sweeps.beta_slopes import Levels, Slope

#: The corrections for spreading, weakest first.
SPREADING = (None, "straight", "newman")

_FEWEST_FREQUENCIES = 4
# β ∝ f^γ, so Q ∝ f^(1 − γ).
_POWERS = np.arange(0.2, 2.001, 0.005)
# One power law fits clearly better than another at half its misfit, and decisively at a tenth.
_CLEARLY, _DECISIVELY = 0.5, 0.1
_NEGLIGIBLE_SHARE = 0.01
_GROWING_SHARE = 0.1


def supported_spreading(
    corrected: list[Levels], fit: Callable[[Levels], Slope], frequency: Array, wanted: Array
) -> int:
    """Return the place in ``SPREADING`` of the strongest correction that does not overshoot."""
    slopes = [fit(levels) for levels in corrected]
    used = wanted & (slopes[-1].flag == 0)
    chosen = strongest = len(SPREADING) - 1
    if used.sum() < _FEWEST_FREQUENCIES:
        return chosen
    beta = [slope.beta(levels)[used] for slope, levels in zip(slopes, corrected, strict=True)]
    # A wrong correction bends the levels off their line, which is no error of theirs.
    std = min(float(np.median(np.nan_to_num(slope.std[used]))) for slope in slopes)
    for weaker in reversed(range(strongest)):
        if _overshoots(frequency[used], beta[chosen], beta[weaker], std):
            chosen = weaker
    if chosen != strongest:
        warn(
            "These traces fade too slowly for Newman's spreading, as plane waves, corrected traces "
            f"and late picks do. gabor_q used spreading={SPREADING[chosen]!r}; give spreading= to "
            "settle it."
        )
    return chosen


def _overshoots(frequency: Array, beta: Array, weaker: Array, std: float) -> bool:
    """Tell whether the line through a less corrected β passes nearer the origin.

    A Q that changes with frequency moves that line too, so the better power law overrules it.
    """
    step = np.median(weaker - beta)
    if step < _NEGLIGIBLE_SHARE * np.median(np.abs(weaker)):
        return False
    misfit, weaker_misfit = (_power_law_misfit(frequency, each) for each in (beta, weaker))
    if weaker_misfit < _DECISIVELY * misfit:
        return True
    basis = np.column_stack([np.ones(frequency.size), frequency])
    to_line = np.linalg.pinv(basis)
    line = to_line @ beta
    # Noise averages out over frequency, but errors in the levels' gains do not.
    error = np.hypot(np.std(beta - basis @ line) * np.linalg.norm(to_line[0]), std)
    return bool(-line[0] > max(step / 2, 2 * error) and misfit > _CLEARLY * weaker_misfit)


def _power_law_misfit(frequency: Array, beta: Array) -> float:
    laws = _power_laws(frequency.astype(float).tobytes())
    sizes = laws @ beta
    best = np.abs(sizes).argmax()
    return float(np.linalg.norm(beta - sizes[best] * laws[best]))


@lru_cache(maxsize=8)
def _power_laws(frequency: bytes) -> Array:
    laws = np.exp(np.outer(_POWERS, np.log(np.frombuffer(frequency))))
    return laws / np.linalg.norm(laws, axis=-1, keepdims=True)


def pattern_bias(slope: Slope, levels: Levels, frequency: Array, cosine: Array) -> Array:
    """Return a standard error of β for a source, and a sensor, that favour steep rays.

    Each may scale a level by the ``cosine`` of its ray. That adds the same to β at every frequency,
    so it counts only as far as both a line and a power law through β need such a constant.
    """
    most = np.abs(slope.weights @ (2 * np.log(np.fmax(cosine, 0.1))))
    if slope.sound.sum() < _FEWEST_FREQUENCIES or not most.any():
        return most
    frequency, beta = frequency[slope.sound].astype(float), slope.beta(levels)[slope.sound]
    laws = _power_laws(frequency.tobytes())
    means, products = laws.mean(axis=-1), laws @ (beta - beta.mean())
    sizes = products / (1 - beta.size * means**2)
    constants = beta.mean() - sizes * means
    best, line = (sizes * products).argmax(), np.abs(_POWERS - 1).argmin()
    return np.minimum(most, np.abs(constants[[best, line]]).min())


def waves_grow(slope: Slope, levels: Levels, wanted: Array) -> bool:
    """Tell, and warn, if over a tenth of the sound frequencies clearly grow with traveltime."""
    growing = (slope.beta(levels) < -3 * slope.std)[wanted & slope.sound]
    grows = bool(growing.sum() > _GROWING_SHARE * growing.size)
    if grows:
        warn(
            "Some frequencies grow with traveltime, and gabor_q needs true amplitudes. Use "
            "unscaled traces, check spreading=, or read q_gradient, which ignores gain."
        )
    return grows
