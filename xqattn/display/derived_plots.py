"""Results on other axes than depth, or of other things than Q: offset, two-way time, velocity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.results import Z95
from xqattn.display import intervals, style
from xqattn.display.choose import one_gather
from xqattn.display.intervals import Estimates
from xqattn.display.truth import in_units_of
from xqattn.display.wording import flagged_note, q_with_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _require(ds: xr.Dataset, name: str, verb: str) -> None:
    if name not in ds.variables:
        raise InputError(f"This picture needs {name}, from the result of {verb}().")


def qvo(ds: xr.Dataset, *, ax: style.Target = None, truth: float | None = None) -> style.Drawn:
    """Draw a reflection's attenuation against offset, its fit, and the Q out to each offset."""
    _require(ds, "ca_offset", "qvo")
    ds, shown = one_gather(ds, ("offset",))
    offset, across = ds["offset"].values, style.unit_label(ds["offset"], "offset")
    dots: dict[str, Any] = {
        "marker": "o",
        "markersize": 3,
        "linestyle": "none",
        "color": style.BLUE,
    }

    def paint_envelope(ax: Axes) -> None:
        ax.plot(offset, ds["envelope"], label="measured", **dots)
        ax.plot(offset, ds["envelope_fit"], color=style.VERMILION, label="fitted")
        ax.set(xlabel=across, ylabel=style.unit_label(ds["envelope"], "peak of the envelope"))
        ax.set_ylim(bottom=0)
        style.add_legend(ax)

    def paint_ca(ax: Axes) -> None:
        measured, fitted = (Estimates.of(1e3 * ds[name]) for name in ("ca_offset", "ca_fit"))
        intervals.set_scale(
            ax, intervals.bulk_limits(measured, fitted), intervals.CA_LABEL, axis="y"
        )
        intervals.draw_points(ax, offset, measured, axis="y", label="measured")
        ax.plot(offset, fitted.value, color=style.VERMILION, label="fitted")
        ax.set_xlabel(across)
        style.set_title(ax, f"Q = {q_with_interval(ds)}", flagged_note(ds), shown)
        style.add_legend(ax)

    def paint_q(ax: Axes) -> None:
        each, whole = Estimates.of(ds["q_offset"]), intervals.q_estimates(ds)
        intervals.set_scale(ax, intervals.q_limits(each), intervals.Q_LABEL, axis="y")
        intervals.set_scale(ax, intervals.q_limits(whole), intervals.Q_LABEL, axis="y")
        intervals.draw_points(ax, offset, each, axis="y", label="out to this offset")
        line = Estimates.of(np.repeat(whole.value, 2), whole.low, whole.high, ds["flag"])
        look: dict[str, Any] = {"color": style.VERMILION, "marker": "", "label": "whole gather"}
        intervals.draw_curve(ax, offset[[0, -1]], line, axis="y", **look)
        if truth is not None:
            ax.axhline(truth, color=style.INK, linestyle="--", linewidth=1.1, label="truth")
        ax.set_xlabel(across)
        style.add_legend(ax)

    panels = [*[paint_envelope] * ("envelope" in ds), paint_ca, paint_q]
    return style.draw_panels(ax, panels, size=(3.7 * len(panels), 3.7), main=len(panels) - 2)


def velocity(
    ds: xr.Dataset, *, ax: style.Target = None, logs: xr.Dataset | None = None
) -> style.Drawn:
    """Draw interval velocities, and the Q that two empirical relations give for them."""
    _require(ds, "q_waters", "interval_velocity")
    ds, shown = one_gather(ds, ("depth", "layer"))
    top, base = (ds["top"], ds["base"]) if "top" in ds.coords else (ds["ref_depth"], ds["depth"])

    def paint_velocity(ax: Axes) -> None:
        margin = Z95 * ds["vp_std"]
        found = Estimates.of(ds["vp"], ds["vp"] - margin, ds["vp"] + margin, ds["flag"])
        intervals.set_scale(ax, intervals.q_limits(found), "Interval velocity (m/s)")
        intervals.draw_layers(ax, top, base, found, label="from the picks")
        style.depth_axis(ax, base)
        if logs is not None:
            look: dict[str, Any] = {
                "color": style.GREY,
                "linewidth": 0.5,
                "zorder": 1,
                "label": "sonic log",
            }
            ax.set_ylim(ax.get_ylim())
            ax.plot(logs["vp"], in_units_of(logs["depth"], base), drawstyle="steps-pre", **look)
        style.set_title(ax, ds.attrs.get("well"), shown)
        style.add_legend(ax, below=True)

    def paint_q(ax: Axes) -> None:
        relations = {"Li": Estimates.of(ds["q_li"]), "Waters": Estimates.of(ds["q_waters"])}
        for (name, found), color in zip(relations.items(), style.COLORS[1:], strict=False):
            intervals.set_scale(ax, intervals.q_limits(found), "Q from velocity alone")
            intervals.draw_layers(ax, top, base, found, color=color, label=name)
        style.depth_axis(ax, base)
        style.add_legend(ax, below=True)

    return style.draw_panels(ax, [paint_velocity, paint_q], size=(7.8, 5.5), share_y=True)


def two_way_time(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw interval Q and the average Q from the surface against two-way time."""
    _require(ds, "q_average", "to_two_way_time")
    ds, shown = one_gather(ds, ("layer", "two_way_time"))

    def paint(ax: Axes) -> None:
        interval, average = intervals.q_estimates(ds), Estimates.of(ds["q_average"])
        intervals.set_scale(ax, intervals.q_limits(interval, average), intervals.Q_LABEL)
        time = ds["two_way_time"]
        if "two_way_time_top" in ds.variables:
            intervals.draw_layers(ax, ds["two_way_time_top"], time, interval, label="interval")
        else:
            intervals.draw_curve(ax, time, interval, label="interval")
        intervals.draw_curve(
            ax, time, average, color=style.VERMILION, label="average from the surface"
        )
        style.point_down(ax, "Two-way time (s)")
        style.set_title(ax, ds.attrs.get("well"), shown)
        style.add_legend(ax, below=True)

    return style.draw_panels(ax, [paint], size=(4.6, 5.5))
