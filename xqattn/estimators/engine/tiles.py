"""Run a method's kernel over one block of gathers and one tile of pairs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from xqattn.core.flags import Flag, flag_where
from xqattn.core.results import COMMON_DTYPES, common_values
from xqattn.core.types import Array
from xqattn.estimators.engine.band import FEWEST_BINS, BandChooser, auto_band
from xqattn.estimators.engine.levels import Levels, Pairs
from xqattn.estimators.engine.pair_errors import PairErrors, implausible
from xqattn.estimators.engine.prepare import is_live
from xqattn.estimators.engine.probe import Reading
from xqattn.estimators.engine.soundness import Judge, is_weak, oblique_pairs

PairSolver: TypeAlias = Callable[[Pairs], Mapping[str, Any]]

_ROWS_AT_ONCE = 4096
_FLAT_BATCH = 1024
# Pairs times frequencies in a batch with one band: enough to hide the overhead, and still in cache.
_FLAT_CELLS = 2**15
_DENSE_BATCH = 2**15


@dataclass(frozen=True)
class PairMethod:
    """A pair estimator, as the engine runs it.

    Attributes
    ----------
    name : str
        The verb's name.
    kernel : callable
        Takes ``Levels``, does the work that needs one level at a time, and returns a function of
        ``Pairs``. That returns ``ca``; ``noise_variance``, the variance of CA from ambient noise;
        ``leverage``, the sum over the band of (∂CA/∂ln amplitude)², through which ripple in the
        spectral ratio enters the error; and each of ``variables``. It may add ``flag`` and
        ``other_variance``, and may replace ``delta_t``. A dead level's values are not kept.
    parameters : mapping
        The method's own options, for the result's attributes.
    variables : mapping
        ``(units, long name)`` of its own float results. The engine fills in ``scatter_std``, the
        error that the gather shows beyond the method's own, if that is among them.
    dense : bool
        The function of ``Pairs`` only broadcasts, so it can take a tile of the matrix at once.
    flags_weak_bins : bool
        Flag a band with weak bins. A method that weights by the noise turns this off, and
        returns a low-signal flag of its own.
    power_weighted : bool
        The method leans on the strong frequencies, so ripple is measured there too, and not at
        the band's rough edges.
    by_size : bool
        The method reads the size of a spectrum, less ``Levels.extra["log_transmission"]``.
    measures_ripple : bool
        The method's ``other_variance`` holds the ripple, and it returns no ``leverage``.
    choose_band : callable
        What ``band="auto"`` means for this method, with the signature of ``auto_band``.
    """

    name: str
    kernel: Callable[[Levels], PairSolver]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    variables: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    dense: bool = False
    flags_weak_bins: bool = True
    power_weighted: bool = False
    choose_band: BandChooser = auto_band
    by_size: bool = False
    measures_ripple: bool = False

    @property
    def reading(self) -> Reading:
        """Say how the method reads a spectrum."""
        return Reading(self.power_weighted, self.by_size, not self.flags_weak_bins)

    def dtypes(self, with_band: bool) -> dict[str, Any]:
        """Return the type of every output, in order."""
        more = (*self.variables, *(("band_low", "band_high") if with_band else ()))
        return {**COMMON_DTYPES, **dict.fromkeys(more, float)}


class _Solver:
    """A method bound to some rows, with the error terms and flags that all methods share."""

    def __init__(self, method: PairMethod, levels: Levels) -> None:
        self.levels = levels
        self._solve = method.kernel(levels)
        self._errors = PairErrors(levels, method.reading, not method.measures_ripple)
        self._shows_scatter = "scatter_std" in method.variables
        self._flag = levels.flag | flag_where(is_weak(levels, method.reading), Flag.LOW_SIGNAL)
        self._edges = {
            name: levels.frequency[bins]
            for name, bins in zip(("band_low", "band_high"), _edge_bins(levels), strict=True)
        }

    def __call__(self, upper: Array, lower: Array) -> dict[str, Array]:
        pairs = Pairs(self.levels, upper, lower)
        found = dict(self._solve(pairs))
        variance, added = self._errors.variance(pairs, found)
        if self._shows_scatter:
            found["scatter_std"] = np.sqrt(added)
        ca, std = found["ca"], np.sqrt(variance, out=variance)
        delta_t = found.get("delta_t", pairs.delta_t)
        flag = self._flag[upper] | self._flag[lower] | found.get("flag", 0)
        flag |= implausible(ca, std, delta_t) | oblique_pairs(self.levels, upper, lower)
        common = common_values(ca, std, delta_t, flag)
        return {**found, **common, **{name: edge[lower] for name, edge in self._edges.items()}}


def _edge_bins(levels: Levels) -> tuple[Array, Array]:
    first = levels.band.argmax(axis=-1)
    return first, np.maximum(first + levels.bin_count - 1, 0)


@dataclass(frozen=True)
class Job:
    """All that a tile needs besides its arrays. ``named`` says that the user gave ``ref``."""

    method: PairMethod
    build: Callable[[Mapping[str, Array]], Levels]
    judge: Judge
    named: bool
    dtypes: Mapping[str, Any]


def solve_tile(
    job: Job, arrays: Mapping[str, Array], upper: Array, lower: Array
) -> dict[str, Array]:
    """Estimate the pairs of a tile in every gather. Returns (gather, *tile) arrays.

    With the default reference, every cell of ``ref_depth`` holds the gather's.
    """
    method = job.method
    gathers, count = arrays["flag"].shape
    tile = np.broadcast_shapes(upper.shape, lower.shape)
    out = {
        name: np.full((gathers, *tile), Flag.NOT_A_PAIR if name == "flag" else np.nan, dtype)
        for name, dtype in job.dtypes.items()
    }
    if upper.min() >= lower.max():
        return out
    step = max(1, _ROWS_AT_ONCE // count)
    for start in range(0, gathers, step):
        group = slice(start, start + step)
        levels = job.judge(job.build({name: array[group] for name, array in arrays.items()}))
        part, tops = {name: array[group] for name, array in out.items()}, upper
        if job.named:
            job.judge.warn_of_references(levels, np.unique(upper))
        elif "ref_depth" in part:
            tops = job.judge.shallowest_sound(levels).reshape(-1, *(1,) * len(tile))
            part.pop("ref_depth")[...] = levels.depth[tops]
        live = is_live(levels.flag)
        one_band = bool((levels.band[live] == levels.band[live.argmax()]).all())
        fits = levels.band[live.argmax()].sum() >= FEWEST_BINS
        if method.dense and one_band and fits and len(tile) == 2 and math.prod(tile) > _FLAT_BATCH:
            _solve_dense(method, levels, count, upper[:, 0], lower.ravel(), part)
        else:
            _solve_flat(method, levels, count, tops, lower, one_band, part)
    return out


def _solve_dense(
    method: PairMethod,
    levels: Levels,
    count: int,
    upper: Array,
    lower: Array,
    out: dict[str, Array],
) -> None:
    """Sweep strips of the matrix that fit in cache, leaving out what lies above the diagonal."""
    used, index = np.unique(np.concatenate([upper, lower]), return_inverse=True)
    upper, lower = index[: upper.size], index[upper.size :]
    height = max(1, _DENSE_BATCH // lower.size)
    for gather in range(len(out["flag"])):
        solver = _Solver(method, levels.take(gather * count + used))
        dead = ~is_live(solver.levels.flag)
        for top in range(0, upper.size, height):
            rows = upper[top : top + height, None]
            left = int(np.searchsorted(lower, rows.min(), "right"))
            columns = lower[None, left:]
            values = solver(rows, columns)
            for name, array in out.items():
                array[gather, top : top + height, left:] = values[name]
            # Only the columns that the diagonal crosses hold cells that are not pairs.
            right = int(np.searchsorted(lower, rows.max(), "right"))
            no_pair = lower[left:right] <= rows
            for name, array in out.items():
                blank = Flag.NOT_A_PAIR if name == "flag" else np.nan
                array[gather, top : top + height, left:right][no_pair] = blank
        if dead.any():
            i, j = np.nonzero((dead[upper, None] | dead[lower]) & (upper[:, None] < lower))
            blanks = _unsolved(solver.levels, upper[i], lower[j], narrow=False)
            for name, array in out.items():
                array[gather, i, j] = blanks.get(name, np.nan)


def _unsolved(levels: Levels, upper: Array, lower: Array, narrow: Any) -> dict[str, Array]:
    return {
        "delta_t": levels.time[lower] - levels.time[upper],
        "flag": levels.flag[upper] | levels.flag[lower] | flag_where(narrow, Flag.LOW_SIGNAL),
    }


def _solve_flat(
    method: PairMethod,
    levels: Levels,
    count: int,
    upper: Array,
    lower: Array,
    one_band: bool,
    out: dict[str, Array],
) -> None:
    """List the pairs, and solve them in batches."""
    shape = out["flag"].shape
    live = is_live(levels.flag)
    offsets = (count * np.arange(shape[0])).reshape(-1, *(1,) * (len(shape) - 1))
    upper, lower = (np.broadcast_to(index + offsets, shape) for index in (upper, lower))
    is_pair = upper < lower
    cells, upper, lower = np.flatnonzero(is_pair), upper[is_pair], lower[is_pair]
    flat = {name: array.reshape(-1) for name, array in out.items()}
    first, last = _edge_bins(levels)
    if not one_band:
        first, last = np.maximum(first[upper], first[lower]), np.minimum(last[upper], last[lower])
        wide = last - first + 1 >= FEWEST_BINS
    else:
        wide = (last - first + 1 >= FEWEST_BINS)[lower]
    both_live = live[upper] & live[lower]
    if not (solvable := both_live & wide).all():
        rest = ~solvable
        for name, known in _unsolved(levels, upper[rest], lower[rest], both_live[rest]).items():
            flat[name][cells[rest]] = known
        cells, upper, lower = cells[solvable], upper[solvable], lower[solvable]
    if cells.size == 0:
        return
    if one_band:
        batches = _same_band_batches(method, levels, upper, lower)
    else:
        batches = _own_band_batches(method, levels, upper, lower, first[solvable], last[solvable])
    for part, values in batches:
        for name, array in flat.items():
            array[cells[part]] = values[name]


def _same_band_batches(
    method: PairMethod, levels: Levels, upper: Array, lower: Array
) -> Iterator[tuple[slice, dict[str, Array]]]:
    used = np.zeros(levels.time.size, bool)
    used[upper] = used[lower] = True
    row = np.cumsum(used) - 1
    solver = _Solver(method, levels if used.all() else levels.take(np.flatnonzero(used)))
    size = max(_FLAT_BATCH // 4, _FLAT_CELLS // levels.frequency.size)
    for start in range(0, upper.size, size):
        part = slice(start, start + size)
        yield part, solver(row[upper[part]], row[lower[part]])


def _own_band_batches(
    method: PairMethod, levels: Levels, upper: Array, lower: Array, first: Array, last: Array
) -> Iterator[tuple[slice, dict[str, Array]]]:
    """Give a level one row for each band that its pairs use: the overlap of their levels' bands."""
    bins = np.arange(levels.frequency.size)
    shape = (levels.time.size, bins.size, bins.size)
    for start in range(0, upper.size, _FLAT_BATCH):
        part = slice(start, start + _FLAT_BATCH)
        ends = np.stack([upper[part], lower[part]])
        keys = np.ravel_multi_index((ends, first[part], last[part]), shape)
        distinct, row = np.unique(keys, return_inverse=True)
        level, low, high = np.unravel_index(distinct, shape)
        rows = levels.take(level, band=(bins >= low[:, None]) & (bins <= high[:, None]))
        yield part, _Solver(method, rows)(*row.reshape(2, -1))
