"""Pictures of Gabor transforms, sweep quality, frequency-dependent Q and rotation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag
from xqattn.core.options import one_of, positive
from xqattn.display import style
from xqattn.display.choose import first_of, label_of, label_text, loaded, one_gather
from xqattn.display.images import draw_image
from xqattn.display.intervals import (
    Q_LABEL,
    Estimates,
    bulk_limits,
    draw_curve,
    draw_points,
    q_limits,
    set_scale,
)
from xqattn.display.style import Drawn, Target, draw_panels
from xqattn.processing.source.tracks import HARMONICS, LINE_PROMINENCE
from xqattn.processing.sweep_contract import SWEEP_UNITS
from xqattn.transforms.gabor import gabor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FREQUENCY = "Frequency (Hz)"
_MOST_PANELS = 12


def gabor_panels(ds: xr.Dataset, *, ax: Target = None, range_db: float = 60.0) -> Drawn:
    """Draw Gabor power summed over components, a panel a sweep, with the sweeps' tracks."""
    range_db = positive("range_db", range_db, "dB")
    if "time" not in ds.dims:
        raise InputError("The 'gabor' picture needs traces, or the output of gabor().")
    transformed = "power" in ds or "gabor" in ds
    name = "power" if "power" in ds else "gabor" if "gabor" in ds else "amplitude"
    ds = ds[[name, *(key for key in SWEEP_UNITS if key in ds)]] if name in ds else ds
    if ds.sizes.get("sweep", 1) > _MOST_PANELS:
        ds = ds.isel(sweep=slice(_MOST_PANELS))
    level = [label_of(ds["depth"])] if "depth" in ds.coords and not ds["depth"].ndim else []
    ds, shown = one_gather(ds, ("sweep", "component", "time", "frequency"))
    shown = ", ".join(filter(None, [shown, *level]))
    ds = ds if transformed else gabor(ds, output="power")
    power = ds["power"] if "power" in ds else abs(ds["gabor"]) ** 2
    ds = ds.assign(power=power.sum([d for d in power.dims if d == "component"], skipna=False))
    strongest = float(ds["power"].fillna(0).max()) or 1.0
    panels = [ds.isel(sweep=i) for i in range(ds.sizes["sweep"])] if "sweep" in ds.dims else [ds]
    columns = min(len(panels), 4)

    def paint(ax: Axes, index: int) -> None:
        panel = panels[index]
        ratio = panel["power"].transpose("time", "frequency").values / strongest
        level = 10 * np.log10(np.maximum(ratio, 1e-20))
        scale: dict[str, Any] = {"vmin": -range_db, "vmax": 0, "cmap": style.SEQUENTIAL}
        image = draw_image(ax, ds["frequency"].values, ds["time"].values, level, **scale)
        ax.set(xlabel=_FREQUENCY, xlim=ax.get_xlim(), ylim=ax.get_ylim())
        ax.grid(False)
        if all(key in panel.variables for key in SWEEP_UNITS):
            start, end, length = (float(panel[key]) for key in SWEEP_UNITS)
            for order in (1, *HARMONICS):
                look: dict[str, Any] = {"color": style.VERMILION if order == 1 else "white"}
                ax.plot(
                    [order * start, order * end],
                    [0, length],
                    "--" if order == 1 else ":",
                    lw=0.9,
                    **look,
                )
            ax.set_xlim(right=min(ax.get_xlim()[1], 1.1 * HARMONICS[-1] * max(start, end)))
        style.point_down(ax, "Time (s)")
        style.set_title(ax, _band_text(panel), shown if len(panels) == 1 else "")
        if index % columns == columns - 1 or index == len(panels) - 1:
            style.add_colorbar(ax, image, "Power (dB)")

    rows = -(-len(panels) // columns)
    painters = [partial(paint, index=index) for index in range(len(panels))]
    size = (max(6, 2.7 * columns), max(4.5, 3 * rows))
    drawn = draw_panels(ax, painters, size=size, columns=columns, share_y=True)
    return _headed(drawn, ax, shown)


def repeatability(ds: xr.Dataset, *, ax: Target = None) -> Drawn:
    """Draw each sweep's mean, least and greatest source spectrum, then the noise lines."""
    keep = ("sweep", "depth", "frequency", "harmonic")
    ds, shown = one_gather(_made_by(ds, "sweep_qc", "line_level"), keep)
    ds = ds if "sweep" in ds.dims else ds.expand_dims("sweep")
    frequency = ds["frequency"].values

    def spectra(ax: Axes, qc: xr.Dataset) -> None:
        ax.fill_between(frequency, qc["spectrum_min"], qc["spectrum_max"], color=style.SKY, lw=0)
        ax.plot(frequency, qc["spectrum_mean"], color=style.INK, lw=0.8)
        ax.set(xlabel=_FREQUENCY, ylabel="Power (dB)")
        if "sweep_start" in qc.variables:
            ends = [float(qc["sweep_start"]), float(qc["sweep_end"])]
            ax.axvspan(*ends, color=style.PALE, alpha=0.6, zorder=0, lw=0)
            ax.set_xlim(0, min(frequency[-1], 2.2 * max(ends)))
        if np.isfinite(peak := float(qc["spectrum_max"].max())):
            ax.set_ylim(peak - 45, peak + 3)
        failed = [
            f"{int(qc[kind].sum())} {kind}" for kind in ("missing", "faulty") if qc[kind].any()
        ]
        style.set_title(ax, _band_text(qc), "varies" if qc["unrepeatable"] else "", *failed)

    def lines(ax: Axes) -> None:
        ax.plot(frequency, ds["line_level"], color=style.BLUE, lw=0.9)
        ax.axhline(10 * np.log10(LINE_PROMINENCE), color=style.GREY, linestyle=":")
        for at, level in zip(
            frequency[ds["line"]], ds["line_level"].values[ds["line"]], strict=True
        ):
            ax.annotate(f"{at:g}", (at, level), ha="center", va="bottom", fontsize="small")
        ax.margins(y=0.15)
        ax.set(xlabel=_FREQUENCY, ylabel="Prominence (dB)")
        style.set_title(ax, "Downhole noise lines")

    count = min(ds.sizes["sweep"], _MOST_PANELS)
    painters = [partial(spectra, qc=ds.isel(sweep=i)) for i in range(count)] + [partial(lines)]
    size = (3.6 * min(count + 1, 3), 2.4 * (count // 3 + 1) + 0.4)
    return _headed(draw_panels(ax, painters, size=size, columns=min(count + 1, 3)), ax, shown)


def frequency_q(
    panels: tuple[str, ...],
    ds: xr.Dataset,
    *,
    ax: Target = None,
    var: str = "q",
    truth: xr.DataArray | None = None,
) -> Drawn:
    """Draw the log-amplitude surface, β(f) or Q(f); ``var="q_fit"`` is Q from the line.

    ``truth`` is Q on ``layer``, ``frequency`` or both.
    """
    one_of("var", var, ("q", "q_fit"))
    ds = _made_by(ds, "gabor_q", "well_beta").drop_vars("filled", errors="ignore")
    ds, shown = one_gather(ds.drop_dims("sweep", errors="ignore"), ("layer", "depth", "frequency"))
    ds = _about_signal(ds if "layer" in ds.dims else ds.expand_dims("layer"))
    painters = {
        "log_amplitude": partial(_log_amplitude, ds=ds),
        "beta": partial(_beta, ds=ds),
        "q": partial(_q, ds=ds, var=var, truth=truth),
    }
    size = (4.2 * len(panels) + 1.5 * (len(panels) == 1), 4.2)
    drawn = draw_panels(ax, [painters[name] for name in panels], size=size, main=-1)
    style.set_title(np.ravel(np.asarray(drawn, object))[0], shown)
    return drawn


def _about_signal(ds: xr.Dataset) -> xr.Dataset:
    """Leave out the frequencies far above the signal, which are most of a pulse's."""
    strong = ds["frequency"][(ds["flag"] & (Flag.LOW_SIGNAL | Flag.UNRESOLVED) == 0).any("layer")]
    return ds.isel(frequency=ds["frequency"] <= 1.25 * strong.max()) if strong.size > 1 else ds


def _log_amplitude(ax: Axes, ds: xr.Dataset) -> None:
    ds = ds.dropna("depth", subset=["traveltime"]).sortby("traveltime")
    if not ds.sizes["depth"]:
        raise InputError("No level has a traveltime, so there is no surface to draw.")
    time, values = 1e3 * ds["traveltime"].values, ds["log_amplitude"].transpose("depth", ...).values
    image = draw_image(ax, ds["frequency"].values, time, values, cmap=style.SEQUENTIAL)
    ax.plot(
        np.full(time.size, ds["frequency"][0]),
        time,
        ".",
        color=style.VERMILION,
        clip_on=False,
        in_layout=False,
    )
    ax.set_xlabel(_FREQUENCY)
    style.point_down(ax, "Traveltime (ms)")
    style.add_colorbar(ax, image, "ln amplitude")


def _series(ds: xr.Dataset, *prefixes: str) -> list[tuple[str, str, xr.Dataset]]:
    """Return the label, the variables' prefix and the data of each curve."""
    layers = [ds.isel(layer=index) for index in range(ds.sizes["layer"])]
    units = ds["top"].attrs.get("units", "")
    series = [(f"{float(one['top']):g}–{float(one['base']):g} {units}", "", one) for one in layers]
    names = {"well_": "whole well", "effective_": "effective"}
    return series + [(names[prefix], prefix, ds) for prefix in prefixes if len(layers) > 1]


def _beta(ax: Axes, ds: xr.Dataset) -> None:
    curves = []
    for label, prefix, one in _series(ds, "well_"):
        # From Q's interval, which allows for how few the levels are.
        margin = np.pi * one["frequency"] / one[f"{prefix}q_low"] - one[f"{prefix}beta"]
        beta = one[f"{prefix}beta"]
        estimates = Estimates.of(beta, beta - margin, beta + margin, one[f"{prefix}flag"])
        curves.append((label, estimates, one[f"{prefix}beta_fit"]))
    set_scale(ax, bulk_limits(*(_sound(curve[1]) for curve in curves)), "β (1/s)", axis="y")
    for index, (label, estimates, line) in enumerate(curves):
        look = style.series_style(index)
        draw_curve(ax, ds["frequency"], _sound(estimates), axis="y", label=label, **look)
        ax.plot(ds["frequency"], line, color=look["color"], linestyle="--", lw=0.8)
    _finish(ax, ds)


def _q(ax: Axes, ds: xr.Dataset, var: str, truth: xr.DataArray | None) -> None:
    curves = {}
    for label, prefix, one in _series(ds, "well_", "effective_"):
        q, low, high = (one[f"{prefix}{var}{end}"] for end in ("", "_low", "_high"))
        curves[label] = _sound(
            Estimates.of(q, low, high, one[f"{prefix}flag"] if var == "q" else 0)
        )
    set_scale(ax, q_limits(*curves.values()), Q_LABEL, axis="y")
    for index, (label, estimates) in enumerate(curves.items()):
        look = style.series_style(index)
        draw_curve(ax, ds["frequency"], estimates, axis="y", label=label, **look)
    if truth is not None:
        known = (
            truth
            if isinstance(truth, xr.DataArray)
            else xr.DataArray(np.ravel(truth), dims="layer")
        )
        known = (known + 0 * ds["frequency"]).transpose("frequency", ...)
        ax.plot(known["frequency"], known, color=style.INK, linestyle=":", lw=1, label="truth")
    _finish(ax, ds)


def _sound(estimates: Estimates) -> Estimates:
    """Blank the flagged frequencies, which are shaded instead: hundreds of crosses hide a curve."""
    parts = (estimates.value, estimates.low, estimates.high)
    return Estimates.of(*(np.where(estimates.flagged, np.nan, part) for part in parts))


def _finish(ax: Axes, ds: xr.Dataset) -> None:
    flagged = (ds["flag"] != 0).any("layer").values
    if flagged.any():
        look: dict[str, Any] = {"color": style.PALE, "lw": 0, "zorder": 0, "label": "flagged"}
        ax.fill_between(ds["frequency"], 0, 1, flagged, transform=ax.get_xaxis_transform(), **look)
    ax.set_xlabel(_FREQUENCY)
    style.add_legend(ax)


def rotation(ds: xr.Dataset, *, ax: Target = None) -> Drawn:
    """Draw dip beside the ray's, azimuth and linearity against depth, for every sweep."""
    names = ["dip", "dip_std", "azimuth", "azimuth_std", "linearity", "ray_dip", "rotation_flag"]
    ds = _made_by(ds, "rotate", "rotation_flag")[names]
    ds, shown = first_of(ds, [dim for dim in ds.dims if dim not in ("sweep", "depth")])
    ds = xr.broadcast(loaded(ds))[0].transpose(..., "depth")
    depth = np.broadcast_to(ds["depth"], ds["dip"].shape).ravel()

    def paint(ax: Axes, name: str, most: float, label: str) -> None:
        value, margin = ds[name], 1.96 * ds.get(f"{name}_std", np.nan)
        parts = (value, value - margin, value + margin, ds["rotation_flag"] * value.notnull())
        set_scale(ax, (0, most), label)
        draw_points(ax, depth, Estimates.of(*map(np.ravel, parts)), label="polarisation")
        style.depth_axis(ax, ds["depth"])
        if name == "dip":
            ray = ds["ray_dip"].values.reshape(-1, ds.sizes["depth"])[0]
            ax.plot(ray, ds["depth"], "+-", color=style.VERMILION, lw=0.8, ms=9, label="ray")
            style.add_legend(ax)
            style.set_title(ax, shown)

    panels = (
        ("dip", 90, "Dip (°)"),
        ("azimuth", 360, "Azimuth (°)"),
        ("linearity", 1.05, "Linearity"),
    )
    painters = [partial(paint, name=name, most=most, label=label) for name, most, label in panels]
    return draw_panels(ax, painters, size=(9, 4.5), share_y=True)


def _made_by(ds: xr.Dataset, verb: str, telling: str) -> xr.Dataset:
    if telling not in ds:
        raise InputError(f"This picture needs the output of {verb}(). Call that first.")
    return ds


def _band_text(ds: xr.Dataset) -> str:
    if "sweep_start" not in ds.variables or "sweep_end" not in ds.variables:
        return ""
    return f"{label_text(ds['sweep_start'].values)}–{label_text(ds['sweep_end'].values)} Hz"


def _headed(drawn: Drawn, ax: Target, shown: str) -> Drawn:
    """Say above several panels which gather they show, unless the figure is the user's."""
    if ax is None and isinstance(drawn, np.ndarray):
        drawn[0].figure.suptitle(style.plain(shown), x=0.01, ha="left", fontsize="medium")
    return drawn


KINDS: dict[str, Callable[..., Drawn]] = {
    "gabor": gabor_panels,
    "repeatability": repeatability,
    "gabor_q": partial(frequency_q, ("log_amplitude", "beta", "q")),
    "log_amplitude": partial(frequency_q, ("log_amplitude",)),
    "beta": partial(frequency_q, ("beta",)),
    "q_frequency": partial(frequency_q, ("q",)),
    "rotation": rotation,
}


def default_kind(ds: xr.Dataset) -> str | None:
    """Name the picture for a dataset of this family; None for any other."""
    if {"time", "frequency"} <= set(ds.dims):
        return "gabor"
    telling = {"line_level": "repeatability", "well_beta": "gabor_q", "rotation_flag": "rotation"}
    if "rotation_flag" in ds and not str(ds.attrs.get("history")).splitlines()[-1].startswith(
        "rotate("
    ):
        return None
    return next((kind for name, kind in telling.items() if name in ds), None)
