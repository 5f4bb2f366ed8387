"""The path of a deviated well, by minimum curvature."""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array


def directions(inclination: Array, azimuth: Array) -> Array:
    """Return unit vectors (down, north, east) along the hole, from angles in degrees."""
    tilt, bearing = np.radians(inclination), np.radians(azimuth)
    level = np.sin(tilt)
    return np.stack([np.cos(tilt), level * np.cos(bearing), level * np.sin(bearing)], axis=-1)


def angles(direction: Array) -> tuple[Array, Array]:
    """Return the inclination and azimuth in degrees of unit vectors."""
    down, north, east = direction.T
    inclination = np.degrees(np.arctan2(np.hypot(north, east), down))
    return inclination, np.degrees(np.arctan2(east, north)).round(9) % 360


def _dogleg(first: Array, second: Array) -> Array:
    apart, along = (
        np.linalg.norm(v, axis=-1, keepdims=True) for v in (first - second, first + second)
    )
    return 2 * np.arctan2(apart, along)


def _chord(length: Array, first: Array, second: Array) -> Array:
    """Return ΔMD/2 · (t₁ + t₂) · tan(β/2)/(β/2), the step along a circular arc of dogleg β."""
    half = _dogleg(first, second) / 2
    return length[:, None] / 2 * (first + second) * np.sinc(half / np.pi) / np.cos(half)


def follow(stations: Array, direction: Array, depth: Array) -> tuple[Array, Array]:
    """Return the position from the first station, and the direction, at each measured depth.

    Between stations the hole is a circular arc. Beyond either end it runs straight on.
    """
    steps = _chord(np.diff(stations), direction[:-1], direction[1:])
    position = np.concatenate([np.zeros((1, 3)), np.cumsum(steps, axis=0)])
    upper = np.clip(np.searchsorted(stations, depth, side="right") - 1, 0, stations.size - 1)
    lower = np.minimum(upper + 1, stations.size - 1)
    length, span = depth - stations[upper], stations[lower] - stations[upper]
    part = np.clip(length / np.where(span > 0, span, np.inf), 0, 1)[:, None]
    turn = _dogleg(direction[upper], direction[lower]) / np.pi
    heading = (
        (1 - part) * np.sinc((1 - part) * turn) * direction[upper]
        + part * np.sinc(part * turn) * direction[lower]
    ) / np.sinc(turn)
    return position[upper] + _chord(length, direction[upper], heading), heading


def from_the_surface(
    stations: Array, direction: Array, tie: float, depth: Array
) -> dict[str, Array]:
    """Return the path at each depth. ``tie`` is the TVD of the first station, or NaN."""
    first = stations[0]
    if first > 0:
        stations, direction = np.append(0, stations), np.vstack([[1, 0, 0], direction])
    position, heading = follow(stations, direction, np.append(first, depth))
    tvd, north, east = position[1:].T
    if first > 0 and tie > 0:
        tvd = tvd + (tie - position[0, 0]) * np.minimum(depth / first, 1)
    inclination, azimuth = angles(heading[1:])
    path = {"tvd": tvd + stations[0], "north": north, "east": east}
    return path | {"inclination": inclination, "azimuth": azimuth}


def interpolated_tvd(stations: Array, tvd: Array, depth: Array) -> Array:
    """Join the surface and the stations with straight lines, and run the last one on."""
    if stations[0] > 0:
        stations, tvd = np.append(0, stations), np.append(0, tvd)
    slope = (tvd[-1] - tvd[-2]) / (stations[-1] - stations[-2]) if stations.size > 1 else 1
    return np.interp(depth, stations, tvd) + slope * np.maximum(depth - stations[-1], 0)
