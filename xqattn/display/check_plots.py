"""Pictures by which to judge a layer result: its evidence, its two halves and the sonic drift."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.results import Z95
from xqattn.display import intervals, style
from xqattn.display.choose import one_gather
from xqattn.display.layer_plots import frame_layers, name_layers
from xqattn.display.truth import Truth, draw_truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVIDENCE = "ds.attn.interval_q(layers, evidence=True)"
# In dB: the range of the spectra, and the most that the residuals show.
_RANGE, _WORST = 40.0, 6.0


def evidence(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw each level's CA beside the fitted layers, and what those leave of it."""
    ds, shown = _one(ds, "level_ca", _EVIDENCE, ("layer", "depth"))
    depth, used = ds["depth"].values, ds["level_used"].values > 0
    ca, line, margin = (1e3 * ds[name].values for name in ("level_ca", "fitted_ca", "level_ca_std"))
    size = 3.0 if depth.size <= 300 else 1.0

    def paint(ax: Axes, values: Any, fitted: Any, label: str) -> None:
        look: dict[str, Any] = {"fmt": "o", "ms": size, "elinewidth": 0.6, "color": style.BLUE}
        ax.errorbar(values[used], depth[used], xerr=Z95 * margin[used], label="level", **look)
        ax.plot(fitted, depth, color=style.INK, linewidth=1.4, label="fitted layers")
        if (left := ~used & np.isfinite(values)).any():
            near = np.clip(values[left], *ax.get_xlim())
            ax.plot(near, depth[left], "x", color=style.VERMILION, label="left out")
        ax.set_xlabel(label)
        frame_layers(ax, ds)

    def paint_ca(ax: Axes) -> None:
        paint(ax, ca, line, "Cumulative attenuation (ms)")
        style.set_title(ax, "Each level, with its 95% interval", shown)
        style.add_legend(ax, below=True)

    painters = [paint_ca, lambda ax: paint(ax, ca - line, 0 * line, "Level less fit (ms)")]
    return style.draw_panels(ax, painters, size=(7.5, 5.5), share_y=True, widths=[1.6, 1])


