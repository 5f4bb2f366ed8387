"""What ``clean``, ``normalize_source`` and ``stack`` found and did."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.trace_flags import REPAIRABLE, TRACE_FINDINGS, TraceFlag, trace_flags
from xqattn.core.types import Array
from xqattn.display import style
from xqattn.display.choose import label_text, loaded, one_gather
from xqattn.display.images import cell_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICTS = {
    "kept": style.PALE,
    "noise subtracted": "#BFE1F5",
    "repaired": style.BLUE,
    "left out": style.VERMILION,
}
# These are on nearly every trace or on none, and would hide the other repairs.
_STEADY_NOISE = TraceFlag.HUM | TraceFlag.COMMON_MODE
_ACROSS = ("component", "shot", "repeat")
_MOST_TICKS = 12
_SOURCE_PANELS = {
    "source_delay": ("Delay\n(ms)", 1000),
    "source_gain": ("Amplitude\n(mean = 1)", 1),
    "source_tilt": ("Tilt (dB\nper 100 Hz)", 1),
}
_STEPS = {"clean": "cleaning", "stack": "fold", "normalize_source": "source"}


def cleaning(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw a map of the traces that were kept, repaired and left out, and the findings by depth."""
    _require(ds, "trace_flag", "clean")
    small, shown = one_gather(trace_flags(ds).to_dataset(name="flags"), ("depth", *_ACROSS))
    flags = small["flags"].sortby("depth")
    across = [dim for dim in _ACROSS if dim in flags.dims]
    flags = flags.transpose("depth", *across)
    values = flags.values.reshape(flags.sizes["depth"], -1)
    painters = [
        partial(_verdict_map, flags=flags, values=values, shown=shown),
        partial(_findings, depth=flags["depth"], values=values),
    ]
    return style.draw_panels(ax, painters, size=(7.5, 5), share_y=True, widths=(1, 1.3))


def _has(values: Array, flag: TraceFlag) -> Array:
    return (values & flag.value) != 0


