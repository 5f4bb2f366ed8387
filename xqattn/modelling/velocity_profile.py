"""The velocity profile that rays run through, from logs or from first breaks."""

from __future__ import annotations

import numpy as np
import scipy
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.modelling.earth import checked_earth
from xqattn.modelling.rays import Profile

_FASTEST = 9000.0
_BLOCK_METRES = 10.0
_MOST_LAYERS = 200
# An interval lasts this many times the picks' jitter, which holds its velocity to about 5%.
_JITTERS_PER_LAYER = 20


def log_profile(logs: xr.Dataset) -> Profile:
    """Return the logs' ``vp`` as layers. Gaps take the value above; the first reaches up to 0."""
    logs = checked_earth(logs, gaps=True)
    if logs["vp"].dims != ("depth",) or logs["vp"].isnull().all():
        raise InputError("Rays need one vp log with values on depth. Select one, or drop logs=.")
    logs = logs.dropna("depth", subset=["vp"])
    top, velocity = logs["depth"].values * metres_per_unit(logs), logs["vp"].values.astype(float)
    start = max(int(np.searchsorted(top, 0.0, side="right")) - 1, 0)
    return Profile(np.append(0.0, top[start + 1 :]), velocity[start:])


def along_well(profile: Profile, measured: Array, vertical: Array) -> Profile:
    """Move tops from measured to vertical depth. Where the well climbs, its first pass counts."""
    known = np.isfinite(vertical)
    if not known.any() or np.array_equal(measured[known], vertical[known]):
        return profile
    shortfall = np.interp(
        profile.top, np.r_[0, measured[known]], np.r_[0, (measured - vertical)[known]]
    )
    top = np.maximum.accumulate(np.append(0.0, (profile.top - shortfall)[1:]))
    keep = np.append(np.diff(top) > 0, True)
    return Profile(top[keep], profile.velocity[keep])


def blocked(profile: Profile) -> Profile:
    """Merge thin beds into blocks of equal traveltime, since no wave refracts along a streak."""
    top = profile.top
    thick = np.diff(top, append=np.inf) >= _BLOCK_METRES / 2
    new_block = np.diff((top + 1e-6) // _BLOCK_METRES, prepend=-1) > 0
    kept = top[new_block | thick | np.roll(thick, 1)]
    slowness = np.diff(profile.integral(1 / profile.velocity, kept)) / np.diff(kept)
    return Profile(kept, np.append(1 / slowness, profile.velocity[-1]))


def pick_profile(depth: Array, offset: Array, time: Array) -> Profile | None:
    """Return the layers whose rays arrive at the picks, or None if no pick is usable.

    Layers are stripped from the top down. Each level ends one, unless the picks jitter so much
    that levels must be grouped.
    """
    usable = np.isfinite(offset) & (depth > 0) & (time > 0)
    usable &= depth > np.fmax.accumulate(np.r_[0.0, np.where(usable, depth, 0.0)[:-1]])
    if not usable.any():
        return None
    depth, offset, time = depth[usable], np.abs(offset[usable]), time[usable]
    vertical_time = time * depth / np.hypot(depth, offset)
    group = np.arange(depth.size) // _levels_per_layer(depth, vertical_time)
    base, offset, vertical_time = (
        np.bincount(group, values) / np.bincount(group) for values in (depth, offset, vertical_time)
    )
    time = vertical_time * np.hypot(base, offset) / base
    thickness = np.diff(base, prepend=0.0)
    velocity = np.full(base.size, np.hypot(base[0], offset[0]) / time[0])
    for layer in range(1, base.size):
        found = _next_velocity(thickness[: layer + 1], velocity[:layer], offset[layer], time[layer])
        velocity[layer] = found if found <= _FASTEST else velocity[layer - 1]
    return Profile(np.append(0.0, base[:-1]), velocity)


def _levels_per_layer(depth: Array, time: Array) -> int:
    if depth.size < 8:
        return 1
    share = (depth[1:-1] - depth[:-2]) / (depth[2:] - depth[:-2])
    off_line = np.abs(time[1:-1] - time[:-2] - share * (time[2:] - time[:-2]))
    # The upper quartile, because picks rounded to samples often lie exactly in line.
    jitter = np.quantile(off_line, 0.75) / 1.41
    step = np.ptp(time) / (time.size - 1)
    wanted = max(_JITTERS_PER_LAYER * jitter / max(step, 1e-12), depth.size / _MOST_LAYERS)
    return int(np.clip(np.ceil(wanted), 1, depth.size // 2))


def _next_velocity(thickness: Array, above: Array, offset: float, time: float) -> float:
    """Return the last layer's velocity that brings the ray in on time; inf if none can."""

    def remainder(slowness: float) -> tuple[float, float]:
        sine = slowness * above
        path = thickness[:-1] / np.sqrt(1 - sine**2)
        return max(float(offset - path @ sine), 0.0), time - (path / above).sum()

    def snell_misfit(slowness: float) -> float:
        across, left = remainder(slowness)
        return across * left - slowness * (across**2 + thickness[-1] ** 2)

    across, left = remainder(0.0)
    if offset > 0 and left > 0:
        grazing = (1 - 1e-14) / above.max()
        across, left = remainder(scipy.optimize.brentq(snell_misfit, 0, grazing, xtol=1e-16))
    return float(np.hypot(across, thickness[-1]) / left) if left > 0 else np.inf
