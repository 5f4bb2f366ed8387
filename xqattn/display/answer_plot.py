"""The picture of an analysis: the Q to quote in its interval, beside the logs and the tops."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.parts import split
from xqattn.core.types import Array
from xqattn.display import style
from xqattn.display.answer_text import layer_rows
from xqattn.display.choose import first_of
from xqattn.display.truth import Truth, draw_truth, in_units_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The colour of a layer by what is said of it.
COLORS = {"intrinsic Q": style.BLUE, "effective Q": style.ORANGE, "doubtful": style.GREY}
_TRACKS = {"vp": "P velocity (m/s)", "density": "Density (kg/m³)"}
_MOST_NAMES = 30
# In m/s. Anything faster is the apparent velocity from a far source.
_FASTEST = 9000.0


@dataclass(frozen=True)
class Track:
    """A curve beside the Q, in the answer's depth unit."""

    label: str
    depth: Array
    values: Array


@dataclass(frozen=True)
class AnswerView:
    """What the still and the interactive picture both draw.

    ``rows`` has each layer's ``left`` and ``right``, its interval within the scale that ends at
    ``most``; ``line``, its Q where that is worth drawing; ``beside``, the effective Q of an
    intrinsic layer; and ``key``, its entry in ``COLORS``.
    """

    rows: pd.DataFrame
    tracks: list[Track]
    most: float
    depth_label: str
    depth_range: tuple[float, float]
    shown: str

    @classmethod
    def of(cls, answer: xr.Dataset, logs: xr.Dataset | None = None) -> AnswerView:
        """Take the first gather of an analysis."""
        if "kind" not in answer:
            raise InputError("This picture needs the result of analyse().")
        parts = split(answer)
        answer, shown = first_of(parts[""], [d for d in answer["q"].dims if d != "layer"])
        rows = layer_rows(answer)
        most = scale_end(rows)
        bounded = rows["q_low"].between(0, np.inf, inclusive="neither")
        intrinsic = rows["kind"] == "intrinsic"
        rows = rows.assign(
            left=rows["q_low"].where(bounded).clip(upper=0.97 * most),
            right=rows["q_high"].where(rows["resolved"], most).where(bounded).clip(upper=most),
            line=rows["q"].where(rows["resolved"] & (rows["q"] < most)),
            beside=rows["q_effective"].where(intrinsic & rows["q_effective"].between(0, most)),
            key=(rows["kind"] + " Q").where(rows["flag"] == 0, "doubtful"),
        )
        top, base = rows["top"].min(), rows["base"].max()
        room = 0.02 * (base - top)
        tracks = _tracks(parts.get("logs") if logs is None else logs, parts, answer["top"])
        tracks = [t for each in tracks if (t := _within(each, top, base)).depth.size > 1]
        label = style.unit_label(answer["top"], "depth")
        return cls(rows, tracks, most, label, (base + room, top - room), shown)


def scale_end(rows: pd.DataFrame) -> float:
    """Hold every Q and bound that can be quoted, and the intervals unless they reach far."""
    values = rows["q"].where(rows["resolved"], rows["q_low"])
    known = values.between(0, np.inf, inclusive="neither")
    sound = known & (rows["flag"] == 0)
    if not known.any():
        return 100.0
    greatest = values[sound if sound.any() else known].max()
    reach = rows["q_high"].where(rows["resolved"], np.inf)[known].max()
    return float(1.1 * np.clip(reach, 1.15 * greatest, 2.2 * greatest))


def _tracks(
    logs: xr.Dataset | None, parts: dict[str, xr.Dataset], like: xr.DataArray
) -> list[Track]:
    if logs is not None:
        depth = in_units_of(logs["depth"], like)
        # What a reader filled in is no log, and is left blank.
        measured = {
            label: logs[name]
            .where(logs.get(f"{name}_filled", 0) == 0)
            .broadcast_like(logs["depth"])
            for name, label in _TRACKS.items()
            if name in logs
        }
        return [Track(label, depth, values.values) for label, values in measured.items()]
    if "velocity" not in parts:
        return []
    velocity = parts["velocity"]
    sound = velocity["vp"].where((velocity["flag"] == 0) & (velocity["vp"] < _FASTEST))
    middle = (velocity["depth"] + velocity["ref_depth"]) / 2
    return [Track("Velocity from picks (m/s)", middle.values, sound.values)]


