"""The sections behind an answer: the data, the evidence, and what a survey adds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from xqattn.display import survey_text
from xqattn.display.answer_text import layer_rows
from xqattn.display.page import markup
from xqattn.display.page.answer import column_table
from xqattn.display.page.figures import figure, result_figure
from xqattn.display.page.markup import Html, tag

Parts = Mapping[str, xr.Dataset]

_TWO_KINDS = (
    "A pulse loses its high frequencies in two ways. The rock turns energy into heat, which is "
    "intrinsic Q, and thin beds scatter energy out of the direct pulse. Effective Q holds both, "
    "and they add in 1/Q. Use intrinsic Q to describe the rock, and in modelling that includes "
    "the beds. Use effective Q to predict what is left of a direct pulse."
)


def _columns(*figures: Html) -> Html:
    return tag("div", *figures, style_class="columns")


def _section(gather: xr.Dataset, caption: str, window: tuple[float, float] | None = None) -> Html:
    # At half a page's width, more wiggles than these run together.
    return figure(
        gather, "wiggle" if gather.sizes["depth"] <= 50 else "image", caption, window=window
    )


def _reported(parts: Parts) -> xr.Dataset | None:
    """Return the fit that gave most of the quoted layers."""
    mostly_intrinsic = (parts[""]["kind"] == "intrinsic").mean() >= 0.5
    return parts.get("intrinsic" if mostly_intrinsic else "effective")


def _window(fit: xr.Dataset | None) -> tuple[float, float] | None:
    if fit is None:
        return None
    if "window_start" in fit:
        ends = float(fit["window_start"].min()), float(fit["window_end"].max())
    else:
        ends = fit.attrs.get("window", ())
    return (
        (float(ends[0]), float(ends[1]))
        if np.shape(ends) == (2,) and np.isfinite(ends).all()
        else None
    )


def data_section(parts: Parts) -> Html:
    """Show the traces before and after cleaning, and what was found on each."""
    quoted = parts[""]
    pieces = [tag("p", f"{quoted.attrs['found']} {quoted.attrs['done']}")]
    if "cleaned" in parts:
        before = "As recorded. One shot at each level, each trace scaled to its own peak."
        after = (
            "As fitted. The picks should follow the first arrival, and the window should hold all "
            "of its pulse."
        )
        pieces.append(
            _columns(
                _section(parts["recorded"], before),
                _section(parts["cleaned"], after, _window(_reported(parts))),
            )
        )
    pieces.extend(_cleaning(parts))
    return markup.joined(pieces)


def _cleaning(parts: Parts) -> Iterator[Html]:
    cleaning, quoted = parts.get("cleaning", xr.Dataset()), parts[""]
    if "trace_flag" in cleaning:
        caption = "Every trace of the delivery: kept, repaired or left out, and what was found."
        yield figure(cleaning, "cleaning", caption)
    beside = []
    if quoted["fold"].max() > 1:
        levels = quoted[["fold", "trace_flag"]]
        beside.append(figure(levels, "fold", "Fold. The shots in each level's stack."))
    if "source_gain" in cleaning:
        caption = "The source's drift. What the monitors showed of each shot, and was corrected."
        beside.append(figure(cleaning, "source", caption))
    yield _columns(*beside)


def evidence_section(parts: Parts, restored: xr.Dataset | None) -> Html:
    """Show the fit of the method that is reported, and what follows from its Q."""
    fit = _reported(parts)
    if fit is None:
        return result_figure(parts["by_frequency"], None)
    pieces = [tag("h3", "The fit"), *_fit_figures(fit, parts.get("logs"))]
    pieces += [tag("h3", "Effective and intrinsic Q"), tag("p", _TWO_KINDS), *_two_kinds(parts[""])]
    if checks := list(_check_figures(parts)):
        pieces += [tag("h3", "Checks that need no known answer"), _columns(*checks)]
    if restored is not None:
        caption = (
            "After inverse Q, with the quoted Q and at most 20 dB of gain. The deep pulses should "
            "be nearly as sharp as the shallow ones."
        )
        before = _section(parts["cleaned"], "Before inverse Q.")
        after = _section(restored, caption)
        pieces += [tag("h3", "Inverse Q"), _columns(before, after)]
    return markup.joined(pieces)


def _fit_figures(fit: xr.Dataset, logs: xr.Dataset | None) -> Iterator[Html]:
    if fit.attrs.get("method") == "intrinsic_q":
        caption = (
            "Data, model and residual of the waveform fit that gave the intrinsic Q. The residual "
            "should look like noise, with no event that runs across the levels."
        )
        yield figure(fit, "fit", caption)
    elif "residual_spectrum" in fit:
        caption = (
            "Data, model and residual of the spectral fit that gave the effective Q. The residual "
            "should have no trend with depth or frequency."
        )
        yield figure(fit, "residuals", caption)
    beside = []
    if "level_ca" in fit:
        caption = (
            "Cumulative attenuation (CA = Δt/Q) at each level, with the fitted layers. The steeper "
            "its growth, the lower the Q. A bend within a layer asks for another top."
        )
        beside.append(figure(fit, "evidence", caption))
    if "impedance" in fit:
        caption = "The impedance that the fit found. Its thin beds account for the scattering."
        beside.append(figure(fit, "impedance", caption, logs=logs))
    yield _columns(*beside)


def _two_kinds(quoted: xr.Dataset) -> Iterator[Html]:
    rows = layer_rows(quoted)
    rows = rows[(rows["kind"] == "intrinsic") & (rows["flag"] == 0)]
    if rows.empty:
        yield tag("p", "These data support no intrinsic Q. The check of scattering says why.")
        return
    share = 1 - rows["q_effective"] / rows["q"]
    # Where the intervals overlap, or one is open, the share is not known.
    known = (
        rows["resolved"] & (rows["its_range"] != "") & (rows["q_effective_high"] < rows["q_low"])
    )
    columns = {
        f"Depth ({quoted['top'].units})": [
            f"{r.top:.0f} to {r.base:.0f}" for r in rows.itertuples()
        ],
        "Intrinsic Q": [f"{r.said} ({r.range})".removesuffix(" ()") for r in rows.itertuples()],
        "Effective Q": [
            f"{r.effective} ({r.its_range})".removesuffix(" ()") for r in rows.itertuples()
        ],
        "Share of the loss due to thin beds": list(
            share.map("{:.0%}".format).where(known, "not resolved")
        ),
    }
    yield column_table(columns if known.any() else dict(list(columns.items())[:-1]))


def _check_figures(parts: Parts) -> Iterator[Html]:
    if "halves" in parts:
        caption = "Odd and even levels, fitted apart. They should agree within their intervals."
        yield figure(parts["halves"], "halves", caption)
    if "sonic" in parts:
        caption = "Q from the drift between sonic and VSP times. It does not depend on amplitudes."
        yield figure(parts["sonic"], "drift", caption)


def survey_sections(parts: Parts) -> Iterator[tuple[str, Html]]:
    """Yield a section for each of offsets, azimuth and time lapse that the answer holds."""
    if parts.get("effective", xr.Dataset()).attrs.get("layer_method") == "rays":
        words = (
            "Effective Q was fitted along each trace's own ray. Wide angles are ruled by head "
            "waves and tunnelling, not by absorption, so those traces are left out."
        )
        picture = figure(parts["effective"], "rays", "The rays, and the traces that were used.")
        yield "Offsets", markup.joined([tag("p", words), picture])
    if "azimuth" in parts:
        result = parts["azimuth"]
        caption = "Attenuation by the source's azimuth. Points are shots, and the curve is the fit."
        said, table = survey_text.azimuth_sentence(result), survey_text.azimuth_columns(result)
        yield (
            "Azimuth",
            markup.joined([tag("p", said), column_table(table), figure(result, None, caption)]),
        )
    elif refusal := parts[""].attrs.get("no_azimuth"):
        yield "Azimuth", tag("p", f"No axis of attenuation could be sought. {refusal}")
    if "change" in parts:
        result = parts["change"]
        caption = "The change of attenuation and of traveltime since the baseline, against depth."
        said, table = survey_text.change_sentence(result), survey_text.change_columns(result)
        yield (
            "Time lapse",
            markup.joined([tag("p", said), column_table(table), figure(result, None, caption)]),
        )
    if "ratio" in parts:
        result = parts["ratio"]
        caption = "Qp/Qs by layer, from the effective Q of both waves, with its 95% interval."
        said, table = survey_text.ratio_sentence(result), survey_text.ratio_columns(result)
        yield (
            "Qp/Qs",
            markup.joined([tag("p", said), column_table(table), figure(result, None, caption)]),
        )
