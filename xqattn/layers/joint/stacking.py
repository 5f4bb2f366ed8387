"""Join the readings of repeated shots and of neighbouring levels into a few hundred places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.joint.readings import COUPLING_REACH, Readings
from xqattn.layers.joint.settling import mended_times
from xqattn.layers.joint.shot import ShotFit
from xqattn.layers.source_drift import Source, drift_covariance, job_progress
from xqattn.transforms.neighbours import local_line, neighbourhoods

_FEWEST_TO_LEARN = 30
# A share of the arrival's energy. A misfit under it is the window's, and no receiver's.
_PLAIN_MISFIT = 1e-4


class Stack:
    """The used levels of all shots. Each shot's CA and time have a constant of their own.

    Attributes
    ----------
    depth, time : (level,) arrays
        The depths at which some shot has a used level, and their mean traveltime.
    ca, variance : (level,) arrays
        Their mean reading of CA, and its variance under the weights.
    """

    def __init__(self, fits: Sequence[ShotFit], source: Source) -> None:
        self._fits, self._source = fits, source
        depths = [fit.levels.depth[fit.used] for fit in fits]
        self.depth, self._level = np.unique(np.concatenate(depths), return_inverse=True)
        self._shot = np.repeat(np.arange(len(fits)), [depth.size for depth in depths])
        self._weight = np.concatenate([1 / fit.variance[fit.used] for fit in fits])
        self._by_level = weighted_means(self._level, self._weight)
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
        ca = np.concatenate([fit.reading[fit.used] for fit in fits])
        self.ca = self._by_level @ (ca - self._constants(ca)[self._shot])
        self.variance = 1 / table.sum(axis=1)

    def _constants(self, values: Array) -> Array:
        departure = values - (self._by_level @ values)[self._level]
        return self._untie @ np.bincount(self._shot, self._weight * departure)

    def by_place(self, place: Array) -> scipy.sparse.csr_array:
        """Return the (place, level) weights of the mean of the levels that share a ``place``."""
        return weighted_means(np.unique(place, return_inverse=True)[1], 1 / self.variance)

    def readings(self, place: Array, design: Array) -> Readings:
        """Average the levels that share a ``place``. ``design`` has one row a level."""
        by_place = self.by_place(place)
        mix = (by_place @ self._by_level).tocsc()
        starts = np.searchsorted(self._shot, np.arange(len(self._fits) + 1))
        shares = by_place @ self._shares
        own, shared, residual, freedom = 0.0, shares @ self._untie @ shares.T, 0.0, []
        for shot, fit in enumerate(self._fits):
            part = mix[:, starts[shot] : starts[shot + 1]]
            errors, used = fit.errors(), np.flatnonzero(fit.used)
            own = own + (part @ errors.noise[used][:, used] @ part.T).toarray()
            source = part @ errors.source[used]
            shared = shared + source @ source.T
            residual = residual + part @ errors.residual[used]
            freedom.append(errors.freedom)
        period = float(np.mean([fit.period for fit in self._fits]))
        coupling = by_place @ self._coupling(len(shares))
        return Readings(
            ca=by_place @ self.ca,
            time=by_place @ self.time,
            depth=by_place @ self.depth,
            design=by_place @ design,
            constants=np.hstack([shares @ self._groups, coupling]),
            coupling_columns=coupling.shape[1],
            noise=own + shared,
            own_noise=np.asarray(own),
            residual=np.asarray(residual),
            freedom=float(np.mean(freedom)),
            levels=np.unique(place, return_counts=True)[1],
            period=period,
            **source_terms(self._source, self._records(), by_place, period),
        )

    def _coupling(self, places: int) -> Array:
        misfit = np.concatenate([fit.misfit[fit.used] for fit in self._fits])
        shapes = np.concatenate([fit.coupling_shapes()[fit.used] for fit in self._fits])
        return coupling_patterns(self._by_level @ shapes, misfit, places)

    def _records(self) -> Array:
        """Return each level's lowest record number, which names its tool setting, or -1."""
        if "record" not in self._fits[0].levels.extra:
            return np.full(self.depth.size, -1.0)
        record = np.concatenate([fit.levels.extra["record"][fit.used] for fit in self._fits])
        lowest = np.full(self.depth.size, np.inf)
        np.minimum.at(lowest, self._level, np.where(record >= 0, record, np.inf))
        return np.where(np.isfinite(lowest), lowest, -1.0)


def coupling_patterns(shapes: Array, misfit: Array, places: int) -> Array:
    """Return how each level's filter differs from its neighbours', shape by shape.

    A resonance or an echo that bends a spectrum also tilts it. The fit learns by how much, and
    takes that tilt off. What changes slowly along the well is left to the rock.
    """
    if places < _FEWEST_TO_LEARN or np.median(misfit) < _PLAIN_MISFIT:
        return shapes[:, :0]
    rank = np.arange(len(shapes), dtype=float)
    return shapes - local_line(shapes, rank, *neighbourhoods(rank, COUPLING_REACH))


def source_terms(
    source: Source, record: Array, by_place: scipy.sparse.csr_array, period: float
) -> dict[str, Any]:
    """Return the fields of ``Readings`` that describe a changing source, from levels' records."""
    settings = None
    if source.knowledge == "settings":
        # A level with no record is a setting by itself.
        setting = np.where(record >= 0, record, -1 - np.arange(record.size))
        member = weighted_means(np.unique(setting, return_inverse=True)[1], record * 0 + 1.0)
        shares = by_place @ member.sign().T
        settings = (shares @ shares.T).toarray()
    return {
        "settings": settings,
        "drift": drift_covariance(by_place @ job_progress(record)),
        "drift_variance": source.drift_as_ca(period) ** 2,
    }


def weighted_means(group: Array, weight: Array) -> scipy.sparse.csr_array:
    """Return the (group, member) matrix that averages the members of each group."""
    share = weight / np.bincount(group, weight)[group]
    return scipy.sparse.csr_array((share, (group, np.arange(group.size))))
