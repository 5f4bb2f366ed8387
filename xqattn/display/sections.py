"""Wiggle and image sections of a VSP or a surface gather, with picks and windows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import sample_interval, sort_by_depth, trace_name
from xqattn.core.errors import InputError
from xqattn.core.options import is_auto, positive
from xqattn.core.trace_flags import TraceFlag, trace_flags
from xqattn.core.types import Array
from xqattn.display import style
from xqattn.display.choose import first_of, loaded
from xqattn.display.images import draw_image
from xqattn.processing.pick import with_all_picks
from xqattn.processing.spectra import spectra
from xqattn.transforms.windows import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_WIGGLES = 150
_MOST_ROWS = 1200
_SIZE = (7.5, 5.8)
_LEFT_OUT_INK = "#B4B4B4"
_BESIDE_TRACES = ("first_break", "time_shift", "trace_flag", "tube_wave_time")


@dataclass(frozen=True)
class Section:
    """One gather in memory. A VSP has depth down and time across; a surface gather, time down."""

    ds: xr.Dataset
    name: str
    dim: str
    shown: str

    @classmethod
    def read(cls, ds: xr.Dataset, var: str | None, most: int = _MOST_ROWS) -> Section:
        """Read at most ``most`` evenly spread traces of the first gather."""
        dim = trace_dim(ds)
        if dim in ds.coords and ds[dim].ndim == 0:
            ds = ds.expand_dims(dim)
        name = trace_name(ds, var, (dim, "time"))
        sample_interval(ds)
        if ds[name].dtype.kind not in "fiu":
            raise InputError(f"{name} holds {ds[name].dtype}. Choose real traces with var=.")
        ds = ds[[key for key in ds.data_vars if key in (name, *_BESIDE_TRACES)]]
        ds, shown = first_of(ds, [other for other in ds.dims if other not in (dim, "time")])
        ds = sort_by_depth(ds) if dim == "depth" else ds.sortby(dim)
        step = -(-ds.sizes[dim] // most)
        if step > 1:
            shown = ", ".join(filter(None, [shown, f"one trace in {step}"]))
        ds = loaded(ds.isel({dim: slice(None, None, step)}))
        return cls(ds.transpose(dim, "time"), name, dim, shown)

    @property
    def place(self) -> Array:
        """Give the depth or offset of each trace."""
        return self.ds[self.dim].values.astype(float)

    def flagged(self, flag: TraceFlag) -> Array:
        """Tell which traces have this bit in their ``trace_flag``."""
        if "trace_flag" not in self.ds.variables:
            return np.zeros(self.place.shape, bool)
        return np.broadcast_to(trace_flags(self.ds).values & flag.value != 0, self.place.shape)

    def xy(self, time: Any, place: Any) -> tuple[Any, Any]:
        """Order a time and a depth or offset as x and y."""
        return (time, place) if self.dim == "depth" else (place, time)

    def scaled(self, normalize: bool) -> Array:
        """Return the traces over their own peaks, or over the gather's. Dead ones are NaN."""
        traces = self.ds[self.name].values.astype(float)
        traces[~np.isfinite(traces)] = np.nan
        peak = np.abs(np.nan_to_num(traces)).max(axis=-1, keepdims=True)
        largest = peak[~self.flagged(TraceFlag.LEFT_OUT)].max(initial=0) or peak.max()
        return traces / np.where(peak > 0, peak if normalize else largest, np.nan)

    def label(self, ax: Axes, *title: str) -> None:
        """Label the axes and title the panel."""
        flat = "time_shift" in self.ds.variables
        across, down = self.xy(
            "Flattened time (s)" if flat else "Time (s)",
            style.unit_label(self.ds[self.dim], self.dim),
        )
        ax.set_xlabel(across)
        style.point_down(ax, down)
        ax.grid(False)
        style.set_title(ax, *title, self.ds.attrs.get("well"), self.shown)

    def image(self, ax: Axes, values: Array, **look: Any) -> Any:
        """Draw (trace, time) values as an image."""
        x, y = self.xy(self.ds["time"].values, self.place)
        return draw_image(ax, x, y, values if self.dim == "depth" else values.T, **look)


def trace_dim(ds: xr.Dataset) -> str:
    """Name the dim along which the traces lie."""
    return "offset" if "depth" not in ds.dims and "offset" in ds.dims else "depth"


