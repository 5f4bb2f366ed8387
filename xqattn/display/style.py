"""What every picture shares: colours, labels, axes and the layout of panels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

#: What ``ax=`` takes, and what a plot returns: one Axes, or an array with one for each panel.
Target: TypeAlias = "Axes | Sequence[Axes] | Array | FigureBase | None"
Drawn: TypeAlias = "Axes | Array"
Painter: TypeAlias = "Callable[[Axes], object]"

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY = "#E69F00", "#56B4E9"
INK, GREY, PALE = "#1A1A1A", "#7F7F7F", "#E3E3E3"
COLORS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

_DASHES = ("-", "--", ":", "-.")
# The keys that explain marks follow the names of the series in a legend.
_KEYS = INTERVAL_KEY, FLAGGED_KEY, OFF_SCALE_KEY = "95% interval", "flagged", "off the scale"
_UNDER_LABEL = 0.42  # inches below the axis
_LONGEST_TEXT = 70
_UNSIZED = "xqattn: takes its picture's size"


def series_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of a series. Dashes change once the colours run out."""
    turn, place = divmod(index, len(COLORS))
    return {"color": COLORS[place], "linestyle": _DASHES[turn % len(_DASHES)]}


def plain(text: object) -> str:
    """Return a user's text as one short line that Matplotlib shows as it is, never as mathtext."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) > _LONGEST_TEXT:
        line = line[: _LONGEST_TEXT - 1] + "…"
    # Legends hide a label that starts with an underscore.
    return " " * line.startswith("_") + line.replace("$", r"\$")


def unit_label(array: xr.DataArray, name: str | None = None) -> str:
    """Return an axis label such as ``Frequency (Hz)``, from ``name`` or the array's long name."""
    name = name or str(array.attrs.get("long_name", array.name))
    units = str(array.attrs.get("units", "1"))
    return plain(name[:1].upper() + name[1:] + (f" ({units})" if units not in ("1", "") else ""))


def point_down(ax: Axes, label: str) -> None:
    """Label the y axis and make it run down, whichever way it ran before."""
    ax.set_ylabel(label)
    if not ax.yaxis_inverted():
        ax.yaxis.set_inverted(True)


def depth_axis(ax: Axes, depth: xr.DataArray) -> None:
    """Make the y axis a depth in the units of ``depth``, running down."""
    point_down(ax, unit_label(depth, "depth"))


def set_title(ax: Axes, *parts: object) -> None:
    """Title a panel with the parts that are not empty. They may be users' text."""
    ax.set_title(", ".join(plain(part) for part in parts if part), loc="left", fontsize="medium")


def add_legend(ax: Axes, *others: Axes, below: bool = False, **options: Any) -> None:
    """Add a legend with each label of this panel and of the ``others`` once, if there is any.

    ``below`` puts it under the x label, where it hides no data, if the figure makes room for it.
    """
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from matplotlib.transforms import ScaledTranslation

    entries = {
        label: handle
        for panel in (*others, ax)
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    order = sorted(entries, key=lambda label: _KEYS.index(label) if label in _KEYS else -1)
    look: dict[str, Any] = {"fontsize": "small", "framealpha": 0.9, "edgecolor": PALE}
    figure = ax.figure.figure
    if below and isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine):
        under = ax.transAxes + ScaledTranslation(0, -_UNDER_LABEL, figure.dpi_scale_trans)
        look.update(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under)
        look.update(ncols=2 if max(map(len, order)) <= 20 else 1, frameon=False, columnspacing=1)
    ax.legend([entries[label] for label in order], order, **{**look, **options})


def halo() -> list[Any]:
    """Return path effects that keep a dark line or word legible on any colour."""
    from matplotlib import patheffects

    return [patheffects.withStroke(linewidth=2.2, foreground="white")]


def add_colorbar(ax: Axes, artist: Any, label: str, **options: Any) -> Any:
    """Add a slim colour bar beside a panel."""
    ax.grid(False)
    bar = ax.figure.colorbar(artist, ax=ax, label=label, **{"pad": 0.02, "aspect": 30, **options})
    bar.outline.set_visible(False)  # type: ignore[operator]
    return bar


def draw_panels(
    ax: Target,
    painters: Sequence[Painter],
    *,
    size: tuple[float, float],
    main: int = 0,
    share_y: bool = False,
    columns: int | None = None,
    widths: Sequence[float] | None = None,
) -> Drawn:
    """Run each painter on a panel of its own, and return the panels.

    Parameters
    ----------
    ax : Axes, sequence of Axes, Figure or None
        None makes a figure of ``size`` inches, and a figure is filled with panels. One Axes gets
        the ``main`` painter alone. A sequence needs one Axes for each painter.
    share_y, columns, widths
        The layout of new panels: by default one row of equal widths.
    """
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    if isinstance(ax, Axes):
        axes, painters = [ax], [painters[main]]
    elif ax is None or isinstance(ax, FigureBase):
        axes = _new_panels(ax, len(painters), size, share_y, columns or len(painters), widths)
    else:
        axes = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(axes) != len(painters) or not all(isinstance(one, Axes) for one in axes):
            raise InputError(
                f"This picture has {len(painters)} panel(s). As ax=, give that many Matplotlib "
                "Axes, a Figure, or one Axes for the main panel alone."
            )
    for one, paint in zip(axes, painters, strict=True):
        one.spines[["top", "right"]].set_visible(False)
        one.set_axisbelow(True)
        one.grid(True, color=PALE, linewidth=0.6)
        paint(one)
        if share_y and not one.yaxis.get_tick_params().get("labelleft", True):
            one.set_ylabel("")
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def detached_figure() -> FigureBase:
    """Return a figure that pyplot does not know and that takes its picture's size."""
    from matplotlib.figure import Figure

    return Figure(layout="constrained", label=_UNSIZED)


def _new_panels(
    figure: Any,
    count: int,
    size: tuple[float, float],
    share_y: bool,
    columns: int,
    widths: Sequence[float] | None,
) -> list[Axes]:
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size, layout="constrained")
    elif figure.get_label() == _UNSIZED:
        figure.set_size_inches(size)
    shape = (-(-count // columns), columns)
    axes = list(figure.subplots(*shape, sharey=share_y, squeeze=False, width_ratios=widths).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]
