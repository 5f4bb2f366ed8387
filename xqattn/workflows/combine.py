"""Keep the results of several estimators in one dataset, and take them apart again."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xqattn.core.provenance import PROVENANCE_ATTRS
from xqattn.core.results import COMMON_DTYPES, with_estimator

# Two underscores, which no variable has, so that a name splits in one way only.
_JOINT = "__"


def stack_alike(results: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Put results for the same pairs or layers side by side on a ``method`` dim."""
    groups: list[dict[str, xr.Dataset]] = []
    for name, result in results.items():
        group = next((g for g in groups if _alike(next(iter(g.values())), result)), None)
        if group is None:
            groups.append(group := {})
        group[name] = result
    return {next(iter(group)): _stack(group) for group in groups}


def _alike(first: xr.Dataset, second: xr.Dataset) -> bool:
    if "q" not in first or "q" not in second or "method" in {*first.dims, *second.dims}:
        return False
    # The reference of a lazy result may be unknown yet, so compare how it was chosen.
    same_choice = all(
        np.array_equal(first.attrs.get(key, ""), second.attrs.get(key, ""))
        for key in ("ref", "pairs", "span")
    )
    places = {*first["q"].indexes, "depth", "top", "base"} & set(first["q"].coords)
    return (
        dict(first["q"].sizes) == dict(second["q"].sizes)
        and (same_choice or "layer" in first["q"].dims)
        and all(
            name in second.coords and first[name].variable.equals(second[name].variable)
            for name in places
        )
    )


def _stack(group: Mapping[str, xr.Dataset]) -> xr.Dataset:
    first, *others = group.values()
    if not others:
        return first
    common = [name for name in COMMON_DTYPES if all(name in each for each in group.values())]
    stacked = xr.Dataset(coords=first["q"].coords)
    for name in common:
        variables = [each[name].variable for each in group.values()]
        stacked[name] = xr.Variable.concat(variables, "method").transpose("method", ...)
    label = {"units": "1", "long_name": "estimator"}
    stacked = stacked.assign_coords(method=("method", np.array(list(group), object), label))
    stacked.attrs = {key: first.attrs[key] for key in PROVENANCE_ATTRS if key in first.attrs}
    stacked.attrs |= {"method": "compare", "methods": " ".join(group)}
    for name, result in group.items():
        rest = result.drop_vars([*common, *(c for c in stacked.coords if c in result.coords)])
        own = [key for key in (*rest.variables, *rest.dims) if key not in stacked.dims]
        stacked = stacked.merge(rest.rename({key: f"{name}_{key}" for key in own}))
        for key, value in result.attrs.items():
            agreed = all(np.array_equal(value, each.attrs.get(key, [])) for each in group.values())
            if key != "method":
                stacked.attrs[key if agreed else f"{name}_{key}"] = value
    return with_estimator(stacked)


def combine(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return the one dataset that a job saves."""
    return join(stack_alike(results))


def join(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Merge results, each but the first with its name as a prefix on everything."""
    (_, combined), *others = results.items()
    for name, result in others:
        renamed = result.rename(
            {k: f"{name}{_JOINT}{k}" for k in {*result.variables, *result.dims}}
        )
        attrs = {
            f"{name}{_JOINT}{key}": value
            for key, value in result.attrs.items()
            if key not in PROVENANCE_ATTRS or value != combined.attrs.get(key)
        }
        combined = combined.merge(renamed).assign_attrs(attrs)
    return combined


def split(combined: xr.Dataset) -> dict[str, xr.Dataset]:
    """Undo the prefixes of ``join``. The first result has the key ``""``."""
    shared = {key: combined.attrs[key] for key in PROVENANCE_ATTRS if key in combined.attrs}
    parts = {}
    for owner in dict.fromkeys(["", *(_owner(name) for name in combined.data_vars)]):
        part = combined.drop_vars([name for name in combined.variables if _owner(name) != owner])
        part = part.rename({k: _bare(k) for k in {*part.variables, *part.dims} if owner})
        own = {_bare(key): value for key, value in combined.attrs.items() if _owner(key) == owner}
        part.attrs = shared | own
        parts[owner] = part
    return parts


def _owner(name: object) -> str:
    return str(name).rpartition(_JOINT)[0]


def _bare(name: object) -> str:
    return str(name).rpartition(_JOINT)[2]