def residuals(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw the recorded and the fitted spectra by depth, and their ratio."""
    ds, shown = _one(ds, "residual_spectrum", _EVIDENCE, ("layer", "depth", "frequency"))
    if (heard := np.flatnonzero(ds["data_spectrum"].notnull().any("depth"))).size:
        ds = ds.isel(frequency=slice(heard[0], heard[-1] + 1))

    def painter(name: str, title: str, colors: str, limits: tuple[float, float]) -> style.Painter:
        def paint(ax: Axes) -> None:
            values = ds[name].transpose("depth", "frequency")
            look: dict[str, Any] = {"vmin": limits[0], "vmax": limits[1], "rasterized": True}
            mesh = ax.pcolormesh(ds["frequency"], ds["depth"], values, cmap=colors, **look)
            ax.set_xlabel("Frequency (Hz)")
            ax.set_facecolor(style.PALE)
            frame_layers(ax, ds)
            style.set_title(ax, title, shown if name == "data_spectrum" else "")
            style.add_colorbar(ax, mesh, "dB", location="bottom", aspect=20)

        return paint

    painters = [
        painter("data_spectrum", "Data", style.SEQUENTIAL, (-_RANGE, 0)),
        painter("model_spectrum", "Model", style.SEQUENTIAL, (-_RANGE, 0)),
        painter("residual_spectrum", "Data over model", style.DIVERGING, (-_WORST, _WORST)),
    ]
    return style.draw_panels(ax, painters, size=(9.5, 5.5), main=2, share_y=True)


def halves(ds: xr.Dataset, *, ax: style.Target = None, truth: Truth = None) -> style.Drawn:
    """Draw Q from the odd and from the even levels, and their difference in standard errors."""
    ds, shown = _one(ds, "z_score", "ds.attn.halves(layers)", ("layer",))

    def paint_score(ax: Axes) -> None:
        score, middle = ds["z_score"].values, (ds["top"] + ds["base"]).values / 2
        reach = float(np.clip(1.15 * np.abs(np.nan_to_num(score)).max(), 3, 10))
        ax.axvspan(-Z95, Z95, color=style.PALE, label="19 in 20 lie here")
        ax.axvline(0, color=style.GREY, linewidth=0.8)
        colors = np.where(ds["agree"], style.INK, style.VERMILION)
        ax.scatter(np.clip(score, -0.97 * reach, 0.97 * reach), middle, c=colors, zorder=3)
        ax.set(xlim=(-reach, reach), xlabel="Odd less even 1/Q, in standard errors")
        frame_layers(ax, ds)
        style.add_legend(ax, below=True)

    series = {"q_odd": ("odd levels", style.BLUE), "q_even": ("even levels", style.ORANGE)}
    title = (f"Halves of {ds.attrs.get('checked', 'the fit')}", shown)
    painters = [_q_painter(ds, series, title, truth), paint_score]
    return style.draw_panels(ax, painters, size=(7.5, 5.5), share_y=True, widths=[1.4, 1])


def drift(ds: xr.Dataset, *, ax: style.Target = None, truth: Truth = None) -> style.Drawn:
    """Draw the drift between VSP and sonic times, and the Q that it gives."""
    ds, shown = _one(ds, "drift_fitted", "ds.attn.drift_q(logs, layers)", ("layer", "depth"))

    def paint_drift(ax: Axes) -> None:
        curves: dict[str, dict[str, Any]] = {
            "drift": {"label": "level", "color": style.BLUE, "marker": ".", "linestyle": ""},
            "drift_fitted": {"label": "fitted", "color": style.INK},
            "drift_scattering": {"label": "thin beds alone", "color": style.ORANGE},
        }
        for name, look in curves.items():
            ax.plot(1e3 * ds[name], ds["depth"], **look)
        ax.set_xlabel("VSP time less sonic time (ms)")
        frame_layers(ax, ds)
        style.set_title(ax, "Drift", shown)
        style.add_legend(ax, below=True)

    paint_q = _q_painter(ds, {"q": ("from drift", style.BLUE)}, ("Q from drift",), truth)
    return style.draw_panels(ax, [paint_drift, paint_q], size=(7.5, 5.5), share_y=True)


def _q_painter(
    ds: xr.Dataset, series: dict[str, tuple[str, str]], title: tuple[str, ...], truth: Truth
) -> style.Painter:
    def paint(ax: Axes) -> None:
        estimates = [intervals.q_estimates(ds, name) for name in series]
        intervals.set_scale(ax, intervals.q_limits(*estimates), intervals.Q_LABEL)
        for values, (label, color) in zip(estimates, series.values(), strict=True):
            intervals.draw_layers(ax, ds["top"], ds["base"], values, color=color, label=label)
        frame_layers(ax, ds)
        name_layers(ax, ds)
        draw_truth(ax, truth, "q", ds)
        style.set_title(ax, *title)
        style.add_legend(ax, below=True)

    return paint


def _one(ds: xr.Dataset, needed: str, call: str, keep: tuple[str, ...]) -> tuple[xr.Dataset, str]:
    if needed not in ds or not set(keep) <= set(ds.dims):
        raise InputError(f"This picture needs the whole result of {call}.")
    return one_gather(ds.drop_dims(set(ds.dims) - {*keep, *ds[needed].dims}), keep)


KINDS: dict[str, Callable[..., style.Drawn]] = {
    "evidence": evidence,
    "residuals": residuals,
    "halves": halves,
    "drift": drift,
}


def default_kind(ds: xr.Dataset) -> str | None:
    """Name the picture for the result of a check; None for any other dataset."""
    return {"halves": "halves", "drift_q": "drift"}.get(str(ds.attrs.get("method")))
