"""Keep the results of several estimators in one dataset."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xqattn.core.parts import join
from xqattn.core.provenance import PROVENANCE_ATTRS
from xqattn.core.results import COMMON_DTYPES, with_estimator
from xqattn.io.store.table import is_analysis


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
    if is_analysis(first) or is_analysis(second):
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
