"""Pictures of offset and repeated surveys: the rays, the rose, the change, and Qp/Qs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.display import intervals, style
from xqattn.display.choose import one_gather
from xqattn.display.layer_plots import frame_layers, name_layers
from xqattn.display.series import Family
from xqattn.display.truth import draw_truth
from xqattn.modelling.rays import Profile, layer_legs
from xqattn.processing.geometry import offset_and_tvd, source_depth

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS, _MOST_RAYS, _MOST_ROSES = 6000, 40, 12
_USE_LOOKS = {
    "used": (style.BLUE, "o"),
    "wide_angle": (style.ORANGE, "o"),
    "grazing_ray": (style.PURPLE, "D"),
    "dead": (style.INK, "x"),
    "above_the_layers": (style.GREY, "."),
    "moved_source": (style.GREEN, "s"),
    "off_the_ray": (style.VERMILION, "^"),
    "unlike_neighbours": (style.VERMILION, "x"),
    "doubtful_pick": (style.GREEN, "v"),
}


def rays(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw the velocity model, some rays, and every trace by whether it was used."""
    _require(ds, "trace_use", "a fit along rays: interval_q(method='rays') on a VSP with offset")
    ds = ds.drop_dims("frequency", errors="ignore")
    pooled = [str(dim) for dim in ds["trace_use"].dims if dim not in ds["flag"].dims]
    ds, shown = one_gather(ds, [*pooled, "layer"])
    metres, use = metres_per_unit(ds), ds["trace_use"].transpose(..., "depth")
    offset, tvd, start = (
        part.variable.set_dims(dict(use.sizes)).values.reshape(-1, ds.sizes["depth"])
        for part in (*offset_and_tvd(ds), source_depth(ds))
    )
    codes = use.values.reshape(offset.shape)
    base = np.maximum.accumulate(np.nan_to_num(np.fmax.reduce(tvd, axis=0)))
    top, velocity = np.append(0, base[:-1]), ds["model_velocity"].values
    known = np.isfinite(velocity) & (base > top)

    def frame(ax: Axes) -> None:
        style.point_down(ax, style.unit_label(ds["depth"], "true vertical depth"))
        ax.set_ylim(
            1.03 * base[-1] / metres, min(start.min(), 0) / metres - 0.02 * base[-1] / metres
        )
        if ds.sizes.get("layer", 1) <= _MOST_RAYS and "resolution" not in ds:
            ax.grid(False, axis="y")
            for edge in np.atleast_1d(ds["top_tvd"].values):
                ax.axhline(edge, color=style.GREY, linewidth=0.6, zorder=1)

    def paint_velocity(ax: Axes) -> None:
        steps = np.column_stack([top, base]).ravel() / metres
        ax.plot(np.repeat(velocity, 2), steps, color=style.INK, linewidth=1.2)
        ax.set_xlabel("Velocity (m/s)")
        ax.locator_params(axis="x", nbins=3)
        frame(ax)

    def paint_rays(ax: Axes) -> None:
        if known.any() and (codes == 0).any():
            model, used = Profile(top[known], velocity[known]), codes == 0
            _draw_rays(ax, model, start[used], tvd[used], offset[used], metres)
        _mark_traces(ax, offset / metres, tvd / metres, codes, use.attrs)
        ax.set_xlabel(style.unit_label(ds["depth"], "distance from the source"))
        style.set_title(ax, f"{np.sum(codes == 0):,} of {codes.size:,} traces used", shown)
        style.add_legend(ax, below=True, ncols=2)
        frame(ax)

    layout: dict[str, Any] = {"main": 1, "share_y": True, "widths": [1, 3]}
    return style.draw_panels(ax, [paint_velocity, paint_rays], size=(8, 5.8), **layout)


def _draw_rays(
    ax: Axes, model: Profile, start: Array, tvd: Array, offset: Array, metres: float
) -> None:
    """Draw the rays to an even choice of these traces."""
    order = np.lexsort((tvd, offset.round(-1)))
    chosen = order[np.unique(np.linspace(0, order.size - 1, _MOST_RAYS).round().astype(int))]
    thickness, secant = layer_legs(model, start[chosen], tvd[chosen], offset[chosen])
    legs = np.pad([thickness * np.sqrt(secant**2 - 1), thickness], ((0, 0), (0, 0), (1, 0)))
    across, down = np.cumsum(legs, axis=-1) / metres
    look: dict[str, Any] = {"color": style.SKY, "linewidth": 0.6, "zorder": 1.5}
    ax.plot(across.T, down.T + start[chosen] / metres, **look)[0].set_label("ray")


