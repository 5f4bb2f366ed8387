"""Q by layer or as a continuous profile, beside the logs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.display import intervals, style
from xqattn.display.choose import one_gather
from xqattn.display.series import MEDIAN_LOOK, Family, result_title
from xqattn.display.truth import Truth, draw_truth, in_units_of, truth_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRACKS = {"vp": "P velocity (m/s)", "density": "Density (kg/m³)", "q": "Q"}
_MOST_BOUNDARIES = 30


def layers(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    logs: xr.Dataset | None = None,
    truth: Truth = None,
    label: str | None = None,
    color: Any = None,
) -> style.Drawn:
    """Draw Q by layer in its 95% interval, after the logs and before the scattering's share."""
    if not {"top", "base"} <= set(ds.coords):
        raise InputError(
            "This picture needs a result by layer, such as ds.attn.interval_q(layers=)."
        )
    along = str(ds["top"].dims[0]) if ds["top"].ndim else "layer"
    family = Family.read(ds, along)
    top, base = family.ds["top"], family.ds["base"]
    split = "q_effective" in ds and family.dim is None

    def paint_q(ax: Axes) -> None:
        estimates = [intervals.q_estimates(member) for member in family.members]
        known = truth_estimates(truth, "q", family.ds)
        intervals.set_scale(ax, intervals.q_limits(*estimates, *known), intervals.Q_LABEL)
        name = "intrinsic" if split else "estimate" if known and family.dim is None else None
        for values, look in zip(estimates, family.looks(ax, label or name, color), strict=True):
            intervals.draw_layers(ax, top, base, values, **look)
        _mark_conditional(ax, family)
        if split:
            effective = intervals.q_estimates(family.ds.drop_vars("flag"), "q_effective")
            look = {"color": style.ORANGE, "linewidth": 4.0, "zorder": 1.5, "label": "effective"}
            intervals.draw_layers(ax, top, base, effective, **look)
        if family.is_graded:
            median = intervals.Estimates.of(family.median("q"))
            intervals.draw_layers(ax, top, base, median, **MEDIAN_LOOK)
        frame_layers(ax, family.ds)
        name_layers(ax, family.ds)
        draw_truth(ax, truth, "q", family.ds)
        style.set_title(ax, result_title(family.ds), family.shown)
        style.add_legend(ax, below=True)
        family.add_key(ax)

    tracks = log_painters(logs, top, partial(frame_layers, result=family.ds))
    painters: list[style.Painter] = [*tracks, paint_q]
    if split:
        painters.append(partial(_paint_split, family.ds))
    widths = [0.6] * len(tracks) + [1.3] + [0.9] * split
    size = (1.2 + 2.7 * sum(widths), 5.5)
    return style.draw_panels(ax, painters, size=size, main=len(tracks), share_y=True, widths=widths)


def resolution(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    logs: xr.Dataset | None = None,
    truth: Truth = None,
    label: str | None = None,
    color: Any = None,
) -> style.Drawn:
    """Draw a regularised profile of Q, and the thickness that each of its values averages."""
    if "resolution" not in ds:
        raise InputError("This picture needs the result of ds.attn.interval_q() without layers.")
    family = Family.read(ds, "layer")
    middle = (family.ds["top"] + family.ds["base"]) / 2
    frame = partial(frame_layers, result=family.ds, ruled=False)
    colors = []

    def paint_q(ax: Axes) -> None:
        estimates = [intervals.q_estimates(member) for member in family.members]
        known = truth_estimates(truth, "q", family.ds)
        intervals.set_scale(ax, intervals.q_limits(*estimates), intervals.Q_LABEL)
        if known:
            intervals.set_scale(ax, intervals.q_limits(*known), intervals.Q_LABEL)
        name = "estimate" if known and family.dim is None else None
        for values, look in zip(estimates, family.looks(ax, label or name, color), strict=True):
            intervals.draw_curve(ax, middle, values, **look)
            colors.append(look["color"])
        frame(ax)
        draw_truth(ax, truth, "q", family.ds)
        style.set_title(ax, result_title(family.ds), family.shown)
        style.add_legend(ax, below=True)
        family.add_key(ax)

    def paint_resolution(ax: Axes) -> None:
        for member, shade in zip(family.members, colors, strict=True):
            ax.plot(member["resolution"], middle, color=shade, linewidth=1.2)
        ax.set_xlim(left=0)
        ax.set_xlabel(style.unit_label(ds["resolution"], "resolution"))
        frame(ax)

    tracks = log_painters(logs, family.ds["top"], frame)
    widths = [0.6] * len(tracks) + [1.3, 0.6]
    layout: dict[str, Any] = {"main": len(tracks), "share_y": True, "widths": widths}
    size = (1.2 + 2.7 * sum(widths), 5.5)
    return style.draw_panels(ax, [*tracks, paint_q, paint_resolution], size=size, **layout)


def frame_layers(ax: Axes, result: xr.Dataset, ruled: bool = True) -> None:
    """Set the range of depth, and rule the boundaries if they are few."""
    edges = np.unique(np.append(result["top"].values, result["base"].values))
    edges = edges[np.isfinite(edges)]
    style.depth_axis(ax, result["top"])
    room = 0.03 * np.ptp(edges)
    ax.set_ylim(edges[-1] + room, edges[0] - room)
    if ruled and edges.size <= _MOST_BOUNDARIES:
        ax.grid(False, axis="y")
        for edge in edges:
            ax.axhline(edge, color=style.GREY, linewidth=0.6, zorder=1)


