"""Amplitude spectra against depth, with the band and the noise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import is_spectra, trace_name
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.display import style
from xqattn.display.choose import first_of, label_of, loaded
from xqattn.display.images import decibels, draw_image
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.prepare import as_spectra, is_live, prepare_levels
from xqattn.transforms.windows import Taper, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FREQUENCY_LABEL = "Frequency (Hz)"
_CURVES = 5
_IMAGE_RANGE = 50.0


def first_gather(ds: xr.Dataset, var: str | None) -> tuple[xr.Dataset, str]:
    """Take the first gather of a VSP or of its spectra, and say which it is."""
    if "depth" in ds.coords and ds["depth"].ndim == 0:
        ds = ds.expand_dims("depth")
    dims = ds["spectrum" if is_spectra(ds) else trace_name(ds, var)].dims
    return first_of(ds, [dim for dim in dims if dim not in ("depth", "time", "frequency")])


def gather_spectra(ds: xr.Dataset, window: Window, taper: Taper, var: str | None) -> xr.Dataset:
    """Compute the spectra of one gather, as (depth, frequency)."""
    spectra = loaded(as_spectra(ds, window, taper, var)).transpose("depth", "frequency", ...)
    if not is_live(spectra["flag"].values).any():
        raise InputError("Every trace of this gather is dead. Select another one.")
    return spectra


def band_by_level(spectra: xr.Dataset, band: Band) -> tuple[Array, Array]:
    """Return the lowest and highest frequency that an estimator would use at each level."""
    prepared = prepare_levels(spectra, band)
    frequency, live = prepared["frequency"].values, is_live(spectra["flag"].values)
    low, high = (
        np.where(live, frequency.take(prepared[end].values, mode="clip"), np.nan)
        for end in ("first_bin", "last_bin")
    )
    return low, high


def spectra_by_depth(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
) -> style.Drawn:
    """Draw every level's spectrum as an image, and a few of them as curves over their noise."""
    gather, shown = first_gather(ds, var)
    spectra = gather_spectra(gather, window, taper, var)
    low, high = band_by_level(spectra, band)
    spectra = spectra.sel(frequency=slice(None, 1.7 * np.nanmax(high)))
    frequency, depth = spectra["frequency"].values, spectra["depth"].values
    amplitude, noise = spectra["amplitude"].values, spectra["noise"].values
    peak = np.nan_to_num(amplitude).max(axis=-1, keepdims=True)

    def paint_image(ax: Axes) -> None:
        look: dict[str, Any] = {"cmap": style.SEQUENTIAL, "vmin": -_IMAGE_RANGE, "vmax": 0}
        drawn = draw_image(ax, frequency, depth, decibels(amplitude, peak), **look)
        style.add_colorbar(ax, drawn, "Amplitude (dB from the level's peak)", extend="min")
        look = {"color": style.INK, "lw": 1.1, "path_effects": style.halo(), "label": "band"}
        for end in (low, high):
            ax.plot(end, depth, scalex=False, scaley=False, **look)
        ax.set(xlabel=FREQUENCY_LABEL, xlim=frequency[[0, -1]])
        style.depth_axis(ax, spectra["depth"])
        style.set_title(ax, spectra.attrs.get("well"), shown)
        style.add_legend(ax, loc="lower right")

    def paint_curves(ax: Axes) -> None:
        import matplotlib

        live = np.flatnonzero(np.isfinite(low))
        rows = np.unique(live[np.linspace(0, live.size - 1, _CURVES).round().astype(int)])
        colors = matplotlib.colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, rows.size))
        for row, color in zip(rows, colors, strict=True):
            label = label_of(spectra["depth"][row]).removeprefix("depth ")
            ax.plot(frequency, decibels(amplitude[row], peak.max()), color=color, label=label)
            ax.plot(frequency, decibels(noise[row], peak.max()), ":", color=color, lw=0.9)
        ax.plot([], [], ":", color=style.GREY, label="noise")
        peaks = decibels(peak[rows], peak.max())
        ax.set(xlabel=FREQUENCY_LABEL, ylabel="Amplitude (dB from the strongest level)")
        ax.set(xlim=frequency[[0, -1]], ylim=(peaks.min() - 65, peaks.max() + 4))
        style.add_legend(ax, loc="upper right")

    return style.draw_panels(ax, [paint_image, paint_curves], size=(9.5, 4.8), widths=(1.1, 1))
