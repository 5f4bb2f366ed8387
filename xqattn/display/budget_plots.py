"""Mateeva's pictures: spectral slopes against the separation of pairs, and their errors."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.display import intervals, style
from xqattn.display.choose import one_gather
from xqattn.display.series import result_title
from xqattn.layers.pairs.layer_pairs import SLOPE_UNITS, as_slope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLOPE_LABEL, _SEPARATION_LABEL = f"Slope ({SLOPE_UNITS})", "Separation (ms)"
_PAIR_DIMS = ("pair", "ref_depth", "depth")
_PARTS = {"_effective": "effective", "_scattering": "scattering", "": "intrinsic"}
_MOST_LAYERS = 12
_TERMS = {
    "ripple_std": ("ripple", style.BLUE),
    "noise_std": ("noise", style.VERMILION),
    "position_std": ("positioning", style.GREEN),
    "timing_std": ("timing", style.PURPLE),
    "taper_std": ("taper", style.ORANGE),
    "scatter_std": ("level scatter", style.SKY),
    "fit_std": ("fit", style.GREY),
    "noise_bias": ("noise bias", style.GREY),
    "taper_bias": ("taper bias", style.GREY),
}
# Terms this far under the total are too small to matter, and would flatten the scale.
_SMALLEST_SHARE = 1e-3


def slopes(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw each pair's slope against its separation, in a row of panels for each layer."""
    if "pair_slope" in ds:
        return _layer_slopes(ds, ax)
    if "top" in ds.coords or not {"ca", "ca_std", "delta_t"} <= set(ds):
        raise InputError(
            "This picture needs pairs. Draw a pair result such as ds.attn.error_budget(), or "
            "ds.attn.interval_q(layers, method='pairs', by_pair=True)."
        )
    pairs, shown = _read_pairs(ds, ["ca", "ca_std"])
    slope, std = (as_slope(pairs[name], pairs["delta_t"]) for name in ("ca", "ca_std"))
    estimates = _estimates(slope, -std, pairs["flag"])

    def paint(ax: Axes) -> None:
        _slope_frame(ax, intervals.bulk_limits(estimates))
        intervals.draw_points(ax, 1e3 * pairs["delta_t"], estimates, axis="y")
        style.set_title(ax, result_title(ds), shown)
        style.add_legend(ax, below=True)

    return style.draw_panels(ax, [paint], size=(6.0, 4.2))


def _read_pairs(ds: xr.Dataset, names: list[str]) -> tuple[dict[str, Array], str]:
    """Return flat arrays over the first gather's estimated pairs, the closest first."""
    ds, shown = one_gather(ds[[*names, "delta_t", "flag"]], _PAIR_DIMS)
    flat = {str(name): array.values.ravel() for name, array in xr.broadcast(ds)[0].items()}
    known = np.flatnonzero((flat["delta_t"] > 0) & np.isfinite(flat["ca_std"]))
    if known.size == 0:
        raise InputError("No pair here has an estimate. Look at the result's flag for the cause.")
    order = known[np.argsort(flat["delta_t"][known])]
    return {name: values[order] for name, values in flat.items()}, shown


def _estimates(slope: Any, std: Any, flag: Any) -> intervals.Estimates:
    return intervals.Estimates.of(slope, slope - Z95 * std, slope + Z95 * std, flag)


def _slope_frame(ax: Axes, limits: tuple[float, float]) -> None:
    intervals.set_scale(ax, limits, _SLOPE_LABEL, axis="y")
    ax.set_xlabel(_SEPARATION_LABEL)
    ax.axhline(0, color=style.GREY, linewidth=0.8)


