"""What the user asked of the whole job."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from xqattn.core.options import is_auto, one_of
from xqattn.io.wells.well_tables import read_picks
from xqattn.processing.geometry import WAVES
from xqattn.workflows.inputs import Well, read_well
from xqattn.workflows.recipe import Recipe


@dataclass(frozen=True)
class Choices:
    """The arguments of ``analyse`` that its steps share, with files already read."""

    layers: Any = "auto"
    logs: xr.Dataset | None = None
    wave: str = "P"
    guide: Any = None
    exclude: Any = None
    keep: Any = None
    band: Any = "auto"
    window: Any = "auto"
    drift: float | None = None
    baseline: Any = None
    var: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    guide_file: str | None = None

    @classmethod
    def of(cls, well: Well, recipe: Recipe, **given: Any) -> Choices:
        """Take logs and tops from the well, and read the guide and the baseline."""
        found = cls(**{key: value for key, value in given.items() if value is not None})
        found = replace(found, logs=well.logs, wave=one_of("wave", str(found.wave).upper(), WAVES))
        if well.tops is not None and is_auto(found.layers):
            found = replace(found, layers=well.tops)
        if isinstance(found.guide, str | os.PathLike):
            file = os.fspath(found.guide)
            found = replace(found, guide=read_picks(file), guide_file=file)
        if found.baseline is not None:
            found = replace(found, baseline=read_well(found.baseline, _for_baseline(well, recipe)))
        return found

    @property
    def fitting(self) -> dict[str, Any]:
        """The options that both fits by layer take."""
        return {"band": self.band, "window": self.window, "drift": self.drift}


def _for_baseline(well: Well, recipe: Recipe) -> Recipe:
    """Read and place an earlier survey as this one was. Its picks and monitor file are its own."""
    recipe = well.recipe or recipe
    tables = {key: dict(t) for key, t in recipe.tables.items() if key not in _OF_ONE_SURVEY}
    if not str(tables.get("open", {}).get("monitor", 0)).isdecimal():
        del tables["open"]["monitor"]
    return replace(recipe, tables=tables)


_OF_ONE_SURVEY = ("picks", "logs", "tops")
