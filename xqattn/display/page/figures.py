"""The report's pictures, each with a caption that says what to look for."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any

import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.provenance import given_choices, was_applied
from xqattn.display.page import markup
from xqattn.display.page.markup import Html, tag
from xqattn.display.page.tables import estimates, longest
from xqattn.display.plot import natural_kind, plot
from xqattn.display.style import detached_figure
from xqattn.estimators.compare import pair_methods
from xqattn.processing.flatten import flatten
from xqattn.sweeps.sweep_qc import sweep_qc

_PAIR_DIMS = ("ref_depth", "depth", "pair")
_MARKS = "Any shading is the 95% interval, crosses are flags, and arrows point off the scale."
_RESULT_CAPTIONS = {
    "profile": "Q and cumulative attenuation (CA = Δt/Q) against depth. Read CA first: it grows "
    f"steadily where the data are good, and its slope against traveltime is 1/Q. {_MARKS}",
    "methods": f"Q by each method, with the others in grey. {_MARKS}",
    "matrix": "Q between every two levels. Pairs near the diagonal span little rock and scatter "
    "most. A stripe marks a level that disagrees with its neighbours.",
    "gabor_q": "Log amplitude against traveltime, its slope β, and Q = πf/β at every frequency. "
    "Colour shading is the 95% interval, and grey marks flagged frequencies.",
    "budget": "The size of each cause of error. The largest is the one worth reducing.",
    "layers": f"Q by layer. {_MARKS}",
    "resolution": f"Interval Q against depth, and the thickness that each value averages. {_MARKS}",
}


def figure(ds: xr.Dataset, kind: str | None, caption: str, **options: Any) -> Html:
    """Return one picture, or the reason why these data give none."""
    canvas = detached_figure()
    try:
        # The page names the well, in any script; Matplotlib's font lacks many.
        plot(ds.assign_attrs(well=""), kind, ax=canvas, **options)
    except InputError as error:
        return tag(
            "p",
            f"Not drawn: {caption.partition('. ')[0].rstrip('.')}. {error}",
            style_class="aside",
        )
    return markup.picture(canvas, caption)


def result_figure(result: xr.Dataset, logs: xr.Dataset | None) -> Html:
    """Return a result's own picture, beside the logs if it is by layer."""
    kind = natural_kind(result)
    beside = {"logs": logs} if kind in ("layers", "resolution") else {}
    caption = _RESULT_CAPTIONS.get(kind, f"The estimate. {_MARKS}")
    if kind == "layers" and "q_effective" in result:
        caption += " Absorption and scattering add in 1/Q, and together give the effective Q."
    return figure(result, kind, caption, **beside)


def spectral_options(result: xr.Dataset) -> dict[str, Any]:
    """Return the band, window and taper to repeat a result's spectra with."""
    given = given_choices(result)
    return {key: given[key] for key in ("band", "window", "taper") if key in given}


def quality_figures(
    recorded: xr.Dataset,
    conditioned: xr.Dataset,
    result: xr.Dataset,
    window: tuple[float, float] | None,
) -> Iterator[Html]:
    """Yield the pictures of one gather, from its traces to the fit of its longest pair."""
    options = spectral_options(result)
    var = {"var": result.attrs["var"]} if result.attrs.get("var") in conditioned else {}
    if "time" not in conditioned.dims:
        options = {key: value for key, value in options.items() if key == "band"}
    else:
        options |= var
        yield from _section_figures(recorded, conditioned, window, var)
    if "depth" not in conditioned.dims:
        return
    caption = (
        "Each level against its neighbours. A spike marks a bad pick or poor coupling, and a step "
        "a change of source or of tool setting. The dominant frequency should fall with depth."
    )
    yield figure(conditioned, "quality", caption, **options)
    caption = (
        "Spectra of the windowed arrivals. High frequencies should fade with depth, and the band "
        "should stay above the noise."
    )
    yield figure(conditioned, "spectra", caption, **options)
    yield from _pair_figures(conditioned, result, options)


def sweep_figures(survey: xr.Dataset) -> Iterator[Html]:
    """Yield the pictures of one source's uncorrelated sweeps."""
    caption = "Gabor power at the first level. Signal lies on each sweep's dashed track."
    yield figure(survey, "gabor", caption)
    caption = (
        "The source's spectrum for each sweep, and the noise lines. Blue is the range over the "
        "levels, which is thin where the source repeats well."
    )
    yield figure(sweep_qc(survey), "repeatability", caption)


def _section_figures(
    recorded: xr.Dataset,
    conditioned: xr.Dataset,
    window: tuple[float, float] | None,
    var: dict[str, Any],
) -> Iterator[Html]:
    if window is None:
        yield figure(recorded, None, "The traces.", window=None, **var)
        return
    caption = (
        "The traces, with their picks and the window. The picks should follow the direct arrival, "
        "and the window should hold all of its pulse."
    )
    picks, length = recorded["first_break"], window[1] - window[0]
    near = slice(float(picks.min()) - 2 * length, float(picks.max()) + 3 * length)
    yield figure(recorded.sel(time=near), None, caption, window=window, **var)
    flat = flatten(conditioned, **var)
    at = float(flat["first_break"].median())
    ribbon = flat.sel(time=slice(at + window[0] - length / 4, at + window[1] + length / 2))
    caption = (
        "The arrivals as the estimator saw them, lined up on their picks. The pulse should widen "
        "smoothly with depth. Events that slant through the window cause ripple in Q."
    )
    yield figure(ribbon, None, caption, window=window, **var)


def _pair_figures(
    gather: xr.Dataset, result: xr.Dataset, options: dict[str, Any]
) -> Iterator[Html]:
    method = str(result.attrs.get("methods", result.attrs.get("method"))).split()[0]
    if method not in (known := pair_methods()):
        # The fit of a pair would not be the one that gave this result.
        if "level_ca" in result:
            yield figure(result, "evidence", "CA at each level, with the fitted layers.")
        return
    takes = set(inspect.signature(known[method]).parameters) - {*options, "ref", "pairs", "span"}
    given = given_choices(result, method)
    own = {k: v for k, v in given.items() if k in takes and isinstance(v, int | float | tuple)}
    options = {**options, "method": method, "options": own}
    rows = estimates(result.isel({dim: 0 for dim in result["q"].dims if dim not in _PAIR_DIMS}))
    if {"ref_depth", "depth"} <= set(rows) and "wavelet" not in str(result.attrs.get("ref")):
        row = longest(rows)
        if row["q"].notnull().any():
            options["pair"] = (row["ref_depth"].item(), row["depth"].item())
    missing = [
        s for s in ("separate", "average") if was_applied(result, s) > was_applied(gather, s)
    ]
    caption = (
        "The longest pair, from its pulses to its estimate. Constant Q makes the log ratio a "
        "straight line; notches in it come from reflections inside the window."
    )
    if missing:
        caption += f" These traces are from before {' and '.join(missing)}, so Q differs above."
    yield figure(gather, "pair", caption, **options)
    caption = "The same pair with other bands. A Q that can be defended moves little with them."
    yield figure(gather, "band", caption, **options)