def _mark_conditional(ax: Axes, family: Family) -> None:
    """Ring the estimates from which pairs were dropped."""
    if "conditional" in family.ds and family.ds["conditional"].any():
        ds = family.ds
        q, middle = xr.broadcast(ds["q"].where(ds["conditional"]), (ds["top"] + ds["base"]) / 2)
        look: dict[str, Any] = {"color": style.INK, "mfc": "none", "ms": 9, "label": "conditional"}
        ax.plot(q.values.ravel(), middle.values.ravel(), "o", **look)


def name_layers(ax: Axes, result: xr.Dataset) -> None:
    """Write each formation's name under its top."""
    if "formation" in result.coords and result["formation"].size <= _MOST_BOUNDARIES:
        place: dict[str, Any] = {
            "xycoords": ("axes fraction", "data"),
            "textcoords": "offset points",
        }
        look: dict[str, Any] = {
            "va": "top",
            "fontsize": "small",
            "color": style.INK,
            "in_layout": False,
            "path_effects": style.halo(),
        }
        for name, top in np.broadcast(result["formation"].values, result["top"].values):
            ax.annotate(style.plain(name), (0, top), (4, -3), **place, **look)


def _paint_split(result: xr.Dataset, ax: Axes) -> None:
    """Draw 1/Q, in which absorption and scattering add."""
    with np.errstate(divide="ignore"):
        absorbed, total = (
            1e3 / np.atleast_1d(result[name].values) for name in ("q", "q_effective")
        )
    top, base = (np.atleast_1d(result[name].values) for name in ("top", "base"))
    both = intervals.Estimates.of(np.append(absorbed, total))
    intervals.set_scale(ax, intervals.bulk_limits(both), "1000 / Q")
    middle, height = (top + base) / 2, 0.3 * (base - top)
    bars = {
        "absorption": (absorbed, np.zeros(absorbed.shape)),
        "scattering": (total - absorbed, absorbed),
    }
    for (name, (size, start)), shift in zip(bars.items(), (-0.5, 0.5), strict=True):
        color = style.BLUE if name == "absorption" else style.ORANGE
        size, start = (
            np.nan_to_num(size, posinf=0, neginf=0),
            np.nan_to_num(start, posinf=0, neginf=0),
        )
        ax.barh(middle + shift * height, size, height, start, color=color, label=name)
    frame_layers(ax, result)
    style.set_title(ax, "Split of the loss")
    style.add_legend(ax, below=True)


def log_painters(
    logs: xr.Dataset | None, depth: xr.DataArray, frame: style.Painter
) -> list[style.Painter]:
    """Return a painter for the velocity and the density log, in the units of ``depth``."""
    if logs is None:
        return []
    logs, names = _read_logs(logs, ("vp", "density"))
    return [partial(_paint_log, logs, name, depth, frame) for name in names]


def _read_logs(logs: Any, wanted: tuple[str, ...]) -> tuple[xr.Dataset, list[str]]:
    if not isinstance(logs, xr.Dataset) or "vp" not in logs or "depth" not in logs.dims:
        raise InputError(
            "Logs must be a Dataset with vp on depth. Read them with xqattn.read_las()."
        )
    return one_gather(logs, ("depth",))[0].sortby("depth"), [n for n in wanted if n in logs]


def _paint_log(
    logs: xr.Dataset, name: str, like: xr.DataArray, frame: style.Painter, ax: Axes
) -> None:
    depth = in_units_of(logs["depth"], like)
    values = np.broadcast_to(logs[name].values, depth.shape)
    filled = np.broadcast_to(logs.get(f"{name}_filled", 0), depth.shape) != 0
    frame(ax)
    shallowest, deepest = sorted(ax.get_ylim())
    edges = np.append(depth, 2 * depth[-1] - depth[-2] if depth.size > 50 else deepest)
    seen = (edges[1:] >= shallowest) & (edges[:-1] <= deepest)
    steps = np.column_stack([edges[:-1], edges[1:]])[seen].ravel()
    width = 0.5 if seen.sum() > 100 else 1.3
    for which, color, label in ((~filled, style.INK, None), (filled, style.ORANGE, "filled in")):
        if (which & seen).any():
            curve = np.repeat(np.where(which, values, np.nan)[seen], 2)
            ax.plot(curve, steps, color=color, linewidth=width, label=label, scaley=False)
    ax.set_xlabel(_TRACKS[name])
    ax.locator_params(axis="x", nbins=3)
    style.add_legend(ax, below=True, handlelength=1)


def logs(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw the velocity, density and Q of logs or of an earth model."""
    ds, names = _read_logs(ds, tuple(_TRACKS))
    depth = ds["depth"].values
    # An earth's last layer has no base, so it gets the thickness of the others.
    deepest = depth[-1] + (np.ptp(depth) / (depth.size - 1) if depth.size > 1 else 100.0)

    def frame(ax: Axes) -> None:
        style.depth_axis(ax, ds["depth"])
        ax.set_ylim(deepest, depth[0])

    def paint(name: str, ax: Axes) -> None:
        _paint_log(ds, name, ds["depth"], frame, ax)
        if name == "q":
            q = ds["q"].values
            intervals.set_scale(ax, intervals.q_limits(intervals.Estimates.of(q, q, q)), "Q")
        if name == "vp":
            style.set_title(ax, ds.attrs.get("well"))

    size = (1.2 + 2.0 * len(names), 5.5)
    return style.draw_panels(ax, [partial(paint, n) for n in names], size=size, share_y=True)
