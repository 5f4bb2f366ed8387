"""The arguments that every pair method takes, kept together on their way through the engine."""

from __future__ import annotations

from dataclasses import dataclass

import xarray as xr

from xqattn.core.pairs import PairChoice
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.prepare import as_spectra
from xqattn.transforms.windows import Taper, Window


@dataclass(frozen=True)
class WindowChoice:
    """Which traces to window, and how."""

    window: Window = "auto"
    taper: Taper = "auto"
    var: str | None = None


@dataclass(frozen=True)
class Request:
    """The spectra that a method works on, the pairs to form of them, and the band to use."""

    spectra: xr.Dataset
    choice: PairChoice
    band: Band

    @classmethod
    def of(
        cls, ds: xr.Dataset, choice: PairChoice, band: Band, cut: WindowChoice, whole: bool = False
    ) -> Request:
        """Transform a VSP near its band, or with ``whole`` at every frequency."""
        spectra = as_spectra(ds, cut.window, cut.taper, cut.var, "auto" if whole else band)
        return cls(spectra, choice, band)
