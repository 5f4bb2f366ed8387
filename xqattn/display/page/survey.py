"""The quality-control section: what was recorded, and a close look at one gather."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xqattn.core.dataset import is_spectra, sample_interval, trace_name, traveltime
from xqattn.core.errors import InputError
from xqattn.core.provenance import given_choices
from xqattn.display.choose import first_of, label_text, loaded, select
from xqattn.display.page import figures, findings, markup
from xqattn.display.page.markup import Html, tag
from xqattn.display.spectra_plots import first_gather, gather_spectra
from xqattn.display.wording import counted
from xqattn.processing.pick import with_picks

_SWEEP_DIMS = ("sweep", "depth", "component", "channel", "time")


def quality_section(
    recorded: xr.Dataset, conditioned: xr.Dataset, result: xr.Dataset
) -> tuple[list[Html], list[str]]:
    """Return the survey's facts with the pictures of one gather, and that gather's faults."""
    parts = [markup.facts(_survey_facts(recorded))]
    if "depth" not in conditioned.dims:
        return [*parts, *figures.quality_figures(recorded, conditioned, result, None)], []
    if result.attrs.get("method") == "gabor_q":
        survey, shown = first_of(recorded, [dim for dim in recorded.dims if dim not in _SWEEP_DIMS])
        return [*parts, *_showing(shown), *figures.sweep_figures(survey)], []
    var = result.attrs.get("var") if result.attrs.get("var") in conditioned else None
    (recorded, shown), (conditioned, _) = (
        _gather(ds, result, var) for ds in (recorded, conditioned)
    )
    parts += _showing(shown)
    try:
        if not is_spectra(conditioned):
            conditioned = with_picks(conditioned, trace_name(conditioned, var))
        if "first_break" not in recorded.variables:
            picks = traveltime(conditioned).reindex_like(recorded["depth"])
            recorded = recorded.assign(first_break=picks.variable)
        seen, raw = (_spectra(ds, result, var) for ds in (conditioned, recorded))
    except InputError as error:
        return parts, [f"The traces{f' of {shown}' * bool(shown)} could not be checked. {error}"]
    window = (float(seen["window_start"]), float(seen["window_end"]))
    parts.extend(figures.quality_figures(recorded, conditioned, result, window))
    # Separation and averaging smooth a clipped trace, so faults are sought before them.
    return parts, list(findings.survey_findings(raw, shown))


def _showing(shown: str) -> list[Html]:
    return [tag("p", f"The pictures show {shown}.")] if shown else []


def _gather(traces: xr.Dataset, result: xr.Dataset, var: str | None) -> tuple[xr.Dataset, str]:
    """Read the gather that the result was selected from, or else the first."""
    chosen = {
        str(dim): result[dim].item()
        for dim in traces.indexes
        if dim != "depth" and dim in result.coords and result[dim].ndim == 0
    }
    gather, shown = first_gather(select(traces, chosen), var)
    return loaded(gather), shown


def _spectra(gather: xr.Dataset, result: xr.Dataset, var: str | None) -> xr.Dataset:
    if is_spectra(gather):
        return gather_spectra(gather, "auto", "auto", None)
    return gather_spectra(gather, given_choices(result).get("window", "auto"), "auto", var)


def _survey_facts(vsp: xr.Dataset) -> Iterator[tuple[str, str]]:
    traces = [array for array in vsp.data_vars.values() if {"time", "frequency"} & set(array.dims)]
    for dim, size in {dim: size for array in traces for dim, size in array.sizes.items()}.items():
        values = vsp[dim].values
        if dim == "time":
            dt = 1e3 * sample_interval(vsp)
            yield "Record", f"{values[0]:g} to {values[-1]:g} s, every {dt:g} ms"
        elif dim == "depth":
            units = vsp["depth"].attrs.get("units", "")
            apart = (
                f", typically {np.median(np.diff(np.sort(values))):g} {units} apart"
                if size > 1
                else ""
            )
            reach = f"from {values.min():g} to {values.max():g} {units}"
            yield "Depth", f"{counted(size, 'level')} {reach}{apart}"
        elif dim != "frequency":
            ends = map(label_text, values if size <= 6 else [values[0], "…", values[-1]])
            yield str(dim).capitalize(), f"{size:,} ({', '.join(ends)})"
