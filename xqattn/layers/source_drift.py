"""A source that changes during the job: when the data can show it, and what to allow otherwise."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import cast

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.provenance import was_applied
from xqattn.core.types import Array
from xqattn.processing.repeats.layout import record_numbers

#: In dB across one dominant frequency: the drift that is allowed for when none is stated.
USUAL_DRIFT = 1.0
#: The ``source`` attribute of a result, by what is known of the source.
SOURCE_NOTES = {
    "monitored": "corrected by its monitor",
    "steady": "taken as steady: all levels share one record, or none is named",
    "settings": "fitted for each tool setting",
    "single": "a shot for each level and no monitor: drift cannot be told from absorption",
}
_DB_A_NEPER = 20 / np.log(10)


@dataclass(frozen=True)
class Source:
    """What is known of the source, as a key of ``SOURCE_NOTES``, and the ``drift`` argument."""

    knowledge: str = "steady"
    drift: float | None = None

    @classmethod
    def of(cls, ds: xr.Dataset, drift: object) -> Source:
        """Read a VSP or its spectra, and check the argument."""
        return cls(source_knowledge(ds), checked_drift(drift))

    def drift_as_ca(self, period: float) -> float:
        """Return the drift in seconds of CA. Tool settings start from the usual one too."""
        return drift_as_ca(self.drift, self.knowledge.replace("settings", "single"), period)

    def parameters(self) -> dict[str, object]:
        """Return the result's attributes."""
        return {"source": SOURCE_NOTES[self.knowledge], "drift": self.drift}


def checked_drift(drift: object) -> float | None:
    """Return the ``drift`` argument, in dB per 100 Hz."""
    if drift is None:
        return None
    is_number = isinstance(drift, numbers.Real) and not isinstance(drift, bool)
    value = float(cast(float, drift)) if is_number else np.nan
    if not 0 <= value < np.inf:
        raise InputError(
            f"drift={drift!r} is not understood. Give the dB per 100 Hz by which the source's "
            "spectrum may have tilted during the job, or 0 for a steady source."
        )
    return value


def source_knowledge(ds: xr.Dataset) -> str:
    """Return a key of ``SOURCE_NOTES``, from the history and the record numbers."""
    if was_applied(ds, "normalize_source"):
        return "monitored"
    labels = record_numbers(ds)
    if "depth" not in labels.dims:
        return "steady"
    records = labels.transpose(..., "depth").values.reshape(-1, ds.sizes["depth"])
    fullest = records[np.argmax((records >= 0).sum(axis=-1))]
    counts = np.unique(fullest[fullest >= 0], return_counts=True)[1]
    return "steady" if counts.size < 2 else "settings" if counts.mean() >= 1.5 else "single"


def drift_as_ca(drift: float | None, knowledge: str, period: float) -> float:
    """Return the standard error in seconds that drift adds to the CA across the whole job.

    A tilt of D dB per 100 Hz is what CA = D / (8.686·π·100) does to a spectrum. A stated drift
    always counts. The usual one counts only where the data cannot show the drift.
    """
    if drift is not None:
        return float(drift / 100 / _DB_A_NEPER / np.pi)
    return float(USUAL_DRIFT * period / _DB_A_NEPER / np.pi) if knowledge == "single" else 0.0


def drift_covariance(progress: Array) -> Array:
    """Return the covariance of a unit drift at these shares of the job, from 0 to 1.

    Half of its variance is a steady trend, and half a random walk.
    """
    return (np.outer(progress, progress) + np.minimum.outer(progress, progress)) / 2


def drift_variance(weights: Array, progress: Array) -> float:
    """Return wᵀ·C·w for that covariance without building it. ``progress`` must rise."""
    of_walk = np.diff(progress, prepend=0) @ np.cumsum(weights[::-1])[::-1] ** 2
    return float((weights @ progress) ** 2 + of_walk) / 2


def job_progress(record: Array) -> Array:
    """Return each level's share of the job from 0 to 1: by its record, or else by its depth."""
    known = np.flatnonzero(record >= 0)
    if np.unique(record[known]).size < 2:
        return np.linspace(0, 1, record.size)
    rank = np.unique(record[known], return_inverse=True)[1]
    return np.interp(np.arange(record.size), known, rank / rank.max())
