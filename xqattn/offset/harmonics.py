"""Fit the terms in cos φ and cos 2φ to one value a shot, and say how sure the second is."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.results import Z95
from xqattn.core.types import Array

#: A mean and two terms of two numbers each, and one shot more to measure their scatter.
FEWEST_SHOTS = 6
# How much more the worst axis may err than if the shots ringed the well. Half a ring gives 4.6.
_WORST_COVERAGE = 7.0
# Offsets whose squares scatter by less than this share cannot imitate anything.
_LIKE_OFFSETS = 0.15
# A share of 1/Q. Windows and picks differ from shot to shot, and leave this much on exact data.
_LEAST_ERROR = 0.002
_SECOND, _FIRST = slice(1, 3), slice(3, 5)

HARMONIC_VARIABLES = {
    "anisotropy": ("1", "amplitude of the cos 2φ term of 1/Q"),
    "anisotropy_std": ("1", "standard error of the anisotropy, allowing for the choice of axis"),
    "axis": ("degree", "azimuth of most attenuation, clockwise from north"),
    "axis_std": ("degree", "standard error of the axis"),
    "p_value": ("1", "chance of so large a cos 2φ term in an isotropic earth"),
    "one_sided": ("1", "amplitude of the cos φ term of 1/Q"),
    "one_sided_azimuth": ("degree", "azimuth at which the cos φ term is greatest"),
}


def harmonic_terms(
    azimuth: Array, offset: Array | None = None, second: Array | None = None
) -> Array:
    """Return 1, cos 2φ, sin 2φ, cos φ, sin φ and, if it varies beyond those, the offset squared.

    A shot at the well has an azimuth of NaN. ``second`` stands for exp(2iφ), if rays turn.
    """
    turn = np.nan_to_num(np.exp(1j * np.radians(azimuth)))
    second = turn**2 if second is None else second
    terms = np.column_stack([np.ones(turn.size), second.real, second.imag, turn.real, turn.imag])
    if offset is None or turn.size <= FEWEST_SHOTS or not offset.any():
        return terms
    # A ring that is not centred on the receivers gives a cos φ term, which is fitted already.
    squares, centred = offset**2 / np.mean(offset**2), terms[:, [0, 3, 4]]
    squares -= centred @ np.linalg.lstsq(centred, squares)[0]
    return np.column_stack([terms, squares]) if squares.std() > _LIKE_OFFSETS else terms


def resolves_an_axis(terms: Array) -> bool:
    """Tell whether these shots can tell cos 2φ from the other terms, whatever its axis."""
    if len(terms) < FEWEST_SHOTS:
        return False
    normal = terms.T @ terms / len(terms) + 1e-9 * np.eye(terms.shape[1])
    worst = np.linalg.eigvalsh(np.linalg.inv(normal)[_SECOND, _SECOND])[-1]
    return bool(worst / 2 < _WORST_COVERAGE**2)


def fit_harmonics(
    terms: Array, values: Array, variance: Array, suspects: list[Array]
) -> dict[str, float]:
    """Return ``HARMONIC_VARIABLES``, the ``mean``, and a ``shift`` to undo the cos φ term's mean.

    The errors are scaled to the scatter about the fit. Each suspect is what may have been added to
    each value by some other cause, so its own cos 2φ term, and that term's error, count as errors.
    """
    freedom = len(terms) - terms.shape[1]
    left = values - terms @ np.linalg.lstsq(terms, values)[0]
    typical = np.median(variance)
    weight = 1 / (variance + max(left @ left / freedom - typical, typical, 1e-20))
    covariance = np.linalg.pinv((terms.T * weight) @ terms, hermitian=True)
    solve = covariance @ (terms.T * weight)
    fitted, others = solve @ values, np.reshape(suspects, (-1, values.size)).T
    imitation = solve @ others
    unseen = covariance * np.sum(weight @ (others - terms @ imitation) ** 2) / freedom
    covariance *= weight @ (values - terms @ fitted) ** 2 / freedom
    # The 95% region of the two numbers is an ellipse of this many squared errors.
    reach = 2 * scipy.stats.f.ppf(0.95, 2, freedom)
    floor = (_LEAST_ERROR * fitted[0]) ** 2 + 1e-20
    total = covariance + unseen + imitation @ imitation.T * Z95**2 / reach
    second = total[_SECOND, _SECOND] + floor * np.eye(2)
    term, size = fitted[_SECOND], float(np.hypot(*fitted[_SECOND])) + 1e-300
    score = term @ np.linalg.solve(second, term) + 1e-300
    across = np.array([-term[1], term[0]]) / size
    sideways = np.sqrt(reach * across @ second @ across) / size
    swing = np.degrees(np.arcsin(sideways)) / 2 if sideways < 1 and score > reach else 90.0
    return {
        "anisotropy": size,
        # The term is over 1.96 of these exactly when the region leaves out zero.
        "anisotropy_std": size * np.sqrt(reach / score) / Z95,
        "axis": np.degrees(np.arctan2(term[1], term[0])) / 2 % 180,
        "axis_std": swing / Z95,
        "p_value": scipy.stats.f.sf(score / 2, 2, freedom),
        "one_sided": np.hypot(*fitted[_FIRST]),
        "one_sided_azimuth": np.degrees(np.arctan2(*fitted[_FIRST][::-1])) % 360,
        "shift": -weight @ terms[:, _FIRST] @ fitted[_FIRST] / weight.sum(),
        "mean": fitted[0],
        "mean_variance": covariance[0, 0],
    }
