"""Pictures of what ``intrinsic_q`` fitted: the traces, and the impedance that explains them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.display import style
from xqattn.display.choose import one_gather
from xqattn.display.layer_plots import frame_layers, name_layers
from xqattn.modelling.calibration import LogColumn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEGA = 1e-6


def fit(ds: xr.Dataset, *, ax: style.Target = None, clip: float = 0.25) -> style.Drawn:
    """Draw the recorded and the fitted traces, aligned on the picks, and their difference.

    The colours of all three end at ``clip`` times each recorded trace's peak.
    """
    ds, shown = _one(ds, ["data", "model", "residual"], ("depth", "lag"))
    known = ds["data"].notnull()
    if not known.any():
        raise InputError("This gather has no fit to draw. Its flag says why.")
    ds = ds.isel(lag=known.any("depth"))
    # Dense levels are thinned, which leaves gaps that are no fault.
    if ds.sizes["depth"] > 400:
        ds = ds.isel(depth=known.any("lag"))

    def painter(name: str, title: str) -> style.Painter:
        def paint(ax: Axes) -> None:
            look: dict[str, Any] = {"vmin": -clip, "vmax": clip, "rasterized": True}
            values = ds[name].transpose("depth", "lag")
            mesh = ax.pcolormesh(1e3 * ds["lag"], ds["depth"], values, cmap=style.DIVERGING, **look)
            ax.set_xlabel("Time from the pick (ms)")
            ax.set_facecolor(style.GREY)
            frame_layers(ax, ds)
            ax.grid(False)
            style.set_title(ax, title, shown if name == "data" else "")
            if name == "residual":
                style.add_colorbar(ax, mesh, "Share of the recorded peak", extend="both")

        return paint

    titles = {"data": "Data", "model": "Model", "residual": "Data less model"}
    painters = [painter(name, title) for name, title in titles.items()]
    return style.draw_panels(ax, painters, size=(10.5, 5.5), main=2, share_y=True)


def impedance(
    ds: xr.Dataset, *, ax: style.Target = None, logs: xr.Dataset | None = None
) -> style.Drawn:
    """Draw the impedance that the fit found, over that of ``logs`` or of an earth if given."""
    ds, shown = _one(ds, ["impedance", "depth_shift"], ("impedance_depth",))
    depth = ds["impedance_depth"].values

    def paint(ax: Axes) -> None:
        if logs is not None:
            metres = METRES_PER[ds["impedance_depth"].attrs["units"]]
            on_logs = (depth + np.nan_to_num(ds["depth_shift"].values)) * metres
            ax.plot(_MEGA * _logged(logs, on_logs), depth, color=style.GREY, lw=0.6, label="logs")
        ax.plot(_MEGA * ds["impedance"], depth, color=style.BLUE, linewidth=1.1, label="found")
        ax.set_xlabel("Impedance (10⁶ kg/m²/s)")
        frame_layers(ax, ds)
        name_layers(ax, ds)
        style.set_title(ax, "Impedance that explains the waves", shown)
        if logs is not None:
            style.add_legend(ax, below=True)

    return style.draw_panels(ax, [paint], size=(4.5, 6.5))


def _logged(logs: xr.Dataset, metres: Array) -> Array:
    """Return the logs' impedance about these evenly spaced depths, and NaN beyond their ends."""
    column, half = LogColumn.from_logs(logs), (metres[1] - metres[0]) / 2
    values = np.exp(column.backus(np.append(metres - half, metres[-1] + half))[1])
    return np.where((metres >= column.span[0]) & (metres <= column.span[1]), values, np.nan)


def _one(ds: xr.Dataset, names: list[str], dims: tuple[str, ...]) -> tuple[xr.Dataset, str]:
    if not set(names) <= set(ds.data_vars) or not {"layer", *dims} <= set(ds.dims):
        raise InputError(
            "This picture needs the whole result of ds.attn.intrinsic_q(evidence=True)."
        )
    return one_gather(ds[[*names, "q"]], ("layer", *dims))


KINDS: dict[str, Callable[..., style.Drawn]] = {"fit": fit, "impedance": impedance}