def _mark_traces(ax: Axes, offset: Array, tvd: Array, codes: Array, attrs: dict[Any, Any]) -> None:
    size = 3.0 if codes.size <= _MOST_MARKS else 1.5
    for code, name in zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True):
        if count := int(np.count_nonzero(codes == code)):
            some = slice(None, None, max(count // _MOST_MARKS, 1) | 1)
            color, marker = _USE_LOOKS.get(name, (style.INK, "+"))
            rare = count < codes.size / 20
            look: dict[str, Any] = {"color": color, "ms": 5 if rare else size, "zorder": 2 + rare}
            label = f"{name.replace('_', ' ')} ({count:,})"
            ax.plot(
                offset[codes == code][some], tvd[codes == code][some], marker, label=label, **look
            )


def rose(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw 1/Q against azimuth for each layer: the shots, the fit, and its axis if significant."""
    _require(ds, "shot_inverse_q", "the whole result of azimuthal_q")
    ds = ds.drop_dims("depth", errors="ignore")
    ds = ds if "layer" in ds.dims else ds.expand_dims("layer")
    pooled = [str(dim) for dim in ds["shot_inverse_q"].dims if dim not in ds["flag"].dims]
    ds, shown = one_gather(ds, [*pooled, "layer"])
    count = min(ds.sizes["layer"], _MOST_ROSES)
    # Of many layers, the most anisotropic are drawn.
    chosen = np.sort(np.argsort(ds["p_value"].values)[:count])
    columns = count if count <= 4 else 3 + (count not in (5, 6, 9))
    panels: list[Axes] = []

    def paint(layer: int, ax: Axes) -> None:
        _paint_rose(ax, ds.isel(layer=layer), shown if layer == chosen[0] else "")
        panels.append(ax)

    size = (max(2.9 * columns, 4), 3.2 * -(-count // columns) + 0.9)
    drawn = style.draw_panels(ax, [partial(paint, k) for k in chosen], size=size, columns=columns)
    style.add_legend(panels[-1], *panels[:-1], below=True)
    return drawn


def _paint_rose(ax: Axes, layer: xr.Dataset, shown: str) -> None:
    def draw(azimuth: Any, radius: Any, *marker: str, **look: Any) -> None:
        turn, radius = np.radians(azimuth), np.maximum(radius, 0)
        ax.plot(radius * np.sin(turn), radius * np.cos(turn), *marker, **look)

    size, axis, lean = (float(layer[name]) for name in ("anisotropy", "axis", "one_sided"))
    around, mean = np.linspace(0, 360, 181), 1e3 * float(layer["ca"] / layer["delta_t"])
    second = 1e3 * size * np.cos(2 * np.radians(around - axis))
    first = 1e3 * lean * np.cos(np.radians(around - float(layer["one_sided_azimuth"])))
    shots = 1e3 * layer["shot_inverse_q"].values.ravel()
    reach = 1.15 * np.nanmax([*(mean + second + first), *np.minimum(shots, 4 * abs(mean)), mean, 1])
    draw(around, mean, color=style.GREY, linestyle="--", linewidth=0.9, label="mean")
    draw(around, mean + second + first, color=style.SKY, linewidth=1.0, label="with cos φ")
    draw(around, mean + second, color=style.BLUE, label="cos 2φ term")
    dots: dict[str, Any] = {"color": style.INK, "ms": 4 if shots.size < 60 else 2}
    draw(layer["shot_azimuth"].values.ravel(), shots, "o", label="shot", **dots)
    finding = "no significant axis" if np.isfinite(size) else "unresolved"
    if size > Z95 * layer["anisotropy_std"]:
        margin = Z95 * float(layer["axis_std"])
        for end in (axis, axis + 180):
            turn = np.radians(np.linspace(end - margin, end + margin, 20))
            x, y = (np.append(0, reach * side(turn)) for side in (np.sin, np.cos))
            ax.fill(x, y, color=style.VERMILION, alpha=0.2, linewidth=0)
        draw([axis, axis + 180], reach, color=style.VERMILION, linewidth=1.0, label="axis")
        finding = f"axis {axis:.0f}° ± {max(margin, 0.1):.2g}°"
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set(xlabel="1000 / Q, to the east", ylabel="to the north")
    span = f"{float(layer['top']):.0f} to {float(layer['base']):.0f} {layer['top'].attrs['units']}"
    style.set_title(
        ax, layer["formation"].item() if "formation" in layer.coords else "", span, shown
    )
    doubt = ", flagged" if layer["flag"] and np.isfinite(size) else ""
    ax.set_title(f"{ax.get_title('left')}\n{finding}{doubt}", loc="left", fontsize="medium")


def change(
    ds: xr.Dataset, *, ax: style.Target = None, truth: ArrayLike | None = None
) -> style.Drawn:
    """Draw the change of 1/Q and of traveltime against depth. ``truth`` is one change a layer."""
    _require(ds, "change", "the result of q_change")
    family = Family.read(ds, "layer", "change")

    def estimates(name: str, member: xr.Dataset) -> intervals.Estimates:
        value, margin = 1e3 * member[name], 1e3 * Z95 * member[f"{name}_std"]
        return intervals.Estimates.of(value, value - margin, value + margin, member["flag"])

    def paint_change(ax: Axes) -> None:
        _paint_layers(ax, family, partial(estimates, "change"), "Change of 1000 / Q", 0)
        draw_truth(ax, None if truth is None else 1e3 * np.asarray(truth), "q", family.ds)
        name_layers(ax, family.ds)
        style.set_title(ax, "Since the baseline", family.shown)
        style.add_legend(ax, below=True)
        family.add_key(ax)

    def paint_delay(ax: Axes) -> None:
        _paint_layers(ax, family, partial(estimates, "delay"), "Delay across the layer (ms)", 0)

    painters = [paint_change, paint_delay]
    return style.draw_panels(ax, painters, size=(7.5, 5.5), share_y=True, widths=[1.5, 1])


def ratio(
    ds: xr.Dataset, *, ax: style.Target = None, truth: ArrayLike | None = None
) -> style.Drawn:
    """Draw Qp/Qs by layer in its 95% interval."""
    _require(ds, "q_ratio", "the result of q_ratio")
    family = Family.read(ds, "layer", "q_ratio")

    def paint(ax: Axes) -> None:
        _paint_layers(ax, family, partial(intervals.q_estimates, name="q_ratio"), "Qp / Qs", 1)
        draw_truth(ax, truth, "q", family.ds)
        name_layers(ax, family.ds)
        style.set_title(ax, family.shown)
        style.add_legend(ax, below=True)
        family.add_key(ax)

    return style.draw_panels(ax, [paint], size=(4.7, 5.5))


def _paint_layers(
    ax: Axes,
    family: Family,
    estimates_of: Callable[[xr.Dataset], intervals.Estimates],
    label: str,
    neutral: float,
) -> None:
    """Draw a value by layer, on a scale that holds the ``neutral`` one and every sound value."""
    estimates = [estimates_of(member) for member in family.members]
    sound = [part[~one.flagged] for one in estimates for part in (one.value, one.low, one.high)]
    ends = np.concatenate(sound if sum(map(len, sound)) else [one.value for one in estimates])
    ends = np.r_[0, neutral, ends[np.isfinite(ends)]]
    room = 0.08 * np.ptp(ends) or 1.0
    intervals.set_scale(ax, (ends.min() - room, ends.max() + room), label)
    ax.axvline(neutral, color=style.GREY, linewidth=0.8)
    for values, look in zip(estimates, family.looks(ax, None, None), strict=True):
        intervals.draw_layers(ax, family.ds["top"], family.ds["base"], values, **look)
    frame_layers(ax, family.ds)


def _require(ds: xr.Dataset, name: str, source: str) -> None:
    if name not in ds:
        raise InputError(f"This picture needs {source}.")


KINDS: dict[str, Callable[..., style.Drawn]] = {
    "rays": rays,
    "rose": rose,
    "change": change,
    "ratio": ratio,
}
#: The variables that tell which of these pictures a result is for.
TELLING_VARIABLES = {"shot_inverse_q": "rose", "change": "change", "q_ratio": "ratio"}
