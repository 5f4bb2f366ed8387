"""The constant-Q law by which a plane wave loses amplitude and disperses.

A layer of thickness h passes ``exp(-(πf/Q + 2πif) h/c)``, where the phase velocity is
``c = vp / (1 - ln(f/f_ref) / (πQ))`` (Kjartansson, "Constant Q-wave propagation and
attenuation", to first order in 1/Q). Signs follow ``numpy.fft``.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from xqattn.core.types import Array

#: Hz. Velocities are those of a sonic log unless the caller says otherwise.
SONIC_FREQUENCY = 12_500.0


def frequency_terms(
    frequency: ArrayLike, reference_frequency: float = SONIC_FREQUENCY, dispersion: bool = True
) -> Array:
    """Return the factors of t, t/Q and t/Q² in the law's exponent, stacked on a first axis.

    The exponent is linear in those three, so a stack of layers needs only their sums.
    Frequencies are not negative, and may be complex to damp the response in time.
    """
    f = np.asarray(frequency)
    delay, loss = -2j * np.pi * f, -np.pi * f
    slowing = -np.log(np.where(f == 0, 1.0, f / reference_frequency)) / np.pi * dispersion
    return np.stack([delay, loss + delay * slowing, loss * slowing])


def path_terms(traveltime: ArrayLike, inverse_q: ArrayLike) -> Array:
    """Return t, t/Q and t/Q² on a last axis, for times at the reference frequency."""
    time, loss = np.broadcast_arrays(np.asarray(traveltime, float), np.asarray(inverse_q, float))
    return np.stack([time, time * loss, time * loss**2], axis=-1)


def propagate(paths: Array, terms: Array) -> Array:
    """Return what each path passes at each frequency, from the two sets of terms."""
    # One real matrix product fills the real and imaginary parts together.
    exponent = (paths @ np.ascontiguousarray(terms).view(float)).view(complex)
    return np.exp(exponent, out=exponent)


def constant_q_response(
    frequency: ArrayLike,
    traveltime: ArrayLike,
    q: ArrayLike,
    reference_frequency: float = SONIC_FREQUENCY,
    dispersion: bool = True,
) -> Array:
    """Return the spectrum that a uniform path passes, delay included, with frequency last.

    Examples
    --------
    >>> abs(constant_q_response([50.0], 0.2, 40.0, reference_frequency=50.0)).round(4)
    array([0.4559])
    """
    terms = frequency_terms(np.atleast_1d(frequency), reference_frequency, dispersion)
    return propagate(path_terms(traveltime, 1 / np.asarray(q, float)), terms)


def impedance_dispersion(frequency: Array) -> Array:
    """Return the complex log impedance that a unit of 1/Q adds to a sonic log's."""
    return np.log(1j * frequency / SONIC_FREQUENCY) / np.pi


def group_delay_factor(
    frequency: ArrayLike, inverse_q: ArrayLike, reference_frequency: float = SONIC_FREQUENCY
) -> Array:
    """Return an envelope's traveltime over the traveltime at the reference frequency.

    The log amplitude spectrum falls with a slope of -π/Q times this group time, so it is the
    time for which CA = Δt/Q holds.
    """
    slowing = np.log(reference_frequency / np.asarray(frequency, float)) - 1
    return 1 + np.asarray(inverse_q) * slowing / np.pi
