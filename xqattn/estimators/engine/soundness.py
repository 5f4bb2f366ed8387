"""Judge the levels of each gather before they are paired, and choose the default reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqattn.core.errors import warn
from xqattn.core.flags import EXPLANATIONS, Flag, flag_where
from xqattn.core.trace_flags import TraceFlag, trace_flags
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.estimators.engine.band import FEWEST_BINS
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.estimators.engine.prepare import is_live
from xqattn.estimators.engine.probe import Probe, Reading
from xqattn.estimators.engine.scatter import level_scatter
from xqattn.processing.geometry import (
    FAR_SOURCE,
    FASTEST_ROCK,
    offset_and_drop,
    sweeps_too_fast,
    too_oblique_between,
)
from xqattn.transforms.windows import FLANK

#: A variable of spectra that fixes the default reference, so that several methods share one.
SETTLED_REFERENCE = "settled_ref_depth"

_MOST_WEAK = 0.1
# Findings on a trace that was kept, which no repair mends.
_UNMENDED = TraceFlag.NOISY | TraceFlag.NO_ARRIVAL | TraceFlag.RINGING | TraceFlag.DOUBTFUL_PICK
_CAUSES = {
    Flag.DEAD_TRACE: "it is dead, left out or not picked",
    Flag.CLIPPED_TRACE: "it is clipped",
    Flag.POOR_FIT: "it is unlike its neighbours, doubtfully picked or crossed by a tube wave",
    Flag.LOW_SIGNAL: EXPLANATIONS[Flag.LOW_SIGNAL],
    Flag.WINDOW_OFF_RECORD: "its window runs off the record",
}
# What counts against a reference. Each outweighs all those before it.
_OBLIQUE, _DOUBTFUL, _GRAVE, _DEAD = 1, 2, 4, 8


def evidence(spectra: xr.Dataset, source_level: bool) -> dict[str, xr.DataArray]:
    """Return what a ``Judge`` needs by level besides the spectra. The source has no offset."""
    found = {}
    if "offset" in spectra.variables:
        found["offset_m"], found["drop_m"] = offset_and_drop(spectra)
    if "tube_wave_lag" in spectra:
        # The outer half of the taper's flank lets next to nothing through.
        found["crossed"] = spectra["tube_wave_lag"] < (1 - FLANK / 2) * spectra["window_end"]
    if "trace_flag" in spectra.variables:
        found["findings"] = trace_flags(spectra)
    if SETTLED_REFERENCE in spectra:
        found["settled"] = spectra[SETTLED_REFERENCE] == spectra["depth"]
    bare = {name: array.variable for name, array in found.items()}
    if source_level:
        sizes = {"depth": spectra.sizes["depth"]}
        bare = {
            name: array.set_dims({**array.sizes, **sizes}).pad(depth=(1, 0), constant_values=0)
            for name, array in bare.items()
        }
    return {name: xr.DataArray(array) for name, array in bare.items()}


def is_weak(levels: Levels, reading: Reading) -> Array:
    """Tell which rows have too much of their band near the noise.

    A method that weights by the noise can bear weak bins, but not a window that is mostly noise.
    """
    if reading.noise_weighted:
        power = levels.amplitude**2
        return row_dot(2 * levels.noise_power - power, levels.band) > 0
    return np.count_nonzero(levels.weak & levels.band, -1) > _MOST_WEAK * levels.bin_count


@dataclass(frozen=True)
class Judge:
    """Looks at whole gathers of ``count`` levels, with their ``evidence`` in ``Levels.extra``.

    Attributes
    ----------
    units, metres : str, float
        The unit of depth, and its length.
    source_level : bool
        Level 0 is a wavelet, which stands far from any neighbour.
    """

    count: int
    units: str
    metres: float
    source_level: bool
    reading: Reading

    @classmethod
    def of(cls, spectra: xr.Dataset, source_level: bool, reading: Reading) -> Judge:
        """Make the judge of spectra that do not yet hold the source's level."""
        count, units = spectra.sizes["depth"] + source_level, depth_units(spectra)
        return cls(count, units, metres_per_unit(spectra), source_level, reading)

    def __call__(self, levels: Levels) -> Levels:
        """Return the levels with their scatter, and flagged where they are not to be trusted."""
        extra = levels.extra
        usable = is_live(levels.flag) & (levels.bin_count >= FEWEST_BINS)
        usable = usable.reshape(-1, self.count)
        usable[:, 0] &= not self.source_level
        probe = Probe.of(levels, self.reading)
        scatter = level_scatter(probe, usable)
        findings = extra.get("findings", np.uint32(0))
        mispicked = findings & (TraceFlag.DOUBTFUL_PICK | TraceFlag.BY_USER).value
        poor = (
            scatter.outlier | extra.get("crossed", False) | (mispicked == TraceFlag.DOUBTFUL_PICK)
        )
        flag = levels.flag | flag_where(poor, Flag.POOR_FIT)
        flag |= flag_where(self._far_source(levels, usable).repeat(self.count), Flag.GEOMETRY)
        more = {"near": scatter.near, "far": scatter.far, "place": scatter.place}
        return levels.with_verdict(flag, {**more, "spread": probe.spread})

    def _far_source(self, levels: Levels, usable: Array) -> Array:
        time = np.where(usable, levels.time.reshape(usable.shape), np.nan)
        offsets = levels.extra.get("offset_m", np.zeros(usable.size)).reshape(usable.shape)
        depth = self.metres * levels.depth[: self.count]
        # Most gathers have too few fast stretches to be worth the test.
        lag = max(self.count // 6, 1)
        slow = FASTEST_ROCK * (time[:, lag:] - time[:, :-lag]) >= depth[lag:] - depth[:-lag]
        far = np.count_nonzero(~slow, axis=-1) > lag / 4
        for gather in np.flatnonzero(far):
            far[gather] = sweeps_too_fast(depth, offsets[gather], time[gather])
        if far.any():
            warn(FAR_SOURCE)
        return far

    def _doubts(self, levels: Levels) -> Array:
        weak = (levels.bin_count < FEWEST_BINS) | is_weak(levels, self.reading)
        return levels.flag | flag_where(weak, Flag.LOW_SIGNAL)

    def _against(self, levels: Levels) -> Array:
        """Return how much speaks against each level as a reference, on (gather, level)."""
        doubts, extra = self._doubts(levels), levels.extra
        grave = doubts & (Flag.CLIPPED_TRACE | Flag.POOR_FIT).value != 0
        grave |= extra.get("findings", np.uint32(0)) & _UNMENDED.value != 0
        against = _DOUBTFUL * (doubts & (Flag.LOW_SIGNAL | Flag.WINDOW_OFF_RECORD).value != 0)
        against += _GRAVE * grave + _DEAD * ~is_live(levels.flag)
        if "offset_m" in extra:
            against += _OBLIQUE * too_oblique_between(*2 * (extra["offset_m"], extra["drop_m"]))
        return against.reshape(-1, self.count)

    def shallowest_sound(self, levels: Levels) -> Array:
        """Return each gather's default reference: the first level with the least against it.

        It stays in the upper half of the live levels, or too little of the well would lie below.
        """
        if "settled" in levels.extra:
            return levels.extra["settled"].reshape(-1, self.count).argmax(axis=-1)
        against = self._against(levels)
        live = against < _DEAD
        upper_half = live & (2 * live.cumsum(axis=-1) <= live.sum(axis=-1, keepdims=True) + 1)
        return np.where(upper_half, against, _DEAD).argmin(axis=-1)

    def warn_of_references(self, levels: Levels, named: Array) -> None:
        """Warn of each reference that the user named, if it is bad and a better one exists."""
        against, best = self._against(levels) // _DOUBTFUL, self.shallowest_sound(levels)
        blamed = against[:, named] > against[np.arange(len(best)), best][:, None]
        for column in np.flatnonzero(blamed.any(axis=0)):
            gather, level = blamed[:, column].argmax(), named[column]
            doubts = self._doubts(levels)[gather * self.count + level]
            causes = [text for flag, text in _CAUSES.items() if doubts & flag]
            warn(
                f"ref={levels.depth[level]:g} {self.units} is a poor reference"
                f"{' on some gathers' if len(best) > 1 else ''}: "
                f"{(causes or ['its trace_flag holds a fault that was not mended'])[0]}. Every "
                "pair shares its error. Leave out ref= to take the shallowest sound level, "
                f"{levels.depth[best[gather]]:g} {self.units}."
            )


def oblique_pairs(levels: Levels, upper: Array, lower: Array) -> Array:
    """Flag the pairs whose two rays differ too much to be taken for one."""
    if "offset_m" not in levels.extra:
        return flag_where(False, Flag.GEOMETRY)
    offset, drop = levels.extra["offset_m"], levels.extra["drop_m"]
    oblique = too_oblique_between(offset[upper], drop[upper], offset[lower], drop[lower])
    return flag_where(oblique, Flag.GEOMETRY)
