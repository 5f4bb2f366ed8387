"""What a stack of impedance contrasts lets through to a receiver. Lengths are in metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.types import Array
from xqattn.modelling.blocking import integrate_to
from xqattn.modelling.calibration import LogColumn
from xqattn.modelling.rays import Profile, direct_rays
from xqattn.modelling.reflectivity import reflection_coefficients
from xqattn.modelling.velocity_profile import along_well, blocked

# Samples that differ by less than this share are one bed, whatever precision they were kept in.
_ROUNDING = 1e-6
# Steps in a smoothing length. It is odd, so that no usual log step falls on a multiple.
_PARTS = 41
# Metres. Single precision holds a depth of 8 km to this.
_SAME_DEPTH = 5e-4
_LEAST_COSINE = 0.05


@dataclass(frozen=True)
class ImpedanceColumn:
    """Layers by their tops. The first reaches up, and the last down, without limit."""

    tops: Array
    velocity: Array
    impedance: Array

    @classmethod
    def from_logs(cls, logs: xr.Dataset, smoothing: float) -> ImpedanceColumn:
        """Replace beds thinner than ``smoothing`` by their running Backus average.

        Short multiples give back what thin beds reflect, so a product over every sample of a log
        would take several times too much from a seismic pulse.
        """
        if isinstance(logs, xr.Dataset) and logs.sizes.get("depth") == 1:
            logs = xr.concat([logs, logs.assign_coords(depth=logs["depth"] + 1)], "depth")
        column = LogColumn.from_logs(logs)
        tops, slowness, density = column.tops[1:-1], column.slowness[1:-1], column.density[1:-1]
        steps = np.abs(np.diff(np.log([slowness, density])))
        changes = np.append(True, steps.max(axis=0) > _ROUNDING)
        tops, slowness, density = tops[changes], slowness[changes], density[changes]
        bases = np.append(tops[1:], column.tops[-1])
        thin = bases - tops < smoothing
        if thin.any():
            # The average changes within a bed, so thin beds are cut finer.
            parts = np.where(thin, np.ceil(_PARTS * (bases - tops) / smoothing), 1).clip(1)
            bed = np.repeat(np.arange(tops.size), parts.astype(int))
            edges = np.interp(
                np.arange(bed.size + 1), np.append(0, parts.cumsum()), np.append(tops, bases[-1])
            )
            tops, bases = edges[:-1], edges[1:]
            thin, slowness, density = thin[bed], slowness[bed], density[bed]
            ceiling = np.maximum.accumulate(np.where(thin, tops[0], bases))
            floor = np.minimum.accumulate(np.where(thin, bases[-1], tops)[::-1])[::-1]
            middle = (tops + bases)[thin] / 2
            start = np.maximum(middle - smoothing / 2, ceiling[thin])
            stop = np.minimum(middle + smoothing / 2, floor[thin])
            mass, compliance = (
                (integrate_to(tops, values, stop) - integrate_to(tops, values, start))
                / (stop - start)
                for values in (density, slowness**2 / density)
            )
            slowness[thin], density[thin] = np.sqrt(mass * compliance), mass
        return cls(tops, 1 / slowness, density / slowness)

    def layer_at(self, depth: Array) -> Array:
        """Return each depth's layer. A receiver on an interface is just under it."""
        return np.maximum(np.searchsorted(self.tops, depth + _SAME_DEPTH, "right") - 1, 0)

    def log_transmission(self, depth: Array, sensor: str) -> Array:
        """Return ln of the product of the normal-incidence coefficients above each depth."""
        steps = np.log1p(reflection_coefficients(self.impedance, sensor))
        return np.append(0.0, np.cumsum(steps))[self.layer_at(depth)]

    def log_obliquity(self, measured: Array, vertical: Array, offset: Array) -> Array:
        """Return ln of the factor by which an oblique ray's coefficients differ from those.

        It is the same for every sensor, and holds for elastic rock to first order in the contrasts.
        """
        placed = np.isfinite(vertical + offset)
        if not offset[placed].any():
            return np.zeros(measured.shape)
        first = int(self.layer_at(np.zeros(1))[0])
        logged = Profile(np.append(0.0, self.tops[first + 1 :]), self.velocity[first:])
        profile = blocked(along_well(logged, measured, vertical))
        middle = profile.top + np.diff(profile.top, append=profile.top[-1]) / 2
        middle += np.interp(middle, vertical[placed], (measured - vertical)[placed])
        impedance = self.impedance[self.layer_at(middle)]
        depth = np.where(placed, vertical, 1.0)
        slowness = direct_rays(profile, depth, np.where(placed, offset, 0.0)).slowness
        sine = slowness[:, None] * profile.velocity
        cosine = np.sqrt(np.maximum(1 - sine**2, _LEAST_COSINE**2))
        upper, lower = impedance[:-1], impedance[1:]
        factor = (upper + lower) / (lower + upper * cosine[:, 1:] / cosine[:, :-1])
        # A ray that ends on an interface has not yet bent.
        crossed = profile.top[1:] < depth[:, None] - _SAME_DEPTH
        return np.where(placed, np.sum(np.log(factor) * crossed, axis=-1), np.nan)
