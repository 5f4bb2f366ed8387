"""Keep several datasets in one, each under a prefix, and take them apart again."""

from __future__ import annotations

from collections.abc import Mapping

import xarray as xr

from xqattn.core.provenance import PROVENANCE_ATTRS

# Two underscores, which no variable has, so that a name splits in one way only.
_JOINT = "__"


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
