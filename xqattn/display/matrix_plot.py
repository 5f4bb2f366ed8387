"""Every pair at once, as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.options import one_of
from xqattn.display import intervals, style
from xqattn.display.choose import first_of, loaded
from xqattn.display.images import draw_image
from xqattn.display.series import result_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 600
_DIMS = ("depth", "ref_depth")


def matrix(ds: xr.Dataset, *, ax: style.Target = None, var: str = "q") -> style.Drawn:
    """Draw a variable of all pairs in colour. Flagged pairs are grey."""
    on_pairs = [str(name) for name, array in ds.data_vars.items() if set(_DIMS) <= set(array.dims)]
    if not on_pairs:
        raise InputError("The matrix needs a result on ref_depth and depth: use pairs='all'.")
    ds = ds[list({one_of("var", var, on_pairs), "flag", "q_high"} & set(on_pairs))]
    ds, shown = first_of(ds, [dim for dim in ds.dims if dim not in _DIMS])
    steps = {dim: slice(None, None, -(-ds.sizes[dim] // _MOST_LEVELS)) for dim in _DIMS}
    ds = loaded(ds.isel(steps)).sortby(list(_DIMS)).transpose(*_DIMS)
    found = intervals.q_estimates(ds, var)
    label = {"q": intervals.Q_LABEL, "ca": intervals.CA_LABEL}.get(var, style.unit_label(ds[var]))
    values = found.value * (1e3 if var == "ca" else 1)
    sound = values[np.isfinite(values) & ~found.flagged]
    limits = np.quantile(sound, [0.02, 0.98]) if sound.size else np.array([0.0, 1.0])
    if var == "q" and limits[0] < (most := intervals.q_limits(found)[1]):
        limits[1] = min(limits[1], most)
    # Q's long tail would leave most pairs in the darkest colours of a linear scale.
    logarithmic = var == "q" and 0 < 3 * limits[0] < limits[1]

    def paint(ax: Axes) -> None:
        from matplotlib import ticker

        x, y = ds["ref_depth"].values, ds["depth"].values
        look = {"interpolation": "nearest", "empty": "none"}
        scale = {"cmap": style.SEQUENTIAL, "vmin": limits[0], "vmax": limits[1]}
        scale["norm"] = "log" if logarithmic else "linear"
        drawn = draw_image(ax, x, y, np.where(found.flagged, np.nan, values), **scale, **look)
        bar = style.add_colorbar(ax, drawn, label, extend="both")
        if logarithmic:
            bar.set_ticks(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
            bar.ax.yaxis.set_major_formatter("{x:g}")
            bar.minorticks_off()
        if found.flagged.any():
            grey = np.where(found.flagged, 0.35, np.nan)
            draw_image(ax, x, y, grey, cmap="Greys", vmin=0, vmax=1, **look)
            share = found.flagged.sum() / (found.flagged | np.isfinite(values)).sum()
            ax.plot([], [], "s", color="#B5B5B5", label=f"flagged ({share:.0%} of pairs)")
        ax.set_xlabel(style.unit_label(ds["ref_depth"], "depth of the upper level"))
        style.point_down(ax, style.unit_label(ds["depth"], "depth of the lower level"))
        style.set_title(ax, result_title(ds), ds.attrs.get("well"), shown)
        style.add_legend(ax, loc="upper right")

    return style.draw_panels(ax, [paint], size=(6.6, 5.5))
