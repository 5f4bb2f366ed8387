"""Reasons to doubt a survey or a result, in plain words and with what to try."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xqattn.core.flags import EXPLANATIONS, Flag
from xqattn.core.provenance import was_applied
from xqattn.core.results import Z95
from xqattn.core.units import depth_units
from xqattn.display.page.tables import estimates
from xqattn.display.series import method_name, result_title
from xqattn.display.wording import counted
from xqattn.estimators.compare import HARMONIC_MEAN

_LEFT_OUT = "Those frequencies are left out of the averages."
_REMEDIES = {
    Flag.DEAD_TRACE: "The other levels are not affected.",
    Flag.CLIPPED_TRACE: "Clipping adds high frequencies. Choose a reference below those levels.",
    Flag.LOW_SIGNAL: "Noise makes Q come out too high. Narrow the band, or average levels.",
    Flag.WINDOW_OFF_RECORD: "Shorten the window, or leave those levels out.",
    Flag.NEGATIVE_ATTENUATION: (
        "Rock cannot do that: over these intervals the loss is smaller than the effect of noise, "
        "coupling or reflections. If the 95% interval is negative too, look for a bad level or a "
        "change of source there; if not, use thicker intervals."
    ),
    Flag.SEARCH_LIMIT: "Such a value is a bound, not a measurement.",
    Flag.NO_TRAVELTIME: "Check those picks.",
    Flag.BELOW_LOGS: "Scattering from there is only estimated.",
    Flag.POOR_FIT: "Do not rely on these values before you have found out why.",
    Flag.UNRESOLVED: "Use thicker layers or more levels.",
    Flag.TIME_GAIN: "Ask for the traces without gain.",
}
# A few values in twenty fall outside any 95% interval, so less than this share is no news.
_NOTABLE_SHARE = 0.2
_LISTED_DEPTHS = 6


def result_findings(result: xr.Dataset) -> Iterator[str]:
    """Describe a result's flags, its unbounded intervals, and methods that disagree."""
    rows, name = estimates(result), result_title(result) or "Estimates"
    total, flag = rows.sizes["row"], rows["flag"].values
    by_frequency = "frequency" in rows
    for reason in Flag:
        if (hit := flag & reason != 0).any():
            remedy = _LEFT_OUT if by_frequency else _REMEDIES.get(reason, "")
            yield (
                f"{name}: in {hit.sum():,} of {counted(total, 'estimate')}{_where(rows, hit)}, "
                f"{EXPLANATIONS[reason]}. {remedy}"
            )
    if "q_high" in rows and not by_frequency:
        endless = np.isposinf(rows["q_high"].values)
        if endless.any() and (endless.mean() > _NOTABLE_SHARE or "top" in rows):
            yield (
                f"{name}: in {endless.sum():,} of {counted(total, 'estimate')}"
                f"{_where(rows, endless)}, the interval of Q has no upper end, because the data "
                "also fit no attenuation at all. Quote the lower end as a bound."
            )
    if "should_split" in result and (count := int(result["should_split"].sum())):
        yield f"{name}: in {counted(count, 'layer')}, the two halves differ. Add a top there."
    if "conditional" in rows and (dropped := rows["conditional"].values != 0).any():
        yield (
            f"{name}: in {counted(int(dropped.sum()), 'layer')}{_where(rows, dropped)}, pairs were "
            "dropped on request. Such a Q is conditional: it holds only if those pairs were faulty."
        )
    if "method" in result.dims and "top" not in rows and {"ca", "ca_std"} <= set(result):
        yield from _disagreements(result)


def _where(rows: xr.Dataset, which: np.ndarray) -> str:
    places = ("frequency",) if "frequency" in rows else ("top", "base", "depth")
    ends = [rows[name] for name in places if name in rows]
    depths = np.concatenate([end.values[which] for end in ends]) if ends else np.array([np.nan])
    if np.isnan(depths).all():
        return ""
    low, high = np.nanmin(depths), np.nanmax(depths)
    place = f"at {low:g}" if low == high else f"between {low:g} and {high:g}"
    return f", {place} {ends[0].attrs.get('units', '')}".rstrip()


def _disagreements(result: xr.Dataset) -> Iterator[str]:
    result = result.isel(method=result["method"].values != HARMONIC_MEAN)
    ca, margin = result["ca"], Z95 * result["ca_std"]
    compared = int((ca.notnull().sum("method") > 1).sum())
    highest_floor = (ca - margin).fillna(-np.inf).max("method")
    apart = int((highest_floor > (ca + margin).fillna(np.inf).min("method")).sum())
    if apart > _NOTABLE_SHARE * compared:
        names = ", ".join(method_name(str(name)) for name in result["method"].values)
        yield (
            f"The methods ({names}) disagree by more than their intervals in {apart:,} of "
            f"{counted(compared, 'pair')}. Something other than noise shapes the spectra, such as "
            "reflections in the window or, for the amplitude methods, uncorrected spreading."
        )


def survey_findings(spectra: xr.Dataset, shown: str) -> Iterator[str]:
    """Describe the faulty levels of one gather, from its spectra."""
    depth, units = spectra["depth"].values, depth_units(spectra)
    flag, picks = spectra["flag"].values.astype(int), spectra["first_break"].values
    known = np.flatnonzero(np.isfinite(picks))
    early = np.zeros(depth.size, bool)
    early[known[1:]] = np.diff(picks[known]) <= 0
    faults = {
        "Dead or unpicked traces": flag & Flag.DEAD_TRACE != 0,
        "Clipped traces": flag & Flag.CLIPPED_TRACE != 0,
        "Picks that are no later than the one above": early,
    }
    for fault, which in faults.items():
        if which.any():
            listed = ", ".join(f"{z:g}" for z in depth[which][:_LISTED_DEPTHS])
            more = f" and {which.sum() - _LISTED_DEPTHS} more" * (int(which.sum()) > _LISTED_DEPTHS)
            yield f"{fault}{f' in {shown}' * bool(shown)}: at {listed} {units}{more}."


def meaning(result: xr.Dataset) -> str:
    """Say what kind of Q a result holds."""
    methods = str(result.attrs.get("methods", result.attrs.get("method", ""))).split()
    if methods == ["intrinsic_q"]:
        return "Q is intrinsic: the logs account for the scattering by thin beds."
    words = "Q is effective: absorption and scattering by thin beds together."
    if "intrinsic_q" in methods:
        return "Interval Q is effective, with scattering by thin beds. Intrinsic Q is without it."
    if "q_mean" in result:
        return f"{words} The table gives its mean over the frequencies that are not flagged."
    if "depth" in result["q"].dims:
        words += " Each value is an average over the whole interval between its two levels."
    if "depth" in result.coords and not was_applied(result, "separate"):
        words += " No separation of upgoing waves is on record; any that remain cause ripple."
    return words
