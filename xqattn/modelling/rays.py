"""Direct rays from a surface source through flat layers. Lengths are in metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xqattn.core.types import Array
from xqattn.modelling.blocking import integrate_to

# Thinner than this, a layer is rounding error: it must not carry a head wave.
_THINNEST = 1e-4
_MOST_STEPS = 60


@dataclass(frozen=True)
class Profile:
    """Flat layers: tops from 0 down, in m, and velocities in m/s. The last has no base."""

    top: Array
    velocity: Array

    def thickness_above(self, depth: Array) -> Array:
        """Return how much of each layer (last axis) lies above each depth."""
        base = np.append(self.top[1:], np.inf)
        thickness = np.minimum(base, depth[..., None]) - self.top
        return np.where(thickness < _THINNEST, 0.0, thickness)

    def integral(self, values: Array, depth: Array) -> Array:
        """Integrate one value a layer from the surface down to each depth."""
        return integrate_to(self.top, values, depth)


@dataclass(frozen=True)
class Rays:
    """One ray to each receiver.

    Attributes
    ----------
    traveltime : array
        Seconds from the source.
    slowness : array
        The ray parameter sin(angle) / velocity, in s/m.
    takeoff, incidence : array
        Angle from the vertical at the source and at the receiver, in radians.
    spreading : array
        The distance in m that would spread the wave as much in a uniform earth.
    """

    traveltime: Array
    slowness: Array
    takeoff: Array
    incidence: Array
    spreading: Array


def direct_rays(profile: Profile, depth: ArrayLike, offset: ArrayLike = 0.0) -> Rays:
    """Trace the transmitted ray to receivers at these vertical depths and offsets.

    With thicknesses h, velocities v and angles θ, the spreading is
    (cos θ₁ / v₁) · sqrt(Σ h·v / cos θ · Σ h·v / cos³ θ), which is Σ h·v / v₁ for a vertical
    ray (Newman, "Divergence effects in a layered earth"). It leaves out transmission loss.

    Examples
    --------
    >>> uniform = Profile(np.array([0.0]), np.array([2000.0]))
    >>> rays = direct_rays(uniform, depth=400, offset=300)
    >>> round(float(rays.traveltime), 6), round(float(rays.spreading), 6)
    (0.25, 500.0)
    """
    depth, offset = np.broadcast_arrays(np.asarray(depth, float), np.abs(offset, dtype=float))
    depth = np.maximum(depth, 2 * _THINNEST)
    velocity = profile.velocity
    if not offset.any():
        zero = 0.0 * depth
        spreading = profile.integral(velocity, depth) / velocity[0]
        return Rays(profile.integral(1 / velocity, depth), zero, zero, zero, spreading)

    thickness = profile.thickness_above(depth)
    crossed = np.where(thickness > 0, velocity, 0.0)
    fastest = np.maximum(crossed.max(axis=-1), velocity[0])
    tangent, secant = _secants(thickness, crossed / fastest[..., None], offset)
    slowness = tangent / np.hypot(1, tangent) / fastest
    reach = thickness * velocity * secant
    last = np.maximum(np.searchsorted(profile.top, depth - _THINNEST) - 1, 0)
    return Rays(
        traveltime=(thickness * secant / velocity).sum(axis=-1),
        slowness=slowness,
        takeoff=np.arcsin(np.minimum(slowness * velocity[0], 1)),
        incidence=np.arcsin(np.minimum(slowness * velocity[last], 1)),
        spreading=np.sqrt(reach.sum(axis=-1) * (reach * secant**2).sum(axis=-1))
        / (secant[..., 0] * velocity[0]),
    )


def layer_legs(profile: Profile, start: Array, depth: Array, offset: Array) -> tuple[Array, Array]:
    """Return the thickness that each ray crosses in each layer (last axis), and its secant there.

    A ray runs down from ``start`` to ``depth``. The first layer reaches up to a source above 0.

    Examples
    --------
    >>> uniform = Profile(np.array([0.0, 200.0]), np.array([2000.0, 2000.0]))
    >>> layer_legs(uniform, np.array(100.0), np.array(500.0), np.array(300.0))
    (array([100., 300.]), array([1.25, 1.25]))
    """
    top, base = np.append(-np.inf, profile.top[1:]), np.append(profile.top[1:], np.inf)
    thickness = np.minimum(base, depth[..., None]) - np.maximum(top, start[..., None])
    thickness = np.where(thickness < _THINNEST, 0.0, thickness)
    if not offset.any():
        return thickness, np.ones(thickness.shape)
    crossed = np.where(thickness > 0, profile.velocity, 0.0)
    return thickness, _secants(thickness, crossed / crossed.max(axis=-1, keepdims=True), offset)[1]


def _secants(thickness: Array, ratio: Array, offset: Array) -> tuple[Array, Array]:
    """Return the tangent in the fastest layer crossed, and the secant in every layer."""
    tangent = _fastest_tangent(thickness, ratio, offset)
    squared = tangent[..., None] ** 2
    return tangent, np.sqrt((1 + squared) / (1 + (1 - ratio**2) * squared))


def time_above(profile: Profile, slowness: Array, depth: Array) -> Array:
    """Return the seconds that rays of this parameter take from the surface to these depths."""
    if not np.any(slowness):
        return profile.integral(1 / profile.velocity, depth) + slowness
    cosine = np.sqrt(np.maximum(1 - (slowness[..., None] * profile.velocity) ** 2, 1e-18))
    return (profile.thickness_above(depth) / (profile.velocity * cosine)).sum(axis=-1)


def _fastest_tangent(thickness: Array, ratio: Array, offset: Array) -> Array:
    """Solve for tan(angle) in the fastest layer crossed.

    Offset is a concave, rising function of it, so Newton's steps from zero cannot overshoot.
    """
    weight, bend = thickness * ratio, 1 - ratio**2
    tangent = np.zeros(offset.shape)
    for _ in range(_MOST_STEPS):
        shrink = 1 / (1 + bend * tangent[..., None] ** 2)
        terms = weight * np.sqrt(shrink)
        miss = offset - tangent * terms.sum(axis=-1)
        tangent = tangent + miss / (terms * shrink).sum(axis=-1)
        if not (np.abs(miss) > 1e-10 * offset).any():
            break
    return tangent
