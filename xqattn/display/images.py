"""Images on axes that may be unevenly spaced."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from xqattn.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EMPTY = "#C8C8C8"


def draw_image(
    ax: Axes,
    x: Array,
    y: Array,
    values: Array,
    *,
    cmap: str,
    empty: str = _EMPTY,
    interpolation: str | None = None,
    **scale: Any,
) -> Any:
    """Draw (y, x) values about increasing cell centres, with missing values in ``empty``."""
    import matplotlib

    colors = matplotlib.colormaps[cmap].with_extremes(bad=empty)
    across, down = cell_edges(x), cell_edges(y)
    if _is_even(across) and _is_even(down):
        # Unlike a mesh, an image is smoothed when it has more cells than the screen has pixels.
        extent = (across[0], across[-1], down[0], down[-1])
        return ax.imshow(
            values,
            colors,
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation=interpolation,
            **scale,
        )
    return ax.pcolorfast(across, down, np.ma.masked_invalid(values), cmap=colors, **scale)


def cell_edges(centres: Array) -> Array:
    """Return the edges halfway between centres."""
    centres = np.asarray(centres, dtype=float)
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _is_even(edges: Array) -> bool:
    even = np.linspace(edges[0], edges[-1], edges.size)
    return bool(np.abs(edges - even).max() <= 0.05 * (even[1] - even[0]))


def decibels(amplitude: Array, reference: Array | float) -> Array:
    """Return 20·log10 of a ratio, at least −200 dB, and NaN where the reference is 0."""
    ratio = amplitude / np.where(np.asarray(reference) > 0, reference, np.nan)
    return 20 * np.log10(np.maximum(ratio, 1e-10))