def _layer_slopes(ds: xr.Dataset, ax: style.Target) -> style.Drawn:
    ds, shown = one_gather(ds if "layer" in ds.dims else ds.expand_dims("layer"), ("layer", "pair"))
    if ds.sizes["layer"] > _MOST_LAYERS:
        raise InputError(
            f"{ds.sizes['layer']} layers are too many to draw. Choose up to {_MOST_LAYERS}, "
            "as with layer=slice(0, 5)."
        )
    parts = _PARTS if "slope_scattering" in ds else {"": "effective"}
    limits = intervals.bulk_limits(*(_pair_estimates(ds, part) for part in parts))
    painters = [
        partial(_paint_layer, _one_layer(ds, index), part, (name, shown), limits)
        for index in range(ds.sizes["layer"])
        for part, name in parts.items()
    ]
    columns = min(len(painters), 3 if len(painters) != 4 else 2)
    size = (1.0 + 3.3 * columns, 0.2 + 3.2 * -(-len(painters) // columns))
    layout: dict[str, Any] = {"columns": columns, "main": len(parts) - 1, "share_y": True}
    return style.draw_panels(ax, painters, size=size, **layout)


def _one_layer(ds: xr.Dataset, index: int) -> xr.Dataset:
    """Take a layer and its pairs, by depth, since a selection of layers renumbers them."""
    layer = ds.isel(layer=index)
    middle = (layer["pair_top"] + layer["pair_base"]) / 2
    pairs = layer.isel(pair=((middle > layer["top"]) & (middle < layer["base"])).values)
    return pairs.transpose("pair")


def _pair_estimates(ds: xr.Dataset, part: str) -> intervals.Estimates:
    flag = 0 if part else ds["pair_flag"]
    return _estimates(ds[f"pair_slope{part}"], ds[f"pair_slope{part}_std"], flag)


def _paint_layer(
    layer: xr.Dataset, part: str, title: tuple[str, str], limits: tuple[float, float], ax: Axes
) -> None:
    _slope_frame(ax, limits)
    mean, margin = float(layer[f"slope{part}"]), Z95 * float(layer[f"slope{part}_std"])
    if np.isfinite(mean):
        label = "conditional mean" if layer["conditional"] else "mean"
        ax.axhline(mean, color=style.INK, linewidth=1.2, label=label)
        ax.axhspan(mean - margin, mean + margin, color=style.GREY, alpha=0.2, linewidth=0)
    used, from_top = layer["pair_used"].values, layer["pair_from_top"].values
    sets = {
        "with the top": (used & from_top, style.BLUE),
        "with the base": (used & ~from_top, style.ORANGE),
        "dropped": (~used, style.GREY),
    }
    for label, (chosen, color) in sets.items():
        if chosen.any():
            pairs = layer.isel(pair=chosen)
            estimates = _pair_estimates(pairs, part)
            look: dict[str, Any] = {"color": color, "label": label}
            intervals.draw_points(ax, 1e3 * pairs["pair_delta_t"], estimates, axis="y", **look)
    depths = f"{float(layer['top']):g} to {float(layer['base']):g} {layer['top'].attrs['units']}"
    style.set_title(ax, depths, *title)
    if not part:
        style.add_legend(ax, below=True)


def budget(ds: xr.Dataset, *, ax: style.Target = None) -> style.Drawn:
    """Draw the typical size of each error, and the errors against the separation of the pairs."""
    if "fit_std" not in ds:
        raise InputError("This picture needs the result of ds.attn.error_budget().")
    given = {key: look for key, look in _TERMS.items() if key in ds}
    pairs, shown = _read_pairs(ds, [*given, "ca_std", "slope_std"])
    as_slopes = ds["fit_std"].attrs.get("units") == SLOPE_UNITS
    scale, label = (1.0, f"Error ({SLOPE_UNITS})") if as_slopes else (1e3, "Error of CA (ms)")
    total = scale * pairs["slope_std" if as_slopes else "ca_std"]
    terms = {"total": (total, style.INK)}
    terms |= {name: (scale * abs(pairs[key]), color) for key, (name, color) in given.items()}
    most = max(float(np.max(values)) for values, _ in terms.values()) or 1.0
    limits = _SMALLEST_SHARE * (float(np.median(total)) or most), 1.5 * most

    def paint_sizes(ax: Axes) -> None:
        for row, (values, color) in enumerate(terms.values()):
            low, median, high = np.quantile(values, [0.1, 0.5, 0.9])
            ax.barh(row, median, 0.65, color=color)
            ax.hlines(row, low, high, color=style.GREY if color == style.INK else style.INK)
        ax.set(xlim=limits, xscale="log", xlabel=label, ylim=(len(terms) - 0.4, -0.6))
        ax.set_yticks(range(len(terms)), list(terms))
        style.set_title(ax, "Median and 10 to 90% of the pairs", shown)

    def paint_pairs(ax: Axes) -> None:
        for name, (values, color) in (term for term in terms.items() if term[1][1] != style.GREY):
            size = 5 if name == "total" else 3
            ax.plot(1e3 * pairs["delta_t"], values, "o", color=color, markersize=size, label=name)
        ax.set(ylim=limits, yscale="log", xlabel=_SEPARATION_LABEL, ylabel=label)
        style.set_title(ax, "Standard errors by pair")
        style.add_legend(ax, loc="upper left", bbox_to_anchor=(1, 1))

    return style.draw_panels(ax, [paint_sizes, paint_pairs], size=(10.0, 4.0), widths=[1, 1.2])
