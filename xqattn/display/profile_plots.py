"""Pair results: Q and CA against depth, and methods side by side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.display import intervals, style
from xqattn.display.intervals import Estimates
from xqattn.display.series import MEDIAN_LOOK, Family, result_title, series_name
from xqattn.display.truth import Truth, draw_truth, truth_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATES = {"q": intervals.q_estimates, "ca": intervals.ca_estimates}
_LIMITS = {"q": intervals.q_limits, "ca": intervals.bulk_limits}
_LABELS = {"q": intervals.Q_LABEL, "ca": intervals.CA_LABEL}


def profile(
    names: Sequence[str],
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    truth: Truth = None,
    label: str | None = None,
    color: Any = None,
) -> style.Drawn:
    """Draw Q and CA against depth, each in its 95% interval."""
    family = Family.read(ds, _along(ds), names[0])
    names = [name for name in names if name in ds]

    def paint(name: str, ax: Axes) -> None:
        paint_profile(ax, family, name, truth=truth, label=label, color=color)
        if name == names[0]:
            style.set_title(ax, result_title(family.ds), family.shown)
            style.add_legend(ax, below=True)
        else:
            style.set_title(ax, ds.attrs.get("well"))
        if name == names[-1] or len(ax.figure.axes) == 1:
            family.add_key(ax)

    size = (1.0 + 3.4 * len(names), 5.5)
    return style.draw_panels(ax, [partial(paint, n) for n in names], size=size, share_y=True)


def _along(ds: xr.Dataset) -> str:
    if "depth" not in ds.coords:
        raise InputError("This picture needs a result by depth or by pair, such as ds.attn.srm().")
    return str(ds["depth"].dims[0]) if ds["depth"].ndim else "depth"


def paint_profile(
    ax: Axes,
    family: Family,
    name: str,
    *,
    truth: Truth = None,
    label: str | None = None,
    color: Any = None,
) -> None:
    """Draw ``q`` or ``ca`` of every member of a family on one panel."""
    estimates = [_ESTIMATES[name](member) for member in family.members]
    limits = _LIMITS[name](*estimates)
    intervals.set_scale(ax, limits, _LABELS[name])
    if known := truth_estimates(truth, name, family.ds):
        intervals.set_scale(ax, _LIMITS[name](*known), _LABELS[name])
    if name == "ca":
        ax.axvline(0, color=style.GREY, linewidth=0.8)
    depth = family.ds["depth"]
    upper = family.ds.coords.get("ref_depth", xr.DataArray(np.nan))
    steps = "pair" in depth.dims or family.ds.attrs.get("method") == "to_interval"
    moving = "depth" in upper.dims and not steps
    style.point_down(
        ax, style.unit_label(depth, "depth of the pair's middle" if moving else "depth")
    )
    looks = family.looks(ax, label or ("estimate" if known and not family.dim else None), color)
    for member, values, look in zip(family.members, estimates, looks, strict=True):
        if steps:
            intervals.draw_layers(ax, member["ref_depth"], depth, values, **look)
        elif moving:
            intervals.draw_curve(ax, (member["ref_depth"] + depth) / 2, values, **look)
        else:
            intervals.draw_curve(ax, depth, values, **look)
    if family.is_graded and family.dim != "ref_depth" and not (steps or moving):
        median = Estimates.of(family.median(name) * (1e3 if name == "ca" else 1))
        intervals.draw_curve(ax, depth, median, **MEDIAN_LOOK)
    if upper.ndim == 0 and upper > 0:
        ax.axhline(float(upper), color=style.GREY, linewidth=0.8, linestyle=":")
    draw_truth(ax, truth, name, family.ds)


def methods(ds: xr.Dataset, *, ax: style.Target = None, truth: Truth = None) -> style.Drawn:
    """Give each method a panel of Q on one scale, with the other methods behind it in grey."""
    if "method" not in ds.dims:
        raise InputError("The data have no method dim. Make one with ds.attn.compare().")
    from matplotlib.axes import Axes

    family = Family.read(ds, _along(ds))
    if isinstance(ax, Axes) or family.dim is None:
        return profile(("q",), ds, ax=ax, truth=truth)
    everyone = [intervals.q_estimates(member) for member in family.members]
    limits = intervals.q_limits(*everyone, *truth_estimates(truth, "q", family.ds))
    painted: list[Axes] = []

    def paint(index: int, ax: Axes) -> None:
        member = family.members[index]
        ax.set_xlim(limits)
        if member["depth"].dims == ("depth",) and member["ref_depth"].ndim == 0:
            for other in everyone[:index] + everyone[index + 1 :]:
                inside = np.where(
                    (other.value > 0) & (other.value < limits[1]), other.value, np.nan
                )
                ax.plot(inside, member["depth"], color=style.GREY, linewidth=0.6, alpha=0.45)
        paint_profile(ax, Family(member, None, ""), "q", truth=truth)
        ax.set_xlim(limits)
        style.set_title(ax, series_name(member["method"]), family.shown * (index == 0))
        painted.append(ax)
        if index == len(everyone) - 1:
            style.add_legend(*painted[::-1], below=True, ncols=1)

    count = len(everyone)
    rows = -(-count // 5)
    columns = -(-count // rows)
    size = (1.0 + 2.0 * max(columns, 3), 5.2 if rows == 1 else 3.8 * rows)
    painters = [partial(paint, index) for index in range(count)]
    return style.draw_panels(ax, painters, size=size, share_y=True, columns=columns)


def points(ds: xr.Dataset, *, ax: style.Target = None, truth: float | None = None) -> style.Drawn:
    """Draw the estimates of a single pair or layer, one row for each method, shot or run."""
    if "q" not in ds:
        raise InputError("This picture needs a result with q. Run an estimator first.")
    ds = ds.drop_dims([dim for dim in ds.dims if dim not in ds["q"].dims])
    dims = sorted(map(str, ds["q"].dims), key=lambda dim: -ds.sizes[dim])
    dim = dims[0] if dims else "estimate"
    family = Family.read(ds, dim)
    labels = family.ds[dim]

    def paint(ax: Axes) -> None:
        estimates = [intervals.q_estimates(member) for member in family.members]
        known = [] if truth is None else [Estimates.of(truth)]
        intervals.set_scale(ax, intervals.q_limits(*estimates, *known), intervals.Q_LABEL)
        numbered = labels.dtype.kind in "fiu" and labels.size > 12
        rows = labels.values if numbered else np.arange(labels.size)
        step = float(np.ptp(rows)) / max(labels.size - 1, 1) or 1.0
        shifts = 0.6 * step * ((np.arange(len(estimates)) + 0.5) / len(estimates) - 0.5)
        for values, shift, look in zip(
            estimates, shifts, family.looks(ax, None, None), strict=True
        ):
            intervals.draw_points(ax, rows + shift, values, **{**look, "interval": True})
        if not numbered:
            ax.set_yticks(rows, [style.plain(series_name(one)) if dims else "" for one in labels])
            ax.set_ylim(-0.6, labels.size - 0.4)
        if truth is not None:
            ax.axvline(truth, color=style.INK, linestyle="--", linewidth=1.1, label="truth")
        style.point_down(ax, style.unit_label(labels, dim) if numbered else "")
        style.set_title(ax, result_title(family.ds), family.shown)
        style.add_legend(ax, below=True)
        family.add_key(ax)

    return style.draw_panels(ax, [paint], size=(6.0, min(1.9 + 0.32 * labels.size, 5.5)))