def _within(track: Track, top: float, base: float) -> Track:
    inside = (track.depth >= top) & (track.depth <= base) & np.isfinite(track.values).any()
    return Track(track.label, track.depth[inside], track.values[inside])


def answer(
    ds: xr.Dataset, *, ax: style.Target = None, logs: xr.Dataset | None = None, truth: Truth = None
) -> style.Drawn:
    """Draw the Q to quote for each layer. A bar that ends in an arrow is a lower bound."""
    view = AnswerView.of(ds, logs)

    def paint_q(ax: Axes) -> None:
        _paint_layers(view, ax)
        draw_truth(ax, truth, "q", ds)
        style.set_title(ax, ds.attrs.get("well"), view.shown)
        style.add_legend(ax, below=True)

    painters: list[style.Painter] = [partial(_paint_track, view, each) for each in view.tracks]
    widths = [0.55] * len(painters) + [1.3]
    size = (0.9 + 2.6 * sum(widths), 5.2)
    return style.draw_panels(
        ax, [*painters, paint_q], size=size, main=len(painters), share_y=True, widths=widths
    )


def _frame(view: AnswerView, ax: Axes, label: str) -> None:
    ax.set(xlabel=label, ylabel=view.depth_label, ylim=view.depth_range)
    ax.grid(False, axis="y")
    for edge in np.union1d(view.rows["top"], view.rows["base"]):
        ax.axhline(edge, color=style.GREY, linewidth=0.6, zorder=1)


def _paint_track(view: AnswerView, track: Track, ax: Axes) -> None:
    width = 0.5 if track.depth.size > 300 else 1.1
    ax.plot(track.values, track.depth, color=style.INK, linewidth=width)
    ax.locator_params(axis="x", nbins=3)
    _frame(view, ax, track.label.replace(" from picks", "\nfrom picks"))


def _paint_layers(view: AnswerView, ax: Axes) -> None:
    rows = view.rows
    for key, group in rows.groupby("key", sort=False):
        color, top, base = COLORS[str(key)], group["top"], group["base"]
        width = group["right"] - group["left"]
        ax.barh(top, width, base - top, group["left"], align="edge", color=color, alpha=0.25, lw=0)
        ax.vlines(group["line"], top, base, color=color, linewidth=2.2, label=str(key))
        endless = group[group["right"] >= view.most]
        middle = (endless["top"] + endless["base"]) / 2
        # An unclipped line with no points would claim room out to the figure's corner.
        ax.plot(endless["right"], middle, ">", color=color, clip_on=False, in_layout=False)
    if rows["beside"].notna().any():
        look = {"color": style.ORANGE, "linestyle": ":", "linewidth": 1.6}
        ax.vlines(rows["beside"], rows["top"], rows["base"], label="effective, to compare", **look)  # type: ignore[arg-type]
    ax.fill([], [], color=style.GREY, alpha=0.25, linewidth=0, label=style.INTERVAL_KEY)
    ax.set_xlim(0, view.most)
    _frame(view, ax, "Q")
    for row in rows.itertuples() if len(rows) <= _MOST_NAMES else ():
        words = [getattr(row, "formation", ""), "" if row.resolved else row.said]
        if text := ": ".join(filter(None, words)):
            at_left = row.left > 0.5 * view.most
            ax.annotate(
                style.plain(text),
                (0 if at_left else 1, row.top),
                (4 if at_left else -4, -3),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                ha="left" if at_left else "right",
                va="top",
                fontsize="small",
                in_layout=False,
                path_effects=style.halo(),
            )