def _verdict_map(ax: Axes, flags: xr.DataArray, values: Array, shown: str) -> None:
    from matplotlib.colors import ListedColormap

    repaired = _has(values, TraceFlag.REPAIRED) * (1 + _has(values, REPAIRABLE & ~_STEADY_NOISE))
    verdict = np.where(_has(values, TraceFlag.LEFT_OUT), 3, repaired)
    verdict = np.ma.masked_where(_has(values, TraceFlag.ABSENT), verdict)
    columns, colors = np.arange(values.shape[1]), ListedColormap(list(_VERDICTS.values()))
    edges = cell_edges(columns), cell_edges(flags["depth"].values)
    ax.pcolormesh(*edges, verdict, cmap=colors, vmin=0, vmax=3, rasterized=True)
    for number, (name, color) in enumerate(_VERDICTS.items()):
        count = np.count_nonzero(verdict.filled(-1) == number)
        if count:
            ax.fill([], [], color=color, label=f"{name}: {count:,}")
    across = flags.dims[1:]
    # Of several dims the first is labelled, in the middle of each of its blocks.
    labels = [style.plain(label_text(v)) for v in (flags[across[0]].values if across else [""])]
    middles = columns.reshape(len(labels), -1).mean(axis=1)
    step = -(-len(labels) // _MOST_TICKS)
    ax.set_xticks(middles[::step], labels[::step])
    ax.set_xlabel(", then ".join(map(str, across)).capitalize())
    ax.grid(False)
    style.depth_axis(ax, flags["depth"])
    style.set_title(ax, "Traces", shown)
    style.add_legend(ax, loc="upper left", bbox_to_anchor=(0, -0.13), ncols=2, frameon=False)


def _findings(ax: Axes, depth: xr.DataArray, values: Array) -> None:
    """Mark the levels that have each finding, in the colour of what became of those traces."""
    found = [f for f in TRACE_FINDINGS if f != TraceFlag.ABSENT and _has(values, f).any()]
    out, repaired = _has(values, TraceFlag.LEFT_OUT), _has(values, TraceFlag.REPAIRED)
    for column, finding in enumerate(found):
        own = _has(values, finding)
        mended = own & repaired & (finding in REPAIRABLE)
        lost = own & out & (finding not in REPAIRABLE | TraceFlag.TUBE_WAVE | TraceFlag.TIME_GAIN)
        blue = style.SKY if finding in _STEADY_NOISE else style.BLUE
        for which, color in ((own, style.GREY), (mended, blue), (lost, style.VERMILION)):
            levels = depth.values[which.any(axis=-1)]
            ax.plot(np.full(levels.size, column), levels, "_", color=color, ms=14, mew=1.8)
    names = [f"{TRACE_FINDINGS[f]}: {_has(values, f).sum():,}" for f in found]
    ax.set_xticks(range(len(found)), names, rotation=40, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.6, max(len(found), 1) - 0.4)
    style.depth_axis(ax, depth)
    style.set_title(ax, "Findings, with their number of traces" if found else "No findings")


def fold(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw how many traces each level's stack holds, and how far they had to be moved."""
    _require(ds, "fold", "stack")
    small, shown = one_gather(ds[[n for n in ("fold", "jitter") if n in ds]], ("depth",))
    small = small.sortby("depth")
    depth, count = small["depth"], small["fold"].values

    def bars(ax: Axes) -> None:
        ax.stairs(
            count, cell_edges(depth.values), orientation="horizontal", fill=True, color=style.SKY
        )
        if (empty := depth.values[count == 0]).size:
            mark: dict[str, Any] = {"color": style.VERMILION, "clip_on": False, "label": "left out"}
            ax.plot(0 * empty, empty, "x", **mark)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Fold", xlim=(0, max(count.max(), 1) + 0.3))
        style.depth_axis(ax, depth)
        style.set_title(ax, "Traces in the stack", shown)
        style.add_legend(ax, below=True)

    def shifts(ax: Axes) -> None:
        milliseconds = 1000 * small["jitter"].values
        ax.plot(milliseconds, depth, ".", color=style.BLUE)
        ax.set(xlabel="RMS shift (ms)", xlim=(0, 1.1 * np.nanmax([*milliseconds, 0.5])))
        style.depth_axis(ax, depth)
        style.set_title(ax, "Jitter that was removed")

    painters = [bars, shifts] if "jitter" in small else [bars]
    return style.draw_panels(ax, painters, size=(7.5, 4.5), share_y=True)


def source(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw the source's timing, strength and spectrum through the job, as its monitor heard it."""
    _require(ds, "source_delay", "normalize_source")
    small = loaded(ds[list(_SOURCE_PANELS)].reset_coords(drop=True))
    delay = small["source_delay"]
    by_record = "record" in ds.variables and set(ds["record"].dims) <= set(delay.dims)
    if by_record:
        place = ds["record"].variable.set_dims(dict(delay.sizes)).transpose(*delay.dims).values
    else:
        place = np.arange(1, delay.size + 1)
    numbers, first = np.unique(place, return_index=True)
    numbers, first = numbers[numbers >= 0], first[numbers >= 0]

    def panel(ax: Axes, name: str) -> None:
        label, factor = _SOURCE_PANELS[name]
        values = factor * small[name].transpose(*delay.dims).values.ravel()[first]
        ax.plot(numbers, values, ".", color=style.BLUE)
        if (failed := numbers[np.isnan(values)]).size:
            at_foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(
                failed, 0 * failed, "x", color=style.VERMILION, label="no monitor signal", **at_foot
            )
        ax.set_ylabel(label)
        ax.locator_params(axis="x", integer=True)
        ax.ticklabel_format(useOffset=False, style="plain")
        if name == "source_delay":
            style.set_title(ax, "Changes of the source that were removed")
        if name == "source_tilt":
            ax.set_xlabel("Field record" if by_record else "Shot")
            style.add_legend(ax, below=True)

    painters = [partial(panel, name=name) for name in _SOURCE_PANELS]
    return style.draw_panels(ax, painters, size=(7.5, 5), main=1, columns=1)


def _require(ds: xr.Dataset, name: str, verb: str) -> None:
    if name not in ds.variables or "depth" not in ds.dims:
        raise InputError(f"This picture needs {name} by depth. Call ds.attn.{verb}() first.")


def default_kind(ds: xr.Dataset) -> str | None:
    """Name the picture of the last step, if that was one of these three."""
    last = str(ds.attrs.get("history", "")).rpartition("\n")[2].partition("(")[0]
    needs = {"cleaning": "trace_flag", "fold": "fold", "source": "source_delay"}
    kind = _STEPS.get(last)
    return kind if kind and needs[kind] in ds.variables and "depth" in ds.dims else None


KINDS: dict[str, Callable[..., style.Drawn]] = {
    "cleaning": cleaning,
    "fold": fold,
    "source": source,
}
