"""The answer's picture in Bokeh, to zoom and to read values from, with its library embedded."""

from __future__ import annotations

import json
from typing import Any

from xqattn.display import style
from xqattn.display.answer_plot import COLORS, AnswerView, Track
from xqattn.display.page.markup import Html, joined, script, tag

_HEIGHT = 430
_TOOLS = "ybox_zoom,ypan,ywheel_zoom,reset"
# The still picture stays until the live one is drawn, so the page reads without scripts too.
_START = """
const item = JSON.parse(document.getElementById("answer-data").textContent);
Bokeh.set_log_level("warn");
document.body.classList.add("live");
Bokeh.embed.embed_item(item, "answer-plot").catch(() => document.body.classList.remove("live"));
"""


def live_plot(view: AnswerView) -> tuple[Html, list[str]]:
    """Return the plot's place and data, and the scripts that draw it."""
    from bokeh.embed import json_item
    from bokeh.layouts import gridplot
    from bokeh.models import Range1d
    from bokeh.resources import Resources

    base, top = view.depth_range
    depths = Range1d(start=base, end=top, bounds=(top, base))
    panels = [*(_track(view, each, depths) for each in view.tracks), _layers(view, depths)]
    panels[0].yaxis.axis_label = view.depth_label
    for panel in panels[1:]:
        panel.yaxis.visible = False
    grid: Any = gridplot([panels], sizing_mode="stretch_width", toolbar_options={"logo": None})
    grid.cols = [f"minmax(0, {share}fr)" for share in _shares(len(panels))]
    # With every < written as an escape, no name can end the element.
    data = json.dumps(json_item(grid)).replace("<", "\\u003c")
    place = tag("div", id="answer-plot")
    library = Resources(mode="inline", components=["bokeh"]).js_raw
    return joined([place, script(data, id="answer-data", type="application/json")]), [
        *library,
        _START,
    ]


def _shares(count: int) -> list[float]:
    """Give the first panel room for the depth axis, and Q the most."""
    return [1.5, *[1.0] * (count - 2), 2.4][-count:]


def _panel(view: AnswerView, depths: Any, label: str, **options: Any) -> Any:
    from bokeh.plotting import figure

    panel: Any = figure(
        **{
            "height": _HEIGHT,
            "y_range": depths,
            "tools": _TOOLS,
            "active_drag": "ybox_zoom",
            **options,
        }
    )
    panel.update(sizing_mode="stretch_width", min_border=8, outline_line_color=None)
    panel.xaxis.axis_label = label
    for axis in panel.axis:
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="12px")
    panel.ygrid.visible = False
    panel.hspan(y=sorted({*view.rows["top"], *view.rows["base"]}), color=style.GREY, line_width=0.6)
    return panel


def _track(view: AnswerView, track: Track, depths: Any) -> Any:
    from bokeh.models import HoverTool

    panel = _panel(view, depths, track.label.replace(" (", "\n("))
    panel.xaxis.ticker.desired_num_ticks = 2
    source = {"value": track.values.astype("float32"), "depth": track.depth.astype("float32")}
    curve = panel.line("value", "depth", source=source, color=style.INK, line_width=0.8)
    tips = [(view.depth_label, "@depth{0.0}"), (track.label, "@value{0}")]
    panel.add_tools(HoverTool(renderers=[curve], tooltips=tips, visible=False))
    return panel


def _layers(view: AnswerView, depths: Any) -> Any:
    from bokeh.models import ColumnDataSource, HoverTool

    rows = view.rows
    formation = rows.get("formation", rows["kind"].map(lambda _: ""))
    at_left = rows["left"] > 0.5 * view.most
    columns = {
        **{name: rows[name].to_numpy(float) for name in ("top", "base", "left", "right", "line")},
        **{name: list(rows[name]) for name in ("said", "range", "kind", "effective", "flags")},
        "beside": rows["beside"].to_numpy(float),
        "middle": ((rows["top"] + rows["base"]) / 2).to_numpy(),
        "arrow": rows["right"].where(rows["right"] >= view.most).to_numpy(float) * 0.98,
        "color": [COLORS[key] for key in rows["key"]],
        "formation": list(formation),
        "note": [
            ": ".join(filter(None, pair))
            for pair in zip(formation, rows["said"].mask(rows["resolved"], ""), strict=True)
        ],
        "note_x": [view.most * (0.02 if left else 0.98) for left in at_left],
        "align": ["left" if left else "right" for left in at_left],
    }
    source = ColumnDataSource(columns)
    panel = _panel(view, depths, "Q\n ", x_range=(0, view.most))
    whole = panel.quad(0, view.most, "top", "base", source=source, alpha=0)
    panel.quad("left", "right", "top", "base", source=source, color="color", alpha=0.25)
    panel.segment("line", "top", "line", "base", source=source, color="color", line_width=3)
    dotted = {"color": style.ORANGE, "line_width": 2, "line_dash": "dotted"}
    panel.segment("beside", "top", "beside", "base", source=source, **dotted)
    arrow = {"marker": "triangle", "angle": -1.5708, "size": 9}
    panel.scatter("arrow", "middle", source=source, color="color", **arrow)
    words = {"text_align": "align", "text_baseline": "top", "text_font_size": "11px", "y_offset": 3}
    panel.text("note_x", "top", "note", source=source, **words)
    tips = {
        "Formation": "formation",
        "Q": "said",
        "95% interval": "range",
        "Kind": "kind",
        "Effective Q": "effective",
        "Doubts": "flags",
    }
    shown = [(label, f"@{name}") for label, name in tips.items() if any(columns[name])]
    tooltips = [(view.depth_label, "@top{0.[0]} to @base{0.[0]}"), *shown]
    following: Any = {"point_policy": "follow_mouse", "visible": False}
    panel.add_tools(HoverTool(renderers=[whole], tooltips=tooltips, **following))
    return panel