def wiggle(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    var: str | None = None,
    window: Window | None = "auto",
    normalize: bool = True,
    gain: float = 1.0,
) -> style.Drawn:
    """Draw traces with their positive lobes filled."""
    section = Section.read(ds, var, MOST_WIGGLES)
    gain = positive("gain", gain, "multiples of the usual size")

    def paint(ax: Axes) -> None:
        from matplotlib.collections import LineCollection, PolyCollection

        place = section.place
        gaps = np.diff(np.unique(place))
        spacing = float(np.median(gaps)) if gaps.size else 1.0
        # Peaks point up the well, and towards longer offsets.
        swing = spacing * (-0.8 - min(place.size / 60, 1.2) if section.dim == "depth" else 0.9)
        time, size = _with_crossings(section.ds["time"].values, gain * section.scaled(normalize))
        size = np.clip(size, -2, 2)
        lines = np.stack(section.xy(time, place[:, None] + swing * size), axis=-1)
        lobes = np.pad(np.nan_to_num(size).clip(0), ((0, 0), (1, 1)))
        edges = np.pad(time, ((0, 0), (1, 1)), "edge")
        fills = np.stack(section.xy(edges, place[:, None] + swing * lobes), axis=-1)
        inks = np.where(section.flagged(TraceFlag.LEFT_OUT), _LEFT_OUT_INK, style.INK).tolist()
        ax.add_collection(PolyCollection(list(fills), facecolors=inks, linewidths=0))
        ax.add_collection(LineCollection(list(lines), colors=inks, linewidths=0.35))
        room = 1.2 * abs(swing)
        x, y = section.xy((time.min(), time.max()), (place[0] - room, place[-1] + room))
        ax.set(xlim=x, ylim=y)
        section.label(ax)
        dots = {"marker": "o", "ms": 4.5 if place.size <= 90 else 3.2, "mec": "white", "mew": 0.5}
        draw_picks(ax, section, window, color=style.VERMILION, linestyle="none", **dots)

    return style.draw_panels(ax, [paint], size=_SIZE)


def _with_crossings(time: Array, traces: Array) -> tuple[Array, Array]:
    """Add a point between samples, at the zero crossing if there is one, so fills end cleanly."""
    before, after = traces[:, :-1], traces[:, 1:]
    crosses = before * after < 0
    share = np.where(crosses, before / np.where(crosses, before - after, 1), 0.5)
    times, sizes = np.empty((2, len(traces), 2 * time.size - 1))
    times[:, ::2], times[:, 1::2] = time, time[:-1] + share * np.diff(time)
    sizes[:, ::2], sizes[:, 1::2] = traces, before + share * (after - before)
    return times, sizes


def image(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    var: str | None = None,
    window: Window | None = "auto",
    normalize: bool = True,
    gain: float = 1.0,
) -> style.Drawn:
    """Draw traces in colour, saturated so that weak events show beside the direct arrival."""
    section = Section.read(ds, var)
    traces = section.scaled(normalize)
    limit = float(np.clip(np.quantile(np.abs(np.nan_to_num(traces)), 0.97), 0.15, 1))
    limit /= positive("gain", gain, "multiples of the usual size")

    def paint(ax: Axes) -> None:
        look = {"cmap": style.DIVERGING, "vmin": -limit, "vmax": limit}
        drawn = section.image(ax, traces, **look)
        label = f"Amplitude / peak of the {'trace' if normalize else 'gather'}"
        style.add_colorbar(ax, drawn, label, extend="both")
        section.label(ax)
        draw_picks(ax, section, window, color=style.INK, linewidth=0.9, path_effects=style.halo())

    return style.draw_panels(ax, [paint], size=_SIZE)


def draw_picks(ax: Axes, section: Section, window: Window | None, **look: Any) -> None:
    """Draw the picks and the window about them. A given window makes picks if there are none."""
    ds, place = section.ds, section.place
    if section.dim == "depth" and not (window is None or is_auto(window)):
        ds = with_all_picks(ds, section.name)
    ax.set_autoscale_on(False)
    dead = np.isnan(section.scaled(True)).all(axis=-1)
    skipped = section.flagged(TraceFlag.LEFT_OUT)
    for marked, label, marker, color in (
        (dead & ~skipped, "dead trace", "x", style.VERMILION),
        (skipped, "left out", "s", style.GREY),
    ):
        if marked.any():
            edge = np.full(marked.sum(), float(ds["time"].quantile(0.01)))
            ax.plot(*section.xy(edge, place[marked]), marker, ms=5, color=color, label=label)
    if "tube_wave_time" in ds.variables and ds["tube_wave_time"].notnull().any():
        onset = np.broadcast_to(ds["tube_wave_time"] - ds.get("time_shift", 0), place.shape)
        ax.plot(*section.xy(onset, place), ":", color=style.BLUE, label="tube wave")
    if "first_break" in ds.variables and ds["first_break"].notnull().any():
        picks = np.broadcast_to(ds["first_break"].values, place.shape)
        ax.plot(*section.xy(picks, place), label="first break", **look)
        if (doubtful := section.flagged(TraceFlag.DOUBTFUL_PICK) & ~skipped).any():
            ring: dict[str, Any] = {
                "ms": 7,
                "mfc": "none",
                "color": style.BLUE,
                "label": "doubtful pick",
            }
            ax.plot(*section.xy(picks[doubtful], place[doubtful]), "o", **ring)
        if window is not None and section.dim == "depth":
            cut = spectra(ds, window=window, var=section.name)
            start, end = float(cut["window_start"]), float(cut["window_end"])
            label = f"window, {1e3 * start:.0f} to {1e3 * end:.0f} ms".replace("-", "−")
            for lag in (start, end):
                ax.plot(
                    np.where(skipped, np.nan, picks) + lag,
                    place,
                    "--",
                    color=style.GREEN,
                    lw=1.2,
                    label=label,
                )
    style.add_legend(ax, below=True, ncols=3)
