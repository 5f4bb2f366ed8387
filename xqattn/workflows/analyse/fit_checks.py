"""Checks that need no truth: Q must survive other levels, bands, windows and methods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.flags import EXPLANATIONS, Flag
from xqattn.core.trace_flags import left_out
from xqattn.display.answer_text import CORRECTED, DOUBTFUL, PASSED, UNCHECKED
from xqattn.display.choose import label_text
from xqattn.display.wording import counted
from xqattn.workflows.analyse.check import Check, layers_named
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.condition import nearest_gather
from xqattn.workflows.analyse.estimate import Fits, causes, downgoing, is_supported, loss, why_not
from xqattn.workflows.analyse.journal import Journal

# In standard errors. A well has several layers and several checks, and two would cry wolf.
_SIGNIFICANT = 3.0
# Nobody acts on a smaller change of 1/Q, however many standard errors it is.
_NEGLIGIBLE = 0.05
_SHORTER = 0.75
_ENDS = {"band": ("band_low", "band_high"), "window": ("window_start", "window_end")}
_CLASSIC = ["srm", "cfs"]
# A layer's end level may be flagged, so a second pair lies this share of the way in from its ends.
_INSETS = (0.0, 0.15)
_FLAGS_OF_OTHER_CHECKS = Flag.LOW_SIGNAL | Flag.GEOMETRY | Flag.TIME_GAIN
_LOOK_AT_PICKS = "Check the picks and depths there, and give a far source's offset (--offset)."
_REMEDIES = {
    Flag.NEGATIVE_ATTENUATION: (
        "Rock cannot do that. Look for a change of source, casing or coupling at that depth, and "
        "leave out those levels (exclude=, --exclude)."
    ),
    Flag.POOR_FIT: "Look at the report's residual, and leave out the levels that stand out.",
    Flag.NOT_CONVERGED: _LOOK_AT_PICKS,
    Flag.NO_TRAVELTIME: _LOOK_AT_PICKS,
    Flag.UNRESOLVED: "Join that layer with a neighbour, or let the data choose the tops.",
    Flag.SOURCE_CHANGE: "Name a source monitor (monitor=, --monitor).",
    Flag.CLIPPED_TRACE: "Leave out the clipped levels (exclude=, --exclude).",
    Flag.WINDOW_OFF_RECORD: "Shorten the window (window=, --window).",
}


@dataclass(frozen=True)
class Contrast:
    """How far another estimate of 1/Q lies from this one, by layer. NaN if not comparable."""

    change: xr.DataArray
    error: xr.DataArray
    scale: xr.DataArray

    @classmethod
    def between(cls, other: xr.Dataset, own: xr.Dataset, *, nested: bool) -> Contrast:
        """Compare two results. ``nested`` ones share their data, and so much of their error."""
        (theirs, their_error), (ours, our_error) = loss(other), loss(own)
        error = (
            their_error.clip(min=our_error) if nested else (their_error**2 + our_error**2) ** 0.5
        )
        sound = _is_comparable(other) & _is_comparable(own)
        return cls((theirs - ours).where(sound), error, abs(ours).clip(min=our_error))

    def worst(self, dim: str) -> Contrast:
        """Keep the greatest disagreement along a dim."""
        change, error = (each.reset_coords(drop=True) for each in (self.change, self.error))
        at = {dim: (abs(change) / error).fillna(0).argmax(dim)}
        return Contrast(change.isel(at, drop=True), error.isel(at, drop=True), self.scale)

    @property
    def relative(self) -> xr.DataArray:
        """The size of the change as a share of 1/Q."""
        return abs(self.change) / self.scale

    @property
    def disagrees(self) -> xr.DataArray:
        """True where the change is neither chance nor negligible."""
        return (abs(self.change) > _SIGNIFICANT * self.error) & (self.relative > _NEGLIGIBLE)

    def check(self, labels: xr.Dataset, subject: str, remedy: str) -> Check:
        """Word the outcome. ``subject`` is what was compared, such as "Odd and even levels"."""
        compared, total = int(self.change.notnull().sum()), self.change.size
        if not compared:
            return Check(UNCHECKED, f"{subject} gave no sound estimate to compare.")
        if self.disagrees.any():
            most = float(self.relative.where(self.disagrees).max())
            where = layers_named(labels, self.disagrees)
            found = f"{subject} differ beyond their errors in {where}, by up to {most:.0%} of 1/Q."
            return Check(DOUBTFUL, found, remedy, min(most, 1.0))
        part = f", in the {compared} of {total} layers that could be compared" * (compared < total)
        return Check(PASSED, f"{subject} agree within their errors{part}.")


def _is_comparable(result: xr.Dataset) -> xr.DataArray:
    # Dropping the negative estimates would hide half of the disagreements.
    others = result["flag"].reset_coords(drop=True) | int(Flag.NEGATIVE_ATTENUATION)
    return others == int(Flag.NEGATIVE_ATTENUATION)


@dataclass(frozen=True)
class Trials:
    """Refits of the journal's ``gather`` by the method that gave most of the quoted layers."""

    journal: Journal
    choices: Choices
    fits: Fits
    method: str
    own: xr.Dataset
    effective: xr.Dataset
    down: str

    @classmethod
    def on_gather(cls, journal: Journal, choices: Choices, fits: Fits, intrinsic: bool) -> Trials:
        """Find the gather's own results, which are the survey's unless it has several gathers."""
        down = "down" if "down" in journal.names else "ds"
        effective = fits.effective
        if journal["ds"]["amplitude"].ndim > 2:
            down = downgoing(journal, "gather_down", "gather")
            options = {"layers": fits.layers, **choices.fitting}
            effective = journal.run("gather_effective", down, "interval_q", **options)
        own = fits.intrinsic if intrinsic and not isinstance(fits.intrinsic, str) else effective
        place = {d: at for d, at in nearest_gather(journal["ds"]).items() if d in own["q"].dims}
        method = "intrinsic_q" if own is fits.intrinsic else "interval_q"
        return cls(journal, choices, fits, method, own.isel(place), effective, down)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of the fit that is being checked."""
        physics = self.fits.physics if self.method == "intrinsic_q" else {}
        return {"layers": self.fits.layers, **physics, **self.choices.fitting}

    def halves(self) -> tuple[Check, xr.DataArray]:
        """Fit odd and even levels apart. Also return the variance that a disagreement adds."""
        found = self.journal.attempt(
            "halves", "gather", "halves", method=self.method, **self.options
        )
        if isinstance(found, str):
            return Check(UNCHECKED, found), xr.DataArray(0.0)
        sound = _is_comparable(found) & _is_comparable(self.own)
        value, error = loss(self.own)
        change, spread = (
            found[n].reset_coords(drop=True) for n in ("difference", "difference_std")
        )
        contrast = Contrast(change.where(sound), spread, abs(value).clip(min=error))
        remedy = "The interval there was widened to match. Look for bad levels in the residual."
        check = contrast.check(self.own, "Odd and even levels, fitted apart,", remedy)
        return check, ((change / 2) ** 2).where(contrast.disagrees, 0)

    def window_and_band(self) -> tuple[Check, xr.DataArray]:
        """Refit with a quarter less of the band, and of the window."""
        ends = {name: _used(self.own, name, getattr(self.choices, name)) for name in _ENDS}
        source = "gather" if self.method == "intrinsic_q" else self.down
        contrasts = []
        for name, (first, last) in ends.items():
            shorter = {name: (round(first, 4), round(first + _SHORTER * (last - first), 4))}
            options = {**self.options, **shorter}
            found = self.journal.attempt(f"other_{name}", source, self.method, **options)
            if not isinstance(found, str):
                contrasts.append(Contrast.between(found.compute(), self.own, nested=True))
        if not contrasts:
            return Check(UNCHECKED, "Neither could be made shorter."), xr.DataArray(0.0)
        change = xr.concat([each.change for each in contrasts], "trial")
        error = xr.concat([each.error for each in contrasts], "trial")
        contrast = Contrast(change, error, contrasts[0].scale).worst("trial")
        (low, high), (start, end) = ends.values()
        used = f"{low:.0f} to {high:.0f} Hz and {1e3 * start:.0f} to {1e3 * end:.0f} ms".replace(
            "-", "−"
        )
        remedy = "The interval there was widened to match. Quote the band with the Q."
        check = contrast.check(self.own, "fits with a quarter less of either", remedy)
        check = replace(check, finding=f"The fit used {used} from the pick; {check.finding}")
        return check, ((contrast.change / 2) ** 2).where(contrast.disagrees, 0)

    def methods(self) -> Check:
        """Set the classic estimates across each layer beside its effective Q."""
        pairs, spanned = _pairs_across(self.journal["gather"], self.effective)
        if not spanned.any():
            return Check(UNCHECKED, "No layer holds two usable levels.")
        options = {"pairs": pairs, "band": self.choices.band, "window": self.choices.window}
        found = self.journal.attempt("by_pair", self.down, "compare", methods=_CLASSIC, **options)
        if isinstance(found, str):
            return Check(UNCHECKED, found)
        found = found.compute().sel({"method": _CLASSIC}).drop_vars("pair", errors="ignore")
        # Of each layer's pairs, the longest that is sound.
        sound = _is_comparable(found).all("method").values.reshape(-1, len(_INSETS))
        at = xr.DataArray(len(_INSETS) * np.arange(len(sound)) + sound.argmax(axis=1), dims="layer")
        own = self.effective.isel(layer=spanned)
        contrast = Contrast.between(found.isel(pair=at), own, nested=False).worst("method")
        subject = "Effective Q and two classic methods (spectral ratio, centroid shift)"
        remedy = "Those methods see only two levels of a layer. Look at CA in the evidence."
        return contrast.check(own, subject, remedy)

    def sonic_drift(self) -> Check:
        """Set the Q from traveltimes alone beside the one from amplitudes."""
        if self.choices.logs is None or self.choices.wave != "P":
            return Check(UNCHECKED, "There is no sonic log of this wave.")
        options = {"logs": self.choices.logs, "layers": self.fits.layers}
        found = self.journal.attempt("sonic", "gather", "drift_q", **options)
        if isinstance(found, str):
            return Check(UNCHECKED, found)
        contrast = Contrast.between(found.compute(), self.own, nested=False)
        # A check that could not have failed has not been passed.
        able = contrast.error < contrast.scale
        if contrast.change.notnull().any() and not (able | contrast.disagrees).any():
            return Check(UNCHECKED, "The drift from the sonic log is too uncertain to test this Q.")
        contrast = replace(contrast, change=contrast.change.where(able | contrast.disagrees))
        remedy = "A washed-out or invaded sonic log drifts too. Check the caliper there."
        return contrast.check(self.own, "Q from the sonic drift and from the spectra", remedy)


def _pairs_across(gather: xr.Dataset, layers: xr.Dataset) -> tuple[list[Any], np.ndarray]:
    """Return a pair for each of ``_INSETS`` in each layer that holds two levels, and which do."""
    usable = ~left_out(gather) & gather["first_break"].notnull()
    depth = np.sort(gather["depth"].values[usable.values].astype(float))
    first = np.searchsorted(depth, layers["top"].values - 1e-6)
    last = np.searchsorted(depth, layers["base"].values + 1e-6) - 1
    spanned = last > first
    inset = np.outer(last - first, _INSETS).astype(int)[spanned]
    ends = depth[first[spanned, None] + inset], depth[last[spanned, None] - inset]
    return list(zip(*(end.ravel().tolist() for end in ends), strict=True)), spanned


def _used(result: xr.Dataset, name: str, given: Any) -> tuple[float, float]:
    """Return the ends of the band or window that a fit used."""
    first, last = _ENDS[name]
    if first in result:
        return float(result[first].min()), float(result[last].max())
    return float(np.min(given[0])), float(np.max(given[1]))


def cross_checks(
    journal: Journal, choices: Choices, fits: Fits, intrinsic: xr.DataArray
) -> tuple[dict[str, Check], xr.DataArray]:
    """Return the four checks, and the variance of 1/Q that their disagreements add by layer."""
    journal.lines.append("\n# The checks")
    with journal.unheard():
        trials = Trials.on_gather(journal, choices, fits, bool(intrinsic.mean() >= 0.5))
        spectral, by_band = trials.window_and_band()
        halves, by_level = trials.halves()
        checks = {
            "window and band": spectral,
            "halves": halves,
            "methods": trials.methods(),
            "sonic drift": trials.sonic_drift(),
        }
    if which := _gather_named(journal):
        only = f" This was tested on {which} only."
        ran = {name: check for name, check in checks.items() if check.status != UNCHECKED}
        checks |= {name: replace(c, finding=c.finding + only) for name, c in ran.items()}
    return checks, (by_band + by_level).where(intrinsic == (trials.method == "intrinsic_q"), 0)


def _gather_named(journal: Journal) -> str:
    """Name the gather of the trials, such as ``shot 3``, if the survey has others."""
    total, gather = journal["ds"], journal["gather"]
    labels = {
        dim: gather[dim].item() if dim in gather.coords else at
        for dim, at in nearest_gather(total).items()
        if total.sizes[dim] > 1
    }
    return ", ".join(f"{dim} {label_text(label)}" for dim, label in labels.items())


def fit_check(answer: xr.Dataset) -> Check:
    """Say whether the model explains the data."""
    # Rays that are too flat spoil a fit in every way, and the check of geometry has the remedy.
    oblique = (answer["flag"] & Flag.GEOMETRY) != 0
    if oblique.all():
        return Check(UNCHECKED, "The geometry does not suit the fit.")
    told = answer["flag"].where(~oblique, 0)
    told = told.copy(
        data=np.reshape([sum(causes(Flag(int(f)))) for f in told.values.flat], told.shape)
    )
    answer = answer.assign(flag=told)
    flags = Flag(int(np.bitwise_or.reduce(answer["flag"].values, axis=None)))
    found, remedies = [], []
    for flag in flags & ~_FLAGS_OF_OTHER_CHECKS:
        hit = (answer["flag"] & flag) != 0
        if flag is Flag.NEGATIVE_ATTENUATION and is_supported(answer).where(hit, True).all():
            found.append(f"In {layers_named(answer, hit)}, the loss is too small to measure.")
            remedies.append("Quote the bound, or join that layer with a neighbour.")
        else:
            found.append(f"In {layers_named(answer, hit)}, {EXPLANATIONS[flag]}.")
            remedies.append(_REMEDIES.get(flag, ""))
    if found:
        share = float(((answer["flag"] & int(flags & ~_FLAGS_OF_OTHER_CHECKS)) != 0).mean())
        return Check(
            DOUBTFUL, " ".join(found), " ".join(dict.fromkeys(remedies)).strip(), 1 + share
        )
    layers = counted(answer.sizes["layer"], "layer")
    return Check(PASSED, f"The fit of {layers} converged and explains the data.")


def scattering_check(answer: xr.Dataset, fits: Fits) -> Check:
    """Say where the loss by thin beds was taken out, and why not elsewhere."""
    effective = answer["kind"] == "effective"
    if not effective.any():
        return Check(CORRECTED, "A fit of the whole wavefield took out the loss by thin beds.")
    if isinstance(fits.intrinsic, str) and not fits.rejected:
        return Check(UNCHECKED, f"There is no intrinsic Q. {fits.intrinsic}")
    why = fits.intrinsic
    if not isinstance(why, str):
        why = why_not(why.isel(layer=slice(-answer.sizes["layer"], None)), effective)
    where = "" if effective.all() else f" for {layers_named(answer, effective)}"
    found = f"Intrinsic Q is not quoted{where}. {why}"
    if not is_supported(answer).any():
        return Check(UNCHECKED, found)
    remedy = "Take the effective Q there as a lower bound for the rock's."
    if EXPLANATIONS[Flag.POOR_FIT] in why:
        remedy += " If the traces were gained or separated, ask for them as they were recorded."
    return Check(DOUBTFUL, found, remedy, 0.05)
