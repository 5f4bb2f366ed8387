"""Join the readings of repeated shots and of neighbouring levels into a few hundred places."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.joint.curve import Readings
from xqattn.layers.joint.screening import mended_times
from xqattn.layers.joint.shot import ShotFit


class Stack:
    """The used levels of all shots. Each shot's CA and time have a constant of their own.

    Attributes
    ----------
    depth, time : (level,) arrays
        The depths at which some shot has a used level, and their mean traveltime.
    """

    def __init__(self, fits: Sequence[ShotFit]) -> None:
        self._fits = fits
        depths = [fit.levels.depth[fit.used] for fit in fits]
        self.depth, self._level = np.unique(np.concatenate(depths), return_inverse=True)
        self._shot = np.repeat(np.arange(len(fits)), [depth.size for depth in depths])
        self._weight = np.concatenate([1 / fit.variance[fit.used] for fit in fits])
        self._by_level = _weighted_means(self._level, self._weight)
        table = np.zeros((self.depth.size, len(fits)))
        table[self._level, self._shot] = self._weight
        self._shares = table / table.sum(axis=1, keepdims=True)
        # Shots are tied to one another by the levels that they share.
        ties = np.diag(table.sum(axis=0)) - table.T @ self._shares
        groups, group = scipy.sparse.csgraph.connected_components(table.T @ table > 0)
        self._groups = np.eye(groups)[group]
        free = self._groups @ (self._groups / self._groups.sum(axis=0)).T
        size = table.sum() / len(fits)
        self._untie = np.linalg.pinv(ties + size * free, hermitian=True) - free / size
        time = np.concatenate([mended_times(fit) for fit in fits])
        self.time = self._by_level @ (time - self._constants(time)[self._shot])

    def _constants(self, values: Array) -> Array:
        departure = values - (self._by_level @ values)[self._level]
        return self._untie @ np.bincount(self._shot, self._weight * departure)

    def readings(self, place: Array, design: Array) -> Readings:
        """Average the levels that share a ``place``. ``design`` has one row a level."""
        place = np.unique(place, return_inverse=True)[1]
        by_place = _weighted_means(place, np.bincount(self._level, self._weight))
        mix = (by_place @ self._by_level).tocsc()
        ca = np.concatenate([fit.reading[fit.used] for fit in self._fits])
        shares = by_place @ self._shares
        own, shared, residual, freedom = 0.0, shares @ self._untie @ shares.T, 0.0, []
        for shot, fit in enumerate(self._fits):
            part, errors, used = mix[:, self._shot == shot], fit.errors(), np.flatnonzero(fit.used)
            own = own + (part @ errors.noise[used][:, used] @ part.T).toarray()
            source = part @ errors.source[used]
            shared = shared + source @ source.T
            residual = residual + part @ errors.residual[used]
            freedom.append(errors.freedom)
        return Readings(
            ca=mix @ (ca - self._constants(ca)[self._shot]),
            time=by_place @ self.time,
            depth=by_place @ self.depth,
            design=by_place @ design,
            constants=shares @ self._groups,
            noise=own + shared,
            own_noise=np.asarray(own),
            residual=np.asarray(residual),
            freedom=float(np.mean(freedom)),
            levels=np.bincount(place),
            period=float(np.mean([fit.period for fit in self._fits])),
        )


def _weighted_means(group: Array, weight: Array) -> scipy.sparse.csr_array:
    share = weight / np.bincount(group, weight)[group]
    return scipy.sparse.csr_array((share, (group, np.arange(group.size))))
