"""Turn ``ref=``, ``pairs=`` and ``span=`` into indices of levels and the result's coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import depth_units

Ref: TypeAlias = ArrayLike | xr.DataArray | None
PairList: TypeAlias = Literal["all", "adjacent"] | ArrayLike | None

#: Stands for the shallowest sound level, which is known only once the traces are read.
FIRST_SOUND = -1


@dataclass(frozen=True)
class Selection:
    """Pairs of levels. ``upper`` and ``lower`` broadcast to the result's shape.

    A cell is a pair only where ``upper < lower``. With a ``wavelet``, the source is level 0 and
    the receivers count from 1.
    """

    upper: xr.Variable
    lower: xr.Variable
    coords: dict[str, Any]
    parameters: dict[str, Any]
    wavelet: xr.DataArray | None = None

    @property
    def sizes(self) -> dict[Any, int]:
        """Give the length of each of the result's pair dims."""
        return {**self.upper.sizes, **self.lower.sizes}

    @property
    def by_default(self) -> bool:
        """Tell whether the reference is left to the data."""
        return self.upper.ndim == 0 and int(self.upper) == FIRST_SOUND


@dataclass(frozen=True)
class PairChoice:
    """The user's ``ref``, ``pairs`` and ``span``, of which at most one is given."""

    ref: Ref = None
    pairs: PairList = None
    span: float | None = None

    @property
    def given(self) -> bool:
        """Tell whether the user chose any pairs."""
        return not (self.ref is None and self.pairs is None and self.span is None)

    def select(self, ds: xr.Dataset) -> Selection:
        """Resolve the choice against a dataset that is sorted by depth."""
        return select_pairs(ds, self.ref, self.pairs, self.span)


def reference_attrs(units: str) -> dict[str, str]:
    """Return the attributes of a ``ref_depth`` coordinate."""
    return {"units": units, "long_name": "depth of the reference level"}


def select_pairs(
    ds: xr.Dataset, ref: Ref = None, pairs: PairList = None, span: float | None = None
) -> Selection:
    """Resolve one of the pair forms against a dataset that is sorted by depth."""
    given = {k: v for k, v in {"ref": ref, "pairs": pairs, "span": span}.items() if v is not None}
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each choose the pairs. Give only one of them.")
    depth, units = ds["depth"].values, depth_units(ds)
    every = np.arange(depth.size)

    def by_depth(dims: Any, upper: Any, ref_depth: Any, shift: int = 0, **more: Any) -> Selection:
        coords = {"depth": ds["depth"].variable}
        if ref_depth is not None:
            coords["ref_depth"] = xr.Variable(dims, ref_depth, reference_attrs(units))
        lower = xr.Variable("depth", every + shift)
        return Selection(xr.Variable(dims, upper), lower, coords, **more)

    if isinstance(ref, xr.DataArray) and "time" in ref.dims:
        name = f"wavelet ({ref.attrs.get('long_name', ref.name or 'unnamed')})"
        return by_depth((), 0, 0.0, 1, parameters={"ref": name}, wavelet=ref)
    if depth.size < 2:
        raise InputError("A pair needs two levels. Select more depths, or give a wavelet as ref=.")
    if not given:
        return by_depth((), FIRST_SOUND, None, parameters={"ref": "shallowest sound level"})
    if ref is not None:
        upper = nearest_levels(depth, _numbers(ref, "ref", (0, 1)), units, "ref")
        if upper.min() == depth.size - 1:
            raise InputError(
                f"ref={depth[-1]:g} {units} is the deepest level, and only deeper levels are "
                f"estimated. Choose a shallower one, from {depth[0]:g} {units} down."
            )
        if np.unique(upper).size < upper.size:
            raise InputError("ref= names the same level twice. List each level once.")
        return by_depth(("ref_depth",) * upper.ndim, upper, depth[upper], parameters=given)
    if isinstance(pairs, str) and pairs == "all":
        return by_depth("ref_depth", every, depth, parameters=given)
    if span is not None or (isinstance(pairs, str) and pairs == "adjacent"):
        upper = np.maximum(every - 1, 0) if span is None else _span_tops(depth, span, units)
        ref_depth = np.where(upper < every, depth[upper], np.nan)
        return by_depth("depth", upper, ref_depth, parameters=given)
    return _listed_pairs(ds, _numbers(pairs, "pairs", (2,)))


def _numbers(value: Any, name: str, ndims: tuple[int, ...]) -> Array:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array([])
    if numbers.size and numbers.ndim in ndims and numbers.shape[1:] in ((), (2,)):
        return numbers
    forms = {
        "ref": "a depth, a list of depths, or a wavelet DataArray on time",
        "pairs": "'all', 'adjacent', or a list of (upper depth, lower depth)",
    }
    raise InputError(f"{name}={value!r:.60} is not understood. Give {forms[name]}.")


def _listed_pairs(ds: xr.Dataset, listed: Array) -> Selection:
    depth, units = ds["depth"].values, depth_units(ds)
    upper, lower = nearest_levels(depth, listed, units, "pairs").T
    coords = {
        "ref_depth": xr.Variable("pair", depth[upper], reference_attrs(units)),
        "depth": xr.Variable("pair", depth[lower], ds["depth"].attrs),
    }
    parameters = {"pairs": listed if len(listed) <= 20 else "listed in ref_depth and depth"}
    return Selection(xr.Variable("pair", upper), xr.Variable("pair", lower), coords, parameters)


def _span_tops(depth: Array, span: float, units: str) -> Array:
    """Find the level ``span`` above each level; a level without one is paired with itself."""
    every = np.arange(depth.size)
    upper, near = _match(depth, depth - span)
    upper = np.where(near, upper, every)
    if not (upper < every).any():
        raise InputError(
            f"No two levels are span={span:g} {units} apart. Give a span between the spacing "
            f"({np.diff(depth).min():g} {units}) and {depth[-1] - depth[0]:g} {units}."
        )
    return upper


def _match(depth: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the nearest level, and whether it lies within half of its spacing."""
    index = np.searchsorted((depth[1:] + depth[:-1]) / 2, wanted)
    gaps = np.diff(depth)
    # The smaller gap, so that a depth in the middle of a hole in the survey matches nothing.
    spacing = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    return np.asarray(index), np.abs(depth[index] - wanted) <= 0.500001 * spacing[index]


def nearest_levels(depth: Array, wanted: Array, units: str, name: str) -> Array:
    """Return the index of the level at each wanted depth, or name the levels nearest to a miss."""
    index, near = _match(depth, wanted)
    if not near.all():
        miss = np.ravel(wanted)[~np.ravel(near)][0]
        nearest = ", ".join(f"{z:g}" for z in np.sort(depth[np.argsort(abs(depth - miss))[:3]]))
        raise InputError(
            f"{name}={miss:g} matches no level. The nearest levels are {nearest} {units}, and "
            f"the well spans {depth[0]:g} to {depth[-1]:g} {units}. Give a depth in {units}."
        )
    return index
