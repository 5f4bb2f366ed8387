"""Draw estimates with their 95% intervals and flags, on a scale that wild values do not set."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.flags import Flag
from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.display.style import BLUE, FLAGGED_KEY, INK, INTERVAL_KEY, OFF_SCALE_KEY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Q_LABEL, CA_LABEL = "Q", "Cumulative attenuation (ms)"

# An endless interval is drawn to this many widths of the scale, so that zooming out shows it.
_REACH = 50.0
_FEW_VALUES, _FEW_POINTS = 12, 40


@dataclass(frozen=True)
class Estimates:
    """Values with the ends of their intervals (NaN if unknown) and a mask of the flagged ones."""

    value: Array
    low: Array
    high: Array
    flagged: Array

    @classmethod
    def of(cls, value: Any, low: Any = np.nan, high: Any = np.nan, flag: Any = 0) -> Estimates:
        """Build from arrays that broadcast. A cell that is not a pair does not count as flagged."""
        value, low, high, flag = np.broadcast_arrays(
            *(np.atleast_1d(np.asarray(part, dtype=float)) for part in (value, low, high, flag))
        )
        mask = np.nan_to_num(flag).astype(int)
        return cls(value, low, high, (mask != 0) & (mask & Flag.NOT_A_PAIR == 0))


def q_estimates(result: xr.Dataset, name: str = "q") -> Estimates:
    """Return ``name`` with ``name_low``, ``name_high`` and ``flag``, where the result has them."""
    low, high = (result.get(f"{name}_{end}", np.nan) for end in ("low", "high"))
    return Estimates.of(result[name], low, high, result.get("flag", 0))


def ca_estimates(result: xr.Dataset) -> Estimates:
    """Return CA in milliseconds."""
    ca, margin = 1e3 * result["ca"], 1e3 * Z95 * result.get("ca_std", np.nan)
    return Estimates.of(ca, ca - margin, ca + margin, result.get("flag", 0))


def q_limits(*estimates: Estimates) -> tuple[float, float]:
    """Return a scale from 0 that holds the bulk of the values, and their intervals if near.

    Q has a long tail, so the scale stops at a few times the typical value. It goes below 0 only
    if no value is positive.
    """
    value, high, flagged = _pooled(estimates, "value", "high", "flagged")
    usable = np.isfinite(value) & (value > 0)
    if not usable.any():
        negative = value[np.isfinite(value) & (value < 0)]
        return (3 * float(np.median(negative)), 0.0) if negative.size else (0.0, 100.0)
    if 2 * (usable & ~flagged).sum() >= usable.sum():
        usable &= ~flagged
    value, high = value[usable], high[usable]
    # A value that its own interval pins down is no accident, however far it is from the others.
    firm = high < 1.5 * value
    # A few values are layers or methods, each of which the reader wants to see.
    reach = 3.5 if value.size > _FEW_VALUES else 5.0
    most = value[firm | (value <= reach * np.quantile(value, 0.5, method="lower"))].max()
    if value.size > _FEW_POINTS:
        most = min(most, 1.5 * np.quantile(value, 0.95))
    near = high[high <= 1.5 * most]
    return 0.0, 1.15 * float(max(most, np.quantile(near, 0.9) if near.size else 0))


def bulk_limits(*estimates: Estimates) -> tuple[float, float]:
    """Return a scale that holds 0, and every value that is not far out from the quartiles."""
    value, low, high = _pooled(estimates, "value", "low", "high")
    known = np.isfinite(value)
    if not known.any():
        return 0.0, 1.0
    first = min(np.quantile(value[known], 0.25, method="higher"), 0)
    third = max(np.quantile(value[known], 0.75, method="lower"), 0)
    reach = 4 * (third - first) or np.inf
    known &= (value >= first - reach) & (value <= third + reach)
    least, most = min(value[known].min(), 0), max(value[known].max(), 0)
    span = (most - least) or 1.0
    ends = np.concatenate([low[known], high[known], [least, most]])
    ends = np.clip(ends[np.isfinite(ends)], least - span / 4, most + span / 4)
    return float(ends.min() - span / 25), float(ends.max() + span / 25)


def _pooled(estimates: tuple[Estimates, ...], *names: str) -> list[Array]:
    return [np.concatenate([np.ravel(getattr(one, name)) for one in estimates]) for name in names]


def set_scale(ax: Axes, limits: tuple[float, float], label: str, *, axis: str = "x") -> None:
    """Fix and label the axis of the values, widening a scale that an earlier plot has set."""
    free = ax.get_autoscalex_on() if axis == "x" else ax.get_autoscaley_on()
    if not free:
        before = ax.get_xlim() if axis == "x" else ax.get_ylim()
        limits = (min(*before, *limits), max(*before, *limits))
    ax.set(**{f"{axis}lim": limits, f"{axis}label": label})


def draw_curve(
    ax: Axes,
    position: Any,
    estimates: Estimates,
    *,
    axis: str = "x",
    color: Any = BLUE,
    interval: bool = True,
    **line: Any,
) -> None:
    """Draw a line in the band of its interval. ``axis`` carries the values; set its scale first."""
    position = np.atleast_1d(np.asarray(position, dtype=float))
    value, low, high = _drawable(ax, estimates, axis)
    if interval:
        _shade(ax, position, low, high, axis, color)
        alone = _isolated(~np.isnan(low))
        _bars(ax, position[alone], low[alone], high[alone], axis, color)
    few = np.isfinite(value).sum() <= _FEW_POINTS
    look = {"linewidth": 1.4, "marker": "o", "markersize": 3.5 if few else 2.5, **line}
    curve = ax.plot(*_xy(value, position, axis), color=color, **look)[0]

    def trim(_: object = None) -> None:
        # Lines out to wild values and back would hide the rest; arrows stand for them.
        lowest, highest = sorted(_limits(ax, axis))
        inside = (estimates.value >= lowest) & (estimates.value <= highest)
        curve.set_data(*_xy(np.where(inside, estimates.value, np.nan), position, axis))
        curve.set_markevery(list(inside if few else _isolated(inside)))

    trim()
    ax.callbacks.connect(f"{axis}lim_changed", trim)
    _mark_doubts(ax, position, estimates, axis, color)


def _isolated(mask: Array) -> Array:
    padded = np.pad(mask, 1)
    return mask & ~padded[:-2] & ~padded[2:]


def draw_points(
    ax: Axes,
    position: Any,
    estimates: Estimates,
    *,
    axis: str = "x",
    color: Any = BLUE,
    interval: bool = True,
    **line: Any,
) -> None:
    """Draw separate points with error bars. Set the scale of ``axis`` first."""
    position = np.atleast_1d(np.asarray(position, dtype=float))
    value, low, high = _drawable(ax, estimates, axis)
    if interval:
        _bars(ax, position, low, high, axis, color)
    look = {"marker": "o", "markersize": 4.5 if value.size <= _FEW_POINTS else 2.5, **line}
    ax.plot(*_xy(value, position, axis), color=color, **{**look, "linestyle": "none"})
    _mark_doubts(ax, position, estimates, axis, color)


def draw_layers(
    ax: Axes,
    top: Any,
    base: Any,
    estimates: Estimates,
    *,
    color: Any = BLUE,
    interval: bool = True,
    **line: Any,
) -> None:
    """Draw a bar from top to base at each value, in the box of its interval. Set xlim first."""
    top, base = (np.atleast_1d(np.asarray(end, dtype=float)) for end in (top, base))
    value, low, high = _drawable(ax, estimates, "x")

    def apart(first: Array, second: Array) -> Array:
        return np.column_stack([first, second, np.full(first.shape, np.nan)]).ravel()

    depth = apart(top, base)
    if interval:
        _shade(ax, depth, apart(low, low), apart(high, high), "x", color)
    look = {"linewidth": 2.0, "solid_capstyle": "butt", **line}
    ax.plot(apart(value, value), depth, color=color, **look)
    _mark_doubts(ax, (top + base) / 2, estimates, "x", color)


def _limits(ax: Axes, axis: str) -> tuple[float, float]:
    return ax.get_xlim() if axis == "x" else ax.get_ylim()


def _xy(value: Array, position: Array, axis: str) -> tuple[Array, Array]:
    return (value, position) if axis == "x" else (position, value)


def _drawable(ax: Axes, estimates: Estimates, axis: str) -> list[Array]:
    """Pull infinite and huge values in to where the renderer can take them."""
    low, high = sorted(_limits(ax, axis))
    reach = _REACH * (high - low)
    parts = (estimates.value, estimates.low, estimates.high)
    return [np.clip(part, low - reach, high + reach) for part in parts]


def _shade(ax: Axes, position: Array, low: Array, high: Array, axis: str, color: Any) -> None:
    """Shade an interval. Several share the ink of one, or their overlap would hide the lines."""
    if np.isnan(low).all():
        return
    fill = ax.fill_betweenx if axis == "x" else ax.fill_between
    fill(position, low, high, color=color, linewidth=0, gid=INTERVAL_KEY, label=INTERVAL_KEY)
    shades = [each for each in ax.collections if each.get_gid() == INTERVAL_KEY]
    for shade in shades:
        shade.set_alpha(max(0.2 / len(shades) ** 0.7, 0.08))


def _bars(ax: Axes, position: Array, low: Array, high: Array, axis: str, color: Any) -> None:
    if position.size:
        bars = ax.hlines if axis == "x" else ax.vlines
        bars(position, low, high, color=color, linewidth=1.2, alpha=0.55)


def _mark_doubts(ax: Axes, position: Array, estimates: Estimates, axis: str, color: Any) -> None:
    """Cross out flagged values, and point to values off the scale from its edge."""
    value, flagged = estimates.value, estimates.flagged
    cross: dict[str, Any] = {"marker": "x", "markersize": 4.5, "markeredgewidth": 0.9}
    crosses = ax.plot([], [], linestyle="none", color=INK, gid=FLAGGED_KEY, zorder=4, **cross)[0]
    arrows = [
        ax.plot([], [], marker, color=color, markersize=5, gid=OFF_SCALE_KEY, zorder=3)[0]
        for marker in ("<>" if axis == "x" else "v^")
    ]
    # The marks follow the scale, because the user or a later plot may change it.
    ax.update_datalim(
        np.column_stack(_xy(position, position, axis))[np.isfinite(position)],
        updatex=axis != "x",
        updatey=axis == "x",
    )

    def place(_: object = None) -> None:
        low, high = sorted(_limits(ax, axis))
        margin = 0.012 * (high - low)
        # A flagged level without a value, such as a dead one, is marked at the low edge.
        shown = np.select([~(value >= low), value > high], [low + margin, high - margin], value)
        marks = [(crosses, flagged), (arrows[0], value < low), (arrows[1], value > high)]
        for artist, which in marks:
            artist.set_data(*_xy(shown[which], position[which], axis))
            artist.set_label(artist.get_gid() if which.any() else "_nolegend_")

    place()
    ax.callbacks.connect(f"{axis}lim_changed", place)
